"""The checksums with which a run proves that it is whole.

Each line of the journal and of an extraction ends in a check of its own, so that a killed run can be
checked too. The `seal` in run.json covers the rest: the plan, and how far each of those files had grown.
They guard against accidents and careless edits. There is no secret in them, so they stop no forger.
"""

import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import StorageError
from .disk import appended_content, appended_lines, checksum, read_whole, stand_in
from .layout import JOURNAL, OUTCOME, RESULTS

EXTRACTION = re.compile(r"extractions/\d+\.jsonl")
DERIVED = re.compile(rf"{RESULTS}|{OUTCOME}|extractions/\d+\.figures.*(?<!\.new)\.json")
"""Files that labctl shows as they are, but can make again. They may be deleted, and may not be changed."""

_UNSEALED_KEYS = {"seal", "label", "lot", "wafer_id", "operator", "status", "message", "alarm", "ended"}
"""A user may correct a run's names. How the run ended is compared with the journal instead."""
_CHECK_START = b', "check": "'
_CHECK_LENGTH = len(_CHECK_START) + len('01234567"}')


def checked_line(entry: Mapping[str, Any], *, allow_nan: bool = False) -> str:
    """The entry as one line of JSON, with the CRC of the rest as its last key."""
    text = json.dumps(entry, allow_nan=allow_nan)
    return f'{text[:-1]}, "check": "{zlib.crc32(text.encode()):08x}"}}\n'


def has_valid_check(line: bytes) -> bool:
    line = line.rstrip()
    crc = zlib.crc32(b"}", zlib.crc32(line[:-_CHECK_LENGTH]))
    return line[-_CHECK_LENGTH:] == b'%s%08x"}' % (_CHECK_START, crc)


def parsed_line(line: bytes) -> dict[str, Any] | None:
    """None for a line that is torn, or that fails its check. Lines from earlier releases have no check."""
    try:
        entry = json.loads(line.decode())
    except (ValueError, RecursionError):
        return None
    if not isinstance(entry, dict) or ("check" in entry and not has_valid_check(line)):
        return None
    return entry


def checked_lines(path: Path) -> Iterator[dict[str, Any] | None]:
    """Each line of a journal or an extraction, as `parsed_line` gives it. A missing file has no lines."""
    try:
        yield from map(parsed_line, appended_lines(path))
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error


def stored_content(path: Path) -> bytes:
    """What a file holds, or will hold once another program lets go of it and its stand-in joins it."""
    if path.suffix != ".jsonl":
        return read_whole(path) if path.suffix == ".json" else path.read_bytes()
    return appended_content(path)


def is_torn(line: bytes) -> bool:
    """Whether a crash could have left this line, as it does not reach the end of its JSON."""
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return line[-_CHECK_LENGTH:][: len(_CHECK_START)] != _CHECK_START or not line.endswith(b"}")
    return False


def begins_with(content: bytes, sealed: Mapping[str, Any]) -> bool:
    """Whether a file still starts with what it held when it was sealed."""
    return bool(checksum(content[: sealed["size"]]) == sealed["sha256"])


def run_file_checksum(info: Mapping[str, Any]) -> str:
    """It depends on the values in run.json, and not on their layout."""
    sealed = {key: value for key, value in info.items() if key not in _UNSEALED_KEYS}
    return checksum(json.dumps(sealed, sort_keys=True).encode())


def sweeps_checksum(checksums: Mapping[str, str]) -> str:
    """One checksum for all of a run's sweeps, from each one's path and checksum."""
    return checksum(json.dumps(sorted(checksums.items())).encode())


def stored_sweeps(events: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The checksum of each sweep that the journal vouches for, by its path in the run folder."""
    checksums = {}
    for event in events:
        if event.get("event") == "sweep":
            checksums[f"{event.get('folder')}/{event.get('file')}"] = str(event.get("sha256"))
        elif event.get("event") == "damaged":
            checksums.pop(f"{event.get('folder')}/{event.get('file')}", None)
    return checksums


def calibration_records(events: Iterable[Mapping[str, Any]]) -> list[str]:
    """The path of the record of each calibration that corrects the run's sweeps."""
    records: list[str] = []
    for event in events:
        if event.get("event") == "calibration":
            if event.get("replaces_earlier"):
                records.clear()
            records.append(f"calibrations/{event.get('number')}/calibration.json")
    return records


def new_seal(run: Path, info: Mapping[str, Any], given_up: Iterable[str] = ()) -> dict[str, Any]:
    """The seal for run.json, with the folder as it is now.

    A file that has lost what the last seal held keeps its old entry, and so stays damaged until it is
    restored, or is `given_up` because something has taken its place.
    """
    old = info.get("seal", {})
    files = {name: entry for name, entry in old.get("files", {}).items() if not DERIVED.fullmatch(name)}
    for name in given_up:
        files.pop(name, None)
    journal = _synced_content(run / JOURNAL)
    is_as_sealed = "sweeps" in files.get(JOURNAL, ()) and checksum(journal) == files[JOURNAL]["sha256"]
    # A long journal takes time to parse, so one that is as it was keeps its entry.
    lines = [line for line in journal.splitlines() if not is_as_sealed or b'"calibration"' in line]
    events = list(filter(None, map(parsed_line, lines)))
    names = [] if is_as_sealed else [JOURNAL]
    for name in (*names, *_to_seal(run, events)):
        content = journal if name == JOURNAL else _synced_content(run / name)
        if name not in files or begins_with(content, files[name]):
            files[name] = {"size": len(content), "sha256": checksum(content)}
        del content  # a lot's files are large, so only one is held at a time
    if not is_as_sealed and begins_with(journal, files[JOURNAL]):
        # With these, `resume` can tell what a damaged journal has lost.
        files[JOURNAL] = files[JOURNAL] | {
            "sweeps": sweeps_checksum(stored_sweeps(events)),
            "irreplaceable": irreplaceable_checksum(events),
            "stresses": sum(event.get("event") == "stress" for event in events),
        }
    return {"run": run_file_checksum(json.loads(json.dumps(info))), "files": files}


def irreplaceable_checksum(events: Iterable[Mapping[str, Any]]) -> str:
    """Of the events that `resume` would not write again as it goes through stored sweeps."""
    return checksum(json.dumps([event for event in events if not _is_replaceable(event)]).encode())


def _is_replaceable(event: Mapping[str, Any]) -> bool:
    match event.get("event"):
        case "attempt":
            is_in_plan = event.get("site") or event.get("temperature") or not event.get("chuck")
            return event.get("number") == 1 and bool(is_in_plan)
        case "outcome":
            return event.get("outcome") == "measured" and not event.get("skipped")
        case kind:
            return kind in ("started", "sweep", "ended")


def _to_seal(run: Path, events: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    extractions = (f"extractions/{path.name}" for path in sorted(run.glob("extractions/*")))
    for name in (RESULTS, OUTCOME, *extractions):
        if (EXTRACTION.fullmatch(name) or DERIVED.fullmatch(name)) and (run / name).is_file():
            yield name
    yield from (name for name in calibration_records(events) if (run / name).is_file())


def _synced_content(path: Path) -> bytes:
    """What is sealed must be on the disk first, or a power cut would pass for damage."""
    for each in (path, stand_in(path)):
        with suppress(OSError), each.open("r+b") as file:
            os.fsync(file.fileno())
    try:
        return stored_content(path)
    except OSError:
        return b""
