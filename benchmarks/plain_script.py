"""A die as a lab's own script measures it: point by point, in ASCII, set up afresh.

It uses the shipped recipe's levels and integration. It has no ramps, no error checks, no contact check
and no search: it is given the hot gate voltage.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyvisa

from labctl.api.plan_inputs import prepare
from labctl.instruments.registry import simulation_backend
from labctl.recipe.plan import CONTACT_CHECK, Plan, Step
from labctl.recipe.sim_setup import bench_for_simulator, scene

from .timing import Row
from .wafer import die_list, typical_die

_WORDS = {"voltage": ("VOLT", "CURR"), "current": ("CURR", "VOLT")}
_HOT_GATE = -1.1


def _set_up(smu: Any, step: Step) -> None:
    for channel, source in enumerate(step.sources.values(), 1):
        forced, read = _WORDS[source.quantity]
        smu.write(f":SOUR{channel}:FUNC:MODE {forced}")
        smu.write(f":SOUR{channel}:{forced} 0")
        smu.write(f":SENS{channel}:{read}:PROT {source.compliance}")
        smu.write(f":SENS{channel}:{read}:NPLC {step.timing.cycles}")
        smu.write(f":OUTP{channel} ON")


def _s_parameters(vna: Any) -> None:
    vna.write(":TRIG:SING")
    vna.query("*OPC?")
    for trace in range(1, 5):
        vna.write(f":CALC1:PAR{trace}:SEL")
        vna.query_ascii_values(":CALC1:DATA:SDAT?")


def _die(plan: Plan, smu: Any, vna: Any, prober: Any) -> None:
    recipe = plan.subsites[0].recipe
    for move in ("MoveChuckSeparation:", "StepNextDie:1 0", "MoveChuckContact:"):
        prober.query(f"Cmd=1:{move}")
    smu.write("*RST")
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
    for step in (step for step in recipe.steps if step.name != CONTACT_CHECK):
        _set_up(smu, step)
        for take in step.sweep_plans():
            for point in map(take.point, range(len(take))):
                for channel, (terminal, source) in enumerate(step.sources.items(), 1):
                    level = _HOT_GATE if source.search else point[terminal]
                    if len(set(take.levels[terminal])) > 1 or point == take.point(0):
                        smu.write(f":SOUR{channel}:{_WORDS[source.quantity][0]} {level}")
                for channel, source in enumerate(step.sources.values(), 1):
                    float(smu.query(f":MEAS:{_WORDS[source.quantity][1]}? (@{channel})"))
            if step.measure == "s-parameters":
                _s_parameters(vna)
        smu.write(":OUTP2 OFF")
        smu.write(":OUTP1 OFF")
    if recipe.stimulus:
        vna.write(":OUTP OFF")


def rows(work: Path) -> Iterator[Row]:
    for recipe in ("cold-fet-dc", "small-signal"):
        plan = prepare(recipe, "sim-b2900", wafer=die_list(work, 64)).plan
        simulated_bench: Any = simulation_backend().local(bench_for_simulator(plan.bench))
        simulated_bench.stage(scene(plan))
        manager = pyvisa.ResourceManager(simulated_bench.visa_library())
        ends = {"read_termination": "\n", "write_termination": "\n"}
        addresses = (plan.bench.instruments[name].address for name in ("smu1", "vna", "prober"))
        smu, vna, prober = (manager.open_resource(address, **ends) for address in addresses)
        prober.query("FCN=1:RegisterProberApp:script script 0")
        began, before = simulated_bench.now(), simulated_bench.transactions
        _die(plan, smu, vna, prober)
        seconds, transactions = simulated_bench.now() - began, simulated_bench.transactions - before
        if int(smu.query(":SYST:ERR?").split(",")[0]) or simulated_bench.violations():
            raise RuntimeError("the plain script is at fault")
        simulated_bench.close()
        ours = typical_die(work, recipe, "sim-b2900")
        share = ours.transactions / transactions
        what, against = f"Bus transactions a die, `{recipe}` on `sim-b2900`", f"plain script: {transactions}"
        yield Row(what, f"{ours.transactions:.0f}", against, f"{share:.2f}", "at most 0.2", share <= 0.2)
        what, against = f"Instrument time a die, `{recipe}` on `sim-b2900`", f"plain script: {seconds:.1f} s"
        yield Row(what, f"{ours.instruments:.1f} s", against, f"{ours.instruments / seconds:.2f}")
