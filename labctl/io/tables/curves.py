"""Takes apart the curves that are stacked in one table.

A new curve shows in a stepped column (a bias, a temperature or a label), or in a sweep that starts again.
A sweep that goes there and back is one curve, and so are rows in no order.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...data.measurements import Floats
from ...data.results import Notice
from ..conditions.labels import SAME_TEMPERATURE
from ..conditions.subjects import by_subject, column_temperatures, conditions_of, names_the_device, subject_of
from ..contents import Block, Column, Indices, listed, note
from ..headings import meaning

_LEAST_POINTS = 3
_NOISE = 0.05
"""A move by less than this share of a sweep may be noise."""
_CURVE = re.compile(
    r"(?i)(curve|run|trace|cycle|repeat|sweep)([ _]?(id|name|no\.?|number|#))?|name|label|tag"
)


def curves_of(tables: Sequence[Block]) -> list[Block]:
    """The curves of `tables`, in the order in which `--block` numbers them."""
    curves = list(tables)
    with np.errstate(all="ignore"):
        for split in (_by_counter, _by_device_or_temperature, _by_bias, _by_label, _by_restart):
            curves = [curve for table in curves for curve in split(table)]
    return curves


def families_of(tables: Sequence[Block]) -> list[list[Block]]:
    """The tables, grouped by device and temperature. Each group is one transistor's family of curves."""
    parts = [part for table in tables for part in _by_device_or_temperature(table)]
    return by_subject(parts, lambda part: subject_of(conditions_of(part)))


def as_far_as_measured(curves: Sequence[Block], notes: list[Notice]) -> list[Block]:
    """The curves of a family that was stopped, without the steps and the last rows that it did not reach."""
    counts = list(map(_rows_reached, curves))
    if len(curves) < 2 or not any(counts):
        return list(curves)
    if empty := [curve.label for curve, count in zip(curves, counts, strict=True) if not count]:
        note(notes, "skipped", f"These steps hold no readings: {listed(empty)}.", harmless=True)
    return [curve.rows(np.arange(n), curve.label) for curve, n in zip(curves, counts, strict=True) if n]


def _rows_reached(curve: Block) -> int:
    """The voltages may have been written ahead, so it is the last current that counts."""
    own = [column for column in curve.columns if column.step == curve.step]
    if any(column.problem for column in own):
        return len(curve)
    currents = [c.values for c in own if meaning(c).unit == "A"] or [c.values for c in own]
    is_blank = not any(np.nan_to_num(column.values).any() for column in own)
    return 0 if is_blank else int(np.max(np.flatnonzero(np.isfinite(currents).any(axis=0)) + 1, initial=0))


def held(values: Floats) -> Floats:
    """Fill in a column that gives its value only in the first row of each curve."""
    known = np.isfinite(values)
    if not known[:1].any() or known.sum() > len(values) / _LEAST_POINTS:
        return values
    return _without_gaps(values)


def _codes(column: Column) -> Floats:
    """A number for each distinct cell of a column."""
    if column.text is None:
        return held(column.values)
    numbers = {text: float(number) for number, text in enumerate(dict.fromkeys(column.text))} | {"": np.nan}
    return held(np.array([numbers[text] for text in column.text]))


def _groups(codes: Floats) -> list[Indices]:
    """The rows of each code, in order of appearance. Empty unless there are several, each long enough."""
    if not np.isfinite(codes).all():
        return []
    _, group, counts = np.unique(codes, return_inverse=True, return_counts=True)
    # A curve or two may have been stopped early, but a column with mostly lone values is no label.
    if len(counts) < 2 or np.median(counts) < _LEAST_POINTS or (counts >= _LEAST_POINTS).sum() < 2:
        return []
    return sorted(np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1]), key=min)


def _parts(table: Block, groups: Sequence[Indices], stepped: Sequence[Column]) -> list[Block]:
    parts = []
    for rows in groups:
        row = rows[0]
        levels = [f"{c.name} = {c.text[row][:40] if c.text else format(c.values[row], 'g')}" for c in stepped]
        parts.append(table.rows(rows, f"{table.label} {', '.join(levels)}".strip()))
    return parts or [table]


def _electrical(table: Block) -> list[Column]:
    return [c for c in table.columns if meaning(c).unit in ("V", "A") and c.varies]


def _runs(table: Block, stepped: Sequence[Column]) -> list[Block]:
    """One curve for each run of rows in which the `stepped` columns stand still."""
    if not stepped:
        return [table]
    changes = np.any([np.diff(column.values) for column in stepped], axis=0)
    return _parts(table, np.split(np.arange(len(table)), np.flatnonzero(changes) + 1), stepped[:3])


def _by_counter(table: Block) -> list[Block]:
    """The blocks of an MDM file, or of `labctl convert`, are numbered in a column named 'block'."""
    if not (counters := [column.values for column in table.columns if column.name == "block"]):
        return [table]
    is_inside = np.diff(counters[0]) == 0
    steady = [c for c in table.columns if c.varies and not np.diff(c.values)[is_inside].any()]
    return _runs(table, [column for column in steady if np.isfinite(column.values).all()])


def _by_device_or_temperature(table: Block) -> list[Block]:
    stepped, codes = [], []
    for column in table.columns:
        if readings := column_temperatures(column):
            values = _without_gaps(readings[0])
            levels = np.unique(values)
            steps = levels[1:][np.diff(levels) > SAME_TEMPERATURE]
            code = np.searchsorted(steps, values, "right").astype(float)
        elif names_the_device(column):
            code = _codes(column)
        else:
            continue
        if _groups(code):
            stepped.append(column)
            codes.append(code)
    if not stepped:
        return [table]
    combined = np.unique(np.array(codes).T, axis=0, return_inverse=True)[1].ravel()
    return _parts(table, _groups(combined.astype(float)), stepped)


def _without_gaps(values: Floats) -> Floats:
    """For each row, the last reading that is not missing, or else the first."""
    known = np.isfinite(values)
    return np.asarray(values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))])


def _by_bias(table: Block) -> list[Block]:
    electrical = _electrical(table)
    steady = [c for c in electrical if np.count_nonzero(np.diff(c.values)) < len(table) / 3]
    return _runs(table, [c for c in steady if any(_steps_outside(c, other) for other in electrical[:20])])


def _steps_outside(outer: Column, inner: Column) -> bool:
    """Whether `outer` stands still while `inner` goes through much the same sweep again and again."""
    runs = np.split(inner.values, np.flatnonzero(np.diff(outer.values)) + 1)
    if outer is inner or len(runs) < 2 or min(map(len, runs[:-1])) < _LEAST_POINTS:
        return False
    first = np.sort(runs[0])
    step = (first[-1] - first[0]) / len(first)
    if 1 < len(runs[-1]) < len(first) and np.abs(runs[-1] - runs[0][: len(runs[-1])]).max() < step / 2:
        runs.pop()  # the last was stopped early
    return bool(step > 0) and all(
        len(run) == len(first) and np.abs(np.sort(run) - first).max() < step / 2 for run in runs
    )


def _swept(table: Block) -> Floats | None:
    """The values of the sweep: the column that the file calls swept, or else the most evenly stepped one."""

    def evenness(column: Column) -> tuple[bool, float]:
        steps = np.abs(np.diff(column.values[np.isfinite(column.values)]))
        moves = steps[steps > 0]
        typical = np.median(moves)
        return column.swept, float(np.sum(np.abs(moves - typical) < 0.3 * typical))

    unnamed = [c for c in table.columns if c.varies and not c.unit and (np.diff(c.values) < 0).any()]
    candidates = _electrical(table) or unnamed
    return _without_gaps(max(candidates, key=evenness).values) if candidates else None


def _by_label(table: Block) -> list[Block]:
    named = [c for c in table.columns if _CURVE.fullmatch(c.name) and _groups(_codes(c))]
    # 'Sweep' may also head the swept voltage, or the words for one curve's way there and back.
    labels = [c for c in named if c.name.lower() != "sweep" or not (c.unit or np.any(held(c.values) % 1))]
    return _parts(table, _groups(_codes(labels[0])), labels[:1]) if labels else [table]


def _by_restart(table: Block) -> list[Block]:
    swept = _swept(table)
    if swept is None or not (starts := restarts(swept)):
        return [table]
    bounds = pairwise([0, *starts, len(table)])
    return [table.rows(np.arange(a, b), f"{table.label} rows {a + 1} to {b}".strip()) for a, b in bounds]


def restarts(swept: Floats) -> list[int]:
    """The first row of each sweep but the first.

    A sweep starts again where it jumps back over most of its range, or goes through its opening values once
    more, and from there runs the way that it first did. Rows in no order are one sweep.
    """
    moves = np.flatnonzero(np.diff(swept, prepend=np.inf))
    if len(moves) <= len(swept) / 2:  # each level is read several times
        return [int(moves[row]) for row in restarts(swept[moves])]
    values = (swept - swept[0]) * _first_direction(swept)
    steps = np.diff(values)
    noise = _NOISE * np.ptp(values)
    turns = np.diff(np.sign(steps[np.abs(steps) > noise]))
    is_ordered = np.count_nonzero(turns) < len(values) / 3
    levels, starts = values.tolist(), [0]
    low = high = 0.0
    for row in range(1, len(levels) - 2):
        first = starts[-1]
        low, high = min(low, levels[row - 1]), max(high, levels[row - 1])
        if row < first + _LEAST_POINTS or high - low < noise:
            continue
        miss = max(abs(levels[row + 1] - levels[first + 1]), abs(levels[row + 2] - levels[first + 2]))
        is_again = levels[row] < levels[row + 1] and miss < (0.1 if is_ordered else 1e-9) * steps[first + 1]
        # A few shuffled rows can look like two short sweeps.
        is_long = is_ordered and min(row - first, len(levels) - row) >= 5
        is_back = is_long and levels[row - 1] - levels[row] > (high - low) / 2
        if is_again or is_back:
            following = values[row : 2 * row - first]
            # One stray reading leaps back to the curve, where a new sweep sets out in steps.
            leaps = not is_again and steps[row] > np.ptp(following) / 2
            if _first_direction(following) > 0 and following.max() > levels[first] + noise and not leaps:
                starts.append(row)
                low = high = levels[row]
    return starts[1:]


def _first_direction(swept: Floats) -> float:
    """1 or -1, from the first move that is more than noise."""
    moved = swept - swept[0]
    return float(np.sign(moved[np.argmax(np.abs(moved) > _NOISE * np.ptp(swept))]))
