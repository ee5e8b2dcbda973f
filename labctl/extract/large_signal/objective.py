"""What the fit minimises, with its gradient and Gauss-Newton curvature, and the steps that minimise it.

The cost is the sum of the mean squared errors in Id and Ig, 100 times the mean `fit_error` of the
S-parameters, a weak pull towards the starting values, and a penalty on unphysical slopes beyond the data.
The ripple of the error in Id along Vgs costs too, since Id's third derivative sets the third-order product.
Parameters are handled as steps from their starting values, in natural units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...data.measurements import Complexes, Floats, SParameters
from .biases import Biases
from .checks import PenaltyGrid
from .model import Model
from .network import FIXED, VARYING, LinearNetwork
from .start import Range

FREQUENCIES = 14
"""How many frequencies of each network enter the fit. The errors that are reported use all of them."""
_HEIGHT = Range(0.0, 0.05, -np.inf, np.inf, pull=0.03)
"""Of each bump in a correction table."""
_ID_UNIT = 0.005
"""An RMS error in Id of this share of the largest Id costs as much as 0.01 of `fit_error`."""
_SMOOTH_BELOW = 0.01
"""Below this relative error of an Sij the cost turns from |error| to its square."""
_RIPPLE_UNIT = 5e-4
"""A third difference of the error in Id costs its square up to this share of the largest Id, and then only
its logarithm. So noise, or a knee that the model cannot follow, does not take over the fit."""
_RIPPLE_COST = 0.5

CURRENTS = ("i_drain", "i_gate")
DC_ROWS = [0, 0, 1]
"""Which of CURRENTS each of a bias's three DC residuals compares."""


def sampled(network: SParameters) -> NDArray[np.intp]:
    """The indices of the frequencies that enter the fit, spread evenly over the sweep."""
    return ((np.arange(FREQUENCIES) + 0.5) * len(network.frequency) / FREQUENCIES).astype(int)


@dataclass(frozen=True)
class Trial:
    """The model at one set of parameters, compared with the data."""

    steps: Floats
    model: Model
    state: Floats
    cost: float
    currents: Floats
    network: LinearNetwork | None


@dataclass(frozen=True)
class Slopes:
    """The weighted residuals of a trial, and what gives their derivatives by the free parameters."""

    dc_residual: Floats
    """(bias, row)"""
    dc: Floats
    """(bias, row, parameter)"""
    dc_weighted: Floats
    """The same, times the matrix of weights with which the ripple ties neighbouring biases together."""
    dc_by_bias: Floats
    """(bias, row, Vgs or Vds)"""
    s_residual: Floats
    """(network, reading)"""
    s_by_element: Floats
    """(network, element, reading)"""
    elements: Floats
    """(network, element, parameter)"""
    elements_by_bias: Floats
    """(network, element, Vgs or Vds)"""

    def gradients(self) -> Floats:
        """Each bias's share of Jᵀr."""
        found: Floats = (self.dc_residual[:, None] @ self.dc_weighted)[:, 0]
        by_element = self.s_by_element @ self.s_residual[..., None]
        found[: len(self.elements)] += (by_element.mT @ self.elements)[:, 0]
        return found

    def curvature(self) -> Floats:
        count = self.dc.shape[-1]
        dc = self.dc.reshape(-1, count).T @ self.dc_weighted.reshape(-1, count)
        inner = self.s_by_element @ self.s_by_element.mT
        return dc + self.elements.reshape(-1, count).T @ (inner @ self.elements).reshape(-1, count)


class Objective:
    """Fits the parameters named in `free`, and the heights of the model's tables if it has any."""

    def __init__(
        self,
        biases: Biases,
        base: Model,
        ranges: Mapping[str, Range],
        free: Sequence[str],
        grid: PenaltyGrid | None,
        *,
        with_s: bool = True,
    ) -> None:
        self.biases, self.base, self.free, self.grid = biases, base, tuple(free), grid
        heights = base.tables.heights.size if base.tables else 0
        rows = [ranges[name] for name in free] + [_HEIGHT] * heights
        self.start, self.size, lower, upper, pull = np.array(rows).T
        self.lower, self.upper = (lower - self.start) / self.size, (upper - self.start) / self.size
        self.pull = pull**2
        networks = biases.networks if with_s else ()
        self._count = len(networks)
        self._omega = np.array([2 * np.pi * n.frequency[sampled(n)] for n in networks])
        s = np.array([n.s[sampled(n)] for n in networks]).reshape(-1, FREQUENCIES, 2, 2)
        self._s = s.transpose(2, 3, 0, 1)
        self._s_size = np.sqrt(np.sum(np.abs(self._s) ** 2, axis=-1, keepdims=True)) + 1e-9
        self.measured = np.nan_to_num(np.array([biases.i_drain, biases.i_gate]))
        read = np.isfinite([biases.i_drain, biases.i_drain, biases.i_gate])
        self._dc_shares = read / np.sqrt(np.maximum(read.sum(axis=1, keepdims=True), 1))
        self._top = biases.largest_current
        self._leak = max(float(np.median(np.abs(self.measured[1]))), 1e-4 * self._top)
        self._ripple = biases.third_differences * (_ID_UNIT * np.sqrt(read[0].sum()) / _RIPPLE_UNIT)
        self._ripple_share = _RIPPLE_COST / max(self._ripple.shape[0], 1)

    def steps_of(self, model: Model) -> Floats:
        heights = model.tables.heights.ravel() if model.tables else ()
        values = np.r_[[model.values[name] for name in self.free], heights]
        return np.asarray(np.clip((values - self.start) / self.size, self.lower, self.upper))

    def trial(self, steps: Floats, guess: Floats | None = None) -> Trial:
        values, tables = self.start + steps * self.size, self.base.tables
        if tables:
            tables = replace(tables, heights=values[len(self.free) :].reshape(tables.heights.shape))
        model = Model({**self.base.values, **dict(zip(self.free, values.tolist(), strict=False))}, tables)
        state, converged = model.operating_points(self.biases.voltage, guess)
        currents = model.evaluate(CURRENTS, state)
        residual = self._dc_residual(currents)
        cost = np.sum(residual**2) + self.pull @ steps**2
        cost += self._ripple_share * np.sum(np.log1p((self._ripple @ residual[0]) ** 2))
        if self.grid:
            cost += np.sum(self.grid.shortfalls(model) ** 2)
        network = None
        if self._count:
            network = LinearNetwork(
                self._omega, model.evaluate(VARYING, state[:, : self._count]), model.values
            )
            cost += 100 * np.mean(self._s_errors(network.s))
        sound = converged.all() and np.isfinite(cost)
        return Trial(steps, model, state, float(cost) if sound else np.inf, currents, network)

    def _compressed(self, currents: Floats) -> Floats:
        """Id itself, Id on a scale that shows pinch-off, and Ig on a nearly logarithmic scale."""
        drain, gate = currents
        low = np.arcsinh(drain / (0.02 * self._top)) / 0.2
        return np.array([drain / (_ID_UNIT * self._top), low, 0.5 * np.arcsinh(gate / self._leak)])

    def dc_weights(self, currents: Floats) -> Floats:
        """The derivative of each row of the DC residual by its current."""
        drain, gate = currents
        linear = np.full(len(drain), 1 / (_ID_UNIT * self._top))
        rows = [linear, 1 / (0.2 * np.hypot(drain, 0.02 * self._top)), 0.5 / np.hypot(gate, self._leak)]
        return np.asarray(np.array(rows) * self._dc_shares)

    def _dc_residual(self, currents: Floats) -> Floats:
        return np.asarray((self._compressed(currents) - self._compressed(self.measured)) * self._dc_shares)

    def _s_errors(self, s: Complexes) -> Floats:
        squares = np.sum(np.abs(s - self._s) ** 2, axis=-1, keepdims=True) / self._s_size**2
        return np.asarray(np.sqrt(squares + _SMOOTH_BELOW**2))

    def s_weights(self, s: Complexes) -> Floats:
        """Weights (port, port, network, 1) whose least squares have the gradient of the mean `fit_error`."""
        return np.asarray(np.sqrt(100 / (8 * self._count * self._s_errors(s))) / self._s_size)

    def slopes(self, trial: Trial) -> Slopes:
        count, model = self._count, trial.model
        weights = self.dc_weights(trial.currents).T[:, :, None]
        by_value, by_bias = model.sensitivities(CURRENTS, trial.state, self.free)
        dc = by_value[:, DC_ROWS] * self.size * weights
        dc_residual = self._dc_residual(trial.currents)
        ripple_weights = self._ripple_share / (1 + (self._ripple @ dc_residual[0]) ** 2)
        dc_weighted = dc.copy()
        dc_weighted[:, 0] += self._ripple.T @ (ripple_weights[:, None] * (self._ripple @ dc[:, 0]))
        residual, by_element = np.zeros((0, 0)), np.zeros((0, len(VARYING + FIXED), 0))
        elements = np.zeros((count, len(VARYING + FIXED), len(self.size)))
        elements_by_bias = np.zeros((count, len(VARYING + FIXED), 2))
        if trial.network is not None:
            s_weights = self.s_weights(trial.network.s)
            residual = as_readings(((trial.network.s - self._s) * s_weights).transpose(2, 0, 1, 3))
            by_element = as_readings(trial.network.derivatives(s_weights))
            varying = np.s_[:, : len(VARYING)]
            elements[varying], elements_by_bias[varying] = model.sensitivities(
                VARYING, trial.state[:, :count], self.free
            )
            for row, name in enumerate(FIXED, start=len(VARYING)):
                if name in self.free:
                    elements[:, row, self.free.index(name)] = 1.0
        return Slopes(
            dc_residual.T,
            dc,
            dc_weighted,
            by_bias[:, DC_ROWS] * weights,
            residual,
            by_element,
            elements * self.size,
            elements_by_bias,
        )

    def normal_equations(self, trial: Trial) -> tuple[Floats, Floats]:
        """Half the gradient of the cost, and half its curvature."""
        slopes = self.slopes(trial)
        gradient, curvature = self.restraints(trial)
        return gradient + slopes.gradients().sum(axis=0), curvature + slopes.curvature()

    def restraints(self, trial: Trial) -> tuple[Floats, Floats]:
        """The share of the pull and of the penalty in `normal_equations`."""
        if not self.grid:
            return self.pull * trial.steps, np.diag(self.pull)
        shortfall, by_value = self.grid.violations(trial.model, self.free)
        jacobian = by_value * self.size
        return self.pull * trial.steps + shortfall @ jacobian, np.diag(self.pull) + jacobian.T @ jacobian


def as_readings(matrices: NDArray[Any]) -> Floats:
    """(..., port, port, frequency) as one real axis."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-3], -1).view(float)


_WINDOW = 5
_MOST_DAMPING = 1e8


class _Tried(Protocol):
    @property
    def steps(self) -> Floats: ...
    @property
    def state(self) -> Any: ...
    @property
    def cost(self) -> float: ...


_AnyTrial = TypeVar("_AnyTrial", bound=_Tried)


class Problem(Protocol[_AnyTrial]):
    """What `minimise` needs: an Objective, or a sum of several."""

    lower: Floats
    upper: Floats

    def steps_of(self, model: Model) -> Floats: ...
    def trial(self, steps: Floats, guess: Any = None) -> _AnyTrial: ...
    def normal_equations(self, trial: _AnyTrial) -> tuple[Floats, Floats]: ...


def minimise(
    objective: Problem[_AnyTrial], model: Model, most_steps: int, tolerance: float = 1e-3
) -> _AnyTrial:
    """Levenberg-Marquardt within bounds, until several steps remove less than `tolerance` of the cost."""
    # Once glibc has seen a large block freed, it stops handing each step's arrays back to the system and
    # fetching them again. That would take a sixth of the time.
    np.empty(30 * 2**20, dtype=np.uint8)
    best = objective.trial(objective.steps_of(model))
    damping, costs = 0.03 * min(best.cost, 1e3), [best.cost]
    while len(costs) <= most_steps and np.isfinite(best.cost):
        gradient, curvature = objective.normal_equations(best)
        growth = 2.0
        while True:
            damped = curvature + damping * np.eye(len(gradient))
            step = _bounded_step(gradient, damped, objective.lower - best.steps, objective.upper - best.steps)
            trial = objective.trial(best.steps + step, best.state)
            if trial.cost < best.cost:
                break
            damping, growth = damping * growth, growth * 2
            if damping > _MOST_DAMPING:
                return best
        # Nielsen's rule: the better the quadratic foretold the gain, the less damping is needed.
        foretold = max(float(-step @ (2 * gradient + curvature @ step)), 1e-300)
        damping *= max(1 / 3, 1 - (2 * min((best.cost - trial.cost) / foretold, 1.0) - 1) ** 3)
        best = trial
        costs.append(best.cost)
        if len(costs) > _WINDOW and costs[-1 - _WINDOW] - best.cost < tolerance * best.cost:
            break
    return best


def _bounded_step(gradient: Floats, curvature: Floats, lowest: Floats, highest: Floats) -> Floats:
    """The Newton step, solved again for the others whenever it takes some parameters to their bounds."""
    step = np.zeros(len(gradient))
    free = ~(((lowest >= 0) & (gradient > 0)) | ((highest <= 0) & (gradient < 0)))
    while free.any():
        pull = gradient[free] + curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], pull)
        beyond = (step < lowest) | (step > highest)
        step = np.clip(step, lowest, highest)
        if not beyond.any():
            break
        free &= ~beyond
    return step
