"""The exports of Keithley's KickStart, TSP Express, and the 4200's Clarius and KITE."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise, repeat

import numpy as np

from ...data.results import Notice
from ...units import DECIMAL
from ..conditions.labels import KEYS, in_rows
from ..contents import Block, Condition, DamagedError, Trust, quoted
from ..headings import bias_key, meaning_of
from ..numbers import Settings, quantity, set_limit
from ..rows import Row
from ..tables.layout import find_blocks

_MODE_KEYS = ("forcing function", "operation mode")
_ORIGIN = "the Settings sheet"
_COMPLIANCE = f"the Compliance in {_ORIGIN}"
# As in 'GATE = 2VDRAIN Current (A)'.
_STEPPED = re.compile(
    rf"(?P<stepper>[^=]{{1,40}}?) ?= ?(?P<level>{DECIMAL} ?[pnum]?[VA])[ ,:_]*"
    r"(?P<heading>\w[^=]{0,40} (?i:voltage|current|time|resistance|power)\b[^=]{0,12})"
)


def is_kickstart(rows: Sequence[Row]) -> bool:
    return any(_key(row) == "channel" or _steps_in(row) for row in rows[:2000])


def _key(row: Row) -> str:
    return row.cells[0].strip(". ").lower()


def _settings(rows: Sequence[Row]) -> Settings:
    """Of rows with the same name, the first counts."""
    return Settings({_key(row): row.cells[1:] for row in reversed(rows)})


def _steps_in(row: Row) -> dict[int, re.Match[str]]:
    matches = (_STEPPED.fullmatch(cell) if "=" in cell[:60] else None for cell in row.cells)
    found = {place: match for place, match in enumerate(matches) if match}
    return found if len(found) > 1 else {}


def read_kickstart(rows: Sequence[Row], notes: list[Notice]) -> list[Block]:
    """One block for each step of the stepper, whose level stands before each heading."""
    steps: dict[tuple[str, str], int] = {}
    for row in rows[:2000]:
        for place, match in _steps_in(row).items():
            number = steps.setdefault((match["stepper"], match["level"]), len(steps) + 1)
            row.cells[place] = f"{match['heading']}({number})"
    blocks = find_blocks(rows, notes)
    blocks = [_with_stepper(b, *list(steps)[b.step - 1]) if 0 < b.step <= len(steps) else b for b in blocks]
    starts = [index for index, row in enumerate(rows[:2000]) if _key(row) == "channel"]
    for start, end in pairwise([*starts, 2000]):
        settings = _settings([row._replace(cells=row.filled) for row in rows[start:end]])
        channels = zip(settings["channel"], settings.words("function"), strict=False)
        for index, (name, function) in enumerate(channels):
            if forced := {"volt": "V", "curr": "A"}.get(function[:4].lower()):
                limit = settings.cell("limit", index)[0], f"the Limit of {name}"
                blocks = [_with_smu(block, name, forced, function, limit) for block in blocks]
    return blocks


def _with_stepper(table: Block, stepper: str, level: str) -> Block:
    value, unit = quantity(level) or (np.nan, "V")
    table = table.with_level(f"{stepper} {'Voltage' if unit == 'V' else 'Current'}", value, unit)
    return replace(table, label=f"{stepper} = {level}")


def _with_smu(table: Block, smu: str, forced: str, function: str, limit: tuple[str, str]) -> Block:
    """Mark the columns that are named after an SMU, and put its limit on the one that it did not force."""
    columns, stated = [], table.conditions
    for column in table.columns:
        if column.name.lower().startswith(f"{smu.lower()} ") and column.unit in ("V", "A"):
            column = replace(column, node=smu, swept=column.unit == forced and "sweep" in function.lower())
            if column.unit != forced and limit[0]:
                set_limit(column, *limit)
                stated = tuple(condition for condition in stated if condition.key != "limit")
        columns.append(column)
    return replace(table, columns=tuple(columns), conditions=stated)


def runs_of_4200(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows of a 4200's Settings sheet by run, whose name stands between two ruled lines. Else empty."""
    ruled = [bool(re.fullmatch(r"[-=_ ]{3,}", row.text)) for row in rows] + [False]
    runs: dict[str, list[Row]] = {}
    name = ""
    for index, row in enumerate(rows):
        between_rules = index > 0 and ruled[index - 1] and ruled[index + 1]
        if len(row.filled) == 1 and (between_rules or re.fullmatch(r"(?i)(run|append) ?\d+", row.text)):
            name = _run_name(row.text)
        elif not ruled[index]:
            runs.setdefault(name, []).append(row)
    keys = {name: _settings(own).keys() for name, own in runs.items()}
    return {name: own for name, own in runs.items() if "name" in keys[name] and keys[name] & _MODE_KEYS}


def _run_name(text: str) -> str:
    name = text.lower().replace(" ", "")
    return "data" if name in ("latestrun", "initialrun") else name


def run_for(sheet: str, runs: dict[str, list[Row]]) -> list[Row] | None:
    """The settings of a sheet's run, or None if the runs differ and none has the sheet's name."""
    if _run_name(sheet) in runs:
        return runs[_run_name(sheet)]
    keys = ("name", "compliance", "start/bias", "start/level", *_MODE_KEYS)
    distinct = {str([_settings(rows).get(key) for key in keys]) for rows in runs.values()}
    return next(iter(runs.values())) if len(distinct) == 1 else None


def with_4200_settings(table: Block, rows: Sequence[Row]) -> Block:
    """The 4200 stores volts and amperes, and its Settings sheet says what each terminal forced."""
    settings = _settings(rows)
    modes = next(filter(None, map(settings.words, _MODE_KEYS)), [])
    columns, label = [replace(c, unit=c.unit or _kind(c.name)[0]) for c in table.columns], table.label
    stated = [c for c in in_rows(rows, f"{_ORIGIN}, ") if not c.is_limit]
    for index, (name, mode) in enumerate(zip(settings.words("name"), map(str.lower, modes), strict=False)):
        forced = next((column for column in columns if column.name.lower() == name.lower()), None)
        for column in columns:
            if column is forced:
                column.swept = "sweep" in mode
                label = f"{name} = {column.values[0]:g}" if "step" in mode else label
            elif _kind(column.name) == ({"V": "A", "A": "V"}.get(_kind(name)[0]), _kind(name)[1]):
                set_limit(column, settings.cell("compliance", index)[0], _COMPLIANCE)
        if not forced and (key := bias_key(name)) and ("bias" in mode or ("step" in mode and table.step)):
            start = settings.number("start/bias" if "start/bias" in settings else "start/level", index)
            step = settings.number("step", index) if "step" in mode else 0.0
            if start is not None and step is not None:
                level = round(start + step * (table.step - 1), 12)
                stated.append(Condition(key, level, _kind(name)[0], _ORIGIN, Trust.NAMED))
    return Block(tuple(columns), label, table.remarks, (*table.conditions, *stated))


def _kind(name: str) -> tuple[str, str]:
    """'V' or 'A', and the terminal, of a name such as 'DrainV', 'AI' or 'Vd'."""
    if meaning := meaning_of(name):
        return meaning.unit, meaning.terminal + meaning.number
    return {"V": "V", "I": "A"}.get(name[-1:], ""), name[:-1].lower()


def read_tsp(rows: Sequence[Row], notes: list[Notice]) -> list[Block]:
    """The readings of each SMU, with the limits that the sweep settings state."""
    settings = _settings(rows[::-1])
    start = next((i for i, row in enumerate(rows) if "reading" in map(str.lower, row.cells)), None)
    if start is None or "name" not in settings:
        raise DamagedError("the [ DATA ] section of this Keithley export is missing. Export it again.")
    titles, owner = [], ""
    for name, title in zip(chain([""], settings.words("name"), repeat("")), rows[start].cells, strict=False):
        owner = name or owner
        titles.append(f"{owner} {title}".strip())
    heading = rows[start]._replace(cells=[titles[0] or "Index", *titles[1:]])
    blocks = find_blocks([heading, *rows[start + 1 :]], notes)
    columns = [column for block in blocks for column in block.columns]
    for index, smu in enumerate(settings["name"]):
        promised = settings.number("numreadings", index) or 0
        most = max((np.isfinite(c.values).sum() for c in columns if c.name.startswith(f"{smu} ")), default=0)
        if promised and not most <= promised <= sum(map(len, blocks)):
            raise DamagedError(f"NumReadings promises {promised:g} rows of {quoted(smu)}. Export it again.")
    for index, smu in enumerate(settings.words("instrument name")):
        forced = next((c.unit for c in columns if c.name.lower().startswith(f"{smu.lower()} source")), "")
        limit, function = settings.cell("source limit", index), settings.cell("assignment type", index)[0]
        forced = forced or ("A" if limit[0].endswith("V") else "V")
        blocks = [_with_smu(block, smu, forced, function, limit) for block in blocks]
    stated = tuple(condition for condition in in_rows(rows[:start]) if condition.key in KEYS)
    return [replace(block, conditions=stated) for block in blocks]
