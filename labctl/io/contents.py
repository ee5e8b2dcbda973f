"""What a user's file holds, whatever its format."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..data.measurements import Flags, Floats, SParameters
from ..data.results import Notice, Severity

UNCORRECTED = "uncorrected"
"""The code of the note on a run's raw sweep, to which its calibration has not been applied."""
PLAIN_TABLE = "plain-table"
"""The code of the note on a file that looks like an analyser's traces, but holds no whole matrix."""

Indices = NDArray[np.intp]


class Trust(IntEnum):
    """Where a file states a condition. If it states one twice, the lower number is believed."""

    INDEX = -1
    """In the bias index of its folder."""
    COLUMN = 0
    NAMED = 1
    """In text that names it, as 'Temperature = 125 C' does."""
    MENTIONED = 2
    """In text that does not name it, as in 'Diode 7, 125 °C'."""
    AMBIENT = 3
    """As the room's, which need not be the device's."""


class Condition(NamedTuple):
    """A temperature, size, name, bias or compliance that a file states."""

    key: str
    """One of `labels.KEYS`, a bias such as 'v_drain', 'limit', or a terminal's, such as 'limit_gate'."""
    value: float
    """NaN if the file's cell is damaged."""
    unit: str
    """'K', 'm', 'V' or 'A', or empty if the file gives only a number."""
    origin: str
    """Where the file states it, in words for a note."""
    trust: Trust
    name: str = ""
    """In place of the value, for the name of a device, a die or the like."""
    is_bare: bool = False
    """A limit was written without its unit, so it may share the prefix of its column."""

    @property
    def is_limit(self) -> bool:
        return self.key.startswith("limit")


@dataclass(slots=True)
class Column:
    name: str
    """The heading without its unit."""
    values: Floats
    """In SI units, NaN where a reading is missing or the column holds text."""
    unit: str = ""
    """Empty if the file states none."""
    heading: str = ""
    """The heading as the file writes it, with its unit."""
    text: tuple[str, ...] | None = None
    """The cells, if they are not all numbers."""
    problem: str = ""
    """Why the column, or its compliance, cannot be read. It is reported only if the column is used."""
    status: str = ""
    """One status letter for each row, if the readings are flagged one by one."""
    node: str = ""
    """The probe or channel, if the format names it. A voltage and its current have the same node."""
    swept: bool = False
    """The file says that this is the innermost sweep."""
    limit: float | None = None
    """The compliance set on this quantity."""
    limit_origin: str = ""
    position: int = 0
    """The column's number in the file, if other curves' columns have been taken from beside it."""
    step: int = 0
    """Which step of a family it belongs to, as the 2 of 'DrainI(2)' says."""

    @property
    def title(self) -> str:
        return self.heading or self.name

    @property
    def varies(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return bool(known.size and known.min() < known.max())

    @property
    def at_limit(self) -> Flags:
        """The readings that are in compliance. One far beyond the limit shows that it did not apply."""
        share = np.abs(self.values / (self.limit or np.nan))
        near, least = share[(share >= 0.98) & (share < 1.1)], 0.999
        if len(near) >= 3:
            # An SMU in compliance may read a little under its limit, and with some noise.
            level = np.median(near)
            least = min(least, max(0.98, level - max(6 * np.median(np.abs(near - level)), 5e-4)))
        return (share >= least) & (share < 1.1)

    def rows(self, chosen: Indices) -> Self:
        return replace(
            self,
            values=self.values[chosen],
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
    conditions: tuple[Condition, ...] = ()
    """What those lines, or a sheet of settings, state."""

    def __len__(self) -> int:
        return len(self.columns[0].values)

    @property
    def step(self) -> int:
        """Which step of a family it is, if its headings number them."""
        return max(column.step for column in self.columns)

    def rows(self, chosen: Indices, label: str) -> Self:
        return replace(self, columns=tuple(column.rows(chosen) for column in self.columns), label=label)

    def with_level(self, name: str, level: float, unit: str) -> Self:
        """The table with a column for a bias that only the settings give, unless it has that column."""
        if any(column.name.lower() == name.lower() for column in self.columns):
            return self
        return replace(self, columns=(*self.columns, Column(name, np.full(len(self), level), unit)))


@dataclass
class Contents:
    blocks: list[Block] = field(default_factory=list)
    networks: list[SParameters] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    """The temperature, sizes and names that are stated for the whole file."""
    network_conditions: dict[int, list[Condition]] = field(default_factory=dict)
    """Those that are stated for one network alone, by its place in `networks`."""
    noise: Floats | None = None
    """A two-port's noise parameters at 50 ohm, in Touchstone 1's five columns, with frequencies in hertz."""
    curves: list[Block] | None = None
    """The blocks taken apart into single curves, once someone has asked for them."""
    ratios: bool = False
    """The networks are an analyser's raw ratios. They have no reference impedance, whatever the file says."""
    matrices: str | None = None
    """The set to read where there are several, such as S_deemb."""

    def add_network(self, network: SParameters, conditions: list[Condition]) -> None:
        self.network_conditions[len(self.networks)] = conditions
        self.networks.append(network)

    def conditions_by_network(self) -> list[list[Condition]]:
        return [self.conditions_of(place) for place in range(len(self.networks))]

    def conditions_of(self, place: int) -> list[Condition]:
        """What is stated of one network. Its own statements replace those for the whole file."""
        own = self.network_conditions.get(place, [])
        keys = {condition.key for condition in own if condition.trust == Trust.COLUMN}
        return [*own, *(c for c in self.conditions if c.key not in keys or c.trust == Trust.INDEX)]


class DamagedError(Exception):
    """A reader cannot go on. `read_file` adds the file's name and makes it an InputError."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {message}" if line else message)


def note(notes: list[Notice], code: str, message: str, *, harmless: bool = False) -> None:
    """Add a notice to `notes`, unless it is there already. `harmless`: no value can be wrong for it."""
    severity: Severity = "harmless" if harmless else "warning"
    if all(notice.message != message for notice in notes):
        notes.append(Notice(code, message, severity="note" if code == "picked" else severity))


def quoted(text: str) -> str:
    """A user's text, short and printable, for a message."""
    shown = text.strip()[:61]
    if not shown.isprintable():
        shown = "".join(character if character.isprintable() else " " for character in shown)
    return f"'{shown[:57]}...'" if len(shown) > 60 else f"'{shown}'"


def listed(names: list[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
