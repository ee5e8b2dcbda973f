"""A simulated Keysight B1500A or E5270B mainframe. Its command language is FLEX, not SCPI.

The white noise is the same as the B2900's. Sources are exact, and readings have the digits of the data
format on their range.

Its settings under `simulated:` in a bench file, each with its default first:

- `model`: `B1500A`, `E5270B`.
- `modules`: SMUs in slots 4 to 7. Written as `UNT?` replies; revisions may be left out: `B1517A;0;B1510A`.
- `interlock`: `closed`, `open`. While it is open, more than 42 V is refused.

The model:

- Time: A reading takes 1 ms plus its integration: 80 µs a sample, or mains cycles, doubled by auto-zero. A
  range change 2 ms, `*RST` 0.5 s. Channels are read in turn, except for those on the high-speed converter
  and a fixed range in `MM 16` or after `PAD 1`.
- Output filter: Off after a reset, and a step to a larger level then overshoots by 5 %. With it on, a pulse
  rises with a time constant of 0.25 ms.
- `open_interlock()`: If an output is above 42 V, a B1500A initialises itself, with error 310.
- `*LRN?`: Types 0, 30 to 33, 46, 72 and 100.
- Not simulated: The 4-byte binary formats, and the reading's delay and averaging in `MCPT` (error 120); time
  stamps in `MM 27` and `28`; and modules that are not SMUs (error 153). A B1520A accepts the settings that
  QCoDeS sends it, but measures nothing.

Unconfirmed, and so chosen here:

- `CN` on a channel that is on: Returns it to 0 V and 100 µA.
- Bare `DZ` and `CL`, `*RST`, device clear: Act on one slot after another, lowest first.
- The 8 bytes of a value in `FMT 13` and `14`: Kind, range code, a 32-bit count in millionths of the range,
  status and channel.
- `CL` above 42 V: Error 202.
- `open_interlock()` on an E5270B: Every output goes to 0 V with its switch closed, with error 202.
- `AB`, `BC`, `*RST` or `FMT` sharing a line: The other commands are dropped silently.
- `AB`: Leaves a swept source where it had got to.
- E5270B: Has no `ERRX?`, `TIV`, `PAD` or `MCP` commands, and at most 1001 steps.
- B1500A serial poll: Has no data-ready bit.
- `MM 27` and `28`: Refuse a delay in `MCPNT`, and pulse every source that is still defined. Their channels
  have no skew, which is optimistic.
- Pulsed readings: Use the compliance range unless the range is fixed. They see the device as it is at the
  pulse's end, which is optimistic.

`labctl sim serve` puts a B1500A behind a simulated Prologix adapter, which QCoDeS cannot use. If its
address in the bench ends in `::SOCKET`, it is served on a plain socket instead. QCoDeS also refuses the
B1525A pulse generator of the default mainframe, so list your own `modules`.

labctl's driver uses neither. Other clients, such as QCoDeS, cannot start or sweep without them.
"""

import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ... import smu_accuracy
from ...interfaces import Output, SimInstrument, Station
from ..run import Run
from ..settings import Settings
from .measurement import (
    BINARY_FORMATS,
    ERRORS,
    FORMATS,
    MULTI_PULSED_SPOT,
    MULTI_PULSED_SWEEP,
    OTHER_MODELS,
    RESTING,
    SMU_MODELS,
    Datum,
    FlexError,
    Measurement,
    MultiPulsedMeasurement,
    Quantity,
    Setup,
    Unit,
    apply,
    other,
    require,
)
from .setup import COMMANDS, SetupCommands, command

_AT_POWER_ON = {
    "FMT": "1,0",
    "AV": "1,0",
    "WM": "1,1",
    "WT": "0,0,0,0,0",
    "WTDCV": "0,0,0,0,0",
    "WMDCV": "1,1",
}
_REPLACES = {"WV": "WI", "WI": "WV"}
_REPEATED = {
    31: ("AV", "FMT", "MM"),
    33: ("WM", "WT", "WV", "WI"),
    72: ("ACT",),
    100: ("WMDCV", "WTDCV", "WDCV"),
}
"""The commands that each type of `*LRN?` repeats."""
_SWITCHES, _FILTERS, _RANGES, _MEASURED_QUANTITIES = 0, 30, 32, 46


class LearnCommands:
    _units: dict[int, Unit]
    _modules: list[str]
    _accepted: dict[str, str]

    def _forget_settings(self) -> None:
        self._accepted = dict(_AT_POWER_ON)

    def _remember(self, header: str, fields: list[str]) -> None:
        """Keep an accepted command's parameters. Those left out are reported at their defaults."""
        defaults = _AT_POWER_ON[header].split(",") if header in _AT_POWER_ON else []
        self._accepted.pop(_REPLACES.get(header, header), None)
        self._accepted[header] = ",".join([*fields, *defaults[len(fields) :]])

    @command("*LRN?", "i")
    def _learn(self, kind: int) -> str:
        def each(setting: Callable[[Unit], str]) -> str:
            return ";".join(map(setting, self._units.values()))

        if kind == _SWITCHES:
            closed = [str(slot) for slot, unit in self._units.items() if unit.output]
            return f"CN{','.join(closed)}" if closed else "CL"
        if kind == _FILTERS:
            return each(lambda unit: f"FL {unit.filtered:d},{unit.slot}")
        if kind == _RANGES:
            return each(
                lambda u: f"RI {u.slot},{u.range_codes['current']};RV {u.slot},{u.range_codes['voltage']}"
            )
        if kind == _MEASURED_QUANTITIES:
            return each(lambda unit: f"CMM {unit.slot},{unit.measure_mode}")
        require(kind in _REPEATED)
        return ";".join(
            f"{name} {self._accepted[name]}" for name in _REPEATED[kind] if name in self._accepted
        )

    @command("ACT", "i")
    @command("IMP", "i")
    @command("LMN", "i")
    @command("WDCV", "n")
    @command("WMDCV", "i")
    @command("WTDCV", "n")
    def _set_capacitance_unit(self, first: float, *others: float) -> None:
        """These are only remembered: the simulated B1520A measures nothing."""
        require(any(module.startswith("B1520A") for module in self._modules), 153)


_DEFAULT_MODULES = {
    "B1500A": "B1525A,0;B1530A,0;B1530A,0;B1517A,0;B1517A,0;B1517A,0;B1511B,1;B1520A,0;0,0;0,0",
    "E5270B": "0,0;0,0;0,0;E5287A,0;E5287A,0;E5287A,0;E5281B,0;0,0",
}
_SLOTS = {"B1500A": 10, "E5270B": 8}
_SENT_ALONE = ("AB", "BC", "*RST", "FMT")
_NEWER = ("ERRX?", "TIV", "MCP", "PAD")
_DATA_READY, _SET_READY, _ERROR = 1, 16, 32
_RESET_TIME, _HIGH_VOLTAGE = 0.5, 42.0
_COMMAND = re.compile(r"(\*?[A-Z]*\??) *(.*)", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[+-]?[0-9]{1,2})?")


class Flex(SetupCommands, LearnCommands, SimInstrument):
    links = ("gpib", "socket")
    data_sheet = smu_accuracy.B1500

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        chosen = Settings("FLEX mainframe", settings, "modules", "interlock")
        self._interlock_open = chosen.interlock_open()
        self.model = chosen.model(options, *_SLOTS)
        self._serial = chosen.serial("0")
        self._modules = _read_modules(chosen, self.model)
        self._errors: deque[int] = deque()
        self._data: deque[list[Datum]] = deque()
        self._power_on()

    def _power_on(self) -> None:
        models = enumerate((module.split(",")[0] for module in self._modules), start=1)
        self._units = {slot: Unit(slot, model) for slot, model in models if model in SMU_MODELS}
        self._setup, self._format = Setup(timer_zero=self.station.now()), 1
        self._running: tuple[Run, Measurement | MultiPulsedMeasurement] | None = None
        self._errors.clear()
        self._data.clear()
        self._forget_settings()

    def receive(self, message: bytes) -> None:
        for line in message.decode("ascii", "replace").upper().splitlines():
            if len(line) + 2 > 256:
                self._report(150)
                continue
            found = (_COMMAND.fullmatch(text.strip()) for text in line.split(";") if text.strip())
            commands = [(each[1], each[2]) for each in found if each]
            # What shares a line with a command that must be sent alone is dropped without a word.
            for header, parameters in [each for each in commands if each[0] in _SENT_ALONE][:1] or commands:
                try:
                    self._execute(header, parameters)
                except FlexError as error:
                    self._report(error.code)

    def refuse(self, message: bytes) -> None:
        self._report(100)

    def talk(self) -> bytes | None:
        if self.replies:
            return self.replies.popleft()
        self._end_run(Run.finish)
        if not self._data:
            return None
        if self._format in BINARY_FORMATS:
            return b"".join(map(Datum.packed, self._data.popleft())) + b"\r\n" * (self._format == 13)
        text = ",".join(datum.text(self._format) for datum in self._data.popleft())
        return (text + ("," if self._format % 10 == 5 else "\r\n")).encode()

    def serial_poll(self) -> int:
        self._end_run(Run.poll)
        data_ready = self.model == "E5270B" and bool(self.replies or self._data)
        return _DATA_READY * data_ready | _SET_READY * (self._running is None) | _ERROR * bool(self._errors)

    def device_clear(self) -> None:
        super().device_clear()
        self._end_run(Run.abort)
        self._reset()

    def open_interlock(self) -> None:
        """Someone opens the shielding box now."""
        self._end_run(Run.abort)
        self._interlock_open = True
        live = [unit for unit in self._units.values() if unit.output]
        if not any(_is_high_voltage(unit.output) for unit in live):
            return
        if self.model == "B1500A":
            apply(self.station, dict.fromkeys(live))
            self._power_on()
            self._report(310)
        else:
            apply(self.station, dict.fromkeys(live, RESTING))
            self._report(202)

    def _report(self, code: int) -> None:
        if len(self._errors) < (30 if self.model == "B1500A" else 4):
            self._errors.append(code)

    def _execute(self, header: str, text: str) -> None:
        self._end_run(Run.abort if header == "AB" else Run.finish)
        require(header in COMMANDS and (self.model == "B1500A" or not header.startswith(_NEWER)), 100)
        known = COMMANDS[header]
        fields = [field.strip() for field in text.split(",")] if text else []
        try:
            known.signature.bind(self, *known.bound, *fields)
        except TypeError:
            raise FlexError(103) from None
        kinds = known.syntax.ljust(len(fields), known.syntax[-1:] or " ")
        reply = known.handler(self, *known.bound, *map(self._parameter, kinds, fields))
        self._remember(header, fields)
        if reply is not None:
            self.replies.clear()
            self.replies.append(f"{reply}\r\n".encode())

    def _parameter(self, kind: str, text: str) -> Unit | float:
        require(bool(_NUMBER.fullmatch(text)) and (kind == "n" or text.lstrip("+-").isdigit()), 102)
        if kind != "c":
            return float(text) if kind == "n" else int(text)
        require(1 <= int(text) <= len(self._modules), 121)
        require(int(text) in self._units, 153)
        return self._units[int(text)]

    def _end_run(self, how: Callable[[Run], None]) -> None:
        if self._running is not None:
            run, measurement = self._running
            how(run)
            if run.done:
                self._running = None
                if measurement.data:
                    self._data.append(measurement.data)

    @command("*IDN?")
    def _identify(self) -> str:
        return f"Agilent Technologies,{self.model},{self._serial},A.06.03.2024.0701"

    @command("*OPC?")
    def _complete(self) -> str:
        return "1"

    @command("*RST")
    def _reset(self) -> None:
        for unit in self._units.values():
            apply(self.station, {unit: None})
        self._power_on()
        self.station.spend(_RESET_TIME)

    @command("UNT?", "i")
    def _list_modules(self, with_mainframe: int = 0) -> str:
        require(with_mainframe in (0, 1))
        return ";".join([f"{self.model},0"] * with_mainframe + self._modules)

    @command("ERRX?", "i")
    def _next_error(self, code_only: int = 0) -> str:
        code = self._errors.popleft() if self._errors else 0
        return f"{code:+d}" if code_only else f'{code:+d},"{ERRORS[code]}"'

    @command("ERR?")
    def _four_errors(self) -> str:
        codes = [*self._errors, 0, 0, 0, 0][:4]
        self._errors.clear()
        return ",".join(map(str, codes))

    @command("EMG?", "i")
    def _error_text(self, code: int) -> str:
        require(code in ERRORS)
        return ERRORS[code]

    @command("NUB?")
    def _count_data(self) -> str:
        return str(sum(map(len, self._data)))

    @command("AB")
    def _abort(self) -> None:
        """The run has been stopped on the way here."""

    @command("BC")
    def _clear_buffer(self) -> None:
        self._data.clear()
        self.replies.clear()

    @command("FMT", "i")
    def _set_format(self, code: int, source_data: int = 0) -> None:
        require(code in FORMATS and 0 <= source_data <= 2)
        require(code not in BINARY_FORMATS or self.model == "B1500A")
        self._format, self._setup.source_data = code, source_data
        self._data.clear()

    @command("FL", "ic")
    def _set_filter(self, on: int, *units: Unit) -> None:
        require(on in (0, 1))
        for unit in units or self._units.values():
            unit.filtered = bool(on)

    @command("CN", "c")
    def _connect(self, *units: Unit) -> None:
        for unit in units or self._units.values():
            apply(self.station, {unit: RESTING})

    @command("CL", "c")
    def _disconnect(self, *units: Unit) -> None:
        chosen = units or tuple(self._units.values())
        require(not any(_is_high_voltage(unit.output) for unit in chosen), 202)
        for unit in chosen:
            unit.before_zero = None
            apply(self.station, {unit: None})

    @command("DZ", "c")
    def _zero(self, *units: Unit) -> None:
        require(all(unit.output for unit in units), 200)
        for unit in units or [unit for unit in self._units.values() if unit.output]:
            unit.before_zero = unit.before_zero or unit.output
            apply(self.station, {unit: RESTING})

    @command("RZ", "c")
    def _restore(self, *units: Unit) -> None:
        require(all(unit.before_zero for unit in units))
        for unit in units or [unit for unit in self._units.values() if unit.before_zero]:
            apply(self.station, {unit: unit.before_zero})
            unit.before_zero = None

    @command("DV", "cinnii", current="DI")
    def _force(
        self,
        quantity: Quantity,
        unit: Unit,
        code: int,
        value: float,
        compliance: float | None = None,
        polarity: int = 0,
        compliance_code: int = 0,
    ) -> None:
        require(unit.output is not None, 200)
        require(polarity in (0, 1))
        unit.range_of(other(quantity), compliance_code)
        output = unit.source(quantity, code, value, compliance, 212)
        self._require_interlock([output])
        apply(self.station, {unit: output})
        unit.before_zero = None

    @command("TV", "ci", current="TI")
    def _read_now(self, quantity: Quantity, unit: Unit, code: int | None = None) -> None:
        self._data.append([self._spot(quantity, unit, code)])

    @command("TIV", "ci")
    def _read_both(
        self, unit: Unit, current_code: int | None = None, voltage_code: int | None = None
    ) -> None:
        self._data.append(
            [self._spot("current", unit, current_code), self._spot("voltage", unit, voltage_code)]
        )

    def _spot(self, quantity: Quantity, unit: Unit, code: int | None) -> Datum:
        require(unit.output is not None, 200)
        unit.range_of(quantity, code or 0)
        datum, seconds = self._setup.read(self.station, unit, quantity, code, self.station.operating())
        self.station.spend(seconds)
        return datum

    @command("XE")
    def _trigger(self) -> None:
        setup = self._setup
        measurement: Measurement | MultiPulsedMeasurement
        if setup.mode in (MULTI_PULSED_SPOT, MULTI_PULSED_SWEEP):
            for pulse in setup.multi_pulses.values():
                levels = (pulse.base.value, pulse.start, pulse.stop)
                self._require_interlock([replace(pulse.base, value=level) for level in levels])
            measurement = MultiPulsedMeasurement(self.station, setup)
        else:
            sources = (setup.sweep, setup.synchronous, setup.pulse, setup.pulsed_sweep)
            self._require_interlock([output for source in sources if source for output in source.outputs])
            measurement = Measurement(self.station, setup)
        self._running = Run(self.station, measurement.steps(), measurement.points), measurement

    def _require_interlock(self, outputs: list[Output]) -> None:
        require(not (self._interlock_open and any(map(_is_high_voltage, outputs))), 202)

    @command("TSR")
    def _reset_timer(self) -> None:
        self._setup.timer_zero = self.station.now()


def _is_high_voltage(output: Output | None) -> bool:
    if output is None:
        return False
    return abs(output.value if output.quantity == "voltage" else output.compliance) > _HIGH_VOLTAGE


def _read_modules(chosen: Settings, model: str) -> list[str]:
    """Each slot's 'model,revision'. The revision and trailing empty slots may be left out."""
    text = chosen.text("modules", _DEFAULT_MODULES[model]).upper().replace(" ", "")
    modules = [each if "," in each else f"{each or 0},0" for each in text.split(";")]
    known = (*SMU_MODELS, *OTHER_MODELS)
    pattern = re.compile(f"(0|{'|'.join(known)}),[0-9]+")
    if len(modules) > _SLOTS[model] or not all(map(pattern.fullmatch, modules)):
        raise chosen.mistake(
            "modules", f"list up to {_SLOTS[model]} slots joined by ';', each 0 or one of: {', '.join(known)}"
        )
    return modules + ["0,0"] * (_SLOTS[model] - len(modules))
