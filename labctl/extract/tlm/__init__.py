"""Sheet and contact resistance by the transfer length method."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["extract"]

if TYPE_CHECKING:
    from .estimate import extract
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract")
