"""Decides from the readings whether to stop the sweep, the step, the device or the run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..config.recipe import FINAL_CONTACT_CHECK, UNITS, Recipe, Source, Step, SweepPlan
from ..data.measurements import Sweep
from ..instruments.smu import OTHER
from ..units import format_quantity

# An instrument in compliance reads a little beyond it, and every reading has noise.
_SLACK = 0.02
_NOISE = {"voltage": 5e-3, "current": 1e-9}
BAD_CONTACT = "bad-contact"
CONTACT_FAULTS = ("open", BAD_CONTACT)
"""Bins that another touchdown may cure."""


class Reading(NamedTuple):
    voltage: float
    current: float
    status: str


@dataclass(frozen=True)
class StopDecision:
    action: Literal["skip-point", "stop-sweep", "end-step", "skip-device", "abort"]
    code: str
    """The code of the note that records this, or the device's bin if the device is given up."""
    message: str
    terminal: str = ""
    """The terminal that failed a contact check."""


def judge_point(recipe: Recipe, step: Step, readings: Mapping[str, Reading]) -> StopDecision | None:
    for terminal, source in step.sources.items():
        if source.expect and (decision := _unexpected(terminal, source, readings[terminal])):
            return _after_the_last_step(decision) if step.name == FINAL_CONTACT_CHECK else decision
    for terminal, source in step.sources.items():
        reading = readings[terminal]
        if reading.status == "C" and step.on_compliance != "flag":
            forced = format_quantity(getattr(reading, source.quantity), UNITS[source.quantity])
            return StopDecision(
                step.on_compliance, "compliance", f"The {terminal} reached compliance at {forced}."
            )
    for terminal, source in step.sources.items():
        if excess := _excess(recipe, terminal, source, readings[terminal]):
            return StopDecision(
                "stop-sweep", "limit", f"The {terminal} measured {excess}, so the sweep stopped."
            )
    return None


def readings_at(sweep: Sweep, n: int) -> dict[str, Reading]:
    return {t: Reading(sweep.voltage[t][n], sweep.current[t][n], sweep.status[t][n]) for t in sweep.status}


def judge_sweep(recipe: Recipe, step: Step, sweep: Sweep) -> StopDecision | None:
    """The stop decision for the first point of the sweep that calls for one, or None."""

    def at(n: int) -> StopDecision | None:
        return judge_point(recipe, step, readings_at(sweep, n))

    # Where every reading is normal, any point that breaks a limit means that an extreme one does.
    if all(set(letters) == {"N"} for letters in sweep.status.values()):
        columns = [
            c for t in step.sources for v, i in [(sweep.voltage[t], sweep.current[t])] for c in (v, i, v * i)
        ]
        if not any(map(at, {int(n) for column in columns for n in (column.argmin(), column.argmax())})):
            return None
    return next(filter(None, map(at, range(len(sweep)))), None)


def _excess(recipe: Recipe, terminal: str, source: Source, reading: Reading) -> str | None:
    limits, read = recipe.limits[terminal], OTHER[source.quantity]
    value = getattr(reading, read)
    if source.stop_above and abs(value) > source.stop_above:
        return (
            f"{format_quantity(value, UNITS[read])}, above {format_quantity(source.stop_above, UNITS[read])}"
        )
    # A source in compliance no longer holds its level, so that is checked too.
    for quantity in UNITS if reading.status == "C" else (read,):
        level, (low, high) = getattr(reading, quantity), getattr(limits, quantity)
        slack = _SLACK * max(-low, high) + _NOISE[quantity]
        if level < low - slack or level > high + slack:
            return f"{format_quantity(level, UNITS[quantity])}, outside its limits"
    power = abs(reading.voltage * reading.current)
    if limits.power and power > limits.power:
        return f"{format_quantity(power, 'W')}, above its limit of {format_quantity(limits.power, 'W')}"
    unknown = (source.stop_above and math.isnan(value)) or (limits.power and math.isnan(power))
    return (
        "a value beyond its range, which may be beyond its limit"
        if unknown and reading.status != "U"
        else None
    )


def _after_the_last_step(decision: StopDecision) -> StopDecision:
    """The same check passed before the first step, so the device is not open."""
    if decision.code == "short":
        return replace(decision, message=f"The device broke down while it was measured. {decision.message}")
    return replace(
        decision, code=BAD_CONTACT, message=f"Contact was lost during the measurement. {decision.message}"
    )


def _unexpected(terminal: str, source: Source, reading: Reading) -> StopDecision | None:
    assert source.expect
    quantity = source.quantity if source.expects_compliance else OTHER[source.quantity]
    value, (low, high) = getattr(reading, quantity), source.expect
    # A voltage source that stays out of compliance is what a current source in compliance would be.
    limited = (reading.status == "C") != source.expects_compliance
    if low <= value <= high and not limited:
        return None
    too_large = limited or math.isnan(value) or abs(value) > max(abs(low), abs(high))
    if quantity == "current":
        code = "short" if too_large else "open"
    else:
        code = "open" if limited else BAD_CONTACT if too_large else "short"
    read, lowest, highest = (format_quantity(v, UNITS[quantity]) for v in (value, low, high))
    looks = {"open": "open", "short": "shorted", BAD_CONTACT: "badly contacted"}[code]
    return StopDecision(
        "skip-device",
        code,
        f"The {terminal} looks {looks}: it read {read} where {lowest} to {highest} was expected.",
        terminal,
    )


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

    def add_swept(self, sweep_plan: SweepPlan, start: int, swept: Sweep) -> None:
        """The same for the points from `start` on, which an SMU has swept by itself."""
        for n in range(len(swept))[-2:]:
            self.add(sweep_plan.point(start + n), readings_at(swept, n))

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
