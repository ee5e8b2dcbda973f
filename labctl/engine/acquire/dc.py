"""Measures a DC sweep: as hardware sweeps where that is safe, and point by point elsewhere."""

from ...instruments.smu import Trace
from ...recipe.plan import SweepPlan
from ...recipe.sweep_segments import Segment, segments
from ...recipe.watching import BRIEF
from ..stop_decisions import judge_sweep
from ..watch import Stopped
from .base import Acquired, Acquisition, Part


class DcAcquisition(Acquisition):
    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        parts: list[Part] = []
        decision = None
        for segment in segments(self._driver_set, self._recipe, self._step, sweep_plan):
            if segment.smu:
                try:
                    parts.append(self._hardware_sweep(sweep_plan, segment))
                except Stopped as stopped:
                    decision = stopped.decision
                    break
                decision = judge_sweep(self._recipe, self._step, self._sweep(sweep_plan, parts[-1:]))
            else:
                readings, decision = self._point(sweep_plan.point(segment.start), first=segment.start == 0)
                parts += [readings] if readings else []
            if decision:
                break
        sweep = self._sweep(sweep_plan, parts) if parts else None
        return Acquired(sweep, sweep, decision)

    def _hardware_sweep(self, sweep_plan: SweepPlan, segment: Segment) -> dict[str, Trace]:
        assert segment.smu and segment.request
        smu, holds = segment.smu, segment.smu.holds_bias_around_sweeps
        self._watch.heading_for(self._resting(sweep_plan.point(segment.start)))
        if holds:
            self._move(self._resting(sweep_plan.point(segment.start)))
        else:
            self._bias.down()
        self.on_bias_reached()
        if not segment.start and self._step.timing.hold > BRIEF:
            self._watch.dwell(self._step.timing.hold)
        last_point = self._resting(sweep_plan.point(segment.stop - 1))
        traces: dict[int, Trace] = {}
        for request in smu.split_by_pass(segment.request) if segment.rest else [segment.request]:
            if segment.rest:
                self._watch.dwell(segment.rest)
            self._bias.begin_hardware_sweep(self._recipe, self._step)
            traces |= smu.sweep(request)
            self._bias.end_hardware_sweep(last_point if holds else None)
        return {terminal: traces[channel] for terminal, channel in self._channels[smu].items()}
