"""A compiled recipe: its steps and extractions in SI floats, as a run stores them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..data.results import Result
from ..fields import Strict
from ..instruments.rf import Stimulus
from ..instruments.smu import Quantity, Timing
from .levels import tidy
from .recipe_keys import GUARD_BAND, LimitKeys, OnCompliance, OnSpecFail, RampKeys, Structure

UNITS: dict[Quantity, str] = {"voltage": "V", "current": "A"}


CONTACT_CHECK = "contact_check"
FINAL_CONTACT_CHECK = "contact_check_after"


class Search(Strict):
    terminal: str
    start: float
    stop: float
    tolerance: float


class Pulsing(Strict):
    width: float
    period: float
    base: float


class AllowedNoise(Strict):
    """A reading's standard deviation may be this `share` of its size, or `least` if that is more."""

    share: float = 0.0
    least: float = 0.0


class Integration(Strict):
    """One of the integrations that a step chooses from."""

    cycles: float
    enough_from: dict[str, float]
    """By terminal, the size below which a reading would have more noise than is allowed."""


class Source(Strict):
    quantity: Quantity
    values: tuple[float, ...]
    """The levels to force. A follower has one for each of its leader's. A search has target currents."""
    compliance: float
    follows: str | None = None
    search: Search | None = None
    pulse: Pulsing | None = None
    uncertainty: AllowedNoise | None = None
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
    measure: str
    """The kind of step, as a key of `labctl.steps.KINDS`."""
    sources: dict[str, Source]
    """What each terminal forces, in the bias order."""
    nesting: tuple[str, ...]
    """The swept terminals, outermost first."""
    timing: Timing
    """Where the step has `integrations`, its cycles are the longest of them."""
    integrations: tuple[Integration, ...] = ()
    """From the shortest on. Each reading gets the first that is enough for it."""
    hum: float = 0.0
    """The RMS mains pickup that the shortest integration leaves in a current, in amperes."""
    on_compliance: OnCompliance = "flag"
    repeat: int = 1
    probe: Structure = "device"
    short_touchdown: int = 0
    """For a step made from the recipe's `short` key, the touchdown that it belongs to, counted from 1."""
    optional: bool = False
    repeatable: bool | None = None
    """As the recipe gives it. With None, its length decides: see `labctl.bias.hazards`."""
    file_per_bias: bool = False
    """Whether each bias point gets its own file. Otherwise one file holds the whole innermost sweep."""
    readings_a_bias: int = 1
    own: dict[str, Any] = {}
    """What only this kind of step has, such as a spectrum's tones."""
    times: tuple[float, ...] = ()
    """For time sampling, when to read, in seconds after the bias is reached."""
    return_resistance: float = 0.0
    """Of the path that grounds the device, where a switch matrix does that."""

    @property
    def whole_cycles_below(self) -> dict[str, float]:
        """By terminal, the size of reading below which the shortest integration gives way to whole cycles."""
        return self.integrations[0].enough_from if self.integrations else {}

    @property
    def points(self) -> int:
        biases = math.prod(len(self.sources[terminal].values) for terminal in self.nesting)
        return self.repeat * biases * self.readings_a_bias

    @property
    def sweep_count(self) -> int:
        stepped = self.nesting if self.file_per_bias else self.nesting[:-1]
        return self.repeat * math.prod(len(self.sources[terminal].values) for terminal in stepped)

    def sweep_plans(self) -> Iterator[SweepPlan]:
        """One plan for each file, in the order measured. The names are part of the run folder's format."""
        *outer, inner = self.nesting or ("",)
        length = len(self.sources[inner].values) if inner else 1
        parts = [range(n, n + 1) for n in range(length)] if self.file_per_bias else [range(length)]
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


class Extraction(Strict):
    method: str
    name: str
    """What its result is called. No two extractions of a recipe have the same name."""
    estimator: str
    steps: dict[str, tuple[str, ...]]
    """The names of the steps that fill each of the method's roles."""
    values: dict[str, float] = {}
    words: dict[str, str | bool] = {}
    inherited: dict[str, tuple[str, str]] = {}
    """Options taken from an earlier extraction: its name, and the parameter's."""


class Bounds(Strict):
    method: str
    """The name of one extraction, or a method, which stands for all the extractions that use it."""
    parameter: str
    low: float | None
    high: float | None
    unit: str
    guard_band: float = GUARD_BAND
    """A value passes only if it is inside its limits by this many times its uncertainty."""
    by_size: bool = False
    """The parameter is a leakage, whose sign does not matter."""

    def applies_to(self, named: Extraction | Result) -> bool:
        return self.method in (named.name, named.method)


class Recipe(Strict):
    name: str
    description: str = ""
    device: str
    parameters: dict[str, str] = {}
    width: float | None = None
    """The device's total gate or pad width in metres, where it is known."""
    safe_with_gate_off: bool = False
    bias_order: tuple[str, ...]
    ports: tuple[str, ...]
    limits: dict[str, LimitKeys]
    max_rf_power: float
    ramp: RampKeys
    temperature: float | None = None
    stimulus: Stimulus | None = None
    steps: tuple[Step, ...]
    left_out: dict[str, str] = {}
    """Optional steps that this bench cannot run, and why."""
    imports: dict[str, str] = {}
    """Steps whose S-parameters come from a file, and that file."""
    extractions: tuple[Extraction, ...] = ()
    spec: tuple[Bounds, ...] = ()
    on_spec_fail: OnSpecFail = "continue"

    def step(self, name: str) -> Step | None:
        return next((step for step in self.steps if step.name == name), None)

    def unused_step_warnings(self) -> list[str]:
        """A warning for each RF step that no method uses, although a method uses others of its kind."""
        used = {
            name for extraction in self.extractions for names in extraction.steps.values() for name in names
        }
        kinds = {step.measure for step in self.steps if step.name in used and step.file_per_bias}
        return [
            f"Step '{step.name}' is measured, but no method uses it. To extract it, add it to a role under "
            f"'extract', as in hot: [hot, {step.name}]."
            for step in self.steps
            if step.measure in kinds and step.name not in used and not step.short_touchdown
        ]

    def ramp_step(self, quantity: Quantity) -> float:
        return self.ramp.voltage if quantity == "voltage" else self.ramp.current

    def ramp_levels(self, quantity: Quantity, start: float, stop: float) -> list[float]:
        """The levels after `start`, up to and including `stop`."""
        count = max(1, math.ceil(abs(stop - start) / self.ramp_step(quantity) - 1e-9))
        if count == 1:
            return [stop]
        return [*(tidy(start + (stop - start) * n / count) for n in range(1, count)), stop]
