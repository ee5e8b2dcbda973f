"""The interface shared by everything that can put energy into a device."""

from abc import abstractmethod
from enum import IntEnum
from typing import ClassVar

from .base import Instrument


class ShutdownRank(IntEnum):
    """Sources are made safe from the lowest rank to the highest."""

    RF = 10
    """First, because RF drive can harm a device whose bias has gone."""
    DC = 20
    HEAT = 30
    """Last, and only when the run ends: a retry leaves the chuck at its temperature."""


class EnergySource(Instrument):
    """An SMU, an RF source or a prober with a thermal chuck.

    Drivers of those three kinds inherit `shutdown_rank` and `make_safe`, and need not define them.
    """

    shutdown_rank: ClassVar[int]

    @abstractmethod
    def make_safe(self, channel: int | None = None) -> None:
        """Stop putting energy into the device, from any state. Raises unless the instrument confirms it.

        `channel` picks one output of a source that has several, so that the engine can keep the bias order.
        """
