"""From the matrices in a file, of any kind and reference, to S-parameters at 50 ohm."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ...data.measurements import Complexes, Floats, SParameters
from ...data.results import Notice
from ...numerics.networks import Z0, inverse, renormalise
from ..conditions import bias
from ..conditions.labels import in_comment, in_comments
from ..conditions.subjects import in_variables
from ..contents import Block, Column, Condition, Contents, DamagedError, listed, note, quoted
from ..headings import S_ELEMENT, meaning_of
from ..numbers import NO_READING

_ELEMENT = re.compile(r"(.+?)[\[(](\d{1,2}), ?(\d{1,2})[\])]|(.*?[SYZHG])_?([1-9])([1-9])", re.IGNORECASE)
_KIND = re.compile(r"(?:^|[._])([SYZHG])(?:$|[._]|par|raw|meas|de|dut|total|open|short)", re.IGNORECASE)
_FREQUENCY = re.compile(r"(?:[\w.]*\.)?(?:f|freq|frequency)", re.IGNORECASE)
_reference_named = lru_cache(re.compile(r"(?i)(?:portz|z0|zo|zref)(?:\[(\d+)\])?").fullmatch)
# In this order, because 'Log Mag (dB)' is in decibels and 'Phase (rad)' is not in degrees.
_PARTS = {
    "im": "im|imag|imaginary|i",
    "re": "re|real|r",
    "db": "db|log|logmag|mlog",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|phase|ph|ang|angle|arg|°",
    "mag": "mag|magnitude|lin|linmag|mlin|abs",
}
_PAIRS = {"ri": ("re", "im"), "db": ("db", "deg"), "ma": ("mag", "deg")}
_HIGHEST_FREQUENCY = 2e13


class IncompleteError(DamagedError):
    """The file is sound, but does not hold whole, complex S-parameters."""


@dataclass(frozen=True)
class Record:
    """One block of an MDM, MDIF or CITI file, in SI units."""

    variables: Mapping[str, float]
    """What holds for the whole block."""
    columns: Mapping[str, Floats | Complexes]
    reference: float | None = None
    comments: tuple[str, ...] = ()
    """The comments that belong to the block, which may state its bias and temperature."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The variables that hold text, such as the name of the device."""


@lru_cache(maxsize=1024)
def is_frequency(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(name))


def to_complex(first: Floats, second: Floats, form: str) -> Complexes:
    """Complex numbers from pairs in the `form` 'ri', 'ma' or 'db'. Angles are in degrees."""
    if form == "ri":
        return first + 1j * second
    magnitude = 10 ** (first / 20) if form == "db" else first
    return np.asarray(magnitude * np.exp(1j * np.radians(second)), dtype=complex)


def paired(columns: Sequence[tuple[str, Floats | Complexes]]) -> dict[str, Floats | Complexes]:
    """The columns, with one complex column for each pair such as 'S21(DB)' and 'S21(DEG)'."""
    joined = {}
    elements: dict[str, dict[str, Floats]] = {}
    for title, values in columns:
        words = set(re.findall(r"[a-z]+|°", S_ELEMENT.sub(" ", title).lower()))
        part = next((part for part, names in _PARTS.items() if words & set(names.split("|"))), "")
        if not part or values.dtype == complex or not (element := S_ELEMENT.search(title)):
            joined[title] = values
        elif part in (parts := elements.setdefault(f"S[{element[1]},{element[2]}]", {})):
            raise IncompleteError(f"two columns hold {quoted(title)}. Export one of them.")
        else:
            parts[part] = values.real
    for name, parts in elements.items():
        if "rad" in parts:
            parts["deg"] = np.degrees(parts["rad"])
        form = next((form for form, pair in _PAIRS.items() if parts.keys() >= set(pair)), None)
        if form is None:
            message = f"{name} needs two columns: real and imaginary, or magnitude and phase. Export both."
            raise IncompleteError(message)
        if form == "ma" and (parts["mag"] < 0).any():
            raise DamagedError(f"the magnitude of {name} is negative. If it is in dB, say so in its heading.")
        first, second = _PAIRS[form]
        joined[name] = to_complex(parts[first], parts[second], form)
    return joined


def to_s(matrices: Complexes, kind: str, reference: ArrayLike, *, normalised: bool = False) -> Complexes:
    """S at 50 ohm from 's', 'y', 'z', 'h' or 'g' matrices. `normalised`: in units of the reference."""
    if kind == "s" and isinstance(reference, float) and reference == Z0:
        return matrices
    if not np.all((np.real(reference) > 0) & (np.imag(reference) == 0) & np.isfinite(reference)):
        raise DamagedError("the reference impedance must be real and above 0 ohm. Export the data at 50 ohm.")
    ports = matrices.shape[-1]
    if kind != "s":
        if kind in "hg" and ports != 2:
            raise DamagedError(f"{kind.upper()}-parameters need two ports.")
        # +1 where a row of the matrix gives a voltage, -1 where it gives a current.
        sign = np.array({"z": [1] * ports, "y": [-1] * ports, "h": [1, -1], "g": [-1, 1]}[kind])
        if not normalised:
            scale = Z0 ** (-sign / 2)
            matrices, reference = matrices * np.outer(scale, scale), Z0
        identity = np.eye(ports)
        matrices = sign[:, None] * (identity - 2 * inverse(matrices + identity))
    return renormalise(matrices, reference)


def in_order(frequency: Floats, s: Complexes, notes: list[Notice]) -> tuple[Floats, Complexes]:
    """The data in order of rising frequency. Values that are not finite are refused."""
    if not len(frequency):
        raise DamagedError("there are no data. Export the file again.")
    if frequency[0] > frequency[-1]:
        frequency, s = frequency[::-1], s[::-1]
    if not 0 <= frequency[0] <= frequency.max() < _HIGHEST_FREQUENCY:
        span = f"{frequency.min():g} to {frequency.max():g} Hz"
        raise DamagedError(f"the frequencies run from {span}. Check the stated unit.")
    if not np.abs(s).max() < 1e9:
        bad = frequency[~(np.abs(s) < 1e9).all(axis=(1, 2))]
        raise DamagedError(f"there are no valid S-parameters at {bad[0]:g} Hz. Delete that point.")
    rises = frequency[1:] > frequency[:-1]
    if repeats := len(rises) - np.count_nonzero(rises):
        if (turns := frequency[:-1][np.diff(frequency) < 0]).size:
            raise DamagedError(f"the frequency turns back after {turns[0]:g} Hz. Keep one sweep, in order.")
        if repeats > max(2, len(rises) / 5):
            raise DamagedError("the frequencies repeat. Export one sweep, with more digits.")
        # The segments of a sweep often share their ends.
        message = f"{repeats} repeated frequencies were left out; the first reading is kept."
        note(notes, "skipped", message, harmless=True)
        frequency, s = frequency[np.append(True, rises)], s[np.append(True, rises)]
    return np.ascontiguousarray(frequency), np.ascontiguousarray(s)


def _with_shared_comments(records: Sequence[Record]) -> list[Record]:
    """Give every record the comments at the top of the file, less those that each record has its own of."""

    def subjects(comment: str) -> set[str]:
        return {condition.key for condition in in_comment(comment)}

    own = {key for record in records[1:] for comment in record.comments for key in subjects(comment)}
    top = [c for c in (records[0].comments if records else ()) if subjects(c) and not subjects(c) & own][:50]
    return [*records[:1], *(replace(r, comments=(*top, *r.comments)) for r in records[1:])]


def conditions_in(record: Record, network: SParameters) -> list[Condition]:
    """What a network is of, from variables such as TEMP or W, and from the comments."""
    variables = {name: f"{value:.12g}" for name, value in network.bias.items()}
    return [*in_variables({**variables, **record.labels}), *in_comments(record.comments)]


def collect(records: Sequence[Record], contents: Contents) -> None:
    """Add each record to `contents`, as a network if it holds matrices and else as a table."""
    for record in _with_shared_comments(records):
        if network := read_network(record, contents):
            contents.add_network(network, conditions_in(record, network))
        else:
            contents.blocks.append(table_of(record))


def read_network(record: Record, contents: Contents) -> SParameters | None:
    """The record's network, if it has one."""
    names = tuple(name for name, values in record.columns.items() if values.dtype.kind == "c")
    kind, ports, elements, picked = _matrix_among(names, contents.matrices)
    if not elements:
        return None
    notes = contents.notes
    for message in picked:
        note(notes, "picked", message)
    frequency, known = None, dict(record.variables)
    for name, values in record.columns.items():
        if is_frequency(name):
            frequency = values.real
        elif name not in names and not np.count_nonzero(values - values[0]):
            known[name] = float(values[0].real)
    if frequency is None:
        raise DamagedError("no column is named freq, so the frequencies are not known.")
    flat = np.array([record.columns[name] for name in elements], complex)
    matrices = flat.T.reshape(-1, len(ports), len(ports))
    s = to_s(matrices, kind, Z0 if contents.ratios else _reference(record, ports, kind, notes))
    known = {name: value for name, value in known.items() if not _reference_named(name)}
    measured = {_short_name(k): v for k, v in known.items() if not k.endswith(".s") and abs(v) < NO_READING}
    variables = bias.from_variables(measured, len(ports), notes)
    commented = bias.from_comments(record.comments, notes)
    if taken := [key for key in commented if key not in variables]:
        note(notes, "picked", f"The bias ({', '.join(taken)}) is taken from the comments.")
    levels = bias.merge("the bias", {"the variables": variables, "a comment": commented}, notes)
    return SParameters(*in_order(frequency, s, notes), bias=levels)


@lru_cache(maxsize=1024)
def _short_name(name: str) -> str:
    """'vd' for a simulator's 'SWEEP.vd', and 'Id' for its current probe 'DC.Id.i'. Other names are kept."""
    name = re.sub(r"^OUT\.|\.m$", "", name)
    short = re.sub(r"(?i)(?<=\w)\.[iv]$", "", name).rpartition(".")[2]
    return short if meaning_of(short) and not meaning_of(name) and len(short) > 1 else name


@lru_cache(maxsize=64)
def _matrix_among(columns: tuple[str, ...], wanted: str | None) -> tuple[str, range, list[str], list[str]]:
    """The kind, ports and columns, row by row, of the matrix to read, and what was picked to find it."""
    sets: dict[str, dict[tuple[int, int], str]] = {}
    for match in filter(None, map(_ELEMENT.fullmatch, columns)):
        prefix, row, column = filter(None, match.groups())
        sets.setdefault(prefix, {})[int(row), int(column)] = match[0]
    if not sets:
        return "", range(0), [], []
    kinds = {name: found[1].lower() for name in sets if (found := _KIND.search(name.removesuffix(".s")))}
    # IC-CAP ends the names of simulated data with '.s'.
    ranks = {
        name: (name.endswith(".s"), "syzhg".index(kind), not re.fullmatch(r"(?i)(out\.)?.(\.m)?", name))
        for name, kind in kinds.items()
        if not wanted or name.lower() == wanted.lower()
    }
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) != 1:
        doubt = f"there are no matrices named '{wanted}'" if wanted else "it is not clear which set to read"
        raise DamagedError(f"{doubt}. Choose with --column s=NAME from: {listed(list(sets))}.")
    name, picked = best[0], []
    if not wanted and (others := listed([other for other in sets if other != name])):
        picked.append(f"{name} is read, and not {others}; --column s=NAME takes another.")
    first, last = min(map(min, sets[name])), max(map(max, sets[name]))
    ports = range(1, last + 1)
    if first == last > 1 and kinds[name] == "s":
        picked.append(f"The only element is S{last}{last}, so it is read as a one-port.")
        ports = range(last, last + 1)
    missing = [f"{name}[{i},{j}]" for i in ports for j in ports if (i, j) not in sets[name]]
    if missing or first < 1:
        raise IncompleteError(f"the matrix {name} is not whole: {listed(missing)} missing. Export it all.")
    return kinds[name], ports, [sets[name][i, j] for i in ports for j in ports], picked


def _reference(record: Record, ports: range, kind: str, notes: list[Notice]) -> ArrayLike:
    named = {**record.variables, **record.columns}
    stated = {int(match[1] or 0): named[match[0]] for match in map(_reference_named, named) if match}
    if stated:
        each = [stated.get(port, stated.get(0, np.nan)) for port in ports]
        return np.stack(np.broadcast_arrays(*each), axis=-1)
    if record.reference is None and kind == "s":
        note(notes, "assumption", "No reference impedance is stated; it is taken as 50 ohm.")
    return Z0 if record.reference is None else record.reference


def table_of(record: Record) -> Block:
    """A record of DC readings, with two columns for each complex one, and a column for each variable."""
    values: dict[str, Floats] = {}
    for name, own in record.columns.items():
        if own.dtype.kind == "c":
            values |= {f"real {name}": own.real, f"imaginary {name}": own.imag}
        else:
            values[name] = own.real
    values |= {name: np.full(len(own), level) for name, level in record.variables.items()}
    columns = tuple(Column(_short_name(name), own) for name, own in values.items())
    for column in columns:
        if column.name.rpartition(".")[2].lower() == "temp":
            column.heading = f"{column.name} [C]"  # as IC-CAP and circuit simulators keep it
    stated = [*in_variables(record.labels), *chain(*map(in_comment, record.comments))]
    return Block(columns, bias.describe(record.variables), record.comments, tuple(stated))
