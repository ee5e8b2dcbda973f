"""The base class of every driver."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..fields import Strict
from .link import Link

Settings = dict[str, str | float | bool]


class Instrument(ABC):
    """A driver. Building one sends nothing, so `labctl check` can ask about its limits with no instrument.

    A driver raises one of three errors. BusError (see `link.garbled`) means a reply that is not what was
    asked for, and InstrumentError an error that the instrument reports: labctl tries again after both.
    SetupError means a problem that trying again cannot cure, such as the wrong model at an address.
    """

    description: ClassVar[str]
    """One line for `labctl list`."""
    options_model: ClassVar[type[Strict]] = Strict
    """The keys allowed under `options:` in a bench file."""
    needs_address: ClassVar[bool] = True
    set_up_time: float = 0.05
    """Seconds that connecting and preparing should take, for estimates."""

    def __init__(self, link: Link, options: Strict) -> None:
        self.link = link

    @abstractmethod
    def connect(self) -> str:
        """Open the link, discard stale replies and errors, check the model, and return its identity.

        It is also called after every fault, and on an instrument that a crashed run left biased or
        sweeping. So it must change no output (no reset, no device clear), and forget all cached settings.
        """

    def unchecked(self) -> str | None:
        """What only the instrument itself can tell, in words for `labctl check`. Sends nothing."""
        return None

    def prepare(self) -> Settings:
        """With outputs off, set up for measuring. Returns what was found, for the run's record."""
        return {}

    def calibrate_if_due(self) -> None:  # noqa: B027 - most instruments need none
        """Run its self-calibration if that is due. Called between devices, with outputs off."""

    def release(self) -> None:  # noqa: B027 - most instruments have nothing to hand back
        """With outputs off, hand the front panel back to the operator."""
