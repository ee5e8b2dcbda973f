"""What a step may do to a device while it waits: whether it is a stress, and how closely to watch it."""

import math
from collections import Counter

from ..config.bench import Bench
from ..config.recipe import Recipe, Step
from .fet_roles import fet_roles
from .reach import is_cold

STRESS_SECONDS = 10.0
_NEGLIGIBLE_SECONDS = 1.0
"""Steps whose waits add up to less are no part of a stress that the other steps make together."""
_LONG_MEASUREMENT = 60.0
"""Seconds of integration and analyser sweeps, at a bias, from which the measurement itself is a stress."""
_USUAL_IF_BANDWIDTH, _ANALYSER_PORTS = 1e3, 4
_LONG_INTEGRATION = 16
"""Mains cycles. To integrate for longer than `integration: long` is to wait."""
_MAINS_CYCLE = 0.02
_READINGS_IN_A_SEARCH = 16


BRIEF = 0.25
"""Seconds. A state that lasts no longer needs no reading but the one that ends it."""
CLOSE_INTERVAL = 1.0
"""The most seconds between two readings of a wait that a reading could end."""
_LOOSE_INTERVAL = 10.0
_WEAK_GATE_COMPLIANCE = 1e-5
"""Amperes. A Schottky gate's leakage can exceed this, and the SMU then no longer holds its voltage."""


def is_stress(recipe: Recipe, step: Step) -> bool:
    """Whether the step may change the device, so that it is never applied again unasked."""
    if step.repeatable is not None:
        return not step.repeatable
    own = biased_seconds(recipe, step)
    if _measuring_seconds(recipe, step) >= _LONG_MEASUREMENT:
        return True
    if not 0 < own < STRESS_SECONDS:
        return own >= STRESS_SECONDS
    return sum(_short_waits(recipe)) >= STRESS_SECONDS and not _is_negligible(recipe, own)


def may_start_again(recipe: Recipe, step: Step) -> bool:
    """Whether a sweep may be given up for a slower one. Waits that came again could add up to a stress."""
    if step.repeatable is not None:
        return step.repeatable
    return not is_stress(recipe, step) and _is_negligible(recipe, biased_seconds(recipe, step))


def _short_waits(recipe: Recipe) -> list[float]:
    """The biased seconds of each step that is no stress by itself, and does not say that it is harmless."""
    undeclared = (biased_seconds(recipe, each) for each in recipe.steps if each.repeatable is None)
    return [seconds for seconds in undeclared if seconds < STRESS_SECONDS]


def _is_negligible(recipe: Recipe, own: float) -> bool:
    return not own or sum(wait for wait in _short_waits(recipe) if wait <= own) < _NEGLIGIBLE_SECONDS


def biased_seconds(recipe: Recipe, step: Step) -> float:
    """The time for which the recipe asks the device to stay at a bias, over all points and repeats.

    An ordinary integration is the measurement itself, so here it counts only where it comes back to a bias.
    """
    if all(source.span == (0, 0) for source in step.sources.values()):
        return 0.0
    timing = step.timing
    seconds = ramp_seconds(recipe, step) + step.sweep_count * timing.hold
    if step.times:
        return seconds + step.sweep_count * step.times[-1]
    if pulse := next((source.pulse for source in step.sources.values() if source.pulse), None):
        sources = step.sources.values()
        live_base = any(source.resting(level) for source in sources for level in source.span)
        return seconds + step.points * (pulse.period if live_base else pulse.width)
    searches = any(source.search for source in step.sources.values())
    readings = step.points * (_READINGS_IN_A_SEARCH if searches else 1)
    integrated = readings if timing.cycles > _LONG_INTEGRATION else _returns_to_one_bias(step)
    return seconds + readings * timing.settle + integrated * timing.cycles * _MAINS_CYCLE


def _measuring_seconds(recipe: Recipe, step: Step) -> float:
    if all(source.span == (0, 0) for source in step.sources.values()):
        return 0.0
    seconds = step.points * step.timing.cycles * _MAINS_CYCLE
    if step.measure == "s-parameters" and (stimulus := recipe.stimulus):
        # A calibrated analyser may sweep all of its ports, however few the device has.
        samples = stimulus.points * stimulus.averages * _ANALYSER_PORTS
        seconds += step.points * samples / (stimulus.if_bandwidth or _USUAL_IF_BANDWIDTH)
    return seconds


def ramp_seconds(recipe: Recipe, step: Step) -> float:
    """The ramp's delays on the way up to the step's largest levels and down again, for each sweep."""
    if recipe.ramp.delay < _MAINS_CYCLE:
        return 0.0  # no more than the bus takes for each level anyway
    levels = sum(
        math.floor(max(map(abs, source.span)) / recipe.ramp_step(source.quantity))
        for source in step.sources.values()
    )
    return 2 * levels * recipe.ramp.delay * step.sweep_count


def _returns_to_one_bias(step: Step) -> int:
    """The most readings that one bias gets after its first."""
    visits = (max(Counter(step.sources[terminal].values).values()) for terminal in step.nesting)
    return step.repeat * math.prod(visits) - 1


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
