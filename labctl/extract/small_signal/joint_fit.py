"""One bounded fit of the cold networks and a few hot ones, which share the extrinsic elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import ExtractionError
from ...measurements import Complexes, Flags, Floats, SParameters
from ...numerics.batch_lm import Normal, Rows, invert, minimise, widened
from .circuit import CHANNEL, EXTRINSIC, INTRINSIC, ExtrinsicNetwork, NetworkBatch, Pads, Response, stacks
from .cold import ColdData, ColdModel
from .hot import starting_elements
from .resistance_constraint import Relation
from .weights import clear_misfits, equations, noise_and_misfit, refined_weights, relative_weights, variances

_LEAST_STARTING_RDY = 0.5
_USUAL_V0 = (0.025, 0.06)
_SHELL = len(EXTRINSIC)

Terms = Mapping[str, float]
"""An element as a sum of unknowns, each times a factor."""


@dataclass(frozen=True)
class JointFit:
    model: ColdModel
    covariance: Floats
    """Of EXTRINSIC."""
    stderr: Mapping[str, float]
    """Of EXTRINSIC, then of Cb and CHANNEL in the first cold networks. Infinite where undetermined."""
    cold_misfit: float
    """That of the worst cold network, as from `clear_misfits`."""
    hot_misfits: tuple[float, ...]

    @property
    def misfit(self) -> float:
        return max((self.cold_misfit, *self.hot_misfits))


class _Unknowns:
    """Names the unknowns of the fit. Networks that use the same name share the value."""

    def __init__(self) -> None:
        self.start: dict[str, float] = {}

    def term(self, name: str, start: float, factor: float = 1.0) -> Terms:
        self.start.setdefault(name, start / factor)
        return {name: factor}

    def mapping(self, networks: Sequence[Sequence[Terms]]) -> "_Mapping":
        place = {name: index for index, name in enumerate(self.start)}
        matrices = np.zeros((len(networks), len(networks[0]), len(place)))
        for matrix, elements in zip(matrices, networks, strict=True):
            for row, terms in zip(matrix, elements, strict=True):
                for name, factor in terms.items():
                    row[place[name]] = factor
        return _Mapping(matrices, (matrices != 0) @ np.array([_is_junction(name) for name in self.start]))


def _is_junction(name: str) -> bool:
    """A conducting junction is fitted as a resistance: its trade with Rg is then a straight valley."""
    return name.startswith(("Rdy", "v0"))


@dataclass(frozen=True)
class _Mapping:
    """From the unknowns to each network's elements."""

    matrices: Floats
    """(network, element, unknown)"""
    reciprocal: Flags

    def elements(self, values: Floats) -> Floats:
        sums = self.matrices @ values
        return np.where(self.reciprocal, 1 / sums, sums)

    def slopes(self, values: Floats) -> Floats:
        return self.matrices * np.where(self.reciprocal, -(self.elements(values) ** 2), 1.0)[..., None]


@dataclass
class _Group:
    stack: NetworkBatch
    mapping: _Mapping
    weights: Floats
    pads: Pads

    def response(self, values: Floats) -> Response:
        elements = self.mapping.elements(values)
        return Response(
            ExtrinsicNetwork(self.stack.omega, elements[0, :_SHELL], self.pads), elements[:, _SHELL:]
        )

    def residual(self, values: Floats) -> Complexes:
        return self.response(values).s - self.stack.s

    def equations(self, values: Floats) -> Normal:
        own = equations(self.response(values), self.stack.s, self.weights, with_shell=True)
        slopes = self.mapping.slopes(values)
        return Normal(
            own.cost, np.einsum("ne,neu->nu", own.gradient, slopes), slopes.mT @ own.curvature @ slopes
        )

    def scores(self, values: Floats) -> Floats:
        """Each frequency's part of the gradient: (frequency, unknown)."""
        response = self.response(values)
        jacobian, residual = response.jacobian(self.weights**2, with_shell=True), response.s - self.stack.s
        by_element = np.einsum("neijf,ijnf->nfe", jacobian, residual.conj()).real
        return np.asarray(np.sum(by_element @ self.mapping.slopes(values), axis=0))


def fit_jointly(
    data: ColdData, hot: Sequence[SParameters], start: ColdModel, relation: Relation | None
) -> JointFit:
    unknowns = _Unknowns()
    shell = [unknowns.term(name, value) for name, value in zip(EXTRINSIC, start.extrinsic, strict=True)]
    if relation and relation.name == "Rs + Rd":
        del unknowns.start["Rd"]
        shell[EXTRINSIC.index("Rd")] = {**unknowns.term(relation.name, relation.value), "Rs": -1.0}
    pinched = [_pinched_terms(unknowns, k, cb) for k, cb in enumerate(start.cb)]
    forward = [_forward_terms(unknowns, k, data, start) for k in range(len(data.forward))]
    working = _hot_terms(unknowns, hot, start, data.pads)
    groups = [
        _Group(
            stack,
            unknowns.mapping([shell + terms[k] for k in stack.members]),
            relative_weights(stack.s),
            data.pads,
        )
        for networks, terms in (([*data.pinched, *hot], pinched + working), (data.forward, forward))
        for stack in stacks(networks)
    ]
    values = _solve(groups, unknowns, relation)
    covariance, undetermined = _covariance(groups, values, list(unknowns.start), relation, data.deembedded)

    reported = unknowns.mapping([[*shell, pinched[0][0], *forward[0]]]).slopes(values)[0]
    spread = reported @ covariance @ reported.T
    stderr = np.where((reported != 0) @ undetermined, np.inf, np.sqrt(np.abs(np.diag(spread))))
    model = ColdModel(
        unknowns.mapping([shell]).elements(values)[0],
        unknowns.mapping(pinched).elements(values)[:, 0],
        unknowns.mapping(forward).elements(values),
    )
    names = (*EXTRINSIC, "Cb", "Rc", "Gdy", "Cg")
    errors = dict(zip(names, stderr.tolist(), strict=True))
    return JointFit(model, spread[:_SHELL, :_SHELL], errors, *_misfits(groups, values, len(pinched)))


def _misfits(groups: Sequence[_Group], values: Floats, pinched: int) -> tuple[float, tuple[float, ...]]:
    """The worst cold network's, and each hot one's. Hot networks follow the pinched ones in their list."""
    cold, hot = [], {}
    for group in groups:
        forward = group.mapping.matrices.shape[1] == _SHELL + len(CHANNEL)
        misfits = clear_misfits(group.stack.s, group.residual(values)).tolist()
        for index, misfit in zip(group.stack.members, misfits, strict=True):
            if forward or index < pinched:
                cold.append(misfit)
            else:
                hot[index] = misfit
    return max(cold), tuple(hot[index] for index in sorted(hot))


def _pinched_terms(unknowns: _Unknowns, index: int, cb: float) -> list[Terms]:
    term = unknowns.term(f"Cb {index}", max(cb, 1e-16))
    return [term if name in ("Cgs", "Cgd") else {} for name in INTRINSIC]


def _forward_terms(unknowns: _Unknowns, index: int, data: ColdData, start: ColdModel) -> list[Terms]:
    """Conducting gates are all at much the same voltage, so they share Rc, Cg and the ideality."""
    rc, gdy, cg = start.channels[index]
    own = "" if index == 0 or data.conducting[index] else f" {index}"
    # A junction that is well on hardly shows in the closed form. Start it where junctions usually are.
    resistance = max(1 / gdy if gdy > 0 else 0.0, _LEAST_STARTING_RDY)
    if data.conducting[index] and not start.cb[0] < cg < 30 * start.cb[0]:
        cg = 5 * start.cb[0]
    if current := data.currents[index]:
        usual = np.clip(resistance * current, *_USUAL_V0) / current
        junction = unknowns.term("v0", resistance if data.extrapolates else usual, 1 / current)
    elif data.conducting[index]:
        junction = unknowns.term(f"Rdy {index}", resistance)
    else:
        junction = unknowns.term(f"Gdy {index}", max(gdy, 1e-9))
    return [unknowns.term(f"Rc{own}", rc), junction, unknowns.term(f"Cg{own}", cg)]


def _hot_terms(
    unknowns: _Unknowns, hot: Sequence[SParameters], start: ColdModel, pads: Pads
) -> list[list[Terms]]:
    terms = []
    for index, network in enumerate(hot):
        stack = NetworkBatch.of([network])
        elements = starting_elements(
            ExtrinsicNetwork(stack.omega, np.maximum(start.extrinsic, 0), pads), stack
        )[0]
        terms.append([unknowns.term(f"{n} {index}", e) for n, e in zip(INTRINSIC, elements, strict=True)])
    return terms


def representatives(networks: Sequence[SParameters], count: int) -> list[int]:
    """Up to `count` networks spread over the range of gain, the strongest first."""
    gains = [-float(np.mean(np.abs(network.s[:, 1, 0]))) for network in networks]
    places = np.linspace(0, len(gains), min(count, len(gains)), endpoint=False).astype(int)
    return [int(index) for index in np.argsort(gains, kind="stable")[places]]


def _solve(groups: Sequence[_Group], unknowns: _Unknowns, relation: Relation | None) -> Floats:
    def evaluate(values: Floats, _: Rows) -> Normal:
        parts = zip(*(group.equations(values[0]) for group in groups), strict=True)
        return Normal(*(np.concatenate(part).sum(axis=0, keepdims=True) for part in parts))

    names = list(unknowns.start)
    lower, upper = np.zeros(len(names)), np.full(len(names), np.inf)
    junctions = np.array([_is_junction(name) for name in names])
    if relation:
        lower[names.index(relation.name)] = upper[names.index(relation.name)] = relation.value
        if relation.name == "Rs + Rd":
            upper[names.index("Rs")] = relation.value
    values = minimise(evaluate, np.array([list(unknowns.start.values())]), lower, upper, 1e-3, junctions)
    residuals = [group.residual(values[0]) for group in groups]
    misfits = [noise_and_misfit(r)[1] * group.weights for r, group in zip(residuals, groups, strict=True)]
    typical = float(np.concatenate(misfits, axis=2).mean())
    if not np.isfinite(typical):
        raise ExtractionError(
            "The FET circuit cannot be fitted to these networks. Check which file is which."
        )
    for group, residual in zip(groups, residuals, strict=True):
        group.weights = refined_weights(group.stack.s, residual, typical)
    return np.asarray(minimise(evaluate, values, lower, upper, 1e-6, junctions)[0])


def _covariance(
    groups: Sequence[_Group], values: Floats, names: list[str], relation: Relation | None, deembedded: bool
) -> tuple[Floats, Floats]:
    """Each network brings its own noise and misfit; the fourth relation moves all that leans on it."""
    _, gradients, curvatures = map(np.concatenate, zip(*(g.equations(values) for g in groups), strict=True))
    noise = np.concatenate([variances(g.residual(values), g.weights, len(INTRINSIC)) for g in groups])
    total = curvatures.sum(axis=0)
    held = np.array([relation is not None and name == relation.name for name in names])
    unit, undetermined = invert(total * np.outer(~held, ~held))
    covariance = unit @ np.tensordot(noise, curvatures, 1) @ unit
    covariance[held] = covariance[:, held] = 0.0
    if deembedded:
        # The dummies' noise is the same in every network, and so averages out only over frequency.
        _, bins = np.unique(np.concatenate([g.stack.omega for g in groups]), return_inverse=True)
        scores = np.zeros((bins.max() + 1, len(names)))
        np.add.at(scores, bins, np.concatenate([group.scores(values) for group in groups]))
        covariance = widened(covariance, np.sum((scores @ unit) ** 2, axis=0))
    # Nothing is left of this step unless the fit ran out of steps in a flat valley.
    inside = ~held & (values > 0)
    left = inside * (invert(total * np.outer(inside, inside))[0] @ (gradients.sum(axis=0) * inside))
    covariance += np.outer(left, left)
    if relation:
        moved = np.where(held, 1.0, -unit @ total @ held) * relation.stderr
        covariance += np.outer(moved, moved)
    return covariance, undetermined & ~held
