"""One channel of a 2600: its attributes and buffers, what it applies, and what it reads."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ... import smu_accuracy
from ...interfaces import DataSheet, Operating, Output, Station
from ..noise import keithley_noise, with_hum
from ..ranges import SLACK, decades, range_for, within
from ..tsp import RUNTIME, TspError

OVERFLOW = 9.91e37
OTHER = {"v": "i", "i": "v"}
_SOURCE_REACH, _READING_REACH = 1.01, 1.02
_AUTO_RANGED, _FOUR_WIRE, _COMPLIANCE, _FILTERED = {"v": 4, "i": 8}, 16, 64, 128
_RANGE_CHANGE, _AUTOMATIC_DELAY = 1e-3, 1e-3
_LARGEST_EVENT = 1000


@dataclass(frozen=True)
class Family:
    ranges: dict[str, tuple[float, ...]]
    envelope: tuple[tuple[float, float], ...]
    least_limits: dict[str, float]
    default_limits: dict[str, float]
    data_sheet: DataSheet
    reading_time: float
    """Seconds that a spot reading takes, besides its aperture and its query."""
    default_delay: float = 0.0


_TO_200_VOLTS = (0.2, 2.0, 20.0, 200.0)
FAMILIES = {
    "260": Family(
        ranges={"v": (0.1, 1.0, 6.0, 40.0), "i": (*decades(-7, 0), 3.0)},
        envelope=((6.06, 3.03), (40.4, 1.01)),
        least_limits={"v": 0.01, "i": 1e-8},
        default_limits={"v": 40.0, "i": 1.0},
        data_sheet=smu_accuracy.K260X,
        reading_time=8.5e-3,
    ),
    "261": Family(
        ranges={"v": _TO_200_VOLTS, "i": (*decades(-7, 0), 1.5)},
        envelope=((20.2, 1.515), (202.0, 0.101)),
        least_limits={"v": 0.02, "i": 1e-8},
        default_limits={"v": 20.0, "i": 0.1},
        data_sheet=smu_accuracy.K261X,
        reading_time=8.5e-3,
    ),
    "263": Family(
        ranges={"v": _TO_200_VOLTS, "i": (*decades(-9, 0), 1.5)},
        envelope=((20.2, 1.515), (202.0, 0.101)),
        least_limits={"v": 0.02, "i": 1e-10},
        default_limits={"v": 20.0, "i": 0.1},
        data_sheet=smu_accuracy.K263X,
        reading_time=24.5e-3,
        default_delay=-1.0,
    ),
}


class Attribute(NamedTuple):
    default: float
    least: float
    most: float
    whole: bool = True

    def checked(self, value: Any) -> float:
        if not isinstance(value, float) or (self.whole and not value.is_integer()):
            raise TspError(RUNTIME)
        if value > self.most + abs(self.most) * (SLACK - 1):
            raise TspError(1101)
        if value < self.least - abs(self.least) * (SLACK - 1):
            raise TspError(1102)
        return value


STIMULUS = Attribute(0, 0, _LARGEST_EVENT)
_OFF, _ON = Attribute(0, 0, 1), Attribute(1, 0, 1)
_COMMON = {
    "sense": _OFF,
    "source.func": _ON,
    "source.output": Attribute(0, 0, 2),
    "source.offmode": Attribute(0, 0, 2),
    "source.offlimiti": Attribute(1e-3, 1e-8, 1, whole=False),
    "source.highc": _OFF,
    "source.limitp": Attribute(0, 0, 1e4, whole=False),
    "measure.nplc": Attribute(1, 0.001, 25, whole=False),
    "measure.autozero": Attribute(2, 0, 2),
    "measure.count": Attribute(1, 1, 50_000),
    "measure.filter.enable": _OFF,
    "measure.filter.count": Attribute(1, 1, 100),
    "trigger.count": Attribute(1, 0, 1e6),
    "trigger.source.action": _OFF,
    "trigger.measure.action": _OFF,
    "trigger.endpulse.action": _ON,
    **{f"trigger.{stage}.stimulus": STIMULUS for stage in ("arm", "source", "measure", "endpulse")},
}


@dataclass
class Buffer:
    settings: dict[str, float] = field(
        default_factory=lambda: {"appendmode": 0.0, "collecttimestamps": 0.0, "collectsourcevalues": 0.0}
    )
    columns: dict[str, list[float]] = field(
        default_factory=lambda: {"readings": [], "statuses": [], "sourcevalues": [], "timestamps": []}
    )

    def clear(self) -> None:
        for column in self.columns.values():
            column.clear()

    def begin(self) -> None:
        if not self.settings["appendmode"]:
            self.clear()

    def add(self, value: float, reading: "Reading", time: float) -> None:
        self.columns["readings"].append(value)
        self.columns["statuses"].append(float(reading.status))
        if self.settings["collectsourcevalues"]:
            self.columns["sourcevalues"].append(reading.level)
        if self.settings["collecttimestamps"]:
            self.columns["timestamps"].append(time)


class Reading(NamedTuple):
    values: dict[str, float]
    """By 'i' and 'v'."""
    level: float
    status: int
    seconds: float


class Channel:
    def __init__(self, number: int, model: str) -> None:
        self.number, self.name = number, f"smu{'ab'[number - 1]}"
        self.family = FAMILIES[model[:3]]
        self._reading_ranges = dict(self.family.ranges)
        if model[:4] in ("2635", "2636"):
            self._reading_ranges["i"] = (1e-10, *self.family.ranges["i"])
        self._attributes = self._attributes_of(model)
        self.buffers = {"nvbuffer1": Buffer(), "nvbuffer2": Buffer()}
        self.reset()

    def _attributes_of(self, model: str) -> dict[str, Attribute]:
        found = dict(_COMMON)
        found["measure.delay"] = Attribute(self.family.default_delay, -1, 1e4, whole=False)
        found["trigger.endsweep.action"] = _ON if model.endswith("A") else _OFF
        if model.endswith("B"):
            found["source.offfunc"] = _ON
        for letter, ranges in self.family.ranges.items():
            most, lowest = ranges[-1] * _SOURCE_REACH, self._reading_ranges[letter][0]
            limit = self.family.default_limits[letter]
            found |= {
                f"source.level{letter}": Attribute(0, -most, most, whole=False),
                f"source.limit{letter}": Attribute(limit, self.family.least_limits[letter], most, False),
                f"source.range{letter}": Attribute(ranges[0], -most, most, whole=False),
                f"source.autorange{letter}": _ON,
                f"measure.range{letter}": Attribute(lowest, -most, most, whole=False),
                f"measure.lowrange{letter}": Attribute(lowest, 0, most, whole=False),
                f"measure.autorange{letter}": _ON,
                f"trigger.source.limit{letter}": Attribute(0, 0, most, whole=False),
            }
        return found

    def reset(self) -> None:
        self.values = {name: float(attribute.default) for name, attribute in self._attributes.items()}
        self.held: float | None = None
        """The level that a sweep has put in place of the programmed one."""
        self.sweep_list: tuple[str, list[float]] = ("v", [])
        self.sweep_buffers: dict[str, Buffer] = {}
        self.warmed_up = self._zeroed = False
        self._last_range = 0.0

    @property
    def on(self) -> bool:
        return self.values["source.output"] == 1

    @property
    def forced(self) -> str:
        return "v" if self.values["source.func"] else "i"

    @property
    def level(self) -> float:
        return self.values[f"source.level{self.forced}"] if self.held is None else self.held

    def put(self, name: str, value: Any, interlock_open: bool) -> None:
        """Set an attribute, or raise and leave everything as it was."""
        if name not in self._attributes:
            raise TspError(RUNTIME)
        number = self._attributes[name].checked(value)
        before = dict(self.values), self.held
        part, _, last = name.partition(".")
        if last[:-1] in ("range", "lowrange"):
            ranges = self.family.ranges if part == "source" else self._reading_ranges
            number = range_for(number, ranges[last[-1]], _SOURCE_REACH)
        if last[:-1] == "range":
            self.values[f"{part}.autorange{last[-1]}"] = 0.0
        if name in (f"source.level{self.forced}", "source.func", "source.output"):
            self.held = None
        self.values[name] = number
        try:
            self.check(self.level, interlock_open)
        except TspError:
            self.values, self.held = before
            raise
        self.warmed_up = self.warmed_up and self.on
        if name == "measure.nplc":
            self._zeroed = False
        if name == "measure.autozero" and number == 1:  # once, and then off
            self._zeroed, self.values[name] = True, 0.0

    def _source_range(self, level: float) -> float:
        if self.values[f"source.autorange{self.forced}"]:
            return range_for(level, self.family.ranges[self.forced], _SOURCE_REACH)
        return self.values[f"source.range{self.forced}"]

    def check(self, level: float, interlock_open: bool) -> None:
        """Raise unless the source range, the envelope and the interlock allow this level."""
        full_scale, limit = self._source_range(level), self.values[f"source.limit{OTHER[self.forced]}"]
        if abs(level) > full_scale * _SOURCE_REACH * SLACK:
            raise TspError(5005)
        volts, amps = (full_scale, limit) if self.forced == "v" else (limit, full_scale)
        if not within(volts, amps, self.family.envelope):
            raise TspError(5007)
        if self.on and interlock_open and range_for(volts, self.family.ranges["v"], _SOURCE_REACH) == 200:
            raise TspError(802)

    def output_at(self, level: float, sweeping: bool = False) -> Output:
        limited = OTHER[self.forced]
        limit = self.values[f"source.limit{limited}"]
        if sweeping:
            limit = self.values[f"trigger.source.limit{limited}"] or limit
        if self.values["source.limitp"] and level:
            limit = min(limit, self.values["source.limitp"] / abs(level))
        return Output(
            "voltage" if self.forced == "v" else "current", level, limit, bool(self.values["sense"])
        )

    def output(self) -> Output | None:
        values = self.values
        if self.on:
            return self.output_at(self.level, sweeping=self.held is not None)
        if 2 in (values["source.output"], values["source.offmode"]):
            return None
        if values["source.offmode"] == 1:
            return Output("voltage", 0.0, values["source.limiti"], resting=True)
        if values.get("source.offfunc") == 0:
            return Output("current", 0.0, 40.0, resting=True)
        return Output("voltage", 0.0, values["source.offlimiti"], resting=True)

    @property
    def delay(self) -> float:
        return _AUTOMATIC_DELAY if self.values["measure.delay"] < 0 else self.values["measure.delay"]

    @property
    def cycles(self) -> float:
        averaged = self.values["measure.filter.count"] if self.values["measure.filter.enable"] else 1
        return self.values["measure.nplc"] * averaged

    @property
    def ranges_by_itself(self) -> bool:
        return bool(self.values[f"measure.autorange{OTHER[self.forced]}"])

    def read(self, point: Operating, level: float, station: Station) -> Reading:
        """One aperture's current and voltage."""
        point = with_hum(station, point, self.cycles)
        true, other = {"v": point.voltage, "i": point.current}, OTHER[self.forced]
        full_scale = self.values[f"measure.range{other}"]
        if self.ranges_by_itself:
            wanted = max(abs(true[other]) / _READING_REACH, self.values[f"measure.lowrange{other}"])
            full_scale = range_for(wanted, self._reading_ranges[other])
        ranges = {self.forced: self._source_range(level), other: full_scale}
        values = {}
        for letter in "iv":
            scatter = keithley_noise(station, letter == "v", ranges[letter], self.cycles)
            fits = abs(true[letter]) <= ranges[letter] * _READING_REACH
            values[letter] = true[letter] + scatter if fits else OVERFLOW
        status = _COMPLIANCE * point.in_compliance + _FOUR_WIRE * int(self.values["sense"])
        status += _FILTERED * int(self.values["measure.filter.enable"])
        seconds = self.cycles / station.line_frequency
        if self.values["measure.autozero"] and not self._zeroed:
            seconds *= 3
            self._zeroed = True
        if self.ranges_by_itself and not math.isclose(full_scale, self._last_range):
            status += _AUTO_RANGED[other]
            seconds += _RANGE_CHANGE
        if self.ranges_by_itself and self.values["measure.lowrangei"] < 1e-9 and other == "i":
            seconds += 57e-3  # a real 2635B took 87 ms with the 100 pA range allowed, and 30 ms without
        self._last_range = full_scale
        return Reading(values, level, status, seconds)
