"""Compares the access resistances that a DC and an RF method find for the same device."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..results import Notice, Parameter, Result
from ..units import format_quantity
from . import terms

_COMPARED = ("Rs", "Rd", "Rg")
_COVERAGE_FACTOR = 3.0


def difference_uncertainty(first: Parameter, second: Parameter) -> float:
    """The standard uncertainty of first − second. A source that moves both alike drops out."""
    sources = first.effects.keys() | second.effects.keys()
    sizes = [first.effects.get(source, 0.0) - second.effects.get(source, 0.0) for source in sources]
    for parameter in (first, second):
        signed = {terms.term_of(source) for source in parameter.effects}
        sizes += [size for term, size in parameter.budget.items() if term not in signed]
    return math.hypot(*sizes)


def checked_against_dc(rf: Result, dc_results: Sequence[Result]) -> Result:
    """The RF result, with a warning for each resistance that is too far from its DC value."""
    warnings = []
    for dc in dc_results:
        # A lone Rs, as a diode has, is another resistance than a FET's.
        for name in _COMPARED if set(_COMPARED) <= dc.parameters.keys() & rf.parameters.keys() else ():
            at_rf, at_dc = rf.parameters[name], dc.parameters[name]
            if at_rf.value is None or at_dc.value is None:
                continue
            allowed = _COVERAGE_FACTOR * difference_uncertainty(at_rf, at_dc)
            if abs(at_rf.value - at_dc.value) > allowed:
                here, there, limit = (
                    format_quantity(x, "ohm", 3) for x in (at_rf.value, at_dc.value, allowed)
                )
                message = (
                    f"{name} is {here} at RF but {there} at DC ({dc.method}), and their uncertainties allow "
                    f"a difference of {limit}. Check the bias tee's declared resistance, the contacts and "
                    "the calibration. A long gate finger also has another resistance at RF than at DC."
                )
                warnings.append(Notice("dc-rf-mismatch", message))
    return replace(rf, warnings=(*rf.warnings, *warnings))
