"""The HP 4145A and 4145B. Steady levels use its user mode, and its built-in sweeps its system mode.

It also drives a 4155 or 4156 whose command set is switched to 4145. That gives no pulses, and no access to
the SMUs of an expander. Levels keep to the 4145's coarser steps, and log sweeps are stepped by labctl,
because the instrument would round their points in its own way. Low current ranges stretch a reading to as
much as 100 mains cycles, and auto-zero doubles that, so the time-outs are longer.

It has no error queue and cannot report its settings, so every command is sent alone and followed by a
serial poll, which shows whether the command was accepted.

In user mode labctl sets the order of the outputs. In system mode the 4145 switches them itself, in the
order on its Output Sequence page, which labctl can neither read nor set. Every channel is therefore off
before a system-mode sweep, and is switched off again after it.

The 4145 turns its auto-calibration off at every change between user mode and system mode, so its offsets
would drift over a wafer. labctl therefore has it calibrate (`CA1`) at the start of a run, and again between
sites once `calibration_interval` has passed. All outputs are off at those times.

A 4145A may not answer the identity query `ID`, so labctl cannot tell two of them apart. To learn which mode
the 4145 is in, labctl sends one command that may be refused. A syntax error on the screen at the start of a
run is therefore normal.

The integration time is rounded up to one sample, 1 mains cycle or 16. Each level is stored as the 4145
rounds it: a voltage to 1, 2 or 5 mV, and a current to a thousandth of its range. Two public drivers pause
100 ms after each command, which is what the `pause` option is for.

Where the commands and facts come from:

- Commands, status byte, status letters: Several public drivers agree, among them `248JO/ECE-4900` (used on
  a 4145A) and `yuansui1023/genesis` (which cites the 4145B manual).
- Self-calibration: Page 3-111 of the 4145B manual, as cited in `yuansui1023/genesis`.
- Sweep replies: A real capture in `grkz/hp4145b`; the 4155A Programmer's Guide.
- Ranges, resolution, buffer, speed: The specification tables of the 4145A manual. Its programming chapter
  was not available.
- The 4155's and 4156's integration times: Volume 2 of the 4155C/4156C User's Guide. Their reply to `ID` was
  not found, so any that names a 4145, 4155 or 4156 is taken.
- `RT`, `FS`, falling sweeps, the 12-character limit, the interlock: One source each.
- The Output Sequence page: Texts on the 4145A's system disk, in `LukeV1/4145A`. The 4155 and 4156 by
  default start SMU1 to SMU4 in that order, stop them in reverse, and rest at 0 V with their switches closed
  (volume 2 of their User's Guide).

No capture was found of a negative reading, or of any reading in user mode. In the estimated duration the
conversion times are published, while 2 ms for a command and 0.5 s for a self-calibration are assumed.
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from labctl.errors import BusError, InstrumentError, NoReplyError, SetupError
from labctl.fields import Seconds, Strict
from labctl.instruments.accuracy import Accuracy
from labctl.instruments.base import Settings
from labctl.instruments.link import DEFAULT_TIMEOUT, Framing, Link
from labctl.instruments.smu import OTHER, Quantity, Smu, SweepRequest, Timing, Trace

from .. import data_sheets
from ..staircase import ONE_SAMPLE, outside, reach, trace
from ..waiting import BYTE, TRANSACTION, wait_until
from . import sweeps
from .sweeps import LETTER, spell

DATA_READY, SYNTAX, ILLEGAL, BUSY, EMERGENCY = 1, 2, 8, 16, 128
_EMERGENCIES = {
    2: "the fixture's lid is open (close it, or fit the shorting plug)",
    8: "an SMU has shut down",
    32: "the power failed",
}
_RANK = "LVXCTN"
"""The status letters, worst first."""
_VALUE = r"([ +-](?=[\d.]{6,9}E)\d{1,3}\.\d+E[+-]\d{2,3})"
SWEPT = re.compile(rf"([{_RANK}]){_VALUE}")
SPOT = re.compile(rf"([{_RANK}])([A-F][IV]){_VALUE},?")


def checked(link: Link, status: int, doing: str) -> int:
    """Return the serial poll byte, or raise the error that it reports."""
    if status & EMERGENCY:
        causes = [cause for bit, cause in _EMERGENCIES.items() if status & bit] or ["an emergency"]
        raise InstrumentError(f"{link.name} stopped at {doing}: {', '.join(causes)}.")
    if status & (SYNTAX | ILLEGAL):
        kind = "a syntax error" if status & SYNTAX else "an illegal program"
        raise InstrumentError(f"{link.name} refused {doing} as {kind} (status {status:#04x}).")
    return status


def never_read(link: Link, command: str) -> BusError:
    """The error for a 4145 that answers serial polls, but from which no reading has ever arrived."""
    return BusError(
        f"{link.name} ({link.address}) sent no reply to '{command}'. It answers a serial poll, so its "
        "address and cable are right. Set its rear EOI switch to on: pyvisa-py cannot end a read without "
        "EOI. It also takes readings only with the fixture's lid closed or the shorting plug fitted. "
        "On a 4155 or 4156, choose the 4145 command set, and give the model under 'options'."
    )


def reading(link: Link, status: str, text: str) -> float:
    """The value of a reading, or NaN if the converter was saturated."""
    if status != "V" and abs(float(text)) > 1000:
        raise link.garbled(text, "a reading within its ranges")
    return math.nan if status == "V" else float(text)


def with_sensed_voltage(own: Trace, status: str, volts: Sequence[float]) -> Trace:
    """An SMU's trace with a voltage monitor's readings, and the worse of their two statuses."""
    worst = "".join(min(pair, key=_RANK.index) for pair in zip(own.status, status, strict=True))
    return replace(own, voltage=np.array(volts), status=worst)


_FRAMING = Framing(write="\r\n")
_ENVELOPE = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
_LEAST_COMPLIANCE: dict[Quantity, float] = {"voltage": 50e-12, "current": 1e-3}
_MONITORS = {"VM1": 5, "VM2": 6}
_SAMPLE_TIME, _RANGE_CHANGE, _SLOWEST_RANGE_CHANGE = 6.5e-3, 4e-3, 74e-3
_ID_TIMEOUT = 1.0
_SET_UP_COMMANDS = 16
_CALIBRATION_TIME, _LONGEST_CALIBRATION = 0.5, 30.0
"""Seconds, both assumed. The busy bit says when it has really ended."""
_NAMELESS = "HP 4145 (no reply to ID)"
_SHORT_4155, _MOST_CYCLES_4155 = 0.64e-3, 200
"""The seconds of a 4155's short integration, and the mains cycles of its longest reading with auto-zero."""


class Hp4145Options(Strict):
    model: Literal["4145A", "4145B", "4155A", "4155B", "4155C", "4156A", "4156B", "4156C"] | None = Field(
        default=None, description="Needed for a 4155 or 4156, whose accuracy and timing differ."
    )
    pause: Seconds = Field(default=0.0, ge=0, le=10, description="The wait after each command.")
    calibration_interval: Seconds = Field(
        default=300.0, ge=0, description="The least time between two self-calibrations of its offsets."
    )

    @property
    def is_4155(self) -> bool:
        """Or a 4156."""
        return self.model is not None and self.model.startswith("415")


class Hp4145(Smu):
    description = "HP 4145A or 4145B parameter analyser, or a 4155 or 4156 in its 4145 mode, over GPIB"
    options_model = Hp4145Options
    accuracy = data_sheets.HP4145
    holds_bias_around_sweeps = False
    reads_channels_in_turn = True

    def __init__(self, link: Link, options: Hp4145Options) -> None:
        super().__init__(link, options)
        self.wire({}, 50.0)
        self._pause = options.pause
        self._is_4155 = options.is_4155
        if options.is_4155:
            self.interlock_volts = 40.0
        self.command_time = 2 * TRANSACTION + options.pause
        self.set_up_time = _SET_UP_COMMANDS * self.command_time + _CALIBRATION_TIME
        self._calibration_interval = options.calibration_interval
        self._calibrated_at: float | None = None
        self._identity: str | None = None
        self._in_user_mode: bool | None = None
        """None while not known."""
        self._sweeping = False
        self._integration: int | None = None
        self._forced: dict[int, tuple[Quantity, float]] = {}
        self._high_voltage_commands: dict[int, str] = {}
        """The command in force on each channel that needs the interlock."""
        self._may_have_tripped = False
        """Whether it may have zeroed its outputs by itself since `prepare`. Kept over a reconnection."""
        self._last_reply: list[str] = []
        self._has_read = False
        self._following: str | None = None
        """RT (ratio) or FS (offset), whichever last tied VAR1' to VAR1."""

    @classmethod
    def accuracy_with(cls, options: Strict) -> Accuracy:
        assert isinstance(options, Hp4145Options)
        return data_sheets.HP4155 if options.is_4155 else data_sheets.HP4145

    @property
    def channels(self) -> tuple[int, ...]:
        return (1, 2, 3, 4)

    @property
    def sense_inputs(self) -> tuple[str, ...]:
        return tuple(_MONITORS)

    def connect(self) -> str:
        self._in_user_mode = self._integration = self._following = None
        self._forced.clear()
        self._high_voltage_commands.clear()
        self.link.open(_FRAMING)
        self.abort()  # its first poll also drops old errors
        self._send("BC")
        if self._identity != _NAMELESS:
            identity = self._ask_identity() or self._ask_identity() or self._identity
            if identity is None and self._is_4155:
                self._refuse_other_command_sets()
            self._identity = identity or _NAMELESS
        assert self._identity
        return self._identity

    def _refuse_other_command_sets(self) -> None:
        """A 4155 answers `*IDN?` only outside its 4145 mode, where `US` and `DV` mean something else."""
        link = self.link
        self._write("*IDN?")
        try:
            identity = link.read(_ID_TIMEOUT, after="*IDN?")
        except NoReplyError:
            link.open(_FRAMING)
            self._poll()
            return
        raise SetupError(
            f"{link.name} ({link.address}) is '{identity}', and not in its 4145 mode. On its MISCELLANEOUS "
            "page, set COMMAND SET to 4145, DELIMITER to COMMA and EOI to ON."
        )

    def _ask_identity(self) -> str | None:
        """A 4145A may refuse `ID`, or ignore it."""
        link = self.link
        if self._offer("ID") & (SYNTAX | ILLEGAL):
            return None
        self._send("BC")
        self._write("ID")
        try:
            reply = link.read(_ID_TIMEOUT, after="ID")
        except BusError:
            link.open(_FRAMING)
            self._poll()
            self._send("BC")
            return None
        self._last_reply = [reply]
        if not re.search(r"(?<![\d.])(41[45][56]|4200)", reply):
            raise link.garbled(reply, "the identity of an HP 4145")
        if not re.search("4145|415[56]" if self._is_4155 else "4145", reply):
            raise SetupError(
                f"{link.name} ({link.address}) is '{reply}', not an HP 4145. Check its address. "
                "For a 4155 or 4156, give its model under 'options', as in {model: 4156C}."
            )
        return reply.removeprefix("ID").strip()

    def prepare(self) -> Settings:
        self._may_have_tripped = False
        self._offer("DR0")  # it sometimes raises the illegal-program bit for nothing
        for source in (1, 2):
            self._send_in_user_mode(f"DS{source},0")
        self.calibrate_if_due()
        if self._identity != _NAMELESS:
            return {}
        self._spot("V", _MONITORS["VM1"])
        if self._is_4155:
            return {"model": "taken from the bench: it gives no identity, but answers as a 4145 does"}
        return {"model": "taken for a 4145A: it gives no identity, but answers as a 4145 does"}

    def calibrate_if_due(self) -> None:
        """Every change of mode turns its auto-calibration off, so its offsets would drift all night."""
        link = self.link
        if self._forced:
            return
        if self._calibrated_at is not None:
            self._poll()  # a transcript has the time of this poll, so a replay decides the same way
            if link.now() - self._calibrated_at < self._calibration_interval:
                return
        self._send_in_user_mode("DS1,0")  # only in user mode does CA1 calibrate at once
        link.write("CA1", _LONGEST_CALIBRATION)

        def done() -> bool:
            return not checked(link, self._poll(), "its calibration") & BUSY

        done()
        wait_until(link, done, max(_CALIBRATION_TIME, self._pause), _LONGEST_CALIBRATION, "its calibration")
        self._send("CA0")  # or it would calibrate again by itself, with a device biased
        self._calibrated_at = link.now()

    def objection(self, request: SweepRequest) -> str | None:
        if request.pulse:
            return "it cannot pulse in the 4145's commands. Use another SMU, or mark the step 'optional'."
        if request.timing.cycles > 16:
            return "it integrates for at most 16 mains cycles. Shorten the integration."
        for drive in request.drives:
            volts, amps = reach(drive)
            if drive.channel not in self.channels:
                return f"it has no channel {drive.channel}. Use 1 to 4."
            if problem := outside(_ENVELOPE, drive.channel, volts, amps):
                return problem
            if drive.compliance < _LEAST_COMPLIANCE[drive.quantity]:
                return f"the compliance of channel {drive.channel} must be at least 50 pA or 1 mV. Raise it."
            if drive.channel in self.sense and volts > 20:
                return (
                    f"{self.sense[drive.channel]} reads at most 20 V. Lower the voltage, or delete 'sense'."
                )
        return None

    def as_forced(self, quantity: Quantity, value: float) -> float:
        return sweeps.as_forced(quantity, value)

    def _program(self, request: SweepRequest) -> sweeps.Program | None:
        names = sweeps.names(request, self.sense)
        return sweeps.best_program(request, len(names), linear_only=self._is_4155)

    def longest_sweep(self, request: SweepRequest) -> int:
        program = self._program(request)
        return program.count if program else 0

    def sweep_time(self, request: SweepRequest) -> float:
        names = len(sweeps.names(request, self.sense))
        commands = 17 + 3 * len(request.drives)
        bus = commands * self.command_time + names * (self.command_time + 13 * BYTE * len(request))
        return bus + self._measuring_time(request)

    def reading_time(self, channels: int, timing: Timing) -> float:
        readings = channels + min(channels, len(self.sense))
        return readings * (self._conversion_time(timing) + self.command_time)

    def longest_reading_time(self, channels: int, timing: Timing) -> float:
        stretch = self._longest_stretch if timing.cycles > ONE_SAMPLE else 0.0
        return self.reading_time(channels, timing) + channels * stretch

    def _conversion_time(self, timing: Timing) -> float:
        integration = (0, 1, 16)[_integration_code(timing) - 1] / self.line_frequency
        if self._is_4155:
            return _SAMPLE_TIME + (2 * integration or _SHORT_4155)  # auto-zero doubles all but the short one
        return _SAMPLE_TIME + integration

    @property
    def _longest_stretch(self) -> float:
        """The seconds that a low current range may add to one reading."""
        return _MOST_CYCLES_4155 / self.line_frequency if self._is_4155 else 0.0

    def _measuring_time(self, request: SweepRequest) -> float:
        names, timing = sweeps.names(request, self.sense), request.timing
        range_changes = sum(
            sweeps.resolution(drive.quantity, a) != sweeps.resolution(drive.quantity, b)
            for drive in request.drives
            for a, b in itertools.pairwise(drive.values)
        )
        point = timing.settle + len(names) * self._conversion_time(timing)
        return timing.hold + len(request) * point + range_changes * _RANGE_CHANGE

    def force(self, channel: int, quantity: Quantity, value: float, compliance: float) -> None:
        level = self.as_forced(quantity, value)
        command = f"D{LETTER[quantity]}{channel},0,{spell(level)},{spell(compliance)}"
        self._forced.pop(channel, None)
        if (abs(level) if quantity == "voltage" else compliance) > self.interlock_volts:
            self._send_high_voltage(command)
            self._high_voltage_commands[channel] = command
        else:
            self._check_not_tripped()
            self._send_in_user_mode(command)
            self._high_voltage_commands.pop(channel, None)
        self._forced[channel] = quantity, level

    def _send_high_voltage(self, command: str) -> None:
        # No source says how a 4155 reports an open interlock.
        self._may_have_tripped |= self._is_4155
        try:
            self._send_in_user_mode(command)
        except BusError:
            raise
        except InstrumentError as error:
            raise InstrumentError(f"{error} Check that its interlock is closed.") from error

    def _check_not_tripped(self) -> None:
        """The interlock may have zeroed every output, and a low level would still be accepted."""
        for command in self._high_voltage_commands.values():
            checked(self.link, self._poll(), f"'{command}'")
            if self._is_4155:
                self._send_high_voltage(command)  # changes nothing, unless it is refused

    def still_forces(self, channel: int, quantity: Quantity, level: float) -> bool:
        """It cannot read what it forces, so this rests on its status byte."""
        self._poll()
        return not self._may_have_tripped

    def off(self, channel: int) -> None:
        if self._sweeping:
            self.abort()
        self._forced.pop(channel, None)
        self._high_voltage_commands.pop(channel, None)
        self._send_in_user_mode(f"DV{channel}")

    def abort(self) -> None:
        if self._poll() & BUSY or self._sweeping:
            # No page code: a sweep runs on MD already, and leaving user mode would drop every output.
            self._offer("ME4")
            wait_until(self.link, lambda: not self._poll() & BUSY, 0.0, 0.0, "stopping its sweep")
        self._sweeping = False

    def measure(self, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        if missing := [channel for channel in channels if channel not in self._forced]:
            raise InstrumentError(f"{self.link.name} cannot measure channel {missing[0]}, which is not on.")
        self._integrate(timing)
        traces = {}
        for channel in channels:
            quantity, level = self._forced[channel]
            status, value = self._spot(LETTER[OTHER[quantity]], channel)
            traces[channel] = trace(quantity, [level], [value], status)
            if monitor := self.sense.get(channel):
                status, value = self._spot("V", _MONITORS[monitor])
                traces[channel] = with_sensed_voltage(traces[channel], status, [value])
        return traces

    def _spot(self, letter: str, number: int) -> tuple[str, float]:
        command = f"T{letter}{number}"
        self._write(command)
        try:
            reply = self.link.read(DEFAULT_TIMEOUT + self._longest_stretch, after=command)
        except NoReplyError as error:
            if self._has_read:
                raise
            raise never_read(self.link, command) from error
        self._has_read = True
        found = SPOT.fullmatch(reply)
        if not found or found[2] != "ABCDEF"[number - 1] + letter:
            raise self.link.garbled(reply, f"the reading for {command}")
        repeated, self._last_reply = self._last_reply == [reply], [reply]
        if repeated:  # A steady value or a stale reply? A reading of another channel tells which.
            self._spot("V", 6 if number == 5 else 5)
        return found[1], reading(self.link, found[1], found[3])

    def sweep(self, request: SweepRequest) -> dict[int, Trace]:
        names = sweeps.names(request, self.sense)
        program = self._program(request)
        if program is None or program.count != len(request):
            raise ValueError("An HP 4145 cannot run this sweep whole. Ask `longest_sweep` first.")
        self._in_user_mode = self._integration = None
        self._forced.clear()
        before, self._following = self._following, None
        for command in sweeps.commands(request, program, names, before):
            self._send(command)
        self._following = program.following[:2] or before
        self._in_user_mode = False
        self._integrate(request.timing)
        self._run(request, len(names))
        data = {name: self._fetch(name, len(request)) for name in names}
        # No source confirms that its outputs go off after a sweep.
        for drive in reversed(request.drives):
            self.off(drive.channel)
        traces = {}
        for drive in request.drives:
            status, values = data[sweeps.reading_name(drive)]
            forced = (self.as_forced(drive.quantity, value) for value in drive.values)
            traces[drive.channel] = trace(drive.quantity, forced, values, status)
            if monitor := self.sense.get(drive.channel):
                traces[drive.channel] = with_sensed_voltage(traces[drive.channel], *data[monitor])
        return traces

    def _run(self, request: SweepRequest, names: int) -> None:
        if self._send("BC") & DATA_READY:
            raise InstrumentError(f"{self.link.name} did not discard its earlier data.")
        self._sweeping = True
        self._send("MD ME1")

        def done() -> bool:
            return checked(self.link, self._poll(), "its sweep") & (DATA_READY | BUSY) == DATA_READY

        expected = self._measuring_time(request)
        longest = 3 * expected + (4 * _SLOWEST_RANGE_CHANGE + self._longest_stretch) * names * len(request)
        wait_until(self.link, done, expected, longest, "its sweep")
        self._sweeping = False

    def _fetch(self, name: str, count: int) -> tuple[str, list[float]]:
        before, items = self._last_reply, self._dump(name, count)
        if items == before and self._dump(name, count) != items:
            raise self.link.garbled(items[0], f"new data for {name}")
        status, values = "", []
        for item in items:
            if not (found := SWEPT.fullmatch(item)):
                raise self.link.garbled(item, f"a reading of {name}")
            status += found[1]
            values.append(reading(self.link, found[1], found[2]))
        return status, values

    def _dump(self, name: str, count: int) -> list[str]:
        """A rear switch chooses between commas and line ends."""
        command = f"DO '{name}'"
        self._write(command)
        items = self.link.read(DEFAULT_TIMEOUT + 0.01 * count, after=command).removesuffix(",").split(",")
        if len(items) == 1 and SWEPT.fullmatch(items[0]):
            items += [self.link.read(after=command) for _ in range(count - 1)]
        if len(items) != count:
            raise self.link.garbled(",".join(items), f"a list of {count} readings")
        self._last_reply = items
        return items

    def _integrate(self, timing: Timing) -> None:
        if (code := _integration_code(timing)) != self._integration:
            self._integration = None
            self._send(f"IT{code}")
            self._integration = code

    def _send_in_user_mode(self, command: str) -> None:
        # Whether a second US disturbs live outputs is not known, so in doubt the command is tried first.
        if self._in_user_mode is None and not self._offer(command) & (SYNTAX | ILLEGAL | EMERGENCY):
            self._in_user_mode = True
            return
        if not self._in_user_mode:
            self._in_user_mode = self._integration = None
            self._send("US")
            self._in_user_mode = True
        self._send(command)

    def _write(self, command: str) -> None:
        self.link.write(command)
        self.link.sleep(self._pause)

    def _poll(self) -> int:
        status = self.link.poll()
        if status & EMERGENCY:  # only one poll shows it
            self._may_have_tripped = True
        return status

    def _offer(self, command: str) -> int:
        """Send a command that may be refused, and return the serial poll byte."""
        self._write(command)
        return self._poll()

    def _send(self, command: str) -> int:
        return checked(self.link, self._offer(command), f"'{command}'")


def _integration_code(timing: Timing) -> int:
    return 1 if timing.cycles <= ONE_SAMPLE else 2 if timing.cycles <= 1 else 3
