"""A 2600's trigger model: events pass between timers, blenders and the stages of each channel's sweep."""

import heapq
import itertools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field

from ...interfaces import Operating, Output, Station
from .channel import STIMULUS, Attribute, Channel

BUS_EVENT = 1
"""`*TRG`."""
_STAGES = ("ARMED", "SOURCE_COMPLETE", "MEASURE_COMPLETE", "PULSE_COMPLETE", "SWEEP_COMPLETE")
_BLENDERS, _TIMERS = range(1, 5), range(1, 9)
_EVENT_NAMES = (
    "trigger.EVENT_ID",
    *(f"{smu}.trigger.{stage}_EVENT_ID" for smu in ("smua", "smub") for stage in _STAGES),
    *(f"trigger.blender[{n}].EVENT_ID" for n in _BLENDERS),
    *(f"trigger.timer[{n}].EVENT_ID" for n in _TIMERS),
)
EVENTS = {name: float(number) for number, name in enumerate(_EVENT_NAMES, BUS_EVENT)}
ATTRIBUTES: dict[str, Attribute | None] = {
    **{f"trigger.blender[{n}].stimulus[{m}]": STIMULUS for n in _BLENDERS for m in range(1, 5)},
    **{f"trigger.blender[{n}].orenable": None for n in _BLENDERS},
    **{f"trigger.timer[{n}].stimulus": STIMULUS for n in _TIMERS},
    **{f"trigger.timer[{n}].delay": Attribute(10e-6, 0.5e-6, 1e5, whole=False) for n in _TIMERS},
    **{f"trigger.timer[{n}].count": Attribute(1, 1, 1e6) for n in _TIMERS},
    **{f"trigger.timer[{n}].passthrough": None for n in _TIMERS},
}
"""None marks a boolean, which is false after a reset."""
_SOURCE_TIME, _READING_TIME, _RANGING_TIME = 10e-6, 30e-6, 1e-3

Steps = Generator[str | float, None, None]
"""Yields the name of a stage, to wait for its stimulus, or a number of seconds to wait."""


@dataclass
class _Sweep:
    channel: Channel
    steps: Steps
    waiting: str | None = None
    detected: set[str] = field(default_factory=set)
    """The stages whose stimulus came before they were reached."""


class TriggerModel:
    def __init__(self, station: Station, apply: Callable[[], None]) -> None:
        self._station, self._apply = station, apply
        self.values: dict[str, float] = {
            name: float(attribute.default) if attribute else False for name, attribute in ATTRIBUTES.items()
        }
        self.sweeps: dict[Channel, _Sweep] = {}
        self.overrun = False
        self.blended: dict[str, set[float]] = {f"trigger.blender[{n}]": set() for n in _BLENDERS}
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._time = 0.0
        self._points = 0
        self._peaks: dict[Channel, tuple[float, Output]] = {}
        """For each channel that is in a pulse, when that began and its peak."""
        self._seen: tuple[float, dict[int, Operating]] | None = None
        self._listeners: dict[float, list[str]] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._queue)

    def put(self, name: str, value: float) -> None:
        self.values[name] = value
        self._listeners = {}
        for path, stimulus in self.values.items():
            owner, _, _ = path.partition(".stimulus")
            if stimulus and owner != path:
                self._listeners.setdefault(stimulus, []).append(owner)

    def initiate(self, channel: Channel) -> None:
        self.overrun = False
        sweep = self.sweeps[channel] = _Sweep(channel, self._stages(channel))
        self._resume(sweep)

    def abort(self, channel: Channel) -> None:
        self.sweeps.pop(channel, None)
        self._peaks.pop(channel, None)
        if not self.sweeps:
            self._queue.clear()

    def steps(self) -> Iterator[float]:
        """Work through the events, and yield the seconds that each point of the sweeps took."""
        began, points = self._time, self._points
        while self._queue and self.sweeps:
            time, _, act = heapq.heappop(self._queue)
            self._station.dwell(time - self._time)
            self._time = time
            act()
            if self._points > points:
                yield self._time - began
                began, points = self._time, self._points
        self._queue.clear()
        yield self._time - began

    def _later(self, seconds: float, act: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (self._time + seconds, next(self._order), act))

    def fire(self, event: float) -> None:
        for owner in self._listeners.get(event, ()):
            if owner in self.blended:
                self._blend(owner, event)
            else:
                self._start_timer(owner)
        for sweep in list(self.sweeps.values()):
            for stage in ("arm", "source", "measure", "endpulse"):
                if sweep.channel.values[f"trigger.{stage}.stimulus"] == event:
                    self._detect(sweep, stage)

    def _emit(self, owner: str, seconds: float = 0.0) -> None:
        event = EVENTS[f"{owner}.EVENT_ID"]
        # Each event takes a little time, so that objects which are wired in a ring still let time pass.
        self._later(max(seconds, 1e-6), lambda: self.fire(event))

    def _blend(self, blender: str, event: float) -> None:
        seen = self.blended[blender]
        seen.add(event)
        wanted = {self.values[f"{blender}.stimulus[{m}]"] for m in range(1, 5)} - {0}
        if self.values[f"{blender}.orenable"] or seen >= wanted:
            seen.clear()
            self._emit(blender)

    def _start_timer(self, timer: str) -> None:
        if self.values[f"{timer}.passthrough"]:
            self._emit(timer)
        for tick in range(1, int(self.values[f"{timer}.count"]) + 1):
            self._emit(timer, tick * self.values[f"{timer}.delay"])

    def _detect(self, sweep: _Sweep, stage: str) -> None:
        if sweep.waiting == stage:
            sweep.waiting = None
            self._later(0.0, lambda: self._resume(sweep))
        elif stage in sweep.detected:
            self.overrun = True
        else:
            sweep.detected.add(stage)

    def _resume(self, sweep: _Sweep) -> None:
        if self.sweeps.get(sweep.channel) is not sweep:
            return
        for wait in sweep.steps:
            if not isinstance(wait, str):
                self._later(wait, lambda: self._resume(sweep))
                return
            if wait in sweep.detected:
                sweep.detected.remove(wait)
            elif wait == "never" or sweep.channel.values[f"trigger.{wait}.stimulus"]:
                sweep.waiting = wait
                return
        del self.sweeps[sweep.channel]

    def _stages(self, channel: Channel) -> Steps:
        values, levels = channel.values, channel.sweep_list[1]

        def announce(stage: str) -> None:
            self.fire(EVENTS[f"{channel.name}.trigger.{stage}_EVENT_ID"])

        yield "arm"
        yield 0.0
        announce("ARMED")
        for index in range(int(values["trigger.count"]) or max(len(levels), 1)):
            yield "source"
            if values["trigger.source.action"]:
                self._source(channel, levels[index % len(levels)])
            yield _SOURCE_TIME
            announce("SOURCE_COMPLETE")
            yield "measure"
            if values["trigger.measure.action"]:
                yield from self._measure(channel)
            announce("MEASURE_COMPLETE")
            yield "endpulse"
            self._end_pulse(channel)
            announce("PULSE_COMPLETE")
            if channel is next(iter(self.sweeps)):
                self._points += 1
        if not values["trigger.count"]:
            yield "never"
        if not values["trigger.endsweep.action"]:
            channel.held = None
            self._apply()
        announce("SWEEP_COMPLETE")

    def _source(self, channel: Channel, level: float) -> None:
        self._seen = None
        if channel.on and not channel.values["trigger.endpulse.action"]:
            self._peaks[channel] = self._time, channel.output_at(level, sweeping=True)
        else:
            channel.held = level
            self._apply()

    def _measure(self, channel: Channel) -> Steps:
        mains = self._station.line_frequency
        half_aperture = channel.cycles / mains / 2
        yield channel.delay + _RANGING_TIME * channel.ranges_by_itself
        for _ in range(int(channel.values["measure.count"])):
            yield half_aperture
            level = self._peaks[channel][1].value if channel in self._peaks else channel.level
            point = self._state().get(channel.number, Operating(0.0, 0.0, False))
            reading = channel.read(point, level, self._station)
            for letter, buffer in channel.sweep_buffers.items():
                buffer.add(reading.values[letter], reading, self._time)
            yield reading.seconds - half_aperture + _READING_TIME

    def _state(self) -> dict[int, Operating]:
        """What the channels see now. Two that read at one instant see one state."""
        if self._seen is None or self._seen[0] != self._time:
            if self._peaks:
                width = self._time - max(began for began, _ in self._peaks.values())
                peaks = {channel.number: peak for channel, (_, peak) in self._peaks.items()}
                self._seen = self._time, self._station.pulse(peaks, width)
            else:
                self._seen = self._time, self._station.operating()
        return self._seen[1]

    def _end_pulse(self, channel: Channel) -> None:
        if channel in self._peaks:
            if self._seen is None:
                self._state()  # the device feels a pulse that nobody reads, too
            del self._peaks[channel]
