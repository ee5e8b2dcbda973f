"""Find the tables among rows of cells: titles, headings, a row of units, data, footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..results import Notice
from .cells import check_not_cut, decimal_marks, is_missing, is_number, read_column
from .contents import Block, Column, DamagedError, note, quoted
from .delimited import Row
from .headings import meaning_of, read_heading, read_unit

_GROUP = re.compile(r"(.+?) ?\((\d+)\)")
_RULE = re.compile(r"[-=_:+ ]+")
_MAX_COLUMNS = 5000


@dataclass
class _Section:
    """Rows of text, then rows with numbers."""

    above: list[Row] = field(default_factory=list)
    data: list[Row] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)


def find_blocks(rows: Sequence[Row], notes: list[Notice], *, ends_whole: bool = True) -> list[Block]:
    """The tables in `rows`. `ends_whole` is false if the last line has no line end, and so may be cut."""
    sections = _sections(rows)
    footer = sections.pop().above if sections and not sections[-1].data else []
    tables = _tables(sections, notes)
    for row in footer:
        if tables and not row.comment:
            _skip_footer(row, notes)
    blocks = []
    for table in tables:
        _drop_summary(table, notes)
        last = table.data[-1]
        if not ends_whole and last is rows[-1]:
            check_not_cut([row.cells[-1] for row in table.data[-4:]], last.line, notes)
        label = f"from line {table.data[0].line}" if len(tables) > 1 else ""
        try:
            columns = _columns(table)
        except DamagedError as error:
            if _known(table.titles) or not any(_known(other.titles) for other in tables):
                raise
            note(notes, "skipped", f"A table with no voltage or current is not read: {error}")
            continue
        blocks += _split_groups(Block(columns, label, tuple(row.text for row in table.above + footer)))
    return blocks


def _sections(rows: Sequence[Row]) -> list[_Section]:
    sections = [_Section()]
    for row in rows:
        current = sections[-1]
        if _RULE.fullmatch(row.text) and not (current.data and all(map(is_missing, row.cells))):
            continue
        numbers = sum(map(is_number, row.cells))
        # A heading may hold a number, and a row of data may hold units.
        names = [cell for cell in row.filled if not read_unit(cell)] if numbers < len(row.cells) else []
        numeric = numbers and _known(names) <= numbers
        if not row.comment and (numeric or (current.data and all(map(is_missing, row.cells)))):
            current.data.append(row)
        elif current.data:
            sections.append(_Section([row]))
        else:
            current.above.append(row)
    return sections


def _known(titles: Sequence[str]) -> int:
    """How many of `titles` head a voltage or a current."""
    headings = [read_heading(_GROUP.sub(r"\1", title)) for title in titles if title and not is_number(title)]
    return sum(bool(meaning_of(h.name) or (h.unit and h.unit.symbol in "VA")) for h in headings)


def _tables(sections: list[_Section], notes: list[Notice]) -> list[_Section]:
    """Join what a comment or a repeated heading parted, and leave out lists of settings."""
    tables: list[_Section] = []
    passed: list[Row] = []
    for section in sections:
        if not section.data:
            continue
        section.titles = _titles(section)
        if tables and not passed and _continues(tables[-1], section):
            tables[-1].data += section.data
        elif _is_table(section):
            section.above[:0] = passed
            tables.append(section)
            passed = []
        else:
            passed += section.above + section.data
    if tables and passed:
        _skip_footer(next((row for row in passed if not row.comment), passed[0]), notes)
    return tables


def _is_table(section: _Section) -> bool:
    numeric = [row for row in section.data if sum(map(is_number, row.cells)) >= 2]
    unlabelled = [row for row in numeric if is_number(row.filled[0])]
    known = _known(section.titles)
    indexes_files = known and len(section.titles) > 1 and re.search("file", "".join(section.titles), re.I)
    if indexes_files or (known >= 2 and numeric) or len(unlabelled) >= 3:
        return True
    return len(numeric) >= 3 and len(numeric) == len(section.data) and bool(section.titles)


def _continues(table: _Section, section: _Section) -> bool:
    if section.titles and section.titles == table.titles:
        return _same_direction([*table.data[-2:], section.data[0]])
    if _known(section.titles):
        return False
    between = [row for row in section.above if not row.comment]
    first, last = section.data[0], table.data[-1]
    alike = list(map(is_number, first.filled)) == list(map(is_number, last.filled))
    if between and alike and between[0].line == last.line + 1:
        raise DamagedError(
            f"{quoted(between[0].text)} stands among the numbers. Mend the line, or start it with #.",
            between[0].line,
        )
    if between and alike and not section.titles:
        section.titles = table.titles
    return not between and (alike or is_number(first.filled[0]))


def _same_direction(rows: Sequence[Row]) -> bool:
    """Whether a sweep goes on across a repeated heading, rather than starting again."""
    try:
        steps = np.diff([float(row.filled[0].replace(",", ".")) for row in rows])
    except ValueError:
        return False
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _titles(section: _Section) -> list[str]:
    """The headings, joined to a row of units if there is one."""
    width = max(len(row.filled) for row in section.data[:20])
    near = [row.in_cells(width) for row in section.above[-4:]]
    units = next((row for row in reversed(near) if _is_unit_row(row)), None)
    wide = [row for row in near if row is not units and len(row.filled) >= max(2, width / 2)]
    if not wide:
        return units.cells if units else []
    names = max(reversed(wide), key=lambda row: (min(_known(row.cells), 2), len(row.filled) >= width))
    if names.comment and not _known(names.cells) and len(names.filled) != width:
        return units.cells if units else []
    if units is None:
        # A row that may be units, though not ones that are known, must not be passed over.
        units = next((row for row in near if row.line > names.line and _mentions_unit(row)), None)
    if units is None:
        return names.cells
    below = units.cells
    if all(below) and len(below) < len(names.cells):
        if len(below) != len(names.cells) - 1 or _known(names.cells[:1]):
            raise DamagedError(
                "the units do not line up with the headings. Give each column one.", units.line
            )
        below = ["", *below]  # spaces cannot show that the index column has no unit
    below = [cell.strip("()[]") for cell in below] + [""] * len(names.cells)
    return [_with_unit(name, unit, units.line) for name, unit in zip(names.cells, below, strict=False)]


def _with_unit(name: str, unit: str, line: int) -> str:
    above = read_heading(name).unit
    if not unit.strip("-") or (above and above == read_unit(unit)):
        return name
    if above:
        raise DamagedError(f"{quoted(unit)} contradicts the heading {quoted(name)}. Keep one unit.", line)
    return f"{name} [{unit}]"


def _is_unit_row(row: Row) -> bool:
    units = sum(bool(read_unit(cell)) for cell in row.filled)
    names = [cell for cell in row.filled if meaning_of(cell) and not read_unit(cell)]
    return units >= max(1, len(row.filled) / 2) and not names


def _mentions_unit(row: Row) -> bool:
    return len(row.filled) > 1 and any(re.search(r"^\W*\S?[AV](\W|$)", cell) for cell in row.filled)


def _skip_footer(row: Row, notes: list[Notice]) -> None:
    if re.match(r"[-+.]?\d[\d.eE+-]*([,;\s]|$)", row.text):
        raise DamagedError(f"{quoted(row.text)} is not a whole row. Mend or delete the line.", row.line)
    note(notes, "skipped", f"Line {row.line}, {quoted(row.text)}, is not part of the table.")


def _drop_summary(table: _Section, notes: list[Notice]) -> None:
    """Leave out closing rows such as 'Mean, 1.2, 3.4'."""
    first = table.data[0].cells
    place = next(index for index, cell in enumerate(first) if cell)
    while is_number(first[place]) and len(table.data) > 1:
        label = table.data[-1].filled[0]
        if not re.match(r"[^\W\d]{3}", label) or is_missing(label):
            return
        _skip_footer(table.data.pop(), notes)


def _columns(table: _Section) -> tuple[Column, ...]:
    titles, rows = _line_up(table)
    lines = [row.line for row in rows]
    cells = [[row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(len(titles))]
    for index, column in enumerate(cells[1:], 1):
        # A column of units, as a Keithley 2450 writes after each column of numbers.
        if all(map(read_unit, column)) and not read_heading(titles[index - 1]).unit:
            symbols = [re.sub(r"(?i) ?dc$", "", unit) for unit in column]
            cells[index - 1] = [f"{n} {unit}" for n, unit in zip(cells[index - 1], symbols, strict=True)]
    marks = set().union(*map(decimal_marks, cells))
    columns = [
        read_column(title or f"column {index}", column, lines, marks)
        for index, (title, column) in enumerate(zip(titles, cells, strict=True), 1)
    ]
    _check_short_rows(rows, columns)
    return tuple(c for c, title, column in zip(columns, titles, cells, strict=True) if title or any(column))


def _line_up(table: _Section) -> tuple[list[str], list[Row]]:
    """One title a column."""
    titles, rows = table.titles, table.data
    width = max(len(row.cells) for row in rows)
    if width > _MAX_COLUMNS:
        raise DamagedError(f"there are more than {_MAX_COLUMNS} columns. Put each point on a row of its own.")
    if not titles:
        return [""] * width, rows
    named = [title for title in titles if title]
    # Several tabs in a row may only be there to line things up.
    padded = any(len(row.cells) != len(titles) for row in rows)
    if padded and all(len(row.filled) == len(named) and "\t" in row.written for row in rows):
        return named, [row._replace(cells=row.filled) for row in rows]
    for row in rows:
        if row.spaced and len(row.cells) < len(titles):
            raise DamagedError(
                f"{len(row.cells)} cells stand under {len(titles)} headings. Fill each cell, and put two "
                "spaces or a tab between headings of several words.",
                row.line,
            )
        if any(map(is_number, row.cells[len(titles) :])):
            raise DamagedError(
                f"{len(row.cells)} cells stand under {len(titles)} headings. Give each column a heading; "
                "with decimal commas, separate the cells by semicolons.",
                row.line,
            )
    return titles, rows


def _check_short_rows(rows: Sequence[Row], columns: Sequence[Column]) -> None:
    """A row that lost a cell has the rest in the wrong columns. Columns that end early are in order."""
    numeric = [i for i, c in enumerate(columns, 1) if c.problem or np.isfinite(c.values).any()]
    widths = [min(len(row.cells), max(numeric, default=0)) for row in rows]
    for index, (row, width) in enumerate(zip(rows, widths, strict=True)):
        if width < max(numeric, default=0):
            rest = widths[index:]
            if row.spaced or len(rest) < 2 or rest != sorted(rest, reverse=True) or rest[-1] < rest[-2]:
                raise DamagedError(
                    f"the row has {width} of {max(numeric)} cells. Mend it, or export the file again.",
                    row.line,
                )
            return


def _split_groups(block: Block) -> list[Block]:
    """Curves side by side, as 'DrainI(1) DrainV(1) DrainI(2) ...', become a block each."""
    matches = [_GROUP.fullmatch(column.name) for column in block.columns]
    groups: dict[str, list[Column]] = {}
    for column, match in zip(block.columns, matches, strict=True):
        if match:
            groups.setdefault(match[2], []).append(replace(column, name=match[1], heading=""))
    if not groups:
        return [block]
    shared = [column for column, match in zip(block.columns, matches, strict=True) if not match]
    return [
        replace(block, columns=(*shared, *columns), label=f"{block.label} group {number}".strip())
        for number, columns in groups.items()
    ]
