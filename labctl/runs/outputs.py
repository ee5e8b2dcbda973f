"""The files derived from results. All can be made again from the raw data."""

import json
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..analysis.run import Run, RunResults
from ..analysis.scheduler import Analysis
from ..calibration.folder import RECORD_FILE, REPORT_FILE, Calibration
from ..data.results import Result
from ..exports.tables import results_table, summary_csv
from ..store.disk import Content, join_stand_in, stand_in, write_whole_or_beside
from ..store.extraction_log import Extracted
from ..store.folder import RunFolder
from ..store.layout import JOURNAL, OUTCOME, RESULTS, RUN_FILE, TRANSCRIPT

_MOST_INDENTED = 5
"""Sites. Indented JSON is several times slower to write."""
_MOST_INDENTED_POINTS = 100


def conclude(folder: RunFolder, *, report: bool = True) -> Run:
    """Complete the analysis, and write out the results. The caller holds the lock."""
    Analysis(folder).complete()
    return write_outputs(folder, report=report)


def write_outputs(
    reader: RunFolder,
    *,
    report: bool = True,
    extracted: Mapping[str, Extracted] | None = None,
    is_whole: bool = False,
) -> Run:
    """Write results.json, results.csv, a wafer's summary.csv and the report."""
    run_results = RunResults(reader, extracted=extracted, is_whole=is_whole)
    run = Run(run_results)
    _join_stand_ins(reader.path, run_results.log.path)
    try:
        _write_json(run_results)
    finally:
        reader.seal()
    _write_result(reader.path / "results.csv", results_table(run_results))
    if run_results.summary:
        _write_result(reader.path / "summary.csv", summary_csv(run_results.summary))
    if report:
        from ..report.page import run_report

        _write_result(reader.path / "report.html", run_report(run_results))
        for record in reader.path.glob(f"calibrations/*/{RECORD_FILE}"):
            is_damaged = any(found.part == "calibration" for found in run.damage)
            if not (is_damaged or record.with_name(REPORT_FILE).exists()):
                write_calibration_report(Calibration(record.parent))
    return run


def _write_json(run: RunResults) -> None:
    results = run.document()
    summary = results["summary"] or {}
    outcome = {
        "verdicts": Counter(site.bin for site in run.sites),
        "dies": summary.get("bins", {}),
        "yield": summary.get("yield"),
        "first_pass_yield": summary["first_pass_yield"] if summary.get("retested") else None,
    }
    points = sum(len(result.points) for result in run.results)
    if len(run.sites) > _MOST_INDENTED or points > _MOST_INDENTED_POINTS:
        _write_result(run.reader.path / RESULTS, _in_pieces(results))
    else:
        _write_result(run.reader.path / RESULTS, json.dumps(results, indent=1, default=Result.to_json))
    _write_result(run.reader.path / OUTCOME, json.dumps(outcome))


def _in_pieces(document: Mapping[str, Any]) -> list[str]:
    """Its JSON, a result at a time. All at once, the text would be held several times over."""
    pieces = ['{"results": [']
    for number, result in enumerate(document["results"]):
        pieces += [", " if number else "", json.dumps(result.to_json())]
    rest = json.dumps({key: value for key, value in document.items() if key != "results"})
    return [*pieces, "], ", rest.removeprefix("{")]


def _write_result(path: Path, text: Content) -> None:
    if (written := write_whole_or_beside(path, text, sync=False)) != path:
        warnings.warn(f"{path} is open in another program. The new one is {written.name}.", stacklevel=1)


def _join_stand_ins(folder: Path, extraction_log: Path) -> None:
    """Bring the records up to date that were held elsewhere during the run, if they are free by now."""
    for path in (folder / JOURNAL, folder / TRANSCRIPT, extraction_log):
        join_stand_in(path)
    with suppress(OSError):
        stand_in(folder / RUN_FILE).replace(folder / RUN_FILE)


def write_calibration_report(calibration: Calibration) -> None:
    from ..report.calibration import calibration_report

    _write_result(calibration.path / REPORT_FILE, calibration_report(calibration))
