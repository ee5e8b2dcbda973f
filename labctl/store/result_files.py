"""Results as tidy CSV."""

from collections.abc import Iterable, Iterator, Sequence

from ..formats.csv_out import format_csv
from ..recipe.plan import Bounds
from ..uncertainty.terms import largest_term
from .grading import grade
from .outcomes import SiteOutcome, values
from .run_names import RunNames
from .summary import Summary

Row = tuple[float | int | str | None, ...]
_SITE = ("label", "lot", "wafer", "col", "row", "subsite", "temperature [K]", "attempt", "bin")
_VALUE = (
    "method",
    "point",
    "parameter",
    "value",
    "stderr",
    "unit",
    "low",
    "high",
    "spec",
    "warnings",
    "reason",
    "uncertainty",
    "largest term",
    "bound",
)
RESULT_COLUMNS = (*_SITE, *_VALUE, "operator")


def results_csv(sites: Iterable[tuple[SiteOutcome, Sequence[Bounds]]], names: RunNames) -> str:
    """One row for each site and parameter. Each site comes with the spec that it is judged by."""
    return format_csv(RESULT_COLUMNS, result_rows(sites, names))


def result_rows(sites: Iterable[tuple[SiteOutcome, Sequence[Bounds]]], names: RunNames) -> Iterator[Row]:
    for outcome, spec in sites:
        for row in _rows(outcome, spec):
            yield (names.label, names.lot, names.wafer_id, *row, names.operator)


def _rows(outcome: SiteOutcome, spec: Sequence[Bounds]) -> Iterator[Row]:
    site = outcome.site
    place = (site.col, site.row, site.subsite) if site else (None, None, None)
    head = (*place, outcome.temperature, outcome.attempt, outcome.bin)
    unmet = {(bounds.method, bounds.parameter): bounds for bounds in spec}
    limits = dict(unmet)
    for result in outcome.results:
        codes = " ".join(dict.fromkeys(notice.code for notice in result.warnings))
        for point, name, p in values(result):
            unmet.pop((result.method, name), None)
            b = limits.get((result.method, name))
            judged = (b.low, b.high, grade(b, p, result)) if b else (None, None, None)
            yield (
                *head,
                result.method,
                point,
                name,
                p.value,
                p.stderr,
                p.unit,
                *judged,
                codes,
                outcome.reason,
                p.uncertainty,
                largest_term(p),
                p.bound,
            )
    for b in unmet.values():
        judged = (b.low, b.high, "not measured")
        yield (
            *head,
            b.method,
            "",
            b.parameter,
            None,
            None,
            b.unit,
            *judged,
            "",
            outcome.reason,
            None,
            None,
            None,
        )
    if not outcome.results and not unmet:
        yield (*head, *[None] * _VALUE.index("reason"), outcome.reason, None, None, None)


def summary_csv(summary: Summary) -> str:
    keys = (
        "subsite",
        "temperature",
        "method",
        "point",
        "parameter",
        "unit",
        "count",
        "median",
        "spread",
        "min",
        "max",
    )
    last = ("uncertainty_per_die", "uncertainty_shared")
    rows = []
    for distribution in summary.distributions:
        figures = distribution.to_json()
        outliers = " ".join(f"({site.col},{site.row})" for site in distribution.outliers)
        rows.append((*(figures[key] for key in keys), outliers, *(figures[key] for key in last)))
    return format_csv((*keys, "outliers", *last), rows)
