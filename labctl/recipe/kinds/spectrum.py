"""`measure: spectrum`: harmonics or IM3 against drive level at each bias, stored as a CSV file."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...errors import suggestion
from ...formats.csv_out import format_columns
from ...measurements import Measurement, PowerSweep, Sweep
from ...units import counted, format_quantity
from ..bench import Bench, loss_at
from ..document import Document, Place, Problem
from ..driver_set import DriverSet
from ..duration import Stopwatch
from ..levels import expand
from ..limits import step_place
from ..plan import Recipe, Step, SweepPlan, Tones
from ..recipe_file import RecipeKeys, StepKeys
from .base import StepKind, describe_levels
from .readings import numbers, reading_columns, split_columns, sweep_from


class Spectrum(StepKind):
    file_per_bias = True
    own_key = "tones"

    def compile(self, document: Document, place: Place, keys: StepKeys, recipe: RecipeKeys) -> dict[str, Any]:
        assert keys.tones
        tones = Tones(
            frequencies=tuple(sorted(keys.tones.frequency)),
            powers=expand(document, (*place, "tones", "power"), keys.tones.power, "dBm"),
            harmonics=keys.tones.harmonics,
        )
        if min(tones.lines.values()) <= 0 or len(set(tones.frequencies)) < len(tones.frequencies):
            raise document.error(
                (*place, "tones", "frequency"), "Give positive, different tones less than an octave apart."
            )
        return {"tones": tones}

    def rf_power(self, recipe: Recipe, step: Step) -> tuple[Place, float]:
        assert step.tones
        return (*step_place(step), "tones", "power"), max(step.tones.powers)

    def instruments(self, driver_set: DriverSet) -> Sequence[str]:
        path = driver_set.bench.rf_path
        return [*path.generators, path.analyser] if path else []

    def bench_problems(
        self, driver_set: DriverSet, recipe: Recipe, steps: Sequence[Step]
    ) -> Iterator[Problem]:
        for step in steps:
            yield from (((*step_place(step), "tones"), text) for text in _tone_objections(driver_set, step))

    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        tones, path = stopwatch.step.tones, stopwatch.driver_set.bench.rf_path
        assert tones and path
        stopwatch.move(sweep_plan.point(0))
        analyser = stopwatch.driver_set.analysers[path.analyser]
        lines = len(tones.lines) * analyser.line_time(tones.span)
        in_filter = len(tones.lines) * analyser.least_line_time(tones.span)
        stopwatch.demand_readings(len(tones.powers))
        stopwatch.demands["analyser sweeps"] += len(tones.powers) * in_filter
        each_level = lines + stopwatch.reading_time(sweep_plan)
        stopwatch.seconds += stopwatch.step.timing.hold + len(tones.powers) * each_level

    def describe(self, recipe: Recipe, step: Step) -> str:
        assert step.tones
        at = " and ".join(format_quantity(frequency, "Hz", 7) for frequency in step.tones.frequencies)
        powers = describe_levels(step.tones.powers, "dBm")
        return f"spectrum at {at}, {powers}, {counted(step.sweep_count, 'bias')}"

    def suffix(self, recipe: Recipe) -> str:
        return ".csv"

    def encode(self, data: Measurement, dc: Sweep | None) -> str:
        assert isinstance(data, PowerSweep)
        columns: dict[str, Sequence[Any]] = {"input_power [dBm]": data.input_power.tolist()}
        for line, levels in data.lines.items():
            columns[f"{line} [dBm]"] = levels.tolist()
            columns[f"near_noise_{line}"] = data.near_noise[line].astype(int).tolist()
        return format_columns(columns | reading_columns(data.dc))

    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Measurement, Sweep | None]:
        assert step.tones
        columns = split_columns(text.splitlines())
        sweep = sweep_from(columns, bench, step, sweep_plan)
        lines = {line: numbers(columns[f"{line} [dBm]"]) for line in step.tones.lines}
        near_noise = {line: numbers(columns[f"near_noise_{line}"]) > 0 for line in lines}
        power = numbers(columns["input_power [dBm]"])
        return PowerSweep(step.tones.frequencies, power, lines, near_noise, sweep), sweep


def _tone_objections(driver_set: DriverSet, step: Step) -> Iterator[str]:
    bench, tones = driver_set.bench, step.tones
    path = bench.rf_path
    assert tones
    if path is None or len(path.generators) < len(tones.frequencies):
        have = suggestion("", driver_set.generators)
        yield f"Give the bench an 'rf_path' with {counted(len(tones.frequencies), 'generator')}. {have}"
        return
    if bench.max_rf_power is not None and max(tones.powers) > bench.max_rf_power:
        yield f"The bench is rated for {bench.max_rf_power:g} dBm. Lower the power."
    needs = [("input_loss", path.input_loss, f) for f in tones.frequencies]
    needs += [("output_loss", path.output_loss, f) for f in tones.lines.values()]
    for key, table, frequency in needs:
        if loss_at(table, frequency) is None:
            yield f"The bench's '{key}' does not reach {format_quantity(frequency, 'Hz')}. Extend it."
            return
    for name, frequency in zip(path.generators, tones.frequencies, strict=False):
        for power in (min(tones.powers), max(tones.powers)):
            level = power + (loss_at(path.input_loss, frequency) or 0)
            if objection := driver_set.generators[name].objection(frequency, level):
                yield f"'{name}' cannot do this: {objection}"
    total = tones.total_power(max(tones.powers)) - (loss_at(path.output_loss, tones.frequencies[0]) or 0)
    for frequency in tones.lines.values():
        if objection := driver_set.analysers[path.analyser].objection(frequency, total):
            yield f"'{path.analyser}' cannot do this: {objection}"
