"""The page that compares runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from ..analysis.comparison.compared_run import ComparedRun, Key
from ..analysis.comparison.differences import Difference
from ..analysis.comparison.lot import ControlChart, GoodShare, lower_than_first
from ..analysis.comparison.settings import Setting
from ..analysis.statistics import robust_spread
from ..drawing.labels import amount, change_figures, joined, measured, typeset, value_of
from ..drawing.shapes import Drawing
from ..units import counted
from . import status_banner
from .comparison_charts import control_chart, distribution, key_title, overlays, parameter_maps, trend
from .document import document
from .status_banner import ReportWarning, StatusBanner
from .wafer import die_map
from .wording import celsius, error_of, percent

MOST_COLUMNS = 4
"""With more runs than this, tables give the runs rows and not columns."""
MOST_MAPPED_RUNS, MOST_CHARTED = 6, 40
_MOST_NAMED = 8
_SERIOUS_LOSS = 0.1


@dataclass(frozen=True)
class Cell:
    """One parameter of one run."""

    run: ComparedRun
    value: str
    detail: str
    difference: Difference | None

    @property
    def change(self) -> str:
        """The difference with its uncertainty, as in '+310 ± 70 mΩ'."""
        assert self.difference
        found = self.difference
        change, error, unit = change_figures(found.difference, found.uncertainty, found.unit)
        return " ".join(filter(None, (change, error and f"± {error}", typeset(unit))))

    @property
    def relative_change(self) -> str:
        """Empty for a change that is lost in its uncertainty."""
        assert self.difference
        change, whole = self.difference.difference, abs(self.difference.reference)
        if not whole or abs(change) <= (self.difference.uncertainty or 0.0):
            return ""
        return f"+{percent(change / whole)}" if change > 0 else percent(change / whole)

    @property
    def sigmas(self) -> str:
        number = self.difference.sigmas if self.difference else None
        return "" if number is None else f"{number:.{0 if number >= 10 else 1}f} \N{GREEK SMALL LETTER SIGMA}"


@dataclass(frozen=True)
class Row:
    key: Key
    cells: list[Cell]
    control: ControlChart | None

    @property
    def where(self) -> str:
        return joined(self.key.method, self.key.point, self.key.subsite, celsius(self.key.temperature))

    @property
    def differing(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.difference and cell.difference.verdict == "differs"]

    @property
    def run_values(self) -> list[float]:
        samples = (cell.run.samples.get(self.key) for cell in self.cells)
        return [median(sample.values.values()) for sample in samples if sample]


@dataclass(frozen=True)
class Charted:
    row: Row
    title: str
    differs: bool
    maps: list[Drawing]
    charts: list[Drawing]


def comparison_report(
    runs: Sequence[ComparedRun],
    differences: Sequence[Mapping[Key, Difference]],
    settings: Sequence[Setting],
    shares: Sequence[GoodShare],
    control: Mapping[Key, ControlChart],
) -> str:
    """`differences` has an entry for each run after the first."""
    rows = []
    for key in dict.fromkeys(key for run in runs for key in run.samples):
        cells = [_cell(run, key, own.get(key)) for run, own in zip(runs, [{}, *differences], strict=True)]
        rows.append(Row(key, cells, control.get(key)))
    wafers = [run for run in runs if run.stored.summary]
    curves = list(overlays(runs))
    chartable = [row for row in rows if wafers or len(runs) > 2]
    every = [found for own in differences for found in own.values()]
    headline = _with_lot(_headline(rows), runs, rows, shares)
    marks = [
        mark for run in runs for mark in status_banner.marks(run.stored.reader.info, bool(run.stored.damage))
    ]
    controlled = [row for row in rows if row.control and row.control.control_limits]
    return document(
        "comparison.html",
        None,
        title=f"Comparison of {len(runs)} runs",
        marks=list(dict.fromkeys(marks)),
        verdict=status_banner.as_damaged(headline) if any(run.stored.damage for run in runs) else headline,
        warnings=[*_warnings(runs, every), *(_damage(text) for own in curves for text in own.unreadable)],
        runs=[(run, run.stored.entry) for run in runs],
        rows=rows,
        in_columns=len(runs) <= MOST_COLUMNS,
        sharing=_sharing(every),
        paired=sorted({found.run for found in every if found.paired}),
        settings=settings,
        overlays=[own for own in curves if own.charts],
        wafers=len(wafers),
        bin_maps=[die_map(run.name, run.stored) for run in wafers[:MOST_MAPPED_RUNS]],
        capability=[row for row in rows if row.control and row.control.cpk is not None],
        control_charts=[control_chart(row.control) for row in _most_telling(controlled) if row.control],
        most_mapped=MOST_MAPPED_RUNS,
        charted=[_charted(runs, wafers, row) for row in _most_telling(chartable)],
        chartable=len(chartable),
        middle_of=median,
        spread_of=robust_spread,
    )


def _cell(run: ComparedRun, key: Key, difference: Difference | None) -> Cell:
    sample = run.samples.get(key)
    if sample is None:
        return Cell(run, "–", "", None)
    values = sample.values.values()
    if len(values) == 1:
        (parameter,) = sample.by_die.values()
        return Cell(run, value_of(parameter), error_of(parameter), difference)
    detail = f"spread {amount(robust_spread(values), key.unit, 2)}, {len(values)} dies"
    return Cell(run, measured(median(values), key.unit), detail, difference)


def _most_telling(rows: Sequence[Row]) -> list[Row]:
    """If there are too many to chart, those with a spec come first, and those that depend on bias last."""

    def rank(row: Row) -> tuple[bool, bool, bool]:
        return not (row.control and row.control.limits), bool(row.key.point), not row.differing

    kept = {row.key for row in sorted(rows, key=rank)[:MOST_CHARTED]}
    return [row for row in rows if row.key in kept]


def _charted(runs: Sequence[ComparedRun], wafers: Sequence[ComparedRun], row: Row) -> Charted:
    has_dies = any(len(run.samples[row.key].by_die) > 1 for run in runs if row.key in run.samples)
    charts = [distribution(runs, row.key)] if has_dies else []
    charts.append(trend(runs, row.key))
    maps = parameter_maps(wafers[:MOST_MAPPED_RUNS], row.key)
    return Charted(row, key_title(row.key), bool(row.differing), maps, charts)


def _headline(rows: Sequence[Row]) -> StatusBanner:
    verdicts = [{cell.difference.verdict for cell in row.cells if cell.difference} for row in rows]
    compared = sum(map(bool, verdicts))
    if not compared:
        return StatusBanner("plain", "No parameter to compare", "No later run shares one with run 1.")
    differing = [row for row in rows if row.differing]
    unclear = sum("differs" not in own and bool(own - {"agrees"}) for own in verdicts)
    if not differing:
        word = f"No clear difference in {counted(compared, 'parameter')}"
        if unclear:
            return StatusBanner("plain", word, f"For {unclear}, the data do not tell.")
        return StatusBanner("good", word)
    verb = "differs" if len(differing) == 1 else "differ"
    detail = f"More than three standard uncertainties from run 1: {_named(differing)}."
    if unclear:
        detail += f" For {unclear} more, the data do not tell."
    return StatusBanner("doubt", f"{len(differing)} of {counted(compared, 'parameter')} {verb}", detail)


def _named(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(row.key.parameter for row in rows))
    return ", ".join(names[:_MOST_NAMED]) + (" and others" if names[_MOST_NAMED:] else "")


def _with_lot(
    banner: StatusBanner, runs: Sequence[ComparedRun], rows: Sequence[Row], shares: Sequence[GoodShare]
) -> StatusBanner:
    """Medians of the live dies can agree while most dies have died, so a loss of dies comes first."""
    if unsteady := [row for row in rows if row.control and row.control.out_of_control]:
        detail = f"{banner.detail} Beyond the control limits: {_named(unsteady)}.".strip()
        banner = StatusBanner("doubt", banner.word, detail)
    lower = lower_than_first(shares)
    if not lower:
        return banner
    first, worst = shares[0], lower[0]
    what = "Yield" if first.has_spec and worst.has_spec else "The share of good devices"
    counts = (f"{share.good} of {share.tested} in run {runs[share.run - 1].name}" for share in (first, worst))
    return StatusBanner(
        "bad" if first.fraction - worst.fraction > _SERIOUS_LOSS else "doubt",
        f"{what} fell from {percent(first.fraction, 3)} to {percent(worst.fraction, 3)}",
        f"Good: {', and '.join(counts)}. {banner.word}. {banner.detail}".strip(),
    )


def _damage(message: str) -> ReportWarning:
    return ReportWarning("storage", "damaged", message, serious=True)


def _warnings(runs: Sequence[ComparedRun], differences: Sequence[Difference]) -> Iterator[ReportWarning]:
    for run in runs:
        source, info = f"run {run.number}", run.stored.reader.info
        yield from status_banner.damage_warnings(run.stored.damage, source)
        if info["status"] != "complete":
            yield ReportWarning(source, "unfinished", "The run is not complete. What it has is compared.")
        own = [found for found in status_banner.run_warnings(run.stored, ()) if not found.is_note]
        if codes := ", ".join(dict.fromkeys(found.code for found in own)):
            message = f"Its own report has warnings: {codes}."
            yield ReportWarning(source, "warnings", message, serious=any(found.serious for found in own))
    if numbers := _runs_of([found for found in differences if found.fit_only]):
        message = (
            "A run was stored without an uncertainty budget, so contact and instrument errors may pass for "
            "real differences. `labctl reextract` adds the budget."
        )
        yield ReportWarning(f"runs 1, {numbers}", "no-budget", message)
    if other := [found for found in differences if found.other_bias]:
        points = ", ".join(dict.fromkeys(found.point for found in other))
        message = f"These points were measured at other voltages than in run 1: {points}."
        yield ReportWarning(f"run {_runs_of(other)}", "other-bias", message)


def _runs_of(differences: Sequence[Difference]) -> str:
    return ", ".join(map(str, sorted({found.run for found in differences})))


def _sharing(differences: Sequence[Difference]) -> dict[tuple[str, ...], list[int]]:
    """The runs, by the terms of the budget that they share with the first."""
    by_run: dict[int, set[str]] = {}
    for found in differences:
        by_run.setdefault(found.run, set()).update(found.shared)
    sharing: dict[tuple[str, ...], list[int]] = {}
    for number, terms in by_run.items():
        sharing.setdefault(tuple(sorted(terms)), []).append(number)
    return sharing
