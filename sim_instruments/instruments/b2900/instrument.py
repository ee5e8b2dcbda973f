"""A simulated Keysight B2900 series source-measure unit, in its default SCPI dialect.

Its settings under `simulated:` in a bench file, each with its default first:

- `model`: `B2902A`, `B2912A`, `B2901A`, `B2911A`.
- `interlock`: `closed`, `open`. While it is open, the output is limited to 42 V.

The model:

- Readings: Steps of a millionth of a current range, half that of a voltage range. Sources are exact.
- Noise at one mains cycle: 3 ppm of range, and for voltage 20 µV in quadrature. `..noise` says how it
  depends on the aperture.
- Time of commands, after a published log of a real B2901A: A query takes 5 ms, a setting 20 ms, a change of
  source function 50 ms and `*RST` 0.15 s. A new level on a live output costs nothing more than the bus.
  Switching on takes 0.1 s, and the first reading after it another 0.1 s.
- Time of readings: A spot reading takes 6 ms plus the aperture. A triggered point takes its delay, the
  aperture and 0.2 ms (10 µs with the timer). A range change takes 1 ms.
- Pulses: A reading is the average over its aperture, so one outside the pulse sees the base. Within the
  pulse it sees the device as it is at the pulse's end, which is optimistic.
- Not simulated: The arm layer, starting one half of a trigger system, external triggers (they never come),
  the 2400 dialect.

Unconfirmed, and so chosen here:

- `:INIT` in `FIX` mode: Applies the triggered level, which is 0 after a reset.
- `:MEAS?`: Switches the output on unless `:OUTP:ON:AUTO` is off, and ignores trigger delays.
- After an abort, or with `:FUNC:TRIG:CONT ON`: The output holds the sweep's last level, while `:SOUR:VOLT?`
  gives the immediate one.
- Two channels without the timer: Their `TIME` columns drift apart when one changes range, but the data stay
  in step. This is an optimistic assumption.
- Two channels that pulse: Have no skew, which is optimistic.
- `:SWE:RANG BEST` with pulses: Chooses the range from the peaks alone. A base beyond it is error -221.
- A timer period that is too short: Sets the lost-reading bit; the point waits for the next tick.
- A level and compliance outside the envelope; `:OUTP:LOW` while on: Error -221.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ... import smu_accuracy
from ...interfaces import Output, Station
from ..ranges import SLACK, clamped, range_for
from ..run import Run
from ..scpi import SIZED_FORMATS, Blocked, ScpiInstrument
from ..scpi_syntax import BOOLEAN, Choice, CommandSet, Number, Reply, ScpiError, quoted, real, short_form
from ..settings import Settings
from .channel import ELEMENTS, MOST_POINTS, NO_DATA, Channel, Side, Sweep, check_shared_supply

_QUANTITY = "{VOLTage|CURRent}"
_SOURCE = f"[:SOURce#]:{_QUANTITY}"
_SENSE = f":SENSe#:{_QUANTITY}[:DC]"
_ANY_SENSE = ":SENSe#:{VOLTage|CURRent|RESistance}[:DC]"
_TRIGGER = ":TRIGger#[:{ALL|ACQuire|TRANsient}]"
_LEVELS = {
    "VOLT": Number(-210, 210, units={"V": 1, "MV": 1e-3}, default=0),
    "CURR": Number(-10.5, 10.5, units={"A": 1, "MA": 1e-3, "UA": 1e-6}, default=0),
}
_COMPLIANCES = {"VOLT": Number(0.02, 210, default=2), "CURR": Number(1e-9, 10.5, default=1e-4)}
_APERTURE = Number(8e-6, 2, clamps=True)
_SWEEP_LEVELS = {"TRIG": "triggered", "STAR": "start", "STOP": "stop"}
_FUNCTION = Choice("VOLTage", "CURRent", "RESistance")
_TRIGGER_SOURCE = Choice(
    "AINT", "TIMer", "BUS", "INT1", "INT2", "LAN", *(f"EXT{pin}" for pin in range(1, 15))
)

B2900_SETTINGS = SET = CommandSet(SIZED_FORMATS)
SET.setting("[:SOURce#]:FUNCtion[:SHAPe]", "shape", Choice("DC", "PULSe"))
SET.setting("[:SOURce#]:FUNCtion:TRIGgered:CONTinuous", "keeps_last", BOOLEAN)
SET.setting(f"{_SOURCE}:MODE", "mode", Choice("FIXed", "LIST", "SWEep"))
SET.setting(f"{_SOURCE}:RANGe:AUTO", "source_auto", BOOLEAN)
SET.setting("[:SOURce#]:SWEep:DIRection", "direction", Choice("UP", "DOWN"))
SET.setting("[:SOURce#]:SWEep:SPACing", "spacing", Choice("LINear", "LOGarithmic"))
SET.setting("[:SOURce#]:SWEep:STAir", "stair", Choice("SINGle", "DOUBle"))
SET.setting("[:SOURce#]:SWEep:RANGing", "ranging", Choice("BEST", "FIXed", "AUTO"))
SET.setting("[:SOURce#]:PULSe:WIDTh", "pulse_width", Number(50e-6, 1e5))
SET.setting("[:SOURce#]:PULSe:DELay", "pulse_delay", Number(0, 1e5))
SET.setting(f"{_SENSE}:RANGe:AUTO", "sense_auto", BOOLEAN)
SET.setting(":SENSe#:REMote", "remote_sense", BOOLEAN)
SET.setting(":OUTPut#[:STATe]", "on", BOOLEAN)
SET.setting(":OUTPut#:ON:AUTO", "auto_on", BOOLEAN)
SET.setting(":OUTPut#:OFF:AUTO", "auto_off", BOOLEAN)
SET.setting(":OUTPut#:OFF:MODE", "off_mode", Choice("NORMal", "HIZ", "ZERO"))
SET.setting(":OUTPut#:PROTection[:STATe]", "trips", BOOLEAN)
SET.setting(f"{_TRIGGER}:SOURce[:SIGNal]", "source", _TRIGGER_SOURCE)
SET.setting(f"{_TRIGGER}:COUNt", "count", Number(1, 100_000, whole=True))
SET.setting(f"{_TRIGGER}:DELay", "delay", Number(0, 1e5))
for _wait in (":{SOURce}#:WAIT", ":{SENSe}#:WAIT"):
    SET.setting(f"{_wait}[:STATe]", "on", BOOLEAN)
    SET.setting(f"{_wait}:AUTO", "automatic", BOOLEAN)
    SET.setting(f"{_wait}:GAIN", "gain", Number(0, 100))
    SET.setting(f"{_wait}:OFFSet", "offset", Number(0, 1))


class B2900Settings(ScpiInstrument):
    decimals = 8
    model: str
    channels: list[Channel]
    line_frequency: int

    def channel(self, number: int) -> Channel:
        if not 1 <= number <= len(self.channels):
            raise ScpiError(-114)
        return self.channels[number - 1]

    def holders(self, *keys: Any) -> Sequence[object]:
        match keys:
            case (int(number),):
                return [self.channel(number)]
            case (int(number), "VOLT" | "CURR" as quantity):
                return [self._side(number, quantity)]
            case (int(number), layer):
                triggers = self.channel(number).triggers
                return [triggers[layer]] if layer in triggers else list(triggers.values())
            case (subsystem, int(number)):
                return [self.channel(number).waits[subsystem]]
        return [self]

    def _side(self, number: int, quantity: str) -> Side:
        return self.channel(number).sides[quantity]

    @SET("[:SOURce#]:FUNCtion:MODE")
    def _set_function(self, number: int, text: str) -> None:
        self.assign([self.channel(number)], function=Choice("VOLTage", "CURRent").parse(text), held=None)

    @SET("[:SOURce#]:FUNCtion:MODE?")
    def _function(self, number: int) -> str:
        return self.channel(number).function

    @SET(f"{_SOURCE}[:LEVel][:IMMediate][:AMPLitude]")
    def _set_level(self, number: int, quantity: str, text: str) -> None:
        channel, level = self.channel(number), _LEVELS[quantity].parse(text)
        if quantity == channel.function:
            channel.check(level)
            channel.held = None
        self.assign([channel.sides[quantity]], level=level)

    @SET(f"{_SOURCE}[:LEVel][:IMMediate][:AMPLitude]?")
    def _level(self, number: int, quantity: str) -> str:
        return real(self._side(number, quantity).level, self.decimals)

    @SET(f"{_SOURCE}[:LEVel]:{{TRIGgered}}[:AMPLitude]", f"{_SOURCE}:{{STARt|STOP}}")
    def _set_sweep_level(self, number: int, quantity: str, which: str, text: str) -> None:
        setattr(self._side(number, quantity), _SWEEP_LEVELS[which], _LEVELS[quantity].parse(text))

    @SET(f"{_SOURCE}[:LEVel]:{{TRIGgered}}[:AMPLitude]?", f"{_SOURCE}:{{STARt|STOP}}?")
    def _sweep_level(self, number: int, quantity: str, which: str) -> str:
        return real(getattr(self._side(number, quantity), _SWEEP_LEVELS[which]), self.decimals)

    @SET("[:SOURce#]:{VOLTage|CURRent|SWEep}:POINts")
    def _set_points(self, number: int, _: str, text: str) -> None:
        self.channel(number).points = Number(1, MOST_POINTS, whole=True).parse(text)

    @SET("[:SOURce#]:{VOLTage|CURRent|SWEep}:POINts?")
    def _points(self, number: int, _: str) -> str:
        return f"{self.channel(number).points:+d}"

    @SET(f"{_SOURCE}:STEP")
    def _set_step(self, number: int, quantity: str, text: str) -> None:
        side, step = self._side(number, quantity), _LEVELS[quantity].parse(text)
        steps = (side.stop - side.start) / step * SLACK if step else 0
        if not 0 <= steps < MOST_POINTS:
            raise ScpiError(-222)
        self.channel(number).points = math.floor(steps) + 1

    @SET(f"{_SOURCE}:STEP?")
    def _step(self, number: int, quantity: str) -> str:
        side, steps = self._side(number, quantity), self.channel(number).points - 1
        return real((side.stop - side.start) / steps if steps else 0.0, self.decimals)

    @SET(f"[:SOURce#]:LIST:{_QUANTITY}[:{{APPend}}]")
    def _set_list(self, number: int, quantity: str, append: str, first: str, *others: str) -> None:
        side = self._side(number, quantity)
        values = (side.values if append else []) + [
            _LEVELS[quantity].parse(text) for text in (first, *others)
        ]
        if len(values) > MOST_POINTS:
            raise ScpiError(-223)
        side.values = values

    @SET(f"[:SOURce#]:LIST:{_QUANTITY}[:{{POINts}}]?")
    def _list(self, number: int, quantity: str, count: str) -> str:
        values = self._side(number, quantity).values
        return f"{len(values):+d}" if count else ",".join(real(value, self.decimals) for value in values)

    @SET(f"{_SOURCE}:RANGe")
    def _set_source_range(self, number: int, quantity: str, text: str) -> None:
        side = self._side(number, quantity)
        self.assign([side], source_range=_range(side, quantity, text), source_auto=False)

    @SET(f"{_SOURCE}:RANGe?")
    def _source_range(self, number: int, quantity: str) -> str:
        side = self._side(number, quantity)
        return real(range_for(side.level, side.ranges, 1.05) if side.source_auto else side.source_range, 8)

    @SET(f"{_SENSE}:RANGe[:UPPer]")
    def _set_sense_range(self, number: int, quantity: str, text: str) -> None:
        side = self._side(number, quantity)
        side.sense_range = _range(side, quantity, text)  # it counts only once auto is switched off

    @SET(f"{_SENSE}:RANGe[:UPPer]?")
    def _sense_range(self, number: int, quantity: str) -> str:
        return real(self._side(number, quantity).sense_range, self.decimals)

    @SET(f"{_SENSE}:RANGe:AUTO:LLIMit")
    def _set_lowest_range(self, number: int, quantity: str, text: str) -> None:
        side = self._side(number, quantity)
        side.lowest_range = _range(side, quantity, text)

    @SET(f"{_SENSE}:RANGe:AUTO:LLIMit?")
    def _lowest_range(self, number: int, quantity: str) -> str:
        return real(self._side(number, quantity).lowest_range, self.decimals)

    @SET(f"{_SENSE}:PROTection[:LEVel]")
    def _set_compliance(self, number: int, quantity: str, text: str) -> None:
        self.assign([self._side(number, quantity)], compliance=_COMPLIANCES[quantity].parse(text))

    @SET(f"{_SENSE}:PROTection[:LEVel]?")
    def _compliance(self, number: int, quantity: str) -> str:
        return real(self._side(number, quantity).compliance, self.decimals)

    @SET(f"{_ANY_SENSE}:{{NPLCycles|APERture}}")
    def _set_aperture(self, number: int, _: str, unit: str, text: str) -> None:
        scale = self.line_frequency if unit == "NPLC" else 1
        allowed = Number(_APERTURE.least * scale, _APERTURE.most * scale, clamps=True)
        channel = self.channel(number)
        channel.aperture, channel.automatic_aperture = allowed.parse(text) / scale, False

    @SET(f"{_ANY_SENSE}:{{NPLCycles|APERture}}?")
    def _aperture(self, number: int, _: str, unit: str) -> str:
        return real(self.channel(number).aperture * (self.line_frequency if unit == "NPLC" else 1), 8)

    @SET(f"{_ANY_SENSE}:{{NPLCycles|APERture}}:AUTO")
    def _set_automatic_aperture(self, number: int, _: str, unit: str, text: str) -> None:
        channel = self.channel(number)
        channel.automatic_aperture = BOOLEAN.parse(text)
        if channel.automatic_aperture:
            channel.aperture = 0.1 / self.line_frequency

    @SET(f"{_ANY_SENSE}:{{NPLCycles|APERture}}:AUTO?")
    def _automatic_aperture(self, number: int, _: str, unit: str) -> str:
        return str(int(self.channel(number).automatic_aperture))

    @SET(":SENSe#:FUNCtion[:{ON|OFF}]")
    def _switch_functions(self, number: int, switch: str, first: str, *others: str) -> None:
        names = {_FUNCTION.parse(quoted(text).upper().removesuffix(":DC")) for text in (first, *others)}
        channel = self.channel(number)
        channel.measured = channel.measured - names if switch == "OFF" else channel.measured | names

    @SET(":SENSe#:FUNCtion[:{ON|OFF}]:ALL")
    def _switch_all_functions(self, number: int, switch: str) -> None:
        self.channel(number).measured = set() if switch == "OFF" else {"VOLT", "CURR", "RES"}

    @SET(":SENSe#:FUNCtion[:ON]?")
    def _functions(self, number: int) -> str:
        return ",".join(f'"{name}"' for name in sorted(self.channel(number).measured)) or '""'

    @SET(f"{_TRIGGER}:TIMer")
    def _set_period(self, number: int, layer: str, text: str) -> None:
        shortest = 10e-6 if self.model.startswith("B291") else 20e-6
        self.assign(self.holders(number, layer), period=Number(shortest, 1e5).parse(text))

    @SET(f"{_TRIGGER}:TIMer?")
    def _period(self, number: int, layer: str) -> str:
        return real(self.channel(number).triggers["ACQ" if layer == "ACQ" else "TRAN"].period, self.decimals)

    @SET(":OUTPut#:LOW")
    def _set_low(self, number: int, text: str) -> None:
        channel, low = self.channel(number), Choice("GROund", "FLOat").parse(text)
        if channel.on and low != channel.low:
            raise ScpiError(-221)
        channel.low = low

    @SET(":OUTPut#:LOW?")
    def _low(self, number: int) -> str:
        return self.channel(number).low

    @SET(":SYSTem:LFRequency")
    def _set_line_frequency(self, text: str) -> None:
        hertz = Number(50, 60, whole=True).parse(text)
        if hertz not in (50, 60):
            raise ScpiError(-224)
        self.line_frequency = hertz

    @SET(":SYSTem:LFRequency?")
    def _line_frequency(self) -> str:
        return f"{self.line_frequency:+d}"

    @SET(":SYSTem:LANGuage")
    def _set_language(self, text: str) -> None:
        Choice("DEFault").parse(quoted(text))  # the Keithley 2400 dialect is not simulated

    @SET(":SYSTem:LANGuage?")
    def _language(self) -> str:
        return '"DEF"'


def _range(side: Side, quantity: str, text: str) -> float:
    return range_for(Number(0, _LEVELS[quantity].most).parse(text), side.ranges, 1.05)


_ELEMENT_NAMES = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
_ELEMENT = f"[:{{{'|'.join(_ELEMENT_NAMES)}}}]"
_LAYER = "[:{ALL|ACQuire|TRANsient}]"
_IDLE_BITS = {1: 18, 2: 1152}
_LOST_READING_BITS = {1: 1 << 12, 2: 1 << 14}
_INTERLOCK_BIT, _SAFE_VOLTS = 1 << 10, 42.0
# Seconds, from a published log of a real B2901A. With the bus, a query takes 5 ms and a spot reading 6 ms.
_REPLY_TIME, _SPOT_TIME, _FIRST_READING_TIME, _RESET_TIME = 3e-3, 1e-3, 0.1, 0.15
_SETTING_TIME, _FUNCTION_TIME, _SWITCH_ON_TIME = 20e-3, 50e-3, 0.1

SMU = CommandSet(B2900_SETTINGS)


class B2900(B2900Settings):
    commands = SMU
    data_sheet = smu_accuracy.B2900

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        chosen = Settings("B2900", settings, "interlock")
        self._interlock_open = chosen.interlock_open()
        self.model = chosen.model(options, "B2902A", "B2912A", "B2901A", "B2911A")
        self.identity = f"Keysight Technologies,{self.model},{chosen.serial('MY51140001')},3.4.2011.5100"
        self.line_frequency = 50
        self._applied: dict[int, Output | None] = {}
        self._power_on()

    def _power_on(self) -> None:
        lowest_decade = -8 if self.model.startswith("B291") else -7
        self.channels = [Channel(number + 1, lowest_decade) for number in range(int(self.model[4]))]
        self._elements = list(ELEMENTS)
        self.data_format, self.byte_order = "ASC", "NORM"
        self._sweep: Sweep | None = None
        self._run: Run | None = None

    def reset(self) -> None:
        self._power_on()
        self._apply()
        self.station.spend(_RESET_TIME)

    def receive(self, message: bytes) -> None:
        super().receive(message)
        if b"?" in message:
            self.station.spend(_REPLY_TIME)

    def _execute(self, header: str, parameters: list[str]) -> Reply:
        were_on = [channel.on for channel in self.channels]
        reply = super()._execute(header, parameters)
        if not header.startswith(("*", ":INIT", ":ABOR")) and not header.endswith("?"):
            self.station.spend(self._setting_time(header, were_on))
        return reply

    def _setting_time(self, header: str, were_on: list[bool]) -> float:
        command, keys = self.commands.find(header)
        if command.pattern == ":OUTPut#[:STATe]":
            was_on, is_on = were_on[int(keys[0]) - 1], self.channel(int(keys[0])).on
            return 0.0 if was_on == is_on else _SWITCH_ON_TIME if is_on else _SETTING_TIME
        if command.pattern.endswith("[:AMPLitude]") and were_on[int(keys[0]) - 1]:
            return 0.0  # the log shows no cost for a new level on a live output
        return _FUNCTION_TIME if command.pattern.endswith("FUNCtion:MODE") else _SETTING_TIME

    def changed(self) -> None:
        for channel in self.channels:
            channel.check(channel.level)
        check_shared_supply(self.channels)
        self._apply()

    def wait(self) -> None:
        if self._run and self._sweep and not self._run.done:
            if self._sweep.awaited:
                raise Blocked
            self._run.finish()

    def poll(self) -> bool:
        if self._run and self._sweep and not self._run.done and not self._sweep.awaited:
            self._run.poll()
        return bool(self._running())

    def _running(self) -> list[Channel]:
        return self._sweep.channels if self._run and self._sweep and not self._run.done else []

    def _apply(self) -> None:
        changes = {}
        for channel in self.channels:
            output = channel.output()
            if output and self._interlock_open:
                output = _within_safe_voltage(output)
            if output != self._applied.get(channel.number):
                changes[channel.number] = output
            channel.warmed_up = channel.warmed_up and channel.on
        if changes:
            self._applied.update(changes)
            self.station.set_outputs(changes)
        for channel in self.channels:
            if channel.trips and self._in_compliance(channel):
                channel.on = False
                self._apply()

    def _in_compliance(self, channel: Channel) -> bool:
        return channel.on and self.station.operating()[channel.number].in_compliance

    def _listed(self, text: str) -> list[Channel]:
        found = re.fullmatch(r"\(@([0-9](?:[,:][0-9])?)\)", text.replace(" ", ""))
        if found is None:
            raise ScpiError(-104)
        numbers = sorted({int(digit) for digit in found[1][::2]})
        if numbers[0] < 1 or numbers[-1] > len(self.channels):
            raise ScpiError(-222)
        return [self.channels[number - 1] for number in numbers]

    def _switch_on_automatically(self, channels: list[Channel]) -> None:
        for channel in channels:
            channel.on = channel.on or channel.auto_on
            if channel.on and not channel.warmed_up:
                channel.warmed_up = True
                self.station.spend(_FIRST_READING_TIME)

    @SMU(":SENSe#:{VOLTage|CURRent}[:DC]:PROTection:TRIPped?")
    def _tripped(self, number: int, quantity: str) -> str:
        channel = self.channel(number)
        return str(int(quantity != channel.function and self._in_compliance(channel)))

    @SMU(f":INITiate[:IMMediate]{_LAYER}")
    def _initiate(self, layer: str, listed: str = "(@1)") -> None:
        channels = self._listed(listed)
        if layer not in ("", "ALL"):  # the two halves of a channel are not simulated apart
            raise ScpiError(-221)
        if self._running():
            raise ScpiError(-213)
        self._sweep = Sweep(self.station, channels, self._apply)
        self._switch_on_automatically(channels)
        self._sweep.start()
        self._run = Run(self.station, self._sweep.steps(), self._sweep.points)

    @SMU("*TRG")
    def _bus_trigger(self) -> None:
        if not (self._run and self._sweep and self._running() and self._sweep.awaited == {"BUS"}):
            raise ScpiError(-211)
        self._run.advance(1)

    @SMU(f":ABORt{_LAYER}")
    def _abort(self, layer: str, listed: str = "(@1)") -> None:
        if self._run and self._sweep and set(self._listed(listed)) & set(self._running()):
            if not self._sweep.awaited:
                self._run.abort()
            self._run = None

    @SMU(":STATus:OPERation:CONDition?")
    def _operation(self) -> str:
        self.poll()
        return f"{sum(_IDLE_BITS[each.number] for each in self.channels if each not in self._running()):+d}"

    @SMU(":STATus:QUEStionable:CONDition?")
    def _questionable(self) -> str:
        lost = self._sweep.lost if self._sweep else ()
        interlock = _INTERLOCK_BIT if self._interlock_open else 0
        return f"{interlock + sum(_LOST_READING_BITS[number] for number in lost):+d}"

    @SMU(":MEASure[:{VOLTage|CURRent|RESistance}][:DC]?")
    def _measure(self, element: str, listed: str = "(@1)") -> str | bytes:
        channels = self._listed(listed)
        self.wait()
        self._switch_on_automatically(channels)
        self._apply()
        state, longest = self.station.operating(), 0.0
        for channel in channels:
            point = state.get(channel.number) if channel.on else None
            cycles = channel.aperture * self.station.line_frequency
            row, ranging = channel.read(point, channel.level, cycles, self.station.now(), self.station)
            channel.rows = [row]
            longest = max(longest, ranging + channel.aperture)
        self.station.spend(_SPOT_TIME + longest)
        return self._data(channels, element, last_only=True)

    @SMU(f":READ[:{{ARRay|SCALar}}]{_ELEMENT}?")
    def _read(self, shape: str, element: str, listed: str = "(@1)") -> str | bytes:
        self._initiate("", listed)
        return self._fetch(shape, element, listed)

    @SMU(f":FETCh[:{{ARRay|SCALar}}]{_ELEMENT}?")
    def _fetch(self, shape: str, element: str, listed: str = "(@1)") -> str | bytes:
        channels = self._listed(listed)
        self.wait()
        return self._data(channels, element, last_only=shape != "ARR")

    def _data(self, channels: Sequence[Channel], element: str, last_only: bool) -> str | bytes:
        columns = [ELEMENTS.index(name) for name in ([element] if element else self._elements)]
        tables = [channel.rows[-1:] if last_only else channel.rows for channel in channels]
        values = [
            (table[index] if index < len(table) else NO_DATA)[column]
            for index in range(max(1, *map(len, tables)))
            for table in tables
            for column in columns
        ]
        if self.data_format == "ASC":
            return ",".join(map(_reading_text, values))
        return self.binary(values)

    @SMU(":FORMat:ELEMents:SENSe")
    def _choose_elements(self, first: str, *others: str) -> None:
        chosen = {Choice(*_ELEMENT_NAMES).parse(name) for name in (first, *others)}
        self._elements = [name for name in map(short_form, _ELEMENT_NAMES) if name in chosen]

    @SMU(":FORMat:ELEMents:SENSe?")
    def _tell_elements(self) -> str:
        return ",".join(self._elements)


def _within_safe_voltage(output: Output) -> Output:
    """An open interlock limits the output, and raises no error."""
    if output.quantity == "voltage":
        return replace(output, value=clamped(output.value, -_SAFE_VOLTS, _SAFE_VOLTS))
    return replace(output, compliance=min(output.compliance, _SAFE_VOLTS))


def _reading_text(value: float) -> str:
    if not math.isfinite(value):
        value = 9.91e37 if math.isnan(value) else math.copysign(9.9e37, value)
    return f"{value:+.6E}"
