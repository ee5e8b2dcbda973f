"""SMU readings as CSV columns, and back. Every kind of step stores its DC readings this way."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...measurements import Floats, Sweep
from ..bench import Bench
from ..plan import Step, SweepPlan


def assemble(
    bench: Bench,
    step: Step,
    sweep_plan: SweepPlan,
    voltage: Mapping[str, Floats],
    current: Mapping[str, Floats],
    status: Mapping[str, str],
) -> Sweep:
    """A Sweep from bare readings. The plan and the bench supply what the file does not say."""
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


def reading_columns(sweep: Sweep) -> dict[str, Sequence[Any]]:
    columns: dict[str, Sequence[Any]] = {}
    for terminal in sweep.voltage:
        columns[f"v_{terminal} [V]"] = sweep.voltage[terminal].tolist()
        columns[f"i_{terminal} [A]"] = sweep.current[terminal].tolist()
        columns[f"status_{terminal}"] = sweep.status[terminal]
    return columns


def split_columns(lines: Sequence[str]) -> dict[str, tuple[str, ...]]:
    header, *rows = (line.split(",") for line in lines)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def numbers(cells: Sequence[str]) -> Floats:
    return np.array([float(cell) if cell else math.nan for cell in cells])


def sweep_from(
    columns: Mapping[str, Sequence[str]], bench: Bench, step: Step, sweep_plan: SweepPlan
) -> Sweep:
    voltage = {terminal: numbers(columns[f"v_{terminal} [V]"]) for terminal in step.sources}
    current = {terminal: numbers(columns[f"i_{terminal} [A]"]) for terminal in step.sources}
    status = {terminal: "".join(columns[f"status_{terminal}"]) for terminal in step.sources}
    return assemble(bench, step, sweep_plan, voltage, current, status)
