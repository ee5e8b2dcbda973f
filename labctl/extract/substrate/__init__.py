"""The substrate network of an RF MOSFET."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["extract", "scaling", "y_parameters"]

if TYPE_CHECKING:
    from .combine import scaling
    from .estimate import extract, y_parameters
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract y_parameters", combine="scaling")
