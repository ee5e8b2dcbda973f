"""CSV that keeps every digit and opens safely in a spreadsheet."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")
# Semicolons and tabs separate cells in some locales, and would let a formula start mid-text.
_NEEDS_QUOTES = frozenset(',;"\t\r\n')


def format_csv(header: Sequence[str], rows: Iterable[Sequence[float | int | str | None]]) -> str:
    """A table with LF line ends. Floats read back exactly; None and NaN are empty cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    return _table(header, zip(*rows, strict=True))


def format_columns(columns: Mapping[str, Sequence[float | int | str | None]]) -> str:
    """The same table from its columns."""
    return _table(list(columns), columns.values())


def _table(header: Sequence[str], columns: Iterable[Sequence[Any]]) -> str:
    rows = zip(*map(_cells, columns), strict=True)
    return "\n".join([",".join(map(_text, header)), *map(",".join, rows), ""])


def _cells(column: Sequence[Any]) -> Iterable[str]:
    """Most columns are all floats, or repeat a few words. Those need no call of `_cell` for each cell."""
    kinds = set(map(type, column))
    if kinds == {float} and not any(map(math.isnan, column)):
        return map(repr, column)
    if kinds <= {str, int, type(None)}:
        written = {cell: _cell(cell) for cell in set(column)}
        return map(written.__getitem__, column)
    return map(_cell, column)


def _cell(cell: float | int | str | None) -> str:
    if isinstance(cell, float):
        return float.__repr__(cell) if cell == cell else ""
    if isinstance(cell, str):
        return _text(cell)
    return "" if cell is None or cell != cell else str(cell)


@lru_cache(maxsize=256)
def _text(text: str) -> str:
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")):
        text = "'" + text
    if _NEEDS_QUOTES.isdisjoint(text):
        return text
    return '"' + text.replace('"', '""') + '"'
