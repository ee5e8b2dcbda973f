"""The 15-element FET equivalent circuit from cold and hot S-parameters (Kumar, after Dambrine)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ... import notices
from ...errors import InputError, suggestion
from ...figures import Figure
from ...measurements import Complexes, Floats, SParameters
from ...numerics.covariance import thermal_voltage
from ...numerics.networks import s_fit_error, s_fit_errors
from ...numerics.sparameters import angular, drifts, is_known
from ...results import Cell, Notice, Parameter, Point, Result, Table
from ..preparation import Networks, Preparation
from . import checks, figures
from .circuit import (
    EXTRINSIC,
    INTRINSIC,
    ExtrinsicNetwork,
    NetworkBatch,
    Pads,
    Response,
    by_network,
    pinched_elements,
    stacks,
)
from .cold import ColdData, ColdModel, direct_model
from .ft_fmax import figures_of_merit
from .hot import direct_elements, exact_elements, fit_intrinsic, information
from .joint_fit import JointFit, representatives
from .outliers import screened_fit
from .resistance_constraint import Relation, channel_relation, given_relation

_ESTIMATORS = ("joint", "direct", "paper")
_POINT_UNITS = {
    **{"Cgs": "F", "Cgd": "F", "Cds": "F", "Ri": "ohm", "gm": "S", "gd": "S", "tau": "s"},
    **{"fT": "Hz", "fmax": "Hz"},
}
_WATCHED_FOR_DRIFT = ("Cgs", "Cgd", "gm")
_MOST_PASSES = 30


def extract(
    pinched: Networks,
    forward: Networks,
    hot: Networks,
    *,
    estimator: str = "joint",
    rs: Parameter | float | None = None,
    rd: Parameter | float | None = None,
    rg: Parameter | float | None = None,
    rc: Parameter | float | None = None,
    rs_plus_rd: Parameter | float | None = None,
    channel: Networks | None = None,
    pinch_off: float | None = None,
    pads: str = "inner",
    open: Networks | None = None,
    short: Networks | None = None,
    interpolate: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    temperature: float = 300.0,
) -> Result:
    """The extrinsic elements, and a Point with the intrinsic ones for each hot network. All values are SI.

    Port 1 is the gate. A forward network's gate current, where known, is its `bias["i_gate"]`. Give one of
    `rs`, `rd`, `rg`, `rc`, `rs_plus_rd` or `channel` as the fourth relation; a Parameter passes on its error.
    """
    for what, word, known in (("estimator", estimator, _ESTIMATORS), ("pad order", pads, ("inner", "outer"))):
        if word not in known:
            raise InputError(f"small-signal has no {what} '{word}'. {suggestion(word, known)}")
    thermal = thermal_voltage(temperature)
    relation, warnings = given_relation({"Rs": rs, "Rd": rd, "Rg": rg, "Rc": rc, "Rs + Rd": rs_plus_rd})
    preparation = Preparation(("gate", "drain"), fmin, fmax, interpolate, warnings)
    with np.errstate(all="ignore"):
        preparation.use_dummies(open, short)
        data = ColdData.sort(
            preparation.prepare(pinched, "pinched", required=True),
            preparation.prepare(forward, "forward", required=True),
            cast(Pads, pads),
            deembedded=bool(open),
        )
        working = preparation.prepare(hot, "hot")
        channels = preparation.prepare(channel, "channel")
        lines: list[Figure] = []
        if channels and relation:
            message = f"{relation.name} is the fourth relation, so the channel networks were not used."
            warnings += notices.assumption(message)
        elif channels:
            shell = direct_model(data, None, _MOST_PASSES).extrinsic
            relation, line = channel_relation(channels, pinch_off, shell, data.pads)
            lines.append(line)
        details: dict[str, Cell] = {
            "pads": pads,
            "relation": relation.name if relation else None,
            "temperature": temperature,
        }
        return _Extraction.run(data, working, relation, estimator).result(thermal, warnings, details, lines)


def s_parameters(values: Mapping[str, float], frequency: Floats, pads: str = "inner") -> Complexes:
    """The circuit's S-parameters (frequency, port, port), from the 15 element values by name."""
    extrinsic = np.array([values[name] for name in EXTRINSIC])
    shell = ExtrinsicNetwork(2 * np.pi * np.asarray(frequency), extrinsic, cast(Pads, pads))
    return Response(shell, np.array([[values[name] for name in INTRINSIC]])).s[:, :, 0].transpose(2, 0, 1)


@dataclass(frozen=True)
class _Bias:
    point: Point
    model: Complexes
    elements: Floats
    drifting: list[str]


@dataclass(frozen=True)
class _Extraction:
    """The chosen estimator's model, beside the joint fit.

    The joint fit gives every estimator its standard errors. A closed-form value adds its distance from that
    fit, which holds both its extra noise and its approximations.
    """

    data: ColdData
    hot: Sequence[SParameters]
    relation: Relation | None
    estimator: str
    joint: JointFit
    model: ColdModel
    doubts: Sequence[Notice]

    @classmethod
    def run(
        cls, data: ColdData, hot: Sequence[SParameters], relation: Relation | None, estimator: str
    ) -> "_Extraction":
        joint, doubts = screened_fit(data, hot, relation)
        model = joint.model
        if estimator != "joint":
            paper = estimator == "paper"
            model = direct_model(data, relation, 1 if paper else _MOST_PASSES, paper=paper)
        return cls(data, hot, relation, estimator, joint, model, doubts)

    def result(
        self, thermal: float, warnings: list[Notice], details: Mapping[str, Cell], lines: list[Figure]
    ) -> Result:
        parameters = self._parameters(thermal)
        found = {
            k: bias for s in stacks(self.hot) for k, bias in zip(s.members, self._biases(s), strict=True)
        }
        biases = [found[index] for index in range(len(self.hot))]
        points = tuple(bias.point for bias in biases)
        table = self._cold_table()
        cold_errors = [(cast(float, row[-1]), str(row[0])) for row in table.rows]
        misses = [math.inf if point.fit_error is None else point.fit_error for point in points]
        fit_error = float(np.median(misses or [miss for miss, _ in cold_errors]))
        shown = [
            figures.Shown(self.hot[k], biases[k].model, biases[k].elements)
            for k in representatives(self.hot, figures.BIASES_SHOWN)
        ]
        return Result(
            method="small-signal",
            parameters=parameters,
            points=points,
            fit_error=fit_error if math.isfinite(fit_error) else None,
            warnings=(
                *checks.of_data(self.data, self.hot),
                *warnings,
                *self.doubts,
                *checks.of_assumptions(self.data, self.relation, self.estimator, parameters),
                *checks.of_extrinsic(self.data, parameters, *max(cold_errors)),
                *checks.of_points(points, [bias.drifting for bias in biases]),
            ),
            estimator=self.estimator,
            details=details,
            tables=(table,),
            figures=(
                *figures.of_hot(shown, self.model.extrinsic, self.data.pads),
                *figures.against_bias(points),
                *figures.of_cold(self.data, self.model),
                *lines,
            ),
        )

    def _parameters(self, thermal: float) -> dict[str, Parameter]:
        own, fitted = self.model.reported, self.joint.model.reported
        errors = np.hypot(list(self.joint.stderr.values()), own - fitted)
        found = {
            name: notices.estimate(value, error, {"R": "ohm", "L": "H", "C": "F", "G": "S"}[name[0]])
            for name, value, error in zip(self.joint.stderr, own, errors, strict=True)
        }
        gdy = found.pop("Gdy")
        found["n"] = Parameter(None, None, "")
        if self.data.currents[0] and gdy.value and gdy.stderr is not None:
            ideality = self.data.currents[0] / (gdy.value * thermal)
            found["n"] = notices.estimate(ideality, abs(ideality * gdy.stderr / gdy.value), "")
        for name in ("Cg", "n"):
            if not is_known(found[name]):
                found[name] = Parameter(None, None, found[name].unit)
        return found

    def _biases(self, stack: NetworkBatch) -> list[_Bias]:
        fitted = self.joint.model.extrinsic
        fit = fit_intrinsic(
            ExtrinsicNetwork(stack.omega, fitted, self.data.pads), stack, self.joint.covariance
        )
        best, gradients = _with_merits(fitted, fit.elements)
        variance = np.einsum("npe,nef,npf->np", gradients, fit.covariance, gradients)
        variance[np.any((gradients[..., len(EXTRINSIC) :] != 0) & fit.undetermined[:, None], axis=-1)] = (
            np.inf
        )

        shell = ExtrinsicNetwork(stack.omega, self.model.extrinsic, self.data.pads)
        elements, values = fit.elements, best
        if self.estimator != "joint":
            elements = direct_elements(shell, stack, paper=self.estimator == "paper")
            values, _ = _with_merits(self.model.extrinsic, elements)
        errors = np.sqrt(np.abs(variance) + (values - best) ** 2)
        models = by_network(Response(shell, elements).s)
        fit_errors = s_fit_errors(models, by_network(stack.s)).tolist()
        watched = [INTRINSIC.index(name) for name in _WATCHED_FOR_DRIFT]
        drifting = drifts(
            exact_elements(stack.omega, shell.y_inside(stack.s))[watched], information(stack)[watched]
        )
        return [
            _Bias(
                _point(self.hot[index], values[row], errors[row], fit_errors[row]),
                models[row],
                elements[row],
                [name for name, moves in zip(_WATCHED_FOR_DRIFT, drifting[:, row], strict=True) if moves],
            )
            for row, index in enumerate(stack.members)
        ]

    def _cold_table(self) -> Table:
        def miss(network: SParameters, elements: Floats) -> float:
            shell = ExtrinsicNetwork(angular(network), self.model.extrinsic, self.data.pads)
            return s_fit_error(by_network(Response(shell, elements).s)[0], network.s)

        rows: list[tuple[Cell, ...]] = [
            (n.label or "pinched", "pinched", float(cb), None, miss(n, pinched_elements(np.array([cb]))))
            for n, cb in zip(self.data.pinched, self.model.cb, strict=True)
        ]
        rows += [
            (n.label or "forward", "forward", None, float(channel[1]), miss(n, channel[None]))
            for n, channel in zip(self.data.forward, self.model.channels, strict=True)
        ]
        columns = ("Network", "Role", "Cb", "Gate conductance", "fit error")
        return Table("Cold networks", columns, ("", "", "F", "S", ""), tuple(rows))


def _with_merits(extrinsic: Floats, intrinsic: Floats) -> tuple[Floats, Floats]:
    """What a Point holds, one row a network, and its gradient by all 15 elements."""
    elements = np.hstack([np.tile(extrinsic, (len(intrinsic), 1)), intrinsic])
    merits, gradients = figures_of_merit(elements)
    own = np.tile(np.eye(elements.shape[1])[len(extrinsic) :], (len(intrinsic), 1, 1))
    return np.hstack([intrinsic, merits]), np.concatenate([own, gradients], axis=1)


def _point(network: SParameters, values: Floats, errors: Floats, fit_error: float) -> Point:
    parameters = {
        name: notices.estimate(value, error, unit)
        for (name, unit), value, error in zip(
            _POINT_UNITS.items(), values.tolist(), errors.tolist(), strict=True
        )
    }
    if not is_known(parameters["gm"]):
        parameters["tau"] = Parameter(None, None, "s")
    return Point(
        network.label, dict(network.bias), parameters, fit_error if math.isfinite(fit_error) else None
    )
