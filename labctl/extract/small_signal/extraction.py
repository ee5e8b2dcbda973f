"""Turns the chosen circuit's fit into a Result, and finds how the bench's errors would move it."""

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ...data import notices
from ...data.figures import Figure
from ...data.measurements import Complexes, Floats, SParameters
from ...data.results import Cell, Notice, Parameter, Result, Table
from ...numerics.networks import s_fit_error
from ...numerics.sparameters import angular, is_known
from ..preparation import Preparation
from ..shifts import Changes, Shifts
from . import checks, figures
from .circuit import ExtrinsicNetwork, Response, by_network, in_batches
from .cold import MOST_PASSES, ColdModel, direct_model
from .joint_fit import JointFit, representatives
from .known_values import KnownValue
from .method import METHOD
from .points import Bias, FittedBatch, circuit_term
from .selection import Selection, forward_gate_biases
from .topology import EXTRAS


class Extraction:
    """The chosen estimator's model, beside the joint fit.

    The joint fit gives every estimator its errors. A closed-form value's standard error also includes its
    distance from that fit, which holds both its extra noise and its approximations.
    """

    def __init__(
        self, selection: Selection, hot: Sequence[SParameters], estimator: str, thermal: float
    ) -> None:
        self._selection, self._hot, self._estimator = selection, hot, estimator
        joint = self._joint = selection.fit
        self._data, self._model = joint.problem.data, joint.model
        if estimator != "joint":
            paper = estimator == "paper"
            passes = 1 if paper else MOST_PASSES
            self._model = direct_model(self._data, joint.problem.known_resistance, passes, paper=paper)
        self._covariance = joint.reported_covariance
        if selection.contradiction:
            # The values follow the options given, and their errors reach to the fit that the data prefer.
            gap = self._distance(selection.contradiction.better.model)
            self._covariance = self._covariance + np.outer(gap, gap)
        self._parameters = self._cold_parameters(thermal)
        self._batches = [FittedBatch.of(batch, joint) for batch in in_batches(hot)]
        self._biases = self._hot_biases()

    def _hot_biases(self) -> list[Bias]:
        extrinsic, alternatives = self._model.extrinsic, self._selection.alternatives
        shell_covariance = self._covariance[: len(extrinsic), : len(extrinsic)]
        found: dict[int, Bias] = {}
        for fitted in self._batches:
            own = fitted.biases(self._hot, self._estimator, extrinsic, shell_covariance, alternatives)
            found |= zip(fitted.batch.members, own, strict=True)
        return [found[index] for index in range(len(self._hot))]

    def result(self, warnings: Sequence[Notice], details: Mapping[str, Cell]) -> Result:
        data, biases, hot, topology = self._data, self._biases, self._hot, self._joint.topology
        doubt = self._selection.contradiction
        points = tuple(bias.point for bias in biases)
        table = self._cold_table()
        cold_errors = [(cast(float, row[-1]), str(row[0])) for row in table.rows]
        misses = [math.inf if point.fit_error is None else point.fit_error for point in points]
        fit_error = float(np.median(misses or [miss for miss, _ in cold_errors]))
        return Result(
            method="small-signal",
            parameters=self._parameters,
            points=points,
            fit_error=fit_error if math.isfinite(fit_error) else None,
            warnings=(
                *checks.of_data(data, hot),
                *warnings,
                *([doubt.warning] if doubt else []),
                *checks.of_assumptions(
                    data, self._joint.problem.known_resistance, self._estimator, self._parameters, points
                ),
                *checks.of_drain_pad(topology, self._selection.cpd_in_doubt),
                *checks.of_extrinsic(data, self._parameters, topology, *max(cold_errors)),
                *checks.of_points(points, [bias.drifting for bias in biases]),
            ),
            estimator=self._estimator,
            details={**details, **self._circuit_details()},
            tables=(table,),
        )

    def figures(self) -> list[Figure]:
        biases, hot = self._biases, self._hot
        shown = [
            figures.Shown(hot[k], biases[k].model, biases[k].elements)
            for k in representatives(hot, figures.BIASES_SHOWN)
        ]
        return [
            *figures.of_hot(shown, len(hot), self._model.extrinsic, self._data.pads),
            *figures.against_bias([bias.point for bias in biases]),
            *figures.of_cold(self._data, self._model),
        ]

    def changes(self, preparation: Preparation, shifts: Shifts) -> Changes:
        ideality = self._parameters["n"].value
        with np.errstate(all="ignore"):
            return _changes(self._joint, self._hot, self._batches, ideality, preparation, shifts)

    def _circuit_details(self) -> dict[str, Cell]:
        topology = self._joint.topology
        details: dict[str, Cell] = {}
        if topology.has("Cdsp"):
            details["cpd"] = topology.cpd.origin if topology.cpd else topology.cpd_rule
        if self._joint.problem.cpg:
            details["cpg"] = self._joint.problem.cpg.origin
        elif any(other.problem.pinched_ratio != 1 for other in self._selection.alternatives):
            details["cpg"] = "symmetric gate"
        if topology.extras:
            details["additions"] = ", ".join(name for name in EXTRAS if name in topology.extras)
        return details

    def _distance(self, other: ColdModel) -> Floats:
        """How far another model lies from the joint fit. Of the elements that it lacks, only Cdsp counts."""
        theirs = {"Cdsp": 0.0} | other.reported
        return np.array([theirs.get(name, own) - own for name, own in self._joint.model.reported.items()])

    def _cold_parameters(self, thermal: float) -> dict[str, Parameter]:
        stderr = np.where(self._joint.undetermined, np.inf, np.sqrt(np.abs(np.diag(self._covariance))))
        errors = np.hypot(stderr, self._distance(self._model))
        others = [self._distance(other.model) for other in self._selection.alternatives]
        biases = forward_gate_biases(self._joint)
        if "Rc" in self._joint.unknowns.held:
            biases = {}
        elif others and not biases and not self._joint.problem.shares_rc:
            # One Rc stands for a channel whose resistance changes with the gate current.
            change = np.ptp(self._joint.model.channels[self._data.conducting, 0])
            others.append(change * np.array([name == "Rc" for name in self._model.reported]))
        spreads = dict(zip(self._model.reported, circuit_term([0 * errors, *others]).tolist(), strict=True))
        units = {**METHOD.parameters, "Gdy": "S"}
        found = {
            name: notices.estimate(value, error, units[name]).with_term("circuit", spreads[name])
            for (name, value), error in zip(self._model.reported.items(), errors, strict=True)
        }
        found["Rc"] = found["Rc"].with_bias("circuit", biases.get("Rc", 0.0), "forward gate")
        gdy = found.pop("Gdy")
        found["n"] = Parameter(None, None, "")
        if self._data.currents[0] and gdy.value and gdy.stderr is not None:
            ideality = float(self._data.currents[0] / (gdy.value * thermal))
            scale = abs(ideality / gdy.value)
            found["n"] = notices.estimate(ideality, scale * gdy.stderr, "")
            found["n"] = found["n"].with_term("circuit", scale * spreads["Gdy"])
            found["n"] = found["n"].with_bias("circuit", -scale * biases.get("Gdy", 0.0), "forward gate")
        for name in ("Cg", "n"):
            if not is_known(found[name]):
                found[name] = Parameter(None, None, found[name].unit)
        return found

    def _cold_table(self) -> Table:
        def miss(network: SParameters, elements: Floats) -> float:
            shell = ExtrinsicNetwork(angular(network), self._model.extrinsic, self._data.pads)
            return s_fit_error(by_network(Response(shell, elements[None]).s)[0], network.s)

        rows: list[tuple[Cell, ...]] = [
            (network.label or "pinched", "pinched", float(elements[0]), None, miss(network, elements))
            for network, elements in zip(self._data.pinched, self._model.pinched, strict=True)
        ]
        rows += [
            (network.label or "forward", "forward", None, float(channel[1]), miss(network, channel))
            for network, channel in zip(self._data.forward, self._model.channels, strict=True)
        ]
        columns = ("Network", "Role", "Cb", "Gate conductance", "fit error")
        return Table("Cold networks", columns, ("", "", "F", "S", ""), tuple(rows))


def _changes(
    joint: JointFit,
    hot: Sequence[SParameters],
    batches: Sequence[FittedBatch],
    ideality: float | None,
    preparation: Preparation,
    shifts: Shifts,
) -> Changes:
    """The change in every parameter for each error source."""
    # The networks of the joint fit are needed twice, and a bias grid is too large to keep whole.
    kept = {id(network): preparation.shift(network, shifts) for network in joint.problem.hot}

    def moved(network: SParameters) -> Complexes:
        return kept[id(network)] if id(network) in kept else preparation.shift(network, shifts)

    data = joint.problem.data
    networks = [*data.pinched, *joint.problem.hot, *data.forward]
    first_forward = len(networks) - len(data.forward)
    gradient = np.zeros((shifts.count, len(joint.values)))
    for group in joint.groups:
        jacobian = group.by_element(joint.values, group.weights)
        slopes = group.mapping.slopes(joint.values)
        elements = group.mapping.elements(joint.values)
        for row, index in enumerate(group.batch.members):
            by_element = _projected(moved(networks[index]), jacobian[row] * group.weights[:, :, row])
            if index >= first_forward and (current := data.currents[index - first_forward]):
                # The model's Gdy is in proportion to the gate current that was read.
                error = shifts.bias(networks[index], "i_gate") / current
                flat = jacobian[row].reshape(jacobian.shape[1], -1)
                by_element -= np.outer(error * elements[row, -2], (flat.conj() @ flat[-2]).real)
            gradient += by_element @ slopes[row]
    steps = gradient @ joint.unit_covariance
    for given in filter(None, (joint.problem.known_resistance, joint.topology.cpd, joint.problem.cpg)):
        steps += np.outer(_change_in(given, preparation, shifts), joint.by_held(given.name))
    reported = steps @ joint.reported_slopes.T

    found: dict[tuple[int | None, str], Floats] = {
        (None, name): change for name, change in zip(joint.unknowns.reported, reported.T, strict=True)
    }
    if ideality is not None:
        # n·kT/q is Ig/Gdy, and `reported` holds Gdy's change at a fixed current.
        found[None, "n"] = -ideality * found[None, "Gdy"] / joint.model.reported["Gdy"]
    shell = reported[:, : len(joint.model.extrinsic)]
    for fitted in batches:
        jacobian = fitted.fit.response.jacobian(fitted.fit.weights**2, with_shell=False)
        for row, index in enumerate(fitted.batch.members):
            elements = shell @ fitted.errors.by_shell[row].T
            own = _projected(moved(hot[index]), jacobian[row]) @ fitted.errors.unit_covariance[row]
            elements[:, shell.shape[1] :] += own
            values = fitted.gradients[row] @ elements.T
            found |= {(index, name): change for name, change in zip(fitted.names, values, strict=True)}
    return found


def _projected(shift: Complexes, jacobian: Complexes) -> Floats:
    """Re(Jᴴ·dS), from (source, frequency, port, port) and (element, port, port, frequency)."""
    columns = jacobian.transpose(3, 1, 2, 0).reshape(-1, len(jacobian))
    return np.asarray((shift.reshape(len(shift), len(columns)) @ columns.conj()).real)


def _change_in(given: KnownValue, preparation: Preparation, shifts: Shifts) -> Floats:
    if given.origin == "option":
        return shifts.option(given.name.lower().replace(" + ", "_plus_"))
    change = np.zeros(shifts.count)
    for network, gain in given.gains:
        change += np.einsum("kfij,fij->k", preparation.shift(network, shifts), gain).real
    return change
