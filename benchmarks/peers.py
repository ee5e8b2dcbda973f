"""A 2,000-point I-V sweep saved to disk, against the usual PyMeasure and QCoDeS loops on the same server."""

import contextlib
import io
import itertools
import logging
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import labctl

from .timing import Row, medians

POINTS = 2000
VOLTAGES = np.linspace(0.2, 0.7, POINTS)
SET_UP = ("*RST", ":SOUR1:FUNC:MODE VOLT", ":SENS1:CURR:PROT 0.05", ":SENS1:CURR:NPLC 0.01", ":OUTP1 ON")
RECIPE = f"""\
labctl: 1
device: diode
limits: {{anode: {{voltage: [0 V, 1 V], current: [0 A, 50 mA]}}}}
integration: short
steps:
  iv:
    anode: {{voltage: {{from: 0.2 V, to: 0.7 V, points: {POINTS}}}, compliance: 50 mA}}
"""
BENCH = """\
labctl: 1
simulation: {}
instruments: {smu: {driver: b2900, address: "GPIB0::23::INSTR"}}
terminals: {anode: {smu: smu, channel: 1}}
"""
SERVER = """\
import sys, time, labctl
with labctl.serve(sys.argv[1], sys.argv[2], recipe=sys.argv[3]):
    for _ in sys.stdin:
        print(time.process_time(), flush=True)
"""
_NUMBERS = itertools.count()


def _without_nagle(resource: Any) -> None:
    resource.visalib.sessions[resource.session].interface.setsockopt(
        socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
    )


def with_pymeasure(address: str, work: Path) -> None:
    from pymeasure.experiment import Procedure, Results, Worker
    from pymeasure.instruments import Instrument

    class Smu(Instrument):
        voltage = Instrument.setting(":SOUR1:VOLT %g", "Set the voltage.")
        current = Instrument.measurement(":MEAS:CURR? (@1)", "Measure the current.")

    class Sweep(Procedure):
        DATA_COLUMNS = ["Voltage (V)", "Current (A)"]

        def execute(self) -> None:
            for voltage in VOLTAGES:
                smu.voltage = voltage
                self.emit("results", {"Voltage (V)": voltage, "Current (A)": smu.current})

    ends = {"read_termination": "\n", "write_termination": "\n"}
    smu = Smu(address, "smu", visa_library="@py", includeSCPI=False, **ends)
    _without_nagle(smu.adapter.connection)
    for setting in SET_UP:
        smu.write(setting)
    path = work / f"pymeasure-{next(_NUMBERS)}.csv"
    worker = Worker(Results(Sweep(), str(path)))
    worker.start()
    # Its own `join` polls, which would add a wait that is not PyMeasure's work.
    super(type(worker).__mro__[1], worker).join()
    smu.write(":OUTP1 OFF")
    smu.adapter.close()
    if path.read_text().count("\n") < POINTS:
        raise RuntimeError("PyMeasure did not save the sweep")


def with_qcodes(address: str, work: Path) -> None:
    from qcodes.dataset import Measurement
    from qcodes.instrument import VisaInstrument

    smu = VisaInstrument("smu", address, terminator="\n", visalib="@py", device_clear=False)
    _without_nagle(smu.visa_handle)
    voltage = smu.add_parameter("voltage", set_cmd=":SOUR1:VOLT {:g}", unit="V")
    current = smu.add_parameter("current", get_cmd=":MEAS:CURR? (@1)", get_parser=float, unit="A")
    for setting in SET_UP:
        smu.write(setting)
    measurement = Measurement().register_parameter(voltage).register_parameter(current, setpoints=[voltage])
    with contextlib.redirect_stdout(io.StringIO()), measurement.run() as saver:
        for level in VOLTAGES:
            voltage(level)
            saver.add_result((voltage, level), (current, current()))
    smu.write(":OUTP1 OFF")
    smu.close()


def with_labctl(recipe: Path, bench: Path, work: Path) -> None:
    run = labctl.run(recipe, bench, out=work / f"iv-{next(_NUMBERS)}", report=False)
    if run.exit_code:
        raise RuntimeError(run.sites[0].reason)


def rows(work: Path) -> Iterator[Row]:
    from qcodes.dataset import initialise_or_create_database_at, load_or_create_experiment

    logging.disable(logging.WARNING)
    initialise_or_create_database_at(work / "qcodes.db")
    load_or_create_experiment("iv", "diode")
    swept, stepped, bench, served = (
        work / f"{name}.yaml" for name in ("swept", "stepped", "bench", "served")
    )
    swept.write_text(RECIPE)
    stepped.write_text(RECIPE.replace("compliance:", "stop_above: 45 mA, compliance:"))
    bench.write_text(BENCH)
    serve = [sys.executable, "-c", SERVER, str(bench), str(served), str(swept)]
    with subprocess.Popen(serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:

        def server_time() -> float:
            print(file=server.stdin, flush=True)
            return float(next(server.stdout))

        server_time()
        address = yaml.safe_load(served.read_text())["instruments"]["smu"]["address"]
        ours, by_point, pymeasure, qcodes = medians(
            9,
            lambda: with_labctl(swept, served, work),
            lambda: with_labctl(stepped, served, work),
            lambda: with_pymeasure(address, work),
            lambda: with_qcodes(address, work),
            simulator=server_time,
        )
    pairs = (("", ours, "PyMeasure", pymeasure), ("", ours, "QCoDeS", qcodes))
    for how, own, name, theirs in (*pairs, (" point by point", by_point, "QCoDeS", qcodes)):
        for clock, a, b in zip(("with", "without"), own, theirs, strict=True):
            what, speed = f"2,000-point sweep{how}, {clock} the simulator's time", f"{b / a:.2f} times faster"
            yield Row(what, f"{a:.3f} s", f"{name}: {b:.3f} s", speed)
