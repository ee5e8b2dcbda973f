"""The transfer length method: R = a*L + b over gaps L gives the sheet and the contact resistance.

Rsheet = a*W, Rc = b/2 for one contact, LT = b/(2a) and rho_c = Rsheet*LT^2. The last two assume the same
sheet resistance under the contact as beside it, and a contact that is much longer than LT.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...data import notices
from ...data.figures import Axis, Figure
from ...data.measurements import Floats, Sweep
from ...data.results import Notice, Parameter, Point, Result
from ...errors import ExtractionError, InputError
from ...numerics import curve_shape
from ...numerics.covariance import curve_fit_error, propagate
from ...numerics.iv_fit import columns
from ...numerics.plot_series import series
from ...units import format_quantity
from ..inputs import Inputs, required_sweeps, swept_terminal, terminal_curve
from .gaps import Gap, measure_gap, with_outliers_marked
from .method import METHOD

WINDOW = 0.5
_POOR_FIT = 0.05
_BENT = 0.02
_FIGURES = ("Rsheet", "Rc", "LT", "rho_c")


def extract(
    gaps: ArrayLike,
    curves: Sequence[tuple[ArrayLike, ArrayLike]],
    *,
    width: float | None = None,
    window: float = WINDOW,
) -> Result:
    """Find Rsheet, Rc, LT and rho_c from the gaps, and a (voltage, current) pair for each. Values are SI."""
    (lengths,) = columns(gaps=gaps)
    if len(lengths) != len(curves):
        raise InputError(f"There are {len(lengths)} gaps but {len(curves)} curves. Give one curve a gap.")
    measured = []
    for length, (volts, amps) in zip(lengths.tolist(), curves, strict=True):
        voltage, current = columns(voltage=volts, current=amps)
        measured.append(measure_gap(format_quantity(length, "m"), length, voltage, current, voltage, window))
    return extract_gaps(measured, width)


def analyse(inputs: Inputs) -> Result:
    """What `extract` gives, for the measurements of a run or of files."""
    sweeps = required_sweeps(inputs, "iv")
    window = inputs.value("window")
    gaps = []
    for sweep, (_, length) in zip(sweeps, inputs.tagged("iv"), strict=True):
        if length is None:
            raise InputError(
                f"The gap of '{sweep.label}' is not known. Give its subsite a 'gap', as in gap: 4 um."
            )
        gaps.append(measure_gap(sweep.label, length, *_across(sweep), WINDOW if window is None else window))
    result = extract_gaps(gaps, inputs.value("width"), draw=inputs.with_figures)
    if any(sweep.forced or sweep.series_resistance for sweep in sweeps):
        return result
    leads = notices.assumption(
        "No --r-bias is given, so the contacts include any probes and leads.", ("Rc", "LT", "rho_c")
    )
    return replace(result, warnings=(*result.warnings, *leads))


def extract_gaps(measured: Sequence[Gap], width: float | None, *, draw: bool = True) -> Result:
    gaps = with_outliers_marked(sorted(measured, key=lambda gap: gap.length))
    sound = [gap for gap in gaps if not gap.fault]
    warnings = [
        Notice("gap-left-out", f"{_name(gap)} is left out: {gap.fault}.", severity="harmless")
        for gap in gaps
        if gap.fault
    ]
    if not sound:
        raise ExtractionError(" ".join(["No gap is usable.", *(notice.message for notice in warnings[:3])]))
    length, resistance = np.array([(gap.length, gap.resistance) for gap in sound]).T
    parameters = {name: Parameter(None, None, METHOD.parameters[name]) for name in _FIGURES}
    line, fit_error = None, None
    count = len(set(length.tolist()))
    if count < 2:
        reason = "one gap gives no line. Give several files, or a wafer map with a subsite for each gap"
        warnings += notices.unidentifiable(_FIGURES, reason)
    else:
        line = np.polyfit(length, resistance, 1)
        covariance = _covariance(line, length, resistance) if count > 2 else None
        parameters |= _from_line(line, covariance, width)
        fit_error = curve_fit_error(line[0] * length + line[1], resistance)
        warnings += _warnings(line, count, width, fit_error, parameters)
    if draw:
        for gap in sound:
            shapes = curve_shape.shape_warnings(gap.voltage, gap.current)
            warnings += [replace(notice, message=f"{_name(gap)}: {notice.message}") for notice in shapes]
    if bent := [gap.label for gap in sound if gap.bend > _BENT]:
        message = (
            f"The I-V curve is not straight in {', '.join(bent)}. Narrow the window, or check the contacts."
        )
        warnings.append(Notice("not-ohmic", message))
    points = [
        Point(gap.label, {}, {"R": notices.estimate(gap.resistance, gap.stderr, "ohm")}) for gap in gaps
    ]
    return Result(
        METHOD.name,
        parameters,
        points=tuple(points),
        fit_error=fit_error,
        warnings=tuple(warnings),
        estimator=METHOD.estimators[0],
        details={"gaps": ", ".join(format_quantity(gap.length, "m") for gap in sound)},
        figures=(_ladder_plot(gaps, line), _curves_plot(gaps)) if draw else (),
    )


def _name(gap: Gap) -> str:
    return f"The gap of {format_quantity(gap.length, 'm')} ('{gap.label}')"


def _covariance(line: Floats, length: Floats, resistance: Floats) -> Floats:
    residuals = resistance - np.polyval(line, length)
    spread = np.sum((length - length.mean()) ** 2)
    shape = np.array([[1.0, -length.mean()], [-length.mean(), np.mean(length**2)]]) / spread
    return np.asarray(shape * (residuals @ residuals) / (len(length) - 2))


def _from_line(line: Floats, covariance: Floats | None, width: float | None) -> dict[str, Parameter]:
    a, b = line.tolist()
    # Each figure, with its derivatives by a and by b.
    found = {"Rc": (b / 2, 0.0, 0.5)}
    if width:
        found["Rsheet"] = (a * width, width, 0.0)
    if a > 0 and b > 0:
        found["LT"] = (b / (2 * a), -b / (2 * a**2), 1 / (2 * a))
        if width:
            rho = width * b**2 / (4 * a)
            found["rho_c"] = (rho, -rho / a, 2 * rho / b)
    return {
        name: Parameter(
            value,
            None if covariance is None else propagate(np.array(gradient), covariance),
            METHOD.parameters[name],
        )
        for name, (value, *gradient) in found.items()
    }


def _warnings(
    line: Floats, count: int, width: float | None, fit_error: float, parameters: dict[str, Parameter]
) -> list[Notice]:
    warnings = notices.poor_fit(fit_error, _POOR_FIT, "Check the gaps' lengths and the contacts.")
    if count < 3:
        reason = "a line through two gaps has no scatter to give a standard error. Measure at least three"
        warnings += notices.unidentifiable(_FIGURES, reason)
    if not width:
        warnings.append(
            Notice(
                "not-reached",
                "Rsheet and rho_c need the width of the pads. Give the width.",
                ("Rsheet", "rho_c"),
            )
        )
    if line[0] <= 0:
        warnings += notices.unphysical(
            "The resistance does not rise with the gap, so Rsheet and Rc mean nothing, and there is no LT "
            "or rho_c. Check which curve belongs to which gap."
        )
    elif line[1] <= 0:
        warnings += notices.unphysical(
            "The intercept is negative, so Rc is too, and there is no LT or rho_c. The gaps may be shorter "
            "than drawn, or too much lead resistance was taken off.",
            ("Rc", "LT", "rho_c"),
        )
    elif (rc := parameters["Rc"]).stderr is not None:
        warnings += notices.uncertain(
            dict.fromkeys(("Rc", "LT", "rho_c"), rc), "the gaps scatter about the line by more than that"
        )
    return warnings


def _ladder_plot(gaps: Sequence[Gap], line: Floats | None) -> Figure:
    length, resistance = np.array([(gap.length, gap.resistance) for gap in gaps]).T
    sound = np.array([not gap.fault for gap in gaps])
    drawn = [series("measured", length[sound], resistance[sound], "points")]
    # An open's resistance would squeeze the rest into the axis.
    if (near := ~sound & (resistance < 3 * resistance[sound].max())).any():
        drawn.append(series("left out", length[near], resistance[near], "points", 7))
    if line is not None:
        start = max(min(-line[1] / line[0], 0.0), -length.max()) if line[0] > 0 else 0.0
        ends, marks = np.array([start, length.max()]), np.array([start, 0.0])
        drawn.append(series("line", ends, np.polyval(line, ends)))
        drawn.append(series("−2·LT and 2·Rc", marks, np.polyval(line, marks), "points", 1))
    caption = "The slope is Rsheet over the width. The line meets the axes at 2·Rc and at −2·LT."
    return Figure("Resistance against gap", tuple(drawn), Axis("Gap", "m"), Axis("R", "ohm"), caption=caption)


def _curves_plot(gaps: Sequence[Gap]) -> Figure:
    drawn = []
    for colour, gap in enumerate(gaps):
        drawn.append(series(format_quantity(gap.length, "m"), gap.voltage, gap.current, "points", colour))
        if math.isfinite(gap.resistance):
            volts, amps = gap.voltage[gap.fitted], gap.current[gap.fitted]
            ends = np.array([volts.min(), volts.max()])
            drawn.append(
                series("", ends, amps.mean() + (ends - volts.mean()) / gap.resistance, "line", colour)
            )
    caption = "Each line spans the window that was fitted."
    return Figure("I-V curves", tuple(drawn), Axis("Voltage", "V"), Axis("Current", "A"), caption=caption)


def _across(sweep: Sweep) -> tuple[Floats, Floats, Floats]:
    """The voltage across the gap, its current, and the voltage before the leads' drop."""
    terminal = swept_terminal(sweep)
    voltage, current = terminal_curve([sweep], terminal)
    others = [other for other in sweep.voltage if other != terminal]
    if len(others) != 1:
        return voltage, current, sweep.voltage[terminal]
    applied = sweep.voltage[terminal] - sweep.voltage[others[0]]
    return voltage - sweep.device_voltage(others[0]), current, applied
