"""Tests whether the gate acts as the two ideal diodes of the method, or is distributed, or leaks.

A distributed gate looks much like the two diodes with a resistance ρ of about Rch/6 in series with each.
With u half the difference of the junction voltages over v0, and h = Ig/2 + Is:

    2·v0·u = Rch·(Id + Ig/2) − (Rch + 2ρ)·h·tanh u

Vg then gains ρ times the source diode's current, and Vd gains 2ρ·h·tanh u.

Leakage is a current that passes the diodes by. It matters only at the lowest gate currents, where it bends
the diode curve, and so it biases n and Is. The gate voltage hardly changes there, so it is taken as constant.
"""

from typing import NamedTuple

import numpy as np

from ...errors import ExtractionError
from ...measurements import Floats
from ...numerics.covariance import misfit_factor
from ...numerics.iv_fit import least_squares, robust_covariance
from .circuit import JointFit, voltages

_SPREADING, _LEAKAGE = 6, 8
_STEP = 1e-6
# Of Rch: a third of what an even gate gives. Less than this is what an SMU's range errors can mimic.
_LEAST_SPREADING = 1 / 18
# Of the lowest gate current. An SMU's gain and offset on its lowest range can mimic less than this.
_LEAST_LEAKAGE = 0.01
_SIGNIFICANT = 3.0


class RealGate(NamedTuple):
    """A gate that fits clearly better than two ideal diodes."""

    values: Floats
    """The lumped circuit's six values, as they come out with this gate."""
    is_distributed: bool
    leaks: bool


def _voltages(values: Floats, ig: Floats, id_: Floats) -> Floats:
    """Vg and Vd as (2, point).

    The values are the lumped circuit's six, ρ, the drain's offset, and ln(lowest Ig / its diodes' share).
    """
    rs, rd, rg, rch, v0, log_is, spreading, offset, log_leak = values
    # The lumped equation gives u, if its channel is Rch + 2ρ and the imbalance is scaled to match.
    wider, imbalance = rch + 2 * spreading, id_ + ig / 2
    (gate, across), _ = voltages(np.array([0, 0, 0, wider, v0, log_is]), ig, imbalance * rch / wider - ig / 2)
    excess = (ig / 2 + np.exp(log_is)) * np.tanh(across / (2 * v0))
    bypassed = v0 * np.log1p(np.expm1(-log_leak) * ig.min() / ig)
    at_gate = gate + bypassed + spreading * (ig / 2 + excess) + rg * ig
    at_drain = across + 2 * spreading * excess + rd * id_ + offset
    return np.asarray(np.array([at_gate, at_drain]) + rs * (ig + id_))


def real_gate(fit: JointFit, both: Floats) -> RealGate | None:
    """The fit with a distributed, leaky gate, or None unless the data clearly show one or the other.

    `both` holds Ig, Id, Vg and Vd of the two sweeps side by side, with the fit's offset taken off.
    """

    def residuals(values: Floats) -> Floats:
        return np.asarray(((_voltages(values, both[0], both[1]) - both[2:]) * fit.weights).ravel())

    def model(values: Floats) -> tuple[Floats, Floats]:
        here = residuals(values)
        return here, np.column_stack([residuals(values + step) - here for step in _STEP * np.eye(9)]) / _STEP

    start = np.append(fit.values, [0.0, 0.0, 0.0])
    lumped = residuals(start)
    if misfit_factor(lumped) < 2:  # nothing but noise is left to explain
        return None
    try:
        other = least_squares(model, start)
    except ExtractionError:
        return None
    errors = np.sqrt(np.diag(robust_covariance(other, misfit_factor(other.residuals))))
    is_distributed, leaks = (
        bool(other.values[index] > max(_SIGNIFICANT * errors[index], least))
        for index, least in (
            (_SPREADING, _LEAST_SPREADING * abs(other.values[3])),
            (_LEAKAGE, _LEAST_LEAKAGE),
        )
    )
    return RealGate(other.values[:6], is_distributed, leaks) if is_distributed or leaks else None
