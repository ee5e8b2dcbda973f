"""What a FLEX mainframe does on `XE`: spot readings, staircases and pulses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..interfaces import Operating, Output, Station
from .flex_unit import INVALID, LAST, OVERFLOW, Datum, Quantity, Unit, require
from .ranges import range_for

SPOT, STAIRCASE, PULSED_SPOT, PULSED_SWEEP, PULSED_BIAS, MULTI_CHANNEL = 1, 2, 3, 4, 5, 16
PULSED_MODES = (PULSED_SPOT, PULSED_SWEEP, PULSED_BIAS)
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
        datum = unit.read(quantity, code, state, seconds * station.line_frequency, station.noise)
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
        readings, seconds = [], 0.0
        for unit in setup.measured:
            quantity = unit.measured_quantity()
            datum, took = setup.read(self._station, unit, quantity, unit.range_codes[quantity], state)
            readings.append(datum)
            seconds += took
        return readings, setup.delay + max(seconds, setup.step_delay) if self._swept else seconds

    def _pulse(self, source: Source, index: int) -> tuple[list[Datum], float]:
        setup, station = self._setup, self._station
        peak = source.outputs[index % len(source.outputs)]
        if source.unit.filtered and source.base:
            short_by = (peak.value - source.base.value) * math.exp(-setup.width / _FILTER_TIME_CONSTANT)
            peak = replace(peak, value=peak.value - short_by)
        state = station.pulse(source.unit.slot, peak, setup.width)
        seconds = setup.integration_time(_PULSE_CONVERTER, station.line_frequency)
        cycles = min(seconds, setup.width) * station.line_frequency
        unit = setup.measured[0]
        quantity = unit.measured_quantity()
        code = unit.range_codes[quantity]
        return [unit.read(quantity, code if code < 0 else None, state, cycles, station.noise)], setup.period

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
            output = source.outputs[index]
            full_scale = range_for(output.value, source.unit.ranges[output.quantity])
            kind = "v" if output.quantity == "voltage" else "i"
            self.data.append(
                Datum(source.unit.slot, kind, output.value, full_scale, LAST * (index == self.points - 1))
            )
