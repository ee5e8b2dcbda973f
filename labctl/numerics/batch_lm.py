"""Many small bounded least-squares problems, solved side by side from their normal equations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data.measurements import Complexes, Flags, Floats

Rows = NDArray[np.intp]

_MAX_STEPS = 100
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e6
_SINGULAR = 1e-14


class Normal(NamedTuple):
    """rᵀr, Jᵀr and JᵀJ, each with one problem a row."""

    cost: Floats
    gradient: Floats
    curvature: Floats


def normal_equations(residual: Complexes, jacobian: Complexes) -> Normal:
    """From weighted residuals (problem, ...) and their derivatives (problem, parameter, ...)."""
    r = np.ascontiguousarray(residual).reshape(len(residual), -1).view(float)
    j = np.ascontiguousarray(jacobian).reshape(*jacobian.shape[:2], -1).view(float)
    return Normal(np.einsum("nm,nm->n", r, r), (j @ r[..., None])[..., 0], j @ j.mT)


def minimise(
    evaluate: Callable[[Floats, Rows], Normal],
    start: Floats,
    lower: Floats | float = 0.0,
    upper: Floats | float = np.inf,
    tolerance: float = 1e-6,
    positive: Flags | bool = False,
) -> Floats:
    """Levenberg-Marquardt within bounds. Equal bounds hold a parameter fixed.

    `evaluate(values, rows)` is asked only about the problems still moving. One stops when its next
    step promises to remove less than `tolerance` of its cost. A `positive` parameter at most halves in a
    step, for those that could not come back from zero.
    """
    values = np.clip(start, lower, upper)
    state = evaluate(values, np.arange(len(values)))
    rows = np.flatnonzero(_finite(state))
    damping = np.full(len(values), 1e-7)
    for _ in range(_MAX_STEPS):
        now, here, damped = Normal(*(part[rows] for part in state)), values[rows], damping[rows]
        least = np.where(positive, -here / 2, lower - here)
        step = _bounded_step(now, damped, least, upper - here)
        promise = -np.vecdot(step, 2 * now.gradient + (now.curvature @ step[..., None])[..., 0])
        moving = (np.abs(promise) > tolerance * now.cost) & (damped < _MOST_DAMPING)
        rows = rows[moving]
        if not len(rows):
            break
        trial = (here + step)[moving].clip(lower, upper)
        found = evaluate(trial, rows)
        gain = np.where(_finite(found), state.cost[rows] - found.cost, -1.0)
        better = gain > 0
        improved = rows[better]
        values[improved] = trial[better]
        for part, new in zip(state, found, strict=True):
            part[improved] = new[better]
        trusted = better & (gain > 0.25 * promise[moving])
        eased = np.maximum(damping[rows] / 10, _LEAST_DAMPING)
        damping[rows] = np.where(trusted, eased, np.maximum(damping[rows] * 30, 1e-8))
    return values


def _finite(state: Normal) -> Flags:
    return np.asarray(np.isfinite(state.cost + state.curvature.sum(axis=(1, 2))))


def _scaled(curvature: Floats) -> tuple[Floats, Floats]:
    """Return the matrix scaled to a unit diagonal, and the scale.

    Unscaled, a fit that has both farads and ohms would look singular.
    """
    diagonal = curvature.diagonal(axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
    return curvature * scale[..., :, None] * scale[..., None, :], scale


def _bounded_step(state: Normal, damping: Floats, least: Floats, most: Floats) -> Floats:
    """A damped Gauss-Newton step. What would cross a bound stops on it, and the rest is solved again."""
    matrix, scale = _scaled(state.curvature)
    identity = np.eye(matrix.shape[-1])
    matrix += damping[:, None, None] * identity
    held = ((least == 0) & (state.gradient >= 0)) | ((most == 0) & (state.gradient <= 0))
    step, downhill = np.zeros(scale.shape), -state.gradient * scale
    for _ in range(4):
        system = np.where(held[..., None], identity, matrix)
        target = np.where(held, step / scale, downhill)
        wanted = np.where(held, step, np.linalg.solve(system, target[..., None])[..., 0] * scale)
        step = wanted.clip(least, most)
        is_stopped = step != wanted
        if not is_stopped.any():
            break
        held |= is_stopped
    return step


def invert(curvature: Floats) -> tuple[Floats, Flags]:
    """inv(JᵀJ) of each problem, and which parameters it leaves undetermined. Their entries mean nothing."""
    finite = np.isfinite(curvature).all(axis=(-2, -1), keepdims=True)
    matrix, scale = _scaled(np.where(finite, curvature, 0.0))
    sizes, directions = np.linalg.eigh(matrix)
    known = sizes[..., None, :] > _SINGULAR
    weighted = directions * scale[..., None] / np.sqrt(np.where(known, sizes[..., None, :], np.inf))
    return weighted @ weighted.mT, np.asarray(np.sum(directions**2 * ~known, axis=-1) > 1e-6)


def widened(covariance: Floats, variances: Floats) -> Floats:
    """The covariance with the same correlations, and no variance below the one given."""
    growth = np.sqrt(np.where(np.diag(covariance) > 0, np.fmax(variances / np.diag(covariance), 1.0), 1.0))
    return np.asarray(covariance * np.outer(growth, growth))
