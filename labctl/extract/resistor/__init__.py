"""A saturating epitaxial resistor, with its dispersion and its distortion."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["Curve", "MeasuredPower", "PulsedCurve", "extract"]

if TYPE_CHECKING:
    from .curve import Curve
    from .estimate import extract
    from .power import MeasuredPower
    from .pulsed import PulsedCurve
else:
    __getattr__ = lazy_attributes(
        __name__, estimate="extract", curve="Curve", power="MeasuredPower", pulsed="PulsedCurve"
    )
