"""Judges one extracted value against its limits in a spec."""

from dataclasses import dataclass
from typing import Literal

from ..recipe.plan import Bounds
from ..results import Parameter, Result
from ..units import format_quantity

Grade = Literal["pass", "fail", "incomplete", "not measured"]
_DISQUALIFYING_WARNINGS = {
    "unphysical": "it is not physical",
    "unidentifiable": "the data do not determine it",
    "held-at-zero": "its fit would go below zero",
    "several-curves": "it rests on what looks like several curves",
    "compliance-plateau": "it rests on readings that look like a compliance plateau",
}


@dataclass(frozen=True)
class Judgement:
    grade: Grade
    reason: str = ""
    """Ends the sentence 'diode.Rs is 21 ohm, ...'. It is empty for a value that passes or is missing."""


def is_outside(bounds: Bounds, value: float, margin: float = 0.0) -> bool:
    """Whether the value lies beyond a limit, once both limits are moved outward by `margin`."""
    return _is_below(bounds, value, margin) or (bounds.high is not None and value > bounds.high + margin)


def _is_below(bounds: Bounds, value: float, margin: float) -> bool:
    return bounds.low is not None and value < bounds.low - margin


def judge_value(bounds: Bounds, parameter: Parameter, result: Result) -> Judgement:
    """A pass needs evidence: a credible value that is inside its limits by the spec's guard band."""
    value, error = parameter.value, parameter.error
    if value is None:
        return Judgement("not measured")
    guard = bounds.guard_band * (error or 0.0)
    warning = next(
        (w for w in result.warnings if w.code in _DISQUALIFYING_WARNINGS and w.concerns(bounds.parameter)),
        None,
    )
    # A value that the method itself doubts condemns the device only if it is clearly outside.
    if is_outside(bounds, value, guard if warning else 0.0):
        below = _is_below(bounds, value, 0.0)
        return Judgement("fail", f"{'below' if below else 'above'} {_limit(bounds, below)}")
    if warning:
        return Judgement("incomplete", f"but the method warns that {_DISQUALIFYING_WARNINGS[warning.code]}")
    if error is None and bounds.guard_band:
        return Judgement("incomplete", "but its uncertainty is not known")
    if is_outside(bounds, value, -guard):
        return Judgement(
            "incomplete",
            f"which is closer to the limit of {_limit(bounds, _is_below(bounds, value, -guard))} than "
            f"{bounds.guard_band:g} times its uncertainty of {format_quantity(error or 0.0, bounds.unit, 2)}",
        )
    return Judgement("pass")


def is_judged(name: str, parameter: Parameter, result: Result) -> bool:
    """Where a result has a figure for the whole device and at each point, a spec means the former."""
    return result.parameters.get(name, parameter) is parameter


def grade(bounds: Bounds, parameter: Parameter, result: Result) -> Grade | Literal[""]:
    return (
        judge_value(bounds, parameter, result).grade if is_judged(bounds.parameter, parameter, result) else ""
    )


def _limit(bounds: Bounds, lower: bool) -> str:
    return format_quantity((bounds.low if lower else bounds.high) or 0.0, bounds.unit, 5)
