"""Users' DC tables as the sweeps that the methods take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..formats.columns import Finder, NoColumnError, meaning
from ..formats.contents import Block, Column, listed, note
from ..measurements import Flags, Floats, Sweep
from ..results import Notice

CURVE_COLUMNS = ("v", "i")
COLD_COLUMNS = tuple(f"{name}{number}" for name in ("ig", "vg", "vd", "id") for number in ("", "1", "2"))
DRAIN_SHARE = {"split": -0.5, "open": 0.0}
_COLD = {"ig": ("A", "gate"), "vg": ("V", "gate"), "vd": ("V", "drain"), "id": ("A", "drain")}
_OTHER_END = {"high": "low", "anode": "cathode"}
_ROLE_NUMBER = {"split": "1", "open": "2"}

Found = TypeVar("Found")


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


def _choose(
    file: str, curves: Sequence[Block], named: Mapping[str, str], read: Callable[[Finder], Found]
) -> list[tuple[int, Finder, Found]]:
    """What `read` makes of each curve that has the columns, with the curve's number."""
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
        note(found[0][1].notes, "skipped", message)
    return found


def _one(file: str, found: Sequence[tuple[int, Finder, Found]], notes: list[Notice]) -> Found:
    if len(found) > 1:
        choices = listed([f"{n} ({finder.block.label or 'no label'})" for n, finder, _ in found], 16)
        raise InputError(f"{file} holds {len(found)} curves. Choose one with --block: {choices}.")
    notes += found[0][1].notes
    return found[0][2]


def read_curve(
    file: str, curves: Sequence[Block], named: Mapping[str, str], terminal: str, notes: list[Notice]
) -> Sweep:
    """The one I-V curve of a file, as the readings of `terminal`."""
    return _one(file, _choose(file, curves, named, lambda finder: _curve(finder, terminal)), notes)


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


def read_cold(
    file: str, curves: Sequence[Block], named: Mapping[str, str], role: str | None, notes: list[Notice]
) -> dict[str, Sweep]:
    """The split and open sweeps of a file or, if `role` is given, that one alone."""
    found = _choose(file, curves, named, lambda finder: _cold_sweeps(finder, role))
    sweeps = {}
    for name in [role] if role else DRAIN_SHARE:
        having = [(number, finder, each[name]) for number, finder, each in found if name in each]
        if not having:
            raise InputError(
                f"{file} has no {name} sweep, with a drain current of {DRAIN_SHARE[name]:g} times Ig. "
                "Give the columns ig, vg1, vd1, vg2 and vd2, or two files with --split and --open."
            )
        sweeps[name] = _one(file, having, notes)
    return sweeps


def _cold_sweeps(finder: Finder, role: str | None) -> dict[str, Sweep]:
    numbered = any(meaning(c).number and meaning(c).terminal for c in finder.candidates("V"))
    if numbered or any(key[-1].isdigit() for key in finder.named):
        return {name: _cold_sweep(finder, name) for name in ([role] if role else DRAIN_SHARE)}
    if role:
        return {role: _cold_sweep(finder, role)}
    if not _cold_columns(finder, "id", "") and "id" not in finder.named:
        raise finder.lacks("vg1, the gate voltage of the split sweep", "vg1")
    sweep = _cold_sweep(finder, "")
    halved = _drain_share(sweep) < -0.25
    rows = {"split": halved, "open": ~halved}
    note(finder.notes, "picked", f"{finder.file}: the drain current tells the split sweep from the open one.")
    # At the least currents, noise in the drain current can put a point or two in the wrong sweep.
    return {name: _rows(sweep, keep) for name, keep in rows.items() if keep.sum() > len(keep) / 5}


def _cold_sweep(finder: Finder, role: str) -> Sweep:
    number = _ROLE_NUMBER.get(role, "")
    columns: dict[str, Column] = {}
    values: dict[str, Floats] = {}
    for name, (unit, terminal) in _COLD.items():
        key = name + number
        shared = not (name == "id" and role == "open" and _cold_columns(finder, "vg", "2", shared=False))
        column = finder.given(key, unit) or (finder.given(name, unit) if shared else None)
        found = [column] if column else _cold_columns(finder, name, number, shared=shared)
        if found or name != "id":
            key = "ig" if name == "ig" else key
            what = f"{key}, the {terminal} {'voltage' if unit == 'V' else 'current'}"
            columns[name] = finder.only(found, what, key)
            values[name] = finder.values(columns[name], unit, key)
    if "id" not in values:
        values["id"] = DRAIN_SHARE[role] * values["ig"]
        if role == "split":
            note(
                finder.notes,
                "assumption",
                f"{finder.file}: the split sweep's drain current is taken as -Ig/2.",
            )
    used = {t: [c for name, c in columns.items() if _COLD[name][1] == t] for t in ("gate", "drain")}
    sweep = Sweep(
        f"{finder.file} ({role})" if role else finder.file,
        {"gate": values["vg"], "drain": values["vd"]},
        {"gate": values["ig"], "drain": values["id"]},
        finder.status(used, number),
        forced={"gate": "current", "drain": "current"},
    )
    _check_drain_current(finder.file, sweep, role)
    return sweep


def _cold_columns(finder: Finder, name: str, number: str, *, shared: bool = True) -> list[Column]:
    """A current with no number may serve both sweeps, but a voltage never does."""
    unit, terminal = _COLD[name]
    alike = [column for column in finder.candidates(unit) if meaning(column).terminal == terminal]
    own = [column for column in alike if meaning(column).number == number]
    two_sweeps = any(meaning(c).number for c in finder.candidates("V")) or "vg2" in finder.named
    if own or not shared or (unit == "V" and two_sweeps):
        return own
    return [column for column in alike if not meaning(column).number]


def _drain_share(sweep: Sweep) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(sweep.current["drain"] / sweep.current["gate"], posinf=0, neginf=0)


def _check_drain_current(file: str, sweep: Sweep, role: str) -> None:
    known = np.isfinite(sweep.current["gate"] + sweep.current["drain"])
    share = _drain_share(sweep)[known]
    if role and share.size and abs(np.median(share) - DRAIN_SHARE[role]) > 0.2:
        raise InputError(
            f"{file}: the drain current of the {role} sweep is {np.median(share):.2g} times Ig, not "
            f"{DRAIN_SHARE[role]:g}. Check the sweeps and the units. Current counts into the device: "
            f"--column id{_ROLE_NUMBER[role]}=-HEADING turns its sign."
        )
    if not role and np.mean(share > 0.25) > 0.2:
        raise InputError(
            f"{file}: the drain current has the sign of Ig. Current counts into the device: "
            "--column id=-HEADING turns its sign."
        )


def _rows(sweep: Sweep, keep: Flags) -> Sweep:
    return replace(
        sweep,
        voltage={terminal: values[keep] for terminal, values in sweep.voltage.items()},
        current={terminal: values[keep] for terminal, values in sweep.current.items()},
        status={t: "".join(np.array(list(letters))[keep]) for t, letters in sweep.status.items()},
    )
