"""Runs an extraction method on users' files, once for each device and temperature in them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from ..analysis.dispatch import analyse
from ..analysis.workers import Workers
from ..config.bench import assumed_for_files
from ..config.parameters import absolute_value
from ..data.conditions import Conditions, Origin
from ..data.measurements import Sweep
from ..data.results import NOT_EXTRACTED, Cell, Notice, Parameter, Result
from ..errors import ExtractionError, InputError, LabctlError, suggestion
from ..extract.file_request import Found
from ..extract.inputs import ROOM_TEMPERATURE, Inputs
from ..extract.method import FILE_KINDS, Method, Option, flag_of
from ..extract.registry import method_named
from ..io.conditions.labels import LENGTH, NAMES, TEMPERATURE, WIDTH
from ..io.conditions.subjects import known_conditions
from ..io.contents import Contents, listed, note
from ..io.folders import FileCache
from ..io.tables.columns import SeveralCurvesError
from ..uncertainty.bench_errors import BenchErrors
from ..units import parse_quantity
from . import conditions as file_conditions
from .dc_files import CURVE_COLUMNS
from .devices import FILE, Device, Piece, Survey
from .family_files import FAMILY_COLUMNS
from .roles import FileReader

MOST_WITH_FIGURES = 30
"""Results. The figures of a whole lot would fill the memory, and nobody would look at them."""


class _Job(NamedTuple):
    """The sources of one device, as a user would have given them for that device alone."""

    device: Device
    file: object
    given: Mapping[str, Any]
    file_cache: FileCache


class _Fit(NamedTuple):
    """All that a worker needs."""

    method: str
    inputs: Inputs
    errors: BenchErrors


_Answer = Result | Exception
Pending = tuple[Callable[[_Answer], None], _Fit]
"""A fit, after the function that takes its answer."""


def _run_fit(fit: _Fit, progress: Callable[[str, float], None] | None = None) -> _Answer:
    try:
        result = analyse(
            fit.method, replace(fit.inputs, progress=progress or fit.inputs.progress), fit.errors
        )
    except Exception as error:
        return error
    return result if fit.inputs.with_figures else replace(result, figures=())


def run_fits(
    pending: Iterable[Pending], workers: Workers, progress: Callable[[str, float], None] | None = None
) -> None:
    """`progress` hears from inside the fits that run in this process."""
    fits = (
        (finish, fit._replace(inputs=replace(fit.inputs, with_figures=number < MOST_WITH_FIGURES)))
        for number, (finish, fit) in enumerate(pending)
    )
    for finish, answer in workers.map(_run_fit, fits, here=partial(_run_fit, progress=progress)):
        finish(answer)


@dataclass
class Outcomes:
    """What the devices of one extraction gave, by their places. One that failed has an empty result."""

    progress: Callable[[str, float], None] | None = None
    """Hears of each device that is done."""
    results: list[Result] = field(default_factory=list)
    errors: dict[int, LabctlError] = field(default_factory=dict)
    sorted_as: str = ""
    """How the files were sorted into devices, if there are several."""

    def add(self, result: Result, error: LabctlError | None = None) -> int:
        place = len(self.results)
        self.results.append(result)
        if error:
            self.errors[place] = error
        return place

    def unless_all_failed(self) -> list[Result]:
        if len(self.errors) < len(self.results):
            return self.results
        first = self.errors[0]
        if self.sorted_as:
            first.args = (f"{first}\n{self.sorted_as}",)
        raise first


@dataclass
class FileExtraction:
    """One call of `labctl extract`. `given` holds its roles and options."""

    name: str
    file: object
    given: Mapping[str, Any]
    estimator: str | None = None
    temperature: float | str | None = None
    columns: Mapping[str, str | int] | None = None
    progress: Callable[[str, float], None] | None = None
    uncertainty: Mapping[str, str | float] | None = None
    every_curve: bool = False

    def __post_init__(self) -> None:
        self.method = method_named(self.name)
        self.given = {key: value for key, value in self.given.items() if value is not None}
        _check_names(self.method, self.given, self.estimator)
        self._errors = BenchErrors.typical(assumed_for_files().overridden(self.uncertainty or {}))
        self._columns = _column_names(self.method, self.columns or {})
        self._flags = {
            key: _number(_option(key, self.method.options[key], self.given[key]))
            for key in (WIDTH, LENGTH, "vds")
            if key in self.given
        }
        if self.temperature is not None:
            self._flags[TEMPERATURE] = option_quantity(TEMPERATURE, self.temperature, "K")
        cache = FileCache(self._columns.pop("s", None))
        reader = FileReader(self.method, self.given, self._columns, cache, self._flags.get("vds"))
        self._survey = Survey(replace(reader, every_curve=self.every_curve))
        self._survey.read(self.file)
        self._devices = self._survey.devices()

    def only_result(self, workers: Workers) -> Result:
        """The result, if the files are of one device at one temperature."""
        if self.method.scope == "run" or len(self._devices) <= 1:
            outcomes = Outcomes()
            run_fits(self._as_one(outcomes), workers, self.progress)
            return outcomes.unless_all_failed()[0]
        pieces = [device.pieces[0] for device in self._devices]
        if len({piece.path for piece in pieces}) == 1 and all(piece.block for piece in pieces):
            what = (
                "families of curves, of different devices or temperatures" if pieces[0].family else "curves"
            )
            choices = {piece.block or 0: piece.tables[0] for piece in pieces}
            raise SeveralCurvesError(pieces[0].statements[0].file, what, choices)
        raise InputError(
            f"The files are of {len(self._devices)} devices or temperatures: {self._listed()}. "
            "Give the files of one, or call labctl.extract_devices for one result each."
        )

    def results(self, workers: Workers) -> list[Result]:
        """One result for each device. One that fails has no parameters, and a warning that says why.

        If every one fails, the first failure is raised.
        """
        is_one_fit = self.method.scope == "run" or len(self._devices) <= 1  # of many, only the count is told
        outcomes = Outcomes(None if is_one_fit else self.progress)
        run_fits(self.fits(outcomes), workers, self.progress if is_one_fit else None)
        return outcomes.unless_all_failed()

    def fits(self, outcomes: Outcomes) -> Iterator[Pending]:
        """Each device's fit, whose answer goes into `outcomes`."""
        # Where a damaged file may be a needed part of the only device, the rest is not fitted without it.
        main = self.method.inputs.get(self.method.file_role or "")
        files_stand_alone = (
            main and main.kind == "dc" and not main.tag and not self.given.keys() & self.method.inputs
        )
        count, unreadable = len(self._devices), self._survey.unreadable
        if self.method.scope == "run" or not (count > 1 or (count and unreadable and files_stand_alone)):
            yield from self._as_one(outcomes)
            return
        if count > 1:
            outcomes.sorted_as = f"None of {count} devices or temperatures gives a result: {self._listed()}."
        for number, device in enumerate(self._devices):
            yield from self._fits_of(self._job(device), outcomes, (number + 1) / count)
        for name, error in unreadable.items():
            outcomes.add(self._failure(error, (name,)), error)

    def _as_one(self, outcomes: Outcomes) -> Iterator[Pending]:
        if self.method.scope == "run":
            yield self._fit_of_all(outcomes)
        else:
            yield from self._fits_of(self._only_job(), outcomes)

    def _listed(self) -> str:
        return listed([f"{number}: {device}" for number, device in enumerate(self._devices, 1)])

    def _fits_of(self, job: _Job, outcomes: Outcomes, fraction: float = 1.0) -> Iterator[Pending]:
        """`fraction` is the share of the devices that are done with this one."""
        try:
            conditions, doubt = self._conditions(job.device, job.file_cache.notes)
            inputs = self._inputs(job, conditions)
        except (ExtractionError, InputError) as error:
            if isinstance(error, SeveralCurvesError) and self.every_curve and "block" not in job.given:
                for own in _each_curve(job, error):
                    yield from self._fits_of(own, outcomes, fraction)
            else:
                outcomes.add(self._failure_of(job, error), error)
            return
        place = outcomes.add(Result(self.name, {}))

        def finish(answer: _Answer) -> None:
            if outcomes.progress and job.device.pieces:
                outcomes.progress(job.device.statements[0].file, fraction)
            try:
                outcomes.results[place] = self._result(job, conditions, doubt, answer)
            except (ExtractionError, InputError) as error:
                outcomes.results[place], outcomes.errors[place] = self._failure_of(job, error), error

        yield finish, _Fit(self.name, inputs, self._errors)

    def _failure_of(self, job: _Job, error: LabctlError) -> Result:
        failure = self._failure(error, tuple(dict.fromkeys(str(p.path) for p in job.device.pieces if p.path)))
        conditions = known_conditions(c for s in job.device.statements for c in s.conditions)
        return _labelled(replace(failure, conditions=conditions), job.device)

    def _failure(self, error: LabctlError, sources: tuple[str, ...]) -> Result:
        return Result(self.name, {}, warnings=(Notice(NOT_EXTRACTED, str(error)),), sources=sources)

    def _only_job(self) -> _Job:
        survey = self._survey
        if survey.is_selection and survey.unreadable:
            raise next(iter(survey.unreadable.values()))
        if survey.is_selection and self._devices:
            return self._job(self._devices[0])
        cache = replace(survey.reader.file_cache, notes=[], files={})
        return _Job(self._devices[0] if self._devices else Device([]), self.file, self.given, cache)

    def _job(self, device: Device) -> _Job:
        survey, whole = self._survey, self._survey.reader.file_cache
        pieces = [*device.pieces, *survey.dummies_for(device)]
        sources: dict[str, dict[object, object]] = {}
        for piece in pieces:
            source = piece.source if piece.tag is None else (piece.source, piece.tag)
            sources.setdefault(piece.role, {})[piece.source if piece.path else id(piece), piece.tag] = source
        given = {k: v for k, v in self.given.items() if k not in self.method.inputs and k != "block"}
        given |= {role: list(own.values()) for role, own in sources.items()}
        file = given.pop(FILE, None) or given.pop(self.method.file_role or FILE, None)
        parts = {
            path: _part_of(whole.parsed[path], pieces, path) for path in {p.path for p in pieces if p.path}
        }
        hidden = self._paths.difference(parts).union(map(Path, survey.unreadable))
        cache = replace(whole, notes=[], files={}, parsed=whole.parsed | parts, hidden=hidden)
        return _Job(device, file, given, cache)

    @cached_property
    def _paths(self) -> set[Path]:
        return {piece.path for piece in (*self._survey.pieces, *self._survey.dummies) if piece.path}

    def _inputs(self, job: _Job, conditions: Conditions) -> Inputs:
        method = self.method
        options = {
            key: _option(key, option, job.given[key], conditions.width)
            for key, option in method.options.items()
            if key in job.given
        }
        # A length serves only to scale by the width over the length.
        for key, metres in ((WIDTH, conditions.width), (LENGTH, conditions.length)):
            if key in method.options and metres and conditions.width:
                options.setdefault(key, Parameter(metres, 0.0, "m"))
        reader = FileReader(
            method,
            job.given,
            self._columns,
            job.file_cache,
            drain_voltage=self._flags.get("vds"),
            width=conditions.width,
            families=self._survey.reader.families,
        )
        measurements = reader.read(job.file)
        if "r_bias" in job.given:
            measurements = _through_leads(measurements, option_quantity("r_bias", job.given["r_bias"], "ohm"))
        estimator, kelvin = self.estimator or method.estimators[0], conditions.temperature or ROOM_TEMPERATURE
        return Inputs(measurements, estimator, options, kelvin, reader.tags, origins=conditions.origins)

    def _fit_of_all(self, outcomes: Outcomes) -> Pending:
        """For a method whose scope is the run: one result, with each device and temperature as a part."""
        if self._survey.unreadable:
            raise next(iter(self._survey.unreadable.values()))
        jobs = list(map(self._job, self._devices)) if len(self._devices) > 1 else [self._only_job()]
        parts: list[Inputs] = []
        seen = Counter[tuple[str, Conditions]]()
        for job in jobs:
            statements, notes = job.device.statements, job.file_cache.notes
            conditions, doubt = self._conditions(job.device, notes)
            if self.temperature is None:
                if doubt:
                    raise InputError(doubt)
                file_conditions.note_remarks(statements, notes)
                file_conditions.note_named_temperatures(statements, notes)
            job.device.note_unlike_names(notes)
            name = _name_of(job.device)
            seen[name, conditions] += 1
            # Files that repeat the same biases are of other devices, unless they name one die.
            if seen[name, conditions] > 1 and not any(key.startswith("die") for key in job.device.subject):
                name = f"{name} number {seen[name, conditions]}".strip()
            parts.append(replace(self._inputs(job, conditions), device=name))
        notices = [notice for job in jobs for notice in (*job.device.notes, *job.file_cache.notes)]
        sources = tuple(dict.fromkeys(str(file) for job in jobs for file in job.file_cache.files))

        def finish(answer: _Answer) -> None:
            if isinstance(answer, Exception):
                raise answer
            warnings = tuple(dict.fromkeys([*answer.warnings, *notices]))
            outcomes.add(replace(answer, warnings=warnings, sources=sources))

        return finish, _Fit(self.name, Inputs({}, parts[0].estimator, parts=tuple(parts)), self._errors)

    def _result(self, job: _Job, conditions: Conditions, doubt: str, result: _Answer) -> Result:
        """The result, with a notice for all that was picked, assumed or skipped."""
        statements, notes = job.device.statements, job.file_cache.notes
        if isinstance(result, ExtractionError):
            # What was picked or assumed is often the cause.
            said = [f"  {notice.message}" for notice in dict.fromkeys(notes)]
            raise ExtractionError("\n".join([str(result), *said[:12]]))
        if isinstance(result, Exception):
            raise result
        # A method that depends on the temperature records it. For the others, a doubtful one does no harm.
        if "temperature" in result.details and self.temperature is None:
            if doubt:
                raise InputError(doubt)
            file_conditions.note_remarks(statements, notes)
        if self.temperature is None:
            file_conditions.note_named_temperatures(statements, notes)
        job.device.note_unlike_names(notes)
        notices = [*result.warnings, *job.device.notes, *notes, _typical_bench(self.uncertainty or {})]
        sources = tuple(map(str, job.file_cache.files))
        result = replace(
            result, warnings=tuple(dict.fromkeys(notices)), conditions=conditions, sources=sources
        )
        return _labelled(result, job.device)

    def _conditions(self, device: Device, notes: list[Notice]) -> tuple[Conditions, str]:
        """A device's conditions and, if its files leave the temperature in doubt, the reason."""
        statements, doubt = device.statements, ""
        kelvin = self._flags.get(TEMPERATURE)
        try:
            if kelvin is None:
                kelvin = file_conditions.from_files(statements, notes)
            else:
                file_conditions.check_flag(kelvin, statements, notes)
        except file_conditions.UnclearTemperatureError as error:
            doubt = str(error)
            note(notes, "skipped", doubt, harmless=True)
        known = {TEMPERATURE: kelvin}
        # Each structure of a die's method has a length of its own.
        for key in (WIDTH,) if self.method.scope == "die" else (WIDTH, LENGTH):
            flag, is_used = self._flags.get(key), key in self.method.options
            known[key] = file_conditions.size_from_files(key, flag, statements, notes, is_used=is_used)
        origins: dict[str, Origin] = {TEMPERATURE: "assumed"}
        origins |= {key: "set" if key in self._flags else "stated" for key in known if known[key] is not None}
        return Conditions(kelvin or ROOM_TEMPERATURE, known[WIDTH], known.get(LENGTH), origins=origins), doubt


def _part_of(contents: Contents, pieces: Sequence[Piece], path: Path) -> Contents:
    """A file's contents, less what is of other devices."""
    own = [piece for piece in pieces if piece.path == path]
    networks = list({id(network): network for piece in own for network in piece.networks}.values())
    tables = list({id(table): table for piece in own for table in piece.tables}.values())
    return Contents(tables, networks, contents.notes, conditions=contents.conditions)


def _each_curve(job: _Job, several: SeveralCurvesError) -> list[_Job]:
    """For a method that finds its own curves, one job for each that it has listed."""
    jobs = []
    for number, label in several.labels.items():
        pieces = [replace(p, block=number, part=label) for p in job.device.pieces]
        cache = replace(job.file_cache, notes=[], files={})
        jobs.append(_Job(Device(pieces), job.file, {**job.given, "block": number}, cache))
    return jobs


def _name_of(device: Device) -> str:
    subject = device.subject
    return ", ".join(f"{key} {subject[key]}".removeprefix("device ") for key in NAMES if key in subject)


def _labelled(result: Result, device: Device) -> Result:
    """The result with the device's name, and with which part of a file it is from."""
    details: dict[str, Cell] = {}
    notices: list[Notice] = []
    if name := _name_of(device):
        details["device"] = name
    if piece := next((piece for piece in device.pieces if piece.block), None):
        details |= {"block": piece.block, "curve": piece.part}
        note(notices, "picked", f"{piece.statements[0].file}: this is block {piece.block} ({piece.part}).")
    return replace(result, details={**result.details, **details}, warnings=(*notices, *result.warnings))


def _typical_bench(stated: Mapping[str, str | float]) -> Notice:
    apart = f", apart from {', '.join(stated)}" if stated else ""
    return Notice(
        "assumption",
        f"A file does not say how good its bench was, so the uncertainties assume a typical one{apart}. "
        "State what you know with --uncertainty, as in --uncertainty contact=0.02ohm.",
        severity="note",
    )


def _check_names(method: Method, given: Mapping[str, Any], estimator: str | None) -> None:
    known = [role for role, entry in method.inputs.items() if entry.kind in FILE_KINDS]
    known += method.file_options
    if method.reads("dc"):
        known += ["block", "r_bias"]
    for key in given:
        if key not in known:
            raise InputError(f"{method.name} takes no '{key}'. {suggestion(key, known)}")
    if estimator and estimator not in method.estimators:
        raise InputError(
            f"{method.name} has no estimator '{estimator}'. {suggestion(estimator, method.estimators)}"
        )


def _number(option: object) -> float | None:
    return option.value if isinstance(option, Parameter) else None


def option_quantity(
    key: str, value: object, unit: str, signed: bool = False, width: float | None = None
) -> float:
    """Text needs its unit, except for ohms, and may be per millimetre of `width`. A number is SI."""
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
    else:
        try:
            number = parse_quantity(absolute_value(str(value), width), unit, bare_is_si=unit == "ohm")
        except ValueError as error:
            raise InputError(f"{flag_of(key)}: {error}") from None
    if (number < 0 and not signed and unit not in ("V", "dBm", "dB")) or (number == 0 and unit == "K"):
        raise InputError(
            f"{flag_of(key)} is {value}, but must be {'above' if unit == 'K' else 'at least'} 0 {unit}."
        )
    return number


def _option(key: str, option: Option, value: object, width: float | None = None) -> Parameter | str | bool:
    if option.flag:
        return bool(value)
    if option.unit is not None:
        if isinstance(value, Parameter) and (value.unit != option.unit or value.value is None):
            raise InputError(f"{key} needs a value in {option.unit}, and the parameter given has none.")
        return (
            value
            if isinstance(value, Parameter)
            else Parameter(option_quantity(key, value, option.unit, option.signed, width), 0.0, option.unit)
        )
    if option.choices and value not in option.choices:
        raise InputError(f"{flag_of(key)} cannot be '{value}'. {suggestion(str(value), option.choices)}")
    return str(value)


def _column_names(method: Method, columns: Mapping[str, str | int]) -> dict[str, str]:
    known = ["s"] if method.reads("s-parameters") else []
    if method.reads("dc"):
        family = any(entry.family for entry in method.inputs.values())
        known += method.columns or (FAMILY_COLUMNS if family else CURVE_COLUMNS)
    named = {}
    for written, column in columns.items():
        key = written.strip().lower()
        if key not in known:
            raise InputError(
                f"--column {written}={column}: the name before '=' is one of {', '.join(known)}."
            )
        named[key] = str(column)
    return named


def _through_leads(found: Found, ohms: float) -> Found:
    """Put the resistance of the leads and bias tee in series with each terminal whose current was read."""
    return {
        role: [
            replace(m, series_resistance=dict.fromkeys(m.current, ohms)) if isinstance(m, Sweep) else m
            for m in measurements
        ]
        for role, measurements in found.items()
    }
