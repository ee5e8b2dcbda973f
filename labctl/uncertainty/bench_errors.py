"""The size of each of a bench's errors, gathered from the bench file and the drivers' data sheets."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from ..config.bench import Bench, BenchUncertainty, InstrumentEntry
from ..errors import InputError
from ..instruments.accuracy import TYPICAL, Accuracy, Range, Ranges
from ..instruments.registry import driver_class
from ..instruments.rf import Vna
from ..instruments.smu import Quantity, Smu

Function = Literal["forced", "read"]


@dataclass(frozen=True)
class AnalyserErrors:
    """What is left after calibration, as RMS amplitudes (not decibels) that are the same for each port."""

    directivity: float
    match: float
    tracking: float
    reference_plane: float
    """One way, in seconds."""
    drift: float
    rises_above: float = math.inf
    """Above this frequency the directivity, match and tracking errors grow in proportion."""
    impedance: float = 0.0
    """The error that the ports share in their reference impedance, as the reflection of a perfect load."""
    absorbs_contact: bool = False
    """The standards were measured through the probes, so the usual contact resistance is calibrated out."""
    solt_up_to: float | None = None
    """The top frequency of labctl's own two-port SOLT, whose residuals are the errors of its standards."""


@dataclass(frozen=True)
class Channel:
    """What one terminal is wired to."""

    accuracy: Accuracy = TYPICAL
    sensed: bool = False
    """The voltage is read past the bias tee."""
    switched: bool = False
    """It reaches the device through a switch matrix."""


@dataclass(frozen=True)
class BenchErrors:
    stated: BenchUncertainty
    analyser: AnalyserErrors
    channels: Mapping[str, Channel] = field(default_factory=dict)
    """By terminal. One that is missing has a typical SMU and no sense lead."""

    @classmethod
    def typical(cls, stated: BenchUncertainty, channels: Mapping[str, Channel] | None = None) -> Self:
        """A bench of which nothing is known beyond what is stated, as for files."""
        directivity, match = (10 ** (decibels / 20) for decibels in (stated.directivity, stated.match))
        analyser = AnalyserErrors(directivity, match, stated.tracking, stated.reference_plane, stated.drift)
        return cls(stated, analyser, channels or {})

    @classmethod
    def of(cls, bench: Bench, stated: BenchUncertainty | None = None) -> Self:
        """The errors of a bench, with `stated` in place of its own `uncertainty` key if that is given."""
        channels = {
            name: Channel(_accuracy(bench.instruments[wiring.smu]), bool(wiring.sense), bool(wiring.input))
            for terminal, wiring in bench.terminals.items()
            if wiring.smu in bench.instruments
            for name in (*wiring.aliases, terminal)
            if bench.wiring(name) is wiring
        }
        errors = cls.typical(stated or bench.uncertainty, channels)
        return replace(errors, analyser=replace(errors.analyser, rises_above=_accurate_to(bench)))

    def channel(self, terminal: str) -> Channel:
        return self.channels.get(terminal, Channel())

    def ranges(self, terminal: str, quantity: Quantity, function: Function) -> Ranges:
        """The data sheet's ranges, with any figure that the bench states in place of the data sheet's."""
        channel = self.channel(terminal)
        sheet, stated = channel.accuracy, self.stated
        if quantity == "current":
            ranges = sheet.current
            if function == "forced":
                ranges = sheet.forced_current or ranges
            gain, offset = stated.current_gain, stated.current_offset
        else:
            ranges = sheet.voltage
            if channel.sensed:
                ranges = sheet.sensed_voltage or ranges
            elif function == "forced":
                ranges = sheet.forced_voltage or ranges
            gain, offset = stated.voltage_gain, stated.voltage_offset
        return tuple(
            Range(
                r.full_scale if r is not ranges[-1] else math.inf,
                r.gain if gain is None else gain,
                r.offset if offset is None else offset,
            )
            for r in ranges
        )


def _accuracy(entry: InstrumentEntry) -> Accuracy:
    """A stored run may be extracted on a computer that lacks a third party's driver."""
    try:
        found = driver_class(entry.driver)
    except InputError:
        return TYPICAL
    if not issubclass(found, Smu):
        return TYPICAL
    return found.accuracy_with(found.options_model.model_validate(entry.options))


def _accurate_to(bench: Bench) -> float:
    for entry in bench.instruments.values():
        with suppress(InputError):  # its driver is not installed here
            found = driver_class(entry.driver)
            if issubclass(found, Vna):
                return found.accurate_to
    return Vna.accurate_to
