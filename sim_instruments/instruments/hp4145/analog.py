"""The HP 4145's sources and meters: limits, resolution, noise, timing and number format."""

from typing import Literal

from ...interfaces import Operating, Output, Station
from ..noise import keysight_noise, with_hum
from ..ranges import SLACK, decades, range_for, rounded, within
from ..scpi_syntax import real

Quantity = Literal["voltage", "current"]

VOLTAGE_STEPS = {20.0: 1e-3, 40.0: 2e-3, 100.0: 5e-3}
VOLTAGE_RANGES = tuple(VOLTAGE_STEPS)
CURRENT_RANGES = decades(-9, -1)
ENVELOPE = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
COMMON = Output("voltage", 0.0, 0.105)
VS_LIMIT = 20.0

_SAMPLE_TIME, _SHORT_4155 = 6.5e-3, 0.64e-3
_CYCLES = {1: 0, 2: 1, 3: 16}
# In steps of the converter. It falls only a little with integration, or it would stop dithering.
_VOLTAGE_NOISE = {1: 0.3, 2: 0.27, 3: 0.25}
_CURRENT_AVERAGING = {1: 1, 2: 4, 3: 16}


class Refusal(Exception):
    bit: int


class BadSyntax(Refusal):
    bit = 2


class IllegalProgram(Refusal):
    bit = 8


def require(condition: bool) -> None:
    if not condition:
        raise IllegalProgram


def source(
    quantity: Quantity, value: float, compliance: float, range_code: int = 0, fine: bool = False
) -> Output:
    """What an SMU really applies. Range code 0 is automatic, and `fine` means the steps of a 4155."""
    ranges = VOLTAGE_RANGES if quantity == "voltage" else CURRENT_RANGES
    require(0 <= range_code <= len(ranges))
    full_scale = ranges[range_code - 1] if range_code else range_for(value, ranges)
    require(abs(value) <= full_scale * SLACK)
    if quantity == "voltage":
        require(abs(compliance) >= 50e-12 and within(full_scale, compliance, ENVELOPE))
        step = 1e-4 if fine and abs(value) <= 2 and not range_code else VOLTAGE_STEPS[full_scale]
        return Output(quantity, rounded(value, step), abs(compliance))
    require(compliance != 0 and within(compliance, value, ENVELOPE))
    return Output(quantity, rounded(value, full_scale / (10_000 if fine else 1000)), abs(compliance))


def status_letter(channel: int | None, state: dict[int, Operating]) -> str:
    if channel is not None and state[channel].in_compliance:
        return "C"
    return "T" if any(point.in_compliance for point in state.values()) else "N"


def engineering(value: float) -> str:
    """A blank or minus, five digits with a moving point, and an exponent that is a multiple of 3."""
    mantissa, exponent = f"{abs(value):.4e}".split("e")
    digits, shift = mantissa.replace(".", ""), int(exponent) % 3
    sign = "-" if value < 0 else " "
    return f"{sign}{digits[: shift + 1]}.{digits[shift + 1 :]}E{int(exponent) - shift:+03d}"


class Drift:
    """The offset of the voltage readings, which grows steadily after each calibration."""

    def __init__(self, station: Station, volts_per_second: float) -> None:
        self._station, self._rate = station, volts_per_second
        self.calibrate()

    def calibrate(self) -> None:
        self._since = self._station.now()

    def volts(self) -> float:
        return self._rate * (self._station.now() - self._since)


class Meter:
    """The one converter that all channels share. Each reading returns its value and its seconds."""

    def __init__(self, station: Station, drift: Drift) -> None:
        self._station, self._drift = station, drift
        self._ranges: dict[int, float] = {}
        self.integration = 1

    def smu(self, channel: int, quantity: Quantity, point: Operating) -> tuple[float, float]:
        if quantity == "voltage":
            return self._voltage(point.voltage, VOLTAGE_STEPS[range_for(point.voltage, VOLTAGE_RANGES)])
        full_scale = range_for(point.current, CURRENT_RANGES)
        seconds = self.reading_time()
        if self._ranges.get(channel, full_scale) != full_scale:
            seconds += 74e-3 if full_scale <= 1e-8 else 4e-3
        self._ranges[channel] = full_scale
        peak_to_peak = 3e-3 * full_scale + 10e-12
        noise = peak_to_peak / 6 / _CURRENT_AVERAGING[self.integration]
        return rounded(point.current + noise * self._draw(), full_scale / 20000), seconds

    def monitor(self, number: int, state: dict[int, Operating]) -> tuple[str, float, float]:
        """A voltage monitor's status letter, value and seconds."""
        volts = self._station.monitor(f"VM{number}")
        if abs(volts) > VS_LIMIT:
            return "V", VS_LIMIT if volts > 0 else -VS_LIMIT, self.reading_time()
        return status_letter(None, state), *self._voltage(volts, 1e-4 if abs(volts) <= 2 else 1e-3)

    def _voltage(self, volts: float, step: float) -> tuple[float, float]:
        noise = step * _VOLTAGE_NOISE[self.integration]
        volts += self._drift.volts()
        return rounded(volts + noise * self._draw(), step), self.reading_time()

    def reading_time(self) -> float:
        return _SAMPLE_TIME + _CYCLES[self.integration] / self._station.line_frequency

    def text(self, value: float) -> str:
        return engineering(value)

    def _draw(self) -> float:
        return self._station.noise.standard_normal()


class Meter4155(Meter):
    """The converter of a 4155 or, with `high_resolution`, of a 4156."""

    def __init__(self, station: Station, drift: Drift, high_resolution: bool) -> None:
        super().__init__(station, drift)
        self._current_ranges = decades(-11 if high_resolution else -9, -1)
        # By range, the mains cycles of a medium reading and the factor on a long one.
        self._stretches = {1e-9: (3, 1)}
        if high_resolution:
            self._stretches = {1e-9: (5, 5), 1e-10: (10, 10), 1e-11: (50, 100)}

    def smu(self, channel: int, quantity: Quantity, point: Operating) -> tuple[float, float]:
        point = with_hum(self._station, point, self._cycles())
        if quantity == "voltage":
            return self._fine_voltage(point.voltage), self.reading_time()
        full_scale = range_for(point.current, self._current_ranges)
        seconds = self.reading_time(*self._stretches.get(full_scale, (1, 1)))
        if self._ranges.get(channel, full_scale) != full_scale:
            seconds += 4e-3
        self._ranges[channel] = full_scale
        noise = keysight_noise(self._station, False, full_scale, self._cycles())
        return point.current + noise + 10e-15 * self._draw(), seconds

    def _voltage(self, volts: float, step: float) -> tuple[float, float]:
        return self._fine_voltage(volts), self.reading_time()

    def _fine_voltage(self, volts: float) -> float:
        noise = keysight_noise(self._station, True, range_for(volts, (2.0, *VOLTAGE_RANGES)), self._cycles())
        return volts + self._drift.volts() + noise

    def _cycles(self) -> float:
        return _CYCLES[self.integration] or _SHORT_4155 * self._station.line_frequency

    def reading_time(self, medium_cycles: int = 1, long_factor: int = 1) -> float:
        if self.integration == 1:
            return _SAMPLE_TIME + _SHORT_4155
        cycles = medium_cycles if self.integration == 2 else min(_CYCLES[3] * long_factor, 100)
        return _SAMPLE_TIME + 2 * cycles / self._station.line_frequency  # auto-zero doubles it

    def text(self, value: float) -> str:
        return real(value, 6)
