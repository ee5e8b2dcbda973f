"""A bench driven through its stations, with no wire protocol in between."""

import numpy as np
from labctl.sim_instruments import backend
from labctl.sim_instruments.interfaces import Output

GATE, DRAIN, SOURCE, BODY = 1, 2, 3, 4


def volts(value, compliance=0.1, remote_sense=False):
    return Output("voltage", value, compliance, remote_sense)


def amps(value, compliance=5.0):
    return Output("current", value, compliance)


def described(bias_tee=0.0, **keys):
    aliases = {"gate": ["anode", "high"], "drain": ["low"], "source": [], "body": []}
    terminals = {
        name: {"smu": "smu", "channel": k, "port": k, "bias_tee": bias_tee, "sense": None, "aliases": others}
        for k, (name, others) in enumerate(aliases.items(), 1)
    }
    terminals["gate"]["sense"] = "VM1"
    path = {"generators": ["f1", "f2"], "analyser": "sa", "input_loss": [[0, 0]], "output_loss": [[0, 0]]}
    # With no address and no simulator, an instrument gets a station and nothing else.
    instruments = {name: {"driver": "by-hand", "address": None} for name in ("smu", "f1", "f2", "sa")}
    return {"instruments": instruments, "terminals": terminals, "rf_path": path, "faults": []} | keys


def scene(device="mesfet", values=None, seed=0, wafer=None):
    return {"device": device, "values": values or {}, "seed": seed, "calibration": None, "wafer": wafer}


class Bench:
    def __init__(self, device="mesfet", values=None, seed=0, wafer=None, **keys):
        self.simulated_bench = backend.local(described(**keys))
        self.simulated_bench.stage(scene(device, values, seed, wafer))
        self.station = self.simulated_bench.stations["smu"]

    def bias(self, *outputs):
        """Set channels 1, 2, ... at one instant."""
        self.station.set_outputs(dict(enumerate(outputs, 1)))
        return self.station.operating()

    def at_drain_current(self, target, drain_volts, low=-3.0, high=0.3):
        for _ in range(30):
            middle = (low + high) / 2
            state = self.bias(volts(middle), volts(drain_volts, 1.0))
            low, high = (middle, high) if state[DRAIN].current < target else (low, middle)
        return state

    def s(self, frequency, ports=2):
        return self.station.s_parameters(np.asarray(frequency, float), ports)

    def y(self, frequency, ports=2):
        s, unit = self.s(frequency, ports), np.eye(ports)
        return np.linalg.solve(unit + s, unit - s) / 50
