"""What a plan would do, in figures and in words. `labctl check` prints it."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

from ..bias.fet_roles import fet_roles
from ..bias.hazards import is_stress
from ..bias.reach import Stress, stresses
from ..bias.segments import requests
from ..config.driver_set import DriverSet
from ..config.recipe import UNITS, Extraction, Recipe, Source, Step
from ..instruments.prober import Prober
from ..instruments.smu import OTHER
from ..steps import kind_of
from ..steps.kind import describe_levels
from ..units import format_celsius, format_duration, format_quantity
from .checks import instruments_needed
from .extractions import screening_points
from .integration import describe_integration
from .model import Plan, Subsite
from .timing import TimeTaken, passes_over_the_dies, step_time, time_of_die, total


class CheckedPlan:
    """A plan that passed every check. `str()` gives the text that `labctl check` prints."""

    def __init__(self, plan: Plan, calibration_lines: Sequence[str] = ()) -> None:
        self._plan, self._calibration_lines = plan, calibration_lines
        self._driver_set = DriverSet(plan.bench)

    @property
    def simulated(self) -> bool:
        return self._plan.bench.simulation is not None

    @property
    def duration(self) -> float:
        """Estimated seconds of instrument time; for one die where the prober gives the route."""
        plan = self._plan
        setting_up = sum(self._driver_set.instruments[name].set_up_time for name in instruments_needed(plan))
        dies = max(len(plan.wafer.dies), 1) if plan.wafer else 1
        at_one_temperature = itertools.groupby(plan.turns, key=lambda turn: turn.temperature)
        soaking = sum(next(turns).soak for _, turns in at_one_temperature)
        return setting_up + soaking + dies * passes_over_the_dies(plan) * self._die.seconds

    @cached_property
    def _die(self) -> TimeTaken:
        return time_of_die(self._driver_set, self._plan)

    @property
    def seconds_a_die(self) -> float:
        """Estimated seconds for the average die, or for the one device, without setting up or heating."""
        return self._die.seconds

    @property
    def floor(self) -> float:
        """The part of `seconds_a_die` that the recipe demands: integration, waits, sweeps and moves."""
        return self._die.floor

    def _pace_lines(self) -> list[str]:
        if self._plan.mode == "wafer":
            return [self._die.describe("A die"), f"That is about {self._die.an_hour} dies an hour."]
        moving = total([self._die, TimeTaken(Prober.step_time)])
        pace = f"With a prober step of {Prober.step_time:g} s, that is about {moving.an_hour} dies an hour."
        return [self._die.describe("The device"), pace]

    @property
    def largest(self) -> dict[str, Stress]:
        """By terminal, the largest `voltage`, `current` and `power` that forcing or compliance allows."""
        worst: dict[str, Stress] = {}
        for subsite in self._plan.subsites:
            for terminal, stress in stresses(subsite.recipe).items():
                worst[terminal] = stress.joined(worst.get(terminal, Stress()))
        return worst

    def stress_lines(self) -> list[str]:
        lines = ["The most that forcing or compliance allows:"]
        for terminal, stress in self.largest.items():
            smu, channel = self._plan.bench.channel(terminal)
            sizes = (
                format_quantity(size, unit) for size, unit in zip(vars(stress).values(), "VAW", strict=True)
            )
            lines.append(
                f"  {terminal:8}{''.join(f'{size:>11}' for size in sizes)}   on {smu} channel {channel}"
            )
        return lines + self.other_stress_lines()

    def other_stress_lines(self) -> list[str]:
        """What the device meets besides its terminals' bias: RF power, time under stress and heat."""
        lines = []
        steps = [(s.recipe, step) for s in self._plan.subsites for step in self._plan.steps(s)]
        powers = [dbm for recipe, step in steps for dbm in kind_of(step).rf_powers(recipe, step).values()]
        if powers:
            lines.append(f"  {'RF':8}{max(powers):>7g} dBm")
        lines += self._stress_time_lines()
        if self._plan.uses_prober and (heats := self._plan.temperatures):
            hottest, idle = (
                kelvin - 273.15 for kelvin in (max(heats), self._plan.bench.chuck.idle_temperature)
            )
            lines.append(f"  {'chuck':8}{hottest:>9.4g} C   and back to {idle:.4g} C at the end")
            if waits_for_realigning(self._plan):
                lines.append("At each new temperature, the run waits for you to realign the wafer.")
        return lines

    def calibration_line(self) -> str:
        """Which calibration corrects the S-parameters. It is empty if none are measured."""
        if self._calibration_lines:
            return self._calibration_lines[0]
        steps = (step for subsite in self._plan.subsites for step in self._plan.steps(subsite))
        if any(step.measure == "s-parameters" for step in steps):
            return "Calibration: the analyser's own."
        return ""

    def _stress_time_lines(self) -> list[str]:
        plan = self._plan
        totals = {plan.subsites[t.subsite].name: t.stress_time for t in plan.turns if t.stress_time}
        return [
            f"  {'stress':8}{format_duration(seconds):>11}   on {name or 'the device'}"
            for name, seconds in totals.items()
        ]

    def _sequence_lines(self) -> Iterator[str]:
        for number, turn in enumerate(self._plan.turns, 1):
            subsite = self._plan.subsites[turn.subsite]
            words = [subsite.recipe.name]
            if subsite.name:
                words.append(f"on {subsite.name}")
            if turn.dies and self._plan.wafer:
                words.append(f"of {turn.dies} dies" if turn.dies > 1 else "of one die")
            if turn.temperature:
                words.append(f"at {format_celsius(turn.temperature)}")
            if subsite.stress_seconds:
                words.append(f"for {format_duration(subsite.stress_seconds)}")
            elif turn.stress_time:
                words.append(f"after {format_duration(turn.stress_time)} of stress")
            yield f"  {number:3}. {' '.join(words)}"

    def unchecked_lines(self) -> list[str]:
        """List what only a real bench's instruments can tell. A simulated bench has nothing unchecked."""
        plan, instruments = self._plan, self._driver_set.instruments
        asked = [] if self.simulated else instruments_needed(plan)
        lines = [f"  {name}: {what}" for name in asked if (what := instruments[name].unchecked())]
        if lines:
            lines.insert(0, "Unchecked until the instruments are asked, before any output goes on:")
        passed = set()
        for terminal, stress in self.largest.items():
            threshold = self._driver_set.channel(terminal)[0].interlock_volts
            if stress.voltage > threshold:
                passed.add(threshold)
        if passed:
            lines.append(
                f"Unchecked: the SMU's interlock. It must be closed above {min(passed):g} V, "
                "or the run does not begin."
            )
        return lines

    def __str__(self) -> str:
        plan = self._plan
        lines = [f"Bench {plan.bench_name}" + (" (simulated)" if self.simulated else "")]
        if wafer := plan.wafer:
            heats = ", ".join(format_celsius(kelvin) for kelvin in plan.temperatures)
            dies = f"{len(wafer.dies)} dies" if wafer.dies else "the prober's route"
            lines.append(f"Wafer: {dies}" + (f", at {heats}" if heats else ""))
        lines += [*plan.notes, *self._calibration_lines]
        if plan.test_plan:
            lines += ["", f"Test plan {plan.test_plan}:", *self._sequence_lines()]
        for subsite in _without_shorter_intervals(plan.subsites):
            lines += ["", *self._subsite_lines(subsite)]
        lines += ["", *self.stress_lines(), ""]
        if unchecked := self.unchecked_lines():
            lines += [*unchecked, ""]
        return "\n".join([*lines, *self._pace_lines(), self.duration_line()])

    def duration_line(self) -> str:
        wafer = self._plan.wafer
        each = " a die" if wafer and not wafer.dies else ""
        heating = ", and the chuck's heating" if self._plan.temperatures else ""
        return f"Duration: about {format_duration(self.duration)}{each} of instrument time{heating}."

    def _subsite_lines(self, subsite: Subsite) -> Iterator[str]:
        recipe = subsite.recipe
        where = f"Subsite {subsite.name}: recipe" if subsite.name else "Recipe"
        sizes = (("width", recipe.width), ("length", subsite.length), ("gap", subsite.gap))
        size = "".join(f", {name} {format_quantity(metres, 'm')}" for name, metres in sizes if metres)
        yield f"{where} {recipe.name} on a {recipe.device}{size}; bias order {', '.join(recipe.bias_order)}"
        if pins := subsite.pins_in_use(self._plan.bench):
            yield "  pins: " + ", ".join(f"{name} {pin}" for name, pin in pins.items())
        for step in self._plan.steps(subsite):
            seconds = format_duration(step_time(self._driver_set, recipe, step))
            yield f"  {step.name}: {kind_of(step).describe(recipe, step)}, {seconds}"
            yield from (f"    {terminal:8}{_forces(source)}" for terminal, source in step.sources.items())
            yield from (f"    note: {note}" for note in self._step_notes(recipe, step))
        yield from (f"  {name}: read from {file}" for name, file in recipe.imports.items())
        yield from (f"  {name}: left out. {why}" for name, why in recipe.left_out.items())
        yield from (f"  note: {note}" for note in recipe.unused_step_warnings())
        screening = screening_points(self._plan, subsite)
        for after, rest in screening.items():
            yield f"  note: A device that has failed its spec after '{after}' skips {', '.join(rest)}."
        if recipe.on_spec_fail == "skip-device" and subsite.structure == "device" and not screening:
            yield "  note: 'on_spec_fail' skips nothing, as no spec can be judged before the last step."
        if (roles := fet_roles(self._plan.bench, recipe)).assumed and not recipe.safe_with_gate_off:
            yield (
                f"  note: From the bias order, '{roles.gate}' is taken as the gate and '{roles.drain}' as "
                "the drain. To be sure, add 'gate' and 'drain' to those probes' 'aliases' in the bench."
            )
        if recipe.extractions and subsite.structure == "device":
            yield "  extract: " + ", ".join(_describe_extraction(e) for e in recipe.extractions)

    def _step_notes(self, recipe: Recipe, step: Step) -> Iterator[str]:
        if is_stress(recipe, step) and not (step.times and self._plan.test_plan):
            yield "This is a stress. Neither a retry nor `resume` applies it again unasked."
        yield from describe_integration(step, self._plan.bench.line_frequency)
        for smu, request in requests(self._driver_set, step, next(step.sweep_plans())).items():
            if (passes := smu.passes(request)) > 1:
                yield f"'{smu.link.name}' reads one terminal at a time, so it pulses {passes} times over."


def _without_shorter_intervals(subsites: Sequence[Subsite]) -> list[Subsite]:
    """The intervals of one stress differ only in their length, so the longest stands for them all."""
    shown: dict[object, Subsite] = {}
    for subsite in sorted(subsites, key=lambda each: each.stress_seconds or 0.0):
        recipe = subsite.recipe
        held = [(step.name, step.sources) for step in recipe.steps]
        shown[repr((subsite.name, recipe.name, held)) if subsite.stress_seconds else subsite.key] = subsite
    return list(shown.values())


def waits_for_realigning(plan: Plan) -> bool:
    """Whether the map's temperatures need an operator. On a simulated bench, labctl acts as one."""
    if plan.mode != "wafer" or plan.bench.simulation:
        return False
    is_automatic = DriverSet(plan.bench).prober.needs_address
    return is_automatic and plan.bench.chuck.needs_realigning(plan.temperatures)


def _forces(source: Source) -> str:
    text = describe_levels(source.values, "A" if source.search else UNITS[source.quantity])
    if search := source.search:
        text = (
            f"searched from {search.start:g} V to {search.stop:g} V for a {search.terminal} current of {text}"
        )
    text += f", following {source.follows}" if source.follows else ""
    text += f", in pulses of {format_quantity(source.pulse.width, 's')}" if source.pulse else ""
    return f"{text}; compliance {format_quantity(source.compliance, UNITS[OTHER[source.quantity]])}"


def _describe_extraction(extraction: Extraction) -> str:
    text = f"{extraction.method} ({extraction.estimator})"
    return text if extraction.name == extraction.method else f"{text} as {extraction.name}"
