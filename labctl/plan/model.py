"""The plan: everything that a run will do, as a list of jobs. A run folder stores it, and resumes from it.

A job is one recipe on one structure, under stated conditions. The plan keeps the `turns` that each die gets,
and the dies, since their product may be 200,000 jobs.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import Field

from ..config.bench import Bench, InstrumentEntry, Wiring
from ..config.recipe import Bounds, Recipe, Step
from ..config.recipe_keys import Structure
from ..config.wafer_map import Die, Wafer
from ..data.conditions import Conditions
from ..data.results import Site
from ..extract.series import DRIFT, TEMPERATURE_COEFFICIENT
from ..fields import Strict
from ..instruments.matrix import Crosspoint
from ..units import format_celsius, format_duration


class ShiftLimit(Strict):
    """The change in a read-out's parameter that ends a device's stress."""

    name: str
    parameter: str
    size: float
    is_relative: bool


class Subsite(Strict):
    """One recipe, compiled for one structure. A test plan may give a structure several."""

    key: str = ""
    """Tells it from the plan's other subsites."""
    name: str | None = None
    index: int = 0
    """The prober's number for this structure."""
    structure: Structure = "device"
    every: int | None = 1
    """The subsite is measured on every nth die, or with None on the first die only."""
    gap: float | None = None
    """The distance between a TLM structure's pads in metres. The width is `recipe.width`."""
    length: float | None = None
    fingers: int | None = None
    pins: dict[str, int] = {}
    """On a probe card, the structure's pins, by the bench's name for each terminal."""
    recipe: Recipe
    stress_seconds: float | None = None
    """For one interval of a test plan's stress, its length."""
    stop_on_shift: tuple[ShiftLimit, ...] = ()
    true_values: dict[str, float] = {}
    device: str = ""
    """In a run that is made from files, each device is a subsite, and this is what it is called."""

    def is_measured_on(self, die_index: int) -> bool:
        if self.every is None:
            return die_index == 0
        return die_index % self.every == 0

    def _driven(self, bench: Bench) -> dict[str, str]:
        """The recipe's name for each terminal that it drives, by the bench's name."""
        return {bench.probe_names(t)[0]: t for step in self.recipe.steps for t in step.sources}

    def pins_in_use(self, bench: Bench) -> dict[str, int]:
        """Those that this recipe drives, and the ground's. The structure's other pins stay open."""
        if not self.pins:
            return {}
        driven = self._driven(bench)
        return {
            name: pin for name, pin in self.pins.items() if name in driven or not bench.terminals[name].smu
        }

    def terminals_without_pin(self, bench: Bench) -> list[str]:
        unrouted = {name for name, wiring in bench.terminals.items() if wiring.input} - self.pins.keys()
        return [terminal for name, terminal in self._driven(bench).items() if name in unrouted]

    def crosspoints(self, bench: Bench) -> frozenset[Crosspoint]:
        """The relays that are closed while it is measured."""
        pins = self.pins_in_use(bench).items()
        return frozenset(Crosspoint(bench.terminals[name].input or 0, pin) for name, pin in pins)


class Turn(Strict):
    """A job without its die."""

    subsite: int = 0
    """Its position in `Plan.subsites`."""
    stage: int = 0
    """Every die has all the turns of one stage before the next stage begins."""
    temperature: float | None = None
    soak: float = 0.0
    stress_time: float | None = None
    series: int | None = None
    """The stress loop that it is part of."""
    label: str = ""
    """Tells it from the other turns on its structure at its temperature."""
    dies: int | None = None
    """How many dies get it, if not all."""

    @property
    def series_key(self) -> Hashable:
        """What the turns of one series share. It steps the temperature or, in a stress loop, the time."""
        return self.subsite, self.series, self.stress_time if self.series is None else self.temperature

    def is_taken_on(self, die_index: int, count: int) -> bool:
        """Its dies are the middle ones of equal stretches of the route, which has `count` dies."""
        if self.dies is None or self.dies >= count:
            return True
        stretch = (2 * die_index + 1) * self.dies // (2 * count)
        return die_index == (2 * stretch + 1) * count // (2 * self.dies)


def series_methods(series: Sequence[Turn]) -> set[str]:
    """The method that turns with one `series_key` give a result of, if their conditions differ."""
    if len({(turn.temperature, turn.stress_time) for turn in series}) < 2:
        return set()
    return {TEMPERATURE_COEFFICIENT if series[0].series is None else DRIFT}


@dataclass(frozen=True)
class Job:
    number: int
    """Its identity: its place in the run's list, counted from 0."""
    subsite: Subsite = field(compare=False, repr=False)
    turn: Turn = field(compare=False)
    site: Site | None = field(compare=False)
    is_on_wafer: bool = field(default=True, compare=False)
    """Without a wafer, named structures are all on die 0,0, which is not worth saying."""

    @property
    def recipe(self) -> Recipe:
        return self.subsite.recipe

    @property
    def is_dummy(self) -> bool:
        return self.subsite.structure != "device"

    @property
    def temperature(self) -> float | None:
        """The chuck's set point, if the job has one."""
        return self.turn.temperature

    @property
    def stress_time(self) -> float | None:
        """The stress that the structure has had. For a stress's own job, that is at its end."""
        return self.turn.stress_time

    @property
    def label(self) -> str:
        return self.turn.label

    @property
    def conditions(self) -> Conditions:
        """Those that the plan sets."""
        values = {
            "temperature": self.temperature,
            "width": self.recipe.width,
            "length": self.subsite.length,
            "stress_time": self.turn.stress_time,
        }
        known = {name: value for name, value in values.items() if value is not None}
        return Conditions(**known, origins=dict.fromkeys(known, "set"))

    @property
    def touchdown(self) -> tuple[int, int, int] | None:
        """Where the probes stand, as the prober counts: column, row and subsite."""
        return (self.site.col, self.site.row, self.subsite.index) if self.site else None

    @property
    def name(self) -> str:
        """Its folder under `sweeps`, which is part of the run folder's format."""
        label = self.subsite.key if self.subsite.device else self.turn.label
        return folder_name(self.site, self.temperature, label)

    def __str__(self) -> str:
        text = f"die {self.site}" if self.site and self.is_on_wafer else self.subsite.name or "the device"
        if self.temperature and (self.site or self.turn.label):
            text += f" at {format_celsius(self.temperature)}"
        if self.turn.stress_time:
            moment = "up to" if self.subsite.stress_seconds else "after"
            text += f", {moment} {format_duration(self.turn.stress_time)} of stress"
        return text


def folder_name(site: Site | None, temperature: float | None, label: str = "") -> str:
    parts = [f"c{site.col}_r{site.row}", site.subsite] if site else []
    if temperature and (site or label):
        parts.append(f"{temperature:g}K")
    return "_".join(filter(None, (*parts, label)))


class NoBench(Bench):
    """Stands for the unknown bench on which files were measured. It has only its `uncertainty`."""

    instruments: dict[str, InstrumentEntry] = Field(default={}, max_length=0)
    terminals: dict[str, Wiring] = Field(default={}, max_length=0)


class GradedBin(Strict):
    """A user's own bin for good dies that also meet its limits."""

    name: str
    number: int
    limits: dict[str, tuple[Bounds, ...]]
    """By the subsite's key."""


class Plan(Strict):
    mode: Literal["device", "wafer", "sites", "files"]
    """Who moves the probes: the operator ('device'), labctl ('wafer'), or another program ('sites').

    'files' were measured elsewhere, so their jobs have results and no steps.
    """
    bench_name: str
    bench: Bench | NoBench
    subsites: tuple[Subsite, ...]
    turns: tuple[Turn, ...]
    """Empty where another program names each site."""
    wafer: Wafer | None = None
    seed: int = 0
    uses_prober: bool = False
    """On a wafer, and for a single device whose chuck labctl heats."""
    test_plan: str = ""
    """The name of the test plan, if it came from one."""
    graded_bins: tuple[GradedBin, ...] = ()
    notes: tuple[str, ...] = ()
    """What `check` should say of how the files were combined."""

    @property
    def name(self) -> str:
        return self.test_plan or self.subsites[0].recipe.name

    @property
    def temperatures(self) -> tuple[float, ...]:
        """Each set point that labctl gives the chuck, in order."""
        set_points = (turn.temperature for turn in self.turns)
        return tuple(kelvin for kelvin, _ in itertools.groupby(set_points) if kelvin)

    @property
    def has_subsites(self) -> bool:
        return self.subsites[0].name is not None

    def steps(self, subsite: Subsite) -> list[Step]:
        """The steps measured at a subsite. Without a wafer that is all of them, dummies included."""
        recipe = subsite.recipe
        steps = [step for step in recipe.steps if step.name not in recipe.imports]
        return [step for step in steps if self.mode == "device" or step.probe == subsite.structure]

    @property
    def has_dummies_by_hand(self) -> bool:
        """Whether the operator must move the probes between a device and its dummies."""
        steps = (step for subsite in self.subsites for step in self.steps(subsite))
        return self.mode == "device" and any(step.probe != "device" for step in steps)

    def jobs(self, route: Sequence[Die] = ()) -> list[Job]:
        """Every job, in order. `route` gives the dies where the prober, and not the map, chooses them."""
        dies: Sequence[Die | None] = [(0, 0) if self.has_subsites else None]
        if self.wafer:
            dies = self.wafer.dies or route
        is_worth_a_job = [bool(self.steps(subsite) or subsite.device) for subsite in self.subsites]
        jobs: list[Job] = []
        for _, stage in itertools.groupby(self.turns, key=lambda turn: turn.stage):
            turns = [turn for turn in stage if is_worth_a_job[turn.subsite]]
            for (die_index, die), turn in itertools.product(enumerate(dies), turns):
                subsite = self.subsites[turn.subsite]
                if subsite.is_measured_on(die_index) and turn.is_taken_on(die_index, len(dies)):
                    site = Site(*die, subsite.name) if die else None
                    jobs.append(Job(len(jobs), subsite, turn, site, is_on_wafer=self.wafer is not None))
        return jobs

    def with_limits(self, limits: Mapping[str, Sequence[Bounds]], bins: Sequence[GradedBin] = ()) -> Self:
        """The plan with these limits, by the subsite's key, and these bins in place of all its own."""
        subsites = []
        for subsite in self.subsites:
            recipe = subsite.recipe.model_copy(update={"spec": tuple(limits.get(subsite.key, ()))})
            subsites.append(subsite.model_copy(update={"recipe": recipe}))
        return self.model_copy(update={"subsites": tuple(subsites), "graded_bins": tuple(bins)})

    def job_at(self, number: int, site: Site, temperature: float | None) -> Job:
        """The job for a site that another program has named."""
        names = [subsite.name for subsite in self.subsites]
        position = names.index(site.subsite) if site.subsite in names else 0
        return Job(number, self.subsites[position], Turn(subsite=position, temperature=temperature), site)
