"""`measure: time-sampling`: readings against time at a held bias, stored as a CSV file for each bias."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ...formats.csv_out import format_columns
from ...instruments.smu import SweepRequest, Timing
from ...measurements import Measurement, Sweep
from ...units import counted, format_duration
from ..bench import Bench
from ..document import Document, Place, Problem
from ..driver_set import DriverSet
from ..duration import Stopwatch
from ..levels import expand
from ..limits import step_place
from ..plan import Recipe, Step, SweepPlan
from ..recipe_file import RecipeKeys, StepKeys
from ..sweep_segments import SHORTEST_HARDWARE_SWEEP, Segment, needs_no_watching, requests
from .base import StepKind, describe_levels
from .readings import numbers, reading_columns, split_columns, sweep_from

LONGEST_SAMPLING = 30 * 24 * 3600.0
_LONGEST_BURST = 5.0
"""Seconds. An SMU hands over its readings only when it has finished, so this is what a kill can lose."""
_MOST_IN_A_BURST = 1000
_COMMANDS_IN_A_BURST = 4
_TIME_COLUMN = "time [s]"


class TimeSampling(StepKind):
    file_per_bias = True
    own_key = "times"

    def compile(self, document: Document, place: Place, keys: StepKeys, recipe: RecipeKeys) -> dict[str, Any]:
        assert keys.times is not None
        if keys.hold or keys.settle:
            raise document.error(
                (*place, "hold" if keys.hold else "settle"),
                "In this kind of step only 'times' sets the waits. Delete this, and start 'times' later.",
            )
        times = expand(document, (*place, "times"), keys.times, "s")
        if times[0] < 0 or any(later <= earlier for earlier, later in itertools.pairwise(times)):
            raise document.error((*place, "times"), "Give rising times, starting at 0 s or later.")
        if times[-1] > LONGEST_SAMPLING:
            raise document.error((*place, "times"), "This lasts more than 30 days. Check the units.")
        return {"times": times}

    def timing(self, timing: Timing) -> Timing:
        return Timing(timing.cycles)

    def bench_problems(
        self, driver_set: DriverSet, recipe: Recipe, steps: Sequence[Step]
    ) -> Iterator[Problem]:
        """Readings that cannot keep up would hold the bias for longer than the recipe says."""
        for step in steps:
            seconds = _holding_time(driver_set, recipe, step, next(step.sweep_plans()))
            first = step.model_copy(update={"times": (0.0,)})
            one_reading = _holding_time(driver_set, recipe, first, next(step.sweep_plans()))
            if seconds > 1.1 * step.times[-1] + one_reading + 0.5:
                yield (
                    (*step_place(step), "times"),
                    f"These readings would take {format_duration(seconds)} on this bench, not "
                    f"{format_duration(step.times[-1])}. Take fewer, or shorten the 'integration'.",
                )

    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        step = stopwatch.step
        stopwatch.move(sweep_plan.point(0))
        integrating = stopwatch.demand_readings(len(step.times))
        stopwatch.demands["waits"] += max(step.times[-1] - integrating, 0.0)
        if any(source.search for source in step.sources.values()):
            stopwatch.seconds += stopwatch.reading_time(sweep_plan)
        stopwatch.seconds += _holding_time(stopwatch.driver_set, stopwatch.recipe, step, sweep_plan)

    def describe(self, recipe: Recipe, step: Step) -> str:
        times = describe_levels(step.times, "s", "times")
        return f"time sampling at {times}, {counted(step.sweep_count, 'bias')}"

    def suffix(self, recipe: Recipe) -> str:
        return ".csv"

    def encode(self, data: Measurement, dc: Sweep | None) -> str:
        assert isinstance(data, Sweep) and data.time is not None
        return format_columns({_TIME_COLUMN: data.time.tolist()} | reading_columns(data))

    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Measurement, Sweep | None]:
        columns = split_columns(text.splitlines())
        sweep = replace(sweep_from(columns, bench, step, sweep_plan), time=numbers(columns[_TIME_COLUMN]))
        return sweep, sweep


def bursts(driver_set: DriverSet, recipe: Recipe, step: Step, sweep_plan: SweepPlan) -> Iterator[Segment]:
    """Splits `step.times` into evenly spaced runs that an SMU times itself, and single readings."""
    (smu, held), *other_smus = requests(driver_set, step, sweep_plan).items()
    within_power_limits = all(
        not (power := recipe.limits[terminal].power) or abs(drive.values[0]) * drive.compliance <= power
        for terminal, drive in zip(step.sources, held.drives, strict=False)
    )
    may_run_alone = not other_smus and needs_no_watching(step) and within_power_limits
    times, start = step.times, 0
    while start < len(times):
        stop = start + 1
        if may_run_alone and stop < len(times) and smu.can_sample(held, times[stop] - times[start]):
            stop = _end_of_even_run(times, start)
        if stop - start < SHORTEST_HARDWARE_SWEEP:
            yield Segment(start, start + 1)
            start += 1
            continue
        drives = tuple(replace(drive, values=drive.values * (stop - start)) for drive in held.drives)
        yield Segment(start, stop, smu, SweepRequest(drives, held.timing))
        start = stop


def _end_of_even_run(times: Sequence[float], start: int) -> int:
    interval, stop = times[start + 1] - times[start], start + 1
    while stop < min(len(times), start + _MOST_IN_A_BURST) and times[stop] - times[start] <= _LONGEST_BURST:
        if abs(times[stop] - times[stop - 1] - interval) > 1e-4 * interval:
            break
        stop += 1
    return stop


def _holding_time(driver_set: DriverSet, recipe: Recipe, step: Step, sweep_plan: SweepPlan) -> float:
    """Seconds from reaching the bias to the end of the last reading."""
    shares = requests(driver_set, step, sweep_plan).items()
    reading = sum(smu.reading_time(len(request.drives), step.timing) for smu, request in shares)
    now = 0.0
    for burst in bursts(driver_set, recipe, step, sweep_plan):
        first, last = step.times[burst.start], step.times[burst.stop - 1]
        setting_up = _COMMANDS_IN_A_BURST * burst.smu.command_time if burst.smu else 0.0
        now = max(now + setting_up, first) + last - first + reading
    return now
