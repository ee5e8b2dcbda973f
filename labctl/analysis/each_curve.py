"""Runs an extraction method once for each curve of a file, as `--block all` does."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ExtractionError, InputError
from ..formats.columns import SeveralCurvesError
from ..formats.contents import Contents
from ..results import Notice, Result
from .from_files import analyse_files

NOT_EXTRACTED = "not-extracted"
"""The code of the warning on a curve that gave no result."""


def analyse_each(
    name: str, file: object, given: Mapping[str, Any], **settings: Any
) -> tuple[list[Result], list[str]]:
    """One result for each curve, and the files read. `settings` are those of `analyse_files`.

    A curve that fails does not stop the others: its result has no parameters, and a warning says why.
    """
    parsed: dict[Path, Contents] = {}
    try:
        only, sources = analyse_files(name, file, given, parsed=parsed, **settings)
        return [replace(only, details={**only.details, "block": 1})], sources
    except SeveralCurvesError as error:
        several = error
    results, failures = [], []
    for number, label in several.labels.items():
        try:
            result, _ = analyse_files(
                name, file, {**given, "block": number}, parsed=parsed, block_file=several.file, **settings
            )
        except (ExtractionError, InputError) as error:
            failures.append(error)
            result = Result(name, {}, warnings=(Notice(NOT_EXTRACTED, str(error)),))
        which = Notice("picked", f"{several.file}: this is block {number} ({label}).", severity="note")
        details = {**result.details, "block": number, "curve": label}
        results.append(replace(result, details=details, warnings=(which, *result.warnings)))
    if len(failures) == len(results):
        raise failures[0]
    return results, [str(path) for path in parsed]
