"""Measured data in SI units, the same whether they come from a run or from a user's file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

STATUS_MEANINGS = {
    "N": "normal",
    "C": "in compliance",
    "T": "another channel in compliance",
    "V": "over range",
    "X": "oscillating",
    "L": "interval too short",
    "F": "source saturated",
    "U": "held but not measured",
}


@dataclass(frozen=True)
class Sweep:
    """DC readings by terminal. Current is positive into the device; a missing reading is NaN."""

    label: str
    voltage: Mapping[str, Floats]
    current: Mapping[str, Floats]
    status: Mapping[str, str] = field(default_factory=dict)
    """One letter of STATUS_MEANINGS a point. Files without status leave it empty."""
    forced: Mapping[str, str] = field(default_factory=dict)
    """'voltage' or 'current', where known."""
    series_resistance: Mapping[str, float] = field(default_factory=dict)
    """Leads and bias tee between where the voltage is read and the device."""
    repeat: int = 0
    pulse_width: float | None = None
    return_resistance: float = 0.0
    """Between the device's ground and the SMUs' common. It carries the sum of the terminals' currents."""
    touchdown: str = "device"
    """Sweeps with the same name here were measured without lifting the probes, and share their contacts."""
    time: Floats | None = None
    """For samples at a held bias, when each was taken, in seconds after the bias was reached."""
    pulse_base: Mapping[str, float] = field(default_factory=dict)
    """The level between pulses, for each terminal that pulses, where known."""
    hum: float = 0.0
    """The RMS mains pickup that the shortest integration leaves in a current, where known."""
    whole_cycles_below: Mapping[str, float] = field(default_factory=dict)
    """By terminal, the size of reading below which a point had whole mains cycles, and so has no hum."""

    def __len__(self) -> int:
        return len(next(iter(self.voltage.values()), ()))

    @property
    def usable(self) -> Flags:
        """The points that belong in a fit: none of their readings is flagged."""
        good = np.ones(len(self), dtype=bool)
        for letters in self.status.values():
            if letters.strip("NU"):
                good &= np.array([letter in "NU" for letter in letters], dtype=bool)
        return good

    def reads_under(self, sizes: Mapping[str, float]) -> Flags:
        """The points at which some terminal reads less than its size, in the quantity that is not forced."""
        found = np.zeros(len(self), dtype=bool)
        for terminal, size in sizes.items():
            read = self.voltage if self.forced.get(terminal) == "current" else self.current
            found |= np.abs(read[terminal]) < size
        return found

    def device_voltage(self, terminal: str) -> Floats:
        """The voltage at the device, after the drop in the leads, the bias tee and the ground return."""
        voltage = self.voltage[terminal]
        if resistance := self.series_resistance.get(terminal, 0.0):
            voltage = voltage - resistance * self.current[terminal]
        if self.return_resistance:
            voltage = voltage - self.return_resistance * self.return_current
        return voltage

    @property
    def return_current(self) -> Floats:
        """The sum of the terminals' currents. Where one was not read, it is taken to carry all the others."""
        total = sum(self.current.values(), np.zeros(len(self)))
        return np.where(np.isfinite(total), total, 0.0)


@dataclass(frozen=True)
class SParameters:
    """S-parameters at one bias, shaped (frequency, port, port) and always referred to 50 ohm."""

    frequency: Floats
    s: Complexes
    label: str = ""
    bias: Mapping[str, float] = field(default_factory=dict)
    """What is known of the bias at the device, under keys such as 'v_gate' and 'i_drain'."""
    ports: tuple[str, ...] = ()
    """The terminal on each port, where known."""
    flagged: bool = False
    """A bias reading was in compliance, or otherwise not normal."""
    repeat: int = 0


@dataclass(frozen=True)
class PowerSweep:
    """Spectral lines against drive level at one bias, referred to the device."""

    tones: tuple[float, ...]
    """One frequency or two."""
    input_power: Floats
    """Available power a tone, dBm."""
    lines: Mapping[str, Floats]
    """dBm into the load: 'h1', 'h2', ... for one tone; 'f1', 'f2', 'im3_low', 'im3_high' for two."""
    near_noise: Mapping[str, Flags]
    """Where a line is not clear of the analyser's noise."""
    dc: Sweep
    """The bias as read at each level."""

    @property
    def label(self) -> str:
        return self.dc.label


Measurement = Sweep | SParameters | PowerSweep
