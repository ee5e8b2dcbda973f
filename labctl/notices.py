"""The warnings that several methods share. Each helper returns a list, empty when all is well."""

import math
from collections.abc import Iterable, Mapping

from .results import Notice, Parameter
from .units import format_quantity

MODEL_FAILED = "model-failed"
"""The code of the warning on a model that was fitted, but failed its own checks and must not be used."""


TYPICAL_BENCH = "A file does not say how good its bench was, so the uncertainties assume a typical one"
"""How the assumption begins that every extraction from files makes."""


def is_note(code: str, message: str) -> bool:
    """Whether a notice only tells what was chosen, and so is no reason to distrust the result."""
    return code == "picked" or message.startswith(TYPICAL_BENCH)


def assumption(message: str) -> list[Notice]:
    return [Notice("assumption", message)]


def points_dropped(dropped: int, total: int, reason: str) -> list[Notice]:
    """`reason` ends the sentence '3 of 65 points were left out: ...'."""
    if not dropped:
        return []
    verb = "was" if dropped == 1 else "were"
    return [Notice("points-dropped", f"{dropped} of {total} points {verb} left out: {reason}.")]


def few_points(count: int, wanted: int, what: str = "points") -> list[Notice]:
    if count >= wanted:
        return []
    message = f"Usable {what}: only {count}. The standard errors are rough with fewer than {wanted}."
    return [Notice("few-points", message)]


def poor_fit(fit_error: float | None, limit: float, hint: str = "") -> list[Notice]:
    if fit_error is None or not fit_error > limit:
        return []
    message = f"The model misses the data: fit_error is {fit_error:.2g}, above {limit:g}. {hint}"
    return [Notice("poor-fit", message.rstrip())]


def unphysical(message: str) -> list[Notice]:
    return [Notice("unphysical", message)]


def negative_values(parameters: Mapping[str, Parameter], hint: str = "") -> list[Notice]:
    """An `unphysical` warning that names each of `parameters` below zero."""
    found = [
        f"{name} = {format_quantity(p.value, p.unit)}"
        for name, p in parameters.items()
        if p.value is not None and p.value < 0
    ]
    return (
        unphysical(f"Negative, which is not physical: {', '.join(found)}. {hint}".rstrip()) if found else []
    )


def unidentifiable(names: Iterable[str], reason: str) -> list[Notice]:
    """`reason` ends the sentence 'The data do not determine Is: ...'."""
    listed = ", ".join(names)
    return [Notice("unidentifiable", f"The data do not determine {listed}: {reason}.")] if listed else []


def uncertain(parameters: Mapping[str, Parameter], reason: str, limit: float = 0.5) -> list[Notice]:
    """An `unidentifiable` warning for each value that is missing, or whose error exceeds `limit` of it."""
    return unidentifiable(
        (
            name
            for name, p in parameters.items()
            if p.value is None or p.stderr is None or not p.stderr <= limit * abs(p.value)
        ),
        reason,
    )


def estimate(value: float, stderr: float, unit: str) -> Parameter:
    """A Parameter of plain floats, or of None if either is not finite: `uncertain` then names it."""
    if math.isfinite(value) and math.isfinite(stderr):
        return Parameter(float(value), float(stderr), unit)
    return Parameter(None, None, unit)
