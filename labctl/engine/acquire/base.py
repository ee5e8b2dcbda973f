"""What every kind of step needs in order to measure: setting a bias point, searching for one, reading it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...instruments.base import Settings
from ...instruments.smu import Smu, Timing, Trace
from ...measurements import Measurement, Sweep
from ...recipe.driver_set import DriverSet
from ...recipe.kinds.readings import assemble
from ...recipe.plan import Recipe, Step, SweepPlan
from ...recipe.settling import has_capacitance
from ...results import Notice
from ..power_forecast import PowerForecast
from ..safety import Safety
from ..search import find_level
from ..stop_decisions import Reading, StopDecision
from ..watch import Readings, Stopped, Watch

Part = Mapping[str, Reading | Trace]
"""The readings of one point, or of a hardware sweep, by terminal."""


@dataclass(frozen=True)
class Acquired:
    data: Measurement | None
    """None when the sweep was stopped before there was anything to keep."""
    dc: Sweep | None
    decision: StopDecision | None
    note: Notice | None = None
    """Something about the data that the user should know."""


class Acquisition(ABC):
    """Measures the sweeps of one step, one file at a time."""

    def __init__(self, driver_set: DriverSet, safety: Safety, recipe: Recipe, step: Step) -> None:
        self._driver_set, self._safety, self._bias = driver_set, safety, safety.bias
        self._recipe, self._step = recipe, step
        self._channels: dict[Smu, dict[str, int]] = {}
        for terminal in step.sources:
            smu, channel = driver_set.channel(terminal)
            self._channels.setdefault(smu, {})[terminal] = channel
        self._has_capacitance = has_capacitance(driver_set.bench, step)
        self._searching = next((t for t, source in step.sources.items() if source.search), None)
        self._forecast = PowerForecast(recipe, step)
        self._watch = Watch(driver_set, self._bias, recipe, step, self._read_now)
        self.on_bias_reached: Callable[[], None] = lambda: None
        """Called just before a sweep's hold begins."""
        self.on_readings: Callable[[Sweep], None] = lambda _readings: None
        """Called with the newest readings of a sweep that is long enough to be stored as it goes."""

    @staticmethod
    def configure(driver_set: DriverSet, recipe: Recipe) -> dict[str, Settings]:
        """Set up this kind's instruments, switching nothing on, and return their settings by name.

        It is called once before the first output goes on, and again before each sweep.
        """
        return {}

    @abstractmethod
    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        """Measure one file's data. The bias stays on afterwards, ready for the next."""

    def _resting(self, point: Mapping[str, float]) -> dict[str, float]:
        return {terminal: source.resting(point[terminal]) for terminal, source in self._step.sources.items()}

    def _point(self, point: Mapping[str, float], first: bool) -> tuple[Readings | None, StopDecision | None]:
        if decision := self._forecast.objection(point):
            return None, decision
        hold = self._step.timing.hold if first else 0.0
        try:
            self._watch.heading_for(point)
            if not (first or self._searching) and (terminal := self._bias.lone_step(point)):
                readings = self._step_and_read(terminal, point[terminal])
            else:
                self._move(self._resting(point))
                if first:
                    self.on_bias_reached()
                if self._searching:
                    self._watch.before_reading(hold)
                    return self._search(self._searching, point[self._searching])
                readings = self._read(hold)
        except Stopped as stopped:
            # That reading came before the bias had settled, so it is not kept as the point's.
            return None, stopped.decision
        self._forecast.add(point, readings)
        return readings, self._watch.judge(readings)

    def _move(self, point: Mapping[str, float]) -> None:
        self._bias.move(self._recipe, self._step, point, self._watch)

    def _read(self, hold: float = 0.0) -> Readings:
        """The step's own reading, after its waits. Raises Stopped if one taken meanwhile ends the sweep."""
        self._watch.before_reading(hold + self._step.timing.settle)
        return self._read_now(self._step.timing)

    def _read_now(self, timing: Timing) -> Readings:
        """One reading of each terminal that is on."""
        readings: Readings = {}
        for smu, wired in self._channels.items():
            if channels := {
                terminal: number for terminal, number in wired.items() if terminal in self._bias.live
            }:
                readings |= _spot(channels, smu.measure(list(channels.values()), timing))
        return readings

    def _step_and_read(self, terminal: str, level: float) -> Readings:
        """Set a level within one ramp step, and read. With no settling time, one message may do both."""
        timing, (channels, *other_smus) = self._step.timing, self._channels.values()
        if timing.settle or other_smus or self._has_capacitance or self._watch.looks_before_each_reading:
            self._bias.ramp(terminal, level)
            return self._read()
        return _spot(channels, self._bias.step_and_measure(terminal, level, list(channels.values()), timing))

    def _search(self, terminal: str, target: float) -> tuple[Readings | None, StopDecision | None]:
        search = self._step.sources[terminal].search
        assert search
        latest: Readings = {}

        def current_at(level: float) -> float:
            self._bias.approach(terminal, level, self._watch)
            latest.update(self._step_and_read(terminal, level))
            if decision := self._watch.judge(latest):
                raise Stopped(decision, latest)
            return latest[search.terminal].current

        failure = find_level(search, target, self._recipe.ramp.voltage, current_at)
        return (None, StopDecision("skip-point", "search-failed", failure)) if failure else (latest, None)

    def _sweep(self, sweep_plan: SweepPlan, parts: Sequence[Part]) -> Sweep:
        terminals = self._step.sources
        voltage = {t: np.hstack([part[t].voltage for part in parts]) for t in terminals}
        current = {t: np.hstack([part[t].current for part in parts]) for t in terminals}
        status = {t: "".join(part[t].status for part in parts) for t in terminals}
        return assemble(self._driver_set.bench, self._step, sweep_plan, voltage, current, status)


def _spot(channels: Mapping[str, int], traces: Mapping[int, Trace]) -> Readings:
    own = ((terminal, traces[channel]) for terminal, channel in channels.items())
    return {terminal: Reading(t.voltage.item(), t.current.item(), t.status) for terminal, t in own}
