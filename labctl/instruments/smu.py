"""What a source-measure unit must do. Bias order, ramps and limits are the engine's job."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

from ..data.measurements import Floats
from ..errors import suggestion
from ..fields import Strict
from .accuracy import TYPICAL, Accuracy
from .base import Terminal, WiringProblem
from .source import EnergySource, ShutdownRank

Quantity = Literal["voltage", "current"]
OTHER: dict[Quantity, Quantity] = {"voltage": "current", "current": "voltage"}
INTERLOCK_VOLTS = 42.0
"""An SMU needs its interlock closed for a voltage, or a voltage compliance, above this."""


@dataclass(frozen=True)
class Timing:
    cycles: float
    """Integrate for at least this many mains cycles."""
    hold: float = 0.0
    """Seconds before a sweep's first point."""
    settle: float = 0.0
    """Seconds between setting a point and reading it."""


@dataclass(frozen=True)
class Drive:
    """What one channel forces at each point. Compliance is a positive magnitude."""

    channel: int
    quantity: Quantity
    values: tuple[float, ...]
    compliance: float
    base: float | None = None
    """If given, the channel rests at this level and pulses to each of its values."""

    def resting(self, index: int) -> float:
        """The steady level at one of the points."""
        return self.values[index] if self.base is None else self.base


@dataclass(frozen=True)
class Pulse:
    """The timing of the one or two drives that have a `base`. Every channel is read at the pulse's end.

    Of two drives, the pulse of `SweepRequest.inner` lasts `width` and lies inside the other's. An SMU that
    can place the edges starts the outer pulse a little sooner, and ends it a little later.
    """

    width: float
    period: float


@dataclass(frozen=True)
class SweepRequest:
    """Channels stepping together, in bias order; all have as many values."""

    drives: tuple[Drive, ...]
    timing: Timing
    pulse: Pulse | None = None
    only_channel: int | None = None
    """The one channel to read, in a request from `Smu.split_by_pass`."""

    def __len__(self) -> int:
        return len(self.drives[0].values)

    @property
    def pulsed(self) -> list[Drive]:
        return [drive for drive in self.drives if drive.base is not None]

    @property
    def inner(self) -> Drive:
        """The pulsed drive that moves last and returns first.

        That is the drain, unless it pulses down from its base. The gate then waits until it has come down,
        so that no edge pairs an open gate with the high quiescent voltage.
        """
        drain = self.pulsed[-1]
        pulses_down = all(abs(value) <= abs(drain.base or 0.0) for value in drain.values)
        return self.pulsed[0] if pulses_down else drain

    def part(self, start: int, stop: int) -> Self:
        if start == 0 and stop >= len(self):
            return self
        return replace(self, drives=tuple(replace(d, values=d.values[start:stop]) for d in self.drives))


@dataclass(frozen=True)
class Trace:
    """One channel's readings.

    The forced quantity is the value really applied, after the instrument's rounding, except that a
    sensed voltage is always the reading. `status` has one letter of `STATUS_MEANINGS` a point.
    """

    voltage: Floats
    current: Floats
    status: str


class Smu(EnergySource):
    shutdown_rank = ShutdownRank.DC
    holds_bias_around_sweeps: ClassVar[bool] = True
    """True: `sweep` is called with each channel forcing its first value (a pulsed one, its base), and
    returns with each holding its last (its base). False: it is called, and returns, with all off."""
    accuracy: ClassVar[Accuracy] = TYPICAL
    """The data sheet's gain and offset errors, for the uncertainty budget."""
    interlock_volts: float = INTERLOCK_VOLTS
    """The voltage, or voltage compliance, above which this model needs its interlock closed."""

    @classmethod
    def accuracy_with(cls, options: Strict) -> Accuracy:
        """Override this where the data sheet depends on the bench's options, such as the model."""
        return cls.accuracy

    def wire(self, sense: Mapping[int, str], line_frequency: float) -> None:
        """Learn the bench: Kelvin sensing by channel, and the mains frequency. Sends nothing."""
        self.sense = dict(sense)
        self.line_frequency = line_frequency

    @property
    @abstractmethod
    def channels(self) -> tuple[int, ...]:
        """Every channel that could be on: what the model may have, or after `connect` what it has."""

    @property
    def sense_inputs(self) -> tuple[str, ...]:
        """The words a bench may give as a terminal's `sense`."""
        return ()

    def wiring_problems(self, terminals: Mapping[str, Terminal]) -> Iterator[WiringProblem]:
        for name, wiring in terminals.items():
            if wiring.smu != self.link.name or not wiring.channel:
                continue
            if wiring.channel not in self.channels:
                yield name, "channel", f"No such channel. {suggestion('', map(str, self.channels))}"
            elif wiring.sense and wiring.sense not in self.sense_inputs:
                yield name, "sense", f"Not on this SMU. {suggestion(wiring.sense, self.sense_inputs)}"

    @abstractmethod
    def objection(self, request: SweepRequest) -> str | None:
        """Why this lies outside the instrument's envelope, with the cure. Sends nothing.

        Asked before anything is opened, and again after `prepare`, when the modules are known.
        """

    def passes(self, request: SweepRequest) -> int:
        """How many times `sweep` applies the request in order to read every channel. Sends nothing."""
        return 1

    def split_by_pass(self, request: SweepRequest) -> list[SweepRequest]:
        """One request for each of those passes, so that the engine can read in between. Sends nothing."""
        return [request]

    def unchecked(self) -> str | None:
        return "its model and channels"

    def as_forced(self, quantity: Quantity, value: float) -> float:
        """The value after the instrument's rounding. Sends nothing."""
        return value

    @abstractmethod
    def longest_sweep(self, request: SweepRequest) -> int:
        """How many of the leading points `sweep` can take in one go; 0 for none. Sends nothing."""

    @abstractmethod
    def sweep_time(self, request: SweepRequest) -> float:
        """Seconds that `sweep` should take, bus included. Sends nothing."""

    @abstractmethod
    def reading_time(self, channels: int, timing: Timing) -> float:
        """Seconds that `measure` should take, bus included. Sends nothing."""

    def longest_reading_time(self, channels: int, timing: Timing) -> float:
        """The most that `measure` may take, where small currents stretch the integration. Sends nothing."""
        return self.reading_time(channels, timing)

    reads_channels_in_turn: ClassVar[bool] = False
    """True if the channels share one converter, so that each point integrates once for each channel."""

    def integration_time(self, channels: int, timing: Timing) -> float:
        """The seconds of integration that the recipe asks for at one point. Sends nothing."""
        return timing.cycles / self.line_frequency * (channels if self.reads_channels_in_turn else 1)

    command_time: float = 0.005
    """Seconds that one `force` or `off` should take."""
    new_integration_time: float = 0.0
    """Seconds that it adds to give a channel another integration."""
    switch_on_time: float = 0.0
    """Seconds that it adds to switch a channel on, set it up for its first reading, and switch it off.

    If this is not zero, the engine may keep a channel on at zero between two steps."""

    @abstractmethod
    def force(self, channel: int, quantity: Quantity, value: float, compliance: float) -> None:
        """Apply a level now, switching the channel on if need be, with the compliance in force first.

        Returns only once the instrument has taken it. The engine changes `quantity` only while off.
        """

    @abstractmethod
    def measure(self, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        """One reading of each of these channels, which are on. The engine has waited already."""

    def force_and_measure(self, change: Drive, channels: Sequence[int], timing: Timing) -> dict[int, Trace]:
        """`force` one new level, then `measure` at once. Override it where one message can do both."""
        self.force(change.channel, change.quantity, change.values[0], change.compliance)
        return self.measure(channels, timing)

    @abstractmethod
    def sweep(self, request: SweepRequest) -> dict[int, Trace]:
        """Run a request that `longest_sweep` takes whole. Waits in a way that leaves `abort` possible."""

    def can_sample(self, request: SweepRequest, interval: float) -> bool:
        """Whether `sample` can read these channels every `interval` seconds. Sends nothing.

        Where it cannot, the engine times the readings itself and takes them with `measure`.
        """
        return False

    def set_up_sampling(self, request: SweepRequest, interval: float) -> None:
        """Send slow settings for `sample` before the bias is applied, so that it can start on time."""

    def sample(self, request: SweepRequest, interval: float, start: float) -> tuple[Floats, dict[int, Trace]]:
        """Read channels that are on, up to 1000 times, paced by the instrument's own timer.

        Each drive repeats its present level once for each reading. `start` is when to take the first, on the
        clock of `link.now`. Returns the time of each reading on that clock, and the readings.
        """
        raise NotImplementedError

    @abstractmethod
    def abort(self) -> None:
        """Stop any running sweep, leaving steady outputs as they are. Harmless when idle."""

    @abstractmethod
    def off(self, channel: int) -> None:
        """Zero one channel and switch it off, from any state, leaving the others. Raises unless confirmed."""

    def make_safe(self, channel: int | None = None) -> None:
        for number in self.channels if channel is None else (channel,):
            self.off(number)

    def interlock_closed(self) -> bool | None:
        """Switches nothing on. None if the instrument cannot be asked; the engine then tries it at 0 A."""
        return None

    def outputs_on(self) -> tuple[int, ...] | None:
        """The channels that are on, or None if the instrument cannot be asked."""
        return None

    def still_forces(self, channel: int, quantity: Quantity, level: float) -> bool:
        """Whether it is sure that a channel has kept its level through a fault and a reconnection.

        A shutdown ramps down only then. Override this if an interlock can zero an output and leave it on.
        """
        return channel in (self.outputs_on() or ())
