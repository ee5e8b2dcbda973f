"""A calibration's report: its verdict, each check against its limit, and the error terms."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..calibration.folder import Calibration, describe_band, describe_ports, limit_scale
from ..calibration.terms import ErrorTerms
from ..data.figures import Axis, Figure, Series
from ..data.measurements import Complexes, Floats
from ..drawing.labels import joined
from .charts import chart
from .document import document
from .status_banner import ReportWarning, StatusBanner
from .wording import clock

_FREQUENCY = Axis("frequency", "Hz")
_TERMS = {
    "ED": "Directivity",
    "ES": "Source match",
    "ER": "Reflection tracking",
    "EL": "Load match",
    "ET": "Transmission tracking",
}
_CHECKS = {
    "stub": "Open stub against the nearest real stub",
    "known-structure": "Verification structure against its data",
    "fresh-thru": "Fresh touchdowns on the thrus",
    "fresh-line": "Fresh touchdowns on the lines",
    "fresh-reflect": "Fresh touchdowns on open, short and load",
    "thru-ratio": "Thru against the reflects (ratio k)",
    "line-symmetry": "Symmetry of the lines",
    "load-symmetry": "Agreement of the loads",
    "line": "Reciprocity of the lines",
    "": "Each check's deviation",  # an earlier release did not store the kinds
}
_GRADES = {"ok": "pass", "warning": "not measured", "failed": "fail"}


def calibration_report(calibration: Calibration) -> str:
    record = calibration.record
    terms = calibration.terms if record.terms_sha256 else None
    facts = [record.method, describe_ports(record.ports), f"kit {record.kit}"]
    if terms:
        facts.append(describe_band(terms.frequency[0], terms.frequency[-1], len(terms.frequency)))
    facts += [f"{record.stimulus.power:g} dBm"] if record.stimulus else ["from files"]
    warnings = [ReportWarning("", notice.code, notice.message) for notice in record.notes]
    warnings += [ReportWarning(c.name, "check", c.message) for c in record.checks if c.status == "warning"]
    return document(
        "calibration.html",
        "sites.js",
        title=f"Calibration {calibration.path.resolve().name}",
        marks=["simulated"] if record.simulated_seed is not None else [],
        facts=joined(*facts, record.instrument, clock(record.time)),
        verdict=_banner(calibration),
        warnings=warnings,
        record=record,
        grades=_GRADES,
        checks=[chart(figure) for figure in _check_figures(calibration, terms)] if terms else [],
        terms=[chart(figure) for figure in _term_figures(terms)] if terms else [],
    )


def _banner(calibration: Calibration) -> StatusBanner:
    return {
        "verified": StatusBanner("good", "Verified", "A structure outside the calibration comes out right."),
        "unverified": StatusBanner("doubt", "Solved, but not verified", "No check failed."),
        "failed": StatusBanner("bad", "Failed", "\n".join(calibration.problems)),
        "unfinished": StatusBanner("bad", "Unfinished", calibration.record.message),
    }[calibration.status]


def _decibels(curves: Mapping[str, Floats | Complexes], frequency: Floats) -> tuple[Series, ...]:
    x, series = tuple(frequency.tolist()), []
    for colour, (label, values) in enumerate(curves.items()):
        level = 20 * np.log10(np.maximum(np.abs(values), 1e-6))
        sparse = bool(np.isnan(level).any())
        series.append(Series(label, x, tuple(level.tolist()), "points" if sparse else "line", colour))
    return tuple(series)


def _term_figures(terms: ErrorTerms) -> Iterator[Figure]:
    for prefix, title in _TERMS.items():
        if curves := {name: values for name, values in terms.named() if name.startswith(prefix)}:
            yield Figure(title, _decibels(curves, terms.frequency), _FREQUENCY, Axis("magnitude", "dB"))


def _check_figures(calibration: Calibration, terms: ErrorTerms) -> Iterator[Figure]:
    deviations, frequency = calibration.deviations(), terms.frequency
    drawn = [c for c in calibration.record.checks if len(deviations.get(c.name, ())) == len(frequency)]
    for kind, title in _CHECKS.items():
        if checks := [check for check in drawn if check.kind == kind]:
            curves = {check.subject or check.name: deviations[check.name] for check in checks}
            level = 20 * np.log10(checks[0].limit * limit_scale(frequency))
            limit = Series("limit", tuple(frequency.tolist()), tuple(level.tolist()), "dashed", 6)
            yield Figure(title, (*_decibels(curves, frequency), limit), _FREQUENCY, Axis("deviation", "dB"))
