"""Results and comparisons as plain ASCII tables, legible on any console and in a log."""

import string
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

from ..analysis.comparison.compared_run import Key
from ..analysis.comparison.differences import Difference
from ..analysis.comparison.lot import ControlChart, GoodShare, lower_than_first
from ..analysis.comparison.settings import Setting
from ..analysis.outcomes import PASS, UNFINISHED, SiteOutcome
from ..analysis.statistics import Summary
from ..analysis.yields import Yield
from ..data.conditions import Conditions
from ..data.results import Cell, Parameter, Point, Result, Table
from ..drawing.labels import change_figures, decimals_for, prefixed_unit
from ..io.contents import listed
from ..store.journal import FAILING_PIN, MEASURED
from ..uncertainty.terms import advice, largest_term
from ..units import counted, format_celsius, format_duration, format_quantity
from .status_banner import merged_warnings

_WIDTH = 100
_LARGEST_MAP = 45
_BIN_SIGNS = {PASS: ".", MEASURED: "-", UNFINISHED: "?"}
_MOST_POINTS_IN_FULL = 3
_MOST_ROWS, _MOST_COMPARED = 12, 20
_MOST_SIDE_BY_SIDE = 6
_LONGEST_LABEL = 24
_BOUND_SIGNS = {None: "", "lower": ">= ", "upper": "<= "}
_TELLING_BIAS = ("v_gate", "v_drain", "i_drain", "v_high")


def columns(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Lays rows out as a table. The first column is aligned to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        lines.append((indent + "  ".join(cells)).rstrip())
    return lines


def _amount(value: Cell, unit: str, digits: int = 4) -> str:
    if value is None:
        return "-"
    return value if isinstance(value, str) else format_quantity(value, unit, digits)


def _parameter_row(name: str, p: Parameter, true: float | None) -> list[str]:
    """The value, its error and the true value in one unit, with as many digits as the error allows."""
    if p.value is None:
        return [name, "not found", "", "", _amount(true, p.unit), "-", ""]
    scale, unit = prefixed_unit(abs(p.value) or p.uncertainty_or_stderr or 0.0, p.unit)
    error = (p.uncertainty_or_stderr or 0.0) / scale
    decimals = decimals_for(error)
    value, known = (f"{x / scale:.{decimals}f}" if x is not None else "-" for x in (p.value, true))
    spread = "-" if p.bound or p.uncertainty_or_stderr is None else f"{error:.{decimals}f}"
    off_by = f"{p.value / true - 1:+.2%}" if true else "-"
    return [name, _BOUND_SIGNS[p.bound] + value, spread, unit, known, off_by, largest_term(p) or ""]


def _parameter_lines(
    parameters: Mapping[str, Parameter], truth: Mapping[str, float], indent: str
) -> list[str]:
    budgeted = any(p.budget for p in parameters.values())
    error, term = ("uncertainty", "largest term") if budgeted else ("std. error", "")
    rows = [["", "value", error, "unit", "true", "off by", term]]
    rows += [_parameter_row(name, p, truth.get(name)) for name, p in parameters.items()]
    return columns([row if truth else [*row[:4], row[-1]] for row in rows], indent) if parameters else []


def _bias(point: Point) -> str:
    shown = {name: level for name, level in point.bias.items() if name in _TELLING_BIAS} or point.bias
    return ", ".join(f"{name} {_amount(v, 'V' if name[0] in 'vV' else 'A')}" for name, v in shown.items())


def _fit(fit_error: float | None) -> str:
    return "" if fit_error is None else f"  fit error {fit_error:.2g}"


def _point_lines(points: Sequence[Point], truth: Mapping[str, float]) -> Iterator[str]:
    if len(points) <= _MOST_POINTS_IN_FULL:
        for point in points:
            yield f"  at {point.label}" + (f" ({_bias(point)})" if point.bias else "") + _fit(point.fit_error)
            yield from _parameter_lines(point.parameters, truth, "    ")
        return
    names = list(dict.fromkeys(name for point in points for name in point.parameters))
    levels = [name for name in _TELLING_BIAS if name[0] == "v" and any(name in p.bias for p in points)]
    rows = [["", *levels, *names, "fit error"]]
    # A label from a multi-bias file spells out the bias, which has its own columns.
    numbered = len(levels) > 1 and any(len(point.label) > _LONGEST_LABEL for point in points)
    for number, point in enumerate(points, 1):
        found = (point.parameters.get(name) or Parameter(None, None, "") for name in names)
        rows.append(
            [
                str(number) if numbered else point.label,
                *(_amount(point.bias.get(name), "V", 3) for name in levels),
            ]
        )
        rows[-1] += [
            *(_BOUND_SIGNS[p.bound] + _amount(p.value, p.unit, 3) for p in found),
            _amount(point.fit_error, "", 2),
        ]
    yield from columns(rows)
    yield "  Each point's uncertainties are in the JSON and the report."


def _table_lines(table: Table) -> Iterator[str]:
    if len(table.rows) > _MOST_ROWS:
        yield f"  {table.title}: {len(table.rows)} rows, in the JSON and the report."
        return
    yield f"  {table.title}"
    rows = [[_amount(cell, unit) for cell, unit in zip(row, table.units, strict=True)] for row in table.rows]
    yield from columns([table.columns, *rows], "    ")


def series_lines(results: Sequence[Result], by_stress: bool) -> Iterator[str]:
    """One device's results side by side, with a column for each temperature or stress time."""
    names = dict.fromkeys(name for result in results for name in result.parameters)
    for start in range(0, len(results), _MOST_SIDE_BY_SIDE):
        rows = [[""], *([name] for name in names)]
        for result in results[start : start + _MOST_SIDE_BY_SIDE]:
            kelvin, seconds = result.conditions.temperature or 0.0, result.conditions.stress_time or 0.0
            rows[0].append(format_duration(seconds) if by_stress else format_celsius(kelvin))
            for row in rows[1:]:
                found = result.parameters.get(row[0]) or Parameter(None, None, "")
                row.append(_BOUND_SIGNS[found.bound] + _amount(found.value, found.unit))
        yield from columns(rows)
    yield "  Their uncertainties and warnings are in the JSON and the report."


def result_lines(result: Result, truth: Mapping[str, float] | None = None) -> Iterator[str]:
    heading = result.name + (f" ({result.estimator})" if result.estimator else "")
    if conditions := str(result.conditions):
        heading += f" at {conditions}"
    yield heading + _fit(result.fit_error)
    if result.sources:
        device = f"{result.details['device']}, " if "device" in result.details else ""
        # Devices may be told apart by their folders alone.
        names = [str(PurePath(*PurePath(source).parts[-2:])) for source in result.sources]
        yield f"  {device}from {listed(names, 4)}"
    yield from _parameter_lines(result.parameters, truth or {}, "  ")
    yield from _point_lines(result.points, truth or {})
    for sentence in advice(result):
        yield from textwrap.wrap(sentence, _WIDTH, initial_indent="  ", subsequent_indent="    ")
    for table in result.tables:
        yield from _table_lines(table)
    for notice in result.warnings:
        kind = "note" if notice.severity == "note" else "warning"
        text = f"{kind} [{notice.code}]: {notice.message}"
        yield from textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def yield_lines(yields: Yield) -> Iterator[str]:
    """The yield, the map of dies, and what failed them."""
    bins = ", ".join(f"{count} {name}" for name, count in yields.bins.items())
    if yields.fraction is not None:
        yield f"Yield {yields.fraction:.1%} of {counted(yields.tested, yields.noun)}: {bins}."
    elif yields.probed:
        yield f"Probed {counted(yields.probed, yields.noun)}, with no spec to judge them by: {bins}."
    if yields.grades:
        yield f"Grades: {', '.join(f'{count} {name}' for name, count in yields.grades.items())}."
    if yields.first_pass and yields.first_pass.fraction is not None:
        retested = counted(len(yields.retested), "die")
        yield f"First-pass yield {yields.first_pass.fraction:.1%}, before the retest of {retested}."
    yield from _map_lines({die.place: die.grade or die.bin for die in yields.dies if die.place})
    if yields.failures:
        rows = [["What failed them", f"{yields.noun}s", "by this alone"]]
        for failure in yields.failures[:_MOST_ROWS]:
            rows.append([str(failure.cause), str(len(failure.dies)), str(failure.alone)])
        yield ""
        yield from columns(rows)
        if more := len(yields.failures[_MOST_ROWS:]):
            yield f"  {counted(more, 'more cause')} in the JSON and the report."


def _map_lines(bins: Mapping[tuple[int, int], str]) -> Iterator[str]:
    """Columns rise to the right and rows upward. A map that would not fit is left to the report."""
    if len(bins) < 2:
        return
    cols, rows = (range(min(along), max(along) + 1) for along in zip(*bins, strict=True))
    if max(len(cols), len(rows)) > _LARGEST_MAP:
        return
    signs = {name: sign for name, sign in _BIN_SIGNS.items() if name in bins.values()}
    for name in sorted(set(bins.values()) - signs.keys()):
        letters = (letter for letter in name.upper() + string.ascii_letters if letter.isalpha())
        signs[name] = next((letter for letter in letters if letter not in signs.values()), "#")
    yield ""
    for row in reversed(rows):
        cells = (signs[bins[col, row]] if (col, row) in bins else " " for col in cols)
        yield f"  {row:4d}  {' '.join(cells)}".rstrip()
    legend = "   ".join(f"{sign} {name}" for name, sign in signs.items())
    yield f"        columns {cols[0]} to {cols[-1]}:   {legend}"


def statistics_lines(summary: Summary) -> Iterator[str]:
    rows = [["", "dies", "median", "spread", "u per die", "u shared", "outliers"]]
    for found in summary.distributions:
        heat = format_celsius(found.temperature) if found.temperature else None
        words = (found.subsite, heat, found.label, f"{found.name}.{found.parameter}", found.point)
        sizes = (found.spread, found.uncertainty_per_die, found.uncertainty_shared)
        rows.append(
            [
                " ".join(filter(None, words)),
                str(len(found.by_site)),
                _amount(found.median, found.unit),
                *(_amount(size, found.unit, 2) for size in sizes),
                str(len(found.outliers)),
            ]
        )
    if summary.distributions:
        yield from columns(rows)
        yield "  u is the standard uncertainty, split into what differs between dies and what they share."


def condition_lines(sites: Sequence[SiteOutcome]) -> Iterator[str]:
    """What the rows of a wafer's statistics are of, with a line for each subsite, temperature and method."""
    groups: dict[tuple[str, float | None], list[Conditions]] = {}
    for site in sites:
        for result in site.live_results:
            name = " ".join(filter(None, (site.site.subsite if site.site else None, site.label, result.name)))
            groups.setdefault((name, site.temperature), []).append(result.conditions)
    for (name, _), conditions in groups.items():
        if shared := str(Conditions.shared_by(conditions)):
            yield f"{name} at {shared}"


def wafer_warning_lines(sites: Sequence[SiteOutcome]) -> Iterator[str]:
    for warning in merged_warnings(sites):
        if not warning.is_note and (warning.source != "measuring" or warning.code == FAILING_PIN):
            where = f"from {warning.source} at {counted(len(warning.sites), 'site')}"
            text = f"warning [{warning.code}] {where}. {warning.message}".replace(" · ", ", ").replace(
                "°", ""
            )
            yield from textwrap.wrap(text, _WIDTH, subsequent_indent="  ")


def comparison_lines(
    names: Sequence[str], differences: Sequence[Difference], settings: Sequence[Setting]
) -> Iterator[str]:
    for number, name in enumerate(names[1:], 2):
        yield f"Run {name} against run {names[0]}"
        own = [found for found in differences if found.run == number]
        # A long table keeps to the clearest differences, and says so.
        shown = own if len(own) <= _MOST_COMPARED else _clearest(own)
        header = ["", "run 1", f"run {number}", "change", "uncertainty", ""]
        if shown:
            yield from columns([header, *map(_difference_row, shown)])
        if not own:
            yield "  They have no parameter in common."
        elif len(shown) < len(own):
            differing = sum(found.verdict == "differs" for found in own)
            yield f"  {differing} of {len(own)} parameters differ. The page and --json have them all."
        if any(found.fit_only for found in own):
            yield "  warning: a run has no uncertainty budget, so only the noise of its fit is counted."
        if any(found.other_bias for found in own):
            yield "  warning: some points were measured at other voltages than in run 1."
        changed = [setting for setting in settings if setting.values[0] != setting.values[number - 1]]
        for setting in changed[:_MOST_COMPARED]:
            before, after = (setting.values[n] or "none" for n in (0, number - 1))
            yield f"  {setting.section}, {setting.name}: {before} -> {after}"
        if more := len(changed[_MOST_COMPARED:]):
            yield f"  {more} more settings differ. The page and --json have them all."


def _clearest(differences: Sequence[Difference]) -> list[Difference]:
    differing = (found for found in differences if found.verdict == "differs")
    return sorted(differing, key=lambda found: -(found.sigmas or 0.0))[:_MOST_COMPARED]


def _difference_row(found: Difference) -> list[str]:
    values = (format_quantity(value, found.unit) for value in (found.reference, found.value))
    change, error, unit = change_figures(found.difference, found.uncertainty, found.unit)
    sizes = f"{change} {unit}".strip(), f"{error} {unit}".strip() if error else "-"
    return [_compared_name(found), *values, *sizes, found.verdict]


def _compared_name(found: Difference | Key) -> str:
    heat = format_celsius(found.temperature) if found.temperature else None
    return " ".join(filter(None, (found.subsite, heat, f"{found.method}.{found.parameter}", found.point)))


def lot_lines(
    names: Sequence[str], shares: Sequence[GoodShare], charts: Sequence[ControlChart]
) -> Iterator[str]:
    """Each run's yield, and each parameter that has a Cpk or is out of control."""
    lower = lower_than_first(shares)
    if lower or any(share.has_spec and share.tested > 1 for share in shares):
        rows = [["Run", "good", "of", "", ""]]
        for share in shares:
            remark = "lower than the first" if share in lower else ""
            rows.append(
                [names[share.run - 1], str(share.good), str(share.tested), f"{share.fraction:.1%}", remark]
            )
        yield from (*columns(rows, indent=""), "")
    rows = [["", "Cpk", "lower control limit", "upper", "runs beyond"]]
    for chart in charts:
        if chart.cpk is not None or chart.out_of_control:
            cpk = "-" if chart.cpk is None else f"{chart.cpk:.2f}"
            ends = (_amount(end, chart.key.unit) for end in chart.control_limits or (None, None))
            rows.append([_compared_name(chart.key), cpk, *ends, " ".join(map(str, chart.out_of_control))])
    if rows[1:]:
        yield from (*columns(rows, indent=""), "")
