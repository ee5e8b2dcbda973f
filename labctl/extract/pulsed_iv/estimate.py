"""Compares output curves that were pulsed from three quiescent points, at one gate voltage.

    gate_lag  = 1 - Id(pinched) / Id(zero)
    drain_lag = 1 - Id(high) / Id(pinched)
    Ron_ratio = Ron(high) / Ron(zero)

No circuit is fitted. The figures show only those traps that are slower than the pulse, so each states the
pulse's width beside its bias.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...data.figures import Axis, Figure
from ...data.measurements import Sweep
from ...data.results import Notice, Parameter, Result, Table
from ...errors import ExtractionError
from ...numerics.iv_fit import columns
from ...numerics.plot_series import Style, series
from ...units import format_quantity
from ..inputs import Inputs, required_sweeps
from .curves import SAME_GATE, Curve, Estimate, NotReached, output_curves
from .method import METHOD

_STYLES: dict[str, Style] = {"zero": "line", "pinched": "dashed", "high": "joined"}
_RESTS_ON = {
    "gate_lag": ("zero", "pinched"),
    "drain_lag": ("pinched", "high"),
    "Ron_ratio": ("zero", "high"),
    "Ron_static": ("zero",),
    "Ron_dynamic": ("high",),
    "Id": ("zero",),
}
"""The families that each figure is from. The last is the one whose quiescent point it shows the effect of."""
_AT_THE_KNEE = ("gate_lag", "drain_lag", "Id")
_MISMATCHED_GATES = 2e-3
_PINCHED_SHARE = 0.05
"""A quiescent current above this share of the pulsed one heats the device."""

Family = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Vgs, Vds and Id, with one value of each for every pulse."""


def extract(
    zero: Family,
    pinched: Family,
    high: Family,
    *,
    pulse_width: float,
    vgs: float | None = None,
    vds: float | None = None,
) -> Result:
    """The figures from three families of arrays, with the voltages at the device."""
    measurements = {}
    for role, family in zip(_STYLES, (zero, pinched, high), strict=True):
        gate, drain, current = columns(vgs=family[0], vds=family[1], drain_current=family[2])
        measurements[role] = [Sweep(role, {"gate": gate, "drain": drain}, {"drain": current})]
    given = {"pulse_width": pulse_width, "vgs": vgs, "vds": vds}
    options = {name: Parameter(value, 0.0, "") for name, value in given.items() if value is not None}
    return analyse(Inputs(measurements, METHOD.estimators[0], options))


def analyse(inputs: Inputs) -> Result:
    sweeps = {role: required_sweeps(inputs, role) for role in _STYLES}
    families = {role: output_curves(role, own) for role, own in sweeps.items()}
    vgs = inputs.value("vgs")
    if vgs is None:
        vgs = _furthest_on(families["zero"], inputs)
    curves = {role: _curve_at(role, family, vgs) for role, family in families.items()}
    vds = inputs.value("vds")
    if vds is None:
        vds = curves["zero"].knee()
    width = _pulse_width(inputs, sweeps)
    bases = {role: own[0].pulse_base for role, own in sweeps.items()}

    found, warnings = _figures(curves, vds)
    parameters = {}
    for name, roles in _RESTS_ON.items():
        bias = {"v_gate": vgs, "v_drain": vds if name in _AT_THE_KNEE else 0.0}
        bias |= {f"v_{terminal}_quiescent": level for terminal, level in bases[roles[-1]].items()}
        if width is not None:
            bias["pulse_width"] = width
        value, stderr = found.get(name, (None, math.nan))
        stderr_or_none = stderr if math.isfinite(stderr) else None
        parameters[name] = Parameter(value, stderr_or_none, METHOD.parameters[name], bias=bias)
    if inputs.sweeps("quiescent"):
        parameters["Idq"], notices = _quiescent_current(inputs.sweeps("quiescent"), bases["high"])
        warnings += notices
    warnings += _doubts(curves, bases, parameters, width)
    return Result(
        METHOD.name,
        parameters,
        warnings=tuple(warnings),
        estimator=METHOD.estimators[0],
        tables=(_definitions(parameters),),
        figures=_plots(families, curves, bases, width) if inputs.with_figures else (),
    )


def _furthest_on(family: Sequence[Curve], inputs: Inputs) -> float:
    """The gate voltage at the conducting end of the family, even if its readings are flagged or lost."""
    polarity = math.copysign(1.0, family[0].vds[-1])
    lost = [bias["v_gate"] for bias in inputs.lost.get("zero", ()) if "v_gate" in bias]
    return max([*(curve.vgs for curve in family), *lost], key=lambda level: polarity * level)


def _curve_at(role: str, family: Sequence[Curve], vgs: float) -> Curve:
    nearest = min(family, key=lambda curve: abs(curve.vgs - vgs))
    if abs(nearest.vgs - vgs) > SAME_GATE:
        levels = ", ".join(f"{curve.vgs:.3g} V" for curve in family)
        raise ExtractionError(
            f"'{role}' has no curve at Vgs = {vgs:.3g} V, only at {levels}. Give a 'vgs' that all three have."
        )
    return nearest


def _pulse_width(inputs: Inputs, sweeps: Mapping[str, Sequence[Sweep]]) -> float | None:
    widths = {sweep.pulse_width for own in sweeps.values() for sweep in own} | {inputs.value("pulse_width")}
    known = sorted(width for width in widths if width is not None)
    if known and not math.isclose(known[0], known[-1], rel_tol=1e-6):
        listed = " and ".join(format_quantity(width, "s") for width in known)
        raise ExtractionError(f"Pulses of {listed} cannot be compared. Use one width for all three families.")
    return known[0] if known else None


def _figures(curves: Mapping[str, Curve], vds: float) -> tuple[dict[str, Estimate], list[Notice]]:
    """Those that the readings give, and a warning about each of the others."""

    def read(role: str, name: str) -> Estimate:
        try:
            return curves[role].current_at(vds) if name in _AT_THE_KNEE else curves[role].on_resistance()
        except NotReached as reason:
            raise NotReached(f"{name} is missing, because in '{role}' {reason}.") from None

    found, warnings = {}, []
    for name, roles in _RESTS_ON.items():
        try:
            readings = [read(role, name) for role in roles]
        except NotReached as reason:
            warnings.append(Notice("not-reached", str(reason), (name,)))
            continue
        if len(readings) == 1:
            found[name] = readings[0]
        elif readings[0].value:
            before, after = readings
            ratio = after.value / before.value
            stderr = math.hypot(after.stderr, ratio * before.stderr) / abs(before.value)
            found[name] = Estimate(ratio if name == "Ron_ratio" else 1 - ratio, stderr)
        else:
            warnings.append(Notice("not-reached", f"{name} is missing, because no current flows.", (name,)))
    return found, warnings


def _quiescent_current(sweeps: Sequence[Sweep], base: Mapping[str, float]) -> tuple[Parameter, list[Notice]]:
    """The last reading, taken to the pulses' base along the slopes to the readings beside it.

    It is normally at the base already. The slopes matter to the budget, since a leakage or a subthreshold
    current moves far more with the error of a voltage than with the error of the ammeter.
    """
    terminals = ("gate", "drain")
    volts = np.column_stack([np.concatenate([sweep.voltage[t] for sweep in sweeps]) for t in terminals])
    amps = np.concatenate([sweep.current["drain"] for sweep in sweeps])
    sound = np.concatenate([sweep.usable for sweep in sweeps]) & np.isfinite(amps + volts.sum(axis=1))
    bias = {f"v_{terminal}": float(level) for terminal, level in zip(terminals, volts[-1], strict=True)}
    if not sound[-1]:
        return Parameter(None, None, "A", bias=bias), []
    steps = volts[sound] - volts[-1]
    slopes, _, rank, _ = np.linalg.lstsq(steps, amps[sound] - amps[-1])
    to_base = np.array([base.get(terminal, math.nan) for terminal in terminals]) - volts[-1]
    if rank == 2 and (np.abs(to_base) <= np.ptp(steps, axis=0)).all():
        bias = {f"v_{terminal}": base[terminal] for terminal in terminals}
        return Parameter(float(amps[-1] + slopes @ to_base), None, "A", bias=bias), []
    message = (
        "The uncertainty of Idq leaves out the errors of the two voltages. In a recipe, step gate and drain "
        "in 'quiescent' from 99 % to 100 % of the bases of 'high'."
    )
    return Parameter(float(amps[-1]), None, "A", bias=bias), [Notice("incomplete-budget", message, ("Idq",))]


def _doubts(
    curves: Mapping[str, Curve],
    bases: Mapping[str, Mapping[str, float]],
    parameters: Mapping[str, Parameter],
    width: float | None,
) -> Iterator[Notice]:
    if width is None:
        message = "The figures depend on the pulses' width, which is not known. Give 'pulse_width'."
        yield Notice("assumption", message, severity="harmless")
    if any(math.isnan(curve.noise()) for curve in curves.values()):
        yield Notice("few-points", "A curve has fewer than five sound readings, so its noise is not known.")
    spread = float(np.ptp([curve.vgs for curve in curves.values()]))
    if spread > _MISMATCHED_GATES:
        message = f"The three curves' gate voltages differ by {spread * 1e3:.2g} mV, which looks like a lag."
        yield Notice("wrong-bias", message, ("gate_lag", "drain_lag", "Ron_ratio"))
    for role in _misplaced(bases):
        message = f"'{role}' should be {METHOD.inputs[role].help}, but is not. Check its pulses' bases."
        yield Notice("wrong-bias", message, tuple(name for name, roles in _RESTS_ON.items() if role in roles))
    resting = parameters["Idq"].value if "Idq" in parameters else 0.0
    if resting is None or abs(resting) > _PINCHED_SHARE * curves["zero"].largest:
        message = (
            "The channel conducts at the quiescent point, so heat adds to the lags. Pinch the gate further."
        )
        yield Notice("wrong-bias", message, ("gate_lag", "drain_lag", "Ron_ratio", "Ron_dynamic"))


def _misplaced(bases: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    """The roles whose quiescent points are not the usual ones. Files do not state theirs."""
    if not any(bases.values()):
        return
    gate = bases["pinched"].get("gate")
    if bases["zero"] != {"gate": 0, "drain": 0}:
        yield "zero"
    if gate is None or bases["pinched"].get("drain") != 0:
        yield "pinched"
    if bases["high"].get("gate") != gate or not bases["high"].get("drain"):
        yield "high"


def _definitions(parameters: Mapping[str, Parameter]) -> Table:
    keys = ("v_gate", "v_drain", "v_gate_quiescent", "v_drain_quiescent", "pulse_width")
    rows = tuple(
        (name, *map(parameters[name].bias.get, keys)) for name in ("gate_lag", "drain_lag", "Ron_ratio")
    )
    headings = ("", "Vgs", "Vds", "Quiescent Vgs", "Quiescent Vds", "Pulse width")
    return Table("Where each figure is defined", headings, ("", "V", "V", "V", "V", "s"), rows)


def _plots(
    families: Mapping[str, Sequence[Curve]],
    curves: Mapping[str, Curve],
    bases: Mapping[str, Mapping[str, float]],
    width: float | None,
) -> tuple[Figure, ...]:
    """The families laid over each other, and the losses alone, which may be too small to see there."""
    overlaid = []
    for colour, (role, family) in enumerate(families.items()):
        label = role
        if len(bases[role]) == 2:
            label = f"from Vgs {bases[role]['gate']:g} V, Vds {bases[role]['drain']:g} V"
        vds = np.concatenate([[*curve.vds, curve.vds[-1]] for curve in family])
        current = np.concatenate([[*curve.current, np.nan] for curve in family])
        overlaid.append(series(label, vds, current, _STYLES[role], colour))
    levels = ", ".join(f"{curve.vgs:.3g}" for curve in families["zero"])
    pulses = f", in pulses of {format_quantity(width, 's')}" if width else ""

    lags = []
    swept = curves["zero"].vds[1:]
    along = [_figures(curves, float(vds))[0] for vds in swept]
    for colour, name in enumerate(("gate_lag", "drain_lag"), 1):
        percent = np.array([100 * found[name].value if name in found else np.nan for found in along])
        lags.append(series(name.replace("_", " "), swept, percent, "joined", colour))
    x = Axis("Vds", "V")
    return (
        Figure(
            "Pulsed output curves", tuple(overlaid), x, Axis("Id", "A"), caption=f"Vgs = {levels} V{pulses}."
        ),
        Figure(
            "Loss of current",
            tuple(lags),
            x,
            Axis("Loss", "%"),
            caption=f"Vgs = {curves['zero'].vgs:.3g} V{pulses}.",
        ),
    )
