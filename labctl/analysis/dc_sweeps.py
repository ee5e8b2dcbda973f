"""Unpacking sweeps for the methods on I-V curves."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..measurements import Floats, Sweep
from .inputs import Inputs


def required_sweeps(inputs: Inputs, role: str) -> list[Sweep]:
    if sweeps := inputs.sweeps(role):
        return sweeps
    raise InputError(f"The method needs a DC sweep as '{role}', and has none.")


def terminal_curve(sweeps: Sequence[Sweep], terminal: str) -> tuple[Floats, Floats]:
    """Device voltage and current of the sweeps, joined. A flagged point gets NaN, to be counted."""
    for sweep in sweeps:
        if terminal not in sweep.voltage or terminal not in sweep.current:
            raise InputError(
                f"The sweep '{sweep.label}' lacks the voltage or the current of '{terminal}'. "
                f"It has the terminals: {', '.join(sweep.voltage)}."
            )
    with np.errstate(all="ignore"):
        voltages = [np.where(sweep.usable, sweep.device_voltage(terminal), np.nan) for sweep in sweeps]
    return np.concatenate(voltages), np.concatenate([sweep.current[terminal] for sweep in sweeps])
