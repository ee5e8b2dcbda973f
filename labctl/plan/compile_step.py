"""Compiles one step of a recipe."""

import math
from collections.abc import Mapping
from typing import Any

from ..config.document import Document, Place
from ..config.driver_set import DriverSet
from ..config.levels import expand, tidy
from ..config.recipe import UNITS, AllowedNoise, Pulsing, Search, Source, Step
from ..config.recipe_keys import Find, Follow, RecipeKeys, SourceKeys, StepKeys
from ..config.validation import quantity, unknown_key, validate
from ..errors import suggestion
from ..instruments.smu import OTHER, Quantity, Timing
from ..steps import KINDS, kind_of
from ..units import format_quantity
from .integration import with_integrations

INTEGRATION_CYCLES = {"short": 0.01, "medium": 1.0, "long": 16.0}

STEP_KEYS = (*StepKeys.model_fields, *(key for kind in KINDS.values() for key in kind.own_keys.model_fields))


class StepCompiler:
    def __init__(
        self, document: Document, recipe: RecipeKeys, order: tuple[str, ...], driver_set: DriverSet
    ) -> None:
        self._document = document
        self._recipe = recipe
        self._order = order
        self._driver_set = driver_set

    def compile(self, name: str, place: Place, raw: Mapping[str, Any]) -> Step:
        allowed = [*self._order, *STEP_KEYS]
        if unknown := next((key for key in raw if key not in allowed), None):
            raise self._document.error((*place, unknown), unknown_key(unknown, raw[unknown], allowed))
        keys = validate(StepKeys, self._document, place, only=StepKeys.model_fields)
        if keys.measure not in KINDS:
            cure = suggestion(keys.measure, KINDS)
            raise self._document.error((*place, "measure"), f"'{keys.measure}' is not allowed here. {cure}")
        kind = KINDS[keys.measure]
        written = {t: validate(SourceKeys, self._document, (*place, t)) for t in raw if t in self._order}
        sources: dict[str, Source] = {}
        for terminal in sorted(
            written, key=lambda t: isinstance(written[t].voltage or written[t].current, Follow)
        ):
            sources[terminal] = self._source((*place, terminal), written[terminal], sources)
        step = Step(
            name=name,
            measure=keys.measure,
            sources={terminal: sources[terminal] for terminal in self._order if terminal in sources},
            nesting=tuple(t for t in written if len(sources[t].values) > 1 and not sources[t].follows),
            timing=kind.timing(self._timing(place, keys)),
            on_compliance=keys.on_compliance or self._recipe.on_compliance,
            repeat=keys.repeat,
            probe=keys.probe,
            optional=keys.optional,
            repeatable=keys.repeatable,
            file_per_bias=kind.file_per_bias,
        )
        if mistake := _contradiction(step, raw):
            raise self._document.error(place, mistake)
        step = step.model_copy(update=kind.compile(self._document, place, keys, self._recipe))
        if (step.times or any(source.pulse for source in sources.values())) and any(
            source.uncertainty for source in sources.values()
        ):
            raise self._document.error(
                place, "Pulses and time sampling keep to a timetable. Give 'integration', not 'uncertainty'."
            )
        if not (keys.integration or self._recipe.integration):
            step = with_integrations(self._driver_set, step)
        shortest = min((each.cycles for each in step.integrations), default=step.timing.cycles)
        return step.model_copy(
            update={"hum": self._driver_set.bench.mains_pickup.left_after("current", shortest)}
        )

    def _timing(self, place: Place, keys: StepKeys) -> Timing:
        text = keys.integration or self._recipe.integration or "medium"
        at = (*place, "integration") if keys.integration else ("integration",)
        if text.isalpha() and text not in INTEGRATION_CYCLES:
            raise self._document.error(at, f"Give a time or a word. {suggestion(text, INTEGRATION_CYCLES)}")
        mains = self._driver_set.bench.line_frequency
        cycles = INTEGRATION_CYCLES.get(text) or quantity(self._document, at, text, "s") * mains
        if not 0 < cycles < 1e6:
            raise self._document.error(at, "Give a positive time, such as 20 ms.")
        return Timing(
            tidy(cycles),
            self._recipe.hold if keys.hold is None else keys.hold,
            self._recipe.settle if keys.settle is None else keys.settle,
        )

    def _source(self, place: Place, keys: SourceKeys, earlier: Mapping[str, Source]) -> Source:
        document = self._document
        forced = keys.voltage if keys.current is None else keys.current
        if forced is None or None not in (keys.voltage, keys.current):
            raise document.error(place, "Give either 'voltage' or 'current'.")
        kind: Quantity = "voltage" if keys.current is None else "current"
        unit, read_unit, at = UNITS[kind], UNITS[OTHER[kind]], (*place, kind)
        follows = search = pulse = expect = None
        if isinstance(forced, Follow):
            follows, values = forced.follow, self._follow(at, forced, kind, earlier)
        elif isinstance(forced, Find):
            values = expand(document, (*at, "current"), forced.current, "A")
            start, stop = forced.between
            if kind != "voltage" or start == stop or 0 in values:
                raise document.error(at, "'find' sets a voltage, between two bounds, for a current not zero.")
            search = Search(terminal=forced.find, start=start, stop=stop, tolerance=forced.tolerance)
        else:
            values = expand(document, at, forced, unit)
        if keys.pulse:
            base = quantity(document, (*place, "pulse", "base"), keys.pulse.base or f"0 {unit}", unit)
            if keys.pulse.period <= keys.pulse.width:
                raise document.error((*place, "pulse"), "Make the period longer than the width.")
            pulse = Pulsing(width=keys.pulse.width, period=keys.pulse.period, base=base)
        if keys.expect:
            low, high = (quantity(document, (*place, "expect"), text, read_unit) for text in keys.expect)
            if low >= high:
                raise document.error((*place, "expect"), "Write the lower bound first.")
            expect = (low, high)
        return Source(
            quantity=kind,
            values=values,
            compliance=self._size((*place, "compliance"), keys.compliance, read_unit),
            follows=follows,
            search=search,
            pulse=pulse,
            uncertainty=self._allowed_noise((*place, "uncertainty"), keys.uncertainty, read_unit),
            stop_above=self._size((*place, "stop_above"), keys.stop_above, read_unit)
            if keys.stop_above
            else None,
            expect=expect,
        )

    def _allowed_noise(
        self, place: Place, written: str | tuple[str, str] | None, unit: str
    ) -> AllowedNoise | None:
        if written is None:
            return None
        sizes = {}
        for text in [written] if isinstance(written, str) else written:
            name = "share" if text.endswith("%") else "least"
            if name in sizes:
                raise self._document.error(place, f"Give one share and one size, as in [0.1 %, 1 u{unit}].")
            sizes[name] = self._size(place, text, "" if name == "share" else unit)
        return AllowedNoise(**sizes)

    def _size(self, place: Place, text: str, unit: str) -> float:
        size = quantity(self._document, place, text, unit)
        if size <= 0:
            raise self._document.error(place, "Give a size above zero; it holds for both signs.")
        return size

    def _follow(
        self, place: Place, keys: Follow, kind: Quantity, earlier: Mapping[str, Source]
    ) -> tuple[float, ...]:
        leaders = [
            t for t, s in earlier.items() if s.quantity == kind and not (s.follows or s.search or s.pulse)
        ]
        if keys.follow not in leaders:
            raise self._document.error(
                (*place, "follow"),
                f"Follow a terminal that forces steady {kind} levels of its own in this step. "
                + suggestion(keys.follow, leaders),
            )
        offset = quantity(self._document, (*place, "offset"), keys.offset, UNITS[kind]) if keys.offset else 0
        values = tuple(tidy(keys.ratio * value + offset) for value in earlier[keys.follow].values)
        if not all(map(math.isfinite, values)):
            raise self._document.error(place, "The ratio is too large.")
        return values


def _contradiction(step: Step, raw: Mapping[str, Any]) -> str | None:
    sources = step.sources
    searches = [source.search for source in sources.values() if source.search]
    if step.probe != "device" and (sources or not kind_of(step).may_be_unbiased):
        return "A dummy is measured unbiased. Give 'measure: s-parameters' and no terminal."
    if not sources and not kind_of(step).may_be_unbiased:
        return "The step drives no terminal. Add one, as in gate: {voltage: 0 V, compliance: 1 mA}."
    for measure, kind in KINDS.items():
        for key, field in kind.own_keys.model_fields.items():
            is_missing = step.measure == measure and field.is_required() and raw.get(key) is None
            is_foreign = key in raw and key not in kind_of(step).own_keys.model_fields
            if is_missing or is_foreign:
                return f"'measure: {measure}' and '{key}' go together. Give both or neither."
    pulsed = [source for source in sources.values() if source.pulse]
    if pulsed and (searches or not kind_of(step).may_pulse):
        return "A step can pulse only with 'measure: dc', and with no 'find'. Split it."
    if len(pulsed) > 2 or (len(pulsed) == 2 and any(source.quantity != "voltage" for source in pulsed)):
        return "A step can pulse one terminal, or the voltages of two. Hold the others steady."
    if len({(source.pulse.width, source.pulse.period) for source in pulsed if source.pulse}) > 1:
        return "Terminals that pulse together need the same 'width' and 'period'. Change one."
    if len(searches) > 1:
        return "A step can search on only one terminal. Split it."
    for search in searches:
        watched = sources.get(search.terminal)
        if not watched or watched.search or watched.quantity != "voltage":
            return f"'find: {search.terminal}' needs that terminal to force a voltage in this step. Add it."
        wanted = max(abs(value) for source in sources.values() if source.search for value in source.values)
        if wanted >= watched.compliance:
            return (
                f"The current to find, {format_quantity(wanted, 'A')}, is not below the compliance of "
                f"'{search.terminal}', {format_quantity(watched.compliance, 'A')}. Change one."
            )
    return None
