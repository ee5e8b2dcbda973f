"""A simulated Keithley 2600A or 2600B SourceMeter, which speaks TSP.

Its settings under `simulated:` in a bench file, each with its default first:

- `model`: `2602B`, or any other 2601, 2602, 2611, 2612, 2635 or 2636 (A or B), `2604B`, `2614B`, `2634B`.
- `interlock`: `closed`, `open`. While it is open, the 200 V range gives error 802.
- `left_by`: `nobody`, `another-program`. That leaves prompts, binary data, a filter, a power limit, trigger
  stimuli, an error and an unread reply.

The model:

- Output off: In the default mode it still drives 0 V, limited to 1 mA. Only mode 2 is an open circuit.
- Readings: Printed in single precision. Noise at one mains cycle is 5 ppm of range, with 20 µV or 50 fA in
  quadrature, and `..noise` says how it depends on the aperture. Sources are exact.
- Time of commands, after a published log of a real 2611A: A write takes 1.5 ms, a query 5.5 ms, a change of
  source function 45 ms, and the first reading after switching on 72 ms more than others. Each further
  statement on a line is given 0.1 ms, the output relay 15 ms, and `reset()` 0.1 s.
- Time of readings: A spot reading takes 14 ms (30 ms on a 263x) plus its aperture. Auto-zero triples the
  first aperture after a change. In a sweep, automatic ranging takes 1 ms a point, and 1 ms for a change.
- Pulses: A reading sees the state at the middle of its aperture, and one that ends late stretches the pulse.
- Not simulated: Lua's operators, loops and scripts, the arm count, TSP-Link, digital I/O, the 10 A pulse
  range, the high-capacitance mode's effect.

Unconfirmed, and so chosen here:

- A syntax or runtime error skips the rest of its line, so that a `print` there never comes. A refused
  value does not.
- Unread replies stay in the output queue, even when a new command arrives.
- A line may have 1024 characters. An unknown attribute prints `nil`.
- `abort()` leaves the output on, at the level that the sweep had reached, and stops the timers.
- While a sweep runs, its channel's attributes cannot be set, and an A model's buffers cannot be read.
- After `waitcomplete()` on a sweep that cannot end, it hears nothing but a device clear or `abort`. Neither
  stops the sweep or changes an output.
- A count of 0 goes through the list once, and then stays busy until it is aborted.
- Overlapped readings integrate at the same time, but each channel's overhead is paid in turn.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...interfaces import Calibration, Operating, Output, SimInstrument, Station
from ..run import Run
from ..settings import Settings
from ..tsp import ERRORS, RUNTIME, SYNTAX, Interpreter, Name, TspError
from . import triggers
from .channel import Attribute, Buffer, Channel

_MODELS = (
    *(f"{number}{series}" for number in (2602, 2601, 2611, 2612, 2635, 2636) for series in "BA"),
    *("2604B", "2614B", "2634B"),
)
_SETTINGS = {
    "format.data": Attribute(1, 1, 3),
    "format.byteorder": Attribute(1, 0, 1),
    "format.asciiprecision": Attribute(6, 1, 16),
    "localnode.prompts": Attribute(0, 0, 1),
    "localnode.showerrors": Attribute(0, 0, 1),
    "localnode.linefreq": Attribute(50, 50, 60),
    "display.screen": Attribute(0, 0, 3),
}
_CONSTANTS = {
    **{"format.ASCII": 1, "format.REAL32": 2, "format.REAL64": 3},
    **{"format.BIGENDIAN": 0, "format.LITTLEENDIAN": 1, "display.SMUA_SMUB": 2},
}
_CHANNEL_CONSTANTS = {
    **dict.fromkeys(("OUTPUT_DCAMPS", "OUTPUT_OFF", "OUTPUT_NORMAL", "AUTORANGE_OFF", "AUTOZERO_OFF"), 0),
    **dict.fromkeys(("SENSE_LOCAL", "DISABLE", "SOURCE_IDLE", "DELAY_OFF", "FILTER_OFF", "LIMIT_AUTO"), 0),
    **dict.fromkeys(("OUTPUT_DCVOLTS", "OUTPUT_ON", "OUTPUT_ZERO", "AUTORANGE_ON", "AUTOZERO_ONCE"), 1),
    **dict.fromkeys(("SENSE_REMOTE", "ENABLE", "SOURCE_HOLD", "FILTER_ON"), 1),
    **{"OUTPUT_HIGH_Z": 2, "AUTOZERO_AUTO": 2, "DELAY_AUTO": -1},
}
_LEFT_BY_ANOTHER_PROGRAM = (
    "format.data=2 format.asciiprecision=2 smua.measure.filter.enable=1 smua.measure.filter.count=10",
    "smua.source.limitp=1e-3 smua.measure.count=5 smua.source.rangev=0.1 smua.measure.rangei=1e-6",
    "smua.trigger.source.stimulus=trigger.timer[8].EVENT_ID smua.trigger.source.limiti=1e-6",
    "smua.nvbuffer1.appendmode=1 smua.measure.i(smua.nvbuffer1) smua.measure.nplc=100",
    "printbuffer(1,5,smua.nvbuffer1.readings) localnode.showerrors=1 localnode.prompts=1",
)
_LONGEST_LINE, _QUEUE_DEPTH, _INTERLOCK_BIT = 1024, 100, 1 << 11
# Seconds. With the bus, a write takes 1.5 ms and a query 5.5 ms.
_MESSAGE_TIME, _STATEMENT_TIME, _REPLY_TIME = 0.4e-3, 0.1e-3, 3e-3
_FUNCTION_TIME, _FIRST_READING_TIME, _RELAY_TIME, _RESET_TIME = 45e-3, 72e-3, 15e-3, 0.1


class _Blocked(Exception):
    """The instrument waits for a sweep that will not end, so the rest of the line never runs."""


class K2600(SimInstrument):
    links = ("socket", "gpib")

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        chosen = Settings("Keithley 2600", settings, "interlock", "left_by")
        self.model = chosen.model(options, *_MODELS)
        self._identity = f"Keithley Instruments Inc., Model {self.model}, {chosen.serial('4308079')}, 3.2.2"
        self._interlock_open = chosen.interlock_open()
        self._used_before = chosen.choice("left_by", "nobody", "another-program") != "nobody"
        count = 1 if self.model[3] in "15" else 2
        self.channels = {each.name: each for each in (Channel(n + 1, self.model) for n in range(count))}
        self.data_sheet = self.channels["smua"].family.data_sheet
        self.roots = (*self.channels, "trigger", "status", "format", "localnode", "errorqueue", "display")
        self.errors: deque[int] = deque()
        self.values = {name: float(attribute.default) for name, attribute in _SETTINGS.items()}
        self.values["localnode.linefreq"] = station.line_frequency
        self._triggers = triggers.TriggerModel(station, self._apply)
        self._run: Run | None = None
        self._overlapped_until = 0.0
        self._is_blocked = False
        self._applied: dict[int, Output | None] = {}
        self._interpreter = Interpreter(self, self._report)

    def staged(self, calibration: Calibration | None) -> None:
        self._apply()
        if self._used_before:
            self._used_before = False
            for line in _LEFT_BY_ANOTHER_PROGRAM:
                self.receive(line.encode())

    def receive(self, message: bytes) -> None:
        line = message.decode("latin-1").strip()
        self.station.spend(_MESSAGE_TIME)
        if line == "abort":
            self._is_blocked = False
        if line == "abort" or self._is_blocked:
            return
        waiting = len(self.replies)
        try:
            if len(line) > _LONGEST_LINE:
                self._report(-363)
            elif line.startswith("*"):
                self._common(line.upper())
            else:
                self._interpreter.run(line, lambda: self.station.spend(_STATEMENT_TIME))
        except _Blocked:
            self._is_blocked = True
            return
        if len(self.replies) > waiting:
            self.station.spend(_REPLY_TIME)
        while self.values["localnode.showerrors"] and self.errors:
            code = self.errors.popleft()
            self._say(f"{code}, {ERRORS[code]}")
        if self.values["localnode.prompts"]:
            self._say("TSP?" if self.errors else "TSP>")

    def device_clear(self) -> None:
        super().device_clear()
        self._is_blocked = False

    def refuse(self, message: bytes) -> None:
        self._report(RUNTIME)

    def serial_poll(self) -> int:
        return 4 * bool(self.errors) | 16 * bool(self.replies)

    def _report(self, code: int) -> None:
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def _say(self, text: str) -> None:
        self.replies.append(f"{text}\n".encode("latin-1"))

    def _common(self, command: str) -> None:
        if command == "*IDN?":
            self._say(self._identity)
        elif command == "*TRG":
            self._triggers.fire(triggers.BUS_EVENT)
            self._start()
        elif command == "*RST":
            self._reset()
        elif command == "*CLS":
            self.errors.clear()
        elif command == "*OPC?":
            self._wait_until_complete()
            self._say("1")
        else:
            self._report(SYNTAX)

    def _apply(self) -> None:
        outputs = {channel.number: channel.output() for channel in self.channels.values()}
        changes = {
            number: output for number, output in outputs.items() if output != self._applied.get(number)
        }
        if changes:
            self._applied.update(changes)
            self.station.set_outputs(changes)

    def _channel_of(self, path: str) -> tuple[Channel | None, str]:
        root, _, rest = path.partition(".")
        return self.channels.get(root), rest

    def get(self, path: str) -> Any:
        if path in self.roots:
            return Name(path)
        if path.partition(".")[0] not in self.roots:
            raise TspError(RUNTIME)
        for table in (self.values, self._triggers.values, triggers.EVENTS):
            if path in table:
                return table[path]
        if path in _CONSTANTS:
            return float(_CONSTANTS[path])
        channel, name = self._channel_of(path)
        return self._get_of(channel, name) if channel else self._status(path)

    def _status(self, path: str) -> float | str | None:
        if path == "status.operation.sweeping.condition":
            self._start()
            if self._run:
                self._run.poll()
            return float(sum(1 << channel.number for channel in self._triggers.sweeps))
        if path == "status.operation.trigger_overrun.condition":
            return 2.0 * self._triggers.overrun
        if path == "status.measurement.condition":
            return 0.0 if self._interlock_open else float(_INTERLOCK_BIT)
        for channel in self.channels.values():
            if path == f"status.measurement.instrument.{channel.name}.condition":
                return float(self._point(channel).in_compliance * (2 if channel.forced == "v" else 1))
        if path == "errorqueue.count":
            return float(len(self.errors))
        return self.model if path == "localnode.model" else None

    def _get_of(self, channel: Channel, name: str) -> Any:
        if name == "source.output":
            return float(channel.on)
        if name == "source.compliance":
            return self._point(channel).in_compliance
        if name in channel.values:
            return channel.values[name]
        if name in _CHANNEL_CONSTANTS:
            return float(_CHANNEL_CONSTANTS[name])
        first, _, part = name.partition(".")
        buffer = channel.buffers.get(first)
        if buffer is None:
            return None
        if not part:
            return buffer
        if self.model.endswith("A") and channel in self._triggers.sweeps:
            raise TspError(5042)
        if self.station.now() < self._overlapped_until:
            return [] if part in buffer.columns else 0.0
        if part == "n":
            return float(len(buffer.columns["readings"]))
        return buffer.columns.get(part, buffer.settings.get(part))

    def put(self, path: str, value: Any) -> None:
        channel, name = self._channel_of(path)
        if channel:
            self._put_on(channel, name, value)
        elif path in _SETTINGS:
            self.values[path] = _SETTINGS[path].checked(value)
        elif attribute := triggers.ATTRIBUTES.get(path):
            self._triggers.put(path, attribute.checked(value))
        elif path in triggers.ATTRIBUTES and isinstance(value, bool):
            self._triggers.put(path, value)
        else:
            raise TspError(RUNTIME)

    def _put_on(self, channel: Channel, name: str, value: Any) -> None:
        if channel in self._triggers.sweeps:
            raise TspError(5042)
        first, _, part = name.partition(".")
        if first in channel.buffers and part in channel.buffers[first].settings:
            channel.buffers[first].settings[part] = Attribute(0, 0, 1).checked(value)
            return
        forced, was_open = channel.forced, channel.output() is None
        channel.put(name, value, self._interlock_open)
        self._apply()
        if channel.forced != forced:
            self.station.spend(_FUNCTION_TIME)
        if (channel.output() is None) != was_open:
            self.station.spend(_RELAY_TIME)

    def call(self, path: str, arguments: list[Any]) -> list[Any]:
        channel, name = self._channel_of(path)
        if channel:
            return self._call_on(channel, name, arguments)
        functions: dict[str, Callable[[], list[Any] | None]] = {
            "print": lambda: self._say("\t".join(map(self._text, arguments))),
            "printbuffer": lambda: self._print_buffers(arguments),
            "reset": self._reset,
            "waitcomplete": self._wait_until_complete,
            "errorqueue.clear": self.errors.clear,
            "errorqueue.next": self._next_error,
            "display.clear": lambda: None,
            "display.settext": lambda: None,
        }
        owner, _, last = path.rpartition(".")
        if last == "clear" and owner in self._triggers.blended:
            functions[path] = self._triggers.blended[owner].clear
        if path not in functions:
            raise TspError(RUNTIME)
        return functions[path]() or []

    def _call_on(self, channel: Channel, name: str, arguments: list[Any]) -> list[Any]:
        owner, _, last = name.rpartition(".")
        letters = last.removeprefix("overlapped")
        if name in ("abort", "reset"):
            self._abort(channel)
            if name == "reset":
                channel.reset()
                self._apply()
        elif channel in self._triggers.sweeps:
            raise TspError(5042)
        elif owner in channel.buffers and last == "clear":
            channel.buffers[owner].clear()
        elif owner == "measure" and letters in ("i", "v", "iv"):
            return self._measure(channel, letters, _buffers(letters, arguments), overlapped=letters != last)
        elif owner == "trigger.measure" and last in ("i", "v", "iv"):
            channel.sweep_buffers = _buffers(last, arguments)
        elif owner == "trigger.source" and last[:-1] in ("list", "linear") and last[-1] in "iv":
            channel.sweep_list = last[-1], _levels(last[:-1], arguments)
        elif name == "trigger.initiate":
            self._initiate(channel)
        else:
            raise TspError(RUNTIME)
        return []

    def _text(self, value: Any) -> str:
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, float):
            with np.errstate(over="ignore"):
                single = float(np.float32(value))
            return f"{single:.{int(self.values['format.asciiprecision']) - 1}e}"
        if value is None:
            return "nil"
        return value if isinstance(value, str) else "table: 0x1f2e3d"

    def _print_buffers(self, arguments: list[Any]) -> None:
        if len(arguments) < 3 or not all(isinstance(index, float) for index in arguments[:2]):
            raise TspError(RUNTIME)
        first, last, *given = arguments
        columns = [each.columns["readings"] if isinstance(each, Buffer) else each for each in given]
        if not all(_are_numbers(column) and 1 <= first <= last <= len(column) for column in columns):
            raise TspError(RUNTIME)
        values = [column[index] for index in range(int(first) - 1, int(last)) for column in columns]
        if self.values["format.data"] == 1:
            self._say(", ".join(map(self._text, values)))
            return
        order = "<" if self.values["format.byteorder"] else ">"
        size = 4 if self.values["format.data"] == 2 else 8
        self.replies.append(b"#0" + np.array(values, f"{order}f{size}").tobytes() + b"\n")

    def _next_error(self) -> list[Any]:
        if not self.errors:
            return [0.0, "Queue Is Empty", 0.0, 1.0]
        code = self.errors.popleft()
        return [float(code), ERRORS[code], 20.0, 1.0]

    def _reset(self) -> None:
        self._run, self._triggers = None, triggers.TriggerModel(self.station, self._apply)
        for channel in self.channels.values():
            channel.reset()
        self.values |= {name: float(each.default) for name, each in _SETTINGS.items() if "format" in name}
        self._apply()
        self.station.spend(_RESET_TIME)

    def _point(self, channel: Channel) -> Operating:
        self._apply()
        return self.station.operating().get(channel.number, Operating(0.0, 0.0, False))

    def _warm_up(self, channel: Channel) -> None:
        if channel.on and not channel.warmed_up:
            channel.warmed_up = True
            self.station.spend(_FIRST_READING_TIME)

    def _measure(
        self, channel: Channel, letters: str, buffers: dict[str, Buffer], overlapped: bool
    ) -> list[Any]:
        station = self.station
        self._warm_up(channel)
        station.spend(channel.family.reading_time)
        for buffer in buffers.values():
            buffer.begin()
        seconds = channel.delay
        for _ in range(int(channel.values["measure.count"])):
            reading = channel.read(self._point(channel), channel.level, station)
            seconds += reading.seconds
            for letter, buffer in buffers.items():
                buffer.add(reading.values[letter], reading, station.now() + seconds)
        if overlapped:
            self._overlapped_until = max(self._overlapped_until, station.now() + seconds)
            return []
        station.spend(seconds)
        return [reading.values[letter] for letter in letters]

    def _initiate(self, channel: Channel) -> None:
        letter, levels = channel.sweep_list
        if channel.values["trigger.source.action"]:
            if letter != channel.forced or not levels:
                raise TspError(RUNTIME)
            channel.check(max(levels, key=abs), self._interlock_open)
        if channel.values["trigger.measure.action"] and not channel.sweep_buffers:
            raise TspError(RUNTIME)
        self._warm_up(channel)
        for buffer in channel.sweep_buffers.values():
            buffer.begin()
        self._triggers.initiate(channel)
        self._start()

    def _start(self) -> None:
        if self._triggers.has_work and self._triggers.sweeps and (self._run is None or self._run.done):
            points = max(int(channel.values["trigger.count"]) for channel in self._triggers.sweeps)
            self._run = Run(self.station, self._triggers.steps(), points)

    def _abort(self, channel: Channel) -> None:
        if channel not in self._triggers.sweeps:
            return
        if self._run and not self._run.done:
            self._run.abort()
        self._run = None
        self._triggers.abort(channel)

    def _wait_until_complete(self) -> None:
        self._start()
        if self._run and not self._run.done:
            self._run.finish()
        if self._triggers.sweeps:
            raise _Blocked
        self.station.spend(max(self._overlapped_until - self.station.now(), 0.0))
        self._overlapped_until = 0.0


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, float) for value in values)


def _buffers(letters: str, arguments: list[Any]) -> dict[str, Buffer]:
    if len(arguments) > len(letters) or not all(isinstance(argument, Buffer) for argument in arguments):
        raise TspError(RUNTIME)
    return dict(zip(letters, arguments, strict=False))


def _levels(kind: str, arguments: list[Any]) -> list[float]:
    if kind == "list" and len(arguments) == 1 and _are_numbers(arguments[0]):
        return list(arguments[0])
    if kind == "linear" and len(arguments) == 3 and _are_numbers(arguments) and 1 <= arguments[2] <= 1e6:
        start, stop, points = arguments
        return [float(level) for level in np.linspace(start, stop, int(points))]
    raise TspError(RUNTIME)
