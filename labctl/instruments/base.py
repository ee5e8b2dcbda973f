"""What every driver must do."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..fields import Strict
from .link import Link

Settings = dict[str, str | float | bool]


class Instrument(ABC):
    """Building a driver sends nothing, so `labctl check` can ask it about its envelope.

    Drivers raise BusError (`link.garbled`) for a reply that is not what was asked for, InstrumentError
    for an error that the instrument reports, and SetupError for what measuring again cannot cure.
    """

    description: ClassVar[str]
    """One line for `labctl list`."""
    options_model: ClassVar[type[Strict]] = Strict
    """The keys allowed under `options:` in a bench file."""
    needs_address: ClassVar[bool] = True
    set_up_time: ClassVar[float] = 0.05
    """Seconds that connecting and preparing should take, for estimates."""

    def __init__(self, link: Link, options: Strict) -> None:
        self.link = link

    @abstractmethod
    def connect(self) -> str:
        """Open the link, discard stale replies and errors, check the model, and return its identity.

        Also called after every fault, and on an instrument that a dead run left biased or sweeping:
        it changes no output (no reset, no device clear) and forgets all cached settings.
        """

    def prepare(self) -> Settings:
        """With outputs off, set up for measuring. Returns what was found, for the run's record."""
        return {}

    def release(self) -> None:  # noqa: B027 - most instruments have nothing to hand back
        """With outputs off, hand the front panel back to the operator."""
