"""A standard deviation that outliers do not move."""

from collections.abc import Collection
from statistics import median

_MAD_TO_SIGMA = 1.4826


def robust_spread(values: Collection[float]) -> float:
    """The median absolute deviation, scaled so that it equals the standard deviation of normal values."""
    middle = median(values)
    return _MAD_TO_SIGMA * median(abs(value - middle) for value in values)
