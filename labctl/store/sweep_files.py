"""The name and text of a stored sweep's file. The step's kind chooses the format."""

from ..measurements import Measurement, Sweep
from ..recipe.bench import Bench
from ..recipe.plan import Recipe, Step, SweepPlan


def file_name(recipe: Recipe, step: Step, sweep_plan: SweepPlan) -> str:
    return sweep_plan.name + step.kind.suffix(recipe)


def decode(
    text: str, bench: Bench, recipe: Recipe, step: Step, sweep_plan: SweepPlan
) -> tuple[Measurement, Sweep | None]:
    """The measurement and its DC readings. Raises ValueError, KeyError or IndexError for a damaged file."""
    if not text.endswith("\n"):
        raise ValueError("it is cut short")
    return step.kind.decode(text, bench, recipe, step, sweep_plan)
