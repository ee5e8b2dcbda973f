"""The plan: everything a run will do, in SI floats. A run folder stores it, and resumes from it."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from pydantic import model_validator

from ..fields import Strict
from ..instruments.rf import Stimulus
from ..instruments.smu import Quantity, Timing
from ..results import Site
from ..units import parse_quantity, unit_of
from .bench import Bench
from .levels import tidy
from .recipe_file import GUARD_BAND, LimitKeys, Measure, OnCompliance, RampKeys, Structure

if TYPE_CHECKING:
    from .kinds import StepKind

CONTACT_CHECK = "contact_check"
LONG_HOLD = 10.0
"""Seconds at one bias point from which a step counts as a stress."""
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
    """A follower's go with its leader's, one for one. A search's are the currents that it seeks."""
    compliance: float
    follows: str | None = None
    search: Search | None = None
    pulse: Pulsing | None = None
    stop_above: float | None = None
    expect: tuple[float, float] | None = None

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
        """Where it stands for one of its values, before any pulse or search."""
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
    """Takes of one row make up an innermost sweep, which a measured limit stops."""
    levels: Mapping[str, tuple[float, ...]]

    def __len__(self) -> int:
        return max(map(len, self.levels.values()), default=1)

    def point(self, index: int) -> dict[str, float]:
        return {terminal: values[index] for terminal, values in self.levels.items()}


class Step(Strict):
    name: str
    measure: Measure
    sources: dict[str, Source]
    """In bias order."""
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
    """As the recipe gives it. With None, the length of the hold decides: see `is_stress`."""
    tones: Tones | None = None
    times: tuple[float, ...] = ()
    """For time sampling, when to read, in seconds after the bias is reached."""

    @property
    def kind(self) -> "StepKind":
        from .kinds import KINDS  # the kinds import this module

        return KINDS[self.measure]

    @property
    def dwell(self) -> float:
        """The longest time, in seconds, for which the step waits at one bias point."""
        return self.timing.hold + self.timing.settle + (self.times[-1] if self.times else 0.0)

    @property
    def is_stress(self) -> bool:
        """Whether the step may change the device, so that it is never applied again unasked."""
        if self.repeatable is not None:
            return not self.repeatable
        return self.dwell >= LONG_HOLD and any(source.span != (0, 0) for source in self.sources.values())

    @property
    def points(self) -> int:
        biases = math.prod(len(self.sources[terminal].values) for terminal in self.nesting)
        return self.repeat * biases * (len(self.tones.powers) if self.tones else len(self.times) or 1)

    @property
    def sweep_count(self) -> int:
        stepped = self.nesting if self.kind.file_per_bias else self.nesting[:-1]
        return self.repeat * math.prod(len(self.sources[terminal].values) for terminal in stepped)

    def sweep_plans(self) -> Iterator[SweepPlan]:
        """In the order measured. The names are part of the run folder's format."""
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


class Extraction(Strict):
    method: str
    estimator: str
    steps: dict[str, tuple[str, ...]]
    """By role."""
    values: dict[str, float] = {}
    words: dict[str, str | bool] = {}
    inherited: dict[str, tuple[str, str]] = {}
    """Options taken from an earlier method: its name, and the parameter's."""


class Bounds(Strict):
    method: str
    parameter: str
    low: float | None
    high: float | None
    unit: str
    guard_band: float = GUARD_BAND
    """A value passes only if it is inside its limits by this many times its uncertainty."""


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

    @model_validator(mode="before")
    @classmethod
    def _width_from_parameter(cls, fields: Any) -> Any:
        """A plan that was stored without `width` may still have a parameter of that name."""
        if isinstance(fields, dict) and "width" not in fields and isinstance(fields.get("parameters"), dict):
            text = str(fields["parameters"].get("width"))
            return fields | {"width": parse_quantity(text, "m")} if unit_of(text) == "m" else fields
        return fields

    def step(self, name: str) -> Step | None:
        return next((step for step in self.steps if step.name == name), None)

    def unused_step_warnings(self) -> list[str]:
        """RF steps that were probably meant for a method, but that none is given."""
        used = {
            name for extraction in self.extractions for names in extraction.steps.values() for name in names
        }
        kinds = {step.measure for step in self.steps if step.name in used and step.kind.file_per_bias}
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


class Subsite(Strict):
    name: str | None = None
    index: int = 0
    """The prober's number for it."""
    structure: Structure = "device"
    every: int | None = 1
    """Visit it on every nth die; None for the first alone."""
    gap: float | None = None
    """The distance between a TLM structure's pads in metres. The width is `recipe.width`."""
    recipe: Recipe
    true_values: dict[str, float] = {}


class Wafer(Strict):
    lot: str = ""
    wafer: str = ""
    dies: tuple[tuple[int, int], ...] = ()
    """Those to measure, in order. Empty when the prober gives the route, or is in charge."""
    all_dies: tuple[tuple[int, int], ...] = ()
    pitch: tuple[float, float] | None = None
    temperatures: tuple[float, ...] = ()
    soak: float = 0.0
    contact_retries: int = 1
    stop_after_failures: int = 5
    planted: dict[str, Any] = {}
    """What a simulated bench builds into the wafer."""


@dataclass(frozen=True)
class Visit:
    """The probes on one site at one chuck temperature. Without a wafer, the one device."""

    site: Site | None = None
    temperature: float | None = None

    @property
    def name(self) -> str:
        if self.site is None:
            return ""
        heat = f"{self.temperature:g}K" if self.temperature else None
        return "_".join(filter(None, (f"c{self.site.col}_r{self.site.row}", self.site.subsite, heat)))

    def __str__(self) -> str:
        heat = f" at {self.temperature - 273.15:.4g} C" if self.temperature else ""
        return f"die {self.site}{heat}" if self.site else "the device"


class Plan(Strict):
    mode: Literal["device", "wafer", "sites"]
    """'wafer': labctl steps the prober. 'sites': something else does, and names each site."""
    bench_name: str
    bench: Bench
    subsites: tuple[Subsite, ...]
    """One without a name, unless the wafer map lists some."""
    wafer: Wafer | None = None
    seed: int = 0

    def subsite(self, visit: Visit) -> Subsite:
        name = visit.site.subsite if visit.site else None
        return next((subsite for subsite in self.subsites if subsite.name == name), self.subsites[0])

    def steps(self, subsite: Subsite) -> list[Step]:
        """What is measured there. Without a wafer, the operator moves the probes between structures."""
        recipe = subsite.recipe
        steps = [step for step in recipe.steps if step.name not in recipe.imports]
        return [step for step in steps if self.mode == "device" or step.probe == subsite.structure]

    @property
    def has_dummies_by_hand(self) -> bool:
        """Whether the operator must move the probes between one device and its dummies."""
        return self.mode == "device" and any(step.probe != "device" for step in self.steps(self.subsites[0]))

    def visits(self, dies: tuple[tuple[int, int], ...]) -> Iterator[Visit]:
        """A wafer run's order: temperatures outermost, and on each die its dummies first."""
        assert self.wafer
        subsites = sorted(self.subsites, key=lambda subsite: subsite.structure == "device")
        for temperature in self.wafer.temperatures or (None,):
            for n, (col, row) in enumerate(dies):
                for subsite in subsites:
                    if self.steps(subsite) and (n % subsite.every if subsite.every else n) == 0:
                        yield Visit(Site(col, row, subsite.name), temperature)
