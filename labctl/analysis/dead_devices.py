"""Tells from its DC sweeps that a device looks open or shorted, for recipes without a contact check."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..config.recipe import CONTACT_CHECK
from ..data.measurements import Floats, Sweep
from ..data.results import Notice
from ..errors import StorageError
from ..store.journal import Attempt
from ..store.reader import RunReader
from .outcomes import LOOKS_DEAD
from .sweeps import measurements_of

_DRIVE = {"voltage": 0.05, "current": 1e-6}
"""Forced levels below these, in V and A, say nothing about whether a terminal conducts."""
_LEAKAGE = 1e-9
_TIMES_THE_ZIGZAG, _TIMES_THE_HUM = 6.0, 500.0
"""Hum may be far more than the bench declares. Unlike a device's current, it zigzags."""
"""The current in A that cables and probes carry with no device between them."""
_FEWEST_POINTS = 3
_NEARLY_ALL = 0.9
_CURE = "Add a contact_check to the recipe to bin such devices before they are measured."


def dead_device_warning(reader: RunReader, attempt: Attempt) -> Notice | None:
    subsite = attempt.job.subsite
    if subsite.structure != "device" or subsite.recipe.step(CONTACT_CHECK):
        return None
    steps = [step for step in subsite.recipe.steps if step.measure == "dc" and step.probe == "device"]
    try:
        sweeps = [
            m for step in steps for m in measurements_of(reader, attempt, step.name) if isinstance(m, Sweep)
        ]
    except StorageError:
        return None  # the extraction and the report name a damaged file
    symptom = next(_symptoms(sweeps, max((step.hum for step in steps), default=0.0)), None)
    return Notice(LOOKS_DEAD, f"{symptom} {_CURE}") if symptom else None


def _symptoms(sweeps: Sequence[Sweep], hum: float) -> Iterator[str]:
    terminals = list(dict.fromkeys(terminal for sweep in sweeps for terminal in sweep.forced))
    for terminal in terminals:
        for quantity, fault in (("voltage", "shorted"), ("current", "open")):
            flags = _compliance_flags(sweeps, terminal, quantity)
            if quantity == "current" and _conducts(sweeps, terminal):
                continue  # as in a breakdown test, which forces a current into a pinched-off FET
            if len(flags) >= _FEWEST_POINTS and flags.mean() >= _NEARLY_ALL:
                yield (
                    f"The device looks {fault}: '{terminal}' was in compliance at {flags.sum():.0f} of the "
                    f"{len(flags)} points that forced a {quantity}."
                )
    # A healthy insulated gate carries no current either, so only the other terminals count as evidence.
    driven = sum(len(_compliance_flags(sweeps, name, "voltage")) for name in terminals if name != "gate")
    currents = [values[np.isfinite(values)] for sweep in sweeps for values in sweep.current.values()]
    if driven >= _FEWEST_POINTS and all(_is_nothing(values, hum) for values in currents):
        yield "The device looks open: no terminal carried as much as 1 nA above the noise at any point."


def _is_nothing(current: Floats, hum: float) -> bool:
    zigzag = np.median(np.abs(np.diff(current, 2))) if len(current) > 2 else hum
    noise = min(_TIMES_THE_ZIGZAG * zigzag, _TIMES_THE_HUM * hum)
    return bool((np.abs(current) < _LEAKAGE + noise).all())


def _conducts(sweeps: Sequence[Sweep], terminal: str) -> bool:
    driven = (sweep.current[terminal] for sweep in sweeps if sweep.forced.get(terminal) == "voltage")
    return any((np.abs(current) > _DRIVE["current"]).any() for current in driven)


def _compliance_flags(sweeps: Sequence[Sweep], terminal: str, quantity: str) -> Floats:
    """For each point at which the terminal was driven with that quantity, 1 if in compliance, else 0."""
    flags: list[float] = []
    for sweep in sweeps:
        if sweep.forced.get(terminal) == quantity:
            levels = (sweep.voltage if quantity == "voltage" else sweep.current)[terminal]
            points = zip(levels, sweep.status[terminal], strict=True)
            flags += [
                status == "C" for level, status in points if status == "C" or abs(level) > _DRIVE[quantity]
            ]
    return np.array(flags, dtype=float)
