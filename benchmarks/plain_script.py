"""A die as a lab's own script measures it: point by point, in ASCII, set up afresh.

It uses the shipped recipe's levels, and one mains cycle for every reading. It has no ramps, no error
checks, no contact check and no search: it is given the hot gate voltage.
"""

from pathlib import Path
from typing import Any

import pyvisa

from labctl.config.recipe import CONTACT_CHECK, FINAL_CONTACT_CHECK, Source
from labctl.instruments.registry import simulation_backend
from labctl.plan.model import Plan
from labctl.runs.inputs import prepare
from labctl.simulation.scene import bench_for_simulator, scene

from .wafer import die_list

_WORDS = {"voltage": ("VOLT", "CURR"), "current": ("CURR", "VOLT")}
_TSP_NAMES = {1: "smua", 2: "smub"}
_HOT_GATE = -1.1
_CYCLES = 1


class _B2900:
    def __init__(self, smu: Any) -> None:
        self.smu = smu

    def reset(self) -> None:
        self.smu.write("*RST")

    def set_up(self, n: int, source: Source, cycles: float) -> None:
        forced, read = _WORDS[source.quantity]
        self.smu.write(f":SOUR{n}:FUNC:MODE {forced}")
        self.smu.write(f":SOUR{n}:{forced} 0")
        self.smu.write(f":SENS{n}:{read}:PROT {source.compliance}")
        self.smu.write(f":SENS{n}:{read}:NPLC {cycles}")
        self.smu.write(f":OUTP{n} ON")

    def force(self, n: int, source: Source, level: float) -> None:
        self.smu.write(f":SOUR{n}:{_WORDS[source.quantity][0]} {level}")

    def read(self, n: int, source: Source) -> None:
        float(self.smu.query(f":MEAS:{_WORDS[source.quantity][1]}? (@{n})"))

    def off(self, n: int) -> None:
        self.smu.write(f":OUTP{n} OFF")

    def has_errors(self) -> bool:
        return int(self.smu.query(":SYST:ERR?").split(",")[0]) != 0


class _B1500(_B2900):
    """The gate and the drain are in slots 4 and 5."""

    def set_up(self, n: int, source: Source, cycles: float) -> None:
        for command in (f"AIT 1,2,{cycles:.0f}", f"AAD {n + 3},1", f"CN {n + 3}"):
            self.smu.write(command)

    def force(self, n: int, source: Source, level: float) -> None:
        letter = "V" if source.quantity == "voltage" else "I"
        self.smu.write(f"D{letter} {n + 3},0,{level:.7G},{source.compliance:.7G}")

    def read(self, n: int, source: Source) -> None:
        float(self.smu.query(f"T{'I' if source.quantity == 'voltage' else 'V'} {n + 3},0")[3:])

    def off(self, n: int) -> None:
        self.smu.write(f"CL {n + 3}")

    def has_errors(self) -> bool:
        return self.smu.query("ERR?").strip() != "0,0,0,0"


class _K2600(_B2900):
    def reset(self) -> None:
        self.smu.write("reset()")

    def set_up(self, n: int, source: Source, cycles: float) -> None:
        name, is_voltage = _TSP_NAMES[n], source.quantity == "voltage"
        self.smu.write(f"{name}.source.func={int(is_voltage)}")
        self.force(n, source, 0)
        self.smu.write(f"{name}.source.limit{'i' if is_voltage else 'v'}={source.compliance}")
        self.smu.write(f"{name}.measure.nplc={cycles}")
        self.smu.write(f"{name}.measure.lowrangei=1e-9")  # the 100 pA range would triple a reading's time
        self.smu.write(f"{name}.source.output=1")

    def force(self, n: int, source: Source, level: float) -> None:
        self.smu.write(f"{_TSP_NAMES[n]}.source.level{'v' if source.quantity == 'voltage' else 'i'}={level}")

    def read(self, n: int, source: Source) -> None:
        letter = "i" if source.quantity == "voltage" else "v"
        float(self.smu.query(f"print({_TSP_NAMES[n]}.measure.{letter}())"))

    def off(self, n: int) -> None:
        self.smu.write(f"{_TSP_NAMES[n]}.source.output=0")

    def has_errors(self) -> bool:
        return float(self.smu.query("print(errorqueue.count)")) != 0


SCRIPTS = {"sim-b2900": ("smu1", _B2900), "sim-b1500": ("smu", _B1500), "sim-k2600": ("smu1", _K2600)}


def _s_parameters(vna: Any) -> None:
    vna.write(":TRIG:SING")
    vna.query("*OPC?")
    for trace in range(1, 5):
        vna.write(f":CALC1:PAR{trace}:SEL")
        vna.query_ascii_values(":CALC1:DATA:SDAT?")


def _measure(plan: Plan, smu: _B2900, vna: Any) -> None:
    recipe = plan.subsites[0].recipe
    smu.reset()
    if recipe.stimulus:
        for setting in (
            ":FORM:DATA ASC",
            ":TRIG:SOUR BUS",
            ":INIT1:CONT ON",
            ":CALC1:PAR:COUN 4",
            ":OUTP ON",
        ):
            vna.write(setting)
        for trace, name in enumerate(("S11", "S21", "S12", "S22"), 1):
            vna.write(f":CALC1:PAR{trace}:DEF {name}")
        vna.query_ascii_values(":SENS1:FREQ:DATA?")
    for step in (step for step in recipe.steps if step.name not in (CONTACT_CHECK, FINAL_CONTACT_CHECK)):
        for channel, source in enumerate(step.sources.values(), 1):
            smu.set_up(channel, source, _CYCLES)
        for take in step.sweep_plans():
            for point in map(take.point, range(len(take))):
                for channel, (terminal, source) in enumerate(step.sources.items(), 1):
                    level = _HOT_GATE if source.search else point[terminal]
                    if len(set(take.levels[terminal])) > 1 or point == take.point(0):
                        smu.force(channel, source, level)
                for channel, source in enumerate(step.sources.values(), 1):
                    smu.read(channel, source)
            if step.measure == "s-parameters":
                _s_parameters(vna)
        smu.off(2)
        smu.off(1)
    if recipe.stimulus:
        vna.write(":OUTP OFF")


def die(work: Path, recipe: str, bench: str) -> tuple[float, int]:
    """The seconds and the bus transactions of one die."""
    plan = prepare(recipe, bench, wafer=die_list(work, 64)).plan
    simulated_bench: Any = simulation_backend().local(bench_for_simulator(plan.bench))
    simulated_bench.stage(scene(plan))
    manager = pyvisa.ResourceManager(simulated_bench.visa_library())
    ends, (name, dialect) = {"read_termination": "\n", "write_termination": "\n"}, SCRIPTS[bench]
    addresses = (plan.bench.instruments[each].address for each in (name, "vna", "prober"))
    smu, vna, prober = (manager.open_resource(address, **ends) for address in addresses)
    if on_a_socket := bench != "sim-b1500":
        prober.query("FCN=1:RegisterProberApp:script script 0")
    began, before = simulated_bench.now(), simulated_bench.transactions
    for move in ("MoveChuckSeparation:", "StepNextDie:1 0", "MoveChuckContact:"):
        prober.query(f"Cmd=1:{move}" if on_a_socket else move.replace(":", " ").strip())
    _measure(plan, dialect(smu), vna)
    seconds, transactions = simulated_bench.now() - began, simulated_bench.transactions - before
    if dialect(smu).has_errors() or simulated_bench.violations():
        raise RuntimeError("the plain script is at fault")
    simulated_bench.close()
    return seconds, transactions
