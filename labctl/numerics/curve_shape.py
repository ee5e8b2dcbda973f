"""Warns when what was given as one I-V curve looks like several, or ends in a compliance plateau.

Both tests compare each point with its neighbours and not with a device model, so they serve any method
that fits one smooth curve.
"""

import numpy as np
from numpy.typing import NDArray

from ..data.measurements import Floats
from ..data.results import Notice
from ..units import format_quantity

_LEAST_POINTS = 12
_MOST_CURVES = 12
_SCATTER = 0.01
"""The least residual, as a share of the reading, that is worth a warning."""
_FLAT = 0.005
"""Readings within this share of one level are a plateau."""


@np.errstate(all="ignore")
def shape_warnings(voltage: Floats, current: Floats, *, exponential: bool = False) -> list[Notice]:
    """Warnings about a curve in the order measured. `exponential` is for the forward curve of a junction."""
    known = np.isfinite(voltage + current) & ((current > 0) & (voltage > 0) | (not exponential))
    v, i = voltage[known], current[known]
    level = np.log(i) if exponential else i
    if _has_branches(v, level, np.full(len(i), 3.0) if exponential else i) or _has_branches(level, v, v):
        message = (
            "The residuals look like several curves: the points lie on separate smooth branches, and the "
            "fit goes between them. Extract each curve by itself."
        )
        return [Notice("several-curves", message)]
    for side in (v > 0, v < 0):
        volts, amps = np.abs(v[side]), np.abs(i[side])
        for name, unit, found in (
            ("current", "A", _plateau(volts, amps)),
            ("voltage", "V", _plateau(amps, volts)),
        ):
            if found:
                message = (
                    f"The {name} stops at {format_quantity(found[1], unit, 3)} for {found[0]} points, which "
                    "looks like a compliance plateau and not like the device. Raise the compliance or, in a "
                    f"file, state it in a line such as '# Compliance = {format_quantity(found[1], unit, 3)}'."
                )
                return [Notice("compliance-plateau", message)]
    return []


def _has_branches(x: Floats, y: Floats, scale: Floats) -> bool:
    """Whether the points zigzag in order of `x`, but are smooth as measured or when taken in turns.

    Noise is as rough in one order as in another.
    """
    if len(x) < _LEAST_POINTS:
        return False
    order = np.lexsort((y, x))
    zigzag = _roughness(x[order], y[order], scale[order], 1)
    if not zigzag > _SCATTER:
        return False
    strides = range(2, min(_MOST_CURVES, len(x) // 6) + 1)
    smooth = [_roughness(x[order], y[order], scale[order], stride) for stride in strides]
    steps = np.diff(x)
    moving = np.flatnonzero(steps)
    turns = moving[1:][np.diff(np.sign(steps[moving])) != 0]
    # The order of measurement tells something only if `x` was swept, and is not a noisy reading.
    if 0 < len(turns) < len(x) / 4:
        if _is_loop(steps, y, turns, gap=2 * zigzag * float(np.median(np.abs(scale)))):
            return False
        smooth.append(_roughness(x, y, scale, 1))
    return zigzag > 6 * min(smooth, default=np.inf)


def _is_loop(steps: Floats, y: Floats, turns: NDArray[np.intp], gap: float) -> bool:
    """Whether the branches join at every turn, as when a sweep goes there and back with hysteresis."""
    if np.abs(steps).max() > 0.5 * np.ptp(np.cumsum(steps)):
        return False
    turns, rise = turns[turns > 1], np.abs(np.diff(y))
    # Either of the two steps beside a turn may be the one that changes branch.
    return bool(np.all(np.maximum(rise[turns], rise[turns - 1]) < rise[turns - 2] + gap / 2))


def _roughness(x: Floats, y: Floats, scale: Floats, stride: int) -> float:
    """The typical distance of a point from the line through its neighbours, as a share of `scale`."""
    before, at, after = np.s_[: -2 * stride], np.s_[stride:-stride], np.s_[2 * stride :]
    share = np.clip(np.nan_to_num((x[at] - x[before]) / (x[after] - x[before]), nan=0.5), 0, 1)
    residuals = np.abs(y[at] - y[before] - share * (y[after] - y[before])) / np.abs(scale[at])
    finite = residuals[np.isfinite(residuals)]
    return float(np.median(finite)) if finite.size else 0.0


def _plateau(x: Floats, y: Floats) -> tuple[int, float] | None:
    """The number of points at which `y` has stopped after a sharp corner, and its level there.

    A resistor that saturates also ends flat, but it comes to its level gradually.
    """
    if len(x) < 6:
        return None
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    level = float(sorted(y[-3:])[1])
    below = np.flatnonzero(y < (1 - 4 * _FLAT) * level)
    if len(below) < 3 or below[-1] > len(x) - 4:
        return None
    top = np.s_[below[-1] + 1 :]
    level = float(np.median(y[top]))
    flat = np.abs(y[top] / level - 1) <= 2 * _FLAT
    if len(np.unique(x[top][flat])) < 3 or flat.mean() < 0.7 or np.ptp(x[top][flat]) < 0.05 * x[-1]:
        return None
    # A limit is a ceiling. Noise about a level is not.
    if y.max() > (1 + 3 * _FLAT) * level:
        return None
    # The corner is judged from the last point under the plateau, and the last one well under that.
    last = below[-1]
    earlier = np.flatnonzero((y[:last] < y[last] - 0.07 * level) & (x[:last] < x[last]))
    if not earlier.size or (y[earlier[-1] : last] > y[last] + _FLAT * level).any():
        return None
    pair = [earlier[-1], last]
    # This slope is 1 for a straight line, and under 0.3 for a tanh that goes on to end flat.
    slope = np.ptp(y[pair]) / np.ptp(x[pair]) * x[pair].mean() / y[pair].mean()
    rest = np.ptp(y[top][flat]) / np.ptp(x[top][flat]) * x[top].mean() / level
    corner = slope > (0.4 if y[earlier[-1]] > 0.85 * level else 0.65)
    return (int(flat.sum()), level) if corner and rest < slope / 5 else None
