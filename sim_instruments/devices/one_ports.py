"""Devices from a probe to ground: a diode, a gate stripe and a plain resistor."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from .curves import Junction
from .network import Device, Floats, Matrices, Shunts
from .values import Parameter, Rating, Values, junction_parameters, ohms


class Diode(Device):
    kind = "diode"
    terminals = ("anode",)
    parameters: ClassVar[Mapping[str, Parameter]] = {**junction_parameters(1.2, 1e-12), "Rs": ohms(5.0)}
    ratings: ClassVar[tuple[Rating, ...]] = (
        Rating("anode", "max", "current", 0.2),
        Rating("anode", "min", "voltage", -20.0),
        Rating("anode", "max", "power", 0.5),
    )
    _series_name = "Rs"

    def __init__(self, values: Values, kelvin: float = 300.0, probes: Sequence[str] = ()) -> None:
        super().__init__(values, kelvin)
        self._junction = Junction(values["n"], values["Is"], kelvin)
        self._series, self._r0 = values[self._series_name], values.get("R0", 0.0)

    def dc(self, inner: Sequence[float]) -> tuple[Sequence[float], Sequence[float]]:
        amps = self._junction.current(inner[0])
        return (inner[0] + self._series * amps + self._junction.ladder_drop(self._r0, amps),), (amps,)

    def safe_fraction(self, inner: Sequence[float], step: Sequence[float]) -> float:
        return self._junction.safe_fraction(inner[0], step[0])

    def admittance(self, inner: Sequence[float], frequency: Floats) -> Matrices:
        junction = self._junction.conductance(inner[0])
        series = self._series + self._junction.ladder_resistance(self._r0, self._junction.current(inner[0]))
        return np.full((len(frequency), 1, 1), junction / (1 + junction * series), np.complex128)


class GateStripe(Diode):
    kind = "gate-stripe"
    terminals = ("gate",)
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "R0": ohms(2.5),
        "Rext": ohms(1.8),
        **junction_parameters(1.15, 2e-12),
    }
    ratings = (Rating("gate", "max", "current", 0.08), Rating("gate", "min", "voltage", -8.0))
    _series_name = "Rext"


class Load(Shunts, Device):
    """A resistor under every probe that the bench has."""

    kind = "load"
    parameters: ClassVar[Mapping[str, Parameter]] = {"R": ohms(100.0, least=1e-4)}

    def __init__(self, values: Values, kelvin: float = 300.0, probes: Sequence[str] = ()) -> None:
        Shunts.__init__(self, probes, 1 / values["R"])
        Device.__init__(self, values, kelvin)
