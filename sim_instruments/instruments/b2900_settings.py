"""The B2900 commands that only store a setting or read one back."""

import math
from collections.abc import Sequence
from typing import Any

from .b2900_channel import MOST_POINTS, Channel, Side
from .ranges import SLACK, range_for
from .scpi import SIZED_FORMATS, ScpiInstrument
from .scpi_syntax import BOOLEAN, Choice, CommandSet, Number, ScpiError, quoted, real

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
