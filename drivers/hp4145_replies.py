"""Reads an HP 4145's replies: its serial poll byte, and readings with their status letters."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.errors import BusError, InstrumentError
from labctl.instruments.link import Link
from labctl.instruments.smu import Trace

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
        "EOI. It also takes readings only with the fixture's lid closed or the shorting plug fitted."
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
