"""Lines up the rows of one table under its headings, and reads their cells as columns in SI units."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...data.measurements import Floats
from ...units import DECIMAL, PREFIXES, scaled
from ..conditions.labels import is_degrees
from ..contents import Column, DamagedError, quoted
from ..headings import Heading, Unit, meaning_of, read_heading, read_unit
from ..numbers import NO_READING, PLAIN, Cell, decimal_marks, is_missing, is_number, rescaled, split_cell
from ..rows import Row, unfolded
from ..text import tidy
from .titles import Titles, split_title

_MAX_COLUMNS = 5000


def read_columns(head: Titles, data: list[Row]) -> tuple[tuple[Column, ...], list[str]]:
    """The columns, and for each the comment that stands in or under its heading."""
    titles, rows = _line_up(head.cells, data)
    long = _long_columns(rows) if any(row.folded for row in rows) else []
    if not long:
        titles, rows = _line_up(head.cells, unfolded(data))
    cells = [[row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(len(titles))]
    _check_short_rows(rows, cells)
    marks = decimal_marks(chain.from_iterable(cells))
    if long:
        cells = long + [[""] * len(long[0])] * (len(titles) - len(long))
    _add_units(titles, cells)
    columns, comments = [], []
    for index, title in enumerate(titles):
        if not title and not any(cell != "" for cell in cells[index]):
            continue
        heading, step, condition = split_title(title)
        column = _read_column(heading or title or f"column {index + 1}", cells[index], rows, marks)
        columns.append(replace(column, heading=title if condition else column.heading, step=step))
        below = [cell for row in head.comments for cell in row.cells[index : index + 1]]
        comments.append("; at ".join(filter(None, [condition, *below])))
    return tuple(columns), comments


def _long_columns(rows: Sequence[Row]) -> list[Any]:
    """Each column of a table with folded rows, as numbers or as text. Empty if the rows are not all alike."""
    separator = rows[0].separator
    lines = list(chain.from_iterable((row.written, *row.folded) for row in rows))
    sample = list(zip(*(row.cells for row in rows), strict=False))
    is_plain = [all(re.fullmatch(DECIMAL, cell) for cell in cells) for cells in sample]
    if separator != "," and decimal_marks([cell for cells in sample for cell in cells]) == {","}:
        text = "\n".join(lines)
        words = [cells for cells, plain in zip(sample, is_plain, strict=True) if not plain]
        if "." in text or any("," in "".join(cells) for cells in words):
            return []
        lines = text.replace(",", ".").split("\n")
    kinds = [(f"column {index}", float if plain else object) for index, plain in enumerate(is_plain)]
    try:
        table = np.loadtxt(lines, kinds, delimiter=separator.strip(" ") or None, comments=None, quotechar='"')
    except ValueError:
        return []
    clean = str.strip if all(map(str.isascii, lines)) else tidy
    columns = [table[name] if kind is float else list(map(clean, table[name])) for name, kind in kinds]
    return columns if len(table) == len(lines) else []


def _add_units(titles: list[str], cells: list[Any]) -> None:
    """Give numbers the units in the column after them, as a Keithley 2450 writes."""
    for index, units in enumerate(cells[1:]):
        # A column 'Sample' that is all 'A' holds no units.
        is_headed = not titles[index + 1] or re.search("(?i)unit|einheit", titles[index + 1])
        if not is_headed or isinstance(units, np.ndarray) or read_heading(titles[index]).unit:
            continue
        if any(units) and all(read_unit(unit) or is_degrees(unit) for unit in set(units) - {""}):
            cells[index] = [
                f"{cell} {re.sub('(?i) ?dc$', '', unit)}".strip() if is_number(cell) else cell
                for cell, unit in zip(map(str, cells[index]), units, strict=True)
            ]


def _line_up(titles: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """One title for each column, and the rows with their cells under those titles."""
    width = max(len(titles), *(len(row.cells) for row in rows))
    if width > _MAX_COLUMNS or width * len(rows) > 30 * sum(len(row.cells) for row in rows) + 1_000_000:
        raise DamagedError(f"a row has {width} cells. Give each point a row, and delete any stray cells.")
    if not titles:
        return [""] * width, rows
    named = [title for title in titles if title]
    # Several tabs in a row may only be there to line things up.
    padded = any(len(row.cells) != len(titles) for row in rows)
    if padded and all(len(row.filled) == len(named) and "\t" in row.written for row in rows):
        return named, [row._replace(cells=row.filled) for row in rows]
    steps = [split_title(title)[1] for title in titles]
    for row in rows:
        count = len(row.cells)
        # The later steps of a family that was stopped may be absent.
        if row.spaced and count < len(titles) and not 0 < steps[count - 1] < steps[count]:
            cure = "Fill each cell, and put two spaces or a tab between headings of several words."
        elif any(map(is_number, row.cells[len(titles) : len(titles) + 1])):
            cure = "Give each column a heading; with decimal commas, separate the cells by semicolons."
        else:
            continue
        raise DamagedError(f"{count} cells stand under {len(titles)} headings. {cure}", row.line)
    return titles, rows


def _check_short_rows(rows: Sequence[Row], cells: Sequence[Sequence[str]]) -> None:
    """Refuse a row that lost a cell, which shifts the rest. Columns that simply end early are fine."""
    full = max((i for i, column in enumerate(cells, 1) if any(map(is_number, column))), default=0)
    widths = [min(len(row.cells), full) for row in rows]
    rest = widths[next((index for index, width in enumerate(widths) if width < full), len(rows)) :]
    if rest and (len(rest) < 2 or rest != sorted(rest, reverse=True) or rest[-1] < rest[-2]):
        message = f"the row has {rest[0]} of {full} cells. Mend it, or export the file again."
        raise DamagedError(message, rows[-len(rest)].line)


def _read_column(title: str, cells: Sequence[str] | Floats, rows: Sequence[Row], marks: set[str]) -> Column:
    """Read one column's cells in SI units. `marks` are the decimal marks seen anywhere in the table."""
    heading = read_heading(title)
    symbol, power = heading.unit or ("", 0)
    is_electrical = symbol in ("V", "A") or meaning_of(heading.name)
    column = Column(heading.name, np.full(len(cells), np.nan), symbol, title)
    if isinstance(cells, np.ndarray):
        column.values = rescaled(cells, power)
    elif "," not in marks and all(map(PLAIN.fullmatch, filter(None, cells))):
        column.values = rescaled(np.array([cell or "nan" for cell in cells], dtype=float), power)
    elif not any(map(is_number, cells[:200])) and not all(map(is_missing, cells[:200])):
        column.text = tuple(cells)
    else:
        lines = chain.from_iterable(range(row.line, row.line + 1 + len(row.folded)) for row in rows)
        try:
            column = _read_cells(column, cells, lines, decimal_marks(cells) or marks or {"."})
        except DamagedError as error:
            column.text, column.problem = tuple(cells), str(error)
    if is_electrical or column.unit in ("V", "A"):
        column.values = np.where(np.abs(column.values) > NO_READING, np.nan, column.values)
    return column


def _read_cells(column: Column, cells: Sequence[str], lines: Iterable[int], marks: set[str]) -> Column:
    """Cells that have gaps, decimal commas, prefixes, units or status letters."""
    heading, parsed = read_heading(column.heading), list(map(split_cell, cells))
    units = list(filter(None, map(read_unit, dict.fromkeys(cell.suffix for cell in parsed if cell))))
    symbol = column.unit or next((unit.symbol for unit in units), "")
    values = np.full(len(cells), np.nan)
    for row, (text, cell, line) in enumerate(zip(cells, parsed, lines, strict=True)):
        try:
            if not cell and not is_missing(text):
                raise ValueError("is not a number. Mend the cell or empty it.")
            if cell and cell.may_be_thousands and marks != {cell.mark}:
                raise ValueError("may hold a decimal mark or a thousands mark. Use only a decimal mark.")
            if cell:
                values[row] = float(cell.number) and scaled(cell.number, _power(cell, heading, symbol, units))
        except ValueError as error:
            raise DamagedError(f"{quoted(text)} {error}", line) from None
    letters = [cell.status if cell else "" for cell in parsed]
    status = "".join(letter or "N" for letter in letters) if any(letters) else ""
    return replace(column, values=values, unit=symbol, status=status)


def _power(cell: Cell, heading: Heading, symbol: str, units: Sequence[Unit]) -> int:
    above = heading.unit.power if heading.unit else 0
    if unit := read_unit(cell.suffix):
        if unit.symbol != symbol:
            raise ValueError(f"is not in {symbol}, as the rest of the column is.")
        return unit.power
    if cell.suffix == "M" and symbol not in ("V", "A") and not meaning_of(heading.name):
        raise ValueError("may be milli or mega. Write the number without a prefix.")
    if cell.suffix and above:
        raise ValueError("has a prefix, and so has the heading. Keep one.")
    if not cell.suffix and not heading.unit and any(unit.power for unit in units):
        raise ValueError("has no unit, but other cells of the column have. Give it one.")
    return above + PREFIXES[cell.suffix.lower()]
