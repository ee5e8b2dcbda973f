"""Puts a stated compliance on its columns, and reads the columns that flag rows."""

import re
from dataclasses import replace

import numpy as np

from ...data.measurements import STATUS_MEANINGS
from ...data.results import Notice
from ..contents import Block, Column, Condition, note, quoted
from ..headings import LIMIT_NAME, LIMIT_WORD, holds_limit, meaning, read_heading
from .labels import limit_of

_STATUS = re.compile(r"status|flag|questionable|overtemp", re.IGNORECASE)
_IN_LIMIT = re.compile(
    rf"compliance|^(source|src|in|at|is|[iv])?[ _]?({LIMIT_WORD})(ed|[ _](hit|tripped))?\??$", re.I
)
_NORMAL = ("", "0", "ok", "normal", "good", "false", "falsch", "no", "off", "pass", "-")
_YES = ("1", "true", "wahr", "yes", "y", "t", "on", "x", "*")


def with_limits(table: Block, notes: list[Notice]) -> Block:
    """Put each limit that the text or a column states on the columns whose readings end there."""
    stated = [condition for condition in table.conditions if condition.is_limit]
    sources = list(filter(holds_limit, table.columns))
    if not stated and not sources:
        return table
    columns = list(table.columns)
    for source in sources:
        label = LIMIT_NAME.search(source.name)
        assert label
        origin = f"the column {quoted(source.title)}"
        limit = limit_of(label, float(np.nanmax(np.abs(source.values))), source.unit, origin)
        if not source.varies:
            stated.append(limit)
            continue
        for index in _candidates(limit._replace(unit=limit.unit or "A"), columns):
            share = replace(columns[index], values=columns[index].values / source.values, limit=1.0)
            if share.at_limit.any() and not share.status:
                columns[index] = replace(columns[index], status="".join(np.where(share.at_limit, "C", "N")))
                note(notes, "picked", f"The compliance of {share.name} is taken from {origin}.")
    for limit in list(dict.fromkeys(stated))[:50]:
        candidates = _candidates(limit, columns)
        for index in candidates:
            columns[index] = _limited(columns[index], limit)
        beyond = [columns[i] for i in candidates if (np.abs(columns[i].values) >= 1.1 * limit.value).any()]
        if limit.unit and beyond and len(beyond) == len(candidates) and not any(c.limit for c in beyond):
            message = f"{beyond[0].name} goes beyond the compliance in {limit.origin}, which is not applied."
            note(notes, "assumption", message)
    return replace(table, columns=tuple(columns))


def _candidates(limit: Condition, columns: list[Column]) -> list[int]:
    terminal, found = limit.key.partition("_")[2], []
    for index, column in enumerate(columns):
        unit, own = meaning(column)[:2]
        # A voltage that is held at the same number as an unnamed limit is a bias.
        is_meant = unit == limit.unit or (not limit.unit and (unit == "A" or (unit == "V" and column.varies)))
        if unit and is_meant and not column.limit and (not terminal or own in ("", terminal)):
            found.append(index)
    return found


def _limited(column: Column, limit: Condition) -> Column:
    """The column with the limit, if its readings end there. A limit with no unit is in volts or amperes."""
    if np.isnan(limit.value):
        return replace(column, problem=f"its compliance in {limit.origin} is damaged. Mend it.")
    if _ends_at(column, limit.value, 1 if limit.unit or meaning(column).unit == "A" else 2):
        return replace(column, limit=limit.value, limit_origin=limit.origin)
    unit = read_heading(column.heading).unit
    if limit.is_bare and unit and _ends_at(column, limit.value * 10.0**unit.power, 2):
        doubt = "has no unit, and may be in that of the heading. Write its unit after it."
        return replace(column, problem=f"its compliance in {limit.origin} {doubt}")
    return column


def _ends_at(column: Column, level: float, readings: int) -> bool:
    is_passed = (np.abs(column.values) >= 1.1 * level).any()
    return bool(not is_passed and replace(column, limit=level).at_limit.sum() >= readings)


def is_status(name: str) -> bool:
    """Whether a heading is that of a column of flags, such as 'Status' or a Keithley's 'Source Limit'."""
    return bool(_STATUS.search(name) or _IN_LIMIT.search(name))


def status_letters(column: Column) -> str | None:
    """One letter of STATUS_MEANINGS a row, or None if the column's codes are not known."""
    if words := _keithley_2400_letters(column):
        return words
    cells = column.text or tuple("" if value != value else f"{value:g}" for value in column.values)
    means_limit = bool(_IN_LIMIT.search(column.name))
    if "status" not in column.name.lower() and {cell.upper() for cell in cells} <= {"T", "F", ""}:
        return "".join(("C" if means_limit else "V") if cell.upper() == "T" else "N" for cell in cells)
    meanings = {cell: _letter(cell, means_limit) for cell in set(cells)}
    letters = "".join(meanings[cell] for cell in cells)
    if "?" in letters and "N" not in letters:
        return None if len(set(cells)) > 1 else ""
    return letters.replace("?", "V")


def _letter(cell: str, means_limit: bool) -> str:
    word = cell.lower()
    if word in _NORMAL:
        return "N"
    if word.startswith(("compl", "limit")) or (means_limit and word in _YES):
        return "C"
    return cell.upper() if cell.upper() in STATUS_MEANINGS else "?"


def _keithley_2400_letters(column: Column) -> str:
    """Decode a 2400's status word, in which bits 3 and 16 mean compliance.

    The word is recognised by bits 11 to 13, for what is measured, and 14 or 15, for what is sourced.
    """
    values = column.values
    if not np.all((values >= 2**14) & (values < 2**24) & (values == np.round(values))):
        return ""
    words = values.astype(int)
    if not np.all(((words >> 14 ^ words >> 15) & 1 == 1) & (words >> 11 & 7 > 0)):
        return ""
    return "".join(np.where(words & (1 << 3 | 1 << 16), "C", "N"))
