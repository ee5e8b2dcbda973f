"""CITIfile, as network analysers and simulators write it."""

import itertools
import math
import re
from dataclasses import dataclass, field

import numpy as np

from ...data.measurements import Complexes, Floats
from ...data.results import Notice
from ..contents import Contents, DamagedError, listed, note, quoted
from ..numbers import number_points, quantity
from .matrices import Record, collect, is_frequency, to_complex

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db", "DB": "db", "MAG": ""}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}
_MAX_POINTS = 1_000_000


@dataclass
class _Package:
    sizes: dict[str, int] = field(default_factory=dict)
    forms: dict[str, str] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    sweeps: list[Floats] = field(default_factory=list)
    arrays: list[dict[int, str]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)


def read_citi(text: str, contents: Contents) -> None:
    collect([record for package in _parse(text) for record in _records(package, contents.notes)], contents)


def _parse(text: str) -> list[_Package]:
    packages = [_Package()]
    comments: list[str] = []
    opening, body = "", dict[int, str]()
    for number, line in enumerate(text.split("\n"), 1):
        word, *rest = line.split() or [""]
        word, package = word.upper(), packages[-1]
        if comment := re.match(r"(?i)\s*(?:[#!]|COMMENT\b)(.*)", line):
            comments.append(comment[1].strip())
        elif opening and word == _ENDS[opening]:
            if opening == "BEGIN":
                package.arrays.append(body)
            else:
                package.sweeps.append(_segments(body) if opening.startswith("SEG") else _numbers(body, 1)[0])
            opening = ""
        elif opening and word:
            body[number] = line.upper().replace("SEG", "", 1).replace(",", " ").strip() or line
        elif word in ("CITIFILE", "NAME"):
            packages += [_Package()] if package.arrays else []
        elif word:
            package.comments += comments
            comments = []
            if word in _ENDS:
                opening, body = word, {}
            elif not _declare(package, word, rest):
                raise DamagedError(f"{quoted(line)} is not valid in a CITIfile.", number)
    if opening:
        raise DamagedError(f"{_ENDS[opening]} is missing: the file is cut short. Export it again.")
    packages[-1].comments += comments
    return packages


def _declare(package: _Package, word: str, rest: list[str]) -> bool:
    """Returns false if the line is no VAR, DATA or CONSTANT."""
    if word == "VAR" and len(rest) == 3 and re.fullmatch(r"[1-9][0-9]{0,6}", rest[2]):
        package.sizes[rest[0]] = int(rest[2])
    elif word == "DATA" and len(rest) == 2 and rest[1].upper() in _FORMS:
        package.forms[rest[0]] = _FORMS[rest[1].upper()]
    elif word == "CONSTANT" and len(rest) == 2 and (value := quantity(rest[1])):
        package.constants[rest[0]] = value[0]
    elif word == "CONSTANT":
        package.comments.append(" = ".join(rest[:2]))
    else:
        return False
    return True


def _numbers(body: dict[int, str], width: int) -> Floats:
    rule = f"{width} numbers belong on this line. Export the file again."
    return number_points(list(body.values()), body, width, rule, wraps=False).T


def _segments(body: dict[int, str]) -> Floats:
    starts, stops, counts = _numbers(body, 3)
    if not body or counts.min() < 1 or counts.sum() > _MAX_POINTS:
        raise DamagedError(f"a SEG list must hold from 1 to {_MAX_POINTS:,} points.")
    return np.concatenate([np.linspace(a, b, int(n)) for a, b, n in zip(starts, stops, counts, strict=True)])


def _records(package: _Package, notes: list[Notice]) -> list[Record]:
    sizes = list(package.sizes.values())
    if not sizes or [len(sweep) for sweep in package.sweeps] != sizes:
        raise DamagedError("each VAR needs a list of the stated length. Export the frequencies too.")
    if not package.forms or len(package.arrays) != len(package.forms):
        raise DamagedError(f"{len(package.forms)} DATA lines stand over {len(package.arrays)} arrays.")
    empty = [name for name, body in zip(package.forms, package.arrays, strict=True) if not body]
    if empty:
        # Without one of its elements, a matrix could pass for a smaller one.
        if lost := [name for name in empty if re.search(r"(?i)(^|\.)[syz]\[\d+,\d+\]$", name)]:
            raise DamagedError(f"the array of {listed(lost)} is empty. Export the file again.")
        note(notes, "skipped", f"The arrays {listed(empty)} are empty, and are passed over.", harmless=True)
    if len(empty) == len(package.forms):
        return []
    names = list(package.sizes)
    inner = next((index for index, name in enumerate(names) if is_frequency(name)), len(names) - 1)
    columns: dict[str, Floats | Complexes] = {}
    for (name, form), body in zip(package.forms.items(), package.arrays, strict=True):
        if name in empty:
            continue
        if len(body) != math.prod(sizes):
            raise DamagedError(f"{name} has {len(body)} values, not {math.prod(sizes)}. Export it again.")
        parts = _numbers(body, 2 if form else 1)
        values = to_complex(parts[0], parts[1], form) if form else parts[0]
        # The last VAR changes fastest.
        columns[name] = np.moveaxis(values.reshape(sizes), inner, -1).reshape(-1, sizes[inner])
    sweeps = dict(zip(names, package.sweeps, strict=True))
    swept = {names[inner]: sweeps.pop(names[inner])}
    return [
        Record(
            package.constants | dict(zip(sweeps, map(float, point), strict=True)),
            {**swept, **{name: values[index] for name, values in columns.items()}},
            comments=tuple(package.comments[:200]),
        )
        for index, point in enumerate(itertools.product(*sweeps.values()))
    ]
