"""The small-signal equivalent circuit of a FET."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["extract", "s_parameters"]

if TYPE_CHECKING:
    from .estimate import extract, s_parameters
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract s_parameters")
