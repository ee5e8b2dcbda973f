"""The ways in which a bench can distort a measurement, each as a small change of a set size.

Several sources often distort the data in the same way: at DC, a probe's contact and its bias tee are both a
resistance in series. A method's sensitivity is therefore found once for each perturbation, and scaled to
each source afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..data.measurements import Complexes, Flags, Floats, Sweep
from ..instruments.smu import Quantity
from ..numerics.networks import Z0
from .bench_errors import Function

STEP_OHMS = 0.05
"""The size of a resistance perturbation. It is near the real errors, and so well above a fit's tolerance."""
STEP_AMPLITUDE = 0.002
STEP_SECONDS = 0.1e-12
_RANGE_SLACK = 1 + 1e-9
# Directivity, tracking and match: the parabola in Γ that is 1 at this standard and 0 at the other two.
_ONE_PORT_TERMS = {"open": (0.0, 0.5, 0.5), "short": (0.0, -0.5, 0.5), "load": (1.0, 0.0, -1.0)}


@dataclass(frozen=True)
class Perturbation:
    """The base class changes nothing."""

    def on_sweep(self, sweep: Sweep, sign: float = 1.0) -> Sweep:
        """The sweep as it would have been read. It is the same object if it is not affected."""
        return sweep

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        """Add to `change` the first-order change in `s`, which was measured during the touchdown `on`."""


@dataclass(frozen=True)
class LeadResistance(Perturbation):
    """DC resistance in series with one terminal that nobody has declared."""

    terminal: str
    touchdown: str

    def on_sweep(self, sweep: Sweep, sign: float = 1.0) -> Sweep:
        if sweep.touchdown != self.touchdown or self.terminal not in sweep.current:
            return sweep
        declared = sweep.series_resistance.get(self.terminal, 0.0) - sign * STEP_OHMS
        return replace(sweep, series_resistance={**sweep.series_resistance, self.terminal: declared})


@dataclass(frozen=True)
class ReturnResistance(Perturbation):
    """DC resistance between the device's ground and the SMUs' common."""

    def on_sweep(self, sweep: Sweep, sign: float = 1.0) -> Sweep:
        return replace(sweep, return_resistance=sweep.return_resistance - sign * STEP_OHMS)


@dataclass(frozen=True)
class Leakage(Perturbation):
    """A conductance from one terminal's lead to ground, whose current the SMU takes for the device's."""

    terminal: str
    siemens: float

    def on_sweep(self, sweep: Sweep, sign: float = 1.0) -> Sweep:
        if self.terminal not in sweep.current:
            return sweep
        amps = sweep.current[self.terminal] + sign * self.siemens * sweep.voltage[self.terminal]
        return replace(sweep, current={**sweep.current, self.terminal: amps})


@dataclass(frozen=True)
class RangeError(Perturbation):
    """A gain or offset error on the range of one channel that holds the sizes above `low`, up to `high`."""

    terminal: str
    quantity: Quantity
    function: Function
    low: float
    high: float
    gain: float = 0.0
    offset: float = 0.0

    def on_sweep(self, sweep: Sweep, sign: float = 1.0) -> Sweep:
        readings = sweep.voltage if self.quantity == "voltage" else sweep.current
        if self.terminal not in readings or function_of(sweep, self.terminal, self.quantity) != self.function:
            return sweep
        values = readings[self.terminal]
        is_on_this_range = self.holds(values)
        if not is_on_this_range.any():
            return sweep
        change = sign * (self.gain * values + self.offset)
        changed = {**readings, self.terminal: np.where(is_on_this_range, values + change, values)}
        if self.quantity == "voltage":
            return replace(sweep, voltage=changed)
        return replace(sweep, current=changed)

    def holds(self, values: Floats) -> Flags:
        size = np.abs(values) / _RANGE_SLACK
        return np.asarray((size > self.low) & (size <= self.high))


def function_of(sweep: Sweep, terminal: str, quantity: Quantity) -> Function:
    return "forced" if sweep.forced.get(terminal) == quantity else "read"


@dataclass(frozen=True)
class PortResistance(Perturbation):
    """Resistance in series with one port at RF: dS = (I − S)·dZ·(I − S) / (2·Z0)."""

    terminal: str
    touchdown: str

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        if on == self.touchdown and self.terminal in ports:
            k = ports.index(self.terminal)
            through = np.eye(len(ports)) - s
            change += through[:, :, k, None] * through[:, None, k, :] * (STEP_OHMS / (2 * Z0))


@dataclass(frozen=True)
class PortResidual(Perturbation):
    """One term of the error two-port that a calibration leaves at a port: phase·exp(−jω·delay)."""

    terminal: str
    term: Literal["directivity", "match", "receiving", "sending"]
    phase: complex
    delay: float
    rises_above: float = np.inf
    """Above this frequency, in hertz, it grows in proportion."""

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        if self.terminal not in ports:
            return
        k = ports.index(self.terminal)
        growth = np.maximum(omega / (2 * np.pi * self.rises_above), 1.0)
        error = (STEP_AMPLITUDE * self.phase * growth * np.exp(-1j * omega * self.delay))[:, None]
        if self.term == "directivity":
            change[:, k, k] += error[:, 0]
        elif self.term == "match":
            change += (error * s[:, :, k])[:, :, None] * s[:, None, k, :]
        elif self.term == "receiving":
            change[:, k, :] += error * s[:, k, :]
        else:
            change[:, :, k] += error * s[:, :, k]


@dataclass(frozen=True)
class StandardError(Perturbation):
    """What a two-port SOLT calibration leaves when one standard is not as its kit says.

    The error is a resistance, which is the same at all frequencies, or else a reactance or delay, which
    grows with frequency and has its full size at `reactive_at`, in hertz.
    """

    standard: Literal["open", "short", "load", "thru"]
    terminal: str = ""
    """The thru has none, since it joins both ports."""
    reactive_at: float | None = None

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        shape = 1j * omega / (2 * np.pi * self.reactive_at) if self.reactive_at else np.ones(len(omega))
        error = STEP_AMPLITUDE * shape
        for k, port in enumerate(ports):
            if self.standard == "thru":
                # A resistance in the thru both reflects and attenuates, whereas a delay reflects nothing.
                directivity = tracking = match = 0.0
                load_match = 0.0 if self.reactive_at else -1.0
            elif port == self.terminal:
                directivity, tracking, match = _ONE_PORT_TERMS[self.standard]
                # The other port's match is measured through the thru, with this port's directivity.
                load_match = -directivity
            else:
                continue
            change[:, k, k] += error * (directivity + tracking * s[:, k, k])
            change[:, :, k] += (error * match * s[:, k, k])[:, None] * s[:, :, k]
            for other in set(range(len(ports))) - {k}:
                change[:, :, k] += (error * load_match * s[:, other, k])[:, None] * s[:, :, other]
                if self.standard == "thru":
                    change[:, other, k] += error * s[:, other, k]


@dataclass(frozen=True)
class ImpedanceError(Perturbation):
    """A wrong reference impedance on every port alike, as from loads that are all off: dS = e·(I − S²)."""

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        change += STEP_AMPLITUDE * (np.eye(len(ports)) - s @ s)


@dataclass(frozen=True)
class PlaneShift(Perturbation):
    """A short matched line in front of one port."""

    terminal: str

    def add_to_s(self, change: Complexes, s: Complexes, omega: Floats, ports: Sequence[str], on: str) -> None:
        if self.terminal in ports:
            k = ports.index(self.terminal)
            turn = -1j * omega[:, None] * STEP_SECONDS
            change[:, k, :] += turn * s[:, k, :]
            change[:, :, k] += turn * s[:, :, k]


@dataclass(frozen=True)
class OptionShift(Perturbation):
    """A change in an option that was inherited from an earlier method."""

    name: str
    step: float
