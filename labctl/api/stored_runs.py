"""Working with a stored run: open it, extract it again, export it and report on it."""

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..analysis.method_origins import missing_methods
from ..analysis.run import Run, RunResults
from ..analysis.table import data_frame
from ..errors import DamagedRunWarning, InputError, StorageError, suggestion
from ..exports.formats import FORMATS, export_many, export_one, names_a_file
from ..extract.registry import PluginWarning
from ..runs.inputs import Name, kelvin
from ..runs.rebin import grade_again
from ..runs.reextract import extract_run_again
from ..store.disk import write_whole
from ..store.integrity import damage_messages
from ..store.reader import RunReader
from .compare import RunLike, run_paths

if TYPE_CHECKING:
    import pandas


def open_run(folder: Name, *, extraction: int | None = None) -> Run:
    """Read a run, finished or not. `extraction` picks an earlier version, from 1, with its own spec."""
    return Run(_read(folder, extraction))


def reextract(
    folder: Name,
    *,
    estimator: str | None = None,
    options: Mapping[str, str] | None = None,
    temperature: float | str | None = None,
    uncertainty: Mapping[str, str | float] | None = None,
    calibration: Name | None = None,
    allow_failed_calibration: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    executor: Executor | None = None,
    report: bool = True,
) -> Run:
    """Extract every measured site again, with the recipe's options changed. Earlier results are kept.

    `options` maps 'method.option' to text as a recipe writes it; 'none' removes an option.
    `uncertainty` replaces errors that the bench file stated, as in `{"contact": "0.02 ohm"}`.
    `calibration` corrects the run's raw sweeps from now on, in place of the one that they were measured with.
    A large run is spread over this computer's cores, or over at most `jobs` of them. `cluster`, the address
    of a Dask scheduler, or any `concurrent.futures` `executor` takes their place.
    """
    changes = {"estimator": estimator} if estimator else {}
    return extract_run_again(
        Path(folder),
        changes | dict(options or {}),
        temperature=kelvin(temperature),
        uncertainty=dict(uncertainty or {}),
        calibration=calibration,
        allow_failed_calibration=allow_failed_calibration,
        jobs=jobs,
        cluster=cluster,
        executor=executor,
        report=report,
    )


def rebin(folder: Name, spec: Name, *, report: bool = True) -> Run:
    """Grade a run against the `spec` and any graded `bins` in a YAML file, in place of all its own limits.

    Nothing is measured or fitted. The run gets a new numbered version, and `open_run` still opens the others.
    """
    return grade_again(Path(folder), Path(spec), report)


def export(
    folder: RunLike | Iterable[RunLike],
    format: Literal["spice", "mdm", "touchstone", "csv", "stdf"],
    *,
    out: Name | None = None,
) -> list[Path]:
    """Write a run's models or data for other programs, into `out` or else the run's `export` folder.

    Several runs need `out`. As csv, a list of runs becomes one table of results. What is left of a damaged
    run is written and marked, with a DamagedRunWarning.
    """
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggestion(format, FORMATS)}")
    paths, target = run_paths(folder), None if out is None else Path(out)
    if not paths:
        raise InputError("There is no run to export. `labctl runs` lists them.")
    # A list that happens to hold one run still gives the table that its caller expects.
    if len(paths) == 1 and (
        isinstance(folder, RunLike) or not (format == "csv" and names_a_file(target, ".csv"))
    ):
        return export_one(_to_export(paths[0]), format, target)
    if target is None:
        raise InputError("Give --out to export several runs: a .csv file for one table, or else a folder.")
    return export_many(map(_to_export, paths), format, target)


def table(runs: RunLike | Iterable[RunLike]) -> "pandas.DataFrame":
    """`Run.table` over many runs, which the columns `run`, `lot` and `wafer` tell apart.

    What is left of a damaged run is included, with a DamagedRunWarning.
    """
    return data_frame([record for path in run_paths(runs) for record in _to_export(path).records()])


def _to_export(folder: Path) -> RunResults:
    run_results = _read(folder)
    if run_results.damage:
        warnings.warn(f"{folder}: {run_results.damage_warning}", DamagedRunWarning, stacklevel=3)
    return run_results


def _read(folder: Name, extraction: int | None = None) -> RunResults:
    run_results = RunResults(RunReader(Path(folder), extraction), extraction)
    for message in missing_methods(run_results.reader):
        warnings.warn(f"{message} Its stored results are still shown.", PluginWarning, stacklevel=3)
    return run_results


def write_report(folder: Name, *, plots: Literal["png", "svg"] | None = None) -> Path:
    """Build report.html again, for an unfinished run too. `plots` also saves each plot under `plots/`.

    Raises StorageError, after writing the report, if the run is damaged.
    """
    from ..report.page import plot_files, run_report

    if plots not in (None, "png", "svg"):
        raise InputError(f"Plots are saved as png or svg, not '{plots}'.")
    run_results = _read(folder)
    path = Path(folder) / "report.html"
    write_whole(path, run_report(run_results))
    for name, content in plot_files(run_results, plots) if plots else ():
        write_whole(Path(folder) / "plots" / name, content)
    if run_results.damage:
        raise StorageError("\n".join([*damage_messages(run_results.damage), f"The report is {path}."]))
    return path
