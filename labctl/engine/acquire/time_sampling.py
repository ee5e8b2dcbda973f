"""Reads a held bias at set times, handing each reading over for storage as it arrives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...measurements import Floats, Sweep
from ...recipe.kinds.time_sampling import bursts
from ...recipe.plan import SweepPlan
from ...recipe.sweep_segments import Segment
from ...recipe.watching import BRIEF
from ...results import Notice
from ...units import format_quantity
from ..stop_decisions import Reading, judge_sweep
from ..watch import Stopped
from .base import Acquired, Acquisition, Part

_BEFORE_A_BURST = 0.5
"""Seconds that are left free of other readings, for the SMU to be set up for sampling."""


class TimeSamplingAcquisition(Acquisition):
    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        if not self._bias.live and not self._searching:
            # An SMU's first reading after switching on can take 0.2 s, so it is taken at zero and not kept.
            self._bias.move(self._recipe, self._step, dict.fromkeys(self._step.sources, 0.0))
            self._read_now(self._step.timing)
        planned = list(bursts(self._driver_set, self._recipe, self._step, sweep_plan))
        if (first := planned[0]).smu and first.request:
            first.smu.set_up_sampling(first.request, self._interval(first))
        if self._searching:
            found, decision = self._point(sweep_plan.point(0), first=True)
            if found is None or decision:
                return Acquired(None, None, decision)
        else:
            try:
                self._watch.heading_for(sweep_plan.point(0))
                self._move(sweep_plan.point(0))
            except Stopped as stopped:
                return Acquired(None, None, stopped.decision)
            self.on_bias_reached()
        zero, decision = self._driver_set.clock.now(), None
        parts: list[Part] = []
        times: list[Floats] = []
        for burst in planned:
            part: Part
            try:
                taken, part = self._sample(burst, zero)
            except Stopped as stopped:
                # Every row has its own time, so the reading that ended a gap can be kept among them.
                taken, part = np.array([self._driver_set.clock.now()]), stopped.readings
                decision = stopped.decision
            times.append(np.round(taken - zero, 6))
            parts.append(part)
            latest = self._timed(sweep_plan, parts[-1:], times[-1:])
            self.on_readings(latest)
            decision = decision or judge_sweep(self._recipe, self._step, latest)
            if decision := decision or self._watch.unheld_gate(latest.status):
                last = {t: Reading(latest.voltage[t][-1], latest.current[t][-1], "") for t in latest.voltage}
                self._watch.stopped_by(last)
                after = format_quantity(float(times[-1][-1]), "s")
                decision = replace(decision, message=f"After {after}: {decision.message}")
                break
        sweep = self._timed(sweep_plan, parts, times)
        return Acquired(sweep, sweep, decision, self._late_samples(np.hstack(times)))

    def _sample(self, burst: Segment, zero: float) -> tuple[Floats, Part]:
        """The readings of one burst or one point, and their times on the bench's clock."""
        clock, wanted = self._driver_set.clock, self._step.times[burst.start : burst.stop]
        if not (burst.smu and burst.request):
            self._watch_gap(burst.start, zero, early=0.0)
            return np.array([clock.now()]), self._read_now(self._step.timing)
        self._watch_gap(burst.start, zero, early=_BEFORE_A_BURST)
        interval = self._interval(burst)
        if burst.start and (behind := clock.now() - zero - wanted[0]) > 0:
            # Fetching the last burst took time. A slightly faster pace keeps that from adding up.
            faster = interval - behind / (len(wanted) - 1)
            interval = faster if burst.smu.can_sample(burst.request, faster) else interval
        taken, traces = burst.smu.sample(burst.request, interval, zero + wanted[0])
        return taken, {terminal: traces[channel] for terminal, channel in self._channels[burst.smu].items()}

    def _watch_gap(self, index: int, zero: float, early: float) -> None:
        """Wait until `early` seconds before a sample is due, reading meanwhile."""
        since, due = self._step.times[index - 1] if index else 0.0, self._step.times[index]
        if not index and due > BRIEF:
            self._watch.look(settled=False)
        self._watch.wait_until(zero + due - early, due - early - since, held_for=since)

    def _interval(self, burst: Segment) -> float:
        times = self._step.times
        return (times[burst.stop - 1] - times[burst.start]) / (burst.stop - 1 - burst.start)

    def _timed(self, sweep_plan: SweepPlan, parts: Sequence[Part], times: Sequence[Floats]) -> Sweep:
        return replace(self._sweep(sweep_plan, parts), time=np.hstack(times))

    def _late_samples(self, taken: Floats) -> Notice | None:
        """A sample counts as late once it is nearer to the next planned time than to its own."""
        planned = np.array(self._step.times)
        count = min(len(taken), len(planned) - 1)
        delay = taken[:count] - planned[:count]
        if not (late := delay > np.diff(planned)[:count] / 2).any():
            return None
        return Notice(
            "late-samples",
            f"{late.sum()} of {len(taken)} samples were taken late, by up to "
            f"{format_quantity(float(delay[late].max()), 's', 2)}. The time column holds the real times.",
        )
