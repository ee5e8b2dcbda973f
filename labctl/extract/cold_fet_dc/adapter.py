"""Hands the split and open sweeps to the cold-FET method, repeat by repeat.

It also finds how the values move with small changes in the readings, for the uncertainty budget.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...data.measurements import Floats, Sweep
from ...data.results import Notice, Result
from ...errors import ExtractionError, InputError
from ...numerics.covariance import thermal_voltage
from ...numerics.iv_fit import with_warnings
from ..inputs import Inputs, required_sweeps, terminal_curve
from ..shifts import Changes, Response, Shifts
from . import paper_estimators as paper
from .circuit import JointFit, Readings, modelled, voltages
from .distributed import RealGate, real_gate
from .estimate import fit_repeats

_STEP = 1e-6


def analyse(inputs: Inputs) -> Result:
    return linearise(inputs)[0]


def linearise(inputs: Inputs) -> tuple[Result, Response]:
    split = _by_repeat(required_sweeps(inputs, "split"), -0.5)
    opened = _by_repeat(required_sweeps(inputs, "open"), 0.0)
    numbers = sorted(split.keys() & opened.keys())
    if not numbers:
        raise InputError("No repeat has both a split and an open sweep. Repeat the two steps alike.")
    repeats = [(split[number], opened[number]) for number in numbers]
    result, fitted = fit_repeats(
        repeats, inputs.value("imin") or 0.0, inputs.estimator, inputs.temperature, inputs.with_figures
    )
    both = np.hstack([fitted.split, fitted.opened])
    # How far each parameter moves with the fit's values, which are (Rs, Rd, Rg, Rch, v0, ln Is).
    per_value = {"Rs": 1.0, "Rd": 1.0, "Rg": 1.0, "Rch": 1.0}
    per_value |= {"n": 1 / thermal_voltage(inputs.temperature), "Is": result.parameters["Is"].value or 0.0}
    with np.errstate(all="ignore"):
        gate = real_gate(fitted.joint, both)
        if gate:
            gaps = zip(per_value.items(), (gate.values - fitted.joint.values).tolist(), strict=True)
            result = _with_circuit_term(result, gate, {name: scale * gap for (name, scale), gap in gaps})

    def respond(shifts: Shifts) -> Changes:
        curves = {"split": fitted.split, "open": fitted.opened}
        moved = np.dstack([_reading_shifts(shifts, r, inputs.sweeps(role)[0]) for role, r in curves.items()])
        if inputs.estimator == "joint":
            changes = _joint_changes(fitted.joint, both, moved)
        else:
            changes = _paper_changes(fitted.joint, fitted.split, fitted.opened, moved, inputs.estimator)
        return {(None, name): changes[:, k] * scale for k, (name, scale) in enumerate(per_value.items())}

    lone = len(split.keys() ^ opened.keys())
    if lone:
        message = f"{lone} of {lone + len(numbers)} repeats lack one of the two sweeps and were left out."
        result = with_warnings(result, [Notice("points-dropped", message, severity="harmless")])
    return result, respond


def _with_circuit_term(result: Result, gate: RealGate, gaps: dict[str, float]) -> Result:
    """Add the budget term "circuit". `gaps` is how far each value moves with the real gate."""
    # A bias that is there only with some chance has a mean, and a scatter about that.
    mean = gate.chance
    scatter = math.sqrt(gate.chance * (1 - gate.chance))
    parameters = {
        name: p.with_bias("circuit", -mean * gaps[name]).with_term("circuit", scatter * abs(gaps[name]))
        for name, p in result.parameters.items()
    }
    if not (gate.is_distributed or gate.leaks):
        return replace(result, parameters=parameters)
    traits, moves = [], []
    if gate.is_distributed:
        traits.append("is distributed along the channel")
        moves += [f"{name} by {gaps[name]:+.2g} ohm" for name in ("Rs", "Rd", "Rg")]
    if gate.leaks:
        traits.append("leaks")
        moves.append(f"n by {gaps['n']:+.2g}")
    message = (
        f"A gate that {' and '.join(traits)} fits better than two lumped diodes, and would move "
        f"{', '.join(moves)}. The values are those of the two diodes, and their uncertainties cover the "
        "difference."
    )
    return replace(
        result,
        parameters=parameters,
        warnings=(*result.warnings, Notice("assumption", message, severity="harmless")),
    )


def _by_repeat(sweeps: list[Sweep], drain_ratio: float) -> dict[int, Readings]:
    groups: dict[int, list[Sweep]] = {}
    for sweep in sweeps:
        # A file need not record the drain current, since the role says what it is.
        if "drain" not in sweep.current and "gate" in sweep.current:
            sweep = replace(sweep, current={**sweep.current, "drain": drain_ratio * sweep.current["gate"]})
        groups.setdefault(sweep.repeat, []).append(sweep)
    return {number: _readings(group) for number, group in groups.items()}


def _readings(sweeps: list[Sweep]) -> Readings:
    (vg, ig) = terminal_curve(sweeps, "gate")
    (vd, id_) = terminal_curve(sweeps, "drain")
    return Readings(ig, id_, vg, vd)


def _reading_shifts(shifts: Shifts, readings: Readings, wired: Sweep) -> Floats:
    """The change in Ig, Id, Vg and Vd as (source, 4, point). `wired` says how the readings were taken."""
    at_device = {"gate": readings.vg, "drain": readings.vd}
    sweep = replace(wired, voltage=at_device, current={"gate": readings.ig, "drain": readings.id}, status={})
    sweep = replace(sweep, voltage={t: 2 * volts - sweep.device_voltage(t) for t, volts in at_device.items()})
    return np.stack(
        [shift(sweep, t) for shift in (shifts.current, shifts.voltage) for t in at_device], axis=1
    )


def _joint_changes(fit: JointFit, both: Floats, moved: Floats) -> Floats:
    """One Gauss-Newton step: (source, value), with the drain's offset last if that was fitted.

    `both` is the two sweeps side by side as (4, point), and `moved` their change.
    """
    ig, id_ = both[:2]
    step = _STEP * ig
    here = voltages(fit.values, ig, id_)[0]
    by_ig = (voltages(fit.values, ig + step, id_)[0] - here) / step
    by_id = (voltages(fit.values, ig, id_ + step)[0] - here) / step
    unexplained = moved[:, 2:] - by_ig * moved[:, :1] - by_id * moved[:, 1:2]
    return np.asarray(unexplained.reshape(len(moved), -1) @ fit.by_voltage.T)


def _paper_changes(fit: JointFit, split: Readings, opened: Readings, moved: Floats, estimator: str) -> Floats:
    """(source, value), from solving the paper's equations again on the noise-free curves."""
    both = np.hstack([modelled(fit.values, split), modelled(fit.values, opened)])
    edge = len(split.ig)
    # The paper's estimators see the drain's readings after any fitted offset has been taken off.
    offsets = _joint_changes(fit, both, moved)[:, 6:].sum(axis=1)

    def solve(table: Floats) -> Floats:
        with suppress(ExtractionError):
            pairs = paper.pair(Readings(*table[:, :edge]), Readings(*table[:, edge:]))
            return paper.estimate(pairs, estimator).values
        return np.full(6, np.nan)

    # A tenth of each error keeps the readings where the equations have a solution.
    drain = np.array([[0], [0], [0], [1]])
    tables = (both + (change - offset * drain) / 10 for change, offset in zip(moved, offsets, strict=True))
    return 10 * (np.array([solve(table) for table in tables]) - solve(both))
