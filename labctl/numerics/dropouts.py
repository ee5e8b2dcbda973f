"""Finds readings that jump away from a smooth curve, as they do while a probe is off its pad."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
    moving = known[np.diff(x[known], prepend=np.nan) != 0]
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
    size = np.pad(np.abs(current), 1, constant_values=np.inf)
    edges = np.flatnonzero(np.diff(size < _NOISE_BAND * floor))
    found = np.zeros(len(current), dtype=bool)
    least = np.full(len(current), _COLLAPSE**2 * floor)
    if len(edges) and len(x) >= _FEWEST_POINTS:
        with np.errstate(all="ignore"):
            least = np.fmax(least, _TIMES_THE_ROUGHNESS * _Curve(x, current).roughness)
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
    linear = [_Curve(axis, y) for axis in axes]
    logarithmic = [_Curve(axis, np.log(size)) for axis in axes]
    found = np.zeros(len(y), dtype=bool)
    for length in range(1, min(LONGEST_DROPOUT, len(y) - 4) + 1):
        runs = sliding_window_view(np.arange(len(y)), length)
        is_off = ~_lies_between_its_neighbours(y, runs)
        for curve in linear:
            if not is_off.any():
                break
            expected, allowed = curve.without(runs)
            least = floor + _LEAST_SHARE * np.maximum(np.abs(expected), size[runs])
            least += np.where(np.abs(y[runs]) > np.abs(expected), least_rise, 0.0)
            is_off &= (np.abs(y[runs] - expected) > strictness * (allowed + least)).all(axis=1)
        keeps_its_sign = _keeps_its_sign(y, runs)
        has_collapsed = keeps_its_sign.copy()
        for curve in logarithmic:
            if not (is_off.any() or has_collapsed.any()):
                break
            expected, allowed = curve.without(runs)
            fall = expected - curve.y[runs]
            is_off &= (np.abs(fall) > strictness * allowed).all(axis=1) | ~keeps_its_sign
            has_collapsed &= (fall > strictness * np.maximum(allowed, np.log(_COLLAPSE))).all(axis=1)
        found[runs[(is_off | has_collapsed) & ~sound[runs].any(axis=1)]] = True
    return found | _dies(size, floor, strictness)


class _Curve:
    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y = x, y

    @cached_property
    def roughness(self) -> Floats:
        x, y = self.x, self.y
        missed = np.abs(misses(x, y))
        width = min(2 * _NEIGHBOURS + 1, len(missed))
        # The lower third, because in a short sweep a dropout can disturb half of the points.
        local = np.partition(sliding_window_view(missed, width), width // 3, axis=1)[:, width // 3]
        return np.asarray(local[np.clip(np.arange(len(x)) - 1 - width // 2, 0, len(local) - 1)])

    def _line(self, first: Indices, second: Indices, at: Floats) -> Floats:
        x, y = self.x, self.y
        return np.asarray(y[first] + (y[second] - y[first]) * (at - x[first]) / (x[second] - x[first]))

    def without(self, runs: Indices) -> tuple[Floats, Floats]:
        """What the points around each run predict for it, and how far a sound reading may be from that."""
        last, at = len(self.x) - 1, self.x[runs]
        before, after = runs[:, :1] - 1, runs[:, -1:] + 1
        at_start, at_end = before < 0, after > last
        # The line runs through a point on either side or, at an end, through the nearest two.
        first = np.where(at_start, after, np.where(at_end, before - 1, before))
        second = np.where(at_start, after + 1, np.where(at_end, before, after))
        expected = self._line(first, second, at)
        bend = np.zeros(at.shape)
        for inner, outer in ((first, first - 1), (second, second + 1)):
            is_there = (outer >= 0) & (outer <= last) & ((outer < runs[:, :1]) | (outer > runs[:, -1:]))
            other = self._line(inner, np.where(is_there, outer, first + second - inner), at)
            bend = np.maximum(bend, np.abs(other - expected))
        return expected, _TIMES_THE_BEND * bend + _TIMES_THE_ROUGHNESS * self.roughness[runs]


def _lies_between_its_neighbours(y: Floats, runs: Indices) -> Flags:
    """So it does on any curve that only rises or only falls, however sharp its knee."""
    ends = np.pad(y, 1, constant_values=np.nan)
    before, after = ends[runs[:, :1]], ends[runs[:, -1:] + 2]
    return np.asarray(((y[runs] - before) * (y[runs] - after) <= 0).all(axis=1))


def _keeps_its_sign(y: Floats, runs: Indices) -> Flags:
    """A curve that passes through zero is small there without any fault."""
    before, after = runs[:, 0] - 1, runs[:, -1] + 1
    return np.asarray((before < 0) | (after >= len(y)) | (y[before] * y[np.minimum(after, len(y) - 1)] > 0))


def _dies(size: Floats, floor: float, strictness: float) -> Flags:
    """The readings from the one at which a steady or growing current vanishes, for the rest of the sweep."""
    rest = np.maximum.accumulate(size[::-1])[::-1]
    is_steady = size[1:-1] > size[:-2] / 2
    vanishes = (
        is_steady & (rest[2:] < _NOISE_BAND * floor) & (size[1:-1] > (_COLLAPSE**strictness) * rest[2:])
    )
    return np.concatenate([[False, False], np.logical_or.accumulate(vanishes)])
