"""Adds up the time that a step should take, by walking it as the engine will."""

from collections import Counter
from typing import Literal

from ..bias.segments import requests
from ..bias.tees import charging_time
from ..config.driver_set import DriverSet
from ..config.recipe import Recipe, Step, SweepPlan
from ..instruments.smu import Timing

TYPICAL_SEARCH_READINGS = 12
Demand = Literal["integration", "waits", "analyser sweeps", "prober moves"]


class Stopwatch:
    """The time spent on one step so far, and the levels that its terminals have reached."""

    def __init__(self, driver_set: DriverSet, recipe: Recipe, step: Step) -> None:
        self.driver_set, self.recipe, self.step = driver_set, recipe, step
        self.levels: dict[str, float] = {}
        self.seconds = 0.0
        self.demands: dict[Demand, float] = {"integration": 0.0, "waits": 0.0, "analyser sweeps": 0.0}

    def move(self, point: dict[str, float]) -> None:
        """Add the time to ramp every terminal to a bias point."""
        together = 0.0  # outputs that are on already could charge their bias tees at the same time
        for terminal, level in point.items():
            source = self.step.sources[terminal]
            level = source.resting(level)
            if level != self.levels.get(terminal):
                start = self.levels.get(terminal, 0.0)
                count = len(self.recipe.ramp_levels(source.quantity, start, level))
                charging = charging_time(self.driver_set.bench, terminal, source, start, level)
                delays = (count - 1) * self.recipe.ramp.delay
                self.seconds += charging + delays + count * self.driver_set.channel(terminal)[0].command_time
                if terminal in self.levels:
                    together, charging = max(together, charging), 0.0
                self.demands["waits"] += charging + delays
                self.levels[terminal] = level
        self.demands["waits"] += together

    def down(self) -> None:
        """Add the time to ramp every terminal to zero."""
        self.move(dict.fromkeys(self.levels, 0.0))
        self.levels.clear()

    def reading_time(self, sweep_plan: SweepPlan, timing: Timing | None = None) -> float:
        """Seconds to read every terminal at one bias point, including any search for that point."""
        timing = timing or self.step.timing
        shares = requests(self.driver_set, self.step, sweep_plan).items()
        reading = timing.settle + sum(smu.reading_time(len(r.drives), timing) for smu, r in shares)
        searching = any(source.search for source in self.step.sources.values())
        return reading * (TYPICAL_SEARCH_READINGS if searching else 1)

    def demand_readings(self, count: int, timing: Timing | None = None, holds: bool = True) -> float:
        """Add the hold and `count` readings to the floor, and return that time. A search counts as one."""
        step, timing = self.step, timing or self.step.timing
        hold = timing.hold if holds else 0.0
        channels = Counter(self.driver_set.channel(terminal)[0] for terminal in step.sources)
        integration = max((smu.integration_time(n, timing) for smu, n in channels.items()), default=0.0)
        period = next((source.pulse.period for source in step.sources.values() if source.pulse), None)
        between = max(period - integration, 0.0) if period else timing.settle
        self.demands["integration"] += count * integration
        self.demands["waits"] += hold + count * between
        return hold + count * (integration + between)
