"""Stores the results of `labctl extract` as a run: each device is a subsite, and each temperature a job."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..analysis.method_origins import method_origins
from ..config.bench import assumed_for_files
from ..config.recipe import Extraction, Recipe
from ..config.recipe_keys import RampKeys
from ..data.results import NOT_EXTRACTED, Result
from ..errors import InputError
from ..exports.netlist import MODEL_FILE, model_files
from ..files.extraction import MOST_WITH_FIGURES
from ..files.series import FileDevice, stated_temperature
from ..plan.model import NoBench, Plan, Subsite, Turn
from ..store.disk import checksum, utc_now, write_new
from ..store.extraction_log import Extracted, ExtractionLog
from ..store.folder import RunFolder, create, locked
from ..store.journal import MEASURED
from ..store.layout import JOURNAL, OUTCOME, RESULTS, RUN_FILE
from ..store.names import RunNames
from .outputs import write_outputs

_WRITTEN = (RESULTS, "results.csv", "report.html", RUN_FILE, JOURNAL, OUTCOME, "extractions", MODEL_FILE)


def refuse_taken(out: Path) -> None:
    for name in _WRITTEN:
        if os.path.lexists(out / name):
            raise InputError(f"{out / name} exists already. Choose another folder.")


def write_run(
    out: Path, devices: Sequence[FileDevice], uncertainty: Mapping[str, str | float], names: RunNames
) -> None:
    results = [result for device in devices for result in device.results]
    plan = _plan(devices, uncertainty)
    refuse_taken(out)
    write_new(out, {name: text for name, text in model_files(results).items() if text})
    with locked(out, "storing results from files"):
        folder = create(
            out,
            plan,
            texts={},
            imports={},
            lot=names.lot,
            wafer_id=names.wafer_id,
            methods=method_origins(plan),
            sources={source: _checksum(source) for result in results for source in result.sources},
        )
        entries = _store_results(folder, devices)
        folder.record("ended", status="complete")
        folder.update(status="complete", ended=utc_now())
        write_outputs(folder, extracted={entry.folder: entry for entry in entries}, is_whole=True)


def _checksum(source: str) -> str | None:
    """The files stay where they are, so this is what ties the run to them."""
    try:
        return checksum(Path(source).read_bytes())
    except OSError:
        return None


def _plan(devices: Sequence[FileDevice], uncertainty: Mapping[str, str | float]) -> Plan:
    subsites, turns = [], []
    for position, device in enumerate(devices):
        first = device.results[0]
        subsites.append(
            Subsite(
                key=str(position + 1),
                device=device.name,
                length=first.conditions.length,
                recipe=_recipe(first),
            )
        )
        turns += [Turn(subsite=position, temperature=stated_temperature(result)) for result in device.results]
    bench = NoBench(labctl=1, uncertainty=assumed_for_files().overridden(uncertainty))
    return Plan(mode="files", bench_name="files", bench=bench, subsites=tuple(subsites), turns=tuple(turns))


def _recipe(result: Result) -> Recipe:
    """It has no steps, and serves to name the method and to hold a spec."""
    extraction = Extraction(method=result.method, name=result.name, estimator=result.estimator, steps={})
    return Recipe(
        name=result.method,
        device="",
        width=result.conditions.width,
        bias_order=(),
        ports=(),
        limits={},
        max_rf_power=0.0,
        ramp=RampKeys(),
        steps=(),
        extractions=(extraction,),
    )


def _store_results(folder: RunFolder, devices: Sequence[FileDevice]) -> list[Extracted]:
    """A temperature coefficient goes with its device's last job, as in a measured run."""
    by_job: list[tuple[Result, ...]] = []
    for device in devices:
        by_job += [(result,) for result in device.results]
        if device.coefficient:
            by_job[-1] += (device.coefficient,)
    entries = []
    for job, results in zip(folder.journal.jobs, by_job, strict=True):
        attempt = folder.begin(job, sync=False)
        folder.record("outcome", sync=False, folder=attempt.folder, outcome=MEASURED, reason="")
        failures = tuple(notice.message for notice in results[0].warnings if notice.code == NOT_EXTRACTED)
        if job.number >= MOST_WITH_FIGURES:
            results = tuple(replace(result, figures=()) for result in results)
        entries.append(Extracted(attempt.folder, job.subsite.key, results, failures))
    log = ExtractionLog(folder.path, folder.plan)
    log.write_next(log.options, entries)
    return entries
