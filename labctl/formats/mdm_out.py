"""IC-CAP measurement data (.mdm) from the measurements of one recipe step."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..measurements import Floats, SParameters, Sweep
from .mdm import STATUS_TAG
from .touchstone_out import FLAGGED_TAG, PORTS_TAG

# The format has no empty cell. This is the not-a-number of SCPI instruments.
_MISSING = "9.91e+37"

Columns = Mapping[str, Floats]


@dataclass
class _Layout:
    """The header, and which quantities stand above each block instead of in it."""

    inputs: dict[str, str] = field(default_factory=dict)
    """The sweep of each input, such as 'CON 0'."""
    variables: list[str] = field(default_factory=list)
    counted: bool = False
    """The blocks differ in no input, so a user variable numbers them."""


def format_mdm(measurements: Sequence[Sweep] | Sequence[SParameters]) -> str:
    """One file. Nested sweeps on a regular grid become blocks; other DC sweeps share a single block."""
    sweeps = [m for m in measurements if isinstance(m, Sweep) and len(m)]
    networks = [m for m in measurements if isinstance(m, SParameters)]
    if bool(sweeps) == bool(networks):
        raise InputError("An MDM file holds either DC sweeps or S-parameters, and at least one.")
    return "\n".join(["! VERSION = 6.00", *(_dc(sweeps) if sweeps else _rf(networks)), ""])


def _dc(sweeps: list[Sweep]) -> list[str]:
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
    lines += _header(layout, len(blocks), [_output(name) for name in outputs])
    names = [name for name in layout.inputs if name not in layout.variables] + outputs
    for number, (block, letters) in enumerate(zip(blocks, status, strict=True), 1):
        comments = [f"{STATUS_TAG} {_word(t)} {flags}" for t, flags in letters.items() if flags.strip("NU")]
        lines += _block(layout, number, block, names, comments)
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
    distinct = {name: list(dict.fromkeys(values)) for name, values in levels.items()}
    stepped = [name for name in levels if len(distinct[name]) > 1]
    # The outermost sweep is the one that changes last.
    stepped.sort(key=lambda name: -levels[name].index(distinct[name][1]))
    if len(stepped) == 1:
        distinct[stepped[0]] = levels[stepped[0]]
    grid = itertools.islice(itertools.product(*(distinct[name] for name in stepped)), count + 1)
    if stepped and list(grid) != list(zip(*(levels[name] for name in stepped), strict=True)):
        return False
    for name, values in distinct.items():
        order = len(stepped) + 1 - stepped.index(name) if name in stepped else 0
        layout.inputs[name] = _list(order, values) if order else f"CON {_number(values[0])}"
        layout.variables.append(name)
    layout.counted = count > 1 and not stepped
    return True


def _rf(networks: list[SParameters]) -> list[str]:
    first = networks[0]
    if any(n.s.shape != first.s.shape or not np.array_equal(n.frequency, first.frequency) for n in networks):
        raise InputError("S-parameters on different frequencies or ports cannot share an MDM file.")
    keys = list(dict.fromkeys(key for network in networks for key in network.bias))
    levels = {_word(key): [float(n.bias.get(key, np.nan)) for n in networks] for key in keys}
    voltages = {k: v for k, v in levels.items() if k.startswith("v_") and np.isfinite(v).all()}
    layout = _Layout({"freq": _list(1, first.frequency)})
    if not _add_grid(layout, voltages, len(networks)):
        # Measured biases seldom form a grid: one voltage lists the blocks, and the rest are outputs.
        most = max(voltages, key=lambda name: max(voltages[name]) - min(voltages[name]))
        _add_grid(layout, {most: voltages[most]}, len(networks))
    outputs = [name for name in levels if name not in layout.inputs]
    ports = range(first.s.shape[-1])
    nodes = [_word(terminal).upper() for terminal in first.ports] or [f"P{port + 1}" for port in ports]
    lines = [f"! {PORTS_TAG} {' '.join(map(_word, first.ports))}"] if first.ports else []
    lines += _header(layout, len(networks), [*map(_output, outputs), f"S S {' '.join(nodes)} GROUND NWA M"])
    for index, network in enumerate(networks):
        block = {name: np.full(len(first.frequency), values[index]) for name, values in levels.items()}
        block["freq"] = network.frequency
        elements = {
            f"{letter}:S({i + 1},{j + 1})": part[:, i, j]
            for i, j in itertools.product(ports, ports)
            for letter, part in (("R", network.s.real), ("I", network.s.imag))
        }
        comments = [f"{FLAGGED_TAG} a bias reading was not normal"] if network.flagged else []
        lines += _block(layout, index + 1, block | elements, ["freq", *outputs, *elements], comments)
    return lines


def _header(layout: _Layout, blocks: int, outputs: list[str]) -> list[str]:
    lines = ["BEGIN_HEADER"]
    if layout.counted:
        lines += [" USER_INPUTS", f"  repeat {_list(1, range(1, blocks + 1))}"]
    lines.append(" ICCAP_INPUTS")
    for name, sweep in layout.inputs.items():
        # A measurement does not record its compliance, and 0 says so.
        lines.append(f"  freq F {sweep}" if name == "freq" else f"  {_source(name)} 0 {sweep}")
    lines += [" ICCAP_OUTPUTS", *(f"  {output}" for output in outputs)]
    if "freq" in layout.inputs:
        lines += [" ICCAP_VALUES", '  TWOPORT_Z0 "50"']
    return [*lines, "END_HEADER"]


def _source(name: str) -> str:
    mode, node = "I" if name.startswith("i") else "V", name.partition("_")[2] or name
    return f"{name} {mode} {node.upper()} GROUND DEFAULT"


def _output(name: str) -> str:
    return f"{_source(name)} M"


def _block(layout: _Layout, number: int, block: Columns, names: list[str], comments: list[str]) -> list[str]:
    lines = ["", "BEGIN_DB", *(f"! {comment}" for comment in comments)]
    lines += [f" USER_VAR repeat {number}"] * layout.counted
    lines += [f" ICCAP_VAR {name} {_number(block[name][0])}" for name in layout.variables]
    rows = np.column_stack([block[name] for name in names]).tolist()
    return [
        *lines,
        "",
        f" #{' '.join(names)}",
        *(" " + " ".join(map(_number, row)) for row in rows),
        "END_DB",
    ]


def _list(order: int, values: Iterable[float]) -> str:
    numbers = [_number(value) for value in values]
    return f"LIST {order} {len(numbers)} {' '.join(numbers)}"


def _number(value: float) -> str:
    return repr(float(value)) if abs(value) < np.inf else _MISSING


def _word(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)
