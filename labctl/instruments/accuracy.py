"""How far an SMU's outputs and readings may be from the truth, range by range."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Range(NamedTuple):
    """The standard uncertainties of one range: `gain` as a fraction, and `offset` in volts or amperes."""

    full_scale: float
    gain: float
    offset: float


Ranges = tuple[Range, ...]
"""In ascending order. A value is taken to be on the lowest range that holds it, or else on the last."""


def from_data_sheet(*rows: tuple[float, float, float]) -> Ranges:
    """Ranges from rows of (full scale, percent of the value, offset), as a data sheet gives its limits.

    An error that lies anywhere within ±a has a standard uncertainty of a/√3.
    """
    root3 = math.sqrt(3)
    return tuple(Range(top, percent / 100 / root3, offset / root3) for top, percent, offset in rows)


@dataclass(frozen=True)
class Noise:
    """The standard deviation of one reading, apart from mains pickup."""

    of_range: float
    """The white noise at one mains cycle, as a share of the range."""
    least_volts: float
    """The same in a voltage on the lowest range."""
    derating: tuple[tuple[float, float], ...]
    """Mains cycles, from 1 downwards, and the share of the range that so short an integration adds."""

    def at(self, is_voltage: bool, full_scale: float, cycles: float) -> float:
        white = math.hypot(self.of_range * full_scale, self.least_volts if is_voltage else 0.0)
        rates, shares = [1 / each for each, _ in self.derating], [share for _, share in self.derating]
        return math.hypot(white / math.sqrt(cycles), full_scale * np.interp(1 / cycles, rates, shares))


@dataclass(frozen=True)
class Accuracy:
    """An SMU's meters. The other ranges are needed only where they differ from those of the meters."""

    voltage: Ranges
    current: Ranges
    forced_voltage: Ranges = ()
    forced_current: Ranges = ()
    sensed_voltage: Ranges = ()
    """Of a voltage that is read through a sense lead."""
    noise: Noise | None = None
    """Without it, labctl never chooses the integration itself."""


TYPICAL = Accuracy((Range(math.inf, 0.001, 0.001),), (Range(math.inf, 0.0015, 0.0),))
"""Assumed for files, and for a driver that states no accuracy: 0.1 % and 1 mV, and 0.15 % in current."""
