"""A FET's standard DC figures, from transfer curves, an output family or any table of biases."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ...data import notices
from ...data.measurements import Sweep
from ...data.results import Cell, Notice, Parameter, Point, Result, Table
from ...errors import InputError
from ...numerics.iv_fit import columns
from ..shifts import Changes, Response, Shifts
from . import figures
from .construction import Found, Missing
from .curves import families
from .headline import Choices, Headline
from .method import METHOD
from .output import breakdown
from .readings import VDS, VGS, Readings, volts
from .transfer import TransferFigures

Figures = Mapping[str, Found | Missing]

_THRESHOLDS = ("Vth", "Vth_lin", "Vth_sat", "Vth_cc")
_ORDER = (*_THRESHOLDS, "gm_max", "Idss", "Ion", "Ioff", "Ron", "swing", "DIBL", "Ig_leak")
_KINDS_OF_THRESHOLD = {"Vth_lin": "extrapolated", "Vth_sat": "square root", "Vth_cc": "constant current"}
_FEWEST_ON_THE_RISE = 4
_NOISY_GM = 0.05
_LEAST_ON_OFF_RATIO = 10
_BREAKDOWN = {
    "BVds": "The highest Vds while a current is forced into the drain and the gate turns off",
    "BVdg": "Vds - Vgs once that current leaves through the gate",
}


def extract(
    vgs: ArrayLike,
    vds: ArrayLike,
    drain_current: ArrayLike,
    *,
    gate_current: ArrayLike | None = None,
    vbs: ArrayLike | None = None,
    icc: float | None = None,
    at_vds: float | None = None,
    at_vgs: float | None = None,
    width: float | None = None,
    length: float | None = None,
    cox: float | None = None,
    channel: str | None = None,
) -> Result:
    """Find the figures from readings in any order, one array entry a reading. Values are SI.

    `vds` and `vbs` may be single numbers. `icc` is the criterion for the constant-current threshold.
    `at_vds` and `at_vgs` are the bias for Idss, Ion and Ron; by default they are the furthest measured.
    `width`, `length` and `cox`, the gate capacitance per area, give the mobility.
    `channel` is "n" or "p", and chooses the branch of an ambipolar curve.
    """
    given = {"vgs": vgs, "vds": vds, "drain_current": drain_current, "gate_current": gate_current, "vbs": vbs}
    filled = {}
    for name, values in given.items():
        if values is not None:
            filled[name] = np.full(np.size(vgs), values) if np.ndim(values) == 0 else values
    arrays = dict(zip(filled, columns(**filled), strict=True))
    voltage = {"gate": arrays["vgs"], "drain": arrays["vds"]}
    current = {"drain": arrays["drain_current"]}
    if vbs is not None:
        voltage["body"] = arrays["vbs"]
    if gate_current is not None:
        current["gate"] = arrays["gate_current"]
    choices = Choices(icc=icc, vds=at_vds, vgs=at_vgs, width=width, length=length, cox=cox, channel=channel)
    return extract_sweeps([Sweep("readings", voltage, current)], choices)[0]


def extract_sweeps(
    sweeps: Sequence[Sweep],
    choices: Choices,
    injection: Sequence[Sweep] = (),
    lost: Sequence[Mapping[str, float]] = (),
    with_figures: bool = True,
) -> tuple[Result, Response]:
    """The result, and its linear response to the bench's errors.

    `injection` is a breakdown test, and `lost` the biases that a recipe planned and could not read.
    """
    _check(choices)
    with np.errstate(all="ignore"):
        readings = Readings.of(sweeps, lost)
        by_body = families(readings, choices.channel)
        curves = TransferFigures.of(readings, [curve for family in by_body for curve in family.transfers])
        headline = Headline(by_body[0], curves[: len(by_body[0].transfers)], choices)
        per_curve = [headline.of_curve(curve) for curve in curves]
        injected, voltages = breakdown(injection) if injection else (None, {})
        plots = figures.plots(headline) if with_figures else []
        if injected and with_figures:
            plots.append(figures.breakdown_plot(injected, voltages))
        doubts = _warnings(headline)
    whole = {name: headline.figures[name] for name in _ORDER if name in headline.figures}
    whole |= headline.figures
    points = tuple(
        Point(label, _bias(curve), _parameters(own))
        for label, curve, own in zip(_labels(headline, curves), curves, per_curve, strict=True)
    )
    definitions = {name: headline.definitions[name] for name in whole if isinstance(whole[name], Found)}
    definitions |= {name: _BREAKDOWN[name] for name, found in voltages.items() if isinstance(found, Found)}
    warnings = [*readings.warnings, *_not_reached({**whole, **voltages}), *doubts]
    result = Result(
        METHOD.name,
        _parameters({**whole, **voltages}),
        points,
        warnings=tuple(dict.fromkeys([*warnings, *_gaps_in_points(points, per_curve, whole)])),
        estimator=METHOD.estimators[0],
        details=_details(headline, len(by_body) > 1),
        tables=(Table("Definitions", ("Figure", "Definition"), ("", ""), tuple(definitions.items())),),
        figures=tuple(plots),
    )

    def response(shifts: Shifts) -> Changes:
        changes = _changes(readings, {None: whole, **dict(enumerate(per_curve))}, shifts)
        if injected:
            return {**changes, **_changes(injected, {None: voltages}, shifts)}
        return changes

    return result, response


def _check(choices: Choices) -> None:
    for name in ("icc", "vds", "length", "cox"):
        if getattr(choices, name) == 0:
            raise InputError(f"fet-dc: {name} cannot be zero. Give another value, or leave it out.")
    if choices.cox and not (choices.capacitance and choices.capacitance > 0):
        raise InputError("fet-dc: the mobility needs cox, the width and the length, each above zero.")
    if choices.channel not in (None, "n", "p"):
        raise InputError(f"fet-dc: the channel is 'n' or 'p', not {choices.channel!r}.")
    if choices.length and not (choices.width or choices.icc):
        raise InputError("fet-dc: the length sets the criterion current only with the width. Give both.")


def _parameters(found: Figures) -> dict[str, Parameter]:
    parameters: dict[str, Parameter] = {}
    for name, own in found.items():
        unit = METHOD.parameters[name]
        if isinstance(own, Missing):
            parameters[name] = _without_a_value(unit)
        elif "Vth" in parameters and own is found["Vth"]:
            parameters[name] = parameters["Vth"]
        else:
            parameters[name] = own.parameter(unit)
    return parameters


@cache
def _without_a_value(unit: str) -> Parameter:
    return Parameter(None, None, unit)


def _changes(readings: Readings, groups: Mapping[int | None, Figures], shifts: Shifts) -> Changes:
    """Each figure moves by the sum, over its terms, of each derivative times the change in that reading."""
    found = {(n, name): f for n, own in groups.items() for name, f in own.items() if isinstance(f, Found)}
    if not found:
        return {}
    terms = np.array([term for figure in found.values() for term in figure.terms])
    rows, derivatives = terms[:, 0].astype(np.intp), terms[:, 2:].T
    by_term = np.einsum("qsk,qk->ks", readings.changes(shifts, rows), derivatives)
    starts = np.cumsum([0, *(len(figure.terms) for figure in found.values())])
    return dict(zip(found, np.add.reduceat(by_term, starts[:-1]), strict=True))


def _bias(curve: TransferFigures) -> dict[str, float]:
    bias = {"v_drain": float(curve.curve.vds * curve.readings.signs[VDS])}
    if "body" in curve.readings.sweeps[0].voltage:
        bias["v_body"] = curve.curve.vbs
    return bias


def _labels(headline: Headline, curves: Sequence[TransferFigures]) -> list[str]:
    has_bodies = len(curves) > len(headline.curves)
    seen: Counter[str] = Counter()
    labels = []
    for curve in curves:
        bias = headline.vds_of(curve)
        if has_bodies:
            bias += f", Vbs = {volts(curve.curve.vbs)}"
        label = curve.curve.label or bias
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def _details(headline: Headline, has_bodies: bool) -> dict[str, Cell]:
    signs, working = headline.family.readings.signs, headline.working
    details: dict[str, Cell] = {}
    if headline.curves:
        details["channel"] = "n" if signs[VGS] > 0 else "p"
        details["mode"] = "depletion" if headline.is_depletion else "enhancement"
        details["threshold"] = _KINDS_OF_THRESHOLD[headline.threshold_name]
    details["icc"] = headline.choices.criterion
    details["vds"] = float(working.curve.vds * signs[VDS]) if working else None
    if headline.choices.cox:
        details["cox"] = headline.choices.cox
    if has_bodies:
        details["vbs"] = headline.family.vbs
    return details


def _not_reached(found: Figures) -> list[Notice]:
    by_reason: dict[str, list[str]] = {}
    for name, own in found.items():
        if isinstance(own, Missing):
            by_reason.setdefault(own.reason, []).append(name)
    return [
        Notice("not-reached", f"The sweeps do not give {', '.join(names)}: {reason}.", tuple(names))
        for reason, names in by_reason.items()
    ]


def _gaps_in_points(points: Sequence[Point], per_curve: Sequence[Figures], whole: Figures) -> list[Notice]:
    """Say why single curves lack a figure that the device as a whole has."""
    lacking: dict[tuple[str, str], list[str]] = {}
    for point, own in zip(points, per_curve, strict=True):
        for name in ("gm_max", "Vth_cc", "swing"):
            if isinstance(found := own[name], Missing) and isinstance(whole[name], Found):
                lacking.setdefault((name, found.reason), []).append(point.label)
    return [
        Notice(
            "not-reached",
            f"{len(at)} of {len(points)} curves, such as '{at[0]}', give no {name}: {why}.",
            (name,),
            severity="harmless",
        )
        for (name, why), at in lacking.items()
    ]


def _warnings(headline: Headline) -> list[Notice]:
    curves = [curve for curve in headline.curves if isinstance(curve.gm_max, Found)]
    found = _about_tangents(headline, curves) + _about_shapes(headline, curves)
    choices = headline.choices
    if choices.width and not (choices.icc or choices.length):
        found += notices.harmless_assumption(
            f"The criterion current is 1 mA/mm, as is usual for a HEMT: {headline.criterion_text}. "
            "For a MOSFET, give icc or the length."
        )
    return found


def _notice(
    headline: Headline,
    code: str,
    affected: Sequence[TransferFigures],
    text: str,
    of_lowest: Sequence[str],
    of_working: Sequence[str],
) -> list[Notice]:
    """It concerns each curve's V0, and those of the whole device's figures that an affected curve gives."""
    if not affected:
        return []
    names = ["V0"]
    if headline.lowest in affected:
        names += of_lowest
    if headline.working in affected:
        names += of_working
    if headline.threshold_name in names:
        names.append("Vth")
    names = [name for name in dict.fromkeys(names) if name == "V0" or name in headline.figures]
    more = f" and {len(affected) - 1} more" if len(affected) > 1 else ""
    return [Notice(code, f"At {headline.vds_of(affected[0])}{more}, {text}", tuple(names))]


def _about_tangents(headline: Headline, curves: Sequence[TransferFigures]) -> list[Notice]:
    linear, saturated = ("Vth_lin", "mobility_lin"), ("Vth_sat", "mobility_sat")
    peaks = [(curve, curve.gm_max) for curve in curves if isinstance(curve.gm_max, Found)]
    at_end = _notice(
        headline,
        "peak-at-end",
        [curve for curve, gm in peaks if gm.bound],
        "gm is largest at an end of the usable readings. Its true peak may lie beyond, so gm_max and V0 are "
        "only bounds. Sweep the gate further, or raise the compliance.",
        of_lowest=linear,
        of_working=(),
    )
    coarse = _notice(
        headline,
        "few-points",
        [curve for curve in curves if curve.shape.of_current.points_on_the_rise < _FEWEST_ON_THE_RISE],
        f"fewer than {_FEWEST_ON_THE_RISE} points lie between off and the peak of gm, so the figures depend "
        "on how they are interpolated. Use finer gate steps.",
        of_lowest=(*linear, "Vth_cc", "swing", "DIBL"),
        of_working=(*saturated, "gm_max", "DIBL", "hysteresis"),
    )
    noisy = _notice(
        headline,
        "noisy",
        [curve for curve, gm in peaks if gm.stderr > _NOISY_GM * gm.value],
        "gm is noisy or the steps are coarse, and the largest of many noisy values is too high. "
        "Integrate for longer.",
        of_lowest=linear,
        of_working=(*saturated, "gm_max"),
    )
    return [*notices.harmless(at_end), *coarse, *noisy]


def _about_shapes(headline: Headline, curves: Sequence[TransferFigures]) -> list[Notice]:
    readings, working = headline.family.readings, headline.working
    found = []
    if unsteady := [curve for curve in curves if curve.shape.is_unsteady]:
        message = (
            f"At {headline.vds_of(unsteady[0])}, the current of the open channel scatters by 1 % or more. "
            "A probe may be making poor contact, or the device may oscillate."
        )
        found.append(Notice("unsteady", message))
    # In a run the instrument flags its compliance, so there a plateau is the device's own.
    if not any(sweep.forced for sweep in readings.sweeps):
        found += _notice(
            headline,
            "compliance-plateau",
            [curve for curve in curves if curve.ends_in_plateau],
            "the drain current stops after a sharp corner, which looks like a compliance plateau and not "
            "like the device. State the compliance in the file, in a line such as '# Compliance = 10 mA'.",
            of_lowest=tuple(METHOD.parameters),
            of_working=tuple(METHOD.parameters),
        )
    if curves and all(c.id.max() < _LEAST_ON_OFF_RATIO * c.id.min() for c in curves):
        message = "The drain current changes less than tenfold, so the sweep does not turn the device off."
        found.append(Notice("never-off", message, (*_THRESHOLDS, "V0", "swing", "DIBL")))
    if working and (least := working.ambipolar_minimum) is not None:
        own, other = "np" if readings.signs[VGS] > 0 else "pn"
        message = (
            f"The curve at {headline.vds_of(working)} is ambipolar: Id rises on both sides of its minimum at "
            f"Vgs = {volts(least * readings.signs[VGS])}, where Ioff is taken. The other figures are those "
            f"of the {own} branch. For the other, set channel to {other}."
        )
        # A FET that should be off at the usual bias must not pass on its minimum.
        found.append(Notice("ambipolar", message, ("Ioff",)))
    if isinstance(swing := headline.figures["swing"], Found) and swing.bound:
        message = (
            "Steeper decades of Id may lie hidden under the leakage or noise, or where there are no usable "
            "readings, so the swing is only an upper bound."
        )
        found.append(Notice("swing-hidden", message, ("swing",), severity="harmless"))
    if "Id_hysteresis" in headline.figures:
        message = (
            "The output curves go there and back. Id_hysteresis compares the two ways, and the other figures "
            "are those of the way there."
        )
        found += notices.note("hysteresis", message)
    return found
