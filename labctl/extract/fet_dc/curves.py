"""Sorts a FET's readings into transfer curves and output curves, in whatever order they were taken."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...data import notices
from ...data.measurements import Floats
from ...data.results import Notice
from ...errors import ExtractionError
from .bad_readings import leave_out_bad_readings
from .readings import ID, VBS, VDS, VGS, Grid, Readings, Rows, find_grid, grouped, levels, same_voltage
from .roughness import FINE_SWEEP

FEWEST_POINTS = 3
_DRAIN_IS_SWEPT = 10.0
"""Along an output curve, Vds moves by over this many times what Vgs does."""
_ANOTHER_CURVE = 0.1
"""The share by which a repeated curve's currents must differ for it to look like another device."""


@dataclass(frozen=True)
class Transfer:
    """One curve of Id against Vgs. Its voltages have the signs of `Readings.values`."""

    rows: Rows
    """The usable readings, from off to on. For a sweep that goes there and back, those on the way there."""
    back: Rows
    """Those on the way back, if any."""
    vds: float
    vbs: float
    furthest_on: float
    """The highest Vgs that was applied, even if its reading is flagged."""
    label: str = ""

    def reversed(self) -> "Transfer":
        return replace(self, rows=self.back, back=self.rows)


@dataclass
class Family:
    """The curves at one body bias."""

    readings: Readings
    vbs: float
    transfers: list[Transfer] = field(default_factory=list)
    grid: Rows = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """The readings that were not taken as transfer sweeps."""
    back: Rows = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """Those of output curves on their way back, which are not in `grid`."""
    swept: list[Transfer] = field(default_factory=list)
    """Those of `transfers` that were measured as such."""

    @cached_property
    def grid_levels(self) -> Grid:
        return find_grid(*self.readings.applied[:VBS, self.grid])

    @cached_property
    def _by_gate(self) -> list[Rows]:
        """The readings at each gate level, from off to on."""
        if len(self.grid):
            return grouped(self.grid, self.grid_levels.gate)
        if len(self.transfers) < 2:
            return []
        rows = np.concatenate([curve.rows for curve in self.transfers])
        return grouped(rows, find_grid(*self.readings.applied[:VBS, rows]).gate)

    def output_curves(self) -> Iterator[Rows]:
        """The usable readings at each gate level, by rising Vds, from on to off."""
        for rows in reversed(self._by_gate):
            if len(curve := _sorted_once(self.readings, rows, VDS)) > 1:
                yield curve

    def way_back_of(self, curve: Rows) -> Rows:
        """The usable readings, by rising Vds, on the way back along an output curve."""
        if not len(self.back):
            return self.back
        gates = self.readings.applied[VGS]
        levels_there = np.array([gates[rows[0]] for rows in self._by_gate])
        nearest = np.abs(gates[self.back, None] - levels_there).argmin(axis=1)
        is_own = nearest == np.abs(gates[curve[0]] - levels_there).argmin()
        return _sorted_once(self.readings, self.back[is_own], VDS)

    def with_way_back(self, curve: Transfer) -> Transfer:
        """A transfer curve that was cut from output curves, with the same cut through their ways back."""
        drains = self.readings.applied[VDS]
        ways_back = [rows for rows in map(self.way_back_of, self.output_curves()) if len(rows)]
        nearest = np.array([rows[np.abs(drains[rows] - curve.vds).argmin()] for rows in ways_back])
        return replace(curve, back=nearest[same_voltage(drains[nearest], curve.vds)][::-1])

    def lost_curves(self) -> list[float]:
        """The drain voltages at which a transfer curve was asked for, and too little of it is usable."""
        readings = self.readings
        vgs, vds = readings.lost_at(self.vbs)
        if not len(vds):
            return []
        least = max([FEWEST_POINTS, *(len(curve.rows) / 2 for curve in self.transfers)])
        sound = readings.applied[:VBS, readings.usable]
        found = []
        for rows in grouped(np.arange(len(vds)), levels(vds, 3e-3)):
            level = float(vds[rows[0]])
            gates = np.concatenate([vgs[rows], sound[VGS, same_voltage(sound[VDS], level)]])
            is_measured = any(same_voltage(curve.vds, level) for curve in self.transfers)
            if level > 0 and not is_measured and levels(gates, 3e-3).max() + 1 >= least:
                found.append(level)
        return found

    def stopped_curve(self) -> Transfer | None:
        """The last curve of a file, if it sets out as the one before it did and then breaks off.

        A curve may be short on purpose. So it must be the next of even drain steps, or under half as long.
        """
        readings = self.readings
        if len(self.transfers) < 2 or any(sweep.forced for sweep in readings.sweeps):
            return None
        *earlier, last = sorted(self.transfers, key=lambda curve: curve.rows.max())
        if last.rows.max() != sum(map(len, readings.sweeps)) - 1:
            return None
        own, whole = (readings.applied[VGS, np.sort(curve.rows)] for curve in (last, earlier[-1]))
        if len(own) >= len(whole) or np.abs(own - whole[: len(own)]).max() > abs(whole[1] - whole[0]) / 4:
            return None
        is_next_step = len(earlier) > 1 and same_voltage(last.vds, 2 * earlier[-1].vds - earlier[-2].vds)
        return last if is_next_step or len(own) < len(whole) / 2 else None

    def at(self, vds: float) -> Transfer | None:
        """The transfer curve at a drain voltage: one that was measured, or else one between two near ones."""
        nearest = min(self.transfers, key=lambda curve: abs(curve.vds - vds))
        if same_voltage(nearest.vds, vds):
            return nearest
        return next(self.interpolated([vds]), None)

    def interpolated(self, voltages: Sequence[float]) -> Iterator[Transfer]:
        """Transfer curves cut from the output curves, between readings that are close on either side."""
        readings, wanted = self.readings, np.array(voltages)
        sides = []
        for rows in reversed(list(self.output_curves())):
            vds = readings.applied[VDS, rows]
            after = np.clip(np.searchsorted(vds, wanted), 1, len(rows) - 1)
            weight = (wanted - vds[after - 1]) / (vds[after] - vds[after - 1])
            is_near = (vds[after] - vds[after - 1] <= wanted / 2) | (np.minimum(weight, 1 - weight) < 0.01)
            sides.append((rows[after - 1], rows[after], weight, is_near & (np.abs(weight - 0.5) <= 0.51)))
        if not sides:
            return
        before, beyond, weights, reached = (np.array(part).T for part in zip(*sides, strict=True))
        made = np.zeros(reached.shape, dtype=np.intp)
        made[reached] = readings.blend(before[reached], beyond[reached], weights[reached])
        top = float(readings.applied[VGS, before[0, -1]])
        for level, rows, keep in zip(voltages, made, reached, strict=True):
            if keep.sum() >= FEWEST_POINTS:
                yield Transfer(rows[keep], rows[:0], level, self.vbs, top)


def families(readings: Readings, channel: str | None = None) -> list[Family]:
    """One family for each body bias, with the one nearest to 0 V first.

    It turns the gate's sign for a `channel` of "p" or, without one, if Id is larger at the negative end.
    """
    known = np.flatnonzero(np.isfinite(readings.applied).all(axis=0))
    bodies = grouped(known, levels(readings.applied[VBS, known], 3e-2))
    found = [_family(readings, rows) for rows in bodies]
    if _leave_out_bad_readings(readings, found):
        found = [_family(readings, rows) for rows in bodies]
    current = readings.values[ID]
    rise = sum(current[c.rows[-1]] - current[c.rows[0]] for family in found for c in family.transfers)
    if channel == "p" or (channel is None and rise < 0):
        readings.turn(VGS)
        found = [_family(readings, rows) for rows in bodies]
    # One output curve still gives Ron, so a family without a transfer curve is kept if it is the only one.
    found = [family for family in found if family.transfers] or [f for f in found if len(f.grid)][:1]
    if not found or not (found[0].transfers or any(map(len, found[0].output_curves()))):
        raise ExtractionError(
            f"The readings hold neither a transfer curve nor an output curve. Measure at least "
            f"{FEWEST_POINTS} gate voltages at one drain voltage other than 0 V."
        )
    reverse = int((readings.applied[VDS, known] < -0.005).sum())
    readings.warnings += notices.points_dropped(reverse, len(known), "their Vds has the other sign")
    return sorted(found, key=lambda family: abs(family.vbs))


def _leave_out_bad_readings(readings: Readings, found: Sequence[Family]) -> bool:
    """Judge each reading along its own sweep or, in a grid, along the gate unless that is too coarse."""
    along_gate, along_drain = [], []
    for family in found:
        for curve in family.swept:
            along_gate += _both_ways(curve.rows, curve.back)
        if not len(family.grid):
            continue
        gate, drain, is_regular = family.grid_levels
        if is_regular and gate.max() > min(drain.max(), FINE_SWEEP):
            along_gate += [_sorted_once(readings, rows, VGS) for rows in grouped(family.grid, drain)]
        else:
            for rows in family.output_curves():
                along_drain += _both_ways(rows, family.way_back_of(rows))
    return leave_out_bad_readings(readings, {VGS: along_gate, VDS: along_drain})


def _both_ways(there: Rows, back: Rows) -> list[Rows]:
    """The turning point was read on the way there, and need not fit the way back."""
    return [there, back[~np.isin(back, there)]] if len(back) else [there]


def _family(readings: Readings, rows: Rows) -> Family:
    family = Family(readings, float(np.median(readings.applied[VBS, rows])))
    others = []
    for own in _with_loops_joined(readings, grouped(rows, readings.sweep_of[rows])):
        if not _is_transfer_sweep(readings, own):
            others.append(own)
            continue
        curve = _transfer(readings, own, family.vbs)
        if curve and curve.vds > 5e-4:
            # A run's step names are the same on every die, where its sensed voltages are not.
            sweep = readings.sweeps[readings.sweep_of[own[0]]]
            family.transfers.append(replace(curve, label=sweep.label) if sweep.forced else curve)
            family.swept.append(curve)
    if others:
        family.grid = np.concatenate(others)
        family = _with_ways_back_apart(_with_gate_sweeps_apart(family))
        # A coarse output family adds nothing to fine transfer sweeps.
        least = max((len(curve.rows) / 2 for curve in family.transfers), default=0)
        swept = [curve.vds for curve in family.transfers]
        cut = [curve for curve in _cut(family) if len(curve.rows) >= least]
        family.transfers += [curve for curve in cut if not any(same_voltage(curve.vds, v) for v in swept)]
    family.transfers.sort(key=lambda curve: round(curve.vds, 3))
    return family


def _with_loops_joined(readings: Readings, sweeps: Sequence[Rows]) -> list[Rows]:
    """A file may have a table for each way of a transfer curve that goes there and back."""
    vgs, vds = readings.applied[:VBS]
    joined = list(sweeps[:1])
    for rows in sweeps[1:]:
        before = joined[-1]
        is_of_a_file = not readings.sweeps[readings.sweep_of[rows[0]]].forced
        is_closed = same_voltage(vgs[rows[-1]], vgs[before[0]]) and same_voltage(
            vds[rows[-1]], vds[before[0]]
        )
        if is_of_a_file and is_closed and len(_turns(vgs[np.append(before, rows)])) == 1:
            joined[-1] = np.append(before, rows)
        else:
            joined.append(rows)
    return joined


def _with_gate_sweeps_apart(family: Family) -> Family:
    """The family with only its output curves in its grid, if stacked transfer curves are there too."""
    readings = family.readings
    gate_steps, drain_steps = np.abs(np.diff(readings.applied[:VBS, family.grid]))
    run = np.cumsum(np.append(False, drain_steps <= _DRAIN_IS_SWEPT * gate_steps))
    is_output = np.bincount(run)[run] > FEWEST_POINTS
    rest = family.grid[~is_output]
    # Readings in no order make such runs by chance, and their gate voltage turns all the time.
    if (
        not is_output.any()
        or len(rest) < FINE_SWEEP
        or len(_turns(readings.applied[VGS, rest])) > len(rest) / 4
    ):
        return family
    curves = _cut(Family(readings, family.vbs, grid=rest))
    if not curves:
        return family
    return replace(
        family, grid=family.grid[is_output], transfers=family.transfers + curves, swept=family.swept + curves
    )


def _with_ways_back_apart(family: Family) -> Family:
    """The family with only the first way of each output curve that goes there and back in its grid."""
    gate, drain, _ = family.grid_levels
    if len(family.grid) <= (gate.max() + 1) * (drain.max() + 1) and family.grid_levels.is_regular:
        return family  # no bias is measured twice
    if np.count_nonzero(np.diff(gate)) > len(gate) / 2:
        return family  # it is the gate that was swept
    curves = grouped(family.grid, gate)
    ways = [_there_and_back(family.readings.applied[VDS], rows) for rows in curves]
    there, back = (np.sort(np.concatenate(own)) for own in zip(*ways, strict=True))
    return replace(family, grid=there, back=back) if len(back) else family


def _cut(family: Family) -> list[Transfer]:
    """The transfer curves of an output family or a table of biases."""
    readings, (gate, drain, is_regular) = family.readings, family.grid_levels
    groups = [rows for rows in grouped(family.grid, drain) if len(rows) >= FEWEST_POINTS]
    curves = [curve for rows in groups if (curve := _transfer(readings, rows, family.vbs))]
    if not is_regular and gate.max() < len(gate) / 4:
        # The output curves do not share their drain voltages, as when those are sensed behind a resistance.
        longest = max(reversed(list(family.output_curves())), key=len, default=family.grid[:0])
        common = [level for level in readings.applied[VDS, longest].tolist() if level > 0]
        if between := list(family.interpolated(common)):
            curves = between
            message = (
                "The output curves have different drain voltages, so each is interpolated to common ones."
            )
            readings.warnings += notices.harmless_assumption(message)
    curves = [curve for curve in curves if curve.vds > 0]
    if len(curves) > 1 and _is_at_zero(readings, curves[0], curves[1]):
        return curves[1:]
    return curves


def _is_at_zero(readings: Readings, lowest: Transfer, following: Transfer) -> bool:
    """Whether Vds was set to 0 V. It may read a few millivolts, but then drives too little current."""
    share = lowest.vds / following.vds
    own, next_up = (readings.values[ID, curve.rows].max() for curve in (lowest, following))
    return bool(lowest.vds < 0.02 and (own < 0.5 * share * next_up or (lowest.vds < 0.005 and share < 0.1)))


def _is_transfer_sweep(readings: Readings, rows: Rows) -> bool:
    """One pass of the gate, or one there and back, while Vds moves no more than a lead's drop explains."""
    if len(rows) < FEWEST_POINTS:
        return False
    vgs, vds = readings.applied[VGS][rows], readings.applied[VDS][rows]
    low, high = float(vds.min()), float(vds.max())
    size = max(-low, high)
    if vgs.max() - vgs.min() < 0.01 or high - low > 0.2 * size + 0.002:
        return False
    turns = _turns(vgs)
    if not len(turns):
        return True
    if len(turns) > 1 and not len(_there_and_back(readings.applied[VGS], rows)[1]):
        return False
    # A table may also run up at one drain voltage and down at the next.
    there = np.argsort(vgs[: turns[0]])
    shift = vds[turns[0] :] - np.interp(vgs[turns[0] :], vgs[there], vds[there])
    return bool(abs(np.median(shift)) <= 0.002 + 0.005 * size)


def _turns(voltages: Floats) -> Rows:
    """The places at which a sweep changes direction."""
    steps = voltages[1:] - voltages[:-1]
    if len(steps) < 2 or steps.min() > 0 or steps.max() < 0:
        return np.zeros(0, dtype=np.intp)
    moving = np.flatnonzero(np.abs(steps) > _resolution(voltages.min(), voltages.max(), len(voltages)))
    is_rising = steps[moving] > 0
    return np.asarray(moving[1:][is_rising[1:] != is_rising[:-1]])


def _resolution(low: float, high: float, count: int) -> float:
    """The distance within which two of a sweep's readings count as the same level."""
    return min(max(2e-3, 2e-4 * (high - low)), 0.1 * (high - low) / count) + 1e-12


def _there_and_back(voltage: Floats, rows: Rows) -> tuple[Rows, Rows]:
    """The two ways of a loop, which share its turning point. Any other sweep is all on the way there.

    A loop that starts in the middle, as in 0, +V, -V, 0, has its way there from one end to the other.
    """
    voltages = voltage[rows]
    turns = _turns(voltages).tolist()
    if not turns:
        return rows, rows[:0]
    whole = np.ptp(voltages)
    edges = [0, *turns, len(rows) - 1]
    # A second sweep starts with a jump, and readings in no order turn at every other one.
    has_jump = (np.abs(voltages[np.add(turns, 1)] - voltages[turns]) >= 0.6 * whole).any()
    if has_jump or np.diff(edges).min() < FEWEST_POINTS - 1:
        return rows, rows[:0]
    ways = [rows[start : stop + 1] for start, stop in itertools.pairwise(edges)]
    if len(ways) == 2:
        low, high = np.sort(voltages[edges[:2]])
        later = voltages[turns[0] + 1 :]
        retraced = (later >= low - 0.002) & (later <= high + 0.002)
        return (ways[0], ways[1]) if retraced.sum() >= FEWEST_POINTS - 1 else (rows, rows[:0])
    spans = np.abs(np.diff(voltages[edges]))
    first = int((spans > 0.99 * spans.max()).argmax())
    return ways[first], np.concatenate(ways[max(first - 1, 0) : first] + ways[first + 1 : first + 2])


def _transfer(readings: Readings, rows: Rows, vbs: float) -> Transfer | None:
    vgs = readings.applied[VGS]
    there, back = _there_and_back(vgs, rows)
    repeated = there[readings.usable[there]]
    there, back = _sorted_once(readings, there, VGS), _sorted_once(readings, back, VGS)
    if len(there) < FEWEST_POINTS:
        return None
    # With the least current, the leads drop the least.
    vds = float(readings.applied[VDS, there[np.abs(readings.values[ID][there]).argmin()]])
    if len(repeated) > len(there) + 1:
        message = "Some biases were measured more than once in a table. The first reading of each is used."
        readings.warnings += notices.harmless_assumption(message)
        if _disagree(readings, there, np.setdiff1d(repeated, there)):
            message = (
                "The readings look like several curves, because the same biases occur again with other "
                "currents. Only the first curve is used. Give each device its own file, or a column that "
                "names it."
            )
            readings.warnings.append(Notice("several-curves", message))
    return Transfer(there, back, vds, vbs, float(vgs[rows].max()))


def _disagree(readings: Readings, first: Rows, again: Rows) -> bool:
    """Whether the repeated readings differ from the first ones by more than drift or noise explains."""
    vgs, current = readings.applied[VGS], readings.values[ID]
    differences = current[again] - np.interp(vgs[again], vgs[first], current[first])
    is_on = np.maximum(np.abs(current[again]), np.abs(current[again] - differences))
    on = is_on > 0.2 * np.abs(current[first]).max()
    shares = differences[on] / is_on[on]
    # Noise has either sign, so it leaves the median near zero.
    return len(shares) >= FEWEST_POINTS and bool(abs(np.median(shares)) > _ANOTHER_CURVE)


def _sorted_once(readings: Readings, rows: Rows, quantity: int) -> Rows:
    """The usable readings by rising voltage, with only the first at each level."""
    rows = rows[readings.usable[rows]]
    if len(rows) < 2:
        return rows
    voltages = readings.applied[quantity][rows]
    order = voltages.argsort(kind="stable")
    rows, voltages = rows[order], voltages[order]
    is_apart = voltages[1:] - voltages[:-1] > _resolution(float(voltages[0]), float(voltages[-1]), len(rows))
    if is_apart.all():
        return np.asarray(rows)
    return np.minimum.reduceat(rows, np.flatnonzero(np.concatenate([[True], is_apart])))
