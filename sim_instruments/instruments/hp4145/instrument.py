"""A simulated HP 4145A or 4145B, or a 4155 or 4156 in its 4145 mode.

Its commands have two letters and belong to pages, as on its screen. It reports errors only in the
serial poll byte.

Its settings under `simulated:` in a bench file, each with its default first:

- `model`: `4145A`, `4145B`, `4155A` to `4155C`, `4156A` to `4156C`.
- `command_set`: `4145`, `scpi`. A 4155 or 4156 that is left in SCPI answers only `*IDN?`.
- `separator`: `comma`, `crlf`: the rear switch that separates values.
- `eoi`: `on`, `off`: the rear EOI switch. With it off, a GPIB read times out, as it does in pyvisa-py.
- `output_sequence`: `1234`: the order in which the SMUs come on in system mode. They go off in reverse.
- `drift`: `10 uV/min`: how fast the voltage readings drift after a self-calibration.
- `interlock`: `closed`, `open`. While it is open, no reading is taken in user mode.

The model:

- Sources: Voltage in 1, 2 or 5 mV steps; current in steps of range/1000, on each value's own range.
- Voltage reading: 1 mV steps on 20 V, with 0.3, 0.27 or 0.25 steps of noise for `IT1` to `IT3`. Monitors
  have 0.1 mV steps up to 2 V.
- Current reading: Steps of range/20000. Noise is (0.3 % of range + 10 pA)/6, divided by 4 for `IT2` and 16
  for `IT3`.
- Time: For each measured name 6.5 ms, plus 1 or 16 mains cycles. A range change 4 ms (74 ms to 10 nA or
  less), graphics 5.6 ms a point, device clear 2 s, a self-calibration 0.5 s with the busy bit set.
- A 4155 or 4156: Its sources have steps ten times as fine, its readings the noise of Keysight's other SMUs,
  and its values 15 characters. Low current ranges stretch the integration as its User's Guide says. After a
  system-mode sweep its SMUs rest at 0 V with their switches closed. The interlock matters only above 40 V.
- Not simulated: VS1 and VS2 take commands but are wired to nothing. The 4200's emulation, and a 4155's
  expander and further range codes.

Unconfirmed, and so chosen here:

- `ID`: A 4145A stays silent and sets the syntax-error bit; a 4145B puts `ID ` before its reply. A 4155
  or 4156 gives the text that `*IDN?` gives in SCPI.
- System-mode sources: Live only while measuring. They come on in the order of `output_sequence`, step
  together, and go off in reverse. The reverse order is an optimistic assumption: check it on a real unit.
- `open_interlock()` above 42 V (40 V on a 4155 or 4156): Every output goes to 0 V and stays on. A 4145
  reports an open lid in one serial poll. A 4155 or 4156 reports nothing.
- Leaving user mode: Any page code, self-test or device clear drops the outputs, SMU1 first.
- Reading the forced quantity, or a channel that is off, in user mode: Illegal program.
- Buffer: Points x measured names is at most 512 (575 with VAR2; 1001 on a 4145B). VAR2 has at most 32
  steps.
- Number of points: Rounded down when the step does not divide the span.
- VAR1': Has VAR1's compliance.
- A name or sweep function used twice: Refused at the command that does it; all eight channels start in use.
- `DR0`, `DR1`: Always set the illegal-program bit.
- Long lines: A 4145A refuses more than 80 characters.
- Lower case, bare `DI` or `DS`, a command on the wrong page: Syntax error.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ... import smu_accuracy
from ...interfaces import Operating, Output, SimInstrument, Station
from ..run import Run
from ..settings import Settings
from .analog import (
    VS_LIMIT,
    BadSyntax,
    Drift,
    IllegalProgram,
    Meter,
    Meter4155,
    Quantity,
    Refusal,
    require,
    source,
    status_letter,
)
from .program import GRAPHICS, VAR1, Point, Program, Unit

PAGE = re.compile(r"(DE|SS|SM|MD|US)(?:[ ,]+|$)")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?")
_NAME = re.compile(r"'[A-Z][A-Z0-9]{0,5}'")

# The argument lists that each command takes on each page: i integer, n number, q quoted name.
_ANY_PAGE = {"IT": "i", "CA": "i", "DR": "i", "BC": "", "SF": "", "ID": "", "DO": "q"}
_SYNTAX = {
    "menu": {},
    "DE": {"CH": "i|iqqii", "VS": "i|iqi", "VM": "i|iq"},
    "SS": {
        **dict.fromkeys(("VR", "IR"), "innnn?"),
        **dict.fromkeys(("VP", "IP"), "nnin"),
        **dict.fromkeys(("VC", "IC"), "inn"),
        **dict.fromkeys(("HT", "DT", "RT", "FS"), "n"),
        "SC": "in",
    },
    "SM": {
        **dict.fromkeys(("XN", "YA", "YB"), "qinn"),
        **{"DM": "i", "LI": "q{1,6}", "XT": "nn", "MX": "q", "WT": "n", "IN": "n", "NR": "i"},
    },
    "MD": {"ME": "i"},
    "US": {"DV": "i|iinn", "DI": "iinn", "DS": "in", "TI": "i", "TV": "i"},
}


def arguments_of(command: str, page: str) -> list[int | float | str]:
    """Raises BadSyntax unless the page has this command, with arguments of these kinds."""
    code, text = command[:2], command[2:]
    syntax = _SYNTAX[page].get(code, _ANY_PAGE.get(code))
    if syntax is None:
        raise BadSyntax
    kinds = ""
    values: list[int | float | str] = []
    for field in (field.lstrip(" ") for field in text.split(",")) if text else ():
        if _NAME.fullmatch(field):
            kinds += "q"
            values.append(field[1:-1])
        elif _NUMBER.fullmatch(field) and len(field) <= 12:
            kinds += "i" if field.isdigit() else "n"
            values.append(int(field) if field.isdigit() else float(field))
        else:
            raise BadSyntax
    if not re.fullmatch(syntax.replace("n", "[in]"), kinds):
        raise BadSyntax
    return values


_DATA_READY, _END_STATUS, _BUSY, _SERVICE_REQUEST = 1, 4, 16, 64
_MODELS = ("4145A", "4145B", "4155A", "4155B", "4155C", "4156A", "4156B", "4156C")
_LID_OPEN = 0x82
_LONGEST_4145A_LINE, _SAFE_VOLTS, _SAFE_VOLTS_4155 = 80, 42.0, 40.0
_PLOT_TIME, _CALIBRATION_TIME, _SELF_TEST_TIME, _CLEAR_TIME = 5.6e-3, 0.5, 5.0, 2.0
_SINGLE, _REPEAT, _APPEND, _STOP = 1, 2, 3, 4

# Commands that store one number in the program: where, least and most.
_PLAIN = {
    "HT": ("hold", 0, 650),
    "DT": ("delay", 0, 6.5),
    "WT": ("wait", 0, 100),
    "IN": ("interval", 0.01, 10),
    "NR": ("samples", 1, 1024),
    "DM": ("display", 1, 4),
}


class Hp4145(SimInstrument):
    links = ("gpib",)

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        keys = ("separator", "eoi", "drift", "output_sequence", "interlock", "command_set")
        chosen = Settings("HP 4145", settings, *keys)
        self._lid_open = chosen.interlock_open()
        self.model = chosen.model(options, *_MODELS)
        self._is_4155 = self.model.startswith("415")
        self.data_sheet = smu_accuracy.HP4155 if self._is_4155 else smu_accuracy.HP4145
        command_sets = ("4145", "scpi") if self._is_4155 else ("4145",)
        self._speaks_scpi = chosen.choice("command_set", *command_sets) == "scpi"
        chosen.serial("0")  # checked like any other, though no reply shows it
        self._separator = "," if chosen.choice("separator", "comma", "crlf") == "comma" else "\r\n"
        self.sends_eoi = chosen.choice("eoi", "on", "off") == "on"
        self._drift = Drift(station, 1e-6 / 60 * chosen.number("drift", 10, 0, 1e6, "uV/min"))
        self._sequence = chosen.text("output_sequence", "1234")
        if sorted(self._sequence) != list("1234"):
            raise chosen.mistake("output_sequence", "list the four SMUs in their order, such as 2134")
        self._calibrating_until = 0.0
        self._live: dict[int, Output] = {}
        self._run: Run | None = None
        self._handlers = self._command_handlers()
        self._start_up()

    def _start_up(self) -> None:
        self._page = "menu"
        self._program = Program(self.model)
        self._meter = Meter(self.station, self._drift)
        if self._is_4155:
            self._meter = Meter4155(self.station, self._drift, self.model.startswith("4156"))
        self._traces: dict[str, list[str]] = {}
        self._events = 0
        self._data_ready = self._request_on_data = self._repeating = False

    def _command_handlers(self) -> dict[str, Callable[..., None]]:
        """Each handler takes the command's code, then its arguments."""
        groups: dict[str, Callable[..., None]] = {
            "CH VS VM": self._define,
            "VR IR": self._set_var1,
            "VP IP": lambda code, *values: self._program.step(_quantity(code[0]), *values),
            "VC IC": lambda code, n, *values: self._program.set_constant(
                "CH", n, _quantity(code[0]), *values
            ),
            "SC": lambda _, n, volts: self._program.set_constant("VS", n, "voltage", volts, 0.01),
            "RT FS": self._set_follower,
            " ".join(_PLAIN): self._set_plain,
            "XN YA YB": self._set_axis,
            "XT": self._set_time_axis,
            "LI MX": self._set_names,
            "ME": self._measure,
            "DO": self._send_trace,
            "DV DI": self._force,
            "DS": lambda _, n, volts: require(n in (1, 2) and abs(volts) <= VS_LIMIT),
            "TI TV": self._read_now,
            "IT": self._set_integration,
            "CA": self._calibrate,
            "DR": self._set_service_request,
            "BC": self._clear_buffer,
            "SF": self._self_test,
            "ID": self._identify,
        }
        return {code: handler for codes, handler in groups.items() for code in codes.split()}

    def receive(self, message: bytes) -> None:
        if self._speaks_scpi:
            if message.strip().upper() == b"*IDN?":
                self.replies.append(f"{self._identity}\n".encode())
            return
        for line in re.split(r"[\r\n]", message.decode("latin-1")):
            if self.model == "4145A" and len(line) > _LONGEST_4145A_LINE:
                self._events |= BadSyntax.bit | IllegalProgram.bit | _SERVICE_REQUEST
                continue
            for command in line.split(";"):
                try:
                    self._execute(command.strip(" "))
                except Refusal as refusal:
                    self._events |= refusal.bit | _SERVICE_REQUEST

    def refuse(self, message: bytes) -> None:
        self._events |= BadSyntax.bit | _SERVICE_REQUEST

    def talk(self) -> bytes | None:
        if self.replies:
            self._data_ready = False
        return super().talk()

    def serial_poll(self) -> int:
        if self._run is not None:
            self._run.poll()
            if self._run.done:
                self._end_sweep()
        events, self._events = self._events, 0
        busy = self._run is not None or self.station.now() < self._calibrating_until
        return events | (_DATA_READY if self._data_ready else 0) | (_BUSY if busy else 0)

    def device_clear(self) -> None:
        super().device_clear()
        self._stop_sweep()
        self._switch_off(sorted(self._live))
        self._start_up()
        self.station.spend(_CLEAR_TIME)

    def open_interlock(self) -> None:
        """Someone opens the fixture's lid now."""
        self._lid_open = True
        safe_volts = _SAFE_VOLTS_4155 if self._is_4155 else _SAFE_VOLTS
        if all(_most_volts(output) <= safe_volts for output in self._live.values()):
            return
        self._stop_sweep()
        self._apply(dict.fromkeys(self._live, Output("voltage", 0.0, 1e-4)))
        if not self._is_4155:
            self._events |= _LID_OPEN | _SERVICE_REQUEST

    def _execute(self, command: str) -> None:
        if command and self.station.now() < self._calibrating_until:  # it holds the bus meanwhile
            self.station.spend(self._calibrating_until - self.station.now())
        if page := PAGE.match(command):
            self._turn_to(page[1])
            command = command[page.end() :]
        if not command:
            return
        code = command[:2]
        arguments = arguments_of(command, self._page)
        if code not in ("ME", "BC", "DR"):
            self._wait_for_sweep()
        self._handlers[code](code, *arguments)

    def _turn_to(self, page: str) -> None:
        if page != "MD":
            self._wait_for_sweep()
        if self._page == "US" and page != "US":
            self._switch_off(sorted(self._live))
        self._page = page

    def _define(self, code: str, number: int, *definition: Any) -> None:
        require(1 <= number <= (4 if code == "CH" else 2))
        if not definition:
            self._program.units.pop((code, number), None)
        elif code == "CH":
            self._program.define_smu(number, *definition)
        else:
            self._program.define(Unit(code, number, definition[:1], "voltage", *definition[1:]))

    def _set_var1(self, code: str, mode: int, *values: float) -> None:
        if len(values) != (4 if mode == 1 else 3):
            raise BadSyntax
        if mode == 1:
            self._program.sweep_linear(_quantity(code[0]), *values)
        else:
            self._program.sweep_log(_quantity(code[0]), mode, *values)

    def _set_follower(self, code: str, value: float) -> None:
        require(code == "FS" or 0.01 <= abs(value) <= 10)
        self._program.ratio, self._program.offset = (value, 0.0) if code == "RT" else (1.0, value)

    def _set_plain(self, code: str, value: float) -> None:
        name, least, most = _PLAIN[code]
        require(least <= value <= most)
        require(code not in ("WT", "IN", "NR") or self._program.with_function(VAR1) is None)
        setattr(self._program, name, value)

    def _set_axis(self, code: str, name: str, scale: int, least: float, most: float) -> None:
        self._program.owner(name)
        require(least != most and (scale == 1 or (scale == 2 and least * most > 0)))
        self._program.axes[code] = name

    def _set_time_axis(self, _: str, least: float, most: float) -> None:
        require(least != most)
        self._program.axes.pop("XN", None)

    def _set_names(self, code: str, *names: str) -> None:
        for name in names:
            self._program.owner(name)
        setattr(self._program, "listed" if code == "LI" else "matrix", list(names))

    def _measure(self, _: str, action: int) -> None:
        require(_SINGLE <= action <= _STOP)
        if action == _STOP:
            self._stop_sweep()
            return
        self._wait_for_sweep()
        self._data_ready = False
        if action != _APPEND or list(self._traces) != self._program.displayed():
            self._traces = {}
        self._start_sweep()
        self._repeating = action == _REPEAT

    def _start_sweep(self) -> None:
        points = self._program.points(stored=max(map(len, self._traces.values()), default=0))
        for point in points:
            self._check_interlock(_smu_outputs(point))
        first = _smu_outputs(points[0])
        for channel in self._in_sequence(first):
            self._apply({channel: first[channel]})
        self._run = Run(self.station, self._sweep(points), len(points))

    def _in_sequence(self, outputs: Mapping[int, Output]) -> list[int]:
        """Channels in the order of the Output Sequence page."""
        return [channel for channel in map(int, self._sequence) if channel in outputs]

    def _sweep(self, points: list[Point]) -> Iterator[float]:
        program = self._program
        columns = [(name, program.owner(name)) for name in program.displayed()]
        sampling = program.with_function(VAR1) is None
        lead = program.hold + (program.wait if sampling else 0.0)
        if self._repeating:
            self._traces = {}
        for point in points:
            self._apply(_smu_outputs(point))
            self.station.dwell(lead + (0.0 if sampling else program.delay) + self._meter.reading_time() / 2)
            state = self.station.operating()
            readings = {name: self._reading(name, unit, point, state) for name, unit in columns}
            seconds = sum(reading[2] for reading in readings.values())
            seconds += _PLOT_TIME if program.display == GRAPHICS else 0.0
            late = sampling and seconds > program.interval
            for name, (letter, value, _) in readings.items():
                self._traces.setdefault(name, []).append(("L" if late else letter) + self._meter.text(value))
            yield lead + (max(seconds, program.interval) if sampling else seconds + program.delay)
            lead = 0.0

    def _reading(
        self, name: str, unit: Unit, point: Point, state: dict[int, Operating]
    ) -> tuple[str, float, float]:
        """Status letter, value and seconds. A forced quantity is its setting, not a measurement."""
        if unit.kind == "VM":
            return self._meter.monitor(unit.number, state)
        letter = status_letter(unit.number if unit.kind == "CH" else None, state)
        if not unit.measures(name):
            return letter, point[unit].value, 0.0
        quantity: Quantity = "current" if unit.quantity == "voltage" else "voltage"
        return letter, *self._meter.smu(unit.number, quantity, state[unit.number])

    def _wait_for_sweep(self) -> None:
        if self._run is not None:
            require(not self._repeating)
            self._run.finish()
            self._end_sweep()

    def _stop_sweep(self) -> None:
        if self._run is not None:
            self._run.abort()
            self._run, self._repeating = None, False
            self._come_to_rest()

    def _end_sweep(self) -> None:
        self._run = None
        self._come_to_rest()
        self._announce_data()
        if self._repeating:
            last, self._traces = self._traces, {}
            self._start_sweep()
            self._traces = last

    def _come_to_rest(self) -> None:
        for channel in reversed(self._in_sequence(self._live)):
            if self._is_4155:
                self._apply({channel: Output("voltage", 0.0, 1e-4, resting=True)})
            else:
                self._switch_off([channel])

    def _send_trace(self, _: str, name: str) -> None:
        require(name in self._traces and self._page != "US")
        self._reply(self._separator.join(self._traces[name]))

    def _force(self, code: str, channel: int, *setting: Any) -> None:
        require(1 <= channel <= 4)
        if not setting:
            self._switch_off([channel])
            return
        range_code, value, compliance = setting
        outputs = {channel: source(_quantity(code[1]), value, compliance, range_code, self._is_4155)}
        self._check_interlock(outputs)
        self._apply(outputs)

    def _check_interlock(self, outputs: Mapping[int, Output]) -> None:
        if self._is_4155 and self._lid_open:
            require(all(_most_volts(output) <= _SAFE_VOLTS_4155 for output in outputs.values()))

    def _read_now(self, code: str, channel: int) -> None:
        if self._lid_open and not self._is_4155:
            return  # no source says how it refuses, only that it takes no reading
        quantity = _quantity(code[1])
        if quantity == "voltage" and channel in (5, 6):
            letter, value, seconds = self._meter.monitor(channel - 4, self.station.operating())
        else:
            require(channel in self._live and self._live[channel].quantity != quantity)
            state = self.station.operating()
            letter = status_letter(channel, state)
            value, seconds = self._meter.smu(channel, quantity, state[channel])
        self.station.spend(seconds)
        self._reply(f"{letter}{'ABCDEF'[channel - 1]}{code[1]}{self._meter.text(value)}")

    def _set_integration(self, _: str, setting: int) -> None:
        require(1 <= setting <= 3)
        self._meter.integration = setting

    def _calibrate(self, _: str, setting: int) -> None:
        require(setting in (0, 1))
        if setting and self._page == "US":
            self._calibrating_until = self.station.now() + _CALIBRATION_TIME
            self._drift.calibrate()

    def _set_service_request(self, _: str, setting: int) -> None:
        require(setting in (0, 1))
        self._request_on_data = bool(setting)
        self._events |= IllegalProgram.bit  # the real one does this now and then, for no fault

    def _clear_buffer(self, _: str) -> None:
        self.replies.clear()
        self._data_ready = False

    def _self_test(self, _: str) -> None:
        self._switch_off(sorted(self._live))
        self.station.spend(_SELF_TEST_TIME)
        self._events |= _END_STATUS

    def _identify(self, _: str) -> None:
        if self.model == "4145A":
            raise BadSyntax
        self._reply(self._identity if self._is_4155 else "ID HP4145B 1.00,A.01")

    @property
    def _identity(self) -> str:
        return f"HEWLETT-PACKARD,{self.model},0,03.04:04.05:01.00"

    def _reply(self, text: str) -> None:
        self.replies.clear()
        self.replies.append(f"{text}\r\n".encode())
        self._announce_data()

    def _announce_data(self) -> None:
        self._data_ready = True
        if self._request_on_data:
            self._events |= _SERVICE_REQUEST

    def _apply(self, outputs: dict[int, Output]) -> None:
        changes = {
            channel: output for channel, output in outputs.items() if self._live.get(channel) != output
        }
        if changes:
            self._live.update(changes)
            self.station.set_outputs(changes)

    def _switch_off(self, channels: list[int]) -> None:
        for channel in channels:
            if self._live.pop(channel, None) is not None:
                self.station.set_outputs({channel: None})


def _quantity(letter: str) -> Quantity:
    return "voltage" if letter == "V" else "current"


def _most_volts(output: Output) -> float:
    return abs(output.value) if output.quantity == "voltage" else output.compliance


def _smu_outputs(point: Point) -> dict[int, Output]:
    return {unit.number: output for unit, output in point.items() if unit.kind == "CH"}
