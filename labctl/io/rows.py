"""Splits text into rows of cells, after finding which character separates them."""

import csv
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from .contents import DamagedError
from .headings import read_unit
from .numbers import is_number
from .text import tidy

# In order of preference: a comma or a space can also stand inside a cell.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|REF|DIV|VALUE|NUM)|!|//|%|\*)+\s*")
# Listings set the sign apart from its number, as in '- .45V'. Before any other number, a dash is a gap.
_SIGN_APART = r"[-+] {1,3}(?=\.\d|[\d.]+ ?[fpnum]?[VA]\b)"
_WORD = re.compile(rf'"[^"]*"|(?:{_SIGN_APART})?(?:[(\[][^()\[\]]{{0,40}}[)\]]|\S)+')
_SAMPLE = 100
_EDGE = 30
"""How many rows at either end of a long run of numbers are split, to find the table's layout."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    written: str = ""
    """The line of text, without a comment mark."""
    separator: str = ""
    aside: bool = False
    """The row holds numbers and has no comment mark, but it is a setting or a statistic."""
    folded: Sequence[str] = ()
    """The lines after it that differ only in their numbers. They are not split unless that is needed."""

    @property
    def spaced(self) -> bool:
        """Only spaces part the cells, so an empty cell cannot show."""
        return self.separator == " "

    def in_cells(self, count: int) -> "Row":
        """The row split at another separator, if that gives `count` cells. Headings may use their own."""
        if len(self.filled) != count and (self.spaced or not any(self.cells[1:])):
            wide = re.split(r"\s{2,}", tidy(self.written))
            for cells in (wide, *(_split(self.written[:4000], mark) for mark in _DELIMITERS)):
                if len(cells) == count and all(cells) and not is_number(cells[0]):
                    return self._replace(cells=cells)
        return self

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return " ".join(self.filled)


def split_rows(text: str) -> list[Row]:
    """One row for every line that is not empty, except those that are folded into the row above."""
    lines = text.split("\n")
    if '"' in text:
        _join_quoted(lines)
        text = "\n".join(lines)
    sample = lines[:: (len(lines) // _SAMPLE + 1) | 1]  # an odd stride, as every other line may be empty
    sample = [line[:4000] for line in sample if not _COMMENT.match(line)]
    separator = max(_DELIMITERS, key=lambda candidate: _score(sample, candidate))
    digits = b"0123456789+-.eE " + (b"" if separator == "," else b",")
    shapes = text.encode().translate(None, digits).split(b"\n")
    rows, start = [], 0
    for _, run in groupby(shapes):
        end = start + len(list(run))
        middle = lines[start + _EDGE : end - _EDGE] if end - start > 4 * _EDGE else []
        if middle and "" not in middle:
            head = _rows(lines[start : start + _EDGE], start + 1, separator)
            if len(head) == _EDGE and not head[-1].comment and sum(map(is_number, head[-1].cells)) > 1:
                rows += [*head[:-1], head[-1]._replace(folded=middle)]
                start = end - _EDGE
        rows += _rows(lines[start:end], start + 1, separator)
        start = end
    return rows


def unfolded(rows: Sequence[Row]) -> list[Row]:
    """The rows with every line split."""
    found: list[Row] = []
    for row in rows:
        found.append(row._replace(folded=()) if row.folded else row)
        found += _rows(row.folded, row.line + 1, row.separator)
    return found


def _rows(lines: Sequence[str], first: int, separator: str) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, first):
        comment = _COMMENT.match(line)
        written = line[comment.end() :] if comment else line
        try:
            cells = _split(written, separator)
        except csv.Error:
            raise DamagedError("this is not a row of a table.", number) from None
        if any(cells):
            rows.append(Row(number, cells, bool(comment), written, separator))
    return rows


def _join_quoted(lines: list[str]) -> None:
    """Put a quoted cell that holds line breaks on one line. A stray quote never swallows a row of data."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            for end in range(start + 1, min(start + 200, len(lines))):
                if re.match(r"\s*[-+.\d][-+.\deE]*\s*[,;\t]", lines[end]):
                    break
                if lines[end].count('"') % 2:
                    lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
                    break


def _score(sample: list[str], delimiter: str) -> float:
    """The share of the cells that are numbers, summed over the lines."""
    score = 0.0
    for line in sample:
        cells = _split(line, delimiter) if delimiter in line or delimiter == " " else []
        if len(cells) > 1 and any(cells):
            # A tab, semicolon or bar in the line shows that a comma or a space is not what parts the cells.
            is_weaker = delimiter in ", " and re.search(r"[\t;|]", line.strip())
            score += sum(map(is_number, cells)) / sum(map(bool, cells)) * (0.5 if is_weaker else 1)
    return score


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _words(tidy(line))
    if '"' not in line:
        if "(" not in line and "[" not in line:
            return list(map(tidy, line.split(delimiter)))
        # The comma in 'S[2,1]' parts no cells.
        return list(map(tidy, re.split(rf"(?<!\w[(\[]\d){re.escape(delimiter)}", line)))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [tidy(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell) for cell in cells]


def _words(line: str) -> list[str]:
    """Split at spaces, keeping a unit with the number or the name before it."""
    cells: list[str] = []
    for word in _WORD.findall(line):
        last = cells[-1] if cells else ""
        after_number = last[-1:].isdigit() and is_number(last) and (read_unit(word) or word in ("K", "°C"))
        after_name = word[0] in "([" and last and last[-1] not in ")]"
        if after_number or after_name:
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip('"'))
    return cells
