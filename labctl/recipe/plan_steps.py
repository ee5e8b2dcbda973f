"""The steps of a plan: what each terminal forces, and how a step divides into files."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..fields import Strict
from ..instruments.smu import Quantity, Timing
from .recipe_file import Measure, OnCompliance, Structure

if TYPE_CHECKING:
    from .kinds import StepKind

UNITS: dict[Quantity, str] = {"voltage": "V", "current": "A"}


class Search(Strict):
    terminal: str
    start: float
    stop: float
    tolerance: float


class Pulsing(Strict):
    width: float
    period: float
    base: float


class Source(Strict):
    quantity: Quantity
    values: tuple[float, ...]
    """The levels to force. A follower has one for each of its leader's. A search has target currents."""
    compliance: float
    follows: str | None = None
    search: Search | None = None
    pulse: Pulsing | None = None
    stop_above: float | None = None
    expect: tuple[float, float] | None = None
    expects_compliance: bool = False
    """A contact check that must reach its compliance. `expect` then holds for the forced quantity."""

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and highest level forced."""
        levels = (self.search.start, self.search.stop) if self.search else self.values
        levels += (self.pulse.base,) if self.pulse else ()
        return min(levels), max(levels)

    @property
    def unit(self) -> str:
        """The unit of `values`."""
        return "A" if self.search else UNITS[self.quantity]

    def resting(self, value: float) -> float:
        """The steady level for one of `values`: the pulse's base, the search's start, or the value."""
        if self.pulse:
            return self.pulse.base
        return self.search.start if self.search else value


class Tones(Strict):
    frequencies: tuple[float, ...]
    powers: tuple[float, ...]
    harmonics: int

    @property
    def lines(self) -> dict[str, float]:
        if len(self.frequencies) == 1:
            return {f"h{n}": n * self.frequencies[0] for n in range(1, self.harmonics + 1)}
        low, high = self.frequencies
        return {"f1": low, "f2": high, "im3_low": 2 * low - high, "im3_high": 2 * high - low}

    @property
    def span(self) -> float:
        """An analyser span that holds one line alone."""
        spacing = self.frequencies[-1] - self.frequencies[0] or self.frequencies[0]
        return min(spacing / 2, 1e6)

    def total_power(self, each: float) -> float:
        return each + 10 * math.log10(len(self.frequencies))


@dataclass(frozen=True)
class SweepPlan:
    """What goes into one file: a DC sweep, or the RF data at one bias."""

    name: str
    repeat: int
    row: int
    """Files with the same row make up one innermost sweep. A reading over a limit skips the rest of it."""
    levels: Mapping[str, tuple[float, ...]]

    def __len__(self) -> int:
        return max(map(len, self.levels.values()), default=1)

    def point(self, index: int) -> dict[str, float]:
        return {terminal: values[index] for terminal, values in self.levels.items()}


class Step(Strict):
    name: str
    measure: Measure
    sources: dict[str, Source]
    """What each terminal forces, in the bias order."""
    nesting: tuple[str, ...]
    """The swept terminals, outermost first."""
    timing: Timing
    on_compliance: OnCompliance = "flag"
    repeat: int = 1
    probe: Structure = "device"
    short_touchdown: int = 0
    """For a step made from the recipe's `short` key, the touchdown that it belongs to, counted from 1."""
    optional: bool = False
    repeatable: bool | None = None
    """As the recipe gives it. With None, its length decides: see `stress_steps`."""
    tones: Tones | None = None
    times: tuple[float, ...] = ()
    """For time sampling, when to read, in seconds after the bias is reached."""

    @property
    def kind(self) -> "StepKind":
        from .kinds import KINDS  # the kinds import this module

        return KINDS[self.measure]

    @property
    def points(self) -> int:
        biases = math.prod(len(self.sources[terminal].values) for terminal in self.nesting)
        return self.repeat * biases * (len(self.tones.powers) if self.tones else len(self.times) or 1)

    @property
    def sweep_count(self) -> int:
        stepped = self.nesting if self.kind.file_per_bias else self.nesting[:-1]
        return self.repeat * math.prod(len(self.sources[terminal].values) for terminal in stepped)

    def sweep_plans(self) -> Iterator[SweepPlan]:
        """One plan for each file, in the order measured. The names are part of the run folder's format."""
        *outer, inner = self.nesting or ("",)
        length = len(self.sources[inner].values) if inner else 1
        parts = [range(n, n + 1) for n in range(length)] if self.kind.file_per_bias else [range(length)]
        rows = itertools.product(range(self.repeat), *(range(len(self.sources[t].values)) for t in outer))
        numbered, numbers = self.sweep_count > 1, itertools.count(1)
        for row, (repeat, *indices) in enumerate(rows):
            at = dict(zip(outer, indices, strict=True))
            for part in parts:
                levels = {}
                for terminal, source in self.sources.items():
                    axis = source.follows or terminal
                    swept = source.values[part.start : part.stop] if axis == inner else None
                    levels[terminal] = swept or (source.values[at.get(axis, 0)],) * len(part)
                yield SweepPlan(
                    f"{self.name}.{next(numbers):03d}" if numbered else self.name, repeat, row, levels
                )
