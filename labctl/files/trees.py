"""Goes through a tree of folders, and sorts each one into devices on its own."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..analysis.workers import Workers
from ..data.results import NOT_EXTRACTED, Notice, Result
from ..errors import ExtractionError, InputError, LabctlError
from ..extract.file_request import NOT_DATA_NAME
from ..extract.registry import method_named
from ..io.folders import TABLE_SUFFIXES, files_in, holds_networks, in_order, is_folder
from ..store.layout import RESULTS, RUN_FILE
from .extraction import FileExtraction, Outcomes, Pending, run_fits
from .rf_files import as_list
from .run_sweeps import run_of

_SETTINGS = ("estimator", "temperature", "columns", "progress", "uncertainty")


def extraction_of(method: str, file: object, keywords: Mapping[str, Any], **fields: Any) -> FileExtraction:
    """`keywords` are those of `labctl.extract_files`."""
    settings: dict[str, Any] = {name: keywords.get(name) for name in _SETTINGS}
    given = {name: value for name, value in keywords.items() if name not in _SETTINGS}
    return FileExtraction(method, file, given, **settings | fields)


def extract_tree(method: str, file: object, keywords: Mapping[str, Any], workers: Workers) -> list[Result]:
    """One result for each device and temperature. A folder that gives none has an empty one that says why."""
    batches = _batches(method, file, keywords)
    if len(batches) <= 1:
        return extraction_of(method, batches[0] if batches else file, keywords).results(workers)
    by_batch = [Outcomes(_part_of(keywords.get("progress"), n, len(batches))) for n in range(len(batches))]
    errors: dict[int, LabctlError] = {}

    def fits() -> Iterator[Pending]:
        """A folder is read only when the workers are ready for it."""
        for number, batch in enumerate(batches):
            try:
                yield from extraction_of(method, batch, keywords).fits(by_batch[number])
            except (ExtractionError, InputError) as error:
                errors[number] = error

    run_fits(fits(), workers)
    results: list[Result] = []
    for number, (batch, outcomes) in enumerate(zip(batches, by_batch, strict=True)):
        try:
            if number in errors:
                raise errors[number]
            results += outcomes.unless_all_failed()
        except (ExtractionError, InputError) as error:
            errors[number] = error
            sources = tuple(map(str, batch))
            results.append(Result(method, {}, warnings=(Notice(NOT_EXTRACTED, str(error)),), sources=sources))
    if len(errors) == len(batches):
        raise errors[0]
    return results


def _part_of(
    progress: Callable[[str, float], None] | None, number: int, total: int
) -> Callable[[str, float], None]:
    def of_one_folder(stage: str, fraction: float) -> None:
        if progress:
            progress(stage, (number + fraction) / total)

    return of_one_folder


def _batches(method: str, file: object, keywords: Mapping[str, Any]) -> list[list[object]]:
    """The sources to extract together. It is empty if no folder has others with data inside it."""
    declared = method_named(method)
    given = [source for role in declared.inputs for source in as_list(keywords.get(role) or [])]
    of_flags = {_folder_of(source) for source in given if isinstance(source, str | os.PathLike)}
    plain: list[object] = []
    branches: list[object] = []
    for source in [] if file is None else as_list(file):
        root = Path(source) if isinstance(source, str | os.PathLike) else None
        folders = list(_data_folders(root, of_flags)) if root and is_folder(root) and not run_of(root) else []
        if folders in ([], [root]):
            plain.append(source)
        else:
            branches += folders
    if not branches:
        return []
    if declared.scope == "run":
        return [[*plain, *branches]]
    return [batch for batch in (plain, *([folder] for folder in branches)) if batch]


def _folder_of(source: str | os.PathLike[str]) -> Path:
    path = Path(source).resolve()
    return path if is_folder(path) else path.parent


def _data_folders(folder: Path, of_flags: set[Path], seen: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Left out are labctl's own output, and folders that hold a flag's files, such as the dummies."""
    try:
        files = files_in(folder)
        inner = in_order(
            path for path in folder.iterdir() if is_folder(path) and not path.name.startswith(".")
        )
    except (InputError, OSError):
        yield folder  # it fails by itself, when its turn comes
        return
    if {RUN_FILE, RESULTS} & {file.name for file in files}:
        return
    if any(map(_is_data, files)) and not (seen and folder.resolve() in of_flags):
        yield folder
    seen |= {folder.resolve()}
    for path in inner:
        if path.resolve() not in seen:  # a link may lead back up the tree
            yield from _data_folders(path, of_flags, seen)


def _is_data(file: Path) -> bool:
    return not NOT_DATA_NAME.search(file.stem) and (
        file.suffix.lower() in TABLE_SUFFIXES or holds_networks(file)
    )
