"""How long a bias tee's capacitance takes to charge, and how to empty a drain's before its gate lets go.

For example, 1 uA needs 0.4 s to charge 1 uF to a diode's 0.4 V, and a reading taken sooner is too low.
The device is not known in advance, so each wait is an upper bound that follows from the compliance.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..config.bench import Bench
from ..config.recipe import Recipe, Source, Step
from ..instruments.smu import SweepRequest
from .reach import is_cold, stresses

_TIME_CONSTANTS = 7
"""These leave less than 0.1 % of a step."""
_JUNCTION_VOLTS = 0.06
"""n kT/q of a poor or hot junction. Divided by the current, it is the junction's dynamic resistance."""
_MOST_WASTED, _MOST_WASTED_IF_RESTARTING = 0.2, 1.0
"""Seconds that a hardware sweep may lose by giving all its points the wait of its slowest.

That is about what another sweep costs, which is more where the SMU switches off between sweeps."""
_FEWEST_WORTH_A_SWEEP = 25
"""Fewer points than this, with waits that differ so much, are quicker set and read one by one."""


LONGEST_DISCHARGE = 60.0
"""The most seconds for which labctl waits for a bias tee, when it cannot be interrupted."""
_LARGE_TEE = 10e-6
"""Farads. Any bias tee is taken to be at least this large, since a bench may declare too little or none."""
_AIMED_AT_SECONDS = 10.0
_LEAST_AMPS = 1e-6
_UNKNOWN_VOLTS, _UNKNOWN_AMPS = 210.0, 10e-3


def charging_time(bench: Bench, terminal: str, source: Source, start: float, stop: float) -> float:
    """Seconds for a terminal to settle after its forced level has gone from `start` to `stop`."""
    return next(_charging_times(bench, terminal, source, (start, stop)))


def _charging_times(bench: Bench, terminal: str, source: Source, levels: Sequence[float]) -> Iterator[float]:
    """The same for each level after the first."""
    wiring = bench.wiring(terminal)
    farads, leads = (wiring.bias_tee_capacitance, wiring.lead_resistance) if wiring else (None, 0.0)
    largest = max(map(abs, source.span)) if farads and source.quantity == "current" else 0.0
    for start, stop in itertools.pairwise(levels):
        if not farads or start == stop:
            yield 0.0
        elif source.quantity == "voltage":
            # The SMU charges it at its compliance current, of which the device may take half.
            yield farads * (2 * abs(stop - start) / source.compliance + _TIME_CONSTANTS * leads)
        else:
            yield farads * _seconds_a_farad(start, stop, largest, source.compliance)


def _seconds_a_farad(start: float, stop: float, largest: float, compliance: float) -> float:
    """For a forced current, of which `largest` is the most in the step."""
    series_ohms = compliance / largest  # any more, and the largest current would be in compliance
    if abs(stop) < 1e-12 * largest:
        return _TIME_CONSTANTS * series_ohms
    seconds = _TIME_CONSTANTS * (series_ohms + _JUNCTION_VOLTS / abs(stop))
    if start * stop < 1e-12 * largest * abs(stop):
        # From zero or from the other polarity, the voltage first climbs at I/C, at most to the compliance.
        seconds += compliance * (2 if start * stop < 0 else 1) / abs(stop)
    return seconds


def has_capacitance(bench: Bench, step: Step) -> bool:
    return any((wiring := bench.wiring(t)) and wiring.bias_tee_capacitance for t in step.sources)


def points_sharing_a_wait(bench: Bench, step: Step, request: SweepRequest, starts_off: bool) -> int:
    """How many leading points should form one hardware sweep, which has one wait for all its points."""
    longest = total = 0.0
    for count, wait in enumerate(_waits(bench, step, request), 1):
        longest, total = max(longest, wait), total + wait
        if count * longest - total > (_MOST_WASTED_IF_RESTARTING if starts_off else _MOST_WASTED):
            return count if starts_off or count >= _FEWEST_WORTH_A_SWEEP else 1
    return len(request)


def least_waiting(bench: Bench, step: Step, request: SweepRequest) -> float:
    """Seconds of charging in a hardware sweep, if each point waited only as long as it needs."""
    return sum(_waits(bench, step, request))


def with_waits(bench: Bench, step: Step, request: SweepRequest, starts_off: bool) -> SweepRequest:
    """A hardware sweep with the charging times added to the recipe's own `hold` and `settle`."""
    if request.pulse or not has_capacitance(bench, step):
        return request
    firsts = zip(step.sources.items(), request.drives, strict=True)
    from_zero = max(charging_time(bench, t, source, 0.0, drive.values[0]) for (t, source), drive in firsts)
    hold = request.timing.hold + (from_zero if starts_off else 0.0)
    settle = request.timing.settle + max(_waits(bench, step, request), default=0.0)
    return replace(request, timing=replace(request.timing, hold=hold, settle=settle))


def pulse_objection(bench: Bench, step: Step) -> str | None:
    """Why a bias tee cannot reach a pulse's peak before the reading starts, or its base before the next."""
    integration = step.timing.cycles / bench.line_frequency
    for terminal, source in step.sources.items():
        pulse = source.pulse
        if pulse is None or integration >= pulse.width:  # the SMU objects to that, and says how to mend it
            continue
        peak = max(source.values, key=lambda level: abs(level - pulse.base))
        compliance = "raise" if source.quantity == "voltage" else "lower"
        rise = charging_time(bench, terminal, source, pulse.base, peak)
        if rise > pulse.width - integration:
            return (
                f"The {terminal}'s bias tee may need {rise * 1e3:.3g} ms to charge, which is longer than the "
                f"pulse lasts before it is read. Widen the pulse, {compliance} the compliance, or use a "
                "pulsed bias tee."
            )
        fall = charging_time(bench, terminal, source, peak, pulse.base)
        if fall > pulse.period - pulse.width:
            return (
                f"The {terminal}'s bias tee may need {fall * 1e3:.3g} ms to return to the base, which is "
                f"longer than the gap between pulses. Lengthen the period, or {compliance} the compliance."
            )
    return None


def _waits(bench: Bench, step: Step, request: SweepRequest) -> Iterator[float]:
    """The wait that each point after the first needs. The request must drive all the step's terminals."""
    if request.pulse or not has_capacitance(bench, step):
        return iter(())
    drives = zip(step.sources.items(), request.drives, strict=True)
    by_terminal = [_charging_times(bench, t, source, drive.values) for (t, source), drive in drives]
    return map(max, zip(*by_terminal, strict=True))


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
