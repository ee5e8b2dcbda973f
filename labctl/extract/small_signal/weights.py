"""How the small-signal fits weigh each Sij, and how much noise they find in it."""

import numpy as np

from ...data.measurements import Complexes, Floats
from ...numerics.batch_lm import Normal, normal_equations
from ...numerics.covariance import residual_variance
from .circuit import Response

# Floors on the size of an Sij and on its misfit. Without them, one curve could take all the weight.
_SMALLEST_S = 1e-4
_BEST_MODEL = 1e-9
_POOLED_POINTS = 20
_NEGLIGIBLE_MISFIT = 1e-4


def _power(curves: Complexes) -> Floats:
    return np.asarray(np.vecdot(curves, curves).real[..., None] / curves.shape[-1])


def relative_weights(s: Complexes) -> Floats:
    """Weigh each Sij curve by the inverse of its RMS magnitude, as fit_error does."""
    return 1 / np.maximum(np.sqrt(_power(s)), _SMALLEST_S)


def noise_and_misfit(residual: Complexes) -> tuple[Floats, Floats]:
    """Split each residual curve into the variance of its white noise and the RMS of its smooth part."""
    own = _power(np.diff(residual, 2)) / 6
    count = residual.shape[-1]
    noise = (count * own + _POOLED_POINTS * own.mean(axis=(0, 1))) / (count + _POOLED_POINTS)
    chance = 1 + 2 / np.sqrt(count)
    return noise, np.sqrt(np.maximum(_power(residual) - chance * own, 0.0))


def clear_misfits(s: Complexes, residual: Complexes) -> Floats:
    """Each network's misfit: the smooth part of its fit_error, or zero if noise could explain it."""
    noise, misfit = noise_and_misfit(residual)
    chance, level = (np.array([np.sqrt(noise), misfit]) * relative_weights(s)).mean(axis=(1, 2, 4))
    return np.where(level > np.maximum(chance / 4, _NEGLIGIBLE_MISFIT), level, 0.0)


def refined_weights(s: Complexes, residual: Complexes, typical: float | None = None) -> Floats:
    """Weights from a first fit's residuals. They follow the noise, or minimise fit_error if there is misfit.

    `typical` is the relative misfit of networks that are fitted together; by default each has its own.
    """
    size = 1 / relative_weights(s)
    noise, misfit = noise_and_misfit(residual)
    level = np.mean(misfit / size, axis=(0, 1)) if typical is None else typical
    floor = (0.1 * level + _BEST_MODEL) ** 2
    return np.asarray(1 / np.sqrt(noise + level * size * misfit + floor * size**2))


def equations(response: Response, s: Complexes, weights: Floats, *, with_shell: bool) -> Normal:
    residual = ((response.s - s) * weights).transpose(2, 0, 1, 3)
    return normal_equations(residual, response.jacobian(weights, with_shell=with_shell))


def variances(residual: Complexes, weights: Floats, parameters: int) -> Floats:
    """The variance of each network's weighted residuals, enlarged if they are smooth and not random."""
    weighted = (residual * weights).transpose(2, 0, 1, 3)
    parts = np.stack([weighted.real, weighted.imag], axis=1)
    return np.array([residual_variance(curves, parameters) for curves in parts])
