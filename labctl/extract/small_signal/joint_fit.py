"""One bounded fit of the cold networks and a few hot ones, which share the extrinsic elements."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...data.measurements import Complexes, Flags, Floats, SParameters
from ...errors import ExtractionError
from ...numerics.batch_lm import Normal, Rows, invert, minimise, normal_equations, widened
from ...numerics.networks import s_fit_errors
from .circuit import ExtrinsicNetwork, NetworkBatch, Pads, Response, as_jacobian, by_network, in_batches
from .cold import ColdData, ColdModel
from .known_values import KnownValue
from .topology import CpdRule, Topology
from .unknowns import ElementMap, Unknowns, is_junction
from .weights import clear_misfits, noise_and_misfit, refined_weights, relative_weights, variances


class _Solved:
    """A group's circuit at one set of values of the unknowns."""

    def __init__(self, group: "Group", values: Floats) -> None:
        self.key = values.tobytes()
        elements = group.mapping.elements(values)
        shell = ExtrinsicNetwork(group.batch.omega, elements[0, : group.shell_size], group.pads)
        self._response = Response(shell, elements[:, group.shell_size :])
        self.residual = self._response.s - group.batch.s

    @cached_property
    def jacobian(self) -> Complexes:
        return self._response.jacobian(1.0, with_shell=True)


@dataclass
class Group:
    """A batch of the fit's networks that have the same circuit inside the shell."""

    batch: NetworkBatch
    """Its members count through the pinched networks, then the hot ones, then the forward ones."""
    mapping: ElementMap
    weights: Floats
    pads: Pads
    shell_size: int
    _latest: _Solved | None = field(default=None, init=False)

    def _at(self, values: Floats) -> _Solved:
        """A fit comes back to its latest values with other weights, and for its errors."""
        if self._latest is None or self._latest.key != values.tobytes():
            self._latest = _Solved(self, values)
        return self._latest

    def residual(self, values: Floats) -> Complexes:
        return self._at(values).residual

    def by_element(self, values: Floats, weights: Floats) -> Complexes:
        """Weighted dS/d(element), as `Response.jacobian` has it."""
        return np.asarray(self._at(values).jacobian * as_jacobian(weights))

    def equations(self, values: Floats) -> Normal:
        residual = (self.residual(values) * self.weights).transpose(2, 0, 1, 3)
        own = normal_equations(residual, self.by_element(values, self.weights))
        slopes = self.mapping.slopes(values)
        return Normal(own.cost, (own.gradient[:, None] @ slopes)[:, 0], slopes.mT @ own.curvature @ slopes)

    def jacobian(self, values: Floats, weights: Floats, combinations: Floats | None = None) -> Complexes:
        """Weighted dS/d(unknown), shaped (network, unknown, port, port, frequency).

        With `combinations`, a matrix with a row for each unknown, it is by that matrix's columns instead.
        """
        by_element = self.by_element(values, weights)
        slopes = self.mapping.slopes(values)
        slopes = slopes if combinations is None else slopes @ combinations
        flat = slopes.mT @ by_element.reshape(*by_element.shape[:2], -1).view(float)
        return np.asarray(flat.view(complex).reshape(len(flat), -1, *by_element.shape[2:]))


@dataclass(frozen=True)
class Problem:
    """What is fitted to what."""

    data: ColdData
    hot: Sequence[SParameters]
    known_resistance: KnownValue | None
    topology: Topology
    shares_rc: bool = True
    """Whether the forward networks with a conducting gate all have the same Rc."""
    pinched_ratio: float = 1.0
    """Cgs over Cgd at pinch-off. Cb is the latter."""
    cpg: KnownValue | None = None
    """The gate pad, if it is known. The pinched Cgs is then fitted, and `pinched_ratio` is not used."""

    def set_up(self, start: ColdModel, earlier: Mapping[str, float]) -> tuple[Unknowns, list[Group]]:
        data = self.data
        unknowns = Unknowns(
            data,
            self.hot,
            start,
            self.known_resistance,
            self.topology,
            earlier,
            shares_rc=self.shares_rc,
            pinched_ratio=self.pinched_ratio,
            cpg=self.cpg,
        )
        terms = unknowns.pinched + unknowns.hot + unknowns.forward
        groups = []
        for first, networks in ((0, [*data.pinched, *self.hot]), (-len(data.forward), data.forward)):
            for batch in in_batches(networks):
                members = [(first + k) % len(terms) for k in batch.members]
                mapping = unknowns.map_to([unknowns.shell + terms[k] for k in members])
                weights = relative_weights(batch.s)
                size = len(unknowns.shell)
                groups.append(Group(replace(batch, members=members), mapping, weights, data.pads, size))
        return unknowns, groups

    def fit(
        self, start: ColdModel, earlier: Mapping[str, float] | None = None, rough: bool = False
    ) -> "JointFit":
        unknowns, groups = self.set_up(start, earlier or {})
        return JointFit(self, unknowns, groups, _solve(groups, unknowns, rough), rough)


@dataclass(frozen=True)
class JointFit:
    """A solved Problem. Most fits are only compared and dropped, so their errors are computed on demand."""

    problem: Problem
    unknowns: Unknowns
    groups: Sequence[Group]
    values: Floats
    rough: bool
    """Whether the fit stopped early: good enough to compare, but not to report."""

    def refit(self, problem: Problem) -> "JointFit":
        """Roughly fit a variant of this problem, with the same hot networks or none, from this solution."""
        return problem.fit(self.model, self.named_values, rough=True)

    def finished(self) -> "JointFit":
        return self.problem.fit(self.model, self.named_values) if self.rough else self

    def with_topology(self, topology: Topology) -> "JointFit":
        return self.refit(replace(self.problem, topology=topology))

    def with_cpd_rule(self, rule: CpdRule, cpd: KnownValue | None = None) -> "JointFit":
        return self.with_topology(Topology(rule, self.topology.extras, cpd))

    def with_extras(self, extras: Iterable[str]) -> "JointFit":
        return self.with_topology(replace(self.topology, extras=frozenset(extras)))

    @property
    def topology(self) -> Topology:
        return self.problem.topology

    @property
    def named_values(self) -> dict[str, float]:
        return dict(zip(self.unknowns.start, self.values.tolist(), strict=True))

    @cached_property
    def model(self) -> ColdModel:
        unknowns, values = self.unknowns, self.values
        found = dict(zip(unknowns.reported, self._reported.elements(values)[0].tolist(), strict=True))
        return ColdModel(
            np.array([found[name] for name in self.topology.shell_names]),
            unknowns.map_to(unknowns.pinched).elements(values)[:, 1],
            unknowns.map_to(unknowns.forward).elements(values),
            {name: found[name] for name in unknowns.pinched_extras},
        )

    @cached_property
    def _reported(self) -> ElementMap:
        return self.unknowns.map_to([list(self.unknowns.reported.values())])

    @cached_property
    def reported_slopes(self) -> Floats:
        """The derivative of each of `model.reported` by each unknown."""
        return np.asarray(self._reported.slopes(self.values)[0])

    @cached_property
    def residuals(self) -> list[Complexes]:
        return [group.residual(self.values) for group in self.groups]

    @cached_property
    def fit_error(self) -> float:
        """The mean fit_error of the networks in the fit."""
        errors = [
            s_fit_errors(by_network(group.batch.s + residual), by_network(group.batch.s))
            for group, residual in zip(self.groups, self.residuals, strict=True)
        ]
        return float(np.concatenate(errors).mean())

    @cached_property
    def _misfits(self) -> Floats:
        found = np.zeros(sum(len(group.batch.members) for group in self.groups))
        for group, residual in zip(self.groups, self.residuals, strict=True):
            found[group.batch.members] = clear_misfits(group.batch.s, residual)
        return found

    @property
    def misfit(self) -> float:
        """The worst network's misfit, as `clear_misfits` defines it: zero if only noise is left."""
        return float(self._misfits.max())

    @property
    def hot_misfits(self) -> Floats:
        return self._misfits[len(self.unknowns.pinched) : -len(self.unknowns.forward)]

    @property
    def cold_misfit(self) -> float:
        pinched, forward = len(self.unknowns.pinched), len(self.unknowns.forward)
        return float(max(self._misfits[:pinched].max(), self._misfits[-forward:].max()))

    @cached_property
    def _equations(self) -> Normal:
        """With one row for each network."""
        return Normal(
            *map(np.concatenate, zip(*(g.equations(self.values) for g in self.groups), strict=True))
        )

    @cached_property
    def _held(self) -> Flags:
        return np.array([name in self.unknowns.held for name in self.unknowns.start])

    @cached_property
    def _inverse(self) -> tuple[Floats, Flags]:
        free = np.outer(~self._held, ~self._held)
        unit, undetermined = invert(self._equations.curvature.sum(axis=0) * free)
        return unit * free, undetermined & ~self._held

    @property
    def unit_covariance(self) -> Floats:
        """inv(JᵀJ) of the unknowns, with zeros for those that are held."""
        return self._inverse[0]

    def by_held(self, name: str) -> Floats:
        """The derivative of every unknown by one that is held, such as the known resistance."""
        this = np.array([other == name for other in self.unknowns.start], dtype=float)
        return np.asarray(this - self.unit_covariance @ self._equations.curvature.sum(axis=0) @ this)

    @cached_property
    def covariance(self) -> Floats:
        """Of the unknowns. It holds each network's noise and misfit, and the errors of the given values."""
        _, gradients, curvatures = self._equations
        unit = self.unit_covariance
        count = len(self.topology.intrinsic_names)
        pairs = list(zip(self.groups, self.residuals, strict=True))
        noise = np.concatenate([variances(residual, group.weights, count) for group, residual in pairs])
        covariance: Floats = unit @ np.tensordot(noise, curvatures, 1) @ unit
        if self.problem.data.deembedded:
            # The dummies' noise is the same in every network, and so averages out only over frequency.
            _, bins = np.unique(np.concatenate([g.batch.omega for g in self.groups]), return_inverse=True)
            parts = [
                np.einsum("nuijf,ijnf->fu", g.jacobian(self.values, g.weights**2), r.conj()).real
                for g, r in pairs
            ]
            scores = np.zeros((bins.max() + 1, len(unit)))
            np.add.at(scores, bins, np.concatenate(parts))
            covariance = widened(covariance, np.sum((scores @ unit) ** 2, axis=0))
        # The step still to be taken counts as an error. It is nil unless the fit stopped in a flat valley.
        inside = ~self._held & (self.values > 0)
        inverse = invert(curvatures.sum(axis=0) * np.outer(inside, inside))[0]
        shifts = [inside * (inverse @ (gradients.sum(axis=0) * inside))]
        shifts += [self.by_held(name) * stderr for name, (_, stderr) in self.unknowns.held.items()]
        return np.asarray(covariance + np.transpose(shifts) @ shifts)

    @property
    def reported_covariance(self) -> Floats:
        """Of `model.reported`, which starts with the shell's elements."""
        return self.reported_slopes @ self.covariance @ self.reported_slopes.T

    @property
    def undetermined(self) -> Flags:
        """Which of `model.reported` the data leave free."""
        return np.asarray((self.reported_slopes != 0) @ self._inverse[1])


def representatives(networks: Sequence[SParameters], count: int) -> list[int]:
    """The indices of up to `count` networks, spread over the range of |S21|, with the highest gain first."""
    gains = [-float(np.mean(np.abs(network.s[:, 1, 0]))) for network in networks]
    places = np.linspace(0, len(gains), min(count, len(gains)), endpoint=False).astype(int)
    return [int(index) for index in np.argsort(gains, kind="stable")[places]]


def _solve(groups: Sequence[Group], unknowns: Unknowns, rough: bool) -> Floats:
    """Fit roughly, set the groups' weights from the residuals, and fit again."""

    def evaluate(values: Floats, _: Rows) -> Normal:
        parts = zip(*(group.equations(values[0]) for group in groups), strict=True)
        return Normal(*(np.concatenate(part).sum(axis=0, keepdims=True) for part in parts))

    held = {name: value for name, (value, _) in unknowns.held.items()}
    lower = np.array([held.get(name, 0.0) for name in unknowns.start])
    most = unknowns.most | held
    upper = np.array([most.get(name, np.inf) for name in unknowns.start])
    junctions = np.array([is_junction(name) for name in unknowns.start])
    first, last = (1e-2, 2e-3) if rough else (1e-3, 1e-6)
    values = minimise(evaluate, np.array([list(unknowns.start.values())]), lower, upper, first, junctions)
    residuals = [group.residual(values[0]) for group in groups]
    misfits = [noise_and_misfit(r)[1] * group.weights for r, group in zip(residuals, groups, strict=True)]
    typical = float(np.concatenate(misfits, axis=2).mean())
    if not np.isfinite(typical):
        raise ExtractionError(
            "The FET circuit cannot be fitted to these networks. "
            "Check that the pinched, forward and hot files are each given in their own role."
        )
    for group, residual in zip(groups, residuals, strict=True):
        group.weights = refined_weights(group.batch.s, residual, typical)
    return np.asarray(minimise(evaluate, values, lower, upper, last, junctions)[0])
