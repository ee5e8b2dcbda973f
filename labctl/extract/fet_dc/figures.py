"""Plots that show how each of a FET's DC figures was constructed."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...data.figures import GUIDE, Axis, Figure, Series
from ...numerics.plot_series import Style, series
from .construction import Found, Missing
from .headline import Headline
from .readings import ID, VDS, VGS, Readings, volts
from .transfer import Tangent, TransferFigures

_GATE, _DRAIN = Axis("Vgs", "V"), Axis("Vds", "V")
_MOST_CURVES = 24
"""More curves than this in one plot could not be told apart."""
Curve = TypeVar("Curve")


def plots(headline: Headline) -> list[Figure]:
    shown = list(dict.fromkeys(filter(None, (*headline.curves[:1], headline.working))))
    found = [_tangent(headline, curve) for curve in shown]
    if headline.working and isinstance(headline.working.root_tangent, Tangent):
        found.append(_root(headline, headline.working, headline.working.root_tangent))
    if shown:
        logarithmic = list(dict.fromkeys([*shown, headline.curves[-1]]))
        found += [_transconductance(headline), _subthreshold(headline, logarithmic)]
    return found + _output(headline)


def _some(curves: Sequence[Curve]) -> list[Curve]:
    """All the curves or, of too many, some that are evenly spread from the first to the last."""
    places = np.linspace(0, len(curves) - 1, min(len(curves), _MOST_CURVES))
    return [curves[round(place)] for place in places]


def _shown_of(curves: Sequence[object]) -> str:
    return f" {_MOST_CURVES} of the {len(curves)} curves are shown." if len(curves) > _MOST_CURVES else ""


def _against_gate(
    curve: TransferFigures, label: str, x: ArrayLike, y: ArrayLike, style: Style, colour: int
) -> Series:
    return series(label, np.array(x) * curve.readings.signs[VGS], np.array(y), style, colour)


def _current_axis(readings: Readings, log: bool = False) -> Axis:
    return Axis("Id" if readings.signs[ID] > 0 else "|Id|", "A", log)


def _tangent(headline: Headline, curve: TransferFigures) -> Figure:
    readings = curve.readings
    drawn = [_against_gate(curve, "measured", curve.vgs, curve.id, "points", 0)]
    if back := curve.way_back:
        drawn.append(_against_gate(curve, "on the way back", back.vgs, back.id, "line", 0))
    if isinstance(curve.v0, Found) and isinstance(curve.gm_max, Found):
        top = curve.id.max()
        ends = [curve.v0.value, curve.v0.value + top / curve.gm_max.value]
        drawn.append(_against_gate(curve, "tangent at peak gm", ends, [0.0, top], "dashed", 1))
        touching = [curve.v0.value, curve.vgs[curve.peak]], [0.0, curve.id[curve.peak]]
        drawn.append(_against_gate(curve, "V0 and the peak", *touching, "points", 6))
    caption = "The tangent meets Id = 0 at V0. " + (
        "This is the linear region, so Vth_lin is V0 − Vds/2."
        if curve.is_linear
        else "This is not the linear region, so it gives no Vth_lin."
    )
    title = f"Transfer curve at {headline.vds_of(curve)}"
    return Figure(title, tuple(drawn), _GATE, _current_axis(readings), caption=caption)


def _root(headline: Headline, curve: TransferFigures, tangent: Tangent) -> Figure:
    roots = np.sqrt(np.maximum(curve.id, 0.0))
    ends = [tangent.foot.value, tangent.foot.value + roots.max() / tangent.slope.value]
    drawn = (
        _against_gate(curve, "measured", curve.vgs, roots, "points", 0),
        _against_gate(curve, "steepest tangent", ends, [0.0, roots.max()], "dashed", 1),
    )
    title = f"Square root of Id at {headline.vds_of(curve)}"
    return Figure(title, drawn, _GATE, Axis("√|Id| [√A]", ""), caption="The tangent gives Vth_sat.")


def _transconductance(headline: Headline) -> Figure:
    drawn = []
    for colour, curve in enumerate(_some(headline.curves)):
        # A slope that is fitted over several points has no value at the outermost ones.
        reach = curve.shape.of_current.reach
        known = slice(reach, -reach) if reach > 1 else slice(None)
        drawn.append(
            _against_gate(curve, headline.vds_of(curve), curve.vgs[known], curve.gm[known], "line", colour)
        )
        drawn.append(_against_gate(curve, "", [curve.vgs[curve.peak]], [curve.gm.max()], "points", colour))
    caption = "Dots mark gm_max." + _shown_of(headline.curves)
    return Figure("Transconductance", tuple(drawn), _GATE, Axis("gm", "S"), caption=caption)


def _subthreshold(headline: Headline, curves: Sequence[TransferFigures]) -> Figure:
    first, criterion = curves[0], headline.choices.criterion
    drawn = [
        _against_gate(curve, headline.vds_of(curve), curve.vgs, np.abs(curve.id), "joined", colour)
        for colour, curve in enumerate(curves)
    ]
    ends = first.vgs[[0, -1]]
    if criterion:
        drawn.append(_against_gate(first, "criterion current", ends, [criterion] * 2, "dashed", 3))
        at = [found.value for c in curves if isinstance(found := c.threshold_at(criterion), Found)]
        drawn.append(_against_gate(first, "Vth_cc", at, [criterion] * len(at), "points", 6))
    if isinstance(first.swing, Found) and first.steepest_decade:
        width, low = first.swing.value, first.steepest_decade.low
        if isinstance(start := first.threshold_at(low), Found):
            corner = [start.value, start.value + width, start.value + width], [low, low, 10 * low]
            drawn.append(_against_gate(first, "steepest decade", *corner, "line", 4))
        drawn.append(_against_gate(first, "floor", ends, [first.shape.floor] * 2, "dashed", 7))
    caption = "DIBL is the shift along the criterion current. The swing is the width of the steepest decade."
    return Figure("Below threshold", tuple(drawn), _GATE, Axis("|Id|", "A", log=True), caption=caption)


def _output(headline: Headline) -> list[Figure]:
    family, readings = headline.family, headline.family.readings
    if not len(family.grid):
        return []
    curves = [rows for rows in family.output_curves() if len(rows) > 3][::-1]
    drawn = []
    for colour, rows in enumerate(_some(curves)):
        label = f"Vgs = {volts(readings.applied[VGS, rows[0]] * readings.signs[VGS])}"
        vds = readings.values[VDS, rows] * readings.signs[VDS]
        drawn.append(series(label, vds, readings.values[ID, rows], "joined", colour))
        if len(family.back):
            back = family.way_back_of(rows)
            vds = readings.values[VDS, back] * readings.signs[VDS]
            drawn.append(series("", vds, readings.values[ID, back], "dashed", colour))
    if drawn and isinstance(ron := headline.figures["Ron"], Found) and headline.on_rows is not None:
        vds, current = readings.values[VDS : ID + 1, headline.on_rows]
        ends = np.array([current[0], min(current.max(), current[0] + (vds.max() - vds[0]) / ron.value)])
        line = (vds[0] + (ends - current[0]) * ron.value) * readings.signs[VDS]
        drawn.append(series("slope 1/Ron", line, ends, "dashed", GUIDE))
    if not drawn:
        return []
    caption = ("Dashed curves are the ways back." if len(family.back) else "") + _shown_of(curves)
    return [Figure("Output curves", tuple(drawn), _DRAIN, _current_axis(readings), caption=caption.strip())]


def breakdown_plot(readings: Readings, found: Mapping[str, Found | Missing]) -> Figure:
    vgs, vds = readings.values[:ID, readings.usable]
    vds = vds * readings.signs[VDS]
    drawn = [series("Vds", vgs, vds, "joined", 0), series("Vds − Vgs", vgs, vds - vgs, "joined", 1)]
    for colour, (name, own) in enumerate(found.items()):
        if isinstance(own, Found):
            drawn.append(series(name, vgs[[0, -1]], np.full(2, own.value), "dashed", colour))
    caption = "A constant current is forced into the drain while the gate turns the channel off."
    return Figure(
        "Breakdown by current injection", tuple(drawn), _GATE, Axis("Voltage", "V"), caption=caption
    )
