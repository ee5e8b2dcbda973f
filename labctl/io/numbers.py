"""Turns text into numbers: clean blocks at once by numpy, and single cells with their marks and units."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..data.measurements import Floats
from ..units import NUMBER, PREFIXES, scaled
from .contents import Column, DamagedError, quoted
from .headings import Unit, read_unit
from .text import tidy

PLAIN = re.compile(NUMBER)
SPREADSHEET_ERROR = r"#(?:n/a|nv|ref!|bezug!|div/0!|value!|wert!|num!|name\?|#+)|err:\d+"
NO_READING = 1e21
"""Instruments send 7e22, 9.91e37 or 1.99999e101 in place of a reading."""
_CELL = re.compile(
    r"'?(?:(?P<status>[NCTVXL])(?= *[+-]| +[\d.]) *)?(?P<sign>[+-]?) *"
    r"(?P<whole>[0-9]+|[1-9][0-9]{0,2}(?P<gap>[.,' \u2019])[0-9]{3}(?:(?P=gap)[0-9]{3})*"
    r"(?!(?P=gap))(?=[.,]))?"
    r"(?:(?P<mark>[.,])(?P<fraction>[0-9]+)|(?<=[0-9])\.?)"
    r"(?:[eEdD](?P<exponent>[+-]?[0-9]{1,3}))? *(?P<suffix>[A-Za-z]{0,12})"
)
_MISSING = re.compile(rf"|-+|\u2014|[+-]?(nan|inf)|n/?a|n\.a\.|null|none|overflow|#ref|{SPREADSHEET_ERROR}")
_NOT_SET = ("", "-", "n/a", "na", "none", "off", "auto", "default")
_EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9.,eE])")


def number_points(
    rows: Sequence[str], places: Iterable[int], width: int, rule: str, *, wraps: bool = True
) -> Floats:
    """A row of `width` numbers for each point of a machine-written file.

    A point starts on a new line, and may take several if it `wraps`. `places` are the lines' numbers in the
    file, and `rule` is the error for a point of another size.
    """
    count = span = 0
    while count < width and span < len(rows):
        count += len(rows[span].split())
        span += 1
    size, rest = divmod(len(rows), span or 1)
    if size and count == width and not rest and (wraps or span == 1):
        # Most files wrap every point alike. Any other is read line by line, which also finds a fault's place.
        with suppress(ValueError):
            parts = [np.loadtxt(rows[n::span], comments=None, ndmin=2, max_rows=size) for n in range(span)]
            points = np.hstack(parts) if span > 1 else parts[0]
            if len(points) == size and np.isfinite(points).all():
                return points
    numbers: list[float] = []
    start = filled = 0
    for place, line in zip(places, rows, strict=True):
        start = start if filled else place
        own = plain_numbers(line.split(), place)
        numbers += own
        filled += len(own)
        if filled > width or (filled < width and not wraps):
            break
        filled %= width
    if filled:
        raise DamagedError(rule, start)
    return np.reshape(numbers, (-1, width))


def plain_numbers(words: Sequence[str], line: int) -> list[float]:
    """The numbers of a machine-written line, which may have decimal commas or Fortran's exponents."""
    spelled = [tidy(word).lower().replace("d", "e").replace(",", ".") for word in words]
    for word, number in zip(words, spelled, strict=True):
        if not PLAIN.fullmatch(number):
            raise DamagedError(f"{quoted(word)} is not a number. Mend it, or export the file again.", line)
    return list(map(float, spelled))


def rescaled(values: Floats, power: int) -> Floats:
    """`values` times a power of ten. Short decimals are rounded once, so that 47 mA is exactly 0.047 A."""
    if not power:
        return values
    with np.errstate(all="ignore"):
        # Powers of ten up to 22 are exact, and so are whole numbers of 15 digits.
        decimals = np.fmin(14 - np.floor(np.log10(np.abs(values))), 22 + min(power, 0))
        shift = 10.0**decimals
        whole = np.rint(values * shift)
        short = whole * 10.0 ** np.fmax(power - decimals, 0) / 10.0 ** np.fmax(decimals - power, 0)
        return np.where(whole / shift == values, short, values * 10.0**power)


class Cell(NamedTuple):
    status: str
    number: str
    """As Python writes it."""
    mark: str
    """The decimal mark, if it has one."""
    may_be_thousands: bool
    """It is a number such as 1.234, whose mark may part the thousands instead."""
    suffix: str
    """A unit, a lone prefix or nothing."""


@lru_cache(maxsize=4096)
def split_cell(text: str) -> Cell | None:
    """The parts of a number such as '-1,5', '47 mA' or 'C+2.0E-03'. '300 K' is none, and nor is a word."""
    match = _CELL.fullmatch(text) if len(text) < 80 else None
    if not match or not (re.fullmatch("[fpnumkFPNUM]?", match["suffix"]) or read_unit(match["suffix"])):
        return None
    status, sign, whole, gap, mark, fraction, exponent, suffix = match.groups("")
    number = f"{sign}{whole.replace(gap, '')}.{fraction}e{exponent or 0}"
    return Cell(status, number, mark, bool(_EITHER_MARK.match(text)), suffix)


def is_number(text: str) -> bool:
    return bool(PLAIN.fullmatch(text) or split_cell(text))


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.lower()))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell shows, beyond doubt, to be decimal."""
    texts = list(cells)
    return {mark for mark in ".," if any(_shows_decimal(mark, text) for text in texts if mark in text)}


def _shows_decimal(mark: str, text: str) -> bool:
    cell = split_cell(text)
    return cell is not None and cell.mark == mark and not cell.may_be_thousands


@lru_cache(maxsize=1024)
def quantity(text: str) -> tuple[float, str] | None:
    """The SI value and the unit, if stated, of a lone setting such as '50.0 mA' or '37.5n'."""
    cell = split_cell(tidy(text))
    if not cell or cell.status:
        return None
    unit = read_unit(cell.suffix) or Unit("", PREFIXES["M" if cell.suffix == "M" else cell.suffix.lower()])
    value = scaled(cell.number, unit.power)
    return (value, unit.symbol) if math.isfinite(value) else None


def setting(cell: str, name: str) -> float | None:
    """The SI value of a setting, or None if it is not set. `name` is for the error."""
    if found := quantity(cell):
        return found[0]
    if cell.lower() not in _NOT_SET:
        raise DamagedError(f"{name} is {quoted(cell)}. Mend it.")
    return None


def set_limit(column: Column, cell: str, name: str) -> None:
    """Give a column the compliance in a setting, or the reason why that is not known."""
    try:
        column.limit, column.limit_origin = abs(setting(cell, name) or 0) or None, name
    except DamagedError as error:
        column.problem = f"its compliance is not known: {error}"


class Settings(dict[str, list[str]]):
    """An instrument's rows of settings, by their names in lower case. Each has a cell for each channel."""

    def words(self, key: str) -> list[str]:
        """The cells of a row, none of which may be a spreadsheet's error."""
        for index, cell in enumerate(self.get(key, [])):
            if re.fullmatch(SPREADSHEET_ERROR, cell.lower()):
                setting(*self.cell(key, index))
        return self.get(key, [])

    def cell(self, key: str, index: int = 0) -> tuple[str, str]:
        """The cell, and what to call it."""
        return "".join(self.get(key, [])[index : index + 1]), f"value {index + 1} of the setting '{key}'"

    def number(self, key: str, index: int = 0) -> float | None:
        return setting(*self.cell(key, index))
