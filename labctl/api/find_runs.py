"""Lists the stored runs under a folder, and filters them."""

from collections.abc import Callable
from datetime import date, datetime
from fnmatch import fnmatchcase
from pathlib import Path

from ..errors import InputError, suggestion
from ..store.catalogue import STATUSES, RunEntry, find_runs

_DEFAULT_FOLDER = Path("runs")


def list_runs(
    folder: str | Path | None = None,
    *,
    lot: str | None = None,
    wafer_id: str | None = None,
    recipe: str | None = None,
    operator: str | None = None,
    status: str | None = None,
    since: date | str | None = None,
    until: date | str | None = None,
) -> list[RunEntry]:
    """The runs at any depth under `folder`, the newest first. Without one, `runs/` is searched if it exists.

    Names match whatever their case, and `*` stands for any text, as in `lot="L4*"`. `since` and `until`
    are the first and the last day, in this computer's time zone, as dates or as text like "2026-03-31".
    """
    matches = run_filter(lot, wafer_id, recipe, operator, status, since, until)
    return list(filter(matches, find_runs(folder_to_search(folder))))


def folder_to_search(folder: str | Path | None) -> Path:
    if folder is None:
        return _DEFAULT_FOLDER if _DEFAULT_FOLDER.is_dir() else Path()
    try:
        if not Path(folder).is_dir():
            raise InputError(f"{folder} is not a folder. Give the one that holds the run folders.")
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Give another folder.") from error
    return Path(folder)


def run_filter(
    lot: str | None,
    wafer_id: str | None,
    recipe: str | None,
    operator: str | None,
    status: str | None,
    since: date | str | None,
    until: date | str | None,
) -> Callable[[RunEntry], bool]:
    """A test that a run passes if it meets every condition that is not None."""
    if status is not None and status not in STATUSES:
        raise InputError(f"--status: there is no status '{status}'. {suggestion(status, STATUSES)}")
    first, last = _day("--since", since) or date.min, _day("--until", until) or date.max
    if first > last:
        raise InputError(f"--since {first} is later than --until {last}. Swap them.")

    def matches(entry: RunEntry) -> bool:
        any_day = since is None and until is None
        return (
            _is_named(lot, entry.lot)
            and _is_named(wafer_id, entry.wafer_id)
            and _is_named(operator, entry.operator)
            and (recipe is None or any(_is_named(recipe, name) for name in entry.recipes))
            and status in (None, entry.status)
            and (any_day or bool(entry.started and first <= entry.started.astimezone().date() <= last))
        )

    return matches


def _is_named(pattern: str | None, name: str) -> bool:
    # Square brackets may be part of a lot's name, so they stand for themselves.
    return pattern is None or fnmatchcase(name.casefold(), str(pattern).casefold().replace("[", "[[]"))


def _day(option: str, day: date | str | None) -> date | None:
    if isinstance(day, datetime):
        return day.astimezone().date()
    try:
        return date.fromisoformat(day) if isinstance(day, str) else day
    except ValueError as error:
        raise InputError(f"{option}: '{day}' is not a date. Write it as in 2026-03-31.") from error
