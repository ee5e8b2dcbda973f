"""The cold FET at DC, for any pair of forced currents, and its least-squares fit.

Its values are (Rs, Rd, Rg, Rch, v0, ln Is). With t the voltage across Rch over 2·v0, and h = Ig/2 + Is:

    2·v0·t = Rch·(Id + Ig/2 − h·tanh t)
    Vg = Rg·Ig + Rs·(Ig + Id) + v0·(ln(h/Is) + t − ln cosh t)
    Vd = Rd·Id + Rs·(Ig + Id) + 2·v0·t
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..measurements import Floats
from .dc_curves import least_squares, robust_covariance
from .fitting import misfit_factor


class Readings(NamedTuple):
    """One sweep at the device, in order of gate current."""

    ig: Floats
    id: Floats
    vg: Floats
    vd: Floats


@dataclass(frozen=True)
class JointFit:
    values: Floats
    errors: Floats
    variances: Floats
    """Of one reading of Vg1, Vd1, Vg2 and Vd2, misfit included."""


def log_cosh(t: Floats) -> Floats:
    result: Floats = np.logaddexp(t, -t) - np.log(2)
    return result


def voltages(values: Floats, ig: Floats, id_: Floats) -> tuple[Floats, Floats]:
    """Vg and Vd as (2, point), and their Jacobian as (2, point, value)."""
    rs, rd, rg, rch, v0, log_is = values
    saturation = np.exp(log_is)
    half, imbalance, source = ig / 2 + saturation, id_ + ig / 2, ig + id_
    # The equation is concave, so Newton's method climbs to the root from its tangent at zero.
    t = rch * imbalance / (2 * v0 + rch * half)
    for _ in range(40):
        tanh = np.tanh(t)
        slope = 2 * v0 + rch * half * (1 - tanh**2)
        step = (rch * (imbalance - half * tanh) - 2 * v0 * t) / slope
        t = t + step
        if not np.abs(step).max() > 1e-11:
            break
    junction = np.log(half) - log_is + t - log_cosh(t)
    dt = np.column_stack([imbalance - half * tanh, -2 * t, -rch * saturation * tanh]) / slope[:, None]
    jacobian = np.zeros((2, len(ig), 6))
    jacobian[:, :, 0] = source
    jacobian[1, :, 1] = id_
    jacobian[0, :, 2] = ig
    jacobian[0, :, 3:] = v0 * (1 - tanh)[:, None] * dt
    jacobian[1, :, 3:] = 2 * v0 * dt
    jacobian[0, :, 4] += junction
    jacobian[1, :, 4] += 2 * t
    jacobian[0, :, 5] -= v0 * ig / (2 * half)
    return np.array([rg * ig + v0 * junction, rd * id_ + 2 * v0 * t]) + rs * source, jacobian


def modelled(values: Floats, sweep: Readings) -> Readings:
    """What the circuit would have read at the sweep's currents."""
    vg, vd = voltages(values, sweep.ig, sweep.id)[0]
    return Readings(sweep.ig, sweep.id, vg, vd)


def fit_jointly(split: Readings, opened: Readings, start: Floats) -> JointFit:
    """Fit all four voltages, then again with gate and drain each weighted by its own noise."""
    both = np.concatenate([split, opened], axis=1)
    measured, weights = both[2:], np.ones((2, 1))

    def model(values: Floats) -> tuple[Floats, Floats]:
        predicted, jacobian = voltages(values, both[0], both[1])
        return ((predicted - measured) * weights).ravel(), (jacobian * weights[..., None]).reshape(-1, 6)

    fit = least_squares(model, start)
    noise = np.sqrt(np.mean(fit.residuals.reshape(2, -1) ** 2, axis=1, keepdims=True))
    # A few points cannot tell one channel's noise from the other's, and neither may drown the other.
    if both.shape[1] >= 20 and noise.max() > 1.5 * noise.min():
        weights = 1 / np.maximum(noise / noise.max(), 0.05)
        fit = least_squares(model, fit.values)
    gate, drain = fit.residuals.reshape(2, -1) / weights
    edge = len(split.ig)
    curves = [gate[:edge], drain[:edge], gate[edge:], drain[edge:]]
    misfit = min(misfit_factor(fit.residuals), both.shape[1] / 2)
    # The paper's estimators use the upper currents, where readings of zero do not flatter the noise.
    variances = np.array([np.mean(curve[len(curve) // 4 :] ** 2) for curve in curves])
    variances *= misfit * fit.residuals.size / (fit.residuals.size - 6)
    return JointFit(fit.values, np.sqrt(np.diag(robust_covariance(fit, misfit))), variances)
