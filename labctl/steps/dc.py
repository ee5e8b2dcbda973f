"""`measure: dc`: an I-V sweep, steady or pulsed, stored as one CSV file for each innermost sweep."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from ..bias.decisions import judge_sweep
from ..bias.hazards import BRIEF
from ..bias.integrator import Stretch, typical_stretches
from ..bias.segments import Segment, segments
from ..bias.sequencer import Acquired, Part, Sequencer
from ..bias.tees import least_waiting
from ..bias.watch import Stopped
from ..config.bench import Bench
from ..config.recipe import Recipe, Step, SweepPlan
from ..data.figures import Figure
from ..data.measurements import STATUS_MEANINGS, Sweep
from ..data.results import Cell, Notice, Table
from ..instruments.smu import Trace
from ..io.csv_out import format_columns
from ..units import counted
from .kind import StepKind
from .plots import reading_axis, reading_figures
from .readings import reading_columns, split_columns, sweep_from
from .stopwatch import Stopwatch


class Dc(StepKind[Sweep]):
    file_per_bias = False
    may_pulse = True
    fits_mdm = True

    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        for stretch in typical_stretches(stopwatch.recipe, stopwatch.step, len(sweep_plan)):
            self._add_stretch(stopwatch, sweep_plan, stretch)

    def _add_stretch(self, stopwatch: Stopwatch, sweep_plan: SweepPlan, stretch: Stretch) -> None:
        step, reading = stopwatch.step, stopwatch.reading_time(sweep_plan, stretch.timing)
        stopwatch.demand_readings(stretch.stop - stretch.start, stretch.timing, holds=not stretch.start)
        for segment in segments(stopwatch.driver_set, stopwatch.recipe, step, sweep_plan, stretch):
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

    def acquire(self, sequencer: Sequencer, sweep_plan: SweepPlan) -> Acquired:
        too_quick: tuple[Sweep, ...] = ()
        while (acquired := _one_pass(sequencer, sweep_plan)).too_quick:
            too_quick += acquired.too_quick
        acquired = replace(acquired, too_quick=too_quick)
        if acquired.dc and (misses := sequencer.integrator.misses(acquired.dc)):
            message = f"No integration gives the recipe's 'uncertainty' at {counted(misses, 'point')}."
            return replace(acquired, note=Notice("noisy", message, severity="harmless"))
        return acquired

    def encode(self, data: Sweep, dc: Sweep | None) -> str:
        return format_columns(reading_columns(data))

    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Sweep, Sweep | None]:
        sweep = sweep_from(split_columns(text.splitlines()), bench, step, sweep_plan)
        return sweep, sweep

    def as_table(self, data: Sweep) -> str:
        return self.encode(data, data)

    def is_flagged(self, data: Sweep) -> bool:
        return not data.usable.all()

    def plot(self, step: Step, stored: Sequence[tuple[SweepPlan, Sweep]]) -> Iterable[Figure | Table]:
        if not step.nesting:
            return [_readings(step, [sweep for _, sweep in stored])]
        swept = step.nesting[-1]
        forced = step.sources[swept].quantity
        levels = [getattr(sweep, forced)[swept] for _, sweep in stored]
        return reading_figures(step, stored, reading_axis(swept, forced, levels), levels)


def _one_pass(sequencer: Sequencer, sweep_plan: SweepPlan) -> Acquired:
    """It ends early if the SMU sweeps some points too quickly. The next pass gives those longer."""
    recipe, step, integrator = sequencer.recipe, sequencer.step, sequencer.integrator
    parts: list[Part] = []
    decision = None
    segments_of = partial(sequencer.segments.of, recipe, step, sweep_plan)
    for segment in chain.from_iterable(map(segments_of, integrator.stretches(sweep_plan))):
        if segment.request:
            try:
                parts.append(_hardware_sweep(sequencer, sweep_plan, segment))
            except Stopped as stopped:
                decision = stopped.decision
                break
            swept = sequencer.as_sweep(sweep_plan, parts[-1:])
            decision = judge_sweep(recipe, step, swept)
            sequencer.forecast.add_swept(sweep_plan, segment.start, swept)
            points = map(sweep_plan.point, range(segment.start, segment.stop))
            if not (decision or integrator.all_were_enough(points, swept, segment.request.timing)):
                return Acquired(None, None, None, too_quick=(sequencer.as_sweep(sweep_plan, parts),))
        else:
            point = sweep_plan.point(segment.start)
            readings, decision = sequencer.measure_point(point, first=segment.start == 0)
            parts += [readings] if readings else []
        if decision:
            break
    sweep = sequencer.as_sweep(sweep_plan, parts) if parts else None
    return Acquired(sweep, sweep, decision)


def _hardware_sweep(sequencer: Sequencer, sweep_plan: SweepPlan, segment: Segment) -> dict[str, Trace]:
    assert segment.smu and segment.request
    smu, holds = segment.smu, segment.smu.holds_bias_around_sweeps
    sequencer.watch.heading_for(sequencer.resting(sweep_plan.point(segment.start)))
    if holds:
        sequencer.move(sequencer.resting(sweep_plan.point(segment.start)))
    else:
        sequencer.bias.down()
    sequencer.on_bias_reached()
    if not segment.start and sequencer.step.timing.hold > BRIEF:
        sequencer.watch.dwell(sequencer.step.timing.hold)
    last_point = sequencer.resting(sweep_plan.point(segment.stop - 1))
    traces: dict[int, Trace] = {}
    for request in smu.split_by_pass(segment.request) if segment.rest else [segment.request]:
        if segment.rest:
            sequencer.watch.dwell(segment.rest)
        sequencer.bias.begin_hardware_sweep(sequencer.recipe, sequencer.step)
        traces |= smu.sweep(request)
        sequencer.bias.end_hardware_sweep(last_point if holds else None)
    return {terminal: traces[channel] for terminal, channel in sequencer.channels[smu].items()}


def _readings(step: Step, sweeps: Sequence[Sweep]) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (
            sweep.label,
            terminal,
            float(sweep.voltage[terminal][n]),
            float(sweep.current[terminal][n]),
            STATUS_MEANINGS.get(letter, letter),
        )
        for sweep in sweeps
        for terminal, status in sweep.status.items()
        for n, letter in enumerate(status)
    ]
    columns = ("Sweep", "Terminal", "Voltage", "Current", "Status")
    return Table(step.name, columns, ("", "", "V", "A", ""), tuple(rows))
