"""What a Keithley 2400 and a 2450 share: one channel, two sets of jacks, and an output that rests at 0 V.

Their settings under `simulated:` in a bench file, each with its default first:

- `jacks`: the driver's option, or `front`, `rear`. The probe is wired to these, and the others are open.
- `interlock`: `closed`, `open`.
- `left_by`: `nobody`, `another-program`.

The model:

- Output off: In the default mode it still drives 0 V, limited to 0.5 % of the current range. Only `HIMP` is
  an open circuit.
- Noise at one mains cycle: 5 ppm of range, with 20 µV or 50 fA in quadrature. `..noise` says how it depends
  on the aperture. Sources are exact.
- Time, after a published log of a real 2401, and assumed for the 2450 too: A write takes 3 ms, a query
  10 ms, and each further command in a message 2 ms. A reading adds 15 ms, its delay and its aperture, and
  the first after switching on another 55 ms. A new aperture takes four of them, and the output relay 15 ms.

Unconfirmed, and so chosen here:

- Auto-zero triples every aperture.
- A reset selects the front jacks. Changing the jacks or the sensing switches the output off.
- The corners of each model's envelope.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from ...interfaces import Calibration, Operating, Output, Station
from ..noise import keithley_noise, with_hum
from ..ranges import SLACK, range_for, within
from ..run import Run
from ..scpi import COMMON, ScpiInstrument
from ..scpi_syntax import BOOLEAN, Choice, CommandSet, Number, Reply, ScpiError
from ..settings import Settings

OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
REACH, OVERFLOW = 1.05, 9.9e37
QUANTITY = "{VOLTage|CURRent}"
SOURCE, SENSE = f":SOURce[1]:{QUANTITY}", f"[:SENSe[1]]:{QUANTITY}[:DC]"
OFF_MODES = Choice("NORMal", "ZERO", "HIMPedance", "GUARd")
_COMMAND_TIME, _REPLY_TIME, _RELAY_TIME, _RESET_TIME = 2e-3, 6e-3, 15e-3, 0.1
_READING_TIME, _FIRST_READING_TIME, _AUTOMATIC_DELAY = 15e-3, 55e-3, 1e-3
_LONGEST_PIECE, _LONGEST_LIST = 100, 2500


class Plain(Number):
    """A number as Keithley writes it, with no plus sign and two exponent digits."""

    def show(self, value: float, decimals: int) -> str:
        return str(round(value)) if self.whole else f"{value:.6E}"


ANY_LEVEL, CYCLES, DELAY = Plain(-1100, 1100, default=0), Plain(0.01, 10, default=1), Plain(0, 9999)


class Model(NamedTuple):
    ranges: dict[str, tuple[float, ...]]
    envelope: tuple[tuple[float, float], ...]
    least_amps: float = 1e-9


@dataclass
class Side:
    """Everything that is set once for voltage and once for current."""

    limit: float
    source_range: float
    sense_range: float
    level: float = 0.0
    source_auto: bool = True
    sense_auto: bool = True
    cycles: float = 1.0
    mode: str = "FIX"
    values: list[float] = field(default_factory=list)
    delay: float = 0.0
    automatic_delay: bool = True
    auto_zero: bool = True
    four_wire: bool = False
    off_mode: str = "NORM"
    read_back: bool = True
    filtered: bool = False
    filter_count: int = 10


class Reading(NamedTuple):
    values: dict[str, float]
    limited: bool
    seconds: float


SHARED = CommandSet(COMMON)
SHARED.setting(f"{SOURCE}[:LEVel][:IMMediate][:AMPLitude]", "level", ANY_LEVEL)
SHARED.setting(f"{SOURCE}:RANGe:AUTO", "source_auto", BOOLEAN)
SHARED.setting(f"{SENSE}:RANGe:AUTO", "sense_auto", BOOLEAN)


class SourceMeter(ScpiInstrument):
    links = ("gpib", "socket")
    models: ClassVar[dict[str, Model]]
    left_by_another_program: ClassVar[str]

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        self.chosen = Settings(f"Keithley {next(iter(self.models))}", settings, *self.setting_keys())
        self.model = self.chosen.model(options, *self.models)
        self.ranges, self._envelope, self._least_amps = self.models[self.model]
        self.interlock_open = self.chosen.interlock_open()
        expected = ("rear", "front") if options.get("jacks") == "rear" else ("front", "rear")
        self._wired_jacks = self.chosen.choice("jacks", *expected)[:4].upper()
        self._used_before = self.chosen.choice("left_by", "nobody", "another-program") != "nobody"
        self._applied: Output | None = None
        self.power_on()

    def setting_keys(self) -> tuple[str, ...]:
        return "jacks", "interlock", "left_by"

    def power_on(self) -> None:
        self.sides = {"VOLT": Side(21.0, 20.0, 20.0), "CURR": Side(105e-6, 1e-4, 1e-4)}
        self.function, self.jacks = "VOLT", "FRON"
        self.on = self._warmed_up = self._relay_open = False
        self.held: float | None = None
        """The level that a sweep has put in place of the programmed one."""
        self.run: Run | None = None

    def reset(self) -> None:
        self.power_on()
        self.apply()
        self.station.spend(_RESET_TIME)

    def staged(self, calibration: Calibration | None) -> None:
        self.apply()
        if self._used_before:
            self._used_before = False
            other_jacks = "FRON" if self._wired_jacks == "REAR" else "REAR"
            self.receive(b":NONSENSE")
            self.receive(f":ROUT:TERM {other_jacks};{self.left_by_another_program}".encode())

    def receive(self, message: bytes) -> None:
        super().receive(message)
        if b"?" in message:
            self.station.spend(_REPLY_TIME)

    def _execute(self, header: str, parameters: list[str]) -> Reply:
        self.station.spend(_COMMAND_TIME)
        return super()._execute(header, parameters)

    def holders(self, *keys: Any) -> Sequence[object]:
        return [self.sides[keys[0]]] if keys else [self]

    @property
    def forced(self) -> Side:
        return self.sides[self.function]

    @property
    def sensed(self) -> Side:
        return self.sides[OTHER[self.function]]

    @property
    def level(self) -> float:
        return self.forced.level if self.held is None else self.held

    @abstractmethod
    def live_output(self) -> Output:
        """What the output applies while it is on."""

    def output_with(self, level: float, limit: float) -> Output:
        return Output(
            "voltage" if self.function == "VOLT" else "current", level, limit, self.sensed.four_wire
        )

    def _output(self) -> Output | None:
        mode, amps = self.forced.off_mode, self.sides["CURR"]
        if self.on:
            return self.live_output()
        if mode == "HIMP":
            return None
        if mode == "GUAR":
            return Output("current", 0.0, 0.005 * self.sides["VOLT"].sense_range, resting=True)
        return Output(
            "voltage", 0.0, amps.limit if mode == "ZERO" else 0.005 * amps.sense_range, resting=True
        )

    def apply(self) -> None:
        output = self._output()
        if (output is None) != self._relay_open:
            self._relay_open = output is None
            self.station.spend(_RELAY_TIME)
        self._warmed_up = self._warmed_up and self.on
        if self.jacks != self._wired_jacks:
            output = None
        if output != self._applied:
            self._applied = output
            self.station.set_outputs({1: output})

    def changed(self) -> None:
        for quantity, side in self.sides.items():
            most = self.ranges[quantity][-1] * REACH if quantity == "CURR" else self._envelope[-1][0]
            least = self._least_amps if quantity == "CURR" else 2e-4
            if abs(side.level) > most * SLACK or not least / SLACK <= side.limit <= most * SLACK:
                raise ScpiError(-222)
        self.check(self.level)
        self.apply()

    def check(self, level: float) -> None:
        if not self.forced.source_auto and abs(level) > self.forced.source_range * REACH * SLACK:
            raise ScpiError(-222)
        corner = (level, self.sensed.limit) if self.function == "VOLT" else (self.sensed.limit, level)
        if not within(*corner, self._envelope):
            raise ScpiError(826, "Attempt to exceed power limit")

    def point(self) -> Operating:
        self.apply()
        if self._applied:
            return self.station.operating()[1]
        output = self._output()
        if output is None or output.quantity == "voltage" or not output.value:
            return Operating(output.value if output else 0.0, 0.0, False)
        return Operating(math.copysign(output.compliance, output.value), 0.0, True)

    def read(self, apertures: int = 1) -> Reading:
        """Both quantities after the source delay. The caller spends the reading's seconds."""
        side, forced = self.sensed, self.forced
        delay = _AUTOMATIC_DELAY if forced.automatic_delay else forced.delay
        cycles = side.cycles * (side.filter_count if side.filtered else 1)
        seconds = cycles / self.station.line_frequency * (apertures + 2 * side.auto_zero)
        self.station.dwell(delay + seconds / 2)
        point = with_hum(self.station, self.point(), cycles)
        values = {}
        for quantity, true in (("VOLT", point.voltage), ("CURR", point.current)):
            full_scale = range_for(true, self.ranges[quantity], REACH)
            if quantity == self.function and not forced.source_auto:
                full_scale = forced.source_range
            elif quantity != self.function and not side.sense_auto:
                full_scale = side.sense_range
            values[quantity] = true + keithley_noise(self.station, quantity == "VOLT", full_scale, cycles)
            if abs(true) > full_scale * 1.06:
                values[quantity] = OVERFLOW
        return Reading(values, point.in_compliance, delay + seconds)

    def spend_before_reading(self) -> None:
        self.station.spend(_READING_TIME + (0.0 if self._warmed_up else _FIRST_READING_TIME))
        self._warmed_up = True

    def set_cycles(self, sides: Sequence[Side], text: str) -> None:
        self.assign(sides, cycles=CYCLES.parse(text))
        self.station.spend(4 * sides[0].cycles / self.station.line_frequency)

    def set_four_wire(self, sides: Sequence[Side], text: str) -> None:
        wanted = BOOLEAN.parse(text)
        self.on = self.on and wanted == sides[0].four_wire
        self.assign(sides, four_wire=wanted)

    def range_in(self, quantity: str, text: str) -> float:
        most = self.ranges[quantity][-1] * REACH
        return range_for(Plain(-most, most).parse(text), self.ranges[quantity], REACH)

    def switch_on(self) -> None:
        self.assign([self], on=True)

    def wait(self) -> None:
        if self.run:
            self.run.finish()
            self.run = None

    @SHARED(":SOURce[1]:FUNCtion[:MODE]")
    def _choose_function(self, text: str) -> None:
        function = Choice("VOLTage", "CURRent").parse(text)
        self.assign([self], function=function, on=self.on and function == self.function)

    @SHARED(":SOURce[1]:FUNCtion[:MODE]?")
    def _tell_function(self) -> str:
        return self.function

    @SHARED(":ROUTe:TERMinals")
    def _choose_jacks(self, text: str) -> None:
        jacks = Choice("FRONt", "REAR").parse(text)
        self.assign([self], jacks=jacks, on=self.on and jacks == self.jacks)

    @SHARED(":ROUTe:TERMinals?")
    def _tell_jacks(self) -> str:
        return self.jacks

    @SHARED(":OUTPut[1][:STATe]")
    def _switch(self, text: str) -> None:
        if BOOLEAN.parse(text):
            self.switch_on()
        else:
            self.assign([self], on=False)

    @SHARED(":OUTPut[1][:STATe]?")
    def _tell_output(self) -> str:
        return str(int(self.on))

    @SHARED(f"{SOURCE}:RANGe")
    def _set_source_range(self, quantity: str, text: str) -> None:
        self.assign([self.sides[quantity]], source_range=self.range_in(quantity, text), source_auto=False)

    @SHARED(f"{SENSE}:NPLCycles?")
    def _tell_cycles(self, quantity: str) -> str:
        return f"{self.sides[quantity].cycles:.2f}"

    @SHARED(f":SOURce[1]:LIST:{QUANTITY}[:{{APPend}}]")
    def _set_list(self, quantity: str, append: str, first: str, *others: str) -> None:
        side = self.sides[quantity]
        values = [*(side.values if append else ()), *map(ANY_LEVEL.parse, (first, *others))]
        if len(others) >= _LONGEST_PIECE or len(values) > _LONGEST_LIST:
            raise ScpiError(-223)
        side.values = values

    @SHARED(f":SOURce[1]:LIST:{QUANTITY}:POINts?")
    def _count_list(self, quantity: str) -> str:
        return str(len(self.sides[quantity].values))

    @SHARED(":SYSTem:LFRequency?")
    def _tell_line_frequency(self) -> str:
        return f"{self.station.line_frequency:.0f}"

    @SHARED(":STATus:PRESet")
    def _preset_status(self) -> None:
        self.event_mask = self.service_mask = 0
