"""Predicts the power at a sweep's next point, for limits that have `look_ahead`."""

from collections.abc import Mapping

from ..recipe.plan import Recipe, Step
from ..units import format_quantity
from .stop_decisions import Reading, StopDecision


class PowerForecast:
    """Follows one step point by point. It forgets its readings whenever a new curve begins."""

    def __init__(self, recipe: Recipe, step: Step) -> None:
        self._step = step
        foreseeable = step.nesting and not any(source.search for source in step.sources.values())
        self._limits = {
            terminal: limits.power
            for terminal, source in step.sources.items()
            if foreseeable and source.quantity == "voltage"
            if (limits := recipe.limits[terminal]).look_ahead and limits.power
        }
        self._curve: list[tuple[Mapping[str, float], Mapping[str, Reading]]] = []

    def add(self, point: Mapping[str, float], readings: Mapping[str, Reading]) -> None:
        if self._limits:
            self._curve = (
                [*self._curve[-1:], (point, readings)] if self._continues(point) else [(point, readings)]
            )

    def objection(self, point: Mapping[str, float]) -> StopDecision | None:
        """The decision to end the curve before this point, if the point would pass a power limit."""
        for terminal, limit in self._limits.items() if self._continues(point) else ():
            power = abs(point[terminal]) * self._current(terminal, point)
            if power > limit:
                message = (
                    f"The {terminal} would reach about {format_quantity(power, 'W', 3)} at the next point, "
                    f"above its limit of {format_quantity(limit, 'W')}, so the sweep stopped before it."
                )
                return StopDecision("stop-sweep", "limit", message)
        return None

    def _continues(self, point: Mapping[str, float]) -> bool:
        if not self._curve:
            return False
        *outer, swept = self._step.nesting
        first, last = self._curve[0][0], self._curve[-1][0]
        onward = (point[swept] - last[swept]) * (last[swept] - first[swept]) >= 0
        return onward and all(point[terminal] == last[terminal] for terminal in outer)

    def _current(self, terminal: str, point: Mapping[str, float]) -> float:
        """The line through the last two readings, but never below the last, nor above the compliance."""
        swept = self._step.nesting[-1]
        (x0, i0), (x1, i1) = ((p[swept], r[terminal].current) for p, r in (self._curve[0], self._curve[-1]))
        ahead = i1 + (i1 - i0) * (point[swept] - x1) / (x1 - x0) if x1 != x0 else i1
        return min(max(abs(i1), abs(ahead)), self._step.sources[terminal].compliance)
