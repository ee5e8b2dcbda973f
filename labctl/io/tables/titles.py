"""Finds a table's headings in the rows above it, and the curves that they set side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from string import ascii_uppercase
from typing import NamedTuple

from ...data.results import Notice
from ...units import NUMBER
from ..conditions.labels import in_text, with_defaults
from ..contents import Block, Condition, DamagedError, quoted
from ..headings import S_ELEMENT, meaning, meaning_of, read_heading, read_unit
from ..numbers import is_number
from ..rows import Row
from .curves import as_far_as_measured

_STEP = re.compile(r"(?<=\S) ?\(([1-9]\d{0,5})\)")
_IN_HEADING = re.compile(
    rf"(?:^|[ _,@]{{1,3}}(?:at )?|(?=[(\[]))(?P<open>[(\[])?"
    rf"(?P<condition>(?:T ?= ?)?{NUMBER} ?(?:K|°?C|degC)|(?i:V_?[gd]s? ?= ?{NUMBER} ?(?:m?V)?))"
    r"(?![A-Za-z\d])(?(open)[)\]])"
)


class Titles(NamedTuple):
    cells: list[str]
    """The heading of each column, with its unit."""
    line: int = 0
    """The line of the names, or 0 if the table has no headings."""
    comments: tuple[Row, ...] = ()
    """The rows that describe each column: those under the headings, and a row of titles above them."""

    def hold(self, row: Row) -> bool:
        """Whether a row is that of the columns' names or comments, and not a line of text."""
        is_names = row.line == self.line and count_known(self.cells) > 1
        return is_names or any(row.line == comment.line for comment in self.comments)


def split_title(title: str) -> tuple[str, int, str]:
    """The heading proper, the step of 'DrainI(2)' or else 0, and the condition of 'I (mA) at 300 K'."""
    step, condition = 0, ""
    if match := _STEP.search(title[:200]):
        title, step = title[: match.start()] + title[match.end() :], int(match[1])
    if match := _IN_HEADING.search(title[:200]):
        title, condition = (title[: match.start()] + title[match.end() :]).strip(" _"), match["condition"]
    return title, step, condition


def count_known(titles: Sequence[str]) -> int:
    """How many of `titles` head a voltage, a current or an S-parameter."""
    headings = [read_heading(split_title(title)[0]) for title in titles if title and not is_number(title)]
    return sum(
        bool(meaning_of(name) or (unit and unit.symbol in "VA") or S_ELEMENT.search(name))
        for name, unit, _ in headings
    )


def find_titles(above: Sequence[Row], data: Sequence[Row]) -> Titles:
    width = max(len(row.filled) for row in data[:20])
    start = max((index + 1 for index, row in enumerate(above) if row.aside), default=0)
    # Settings between the headings and the readings do not hide the headings.
    for rows in (above[start:], [row for row in above if not row.aside]):
        near = [row.in_cells(width) for row in rows[-5:]]
        names, units = _names_and_units(near, width)
        if first := names or units:
            cells = _joined(names, units) if names and units else first.cells
            comments = [row for row in near if row.line > first.line and row is not units and not row.comment]
            # Curves side by side may each have a title, such as '250 K', over their repeated headings.
            if len(set(first.filled)) < len(first.filled):
                comments += [row for row in near if row.line == first.line - 1 and _differ_by_column(row)]
            by_column = tuple(row for row in comments if len(row.cells) > 1 and not row.spaced)
            return Titles(cells, first.line, by_column)
    return Titles([])


def _differ_by_column(row: Row) -> bool:
    stated = {(c.key, c.value, c.name) for cell in row.filled[:200] for c in in_text(cell, "")}
    return len(stated) > len({key for key, _, _ in stated})


def _names_and_units(near: list[Row], width: int) -> tuple[Row | None, Row | None]:
    wide = [row for row in near if len(row.filled) >= max(2, width / 2)]
    for names, units in reversed(list(pairwise(wide))):
        # What follows a full pair is a comment, even if it looks like a name or a unit, as sample 'A' does.
        is_pair = _is_unit_row(units) and not _is_unit_row(names)
        if is_pair and count_known(names.cells) >= 2 and len(names.filled) >= width:
            return names, units
    unit_row = next(filter(_is_unit_row, reversed(near)), None)
    others = [row for row in reversed(wide) if row is not unit_row]
    if not others:
        return None, unit_row
    names = max(others, key=lambda row: (min(count_known(row.cells), 2), len(row.filled) >= width))
    if names.comment and not count_known(names.cells) and len(names.filled) != width:
        return None, unit_row
    return names, unit_row


def _is_unit_row(row: Row) -> bool:
    """A unit that is not known, such as mA/mm, must not be passed over. The A of 'Sample A' is none."""
    if len(row.filled) <= 2 and re.match(r"(?i)(sample|device|curve|run|die|site)\b", row.text):
        return False
    units = sum(
        bool(read_unit(cell) or re.fullmatch(r"\W?\w?A ?/ ?\w?m\S{0,3}", cell)) for cell in row.filled
    )
    others = sum(bool(re.fullmatch(r"[(\[]?(K|°?C|deg ?C|-+|Units?)[)\]]?", cell)) for cell in row.filled)
    names = [cell for cell in row.filled if meaning_of(cell) and not read_unit(cell)]
    return units >= max(1, (len(row.filled) - others) / 2) and not names


def _joined(names: Row, units: Row) -> list[str]:
    above, below = names.cells, units.cells
    if above == list(ascii_uppercase[: len(above)]):
        # Origin letters the columns that have no names, so this A is not amperes.
        above = [f"column {number + 1}" for number in range(len(above))]
    if all(below) and len(below) < len(above):
        if len(below) != len(above) - 1 or count_known(above[:1]):
            raise DamagedError("the units do not line up with the headings. Give each one.", units.line)
        below = ["", *below]  # spaces cannot show that the index column has no unit
    below = [cell.strip("()[]") for cell in below] + [""] * len(above)
    return [with_unit(name, unit, units.line) for name, unit in zip(above, below, strict=False)]


def with_unit(name: str, unit: str, line: int) -> str:
    """The heading with the unit that another row gives it."""
    above = read_heading(name).unit
    if not unit.strip("-") or (above and above == read_unit(unit)):
        return name
    if above:
        raise DamagedError(f"{quoted(unit)} contradicts the heading {quoted(name)}. Keep one unit.", line)
    return f"{name} [{unit}]"


def side_by_side(table: Block, comments: Sequence[str], notes: list[Notice]) -> list[Block]:
    """One block for each step in headings such as 'DrainI(1) DrainI(2)', or for each repeat of 'V I V I'."""
    steps = sorted({column.step for column in table.columns} - {0})
    groups = [[n for n, column in enumerate(table.columns) if column.step == step] for step in steps]
    groups = groups or _repeats(table, comments)
    if not groups:
        return [replace(table, conditions=(*_in_comments(comments), *table.conditions))]
    columns = table.columns if steps else [replace(c, position=n) for n, c in enumerate(table.columns, 1)]
    shared = set(range(len(columns))).difference(*groups)
    curves = []
    for group in groups:
        said = [comments[index] for index in group]
        place = f"group {columns[group[0]].step}" if steps else f"column {group[-1] + 1}"
        label = ", ".join(filter(None, [table.label, place, max(said)[:40]]))
        stated = with_defaults(_in_comments(said + [comments[index] for index in shared]), table.conditions)
        own = tuple(columns[index] for index in sorted([*shared, *group]))
        curves.append(Block(own, label, table.remarks, stated))
    return as_far_as_measured(curves, notes)


def _repeats(table: Block, comments: Sequence[str]) -> list[list[int]]:
    """The columns of each curve, if a voltage and a current repeat, or a column under different comments."""
    places: dict[str, list[int]] = {}
    for index, column in enumerate(table.columns):
        if column.text is None:
            places.setdefault(split_title(column.name)[0].lower(), []).append(index)
    repeats = [found for found in places.values() if len(found) > 1]
    if len({len(found) for found in repeats}) != 1:
        return []
    groups = list(map(list, zip(*repeats, strict=True)))
    said = {tuple(comments[index] for index in group) for group in groups}
    kinds = {meaning(table.columns[index]).unit for index in groups[0]}
    return groups if {"V", "A"} <= kinds or len(said) == len(groups) else []


def _in_comments(comments: Sequence[str]) -> list[Condition]:
    """Over a column, even a bare '250K' is a temperature."""
    return [
        condition
        for comment in dict.fromkeys(filter(None, comments))
        for condition in in_text(f"at {comment}", f"the column comment {quoted(comment)}")
    ]
