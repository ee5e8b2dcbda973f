"""Quantities, places and times as the pages write them."""

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import PureWindowsPath
from typing import Any

from ..analysis.outcomes import SiteOutcome
from ..config.recipe import Bounds
from ..data.conditions import NAMES as CONDITION_NAMES
from ..data.conditions import Conditions
from ..data.results import Parameter, Result
from ..drawing.labels import NOTHING, amount, joined
from ..io.contents import listed as listed_names
from ..plan.model import Job, Plan
from ..store.names import RunNames
from ..uncertainty.terms import advice as advice
from ..uncertainty.terms import largest_term as largest_term
from ..units import format_duration

_DETAIL_UNITS = {
    "from_temperature": "K",
    "to_temperature": "K",
    "imin": "A",
    "imax": "A",
    "icc": "A",
    "vds": "V",
    "vbs": "V",
    "lumped_resistance": "ohm",
}


def error_of(parameter: Parameter) -> str:
    """A bound has none, since the true value may lie any distance to one side of it."""
    if parameter.bound or parameter.uncertainty_or_stderr is None:
        return ""
    return "± " + amount(parameter.uncertainty_or_stderr, parameter.unit, 2)


def relative_error(parameter: Parameter) -> str:
    return "" if parameter.bound else share(parameter.uncertainty_or_stderr, parameter.value)


def budget_terms(parameters: Iterable[Parameter]) -> list[str]:
    """Every term in the parameters' budgets, with the fit's first."""
    return list(dict.fromkeys(term for parameter in parameters for term in parameter.budget))


def share(part: float | None, whole: float | None) -> str:
    return percent(part / abs(whole)) if part and whole else ""


def percent(fraction: float | None, digits: int = 2) -> str:
    if fraction is None or not math.isfinite(fraction):
        return NOTHING
    return f"{float(f'{100 * fraction:.{digits}g}'):g} %"


def limits(bounds: Bounds | None) -> str:
    if bounds is None:
        return ""
    low, high = (amount(end, bounds.unit, 6) for end in (bounds.low, bounds.high))
    return f"≤ {high}" if bounds.low is None else f"≥ {low}" if bounds.high is None else f"{low} to {high}"


def fit(error: float | None) -> str:
    return "" if error is None else f"fit error {percent(error)}"


def choices(result: Result) -> str:
    """One line on how a result was found: its estimator, its fit error and its details."""
    details = (
        f"{name.replace('_', ' ')} {amount(value, _DETAIL_UNITS.get(name, ''))}"
        for name, value in result.details.items()
        if value is not None and name not in CONDITION_NAMES
    )
    return joined(result.estimator and f"{result.estimator} estimator", fit(result.fit_error), *details)


def conditions(known: Conditions) -> str:
    """What a result is of, as in '85 °C, W = 200 µm'."""
    return str(known).replace(" C", " °C").replace(" um", " µm")


def files(result: Result) -> str:
    return listed_names(["/".join(PureWindowsPath(source).parts[-2:]) for source in result.sources], 4)


def run_title(info: Mapping[str, Any], plan: Plan) -> str:
    return joined(
        info.get("label"), plan.test_plan or ", ".join(dict.fromkeys(s.recipe.name for s in plan.subsites))
    )


def about(info: Mapping[str, Any], plan: Plan) -> str:
    names = RunNames.stored(info)
    ids = (f"{what} {name}" for what, name in (("lot", names.lot), ("wafer", names.wafer_id)) if name)
    errors = plan.bench.simulation and f"simulated errors: {plan.bench.simulation.errors}"
    bench = PureWindowsPath(plan.bench_name).name  # this reads both kinds of separator
    return joined(
        "" if plan.test_plan else plan.subsites[0].recipe.description,
        *ids,
        "" if plan.mode == "files" else bench,
        errors or None,
        clock(info["started"]),
    )


def listed(settings: Mapping[str, object]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in settings.items())


def celsius(kelvin: float | None) -> str:
    return f"{round(kelvin - 273.15, 2):g} °C" if kelvin else ""


def place(of: Job | SiteOutcome) -> str:
    """Names a job, as in 'Die 2,-1 · M1 · 85 °C'. One recipe on one device gets ''."""
    job = of if isinstance(of, Job) else of.job
    if job.subsite.device:
        return joined(job.subsite.device, celsius(of.temperature))
    if of.site is None and not of.label:
        return ""
    return joined(f"Die {of.site.col},{of.site.row}" if of.site and job.is_on_wafer else "", turn(of))


def turn(of: Job | SiteOutcome) -> str:
    """What a job has in common with the same job on the other dies."""
    stress = f"{format_duration(of.stress_time)} of stress" if of.stress_time else ""
    return joined(of.site.subsite if of.site else "", celsius(of.temperature), of.label, stress)


def moment(text: object) -> datetime | None:
    """A time from a run folder, or None if it is missing or damaged."""
    try:
        return datetime.fromisoformat(str(text)).astimezone(UTC)
    except (ValueError, OverflowError):
        return None


def clock(text: object) -> str:
    """In this computer's time zone, as the list of runs has it."""
    time = moment(text)
    try:
        return f"{time.astimezone():%Y-%m-%d %H:%M:%S %Z}" if time else NOTHING
    except (ValueError, OverflowError, OSError):
        return NOTHING
