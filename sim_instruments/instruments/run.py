"""A measurement that an instrument carries out by itself, between its start command and its end."""

from collections.abc import Iterator
from itertools import islice

from ..interfaces import Station


class Run:
    """`steps` measures one point at each turn and yields the seconds that it took.

    Nothing happens in the background. The first poll finds the run busy and the second ends it, so
    the data do not depend on how often or how fast the host polls.
    """

    def __init__(self, station: Station, steps: Iterator[float], points: int) -> None:
        self._station = station
        self._steps = self._on_own_clock(steps)
        self._left = points
        self._due = station.now()
        self._polled = False
        self.done = False

    def poll(self) -> None:
        if self._polled:
            self.finish()
        self._polled = True

    def finish(self) -> None:
        for seconds in self._steps:
            self._pass(seconds)
        self.done = True

    def advance(self, points: int) -> None:
        for seconds in islice(self._steps, points):
            self._pass(seconds)
        self._left -= points
        if self._left <= 0:
            self.finish()

    def abort(self) -> None:
        """Stop half-way through what is left."""
        for seconds in islice(self._steps, self._left // 2):
            self._pass(seconds)
        self.done = True

    def _on_own_clock(self, steps: Iterator[float]) -> Iterator[float]:
        """The device sees each point at the time when it was due, however late the host asks for it."""
        while True:
            self._station.sweep_clock(self._due)
            try:
                seconds = next(steps, None)
            finally:
                self._station.sweep_clock(None)
            if seconds is None:
                return
            yield seconds

    def _pass(self, seconds: float) -> None:
        # Time that the host has already spent waiting is not spent again.
        self._due += seconds
        remaining = self._due - self._station.now()
        if remaining > 0:
            self._station.spend(remaining)
