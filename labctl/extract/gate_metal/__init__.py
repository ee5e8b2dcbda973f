"""The resistance of a gate stripe, from a ladder of diodes."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["chart", "extract", "resistance_ratio", "theta"]

if TYPE_CHECKING:
    from .estimate import extract
    from .ladder import chart, resistance_ratio, theta
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract", ladder="chart resistance_ratio theta")
