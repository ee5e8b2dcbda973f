"""A measurement as the text of one file, and back. The plan supplies what the file does not say."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..formats.csv_out import format_columns
from ..formats.touchstone_out import BIAS_TAG, FLAGGED_TAG, PORTS_TAG, format_touchstone
from ..measurements import Floats, Measurement, PowerSweep, SParameters, Sweep
from ..recipe.bench import Bench
from ..recipe.plan import Recipe, Step, SweepPlan


def file_name(recipe: Recipe, step: Step, sweep_plan: SweepPlan) -> str:
    return sweep_plan.name + (f".s{len(recipe.ports)}p" if step.measure == "s-parameters" else ".csv")


def encode(measurement: Measurement, bias: Sweep | None = None) -> str:
    """`bias` is the SMUs' own readings behind S-parameters, kept as comments."""
    if isinstance(measurement, SParameters):
        readings = encode(bias).splitlines() if bias else []
        return format_touchstone(measurement, readings)
    columns: dict[str, Sequence[Any]] = {}
    if isinstance(measurement, PowerSweep):
        columns["input_power [dBm]"] = measurement.input_power.tolist()
        for line, levels in measurement.lines.items():
            columns[f"{line} [dBm]"] = levels.tolist()
            columns[f"near_noise_{line}"] = measurement.near_noise[line].astype(int).tolist()
        measurement = measurement.dc
    for terminal in measurement.voltage:
        columns[f"v_{terminal} [V]"] = measurement.voltage[terminal].tolist()
        columns[f"i_{terminal} [A]"] = measurement.current[terminal].tolist()
        columns[f"status_{terminal}"] = measurement.status[terminal]
    return format_columns(columns)


def assemble(
    bench: Bench,
    step: Step,
    sweep_plan: SweepPlan,
    voltage: Mapping[str, Floats],
    current: Mapping[str, Floats],
    status: Mapping[str, str],
) -> Sweep:
    """Readings with what the plan knows about them."""
    return Sweep(
        label=sweep_plan.name,
        voltage=voltage,
        current=current,
        status=status,
        forced={terminal: source.quantity for terminal, source in step.sources.items()},
        series_resistance={t: wiring.series_resistance for t in step.sources if (wiring := bench.wiring(t))},
        repeat=sweep_plan.repeat,
        pulse_width=next((source.pulse.width for source in step.sources.values() if source.pulse), None),
    )


def decode(
    text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
) -> tuple[Measurement, Sweep | None]:
    """The measurement and its DC readings. Raises ValueError, KeyError or IndexError if damaged."""
    if not text.endswith("\n"):
        raise ValueError("it is cut short")
    if step.measure == "s-parameters":
        network = decode_network(text, len(recipe.ports), sweep_plan.name, sweep_plan.repeat)
        if recipe.stimulus and len(network.frequency) != recipe.stimulus.points:
            raise ValueError("it has the wrong number of frequencies")
        readings = [line[2:] for line in text.split("\n", 2)[:2]]
        return network, _sweep(_columns(readings), bench, step, sweep_plan) if step.sources else None
    columns = _columns(text.splitlines())
    sweep = _sweep(columns, bench, step, sweep_plan)
    if step.tones is None:
        return sweep, sweep
    lines = {line: _numbers(columns[f"{line} [dBm]"]) for line in step.tones.lines}
    near_noise = {line: _numbers(columns[f"near_noise_{line}"]) > 0 for line in lines}
    power = _numbers(columns["input_power [dBm]"])
    return PowerSweep(step.tones.frequencies, power, lines, near_noise, sweep), sweep


def decode_network(text: str, ports: int, label: str, repeat: int = 0) -> SParameters:
    head, _, body = text.partition("# Hz S RI R 50\n")
    rows = np.array(body.split(), dtype=float).reshape(-1, 1 + 2 * ports * ports)
    if not len(rows):
        raise ValueError("it holds no data")
    s = (rows[:, 1::2] + 1j * rows[:, 2::2]).reshape(-1, ports, ports)
    names = re.search(f"^! {PORTS_TAG} (.*)", head, re.MULTILINE)
    return SParameters(
        frequency=rows[:, 0],
        s=s.transpose(0, 2, 1) if ports == 2 else s,
        label=label,
        bias={name: float(value) for name, value in re.findall(rf"! {BIAS_TAG} (\S+) = (\S+)", head)},
        ports=tuple(names[1].split()) if names else (),
        flagged=FLAGGED_TAG in head,
        repeat=repeat,
    )


def _columns(lines: list[str]) -> dict[str, tuple[str, ...]]:
    header, *rows = (line.split(",") for line in lines)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def _numbers(cells: Sequence[str]) -> Floats:
    return np.array([float(cell) if cell else math.nan for cell in cells])


def _sweep(columns: Mapping[str, Sequence[str]], bench: Bench, step: Step, sweep_plan: SweepPlan) -> Sweep:
    voltage = {terminal: _numbers(columns[f"v_{terminal} [V]"]) for terminal in step.sources}
    current = {terminal: _numbers(columns[f"i_{terminal} [A]"]) for terminal in step.sources}
    status = {terminal: "".join(columns[f"status_{terminal}"]) for terminal in step.sources}
    return assemble(bench, step, sweep_plan, voltage, current, status)
