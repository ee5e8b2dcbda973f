"""How far readings lie from a smooth curve: the noise along it, and each reading's own departure.

A FET's current is smooth in its logarithm below threshold and in itself above, so both are tried. The arrays
hold curves of one length, a row each.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.measurements import Flags, Floats

FEWEST_TO_JUDGE = 8
"""With fewer points, a bad reading cannot be told from the curve's shape."""
FINE_SWEEP = 24
"""With this many points, a curve's noise shows."""
_COARSE_SWEEP = 12
"""With fewer points, a curve's shape hides its noise."""
_COARSE_NOISE = 0.01
_MEDIAN_TO_SIGMA = 1.4826


def errors_along(x: Floats, y: Floats) -> Floats:
    """For one curve: the noise at each reading or, if that is more, its departure."""
    noise = scatter(x[None], y[None])[0]
    if len(x) < FEWEST_TO_JUDGE:
        return np.asarray(noise)
    return np.asarray(np.maximum(noise, departures(x[None], y[None])[0]))


def departures(x: Floats, y: Floats) -> Floats:
    """How far each reading lies outside the predictions of the parabolas and cubics through its neighbours.

    They are taken on one side of it and on both, so that beside a sharp knee some of them still fit.
    """
    both = np.array([y, np.log(y)])
    lowest, highest = np.full(both.shape, np.inf), np.full(both.shape, -np.inf)
    for width in (4, 5):
        weights, differences = _differences(x, both, width)
        for place, weight in enumerate(weights):
            own = np.s_[..., place : place + differences.shape[-1]]
            predicted = both[own] - differences / weight
            np.minimum(lowest[own], predicted, out=lowest[own])
            np.maximum(highest[own], predicted, out=highest[own])
    lowest[1], highest[1] = np.exp(lowest[1]), np.exp(highest[1])
    distance, leeway = np.maximum(lowest - y, y - highest), highest - lowest
    # At an end, the predictions all come from one side and err alike.
    distance[..., [0, -1]] -= leeway[..., [0, -1]]
    distance = np.where(leeway[1] < leeway[0], distance[1], distance[0])
    # Where the steps are too coarse for a prediction, a reading must still lie between its neighbours.
    return np.asarray(np.maximum(distance, against_the_slope(y)))


def against_the_slope(y: Floats) -> Floats:
    """How far each reading on a slope is from lying between its two neighbours."""
    before, own, after = y[..., :-2], y[..., 1:-1], y[..., 2:]
    outside = np.zeros(y.shape)
    outside[..., 1:-1] = np.abs(own - own.clip(np.minimum(before, after), np.maximum(before, after)))
    return np.asarray(outside * is_on_a_slope(y))


def is_on_a_slope(y: Floats) -> Flags:
    """Whether the two readings on either side of each have one sign, and only rise or only fall."""
    first, before, after, last = y[..., :-4], y[..., 1:-3], y[..., 3:-1], y[..., 4:]
    across = after - before
    found = np.zeros(y.shape, dtype=bool)
    found[..., 2:-2] = ((before - first) * across > 0) & ((last - after) * across > 0) & (first * last > 0)
    return found


def scatter(x: Floats, y: Floats) -> Floats:
    """The noise at each point, from high-order differences over its neighbours."""
    length = x.shape[1]
    width = min(9 if length >= FINE_SWEEP else 5, length)
    count = length - width + 1
    linear, logarithmic = np.abs(_differences(x, np.array([y, np.log(y)]), width)[1])
    residuals = np.fmin(linear, logarithmic * y[:, width // 2 : width // 2 + count])
    span = min(9, count)
    ordered = np.sort(sliding_window_view(residuals, span, axis=1))
    local = _MEDIAN_TO_SIGMA * (ordered[..., span // 2] + ordered[..., (span - 1) // 2]) / 2
    reach = width // 2 + span // 2
    nearest = np.clip(np.arange(length) - reach, 0, count - span)
    noise, there = local[:, nearest], y[:, nearest + reach]
    if length >= _COARSE_SWEEP:
        # The outermost points take their noise from further in, and it may grow with the current.
        noise *= np.where(there > 10 * noise, np.maximum(y / there, 1.0), 1.0)
    # On a coarse sweep the differences show the curve's shape, for which a figure's spread already allows.
    most = (_COARSE_NOISE if length < _COARSE_SWEEP else 1.0) * np.maximum.accumulate(np.abs(y), axis=1)
    about_zero = np.maximum(np.minimum(y.max(axis=1), -y.min(axis=1)), 0.0)
    return np.asarray(np.minimum(noise, most + about_zero[:, None]))


def _differences(x: Floats, y: Floats, width: int) -> tuple[Floats, Floats]:
    """The weights and the highest divided difference of each `width` points. Noise passes it unchanged."""
    count = x.shape[1] - width + 1
    # The curves of a family usually share their voltages, and with even steps so do all windows.
    if (x == x[0]).all():
        x = x[:1]
    steps = x[:, 1:] - x[:, :-1]
    shortest = steps.min()
    weights = _even_weights(width) if steps.max() - shortest < 1e-9 * shortest else _weights(x, width)
    return weights, np.asarray(sum(own * y[..., j : j + count] for j, own in enumerate(weights)))


@cache
def _even_weights(width: int) -> Floats:
    return _weights(np.arange(width, dtype=float)[None], width)


def _weights(x: Floats, width: int) -> Floats:
    near = np.array([x[:, j : j + x.shape[1] - width + 1] for j in range(width)])
    near = (near - near[0]) / (near[-1] - near[0])
    products = np.ones(near.shape)
    for j in range(width):
        distances = near - near[j]
        distances[j] = 1.0
        products *= distances
    return np.asarray(1 / products / np.sqrt((1 / products**2).sum(axis=0)))
