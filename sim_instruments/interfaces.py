"""What a simulated instrument offers to the bus, and what it can ask of the physics."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Output:
    """What an SMU channel that is on applies."""

    quantity: Literal["voltage", "current"]
    value: float
    compliance: float
    remote_sense: bool = False
    resting: bool = False
    """The channel is switched off, in a mode in which it still drives its terminal."""


@dataclass(frozen=True)
class Operating:
    """One channel's state, without noise. Current is positive out of the SMU."""

    voltage: float
    """Where the SMU senses: at its own terminal, or at the probe with remote sense."""
    current: float
    in_compliance: bool


class Limit(NamedTuple):
    """On the range `full_scale`, the error is within `percent` of the value plus `offset`."""

    full_scale: float
    percent: float
    offset: float


DataSheet = Mapping[tuple[str, str], tuple[Limit, ...]]
"""Ascending ranges, by 'source', 'meter' or 'monitor' and by 'voltage' or 'current'."""


@dataclass(frozen=True)
class Calibration:
    start: float
    stop: float
    points: int
    power: float
    spacing: str = "linear"


class Station(Protocol):
    """The bench and what is under the probes, as one instrument sees them."""

    line_frequency: float
    mains_pickup: tuple[float, float]
    """The RMS volts and amperes of hum in a reading that is much shorter than a mains cycle."""

    @property
    def noise(self) -> np.random.Generator:
        """This instrument's random numbers. Draw only for readings, so that polling cannot change them."""

    def now(self) -> float: ...

    def spend(self, seconds: float) -> None:
        """Advance the virtual clock."""

    def sweep_clock(self, time: float | None) -> None:
        """A sweep's next point begins at `time`, which may lie in the past. None ends the sweep's timing.

        An instrument works out a sweep only when the host asks about it, so the device has to follow the
        sweep's clock meanwhile. `instruments.run.Run` does this.
        """

    def dwell(self, seconds: float) -> None:
        """Within a sweep's point, let the levels act for this long before they are read."""

    def set_outputs(self, outputs: Mapping[int, Output | None]) -> None:
        """Change these channels at one instant; None is off. The damage monitor sees every state."""

    def operating(self) -> dict[int, Operating]:
        """This instrument's channels that are on, with the meters' gain and offset errors but no noise."""

    def pulse(self, peaks: Mapping[int, Output], width: float) -> dict[int, Operating]:
        """The state `width` seconds after these channels have left the present bias, which then returns."""

    def monitor(self, name: str) -> float:
        """The voltage at the probe that a sense input such as 'VM1' is wired to; 0 if to none."""

    def set_rf(self, power: float | None, frequency: float | None = None) -> None:
        """This instrument's RF output in dBm; None is off. A generator also gives its frequency."""

    def s_parameters(self, frequency: NDArray[np.float64], ports: int) -> NDArray[np.complex128]:
        """The 50 ohm S-parameters at the present bias, by VNA port. An unwired port is open.

        They include the probes' contact resistance and the cables' drift, but no error of the analyser.
        """

    def with_residuals(
        self, frequency: NDArray[np.float64], s: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """`s` with the errors that the analyser's own calibration leaves."""

    def with_raw_errors(
        self, frequency: NDArray[np.float64], s: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """`s` as the analyser's receivers see it with no correction at all."""

    def switch_terms(self, frequency: NDArray[np.float64], ports: int) -> NDArray[np.complex128]:
        """Each port's a/b at its receivers while another port is the source, shaped (frequency, port)."""

    def spectrum(self) -> list[tuple[float, float]]:
        """The (Hz, dBm) lines that reach the spectrum analyser now."""

    def move_relays(self, conducting: frozenset[tuple[int, int]]) -> None:
        """A matrix now joins these inputs and pins. The damage monitor notes it if anything is live."""

    def wafer_dies(self) -> Sequence[tuple[int, int]]: ...
    def wafer_subsites(self) -> Sequence[str]: ...

    def set_contact(self, touching: bool) -> None:
        """The chuck rises or drops. The damage monitor notes it if anything is live."""

    def move_to(self, col: int, row: int, subsite: int) -> None:
        """The chuck travels. The damage monitor notes it if probes are down or anything is live."""

    def move_on_substrate(self, x: float, y: float) -> None:
        """The chuck travels to a place on the calibration substrate, in µm from its home."""

    def move_beside(self, col: int, row: int, subsite: int, displacement: tuple[float, float]) -> None:
        """The chuck travels to a place that is `displacement` µm from a site of the wafer."""

    def set_temperature(self, kelvin: float) -> None: ...


class SimInstrument(ABC):
    """The commands and replies of one instrument.

    `options` are those that the bench file gives the driver, and `settings` are under its `simulated` key.
    """

    links: ClassVar[tuple[str, ...]] = ("socket",)
    """How `sim serve` can offer it, the default first: 'socket', or 'gpib' behind a Prologix adapter."""
    sends_eoi = True
    """Whether it marks the last byte of a reply with GPIB's EOI line."""
    data_sheet: DataSheet | None = None
    """An SMU's accuracy, from which `--sim-errors` draws its gain and offset errors."""

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        self.station = station
        self.replies: deque[bytes] = deque()
        """Whole replies waiting to be read, each with its own terminator."""

    @abstractmethod
    def receive(self, message: bytes) -> None:
        """One message, without its terminator."""

    def talk(self) -> bytes | None:
        """The host reads: the next reply, or None for silence."""
        return self.replies.popleft() if self.replies else None

    def serial_poll(self) -> int:
        return 0

    def device_clear(self) -> None:
        self.replies.clear()

    @abstractmethod
    def refuse(self, message: bytes) -> None:
        """Fault injection: skip this message and report an error in the instrument's own way."""

    def staged(self, calibration: Calibration | None) -> None:  # noqa: B027 - only some instruments care
        """The operator has set up a run: calibrated the VNA, loaded the wafer."""
