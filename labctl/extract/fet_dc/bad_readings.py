"""Finds the readings that do not belong to their curve, names them, and leaves them out.

A reading that may be bad but is not plainly so stays, and its departure from the curve counts as its error.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.measurements import Flags, Floats
from ...data.results import Notice
from ...numerics.dropouts import LONGEST_DROPOUT, dropouts, misses, zigzags
from ...units import counted, format_quantity
from .readings import ID, VDS, Readings, Rows, by_length
from .roughness import FEWEST_TO_JUDGE, against_the_slope, departures, is_on_a_slope

_TIMES_THE_NOISE = 6.0
_QUARTILE_TO_SIGMA = 1.5
_LEAST_CURRENT = 1e-15
_SHORT_SWEEP, _HIGHEST_FLOOR = 16, 0.05
"""So short a sweep may have no quiet part. Its noise is at most this share of its largest current."""
_CLEAR = 5.0
"""The logarithm of a current is smooth only from this many times the floor."""
_SUSPECT, _SUSPECT_IN_LOGS = 0.003, 0.02
"""A curve is looked at closely only if it is off somewhere by this share of its current."""
_ALWAYS_SUSPECT = 0.02
"""On a noisy curve that share is larger, up to this."""
_STANDS_ALONE = 8.0
"""Mending one reading must make the curve this many times smoother. At a sharp knee it makes it 6 times."""
_TURNS_BACK = 0.2
_USUAL_SHARE = 0.01
"""With more bad readings than this share, and than one dropout makes, the others are in doubt too."""


def leave_out_bad_readings(readings: Readings, curves: Mapping[int, Sequence[Rows]]) -> bool:
    """`curves` holds, for VGS and for VDS, curves by that rising voltage. Tells whether any was found."""
    bad: set[int] = set()
    for quantity, own in curves.items():
        for _, rows in by_length([rows for rows in own if len(rows) >= FEWEST_TO_JUDGE]):
            x, y = readings.applied[quantity][rows], readings.values[ID][rows]
            found, readings.departure[rows] = _judged(x, y, is_output=quantity == VDS)
            bad.update(rows[found].tolist())
    if not bad:
        return False
    readings.left_out = sorted(bad)
    readings.usable[readings.left_out] = False
    readings.warnings.append(_notice(readings))
    return True


def _judged(x: Floats, y: Floats, is_output: bool) -> tuple[Flags, Floats]:
    """For curves of one length, a row each: the bad readings, and the departures of the others."""
    size, distance = np.abs(y), departures(x, y)
    if is_output:
        # The knee may lie among the first readings, with none before it to predict from.
        distance[:, :LONGEST_DROPOUT] *= np.diff(size[:, : LONGEST_DROPOUT + 1]) < 0
    # The noise that is there at any current, and that which grows with it, show where the curve is quietest.
    missed = misses(x, y)
    roughness = np.abs(misses(x[:, 1:-1], missed))
    floor = _most_noise(roughness) + _LEAST_CURRENT
    if y.shape[1] < _SHORT_SWEEP:
        floor = np.minimum(floor, _HIGHEST_FLOOR * size.max(axis=1, keepdims=True) + _LEAST_CURRENT)
    share = _most_noise(roughness / (size[:, 2:-2] + floor)).clip(_SUSPECT, _ALWAYS_SUSPECT)
    # Bad readings make the curve zigzag, unless they are at an end or far below threshold.
    is_suspect = (zigzags(missed) > (floor + share * size)[:, 2:-1]).any(axis=1)
    is_suspect |= (distance > floor + _ALWAYS_SUSPECT * size).any(axis=1)
    found = np.zeros(y.shape, dtype=bool)
    for n in np.flatnonzero(is_suspect):
        found[n] = _closer_look(x[n], y[n], distance[n], floor[n, 0], is_output)
        kept = ~found[n]
        if found[n].any() and kept.sum() >= FEWEST_TO_JUDGE - LONGEST_DROPOUT:
            distance[n, kept] = departures(x[n, kept][None], y[n, kept][None])[0]
    return found, distance


def _most_noise(roughness: Floats) -> Floats:
    quartile = np.sort(roughness, axis=1)[:, [roughness.shape[1] // 4]]
    return _TIMES_THE_NOISE * _QUARTILE_TO_SIGMA * quartile


def _closer_look(x: Floats, y: Floats, distance: Floats, floor: float, is_output: bool) -> Flags:
    """Gross faults first, then a small one above threshold or below it, then one on a coarse sweep."""
    size = np.abs(y)
    found = dropouts(x, y, floor, sound=_sound_ends(size, floor, is_output))
    if not found.any():
        # At the open end, a reading of the wrong sign fits the logarithm of the curve's size.
        ends = [0, -1]
        is_turned = (y[ends] * y[[1, -2]] < 0) & (y[ends] * y[[2, -3]] < 0)
        found[ends] = is_turned & ((distance > size) & (size > size.max() / 2))[ends]
    if not found.any():
        found = _lone(x, y, least=2 * (floor + _SUSPECT * size))
    if not found.any():
        logs = np.log(np.where(size > _CLEAR * floor, size, np.nan))
        found = _lone(x, logs, least=2 * (floor / size + _SUSPECT_IN_LOGS))
        # Where a leakage cancels Id, the logarithm has a notch of its own.
        found &= is_on_a_slope(y)
    if not found.any():
        # Coarse steps hide a curve's smoothness, but it still cannot turn back for one reading.
        least = max(floor, _ALWAYS_SUSPECT * size.max())
        turns_back = against_the_slope(y) > np.maximum(least, _TURNS_BACK * size)
        found[np.argmax(distance * turns_back)] = 0 < turns_back.sum() <= 2
    return found


def _sound_ends(size: Floats, floor: float, is_output: bool) -> Flags:
    """A FET may turn on, or saturate, within a step or two. It may also break down at the highest Vds."""
    sound = np.zeros(len(size), dtype=bool)
    ends = [(size, sound)] if is_output else [(size, sound), (size[::-1], sound[::-1])]
    for inwards, flags in ends:
        first, following = inwards[:LONGEST_DROPOUT], inwards[1 : LONGEST_DROPOUT + 1]
        if is_output or following[-1] < size.max() / 2:
            flags[:LONGEST_DROPOUT] = np.logical_and.accumulate(first <= 1.05 * following + floor)
    if is_output and size[-1] > size[-2]:
        sound[-1] = True
    return sound


def _lone(x: Floats, y: Floats, least: Floats) -> Flags:
    """The one reading that alone explains the curve's roughest place, if it is off by more than `least`.

    Unlike a dropout it may lie between its neighbours, and yet it would make the peak of gm.
    """
    found = np.zeros(len(y), dtype=bool)
    roughness = _roughness(x, y)
    worst = int(np.nan_to_num(np.abs(roughness)).argmax())
    # The readings beside the ends have no roughness of their own, and show in that of the next.
    beside_an_end = [k for k in (1, len(y) - 2) if abs(k - worst) == 1]
    for k in [worst, *beside_an_end]:
        of_one_reading = _roughness(x, (np.arange(len(y)) == k).astype(float))
        error = roughness[worst] / of_one_reading[worst]
        rest = np.abs(roughness - error * of_one_reading)[max(worst - 4, 0) : worst + 5]
        rest = rest[np.isfinite(rest)]
        if len(rest) >= 5 and abs(error) > least[k]:
            found[k] = abs(roughness[worst]) > _STANDS_ALONE * rest.max()
    return found


def _roughness(x: Floats, y: Floats) -> Floats:
    """What is left at each point once a cubic through its neighbours is taken off. It is NaN at the ends."""
    return np.pad(misses(x[1:-1], misses(x, y)), 2, constant_values=np.nan)


def _notice(readings: Readings) -> Notice:
    rows = readings.left_out
    named = []
    for row in rows[:LONGEST_DROPOUT]:
        current = format_quantity(readings.values[ID, row] * readings.signs[ID], "A")
        named.append(f"Id = {current} at {readings.bias_of(row)}")
    if len(rows) > len(named):
        named.append(f"and {len(rows) - len(named)} more")
    message = f"Left out {counted(len(rows), 'bad reading')}, off the curve through the others: "
    message += "; ".join(named) + "."
    if len(rows) <= max(LONGEST_DROPOUT, _USUAL_SHARE * len(readings.usable)):
        return Notice("bad-reading", message, severity="harmless")
    return Notice("bad-reading", f"{message} With so many, a probe may have been making poor contact.")
