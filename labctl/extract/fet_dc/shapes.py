"""What each transfer curve looks like as a whole: its noise, its floor and where it is steepest.

A family may have hundreds of curves, so those of one length are worked on together, as the rows of an array.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.measurements import Flags, Floats
from ...numerics.dropouts import UNSTEADY, jitter
from .curves import Transfer
from .readings import ID, VDS, VGS, Readings, Rows, by_length
from .roughness import FINE_SWEEP, scatter

_ALWAYS_LINEAR = 0.115  # 0.1 V, from a source that is off by 10 mV or so
_LINEAR_SHARE = 0.2
"""Above that voltage, Vds is in the linear region up to this share of the largest gate overdrive."""
_QUIET_GM, _QUIET_ROOT = 0.0075, 0.004
"""Slopes with over twice this share of noise are fitted over enough points to come down to it."""
_STEADY_FOOT = 0.01
"""They are also fitted if noise moves the tangent's foot by over this share of the overdrive."""
_LEAKY_END = 3.0
"""The off end is leakage, and not the floor, if it is this many times the current at the curve's foot."""
_NEGLIGIBLE_END = 1e-7
"""A leakage below this share of the on current leaves decades enough above it."""


class Steepest(NamedTuple):
    """The slope of a curve at each point, and the point where it is largest."""

    slopes: Floats
    peak: int
    reach: int
    """How many points on either side each slope is taken over. It is 1 unless the curve is noisy."""
    hopping: float
    """On a flat top, noise decides which point is the peak. This is how far that moves the tangent's foot."""
    points_on_the_rise: int
    """How many points have over a tenth of the largest slope, up to the peak."""


class Shape(NamedTuple):
    vgs: Floats
    current: Floats
    """In the linear region, Id as it would be at the set Vds."""
    root: Floats
    """The square root of Id, or of ten times the off state's noise where that is more."""
    vds: Floats
    """At the device. In the linear region it is free of the voltmeter's noise."""
    noise: Floats
    """Of each reading: the scatter around it or, if that is more, its own departure from the curve."""
    is_linear: bool
    of_current: Steepest
    of_root: Steepest
    floor: float
    """Ten times the leakage or noise from which Id rises."""
    leakage: float
    """The leakage or noise just where Id leaves it. The off end may have more."""
    is_hazy: bool
    """Whether that is noise or may cancel Id, and so is no steady leakage."""
    is_unsteady: bool


def shapes(readings: Readings, curves: Sequence[Transfer], is_linear: bool | None = None) -> list[Shape]:
    """Each curve's shape. `is_linear` is for a way back, which must be treated as its way there was."""
    found: dict[int, Shape] = {}
    for numbers, rows in by_length([curve.rows for curve in curves]):
        set_vds = np.array([curves[n].vds for n in numbers])
        found.update(zip(numbers, _of_one_length(readings, rows, set_vds, is_linear), strict=True))
    return [found[n] for n in range(len(curves))]


def _of_one_length(readings: Readings, rows: Rows, set_vds: Floats, is_linear: bool | None) -> list[Shape]:
    vgs, vds, current = (readings.values[quantity][rows] for quantity in (VGS, VDS, ID))
    noise = scatter(vgs, current)
    gm = _steepest(vgs, current, noise, _QUIET_GM)
    if is_linear is None:
        linear = _is_linear(vgs, vds, current, gm, set_vds)
    else:
        linear = np.full(len(rows), is_linear)
    has_drop = linear & (vds != set_vds[:, None]).any(axis=1)
    if has_drop.any():
        vds[has_drop] = _without_noise(vds[has_drop], current[has_drop])
        current[has_drop] *= set_vds[has_drop, None] / vds[has_drop]
        noise[has_drop] = scatter(vgs[has_drop], current[has_drop])
        gm = _steepest(vgs, current, noise, _QUIET_GM)
    is_fine = rows.shape[1] >= FINE_SWEEP
    off_noise = np.sort(noise[:, : rows.shape[1] // 4 + 1])[:, [rows.shape[1] // 8]] * is_fine
    # The root of a current that is lost in noise would be the steepest part of the curve.
    root = np.sqrt(np.maximum(current, 10 * off_noise))
    of_root = _steepest(vgs, root, np.where(root > 0, noise / (2 * root), 0.0), _QUIET_ROOT)
    # A weak device scatters by the off state's noise alone, which says nothing about its contacts.
    is_open = (current > current.max(axis=1, keepdims=True) / 4) & (current * UNSTEADY > off_noise)
    is_unsteady = is_fine & (jitter(vgs, current, np.where(is_open, current, np.nan)) > UNSTEADY)
    background, leakage, is_hazy = _background(vgs, current, noise, off_noise[:, 0])
    noise = np.maximum(noise, readings.departure[rows])
    return [
        Shape(
            vgs=vgs[n],
            current=current[n],
            root=root[n],
            vds=vds[n],
            noise=noise[n],
            is_linear=bool(linear[n]),
            of_current=gm[n],
            of_root=of_root[n],
            floor=10 * float(background[n]),
            leakage=float(leakage[n]),
            is_hazy=bool(is_hazy[n]),
            is_unsteady=bool(is_unsteady[n]),
        )
        for n in range(len(rows))
    ]


def _is_linear(vgs: Floats, vds: Floats, current: Floats, gm: Sequence[Steepest], set_vds: Floats) -> Flags:
    at_peak = np.arange(len(vgs)), [own.peak for own in gm]
    overdrive = vgs[:, -1] - vgs[at_peak] + current[at_peak] / [own.slopes[own.peak] for own in gm]
    is_small = (set_vds <= _ALWAYS_LINEAR) | (set_vds <= _LINEAR_SHARE * overdrive)
    return np.asarray(is_small & (vds.min(axis=1) > set_vds / 2))


def _without_noise(vds: Floats, current: Floats) -> Floats:
    """The leads' drop is in proportion to Id. What else Vds shows is noise, which must not enter Id."""
    mean = vds.mean(axis=1, keepdims=True)
    centred = current - current.mean(axis=1, keepdims=True)
    ohms = (centred * (vds - mean)).sum(axis=1) / (centred**2).sum(axis=1)
    return np.asarray(mean + centred * np.nan_to_num(ohms)[:, None])


def _steepest(x: Floats, y: Floats, noise: Floats, quiet: float) -> list[Steepest]:
    steps = x[:, 1:] - x[:, :-1]
    secants = (y[:, 1:] - y[:, :-1]) / steps
    spans = steps[:, 1:] + steps[:, :-1]
    central = (secants[:, :-1] * steps[:, 1:] + secants[:, 1:] * steps[:, :-1]) / spans
    slopes = np.concatenate([secants[:, :1], central, secants[:, -1:]], axis=1)
    sigma = np.sqrt(2) * noise / np.concatenate([steps[:, :1], spans, steps[:, -1:]], axis=1)
    reaches = [1] * len(x)
    if x.shape[1] >= FINE_SWEEP:
        is_noisy = _noise_share(slopes, sigma) > 2 * quiet
        # On a flat top far from the threshold, even a little noise swings the tangent's foot.
        overdrive = y.max(axis=1) / slopes.max(axis=1)
        is_noisy |= _hopping(x, y, slopes, sigma) > _STEADY_FOOT * overdrive
        for n in np.flatnonzero(is_noisy):
            slopes[n], sigma[n], reaches[n] = _smoothed(x[n], y[n], noise[n], quiet)
    peaks = slopes.argmax(axis=1)
    top, hopping = slopes.max(axis=1, keepdims=True), _hopping(x, y, slopes, sigma)
    rising = ((slopes > top / 10) & (np.arange(x.shape[1]) <= peaks[:, None])).sum(axis=1)
    columns = (slopes, peaks.tolist(), reaches, hopping.tolist(), rising.tolist())
    return [Steepest(*own) for own in zip(*columns, strict=True)]


def _hopping(x: Floats, y: Floats, slopes: Floats, sigma: Floats) -> Floats:
    """The scatter of the feet of those tangents that noise could make the steepest."""
    at_peak = np.arange(len(x))[:, None], slopes.argmax(axis=1)[:, None]
    top, feet = slopes[at_peak], x - y / slopes
    rivals = (slopes >= top - 2 * np.hypot(sigma, sigma[at_peak])) & (slopes > top / 2)
    squares = np.where(rivals, (feet - feet[at_peak]) ** 2, 0.0)
    return np.asarray(np.sqrt(squares.sum(axis=1) / rivals.sum(axis=1)))


def _noise_share(slopes: Floats, sigma: Floats) -> Floats:
    """The usual noise of the slopes that it could make the highest, as a share of that one."""
    top = slopes.max(axis=-1, keepdims=True)
    is_high = slopes + 3 * sigma > 0.95 * top
    return np.asarray(np.sqrt(((sigma / top) ** 2 * is_high).sum(axis=-1) / is_high.sum(axis=-1)))


def _smoothed(x: Floats, y: Floats, noise: Floats, quiet: float) -> tuple[Floats, Floats, int]:
    """Least-squares slopes and their noise, over windows that grow until they are quiet, and their reach."""
    x = x - x.mean()
    totals = np.cumsum(np.pad([x, y, x * x, x * y, noise**2], ((0, 0), (1, 0))), axis=1)
    reach, widest = 2, len(x) // 8
    while True:
        width = 2 * reach + 1
        mean_x, mean_y, mean_xx, mean_xy, variance = (totals[:, width:] - totals[:, :-width]) / width
        slopes = (mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2)
        sigma = np.sqrt(variance / (width * (mean_xx - mean_x**2)))
        if reach >= widest or _noise_share(slopes, sigma) <= quiet:
            # No window is centred on the outermost points, so they cannot be the peak.
            return np.pad(slopes, reach), np.pad(sigma, reach), reach
        reach = min(reach * 3 // 2, widest)


def _background(
    vgs: Floats, current: Floats, noise: Floats, off_noise: Floats
) -> tuple[Floats, Floats, Flags]:
    """For each curve: the background that sets its floor, its `leakage`, and whether that is hazy.

    The first is the largest |Id| of the first three points. Where the gate leaks or the other carrier
    conducts, Id falls before it rises, and the points are then those in that valley.
    """
    size, places = np.abs(current), np.arange(current.shape[1])
    # Going down from the open channel, the valley is the lowest point before Id has doubled again.
    is_open = size > size[:, -3:].max(axis=1, keepdims=True) / 2
    is_open = np.logical_and.accumulate(is_open[:, ::-1], axis=1)[:, ::-1]
    lowest = np.minimum.accumulate(size[:, ::-1], axis=1)[:, ::-1]
    is_beyond = np.logical_or.accumulate((size > 2 * lowest)[:, ::-1], axis=1)[:, ::-1]
    valley = np.where(is_beyond, np.inf, size).argmin(axis=1)[:, None]
    # A leakage of the other sign cancels Id at one voltage, so its size shows only some way further off.
    valley = np.maximum(valley, np.where(current < 0, places, 0).max(axis=1, keepdims=True))
    each = np.arange(len(size))[:, None]
    rise = vgs[each, is_open.argmax(axis=1)[:, None]] - vgs[each, valley]
    is_near = (vgs >= vgs[each, valley] - rise / 12) | (places >= valley - 2)
    at_valley = np.where(is_near & (places <= np.maximum(valley, 2)), size, 0.0).max(axis=1)
    at_end = size[:, :3].max(axis=1)
    is_leaky = at_end > np.maximum(_LEAKY_END * at_valley, _NEGLIGIBLE_END * size.max(axis=1))
    # A large current at the off end has a large noise of its own.
    off_noise = np.where(is_leaky, np.minimum(off_noise, noise[each, valley][:, 0]), off_noise)
    is_cancelled = current[each, valley][:, 0] < 0
    background = np.where(is_leaky, at_valley, np.maximum(at_end, np.where(is_cancelled, 1, 0.5) * at_valley))
    dips = (valley >= 2) & (current[each, valley] < at_valley[:, None] / 2)
    is_hazy = dips[:, 0] | (off_noise > background / 10)
    return np.maximum(background, off_noise), np.maximum(at_valley, off_noise), is_hazy
