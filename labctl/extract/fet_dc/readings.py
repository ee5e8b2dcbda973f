"""All of a FET's DC readings in one table, with signs turned so that every device looks n-channel.

Voltages that were set alike read differently, so this module also matches them up.
"""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...data import notices
from ...data.measurements import Floats, Sweep
from ...data.results import Notice
from ...errors import ExtractionError, InputError
from ...units import format_quantity
from ..shifts import Shifts

Rows = NDArray[np.intp]

VGS, VDS, ID, IG = range(4)
"""The rows of `Readings.values`."""
VBS = 2
"""The last row of `Readings.applied`."""

# Voltages are one level if no gap between them exceeds this share of (their size + 0.1 V).
_TOLERANCES = (1e-7, 1e-3, 3e-3, 1e-2, 3e-2, 6e-2)
_EMPTIEST_GRID = 0.25


@dataclass
class Readings:
    """One column a reading. Flagged readings stay in the table, and `usable` marks the others."""

    sweeps: Sequence[Sweep]
    values: Floats
    """Vgs, Vds, Id and Ig at the device, each multiplied by its entry of `signs`."""
    applied: Floats
    """Vgs, Vds and Vbs before the drop in the leads, by which readings are sorted into curves."""
    sweep_of: Rows
    usable: NDArray[np.bool_]
    lost: Floats
    """Vgs, Vds and Vbs, as in `applied`, of each bias that was asked for and has no usable reading."""
    departure: Floats
    """How far each Id lies off the curve through its neighbours. It may be wrong by that much."""
    left_out: list[int] = field(default_factory=list)
    """The readings that nothing flagged, but that do not belong to their curve."""
    signs: Floats = field(default_factory=lambda: np.ones(4))
    warnings: list[Notice] = field(default_factory=list)
    _blends: list[tuple[Rows, Rows, Floats]] = field(default_factory=list)

    @classmethod
    def of(cls, sweeps: Sequence[Sweep], lost: Sequence[Mapping[str, float]] = ()) -> "Readings":
        """`lost` is what a recipe planned. Without it, the flagged readings tell their own biases."""
        for sweep in sweeps:
            if not {"gate", "drain"} <= sweep.voltage.keys() or "drain" not in sweep.current:
                raise InputError(
                    f"The sweep '{sweep.label}' needs the gate voltage, the drain voltage and the drain "
                    f"current. It has the terminals: {', '.join(sweep.voltage)}."
                )
        values = np.concatenate([_at_device(sweep) for sweep in sweeps], axis=1)
        applied = np.concatenate([_applied(sweep) for sweep in sweeps], axis=1)
        usable = np.concatenate([sweep.usable for sweep in sweeps])
        usable &= np.isfinite(values[:IG]).all(axis=0) & np.isfinite(applied).all(axis=0)
        if not any(sweep.forced for sweep in sweeps):
            usable[_first_not_reached(values[ID], applied) :] = False
        if not usable.any():
            raise ExtractionError(
                "Every reading is flagged or missing. Check the compliances and the contact."
            )
        sweep_of = np.repeat(np.arange(len(sweeps)), [len(sweep) for sweep in sweeps])
        if lost:
            planned = np.array([_planned(bias) for bias in lost]).T
            applied[:, ~usable] = np.nan  # a source in compliance is not at the level that was set
        else:
            planned = applied[:, ~usable]
        planned = planned[:, np.isfinite(planned).all(axis=0)]
        readings = cls(sweeps, values, applied, sweep_of, usable, planned, departure=np.zeros(len(usable)))
        reason = "they are in compliance, otherwise flagged, or missing"
        readings.warnings += notices.points_dropped(int((~usable).sum()), len(usable), reason)
        readings._orient_drain()
        return readings

    def turn(self, quantity: int) -> None:
        """Reverse the sign of one of VGS, VDS and ID."""
        self.signs[quantity] *= -1
        self.values[quantity] *= -1
        if quantity != ID:
            self.applied[quantity] *= -1
            self.lost[quantity] *= -1

    def lost_at(self, vbs: float) -> Floats:
        """Vgs and Vds of the lost biases at one body bias."""
        if not self.lost.size:
            return self.lost[:VBS]
        return self.lost[:VBS, same_voltage(self.lost[VBS], vbs)]

    def left_out_at(self, vbs: float) -> Floats:
        """Vgs and Vds of the bad readings at one body bias."""
        biases = self.applied[:, self.left_out]
        return biases[:VBS, same_voltage(biases[VBS], vbs)]

    def hum_at(self, row: int) -> float:
        """The RMS mains pickup in a reading's currents. A point between readings is allowed the most."""
        number = self.sweep_of[row]
        sweep = self.sweeps[number]
        if not sweep.hum:
            return 0.0
        point = row - sum(map(len, self.sweeps[:number]))
        return 0.0 if point < len(sweep) and sweep.reads_under(sweep.whole_cycles_below)[point] else sweep.hum

    def bias_of(self, row: int) -> str:
        """In words, with the device's own signs."""
        vgs, vds = self.applied[:VBS, row] * self.signs[:VBS]
        return f"Vgs = {volts(vgs)}, Vds = {volts(vds)}"

    def _orient_drain(self) -> None:
        vds = self.applied[VDS, self.usable]
        if -vds.min() > 1.05 * vds.max():
            self.turn(VDS)
        forward = self.values[ID][self.usable & (self.applied[VDS] > 0)]
        # One wild reading must not outweigh all the others.
        most = np.partition(np.abs(forward), -2)[-2] if len(forward) > 1 else np.inf
        if forward.clip(-most, most).sum() < 0:
            self.turn(ID)
        if self.signs[ID] != self.signs[VDS]:
            self.warnings += notices.harmless_assumption(
                "The drain current and the drain voltage have opposite signs. The current is taken to be "
                "counted out of the drain, or written without its sign, and is reported as it was read."
            )

    def blend(self, first: Rows, second: Rows, weight: Floats) -> Rows:
        """Add points that lie `weight` of the way from some readings to others, and return their columns."""
        start = self.values.shape[1]
        self.values, self.applied, self.departure = (
            np.concatenate([table, _between(table, first, second, weight)], axis=-1)
            for table in (self.values, self.applied, self.departure)
        )
        self.sweep_of = np.concatenate([self.sweep_of, self.sweep_of[first]])
        self.usable = np.concatenate([self.usable, self.usable[first] & self.usable[second]])
        self._blends.append((first, second, weight))
        return np.arange(start, start + len(first))

    def changes(self, shifts: Shifts, wanted: Rows) -> Floats:
        """How each of the bench's errors moves some columns of `values`: (quantity, source, column)."""
        measured = np.arange(sum(map(len, self.sweeps)))
        parts = [(measured, measured, np.zeros(len(measured))), *self._blends]
        first, second, weight = (np.concatenate(part)[wanted] for part in zip(*parts, strict=True))
        is_needed = np.zeros(len(measured), dtype=bool)
        is_needed[first] = is_needed[second] = True
        needed = np.flatnonzero(is_needed)
        moved = np.zeros((4, shifts.count, len(needed)))
        for sweep, places in self._merged(needed):
            source = shifts.voltage(sweep, "source") if "source" in sweep.voltage else 0.0
            moved[VGS][:, places] = shifts.voltage(sweep, "gate") - source
            moved[VDS][:, places] = shifts.voltage(sweep, "drain") - source
            moved[ID][:, places] = shifts.current(sweep, "drain")
            moved[IG][:, places] = shifts.current(sweep, "gate") if "gate" in sweep.current else 0.0
        moved = np.where(np.isnan(moved), 0.0, moved) * self.signs[:, None, None]
        if not self._blends:
            return moved[..., np.searchsorted(needed, first)]
        return _between(moved, np.searchsorted(needed, first), np.searchsorted(needed, second), weight)

    def _merged(self, rows: Rows) -> list[tuple[Sweep, Rows]]:
        """The readings `rows` as few sweeps, since a family may have hundreds that were measured alike."""
        starts = np.cumsum([0, *map(len, self.sweeps)])
        bounds = np.searchsorted(rows, starts)
        alike: dict[Hashable, list[int]] = {}
        for n, s in enumerate(self.sweeps):
            leads = (*s.series_resistance.items(), s.return_resistance, s.touchdown)
            alike.setdefault((tuple(s.voltage), tuple(s.current), *s.forced.items(), leads), []).append(n)
        merged = []
        for numbers in alike.values():
            own = [(self.sweeps[n], rows[bounds[n] : bounds[n + 1]] - starts[n]) for n in numbers]
            model = own[0][0]
            voltage = {t: np.concatenate([s.voltage[t][keep] for s, keep in own]) for t in model.voltage}
            current = {t: np.concatenate([s.current[t][keep] for s, keep in own]) for t in model.current}
            places = np.concatenate([np.arange(bounds[n], bounds[n + 1]) for n in numbers])
            merged.append((replace(model, voltage=voltage, current=current, status={}), places))
        return merged


def _first_not_reached(current: Floats, applied: Floats) -> int:
    """Some programs fill the rest of a stopped family with zeros, even where the device would be fully on."""
    if current[-1] != 0 or not (np.abs(current) > 0).any():
        return len(current)
    first = int(np.flatnonzero(current)[-1]) + 1
    fully_on = applied[VGS, np.nanargmax(np.abs(current))]
    would_conduct = same_voltage(applied[VGS, first:], fully_on) & ~same_voltage(applied[VDS, first:], 0.0)
    return first if would_conduct.any() else len(current)


def _between(table: Floats, first: Rows, second: Rows, weight: Floats) -> Floats:
    return np.asarray(table[..., first] * (1 - weight) + table[..., second] * weight)


def _at_device(sweep: Sweep) -> Floats:
    source = sweep.device_voltage("source") if "source" in sweep.voltage else 0.0
    gate_current = sweep.current.get("gate", np.full(len(sweep), np.nan))
    vgs, vds = (sweep.device_voltage(terminal) - source for terminal in ("gate", "drain"))
    return np.array([vgs, vds, sweep.current["drain"], gate_current], dtype=float)


def _planned(bias: Mapping[str, float]) -> list[float]:
    source = bias.get("v_source", 0.0)
    return [
        bias.get("v_gate", np.nan) - source,
        bias.get("v_drain", np.nan) - source,
        bias.get("v_body", source) - source,
    ]


def _applied(sweep: Sweep) -> Floats:
    source = sweep.voltage.get("source", np.zeros(len(sweep)))
    return np.array([sweep.voltage.get(t, source) - source for t in ("gate", "drain", "body")], dtype=float)


class Grid(NamedTuple):
    """For each reading, the number of its gate level and of its drain level."""

    gate: Rows
    drain: Rows
    is_regular: bool


def same_voltage(first: Any, second: float) -> Any:
    """Whether a reading, or each of many, is a given level, within what a voltage monitor may be off."""
    offset = min(0.015, 0.15 * abs(second)) if second else 0.015
    return abs(first - second) <= 0.01 * abs(second) + offset


def grouped(rows: Rows, labels: Rows) -> list[Rows]:
    """The rows that share each label, in their first order."""
    order = np.argsort(labels, kind="stable")
    rows, labels = rows[order], labels[order]
    starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return [rows[start:stop] for start, stop in itertools.pairwise([0, *starts.tolist(), len(rows)])]


def by_length(curves: Sequence[Rows]) -> Iterator[tuple[list[int], Rows]]:
    """The curves of each length: their places in the list, and their readings, a curve to a row."""
    places: dict[int, list[int]] = {}
    for n, rows in enumerate(curves):
        places.setdefault(len(rows), []).append(n)
    for numbers in places.values():
        yield numbers, np.array([curves[n] for n in numbers])


def levels(voltages: Floats, tolerance: float) -> Rows:
    """A number for each voltage, the same for those that are one level."""
    return _levels_at(voltages, [tolerance])[0]


def _levels_at(voltages: Floats, tolerances: Sequence[float]) -> list[Rows]:
    """The levels at each tolerance that gives another number of them."""
    distinct, which = np.unique(voltages, return_inverse=True)
    gaps = (distinct[1:] - distinct[:-1]) / (np.abs(distinct[1:]) + 0.1)
    by_count = {np.count_nonzero(gaps > tolerance): gaps > tolerance for tolerance in tolerances}
    return [np.concatenate([[0], is_apart.cumsum()])[which] for is_apart in by_count.values()]


def find_grid(vgs: Floats, vds: Floats) -> Grid:
    """Gate and drain levels, with the tolerances at which the readings come nearest to a full grid.

    Too fine a tolerance takes noise for levels and leaves cells empty. Too coarse a one fills a cell twice.
    """
    best, fullest = None, _EMPTIEST_GRID
    for gate, drain in itertools.product(_levels_at(vgs, _TOLERANCES), _levels_at(vds, _TOLERANCES)):
        drains = int(drain.max()) + 1
        cells = (int(gate.max()) + 1) * drains
        if min(cells / len(vgs), len(vgs) / cells) < fullest:
            continue  # it could be no fuller, however the readings fell
        fullness = np.count_nonzero(np.bincount(gate * drains + drain)) ** 2 / (cells * len(vgs))
        if fullness > fullest:
            best, fullest = Grid(gate, drain, is_regular=True), fullness
        if fullest == 1:
            break
    return best or Grid(levels(vgs, 3e-3), levels(vds, 1e-2), is_regular=False)


def volts(value: float) -> str:
    """A bias for a label or a message, without the last digits of a reading."""
    if 0 < abs(value) < 0.01:
        return format_quantity(value, "V", 2)
    return f"{round(float(value), 3) + 0.0:.4g} V"
