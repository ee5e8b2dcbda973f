"""`on_spec_fail: skip-device`: where a device can be judged before all its steps are measured."""

from collections.abc import Collection, Sequence

from .plan import FINAL_CONTACT_CHECK, Extraction, Plan, Subsite


def extractable(extractions: Sequence[Extraction], unmeasured: Collection[str]) -> list[Extraction]:
    """The extractions that need none of the `unmeasured` steps, nor a value from a method that does."""
    possible: list[Extraction] = []
    for extraction in extractions:
        lacks_step = any(name in unmeasured for names in extraction.steps.values() for name in names)
        sources = {method for method, _ in extraction.inherited.values()}
        if not lacks_step and sources <= {earlier.method for earlier in possible}:
            possible.append(extraction)
    return possible


def screening_points(plan: Plan, subsite: Subsite) -> dict[str, tuple[str, ...]]:
    """Each step after which more of the spec can be judged, with the steps that a failure there skips."""
    recipe, points = subsite.recipe, {}
    if recipe.on_spec_fail != "skip-device" or subsite.structure != "device":
        return {}
    names = [step.name for step in plan.steps(subsite) if step.name != FINAL_CONTACT_CHECK]
    in_spec = {bounds.method for bounds in recipe.spec}
    judged = 0
    for position, name in enumerate(names[:-1], 1):
        rest = tuple(names[position:])
        count = sum(each.method in in_spec for each in extractable(recipe.extractions, rest))
        if count > judged:
            judged, points[name] = count, rest
    return points
