"""The most that a step can do to each terminal, and whether the recipe allows it."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..instruments.smu import OTHER, Quantity
from ..units import format_quantity
from .bench import Bench
from .document import Place, Problem
from .fet_roles import FetRoles, fet_roles
from .plan import CONTACT_CHECK, FINAL_CONTACT_CHECK, UNITS, Recipe, Source, Step

COLD_VOLTAGE = 2.0
"""A current-forced drain whose compliance is no more than this cannot harm an unbiased FET."""
_FORWARD_GATE_AMPS, _OPEN_CHANNEL_VOLTS = 1e-6, 1.0
"""From this current a gate's diode holds the channel open, and the drain may force up to this voltage."""


@dataclass(frozen=True)
class Stress:
    """The largest sizes that forcing or compliance allows on a terminal."""

    voltage: float = 0.0
    current: float = 0.0
    power: float = 0.0

    def joined(self, other: "Stress") -> "Stress":
        return Stress(*map(max, vars(self).values(), vars(other).values()))


def step_place(step: Step) -> Place:
    if step.short_touchdown:
        return ("short",)
    return (CONTACT_CHECK,) if step.name in (CONTACT_CHECK, FINAL_CONTACT_CHECK) else ("steps", step.name)


def is_cold(source: Source) -> bool:
    return source.span == (0, 0) if source.quantity == "voltage" else source.compliance <= COLD_VOLTAGE


def _own_reach(source: Source, quantity: Quantity, sign: int) -> float:
    """How far this source alone can push `quantity` in one direction."""
    extreme = max(sign * level for level in source.span)
    if extreme <= 0:
        return 0.0
    return extreme if quantity == source.quantity else source.compliance


def reach(step: Step, terminal: str, quantity: Quantity) -> tuple[float, float]:
    """The lowest and highest `quantity` that the terminal can see, ramps through zero included.

    The device is taken to be passive: against a source's own sign, only the other sources can drive
    current into it or pull its voltage.
    """
    source = step.sources[terminal]
    others = [other for name, other in step.sources.items() if name != terminal]

    def towards(sign: int) -> float:
        own = _own_reach(source, quantity, sign)
        if own or quantity == source.quantity:
            return own
        if quantity == "current":
            driven = sum(_own_reach(other, quantity, -sign) for other in others)
        else:
            driven = max((_own_reach(other, quantity, sign) for other in others), default=0.0)
        return min(source.compliance, driven)

    return -towards(-1), towards(1)


def stresses(recipe: Recipe) -> dict[str, Stress]:
    worst: dict[str, Stress] = {}
    for step in recipe.steps:
        for terminal in step.sources:
            voltage, current = (max(map(abs, reach(step, terminal, quantity))) for quantity in UNITS)
            worst[terminal] = Stress(voltage, current, voltage * current).joined(
                worst.get(terminal, Stress())
            )
    return worst


def limit_problems(bench: Bench, recipe: Recipe) -> Iterator[Problem]:
    for terminal, limits in recipe.limits.items():
        for quantity in UNITS:
            low, high = getattr(limits, quantity)
            if not low <= 0 <= high:
                yield ("limits", terminal, quantity), "Write [low, high] with zero inside: ramps start there."
    if not recipe.safe_with_gate_off:
        yield from _fet_problems(fet_roles(bench, recipe), recipe)
    ceiling = f"'max_rf_power' is {recipe.max_rf_power:g} dBm. Lower the power, or raise that."
    powers = [(("frequency", "power"), recipe.stimulus.power)] if recipe.stimulus else []
    for at, power in dict(
        [*powers, *filter(None, (s.kind.rf_power(recipe, s) for s in recipe.steps))]
    ).items():
        if power > recipe.max_rf_power:
            yield at, f"{power:g} dBm is too much: {ceiling}"
    for step in recipe.steps:
        for terminal in step.sources:
            if terminal in recipe.limits:
                yield from _source_problems(recipe, step, terminal)
            else:
                yield ("limits",), f"Add limits for '{terminal}', which step '{step.name}' drives."


def _fet_problems(roles: FetRoles, recipe: Recipe) -> Iterator[Problem]:
    """A depletion FET conducts fully while its gate is off, so its drain must never be live then."""
    if roles.drain is None:
        return
    named = "" if roles.drain == "drain" else f" ('{roles.drain}' is this device's drain.)"
    way_out = f"{named} If the device is safe that way, add 'safe_with_gate_off: true'."
    order = recipe.bias_order
    if roles.gate and order.index(roles.gate) > order.index(roles.drain):
        yield ("bias_order",), f"The drain would be live with the gate unbiased. Put the gate first.{way_out}"
    for step in recipe.steps:
        drain, gate = step.sources.get(roles.drain), step.sources.get(roles.gate or "")
        place = (*step_place(step), roles.drain)
        if drain is None:
            continue
        if gate is None:
            yield place, f"The drain is driven with the gate unbiased. Add the gate to this step.{way_out}"
        elif gate.quantity == "current" and not (is_cold(drain) or _is_forward_and_linear(gate, drain)):
            yield (
                place,
                "The drain is live while the gate, forcing a current, floats. "
                f"Force a gate voltage.{way_out}",
            )


def _is_forward_and_linear(gate: Source, drain: Source) -> bool:
    """Whether this is a cold-FET measurement with a small voltage along the channel."""
    small_voltage = drain.quantity == "voltage" and max(map(abs, drain.span)) <= _OPEN_CHANNEL_VOLTS
    return small_voltage and gate.span[0] >= _FORWARD_GATE_AMPS


def _source_problems(recipe: Recipe, step: Step, terminal: str) -> Iterator[Problem]:
    source, limits = step.sources[terminal], recipe.limits[terminal]
    for key, quantity in ((source.quantity, source.quantity), ("compliance", OTHER[source.quantity])):
        low, high = getattr(limits, quantity)
        beyond = [level for level in reach(step, terminal, quantity) if not low <= level <= high]
        if key == "compliance" and source.compliance > max(-low, high):
            beyond.append(source.compliance)
        if beyond:
            level, lowest, highest = (format_quantity(v, UNITS[quantity], 7) for v in (beyond[0], low, high))
            does = (
                f"This lets the {quantity} reach {level}" if key == "compliance" else f"This forces {level}"
            )
            yield (
                (*step_place(step), terminal, key),
                f"{does}, outside the {terminal}'s limits of {lowest} to {highest}. "
                "Change it, or widen the limits if the device can take it.",
            )
