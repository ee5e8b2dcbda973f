"""A stand-in for the physics, so that the wire tests know every true value by Ohm's law."""

import math

import numpy as np
from labctl.sim_instruments.interfaces import Operating
from labctl.sim_instruments.vna_raw_errors import switch_terms, with_raw_errors


class FakeStation:
    """Every SMU channel sees its own resistor to ground."""

    line_frequency = 50.0
    mains_pickup = (0.0, 0.0)

    def __init__(self, ohms=1000.0):
        self.ohms = ohms
        self.noise = np.random.default_rng(1)
        self.clock = 0.0
        self.outputs = {}
        self.history = []
        self.events = []
        self.rf = (None, None)
        self.lines = []
        self.gain = 1.0
        self.monitored = 0.0
        self.kelvin = None

    def now(self):
        return self.clock

    def sweep_clock(self, time):
        pass

    def dwell(self, seconds):
        pass

    def with_residuals(self, frequency, s):
        return s

    def with_raw_errors(self, frequency, s):
        return with_raw_errors(0, frequency, s)

    def switch_terms(self, frequency, ports):
        return switch_terms(0, frequency, ports)

    def spend(self, seconds):
        assert seconds >= 0
        self.clock += seconds

    def set_outputs(self, outputs):
        self.history.append({channel: output and output.value for channel, output in outputs.items()})
        self.outputs = {channel: output for channel, output in (self.outputs | outputs).items() if output}

    def levels(self):
        return {channel: output.value for channel, output in self.outputs.items()}

    def operating(self):
        return {channel: self._solve(output) for channel, output in self.outputs.items()}

    def pulse(self, peaks, width):
        self.events += [("pulse", channel, peak.value, width) for channel, peak in peaks.items()]
        return self.operating() | {channel: self._solve(peak) for channel, peak in peaks.items()}

    def _solve(self, output):
        forces_voltage = output.quantity == "voltage"
        response = output.value / self.ohms if forces_voltage else output.value * self.ohms
        limited = abs(response) > output.compliance
        response = math.copysign(min(abs(response), output.compliance), response)
        current = response if forces_voltage else response / self.ohms
        return Operating(current * self.ohms, current, limited)

    def monitor(self, name):
        return self.monitored

    def set_rf(self, power, frequency=None):
        self.rf = (power, frequency)

    def s_parameters(self, frequency, ports):
        """S21 is 0.21, S43 is 0.43, and so on."""
        index = np.arange(1, ports + 1)
        return np.tile(self.gain * (index[:, None] / 10 + index / 100) + 0j, (len(frequency), 1, 1))

    def spectrum(self):
        return self.lines

    def move_relays(self, conducting):
        self.events.append(set(conducting))

    def wafer_dies(self):
        return [(0, 0), (1, 0), (1, 2)]

    def wafer_subsites(self):
        return ["fet", "open pad"]

    def set_contact(self, touching):
        self.events.append("contact" if touching else "separate")

    def move_to(self, col, row, subsite):
        self.events.append((col, row, subsite))

    def set_temperature(self, kelvin):
        self.kelvin = kelvin


class Wire:
    """The host's end of the cable."""

    def __init__(self, simulator, address="GPIB0::17::INSTR", options=None, ohms=1000.0, **settings):
        self.station = FakeStation(ohms)
        self.instrument = simulator(self.station, address, options or {}, settings)
        self.poll = self.instrument.serial_poll

    def send(self, *messages):
        for message in messages:
            self.instrument.receive(message.encode())
        return self

    def raw(self, *messages):
        return self.send(*messages).instrument.talk()

    def ask(self, *messages):
        reply = self.raw(*messages)
        return None if reply is None else reply.decode().rstrip("\r\n")

    def numbers(self, *messages):
        return np.array(self.ask(*messages).split(","), float)

    def errors(self):
        """Drain a SCPI error queue."""
        return list(iter(lambda: int(self.ask(":SYST:ERR?").split(",")[0]), 0))
