"""A FET's DC figures: threshold voltage, gm, Idss, Ron, swing and the like."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["extract"]

if TYPE_CHECKING:
    from .estimate import extract
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract")
