"""A stored calibration: its record with the checks, its error terms, and the standards' raw sweeps."""

import csv
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, InstanceOf

from .. import __version__
from ..data.measurements import Complexes, Floats, SParameters
from ..data.results import Notice
from ..errors import InputError, StorageError
from ..instruments.rf import Stimulus
from ..io.csv_out import format_columns
from ..io.touchstone_out import format_touchstone
from ..steps.s_parameters import decode_network
from ..store.disk import checksum, utc_now, write_whole
from ..store.layout import CALIBRATION_FILE
from ..units import format_quantity
from .kit import Kit, Standard, StandardSweeps, Trl
from .terms import ErrorTerms

FORMAT = 1
RECORD_FILE = CALIBRATION_FILE
TERMS_FILE = "terms.csv"
CHECKS_FILE = "checks.csv"
REPORT_FILE = "report.html"
METHODS = {
    "solt": "SOLT",
    "unknown-thru": "Unknown-thru calibration",
    "lrrm": "LRRM",
    "multiline-trl": "Multiline TRL",
}
Status = Literal["unfinished", "failed", "unverified", "verified"]
_POWER_TOLERANCE = 0.03
KNEE = 10e9
"""Limits hold as given up to this frequency, and rise in proportion above it, as probing errors do."""
_POINTS_AVERAGED = 5


@dataclass(frozen=True)
class Check:
    """One check of a calibration against its limit."""

    name: str
    status: Literal["ok", "warning", "failed"]
    value: float
    """The largest deviation over the band. Above KNEE, deviations are scaled down as the limit rises."""
    limit: float
    message: str = ""
    """Unless it is ok: what is wrong, and what to do about it."""
    measure_again: tuple[str, ...] = ()
    """The standards that a new touchdown might mend."""
    deviation: Annotated[InstanceOf[np.ndarray] | None, Field(exclude=True)] = None
    """At each frequency. It is stored apart, in checks.csv."""
    kind: str = ""
    """What sort of check it is, such as 'fresh-thru'. The report draws those of a kind in one chart."""
    subject: str = ""
    """What tells it from the others of its kind, such as 'port 1'."""
    cause: str = ""
    """Of a failure, such as 'kit'. Checks on several ports that share one are reported once."""


def limit_scale(frequency: Floats) -> Floats:
    return np.maximum(1.0, frequency / KNEE)


def smoothed(difference: Complexes) -> Complexes:
    """A long sweep is averaged over five points at a time, so that trace noise alone fails no check."""
    if len(difference) < 20 * _POINTS_AVERAGED or not np.isfinite(difference).all():
        return difference
    padded = np.pad(difference, _POINTS_AVERAGED // 2, mode="reflect")
    return np.asarray(np.convolve(padded, np.ones(_POINTS_AVERAGED) / _POINTS_AVERAGED, mode="valid"))


def largest(frequency: Floats, *differences: Complexes) -> tuple[float, Floats]:
    """The value that is held to a limit, and the largest of the differences at each frequency."""
    deviation = np.abs([smoothed(difference) for difference in differences]).max(axis=0)
    return float(np.nanmax(deviation / limit_scale(frequency))), deviation


def rms(difference: Complexes) -> float:
    return float(np.sqrt(np.nanmean(np.abs(smoothed(difference)) ** 2)))


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="constants")


class Residuals(_Stored):
    """What the verification shows to be left after correction: root mean squares over the band."""

    directivity: float
    match: float
    tracking: float | None = None
    impedance: float | None = None
    """The error that the ports share in their reference impedance, as the reflection of a perfect load."""


class StoredSweep(_Stored):
    standard: Standard
    file: str = Field(pattern=r"^(raw|kit)/[\w-][\w.-]*$")
    sha256: str


class Record(_Stored):
    """The content of calibration.json."""

    format: int = FORMAT
    status: Status = "unfinished"
    message: str = ""
    """Why it is unfinished."""
    method: str
    ports: tuple[int, ...] = Field(min_length=1)
    time: str
    labctl: str
    kit: str
    kit_text: str
    trl: Trl
    stub_impedance: float
    limit: float
    stimulus: Stimulus | None = None
    """None if the sweeps came from files, which tell neither the power nor the instrument."""
    instrument: str | None = None
    simulated_seed: int | None = None
    left_out: tuple[float, ...] = ()
    """Frequencies that were measured, but that the kit's data do not reach."""
    notes: tuple[Notice, ...] = ()
    checks: tuple[Check, ...] = ()
    residuals: Residuals | None = None
    terms_sha256: str | None = None
    sweeps: tuple[StoredSweep, ...] = ()
    """In the order measured. A later sweep of a standard takes the place of an earlier one."""
    definitions: tuple[StoredSweep, ...] = ()

    @property
    def problems(self) -> list[str]:
        """The message of each failed check, without those that only repeat it for another port."""
        by_cause: dict[str, str] = {}
        for check in self.checks:
            if check.status == "failed":
                by_cause.setdefault(check.cause or check.name, check.message)
        return list(dict.fromkeys(by_cause.values()))

    @property
    def warnings(self) -> list[str]:
        """The message of each check that raised a doubt without failing."""
        return [check.message for check in self.checks if check.status == "warning"]

    @property
    def suspects(self) -> list[str]:
        """The standards that the failed checks ask to have measured again."""
        return list(dict.fromkeys(name for check in self.checks for name in check.measure_again))

    def power_differs(self, stimulus: Stimulus) -> bool:
        return self.stimulus is not None and abs(self.stimulus.power - stimulus.power) > _POWER_TOLERANCE


def describe_band(start: float, stop: float, points: int) -> str:
    return f"{format_quantity(start, 'Hz', 9)} to {format_quantity(stop, 'Hz', 9)} in {points} points"


def describe_ports(ports: tuple[int, ...]) -> str:
    numbers = ", ".join(map(str, ports))
    return f"ports {numbers}" if len(ports) > 1 else f"port {numbers}"


@dataclass(frozen=True)
class Solution:
    status: Status
    terms: ErrorTerms | None
    """None if the sweeps allow no solution."""
    checks: tuple[Check, ...]
    residuals: Residuals | None = None


class Calibration:
    """A calibration in a folder, as `labctl.calibrate` returns it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        file = self.path / RECORD_FILE
        try:
            content = json.loads(file.read_bytes())
            if content["format"] > FORMAT:
                raise InputError(f"{file} comes from a newer labctl. Upgrade to use it.")
            self.record = Record.model_validate(content)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} is not a calibration: it has no {RECORD_FILE}. Give a folder that "
                "`labctl calibrate` wrote."
            ) from None
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise self._damaged(file, str(error).splitlines()[0]) from error

    @property
    def status(self) -> Status:
        """'verified', 'unverified' (no structure outside it was measured), 'failed' or 'unfinished'."""
        return self.record.status

    @property
    def problems(self) -> list[str]:
        """Why it failed, with the cure for each reason."""
        return self.record.problems

    @property
    def exit_code(self) -> int:
        return 0 if self.status in ("verified", "unverified") else 1

    def to_json(self) -> dict[str, Any]:
        internal = {"kit_text", "trl", "stub_impedance", "left_out", "sweeps", "definitions"}
        return {"path": str(self.path), **self.record.model_dump(mode="json", exclude=internal)}

    @cached_property
    def terms(self) -> ErrorTerms:
        if self.record.terms_sha256 is None:
            why = " ".join(self.problems) or "It is unfinished: repeat its `labctl calibrate` command."
            raise InputError(f"The calibration {self.path} has no error terms. {why}")
        text = self._read(TERMS_FILE, self.record.terms_sha256).decode()
        try:
            return ErrorTerms.from_csv(text, self.record.ports)
        except (ValueError, IndexError) as error:
            raise self._damaged(self.path / RECORD_FILE, "its ports are not those of the terms") from error

    def sweeps(self, stored: Iterable[StoredSweep]) -> StandardSweeps:
        """Some of the record's `sweeps` or `definitions`. The last sweep of each standard counts."""
        found = StandardSweeps(np.empty(0))
        for standard, entry in {entry.standard: entry for entry in stored}.items():
            network = decode_network(self._read(entry.file, entry.sha256).decode(), len(standard.ports), "")
            found.frequency, found.sweeps[standard] = network.frequency, network.s
        return found

    def deviations(self) -> dict[str, Floats]:
        """By the name of the check, its deviation at each frequency. Empty if the file has gone."""
        try:
            header, *rows = csv.reader((self.path / CHECKS_FILE).read_text(encoding="utf-8").splitlines())
            columns = np.array([[cell or "nan" for cell in row] for row in rows], dtype=float).T
            return dict(zip(header[1:], columns[1:], strict=True))
        except (OSError, ValueError):
            return {}

    def contents(self) -> dict[str, bytes]:
        """The files that make up a copy, each checked against the record."""
        record = self.record
        expected = {entry.file: entry.sha256 for entry in (*record.sweeps, *record.definitions)}
        if record.terms_sha256:
            expected[TERMS_FILE] = record.terms_sha256
        files = {name: self._read(name, digest) for name, digest in expected.items()}
        for derived in (CHECKS_FILE, REPORT_FILE):
            if (self.path / derived).is_file():
                files[derived] = self._read(derived)
        return files | {RECORD_FILE: _as_text(record).encode()}

    def _read(self, name: str, expected: str | None = None) -> bytes:
        try:
            content = (self.path / name).read_bytes()
        except OSError as error:
            raise self._damaged(self.path / name, error.strerror or "it cannot be read") from error
        if expected and checksum(content) != expected:
            raise self._damaged(self.path / name, "it has changed since it was written")
        return content

    @staticmethod
    def _damaged(file: Path, why: str) -> InputError:
        return InputError(f"{file} is damaged ({why}). Restore it from a copy, or calibrate again.")


class CalibrationFolder(Calibration):
    """A calibration that this process is making. Each sweep is on the disk before the next is measured."""

    @classmethod
    def create(cls, path: Path, defined: StandardSweeps, **fields: Any) -> Self:
        fields |= {"time": utc_now(), "labctl": __version__, "definitions": _write_kit(path, defined)}
        write_whole(path / RECORD_FILE, _as_text(Record(**fields)))
        return cls(path)

    def update(self, **fields: Any) -> None:
        self.record = self.record.model_copy(update=fields)
        write_whole(self.path / RECORD_FILE, _as_text(self.record))

    def redefine(self, defined: StandardSweeps, **fields: Any) -> None:
        """Take up a calibration again, perhaps with another kit. Its raw sweeps stay."""
        self.update(status="unfinished", checks=(), terms_sha256=None)
        self.update(definitions=_write_kit(self.path, defined), **fields)

    def add(self, standard: Standard, frequency: Floats, raw: Complexes) -> None:
        """An earlier sweep of the standard is kept, and this one is used in its place."""
        earlier = len(list(self.path.glob(f"raw/{standard.name}.*p")))
        stem = f"raw/{standard.name}" + (f".{earlier + 1}" if earlier else "")
        entry = _write_sweep(self.path, stem, standard, frequency, raw)
        self.update(sweeps=(*self.record.sweeps, entry), status="unfinished")

    def keep(self, solution: Solution, frequency: Floats) -> None:
        """Store the outcome of solving and verifying, be it good or bad."""
        digest = None
        if solution.terms:
            text = solution.terms.to_csv()
            write_whole(self.path / TERMS_FILE, text)
            digest = checksum(text.encode())
        columns = {"frequency [Hz]": frequency.tolist()}
        for check in solution.checks:
            if check.deviation is not None:
                columns[check.name] = check.deviation.round(6).tolist()
        write_whole(self.path / CHECKS_FILE, format_columns(columns))
        self.__dict__.pop("terms", None)
        self.update(
            status=solution.status,
            message="",
            time=utc_now(),
            checks=solution.checks,
            residuals=solution.residuals,
            terms_sha256=digest,
        )


def about_kit(kit: Kit) -> dict[str, Any]:
    """The fields of a record that come from its kit."""
    keys = kit.keys
    return {
        "kit": kit.name,
        "kit_text": kit.document.text,
        "trl": keys.trl,
        "stub_impedance": keys.verify.impedance,
    }


def usable_calibration(path: str | Path, allow_failed: bool = False) -> Calibration:
    """A calibration with error terms. One that failed its checks is refused, unless the user insists."""
    calibration = Calibration(path)
    if calibration.status == "unfinished":
        raise InputError(f"The calibration {path} is unfinished. Repeat its `labctl calibrate` command.")
    _ = calibration.terms
    if calibration.status == "failed" and not allow_failed:
        cure = "Mend that and calibrate again, or use it as it is with --allow-failed-calibration."
        raise InputError(
            "\n".join([f"The calibration {path} failed its checks.", *calibration.problems, cure])
        )
    return calibration


def _write_kit(folder: Path, defined: StandardSweeps) -> tuple[StoredSweep, ...]:
    sweeps = defined.sweeps.items()
    return tuple(_write_sweep(folder, f"kit/{each.name}", each, defined.frequency, s) for each, s in sweeps)


def _write_sweep(folder: Path, stem: str, standard: Standard, frequency: Floats, s: Complexes) -> StoredSweep:
    name = f"{stem}.s{len(standard.ports)}p"
    if stem.startswith("raw/") and (folder / name).exists():
        raise StorageError(f"{folder / name} exists already, and raw data are never rewritten.")
    comment = f"The {standard.name} on analyser port(s) {', '.join(map(str, standard.ports))}"
    content = format_touchstone(SParameters(frequency, s), [comment]).encode()
    write_whole(folder / name, content)
    return StoredSweep(standard=standard, file=name, sha256=checksum(content))


def _as_text(record: Record) -> str:
    return record.model_dump_json(indent=1) + "\n"
