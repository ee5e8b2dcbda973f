"""Results as tidy CSV."""

from collections.abc import Iterable, Sequence

from ..analysis.run import RunResults
from ..analysis.statistics import Summary
from ..analysis.table import COLUMNS, RUN_COLUMNS, Record, bias_columns
from ..data.conditions import UNITS
from ..io.csv_out import format_csv

_TITLES = {"largest_term": "largest term"} | {name: f"{name} [{unit}]" for name, unit in UNITS.items()}
_BIAS_UNITS = {"v_": "V", "i_": "A"}
_ROWS_AT_ONCE = 2000
_SUMMARY_COLUMNS = (
    *("subsite", "temperature", "method", "point", "parameter", "unit", "count", "median", "spread"),
    *("min", "max", "outliers", "uncertainty_per_die", "uncertainty_shared", "name", "stress_time", "label"),
)


def results_table(run_results: RunResults) -> str:
    """One row for each site, bias and parameter."""
    return _csv(COLUMNS, run_results.records())


def table_of_runs(runs: Iterable[RunResults]) -> str:
    """The rows of each run's results.csv, after columns that say which run they are from."""
    records = (record for run in runs for record in run.records())
    return _csv(list(dict.fromkeys((*RUN_COLUMNS, *COLUMNS))), records)


def _csv(columns: Sequence[str], records: Iterable[Record]) -> str:
    """Each part of the bias gets a column at the end, as it is first met."""
    biases: dict[str, None] = {}
    rows = []
    for record in records:
        biases |= dict.fromkeys(bias_columns(record))
        rows.append(tuple(map(record.get, (*columns, *biases))))
    titles = [_TITLES.get(name, name) for name in columns]
    for name in biases:
        unit = _BIAS_UNITS.get(name[:2])
        titles.append(f"{name} [{unit}]" if unit else name)
    # Some rows at a time, since a lot's cells would otherwise be held three times over.
    header = format_csv(titles, ())
    parts = [header]
    while rows:
        padded = (row + (None,) * (len(titles) - len(row)) for row in rows[:_ROWS_AT_ONCE])
        parts.append(format_csv(titles, padded).removeprefix(header))
        del rows[:_ROWS_AT_ONCE]
    return "".join(parts)


def summary_csv(summary: Summary) -> str:
    rows = []
    for distribution in summary.distributions:
        outliers = " ".join(f"({site.col},{site.row})" for site in distribution.outliers)
        figures = distribution.to_json() | {"outliers": outliers}
        rows.append([figures[name] for name in _SUMMARY_COLUMNS])
    return format_csv(_SUMMARY_COLUMNS, rows)
