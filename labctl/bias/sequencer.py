"""Takes the device through the bias points of one step: sets or searches for each, reads it and judges it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..config.bench import Bench
from ..config.driver_set import DriverSet
from ..config.recipe import Recipe, Search, Step, SweepPlan
from ..data.measurements import Floats, Measurement, Sweep
from ..data.results import Notice
from ..instruments.smu import Smu, Timing, Trace
from ..units import format_quantity
from .decisions import PowerForecast, Reading, StopDecision, judge_point
from .integrator import UNDERSTATED_HUM, Integrator, Point
from .outputs import Bias
from .segments import KnownSegments
from .tees import has_capacitance
from .watch import Readings, Stopped, Watch

Part = Mapping[str, Reading | Trace]
"""The readings of one point, or of a hardware sweep, by terminal."""


_FEWEST_STRIDES = 16
_MOST_READINGS = 30


@dataclass(frozen=True)
class Acquired:
    data: Measurement | None
    """None when the sweep was stopped before there was anything to keep."""
    dc: Sweep | None
    decision: StopDecision | None
    note: Notice | None = None
    """Something about the data that the user should know."""
    too_quick: tuple[Sweep, ...] = ()
    """Earlier passes, given up for a longer integration. They are not kept, but may show a poor contact."""


class Sequencer:
    """What every kind of step measures with. The bias stays on from one of its sweeps to the next."""

    def __init__(
        self,
        driver_set: DriverSet,
        bias: Bias,
        recipe: Recipe,
        step: Step,
        segments: KnownSegments | None = None,
    ) -> None:
        self.driver_set, self.bias = driver_set, bias
        self.segments = segments or KnownSegments(driver_set)
        self.recipe, self.step = recipe, step
        self.channels: dict[Smu, dict[str, int]] = {}
        for terminal in step.sources:
            smu, channel = driver_set.channel(terminal)
            self.channels.setdefault(smu, {})[terminal] = channel
        self._has_capacitance = has_capacitance(driver_set.bench, step)
        self.searching = next((t for t, source in step.sources.items() if source.search), None)
        self.forecast = PowerForecast(recipe, step)
        self.integrator = Integrator(recipe, step)
        self._needs_current = [
            terminal
            for terminal, source in step.sources.items()
            if source.quantity == "voltage" and source.expect and math.prod(source.expect) > 0
        ]
        self._point: Point | None = None
        self.watch = Watch(driver_set, self.bias, recipe, step, self.read_now)
        self.on_bias_reached: Callable[[], None] = lambda: None
        """Called just before a sweep's hold begins."""
        self.on_readings: Callable[[Sweep], None] = lambda _readings: None
        """Called with the newest readings of a sweep that is long enough to be stored as it goes."""

    def resting(self, point: Mapping[str, float]) -> dict[str, float]:
        return {terminal: source.resting(point[terminal]) for terminal, source in self.step.sources.items()}

    def measure_point(
        self, point: Mapping[str, float], first: bool
    ) -> tuple[Readings | None, StopDecision | None]:
        if decision := self.forecast.objection(point):
            return None, decision
        hold = self.step.timing.hold if first else 0.0
        self._point = None if self.searching else tuple(point.values())
        try:
            self.watch.heading_for(point)
            if not (first or self.searching) and (terminal := self.bias.lone_step(point)):
                readings = self._step_and_read(terminal, point[terminal])
            else:
                self.move(self.resting(point))
                if first:
                    self.on_bias_reached()
                if self.searching:
                    self.watch.before_reading(hold)
                    return self._search(self.searching, point[self.searching])
                readings = self.read(hold)
        except Stopped as stopped:
            # That reading came before the bias had settled, so it is not kept as the point's.
            return None, stopped.decision
        self.forecast.add(point, readings)
        return readings, self.watch.judge(readings)

    def move(self, point: Mapping[str, float]) -> None:
        self.bias.move(self.recipe, self.step, point, self.watch)

    def read(self, hold: float = 0.0) -> Readings:
        """The step's own reading, after its waits. Raises Stopped if one taken meanwhile ends the sweep."""
        self.watch.before_reading(hold + self.step.timing.settle)
        return self._long_enough(self.read_now(self.integrator.timing))

    def _long_enough(self, readings: Readings) -> Readings:
        """Read for longer while the readings are too small for their integration and break no limit."""
        integrator = self.integrator
        while not integrator.was_enough(self._point, readings, integrator.timing):
            if judge_point(self.recipe, self.step, readings):
                break
            readings = self.read_now(integrator.timing)
        if self._hum_may_decide(readings):
            return self.read_now(Timing(max(self.step.timing.cycles, 1.0)))
        return readings

    def _hum_may_decide(self, readings: Readings) -> bool:
        """Whether a current that must show a contact is so small that a probe in the air could read it."""
        decision = judge_point(self.recipe, self.step, readings) if self._needs_current else None
        if decision and decision.code != "open":
            return False
        return any(abs(readings[t].current) < UNDERSTATED_HUM * self.step.hum for t in self._needs_current)

    def read_now(self, timing: Timing) -> Readings:
        """One reading of each terminal that is on."""
        readings: Readings = {}
        for smu, wired in self.channels.items():
            if channels := {
                terminal: number for terminal, number in wired.items() if terminal in self.bias.live
            }:
                readings |= _spot(channels, smu.measure(list(channels.values()), timing))
        return readings

    def _step_and_read(self, terminal: str, level: float) -> Readings:
        """Set a level within one ramp step, and read. With no settling time, one message may do both."""
        timing, (channels, *other_smus) = self.integrator.timing, self.channels.values()
        if timing.settle or other_smus or self._has_capacitance or self.watch.looks_before_each_reading:
            self.bias.ramp(terminal, level)
            return self.read()
        traces = self.bias.step_and_measure(terminal, level, list(channels.values()), timing)
        return self._long_enough(_spot(channels, traces))

    def _search(self, terminal: str, target: float) -> tuple[Readings | None, StopDecision | None]:
        search = self.step.sources[terminal].search
        assert search
        latest: Readings = {}

        def current_at(level: float) -> float:
            self.bias.approach(terminal, level, self.watch)
            latest.update(self._step_and_read(terminal, level))
            if decision := self.watch.judge(latest):
                raise Stopped(decision, latest)
            return latest[search.terminal].current

        failure = find_level(search, target, self.recipe.ramp.voltage, current_at)
        return (None, StopDecision("skip-point", "search-failed", failure)) if failure else (latest, None)

    def as_sweep(self, sweep_plan: SweepPlan, parts: Sequence[Part]) -> Sweep:
        terminals = self.step.sources
        voltage = {t: np.hstack([part[t].voltage for part in parts]) for t in terminals}
        current = {t: np.hstack([part[t].current for part in parts]) for t in terminals}
        status = {t: "".join(part[t].status for part in parts) for t in terminals}
        return assemble(self.driver_set.bench, self.step, sweep_plan, voltage, current, status)


def _spot(channels: Mapping[str, int], traces: Mapping[int, Trace]) -> Readings:
    own = ((terminal, traces[channel]) for terminal, channel in channels.items())
    return {terminal: Reading(t.voltage.item(), t.current.item(), t.status) for terminal, t in own}


def find_level(
    search: Search, target: float, largest_step: float, current_at: Callable[[float], float]
) -> str | None:
    """Leave the source at the level found, or say why there is none. No level lies outside the bounds."""
    span = search.stop - search.start
    strides = max(_FEWEST_STRIDES, math.ceil(abs(span) / largest_step))
    wanted, bounds = format_quantity(target, "A"), f"{search.start:g} V and {search.stop:g} V"

    def excess(level: float) -> float:
        return current_at(level) / target - 1

    below: tuple[float, float] | None = None
    for n in range(strides + 1):
        level = search.stop if n == strides else round(search.start + span * n / strides, 9)
        miss = excess(level)
        if abs(miss) <= search.tolerance:
            return None
        if not miss < 0:
            break
        below = (level, miss)
    else:
        most = format_quantity((miss + 1) * target, "A")
        return f"The {search.terminal} reaches only {most}, not {wanted}, between {bounds}."
    if below is None or math.isnan(miss):
        return f"The {search.terminal} is past {wanted} already at {level:g} V, searching between {bounds}."
    above = (level, miss)
    for _ in range(_MOST_READINGS):
        # False position, kept off the ends so that a flat stretch in compliance cannot stall it.
        share = min(max(below[1] / (below[1] - above[1]), 0.05), 0.95)
        level = below[0] + share * (above[0] - below[0])
        miss = excess(level)
        if abs(miss) <= search.tolerance:
            return None
        if math.isnan(miss):
            break
        below, above = ((level, miss), above) if miss < 0 else (below, (level, miss))
    return (
        f"The {search.terminal} does not settle within {search.tolerance:.2%} of {wanted}. Widen 'tolerance'."
    )


def assemble(
    bench: Bench,
    step: Step,
    sweep_plan: SweepPlan,
    voltage: Mapping[str, Floats],
    current: Mapping[str, Floats],
    status: Mapping[str, str],
) -> Sweep:
    """A Sweep from bare readings. The plan and the bench supply what the file does not say."""
    return Sweep(
        label=sweep_plan.name,
        voltage=voltage,
        current=current,
        status=status,
        forced={terminal: source.quantity for terminal, source in step.sources.items()},
        series_resistance={t: wiring.series_resistance for t in step.sources if (wiring := bench.wiring(t))},
        return_resistance=step.return_resistance,
        repeat=sweep_plan.repeat,
        pulse_width=next((source.pulse.width for source in step.sources.values() if source.pulse), None),
        pulse_base={terminal: source.pulse.base for terminal, source in step.sources.items() if source.pulse},
        hum=step.hum,
        whole_cycles_below=step.whole_cycles_below,
    )
