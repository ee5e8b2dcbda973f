"""Finds the tables among rows of cells, and the conditions that the text around each one states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, pairwise, takewhile

import numpy as np

from ...data.results import Notice
from ..conditions.labels import SAME_TEMPERATURE, TEMPERATURE, in_rows, with_defaults
from ..contents import Block, Condition, DamagedError, note, quoted
from ..headings import read_unit
from ..numbers import is_missing, is_number
from ..rows import Row
from .cells import read_columns
from .titles import Titles, count_known, find_titles, side_by_side

_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|mean|avg|ave(rage)?|median|std?\.? ?_?(dev\w*|err\w*)?|standard (dev|err)\w*"
    r"|s\.?d|sem|cv|rsd|rms|var(iance)?|sigma|[σΣ]|sum(me)?|total|count|pk-?pk|peak to peak|slope|intercept"
    r"|mittel(wert)?|stabw|moyenne)\.?( value)? ?(\(.{0,8}\))? ?[:=]?",
    re.IGNORECASE,
)
_SETTING = re.compile(
    r"(start|stop|step|compliance|limit|range|nplc|points|number of points|delay|hold)\b[^\d]{0,20}"
    r"|(curve|run|sweep) ?[:=#]?",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_:+ ]+")


@dataclass
class _Section:
    """Rows of text, and the rows of numbers that follow them."""

    above: list[Row] = field(default_factory=list)
    data: list[Row] = field(default_factory=list)
    titles: Titles = field(default_factory=lambda: Titles([]))
    stated: list[Condition] = field(default_factory=list)
    """The conditions that the text states, apart from those in the headings."""


def find_blocks(rows: Sequence[Row], notes: list[Notice]) -> list[Block]:
    """The tables in `rows`, with one block for each curve of those that have curves side by side."""
    rows = [_marked(rows, index) for index in range(len(rows))]
    tables, footer = _tables(_sections(rows))
    if not tables:
        return []
    footer = [row for table in tables for row in _pop_closing_rows(table.data)] + footer
    first, last = tables[0].data[0].line, tables[-1].data[-1].line
    among = [row for row in rows if row.aside and first < row.line < last]
    _note_skipped(among + [row for row in footer if row.aside or not row.comment], notes)
    below = in_rows(footer)[:100]
    lacking = {c.key for c in below if not c.is_limit} - {c.key for c in tables[0].stated}
    if unclear := [c for table in tables[1:] for c in table.stated if c.key in lacking]:
        raise DamagedError(
            f"{unclear[0].origin} may be of the curve above it, or of the one below. "
            "Put each curve's conditions above it, or in a column."
        )
    blocks = []
    for table in tables:
        try:
            columns, comments = read_columns(table.titles, table.data)
        except DamagedError as error:
            if count_known(table.titles.cells) or not any(count_known(t.titles.cells) for t in tables):
                raise
            note(notes, "skipped", f"A table with no voltage or current is not read: {error}", harmless=True)
            continue
        beside = _beside(table)
        stated = with_defaults(table.stated + below + in_rows(beside), tables[0].stated[:100])
        remarks = tuple(row.text for row in table.above + footer[:200] + beside)
        label = f"from line {table.data[0].line}" if len(tables) > 1 else ""
        blocks += side_by_side(_without_mean(Block(columns, label, remarks, stated), notes), comments, notes)
    return blocks


def _marked(rows: Sequence[Row], index: int) -> Row:
    """The row, as a comment if it is labelled as no reading: 'Mean, 1.2, 3.4' or 'Temperature, 125, C'."""
    row = rows[index]
    # A word that the next row has too is a label of the data, such as a sample that is called Max.
    near = {c for other in rows[max(index - 1, 0) : index + 2] if other is not row for c in other.cells}
    leading = takewhile(bool, dropwhile(lambda cell: not cell, row.cells))
    words = [cell for cell in leading if cell.lstrip(".")[:1].isalpha() and cell not in near]
    if row.comment or not words or not any(numbers := list(map(is_number, row.filled))):
        return row
    is_aside = any(map(_STATISTIC.fullmatch, words))
    if (
        not is_aside
        and words[0] == row.filled[0]
        and not re.search(r"\d", words[0])
        and count_known(words) < 2
    ):
        are_readings = any(first and second for first, second in pairwise(numbers))
        is_aside = bool(_SETTING.fullmatch(words[0]) or (not are_readings and in_rows([row])))
    return row._replace(comment=True, aside=True) if is_aside else row


def _sections(rows: Sequence[Row]) -> list[_Section]:
    sections = [_Section()]
    for row in rows:
        current = sections[-1]
        numbers = sum(map(is_number, row.cells))
        # A heading may hold a number, and a row of data may hold units.
        names = [cell for cell in row.filled if not read_unit(cell)] if numbers < len(row.cells) else []
        is_data = (
            count_known(names) <= numbers if numbers else current.data and all(map(is_missing, row.cells))
        )
        if current.above and [cell.lower() for cell in current.above[-1].cells] == ["file", "device"]:
            is_data = True  # an index that only names the devices has no numbers
        if is_data and not row.comment:
            current.data.append(row)
        elif _RULE.fullmatch(row.text):
            continue
        elif current.data:
            sections.append(_Section([row]))
        else:
            current.above.append(row)
    return sections


def _tables(sections: list[_Section]) -> tuple[list[_Section], list[Row]]:
    """The tables and the rows below the last one.

    Sections that a comment or a repeated heading parted are joined, and lists of settings become text.
    """
    tables: list[_Section] = []
    passed: list[Row] = []
    for section in sections:
        if section.data:
            section.titles = find_titles(section.above, section.data)
            section.stated = in_rows([row for row in section.above if not section.titles.hold(row)])
        if section.data and tables and not passed and _continues(tables[-1], section):
            tables[-1].data += section.data
        elif _is_table(section):
            section.above[:0], section.stated[:0] = passed, in_rows(passed)
            tables.append(section)
            passed = []
        else:
            passed += section.above + [row._replace(aside=True) for row in section.data]
    return tables, passed


def _is_table(section: _Section) -> bool:
    numeric = [row for row in section.data if sum(map(is_number, row.cells)) >= 2]
    titles = section.titles.cells
    known, heading = count_known(titles), " ".join(titles).lower()
    is_index = titles[1:] and "file" in heading and (known or re.search("width|length|temp|device", heading))
    if is_index or (known >= 2 and numeric) or sum(is_number(row.filled[0]) for row in numeric) >= 3:
        return True
    return len(numeric) >= 3 and len(numeric) == len(section.data) and bool(titles)


def _continues(table: _Section, section: _Section) -> bool:
    """Whether `section` goes on with `table`. A new table with no headings is given those of `table`."""
    first, last = section.data[0], table.data[-1]
    goes_on, changed = _same_direction([*table.data[-2:], first]), _changed(table.stated, section.stated)
    if section.titles.cells and section.titles.cells == table.titles.cells:
        return goes_on and not changed and not section.titles.comments
    if count_known(section.titles.cells) >= (2 if changed else 1):
        return False
    between = [row for row in section.above if not row.comment]
    alike = list(map(is_number, first.filled)) == list(map(is_number, last.filled))
    if not changed and not between:
        return alike or is_number(first.filled[0])
    is_damaged = not changed and between[0].line == last.line + 1 and (goes_on or _starts_as_data(between[0]))
    if alike and is_damaged:
        message = f"{quoted(between[0].text)} stands among the numbers. Mend the line, or start it with #."
        raise DamagedError(message, between[0].line)
    if alike and (changed or len(section.titles.cells) != len(table.titles.cells)):
        section.titles = Titles(table.titles.cells)
    return False


def _changed(before: Sequence[Condition], after: Sequence[Condition]) -> bool:
    """Whether `after` gives another device, temperature or bias than `before` did."""
    last = {condition.key: condition for condition in before}
    return any(
        c.key not in last
        or c.name != last[c.key].name
        or abs(c.value - last[c.key].value) > (SAME_TEMPERATURE / 4 if c.key == TEMPERATURE else 0)
        for c in after
        if not c.is_limit
    )


def _same_direction(rows: Sequence[Row]) -> bool:
    """Whether a sweep goes on across a repeated heading, rather than starting again."""
    try:
        steps = np.diff([float(row.filled[0].replace(",", ".")) for row in rows])
    except (ValueError, IndexError):
        return False
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _starts_as_data(row: Row) -> bool:
    return bool(re.match(r"[-+.]?\d", row.text)) and not row.aside and not in_rows([row])


def _beside(table: _Section) -> list[Row]:
    """The cells beyond an empty column, in the rows that have text there. They may state conditions."""
    rows = [row for row in table.above if row.line == table.titles.line] + table.data[:200]
    used = {index for row in rows for index, cell in enumerate(row.cells) if cell}
    edge = min(index + 1 for index in used if index + 1 not in used)
    beyond = [row._replace(cells=row.cells[edge:]) for row in rows if len(row.cells) > edge]
    if any(table.data[-1].cells[edge:]) or count_known(table.titles.cells[edge:]) > 1:
        return []  # these are further columns
    return [row for row in beyond if not all(map(is_number, row.filled))]


def _pop_closing_rows(data: list[Row]) -> list[Row]:
    """Remove and return the last rows, if they have a label that the rows of readings do not have."""
    labels = [row.filled[0] for row in data]
    is_labelled_alike = not is_number(labels[0]) and labels.count(labels[0]) >= 5
    closing: list[Row] = []
    while re.match(r"[^-+.(\d]", labels[-1]) and not is_number(labels[-1]) and not is_missing(labels[-1]):
        if not is_number(labels[0]) and (not is_labelled_alike or labels.count(labels[-1]) > 1):
            break
        labels.pop()
        closing.insert(0, data.pop()._replace(aside=True))
    return closing


def _without_mean(table: Block, notes: list[Notice]) -> Block:
    """The table without its closing statistics, if they have no label but the mean is among them."""
    readings = np.array([c.values for c in table.columns if c.varies and np.isfinite(c.values).all()]).T
    for end in reversed(range(max(len(readings) - 6, 8), len(readings))):
        mean = readings[:end].mean(axis=0)
        if len(mean) > 1 and (np.abs(readings[end:] - mean) < 1e-3 * np.abs(mean)).all(axis=1).any():
            note(notes, "skipped", f"The last {len(table) - end} rows are taken as statistics. Label them.")
            return table.rows(np.arange(end), table.label)
    return table


def _note_skipped(rows: Sequence[Row], notes: list[Notice]) -> None:
    """Say which rows are left out. A row that starts like a reading is damaged, and is refused."""
    for row in rows:
        if _starts_as_data(row) and re.fullmatch(r"[-+.\deE]+", re.split("[,; ]", row.text)[0]):
            raise DamagedError(f"{quoted(row.text)} is not a whole row. Mend or delete the line.", row.line)
    for number, row in enumerate(rows[:6], 1):
        more = f" Nor are {len(rows) - 6} more." if number == 6 < len(rows) else ""
        message = f"Line {row.line}, {quoted(row.text)}, is not part of the table.{more}"
        note(notes, "skipped", message, harmless=True)
