"""Rs, Rd and Rg of a cold FET, from its forward gate current."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["extract"]

if TYPE_CHECKING:
    from .estimate import extract
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract")
