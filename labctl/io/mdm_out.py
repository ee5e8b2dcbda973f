"""IC-CAP measurement data (.mdm) from the measurements of one recipe step.

The forced levels, as they were set, are the ICCAP_INPUTS, and their compliance is given as 0. Only a gate
that was searched for at several biases is an output.
"""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.conditions import Conditions
from ..data.measurements import Floats, SParameters, Sweep
from ..errors import InputError
from .touchstone_out import FLAGGED_TAG, PORTS_TAG, STATUS_TAG, bias_comments, condition_comments

# The format has no empty cell. This is the not-a-number of SCPI instruments.
_MISSING = "9.91e+37"

Columns = Mapping[str, Floats]
Planned = Mapping[str, Mapping[str, Sequence[float]]]
"""By the label of each measurement that a step asks for, the levels to force, under names like 'v_gate'."""


@dataclass
class _Layout:
    """The header, and which quantities stand above each block instead of in it."""

    inputs: dict[str, str] = field(default_factory=dict)
    """The sweep of each input, such as 'CON 0'."""
    variables: list[str] = field(default_factory=list)
    repeats: int = 1
    """How often the whole grid is measured. A user variable numbers the repeats."""


def format_mdm(
    measurements: Sequence[Sweep] | Sequence[SParameters],
    conditions: Conditions | None = None,
    planned: Planned | None = None,
) -> str:
    """One file. Nested sweeps on a regular grid become blocks; other DC sweeps share a single block.

    IC-CAP simulates only a whole grid of inputs. So with `planned`, the inputs are the levels that were set,
    and a point that was not reached has missing readings.
    """
    sweeps = [m for m in measurements if isinstance(m, Sweep) and len(m)]
    networks = [m for m in measurements if isinstance(m, SParameters)]
    if bool(sweeps) == bool(networks):
        raise InputError("An MDM file holds either DC sweeps or S-parameters, and at least one.")
    if not planned or any(m.label not in planned for m in measurements):
        planned = {}
    conditions = conditions or Conditions()
    values = _values(conditions)
    lines = _dc(_as_planned(sweeps, planned), values) if sweeps else _rf(networks, planned, values)
    comments = [f"! {comment}" for comment in condition_comments(conditions)]
    return "\n".join(["! VERSION = 6.00", *comments, *lines, ""])


def _values(conditions: Conditions) -> dict[str, float]:
    """The conditions under IC-CAP's names. One that was assumed is left out, or it would pass for stated."""
    known = {
        name: value for name, value in conditions.values().items() if value and name not in conditions.assumed
    }
    values = {"TEMP": round(known["temperature"] - 273.15, 6)} if "temperature" in known else {}
    return values | {key: known[name] for key, name in (("W", "width"), ("L", "length")) if name in known}


def _as_planned(sweeps: list[Sweep], planned: Planned) -> list[Sweep]:
    measured, first, whole = {sweep.label: sweep for sweep in sweeps}, sweeps[0], []
    for label, levels in planned.items():
        sweep, points = measured.get(label), max(map(len, levels.values()))
        readings = [{t: np.full(points, np.nan) for t in own} for own in (first.voltage, first.current)]
        for letter, own, read in zip(
            "vi", readings, (sweep.voltage, sweep.current) if sweep else ({}, {}), strict=True
        ):
            for terminal, values in read.items():
                own[terminal][: len(values)] = values
            own |= {
                t: np.array(levels[f"{letter}_{t}"], dtype=float) for t in own if f"{letter}_{t}" in levels
            }
        status = {t: (sweep.status[t] if sweep else "").ljust(points, "N") for t in first.status}
        whole.append(replace(first, voltage=readings[0], current=readings[1], status=status))
    return whole or sweeps


def _dc(sweeps: list[Sweep], values: Mapping[str, float]) -> list[str]:
    first = sweeps[0]
    if any(set(s.voltage) != set(first.voltage) or set(s.current) != set(first.current) for s in sweeps):
        raise InputError("Sweeps on different terminals cannot share an MDM file.")
    blocks = [
        {f"v_{_word(t)}": v for t, v in s.voltage.items()}
        | {f"i_{_word(t)}": i for t, i in s.current.items()}
        for s in sweeps
    ]
    forced = [f"{'i' if first.forced.get(t) == 'current' else 'v'}_{_word(t)}" for t in first.voltage]
    status = [{t: s.status.get(t) or "N" * len(s) for t in first.status} for s in sweeps]
    layout = _dc_layout(blocks, forced)
    if layout is None:
        blocks = [{name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}]
        status = [{t: "".join(letters[t] for letters in status) for t in first.status}]
        layout = _dc_layout(blocks, forced) or _Layout()
    read = [name for name in blocks[0] if any(np.isfinite(block[name]).any() for block in blocks)]
    outputs = [name for name in read if name not in layout.inputs]
    lines = [
        f"! v_{_word(terminal)} includes the drop in {ohms:g} ohm of leads and bias tee"
        for terminal, ohms in first.series_resistance.items()
        if ohms
    ]
    lines += _header(layout, list(map(_source, outputs)), values)
    names = [name for name in layout.inputs if name not in layout.variables] + outputs
    for index, (block, letters) in enumerate(zip(blocks, status, strict=True)):
        comments = [f"{STATUS_TAG} {_word(t)} {flags}" for t, flags in letters.items() if flags.strip("NU")]
        lines += _block(layout, index / len(blocks), block, names, comments)
    return lines


def _dc_layout(blocks: Sequence[Columns], forced: list[str]) -> _Layout | None:
    """None unless every block has the same inner sweep, and the outer ones form a grid."""
    inner = next((name for name in forced if np.ptp(blocks[0][name]) > 0), forced[0])
    swept = blocks[0][inner]
    if not all(np.array_equal(block[inner], swept, equal_nan=True) for block in blocks):
        return None
    layout = _Layout({inner: _list(1, swept)})
    levels = {}
    for name in forced:
        if name == inner:
            continue
        if all(np.ptp(block[name]) == 0 for block in blocks):
            levels[name] = [float(block[name][0]) for block in blocks]
        elif line := _line_through(swept, [block[name] for block in blocks]):
            layout.inputs[name] = f"SYNC {line} {inner}"
    return layout if _add_grid(layout, levels, len(blocks)) else None


def _line_through(x: Floats, ys: Sequence[Floats]) -> str:
    """'ratio offset' if each of `ys` is the same straight line in `x`."""
    if not np.ptp(x) > 0 or not np.isfinite(ys).all():
        return ""
    low, high = int(np.argmin(x)), int(np.argmax(x))
    ratio = float(f"{(ys[0][high] - ys[0][low]) / (x[high] - x[low]):.12g}")
    tolerance = 1e-9 * np.abs(ys[0]).max()
    offset = float(ys[0][low] - ratio * x[low])
    offset = offset if abs(offset) > tolerance else 0.0
    fits = all(np.abs(y - ratio * x - offset).max() <= tolerance for y in ys)
    return f"{ratio!r} {offset:.12g}" if fits else ""


def _add_grid(layout: _Layout, levels: Mapping[str, list[float]], count: int) -> bool:
    """Make inputs of `levels`, which hold a value a block, if they run through every combination in order."""
    rows = list(zip(*levels.values(), strict=True)) or [()] * count
    period = next(n for n in range(1, count + 1) if rows[:n] * (count // n) == rows)
    once = {name: values[:period] for name, values in levels.items()}
    stepped = [name for name in once if len(set(once[name])) > 1]
    followers: dict[str, str] = {}
    for master, name in itertools.combinations(stepped, 2):
        line = _line_through(np.array(once[master]), [np.array(once[name])])
        if line and master not in followers:
            followers.setdefault(name, f"SYNC {line} {master}")
    stepped = [name for name in stepped if name not in followers]
    distinct = {name: list(dict.fromkeys(values)) for name, values in once.items()}
    # The outermost sweep is the one that changes last.
    stepped.sort(key=lambda name: -once[name].index(distinct[name][1]))
    if len(stepped) == 1:
        distinct[stepped[0]] = once[stepped[0]]
    grid = itertools.islice(itertools.product(*(distinct[name] for name in stepped)), period + 1)
    if stepped and list(grid) != list(zip(*(once[name] for name in stepped), strict=True)):
        return False
    for name, values in distinct.items():
        order = len(stepped) + 1 - stepped.index(name) if name in stepped else 0
        held = followers.get(name, f"CON {_number(values[0])}")
        layout.inputs[name] = _list(order, values) if order else held
        layout.variables.append(name)
    layout.repeats = count // period
    return True


def _rf(networks: list[SParameters], planned: Planned, values: Mapping[str, float]) -> list[str]:
    first = networks[0]
    if any(n.s.shape != first.s.shape or not np.array_equal(n.frequency, first.frequency) for n in networks):
        raise InputError("S-parameters on different frequencies or ports cannot share an MDM file.")
    if planned:
        missing = SParameters(first.frequency, np.full(first.s.shape, complex(np.nan, np.nan)))
        measured = {network.label: network for network in networks}
        networks = [measured.get(label, missing) for label in planned]
    keys = list(dict.fromkeys(key for network in networks for key in network.bias))
    levels = {_word(key): [float(n.bias.get(key, np.nan)) for n in networks] for key in keys}
    forced = {k: v for k, v in levels.items() if k.startswith("v_") and np.isfinite(v).all()}
    if planned:
        forced = {_word(key): [own[key][0] for own in planned.values()] for key in planned[first.label]}
        levels |= forced
    layout = _Layout({"freq": _list(1, first.frequency)})
    if not _add_grid(layout, forced, len(networks)):
        # Biases that were searched for form no grid: one lists the blocks, and the rest are outputs.
        most = max(forced, key=lambda name: max(forced[name]) - min(forced[name]))
        _add_grid(layout, {most: forced[most]}, len(networks))
    outputs = [name for name in levels if name not in layout.inputs]
    ports = range(first.s.shape[-1])
    nodes = [_word(terminal).upper() for terminal in first.ports] or [f"P{port + 1}" for port in ports]
    lines = [f"! {PORTS_TAG} {' '.join(map(_word, first.ports))}"] if first.ports else []
    matrix = f"S S {' '.join(nodes)} GROUND NWA"
    lines += _header(layout, [*map(_source, outputs), matrix], {**values, "TWOPORT_Z0": 50})
    for index, network in enumerate(networks):
        block = {name: np.full(len(first.frequency), own[index]) for name, own in levels.items()}
        block["freq"] = network.frequency
        elements = {
            f"{letter}:S({i + 1},{j + 1})": part[:, i, j]
            for i, j in itertools.product(ports, ports)
            for letter, part in (("R", network.s.real), ("I", network.s.imag))
        }
        comments = [f"{FLAGGED_TAG} a bias reading was not normal"] if network.flagged else []
        comments += bias_comments(network) if planned else []
        lines += _block(
            layout, index / len(networks), block | elements, ["freq", *outputs, *elements], comments
        )
    return lines


def _header(layout: _Layout, outputs: list[str], values: Mapping[str, float]) -> list[str]:
    lines = ["BEGIN_HEADER"]
    if layout.repeats > 1:
        lines += [" USER_INPUTS", f"  repeat {_list(1, range(1, layout.repeats + 1))}"]
    lines.append(" ICCAP_INPUTS")
    for name, sweep in layout.inputs.items():
        # A measurement does not record its compliance, and 0 says so.
        lines.append(f"  freq F {sweep}" if name == "freq" else f"  {_source(name)} 0 {sweep}")
    lines += [" ICCAP_OUTPUTS", *(f"  {output} M" for output in outputs)]
    if values:
        lines += [" ICCAP_VALUES", *(f'  {name} "{value:.10g}"' for name, value in values.items())]
    return [*lines, "END_HEADER"]


def _source(name: str) -> str:
    mode, node = "I" if name.startswith("i") else "V", name.partition("_")[2] or name
    return f"{name} {mode} {node.upper()} GROUND DEFAULT"


def _block(layout: _Layout, share: float, block: Columns, names: list[str], comments: list[str]) -> list[str]:
    """`share` is that of the file's blocks which come before this one."""
    lines = ["", "BEGIN_DB", *(f"! {comment}" for comment in comments)]
    if layout.repeats > 1:
        lines.append(f" USER_VAR repeat {int(share * layout.repeats + 1e-9) + 1}")
    lines += [f" ICCAP_VAR {name} {_number(block[name][0])}" for name in layout.variables]
    lines += ["", f" #{' '.join(names)}"]
    for row in np.column_stack([block[name] for name in names]).tolist():
        lines.append(" " + " ".join(map(_number, row)))
    return [*lines, "END_DB"]


def _list(order: int, values: Iterable[float]) -> str:
    numbers = [_number(value) for value in values]
    return f"LIST {order} {len(numbers)} {' '.join(numbers)}"


def _number(value: float) -> str:
    return repr(float(value)) if abs(value) < np.inf else _MISSING


def _word(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)
