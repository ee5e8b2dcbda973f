"""The plan: everything a run will do, in SI floats. A run folder stores it, and resumes from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import model_validator

from ..fields import Strict
from ..instruments.rf import Stimulus
from ..instruments.smu import Quantity
from ..results import Site
from ..units import format_celsius, parse_quantity, unit_of
from .bench import Bench
from .levels import tidy
from .plan_steps import UNITS as UNITS
from .plan_steps import Pulsing as Pulsing
from .plan_steps import Search as Search
from .plan_steps import Source as Source
from .plan_steps import Step as Step
from .plan_steps import SweepPlan as SweepPlan
from .plan_steps import Tones as Tones
from .recipe_file import GUARD_BAND, LimitKeys, OnSpecFail, RampKeys, Structure

CONTACT_CHECK = "contact_check"
FINAL_CONTACT_CHECK = "contact_check_after"


class Extraction(Strict):
    method: str
    estimator: str
    steps: dict[str, tuple[str, ...]]
    """The names of the steps that fill each of the method's roles."""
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
    by_size: bool = False
    """The parameter is a leakage, whose sign does not matter."""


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
        """A warning for each RF step that no method uses, although a method uses others of its kind."""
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
    """The prober's number for this subsite."""
    structure: Structure = "device"
    every: int | None = 1
    """The subsite is measured on every nth die, or with None on the first die only."""
    gap: float | None = None
    """The distance between a TLM structure's pads in metres. The width is `recipe.width`."""
    recipe: Recipe
    true_values: dict[str, float] = {}


class Wafer(Strict):
    lot: str = ""
    wafer: str = ""
    dies: tuple[tuple[int, int], ...] = ()
    """The dies to measure, in order. Empty when the prober gives the route or names each site."""
    all_dies: tuple[tuple[int, int], ...] = ()
    pitch: tuple[float, float] | None = None
    diameter: float | None = None
    centre: tuple[int, int] | None = None
    """The die at the wafer's centre, if the map says or implies which it is."""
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
        heat = f" at {format_celsius(self.temperature)}" if self.temperature else ""
        return f"die {self.site}{heat}" if self.site else "the device"


class Plan(Strict):
    mode: Literal["device", "wafer", "sites"]
    """'wafer': labctl steps the prober. 'sites': something else does, and names each site."""
    bench_name: str
    bench: Bench
    subsites: tuple[Subsite, ...]
    """The wafer map's subsites, or else a single subsite without a name."""
    wafer: Wafer | None = None
    seed: int = 0
    temperature: float | None = None
    """For a single device on a bench with a prober, what the chuck is brought to first."""

    @property
    def uses_prober(self) -> bool:
        return self.mode == "wafer" or self.temperature is not None

    @property
    def temperatures(self) -> tuple[float, ...]:
        """Each set point that labctl gives the chuck."""
        if self.mode == "wafer" and self.wafer:
            return self.wafer.temperatures
        return (self.temperature,) if self.temperature else ()

    def subsite(self, visit: Visit) -> Subsite:
        name = visit.site.subsite if visit.site else None
        return next((subsite for subsite in self.subsites if subsite.name == name), self.subsites[0])

    def steps(self, subsite: Subsite) -> list[Step]:
        """The steps measured at a subsite. Without a wafer that is all of them, dummies included."""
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
