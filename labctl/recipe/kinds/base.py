"""What each kind of step must say about itself: its keys, checks, duration, description and file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from ...instruments.smu import Timing
from ...measurements import Measurement, Sweep
from ...units import format_quantity
from ..bench import Bench
from ..document import Document, Place, Problem
from ..driver_set import DriverSet
from ..duration import Stopwatch
from ..plan import Recipe, Step, SweepPlan
from ..recipe_file import RecipeKeys, StepKeys


class StepKind(ABC):
    file_per_bias: ClassVar[bool]
    """Whether each bias point gets its own file. Otherwise one file holds the whole innermost sweep."""
    own_key: ClassVar[str | None] = None
    """The step key that this kind requires and no other kind accepts, such as 'tones'."""
    may_be_unbiased: ClassVar[bool] = False
    """Whether the step may drive no terminal, as a dummy's step does."""
    may_pulse: ClassVar[bool] = False

    def compile(self, document: Document, place: Place, keys: StepKeys, recipe: RecipeKeys) -> dict[str, Any]:
        """The fields of `Step` that belong to this kind alone."""
        return {}

    def timing(self, timing: Timing) -> Timing:
        """The step's timing, given the one that the recipe's keys and defaults ask for."""
        return timing

    def rf_power(self, recipe: Recipe, step: Step) -> tuple[Place, float] | None:
        """Where the recipe sets this step's RF power, and its highest value in dBm. None without RF."""
        return None

    def instruments(self, driver_set: DriverSet) -> Sequence[str]:
        """The instruments that this kind uses besides the SMUs."""
        return ()

    def bench_problems(
        self, driver_set: DriverSet, recipe: Recipe, steps: Sequence[Step]
    ) -> Iterable[Problem]:
        """Why those instruments cannot run `steps`, which are all the recipe's steps of this kind."""
        return ()

    @abstractmethod
    def add_time(self, stopwatch: Stopwatch, sweep_plan: SweepPlan) -> None:
        """Add the time that measuring one file's data should take."""

    @abstractmethod
    def describe(self, recipe: Recipe, step: Step) -> str:
        """The step's line in the output of `labctl check`."""

    @abstractmethod
    def suffix(self, recipe: Recipe) -> str:
        """The ending of the step's file names, such as '.csv'."""

    @abstractmethod
    def encode(self, data: Measurement, dc: Sweep | None) -> str:
        """The text of one file. `dc` holds the SMU readings that were taken with the data."""

    @abstractmethod
    def decode(
        self, text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
    ) -> tuple[Measurement, Sweep | None]:
        """The arguments of `encode` again. Raises ValueError, KeyError or IndexError for a damaged file."""


def describe_levels(values: Sequence[float], unit: str, noun: str = "levels") -> str:
    """Up to four levels in full; more as their number and range."""
    if len(values) <= 4:
        return ", ".join(format_quantity(value, unit) for value in values)
    low, high = format_quantity(min(values), unit), format_quantity(max(values), unit)
    return f"{len(values)} {noun} within {low} to {high}"
