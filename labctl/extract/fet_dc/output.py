"""The figures that need the drain swept or driven: Ron, an output curve's loop, and breakdown."""

from collections.abc import Sequence

import numpy as np

from ...data.measurements import Floats, Sweep
from ...units import format_quantity
from .construction import Found, Missing, term
from .curves import FEWEST_POINTS, Family
from .readings import ID, VDS, VGS, Readings, Rows, same_voltage
from .roughness import scatter

_LINEAR_WITHOUT_PROOF = 0.21
"""In volts. Beyond this, a third point must show that the first step lies below the knee."""
_THROUGH_THE_GATE = 0.95


def on_curve(family: Family, vgs: float | None) -> Rows | None:
    """The forward readings of the output curve at a gate voltage, or of the one that is furthest on."""
    applied = family.readings.applied
    if vgs is None:
        rows = next(family.output_curves(), None)
    else:
        near = [rows for rows in family.output_curves() if same_voltage(applied[VGS, rows[0]], vgs)]
        rows = min(near, key=lambda rows: abs(applied[VGS, rows[0]] - vgs), default=None)
    if rows is None:
        return None
    vds = applied[VDS, rows]
    return np.asarray(rows[vds > -min(0.02, float(np.diff(vds).min()) / 2)])


def _noise_along(readings: Readings, rows: Rows) -> Floats:
    if len(rows) <= 5:
        return np.zeros(len(rows))
    noise = scatter(readings.values[VDS, rows][None], readings.values[ID, rows][None])[0]
    return np.asarray(np.maximum(noise, readings.departure[rows]))


def on_resistance(readings: Readings, rows: Rows | None) -> Found | Missing:
    """The slope between the two lowest points. Taking a difference removes the SMU's offsets."""
    if rows is None or len(rows) < 2:
        return Missing("there is no output curve at that gate voltage")
    vds, current = readings.values[VDS, rows], readings.values[ID, rows]
    slopes = np.diff(current[:3]) / np.diff(vds[:3])
    if vds[0] > 1.05 * (vds[1] - vds[0]):
        return Missing("the output curve does not start near Vds = 0")
    if not slopes[0] > 0:
        return Missing("the drain current does not rise with the drain voltage")
    if vds[1] > _LINEAR_WITHOUT_PROOF and not (len(slopes) > 1 and slopes[1] > slopes[0] / 2):
        return Missing("the first step of the output curve reaches beyond the knee")
    ron, rise, noise = 1 / slopes[0], current[1] - current[0], _noise_along(readings, rows)
    terms = [
        term(rows[0], noise[0], by_vds=-1 / rise, by_id=ron / rise),
        term(rows[1], noise[1], by_vds=1 / rise, by_id=-ron / rise),
    ]
    found = Found(ron, terms)
    if len(slopes) < 2:
        return found
    # The slope at Vds = 0 of the parabola through three points.
    return found.against(1 / (slopes[0] - (slopes[1] - slopes[0]) * (vds[0] + vds[1]) / (vds[2] - vds[0])))


def widest_loop(readings: Readings, there: Rows, back: Rows) -> tuple[Found, float] | None:
    """Id on an output curve's way back less Id on its way there where they differ most, and that Vds."""
    if len(back) < FEWEST_POINTS:
        return None
    vds, current = readings.applied[VDS], readings.values[ID]
    inside = np.flatnonzero((vds[there] >= vds[back[0]]) & (vds[there] <= vds[back[-1]]) & (vds[there] > 0))
    if not len(inside):
        return None
    gaps = np.interp(vds[there[inside]], vds[back], current[back]) - current[there[inside]]
    widest = int(np.abs(gaps).argmax())
    k = inside[widest]
    j = int(np.abs(vds[back] - vds[there[k]]).argmin())
    terms = [
        term(back[j], _noise_along(readings, back)[j], by_id=1.0),
        term(there[k], _noise_along(readings, there)[k], by_id=-1.0),
    ]
    # The widest of many noisy gaps is too wide, and its neighbours show by how much.
    beside = float(gaps[max(widest - 1, 0) : widest + 2].mean())
    return Found(gaps[widest], terms, spread=abs(gaps[widest] - beside)), float(vds[there[k]])


def breakdown(sweeps: Sequence[Sweep]) -> tuple[Readings, dict[str, Found | Missing]]:
    """Off-state breakdown by drain-current injection (Bahl and del Alamo).

    A small current is forced into the drain while the gate turns the channel off. BVds is the highest Vds
    reached. BVdg is Vds - Vgs once all of that current leaves through the gate.
    """
    readings = Readings.of(sweeps)
    readings.warnings.clear()  # compliance is how this test ends on a device that does not break down
    rows = np.flatnonzero(readings.usable)
    vds, current, gate = readings.values[VDS:, rows]
    limited = readings.applied[VDS, ~readings.usable]
    found: dict[str, Found | Missing] = {}
    top = int(vds.argmax())
    leaves = np.flatnonzero(-gate * readings.signs[ID] >= _THROUGH_THE_GATE * current)
    leaves = leaves[current[leaves] > 0]
    if (limited > vds[top]).any():
        reached = format_quantity(float(np.nanmax(limited)), "V", 3)
        found["BVds"] = Missing(f"the drain reached its compliance, so breakdown lies beyond {reached}")
    elif top in (0, len(rows) - 1) and not len(leaves):
        found["BVds"] = Missing("the drain voltage still rises where the gate sweep ends")
    else:
        peak = Found(vds[top], [term(rows[top], by_vds=1.0)])
        # The peak is a corner between two readings, and the falling side shows how much may be missed.
        beside = vds[max(top - 1, 0) : top + 2]
        found["BVds"] = peak.against(float(np.sort(beside)[-2:][0])).times(readings.signs[VDS])
    if len(leaves):
        first = leaves[vds[leaves].argmax()]
        sign = readings.signs[VDS]
        value = sign * vds[first] - readings.values[VGS, rows[first]]
        found["BVdg"] = Found(value, [term(rows[first], by_vgs=-1.0, by_vds=sign)])
    else:
        found["BVdg"] = Missing("the injected current never leaves wholly through the gate")
    return readings, found
