"""Writes a run folder. Raw data are written once and never changed."""

import json
import platform
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from ..config.recipe import Step, SweepPlan
from ..data.measurements import Measurement, SParameters, Sweep
from ..errors import InputError, StorageError
from ..io.names import safe_name
from ..io.touchstone_out import format_touchstone
from ..plan.model import Job, Plan
from ..steps import kind_of
from .calibration_history import marked_uncorrected
from .disk import (
    append,
    checksum,
    make_folder,
    pinned,
    utc_now,
    write_whole,
    write_whole_or_beside,
    writing,
)
from .growing_file import GrowingFile, discard
from .journal import Attempt, Journal
from .layout import FORMAT, JOURNAL, LOCK, RUN_FILE
from .locks import holding, operator_name, state_folder
from .reader import RunReader, file_name, read_run_file
from .seal import checked_line, new_seal
from .specs import spec_record


class Logbook(ABC):
    """Where the engine records its use of a bench: a run's folder, or a calibration's."""

    path: Path
    plan: Plan
    info: dict[str, Any]
    journal: Journal

    @abstractmethod
    def update(self, **fields: Any) -> None:
        """Change `info`, and write it to the disk."""

    def record(self, event: str, *, sync: bool = True, **fields: Any) -> None:
        entry = {"time": utc_now(), "event": event, **fields, "line": self.journal.last_line + 1}
        append(self.path / JOURNAL, checked_line(entry).encode(), sync=sync)
        self.journal.apply(entry)

    def note(self, attempt: Attempt | None, code: str, message: str, step: str | None = None) -> None:
        folder = attempt.folder if attempt else None
        self.record("note", sync=False, folder=folder, code=code, message=message, step=step)


class RunFolder(RunReader, Logbook):
    """A run folder whose lock this process holds."""

    def update(self, **fields: Any) -> None:
        self.info |= fields
        self.seal()

    def seal(self, given_up: Iterable[str] = ()) -> None:
        """Write run.json, with the checksums of the folder as it is now. See `new_seal`."""
        self.info["seal"] = new_seal(self.path, self.info, given_up)
        write_whole_or_beside(self.path / RUN_FILE, _run_file_text(self.info))

    def replace_spec(self, plan: Plan, last_extraction: int, file: str, text: str) -> None:
        """Store a plan that differs only in its spec. Open the folder again to grade by it."""
        self.update(
            earlier_specs=[*self.info.get("earlier_specs", ()), spec_record(self.plan, last_extraction)],
            files={**self.info.get("files", {}), f"{file}, from extraction {last_extraction + 1}": text},
            format=FORMAT,
            plan=plan.model_dump(mode="json", by_alias=True),
        )

    def begin(
        self, job: Job, chuck: float | None = None, recovery: float | None = None, *, sync: bool = True
    ) -> Attempt:
        earlier = self.journal.latest.get(job)
        self.record(
            "attempt",
            sync=sync,
            job=job.number,
            site=job.site.to_json() if job.site else None,
            temperature=job.temperature,
            number=earlier.number + 1 if earlier else 1,
            chuck=chuck,
            recovery=recovery,
        )
        return self.journal.latest[job]

    def finish(self, attempt: Attempt, outcome: str, reason: str = "", skipped: Sequence[str] = ()) -> None:
        cut_short: dict[str, Any] = {"skipped": skipped} if skipped else {}
        self.record("outcome", folder=attempt.folder, outcome=outcome, reason=reason, **cut_short)

    def store(
        self, attempt: Attempt, step: Step, sweep_plan: SweepPlan, data: Measurement, bias: Sweep | None
    ) -> None:
        """Writes one sweep. It is safely on the disk when this returns."""
        name = file_name(attempt.job.recipe, step, sweep_plan)
        path = self.path / attempt.folder / name
        content = marked_uncorrected(
            kind_of(step).encode(data, bias), self.journal.calibrations.current
        ).encode()
        if path.exists():
            raise StorageError(
                f"{path} exists already, and raw data are never rewritten.{_rescue(name, content)}"
            )
        try:
            write_whole(path, content)
        except StorageError as error:
            raise StorageError(f"{error}{_rescue(name, content)}") from error
        # The file is the durable record; a resumed run adopts it if this line is lost.
        self.record("sweep", sync=False, folder=attempt.folder, file=name, sha256=checksum(content))
        discard(path)

    def store_as_it_goes(
        self, attempt: Attempt, step: Step, sweep_plan: SweepPlan
    ) -> Callable[[Sweep], None]:
        """A function that puts readings on the disk before their sweep is finished."""
        file = GrowingFile(self.path / attempt.folder / file_name(attempt.job.recipe, step, sweep_plan))
        if attempt.job.subsite.stress_seconds:
            file.keep_earlier_tries()  # after a kill, its rows must tell the time served in this try alone
        return lambda readings: file.append(kind_of(step).encode(readings, readings))

    def adopt(self, attempt: Attempt, step: Step, sweep_plan: SweepPlan) -> None:
        """Adds to the journal a sweep whose file reached the disk just before a crash."""
        name = file_name(attempt.job.recipe, step, sweep_plan)
        if name not in attempt.checksums:
            digest = checksum((self.path / attempt.folder / name).read_bytes())
            self.record("sweep", folder=attempt.folder, file=name, sha256=digest)

    def set_aside(self, attempt: Attempt, name: str) -> None:
        """Keep a damaged sweep under another name, so that it can be measured again."""
        self.keep_as_damaged(self.path / attempt.folder / name)
        self.record("damaged", folder=attempt.folder, file=name)

    @staticmethod
    def keep_as_damaged(path: Path) -> None:
        if path.exists():
            copies = len(list(path.parent.glob(f"{path.name}.damaged*")))
            with writing(path):
                path.rename(path.with_name(f"{path.name}.damaged{copies or ''}"))


@cache
def _versions() -> Mapping[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "pyvisa", "pyvisa-py")}
    return {"labctl": __version__, "python": platform.python_version(), **packages}


def _run_file_text(info: Mapping[str, Any]) -> str:
    """run.json is indented for people. Only the plan is on one line, which is far quicker to write."""
    head = json.dumps({key: value for key, value in info.items() if key != "plan"}, indent=1)
    return f'{head[:-2]},\n "plan": {json.dumps(info["plan"])}\n}}\n'


def _rescue(name: str, content: bytes) -> str:
    for elsewhere in (state_folder() / "rescued", Path(tempfile.gettempdir()) / "labctl-rescued"):
        with suppress(StorageError):
            path = elsewhere / f"{safe_name(utc_now())}_{name}"
            write_whole(path, content)
            return f" The sweep just measured is saved as {path}."
    return " The sweep just measured could not be saved anywhere."


def refuse_occupied(path: Path) -> None:
    try:
        if (path / RUN_FILE).exists():
            raise InputError(
                f"{path} holds a run already. Choose another folder, or `labctl resume` that one."
            )
        if path.exists() and (
            not path.is_dir() or any(not p.name.startswith(".run.") for p in path.iterdir())
        ):
            raise InputError(f"{path} exists and is not an empty folder. Choose another.")
    except OSError as error:
        raise InputError(f"{path} cannot be used: {error.strerror}. Choose another folder.") from error


@contextmanager
def locked(path: Path, purpose: str) -> Iterator[None]:
    try:
        make_folder(path)
    except StorageError as error:
        raise InputError(f"The folder {path} cannot be made ({error.__cause__}). Choose another.") from error
    with holding(path / LOCK, f"The run folder {path}", purpose), pinned(path):
        yield


@contextmanager
def reopened(path: Path, purpose: str) -> Iterator[RunFolder]:
    read_run_file(path)
    with locked(path, purpose):
        yield RunFolder(path)


def new_run_info(plan: Plan, **about: Any) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": "running",
        "message": "",
        "alarm": False,
        "started": utc_now(),
        "ended": None,
        "operator": operator_name(),
        "computer": platform.node(),
        "versions": dict(_versions()),
        "simulated": plan.bench.simulation is not None,
        **about,
        "instruments": {},
        "imports": {},
        "files": {},
        "plan": plan.model_dump(mode="json", by_alias=True),
    }


def create(
    path: Path,
    plan: Plan,
    texts: Mapping[str, str],
    imports: Mapping[str, Sequence[SParameters]],
    **about: Any,
) -> RunFolder:
    """Start a run in a folder that is `locked`. One that is made from files may lie among other files."""
    if plan.mode != "files":
        refuse_occupied(path)
    imported: dict[str, list[dict[str, Any]]] = {}
    for number, (source, networks) in enumerate(imports.items(), 1):
        for index, network in enumerate(networks, 1):
            ports, content = network.s.shape[1], format_touchstone(network, []).encode()
            file = f"imports/{number}.{index}.{source.rpartition('#')[2]}.s{ports}p"
            write_whole(path / file, content)
            imported.setdefault(source, []).append(
                {"file": file, "ports": ports, "sha256": checksum(content)}
            )
    info = new_run_info(plan, **about) | {"imports": imported, "files": dict(texts)}
    write_whole(path / RUN_FILE, _run_file_text(info | {"seal": new_seal(path, info)}))
    return RunFolder(path)
