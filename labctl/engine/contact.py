"""Tells from a device's own sweeps that a probe lost its contact, or never made a steady one.

A device may have a jump of its own, such as a snapback. So a suspicious sweep is measured again where that is
allowed, and what comes back the same is the device's.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bias.integrator import UNDERSTATED_HUM
from ..config.recipe import Step, SweepPlan
from ..data.measurements import Flags, Floats, SParameters, Sweep
from ..instruments.smu import OTHER
from ..numerics.dropouts import LONGEST_DROPOUT, UNSTEADY, dropouts, jitter, vanishing
from ..units import counted

_FLOORS = {"current": 1e-10, "voltage": 5e-3}
"""What an SMU's noise and a cable's leakage may add to a reading, in A and V."""
_HUM_PEAK = 3.0
"""An integration of less than a mains cycle adds up to this many times the RMS hum."""
_CLEAR_OF_NOISE = 30.0
_PULSED_NOISE = 2e-3
"""The noise of pulsed readings, as a share of the compliance."""
_NO_CURRENT, _SOME_CURRENT, _STRONG_CURRENT = 3e-10, 1e-8, 1e-4
_CHARGING_CURRENT, _CHARGING_SHARE = 1e-6, 0.005
"""A cable that is still charging adds to a reading. A rise counts only if it passes both of these."""
_LENIENT = 1 / 3
"""A feature that only just stood out must still be found when it is measured again."""
_LEAST_DRIVE = 0.05
_NO_TRANSMISSION = 2e-3
_LESS_THAN_A_PAD = 5e-15
_FULL_REFLECTION = 0.9


class Readings(NamedTuple):
    dc: Sweep | None
    network: SParameters | None = None
    was_too_quick: bool = False
    """Whether even its small readings may have had the shortest integration."""


def lifted_port(network: SParameters) -> str | None:
    """In words, a port that looks like a probe in the air while another does not.

    A large resistor in series can make every port look like that, so `symptom` has to judge that case.
    """
    lifted = _ports_in_the_air(network)
    if 0 < len(lifted) < len(network.ports):
        return f"The {lifted[0]}'s port looked like a probe in the air."
    return None


def symptom(
    step: Step, sweep_plan: SweepPlan, first: Readings, measure_again: Callable[[], Readings] | None
) -> str | None:
    """In words, the readings that dropped out or jittered, or None if there are none."""
    suspects = _suspects(step, sweep_plan, first, strictness=1.0)
    rough = [] if first.network else [t for t in step.sources if _is_rough(step, sweep_plan, t, first.dc)]
    if measure_again is None:
        return _dropped_out(suspects) if suspects else None
    if not (suspects or rough):
        return None
    # A single bias point must be read until the longest dropout would be over.
    for _ in range(1 if first.dc and len(first.dc) > LONGEST_DROPOUT else LONGEST_DROPOUT):
        again = measure_again()
        found = _suspects(step, sweep_plan, again, strictness=_LENIENT)
        if gone := {t: points for t, points in suspects.items() if not points <= found.get(t, set())}:
            return _dropped_out(gone)
        for terminal in rough:
            if _is_rough(step, sweep_plan, terminal, first.dc, less=again.dc):
                return f"The {terminal}'s readings jitter, and differently when they are measured again."
    return None


def silent(step: Step, dc: Sweep) -> dict[str, float]:
    """The terminals that had a voltage across the device and yet read only noise, with its size."""
    if not any((np.abs(volts) > _LEAST_DRIVE).any() for volts in dc.voltage.values()):
        return {}
    most = {terminal: float(np.abs(dc.current[terminal]).max()) for terminal in dc.forced}
    return {t: amps for t, amps in most.items() if amps < _NO_CURRENT + UNDERSTATED_HUM * step.hum}


def conducting(dc: Sweep, silent_later: Mapping[str, float]) -> list[str]:
    """Those of the terminals whose current in this sweep shows that their probe was down at some point."""
    found = []
    for terminal, noise in silent_later.items():
        least = max(_SOME_CURRENT, _CLEAR_OF_NOISE * noise)
        if terminal in dc.forced and (np.abs(dc.current[terminal][dc.usable]) > least).any():
            found.append(terminal)
    return found


def before_last_point(sweep_plan: SweepPlan, dc: Sweep) -> tuple[SweepPlan, Sweep | None]:
    """A sweep without the point at which a limit stopped it, since that must not be applied again."""
    count = len(dc) - 1
    levels = {terminal: values[:count] for terminal, values in sweep_plan.levels.items()}
    voltage = {terminal: values[:count] for terminal, values in dc.voltage.items()}
    current = {terminal: values[:count] for terminal, values in dc.current.items()}
    status = {terminal: letters[:count] for terminal, letters in dc.status.items()}
    earlier = replace(dc, voltage=voltage, current=current, status=status) if count else None
    return replace(sweep_plan, levels=levels), earlier


def _dropped_out(suspects: dict[str, set[int]]) -> str:
    terminal, points = next(iter(suspects.items()))
    return f"{counted(len(points), terminal + ' reading')} dropped out, from point {min(points) + 1}."


def _suspects(step: Step, sweep_plan: SweepPlan, read: Readings, strictness: float) -> dict[str, set[int]]:
    """By terminal, the points that may have dropped out."""
    dc, network = read.dc, read.network
    if dc is None:
        return {}
    if network:
        found = {terminal: _is_open_at_rf_bias(step, dc, terminal, network) for terminal in dc.forced}
        found |= {terminal: np.array([True]) for terminal in _ports_in_the_air(network)}
    else:
        found = {terminal: _jumps(step, sweep_plan, read, terminal, strictness) for terminal in step.sources}
    return {terminal: set(np.flatnonzero(flags).tolist()) for terminal, flags in found.items() if flags.any()}


def _axis(step: Step, sweep_plan: SweepPlan, dc: Sweep) -> tuple[str | None, Floats]:
    """The swept terminal and its levels. Where none is swept, the time or the point's number stands in."""
    if dc.time is not None:
        return None, dc.time
    if step.nesting and len(sweep_plan) >= len(dc):
        return step.nesting[-1], np.array(sweep_plan.levels[step.nesting[-1]][: len(dc)])
    return None, np.arange(len(dc), dtype=float)


def _floor(step: Step, terminal: str) -> float:
    """A terminal's noise, without hum. Pulses are read on the range that holds the compliance."""
    source = step.sources[terminal]
    floor = _FLOORS[OTHER[source.quantity]]
    if any(each.pulse for each in step.sources.values()):
        return max(floor, _PULSED_NOISE * source.compliance)
    return floor


def _jumps(step: Step, sweep_plan: SweepPlan, read: Readings, terminal: str, strictness: float) -> Flags:
    dc = read.dc
    assert dc
    swept, x = _axis(step, sweep_plan, dc)
    if step.sources[terminal].quantity == "current":
        found = dropouts(x, dc.voltage[terminal], _floor(step, terminal), strictness=strictness)
        # A forced current that finds no path reaches its compliance.
        is_limited = np.array([letter == "C" for letter in dc.status[terminal]])
        found |= is_limited & (is_limited.sum() <= LONGEST_DROPOUT)
        return np.asarray(found & (x != 0)) if swept else found
    # A reading that the SMU has flagged is known to be lost, and no figure rests on it.
    current = np.where(dc.usable, dc.current[terminal], np.nan)
    least_rise = max(_CHARGING_CURRENT, _CHARGING_SHARE * np.abs(np.nan_to_num(current)).max())
    # A current is rightly zero where nothing drives it.
    others = (dc.voltage[other] for other in step.sources if other != swept)
    is_alone = all((np.abs(volts) < _FLOORS["voltage"]).all() for volts in others)
    is_undriven = (x == 0) & (is_alone or swept == terminal)

    def among(amps: Floats, hum: float) -> Flags:
        floor = _floor(step, terminal) + hum
        found = dropouts(x, amps, floor, least_rise=least_rise, sound=is_undriven, strictness=strictness)
        return np.asarray((found | vanishing(x, amps, floor)) & ~is_undriven)

    if len(step.integrations) < 2 or not step.hum:
        return among(current, _HUM_PEAK * step.hum)
    found = among(current, UNDERSTATED_HUM * step.hum)
    had_whole_cycles = dc.reads_under(step.whole_cycles_below)
    if had_whole_cycles.any() and not read.was_too_quick:
        found |= among(np.where(had_whole_cycles, current, np.nan), 0.0)
    return found


def _is_rough(
    step: Step, sweep_plan: SweepPlan, terminal: str, dc: Sweep | None, less: Sweep | None = None
) -> bool:
    """Whether the readings at the highest currents jitter. With `less`, whether their difference does."""
    # Pulses are read on a fixed range, whose noise may well be that large.
    if dc is None or dc.pulse_width or (less is not None and len(less) != len(dc)):
        return False
    read = OTHER[step.sources[terminal].quantity]
    y, amps = getattr(dc, read)[terminal], np.where(dc.usable, np.abs(dc.current[terminal]), 0.0)
    is_strong = (amps > max(_STRONG_CURRENT, amps.max() / 4)) & (np.abs(y) > 100 * _FLOORS[read])
    changes = y if less is None else y - getattr(less, read)[terminal]
    size = np.where(is_strong, np.abs(y), np.nan)
    return bool(jitter(_axis(step, sweep_plan, dc)[1], changes, size) > UNSTEADY)


def _is_open_at_rf_bias(step: Step, dc: Sweep, terminal: str, network: SParameters) -> Flags:
    """A forced current found no path, or a transistor that has gain drew no current."""
    if dc.forced[terminal] == "current":
        return np.array([dc.status[terminal] == "C"])
    is_output = network.ports[1:2] == (terminal,) and bool((np.abs(network.s[:, 1, 0]) > 1).any())
    return np.array([is_output and terminal in silent(step, dc)])


def _ports_in_the_air(network: SParameters) -> list[str]:
    """The ports that reflect everything, and show neither a pad's capacitance nor any coupling."""
    top = slice(len(network.frequency) // 2, None)
    s, omega = network.s[top], 2 * np.pi * network.frequency[top]
    # Means over the band, so that the analyser's noise does not count as transmission.
    coupling = np.abs(s.mean(axis=0)) * (1 - np.eye(len(network.ports)))
    lifted = []
    for k, terminal in enumerate(network.ports):
        if not max(coupling[k].max(), coupling[:, k].max()) < _NO_TRANSMISSION:
            continue
        reflection = s[:, k, k]
        farads = np.median(-np.angle(reflection) / (2 * omega * 50))
        if np.median(reflection.real) > _FULL_REFLECTION and farads < _LESS_THAN_A_PAD:
            lifted.append(terminal)
    return lifted
