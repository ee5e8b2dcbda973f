"""Extracts a stored attempt, as its recipe asks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import ExtractionError, LabctlError
from ..extract.inputs import ROOM_TEMPERATURE, Inputs
from ..extract.registry import METHODS
from ..measurements import Measurement
from ..recipe.plan import Extraction
from ..results import Parameter, Result
from ..store.extraction_log import WHOLE_RUN, Extracted, Options
from ..store.journal_state import Attempt
from ..store.run_reader import RunReader
from .dispatch import analyse


def extract_attempt(records: RunReader, attempt: Attempt, options: Options) -> Extracted:
    """A method that fails is recorded with its reason, and the others go on."""
    subsite = records.plan.subsite(attempt.visit)
    temperature = options.temperature or attempt.chuck or subsite.recipe.temperature or ROOM_TEMPERATURE
    results: list[Result] = []
    failures = []
    for extraction in options.by_subsite[subsite.name or ""] if subsite.structure == "device" else ():
        try:
            measurements = _measurements(records, attempt, extraction)
            inputs = Inputs(measurements, extraction.estimator, _options(extraction, results), temperature)
            results.append(replace(analyse(extraction.method, inputs), site=attempt.visit.site))
        except LabctlError as error:
            failures.append(f"{extraction.method}: {error}")
        except Exception as error:  # a bug met on one die must not end the night
            failures.append(f"{extraction.method}: an unexpected {error!r}. Please report it with this run.")
    return Extracted(attempt.folder, subsite.name or "", tuple(results), tuple(failures))


def extract_attempts(path: Path, folders: Sequence[str], options: Options) -> list[Extracted]:
    """A batch of attempts, for a worker in another process. Only each subsite's first keeps its figures."""
    records = RunReader(path)
    batch: list[Extracted] = []
    for folder in folders:
        entry = extract_attempt(records, records.journal_state.attempts[folder], options)
        seen = records.plan.mode != "device" and any(e.subsite == entry.subsite and e.results for e in batch)
        batch.append(without_figures(entry) if seen else entry)
    return batch


def without_figures(entry: Extracted) -> Extracted:
    return replace(entry, results=tuple(replace(result, figures=()) for result in entry.results))


def across_sites(results: Sequence[Result]) -> Extracted | None:
    """What only many sites together can show."""
    substrates = [result for result in results if result.method == "substrate"]
    if len(substrates) < 2:
        return None
    from ..extract.substrate.combine import scaling

    result = scaling(substrates)
    return Extracted(WHOLE_RUN, "", (result,)) if result else None


def _measurements(
    records: RunReader, attempt: Attempt, extraction: Extraction
) -> dict[str, list[Measurement]]:
    found = {}
    for role, steps in extraction.steps.items():
        found[role] = [measurement for step in steps for measurement in records.measurements(attempt, step)]
        if not found[role] and METHODS[extraction.method].inputs[role].required:
            why = " ".join(note.message for note in attempt.notes if note.message.startswith(steps))
            raise ExtractionError(f"step '{steps[0]}' gave no data. {why}".strip())
    return found


def _options(extraction: Extraction, earlier: Sequence[Result]) -> dict[str, Parameter | str | bool]:
    known = METHODS[extraction.method].options
    options: dict[str, Parameter | str | bool] = dict(extraction.words)
    options |= {
        name: Parameter(value, 0.0, known[name].unit or "") for name, value in extraction.values.items()
    }
    for name, (method, parameter) in extraction.inherited.items():
        given = next(
            (result.parameters.get(parameter) for result in earlier if result.method == method), None
        )
        if given is None or given.value is None:
            raise ExtractionError(f"'{name}' needs {method}.{parameter}, which was not found.")
        options[name] = given
    return options
