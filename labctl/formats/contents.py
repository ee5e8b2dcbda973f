"""What a user's file holds, whatever its format."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..measurements import Flags, Floats, SParameters
from ..results import Notice

UNCORRECTED = "uncorrected"
"""The code of the note on a run's raw sweep, to which its calibration has not been applied."""


@dataclass(frozen=True)
class Column:
    name: str
    """The heading without its unit."""
    values: Floats
    """In SI units, NaN where a reading is missing or the column holds text."""
    unit: str = ""
    """Empty if the file states none."""
    heading: str = ""
    """As written, where that differs from the name."""
    text: tuple[str, ...] | None = None
    """The cells, if they are not all numbers."""
    problem: str = ""
    """Why the column cannot be used. It matters only to whoever wants this column."""
    status: str = ""
    """A status letter a row, where the instrument put one before each reading."""
    node: str = ""
    """Columns of one probe share a node, in formats that say so."""
    swept: bool = False
    """The file says that this is the innermost sweep."""
    limit: float | None = None
    """The compliance set on this quantity."""

    @property
    def varies(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return bool(known.size and known.min() < known.max())

    @property
    def at_limit(self) -> Flags:
        """Readings well beyond the stated compliance show that it did not apply."""
        share = np.abs(self.values / (self.limit or np.nan))
        return (share >= 0.999) & (share < 1.1)

    def rows(self, keep: Flags) -> Self:
        chosen = np.flatnonzero(keep)
        return replace(
            self,
            values=self.values[keep],
            text=self.text and tuple(self.text[row] for row in chosen),
            status=self.status and "".join(self.status[row] for row in chosen),
        )


@dataclass(frozen=True)
class Block:
    """One table of DC readings: a sheet, or one curve of a family."""

    columns: tuple[Column, ...]
    label: str = ""
    remarks: tuple[str, ...] = ()
    """The lines of text above and below the table."""

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def rows(self, keep: Flags, label: str) -> Self:
        return replace(self, columns=tuple(column.rows(keep) for column in self.columns), label=label)


@dataclass
class Contents:
    blocks: list[Block] = field(default_factory=list)
    networks: list[SParameters] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    temperature: float | None = None


class DamagedError(Exception):
    """A reader cannot go on. `read_file` adds the file's name and makes it an InputError."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {message}" if line else message)


def note(notes: list[Notice], code: str, message: str) -> None:
    """Say something once."""
    if Notice(code, message) not in notes:
        notes.append(Notice(code, message))


def quoted(text: str) -> str:
    """A user's text, short and printable, for a message."""
    shown = "".join(character if character.isprintable() else " " for character in text.strip()[:61])
    return f"'{shown[:57]}...'" if len(shown) > 60 else f"'{shown}'"


def listed(names: list[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
