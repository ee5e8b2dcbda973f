"""What a B2900's trigger system does between `:INIT` and idle."""

from collections.abc import Callable, Iterator

from ..interfaces import Operating, Station
from .b2900_channel import Channel
from .ranges import SLACK, clamped
from .scpi_syntax import ScpiError

_OVERHEAD = 10e-6


class Sweep:
    """The channels of one `:INIT`. They step together, at the pace of the slowest."""

    def __init__(self, station: Station, channels: list[Channel], apply: Callable[[], None]) -> None:
        self._station, self._apply = station, apply
        self.channels = channels
        self._levels = {channel: channel.sweep_levels() for channel in channels}
        pulsed = [channel for channel in channels if channel.shape == "PULS"]
        if len(pulsed) > 1:  # the station solves one pulsed channel at a time
            raise ScpiError(-221)
        self._pulsed = pulsed[0] if pulsed else None
        triggers = [trigger for channel in channels for trigger in channel.triggers.values()]
        self.points = max(trigger.count for trigger in triggers)
        self.awaited = {trigger.source for trigger in triggers} - {"AINT", "TIM"}
        """The trigger sources that must come from outside."""
        self.lost: set[int] = set()
        """The channels that a timer tick found busy."""
        self._clocks = dict.fromkeys(channels, 0.0)
        first_reading = min(channel.triggers["ACQ"].delay for channel in channels)
        steady = [channel for channel in channels if channel is not self._pulsed]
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
        """What each channel's aperture sees: with a pulse, the peak only for as long as they overlap."""
        pulsed = self._pulsed
        if pulsed is None or not pulsed.on:
            state = self._station.operating()
            return {channel: state.get(channel.number) if channel.on else None for channel in self.channels}
        peak = self._station.pulse(
            pulsed.number, pulsed.output_at(self._level(pulsed, index)), pulsed.pulse_width
        )
        rise = pulsed.triggers["TRAN"].delay + pulsed.pulse_delay
        seen: dict[Channel, Operating | None] = dict.fromkeys(self.channels)
        for channel in (channel for channel in self.channels if channel.on):
            opens = channel.triggers["ACQ"].delay
            overlap = min(opens + channel.aperture, rise + pulsed.pulse_width) - max(opens, rise)
            share = clamped(overlap / channel.aperture * SLACK, 0, 1)
            point = peak[channel.number]
            seen[channel] = (
                point if share == 1 else _mixed(self._station.operating()[channel.number], point, share)
            )
        return seen

    def _read(self, channel: Channel, index: int, state: dict[Channel, Operating | None]) -> None:
        source, acquire = channel.triggers["TRAN"], channel.triggers["ACQ"]
        timed = [trigger.period for trigger in (source, acquire) if trigger.source == "TIM"]
        busy = source.delay + (channel.pulse_delay + channel.pulse_width if channel is self._pulsed else 0.0)
        if index < acquire.count:
            opens = _opens(channel)
            level = self._level(channel, index) if channel is self._pulsed else channel.level
            cycles = channel.aperture * self._station.line_frequency
            time = self._clocks[channel] + opens
            row, ranging = channel.read(state[channel], level, cycles, time, self._station.noise)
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


def _mixed(base: Operating, peak: Operating, share: float) -> Operating:
    return Operating(
        base.voltage + share * (peak.voltage - base.voltage),
        base.current + share * (peak.current - base.current),
        (peak if share else base).in_compliance,
    )
