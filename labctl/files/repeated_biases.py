"""Tells from the data alone whether two measurements can be of one device.

One device is measured once at each bias. So a sweep that occurs again is another device's, and so is a
reading that contradicts an earlier one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..data.measurements import Floats, SParameters, Sweep
from ..io.conditions.subjects import in_variables
from ..io.contents import Block
from ..io.headings import meaning

SAME_DEVICE = 0.02
"""The share by which a measurement may differ from its repeat through noise, drift and the contact."""
_OTHER_KIND_OF_SWEEP = 0.25
"""Traps and self-heating can set a transfer curve this far from the same device's output family."""
_FEWEST_SHARED = 3


@dataclass(frozen=True)
class Family:
    """A transistor's DC readings."""

    volts: Floats
    """The gate, drain and body voltage of each reading."""
    current: Floats

    @classmethod
    def of(cls, sweeps: Sequence[Sweep]) -> Self:
        columns = [
            np.concatenate([sweep.voltage.get(name, np.zeros(len(sweep))) for sweep in sweeps])
            for name in ("gate", "drain", "body")
        ]
        currents = np.concatenate([sweep.current["drain"] for sweep in sweeps])
        readings = np.column_stack([*columns, np.abs(currents)])
        readings = readings[np.isfinite(readings).all(axis=1)]
        return cls(readings[:, :3], readings[:, 3])

    @cached_property
    def swept(self) -> int:
        """The terminal whose voltage moves most often."""
        steps = np.abs(np.diff(self.volts, axis=0))
        return int((steps > 0.002 + 0.001 * np.abs(self.volts[1:])).sum(axis=0).argmax())

    @cached_property
    def resolution(self) -> Floats:
        """For each terminal. Readings of one setting agree to 10 mV, but set voltages may be finer."""
        steps = np.array([np.diff(np.unique(volts)).min(initial=0.01) for volts in self.volts.T])
        return np.where(steps > 0.002, steps, 0.01)

    @cached_property
    def returns_to_its_biases(self) -> bool:
        """Whether a quarter of the biases or more occur again later, as they do for a second device."""
        levels = np.zeros(len(self.volts), dtype=np.int64)
        for steps in np.rint(self.volts / self.resolution).T:
            distinct, level = np.unique(steps, return_inverse=True)
            levels = levels * len(distinct) + level
        visits = levels[np.diff(levels, prepend=-1) != 0]
        return len(np.unique(visits)) <= 0.75 * len(visits)

    def repeats(self, other: "Family") -> bool:
        """Whether both are much the same sweeps, if in other steps."""
        if self.swept != other.swept or min(len(self.current), len(other.current)) < _FEWEST_SHARED:
            return False
        step = max(np.median(np.abs(np.diff(f.volts[:, self.swept]))) for f in (self, other))
        shares = [len(a.shared(b, step)[0]) / len(a.current) for a, b in ((self, other), (other, self))]
        if min(shares) > 0.8:
            return True
        # One may be a part of the other, measured more finely. Only their currents can show that.
        return max(shares) > 0.5 and not self.difference(other) <= SAME_DEVICE

    def overlaps(self, other: "Family") -> bool:
        """Whether both cover much the same gate voltages."""
        gates = self.volts[:, 0], other.volts[:, 0]
        return all(map(len, gates)) and not are_pieces(*gates)

    def contradicts(self, other: "Family") -> bool:
        return self.difference(other) > _OTHER_KIND_OF_SWEEP

    def difference(self, other: "Family") -> float:
        """How far the currents differ at the biases that both have, as a share. NaN if there are too few."""
        own, theirs = self.shared(other)
        least = 0.2 * min(self.current.max(initial=0), other.current.max(initial=0))
        return relative_difference(self.current[own], other.current[theirs], least)

    def shared(self, other: "Family", step: float = 0.0) -> tuple[list[int], list[int]]:
        """The rows of each at which both have one bias, to within `step` along the sweep."""
        from scipy.spatial import KDTree

        if not len(self.current) or not len(other.current):
            return [], []
        places = [
            np.column_stack([_on_scale(f.volts[:, n], n == 1) for n in range(3)]) for f in (self, other)
        ]
        if step:
            for family, place in zip((self, other), places, strict=True):
                place[:, self.swept] = family.volts[:, self.swept] / step
        distance, nearest = KDTree(places[1]).query(places[0], p=np.inf, distance_upper_bound=1.0)
        found = np.isfinite(distance)
        return np.flatnonzero(found).tolist(), np.asarray(nearest)[found].tolist()


def are_pieces(first: Floats, second: Floats) -> bool:
    """Whether two curves' voltages cover different ranges, which may overlap a little."""
    return all(
        np.mean((own >= np.nanmin(other)) & (own <= np.nanmax(other))) < 0.5
        for own, other in ((first, second), (second, first))
    )


def _on_scale(volts: Floats | float, is_drain: bool) -> Floats:
    """A scale on which one setting reads within 1: 2 mV, and at a drain also 1 % for the drop in its lead."""
    return np.asarray(np.arcsinh(volts / 0.2) / 0.01 if is_drain else np.arcsinh(volts / 2) / 0.001)


def relative_difference(first: Floats, second: Floats, least: float) -> float:
    """The typical difference between readings above `least`. Noise has either sign, and so cancels."""
    size = np.maximum(np.abs(first), np.abs(second))
    used = size > least
    if used.sum() < _FEWEST_SHARED:
        return np.nan
    return float(abs(np.median((np.abs(first) - np.abs(second))[used] / size[used])))


def table_difference(first: Sequence[Block], second: Sequence[Block], unit: str) -> float:
    """The largest difference between two files' columns of voltages ('V') or currents ('A'), row by row."""
    ours, theirs = (
        [c for t in tables for c in t.columns if meaning(c).unit == unit] for tables in (first, second)
    )
    differences = [
        relative_difference(a.values, b.values, 0.2 * np.nanmax(np.abs(a.values)))
        for a, b in zip(ours, theirs, strict=False)
        if a.varies and a.name == b.name and len(a.values) == len(b.values)
    ]
    return float(np.fmax.reduce(differences, initial=0.0))


Biases = dict[tuple[object, ...], list[tuple[float, SParameters]]]
"""Networks with their drain voltage, by the rest of their bias."""


def biases_of(networks: Sequence[SParameters]) -> Biases:
    """Where too little of the bias is known, the name stands in for it: 'a/hot.s2p' repeats 'b/hot.s2p'."""
    found: Biases = {}
    for network in networks:
        bias = {k.lower(): v for k, v in network.bias.items() if not in_variables({k: f"{v:g}"})}
        volts = {name: value for name, value in bias.items() if name.startswith("v")}
        key: list[object] = []
        if len(volts) < 2 and volts.keys() != {"v_gate"}:
            key += sorted((name, f"{value:.2g}") for name, value in bias.items() if name not in volts)
        drain = next((volts.pop(name) for name in ("v_drain", "vce", "vc") if name in volts), 0.0)
        key += sorted((name, round(value * 500)) for name, value in volts.items())
        found.setdefault(tuple(key) or (network.label,), []).append((float(_on_scale(drain, True)), network))
    return found


def network_differences(first: Biases, second: Biases) -> list[float]:
    """How far the S-parameters differ at each bias that both have."""
    return [
        s_difference(ours, theirs)
        for key in first.keys() & second.keys()
        for drain, ours in first[key]
        for other_drain, theirs in second[key]
        if abs(drain - other_drain) <= 1
    ]


def s_difference(first: SParameters, second: SParameters) -> float:
    """As a share of the matrix's size. Sweeps that have no frequency in common count as the same."""
    _, ours, theirs = np.intersect1d(first.frequency.round(), second.frequency.round(), return_indices=True)
    if not len(ours) or first.s.shape[1] != second.s.shape[1]:
        return 0.0
    sizes = [np.linalg.norm(s, axis=(1, 2)) for s in (first.s[ours] - second.s[theirs], first.s[ours])]
    return float(np.median(sizes[0] / np.maximum(sizes[1], 1e-3)))


def rounds_of(networks: Sequence[SParameters]) -> list[list[int]]:
    """The places of one file's networks, in one list for each device that went through the same biases."""
    places = {id(network): place for place, network in enumerate(networks)}
    rounds: dict[int, list[int]] = {}
    differences = []
    for alike in biases_of(networks).values():
        for count, (drain, network) in enumerate(alike):
            earlier = [other for level, other in alike[:count] if abs(level - drain) <= 1]
            rounds.setdefault(len(earlier), []).append(places[id(network)])
            differences += [s_difference(other, network) for other in earlier[:1]]
    if len(differences) < len(networks) / 4 or np.percentile(differences, 75) <= SAME_DEVICE:
        return [list(range(len(networks)))]
    return [sorted(places) for places in rounds.values()]
