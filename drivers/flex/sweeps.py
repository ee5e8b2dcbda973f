"""Which sweeps a FLEX mainframe can run by itself, the commands for them, and their data.

The mainframe runs linear and log staircases of up to 1001 points by itself, with one synchronous source of
the same quantity. The integration time is one sample, or is rounded up to whole mains cycles, at most 100.
A B1500A also integrates for a part of a cycle, and then reads voltages under 2 V on all channels at once.

Pulses last 0.5 ms to 2 s. A sweep with one pulsed source reads one channel, so labctl runs it once for each
terminal of the step. A pulsed gate beside a steady drain therefore gets every pulse twice, and `check` says
so. A step marked `repeatable: false` is refused if it would need more than one run.

A B1500A can also pulse two voltages together, and then reads every channel at once. Its ordinary SMUs give
all pulses one width and no delay, so the two pulses begin and end together.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from labctl.data.measurements import Floats
from labctl.instruments.link import Link
from labctl.instruments.smu import OTHER, Drive, Quantity, SweepRequest, Trace

from ..staircase import ONE_SAMPLE, constant_run, linear_run, log_run, trace

LETTER: dict[Quantity, str] = {"voltage": "V", "current": "I"}
_MOST_STEPS = 1001
_LONGEST_HOLD, _LONGEST_DELAY = 655.35, 65.535
LONGEST_STEP_DELAY = 1.0
_LONGEST_PULSED_READING = 20e-3
"""Seconds, from table 4-21 of the B1500A's programming guide as a public driver quotes it."""
_TIME_STAMP = re.compile(r"[A-Z][A-J]T([+-]\d{1,3}\.\d+E[+-]\d\d)")
_ITEM = re.compile(r"([A-Z])([A-J][IV])([+-](?=[\d.]{7,8}E)\d{1,3}\.\d+E[+-]\d\d)")
_FINEST_SOURCE_STEP = {"voltage": 1e-4, "current": 1e-13}
_AUTO, _AT_LEAST_20_V = 0, 200
FIXED_VOLTS, _FIXED_2_V = 2.0, -20
_STEP_AT_20_V = 1e-3
_MODE_BY_PULSED_SOURCES = (2, 4, 28)


def spell(value: float) -> str:
    return f"{value + 0.0:.7G}"


def output_range(quantity: Quantity, values: Iterable[float], steady: bool) -> int:
    """A change of range may put out 0 V for a moment, which turns a depletion FET fully on.

    So negative voltages all share one range, and leave it only on their way through 0 V.
    """
    return _AT_LEAST_20_V if steady and quantity == "voltage" and min(values) < 0 else _AUTO


def on_range(code: int, value: float) -> float:
    return round(value, 3) + 0.0 if code == _AT_LEAST_20_V else value


def _sweep_range(drive: Drive, steady: bool) -> int:
    return output_range(drive.quantity, (drive.base or 0.0, *drive.values), steady)


def swept(request: SweepRequest) -> list[Drive]:
    """The main source, then any synchronous one. With nothing moving, the first channel stands in."""
    if request.pulse:
        # Only the main source's levels come back. No source confirms that a pulsed staircase may stay on
        # one level, so such a one is made the main source.
        return sorted(request.pulsed, key=lambda drive: len(set(drive.values)) > 1)
    moving = [drive for drive in request.drives if len(set(drive.values[:2])) > 1]
    return moving or [request.drives[0]]


def passes(request: SweepRequest) -> list[Sequence[Drive]]:
    """The channels read in each run of the sweep. With one pulsed source, a run reads only one."""
    if len(request.pulsed) != 1:
        return [request.drives]
    return [[drive] for drive in request.drives if request.only_channel in (None, drive.channel)]


def longest(request: SweepRequest) -> int:
    return max(_runs(request.part(0, _MOST_STEPS)))


def _runs(request: SweepRequest) -> tuple[int, int]:
    """How many leading points a linear and a log staircase can take."""
    sources, timing = swept(request), request.timing
    if len(sources) > 2 or len({drive.quantity for drive in sources}) > 1:
        return 0, 0
    if not request.pulse and (timing.hold > _LONGEST_HOLD or timing.settle > _LONGEST_DELAY):
        return 0, 0
    held = [constant_run(drive.values) for drive in request.drives if drive not in sources]
    linear = min(held + [linear_run(drive.values) for drive in sources])
    return linear, 0 if request.pulse else min(held + [log_run(drive.values) for drive in sources])


def pulse_objection(request: SweepRequest, line_frequency: float, model: str | None) -> str | None:
    pulse, cycles = request.pulse, request.timing.cycles
    assert pulse
    if len(request.pulsed) > 1 and model == "E5270B":
        return "an E5270B pulses one channel at a time. Use a B1500A or a B2900, or pulse one terminal."
    if not (0.5e-3 <= pulse.width <= 2 and 5e-3 <= pulse.period <= 5):
        return "its pulses last 0.5 ms to 2 s, with a period of 5 ms to 5 s. Change the pulse."
    if any(abs(seconds * 1e4 - round(seconds * 1e4)) > 1e-6 for seconds in (pulse.width, pulse.period)):
        return "its pulse width and period come in steps of 0.1 ms. Round them."
    if pulse.period < pulse.width + (10e-3 if pulse.width > 0.1 else 2e-3) - 1e-9:
        return "the period must exceed the width by 2 ms (10 ms for pulses over 100 ms). Lengthen it."
    if cycles / line_frequency >= pulse.width or (model == "E5270B" and cycles > ONE_SAMPLE):
        return "it cannot integrate for so long within this pulse. Write 'integration: short'."
    if cycles / line_frequency > _LONGEST_PULSED_READING:
        return "it integrates for at most 20 ms within a pulse. Shorten the integration."
    for drive in request.pulsed:
        if drive.quantity == "current" and any(value * drive.resting(0) < 0 for value in drive.values):
            return "the base and the peaks of a pulsed current must have one sign. Change the base."
    return None


def settings(request: SweepRequest, drives: Sequence[Drive], together: Sequence[Drive]) -> dict[str, str]:
    """Commands that may be left out if they were sent before, each cut after what names the setting."""
    pulse, timing = request.pulse, request.timing
    mode = _MODE_BY_PULSED_SOURCES[len(request.pulsed)]
    wanted = {"MM ": ",".join(map(str, [mode, *(drive.channel for drive in drives)]))}
    for drive in drives:
        wanted |= {f"CMM {drive.channel}": ",0", f"R{LETTER[OTHER[drive.quantity]]} {drive.channel}": ",0"}
    if together:
        wanted |= {"PAD ": "1"} | {f"RV {drive.channel}": f",{_FIXED_2_V}" for drive in together}
    if pulse and len(request.pulsed) > 1:
        for drive in drives:
            if drive.quantity == "voltage":
                wanted[f"RI {drive.channel}"] = f",{_fixed_current_range(drive.compliance)}"
        return wanted | {"WM ": "1,1", "MCPT ": f"0,{pulse.period:.4f}"}
    if pulse:
        return wanted | {"WM ": "1,1", "PT ": f"0,{pulse.width:.4f},{pulse.period:.4f}"}
    hold, delay = math.ceil(timing.hold * 100 - 1e-6) / 100, math.ceil(timing.settle * 1e4 - 1e-6) / 1e4
    return wanted | {"WM ": "1,2", "WT ": f"{spell(hold)},{spell(delay)}"}


def _fixed_current_range(compliance: float) -> int:
    """The code that fixes the range which holds a compliance: -11 for 1 nA, up to -20 for 1 A."""
    return -max(11, 20 + math.ceil(math.log10(compliance) - 1e-9))


def sources(request: SweepRequest, steady: bool) -> list[str]:
    if len(request.pulsed) > 1:
        return _sources_pulsed_together(request, steady)
    main, *others = swept(request)
    letter, limit, steps = LETTER[main.quantity], spell(main.compliance), len(request)
    code = _sweep_range(main, steady)
    if main.base is not None:
        base = spell(main.base)
        return [
            f"W{letter} {main.channel},1,{code},{base},{base},1,{limit}",  # erases an old synchronous source
            f"PW{letter} {main.channel},1,{code},{base},{_ends(main)},{steps},{limit}",
        ]
    mode = 1 if _runs(request)[0] == steps else 2
    return [
        f"W{letter} {main.channel},{mode},{code},{_ends(main)},{steps},{limit}",
        *(
            f"WS{letter} {d.channel},{_sweep_range(d, steady)},{_ends(d)},{spell(d.compliance)}"
            for d in others
        ),
    ]


def _sources_pulsed_together(request: SweepRequest, steady: bool) -> list[str]:
    """Definitions persist, but these always replace numbers 1 and 2, so no old source is left to pulse."""
    assert request.pulse
    commands = [f"MCPNT {drive.channel},0,{request.pulse.width:.4f}" for drive in request.pulsed]
    commands.append(f"MCPWS 1,{len(request)}")
    for number, drive in enumerate(swept(request), 1):
        mode = 1 if drive.quantity == "voltage" else 2
        levels = f"{spell(drive.resting(0))},{_ends(drive)},{spell(drive.compliance)}"
        commands.append(f"MCPWNX {number},{drive.channel},{mode},{_sweep_range(drive, steady)},{levels}")
    return commands


def _ends(drive: Drive) -> str:
    return f"{spell(drive.values[0])},{spell(drive.values[-1])}"


def reading(
    link: Link, item: str, channel: int, quantity: Quantity, allowed: str = "NTCVXF"
) -> tuple[str, float]:
    """The status letter and value of one datum, which must be of this channel and quantity."""
    found = _ITEM.fullmatch(item)
    if not found or found[1] not in allowed or found[2] != "ABCDEFGHIJ"[channel - 1] + LETTER[quantity]:
        raise link.garbled(item, f"a {quantity} of channel {channel}")
    value = float(found[3])
    if abs(value) > 1000 and found[1] not in "VXF":
        raise link.garbled(item, "a reading within its ranges")
    return found[1], math.nan if found[1] == "V" or abs(value) > 1000 else value


def without_time_stamps(link: Link, reply: str, request: SweepRequest) -> tuple[Floats, str]:
    """The seconds from the first step to each, and the reply as it would be with time stamps off."""
    items, channels = reply.split(","), len(request.drives)
    stamps = [_TIME_STAMP.fullmatch(item) for item in items]
    times = np.array([float(stamp[1]) for stamp in stamps if stamp])
    if len(times) != channels * len(request) or not (np.diff(times[::channels]) > 0).all():
        raise link.garbled(reply, "a rising time before each reading")
    readings = (item for item, stamp in zip(items, stamps, strict=True) if not stamp)
    return times[::channels] - times[0], ",".join(readings)


def traces(
    link: Link, reply: str, request: SweepRequest, drives: Sequence[Drive], steady: bool
) -> dict[int, Trace]:
    """The readings of `drives`, the channels that this run of the sweep measured."""
    main, steps = swept(request)[0], len(request)
    items, stride = reply.split(","), len(drives) + 1
    if len(items) != stride * steps:
        raise link.garbled(reply, f"a list of {stride * steps} values")
    levels = [
        reading(link, item, main.channel, main.quantity, "W" if n < steps else "E")[1]
        for n, item in enumerate(items[stride - 1 :: stride], 1)
    ]
    # A linear sweep stays on the range of its largest value.
    largest = max(map(abs, main.values)) if _runs(request)[0] == steps else 0.0
    largest = max(largest, abs(main.base or 0.0))
    codes = {drive.channel: _sweep_range(drive, steady) for drive in request.drives}
    finest = _STEP_AT_20_V if codes[main.channel] else _FINEST_SOURCE_STEP[main.quantity]
    for level, asked in zip(levels, main.values, strict=True):
        if abs(level - asked) > 1e-3 * max(largest, abs(asked)) + finest:
            raise link.garbled(level, f"the {asked:g} asked of channel {main.channel}")
    forced = {d.channel: [on_range(codes[d.channel], value) for value in d.values] for d in request.drives}
    forced[main.channel] = levels
    found = {}
    for n, drive in enumerate(drives):
        read = [reading(link, item, drive.channel, OTHER[drive.quantity]) for item in items[n::stride]]
        status = "".join(letter for letter, _ in read)
        found[drive.channel] = trace(
            drive.quantity, forced[drive.channel], (value for _, value in read), status
        )
    return found
