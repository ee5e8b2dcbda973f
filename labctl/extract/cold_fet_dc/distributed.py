"""Tests whether the gate acts as the two ideal diodes of the method, or is distributed, or leaks.

A distributed gate looks much like the two diodes with a resistance ρ of about Rch/6 in series with each.
With u half the difference of the junction voltages over v0, and h = Ig/2 + Is:

    2·v0·u = Rch·(Id + Ig/2) − (Rch + 2ρ)·h·tanh u

Vg then gains ρ times the source diode's current, and Vd gains 2ρ·h·tanh u.

Leakage is a current that passes the diodes by. It matters only at the lowest gate currents, where it bends
the diode curve, and so it biases n and Is. The gate voltage hardly changes there, so it is taken as constant.
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.measurements import Floats
from ...errors import ExtractionError
from ...numerics.covariance import misfit_factor, unit_covariance
from ...numerics.iv_fit import least_squares, robust_covariance
from .circuit import JointFit, voltages

_RCH, _SPREADING, _LEAKAGE = 3, 6, 8
# Of Rch: a third of what an even gate gives. Less than this is what an SMU's range errors can mimic.
_LEAST_SPREADING = 1 / 18
# Of the lowest gate current. An SMU's gain and offset on its lowest range can mimic less than this.
_LEAST_LEAKAGE = 0.01
_SIGNIFICANT = 3.0
_EVEN_GATE = 1 / 6
"""The spreading resistance of an even gate, over Rch."""
_LEAST_CHANCE = 0.05


class RealGate(NamedTuple):
    """A gate that fits clearly better than two ideal diodes, or that the data do not rule out."""

    values: Floats
    """The lumped circuit's six values, as they come out with this gate."""
    is_distributed: bool
    leaks: bool
    chance: float = 1.0
    """How likely it is that this gate, and not the two diodes, is the true one."""


def _voltages(values: Floats, ig: Floats, id_: Floats) -> tuple[Floats, Floats]:
    """Vg and Vd as (2, point), and their Jacobian as (2, point, value).

    The values are the lumped circuit's six, ρ, the drain's offset, and ln(lowest Ig / its diodes' share).
    """
    rs, rd, rg, rch, v0, log_is, spreading, offset, log_leak = values
    # The lumped equation gives u, if its channel is Rch + 2ρ and the imbalance is scaled to match.
    wider, imbalance = rch + 2 * spreading, id_ + ig / 2
    (gate, across), _ = voltages(np.array([0, 0, 0, wider, v0, log_is]), ig, imbalance * rch / wider - ig / 2)
    saturation, u, lowest = np.exp(log_is), across / (2 * v0), ig.min() / ig
    half, tanh = ig / 2 + saturation, np.tanh(u)
    excess, leak = half * tanh, np.expm1(-log_leak) * lowest
    junction = gate + v0 * np.log1p(leak)
    at_gate = junction + spreading * (ig / 2 + excess) + rg * ig
    at_drain = across + 2 * spreading * excess + rd * id_ + offset

    # First with u held still, and then through u.
    jacobian = np.zeros((2, len(ig), len(values)))
    of_gate, of_drain = jacobian.mT
    jacobian[:, :, 0] = ig + id_
    of_drain[1], of_gate[2], of_drain[7] = id_, ig, 1.0
    of_gate[4], of_drain[4] = junction / v0, 2 * u
    of_gate[5] = spreading * saturation * tanh - v0 * ig / (2 * half)
    of_drain[5] = 2 * spreading * saturation * tanh
    of_gate[_SPREADING], of_drain[_SPREADING] = ig / 2 + excess, 2 * excess
    of_gate[_LEAKAGE] = -v0 * (leak + lowest) / (1 + leak)
    excess_by_u = half * (1 - tanh**2)
    u_by_value = np.array([imbalance - excess, -2 * u, -wider * saturation * tanh, -2 * excess])
    u_by_value /= 2 * v0 + wider * excess_by_u
    of_gate[_RCH : _SPREADING + 1] += (v0 * (1 - tanh) + spreading * excess_by_u) * u_by_value
    of_drain[_RCH : _SPREADING + 1] += 2 * (v0 + spreading * excess_by_u) * u_by_value
    return np.array([at_gate, at_drain]) + rs * (ig + id_), jacobian


def _likelihood(misses_by: float) -> float:
    """Student's, with four degrees of freedom, since the error itself comes from a few dozen readings."""
    return float(np.power(1 + misses_by**2 / 4, -2.5))


def real_gate(fit: JointFit, both: Floats) -> RealGate | None:
    """The fit with a distributed, leaky gate, or None if the data rule out both.

    `both` holds Ig, Id, Vg and Vd of the two sweeps side by side, with the fit's offset taken off.
    """

    def model(values: Floats) -> tuple[Floats, Floats]:
        predicted, jacobian = _voltages(values, both[0], both[1])
        residuals = (predicted - both[2:]) * fit.weights
        return residuals.ravel(), (jacobian * fit.weights[..., None]).reshape(-1, len(values))

    try:
        other = least_squares(model, np.append(fit.values, [0.0, 0.0, 0.0]))
    except ExtractionError:
        return None
    errors = np.sqrt(np.diag(robust_covariance(other, misfit_factor(other.residuals))))
    rch = abs(other.values[_RCH])
    spreading = other.values[_SPREADING]
    is_distributed = bool(spreading > max(_SIGNIFICANT * errors[_SPREADING], _LEAST_SPREADING * rch))
    leaks = bool(other.values[_LEAKAGE] > max(_SIGNIFICANT * errors[_LEAKAGE], _LEAST_LEAKAGE))
    if is_distributed:
        return RealGate(other.values[:6], True, leaks)

    # The data have not decided, so weigh an even gate against none by how near the fit is to each.
    even = _EVEN_GATE * rch
    error = math.hypot(errors[_SPREADING], _LEAST_SPREADING * rch / 2)
    if_even, if_lumped = (_likelihood((spreading - true) / error) for true in (even, 0.0))
    chance = float(np.divide(if_even, if_even + if_lumped))
    follows = unit_covariance(other.jacobian)[_SPREADING]
    values = other.values + follows / follows[_SPREADING] * (even - spreading)
    if spreading < _LEAST_SPREADING * rch and not leaks:
        # Nothing points to an even gate. It would still move Rch by ten times its other errors, but the
        # other values by little more than the contacts and the ground return do.
        values[:6] = np.where(np.arange(6) == _RCH, values[:6], fit.values)
    if chance > _LEAST_CHANCE and np.isfinite(values).all():
        # A gate that leaks is a real one, and so is distributed too.
        return RealGate(values[:6], False, leaks, 1.0 if leaks else chance)
    return RealGate(other.values[:6], False, True) if leaks else None
