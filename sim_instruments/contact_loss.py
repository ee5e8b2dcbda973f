"""A probe that leaves its pad during a touchdown: for good (`lost_contact`), or briefly (`dropout`)."""

import math
import random
from collections.abc import Sequence

_LONGEST_DROPOUT = 3
_ONE_READING = 1.0
"""Seconds. At one bias, the channels of an SMU are read in turn, and that is still one reading."""


class ContactLoss:
    """Counts the readings of a touchdown, and knows at which of them which terminal is open."""

    def __init__(self, defect: str, draws: random.Random, terminals: Sequence[int], readings: range) -> None:
        self._terminal = draws.choice(terminals)
        self._first = draws.choice(readings)
        self._length = draws.randint(1, _LONGEST_DROPOUT) if defect == "dropout" else math.inf
        self._reading = -1
        self._latest: tuple[object, float] = (None, -math.inf)

    def open_terminal(self, state: object, now: float) -> int | None:
        """Called for each reading. `state` stands for the meter and the bias, and differs when they do."""
        if state != self._latest[0] or now - self._latest[1] >= _ONE_READING:
            self._reading += 1
            self._latest = (state, now)
        return self._terminal if self._first <= self._reading < self._first + self._length else None
