"""Extraction, de-embedding and conversion of files measured elsewhere."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analysis.workers import Workers
from ..data.results import Result
from ..errors import InputError
from ..extract.registry import method_named
from ..files.extraction import FileExtraction
from ..files.rewriting import converted, deembedded, write_files
from ..files.series import FileDevice, devices_in
from ..files.trees import extract_tree, extraction_of
from ..store.names import RunNames

FileName = str | os.PathLike[str]


def extract_files(
    method: str,
    file: Any = None,
    *,
    estimator: str | None = None,
    temperature: float | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    out: FileName | None = None,
    progress: Callable[[str, float], None] | None = None,
    uncertainty: Mapping[str, str | float] | None = None,
    cluster: str | None = None,
    **roles_and_options: Any,
) -> Result:
    """Run an extraction method on the files of one device at one temperature.

    Roles and options are named as the command's flags are, with underscores. A role takes one source or a
    list. A source is a file name, which may end in a bias as in 'f.s2p@5mA'; for S-parameters it may also be
    an `skrf.Network`, `SParameters`, or a pair such as `(network, "5 mA")`. Quantities are text with a unit,
    or numbers in SI units. `out` becomes a run folder, with a SPICE model if there is one.
    A slow method calls `progress` with what it is doing, and the fraction of its work that is done.
    `uncertainty` replaces errors of the typical bench that is assumed, as in `{"contact": "0.02 ohm"}`.
    `cluster` is the address of a Dask scheduler, whose workers then do the fitting.
    Files of several devices or temperatures raise `InputError`: `extract_devices` gives a result for each.
    """
    _refuse_taken(out)
    extraction = FileExtraction(
        method, file, roles_and_options, estimator, temperature, columns, progress, uncertainty
    )
    with _workers(method, None, cluster) as workers:
        result = extraction.only_result(workers)
    _write(out, devices_in([result]), uncertainty)
    return result


def extract_devices(
    method: str,
    file: Any = None,
    *,
    out: FileName | None = None,
    lot: str = "",
    wafer_id: str = "",
    coefficients: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    **keywords: Any,
) -> list[Result]:
    """One result for each device and temperature in the files, as `labctl extract` gives.

    The keywords are those of `extract_files`. Each result has its `conditions` and its `sources`. A device
    that fails gives a result with no parameters and a `not-extracted` warning, unless all of them fail.
    Folders inside a folder are searched too. `out` becomes a run, named by `lot` and `wafer_id`, in which
    a device at several temperatures has a 'temperature-coefficient' too. `coefficients` also returns those.
    Many fits are spread over this computer's cores, over at most `jobs` of them, or over a `cluster`.
    """
    _refuse_taken(out)
    names = RunNames.given(lot=lot, wafer_id=wafer_id)
    with _workers(method, jobs, cluster) as workers:
        results = extract_tree(method, file, keywords, workers)
    devices = devices_in(results)
    _write(out, devices, keywords.get("uncertainty"), names)
    if coefficients:
        results += [device.coefficient for device in devices if device.coefficient]
    return results


def extract_curves(
    method: str,
    file: Any = None,
    *,
    out: FileName | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    **keywords: Any,
) -> list[Result]:
    """Run an extraction method on every curve of a file, as `labctl extract --block all` does.

    The keywords are those of `extract_files`, without `block`. Each result's `details` give the number of
    its `block` and the label of its `curve`. A curve that cannot be fitted gives a result with no parameters
    and a `not-extracted` warning. With `out`, each result goes to a folder of its own, such as `block-2`.
    """
    if keywords.get("block") is not None:
        raise InputError("extract_curves takes every curve. Use extract_files to pick one with block.")
    with _workers(method, jobs, cluster) as workers:
        found = extraction_of(method, file, keywords, every_curve=True).results(workers)
    results = [replace(result, details={"block": 1, **result.details}) for result in found]
    if out is not None:
        numbers = [result.details["block"] for result in results]
        if len(set(numbers)) < len(numbers):  # the curves are of several files
            numbers = list(range(1, len(results) + 1))
        folders = [Path(out) / f"block-{number}" for number in numbers]
        if taken := next((folder for folder in folders if os.path.lexists(folder)), None):
            raise InputError(f"{taken} exists already. Choose another folder.")
        for folder, result in zip(folders, results, strict=True):
            if result.parameters or result.points:
                _write(folder, devices_in([result]), keywords.get("uncertainty"))
    return results


def _workers(method: str, jobs: int | None, cluster: str | None) -> Workers:
    return Workers([method_named(method).name], jobs=jobs, cluster=cluster)


def _refuse_taken(out: FileName | None) -> None:
    if out is not None:
        from ..runs.from_files import refuse_taken

        refuse_taken(Path(out))


def _write(
    out: FileName | None,
    devices: Sequence[FileDevice],
    uncertainty: Mapping[str, str | float] | None,
    names: RunNames | None = None,
) -> None:
    if out is not None:
        from ..runs.from_files import write_run

        write_run(Path(out), devices, uncertainty or {}, names or RunNames())


def deembed(
    file: Any,
    *,
    open: Any,
    short: Any,
    out: FileName,
    interpolate: bool = False,
    fmax: float | str | None = None,
) -> list[Path]:
    """Remove pads and leads by open-short de-embedding, and write one Touchstone file a bias into `out`.

    Dummies that are too long for the band are refused. `fmax` leaves out the frequencies above it.
    """
    files, notes = deembedded(file, open, short, interpolate, fmax)
    return write_files(Path(out), files, notes)


def convert(
    file: FileName | Iterable[FileName], *, out: FileName, columns: Mapping[str, str] | None = None
) -> list[Path]:
    """Write a file, or each file of a folder, into `out` as CSV in SI units or as Touchstone at 50 ohm.

    `columns={"s": NAME}` names the matrices to take from a file that has several sets.
    """
    files, notes = converted(file, columns or {})
    return write_files(Path(out), files, notes)
