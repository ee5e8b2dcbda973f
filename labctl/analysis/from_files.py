"""Run a method of the catalog on users' files."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import ExtractionError, InputError, suggestion
from ..extract.inputs import ROOM_TEMPERATURE, Inputs
from ..extract.method import Method, Option
from ..extract.registry import METHODS
from ..extract.small_signal.files import pick_sets
from ..formats.contents import Block, note
from ..formats.folders import FileCache
from ..measurements import Measurement, SParameters, Sweep
from ..results import Parameter, Result
from ..units import parse_quantity
from . import dc_files as dc
from . import rf_files as rf
from .dispatch import analyse

_TERMINALS = {"diode": "anode", "gate-metal": "gate", "resistor": "high"}
_PORTS = {"small-signal": 2, "resistor": 2, "substrate": 4}
_FOURTH_RELATIONS = {"rs", "rd", "rg", "rc", "rs_plus_rd"}
_ALIASES = {"vg": "v", "voltage": "v", "ig": "i", "current": "i"}


@dataclass(frozen=True)
class _Request:
    method: Method
    file_cache: FileCache
    columns: Mapping[str, str]
    block: int | None


def analyse_files(
    name: str,
    file: object,
    given: Mapping[str, Any],
    *,
    estimator: str | None = None,
    temperature: float | str | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> tuple[Result, list[str]]:
    """The result, with a warning for all that was picked, assumed or skipped, and the files read."""
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. {suggestion(name, METHODS)}")
    method, given = METHODS[name], {key: value for key, value in given.items() if value is not None}
    _check_names(method, given, estimator)
    options = {
        key: _option(key, option, given[key]) for key, option in method.options.items() if key in given
    }
    named = _column_names(method, columns or {})
    request = _Request(method, FileCache(named.pop("s", None)), named, given.get("block"))
    measurements = _measurements(request, file, given)
    kelvin = _temperature(temperature, request)
    try:
        result = analyse(name, Inputs(measurements, estimator or method.estimators[0], options, kelvin))
    except ExtractionError as error:
        # What was picked or assumed is often the cause.
        said = [f"  {notice.message}" for notice in dict.fromkeys(request.file_cache.notes)]
        raise ExtractionError("\n".join([str(error), *said[:12]])) from None
    warnings = tuple(dict.fromkeys([*result.warnings, *request.file_cache.notes]))
    return replace(result, warnings=warnings), [str(path) for path in request.file_cache.files]


def _check_names(method: Method, given: Mapping[str, Any], estimator: str | None) -> None:
    known = [role for role, entry in method.inputs.items() if entry.kind != "spectrum"] + [*method.options]
    known += ["block", "r_bias"] * any(entry.kind == "dc" for entry in method.inputs.values())
    for key in given:
        if key not in known:
            raise InputError(f"{method.name} takes no '{key}'. {suggestion(key, known)}")
    if estimator and estimator not in method.estimators:
        raise InputError(
            f"{method.name} has no estimator '{estimator}'. {suggestion(estimator, method.estimators)}"
        )


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _quantity(key: str, value: object, unit: str) -> float:
    """Text needs its unit, except for ohms; a number is SI."""
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
    else:
        try:
            number = parse_quantity(str(value), unit, bare_is_si=unit == "ohm")
        except ValueError as error:
            raise InputError(f"{_flag(key)}: {error}") from None
    if (number < 0 and unit not in ("V", "dBm", "dB")) or (number == 0 and unit == "K"):
        raise InputError(
            f"{_flag(key)} is {value}, but must be {'above' if unit == 'K' else 'at least'} 0 {unit}."
        )
    return number


def _option(key: str, option: Option, value: object) -> Parameter | str | bool:
    if option.flag:
        return bool(value)
    if option.unit is not None:
        if isinstance(value, Parameter) and (value.unit != option.unit or value.value is None):
            raise InputError(f"{key} needs a value in {option.unit}, and the parameter given has none.")
        return (
            value
            if isinstance(value, Parameter)
            else Parameter(_quantity(key, value, option.unit), 0.0, option.unit)
        )
    if option.choices and value not in option.choices:
        raise InputError(f"{_flag(key)} cannot be '{value}'. {suggestion(str(value), option.choices)}")
    return str(value)


def _column_names(method: Method, columns: Mapping[str, str | int]) -> dict[str, str]:
    kinds = {entry.kind for entry in method.inputs.values()}
    known = ["s"] * ("s-parameters" in kinds)
    if "dc" in kinds:
        known += dc.COLD_COLUMNS if method.name == "cold-fet-dc" else dc.CURVE_COLUMNS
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


def _measurements(request: _Request, file: object, given: Mapping[str, Any]) -> dict[str, list[Any]]:
    method = request.method
    found: dict[str, list[Any]] = {}
    for role, entry in method.inputs.items():
        if role in given and entry.kind == "dc":
            found[role] = [
                sweep for item in rf.as_list(given[role]) for sweep in _sweeps(request, role, item)
            ]
        elif role in given:
            found[role] = rf.load_role(role, given[role], request.file_cache)
    missing = [role for role, entry in method.inputs.items() if entry.required and not found.get(role)]
    if file is not None:
        found |= _from_main_file(request, file, missing, given)
    elif missing:
        flags = "FILE" if missing == ["iv"] else " and ".join(map(_flag, missing))
        whole = ", or one FILE that holds all" if method.name in ("cold-fet-dc", "small-signal") else ""
        raise InputError(f"{method.name} needs {flags}{whole}.")
    _check_ports(method, found)
    if method.name == "cold-fet-dc":
        return _through_bias_tees(found, given.get("r_bias"), request.file_cache)
    if "r_bias" in given:
        ohms = {_TERMINALS[method.name]: _quantity("r_bias", given["r_bias"], "ohm")}
        for role in found.keys() & {"iv", "pulsed"}:
            found[role] = [replace(sweep, series_resistance=ohms) for sweep in found[role]]
    return found


def _from_main_file(
    request: _Request, file: object, missing: list[str], given: Mapping[str, Any]
) -> dict[str, list[Any]]:
    name, file_cache = request.method.name, request.file_cache
    if not missing or name == "substrate":
        raise InputError(f"{file} has no role: the flags already give all that {name} takes.")
    if name == "small-signal":
        if "pinch_off" in given and not (_FOURTH_RELATIONS | {"channel"}) & given.keys():
            missing = [*missing, "channel"]
        sources = rf.as_list(file)
        networks = [network for source in sources for network in rf.load(source, file_cache)]
        _check_ports(request.method, {"FILE": networks})
        label = Path(sources[0]).name if len(sources) == 1 and isinstance(sources[0], str | Path) else ""
        sets = pick_sets(networks, missing, label or "the input", file_cache.notes)
        return {
            role: [rf.complete_bias(role, n, file_cache) for n in chosen] for role, chosen in sets.items()
        }
    path, *others = _paths(file)
    if others:
        raise InputError(f"{name} takes one FILE, but {len(others) + 1} are given.")
    if name == "cold-fet-dc" and len(missing) == 2:
        sweeps = dc.read_cold(path.name, _curves(request, path), request.columns, None, file_cache.notes)
        return {role: [sweep] for role, sweep in sweeps.items()}
    return {missing[0]: [_sweep(request, missing[0], path)]}


def _paths(given: object) -> list[Path]:
    sources = rf.as_list(given)
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError("DC data are given as the name of a file.")
    return [path for source in sources for path in rf.expand(source)]


def _curves(request: _Request, path: Path) -> list[Block]:
    curves = dc.curves_of(request.file_cache.read(path).blocks)
    if not curves:
        raise InputError(f"{path} holds S-parameters, but a table of DC readings belongs here.")
    if request.block is None:
        return curves
    if request.block not in range(1, len(curves) + 1):
        raise InputError(f"--block is {request.block}, but {path.name} has blocks 1 to {len(curves)}.")
    return [curves[request.block - 1]]


def _sweeps(request: _Request, role: str, item: object) -> list[Sweep]:
    source, width = rf.split_tag(role, item)
    if role == "pulsed" and not (width and width > 0):
        raise InputError(f"The pulse width of {source} is not known. Give it as --pulsed {source}@1us.")
    return [replace(_sweep(request, role, path), pulse_width=width) for path in _paths(source)]


def _sweep(request: _Request, role: str, path: Path) -> Sweep:
    curves, notes = _curves(request, path), request.file_cache.notes
    if request.method.name == "cold-fet-dc":
        return dc.read_cold(path.name, curves, request.columns, role, notes)[role]
    return dc.read_curve(path.name, curves, request.columns, _TERMINALS[request.method.name], notes)


def _check_ports(method: Method, found: Mapping[str, Sequence[Measurement]]) -> None:
    for role, measurements in found.items():
        for network in (m for m in measurements if isinstance(m, SParameters)):
            ports, wanted = network.s.shape[-1], 2 if role == "two_port" else _PORTS[method.name]
            if ports != wanted:
                raise InputError(
                    f"{network.label} is a {ports}-port, but {method.name} needs a {wanted}-port here."
                )


def _through_bias_tees(
    found: dict[str, list[Any]], r_bias: object, file_cache: FileCache
) -> dict[str, list[Any]]:
    if r_bias is None:
        note(
            file_cache.notes,
            "assumption",
            "No --r-bias is given, so Rg and Rd include any leads and bias tees.",
        )
    ohms = dict.fromkeys(("gate", "drain"), _quantity("r_bias", 0.0 if r_bias is None else r_bias, "ohm"))
    return {
        role: [replace(sweep, series_resistance=ohms, repeat=number) for number, sweep in enumerate(sweeps)]
        for role, sweeps in found.items()
    }


def _temperature(given: float | str | None, request: _Request) -> float:
    if given is not None:
        return _quantity("temperature", given, "K")
    stated = {contents.temperature for contents in request.file_cache.files.values() if contents.temperature}
    if len(stated) != 1:
        if stated:
            message = f"The files state different temperatures, so {ROOM_TEMPERATURE:g} K is used."
            note(request.file_cache.notes, "assumption", message)
        return ROOM_TEMPERATURE
    kelvin = stated.pop()
    note(
        request.file_cache.notes,
        "picked",
        f"The temperature is the file's TEMP, read as Celsius: {kelvin:g} K.",
    )
    return kelvin
