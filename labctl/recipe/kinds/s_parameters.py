"""`measure: s-parameters`: one network analyser sweep at each bias, stored as a Touchstone file."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...formats.csv_out import format_columns
from ...formats.touchstone_out import BIAS_TAG, FLAGGED_TAG, PORTS_TAG, format_touchstone
from ...measurements import Measurement, SParameters, Sweep
from ...units import counted, format_quantity
from ..bench import Bench
from ..document import Document, Place, Problem
from ..driver_set import DriverSet
from ..duration import Stopwatch
from ..limits import step_place
from ..plan import Recipe, Step, SweepPlan
from ..recipe_file import RecipeKeys, StepKeys
from .base import StepKind
from .readings import reading_columns, split_columns, sweep_from


class SParameterSweep(StepKind):
    file_per_bias = True
    may_be_unbiased = True

    def compile(self, document: Document, place: Place, keys: StepKeys, recipe: RecipeKeys) -> dict[str, Any]:
        if recipe.frequency is None:
            example = "frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: -25 dBm}"
            raise document.error((*place, "measure"), f"Add a stimulus to the recipe: {example}")
        return {}

    def rf_power(self, recipe: Recipe, step: Step) -> tuple[Place, float]:
        assert recipe.stimulus
        return ("frequency", "power"), recipe.stimulus.power

    def instruments(self, driver_set: DriverSet) -> Sequence[str]:
        return list(driver_set.vnas)

    def bench_problems(
        self, driver_set: DriverSet, recipe: Recipe, steps: Sequence[Step]
    ) -> Iterator[Problem]:
        bench, place = driver_set.bench, (*step_place(steps[0]), "measure")
        if not driver_set.vnas:
            yield place, "The bench has no network analyser. Add one to its 'instruments'."
        elif missing := [terminal for terminal in recipe.ports if not bench.ports((terminal,))]:
            yield place, f"The bench gives '{missing[0]}' no analyser 'port'. Add one under its 'terminals'."
        elif stimulus := recipe.stimulus:
            if objection := driver_set.vna.objection(stimulus, bench.ports(recipe.ports)):
                yield ("frequency",), f"'{driver_set.vna.link.name}' cannot do this: {objection}"
            if bench.max_rf_power is not None and stimulus.power > bench.max_rf_power:
                yield ("frequency", "power"), f"The bench is rated for {bench.max_rf_power:g} dBm. Lower it."

    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        driver_set, recipe = stopwatch.driver_set, stopwatch.recipe
        assert recipe.stimulus
        stopwatch.move(sweep_plan.point(0))
        ports = driver_set.bench.ports(recipe.ports)
        sweeping = driver_set.vna.sweep_time(recipe.stimulus, ports)
        stopwatch.demand_readings(1)
        stopwatch.demands["analyser sweeps"] += driver_set.vna.least_sweep_time(recipe.stimulus, ports)
        stopwatch.seconds += stopwatch.step.timing.hold + sweeping + stopwatch.reading_time(sweep_plan)

    def describe(self, recipe: Recipe, step: Step) -> str:
        assert recipe.stimulus
        start, stop = (format_quantity(f, "Hz") for f in (recipe.stimulus.start, recipe.stimulus.stop))
        on = counted(step.sweep_count, "bias") if step.probe == "device" else f"the {step.probe} dummy"
        return f"S-parameters, {start} to {stop}, {recipe.stimulus.points} points, {on}"

    def suffix(self, recipe: Recipe) -> str:
        return f".s{len(recipe.ports)}p"

    def encode(self, data: Measurement, dc: Sweep | None) -> str:
        """The SMU readings go into the first two comment lines."""
        assert isinstance(data, SParameters)
        return format_touchstone(data, format_columns(reading_columns(dc)).splitlines() if dc else [])

    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Measurement, Sweep | None]:
        network = decode_network(text, len(recipe.ports), sweep_plan.name, sweep_plan.repeat)
        if recipe.stimulus and len(network.frequency) != recipe.stimulus.points:
            raise ValueError("it has the wrong number of frequencies")
        readings = [line[2:] for line in text.split("\n", 2)[:2]]
        return network, sweep_from(split_columns(readings), bench, step, sweep_plan) if step.sources else None


def decode_network(text: str, ports: int, label: str, repeat: int = 0) -> SParameters:
    """Read a Touchstone file that labctl itself wrote into a run folder."""
    head, _, body = text.partition("# Hz S RI R 50\n")
    rows = np.array(body.split(), dtype=float).reshape(-1, 1 + 2 * ports * ports)
    if not len(rows):
        raise ValueError("it holds no data")
    s = (rows[:, 1::2] + 1j * rows[:, 2::2]).reshape(-1, ports, ports)
    names = re.search(f"^! {PORTS_TAG} (.*)", head, re.MULTILINE)
    return SParameters(
        frequency=rows[:, 0],
        s=s.transpose(0, 2, 1) if ports == 2 else s,
        label=label,
        bias={name: float(value) for name, value in re.findall(rf"! {BIAS_TAG} (\S+) = (\S+)", head)},
        ports=tuple(names[1].split()) if names else (),
        flagged=FLAGGED_TAG in head,
        repeat=repeat,
    )
