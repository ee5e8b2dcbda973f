"""Users' DC tables as a transistor's readings by terminal: transfer curves, output families, bias tables."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..formats.columns import Finder, choose_tables, meaning
from ..formats.contents import Block, Column, note
from ..measurements import Floats, SParameters, Sweep
from ..results import Notice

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
_OTHER_GATE = re.compile(r"v\W*_?(bg|tg|fg|(back|top|front)[\W_]*gate)s?", re.IGNORECASE)


def read_family(
    file: str,
    tables: Sequence[Block],
    named: Mapping[str, str],
    notes: list[Notice],
    drain: float | None = None,
) -> list[Sweep]:
    """One sweep for each table that has the gate voltage and the drain current.

    `drain` is the drain voltage to use for a table that does not state one.
    """
    found = choose_tables(file, tables, named, lambda finder: _sweep(finder, drain))
    for _, finder, _ in found:
        notes += [notice for notice in finder.notes if notice not in notes]
    return [sweep for _, _, sweep in found]


def _sweep(finder: Finder, drain: float | None) -> Sweep:
    readings: dict[str, dict[str, Floats]] = {"V": {}, "A": {}}
    used: dict[str, list[Column]] = {}
    for key, (unit, terminal) in FAMILY_COLUMNS.items():
        columns = [given] if (given := finder.given(key, unit)) else _columns(finder, unit, terminal)
        if key == "vd" and not columns and drain is not None:
            readings["V"]["drain"] = np.full(len(finder.block), drain)
        elif columns or key in _REQUIRED:
            column = finder.only(columns, f"the {terminal} {'voltage' if unit == 'V' else 'current'}", key)
            readings[unit][terminal] = _held(finder, column, unit, finder.values(column, unit, key))
            used.setdefault(terminal, []).append(column)
    label = f"{finder.file} ({finder.block.label})" if finder.block.label else finder.file
    return Sweep(label, readings["V"], readings["A"], finder.status({"drain": used["drain"], **used}))


def _columns(finder: Finder, unit: str, terminal: str) -> list[Column]:
    candidates = finder.candidates(unit)
    found = [c for c in candidates if meaning(c).terminal == ("b" if terminal == "body" else terminal)]
    if not found and (unit, terminal) == ("V", "gate"):
        found = [c for c in finder.block.columns if _OTHER_GATE.fullmatch(c.name)]
        if len(found) == 1:
            note(finder.notes, "picked", f"{finder.file}: {found[0].name} is taken as the gate voltage.")
    optional = (unit, terminal) not in map(FAMILY_COLUMNS.get, _REQUIRED)
    return [c for c in found if not optional or c.problem or np.isfinite(c.values).any()]


def _held(finder: Finder, column: Column, unit: str, values: Floats) -> Floats:
    """Some instruments write a constant bias in the first row only."""
    if unit != "V" or len(values) < 3 or np.isfinite(values[1:]).any():
        return values
    note(finder.notes, "assumption", f"{finder.file}: {column.name} is in the first row only, and is held.")
    return np.full(len(values), values[0])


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
