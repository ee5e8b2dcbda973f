"""Hands the split and open sweeps to the cold-FET method, repeat by repeat."""

from dataclasses import replace

from ...errors import InputError
from ...measurements import Sweep
from ...numerics.iv_fit import with_warnings
from ...results import Notice, Result
from ..inputs import Inputs, required_sweeps, terminal_curve
from .circuit import Readings
from .estimate import extract_repeats


def analyse(inputs: Inputs) -> Result:
    split = _by_repeat(required_sweeps(inputs, "split"), -0.5)
    opened = _by_repeat(required_sweeps(inputs, "open"), 0.0)
    numbers = sorted(split.keys() & opened.keys())
    if not numbers:
        raise InputError("No repeat has both a split and an open sweep. Repeat the two steps alike.")
    result = extract_repeats(
        [(split[number], opened[number]) for number in numbers],
        imin=inputs.value("imin") or 0.0,
        estimator=inputs.estimator,
        temperature=inputs.temperature,
    )
    lone = len(split.keys() ^ opened.keys())
    message = f"{lone} of {lone + len(numbers)} repeats lack one of the two sweeps and were left out."
    return with_warnings(result, [Notice("points-dropped", message)] if lone else [])


def _by_repeat(sweeps: list[Sweep], drain_ratio: float) -> dict[int, Readings]:
    groups: dict[int, list[Sweep]] = {}
    for sweep in sweeps:
        # A file need not record the drain current, since the role says what it is.
        if "drain" not in sweep.current and "gate" in sweep.current:
            sweep = replace(sweep, current={**sweep.current, "drain": drain_ratio * sweep.current["gate"]})
        groups.setdefault(sweep.repeat, []).append(sweep)
    return {number: _readings(group) for number, group in groups.items()}


def _readings(sweeps: list[Sweep]) -> Readings:
    (vg, ig), (vd, id_) = terminal_curve(sweeps, "gate"), terminal_curve(sweeps, "drain")
    return Readings(ig, id_, vg, vd)
