"""Runs an extraction method on users' files."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ExtractionError, InputError, suggestion
from ..extract.file_request import Found
from ..extract.inputs import ROOM_TEMPERATURE, Inputs
from ..extract.method import FILE_KINDS, Method, Option, flag_of
from ..extract.registry import method_named
from ..formats.contents import Contents, note
from ..formats.folders import FileCache
from ..measurements import Sweep
from ..recipe.bench_uncertainty import assumed_for_files
from ..recipe.parameters import absolute_value
from ..results import Notice, Parameter, Result
from ..uncertainty.bench_errors import BenchErrors
from ..units import parse_quantity
from . import file_temperature
from .dc_files import CURVE_COLUMNS
from .dispatch import analyse
from .family_files import FAMILY_COLUMNS
from .file_reader import FileReader

_ALIASES = {"vg": "v", "voltage": "v", "ig": "i", "current": "i"}


def analyse_files(
    name: str,
    file: object,
    given: Mapping[str, Any],
    *,
    estimator: str | None = None,
    temperature: float | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    progress: Callable[[str, float], None] | None = None,
    uncertainty: Mapping[str, str | float] | None = None,
    parsed: dict[Path, Contents] | None = None,
    block_file: str | None = None,
) -> tuple[Result, list[str]]:
    """The result, with a warning for all that was picked, assumed or skipped, and the files read.

    `parsed` keeps what was read for a later call, and `block_file` names the one file that `block` is for.
    """
    method, given = method_named(name), {key: value for key, value in given.items() if value is not None}
    _check_names(method, given, estimator)
    errors = BenchErrors.typical(assumed_for_files().overridden(uncertainty or {}))
    width = _number(_option("width", method.options["width"], given["width"])) if "width" in given else None
    options = {
        key: _option(key, option, given[key], width) for key, option in method.options.items() if key in given
    }
    named = _column_names(method, columns or {})
    file_cache = FileCache(named.pop("s", None), parsed={} if parsed is None else parsed)
    reader = FileReader(method, given, named, file_cache, _number(options.get("vds")), width)
    reader.block_file = block_file
    measurements = reader.read(file)
    if "r_bias" in given:
        measurements = _through_leads(measurements, _quantity("r_bias", given["r_bias"], "ohm"))
    kelvin, doubt = _temperature(temperature, reader)
    inputs = Inputs(measurements, estimator or method.estimators[0], options, kelvin, reader.tags)
    try:
        result = analyse(name, replace(inputs, progress=progress) if progress else inputs, errors)
    except ExtractionError as error:
        # What was picked or assumed is often the cause.
        said = [f"  {notice.message}" for notice in dict.fromkeys(file_cache.notes)]
        raise ExtractionError("\n".join([str(error), *said[:12]])) from None
    # A method that depends on the temperature records it. For the others, a doubtful one does no harm.
    if "temperature" in result.details and temperature is None:
        if doubt:
            raise InputError(doubt)
        file_temperature.note_hints(reader.temperatures(), reader.notes)
    warnings = tuple(dict.fromkeys([*result.warnings, *file_cache.notes, _typical_bench(uncertainty or {})]))
    return replace(result, warnings=warnings), [str(path) for path in file_cache.files]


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
    known += [*method.file_options, *["block", "r_bias"] * method.reads("dc")]
    for key in given:
        if key not in known:
            raise InputError(f"{method.name} takes no '{key}'. {suggestion(key, known)}")
    if estimator and estimator not in method.estimators:
        raise InputError(
            f"{method.name} has no estimator '{estimator}'. {suggestion(estimator, method.estimators)}"
        )


def _number(option: object) -> float | None:
    return option.value if isinstance(option, Parameter) else None


def _quantity(key: str, value: object, unit: str, signed: bool = False, width: float | None = None) -> float:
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
            else Parameter(_quantity(key, value, option.unit, option.signed, width), 0.0, option.unit)
        )
    if option.choices and value not in option.choices:
        raise InputError(f"{flag_of(key)} cannot be '{value}'. {suggestion(str(value), option.choices)}")
    return str(value)


def _column_names(method: Method, columns: Mapping[str, str | int]) -> dict[str, str]:
    known = ["s"] * method.reads("s-parameters")
    if method.reads("dc"):
        family = any(entry.family for entry in method.inputs.values())
        known += method.columns or (FAMILY_COLUMNS if family else CURVE_COLUMNS)
    named = {}
    for written, column in columns.items():
        key = written.strip().lower()
        key = key if key in known else _ALIASES.get(key, key)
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


def _temperature(given: float | str | None, reader: FileReader) -> tuple[float, str]:
    """The temperature in kelvin and, if the files leave it in doubt, the reason."""
    statements = reader.temperatures()
    if given is not None:
        kelvin = _quantity("temperature", given, "K")
        file_temperature.check_flag(kelvin, statements, reader.notes)
        return kelvin, ""
    try:
        return file_temperature.from_files(statements, reader.notes), ""
    except file_temperature.UnclearTemperatureError as error:
        note(reader.notes, "skipped", str(error))
        return ROOM_TEMPERATURE, str(error)
