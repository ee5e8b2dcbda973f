"""Users' DC tables as the sweeps that the methods take."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..formats.columns import Finder, choose_tables, meaning, only_table
from ..formats.contents import Block, Column, note
from ..measurements import Floats, Sweep
from ..results import Notice

CURVE_COLUMNS = ("v", "i")
_OTHER_END = {"high": "low", "anode": "cathode"}


def curves_of(blocks: Sequence[Block]) -> list[Block]:
    """`blocks`, with each family of curves that is stacked in one table taken apart."""
    return [curve for block in blocks for curve in _unstack(block)]


def _unstack(block: Block) -> list[Block]:
    electrical = [c for c in block.columns if meaning(c).unit in ("V", "A") and c.varies]
    counters = [c for c in block.columns if c.name.lower() == "block" and c.varies]
    steady = [c for c in electrical if np.count_nonzero(np.diff(c.values)) < len(block) / 3]
    stepped = counters or [c for c in steady if any(_steps_outside(c, inner) for inner in electrical)]
    if not stepped or not all(np.isfinite(column.values).all() for column in stepped):
        return [block]
    changes = np.any([np.diff(column.values) != 0 for column in stepped], axis=0)
    run = np.concatenate([[0], np.cumsum(changes)])
    curves = []
    for number in range(run[-1] + 1):
        levels = ", ".join(f"{c.name} = {c.values[run == number][0]:g}" for c in stepped)
        curves.append(block.rows(run == number, f"{block.label} {levels}".strip()))
    return curves


def _steps_outside(outer: Column, inner: Column) -> bool:
    """Whether `outer` stands still while `inner` goes through much the same sweep again and again."""
    runs = np.split(inner.values, np.flatnonzero(np.diff(outer.values)) + 1)
    if outer is inner or len(runs) < 2 or min(map(len, runs)) < 3:
        return False
    first = np.sort(runs[0])
    step = (first[-1] - first[0]) / len(first)
    return bool(step > 0) and all(
        len(run) == len(first) and np.abs(np.sort(run) - first).max() < step / 2 for run in runs[1:]
    )


def read_curve(
    file: str, curves: Sequence[Block], named: Mapping[str, str], terminal: str, notes: list[Notice]
) -> Sweep:
    """The one I-V curve of a file, as the readings of `terminal`."""
    return only_table(
        file, choose_tables(file, curves, named, lambda finder: _curve(finder, terminal)), notes
    )


def _curve(finder: Finder, terminal: str) -> Sweep:
    v_column, i_column = finder.given("v", "V"), finder.given("i", "A")
    voltages, currents = ([c for c in finder.candidates(u) if c.varies or c.problem] for u in "VA")
    choice = (len(voltages) > 1 and not v_column) or (len(currents) > 1 and not i_column)
    if v_column is None:
        narrowed = _voltages(voltages, [i_column] if i_column else currents, terminal)
        v_column = finder.only(narrowed, "the swept voltage", "v")
    if i_column is None:
        i_column = finder.only([c for c in currents if _pair(v_column, c)] or currents, "the current", "i")
        if _at_odds(v_column, i_column) and "v" not in finder.named:
            raise InputError(
                f"{finder.file}: {v_column.name} and {i_column.name} belong to different terminals. "
                f"If they are the curve, say so with --column i={i_column.name}."
            )
    if choice:
        note(finder.notes, "picked", f"{finder.file}: the curve is {i_column.name} against {v_column.name}.")
    voltage, current = finder.values(v_column, "V", "v"), finder.values(i_column, "A", "i")
    if "v" not in finder.named:
        voltage = voltage - _return_voltage(finder, v_column)
    if terminal == "high" and np.nansum(voltage * current) < 0:
        current = -current
        note(finder.notes, "assumption", f"{finder.file}: {i_column.name} flows out, so its sign is turned.")
    status = finder.status({terminal: [v_column, i_column]})
    return Sweep(finder.file, {terminal: voltage}, {terminal: current}, status)


def _return_voltage(finder: Finder, column: Column) -> Floats | float:
    """That of the device's other end, if the table has it; else the voltage is taken against ground."""
    others = [c for c in finder.candidates("V") if c is not column and np.any(np.abs(c.values) > 0)]
    ends = [c for c in others if meaning(c).terminal == _OTHER_END.get(meaning(column).terminal)]
    if len(ends) == 1 and np.isfinite(ends[0].values).any():
        note(finder.notes, "picked", f"{finder.file}: the voltage is {column.name} - {ends[0].name}.")
        return finder.values(ends[0], "V", "v")
    if levels := ", ".join(f"{c.name} = {np.nanmax(c.values):g}" for c in others if not c.varies):
        note(
            finder.notes, "assumption", f"{finder.file}: {column.name} is taken against ground, at {levels}."
        )
    return 0.0


def _voltages(voltages: list[Column], currents: list[Column], terminal: str) -> list[Column]:
    """The likeliest of the voltages that vary."""
    paired = [v for v in voltages if any(_pair(v, i) for i in currents)]
    own = [v for v in paired if meaning(v).terminal == terminal]
    gate = [v for v in paired if meaning(v).terminal == "gate" and terminal == "anode"]
    return own or [v for v in paired if v.swept] or gate or paired or voltages


def _pair(voltage: Column, current: Column) -> bool:
    if voltage.node and current.node:
        return voltage.node == current.node
    return meaning(voltage)[1:3] == meaning(current)[1:3]


def _at_odds(voltage: Column, current: Column) -> bool:
    """As in a transfer curve, which is no two-terminal device's."""
    return {meaning(voltage).terminal, meaning(current).terminal} == {"gate", "drain"}
