"""Keysight B1500A and E5270B, in the FLEX language. A channel is a slot.

A source that changes range may put out 0 V for a moment, which turns a depletion FET fully on. With
`steady_range`, a gate between 0 and -20 V never changes range. In exchange, negative voltages are rounded
to 1 mV and carry that range's offset (up to 3 mV on a high-power module), and a search on a negative gate
may need a wider `tolerance`. Write `false` for devices that are off at 0 V, such as an enhancement PMOS.
Positive levels use the lowest range that holds them, so a p-channel depletion FET is not protected.

labctl resets the mainframe before measuring, with its SMUs off. A reset turns the SMUs' output filters off,
which lets each step overshoot, so labctl turns them on. It turns a channel's filter off only while that
channel pulses.

labctl confirms that a channel is off by sending it 0 V, which an open output switch refuses. Error 200 is
therefore normal. A channel that is switched on starts at 0 V with a limit of 100 µA, whatever the recipe's
compliance.

If its interlock opens above 42 V, a B1500A initialises itself. No source says whether an E5270B opens its
switches or only goes to 0 V, so a shutdown reads each output before it ramps down from there.

The limits of a B1514A are not known, so one is only ever switched off.

Where the commands and facts come from:

- Commands, data formats, errors, the filter: Pages of both programming guides; the PyMeasure and QCoDeS
  drivers.
- Identity, module list, readings: Logs of real B1500As in `yhzang/B1500` and `akashnith/b1500-gui-cpp`.
- Error 310: Edition 15 of the B1500A's programming guide, as cited in `bcacdwk/Test_Agent`.
- Modules listed with an accessory, such as `B1520A/N1301A`: Two public drivers.
- Pulse commands and limits: The E5270B guide alone.
- Two channels pulsed together: Pages of the B1500A's programming and user's guides, and QCoDeS's message
  builder. No log of such a run was found.
- 0 V during a change of range: The QCoDeS driver's notes on sweeps. It is assumed for steady levels too.
- Resolution; the high-power module's limits and offset: Tables 4-7 and 4-8 of the B1500A User's Guide,
  edition 10.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field, field_validator

from labctl.data.measurements import Floats
from labctl.errors import InstrumentError, SetupError, suggestion
from labctl.fields import Strict
from labctl.instruments.base import Settings
from labctl.instruments.link import DEFAULT_TIMEOUT, Framing, Link
from labctl.instruments.smu import OTHER, Drive, Quantity, Smu, SweepRequest, Timing, Trace

from .. import data_sheets
from ..parsing import identified_model, integers
from ..staircase import ONE_SAMPLE, Envelope, outside, reach, trace
from ..waiting import BYTE, TRANSACTION, wait_until
from . import sweeps
from .sweeps import LETTER, spell

_MEDIUM_POWER = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
HIGH_POWER = ((20.0, 1.0), (40.0, 0.5), (100.0, 0.125), (200.0, 0.05))
SMUS: dict[str, Envelope | None] = {
    **dict.fromkeys(("B1511A", "B1511B", "B1517A", "E5281B", "E5287A"), _MEDIUM_POWER),
    **dict.fromkeys(("B1510A", "E5280B"), HIGH_POWER),
    "B1514A": None,  # its limits are not known, so it is only ever switched off
}


class FlexOptions(Strict):
    steady_range: bool = Field(
        default=True,
        description="Force negative voltages on the 20 V range, so that a gate never changes range.",
    )
    modules: dict[int, str] | None = Field(
        default=None,
        description="The SMU in each slot, as in {4: B1517A, 5: B1510A}, so that `check` knows its limits.",
    )

    @field_validator("modules")
    @classmethod
    def _known_modules(cls, modules: dict[int, str] | None) -> dict[int, str] | None:
        for slot, module in (modules or {}).items():
            if not 1 <= slot <= 10:
                raise ValueError(f"There is no slot {slot}. Slots are numbered from 1 to 10.")
            if module not in SMUS:
                raise ValueError(f"'{module}' is no SMU module that labctl knows. {suggestion(module, SMUS)}")
        return modules


_SLOTS = {"B1500A": 10, "E5270B": 8}
_MODULE = re.compile(r"(0|[A-Z]\d{4}[A-Z])(?:/[A-Z\d]+)*,[A-Z\d.]+")
"""An accessory follows its module, as in B1517A/E5288A."""
_READY, _ERROR = 16, 32
_SWITCH_OPEN, _INTERLOCK_OPEN, _INTERLOCK_TRIPPED = 200, 202, 310
_MEANINGS = {
    100: "unknown command",
    120: "bad value",
    121: "bad channel number",
    124: "bad range",
    153: "no module in that slot",
    _SWITCH_OPEN: "the output is off",
    _INTERLOCK_OPEN: "the interlock is open",
    212: "bad compliance",
    223: "bad compliance",
    _INTERLOCK_TRIPPED: "the interlock was opened",
}
_READING_TIME, _SLOWEST_RANGING = 1e-3, 1.0
_RESET_TIMEOUT = 30.0


class Flex(Smu):
    description = "Keysight B1500A or E5270B mainframe with its SMU modules, over GPIB"
    options_model = FlexOptions
    accuracy = data_sheets.B1500
    command_time = 4 * TRANSACTION
    set_up_time = 0.55
    reads_channels_in_turn = True

    def __init__(self, link: Link, options: FlexOptions) -> None:
        super().__init__(link, options)
        self.wire({}, 50.0)
        self._steady = options.steady_range
        self._model: str | None = None
        self._modules: dict[int, str] | None = None
        self._declared = options.modules
        self._errors_found: list[int] = []
        self._sent: dict[str, str] = {}
        """The arguments last accepted, by setting."""
        self._forced: dict[int, Drive] = {}
        self._known_off: set[int] = set()
        self._unfiltered: set[int] = set()
        """The channels whose filter was turned off for pulses. Kept over a reconnection."""
        self._sweeping = False

    @property
    def channels(self) -> tuple[int, ...]:
        return tuple(range(1, 11) if self._modules is None else self._modules)

    def connect(self) -> str:
        link = self.link
        self._forget()
        link.open(Framing(write="\r\n"))
        # A query would queue behind a running sweep, and then AB could not get through.
        link.write("AB")
        link.write("BC")
        self._sweeping = False
        identity = link.query("*IDN?")
        if (model := identified_model(link, identity)) not in _SLOTS:
            raise SetupError(
                f"{link.name} ({link.address}) is '{identity}', not a B1500A or an E5270B. "
                "Check its address and driver."
            )
        self._errors_found = self._errors()
        reply = link.query("UNT?")
        slots = [_MODULE.fullmatch(slot) for slot in reply.split(";")]
        if len(slots) != _SLOTS[model] or not all(slots):
            raise link.garbled(reply, f"the modules in its {_SLOTS[model]} slots")
        self._model = model
        self._modules = {n: slot[1] for n, slot in enumerate(slots, 1) if slot and slot[1] in SMUS}
        return identity

    def _forget(self) -> None:
        self._sent.clear()
        self._forced.clear()
        self._known_off.clear()

    def prepare(self) -> Settings:
        if self._forced:
            raise InstrumentError(
                f"{self.link.name} cannot be set up while channel {min(self._forced)} is on."
            )
        for slot, module in (self._declared or {}).items():
            if (fitted := (self._modules or {}).get(slot, "no SMU")) != module:
                raise SetupError(
                    f"The bench says that slot {slot} of {self.link.name} holds a {module}, but it reports "
                    f"{fitted}. Correct 'modules' in the bench."
                )
        self._sent.clear()
        self.link.write("*RST")
        if (reply := self.link.query("*OPC?", _RESET_TIMEOUT)) != "1":
            raise self.link.garbled(reply, "1")
        self._send("FMT 11,1", "FL 1")  # a reset turns the filters off, and then every step overshoots
        modules = ", ".join(f"{name} in slot {slot}" for slot, name in (self._modules or {}).items())
        found: Settings = {"SMUs": modules or "none"}
        return found | ({"errors found": _described(self._errors_found)} if self._errors_found else {})

    def objection(self, request: SweepRequest) -> str | None:
        pulse = request.pulse
        if request.timing.cycles > 100:
            return "it integrates for at most 100 mains cycles. Shorten the integration."
        modules = self._declared if self._modules is None else self._modules
        slots = self.channels if modules is None else modules
        for drive in request.drives:
            if drive.channel not in slots:
                have = ", ".join(map(str, slots)) or "none"
                return f"slot {drive.channel} holds no SMU. Its SMUs are in slots: {have}."
            envelope = HIGH_POWER if modules is None else SMUS[modules[drive.channel]]
            if envelope is None:
                return f"the limits of the module in slot {drive.channel} are not known. Use another slot."
            if problem := outside(envelope, drive.channel, *reach(drive)):
                return problem
        return sweeps.pulse_objection(request, self.line_frequency, self._model) if pulse else None

    def unchecked(self) -> str | None:
        if self._declared is not None:
            return None
        return "the limits of its modules (to check them here, list them under its 'options' as 'modules')"

    def passes(self, request: SweepRequest) -> int:
        return len(sweeps.passes(request))

    def split_by_pass(self, request: SweepRequest) -> list[SweepRequest]:
        if len(request.pulsed) != 1:
            return [request]
        return [replace(request, only_channel=drive.channel) for drive in request.drives]

    def as_forced(self, quantity: Quantity, value: float) -> float:
        return sweeps.on_range(sweeps.output_range(quantity, [value], self._steady), value)

    def integration_time(self, channels: int, timing: Timing) -> float:
        """The least, for a floor: channels on the high-speed converter may be read at the same time."""
        return super().integration_time(1 if self._is_timed(timing) else channels, timing)

    def longest_sweep(self, request: SweepRequest) -> int:
        return sweeps.longest(request)

    def sweep_time(self, request: SweepRequest) -> float:
        passes = sweeps.passes(request)
        values = len(request) * (1 + len(passes[0]))
        bus = (12 + 3 * len(request.drives)) * TRANSACTION + 17 * BYTE * values
        pause = request.pulse.period if request.pulse else 0.0
        each = bus + self._measuring_time(request)
        return each + (len(passes) - 1) * (each - request.timing.hold + pause)

    def reading_time(self, channels: int, timing: Timing) -> float:
        return 2 * TRANSACTION + channels * (2 * TRANSACTION + self._conversion_time(timing))

    def _conversion_time(self, timing: Timing) -> float:
        cycles = timing.cycles if self._is_timed(timing) else _whole_cycles(timing)
        return _READING_TIME + cycles / self.line_frequency

    def _is_timed(self, timing: Timing) -> bool:
        """Whether the high-speed converter integrates for a part of a mains cycle, as only a B1500A's can."""
        return ONE_SAMPLE < timing.cycles < 1 - 1e-9 and self._model != "E5270B"

    def _read_together(self, request: SweepRequest) -> list[Drive]:
        """That needs the high-speed converter and a fixed range, which costs a voltage under 2 V nothing."""
        if request.pulse or not self._is_timed(request.timing):
            return []
        small = [d for d in request.drives if d.quantity == "current" and d.compliance <= sweeps.FIXED_VOLTS]
        return small if len(small) > 1 else []

    def _measuring_time(self, request: SweepRequest) -> float:
        timing = request.timing
        conversions = len(request.drives) - len(self._read_together(request)[1:])
        point = timing.settle + conversions * self._conversion_time(timing)
        return timing.hold + len(request) * (request.pulse.period if request.pulse else point)

    def force(self, channel: int, quantity: Quantity, value: float, compliance: float) -> None:
        level = self.as_forced(quantity, value)
        drive = Drive(channel, quantity, (level,), compliance)
        self._restore_filters()
        if self._forced.get(channel) == drive:
            return
        if any(reach(held)[0] > self.interlock_volts for held in self._forced.values()):
            # The interlock may have zeroed every output, and a level below 42 V would still be accepted.
            self._refuse(self._errors(), "holding its levels")
        self._forced.pop(channel, None)
        code = sweeps.output_range(quantity, [level], self._steady)
        command = f"D{LETTER[quantity]} {channel},{code},{spell(level)},{spell(compliance)}"
        # CN may put a live channel back to 0 V, so in doubt the level is tried first.
        errors = [_SWITCH_OPEN] if channel in self._known_off else self._offer(command)
        self._known_off.discard(channel)
        if errors == [_SWITCH_OPEN]:
            errors = self._offer(f"CN {channel}", command)
        self._refuse(errors, command)
        self._forced[channel] = drive

    def still_forces(self, channel: int, quantity: Quantity, level: float) -> bool:
        """Reads the output itself. An open switch refuses that."""
        self._set(self._converter([channel], Timing(cycles=ONE_SAMPLE)))
        command = f"T{LETTER[quantity]} {channel},0"
        if self._offer(command):
            return False
        status, found = sweeps.reading(self.link, self.link.read(after=command), channel, quantity)
        # A zeroed output is in compliance for as long as a bias tee keeps the old voltage on it.
        return status in "NT" and math.isclose(found, level, rel_tol=0.1)

    def off(self, channel: int) -> None:
        if self._sweeping:
            self.abort()
        self._forced.pop(channel, None)
        self._known_off.discard(channel)
        if channel not in self.channels:
            return  # the slot holds no SMU
        errors = self._offer(f"DZ {channel}", f"CL {channel}")
        # No query gives the switch's state, but only an open one refuses this harmless level.
        # 100 uA is what CN sets, so no module can refuse it for its compliance instead.
        if self._offer(f"DV {channel},0,0,1E-04") != [_SWITCH_OPEN]:
            raise InstrumentError(
                f"{self.link.name} did not confirm channel {channel} off. {_described(errors)}".strip()
            )
        self._known_off.add(channel)

    def abort(self) -> None:
        self.link.write("AB")
        wait_until(self.link, lambda: bool(self.link.poll() & _READY), 0.0, 0.0, "stopping its sweep")
        self._sweeping = False
        self._offer("BC")

    def measure(self, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        if missing := [channel for channel in channels if channel not in self._forced]:
            raise InstrumentError(f"{self.link.name} cannot measure channel {missing[0]}, which is not on.")
        self._set(self._converter(channels, timing))
        timeout = DEFAULT_TIMEOUT + (4 * self._conversion_time(timing) if timing.cycles > 16 else 0)
        traces = {}
        for channel in channels:
            drive = self._forced[channel]
            read = OTHER[drive.quantity]
            reply = self.link.query(f"T{LETTER[read]} {channel},0", timeout)
            status, value = sweeps.reading(self.link, reply, channel, read)
            traces[channel] = trace(drive.quantity, drive.values, [value], status)
        self._refuse(self._errors(), "a reading")  # also shows that no reply above was a stale one
        return traces

    def _converter(self, channels: Sequence[int], timing: Timing) -> dict[str, str]:
        """Both converters are set, since which of them takes a spot reading is not confirmed."""
        cycles, high_speed = _whole_cycles(timing), {f"AAD {channel}": ",0" for channel in channels}
        if self._is_timed(timing):
            microseconds = math.ceil(timing.cycles / self.line_frequency * 1e6 - 1e-6)
            return {"AIT 0": f",3,{spell(microseconds / 1e6)}"} | high_speed
        if not cycles:
            return {"AIT 0": ",0,1"} | high_speed
        return {f"AIT {kind}": f",2,{cycles}" for kind in (0, 1)} | {f"AAD {c}": ",1" for c in channels}

    def sweep(self, request: SweepRequest) -> dict[int, Trace]:
        if sweeps.longest(request) != len(request):
            raise ValueError("This mainframe cannot run this sweep whole. Ask `longest_sweep` first.")
        traces: dict[int, Trace] = {}
        for n, measured in enumerate(sweeps.passes(request)):
            # Only the first train of pulses is preceded by the hold. The others wait out one period.
            wait = request.pulse.period if n and request.pulse else request.timing.hold
            traces |= self._sweep_once(request, measured, wait)
        return traces

    def _sweep_once(self, request: SweepRequest, measured: Sequence[Drive], wait: float) -> dict[int, Trace]:
        link, timing = self.link, request.timing
        self._rest(request, 0)
        if request.pulse:
            settings = {"AIT 2": f",3,{spell(timing.cycles / self.line_frequency)}"}
            self._set(settings if self._model == "B1500A" else {})
        else:
            self._set(self._converter([drive.channel for drive in request.drives], timing))
        self._set(sweeps.settings(request, measured, self._read_together(request)))
        unfiltered = [f"FL 0,{drive.channel}" for drive in request.pulsed]  # it would round off a pulse
        self._unfiltered.update(drive.channel for drive in request.pulsed)
        self._send(*unfiltered, *sweeps.sources(request, self._steady), "BC")
        if request.pulse:
            link.sleep(wait + timing.settle)
        for drive in sweeps.swept(request):
            del self._forced[drive.channel]
        reply = self._run(request)
        self._refuse(self._errors(), "its sweep")
        self._restore_filters()
        traces = sweeps.traces(link, reply, request, measured, self._steady)
        self._rest(request, -1)  # where a synchronous source is left is not confirmed
        return traces

    def _restore_filters(self) -> None:
        """`force` calls this too, since pulses that fail leave the filters off."""
        if self._unfiltered:
            self._send(*(f"FL 1,{channel}" for channel in sorted(self._unfiltered)))
            self._unfiltered.clear()

    def can_sample(self, request: SweepRequest, interval: float) -> bool:
        return self._measuring_time(request.part(0, 1)) <= interval <= sweeps.LONGEST_STEP_DELAY

    def sample(self, request: SweepRequest, interval: float, start: float) -> tuple[Floats, dict[int, Trace]]:
        """A staircase that stays on one level, paced by its step delay, with a time stamp on each reading."""
        link, drives = self.link, request.drives
        self._set(self._converter([drive.channel for drive in drives], request.timing))
        self._set(
            sweeps.settings(request, drives, self._read_together(request)) | {"WT ": f"0,0,{interval:.4f}"}
        )
        self._send(*sweeps.sources(request, self._steady), "TSC 1", "TSR", "BC")
        link.sleep(start - link.now())
        began = link.now()
        del self._forced[drives[0].channel]
        waiting = max(0.0, interval - self._measuring_time(request.part(0, 1)))
        reply = self._run(replace(request, timing=replace(request.timing, settle=waiting)))
        self._refuse(self._errors(), "its sampling")
        elapsed, readings = sweeps.without_time_stamps(link, reply, request)
        traces = sweeps.traces(link, readings, request, drives, self._steady)
        self._send("TSC 0")
        self._set({"WT ": "0,0,0"})
        self._rest(request, -1)
        return began + elapsed, traces

    def _run(self, request: SweepRequest) -> str:
        """No command may wait behind XE, or AB could not get through; so the wait is by serial poll."""
        link = self.link
        self._sweeping = True
        link.write("XE")

        def done() -> bool:
            status = link.poll()
            if status & _READY and status & _ERROR:
                self._sweeping = False
                self._refuse(self._errors(), "XE")
            return bool(status & _READY)

        expected = self._measuring_time(request) - (request.timing.hold if request.pulse else 0)
        longest = 3 * expected + _SLOWEST_RANGING * len(request) * len(request.drives)
        wait_until(link, done, expected, longest, "its sweep")
        reply = link.read(DEFAULT_TIMEOUT + 0.005 * len(request), after="XE")
        self._sweeping = False
        return reply

    def _rest(self, request: SweepRequest, index: int) -> None:
        for drive in request.drives:
            self.force(drive.channel, drive.quantity, drive.resting(index), drive.compliance)

    def _set(self, wanted: dict[str, str]) -> None:
        changed = {head: tail for head, tail in wanted.items() if self._sent.get(head) != tail}
        if changed:
            self._sent = {head: tail for head, tail in self._sent.items() if head not in changed}
            self._send(*(head + tail for head, tail in changed.items()))
            self._sent |= changed

    def _send(self, *commands: str) -> None:
        self._refuse(self._offer(*commands), "; ".join(commands))

    def _offer(self, *commands: str) -> list[int]:
        """One command a write, as some must be sent alone. Returns the errors."""
        for command in commands:
            self.link.write(command)
        return self._errors()

    def _errors(self) -> list[int]:
        return [code for code in integers(self.link, self.link.query("ERR?"), 4) if code]

    def _refuse(self, errors: list[int], doing: str) -> None:
        if _INTERLOCK_OPEN in errors or _INTERLOCK_TRIPPED in errors:
            raise SetupError(f"{self.link.name} needs its interlock closed above 42 V. Close it.")
        if errors:
            raise InstrumentError(f"{self.link.name} reports {_described(errors)} after {doing[:80]}.")


def _whole_cycles(timing: Timing) -> int:
    return 0 if timing.cycles <= ONE_SAMPLE else math.ceil(timing.cycles - 1e-9)


def _described(errors: Sequence[int]) -> str:
    return ", ".join(f"error {n} ({_MEANINGS[n]})" if n in _MEANINGS else f"error {n}" for n in errors)
