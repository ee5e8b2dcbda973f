"""Each site's verdicts against the spec, and its bin."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..recipe.plan import Bounds, Recipe, Visit
from ..results import Notice, Parameter, Result, Site
from ..units import format_quantity
from .extraction_log import Extracted
from .journal_state import MEASURED, Attempt
from .run_reader import RunReader

PASS, FAIL, INCOMPLETE, UNFINISHED = "pass", "fail", "incomplete", "unfinished"
EXTRACTION_FAILED = "extraction-failed"
MEASURED_BINS = (PASS, FAIL, INCOMPLETE)
"""The device gave results. Any other bin names what stood in the way."""
_BIAS_LOST = ("limit", "compliance", "search-failed", "flagged")
Grade = Literal["pass", "fail", "not measured"]


@dataclass(frozen=True)
class SiteOutcome:
    """What came of one device."""

    site: Site | None
    temperature: float | None
    """The chuck's set point in kelvin, where the map steps it."""
    attempt: int
    bin: str
    reason: str
    spec: Mapping[str, Grade]
    """By 'method.parameter'. A parameter that depends on bias must pass at every bias."""
    results: tuple[Result, ...]
    notes: tuple[Notice, ...]
    """What happened while measuring: retries, compliance, a limit reached."""

    def to_json(self) -> dict[str, Any]:
        return {
            "site": self.site.to_json() if self.site else None,
            "temperature": self.temperature,
            "attempt": self.attempt,
            "bin": self.bin,
            "reason": self.reason,
            "spec": dict(self.spec),
            "notes": [{"code": note.code, "message": note.message} for note in self.notes],
        }


def values(result: Result) -> Iterator[tuple[str, str, Parameter]]:
    """Every parameter of a result: the point's label ('' for none), the name, the parameter."""
    for name, parameter in result.parameters.items():
        yield "", name, parameter
    for point in result.points:
        for name, parameter in point.parameters.items():
            yield point.label, name, parameter


def grade(bounds: Bounds, value: float | None) -> Grade:
    if value is None:
        return "not measured"
    inside = (bounds.low is None or value >= bounds.low) and (bounds.high is None or value <= bounds.high)
    return "pass" if inside else "fail"


def _grade_all(bounds: Bounds, results: Sequence[Result], lacks_biases: bool) -> Grade:
    own = [result for result in results if result.method == bounds.method]
    found = [(point, p) for result in own for point, name, p in values(result) if name == bounds.parameter]
    grades = {grade(bounds, p.value) for _, p in found}
    if lacks_biases and any(point for point, _ in found):
        grades.add("not measured")
    return "fail" if "fail" in grades else "pass" if grades == {"pass"} else "not measured"


def _breaches(spec: Sequence[Bounds], results: Sequence[Result]) -> Iterator[str]:
    """For each parameter that fails, its first value that does."""
    for bounds in spec:
        own = (found for result in results if result.method == bounds.method for found in values(result))
        for point, name, p in own:
            if name == bounds.parameter and p.value is not None and grade(bounds, p.value) == "fail":
                side, end = (
                    ("below", bounds.low)
                    if bounds.low is not None and p.value < bounds.low
                    else ("above", bounds.high)
                )
                value, limit = (format_quantity(x or 0.0, bounds.unit, 5) for x in (p.value, end))
                yield f"{bounds.method}.{name} is {value}{f' at {point}' if point else ''}, {side} {limit}"
                break


def _lacks_biases(recipe: Recipe, attempt: Attempt | None, method: str) -> bool:
    """Whether an RF bias that the method was meant to get was skipped, or flagged."""
    roles = (names for e in recipe.extractions if e.method == method for names in e.steps.values())
    rf_steps = {name for names in roles for name in names if (s := recipe.step(name)) and s.measure != "dc"}
    notes = (note for note in (attempt.notes if attempt else ()) if note.code in _BIAS_LOST)
    return any(re.split("[.:]", note.message)[0] in rf_steps for note in notes)


def judge(
    records: RunReader, visit: Visit, attempt: Attempt | None, extracted: Extracted | None
) -> SiteOutcome:
    recipe = records.plan.subsite(visit).recipe
    extracted = extracted if attempt and attempt.outcome == MEASURED else None
    results = extracted.results if extracted else ()
    spec = {
        f"{b.method}.{b.parameter}": _grade_all(b, results, _lacks_biases(recipe, attempt, b.method))
        for b in recipe.spec
    }
    if attempt is None or attempt.outcome is None:
        verdict = UNFINISHED, "Not every sweep was measured."
    elif attempt.outcome != MEASURED:
        verdict = attempt.outcome, attempt.reason
    elif extracted is None and recipe.extractions:
        verdict = UNFINISHED, "Measured, but not yet extracted."
    elif extracted and extracted.failures:
        verdict = EXTRACTION_FAILED, " ".join(extracted.failures)
    elif "fail" in spec.values():
        verdict = FAIL, f"Out of spec: {'; '.join(_breaches(recipe.spec, results))}."
    elif missing := [name for name, mark in spec.items() if mark != "pass"]:
        verdict = INCOMPLETE, f"Not measured: {', '.join(missing)}."
    else:
        verdict = PASS, ""
    number, notes = (attempt.number, tuple(attempt.notes)) if attempt else (0, ())
    return SiteOutcome(visit.site, visit.temperature, number, *verdict, spec, results, notes)


def exit_code(outcomes: Sequence[SiteOutcome]) -> int:
    """0 if all pass, 1 if none gave results, and otherwise 3."""
    bins = {outcome.bin for outcome in outcomes}
    return 0 if bins <= {PASS} else 3 if bins & set(MEASURED_BINS) else 1


def site_outcomes(records: RunReader, extracted: Mapping[str, Extracted]) -> list[SiteOutcome]:
    """The latest attempt at every device that the run means to measure. Dummies are not devices."""
    outcomes = []
    for visit in records.planned_visits():
        if records.plan.subsite(visit).structure == "device":
            attempt = records.journal_state.latest.get(visit)
            outcomes.append(
                judge(records, visit, attempt, extracted.get(attempt.folder) if attempt else None)
            )
    return outcomes
