"""One SMU module of a FLEX mainframe, and the error codes and data formats that they share."""

import math
import struct
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..interfaces import Operating, Output
from .ranges import SLACK, keysight_noise, range_for, within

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
        noise: np.random.Generator,
    ) -> Datum:
        """One reading. Without a range code it is on the compliance range."""
        point, is_voltage = state[self.slot], quantity == "voltage"
        value = point.voltage if is_voltage else point.current
        full_scale = self._reading_range(quantity, code, value)
        others = any(each.in_compliance for slot, each in state.items() if slot != self.slot)
        status = LIMITED * point.in_compliance | OTHER_LIMITED * others
        status |= OVERFLOW * (abs(value) > full_scale * _READING_REACH)
        value += keysight_noise(is_voltage, full_scale, cycles) * noise.standard_normal()
        return Datum(self.slot, "V" if is_voltage else "I", value, full_scale, status)

    def _reading_range(self, quantity: Quantity, code: int | None, value: float) -> float:
        ranges, output = self.ranges[quantity], self.live
        if quantity == output.quantity:
            return range_for(max(abs(value), abs(output.value)), ranges)
        if code is None:
            return range_for(output.compliance, ranges)
        named = self.range_of(quantity, code)
        return range_for(min(named if code < 0 else max(named, abs(value)), output.compliance), ranges)
