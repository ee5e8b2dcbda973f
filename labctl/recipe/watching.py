"""How closely a step must be read while the device waits at a bias. `engine.watch` does the reading."""

from .bench import Bench
from .fet_roles import fet_roles
from .limits import is_cold
from .plan import Recipe, Step

BRIEF = 0.25
"""Seconds. A state that lasts no longer needs no reading but the one that ends it."""
CLOSE_INTERVAL = 1.0
"""The most seconds between two readings of a wait that a reading could end."""
_LOOSE_INTERVAL = 10.0
_WEAK_GATE_COMPLIANCE = 1e-5
"""Amperes. A Schottky gate's leakage can exceed this, and the SMU then no longer holds its voltage."""


def may_pass_power(recipe: Recipe, step: Step) -> bool:
    """Whether level and compliance allow more than a power limit, so that only readings can keep to it."""
    for terminal, source in step.sources.items():
        limit = recipe.limits[terminal].power
        if limit and max(map(abs, source.span)) * source.compliance > limit:
            return True
    return False


def longest_interval(recipe: Recipe, step: Step) -> float:
    """The most seconds between two readings of a long wait."""
    has_threshold = any(source.stop_above for source in step.sources.values())
    if has_threshold or step.on_compliance != "flag" or may_pass_power(recipe, step):
        return CLOSE_INTERVAL
    return _LOOSE_INTERVAL


def pinching_gate(bench: Bench, recipe: Recipe, step: Step) -> str | None:
    """The gate, if the step relies on its negative voltage to hold back a live drain."""
    roles = fet_roles(bench, recipe)
    gate, drain = step.sources.get(roles.gate or ""), step.sources.get(roles.drain or "")
    if recipe.safe_with_gate_off or gate is None or drain is None or is_cold(drain):
        return None
    return roles.gate if gate.quantity == "voltage" and gate.span[0] < 0 else None


def has_weak_gate(bench: Bench, recipe: Recipe, step: Step) -> bool:
    """Whether that gate's compliance is so low that each reading must show that its voltage is held."""
    if all(source.compliance > _WEAK_GATE_COMPLIANCE for source in step.sources.values()):
        return False
    gate = pinching_gate(bench, recipe, step)
    return gate is not None and step.sources[gate].compliance <= _WEAK_GATE_COMPLIANCE
