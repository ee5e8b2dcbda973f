"""Puts a recipe's contact check before the device's first step, and again after its last."""

import math

from .driver_set import DriverSet
from .envelope import envelope_problems
from .limits import limit_problems
from .plan import CONTACT_CHECK, FINAL_CONTACT_CHECK, Recipe, Source, Step
from .stress_steps import is_stress


def with_contact_checks(recipe: Recipe, driver_set: DriverSet, *, final: bool) -> Recipe:
    """Dummies may come before or after, so that the checks need no touchdown of their own."""
    check = recipe.step(CONTACT_CHECK)
    steps = [step for step in recipe.steps if step is not check]
    on_device = [n for n, step in enumerate(steps) if check and step.probe == check.probe]
    if not (check and on_device):
        return recipe
    first, last = on_device[0], on_device[-1]

    def checked(*after: Step) -> Recipe:
        ordered = (*steps[:first], check, *steps[first : last + 1], *after, *steps[last + 1 :])
        return recipe.model_copy(update={"steps": ordered})

    if not final or is_stress(recipe, check):
        return checked()
    again = check.model_copy(update={"name": FINAL_CONTACT_CHECK})
    if quicker := _without_switching(again, steps[last], driver_set):
        alone = recipe.model_copy(update={"steps": (quicker,)})
        if not any([*limit_problems(driver_set.bench, alone), *envelope_problems(driver_set, alone)]):
            return checked(quicker)
    return checked(again)


def _without_switching(check: Step, before: Step, driver_set: DriverSet) -> Step | None:
    """The same test from voltage sources, for an SMU that is slow to go from forcing voltage to current.

    Forcing 1 mA and expecting under 1.8 V is the same as forcing 1.8 V and expecting to reach a compliance
    of 1 mA. The device sees the same current and voltage, and the outputs can stay on.
    """
    sources = dict(check.sources)
    for terminal, source in check.sources.items():
        earlier = before.sources.get(terminal)
        is_slow = driver_set.channel(terminal)[0].switch_on_time > 0
        if not (is_slow and earlier and (earlier.quantity, source.quantity) == ("voltage", "current")):
            continue
        if len(source.values) > 1 or not source.values[0] or not source.expect or source.pulse:
            return None
        amps = source.values[0]
        volts = min(source.expect[1] if amps > 0 else -source.expect[0], source.compliance)
        if volts <= 0:
            return None
        sources[terminal] = Source(
            quantity="voltage",
            values=(math.copysign(volts, amps),),
            compliance=abs(amps),
            expect=source.expect,
            expects_compliance=True,
        )
    if sources == check.sources:
        return None
    return check.model_copy(update={"sources": sources, "on_compliance": "flag"})
