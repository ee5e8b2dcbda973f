"""Finds readings that jump away from a smooth curve, as they do while a probe is off its pad."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..data.measurements import Flags, Floats

Indices = NDArray[np.intp]

LONGEST_DROPOUT = 3
UNSTEADY = 0.005
"""The jitter, as a share of a strong reading, that no SMU's noise explains."""
_FEWEST_POINTS = 6
_FEWEST_TO_JITTER = 3
_NEIGHBOURS = 7
"""On either side, for the curve's own roughness. A dropout disturbs too few of them to move their median."""
_TIMES_THE_ROUGHNESS = 20.0
_TIMES_THE_BEND = 4.0
_LEAST_SHARE = 0.02
_NOISE_BAND = 3.0
_COLLAPSE = 30.0
"""A reading that is this many times smaller than its neighbours lead one to expect has collapsed."""


def dropouts(
    x: Floats,
    y: Floats,
    floor: float,
    *,
    least_rise: float = 0.0,
    sound: Flags | None = None,
    strictness: float = 1.0,
) -> Flags:
    """The readings `y` that do not belong to the curve through their neighbours, in the order measured.

    `x` is the swept level, which may turn round. A departure below `floor` counts as noise, and so does one
    away from zero below `least_rise`. A `strictness` below 1 also finds smaller departures.
    The readings marked `sound` are known to be right.
    """
    found = np.zeros(len(y), dtype=bool)
    sound = found.copy() if sound is None else sound
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    moving = np.concatenate([known[:1], known[1:][np.diff(x[known]) != 0]])
    turns = np.flatnonzero(np.diff(np.sign(np.diff(x[moving])))) + 1
    for start, stop in zip([0, *turns], [*(turns + 1), len(moving)], strict=True):
        if len(one_way := moving[start:stop]) >= _FEWEST_POINTS:
            found[one_way] |= _in_one_direction(
                x[one_way], y[one_way], sound[one_way], floor, least_rise, strictness
            )
    return found


def vanishing(x: Floats, current: Floats, floor: float) -> Flags:
    """The few readings in a row that are lost in the noise, where those beside them are far above it.

    This needs no smooth curve, so it serves short sweeps too. A FET that turns on in one step also meets it.
    """
    size = np.concatenate([[np.inf], np.abs(current), [np.inf]])
    edges = np.flatnonzero(np.diff(size < _NOISE_BAND * floor))
    found = np.zeros(len(current), dtype=bool)
    least = np.full(len(current), _COLLAPSE**2 * floor)
    if len(edges) and len(x) >= _FEWEST_POINTS:
        with np.errstate(all="ignore"):
            least = np.fmax(least, _TIMES_THE_ROUGHNESS * _roughness(x, current))
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        # One more, for a level of zero within the dropout.
        is_brief = stop - start <= LONGEST_DROPOUT + 1 and stop - start < len(current)
        found[start:stop] = is_brief and min(size[start], size[stop + 1]) > least[start]
    return found


def jitter(x: Floats, y: Floats, size: Floats) -> Floats:
    """How far the readings zigzag about the lines through their neighbours, as a share of `size`.

    A bend puts them all on one side, and so does not count. Nor do readings whose `size` is NaN.
    The arrays may hold several curves, one a row.
    """
    with np.errstate(all="ignore"):
        shares = zigzags(misses(x, y) / size[..., 1:-1])
        is_known = np.isfinite(shares)
        count = is_known.sum(axis=-1)
        return np.where(count >= _FEWEST_TO_JITTER, shares.sum(axis=-1, where=is_known) / count, 0.0)


def misses(x: Floats, y: Floats) -> Floats:
    """How far each reading but the first and the last lies above the line through its neighbours."""
    share = (x[..., 1:-1] - x[..., :-2]) / (x[..., 2:] - x[..., :-2])
    return y[..., 1:-1] - (y[..., :-2] + (y[..., 2:] - y[..., :-2]) * share)


def zigzags(missed: Floats) -> Floats:
    """Of each two `misses` in a row, the smaller if they lie on opposite sides, and otherwise zero."""
    first, second = missed[..., :-1], missed[..., 1:]
    return np.asarray(np.minimum(np.abs(first), np.abs(second)) * (first * second < 0))


def _in_one_direction(
    x: Floats, y: Floats, sound: Flags, floor: float, least_rise: float, strictness: float
) -> Flags:
    """A curve may be smooth in itself or in its logarithm, and in x or in its logarithm."""
    size = np.abs(y) + floor
    axes = [x, np.log(np.abs(x))] if x[0] * x[-1] > 0 else [x]
    runs = _runs_in(len(y))
    points = runs.points
    # The first axis holds the readings and their logarithm, and the second the choices of x.
    logarithm = np.log(size)
    (expected, expected_log), (allowed, allowed_log) = _predicted(
        np.array([axes]), np.array([[y], [logarithm]]), runs
    )
    least = floor + _LEAST_SHARE * np.maximum(np.abs(expected), size[points])
    least += least_rise * (np.abs(y[points]) > np.abs(expected))
    fall = expected_log - logarithm[points]

    # A curve that passes through zero is small there without any fault.
    keeps_its_sign = runs.is_at_an_end | (y[runs.first] * y[runs.second] > 0)
    # However sharp its knee, a curve that only rises or only falls stays between its neighbours.
    is_between = ((y[points] - y[runs.first]) * (y[points] - y[runs.second]) <= 0).all(axis=0)
    is_off = runs.is_at_an_end | ~is_between
    is_off &= (np.abs(y[points] - expected) > strictness * (allowed + least)).all(axis=(0, 1))
    is_off &= (np.abs(fall) > strictness * allowed_log).all(axis=(0, 1)) | ~keeps_its_sign
    has_collapsed = (fall > strictness * np.maximum(allowed_log, np.log(_COLLAPSE))).all(axis=(0, 1))
    found = _dies(size, floor, strictness)
    found[points[:, (is_off | (has_collapsed & keeps_its_sign)) & ~sound[points].any(axis=0)]] = True
    return found


class _Runs:
    """Every stretch of a sweep that could be a dropout, and the points from which it is predicted."""

    def __init__(self, count: int) -> None:
        lengths = range(1, min(LONGEST_DROPOUT, count - 4) + 1)
        start = np.concatenate([np.arange(count - length + 1) for length in lengths])
        end = np.concatenate([np.arange(length - 1, count) for length in lengths])
        self.points: Indices = np.minimum(start + np.arange(LONGEST_DROPOUT)[:, None], end)
        """One column a run. A short run repeats its last point."""
        at_start, at_end = start == 0, end == count - 1
        self.is_at_an_end: Flags = at_start | at_end
        # The line runs through a point on either side or, at an end, through the nearest two.
        self.first: Indices = np.select([at_start, at_end], [end + 1, start - 2], start - 1)
        self.second: Indices = np.select([at_start, at_end], [end + 2, start - 1], end + 1)
        outer = np.array([self.first - 1, self.second + 1])
        is_there = (outer >= 0) & (outer < count) & ((outer < start) | (outer > end))
        self.beyond: Indices = np.where(is_there, outer, [self.second, self.first])
        """The points outside `first` and `second`. Where there is none, the other of the two stands in."""


_runs_in = lru_cache(maxsize=16)(_Runs)


def _predicted(x: Floats, y: Floats, runs: _Runs) -> tuple[Floats, Floats]:
    """What the points around each run predict for it, and how far a sound reading may be from that."""
    at = x.take(runs.points, axis=-1)

    def line(first: Indices, second: Indices) -> Floats:
        x1, x2, y1, y2 = (values.take(ends[None], axis=-1) for values in (x, y) for ends in (first, second))
        return y1 + (y2 - y1) / (x2 - x1) * (at - x1)

    expected = line(runs.first, runs.second)
    bend = np.maximum(
        np.abs(line(runs.first, runs.beyond[0]) - expected),
        np.abs(line(runs.second, runs.beyond[1]) - expected),
    )
    roughness = _roughness(x, y).take(runs.points, axis=-1)
    return expected, _TIMES_THE_BEND * bend + _TIMES_THE_ROUGHNESS * roughness


def _roughness(x: Floats, y: Floats) -> Floats:
    """By how much the readings around each point miss the lines through their neighbours."""
    missed, count = np.abs(misses(x, y)), y.shape[-1]
    width = min(2 * _NEIGHBOURS + 1, count - 2)
    first = np.minimum(np.maximum(np.arange(count) - 1 - width // 2, 0), count - 2 - width)
    around = missed.take(first[:, None] + np.arange(width), axis=-1)
    # The lower third, because in a short sweep a dropout can disturb half of the points.
    return np.sort(around)[..., width // 3]


def _dies(size: Floats, floor: float, strictness: float) -> Flags:
    """The readings from the one at which a steady or growing current vanishes, for the rest of the sweep."""
    rest = np.maximum.accumulate(size[::-1])[::-1]
    is_steady = size[1:-1] > size[:-2] / 2
    vanishes = (
        is_steady & (rest[2:] < _NOISE_BAND * floor) & (size[1:-1] > (_COLLAPSE**strictness) * rest[2:])
    )
    return np.concatenate([[False, False], np.logical_or.accumulate(vanishes)])
