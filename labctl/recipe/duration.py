"""Estimates how long a plan takes, by walking it as the engine will and adding up the drivers' estimates."""

from .driver_set import DriverSet
from .plan import Plan, Recipe, Step, SweepPlan
from .settling import charging_time
from .sweep_segments import requests

TYPICAL_SEARCH_READINGS = 12


class Stopwatch:
    """The time spent on one step so far, and the levels that its terminals have reached."""

    def __init__(self, driver_set: DriverSet, recipe: Recipe, step: Step) -> None:
        self.driver_set, self.recipe, self.step = driver_set, recipe, step
        self.levels: dict[str, float] = {}
        self.seconds = 0.0

    def move(self, point: dict[str, float]) -> None:
        """Add the time to ramp every terminal to a bias point."""
        for terminal, level in point.items():
            source = self.step.sources[terminal]
            level = source.resting(level)
            if level != self.levels.get(terminal):
                start = self.levels.get(terminal, 0.0)
                count = len(self.recipe.ramp_levels(source.quantity, start, level))
                self.seconds += charging_time(self.driver_set.bench, terminal, source, start, level)
                smu = self.driver_set.channel(terminal)[0]
                self.seconds += count * smu.command_time + (count - 1) * self.recipe.ramp.delay
                self.seconds += 0 if terminal in self.levels else smu.switch_on_time
                self.levels[terminal] = level

    def down(self) -> None:
        """Add the time to ramp every terminal to zero."""
        self.move(dict.fromkeys(self.levels, 0.0))
        self.levels.clear()

    def reading_time(self, sweep_plan: SweepPlan) -> float:
        """Seconds to read every terminal at one bias point, including any search for that point."""
        timing = self.step.timing
        shares = requests(self.driver_set, self.step, sweep_plan).items()
        reading = timing.settle + sum(smu.reading_time(len(r.drives), timing) for smu, r in shares)
        searching = any(source.search for source in self.step.sources.values())
        return reading * (TYPICAL_SEARCH_READINGS if searching else 1)


def step_time(driver_set: DriverSet, recipe: Recipe, step: Step) -> float:
    once = step.model_copy(update={"repeat": 1})
    stopwatch = Stopwatch(driver_set, recipe, once)
    for sweep_plan in once.sweep_plans():
        step.kind.add_time(stopwatch, sweep_plan)
    stopwatch.down()
    return stopwatch.seconds * step.repeat


def subsite_times(driver_set: DriverSet, plan: Plan) -> dict[str | None, float]:
    """Seconds for one visit to each subsite, including the prober's moves."""
    moving = driver_set.prober.step_time if plan.mode == "wafer" else 0.0
    return {
        subsite.name: moving
        + sum(step_time(driver_set, subsite.recipe, step) for step in plan.steps(subsite))
        for subsite in plan.subsites
    }
