"""Finds a method's columns in a table, and the rows that the instrument flagged."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...data.measurements import Floats
from ...data.results import Notice
from ...errors import InputError
from ...units import format_quantity
from ..conditions.compliance import is_status, status_letters, with_limits
from ..conditions.subjects import describe
from ..contents import Block, Column, listed, note, quoted
from ..headings import Unit, holds_limit, meaning, meaning_of, read_heading, read_unit
from ..numbers import rescaled
from ..text import tidy

_WORDS = {"V": "volts", "A": "amperes"}
# Above these, numbers with no unit are more likely millivolts or milliamperes.
_PLAUSIBLE = {"V": 100.0, "A": 1.0}

Found = TypeVar("Found")


class NoColumnError(InputError):
    """This table lacks a column. Another table of the file may have it."""


@dataclass
class Finder:
    """One table, and the columns that the user named with `--column NAME=COLUMN`."""

    file: str
    block: Block
    named: Mapping[str, str]
    notes: list[Notice] = field(default_factory=list)

    @property
    def headings(self) -> str:
        return listed([quoted(column.title) for column in self.block.columns], 12)

    @cached_property
    def unnamed(self) -> list[Column]:
        """The columns whose meaning is left to their headings. A named one has no other, nor has its copy."""
        taken = [column for key in self.named for column in self._terms(key)[0]]
        return [c for c in self.block.columns if not any(c is own or _repeats(c, own) for own in taken)]

    @cached_property
    def _with_units(self) -> list[tuple[Column, str]]:
        return [(c, meaning(c).unit) for c in self.unnamed if c.text is None or c.problem]

    def candidates(self, unit: str) -> list[Column]:
        """The columns of voltages ('V') or currents ('A')."""
        return [column for column, own in self._with_units if own == unit]

    def lacks(self, what: str, key: str) -> NoColumnError:
        return NoColumnError(
            f"{self.file}: no column is known to hold {what}. The columns are {self.headings}. "
            f"Name it with --column {key}=HEADING, or by its number, as in --column {key}=2."
        )

    def only(self, columns: Sequence[Column], what: str, key: str) -> Column:
        """The one of `columns` that holds `what`. Copies of it may differ in sign, unit and rounding."""
        if not columns:
            raise self.lacks(what, key)
        best = max(columns, key=_originality) if len(columns) > 1 else columns[0]
        # A known name wins over a derived column such as 'log I', and a reading over its set value.
        rivals = [c for c in columns if _is_reading(c) or not _is_reading(best)]
        if len({meaning(column)[:3] for column in columns}) > 1:
            rivals = list(columns)
        if not all(column is best or _is_copy(column, best) for column in rivals):
            names = listed([quoted(column.title) for column in columns])
            raise InputError(
                f"{self.file}: {what} could be any of {names}. Choose with --column {key}=HEADING, "
                f"or by number, as in --column {key}=2."
            )
        if len(columns) > 1:
            self._note("picked", f"{best.name} is taken as {what}.")
        if best.name.startswith("-") and any(best is column for column in self.unnamed):
            self._note("picked", f"the sign of {quoted(best.name)} is turned back.")
            return replace(best, values=-best.values)
        return best

    def given(self, key: str, unit: str) -> Column | None:
        """The column named for `key`: 'HEADING', '3', '-HEADING' or 'A-B', with ':mA' if it has no unit."""
        if key not in self.named:
            return None
        text, (terms, is_negative, stated) = self.named[key].strip(), self._terms(key)
        if not terms:
            message = f"--column {key}: there is no {quoted(text)}. The columns are {self.headings}."
            raise NoColumnError(f"{self.file}: {message}")
        column = replace(terms[0], values=-terms[0].values) if is_negative else terms[0]
        if len(terms) == 2:
            column = replace(column, name=text, values=column.values - terms[1].values, limit=None)
        if column.unit not in ("", unit) or (stated and stated.symbol != unit):
            raise InputError(f"{self.file}: --column {key}={text} is not in {_WORDS[unit]}, as it must be.")
        own = read_heading(column.heading).unit or read_unit(column.unit)
        if stated and own and own != stated:
            raise InputError(f"{self.file}: the file gives {column.name} a unit. Leave it out of '{text}'.")
        if column.unit or (not stated and meaning(column).unit):
            return column
        power = stated.power if stated else 0
        limit = column.limit and column.limit * 10.0**power
        known = replace(column, values=rescaled(column.values, power), unit=unit, limit=limit)
        # Only now can a compliance in the text be compared with the readings.
        (known,) = with_limits(replace(self.block, columns=(known,)), self.notes).columns
        return known if stated else replace(known, unit="")

    def _terms(self, key: str) -> tuple[list[Column], bool, Unit | None]:
        """The one or two columns that are named for `key`, whether the sign is turned, and a stated unit."""
        text = self.named[key].strip()
        spec, colon, written = text.rpartition(":")
        stated = read_unit(written) if colon and not self._find(text) else None
        text = spec if stated else text
        if column := self._find(text):
            return [column], False, stated
        for place in (match.start() for match in re.finditer("-", text)):
            left, right = self._find(text[:place]), self._find(text[place + 1 :])
            if right and not place:
                return [right], True, stated
            if left and right and left.unit == right.unit and left.text is None and right.text is None:
                return [left, right], False, stated
        return [], False, None

    def _find(self, text: str) -> Column | None:
        columns, word = self.block.columns, " ".join(tidy(text).split())
        found = [c for c in columns if word and word in (c.heading, c.name)]
        found = found or [c for c in columns if word and word.lower() in (c.heading.lower(), c.name.lower())]
        if len(found) > 1:
            raise InputError(f"{self.file}: several columns are named {quoted(text)}. Give its number.")
        if not found and re.fullmatch(r"[1-9][0-9]{0,3}", word):
            found = [c for number, c in enumerate(columns, 1) if (c.position or number) == int(word)]
        return found[0] if found else None

    def values(self, column: Column, unit: str, key: str) -> Floats:
        """The numbers of a column in SI units. A column whose unit is in doubt is refused."""
        title = quoted(column.title)
        where = f"{self.file}: column {title}"
        if column.problem or not np.isfinite(column.values).any():
            raise InputError(f"{where}: {column.problem or 'it holds no numbers.'}")
        if column.unit not in ("", unit):
            kind = "voltage" if unit == "V" else "current"
            raise InputError(f"{where}: the name says {kind}, but the unit is {column.unit}.")
        if not column.unit:
            if doubt := self._doubt(column, unit):
                raise InputError(
                    f"{self.file}: the unit of column {title} is not clear: {doubt}. "
                    f"Put it in the heading, as in '{key} (m{unit})', or state it, as in "
                    f'--column "{key}={column.name}:m{unit}".'
                )
            self._note("assumption", f"{title} has no unit, and is read as {_WORDS[unit]}.")
        return column.values

    def _doubt(self, column: Column, unit: str) -> str:
        if odd := read_heading(column.title).odd_unit:
            return f"{quoted(odd)} is not {_WORDS[unit]}, with or without a prefix"
        in_words = f"(?i:(milli|micro|nano|pico) ?{_WORDS[unit][:3]})"
        prefixed = rf"(?<![\d.])(?<![\d.] )\b([munp]{unit}\b|{in_words})"
        for line in self.block.remarks:
            match = re.search(prefixed, line)
            if match and not any(match[0] in c.heading and c.heading in line for c in self.block.columns):
                return f"the text around the table speaks of {match[0]}"
        largest = np.nanmax(np.abs(column.values))
        return f"{largest:g} {unit} would be a lot" if largest > _PLAUSIBLE[unit] else ""

    def status(self, used: Mapping[str, Sequence[Column]], number: str = "") -> dict[str, str]:
        """Each terminal's status letters, from status columns, marked readings and the stated compliance.

        `used` holds each terminal's columns, and `number` is that of the sweep in a table with two.
        """
        found = {terminal: [c.status for c in columns if c.status] for terminal, columns in used.items()}
        first = next(iter(used))
        own = {column.name: column for columns in used.values() for column in columns}
        for column in (*own.values(), *(other for other in self.unnamed if other.name not in own)):
            name = column.name.lower().replace("split", "1").replace("open", "2")
            if is_status(name) and column.name not in own and not column.unit and not holds_limit(column):
                if not number or not name[-1].isdigit() or name[-1] == number:
                    found[next((t for t in used if t in name), first)].append(self._letters(column))
            elif column.limit:
                at_limit = column.at_limit
                if count := int(at_limit.sum()):
                    level = format_quantity(abs(column.limit), column.unit)
                    message = f"{count} readings of {column.name} are at its compliance of {level}"
                    self._note("picked", f"{message}, taken from {column.limit_origin}.")
                owner = next((t for t in used if any(c.name == column.name for c in used[t])), None)
                letters = np.where(at_limit, b"C" if owner else b"T", b"N")
                found[owner or first].append(letters.tobytes().decode())
        return {terminal: _worst(rows) for terminal, rows in found.items() if any(rows)}

    def _letters(self, column: Column) -> str:
        letters = status_letters(column)
        if letters is None:
            self._note("skipped", f"the codes in {quoted(column.name)} are not known.")
        elif count := letters.count("C"):
            self._note("picked", f"the column {quoted(column.name)} marks {count} rows as in compliance.")
        return letters or ""

    def _note(self, code: str, message: str) -> None:
        note(self.notes, code, f"{self.file}: {message}")


def _is_reading(column: Column) -> bool:
    named = meaning_of(column.name)
    return bool(named and not named.setpoint)


def _originality(column: Column) -> tuple[bool, bool, bool, int]:
    """Of several copies, the original has a plain name, its signs and the most distinct readings."""
    is_plain = not re.search(r"(?i)^-|\||abs|mag|neg", column.name)
    known = column.values[np.isfinite(column.values)]
    return _is_reading(column), is_plain, bool((known < 0).any()), len(np.unique(known[known != 0]))


def _is_copy(column: Column, original: Column) -> bool:
    """Whether both agree to three digits wherever both have a reading. One terminal's may differ in sign."""
    both = np.isfinite(column.values + original.values)
    copy, own = column.values[both], original.values[both]
    if meaning(column)[:3] == meaning(original)[:3]:
        copy, own = np.abs(copy), np.abs(own)
    # Near zero, a voltmeter's offset shows, and so does the least step of a current that was rounded.
    floor = 1e-3 * np.abs(own).max(initial=0)
    if meaning(original).unit == "A":
        floor = np.diff(np.unique(copy)).min(initial=floor)
    return bool(both.any()) and np.allclose(copy, own, rtol=5e-3, atol=floor)


def _repeats(column: Column, named: Column) -> bool:
    return meaning(column)[:3] == meaning(named)[:3] and not column.limit and _is_copy(column, named)


def _worst(rows: Sequence[str]) -> str:
    if len(set(rows)) == 1:
        return rows[0]
    return "".join(
        next((letter for letter in letters if letter not in "NU"), letters[0])
        for letters in zip(*filter(None, rows), strict=True)
    )


def choose_tables(
    file: str, curves: Sequence[Block], named: Mapping[str, str], read: Callable[[Finder], Found]
) -> list[tuple[int, Finder, Found]]:
    """Apply `read` to each curve that has the needed columns. Each result comes with the curve's number."""
    found, lacking = [], []
    for number, curve in enumerate(curves, 1):
        finder = Finder(file, curve, named)
        try:
            found.append((number, finder, read(finder)))
        except NoColumnError as error:
            lacking.append(error)
    if not found:
        raise lacking[0]
    if lacking:
        message = f"{file}: {len(lacking)} of {len(curves)} tables lack the columns and are not used."
        note(found[0][1].notes, "skipped", message, harmless=True)
    return found


def label_of(curve: Block) -> str:
    """The curve's label, with the temperature and bias that the text around it states."""
    return ", ".join(filter(None, [curve.label, describe(curve.conditions)])) or "no label"


class SeveralCurvesError(InputError):
    """A file holds more than one curve. The message lists them by their numbers for `--block`."""

    def __init__(self, file: str, what: str, choices: Mapping[int, Block]) -> None:
        self.labels = {number: label_of(curve) for number, curve in choices.items()}
        shown = listed([f"{number} ({label})" for number, label in self.labels.items()], 16)
        super().__init__(
            f"{file} holds {len(choices)} {what}. Choose one with --block: {shown}. "
            "Or give --block all for one result each."
        )


def only_table(file: str, found: Sequence[tuple[int, Finder, Found]], notes: list[Notice]) -> Found:
    """What was read from the one table that has the columns. Several such tables are refused."""
    if len(found) > 1:
        raise SeveralCurvesError(file, "curves", {number: finder.block for number, finder, _ in found})
    notes += found[0][1].notes
    return found[0][2]
