"""Touchstone 1 and 2.

scikit-rf's parser is not used. It takes a falling sweep for noise data, joins rows that lost a number, and
scales Y, H and G data of version 1 as if they were Z.
"""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...data.measurements import Complexes, Floats, SParameters
from ...numerics.networks import Z0
from ...units import NUMBER
from ..conditions import bias
from ..conditions.labels import in_comments
from ..contents import UNCORRECTED, Contents, DamagedError, note, quoted
from ..numbers import number_points, plain_numbers, rescaled
from ..text import tidy
from ..touchstone_out import FLAGGED_TAG, PORTS_TAG, UNCORRECTED_TAG
from .matrices import in_order, to_complex, to_s

EXTENSION = re.compile(r"\.(?:[syzhg](\d{1,2})p|ts)", re.IGNORECASE)
_NOISE_COLUMNS = 5
_POWERS = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}
_OPTION_LINE = re.compile(r"#\s*$|#\s*[syzhg]\b|#.*(hz\b|\b(ri|ma|db)\b|\br\s*\d)", re.IGNORECASE)
_SWAPPED = re.compile(r"S11(?:(?!S21).)*S12.*S21.*S22", re.IGNORECASE)
_KEYWORD = re.compile(
    r"\[(version|reference|(?:network|noise) data|end|(?:begin|end) information)\] ?(.*)"
    r"|\[(number of (?:ports|frequencies|noise frequencies))\] ?([1-9][0-9]{0,6})"
    r"|\[(matrix format)\] ?(full|lower|upper)|\[(two-port data order)\] ?(12_21|21_12)"
)


class Options(NamedTuple):
    """An option line."""

    power: int
    kind: str
    form: str
    reference: tuple[float, ...]


@dataclass
class _Parts:
    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    network: dict[int, str] = field(default_factory=dict)
    """The lines of numbers, by their places in the file."""
    noise: dict[int, str] = field(default_factory=dict)

    @property
    def is_version_1(self) -> bool:
        return not self.keywords or self.keywords.get("version", "").startswith("1")


def read_options(text: str, line: int) -> Options:
    """What follows '#', in any order. The defaults are the standard's."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", tidy(text).lower())
    words = [word for word in re.findall(r"[a-z]+|[^a-z\s,;=]+", text) if word not in ("ohm", "ohms")]

    def take(choices: str, default: str) -> str:
        word = next((word for word in words if re.fullmatch(choices, word)), None)
        return words.pop(words.index(word)) if word else default

    unit, kind, form = take("|".join(_POWERS), "ghz"), take("[syzhg]", "s"), take("ri|ma|db", "ma")
    if words and (words[0] != "r" or len(words) == 1):
        raise DamagedError(f"{quoted(words[0])} does not belong in a line like '# GHz S MA R 50'.", line)
    return Options(_POWERS[unit], kind, form, tuple(plain_numbers(words[1:], line)) or (50.0,))


def read_touchstone(text: str, suffix: str, contents: Contents) -> None:
    parts = _split(text)
    options, notes, comments = parts.options, contents.notes, parts.comments
    if not parts.network:
        raise DamagedError("there are no data. Export the file again.")
    if options is None:
        raise DamagedError("there is no option line. Add one with the units, such as '# GHz S MA R 50'.")
    ports = _ports(parts, suffix)
    if ports == 2 and parts.is_version_1:
        _part_noise(parts)
    frequency, matrices = _matrices(parts, ports, options)
    reference = Z0 if contents.ratios else _reference(parts, options, ports)
    s = to_s(matrices, options.kind, reference, normalised=parts.is_version_1)
    if ports == 2 and parts.is_version_1 and any(_SWAPPED.search(comment[:300]) for comment in comments):
        doubt = "comment lists S12 before S21, but Touchstone puts S21 first"
        if np.abs(s[:, 0, 1]).sum() > 2 * np.abs(s[:, 1, 0]).sum():
            raise DamagedError(f"a {doubt}. Swap the columns or, if the comment is wrong, delete it.")
        note(notes, "assumption", f"A {doubt}. The standard is followed.")
    if parts.noise and ports == 2:
        contents.noise = _noise(parts, options)
    named = next((c.removeprefix(PORTS_TAG).split() for c in comments if c.startswith(PORTS_TAG)), [])
    network = SParameters(
        *in_order(frequency, s, notes),
        bias=bias.from_comments(comments, notes),
        ports=tuple(named) if len(named) == ports else (),
        flagged=any(comment.startswith(FLAGGED_TAG) for comment in comments),
    )
    if any(comment.startswith(UNCORRECTED_TAG) for comment in comments):
        note(notes, UNCORRECTED, "This is a run's raw sweep.")
    contents.networks.append(network)
    contents.conditions += in_comments(comments[:200])


def _split(text: str) -> _Parts:
    parts, keyword = _Parts(), ""
    for number, written in enumerate(text.split("\n"), 1):
        line, _, comment = written.partition("!")
        if comment:
            parts.comments.append(comment.strip())
        line = tidy(line).strip('",;')
        if not line or (keyword == "begin information" and not line.lower().startswith("[end")):
            continue
        if line[0] == "#" and _OPTION_LINE.match(line):
            options = read_options(line[1:], number)
            if parts.options not in (None, options):
                raise DamagedError("a second option line contradicts the first. Delete one.", number)
            parts.options = options
        elif line[0] == "#" or (parts.options is None and not keyword and line[0].isalpha()):
            parts.comments.append(line.lstrip("# "))  # a remark that lacks its "!"
        elif line[0] == "[":
            keyword, value = _keyword(line, number)
            parts.keywords[keyword] = value
        elif keyword == "reference" and len(parts.keywords[keyword].split()) < _ports(parts, ""):
            parts.keywords[keyword] += f" {line}"
        elif keyword != "end":
            lines = parts.noise if keyword == "noise data" else parts.network
            lines[number] = _spaced(line) if "," in line or ";" in line else line
    return parts


def _keyword(line: str, number: int) -> list[str]:
    """The keyword and its value."""
    if "mixed-mode" in line.lower():
        raise DamagedError("mixed-mode data are not read. Export single-ended S-parameters.", number)
    if not (match := _KEYWORD.fullmatch(" ".join(re.sub(r"_(?!\d)", " ", line.lower()).split()))):
        raise DamagedError(f"{quoted(line)} is not valid Touchstone 2.", number)
    return [group for group in match.groups() if group is not None]


def _spaced(line: str) -> str:
    """Commas separate numbers, unless the line shows them to be decimal marks."""
    line = line.replace(";", " ")
    are_separators = "." in line or len(line.split()) == 1 or re.search(r",\s", line)
    return line.replace(",", " " if are_separators else ".").strip() or ","


def _ports(parts: _Parts, suffix: str) -> int:
    if "number of ports" in parts.keywords:
        return int(parts.keywords["number of ports"])
    if (match := EXTENSION.fullmatch(suffix)) and int(match[1] or 0):
        return int(match[1])
    # Only the line with the frequency has an odd count of numbers.
    count = 0
    for line in parts.network.values():
        if count and len(line.split()) % 2:
            break
        count += len(line.split())
    return max(1, math.isqrt(count // 2))


def _part_noise(parts: _Parts) -> None:
    """In version 1, noise data follow the network data with no keyword, in lines of five numbers."""
    places = list(parts.network)
    start = len(places)
    while start and len(parts.network[places[start - 1]].split()) == _NOISE_COLUMNS:
        start -= 1
    if start and start == len(places) - 1:
        # One short line is a cut-off point, unless the frequency steps back as the standard asks.
        first, previous, last = (plain_numbers(parts.network[n].split(), n) for n in places[:1] + places[-2:])
        if max(first[0], last[0]) > previous[0]:
            return
    if start:
        parts.noise = {place: parts.network.pop(place) for place in places[start:]}


def _matrices(parts: _Parts, ports: int, options: Options) -> tuple[Floats, Complexes]:
    layout = parts.keywords.get("matrix format", "full")
    order = parts.keywords.get("two-port data order", "21_12" if parts.is_version_1 else "")
    width = 1 + (2 * ports**2 if layout == "full" else ports * (ports + 1))
    rule = (
        f"a point of a {ports}-port has {width} numbers, and this one has not. "
        "The file is cut short or damaged, or its extension gives the wrong number of ports."
    )
    lines = list(parts.network.values())
    points = number_points(lines, parts.network, width, rule)
    # In version 1 a wrapped line holds whole pairs. Others are the points of a file with fewer ports.
    wrapped = lines[1 : len(lines) // len(points)]
    if parts.is_version_1 and any(len(line.split()) % 2 for line in wrapped):
        raise DamagedError(rule, min(parts.network))
    promised = int(parts.keywords.get("number of frequencies", len(points)))
    if promised != len(points):
        raise DamagedError(f"{promised} frequencies are promised, but there are {len(points)}.")
    values = to_complex(points[:, 1::2], points[:, 2::2], options.form)
    if layout != "full":
        rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
        matrices = np.empty((len(points), ports, ports), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
    elif ports == 2 and not order:
        raise DamagedError("[Two-Port Data Order] is missing, so S12 cannot be told from S21. Add it.")
    else:
        matrices = values.reshape(-1, ports, ports)
    if ports == 2 and order == "21_12":
        matrices = matrices.transpose(0, 2, 1)
    return rescaled(points[:, 0], options.power), matrices


def _noise(parts: _Parts, options: Options) -> Floats:
    """The noise data at 50 ohm. They refer to the option line's resistance, whatever [Reference] says."""
    rule = f"a line of noise data has {_NOISE_COLUMNS} numbers, and this one has not. Mend or delete it."
    noise = number_points(list(parts.noise.values()), parts.noise, _NOISE_COLUMNS, rule)
    ohms = options.reference[0]
    noise[:, 0] = rescaled(noise[:, 0], options.power)
    if ohms != 50:
        optimum = to_s(to_complex(noise[:, 2], noise[:, 3], "ma")[:, None, None], "s", ohms).ravel()
        noise[:, 2], noise[:, 3] = np.abs(optimum), np.angle(optimum, deg=True)
    # Version 2 gives the noise resistance in ohms, and version 1 in units of the reference.
    noise[:, 4] *= (ohms if parts.is_version_1 else 1) / 50
    return noise


def _reference(parts: _Parts, options: Options, ports: int) -> list[float]:
    values = list(options.reference)
    if "reference" in parts.keywords:
        values = plain_numbers(parts.keywords["reference"].split(), 0)
    if len(values) != ports and (len(values) != 1 or "reference" in parts.keywords):
        raise DamagedError(f"{len(values)} reference impedances are given for {ports} ports.")
    for comment in parts.comments:
        # Field solvers state the true reference here, at each frequency.
        match = re.match(r"(?i)port impedance([-+.\de\s]+)$", comment)
        if match and not set(map(float, re.findall(NUMBER, match[1]))) <= {0.0, *values}:
            raise DamagedError("the 'Port Impedance' is not the reference. Export renormalised to 50 ohm.")
    return values
