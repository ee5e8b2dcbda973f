"""One nonlinear FET model, fitted to DC currents and to S-parameters at many biases."""

from typing import TYPE_CHECKING

from ...lazy import lazy_attributes

__all__ = ["drain_current", "extract", "s_parameters"]

if TYPE_CHECKING:
    from .estimate import extract
    from .stored import drain_current, s_parameters
else:
    __getattr__ = lazy_attributes(__name__, estimate="extract", stored="drain_current s_parameters")
