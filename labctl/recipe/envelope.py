"""Whether a bench can run a recipe: its wiring, its ratings and each instrument's envelope."""

from collections.abc import Iterator

from ..errors import suggestion
from ..units import format_quantity
from .bench import loss_at
from .document import Problem
from .driver_set import DriverSet
from .limits import reach, step_place
from .plan import UNITS, Recipe, Step
from .schedule import requests, segments


def wiring_problems(driver_set: DriverSet, recipe: Recipe) -> Iterator[Problem]:
    bench = driver_set.bench
    for step in recipe.steps:
        for terminal in step.sources:
            place = (*step_place(step), terminal)
            wiring = bench.wiring(terminal)
            if not (wiring and wiring.smu):
                yield (
                    place,
                    f"The bench has no SMU wired to '{terminal}'. Add it under the bench's 'terminals'.",
                )
                continue
            if sharing := [t for t in step.sources if t != terminal and bench.wiring(t) is wiring]:
                yield place, f"The bench gives this and '{sharing[0]}' the same probe. Mend its 'aliases'."
            for quantity, unit in UNITS.items():
                rating, most = (
                    getattr(wiring.ratings, quantity),
                    max(map(abs, reach(step, terminal, quantity))),
                )
                if rating and most > rating:
                    asked, rated = format_quantity(most, unit), format_quantity(rating, unit)
                    yield place, f"This can reach {asked}, but the bench is rated for {rated} here. Lower it."


def envelope_problems(driver_set: DriverSet, recipe: Recipe) -> Iterator[Problem]:
    """For a recipe whose wiring is sound. Asked again once the instruments have said what they hold."""
    measured = [step for step in recipe.steps if step.name not in recipe.imports]
    for step in measured:
        if objection := smu_objection(driver_set, recipe, step):
            yield step_place(step), objection
        if step.tones:
            yield from (((*step_place(step), "tones"), text) for text in _tone_objections(driver_set, step))
    if first := next((step for step in measured if step.measure == "s-parameters"), None):
        yield from _vna_problems(driver_set, recipe, first)


def smu_objection(driver_set: DriverSet, recipe: Recipe, step: Step) -> str | None:
    for terminal, source in step.sources.items():
        smu = driver_set.channel(terminal)[0]
        low, high = getattr(recipe.limits[terminal], source.quantity)
        for level in source.span:
            if not low - 1e-15 <= smu.as_forced(source.quantity, level) <= high + 1e-15:
                asked = format_quantity(level, UNITS[source.quantity], 7)
                return f"'{smu.link.name}' rounds {asked} to beyond the {terminal}'s limits. Ask for less."
    pulsed = any(source.pulse for source in step.sources.values())
    for sweep_plan in step.model_copy(update={"repeat": 1}).sweep_plans():
        for smu, request in requests(driver_set, step, sweep_plan).items():
            if objection := smu.objection(request):
                return f"'{smu.link.name}' cannot do this: {objection}"
        if pulsed and not all(segment.smu for segment in segments(driver_set, recipe, step, sweep_plan)):
            return (
                "Pulses need one SMU to run the whole sweep by itself. Wire all its terminals to one, and "
                "use no 'stop_above', 'expect', 'on_compliance' or power limit that it could reach."
            )
    return None


def _vna_problems(driver_set: DriverSet, recipe: Recipe, step: Step) -> Iterator[Problem]:
    bench, place = driver_set.bench, (*step_place(step), "measure")
    if not driver_set.vnas:
        yield place, "The bench has no network analyser. Add one to its 'instruments'."
    elif missing := [terminal for terminal in recipe.ports if not bench.ports((terminal,))]:
        yield place, f"The bench gives '{missing[0]}' no analyser 'port'. Add one under its 'terminals'."
    elif stimulus := recipe.stimulus:
        if objection := driver_set.vna.objection(stimulus, bench.ports(recipe.ports)):
            yield ("frequency",), f"'{driver_set.vna.link.name}' cannot do this: {objection}"
        if bench.max_rf_power is not None and stimulus.power > bench.max_rf_power:
            yield ("frequency", "power"), f"The bench is rated for {bench.max_rf_power:g} dBm. Lower it."


def _tone_objections(driver_set: DriverSet, step: Step) -> Iterator[str]:
    bench, tones = driver_set.bench, step.tones
    path = bench.rf_path
    assert tones
    if path is None or len(path.generators) < len(tones.frequencies):
        have = suggestion("", driver_set.generators)
        yield f"Give the bench an 'rf_path' with {len(tones.frequencies)} generator(s). {have}"
        return
    if bench.max_rf_power is not None and max(tones.powers) > bench.max_rf_power:
        yield f"The bench is rated for {bench.max_rf_power:g} dBm. Lower the power."
    needs = [("input_loss", path.input_loss, f) for f in tones.frequencies]
    needs += [("output_loss", path.output_loss, f) for f in tones.lines.values()]
    for key, table, frequency in needs:
        if loss_at(table, frequency) is None:
            yield f"The bench's '{key}' does not reach {format_quantity(frequency, 'Hz')}. Extend it."
            return
    for name, frequency in zip(path.generators, tones.frequencies, strict=False):
        for power in (min(tones.powers), max(tones.powers)):
            level = power + (loss_at(path.input_loss, frequency) or 0)
            if objection := driver_set.generators[name].objection(frequency, level):
                yield f"'{name}' cannot do this: {objection}"
    total = tones.total_power(max(tones.powers)) - (loss_at(path.output_loss, tones.frequencies[0]) or 0)
    for frequency in tones.lines.values():
        if objection := driver_set.analysers[path.analyser].objection(frequency, total):
            yield f"'{path.analyser}' cannot do this: {objection}"
