"""Reads the temperature, sizes, names, bias and compliance that titles, comments and settings label.

A condition needs its label. A bare '100K' or '12C' is no temperature, since it may be a resistance or a name,
and nor is that of a process, as in 'annealed at 400 C'.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...units import DECIMAL, PREFIXES, scaled
from ..contents import Condition, Trust, quoted
from ..headings import LIMIT_NAME, bias_key
from ..numbers import SPREADSHEET_ERROR, is_number, quantity
from ..rows import Row
from ..text import tidy
from ..touchstone_out import NOTE_TAG

TEMPERATURE, WIDTH, LENGTH = "temperature", "width", "length"
_AXES = ("x", "y", "col", "row")
DEVICE_NAMES = ("structure", "sample", "device", "dut")
NAMES = ("lot", "wafer", "chip", "die", *(f"die {axis}" for axis in _AXES), "site", "module", *DEVICE_NAMES)
RUN = "run"
"""The key of the run that stored a sweep. No text states it."""
KEYS = (TEMPERATURE, WIDTH, LENGTH, *NAMES, RUN)
"""The conditions that say what the data are of."""
BIPOLAR = {"vbe": "V", "vce": "V", "ib": "A", "ic": "A"}
"""A bipolar transistor's bias keeps these names."""
SAME_TEMPERATURE = 2.0
"""Readings that are closer than this, in kelvin, are one temperature: a chuck drifts about as much."""

# A degree sign that went through the wrong code page comes back as one of several other characters.
DEGREES = r"(?:(?:(?:Â?°|[o*?\ufffd]|deg(?:rees?)?[ ._]?|grad ?) ?)?(?:celsius|kelvins?|fahrenheit|[ckf])|mk)"
_UNIT = rf"(?:{DEGREES}|[munp]?(?:volts?|amps?|[va])|[num]m|microns?|[munp])(?![a-z\d/])"
VALUE = re.compile(
    r"(?:(?<![a-z\d.])(?<!\d-)|(?<=\bT)(?=\d+[KC]))"
    rf"(?:(?P<fingers>\d{{1,4}}) ?[x×*] ?)?(?P<number>{DECIMAL}|{SPREADSHEET_ERROR})"
    rf"(?![\d:]|\.\d)(?: ?(?:±|\+/?-) ?[\d.]+\)?)?(?: ?[(\[]?(?P<unit>{_UNIT})(?! ?=))?",
    re.IGNORECASE,
)
_AFTER_A_BARE_VALUE = re.compile(r" ?(?:$|[,;|(){}])| [-+.\d]| \w+ ?[=:]| \w{3}[\w ()\[\]]*[=:]")
_LABEL = re.compile(
    rf"(?P<words>.*?)(?:(?:^|[ _,/(\[-]+|(?<=temp)|(?<=temperature))(?:in )?(?P<unit>{_UNIT})[)\]]?)?"
    r"(?P<link> ?[=:]| (?:of|is|was|(?:set )?to))?[ _(±]*",
    re.IGNORECASE,
)
_CLAUSE_END = re.compile(r"[,;|]|[=:] ?[^\s=]+ (?=\w)|measured|tested", re.IGNORECASE)

_PLACE = "chuck|stage|sample|device|dut|junction|case|substrate|wafer|plate|oven|amb(?:ient)?|room|lab"
TEMPERATURE_LABEL = re.compile(
    rf"(?<![a-z\d/])(?:(?:{_PLACE})?temp(?:erature?|eratura|érature)?\.?|chuck|t"
    rf"(?:[ _]?(?:{_PLACE}|sub|[ja]))?)(?:[ _]?(?:set ?point|set|measured|meas|actual))?$",
    re.IGNORECASE,
)
# The temperatures of processing, of ratings and of the instrument are not that of the measurement.
OTHER_TEMPERATURE = re.compile(
    r"anneal|alloy|\brt[ap]\b|grow|deposit|bake|sinter|\bcure|oxid|\bstor(?:ed|age)|(?<!un)stress|\baged"
    r"|\b(?:de)?rat(?:ed|ing)|\b(?:max|min)(?:imum)?\b|limit|nom(?![a-z])|noise|coef|colou?r|delta|\bdt\b"
    r"|rise(?![a-z])|step|toler|err|std|overtemp|internal|instrument|calibrat|assum",
    re.IGNORECASE,
)
AMBIENT = re.compile(r"amb|room|\blab\b", re.IGNORECASE)
SIZE_LABEL = re.compile(
    r"(?<![\w/])(?:(?:gate|channel|device|total|drawn)[ _]){0,2}(?:(w(?:idth|g|tot)?)|l(?:ength|g)?)$", re.I
)
_OTHER_SIZE = re.compile(r"(finger|unit|pulse|band|line|cable|pad|gap|wave|thru|offset|record) \w+$", re.I)
_BIAS_LABEL = re.compile(
    r"(?<![\w.])(?:(?:gate|drain)[ _]?(?:voltage|current|bias)|[vui]_?[a-z]{1,6}|bias)$", re.IGNORECASE
)
_LIMIT_COMMAND = re.compile(r"\blimit([iv])\b|\b([iv])limit\.level|\b(curr|volt)\w*(?::dc)?:prot[\w:]*", re.I)
_VALUE_FIRST = re.compile(
    rf"(?<![\w.,])({DECIMAL} ?(?:[munp]?[AV]|°?C)) "
    r"((?:current |voltage )?(?:compliance|limit)\b|anneal|bake|RT[AP])"
    # A number that follows is the limit itself, unless it plainly belongs to another setting.
    r"(?! ?[(\[]| of |[ =:]*[-+±.]?\d(?![\d.]* ?(?:n?plc|[mu]?s|points|steps|[kc])\b))",
    re.IGNORECASE,
)
_LONE_TEMPERATURE = re.compile(rf"(?i:[\W_]*?(?:comments?\W*?)?)({DECIMAL} [KC])\W*")

_AXIS = rf"({'|'.join(_AXES)})(?:umn)?"
_NAME = rf"(?:(?:die|chip|site)[ _]?{_AXIS}|({'|'.join(NAMES)}|dev(?=_)))(?:[ _]?(?:id|name|no\.?|number|#))?"
NAME_LABEL = re.compile(_NAME, re.IGNORECASE)
# A name runs to the end of its clause, or to the next label.
_WORD = r"[^\s,;|=:]+(?![^\s,;|]| ?[=:])"
_NAMED = re.compile(
    rf"(?<!\w){_NAME} ?[=:] ?(?P<name>{_WORD}(?:(?: |, ?(?=-?\d))(?!at |{_NAME} ?[=:]){_WORD})*)", re.I
)
_NUMBERED = re.compile(
    rf"\b({'|'.join(NAMES)}) #?([a-z]{{0,3}}-?\d+(?:(?:, ?| )-?\d+)?)(?![\w.]| ?(?:°|[munk]?[mCKVA]\b))", re.I
)
"""A name with no colon, as in 'Wafer 7'."""
_SPLIT_DECIMAL = re.compile(
    r"(\b(?:(?i:temp|chuck|compl|limit)\w*|T|[VI](?i:[gdsbce]{1,2}))\s*[:=;]?\s*[-+]?\d+)"
    r" (\d{1,3} ?(?:° ?|deg ?|[mµun])?[CKVA]\b)"
)
"""A condition such as 'Temperature: 85,0 °C', once a comma-separated file has cut it at the decimal comma."""


class Label(NamedTuple):
    """The parts of 'Chuck temp (C) ='."""

    words: str
    unit: str
    link: str


@lru_cache(maxsize=1024)
def read_label(text: str) -> Label:
    parts = _LABEL.fullmatch(" ".join(tidy(text[-100:]).split()))
    assert parts
    return Label(*parts.groups(""))


@lru_cache(maxsize=1024)
def in_comment(comment: str) -> tuple[Condition, ...]:
    """The conditions in a comment, which many blocks of a file may share."""
    if comment.startswith(NOTE_TAG):
        return ()
    return tuple(in_text(comment, f"the comment {quoted(comment)}"))


def in_comments(comments: Iterable[str]) -> list[Condition]:
    """What the comments of a file of S-parameters say of the device and its temperature."""
    return [c for comment in dict.fromkeys(comments) for c in in_comment(comment) if c.key in KEYS]


def in_rows(rows: Sequence[Row], place: str = "") -> list[Condition]:
    """The conditions in rows that are not data. `place` names the sheet, as in "sheet 'Setup', "."""
    lines = [(row.line, _as_sentence(row)) for row in rows]
    for names, values in pairwise(rows):
        # Settings may also lie across the page, with a row of names above a row of values.
        is_under = len(names.cells) == len(values.cells) and not re.search(r"(?<![A-Za-z])\d", names.text)
        if is_under and (len(names.filled) > 2 or not in_text(_as_sentence(values), "")):
            for name, value in zip(names.cells, values.cells, strict=True):
                if name and value and is_number(value.split()[0]):
                    lines.append((values.line, f"{name.rstrip(':= ')} = {value}"))
    return [found for line, text in lines for found in in_text(text, f"{place}line {line}, {quoted(text)}")]


def _as_sentence(row: Row) -> str:
    """The row as one line, with '=' between a name and the number in the next cell."""
    words = row.filled[:40]
    if len(set(words)) == 1:
        return words[0]  # Origin repeats a comment under each column
    if row.spaced:
        return " ".join(words)
    for index, (name, value) in enumerate(pairwise(words)):
        name = name.rstrip(":= ")
        is_value = re.match(r"[-+]?\.?\d", value) and not re.search(r"\d ?\w{0,2}$", name)
        if is_value or (len(words) == 2 and name.lower() in NAMES):
            words[index] = f"{name} ="
    return _SPLIT_DECIMAL.sub(r"\1.\2", " ".join(" ".join(words).split()))


def in_text(text: str, origin: str) -> list[Condition]:
    """The conditions in one line. `origin` says where the line is, for the notes."""
    line = " ".join(tidy(text[:500]).replace('"', "").split())
    if lone := _LONE_TEMPERATURE.fullmatch(line):
        line = f"at {lone[1]}"
    line = _VALUE_FIRST.sub(r"; \2 = \1;", line)
    line = _LIMIT_COMMAND.sub(lambda command: f"{''.join(command.groups(''))} limit", line)
    line = re.sub(r"(?i)\bW ?/ ?L ?[=:]? ?([\d.]+) ?([nu]m)? ?/ ?([\d.]+) ?([nu]m)\b", _both_sizes, line)
    if re.search(r"(?i)\b(die|chip|site)\b", line):
        line = re.sub(rf"(?i)(?:\b(?:die|chip|site)\W{{0,3}})?\b{_AXIS} ?[=:]", r"; die \1 =", line)
    found = []
    label, start = read_label(""), 0
    for value in VALUE.finditer(line):
        between, start = line[start : value.start()], value.end()
        # A row of limits has one for each channel.
        if between.strip() or not LIMIT_NAME.search(label.words):
            label = read_label(_CLAUSE_END.split(between)[-1])
        own = []
        if value["unit"] or _AFTER_A_BARE_VALUE.match(line, start):
            own = [c for read in (_temperature, size, _bias) for c in read(label, value, origin)]
        found += own or _limit(label, value, origin)
    names = _NAMED.finditer(_NUMBERED.sub(r"\1: \2;", line))
    return found + [name(match, match["name"], origin) for match in names]


def _both_sizes(ratio: re.Match[str]) -> str:
    return f"; W = {ratio[1]} {ratio[2] or ratio[4]}; L = {ratio[3]} {ratio[4]}"


def _number(value: re.Match[str], power: int = 0) -> float:
    """NaN for a spreadsheet's error."""
    is_error = value["number"][0] in "#eE"
    return np.nan if is_error else scaled(value["number"].replace(",", "."), power)


def to_kelvin(value: float, unit: str) -> float:
    """`unit` is as the file spells it, such as 'K', '°C' or 'deg F'."""
    word = unit.lower()
    if word.endswith(("f", "fahrenheit")):
        value, word = (value - 32) / 1.8, "c"
    if word.endswith(("c", "celsius")):
        return round(value + 273.15, 9)
    return value / 1000 if word == "mk" else value


def is_degrees(unit: str) -> bool:
    return bool(re.fullmatch(DEGREES, unit, re.IGNORECASE))


def _temperature(label: Label, value: re.Match[str], origin: str) -> list[Condition]:
    """A temperature needs its name, a degree sign or an 'at'."""
    unit = value["unit"] or label.unit
    if (unit and not is_degrees(unit)) or OTHER_TEMPERATURE.search(label.words):
        return []
    named = TEMPERATURE_LABEL.search(label.words)
    has_degrees = len(unit) > 2 or unit[1:] in ("C", "K", "F")
    # With no unit, a lone 't' is as likely a time or a thickness.
    if named and (unit or len(named[0]) > 3 or (named[0][0] == "T" and "=" in label.link)):
        trust = Trust.NAMED
    elif has_degrees or (unit in ("K", "C") and re.search(r"(?i)(\bat|@)$", label.words)):
        trust = Trust.MENTIONED
    else:
        return []
    if AMBIENT.search(label.words):
        trust = Trust.AMBIENT
    return [Condition(TEMPERATURE, to_kelvin(_number(value), unit), unit and "K", origin, trust)]


def size(label: Label, value: re.Match[str], origin: str) -> list[Condition]:
    """Only what is plainly a size on a chip: a bare 10 may be in any unit, but 1e-5 is in metres."""
    named = SIZE_LABEL.search(label.words)
    unit = (value["unit"] or label.unit).lower().replace("micron", "um")
    if not named or not label.link or _OTHER_SIZE.search(label.words) or not re.fullmatch("[num]?m?s?", unit):
        return []
    # SPICE writes a millimetre as '1m'.
    is_metres = unit == "m" and not re.search(r"^[\d.]+m$", value[0])
    metres = _number(value, 0 if is_metres else PREFIXES[unit[:1]]) * int(value["fingers"] or 1)
    if metres < 1e-9 or metres >= (0.1 if unit else 0.01):
        return []
    return [Condition(WIDTH if named[1] else LENGTH, metres, "m", origin, Trust.NAMED)]


def name(label: re.Match[str], text: str, origin: str) -> Condition:
    """`label` is a match of NAME_LABEL."""
    key = (label[2] or f"die {label[1]}").lower()
    return Condition("device" if key == "dev" else key, 0.0, "", origin, Trust.NAMED, name=text[:60])


def _bias(label: Label, value: re.Match[str], origin: str) -> list[Condition]:
    named = _BIAS_LABEL.search(label.words)
    level = quantity(value["number"] + (value["unit"] or label.unit))
    if not named or not level:
        return []
    word = re.sub(r"(?<=[en])[ _]?bias", " voltage", named[0].lower())
    key = "v_high" if word.replace("_", "") in ("bias", "vbias", "vdc") else bias_key(word)
    if word in BIPOLAR:
        key = word
    unit = "A" if key and key[0] == "i" else "V"
    # Test systems write milliamperes without saying so.
    is_unclear = unit == "A" and level[0] and not (value["unit"] or label.unit)
    if not key or is_unclear or level[1] not in ("", unit):
        return []
    return [Condition(key, level[0], unit, origin, Trust.NAMED)]


def limit_of(label: re.Match[str], level: float, unit: str, origin: str) -> Condition:
    """`label` is a match of LIMIT_NAME, which may tell the terminal, and volts from amperes."""
    terminal = (label["terminal"] or label["letter"] or "").lower()
    key = {"g": "limit_gate", "d": "limit_drain"}.get(terminal[:1], "limit")
    kind = (label["kind"] or label["kind_after"] or "").lower()
    implied = {"v": "V", "": ""}.get(kind[:1], "A")
    return Condition(key, abs(level), unit or implied, origin, Trust.NAMED, is_bare=not unit)


def _limit(label: Label, value: re.Match[str], origin: str) -> list[Condition]:
    named = LIMIT_NAME.search(label.words)
    if named and np.isnan(_number(value)):
        return [limit_of(named, np.nan, "", origin)]
    level = quantity(value["number"] + (value["unit"] or label.unit))
    return [limit_of(named, *level, origin)] if named and level and level[0] else []


def with_defaults(own: Iterable[Condition], shared: Iterable[Condition]) -> tuple[Condition, ...]:
    """`own`, and those of `shared` that are about something else."""
    kept = tuple(own)
    keys = {condition.key for condition in kept if condition.trust != Trust.AMBIENT}
    return (*kept, *(c for c in shared if c.key not in keys and c not in kept))
