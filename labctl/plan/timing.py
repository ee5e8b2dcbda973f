"""Estimates how long a plan takes, by walking it as the engine will and adding up the drivers' estimates.

Beside each estimate it keeps the floor: the part of that time which the recipe itself demands.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..bias.segments import terminals_kept_on
from ..bias.tees import leaves_charge
from ..config.driver_set import DriverSet
from ..config.recipe import Recipe, Step
from ..steps import kind_of
from ..steps.stopwatch import Demand, Stopwatch
from ..units import format_duration
from .model import Plan, Subsite

_ANY_DIE = ((0, 0),)
"""Stands in for a route that only the prober knows."""


@dataclass(frozen=True)
class TimeTaken:
    seconds: float = 0.0
    demands: dict[Demand, float] = field(default_factory=dict)
    """The parts of the floor, in seconds."""

    @property
    def floor(self) -> float:
        return sum(self.demands.values())

    def times(self, count: float) -> "TimeTaken":
        return TimeTaken(count * self.seconds, {name: count * part for name, part in self.demands.items()})

    def describe(self, what: str) -> str:
        """The time of `what`, such as "A die", as its floor and the rest."""
        parts = ", ".join(f"{name} {_said(part)}" for name, part in self.demands.items() if part >= 0.005)
        rest = _said(max(self.seconds - self.floor, 0.0))
        return (
            f"{what} takes {_said(self.seconds)}: a floor of {_said(self.floor)}"
            f"{parts and f' ({parts})'}, and {rest} for commands, switching, ranging and searches."
        )

    @property
    def an_hour(self) -> str:
        count = 3600 / self.seconds
        return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def _said(seconds: float) -> str:
    return f"{seconds:.{1 if seconds >= 1 else 2}f} s" if seconds < 59.5 else format_duration(seconds)


def total(parts: Iterable[TimeTaken]) -> TimeTaken:
    seconds = 0.0
    demands: dict[Demand, float] = {}
    for part in parts:
        seconds += part.seconds
        for name, share in part.demands.items():
            demands[name] = demands.get(name, 0.0) + share
    return TimeTaken(seconds, demands)


def time_of_step(driver_set: DriverSet, recipe: Recipe, step: Step) -> TimeTaken:
    once = step.model_copy(update={"repeat": 1})
    stopwatch = Stopwatch(driver_set, recipe, once)
    for sweep_plan in once.sweep_plans():
        kind_of(step).add_time(stopwatch, sweep_plan)
    stopwatch.down()
    kept = terminals_kept_on(driver_set, recipe, step)
    switching = sum(driver_set.channel(t)[0].switch_on_time for t in step.sources if t not in kept)
    before = recipe.steps[[each.name for each in recipe.steps].index(step.name) - 1]
    for terminal, source in step.sources.items():
        if before.timing.cycles != step.timing.cycles:
            switching += driver_set.channel(terminal)[0].new_integration_time
        if source.quantity == "current" and leaves_charge(step, terminal):
            switching += driver_set.channel(terminal)[0].switch_on_time  # to empty its bias tee at 0 V
    return total([TimeTaken(stopwatch.seconds, stopwatch.demands).times(step.repeat), TimeTaken(switching)])


def step_time(driver_set: DriverSet, recipe: Recipe, step: Step) -> float:
    return time_of_step(driver_set, recipe, step).seconds


def time_of_steps(driver_set: DriverSet, plan: Plan, subsite: Subsite) -> TimeTaken:
    steps = [time_of_step(driver_set, subsite.recipe, step) for step in plan.steps(subsite)]
    return total([*steps, TimeTaken(switching_time(driver_set))])


def switching_time(driver_set: DriverSet) -> float:
    """Seconds for which each job waits for relays."""
    return driver_set.matrix.switching_time if driver_set.matrix else 0.0


def time_of_visit(driver_set: DriverSet, plan: Plan, subsite: Subsite) -> TimeTaken:
    """One job on a subsite, including the prober's moves."""
    return total([time_of_steps(driver_set, plan, subsite), _time_of_move(driver_set, plan)])


def _time_of_move(driver_set: DriverSet, plan: Plan) -> TimeTaken:
    moving = driver_set.prober.step_time if plan.mode == "wafer" else 0.0
    return TimeTaken(moving, {"prober moves": moving})


def passes_over_the_dies(plan: Plan) -> int:
    """How often a recipe's map is measured, once at each temperature. A test plan is one whole."""
    return 1 if plan.test_plan else max(len({turn.stage for turn in plan.turns}), 1)


def _share_of_a_die(plan: Plan) -> float:
    dies = len(plan.wafer.dies) if plan.wafer else 1
    return 1 / max(dies, 1) / passes_over_the_dies(plan)


def jobs_a_die(plan: Plan) -> dict[str, float]:
    """By the key of each subsite, how many jobs on it the average die gets in one pass."""
    if not plan.turns:
        return {subsite.key: 1.0 for subsite in plan.subsites}
    counts = Counter(job.subsite.key for job in plan.jobs(_ANY_DIE))
    share = _share_of_a_die(plan)
    return {key: count * share for key, count in counts.items()}


def time_of_die(driver_set: DriverSet, plan: Plan) -> TimeTaken:
    """The average die with all its subsites, or the one device."""
    counts = jobs_a_die(plan)
    measuring = [time_of_steps(driver_set, plan, s).times(counts.get(s.key, 0.0)) for s in plan.subsites]
    touchdowns = itertools.groupby((job.turn.stage, job.touchdown) for job in plan.jobs(_ANY_DIE))
    moves = sum(1 for _ in touchdowns) * _share_of_a_die(plan)
    return total([*measuring, _time_of_move(driver_set, plan).times(moves)])
