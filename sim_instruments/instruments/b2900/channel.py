"""One channel of a B2900: its settings, what it applies, and what it reads."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...interfaces import Operating, Output, Station
from ..noise import keysight_noise, with_hum
from ..ranges import SLACK, decades, range_for, within
from ..scpi_syntax import ScpiError

ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
Row = tuple[float, float, float, float, float, float]
"""One reading, in the order of ELEMENTS."""
NO_DATA: Row = (math.nan,) * 6

VOLTAGE_RANGES = (0.2, 2.0, 20.0, 200.0)
MOST_POINTS = 2500
_DC_ENVELOPE = ((6, 3.03), (21, 1.515), (210, 0.105))
_PULSE_ENVELOPE = ((6, 10.5, 1e-3), (200, 1.515, 2.5e-3))
_SOURCE_REACH, _READING_REACH = 1.05, 1.06
_RANGE_CHANGE = 1e-3
_CURRENT_SOURCE, _COMPLIANCE, _OVERFLOW = 1, (2, 4), 1 << 13


@dataclass
class Side:
    """Everything that is set once for voltage and once for current."""

    ranges: tuple[float, ...]
    compliance: float
    sense_range: float
    lowest_range: float
    source_range: float
    sense_auto: bool = True
    source_auto: bool = True
    level: float = 0.0
    triggered: float = 0.0
    mode: str = "FIX"
    values: list[float] = field(default_factory=lambda: [0.0])
    start: float = 0.0
    stop: float = 0.0


@dataclass
class Trigger:
    source: str = "AINT"
    count: int = 1
    period: float = 1e-4
    delay: float = 0.0


@dataclass
class Wait:
    on: bool = True
    automatic: bool = True
    gain: float = 1.0
    offset: float = 0.0

    @property
    def seconds(self) -> float:
        return (self.automatic * self.gain * 1e-4 + self.offset) if self.on else 0.0


class Channel:
    def __init__(self, number: int, lowest_decade: int) -> None:
        self.number = number
        self.sides = {
            "VOLT": Side(VOLTAGE_RANGES, 2.0, 2.0, 0.2, 2.0),
            "CURR": Side((*decades(lowest_decade, 0), 1.5, 3.0, 10.0), 1e-4, 1e-4, 1e-6, 1e-4),
        }
        self.triggers = {"TRAN": Trigger(), "ACQ": Trigger()}
        self.waits = {"SOUR": Wait(), "SENS": Wait()}
        self.function, self.measured = "VOLT", {"VOLT", "CURR"}
        self.shape, self.pulse_width, self.pulse_delay = "DC", 50e-6, 0.0
        self.points, self.direction, self.spacing, self.stair, self.ranging = 1, "UP", "LIN", "SING", "BEST"
        self.aperture, self.automatic_aperture = 0.1 / 50, True
        self.on = self.auto_off = self.trips = self.remote_sense = self.keeps_last = False
        self.auto_on, self.off_mode, self.low = True, "NORM", "GRO"
        self.held: float | None = None
        """The level that a trigger has put in place of the immediate one."""
        self.warmed_up = False
        self.rows: list[Row] = []
        self._last_range = 0.0

    @property
    def forced(self) -> Side:
        return self.sides[self.function]

    @property
    def limited(self) -> Side:
        return self.sides["CURR" if self.function == "VOLT" else "VOLT"]

    @property
    def level(self) -> float:
        return self.forced.level if self.held is None else self.held

    def output_at(self, level: float) -> Output:
        if self.function == "VOLT":
            return Output("voltage", level, self.limited.compliance, self.remote_sense)
        return Output("current", level, self.limited.compliance, self.remote_sense)

    def output(self) -> Output | None:
        if self.on:
            return self.output_at(self.level)
        return Output("voltage", 0.0, 1e-4) if self.off_mode == "ZERO" else None

    def corner(self, level: float) -> tuple[float, float]:
        """The most volts and amps that this level can give."""
        pair = abs(level), self.limited.compliance
        return pair if self.function == "VOLT" else pair[::-1]

    def check(self, level: float) -> None:
        """Raise unless the source range and the envelope hold this level."""
        side = self.forced
        if (
            not side.source_auto
            and abs(level) > range_for(side.source_range, side.ranges) * _SOURCE_REACH * SLACK
        ):
            raise ScpiError(-221)
        corners: tuple[tuple[float, float], ...] = _DC_ENVELOPE
        if self.shape == "PULS":
            corners += tuple((v, i) for v, i, longest in _PULSE_ENVELOPE if self.pulse_width <= longest)
        if not within(*self.corner(level), corners):
            raise ScpiError(-221)

    def sweep_levels(self) -> list[float]:
        """The level at each source trigger. A count beyond the list starts it again."""
        side, trigger = self.forced, self.triggers["TRAN"]
        levels = {"FIX": [side.triggered], "LIST": side.values}.get(side.mode) or self._staircase()
        if side.mode != "FIX" and self.direction == "DOWN":
            levels = levels[::-1]
        if side.mode != "FIX" and self.stair == "DOUB":
            levels = levels + levels[::-1]
        peak = max(levels, key=abs)
        self.check(peak)
        if self.shape == "PULS" and side.mode != "FIX" and self.ranging == "BEST":
            best = range_for(peak, side.ranges, _SOURCE_REACH)
            if abs(side.level) > best * _SOURCE_REACH * SLACK:
                raise ScpiError(-221)
        duty = self.pulse_width / trigger.period if trigger.source == "TIM" else 1.0
        if duty > 0.025 and trigger.count > 1 and not within(*self.corner(peak), _DC_ENVELOPE):
            raise ScpiError(-221)
        return [levels[index % len(levels)] for index in range(trigger.count)]

    def _staircase(self) -> list[float]:
        start, stop = self.forced.start, self.forced.stop
        if self.spacing == "LOG" and start * stop <= 0:
            raise ScpiError(-221)
        spaced = np.geomspace if self.spacing == "LOG" else np.linspace
        return [float(level) for level in spaced(start, stop, self.points)]

    def read(
        self, point: Operating | None, level: float, cycles: float, time: float, station: Station
    ) -> tuple[Row, float]:
        """A reading, and the seconds that went on changing range for it."""
        forces_voltage = self.function == "VOLT"
        status = 0 if forces_voltage else _CURRENT_SOURCE
        if point is None:
            return (math.nan, math.nan, math.nan, time, status, level), 0.0
        own, point = self.forced, with_hum(station, point, cycles)
        own_range = range_for(level if own.source_auto else own.source_range, own.ranges, _SOURCE_REACH)
        other_range = self._reading_range(point.current if forces_voltage else point.voltage)
        v_range, i_range = (own_range, other_range) if forces_voltage else (other_range, own_range)
        volts = self._digitise("VOLT", point.voltage, v_range, cycles, station)
        amps = self._digitise("CURR", point.current, i_range, cycles, station)
        ohms = (volts / amps if amps else math.inf) if "RES" in self.measured else math.nan
        status |= _COMPLIANCE[not forces_voltage] * point.in_compliance
        status |= _OVERFLOW * (math.isinf(volts) or math.isinf(amps))
        seconds = _RANGE_CHANGE * (self._last_range not in (0.0, other_range))
        self._last_range = other_range
        return (volts, amps, ohms, time, status, level), seconds

    def _reading_range(self, value: float) -> float:
        side = self.limited
        if side.sense_auto and self.shape == "DC":
            wanted = max(abs(value) / _READING_REACH, side.lowest_range)
        else:
            wanted = side.sense_range
        return range_for(min(wanted, side.compliance / _SOURCE_REACH), side.ranges)

    def _digitise(self, name: str, value: float, full_scale: float, cycles: float, station: Station) -> float:
        if name not in self.measured:
            return math.nan
        if abs(value) > full_scale * _READING_REACH:
            return math.copysign(math.inf, value)
        step = full_scale / (2e6 if name == "VOLT" else 1e6)
        value += keysight_noise(station, name == "VOLT", full_scale, cycles)
        return round(value / step) * step


def check_shared_supply(channels: list[Channel]) -> None:
    """Two channels draw on one supply, in which an amp above 6 V counts 1.6 times."""
    corners = [channel.corner(channel.level) for channel in channels if channel.on and channel.shape == "DC"]
    if sum(amps * (1 if volts <= 6 else 1.6) for volts, amps in corners) > 4 * SLACK:
        raise ScpiError(-221)


_OVERHEAD = 10e-6


class _Phase(NamedTuple):
    begin: float
    end: float
    state: dict[int, Operating]


class Sweep:
    """The channels of one `:INIT`. They step together, at the pace of the slowest."""

    def __init__(self, station: Station, channels: list[Channel], apply: Callable[[], None]) -> None:
        self._station, self._apply = station, apply
        self.channels = channels
        self._levels = {channel: channel.sweep_levels() for channel in channels}
        self._pulsed = [channel for channel in channels if channel.shape == "PULS"]
        triggers = [trigger for channel in channels for trigger in channel.triggers.values()]
        self.points = max(trigger.count for trigger in triggers)
        self.awaited = {trigger.source for trigger in triggers} - {"AINT", "TIM"}
        """The trigger sources that must come from outside."""
        self.lost: set[int] = set()
        """The channels that a timer tick found busy."""
        self._clocks = dict.fromkeys(channels, 0.0)
        first_reading = min(channel.triggers["ACQ"].delay for channel in channels)
        steady = [channel for channel in channels if channel not in self._pulsed]
        self._early = [channel for channel in steady if channel.triggers["TRAN"].delay <= first_reading]
        self._late = [channel for channel in steady if channel not in self._early]

    def start(self) -> None:
        for channel in self.channels:
            channel.rows = []
        if self.awaited:
            self._apply()
        else:
            self._source(self._early, 0)

    def steps(self) -> Iterator[float]:
        elapsed = 0.0
        for index in range(self.points):
            self._source(self._early, index)
            self._station.dwell(min(_opens(channel) + channel.aperture / 2 for channel in self.channels))
            state = self._state(index)
            for channel in self.channels:
                self._read(channel, index, state)
            self._source(self._late, index)
            latest = max(self._clocks.values())
            yield latest - elapsed
            elapsed = latest
        for channel in self.channels:
            channel.held = channel.held if channel.keeps_last else None
            channel.on = channel.on and not channel.auto_off
        self._apply()

    def _level(self, channel: Channel, index: int) -> float:
        levels = self._levels[channel]
        return levels[min(index, len(levels) - 1)]

    def _source(self, channels: list[Channel], index: int) -> None:
        for channel in channels:
            channel.held = self._level(channel, index)
        if channels or index == 0:
            self._apply()

    def _state(self, index: int) -> dict[Channel, Operating | None]:
        """What each channel's aperture sees: with pulses, each peak only for as long as they overlap."""
        phases = self._phases(index)
        if not phases:
            state = self._station.operating()
            return {channel: state.get(channel.number) if channel.on else None for channel in self.channels}
        return {channel: self._average(channel, phases) if channel.on else None for channel in self.channels}

    def _phases(self, index: int) -> list[_Phase]:
        """The states between one pulse edge and the next. The device feels each, whether read or not."""
        spans = {channel: _span(channel) for channel in self._pulsed if channel.on}
        phases = []
        for begin, end in itertools.pairwise(sorted({edge for span in spans.values() for edge in span})):
            rises = {channel: rise for channel, (rise, fall) in spans.items() if rise <= begin < fall}
            if rises:
                peaks = {channel.number: channel.output_at(self._level(channel, index)) for channel in rises}
                phases.append(_Phase(begin, end, self._station.pulse(peaks, end - max(rises.values()))))
        return phases

    def _average(self, channel: Channel, phases: list[_Phase]) -> Operating:
        opens = channel.triggers["ACQ"].delay
        seen = []
        for begin, end, state in phases:
            share = (min(opens + channel.aperture, end) - max(opens, begin)) / channel.aperture
            if share * SLACK >= 1:
                return state[channel.number]
            if share > 0:
                seen.append((share, state[channel.number]))
        at_base = 1 - sum(share for share, _ in seen)
        seen.append((at_base, self._station.operating()[channel.number]))
        return Operating(
            sum(share * point.voltage for share, point in seen),
            sum(share * point.current for share, point in seen),
            any(point.in_compliance for _, point in seen),
        )

    def _read(self, channel: Channel, index: int, state: dict[Channel, Operating | None]) -> None:
        source, acquire = channel.triggers["TRAN"], channel.triggers["ACQ"]
        timed = [trigger.period for trigger in (source, acquire) if trigger.source == "TIM"]
        busy = source.delay + (channel.pulse_delay + channel.pulse_width if channel in self._pulsed else 0.0)
        if index < acquire.count:
            opens = _opens(channel)
            level = self._level(channel, index) if channel in self._pulsed else channel.level
            cycles = channel.aperture * self._station.line_frequency
            time = self._clocks[channel] + opens
            row, ranging = channel.read(state[channel], level, cycles, time, self._station)
            channel.rows.append(row)
            busy = max(busy, opens + ranging + channel.aperture + _OVERHEAD)
        if timed:
            ticks = busy // (max(timed) * SLACK) + 1
            busy = ticks * max(timed)
            if ticks > 1 and index < self.points - 1:
                self.lost.add(channel.number)
        self._clocks[channel] += busy


def _opens(channel: Channel) -> float:
    """The seconds from a trigger to the start of its reading. A timer overrides the automatic waits."""
    timed = any(trigger.source == "TIM" for trigger in channel.triggers.values())
    return channel.triggers["ACQ"].delay + (0.0 if timed else sum(w.seconds for w in channel.waits.values()))


def _span(channel: Channel) -> tuple[float, float]:
    """The seconds from a trigger to the two edges of its pulse."""
    rise = channel.triggers["TRAN"].delay + channel.pulse_delay
    return round(rise, 9), round(rise + channel.pulse_width, 9)
