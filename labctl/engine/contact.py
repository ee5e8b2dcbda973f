"""Tells from a sweep's own data that a probe lost its contact while the sweep was measured."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..instruments.smu import OTHER
from ..measurements import Flags, SParameters, Sweep
from ..numerics.dropouts import LONGEST_DROPOUT, dropouts, vanishing
from ..recipe.plan import Step, SweepPlan
from ..units import counted

_FLOORS = {"current": 1e-10, "voltage": 5e-3}
"""What an SMU's noise and a cable's leakage may add to a reading, in A and V."""
_LENIENT = 1 / 3
"""A feature that only just stood out must still be found when it is measured again."""
_LEAST_DRIVE = 0.05
_NO_TRANSMISSION = 2e-3
_LESS_THAN_A_PAD = 5e-15
_FULL_REFLECTION = 0.9

Readings = tuple[Sweep | None, SParameters | None]


def lifted_port(network: SParameters) -> str | None:
    """In words, the port that looks like a probe in the air: all is reflected, and no pad delays it."""
    top = slice(len(network.frequency) // 2, None)
    s, omega = network.s[top], 2 * np.pi * network.frequency[top]
    for k, terminal in enumerate(network.ports):
        reflection = s[:, k, k]
        # Means over the band, so that the analyser's noise does not count as transmission.
        coupled = np.abs(
            np.delete(np.hstack([s[:, k, :], s[:, :, k]]), [k, k + s.shape[1]], axis=1).mean(axis=0)
        )
        farads = np.median(-np.angle(reflection) / (2 * omega * 50))
        is_open = np.median(reflection.real) > _FULL_REFLECTION and farads < _LESS_THAN_A_PAD
        if is_open and (coupled < _NO_TRANSMISSION).all():
            return f"The {terminal}'s port looked like a probe in the air."
    return None


def dropout(
    step: Step, sweep_plan: SweepPlan, first: Readings, measure_again: Callable[[], Readings] | None
) -> str | None:
    """In words, the readings that dropped out, or None if there are none.

    A device may have a jump of its own, such as a snapback. So a sweep with suspicious readings is measured
    again where that is allowed, and they count as the device's if they come back at the same points.
    """
    suspects = _suspects(step, sweep_plan, *first, strictness=1.0)
    if not suspects:
        return None
    # A single bias point must be read until the longest dropout would be over.
    repeats = 1 if len(sweep_plan) > LONGEST_DROPOUT else LONGEST_DROPOUT
    terminal = next(iter(suspects))
    if measure_again:
        for _ in range(repeats):
            again = _suspects(step, sweep_plan, *measure_again(), strictness=_LENIENT)
            if gone := [t for t, points in suspects.items() if not points <= again.get(t, set())]:
                terminal = gone[0]
                break
        else:
            return None
    points = suspects[terminal]
    return f"{counted(len(points), terminal + ' reading')} dropped out, from point {min(points) + 1}."


def before_last_point(sweep_plan: SweepPlan, dc: Sweep) -> tuple[SweepPlan, Sweep | None]:
    """A sweep without the point at which a limit stopped it, since that must not be applied again."""
    count = len(dc) - 1
    levels = {terminal: values[:count] for terminal, values in sweep_plan.levels.items()}
    voltage = {terminal: values[:count] for terminal, values in dc.voltage.items()}
    current = {terminal: values[:count] for terminal, values in dc.current.items()}
    status = {terminal: letters[:count] for terminal, letters in dc.status.items()}
    earlier = replace(dc, voltage=voltage, current=current, status=status) if count else None
    return replace(sweep_plan, levels=levels), earlier


def _suspects(
    step: Step, sweep_plan: SweepPlan, dc: Sweep | None, network: SParameters | None, strictness: float
) -> dict[str, set[int]]:
    if dc is None:
        return {}
    if network:
        found = {terminal: _is_open_at_rf_bias(dc, terminal, network) for terminal in dc.forced}
    else:
        found = {t: _jumps(step, sweep_plan, dc, t, strictness) for t in step.sources}
    return {terminal: set(np.flatnonzero(flags).tolist()) for terminal, flags in found.items() if flags.any()}


def _jumps(step: Step, sweep_plan: SweepPlan, dc: Sweep, terminal: str, strictness: float) -> Flags:
    swept = step.nesting[-1] if step.nesting and len(sweep_plan) >= len(dc) and dc.time is None else None
    if swept:
        x = np.array(sweep_plan.levels[swept][: len(dc)])
    else:
        x = np.arange(len(dc), dtype=float) if dc.time is None else dc.time
    read = OTHER[step.sources[terminal].quantity]
    y = getattr(dc, read)[terminal]
    found = dropouts(x, y, _FLOORS[read], strictness=strictness)
    is_limited = np.array([letter == "C" for letter in dc.status[terminal]])
    if read == "voltage":
        # A forced current that finds no path reaches its compliance.
        found |= is_limited & (is_limited.sum() <= LONGEST_DROPOUT)
        return np.asarray(found & (x != 0)) if swept else found
    # A current rightly stops growing at its compliance, and is rightly zero where nothing drives it.
    found &= ~np.logical_and.accumulate(is_limited[::-1])[::-1]
    found |= vanishing(x, y, _FLOORS[read])
    others = (dc.voltage[other] for other in step.sources if other != swept)
    is_undriven = (x == 0) & all((np.abs(volts) < _FLOORS["voltage"]).all() for volts in others)
    return np.asarray(found & ~(is_undriven | ((x == 0) & (swept == terminal))))


def _is_open_at_rf_bias(dc: Sweep, terminal: str, network: SParameters) -> Flags:
    """A forced current found no path, or a transistor that has gain drew no current."""
    if dc.forced[terminal] == "current":
        return np.array([dc.status[terminal] == "C"])
    is_output = network.ports[1:2] == (terminal,) and bool((np.abs(network.s[:, 1, 0]) > 1).any())
    is_driven = np.abs(dc.voltage[terminal]) > _LEAST_DRIVE
    return np.asarray(is_output & is_driven & (np.abs(dc.current[terminal]) < 10 * _FLOORS["current"]))
