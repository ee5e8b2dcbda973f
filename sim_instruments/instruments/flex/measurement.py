"""What a FLEX mainframe does on `XE`: spot readings, staircases and pulses."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...interfaces import Operating, Output, Station
from ..noise import keysight_noise, with_hum
from ..ranges import SLACK, range_for, within

Quantity = Literal["voltage", "current"]

ERRORS = {
    0: "No Error.",
    100: "Undefined GPIB command.",
    102: "Incorrect numeric data syntax.",
    103: "Incorrect terminator position.",
    120: "Incorrect parameter value.",
    121: "Channel number is out of range.",
    122: "Number of channels must be corrected.",
    124: "Incorrect range value for this channel.",
    130: "Start and stop must be same polarity for log sweep.",
    150: "Command input buffer is full.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    202: "Not possible in the high voltage state.",
    212: "Compliance must be set correctly.",
    214: "Send MM before measurement trigger.",
    220: "Send the source setup before measurement trigger.",
    223: "Compliance must be set correctly.",
    224: "Sweep and sync output modes must be the same.",
    225: "The data format names a source that is not set.",
    231: "Compliance must be set correctly.",
    232: "Send the multi channel pulse source setup before measurement trigger.",
    233: "The pulse timing must be set correctly.",
    310: "Interlock open operation error. Initialized.",
}
RESTING = Output("voltage", 0.0, 1e-4)
FORMATS = (1, 2, 5, 11, 12, 13, 14, 15, 21, 22, 25)
BINARY_FORMATS = (13, 14)
OVERFLOW, OTHER_LIMITED, LIMITED, INVALID, LAST = 1, 4, 8, 64, 128

_VOLTS = {5: 0.5, 20: 2.0, 11: 2.0, 50: 5.0, 200: 20.0, 12: 20.0, 400: 40.0, 13: 40.0, 1000: 100.0, 14: 100.0}
_HIGH_POWER_VOLTS = {code: volts for code, volts in _VOLTS.items() if code not in (5, 50)} | {
    2000: 200.0,
    15: 200.0,
}
_BINARY_VOLTS = {0.5: 8, 5.0: 9, 2.0: 11, 20.0: 12, 40.0: 13, 100.0: 14, 200.0: 15}
_ENVELOPE = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
_HIGH_POWER_ENVELOPE = ((20.0, 1.0), (40.0, 0.5), (100.0, 0.125), (200.0, 0.05))
_READING_REACH = 1.15

SMU_MODELS = {
    **dict.fromkeys(("B1511A", "B1511B", "E5281B"), range(11, 20)),
    **dict.fromkeys(("B1517A", "E5287A"), range(9, 20)),
    **dict.fromkeys(("B1510A", "E5280B"), range(11, 21)),
}
"""Each model's current range codes."""
OTHER_MODELS = ("B1520A", "B1525A", "B1530A")


class FlexError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(ERRORS[code])
        self.code = code


def require(condition: bool, code: int = 120) -> None:
    if not condition:
        raise FlexError(code)


def other(quantity: Quantity) -> Quantity:
    return "current" if quantity == "voltage" else "voltage"


@dataclass(frozen=True)
class Datum:
    slot: int
    kind: str
    """'V', 'I' or 'T' for a reading; 'v' or 'i' for a source value."""
    value: float
    full_scale: float
    status: int = 0

    def text(self, format_code: int) -> str:
        number = self._number(12 if format_code < 10 else 13)
        if format_code % 10 == 2:
            return number
        channel = "ABCDEFGHIJ"[self.slot - 1]
        if format_code > 20:
            return f"{self.status:03d}{channel}{self.kind}{number}"
        return f"{self._letter()}{channel}{self.kind.upper()}{number}"

    def packed(self) -> bytes:
        """The 8 bytes of formats 13 and 14: kind, range code, count, status and channel.

        No source that we opened confirms this layout, so no driver may rest on it.
        """
        if self.kind == "T":
            return b"\x03" + round(self.value * 1e6).to_bytes(6, "big") + bytes([self.slot])
        is_current, is_reading = self.kind in "Ii", self.kind.isupper()
        code = (
            round(math.log10(self.full_scale)) + 20 if is_current else _BINARY_VOLTS.get(self.full_scale, 31)
        )
        count = 0 if self.status & OVERFLOW else round(self.value / self.full_scale * 1e6)
        status = self.status & 15 if is_reading else 2 if self.status & LAST else 1
        return struct.pack(">BBiBB", 128 * is_reading + is_current, code, count, status, self.slot)

    def _letter(self) -> str:
        if self.kind.islower():
            return "E" if self.status & LAST else "W"
        ranked = ((OVERFLOW | INVALID, "V"), (LIMITED, "C"), (OTHER_LIMITED, "T"))
        return next((letter for bits, letter in ranked if self.status & bits), "N")

    def _number(self, width: int) -> str:
        """The range places the point, so small values have leading zeros."""
        if self.status & (OVERFLOW | INVALID):
            return "+199.999E+99" if width == 12 else "+199.9990E+99"
        decade = math.floor(math.log10(self.full_scale * SLACK))
        exponent = decade - decade % 3
        return f"{self.value / 10.0**exponent:+0{width - 4}.{width - 7 - decade % 3}f}E{exponent:+03d}"


class Unit:
    def __init__(self, slot: int, model: str) -> None:
        self.slot = slot
        current_codes = SMU_MODELS[model]
        high_power = 20 in current_codes
        self._envelope = _HIGH_POWER_ENVELOPE if high_power else _ENVELOPE
        self._codes: dict[Quantity, dict[int, float]] = {
            "voltage": _HIGH_POWER_VOLTS if high_power else _VOLTS,
            "current": {code: float(f"1e{code - 20}") for code in current_codes},
        }
        self.ranges = {quantity: sorted(set(codes.values())) for quantity, codes in self._codes.items()}
        self.output: Output | None = None
        self.before_zero: Output | None = None
        self.range_codes: dict[Quantity, int] = {"voltage": 0, "current": 0}
        self.measure_mode = self.converter = 0
        self.filtered = False
        """The output filter, which is off after a reset."""

    @property
    def live(self) -> Output:
        if self.output is None:
            raise FlexError(200)
        return self.output

    def range_of(self, quantity: Quantity, code: int) -> float:
        """The range that a code names; the lowest for 0, which is automatic."""
        require(code == 0 or abs(code) in self._codes[quantity], 124)
        return self._codes[quantity].get(abs(code), self.ranges[quantity][0])

    def source(
        self, quantity: Quantity, code: int, value: float, compliance: float | None, error: int
    ) -> Output:
        """A checked output. Without a compliance it keeps the last, if that was of the same kind."""
        require(code >= 0, 124)
        full_scale = range_for(max(abs(value), self.range_of(quantity, code)), self.ranges[quantity])
        require(abs(value) <= full_scale * SLACK)
        if compliance is None:
            last = self.output or RESTING
            require(last.quantity == quantity, error)
            compliance = last.compliance
        corner = (full_scale, compliance) if quantity == "voltage" else (compliance, value)
        require(compliance != 0 and within(*corner, self._envelope), error)
        return Output(quantity, value, abs(compliance))

    def measured_quantity(self) -> Quantity:
        forced = self.live.quantity
        choices: tuple[Quantity, ...] = (other(forced), "current", "voltage", forced)
        return choices[self.measure_mode]

    def read(
        self,
        quantity: Quantity,
        code: int | None,
        state: dict[int, Operating],
        cycles: float,
        station: Station,
    ) -> Datum:
        """One reading. Without a range code it is on the compliance range."""
        point, is_voltage = with_hum(station, state[self.slot], cycles), quantity == "voltage"
        value = point.voltage if is_voltage else point.current
        full_scale = self._reading_range(quantity, code, value)
        others = any(each.in_compliance for slot, each in state.items() if slot != self.slot)
        status = LIMITED * point.in_compliance | OTHER_LIMITED * others
        status |= OVERFLOW * (abs(value) > full_scale * _READING_REACH)
        value += keysight_noise(station, is_voltage, full_scale, cycles, averages_samples=True)
        return Datum(self.slot, "V" if is_voltage else "I", value, full_scale, status)

    def _reading_range(self, quantity: Quantity, code: int | None, value: float) -> float:
        ranges, output = self.ranges[quantity], self.live
        if quantity == output.quantity:
            return range_for(max(abs(value), abs(output.value)), ranges)
        if code is None:
            return range_for(output.compliance, ranges)
        named = self.range_of(quantity, code)
        return range_for(min(named if code < 0 else max(named, abs(value)), output.compliance), ranges)


SPOT, STAIRCASE, PULSED_SPOT, PULSED_SWEEP, PULSED_BIAS, MULTI_CHANNEL = 1, 2, 3, 4, 5, 16
PULSED_MODES = (PULSED_SPOT, PULSED_SWEEP, PULSED_BIAS)
MULTI_PULSED_SPOT, MULTI_PULSED_SWEEP = 27, 28
_PULSE_CONVERTER = 2
_SAMPLE_TIME, _READING_OVERHEAD, _RANGE_CHANGE = 80e-6, 1e-3, 2e-3
_OVERSHOOT, _FILTER_TIME_CONSTANT = 0.05, 0.25e-3
"""Assumed sizes: the overshoot of a step without the filter, and how much the filter slows a pulse."""


@dataclass(frozen=True)
class Source:
    """The outputs that one channel steps or pulses through."""

    unit: Unit
    outputs: list[Output]
    base: Output | None = None


def staircase(
    mode: int, peak: Output, start: float, stop: float, steps: int, watts: float | None
) -> list[Output]:
    """Modes: 1 linear, 2 log, 3 linear and back, 4 log and back. `watts` is the power compliance."""
    logarithmic = mode in (2, 4)
    require(not logarithmic or start * stop > 0, 130)
    require(watts is None or watts > 0)
    levels: list[float] = (np.geomspace if logarithmic else np.linspace)(start, stop, steps).tolist()
    outputs = [
        Output(
            peak.quantity,
            level,
            min(peak.compliance, watts / abs(level)) if watts and level else peak.compliance,
        )
        for level in levels
    ]
    return outputs + outputs[::-1] if mode > 2 else outputs


@dataclass(frozen=True)
class MultiPulse:
    """A source of `MM 27` and `28`. One from `MCPNX` has its peak as both `start` and `stop`."""

    unit: Unit
    base: Output
    start: float
    stop: float
    watts: float | None = None
    is_swept: bool = False


@dataclass
class Setup:
    mode: int | None = None
    measured: list[Unit] = field(default_factory=list)
    sweep: Source | None = None
    stepping: tuple[Source, int, int] | None = None
    """The source, mode and steps that a synchronous source follows."""
    synchronous: Source | None = None
    pulse: Source | None = None
    pulsed_sweep: Source | None = None
    multi_pulses: dict[int, MultiPulse] = field(default_factory=dict)
    """By source number."""
    multi_widths: dict[Unit, float] = field(default_factory=dict)
    multi_stepping: tuple[int, int] | None = None
    """The mode and steps."""
    multi_hold: float = 0.0
    multi_period: float = 0.01
    hold: float = 0.0
    delay: float = 0.0
    step_delay: float = 0.0
    pulse_hold: float = 0.0
    width: float = 1e-3
    period: float = 0.01
    aborts: bool = False
    stays_at_stop: bool = False
    time_stamps: bool = False
    timer_zero: float = 0.0
    source_data: int = 0
    auto_zero: bool = False
    parallel: bool = False
    integration: dict[int, tuple[int, float]] = field(
        default_factory=lambda: {0: (0, 1), 1: (0, 6), 2: (0, 1)}
    )
    """Mode and number, by converter."""
    last_ranges: dict[tuple[int, Quantity], float] = field(default_factory=dict)

    def integration_time(self, converter: int, line_frequency: float) -> float:
        mode, number = self.integration[converter]
        return number * {2: 1 / line_frequency, 3: 1.0}.get(mode, _SAMPLE_TIME)

    def read(
        self, station: Station, unit: Unit, quantity: Quantity, code: int | None, state: dict[int, Operating]
    ) -> tuple[Datum, float]:
        """One steady reading and its seconds."""
        seconds = self.integration_time(unit.converter, station.line_frequency)
        datum = unit.read(quantity, code, state, seconds * station.line_frequency, station)
        seconds *= 2 if self.auto_zero and unit.converter == 1 else 1
        ranged = self.last_ranges.get((unit.slot, quantity), datum.full_scale) != datum.full_scale
        self.last_ranges[unit.slot, quantity] = datum.full_scale
        return datum, seconds + _READING_OVERHEAD + _RANGE_CHANGE * ranged


def apply(station: Station, outputs: dict[Unit, Output | None]) -> None:
    changes = {unit.slot: output for unit, output in outputs.items() if output != unit.output}
    spikes = {unit.slot: spike for unit, output in outputs.items() if (spike := _spike(unit, output))}
    if spikes:
        station.set_outputs(changes | spikes)
    for unit, output in outputs.items():
        unit.output = output
    if changes:
        station.set_outputs(changes)


def _spike(unit: Unit, new: Output | None) -> Output | None:
    """The peak that an unfiltered output passes on its way to a larger level."""
    old = unit.output
    if unit.filtered or not (old and new) or old.quantity != new.quantity or abs(new.value) <= abs(old.value):
        return None
    return replace(new, value=new.value + _OVERSHOOT * (new.value - old.value))


def shortest_period(width: float) -> float:
    return max(5e-3, width + (2e-3 if width <= 0.1 else 10e-3))


def _read_pulse(
    station: Station, setup: Setup, sources: list[Source], index: int, width: float
) -> list[Datum]:
    """Pulse these sources together, and read every measured channel as the pulse ends."""
    peaks = {}
    for source in sources:
        peak = source.outputs[index % len(source.outputs)]
        if source.unit.filtered and source.base:
            short_by = (peak.value - source.base.value) * math.exp(-width / _FILTER_TIME_CONSTANT)
            peak = replace(peak, value=peak.value - short_by)
        peaks[source.unit.slot] = peak
    state = station.pulse(peaks, width)
    seconds = setup.integration_time(_PULSE_CONVERTER, station.line_frequency)
    cycles = min(seconds, width) * station.line_frequency
    readings = []
    for unit in setup.measured:
        quantity = unit.measured_quantity()
        code = unit.range_codes[quantity]
        readings.append(unit.read(quantity, code if code < 0 else None, state, cycles, station))
    return readings


def _source_datum(source: Source, index: int) -> Datum:
    output = source.outputs[index]
    full_scale = range_for(output.value, source.unit.ranges[output.quantity])
    kind = "v" if output.quantity == "voltage" else "i"
    status = LAST if index == len(source.outputs) - 1 else 0
    return Datum(source.unit.slot, kind, output.value, full_scale, status)


class MultiPulsedMeasurement:
    """`MM 27` and `28`. Every source that is defined pulses, for the longest of their widths."""

    def __init__(self, station: Station, setup: Setup) -> None:
        self._station, self._setup = station, setup
        is_sweep = setup.mode == MULTI_PULSED_SWEEP
        defined = {n: pulse for n, pulse in setup.multi_pulses.items() if is_sweep or not pulse.is_swept}
        require(any(pulse.is_swept == is_sweep for pulse in defined.values()), 232)
        require(not is_sweep or setup.multi_stepping is not None, 232)
        require(not (is_sweep and setup.source_data) or setup.source_data in defined, 225)
        units = [pulse.unit for pulse in defined.values()]
        require(all(unit.output is not None for unit in (*units, *setup.measured)), 200)
        require(all(unit in setup.multi_widths for unit in units), 233)
        self._width = max(setup.multi_widths[unit] for unit in units)
        self._period = setup.multi_period or shortest_period(self._width)
        require(self._period * SLACK >= shortest_period(self._width), 233)
        require(setup.integration_time(_PULSE_CONVERTER, station.line_frequency) <= self._width, 233)
        mode, steps = setup.multi_stepping if is_sweep and setup.multi_stepping else (1, 1)
        self._sources = {
            n: Source(p.unit, staircase(mode, p.base, p.start, p.stop, steps, p.watts), p.base)
            for n, p in defined.items()
        }
        self._reported = self._sources.get(setup.source_data) if is_sweep else None
        self.points = steps if mode <= 2 else 2 * steps
        self.data: list[Datum] = []
        apply(station, {pulse.unit: pulse.base for pulse in defined.values()})

    def steps(self) -> Iterator[float]:
        lead, sources = self._setup.multi_hold, list(self._sources.values())
        for index in range(self.points):
            self._station.dwell(lead)
            self.data += _read_pulse(self._station, self._setup, sources, index, self._width)
            if self._reported:
                self.data.append(_source_datum(self._reported, index))
            yield lead + self._period
            lead = 0.0


class Measurement:
    """Building one checks the set-up and applies the first levels. `data` fills as `steps` runs."""

    def __init__(self, station: Station, setup: Setup) -> None:
        self._station, self._setup = station, setup
        mode = setup.mode
        require(mode is not None, 214)
        needed = {
            SPOT: [],
            PULSED_SPOT: [setup.pulse],
            PULSED_SWEEP: [setup.pulsed_sweep],
            PULSED_BIAS: [setup.sweep, setup.pulse],
            **{each: [setup.sweep] for each in (STAIRCASE, MULTI_CHANNEL)},
        }.get(mode or 0, [None])
        require(None not in needed, 220)
        self._swept = None if mode in (SPOT, PULSED_SPOT) else needed[0]
        self._follower = setup.synchronous if self._swept else None
        self._pulsed = needed[-1] if mode in PULSED_MODES else None
        self._sources = [source for source in (*needed, self._follower) if source]
        units = [*setup.measured, *(source.unit for source in self._sources)]
        require(all(unit.output is not None for unit in units), 200)
        self.points = len(self._swept.outputs) if self._swept else 1
        require(self._follower is None or len(self._follower.outputs) == self.points, 220)
        self.data: list[Datum] = []
        self._source(0)

    def steps(self) -> Iterator[float]:
        setup, aborted = self._setup, False
        lead = setup.pulse_hold if self._pulsed else setup.hold if self._swept else 0.0
        clock = self._station.now()
        for index in range(self.points):
            if aborted:
                readings, seconds = [self._dummy(unit) for unit in setup.measured], 0.0
            else:
                self._source(index)
                self._station.dwell(lead + (setup.delay if self._swept else 0.0) + _SAMPLE_TIME / 2)
                readings, seconds = self._pulse(self._pulsed, index) if self._pulsed else self._read()
                aborted = setup.aborts and any(reading.status for reading in readings)
            clock += lead + seconds
            self._record(index, readings, clock - setup.timer_zero)
            yield lead + seconds
            lead = 0.0
        if self._swept and setup.stepping:
            stop = min(setup.stepping[2], self.points) - 1
            self._source(stop if setup.stays_at_stop and not aborted else 0)

    def _source(self, index: int) -> None:
        apply(self._station, {source.unit: source.base or source.outputs[index] for source in self._sources})

    def _read(self) -> tuple[list[Datum], float]:
        setup, state = self._setup, self._station.operating()
        readings, in_turn, together = [], 0.0, 0.0
        for unit in setup.measured:
            quantity = unit.measured_quantity()
            code = unit.range_codes[quantity]
            datum, took = setup.read(self._station, unit, quantity, code, state)
            readings.append(datum)
            if (setup.parallel or setup.mode == MULTI_CHANNEL) and unit.converter == 0 and code < 0:
                together = max(together, took)
            else:
                in_turn += took
        seconds = together + in_turn
        return readings, setup.delay + max(seconds, setup.step_delay) if self._swept else seconds

    def _pulse(self, source: Source, index: int) -> tuple[list[Datum], float]:
        setup = self._setup
        return _read_pulse(self._station, setup, [source], index, setup.width), setup.period

    def _dummy(self, unit: Unit) -> Datum:
        return Datum(
            unit.slot, "V" if unit.measured_quantity() == "voltage" else "I", 0, 1, OVERFLOW | INVALID
        )

    def _record(self, index: int, readings: list[Datum], time: float) -> None:
        for reading in readings:
            if self._setup.time_stamps:
                self.data.append(replace(reading, kind="T", value=time, full_scale=max(time, 1e-3), status=0))
            self.data.append(reading)
        source = (None, self._swept, self._follower)[self._setup.source_data]
        if source:
            self.data.append(_source_datum(source, index))
