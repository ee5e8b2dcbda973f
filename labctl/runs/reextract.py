"""Extracts a stored run again, into its next numbered version."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path

from ..analysis.method_origins import methods_used, unavailable
from ..analysis.run import Run
from ..analysis.workers import Workers
from ..calibration.of_run import calibrations_of, correct_again, other_calibration
from ..config.recipe import Extraction
from ..errors import InputError, StorageError, suggestion
from ..extract.registry import METHODS
from ..plan.extractions import with_option
from ..plan.model import Plan
from ..store.extraction_log import Options
from ..store.folder import reopened
from ..store.integrity import describe_damage
from ..store.journal import MEASURED
from ..store.reader import RunReader
from .inputs import Name
from .outputs import conclude
from .repairs import extract_afresh, refuse_damage, refuse_files_run


def extract_run_again(
    path: Path,
    changes: Mapping[str, str],
    *,
    temperature: float | None,
    uncertainty: Mapping[str, str | float],
    calibration: Name | None,
    allow_failed_calibration: bool,
    jobs: int | None,
    cluster: str | None,
    executor: Executor | None,
    report: bool,
) -> Run:
    with reopened(path, "extracting again") as stored:
        refuse_files_run(stored, "extract")
        problems = [unavailable(stored, name) for name in methods_used(stored.plan)]
        if any(problems):
            raise InputError(" ".join(filter(None, problems)))
        changed = Options(_changed(stored.plan, changes), temperature, uncertainty)
        stored.plan.bench.uncertainty.overridden(changed.uncertainty)  # a mistake is refused before any work
        damage = refuse_damage(stored, except_in=("journal", "journal-end", "sweep", "import", "calibration"))
        if all(attempt.outcome != MEASURED for attempt in stored.journal.attempts.values()):
            if damage:
                raise StorageError(f"Nothing is left of {path} to extract. {describe_damage(damage)}")
            raise InputError(f"{path} has no fully measured device. Finish it with `labctl resume`.")
        reader: RunReader = stored
        other = (
            None if calibration is None else other_calibration(stored, calibration, allow_failed_calibration)
        )
        if other:
            # The run takes it only with the new results. Until then it would vouch for the old ones.
            reader = RunReader(path)
            calibrations_of(reader).suppose(other)
            damage = tuple(found for found in damage if found.part != "calibration")
        with Workers(methods_used(stored.plan), jobs=jobs, cluster=cluster, executor=executor) as workers:
            extract_afresh(stored, changed, damage, workers, reader)
        if other:
            correct_again(stored, other)
        return conclude(stored, report=report)


def _changed(plan: Plan, changes: Mapping[str, str]) -> dict[str, tuple[Extraction, ...]]:
    by_subsite = {subsite.key: list(subsite.recipe.extractions) for subsite in plan.subsites}
    for name, text in changes.items():
        method, _, key = name.rpartition(".")
        used = False
        for extractions in by_subsite.values():
            for n, extraction in enumerate(extractions):
                known = METHODS[extraction.method]
                fits = text in known.estimators if key == "estimator" else key in known.options
                if method in (extraction.name, extraction.method) or (not method and fits):
                    try:
                        extractions[n], used = with_option(extraction, key, text, extractions[:n]), True
                    except ValueError as error:
                        raise InputError(f"{name}={text}: {error}") from error
        if not used:
            methods = [METHODS[e.method] for extractions in by_subsite.values() for e in extractions]
            if name == "estimator":
                cure = suggestion(text, (estimator for m in methods for estimator in m.estimators))
            else:
                cure = suggestion(
                    name, (f"{m.name}.{key}" for m in methods for key in ("estimator", *m.options))
                )
            raise InputError(f"No method of this run takes {name}={text}. {cure}")
    return {name: tuple(extractions) for name, extractions in by_subsite.items()}
