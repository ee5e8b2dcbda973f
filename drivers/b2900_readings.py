"""Turns a B2900's interleaved readings into traces, after checking that they are the ones asked for."""

from collections.abc import Container, Sequence

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InstrumentError
from labctl.instruments.link import Link
from labctl.instruments.smu import Drive, Pulse, Trace
from labctl.measurements import Floats

ELEMENTS = "VOLT,CURR,TIME,STAT,SOUR"
COUNT = 5
_VOLT, _CURR, _TIME, _STAT, _SOUR = range(COUNT)
_SOURCES_CURRENT, _COMPLIANCE, _OVERFLOW = 1, 6, 1 << 13
_TRIPS = {8: "over-voltage", 16: "over-current", 32: "overheating"}
_INFINITY = 9.9e37
_FINEST_SOURCE_STEP = {"voltage": 2e-6, "current": 2e-12}


def traces(
    link: Link, values: Floats, drives: Sequence[Drive], sensed: Container[int], pulse: Pulse | None = None
) -> dict[int, Trace]:
    """`drives` are in the order of their channels."""
    table = values.reshape(-1, len(drives), COUNT)
    status = _status_words(link, table[:, :, _STAT])
    limiting = status & _COMPLIANCE != 0
    found = {}
    for n, drive in enumerate(drives):
        one_range = pulse is not None and pulse.channel == drive.channel
        _check_source(link, drive, table[:, n, _SOUR], status[:, n], one_range)
        pairs = table[:, n, [_VOLT, _CURR]]
        invalid = ~(np.abs(pairs) < _INFINITY)
        overflowed = (status[:, n] & _OVERFLOW != 0) | (np.isinf(pairs) | (np.abs(pairs) == _INFINITY)).any(1)
        if (invalid.any(axis=1) & ~overflowed).any():
            raise link.garbled("no value", f"a reading of channel {drive.channel}")
        volts, amps = np.where(invalid, np.nan, pairs).T
        # In compliance the level that was set is not the one applied.
        if drive.quantity == "current":
            amps = np.where(limiting[:, n], amps, table[:, n, _SOUR])
        elif drive.channel not in sensed:
            volts = np.where(limiting[:, n], volts, table[:, n, _SOUR])
        letters = np.select([overflowed, limiting[:, n], limiting.any(axis=1)], ["V", "C", "T"], "N")
        found[drive.channel] = Trace(volts, amps, "".join(letters.tolist()))
    return found


def skew(values: Floats, channels: int) -> float:
    """The most seconds by which the channels' readings of one point lie apart."""
    times = values.reshape(-1, channels, COUNT)[:, :, _TIME]
    return float(np.ptp(times, axis=1).max()) if np.isfinite(times).all() else np.inf


def _status_words(link: Link, column: Floats) -> NDArray[np.int64]:
    if not ((column >= 0) & (column < 2**32)).all() or (column != np.floor(column)).any():
        raise link.garbled(column.ravel().tolist(), "a status word for each point")
    words = column.astype(np.int64)
    if trips := [name for bit, name in _TRIPS.items() if (words & bit).any()]:
        raise InstrumentError(f"{link.name} tripped its protection against {' and '.join(trips)}.")
    return words


def _check_source(
    link: Link, drive: Drive, levels: Floats, status: NDArray[np.int64], one_range: bool
) -> None:
    asked = np.array(drive.values)
    tolerance = (
        2e-4 * (np.abs(asked).max() if one_range else np.abs(asked)) + _FINEST_SOURCE_STEP[drive.quantity]
    )
    right_kind = (status & _SOURCES_CURRENT != 0) == (drive.quantity == "current")
    if not (right_kind.all() and ((levels >= asked - tolerance) & (levels <= asked + tolerance)).all()):
        raise link.garbled(levels.tolist(), f"the {drive.quantity} asked of channel {drive.channel}")
