"""Chooses each reading's integration from the readings before it, in a step that states an uncertainty.

Small readings are taken a few at a time, and a single one is read again if it needs longer. Once they are
large, the SMU sweeps on by itself at the shortest integration. If that turns out to be too short, the whole
sweep is measured again with what is now known, so that the stored curve is always one pass in order.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from ..config.recipe import Integration, Recipe, Step, SweepPlan
from ..data.measurements import Sweep
from ..instruments.smu import OTHER, Timing
from .decisions import Reading, readings_at
from .hazards import may_start_again

Point = tuple[float, ...]
UNDERSTATED_HUM = 200.0
"""A short reading of up to this many times the bench's declared hum may be nothing but hum."""
_MARGIN = 2.0
"""A reading is planned for as if it were this many times smaller, since the next may be."""
_SMALL_ONES_AT_ONCE = 8
"""So many points get the longest integration before labctl looks whether they still need it."""
_USUALLY_SMALL = 1 / 3
"""For estimates, the share of a sweep's readings that need longer, as at the off end of a transfer curve."""


class Stretch(NamedTuple):
    """Points that share an integration, from `start` up to, but not including, `stop`."""

    start: int
    stop: int
    timing: Timing


class Integrator:
    def __init__(self, recipe: Recipe, step: Step) -> None:
        self._recipe, self._step, self._choices = recipe, step, step.integrations
        self.has_a_choice = len(self._choices) > 1
        self._timings = {each.cycles: replace(step.timing, cycles=each.cycles) for each in self._choices}
        self.timing = self._timings[self._choices[1].cycles] if self.has_a_choice else step.timing
        """For the next reading. The first gets a whole mains cycle, as nothing is known yet."""
        self._planned: dict[Point, float] = {}
        self._first_point: Point = ()

    def _is_too_small(self, choice: Integration, readings: Mapping[str, Reading], margin: float) -> bool:
        for terminal, size in choice.enough_from.items():
            read = OTHER[self._step.sources[terminal].quantity]
            if abs(getattr(readings[terminal], read)) < margin * size:
                return True
        return False

    def misses(self, sweep: Sweep) -> int:
        """How many of the sweep's points have more noise than was asked for, even at the longest."""
        return int(sweep.reads_under(self._choices[-1].enough_from).sum()) if self._choices else 0

    def _cycles_for(self, readings: Mapping[str, Reading], margin: float) -> float:
        for choice in self._choices:
            if not self._is_too_small(choice, readings, margin):
                break
        return choice.cycles

    def was_enough(self, point: Point | None, readings: Mapping[str, Reading], timing: Timing) -> bool:
        """Learn from the readings at a point, or at an unplanned level, that were taken with `timing`."""
        if not self.has_a_choice or any(reading.status != "N" for reading in readings.values()):
            return True  # no fit uses a flagged point
        cycles = self._cycles_for(readings, _MARGIN)
        self.timing = self._timings[cycles]
        if point:
            self._planned[point] = max(cycles, self._planned.get(point, 0.0))
        return self._cycles_for(readings, 1.0) <= timing.cycles

    def all_were_enough(self, points: Iterable[Mapping[str, float]], swept: Sweep, timing: Timing) -> bool:
        """The same for the points of a hardware sweep."""
        if not self.has_a_choice:
            return True
        enough = [
            self.was_enough(tuple(point.values()), readings_at(swept, n), timing)
            for n, point in enumerate(points)
        ]
        return all(enough)

    def stretches(self, sweep_plan: SweepPlan) -> Iterator[Stretch]:
        """Each depends on the readings of those before it, so ask for one at a time."""
        if not self.has_a_choice:
            yield Stretch(0, len(sweep_plan), self._step.timing)
            return
        points = list(zip(*sweep_plan.levels.values(), strict=True))
        if self._first_point in self._planned:  # a family's curve starts like the one before it
            self.timing = self._timings[self._planned[self._first_point]]
        self._first_point = points[0]
        may_repeat = may_start_again(self._recipe, self._step)
        start = 0
        while start < len(points):
            if points[start] in self._planned:
                self.timing = self._timings[self._planned[points[start]]]
            stop = self._end_of_stretch(points, start) if may_repeat else start + 1
            yield Stretch(start, stop, self.timing)
            start = stop

    def _end_of_stretch(self, points: list[Point], start: int) -> int:
        """A point that comes back gets what it needed before, and a new one what the latest reading did."""
        cycles = self.timing.cycles
        if cycles == self._choices[0].cycles:
            most_new = len(points)
        else:
            most_new = _SMALL_ONES_AT_ONCE if cycles == self._choices[-1].cycles else 1
        new: set[Point] = set()
        for index in range(start, len(points)):
            point = points[index]
            if point in self._planned:
                if self._planned[point] != cycles:
                    return index
            elif point in new or len(new) == most_new:
                return index
            else:
                new.add(point)
        return len(points)


def typical_stretches(recipe: Recipe, step: Step, points: int) -> list[Stretch]:
    """For estimates, which cannot know the device: the small readings a few at a time, and then the rest."""
    if len(step.integrations) < 2:
        return [Stretch(0, points, step.timing)]
    short, whole = (replace(step.timing, cycles=each.cycles) for each in step.integrations[:2])
    small = math.ceil(_USUALLY_SMALL * points)
    if not may_start_again(recipe, step):
        return [Stretch(n, n + 1, whole if n < small else short) for n in range(points)]
    edges = [*range(0, small, _SMALL_ONES_AT_ONCE), small]
    return [*(Stretch(*ends, whole) for ends in itertools.pairwise(edges)), Stretch(small, points, short)]
