"""Turns the uncertainty that a step's terminals ask for into the integrations that it chooses from.

For example, 0.1 % may need 2 ms above 1 uA, and a whole mains cycle below that, where hum would show.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from ..config.driver_set import DriverSet
from ..config.recipe import UNITS, Integration, Step
from ..instruments.accuracy import Accuracy
from ..instruments.smu import OTHER
from ..units import format_quantity

_SHORT_CYCLES = (0.02, 0.05, 0.1, 0.2, 0.5)
_WHOLE_CYCLES = (1.0, 4.0, 16.0)
_LARGEST_HUM_IN_A_FORCED_CURRENT = 1e-3
"""As a share. The device turns that hum into a voltage, and its impedance is not known."""
_LARGEST_HUM_IN_A_THRESHOLD = 0.01
"""As a share of a `stop_above` or a compliance, which hum must not trip."""


def with_integrations(driver_set: DriverSet, step: Step) -> Step:
    """The step is unchanged unless it states an uncertainty, and its SMUs state their noise."""
    terminals = [terminal for terminal, source in step.sources.items() if source.uncertainty]
    if not terminals or not all(_is_known(driver_set, terminal) for terminal in step.sources):
        return step
    chosen: list[Integration] = []
    for cycles in (*_SHORT_CYCLES, *_WHOLE_CYCLES):
        sizes = {terminal: _enough_from(driver_set, step, terminal, cycles) for terminal in terminals}
        # Every change of integration costs time, so the shortest must serve the whole of the highest range.
        serves_large_readings = all(sizes[t] <= _ranges(driver_set, step, t)[-1][0] for t in terminals)
        may_be_shortest = serves_large_readings and not _hum_could_stop(driver_set, step, cycles)
        if cycles in _WHOLE_CYCLES or (may_be_shortest and not chosen):
            chosen.append(Integration(cycles=cycles, enough_from={t: s for t, s in sizes.items() if s}))
            if not chosen[-1].enough_from:
                break
    timing = replace(step.timing, cycles=chosen[-1].cycles)
    return step.model_copy(update={"timing": timing, "integrations": tuple(chosen)})


def _hum_could_stop(driver_set: DriverSet, step: Step, cycles: float) -> bool:
    for source in step.sources.values():
        hum = driver_set.bench.mains_pickup.left_after(OTHER[source.quantity], cycles)
        if hum > _LARGEST_HUM_IN_A_THRESHOLD * (source.stop_above or source.compliance):
            return True
    return False


def _is_known(driver_set: DriverSet, terminal: str) -> bool:
    wiring = driver_set.bench.wiring(terminal)
    return bool(wiring and wiring.smu in driver_set.smus and _accuracy(driver_set, terminal).noise)


def _accuracy(driver_set: DriverSet, terminal: str) -> Accuracy:
    smu, _ = driver_set.channel(terminal)
    options = driver_set.bench.instruments[smu.link.name].options
    return smu.accuracy_with(smu.options_model.model_validate(options))


def _ranges(driver_set: DriverSet, step: Step, terminal: str) -> list[tuple[float, float]]:
    """The bottom and top of each range that the terminal may be read on, in ascending order."""
    source, bottom = step.sources[terminal], 0.0
    found = []
    for each in getattr(_accuracy(driver_set, terminal), OTHER[source.quantity]):
        found.append((bottom, each.full_scale))
        if each.full_scale >= source.compliance:
            break
        bottom = each.full_scale
    return found


def _enough_from(driver_set: DriverSet, step: Step, terminal: str, cycles: float) -> float:
    """The size from which all of the terminal's readings keep to their uncertainty."""
    source, pickup = step.sources[terminal], driver_set.bench.mains_pickup
    allowed, noise, read = source.uncertainty, _accuracy(driver_set, terminal).noise, OTHER[source.quantity]
    assert allowed and noise
    ranges = _ranges(driver_set, step, terminal)
    if source.quantity == "current":
        smallest = min(map(abs, filter(None, source.values)), default=math.inf)
        if pickup.left_after("current", cycles) > _LARGEST_HUM_IN_A_FORCED_CURRENT * smallest * (1 + 1e-9):
            return ranges[-1][1]
    for bottom, top in reversed(ranges):
        deviation = math.hypot(noise.at(read == "voltage", top, cycles), pickup.left_after(read, cycles))
        if deviation > max(allowed.least, allowed.share * bottom):
            return min(top, deviation / allowed.share) if allowed.share else top
    return 0.0


def describe_integration(step: Step, line_frequency: float) -> Iterator[str]:
    """For `check`, how a step that states an uncertainty will integrate."""

    def seconds(cycles: float) -> str:
        return format_quantity(cycles / line_frequency, "s", 3)

    def too_small(integration: Integration) -> str:
        sizes = []
        for terminal, size in integration.enough_from.items():
            unit = UNITS[OTHER[step.sources[terminal].quantity]]
            sizes.append(f"the {terminal} reads under {format_quantity(size, unit, 2)}")
        return " or ".join(sizes)

    if not any(source.uncertainty for source in step.sources.values()):
        return
    if not step.integrations:
        yield (
            f"Each reading takes {seconds(step.timing.cycles)}, whatever its 'uncertainty', because the "
            "recipe gives an 'integration' or the SMU's noise is not known."
        )
        return
    longer = (
        f", or {seconds(then.cycles)} where {too_small(first)}"
        for first, then in itertools.pairwise(step.integrations)
    )
    yield f"Each reading takes {seconds(step.integrations[0].cycles)}{''.join(longer)}."
    if step.integrations[-1].enough_from:
        yield f"No integration gives the 'uncertainty' where {too_small(step.integrations[-1])}."
