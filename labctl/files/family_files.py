"""Users' DC tables as a transistor's readings by terminal: transfer curves, output families, bias tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..data.measurements import Floats, SParameters, Sweep
from ..data.results import Notice
from ..errors import InputError
from ..io.contents import Block, Column, Condition, note, quoted
from ..io.headings import bias_key, meaning
from ..io.tables.columns import Finder, NoColumnError, choose_tables
from ..io.tables.curves import held
from ..io.text import tidy
from ..units import PREFIXES
from .repeated_biases import SAME_DEVICE, Family

FAMILY_COLUMNS = {
    "vg": ("V", "gate"),
    "vd": ("V", "drain"),
    "id": ("A", "drain"),
    "ig": ("A", "gate"),
    "vs": ("V", "source"),
    "vb": ("V", "body"),
}
_REQUIRED = ("vg", "vd", "id")
# Back, top and front gates, as in 'Vbgs' and 'V_tg'.
_SIDE = r"(bg|tg|fg|(back|bottom|top|front)[\W_]*gate)s?"
_OTHER_GATE = re.compile(rf"v\W*_?{_SIDE}|{_SIDE}[ _]?(v|voltage|bias)", re.IGNORECASE)
_MAGNITUDE = re.compile(r"\| ?(\w+) ?\||abs[ _(]*(\w+)\)?", re.IGNORECASE)
_SOURCE_DRAIN = re.compile(r"[vu][\W_]*sd|s(ource)?[\W_]*d(rain)? voltage", re.IGNORECASE)
_SMALL_VDS = 0.05
"""Up to this many volts, it matters little which end of the channel is the source."""
_BIAS_HEADING = re.compile(r"V_?[gd]s? ?= ?[-+]?[\d.]+ ?(m?V)?", re.IGNORECASE)
_PER_WIDTH = re.compile(r"(?<![A-Za-z])(?P<current>[pnum]?)A ?/ ?(?P<length>[um])m(?![\w^])")


@dataclass
class ReadFamily:
    """A transistor's tables, and what was read from them."""

    tables: Sequence[Block]
    sweeps: list[Sweep]
    notes: list[Notice]

    @cached_property
    def family(self) -> Family:
        return Family.of(self.sweeps)


def read_family(
    file: str,
    tables: Sequence[Block],
    named: Mapping[str, str],
    notes: list[Notice],
    drain: float | None = None,
    width: float | None = None,
) -> list[Sweep]:
    """One sweep for each table, or block of an MDM file, that has the gate voltage and the drain current.

    `drain` is the drain voltage to use for a table that has no column for it. It takes precedence over a
    title or a comment, unless these give the tables different drain voltages. `width` is for currents
    that are given per millimetre.
    """
    stepped = len({c.value for table in tables for c in table.conditions if c.key == "v_drain"}) > 1
    found = choose_tables(file, tables, named, lambda finder: _sweep(finder, drain, stepped, width))
    for _, finder, _ in found:
        notes += [notice for notice in finder.notes if notice not in notes]
    return [part for _, finder, sweep in found for part in _by_block(sweep, finder.block)]


def _by_block(sweep: Sweep, table: Block) -> list[Sweep]:
    """An MDM file's sweeps are one table, so that its columns are found once. A column numbers them."""
    numbers = next((column.values for column in table.columns if column.name == "block"), np.zeros(1))
    starts = np.flatnonzero(np.abs(np.diff(numbers)) > 0) + 1
    if not len(starts):
        return [sweep]
    parts = []
    for first, end in pairwise([0, *starts.tolist(), len(table)]):
        voltage = {terminal: volts[first:end] for terminal, volts in sweep.voltage.items()}
        current = {terminal: amps[first:end] for terminal, amps in sweep.current.items()}
        status = {terminal: letters[first:end] for terminal, letters in sweep.status.items()}
        parts.append(Sweep(f"{sweep.label} (block {numbers[first]:g})", voltage, current, status))
    return parts


def needs_width(tables: Sequence[Block]) -> bool:
    """Whether a current may be given for each unit of gate width."""
    titles = {column.title for table in tables for column in table.columns}
    return any(_PER_WIDTH.search(tidy(title)) for title in titles)


def rounds_in(curves: Sequence[Block], sweeps: Sequence[Sweep], *, may_be_steps: bool) -> list[list[Block]]:
    """A family's curves, in one list for each time that it repeats its sweeps with other currents.

    `may_be_steps` says that the drain voltage of each is not known. Sweeps of the gate that overlap and run
    the same way are then repeats only if their currents show it, and if the file does not number them.
    """
    rounds: list[list[Block]] = []
    earlier: dict[bytes, list[Family]] = {}
    differences = []
    resolution = Family.of(sweeps).resolution
    for curve, sweep in zip(curves, sweeps, strict=True):
        family = Family.of([sweep])
        start = np.rint(family.volts[:2] / resolution)
        if may_be_steps:
            direction = 0 if curve.step else np.sign(np.diff(family.volts[:2, 0]))
            start = np.append(start[:1, 2], direction)
        alike = earlier.setdefault((start + 0.0).tobytes(), [])
        if len(alike) == len(rounds):
            rounds.append([])
        rounds[len(alike)].append(curve)
        for first in alike[:1]:
            difference = first.difference(family)
            if may_be_steps and (curve.step or np.isnan(difference)) and first.overlaps(family):
                difference = 1.0
            differences.append(difference)
        alike.append(family)
    known = [difference for difference in differences if np.isfinite(difference)]
    return rounds if known and np.percentile(known, 75) > SAME_DEVICE else [list(curves)]


def _sweep(finder: Finder, drain: float | None, stepped: bool, width: float | None) -> Sweep:
    readings: dict[str, dict[str, Floats]] = {"V": {}, "A": {}}
    used: dict[str, list[Column]] = {}
    for key, (unit, terminal) in FAMILY_COLUMNS.items():
        columns = [given] if (given := finder.given(key, unit)) else _columns(finder, unit, terminal)
        stated = [c for c in finder.block.conditions if c.key == f"v_{terminal}" and unit == "V"]
        flag = drain if key == "vd" and not (stepped and stated) else None
        if not columns and (stated or flag is not None):
            readings["V"][terminal] = np.full(len(finder.block), _stated_voltage(finder, key, stated, flag))
        elif key == "vd" and not columns:
            raise NoColumnError(f"{finder.lacks('the drain voltage', key)} If it has none, give --vds.")
        elif columns or key in _REQUIRED:
            column = finder.only(columns, f"the {terminal} {'voltage' if unit == 'V' else 'current'}", key)
            absolute = _for_width(finder, column, width) if unit == "A" else column
            readings[unit][terminal] = _held(finder, column, unit, finder.values(absolute, unit, key))
            used.setdefault(terminal, []).append(column)
            _check_stated(finder, column, readings[unit][terminal], stated)
    # With no column for the drain, a 'Source Voltage' may be that of the supply.
    is_unsettled = not finder.named.keys() & {"vs", "vd"} and not _columns(finder, "V", "drain")
    if is_unsettled and "source" in used and np.any(np.abs(readings["V"]["source"]) > 0.01):
        raise InputError(
            f"{finder.file}: {quoted(used['source'][0].name)} may be the voltage of the source terminal, "
            "or of the drain's supply. Say which, with --column vs=HEADING or --column vd=HEADING."
        )
    if "vd" not in finder.named:
        _check_source_drain(finder, used["drain"][0], readings)
    label = f"{finder.file} ({finder.block.label})" if finder.block.label else finder.file
    return Sweep(label, readings["V"], readings["A"], finder.status({"drain": used["drain"], **used}))


def _check_source_drain(finder: Finder, column: Column, readings: dict[str, dict[str, Floats]]) -> None:
    """'Vsd' is Vds to some, and -Vds to others. Only for a drain of the channel's sign is that no matter."""
    if not _SOURCE_DRAIN.match(column.name):
        return
    gate, size = readings["V"]["gate"], np.abs(readings["A"]["drain"])
    channel_sign = np.sign(np.nansum((gate - np.nanmean(gate)) * size))
    if np.nanmedian(readings["V"]["drain"]) * channel_sign < -_SMALL_VDS:
        raise InputError(
            f"{finder.file}: {quoted(column.name)} may be the drain's voltage against the source, or the "
            f'reverse. Say which, with --column "vd={column.name}" or --column "vd=-{column.name}".'
        )


def _for_width(finder: Finder, column: Column, width: float | None) -> Column:
    """A column such as 'Id (mA/mm)' as the current of the whole device. Any other is unchanged."""
    title = column.title
    if column.unit or not (match := _PER_WIDTH.search(tidy(title))):
        return column
    if not width:
        raise InputError(
            f"{finder.file}: the column {quoted(title)} is a current for each unit of gate width. "
            "Give the device's width, as in --width 100um."
        )
    note(finder.notes, "picked", f"{finder.file}: {quoted(title)} is multiplied by the width.")
    scale = 10.0 ** (PREFIXES[match["current"]] - PREFIXES[match["length"]]) * width
    return replace(column, values=column.values * scale, unit="A")


def _stated_voltage(finder: Finder, key: str, stated: Sequence[Condition], flag: float | None) -> float:
    """A terminal's voltage from the flag, or else from the text around the table."""
    if flag is not None:
        for other in (c for c in stated if c.value != flag):
            message = f"--vds is used, {flag:g} V, but it conflicts with {other.value:g} V in {other.origin}."
            note(finder.notes, "assumption", f"{finder.file}: {message}")
        return flag
    if conflicting := next((c for c in stated if c.value != stated[0].value), None):
        raise InputError(
            f"{finder.file}: {key} is in conflict: {stated[0].value:g} V in {stated[0].origin}, and "
            f"{conflicting.value:g} V in {conflicting.origin}. Delete one, or give {key} a column."
        )
    message = f"{finder.file}: {key} = {stated[0].value:g} V is taken from {stated[0].origin}."
    note(finder.notes, "picked", message)
    return stated[0].value


def _check_stated(finder: Finder, column: Column, values: Floats, stated: Sequence[Condition]) -> None:
    """A column is believed before the text around it."""
    for other in stated[:3]:
        if not np.nanmin(values) - 0.05 <= other.value <= np.nanmax(values) + 0.05:
            message = f"the column {column.name} is used, but it conflicts with {other.origin}."
            note(finder.notes, "assumption", f"{finder.file}: {message}")


def _columns(finder: Finder, unit: str, terminal: str) -> list[Column]:
    candidates = finder.candidates(unit)
    found = [c for c in candidates if meaning(c).terminal == ("b" if terminal == "body" else terminal)]
    if not found and (unit, terminal) == ("V", "gate"):
        found = [c for c in finder.block.columns if _OTHER_GATE.fullmatch(c.name)]
        if len(found) == 1:
            note(finder.notes, "picked", f"{finder.file}: {found[0].name} is taken as the gate voltage.")
    if not found and (unit, terminal) == ("A", "drain"):
        # Under a heading that is only a bias, such as 'Vgs = 1 V', a family has its drain current.
        found = [c for c in finder.block.columns if _BIAS_HEADING.fullmatch(c.title)]
        if len(found) == 1:
            note(finder.notes, "assumption", f"{finder.file}: the columns headed by a bias are taken as Id.")
        found = found or _magnitudes_of_drain_current(finder)
    optional = (unit, terminal) not in map(FAMILY_COLUMNS.get, _REQUIRED)
    return [c for c in found if not optional or c.problem or np.isfinite(c.values).any()]


def _magnitudes_of_drain_current(finder: Finder) -> list[Column]:
    """The columns such as '|Id|' or 'abs(Id)'."""
    matches = [(column, _MAGNITUDE.fullmatch(column.name)) for column in finder.unnamed]
    return [column for column, match in matches if match and bias_key(match[1] or match[2]) == "i_drain"]


def _held(finder: Finder, column: Column, unit: str, values: Floats) -> Floats:
    """Some instruments write a constant bias only in the first row of each curve."""
    if unit != "V" or np.isfinite(values).all():
        return values
    filled = held(values)
    if np.array_equal(filled, values, equal_nan=True):
        return values
    note(finder.notes, "assumption", f"{finder.file}: {column.name} is in the first row only, and is held.")
    return filled


def bias_table(label: str, networks: Sequence[SParameters]) -> Sweep:
    """The DC readings that were stored with S-parameters, one point a bias."""
    needed = {"v_gate", "v_drain", "i_drain"}
    if not (biased := [network for network in networks if needed <= network.bias.keys()]):
        raise InputError(
            f"{label} holds S-parameters with no gate voltage, drain voltage and drain current. "
            "Give a table of DC readings."
        )
    keys = [key for key in biased[0].bias if all(key in network.bias for network in biased)]
    voltage, current = (
        {key[2:]: np.array([n.bias[key] for n in biased]) for key in keys if key.startswith(prefix)}
        for prefix in ("v_", "i_")
    )
    return Sweep(label, voltage, current, {"drain": "".join("C" if n.flagged else "N" for n in biased)})
