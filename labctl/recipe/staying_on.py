"""Which outputs wait at zero between two steps, instead of being switched off and on again."""

from .discharge import leaves_charge
from .driver_set import DriverSet
from .plan import Recipe, Step
from .stress_steps import is_stress


def terminals_kept_on(driver_set: DriverSet, recipe: Recipe, step: Step) -> list[str]:
    """The terminals that `step` takes over from the step before it, still on and at zero.

    They are the first in the bias order of both steps, so the rest can go off and come on in order.
    """
    position = [each.name for each in recipe.steps].index(step.name)
    before = recipe.steps[position - 1]
    same_touchdown = (before.probe, before.short_touchdown) == (step.probe, step.short_touchdown)
    if not position or not same_touchdown or any(_stands_alone(recipe, s) for s in (before, step)):
        return []
    kept = []
    for (earlier, was), (terminal, source) in zip(before.sources.items(), step.sources.items(), strict=False):
        smu = driver_set.channel(terminal)[0]
        worthwhile = smu.holds_bias_around_sweeps and smu.switch_on_time > 0
        # Forcing 0 A does not empty a bias tee.
        wiring = driver_set.bench.wiring(terminal)
        has_tee = leaves_charge(before, earlier) or (wiring and wiring.bias_tee_capacitance)
        holds_charge = source.quantity == "current" and has_tee
        if (earlier, was.quantity) != (terminal, source.quantity) or holds_charge or not worthwhile:
            break
        kept.append(terminal)
    return kept


def _stands_alone(recipe: Recipe, step: Step) -> bool:
    """Whether the step must begin and end with every output off, as a stress or a transient must."""
    return is_stress(recipe, step) or bool(step.times) or step.name in recipe.imports
