"""The noise of an SMU's readings, and how it grows as the integration shrinks.

It has three parts:

- White noise falls with the square root of the integration. Its size at one mains cycle is assumed.
- Below one mains cycle, the converter adds a share of its range. The limits are those of Keithley's 2600B
  data sheet (0.01 %, 0.07 % and 0.6 % at 0.1, 0.01 and 0.001 cycles), taken as three standard deviations.
  They stand in for Keysight's integrating converters too. A FLEX mainframe's high-speed converter averages
  samples, so its share stops growing at 0.1 cycles, where it is near one step of its resolution.
- The bench's mains pickup cancels only over whole cycles. It is drawn afresh for each reading and never
  reaches the device, which is optimistic: real hum is periodic.

The HP 4145 has a noise of its own at each of its three integrations, and no hum.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from ..interfaces import Operating, Station

_READINGS_A_CYCLE = (1, 10, 100, 1000, 10_000)
_ADDED_LIMITS = (0.0, 1e-4, 7e-4, 6e-3, 6e-2)


def keysight_noise(
    station: Station, is_voltage: bool, full_scale: float, cycles: float, *, averages_samples: bool = False
) -> float:
    """One draw of the noise in a Keysight SMU's reading, integrated over so many mains cycles."""
    white = math.hypot(20e-6 if is_voltage else 0.0, 3e-6 * full_scale) / math.sqrt(cycles)
    added = full_scale * _share_of_range(max(cycles, 0.1) if averages_samples else cycles)
    return math.hypot(white, added) * station.noise.standard_normal()


def keithley_noise(station: Station, is_voltage: bool, full_scale: float, cycles: float) -> float:
    """The same for a Keithley SMU."""
    white = math.hypot(20e-6 if is_voltage else 50e-15, 5e-6 * full_scale) / math.sqrt(cycles)
    return math.hypot(white, full_scale * _share_of_range(cycles)) * station.noise.standard_normal()


@functools.lru_cache(maxsize=64)
def _share_of_range(cycles: float) -> float:
    return float(np.interp(1 / cycles, _READINGS_A_CYCLE, _ADDED_LIMITS)) / 3


def with_hum(station: Station, point: Operating, cycles: float) -> Operating:
    """What reaches the meter, which chooses its range by it."""
    volts, amps = station.mains_pickup
    left = abs(math.sin(math.pi * cycles)) / (math.pi * cycles)
    if not (volts or amps) or left < 1e-9:
        return point
    drawn = left * station.noise.standard_normal()
    return replace(point, voltage=point.voltage + drawn * volts, current=point.current + drawn * amps)
