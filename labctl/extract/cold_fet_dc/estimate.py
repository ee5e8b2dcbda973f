"""Rs, Rd and Rg from forward gate current (Vatunen, Starck and Siukonen, after Debie).

An offset in the drain's voltage readings is fitted, but one in the gate's cannot be told from a change in Is.
Without microampere currents, n and Is are less well known, but Rs and Rd hardly suffer.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...data import notices
from ...data.measurements import Floats
from ...data.results import Cell, Notice, Parameter, Result, Table
from ...errors import ExtractionError
from ...numerics import curve_shape, iv_fit, junction
from ...numerics.covariance import curve_fit_error, thermal_voltage
from ...units import format_quantity
from ..inputs import stating_temperature
from . import paper_estimators as paper
from .circuit import JointFit, Readings, fit_jointly, modelled
from .figures import figures
from .method import METHOD

_RESISTANCES = ("Rs", "Rd", "Rg", "Rch")
_POOR_FIT = 0.003
_USUAL_OFFSET = 0.75e-3
"""Volts. Even a good SMU's data sheet allows this much, so a smaller offset is taken off without a word."""


@stating_temperature
def extract(
    ig: ArrayLike,
    vg1: ArrayLike,
    vd1: ArrayLike,
    vg2: ArrayLike,
    vd2: ArrayLike,
    *,
    id1: ArrayLike | None = None,
    ig2: ArrayLike | None = None,
    r_bias: float = 0.0,
    imin: float = 0.0,
    estimator: str = "joint",
    temperature: float = 300.0,
) -> Result:
    """Rs, Rd, Rg, Rch, n and Is from two sweeps of forward gate current `ig`, all in SI units.

    In sweep 1 the drain forces `id1`, by default -ig/2. In sweep 2 it forces nothing, and the gate forces
    `ig2`, by default `ig`. `r_bias` is in series with both gate and drain. `imin` is the least current used.
    """
    iv_fit.check_number("r_bias", r_bias, zero=True)
    first, gate1, drain1 = iv_fit.columns(ig=ig, vg1=vg1, vd1=vd1)
    forced = -first / 2 if id1 is None else iv_fit.columns(ig=ig, id1=id1)[1]
    currents = {"ig": ig} if ig2 is None else {"ig2": ig2}
    second, gate2, drain2 = iv_fit.columns(**currents, vg2=vg2, vd2=vd2)
    with np.errstate(all="ignore"):
        split = Readings(first, forced, gate1 - r_bias * first, drain1 - r_bias * forced)
        opened = Readings(second, np.zeros_like(second), gate2 - r_bias * second, drain2)
    return extract_repeats([(split, opened)], imin=imin, estimator=estimator, temperature=temperature)


@dataclass(frozen=True)
class FittedPair:
    """One pair of sweeps, with what every estimator builds on."""

    split: Readings
    opened: Readings
    pairs: paper.Pairs
    joint: JointFit

    def estimate(self, estimator: str) -> tuple[Floats, Floats]:
        """The circuit's values and their standard errors."""
        if estimator == "joint":
            return self.joint.values, self.joint.errors
        found = paper.estimate(self.pairs, estimator)
        # The noise-free model gives steady slopes, and shows what smoothing and rounded currents cost.
        try:
            ideal = paper.estimate(paper.pair(*self.model(self.joint.values)), estimator)
        except ExtractionError:
            ideal = found
        return found.values, np.hypot(ideal.errors(self.joint.variances), ideal.values - self.joint.values)

    def model(self, values: Floats) -> list[Readings]:
        return [modelled(values, self.split), modelled(values, self.opened)]


def extract_repeats(
    repeats: Sequence[tuple[Readings, Readings]],
    *,
    imin: float = 0.0,
    estimator: str = "joint",
    temperature: float = 300.0,
) -> Result:
    """The mean over one or more (split, open) pairs of sweeps, whose voltages are at the device."""
    return fit_repeats(repeats, imin, estimator, temperature)[0]


@np.errstate(all="ignore")
def fit_repeats(
    repeats: Sequence[tuple[Readings, Readings]],
    imin: float,
    estimator: str,
    temperature: float,
    with_figures: bool = True,
) -> tuple[Result, FittedPair]:
    """The result, and the fit to the readings averaged over the repeats."""
    iv_fit.check_estimator(estimator, METHOD.estimators)
    iv_fit.check_number("imin", imin, zero=True)
    thermal = thermal_voltage(temperature)
    usable, warnings = _usable(repeats, imin)
    measurements, estimates, failures = _estimate_each(usable, estimator)
    values, errors = estimates[0]
    typical, tables = measurements[0], []
    if len(measurements) > 1:
        typical = _average(measurements)
        values, errors = _mean(estimates, typical, estimator)
        tables.append(_scatter_table(measurements))
    parameters = {
        **{name: notices.estimate(values[k], errors[k], "ohm") for k, name in enumerate(_RESISTANCES)},
        **iv_fit.junction_parameters(values[4:], errors[4:], thermal),
    }
    measured = [typical.split, typical.opened]
    model = typical.model(values)
    fit_error = curve_fit_error(np.hstack(model)[2:], np.hstack(measured)[2:])
    warnings += failures + _unsolved(measurements, estimator) + _offsets(measurements)
    warnings += _warnings(parameters, typical, fit_error)
    result = Result(
        "cold-fet-dc",
        parameters,
        fit_error=iv_fit.cell(fit_error),
        warnings=tuple(warnings),
        estimator=estimator,
        details={"temperature": temperature, "repeats": len(measurements)},
        tables=tuple(tables),
        figures=figures(measured, model, typical.pairs, typical.joint.values[0]) if with_figures else (),
    )
    return result, typical


def _usable(
    repeats: Sequence[tuple[Readings, Readings]], imin: float
) -> tuple[list[tuple[Readings, Readings]], list[Notice]]:
    """Each sweep's readable, forward points in order of current, and warnings about the others."""
    total = missing = backward = 0
    sweeps = []
    shapes: list[Notice] = []
    for sweep in (sweep for repeat in repeats for sweep in repeat):
        table = np.array(iv_fit.readable(*sweep)[0])
        forward = table[:, (table[0] > 0) & (table[0] >= imin)]
        readings = Readings(*forward)
        shapes += curve_shape.shape_warnings(readings.vg, readings.ig, exponential=True)
        total += len(sweep.ig)
        missing += len(sweep.ig) - table.shape[1]
        backward += table.shape[1] - forward.shape[1]
        sweeps.append(Readings(*forward[:, np.argsort(forward[0], kind="stable")]))
    low = "the gate current is " + ("below imin" if imin else "not forward")
    warnings = notices.points_dropped(missing, total, "a reading is flagged or missing")
    warnings += notices.points_dropped(backward, total, low) + list(dict.fromkeys(shapes))
    return list(zip(sweeps[::2], sweeps[1::2], strict=True)), warnings


def _measurement(split: Readings, opened: Readings) -> FittedPair:
    iv_fit.require_points(split.ig, 4, "usable forward gate currents in the split sweep")
    iv_fit.require_points(opened.ig, 1, "usable forward gate currents in the open sweep")
    pairs = paper.pair(split, opened)
    joint = fit_jointly(split, opened, _start(split, opened, pairs))
    if not joint.values[4] > 0:
        raise ExtractionError(junction.NOT_A_JUNCTION)
    if joint.offset:
        split, opened = (sweep._replace(vd=sweep.vd - joint.offset) for sweep in (split, opened))
        pairs = paper.pair(split, opened)
    return FittedPair(split, opened, pairs, joint)


def _start(split: Readings, opened: Readings, pairs: paper.Pairs) -> Floats:
    """Starting values: the closed form or, if that fails, a channel that drops v0 at the highest current."""
    with suppress(ExtractionError):
        values = paper.estimate(pairs, "closed-form").values
        if np.isfinite(values).all() and values[0] > 0 and values[3] * opened.ig[-1] < 1e3 * values[4]:
            return values
    v0, log_is, resistance = pairs.diode
    rs = (opened.vd[-1] - v0) / opened.ig[-1]
    rd = rs - 2 * split.vd[-1] / split.ig[-1]
    return np.array([rs, rd, (resistance - rs) / 2, v0 * (1 + math.e) / opened.ig[-1], v0, log_is])


def _estimate_each(
    repeats: list[tuple[Readings, Readings]], estimator: str
) -> tuple[list[FittedPair], list[tuple[Floats, Floats]], list[Notice]]:
    """Estimate each repeat, and keep those that give a result. Raises only if none does."""
    measurements, estimates = [], []
    failure = ExtractionError("There are no sweeps to extract from.")
    for split, opened in repeats:
        try:
            measurement = _measurement(split, opened)
            estimates.append(measurement.estimate(estimator))
            measurements.append(measurement)
        except ExtractionError as error:
            failure = error
    if not measurements:
        raise failure
    failed = len(repeats) - len(measurements)
    message = f"{failed} of {len(repeats)} repeats gave no result and were left out. {failure}"
    return measurements, estimates, [Notice("points-dropped", message, severity="harmless")] if failed else []


def _average(measurements: list[FittedPair]) -> FittedPair:
    """The readings averaged point by point, over the repeats that kept the commonest set of currents."""
    tables = [np.hstack([m.split, m.opened]) for m in measurements]
    shapes = [(len(m.split.ig), len(m.opened.ig)) for m in measurements]
    shape = Counter(shapes).most_common(1)[0][0]
    currents = tables[shapes.index(shape)][0]
    alike = [
        table
        for table, its_shape in zip(tables, shapes, strict=True)
        if its_shape == shape and np.allclose(table[0], currents, rtol=0.01, atol=0)
    ]
    mean = np.mean(alike, axis=0)
    return _measurement(Readings(*mean[:, : shape[0]]), Readings(*mean[:, shape[0] :]))


def _mean(
    estimates: list[tuple[Floats, Floats]], average: FittedPair, estimator: str
) -> tuple[Floats, Floats]:
    """The mean over the repeats, with its standard error.

    The scatter between repeats shows drift, but not misfit or rounding. Those show in a fit to the averaged
    curves.
    """
    values = np.array([values for values, _ in estimates])
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    try:
        lasting = average.estimate(estimator)[1]
    except ExtractionError:
        lasting = np.mean([errors for _, errors in estimates], axis=0)
    return values.mean(axis=0), np.maximum(errors, lasting)


def _scatter_table(measurements: list[FittedPair]) -> Table:
    """The paper's Table 1."""
    rows: list[tuple[Cell, ...]] = []
    for estimator in (*METHOD.estimators[1:], "joint"):
        found = []
        for m in measurements:
            with suppress(ExtractionError):
                found.append(
                    m.joint.values if estimator == "joint" else paper.estimate(m.pairs, estimator).values
                )
        numbers = np.full(6, np.nan)
        if len(found) > 1:
            mean = np.mean(found, axis=0)[:3]
            numbers = np.concatenate([mean, 100 * np.std(found, axis=0, ddof=1)[:3] / np.abs(mean)])
        rows.append((estimator, len(found), *map(iv_fit.cell, numbers)))
    return Table(
        "Mean and scatter over repeats",
        ("estimator", "repeats", "Rs", "Rd", "Rg", "Rs scatter", "Rd scatter", "Rg scatter"),
        ("", "", "ohm", "ohm", "ohm", "%", "%", "%"),
        tuple(rows),
    )


def _unsolved(measurements: list[FittedPair], estimator: str) -> list[Notice]:
    """Warn about the points that the paper's estimators cannot use."""
    if estimator == "joint":
        return []
    total = sum(len(m.split.ig) for m in measurements)
    paired = sum(len(m.pairs.ig) for m in measurements)
    reason = "the sweeps differ in gate current, or the drain does not force -Ig/2 and 0 A"
    found = notices.points_dropped(total - paired, total, reason)
    if estimator == "closed-form":
        unsolved = sum(int(np.isnan(paper.source_resistance(m.pairs, estimator)).sum()) for m in measurements)
        found += notices.points_dropped(unsolved, paired, "noise leaves no solution (w3 < 4)")
    return found


def _offsets(measurements: list[FittedPair]) -> list[Notice]:
    offsets = [m.joint.offset for m in measurements if m.joint.offset]
    if not offsets or abs(np.mean(offsets)) < _USUAL_OFFSET:
        return []
    size = format_quantity(float(np.mean(offsets)), "V", 2)
    return notices.harmless_assumption(
        f"The drain reads {size} at no current. That is taken off as the SMU's offset."
    )


def _warnings(parameters: dict[str, Parameter], typical: FittedPair, fit_error: float) -> list[Notice]:
    hint = "Check the contacts and which sweep is which. If the gate leaks at low current, set imin."
    negative = notices.negative_values(parameters, "Check the bias-tee resistance and the wiring.")
    return [
        *notices.few_points(min(len(typical.split.ig), len(typical.opened.ig)), 8, "currents in a sweep"),
        *notices.poor_fit(fit_error, _POOR_FIT, hint),
        # Whatever takes one resistance below zero has moved the others too.
        *(replace(notice, parameters=_RESISTANCES) for notice in negative),
        *iv_fit.ideality_notices(parameters["n"]),
        *iv_fit.uncertain(parameters, "sweep from microamperes until Ig·Rch is well above kT/q"),
    ]
