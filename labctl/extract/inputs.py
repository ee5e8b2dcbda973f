"""What a method is handed: its measurements by role, its options and the temperature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import ParamSpec, cast

import numpy as np

from ..data.conditions import Conditions, Origin
from ..data.measurements import Floats, Measurement, PowerSweep, SParameters, Sweep
from ..data.results import Parameter, Result, Site
from ..errors import InputError

ROOM_TEMPERATURE = 300.0
Arguments = ParamSpec("Arguments")


def _tell_nobody(_stage: str, _fraction: float) -> None:
    """Unlike a lambda, it can be sent to another process."""


@dataclass(frozen=True)
class Inputs:
    """Measurements by role, and options, both as the method's declaration names them."""

    measurements: Mapping[str, Sequence[Measurement]]
    estimator: str
    options: Mapping[str, Parameter | str | bool] = field(default_factory=dict)
    """A quantity taken from an earlier result carries its standard error; a given one has zero."""
    temperature: float = ROOM_TEMPERATURE
    """In kelvin."""
    tags: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    """By role, each measurement's value after the @ of its file, or from its subsite's option."""
    progress: Callable[[str, float], None] = _tell_nobody
    """A slow method calls this with what it is doing, and the fraction of its work that is done."""
    values_only: bool = False
    """Set when a method is run again for the uncertainty budget. It may then skip all but the values."""
    origins: Mapping[str, Origin] = field(default_factory=dict)
    """How the temperature, the width and the length are known. One that is not listed was set."""
    lost: Mapping[str, Sequence[Mapping[str, float]]] = field(default_factory=dict)
    """By role, each bias that a recipe asked for and that has no sound reading, as in {'v_gate': -1.0}."""
    site: Site | None = None
    """Where on a wafer it was measured."""
    device: str = ""
    """What tells it from the other devices in a set of files."""
    parts: tuple["Inputs", ...] = ()
    """For a method whose scope is "run": each job's, or each device's, own measurements and conditions."""
    with_figures: bool = True
    """False where nobody will see the plots, as on all but the first die of a wafer."""

    @property
    def is_complete(self) -> bool:
        """Whether every reading was taken, and none is flagged."""
        for role in self.measurements:
            if any(network.flagged for network in self.networks(role)):
                return False
            if not all(sweep.usable.all() for sweep in self.sweeps(role)):
                return False
        return not any(self.lost.values())

    @property
    def conditions(self) -> Conditions:
        if self.parts:
            return Conditions.shared_by(part.conditions for part in self.parts)
        known = {
            "temperature": self.temperature,
            "width": self.value("width"),
            "length": self.value("length"),
        }
        origins = {name: self.origins.get(name, "set") for name, value in known.items() if value is not None}
        return Conditions(**known, origins=origins)

    def sweeps(self, role: str) -> list[Sweep]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, Sweep)]

    def networks(self, role: str) -> list[SParameters]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, SParameters)]

    def power_sweeps(self, role: str) -> list[PowerSweep]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, PowerSweep)]

    def curve(self, role: str) -> tuple[Floats, Floats]:
        """The device voltage and the current of the terminal that was swept, without the flagged points."""
        sweeps = required_sweeps(self, role)
        voltage, current = terminal_curve(sweeps, swept_terminal(sweeps[0]))
        usable = np.isfinite(voltage) & np.isfinite(current)
        return voltage[usable], current[usable]

    def tagged(self, role: str) -> list[tuple[Measurement, float | None]]:
        """Each measurement of a role, with the value of its tag."""
        measurements = self.measurements.get(role, ())
        return list(zip(measurements, self.tags.get(role) or [None] * len(measurements), strict=True))

    def quantity(self, name: str) -> Parameter | None:
        option = self.options.get(name)
        return option if isinstance(option, Parameter) else None

    def value(self, name: str) -> float | None:
        option = self.quantity(name)
        return option.value if option else None

    def choice(self, name: str, default: str) -> str:
        option = self.options.get(name)
        return option if isinstance(option, str) else default

    def flag(self, name: str) -> bool:
        return self.options.get(name) is True


def stating_temperature(extract: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function on arrays put its keyword `temperature`, or the assumed default, in its result."""

    @wraps(extract)
    def stated(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        origin: Origin = "set" if "temperature" in keywords else "assumed"
        kelvin = cast(float, keywords.get("temperature", ROOM_TEMPERATURE))
        result = extract(*arguments, **keywords)
        return replace(result, conditions=Conditions(float(kelvin), origins={"temperature": origin}))

    return stated


def required_sweeps(inputs: Inputs, role: str) -> list[Sweep]:
    if sweeps := inputs.sweeps(role):
        return sweeps
    raise InputError(f"The method needs a DC sweep as '{role}', and has none.")


def terminal_curve(sweeps: Sequence[Sweep], terminal: str) -> tuple[Floats, Floats]:
    """Join the sweeps' device voltage and current. Flagged points become NaN, so a method can count them."""
    for sweep in sweeps:
        if terminal not in sweep.voltage or terminal not in sweep.current:
            raise InputError(
                f"The sweep '{sweep.label}' lacks the voltage or the current of '{terminal}'. "
                f"It has the terminals: {', '.join(sweep.voltage)}."
            )
    with np.errstate(all="ignore"):
        voltages = [np.where(sweep.usable, sweep.device_voltage(terminal), np.nan) for sweep in sweeps]
    return np.concatenate(voltages), np.concatenate([sweep.current[terminal] for sweep in sweeps])


def swept_terminal(sweep: Sweep) -> str:
    """The terminal whose voltage covers the widest range."""
    known = {terminal: volts[np.isfinite(volts)] for terminal, volts in sweep.voltage.items()}
    return max(known, key=lambda terminal: float(np.ptp(known[terminal])) if known[terminal].size else -1.0)
