"""Finds the voltage that gives a current, approaching from the side where the device is off."""

import math
from collections.abc import Callable

from ..recipe.plan import Search
from ..units import format_quantity

_FEWEST_STRIDES = 16
_MOST_READINGS = 30


def find_level(
    search: Search, target: float, largest_step: float, current_at: Callable[[float], float]
) -> str | None:
    """Leave the source at the level found, or say why there is none. No level lies outside the bounds."""
    span = search.stop - search.start
    strides = max(_FEWEST_STRIDES, math.ceil(abs(span) / largest_step))
    wanted, bounds = format_quantity(target, "A"), f"{search.start:g} V and {search.stop:g} V"

    def excess(level: float) -> float:
        return current_at(level) / target - 1

    below: tuple[float, float] | None = None
    for n in range(strides + 1):
        level = search.stop if n == strides else round(search.start + span * n / strides, 9)
        miss = excess(level)
        if abs(miss) <= search.tolerance:
            return None
        if not miss < 0:
            break
        below = (level, miss)
    else:
        most = format_quantity((miss + 1) * target, "A")
        return f"The {search.terminal} reaches only {most}, not {wanted}, between {bounds}."
    if below is None or math.isnan(miss):
        return f"The {search.terminal} is past {wanted} already at {level:g} V, searching between {bounds}."
    above = (level, miss)
    for _ in range(_MOST_READINGS):
        # False position, kept off the ends so that a flat stretch in compliance cannot stall it.
        share = min(max(below[1] / (below[1] - above[1]), 0.05), 0.95)
        level = below[0] + share * (above[0] - below[0])
        miss = excess(level)
        if abs(miss) <= search.tolerance:
            return None
        if math.isnan(miss):
            break
        below, above = ((level, miss), above) if miss < 0 else (below, (level, miss))
    return (
        f"The {search.terminal} does not settle within {search.tolerance:.2%} of {wanted}. Widen 'tolerance'."
    )
