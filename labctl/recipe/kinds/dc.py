"""`measure: dc`: an I-V sweep, steady or pulsed, stored as one CSV file for each innermost sweep."""

from ...formats.csv_out import format_columns
from ...measurements import Measurement, Sweep
from ...units import counted
from ..bench import Bench
from ..duration import Stopwatch
from ..plan import Recipe, Step, SweepPlan
from ..settling import least_waiting
from ..sweep_segments import segments
from ..watching import BRIEF
from .base import StepKind
from .readings import reading_columns, split_columns, sweep_from


class Dc(StepKind):
    file_per_bias = False
    may_pulse = True

    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        step, reading = stopwatch.step, stopwatch.reading_time(sweep_plan)
        stopwatch.demand_readings(len(sweep_plan))
        for segment in segments(stopwatch.driver_set, stopwatch.recipe, step, sweep_plan):
            if segment.smu and not segment.smu.holds_bias_around_sweeps:
                stopwatch.down()
            else:
                stopwatch.move(sweep_plan.point(segment.start))
            if segment.smu and segment.request:
                if segment.rest:
                    passes = segment.smu.split_by_pass(segment.request)
                    stopwatch.seconds += sum(segment.rest + segment.smu.sweep_time(each) for each in passes)
                else:
                    stopwatch.seconds += segment.smu.sweep_time(segment.request)
                if not segment.start and step.timing.hold > BRIEF:
                    stopwatch.seconds += step.timing.hold
                stopwatch.demands["waits"] += least_waiting(stopwatch.driver_set.bench, step, segment.request)
                holds = segment.smu.holds_bias_around_sweeps
                stopwatch.levels = sweep_plan.point(segment.stop - 1) if holds else {}
            else:
                stopwatch.seconds += reading + (0 if segment.start else step.timing.hold)

    def describe(self, recipe: Recipe, step: Step) -> str:
        sweeps = f" in {step.sweep_count} sweeps" if step.sweep_count > 1 else ""
        return f"DC, {counted(step.points, 'point')}{sweeps}"

    def suffix(self, recipe: Recipe) -> str:
        return ".csv"

    def encode(self, data: Measurement, dc: Sweep | None) -> str:
        assert isinstance(data, Sweep)
        return format_columns(reading_columns(data))

    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Measurement, Sweep | None]:
        sweep = sweep_from(split_columns(text.splitlines()), bench, step, sweep_plan)
        return sweep, sweep
