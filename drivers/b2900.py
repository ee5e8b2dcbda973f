"""Keysight B2901A, B2902A, B2911A and B2912A: list sweeps with the channels in step.

A terminal's `sense` may be `4-wire`. The B2900 runs any list of up to 2500 points as one sweep, with both
channels on one timer. If the channels fall out of step, labctl discards the sweep, and the retry allows
four times the `ranging_time`. A pulse lasts at least 50 µs and must stay within the DC limits. It is read
at its end, on the range that holds the compliance. When both channels pulse, the first in the bias order
starts 10 µs sooner and ends 10 µs later. No source gives the skew between the channels, so that margin is an
allowance, which the time stamps must bear out. labctl resets the instrument before measuring, with its
outputs off.

The B2900 is specified for loads up to 10 nF, and its high-capacitance mode is not used.

Where the commands and facts come from:

- Commands, status bits, limits: Pages of the B2900 SCPI Command Reference, User's Guide and data sheet; a
  few from the B2961A's.
- Reply formats, timing: A log of a real B2901A in `jcgutierrezg/SMUniversal_Lab_Suite`.
- Two channels in step: Public transistor scripts, and the PyMeasure and SweepMe drivers.

The estimated duration also follows that log: 5 ms for a query, 20 ms for a setting, and about 0.35 s to
switch a channel on and off.

An output changes between forcing current and forcing voltage only while it is off, which is much of a die's
time above its floor. A fixed range would save the time allowed for range changes, but would read small
values with a large range's offset. The default `ranging_time` is an allowance, and not a measured figure.
"""

import functools
import math
import operator
from collections.abc import Container, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from labctl.data.measurements import Floats
from labctl.errors import BusError, InstrumentError, SetupError
from labctl.fields import Seconds, Strict
from labctl.instruments.base import Settings
from labctl.instruments.link import DEFAULT_TIMEOUT, Link
from labctl.instruments.smu import (
    INTERLOCK_VOLTS,
    OTHER,
    Drive,
    Quantity,
    Smu,
    SweepRequest,
    Timing,
    Trace,
)

from . import data_sheets
from .parsing import flag, integer, numbers
from .scpi import Scpi, Value, spell
from .staircase import outside, reach
from .waiting import BYTE, wait_until

ELEMENTS = "VOLT,CURR,TIME,STAT,SOUR"
_ELEMENT_COUNT = 5
_VOLT, _CURR, _TIME, _STAT, _SOUR = range(_ELEMENT_COUNT)
_SOURCES_CURRENT, _COMPLIANCE, _OVERFLOW = 1, 6, 1 << 13
_TRIPS = {8: "over-voltage", 16: "over-current", 32: "overheating"}
_INFINITY = 9.9e37
_FINEST_SOURCE_STEP = {"voltage": 2e-6, "current": 1e-11}
"""For current this is the 1 uA range's value, since no source confirms that a lower range is used."""


def traces(
    link: Link, values: list[float], drives: Sequence[Drive], sensed: Container[int]
) -> dict[int, Trace]:
    """`drives` are in the order of their channels. Plain loops: NumPy is far slower on one point."""
    stride = _ELEMENT_COUNT * len(drives)
    words = [_status_words(link, values[n * _ELEMENT_COUNT + _STAT :: stride]) for n in range(len(drives))]
    any_limiting = [any(word & _COMPLIANCE for word in point) for point in zip(*words, strict=True)]
    found = {}
    for n, drive in enumerate(drives):
        volts, amps, levels = (
            values[n * _ELEMENT_COUNT + element :: stride] for element in (_VOLT, _CURR, _SOUR)
        )
        _check_source(link, drive, levels, words[n])
        forced = amps if drive.quantity == "current" else None if drive.channel in sensed else volts
        letters = []
        for point, word in enumerate(words[n]):
            overflowed = bool(word & _OVERFLOW)
            if not (abs(volts[point]) < _INFINITY and abs(amps[point]) < _INFINITY):
                overflowed |= any(abs(column[point]) in (_INFINITY, math.inf) for column in (volts, amps))
                if not overflowed:
                    raise link.garbled("no value", f"a reading of channel {drive.channel}")
                for column in (volts, amps):
                    column[point] = column[point] if abs(column[point]) < _INFINITY else math.nan
            # In compliance the level that was set is not the one applied.
            if forced and not word & _COMPLIANCE:
                forced[point] = levels[point]
            letters.append(
                "C" if word & _COMPLIANCE else "V" if overflowed else "T" if any_limiting[point] else "N"
            )
        found[drive.channel] = Trace(np.array(volts), np.array(amps), "".join(letters))
    return found


def skew(values: Floats, channels: int) -> float:
    """The most seconds by which the channels' readings of one point lie apart."""
    times = values.reshape(-1, channels, _ELEMENT_COUNT)[:, :, _TIME]
    return float(np.ptp(times, axis=1).max()) if np.isfinite(times).all() else np.inf


def elapsed(link: Link, values: Floats, channels: int) -> Floats:
    """The seconds from the first reading to each, by the instrument's time stamps."""
    times = values.reshape(-1, channels, _ELEMENT_COUNT)[:, 0, _TIME]
    if not ((np.abs(times) < _INFINITY).all() and (np.diff(times) > 0).all()):
        raise link.garbled(times, "a rising time for each reading")
    return np.asarray(times - times[0])


def _status_words(link: Link, column: list[float]) -> list[int]:
    if not all(0 <= word < 2**32 and word == int(word) for word in column):
        raise link.garbled(column, "a status word for each point")
    words = [int(word) for word in column]
    raised = functools.reduce(operator.or_, words)
    if trips := [name for bit, name in _TRIPS.items() if raised & bit]:
        raise InstrumentError(f"{link.name} tripped its protection against {' and '.join(trips)}.")
    return words


def _check_source(link: Link, drive: Drive, levels: list[float], words: list[int]) -> None:
    # A pulsed channel stays on the range of its largest level.
    shared_range = 0.0 if drive.base is None else max(map(abs, (drive.base, *drive.values)))
    kind = _SOURCES_CURRENT if drive.quantity == "current" else 0
    finest = _FINEST_SOURCE_STEP[drive.quantity]
    for asked, level, word in zip(drive.values, levels, words, strict=True):
        if (
            word & _SOURCES_CURRENT != kind
            or not abs(level - asked) <= 2e-4 * (shared_range or abs(asked)) + finest
        ):
            raise link.garbled(levels, f"the {drive.quantity} asked of channel {drive.channel}")


_WORD: dict[Quantity, str] = {"voltage": "VOLT", "current": "CURR"}
_ENVELOPE = ((6.0, 3.03), (21.0, 1.515), (210.0, 0.105))
_LEAST_COMPLIANCE: dict[Quantity, float] = {"voltage": 1e-9, "current": 0.02}
"""In amperes or volts, by the quantity that is forced."""
_LONGEST_LIST = 2500
_APERTURES = (8e-6, 2.0)
_SHORTEST_PULSE, _PULSE_GUARD, _NESTING = 50e-6, 20e-6, 10e-6
_IDLE = {1: 18, 2: 1152}
_LOST_TRIGGERS = {1: 3 << 11, 2: 3 << 13}
_INTERLOCK_OPEN = 1024
_POINT_TIME, _FIRST_READING = 0.2e-3, 0.3
_QUERY_TIME, _SPOT_TIME, _SETTING_TIME = 5e-3, 6e-3, 20e-3
"""Seconds, from a log of a real B2901A. A new level on a live output costs no more than its query."""
_SETTINGS_PER_SWEEP, _SETTINGS_FOR_PULSES = 3, 12
"""How many of a channel's settings a sweep typically changes and puts back, and how many more pulses do."""


class B2900Options(Strict):
    model: Literal["B2901A", "B2902A", "B2911A", "B2912A"] | None = Field(
        default=None, description="Refuse any other. Without it, two channels are assumed until it says."
    )
    ranging_time: Seconds = Field(
        default=0.003, ge=1e-4, le=10, description="Allowed at each point of a two-channel sweep."
    )


class B2900(Smu):
    description = "Keysight B2901A, B2902A, B2911A or B2912A source-measure unit"
    options_model = B2900Options
    accuracy = data_sheets.B2900
    command_time = _QUERY_TIME
    new_integration_time = _SETTING_TIME
    switch_on_time = 0.36
    set_up_time = 0.92

    def __init__(self, link: Link, options: B2900Options) -> None:
        super().__init__(link, options)
        self.wire({}, 50.0)
        self._scpi = Scpi(link, rounding=1e-3)
        self._required: str | None = options.model
        self._model: str = options.model or "B2902A"
        self._ranging_time = options.ranging_time
        self._idle = False
        """Known not to be sweeping."""
        self._forced: dict[int, Drive] = {}
        self._undo_pulses: dict[int, dict[str, Value]] = {}
        """For each channel, the settings that steady levels need again once pulses have changed them."""
        self._spot_settings: dict[object, dict[str, Value]] = {}

    @property
    def channels(self) -> tuple[int, ...]:
        return (1,) if self._model.endswith("1A") else (1, 2)

    @property
    def sense_inputs(self) -> tuple[str, ...]:
        return ("4-wire",)

    def connect(self) -> str:
        self._idle = False
        self._forced.clear()
        kind = f"a {self._required or 'B2901A, B2902A, B2911A or B2912A'}"
        identity, self._model = self._scpi.connect(self._required or "B29[01][12]A", kind)
        return identity

    def prepare(self) -> Settings:
        scpi = self._scpi
        if live := self.outputs_on():
            raise InstrumentError(f"{self.link.name} cannot be set up while channel {live[0]} is on.")
        scpi.known.clear()
        scpi.ask("*RST")
        lowest_range = 1e-8 if self._model.startswith("B291") else 1e-7
        wanted: dict[str, Value] = {":SYST:LFR": self.line_frequency}
        for c in self.channels:
            wanted |= {
                f":OUTP{c}:ON:AUTO": False,
                f":OUTP{c}:OFF:AUTO": False,
                f":OUTP{c}:OFF:MODE": "NORM",
                f":SENS{c}:REM": c in self.sense,
                f":SENS{c}:CURR:NPLC:AUTO": False,
                f":SENS{c}:CURR:RANG:AUTO:LLIM": lowest_range,
            }
        scpi.apply(wanted, verify=wanted)
        # A reset leaves every function on, resistance among them.
        functions = ("OFF:ALL", 'ON "VOLT","CURR"')
        scpi.apply(
            {":FORM:ELEM:SENS": ELEMENTS, ":FORM:BORD": "NORM"},
            *(f":SENS{c}:FUNC:{command}" for c in self.channels for command in functions),
        )
        scpi.known |= {f":OUTP{c}": False for c in self.channels}
        return {"model": self._model, "channels": len(self.channels), **scpi.old_errors()}

    def outputs_on(self) -> tuple[int, ...]:
        answers = self._scpi.ask(*(f":OUTP{c}?" for c in self.channels))
        return tuple(c for c, answer in zip(self.channels, answers, strict=True) if flag(self.link, answer))

    def objection(self, request: SweepRequest) -> str | None:
        pulse, aperture = request.pulse, self._aperture(request.timing)
        if aperture > _APERTURES[1]:
            return "it integrates for at most 2 s. Shorten the integration."
        loads = []
        for drive in request.drives:
            if drive.channel not in self.channels:
                return f"a {self._model} has no channel {drive.channel}. Rewire the terminal."
            if drive.compliance < _LEAST_COMPLIANCE[drive.quantity]:
                return f"the compliance of channel {drive.channel} must be at least 1 nA or 20 mV. Raise it."
            loads.append(reach(drive))
            if problem := outside(_ENVELOPE, drive.channel, *loads[-1]):
                return problem
        if len(loads) == 2 and sum(amps * (1 if volts <= 6 else 1.6) for volts, amps in loads) > 4:
            return "its two channels share 4 A (2.5 A above 6 V). Lower a level or a compliance."
        if pulse and pulse.width < max(_SHORTEST_PULSE, aperture + 2 * _PULSE_GUARD):
            return (
                f"a pulse must last 50 us, and 40 us longer than the integration ({aperture * 1e3:g} ms). "
                "Widen it, or write 'integration: short'."
            )
        if pulse and pulse.period < request.timing.settle + pulse.width + _POINT_TIME:
            return "the period must exceed the settling time and the pulse by 0.2 ms. Lengthen it."
        return None

    def longest_sweep(self, request: SweepRequest) -> int:
        return min(len(request), _LONGEST_LIST)

    def sweep_time(self, request: SweepRequest) -> float:
        traffic = len(request) * len(request.drives) * (14 + 8 * _ELEMENT_COUNT)
        settings = _SETTINGS_PER_SWEEP + (_SETTINGS_FOR_PULSES if request.pulse else 0)
        overhead = 7 * _QUERY_TIME + settings * len(request.drives) * _SETTING_TIME
        return overhead + traffic * BYTE + request.timing.hold + len(request) * self._period(request)

    def reading_time(self, channels: int, timing: Timing) -> float:
        return _SPOT_TIME + self._aperture(timing)

    def _aperture(self, timing: Timing) -> float:
        return max(timing.cycles / self.line_frequency, _APERTURES[0])

    def _period(self, request: SweepRequest) -> float:
        if request.pulse:
            return request.pulse.period
        spare = self._ranging_time if len(request.drives) > 1 else _POINT_TIME
        return request.timing.settle + self._aperture(request.timing) + spare

    def force(self, channel: int, quantity: Quantity, value: float, compliance: float) -> None:
        scpi, source, output = self._scpi, f":SOUR{channel}", f":OUTP{channel}"
        drive = Drive(channel, quantity, (value,), compliance)
        self._forced.pop(channel, None)
        self._check_interlock([drive])
        guards: dict[str, Value] = {
            f"{source}:FUNC:MODE": _WORD[quantity],
            f":SENS{channel}:{_WORD[OTHER[quantity]]}:PROT": compliance,
        }
        # The rest of a message runs even if the compliance is refused, so a live level is sent apart.
        steady, triggered = self._steady(drive, value), f"{source}:{_WORD[quantity]}:TRIG"
        if scpi.known.get(output) is False:
            # Levels are quicker to set once the output is on, so it comes on at zero.
            at_zero = self._steady(drive, 0.0)
            del at_zero[triggered]
            scpi.apply(guards | at_zero, verify=guards)
        else:
            scpi.apply(guards, verify=guards)
            scpi.apply(steady)
        scpi.apply({output: True} | steady, verify=[output])
        self._forced[channel] = drive

    def _steady(self, drive: Drive, level: float) -> dict[str, Value]:
        source = f":SOUR{drive.channel}"
        header = f"{source}:{_WORD[drive.quantity]}"
        return self._undo_pulses.get(drive.channel, {}) | {
            header: level,
            f"{header}:TRIG": level,
            f"{header}:MODE": "FIX",
            f"{source}:FUNC:SHAP": "DC",
        }

    def _check_interlock(self, drives: Sequence[Drive]) -> None:
        """An open interlock would limit the output to 42 V without any error."""
        if any(reach(drive)[0] > INTERLOCK_VOLTS for drive in drives) and not self.interlock_closed():
            raise SetupError(f"{self.link.name} needs its interlock closed above 42 V. Close it.")

    def interlock_closed(self) -> bool:
        (condition,) = self._scpi.ask(":STAT:QUES:COND?")
        return not integer(self.link, condition) & _INTERLOCK_OPEN

    def off(self, channel: int) -> None:
        if not self._idle:
            try:
                self.abort()
            except BusError:
                raise
            except InstrumentError:
                pass  # a sweep that will not stop is all the more reason to open the switch
        self._forced.pop(channel, None)
        levels = [f":SOUR{channel}:{word}" for word in _WORD.values()]
        self._scpi.known |= dict.fromkeys(levels, 0.0)  # any error makes it forget them again
        self._scpi.switch_off(f":OUTP{channel}", *(f"{header} 0" for header in levels))

    def abort(self) -> None:
        self._scpi.ask_leniently(f":ABOR:ALL {_listed(self.channels)}")
        self._wait(self.channels, 0.0, "stopping its sweep")

    def _wait(self, channels: Sequence[int], expected: float, what: str, slack: float = 0.0) -> None:
        idle = sum(_IDLE[channel] for channel in channels)

        def done() -> bool:
            return integer(self.link, self._scpi.ask(":STAT:OPER:COND?")[0]) & idle == idle

        wait_until(self.link, done, expected, 2 * expected + slack, what)
        self._idle = True

    def measure(self, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        return self._spot(channels, timing, {})

    def force_and_measure(self, change: Drive, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        held = self._forced.get(change.channel)
        same_guards = held and (held.quantity, held.compliance) == (change.quantity, change.compliance)
        if not same_guards or reach(change)[0] > INTERLOCK_VOLTS:
            return super().force_and_measure(change, channels, timing)
        # If the level is refused, the reading is merely discarded with the error.
        self._forced[change.channel] = change
        return self._spot(channels, timing, self._steady(change, change.values[0]))

    def _spot(self, channels: Sequence[int], timing: Timing, first: dict[str, Value]) -> dict[int, Trace]:
        if missing := [channel for channel in channels if channel not in self._forced]:
            raise InstrumentError(f"{self.link.name} cannot measure channel {missing[0]}, which is not on.")
        drives = [self._forced[channel] for channel in sorted(channels)]
        key = (timing, *((drive.channel, drive.quantity) for drive in drives))
        if (wanted := self._spot_settings.get(key)) is None:
            wanted = self._spot_settings[key] = {":FORM": "ASC"}
            for drive in drives:
                trigger = f":TRIG{drive.channel}"
                wanted |= self._sensing(drive, timing, pulsed=False)
                wanted |= {f"{trigger}:SOUR": "AINT", f"{trigger}:ACQ:DEL": 0}
        timeout = DEFAULT_TIMEOUT + (3 * self._aperture(timing) if timing.cycles > 16 else 0)
        (reply,) = self._scpi.apply(first | wanted, f":MEAS? {_listed(channels)}", timeout=timeout)
        values = numbers(self.link, reply, _ELEMENT_COUNT * len(drives))
        return traces(self.link, values, drives, self.sense)

    def _sensing(self, drive: Drive, timing: Timing, pulsed: bool) -> dict[str, Value]:
        sense = f":SENS{drive.channel}"
        ranging = f"{sense}:{_WORD[OTHER[drive.quantity]]}:RANG"
        wanted: dict[str, Value] = {
            f"{sense}:CURR:APER": self._aperture(timing),
            f"{ranging}:AUTO": not pulsed,
        }
        if pulsed:
            self._scpi.known.pop(ranging, None)  # auto-ranging has moved it since
            wanted[ranging] = drive.compliance
        return wanted

    def sweep(self, request: SweepRequest) -> dict[int, Trace]:
        if len(request) > _LONGEST_LIST:
            raise ValueError("A B2900 cannot run this sweep whole. Ask `longest_sweep` first.")
        scpi, pulse = self._scpi, request.pulse
        drives = sorted(request.drives, key=lambda drive: drive.channel)
        channels = [drive.channel for drive in drives]
        self._check_interlock(drives)
        for drive in request.drives:  # sends nothing if the caller has done it
            self.force(drive.channel, drive.quantity, drive.resting(0), drive.compliance)
        scpi.apply(self._sweep_settings(request))
        self.link.sleep(request.timing.hold)
        self._idle = False
        for drive in drives:
            del self._forced[drive.channel], scpi.known[f":SOUR{drive.channel}:{_WORD[drive.quantity]}"]
        scpi.ask(f":INIT {_listed(channels)}", ":STAT:OPER:COND?")
        expected = len(request) * self._period(request)
        self._wait(channels, expected, "its sweep", slack=_FIRST_READING + 0.1 * len(request))
        count = _ELEMENT_COUNT * len(drives) * len(request)
        values = scpi.doubles(f":FETC:ARR? {_listed(channels)}", count)
        # No source confirms the levels at which a sweep ends, so they are set explicitly.
        resting: dict[str, Value] = {}
        for drive in request.drives:
            level = drive.resting(-1)
            resting |= self._steady(drive, level)
            self._forced[drive.channel] = Drive(drive.channel, drive.quantity, (level,), drive.compliance)
        (condition,) = scpi.apply(resting, ":STAT:QUES:COND?")
        found = traces(self.link, values.tolist(), drives, self.sense)
        lost = integer(self.link, condition) & sum(_LOST_TRIGGERS[channel] for channel in channels)
        if pulse or len(drives) > 1:
            self._check_pace(request, bool(lost), skew(values, len(drives)))
        return found

    def can_sample(self, request: SweepRequest, interval: float) -> bool:
        return interval >= self._period(request)

    def set_up_sampling(self, request: SweepRequest, interval: float) -> None:
        """The sources stay in their fixed mode, so each tick of the timer only takes a reading."""
        wanted: dict[str, Value] = {":FORM": "REAL,64"}
        for drive in request.drives:
            trigger = f":TRIG{drive.channel}"
            wanted |= self._sensing(drive, request.timing, pulsed=False)
            wanted |= {f"{trigger}:SOUR": "TIM", f"{trigger}:COUN": len(request)}
            wanted |= {f"{trigger}:ACQ:DEL": 0, f"{trigger}:TIM": float(f"{interval:.6g}")}
        self._scpi.apply(wanted)

    def sample(self, request: SweepRequest, interval: float, start: float) -> tuple[Floats, dict[int, Trace]]:
        link, drives = self.link, sorted(request.drives, key=lambda drive: drive.channel)
        channels = [drive.channel for drive in drives]
        self.set_up_sampling(request, interval)
        link.sleep(start - link.now())
        self._idle = False
        self._scpi.ask(f":INIT {_listed(channels)}", ":STAT:OPER:COND?")
        began = link.now()
        self._wait(
            channels, len(request) * interval, "its sampling", slack=_FIRST_READING + 0.1 * len(request)
        )
        count = _ELEMENT_COUNT * len(drives) * len(request)
        values = self._scpi.doubles(f":FETC:ARR? {_listed(channels)}", count)
        # A lost tick of the timer only delays a reading, and its time stamp shows that.
        found = traces(link, values.tolist(), drives, self.sense)
        return began + elapsed(link, values, len(drives)), found

    def _check_pace(self, request: SweepRequest, lost_triggers: bool, apart: float) -> None:
        fell_behind = lost_triggers or apart > self._ranging_time
        if fell_behind and request.pulse:
            raise InstrumentError(f"{self.link.name} could not keep to the pulse period. Lengthen it.")
        if len(request.pulsed) > 1 and apart > _NESTING:
            raise InstrumentError(
                f"{self.link.name}'s channels were {apart * 1e6:.0f} us apart, so one pulse was not inside "
                "the other. Pulse one terminal, or use another SMU."
            )
        if fell_behind:
            allowed, self._ranging_time = self._ranging_time, 4 * self._ranging_time
            raise InstrumentError(
                f"{self.link.name}'s channels fell out of step with {allowed * 1e3:g} ms to change range. "
                "Another try allows four times that; raise 'ranging_time' in the bench to keep it."
            )

    def _sweep_settings(self, request: SweepRequest) -> dict[str, Value]:
        pulse, timing = request.pulse, request.timing
        # Only the timer is sure to keep two channels in step.
        timed = pulse is not None or len(request.drives) > 1
        delay = timing.settle
        lead = _NESTING if len(request.pulsed) > 1 else 0.0
        if pulse:
            delay += lead + (pulse.width - self._aperture(timing) - _PULSE_GUARD)
        wanted: dict[str, Value] = {":FORM": "REAL,64"}
        for drive in request.drives:
            source, trigger, word = f":SOUR{drive.channel}", f":TRIG{drive.channel}", _WORD[drive.quantity]
            pulsed = drive.base is not None
            wanted |= self._sensing(drive, timing, pulsed=pulse is not None)
            if pulse:
                wanted |= self._nothing_automatic(drive)
            if pulsed or len(set(drive.values)) > 1:  # otherwise each trigger repeats the fixed level
                wanted[f"{source}:LIST:{word}"] = ",".join(map(spell, drive.values))
                wanted[f"{source}:{word}:MODE"] = "LIST"
            wanted |= {
                f"{source}:SWE:RANG": "FIX" if pulsed else "AUTO",
                f"{source}:FUNC:TRIG:CONT": not pulsed,
                f"{trigger}:SOUR": "TIM" if timed else "AINT",
                f"{trigger}:COUN": len(request),
                f"{trigger}:ACQ:DEL": delay,
            }
            if timed:
                wanted[f"{trigger}:TIM"] = self._period(request)
            if pulse and pulsed:
                margin = 0.0 if drive is request.inner else lead
                wanted |= {
                    f"{source}:FUNC:SHAP": "PULS",
                    f"{source}:PULS:WIDT": pulse.width + 2 * margin,
                    f"{source}:PULS:DEL": timing.settle + (lead - margin),
                }
        return wanted

    def _nothing_automatic(self, drive: Drive) -> dict[str, Value]:
        """Automatic waits could move a reading or lose a trigger, and the best range may omit the base."""
        source = f":SOUR{drive.channel}"
        automatic = [f"{source}:WAIT", f":SENS{drive.channel}:WAIT"]
        fixed: dict[str, Value] = {}
        if drive.base is not None:
            ranging = f"{source}:{_WORD[drive.quantity]}:RANG"
            automatic.append(f"{ranging}:AUTO")
            self._scpi.known.pop(ranging, None)  # auto-ranging has moved it since
            fixed[ranging] = max(map(abs, (drive.base, *drive.values)))
        self._undo_pulses.setdefault(drive.channel, {}).update(dict.fromkeys(automatic, True))
        # The range goes first, so that the output is never held on one that is too low.
        return fixed | dict.fromkeys(automatic, False)


def _listed(channels: Sequence[int]) -> str:
    return f"(@{','.join(map(str, sorted(channels)))})"
