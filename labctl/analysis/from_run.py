"""Extracts a stored attempt, as its recipe asks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..config.recipe import Extraction
from ..data import notices
from ..data.conditions import Conditions, Origin
from ..data.measurements import Measurement, SParameters, Sweep
from ..data.results import Notice, Parameter, Result
from ..errors import ExtractionError, LabctlError
from ..extract.inputs import ROOM_TEMPERATURE, Inputs
from ..extract.registry import METHODS
from ..plan.extractions import extractable
from ..plan.model import Job, Subsite
from ..store.extraction_log import Extracted, Options
from ..store.journal import Attempt
from ..store.reader import RunReader
from ..uncertainty.consistency import cross_checked
from ..units import format_quantity
from .bench_context import BenchContext
from .dies import scope_of
from .method_origins import unavailable
from .sweeps import measurements_of


@dataclass(frozen=True)
class StoredAttempt:
    """All that extracting an attempt takes from its run, so that it can be done on another computer."""

    folder: str
    job: Job
    extractions: tuple[tuple[Extraction, Inputs | str], ...]
    """Each with its measurements, or with the failure that reading them met."""
    bench: BenchContext | None
    with_figures: bool


def read_attempt(
    reader: RunReader, attempt: Attempt, options: Options, with_figures: bool = True
) -> StoredAttempt:
    extractions: list[tuple[Extraction, Inputs | str]] = []
    bench = None
    for extraction in extractable(extractions_of(attempt.job, options), attempt.skipped):
        if scope_of(reader, extraction) != "site":
            continue
        failures: list[str] = []
        with recording_failure(extraction.name, failures):
            inputs = _stored_inputs(reader, attempt, extraction, options)
            bench = bench or BenchContext(reader, attempt, options)
        extractions.append((extraction, failures[0] if failures else inputs))
    return StoredAttempt(attempt.folder, attempt.job, tuple(extractions), bench, with_figures)


def extract_stored(
    stored: StoredAttempt,
    progress: Callable[[str, float], None] | None = None,
    shared: Mapping[str, Mapping[str, Parameter]] | None = None,
) -> Extracted:
    """Run each extraction of the recipe. One that fails is recorded with its reason, and the others go on.

    `shared` holds, by the extraction's name, the options that were found from all the subsites of the die.
    """
    job = stored.job
    results: list[Result] = []
    failures: list[str] = []
    for extraction, measured in stored.extractions:
        if isinstance(measured, str):
            failures.append(measured)
            continue
        assert stored.bench
        with recording_failure(extraction.name, failures):
            inputs = _with_options(measured, job.subsite, extraction, results)
            from_die = (shared or {}).get(extraction.name, {})
            inputs = replace(
                inputs,
                options={**from_die, **inputs.options},
                progress=progress or inputs.progress,
                with_figures=stored.with_figures,
            )
            result = stored.bench.analyse(extraction, inputs)
            added = (*_shared_notes(from_die), *_inherited_doubts(extraction, results))
            result = replace(
                result,
                warnings=(*result.warnings, *added),
                site=job.site,
                conditions=result.conditions.or_else(job.conditions),
            )
            results = cross_checked(results, result)
    entry = Extracted(stored.folder, job.subsite.key, tuple(results), tuple(failures))
    return entry if stored.with_figures else without_figures(entry)


def extract_attempt(
    reader: RunReader,
    attempt: Attempt,
    options: Options,
    progress: Callable[[str, float], None] | None = None,
    shared: Mapping[str, Mapping[str, Parameter]] | None = None,
    with_figures: bool = True,
) -> Extracted:
    return extract_stored(read_attempt(reader, attempt, options, with_figures), progress, shared)


def extractions_of(job: Job, options: Options) -> tuple[Extraction, ...]:
    return () if job.is_dummy else options.by_subsite[job.subsite.key]


def _shared_notes(options: Mapping[str, Parameter]) -> Iterator[Notice]:
    for name, found in options.items():
        value = format_quantity(found.value or 0.0, found.unit)
        yield from notices.note(
            "picked", f"The option {name} = {value} was found from all the subsites of this die."
        )


def _inherited_doubts(extraction: Extraction, earlier: Sequence[Result]) -> Iterator[Notice]:
    """A result that starts from a doubtful value is doubtful itself."""
    for name, (method, parameter) in extraction.inherited.items():
        source = next(result for result in earlier if result.name == method)
        doubts = source.doubts(parameter)
        if doubts or source.parameters[parameter].bound:
            why = f"is in doubt [{doubts[0].code}]" if doubts else "is only a bound"
            yield Notice("inherited", f"The option {name} is taken from {method}.{parameter}, which {why}.")


@contextmanager
def recording_failure(method: str, failures: list[str]) -> Iterator[None]:
    """Add what a method raises to `failures`, since a fault met on one die must not end the night."""
    try:
        yield
    except LabctlError as error:
        failures.append(f"{method}: {error}")
    except Exception as error:
        failures.append(f"{method}: an unexpected {error!r}. Please report it with this run.")


def require_method(reader: RunReader, method: str) -> None:
    if problem := unavailable(reader, method):
        raise ExtractionError(problem)


def inputs_for(
    reader: RunReader,
    attempt: Attempt,
    extraction: Extraction,
    options: Options,
    earlier: Sequence[Result] = (),
) -> Inputs:
    """What one entry of a recipe's `extract` is handed. It may inherit options from `earlier`."""
    measured = _stored_inputs(reader, attempt, extraction, options)
    return _with_options(measured, attempt.job.subsite, extraction, earlier)


def _stored_inputs(reader: RunReader, attempt: Attempt, extraction: Extraction, options: Options) -> Inputs:
    require_method(reader, extraction.method)
    temperature, origin = _temperature(reader, attempt, options)
    measurements = _measurements(reader, attempt, extraction)
    lost = {
        role: list(_lost_biases(reader, attempt, steps, measurements[role]))
        for role, steps in extraction.steps.items()
    }
    return Inputs(
        measurements,
        extraction.estimator,
        temperature=temperature,
        origins={"temperature": origin},
        lost=lost,
        site=attempt.job.site,
    )


def _with_options(
    inputs: Inputs, subsite: Subsite, extraction: Extraction, earlier: Sequence[Result]
) -> Inputs:
    inputs = replace(
        inputs, options=_with_geometry(subsite, extraction.method, _options(extraction, earlier))
    )
    tags = {
        role: [inputs.value(tag.key)] * len(found)
        for role, found in inputs.measurements.items()
        if (tag := METHODS[extraction.method].inputs[role].tag)
    }
    return replace(inputs, tags=tags)


def _lost_biases(
    reader: RunReader, attempt: Attempt, names: Sequence[str], measured: Sequence[Measurement]
) -> Iterator[dict[str, float]]:
    """The planned bias points of some steps whose readings are flagged, or were never taken."""
    recipe = attempt.job.recipe
    by_label = {m.label: m for m in measured}
    for step in filter(None, map(recipe.step, names)):
        for plan in step.sweep_plans() if step.probe == "device" and step.name not in recipe.imports else ():
            found = by_label.get(plan.name)
            if isinstance(found, Sweep) and not step.times:
                lost = [*np.flatnonzero(~found.usable).tolist(), *range(len(found), len(plan))]
            elif found is None or (isinstance(found, SParameters) and found.flagged):
                lost = list(range(len(plan)))
            else:
                lost = []
            # A search has a current to aim for, and no level of its own.
            forced = {t: source for t, source in step.sources.items() if not source.search}
            for n in lost:
                yield {
                    f"{'v' if s.quantity == 'voltage' else 'i'}_{t}": plan.levels[t][n]
                    for t, s in forced.items()
                }


def conditions_of(reader: RunReader, attempt: Attempt, options: Options) -> Conditions:
    """What an attempt's sweeps are of, whether or not they gave a result."""
    kelvin, origin = _temperature(reader, attempt, options)
    subsite = attempt.job.subsite
    sizes: dict[str, float] = {}
    for extraction in options.by_subsite[subsite.key]:
        sizes |= {name: extraction.values[name] for name in ("width", "length") if name in extraction.values}
    known = Conditions(kelvin, **sizes, origins={"temperature": origin, **dict.fromkeys(sizes, "set")})
    return known.or_else(attempt.job.conditions)


def _temperature(reader: RunReader, attempt: Attempt, options: Options) -> tuple[float, Origin]:
    if options.temperature:
        return options.temperature, "set"
    if attempt.chuck:
        is_read = reader.plan.mode == "wafer" and not attempt.job.temperature
        return attempt.chuck, "read" if is_read else "set"
    if temperature := attempt.job.recipe.temperature:
        return temperature, "set"
    return ROOM_TEMPERATURE, "assumed"


def without_figures(entry: Extracted) -> Extracted:
    return replace(entry, results=tuple(replace(result, figures=()) for result in entry.results))


def _measurements(
    reader: RunReader, attempt: Attempt, extraction: Extraction
) -> dict[str, list[Measurement]]:
    found = {}
    for role, steps in extraction.steps.items():
        found[role] = [
            measurement for step in steps for measurement in measurements_of(reader, attempt, step)
        ]
        if not found[role] and METHODS[extraction.method].inputs[role].required:
            why = " ".join(note.message for note in attempt.notes if note.step in steps)
            raise ExtractionError(f"step '{steps[0]}' gave no data. {why}".strip())
    return found


def _with_geometry(
    subsite: Subsite, method: str, options: Mapping[str, Parameter | str | bool]
) -> dict[str, Parameter | str | bool]:
    """A method's own `width` comes before the recipe's. For other sizes the structure comes first."""
    given = dict(options)
    if subsite.recipe.width:
        given.setdefault("width", Parameter(subsite.recipe.width, 0.0, "m"))
    for name, size, unit in (
        ("gap", subsite.gap, "m"),
        ("length", subsite.length, "m"),
        ("fingers", subsite.fingers, ""),
    ):
        if size and name in METHODS[method].options:
            given[name] = Parameter(size, 0.0, unit)
    return given


def _options(extraction: Extraction, earlier: Sequence[Result]) -> dict[str, Parameter | str | bool]:
    known = METHODS[extraction.method].options
    options: dict[str, Parameter | str | bool] = dict(extraction.words)
    options |= {
        name: Parameter(value, 0.0, known[name].unit or "") for name, value in extraction.values.items()
    }
    for name, (method, parameter) in extraction.inherited.items():
        given = next((result.parameters.get(parameter) for result in earlier if result.name == method), None)
        if given is None or given.value is None:
            raise ExtractionError(f"'{name}' needs {method}.{parameter}, which was not found.")
        options[name] = given
    return options
