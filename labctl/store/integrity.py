"""Finds what is cut, lost or altered in a run folder. It writes nothing, and imports nothing heavy."""

import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from .disk import checksum
from .layout import HOLDER, JOURNAL, LOCK, MALFORMED, RUN_FILE, TRANSCRIPT, Part
from .migrate import UnsealedRun
from .seal import (
    DERIVED,
    EXTRACTION,
    begins_with,
    calibration_records,
    has_valid_check,
    irreplaceable_checksum,
    is_torn,
    parsed_line,
    run_file_checksum,
    stored_content,
    stored_sweeps,
    sweeps_checksum,
)

DAMAGED = "damaged"


_CURES: dict[Part, str] = {
    "run": "Restore it from a copy. `labctl extract` still reads the files under sweeps/.",
    "journal": "Restore it from a copy. Without one, measure again into a new folder.",
    "journal-end": "Restore it from a copy, or `labctl resume` goes through the stored sweeps again.",
    "sweep": "Restore it from a copy, or `labctl resume` measures it again.",
    "import": "Restore it from a copy.",
    "calibration": "Restore it from a copy, or `labctl reextract --calibration` takes another.",
    "extraction": "Restore it from a copy, or `labctl reextract` makes a new extraction.",
    "derived": "Delete it, or `labctl reextract` writes it again.",
}
_MISSING, _CUT, _CHANGED = "it is missing", "it is cut short", "it has changed since it was written"
_DATA_FOLDERS = ("sweeps", "imports", "calibrations", "extractions")
_NEVER_READ = (LOCK, "report.html", "results.csv", "summary.csv")
_DEEPEST, _LOOKS = 3, 5
_FINISHED_SWEEP = re.compile(r"sweeps/(.+/)?(?!\.|.*\.(so-far|so-far-2|interrupted-\d+)\.)[^/]+\.(csv|s\d+p)")

Files = Mapping[str, os.stat_result]


@dataclass(frozen=True)
class Damage:
    """One stored part of a run that is not as labctl wrote it."""

    part: Part
    file: str
    """Its path in the run folder."""
    problem: str

    @property
    def cure(self) -> str:
        return _CURES[self.part]

    def __str__(self) -> str:
        return f"{self.file} is damaged: {self.problem}. {self.cure}"

    def to_json(self) -> dict[str, str]:
        return vars(self) | {"cure": self.cure}


def damage_messages(damage: Sequence[Damage]) -> list[str]:
    """One message for each kind of part, however many of its files are damaged."""
    by_part: dict[Part, list[Damage]] = {}
    for found in damage:
        by_part.setdefault(found.part, []).append(found)
    messages = []
    for first, *others in by_part.values():
        more = ""
        if others:
            more = f" So is {others[0].file}." if len(others) == 1 else f" So are {len(others)} more like it."
        messages.append(f"{first.file} is damaged: {first.problem}.{more} {first.cure}")
    return messages


def describe_damage(damage: Sequence[Damage]) -> str:
    return " ".join(damage_messages(damage))


def stored_files(run: Path) -> dict[str, os.stat_result]:
    """The files that can make a run damaged, by their paths in it. No other file is ever opened."""
    files: dict[str, os.stat_result] = {}
    folders = [(os.fspath(run), "", 0)]
    for folder, prefix, depth in folders:
        try:
            with os.scandir(folder) as children:
                for child in children:
                    if not child.is_file():
                        if depth < _DEEPEST and (depth or child.name in _DATA_FOLDERS):
                            folders.append((child.path, f"{prefix}{child.name}/", depth + 1))
                    elif depth or child.name not in _NEVER_READ:
                        try:  # noqa: SIM105  # `suppress` is slow for a loop over every sweep
                            files[prefix + child.name] = child.stat()
                        except OSError:
                            pass
        except OSError:
            continue  # the files that the run needs from that folder are then found missing
    return files


def find_damage(run: Path, *, as_writer: bool = False, files: Files | None = None) -> tuple[Damage, ...]:
    """Everything that is wrong with a run. `as_writer` says that the caller holds the run's lock."""
    for _ in range(_LOOKS):
        inspection = _Inspection(run, files or stored_files(run), as_writer=as_writer)
        damage, files = inspection.damage(), None
        # Another labctl may have written to the run while its files were being read.
        if not damage or inspection.is_current():
            break
    return damage


class _Inspection:
    """One look at a run folder, whose `files` have been listed."""

    def __init__(self, run: Path, files: Files, *, as_writer: bool = False) -> None:
        self._run, self._files, self._as_writer = run, files, as_writer
        self._has_stand_ins = any(".new." in name for name in files)
        self._run_file = self._read(RUN_FILE)
        self._info: dict[str, Any] = {}

    def is_current(self) -> bool:
        """Whether the files are still as they were listed."""
        return _stamps(stored_files(self._run)) == _stamps(self._files)

    def damage(self) -> tuple[Damage, ...]:
        try:
            self._info = json.loads(self._run_file or b"")
            found = [*self._in_run_file(), *self._in_journal(), *self._in_raw_data(), *self._in_extractions()]
        except MALFORMED:
            return (Damage("run", RUN_FILE, "it cannot be understood"),)
        if self._unsealed:
            found += (Damage(*each) for each in self._unsealed.damage_in_results())
        else:
            found += self._in_derived_files()
        if not found and self._was_extracted_while_damaged():
            found = [Damage("extraction", self._extractions[-1], "it was made while the run was damaged")]
        by_file: dict[str, Damage] = {}
        for each in sorted(found, key=lambda each: list(_CURES).index(each.part)):
            by_file.setdefault(each.file, each)
        return tuple(by_file.values())

    def _read(self, name: str) -> bytes | None:
        if name not in self._files and not self._has_appeared(name):
            return None
        try:
            if self._has_stand_ins:
                return stored_content(self._run / name)
            with open(f"{self._run}/{name}", "rb", buffering=0) as file:  # noqa: PTH123
                return file.read()
        except OSError:
            return None

    def _has_appeared(self, name: str) -> bool:
        """A run that is going on stores sweeps between the listing and the reading of its journal."""
        is_inside = name.startswith(_DATA_FOLDERS) and not re.search(r"\.\.|[\\:\0]", name)
        return is_inside and os.path.isfile(f"{self._run}/{name}")  # noqa: PTH113

    def _why_unread(self, name: str) -> str:
        return "it cannot be read" if name in self._files else _MISSING

    @cached_property
    def _seal(self) -> Mapping[str, Mapping[str, Any]] | None:
        """What was sealed of each file. None for a run from a release without seals."""
        return dict(self._info["seal"]["files"]) if "seal" in self._info else None

    @cached_property
    def _unsealed(self) -> UnsealedRun | None:
        if self._seal is not None:
            return None
        return UnsealedRun(
            self._run,
            self._info,
            self._files,
            self._sweep_files,
            self._extractions,
            self._read,
            self._is_at_rest,
        )

    @property
    def _is_at_rest(self) -> bool:
        """No other labctl is at work in the folder, or was killed at work, which may leave files stale."""
        return self._info["status"] != "running" and (self._as_writer or HOLDER not in self._files)

    def _against_seal(self, name: str, content: bytes | None) -> str | None:
        """What is wrong with a file that may have grown since it was sealed."""
        sealed = (self._seal or {}).get(name)
        if not sealed or begins_with(content or b"", sealed):
            return None
        if content is None:
            return self._why_unread(name)
        return _CUT if len(content) < sealed["size"] else _CHANGED

    def _against_checksum(self, part: Part, name: str, expected: str) -> Iterator[Damage]:
        content = self._read(name)
        if content is None:
            yield Damage(part, name, self._why_unread(name))
        elif checksum(content) != expected:
            yield Damage(part, name, _CHANGED)

    def _in_run_file(self) -> Iterator[Damage]:
        if self._seal is not None:
            if self._info["seal"]["run"] != run_file_checksum(self._info):
                yield Damage("run", RUN_FILE, "its plan or its settings have changed since it was written")
        elif self._events and "line" in self._events[0]:
            yield Damage("run", RUN_FILE, "its seal has been removed")
        elif self._unsealed and not self._unsealed.plan_agrees_with_transcript():
            yield Damage("run", RUN_FILE, f"its plan is not the one in {TRANSCRIPT}")

    @cached_property
    def _journal(self) -> bytes | None:
        return self._read(JOURNAL)

    @cached_property
    def _journal_lines(self) -> list[tuple[bytes, dict[str, Any] | None]]:
        return [(line, parsed_line(line)) for line in (self._journal or b"").splitlines()]

    @cached_property
    def _events(self) -> list[dict[str, Any]]:
        return [event for _, event in self._journal_lines if event]

    def _in_journal(self) -> Iterator[Damage]:
        if problem := self._bad_journal_line():
            yield Damage("journal", JOURNAL, problem)
        elif problem := self._against_seal(JOURNAL, self._journal):
            yield Damage("journal-end" if self._sweeps_make_up_for_it() else "journal", JOURNAL, problem)
        elif self._journal is None and (self._info["status"] == "complete" or self._sweep_files):
            yield Damage("journal", JOURNAL, self._why_unread(JOURNAL))
        elif self._unsealed and (problem := self._unsealed.gap_in_journal()):
            yield Damage("journal", JOURNAL, problem)
        elif self._is_at_rest:
            yield from self._in_ending()

    def _in_ending(self) -> Iterator[Damage]:
        endings = [event.get("status") for event in self._events if event.get("event") == "ended"]
        if self._info["status"] == "complete":
            if endings[-1:] != ["complete"]:
                yield Damage("run", RUN_FILE, "it says that the run is complete, and the journal does not")
        elif self._unsealed and not self._unsealed.journal_has_ended():
            yield Damage("journal-end", JOURNAL, _CUT)

    def _bad_journal_line(self) -> str | None:
        """A torn line is what a kill leaves. The next labctl gives its number to a new line."""
        last = 0
        for position, (line, event) in enumerate(self._journal_lines, 1):
            if event is None and is_torn(line):
                continue
            if event is None or (last and "check" not in event):
                return f"line {position} has changed since it was written"
            number = event.get("line", 0)
            if number not in (last, last + 1):  # a write that failed late is followed by the same number
                return f"lines are missing or out of order at line {position}"
            last = number
        return None

    @cached_property
    def _sweep_files(self) -> list[str]:
        return [name for name in self._files if _FINISHED_SWEEP.fullmatch(name)]

    def _sweeps_make_up_for_it(self) -> bool:
        """Whether the journal's lost end held only what the sweeps, which are all unchanged, tell too."""
        sealed = (self._seal or {})[JOURNAL]
        is_cut = len(self._journal or b"") < sealed["size"]
        if not is_cut or irreplaceable_checksum(self._events) != sealed["irreplaceable"]:
            return False
        if self._info["plan"]["mode"] == "sites":
            return False
        on_disk = {name: checksum(self._read(name) or b"") for name in self._sweep_files}
        return bool(sweeps_checksum(on_disk) == sealed["sweeps"])

    def _in_raw_data(self) -> Iterator[Damage]:
        for name, expected in stored_sweeps(self._events).items():
            yield from self._against_checksum("sweep", name, expected)
        for entries in self._info["imports"].values():
            for entry in entries:
                yield from self._against_checksum("import", entry["file"], entry["sha256"])
        sealed = (name for name in self._seal or () if name.startswith("calibrations/"))
        for name in dict.fromkeys((*calibration_records(self._events), *sealed)):
            yield from self._in_calibration(name)

    def _in_calibration(self, name: str) -> Iterator[Damage]:
        content, folder = self._read(name), name.rpartition("/")[0]
        if problem := self._why_unread(name) if content is None else self._against_seal(name, content):
            yield Damage("calibration", name, problem)
            return
        try:
            record = json.loads(content or b"")
            expected = {each["file"]: each["sha256"] for each in (*record["sweeps"], *record["definitions"])}
            expected["terms.csv"] = record["terms_sha256"]
        except MALFORMED:
            yield Damage("calibration", name, "it cannot be understood")
            return
        for file, digest in expected.items():
            yield from self._against_checksum("calibration", f"{folder}/{file}", digest)

    @cached_property
    def _extractions(self) -> list[str]:
        """Those that are there, the latest last."""
        return sorted(filter(EXTRACTION.fullmatch, self._files), key=lambda name: (len(name), name))

    @cached_property
    def _extraction_contents(self) -> dict[str, bytes | None]:
        sealed = filter(EXTRACTION.fullmatch, self._seal or ())
        return {name: self._read(name) for name in (*self._extractions, *sealed)}

    def _in_extractions(self) -> Iterator[Damage]:
        for name, content in self._extraction_contents.items():
            if problem := self._against_seal(name, content) or self._bad_extraction_line(
                name, content or b""
            ):
                yield Damage("extraction", name, problem)

    def _bad_extraction_line(self, name: str, content: bytes) -> str | None:
        sealed_size = (self._seal or {}).get(name, {}).get("size", 0)
        end = 0
        for position, line in enumerate(io.BytesIO(content), 1):
            end += len(line)
            is_new = self._seal is not None and end > sealed_size
            if has_valid_check(line) or not line.strip():
                continue
            if is_torn(line.rstrip()):
                if not (is_new and self._is_at_rest):
                    continue
            elif not is_new and b'"check": ' not in line:
                continue  # it is from a release without checks
            return f"line {position} has changed since it was written"
        return None

    def _was_extracted_while_damaged(self) -> bool:
        content = self._extraction_contents[self._extractions[-1]] if self._extractions else None
        header = parsed_line(io.BytesIO(content or b"").readline())
        return bool(header and header.get("run_was_damaged"))

    def _in_derived_files(self) -> Iterator[Damage]:
        for name, sealed in (self._seal or {}).items():
            if self._is_at_rest and name in self._files and DERIVED.fullmatch(name):
                yield from self._against_checksum("derived", name, sealed.get("sha256", ""))


def _stamps(files: Files) -> dict[str, tuple[int, int]]:
    return {name: (stat.st_mtime_ns, stat.st_size) for name, stat in files.items()}
