"""How to empty a drain's bias tee, whose charge would flow through the device once the gate let go."""

from typing import NamedTuple

from .bench import Bench
from .limits import is_cold, stresses
from .plan import Recipe, Step

LONGEST_DISCHARGE = 60.0
"""The most seconds for which labctl waits for a bias tee, when it cannot be interrupted."""
_LARGE_TEE = 10e-6
"""Farads. Any bias tee is taken to be at least this large, since a bench may declare too little or none."""
_AIMED_AT_SECONDS = 10.0
_LEAST_AMPS = 1e-6
_UNKNOWN_VOLTS, _UNKNOWN_AMPS = 210.0, 10e-3


class Discharge(NamedTuple):
    """The SMU forces 0 V with this compliance, and needs at most these seconds."""

    amps: float
    seconds: float


def emptying_time(bench: Bench, terminal: str, volts: float, amps: float) -> float:
    """An upper bound, since the device may take half of the SMU's current."""
    wiring = bench.wiring(terminal)
    declared = wiring.bias_tee_capacitance if wiring else None
    return 2 * max(declared or 0.0, _LARGE_TEE) * abs(volts) / amps


def leaves_charge(step: Step, terminal: str) -> bool:
    """Whether the step can charge this terminal's bias tee while an earlier terminal holds the device off."""
    return terminal in list(step.sources)[1:] and not is_cold(step.sources[terminal])


def discharge(bench: Bench, recipe: Recipe, terminal: str) -> Discharge | None:
    """For the most that the recipe can leave on the terminal. None if that is harmless.

    The current is the largest that the recipe uses there, or more within its limits if that is too slow.
    """
    if not any(leaves_charge(step, terminal) for step in recipe.steps):
        return None
    most = stresses(recipe)[terminal]
    needed = emptying_time(bench, terminal, most.voltage, 1.0) / _AIMED_AT_SECONDS
    allowed = max(map(abs, recipe.limits[terminal].current))
    amps = max(most.current, min(float(f"{needed:.2g}"), allowed), _LEAST_AMPS)
    return Discharge(amps, emptying_time(bench, terminal, most.voltage, amps))


def discharge_without_recipe(bench: Bench, terminal: str) -> Discharge:
    return Discharge(_UNKNOWN_AMPS, emptying_time(bench, terminal, _UNKNOWN_VOLTS, _UNKNOWN_AMPS))
