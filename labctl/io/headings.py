"""What a column's heading says: its unit, and whose voltage or current it is."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..units import PREFIXES
from .contents import Column
from .text import tidy

_PREFIX_WORDS = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k"}
_ELECTRICAL = re.compile(rf"({'|'.join(_PREFIX_WORDS)}|[fpnumk]?) ?(v|volts?|a|amps?|amp[eè]res?)(?: ?dc)?")
_SECONDS = re.compile(r"([pnum]?)(?:s|secs?|seconds?)")
_HERTZ = {f"{prefix}hz".lower(): PREFIXES[prefix] for prefix in ("", "k", "M", "G", "T")}
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")

S_ELEMENT = re.compile(
    r"s(?:(?<![a-z]s)|(?<=res|ims|dbs))[ _(\[]?([1-9])[,_ ]{0,2}([1-9])(?!\d)", re.IGNORECASE
)

_KINDS = dict.fromkeys(("voltage", "volts", "volt", "spannung", "v", "u"), "V")
_KINDS |= dict.fromkeys(("current", "curr", "strom", "i"), "A")
_TERMINALS = {
    "gate": ("g", "gs", "gate", "gatesource"),
    "drain": ("d", "ds", "sd", "drain", "drainsource", "sourcedrain"),
    "source": ("s", "source"),
    "anode": ("a", "ak", "anode", "f", "fwd", "forward", "diode"),
    "cathode": ("k", "cathode"),
    "high": ("high", "hi", "p", "r", "res", "resistor"),
    "low": ("low", "lo", "n"),
    "b": ("b", "be", "bs", "base", "body", "bulk", "sub"),
    "c": ("c", "ce", "collector"),
    "e": ("e", "emitter"),
    "": ("",),
}
_TERMINAL_OF = {alias: terminal for terminal, aliases in _TERMINALS.items() for alias in aliases}
_KIND, _TERMINAL = "|".join(_KINDS), "|".join(_TERMINAL_OF)
_NAMES = (
    re.compile(rf"(?P<kind>{_KIND})(?P<terminal>{_TERMINAL})(?P<index>\d?)"),
    re.compile(rf"(?P<terminal>{_TERMINAL})(?P<kind>{_KIND})(?P<index>\d?)"),
)
_CHANNEL = re.compile(r"(?:v_?)?(gate|drain|(?<=[v_])[gd]s?(?= ))(?: voltage| current| bias)?", re.IGNORECASE)
_SETPOINT = re.compile(r"setpoint|set|forced?|programmed|applied")
_FILLER = re.compile(
    rf"meas(ured)?|sensed?|reading|value|bias|sweep|dut|smu(?!\d)|dc(?!u)|{_SETPOINT.pattern}"
)


class Unit(NamedTuple):
    symbol: str
    power: int
    """The power of ten that turns a number in this unit into SI: -3 for mA."""


class Heading(NamedTuple):
    name: str
    unit: Unit | None = None
    odd_unit: str = ""
    """Text that qualifies the numbers in a way not understood, such as 'mA/mm'."""


class Meaning(NamedTuple):
    unit: str
    """'V' or 'A'."""
    terminal: str = ""
    number: str = ""
    """A trailing digit: the sweep in 'vg2', the port in 'V1'."""
    setpoint: bool = False


@lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any letter case. Nobody probes megaamperes, so 'MA' is mA."""
    word = tidy(text).strip("()[]{}<> ").lower()
    if match := _ELECTRICAL.fullmatch(word):
        return Unit(match[2][0].upper(), PREFIXES[_PREFIX_WORDS.get(match[1], match[1])])
    if word in _HERTZ:
        return Unit("Hz", _HERTZ[word])
    # A capital S is siemens.
    if (match := _SECONDS.fullmatch(word)) and not re.search(r"(?<![a-zA-Z]{2})S\W*$", text):
        return Unit("s", PREFIXES[match[1]])
    return None


@lru_cache(maxsize=1024)
def read_heading(text: str) -> Heading:
    """Split 'Ig (mA)', 'Ig/mA', 'vg_V' or 'Ig in mA' into name and unit."""
    text = " ".join(tidy(text).split())
    if len(text) > 200:
        return Heading(text)
    for match in reversed(list(_BRACKETS.finditer(text))):
        name = f"{text[: match.start()].strip()} {text[match.end() :].strip()}".strip(" _,")
        if unit := read_unit(match[1].removeprefix("in ")):
            if (name + match[1]).lower() in ("va", "vs", "is"):
                continue  # SPICE's V(a) and I(s) name a node
            scaled = re.search(r"[x×*/] ?10|\de[+-]?\d|/ ?[cmu]m", name, re.IGNORECASE)
            return Heading(text, None, name) if scaled else Heading(name or text, unit)
        if _qualifies(match[1]):
            return Heading(text, None, match[1])
    return _unbracketed(text)


def _qualifies(inside: str) -> bool:
    if meaning_of(inside) or "=" in inside:
        return False
    scale = r"[/^%?\ufffd]|10|\de[+-]?\d|^[fpnumk]$|^db|milli|micro|nano|pico|^\S{1,3}[AV]$"
    return bool(re.search(scale, inside)) or any(map(read_unit, re.split(r"[\W_]+", inside)))


def _unbracketed(text: str) -> Heading:
    text = re.sub(r"(?i)(?<= [munp]) (?=[va]$)", "", text)
    if match := re.search(r"(?i)[ _.-]([munp][_.-][va])$", text):
        return Heading(text, None, match[1])  # the m of 'Ig_m_A' may stand for 'milli' or for 'measured'
    words = list(re.finditer(r"[^\s_/,:.-]+", text))
    for position, word in reversed(list(enumerate(words))[1:]):
        before, after = text[: word.start()].rstrip(" _/,:.-"), text[word.end() :]
        before = re.sub(r"[ _]in$", "", before, flags=re.IGNORECASE)
        unit, named = read_unit(word[0]), meaning_of(before)
        if not unit or (named and named.unit != unit.symbol and not unit.power and meaning_of(text)):
            continue  # the last word of 'V_A' or 'I_s' is a terminal
        if position + 1 < len(words) and not meaning_of(before + after):
            if unit.power or named:
                return Heading(text, None, text[word.start() :])
            continue
        return Heading(before + after, unit)
    if meaning_of(text):
        return Heading(text)
    if joined := re.fullmatch(r"([vV]\w+?)([mun]?V)|([iI]\w*?)([munp]?A)", text):
        name, unit_text = filter(None, joined.groups())
        if meaning_of(name):
            return Heading(name, read_unit(unit_text))
    return Heading(text, read_unit(text))


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> Meaning | None:
    """The quantity and terminal in a name such as 'Ig', 'DrainV', 'Gate current', 'vg2' or 'OUT.Id.m'."""
    text = re.sub(r"^out\.|\.m$", "", tidy(name).lower())
    if re.search(r"[|=/*^]|\.s$", text):
        return None
    word = re.sub(r"[\W_]+", "", text)
    setpoint = bool(_SETPOINT.search(word))
    word = _FILLER.sub("", word)
    for sweep, number in (("split", "1"), ("open", "2"), ("floating", "2")):
        if sweep in word:
            word = word.replace(sweep, "") + number
    word = re.sub(r"^(?:ch|channel|smu)(\d)(\D+)$", r"\2\1", word)
    for pattern in _NAMES:
        if match := pattern.fullmatch(word):
            return Meaning(_KINDS[match["kind"]], _TERMINAL_OF[match["terminal"]], match["index"], setpoint)
    # A name may be followed by its symbol, as in 'Gate voltage, Vg'.
    both = re.fullmatch(r"(\S+ (?:voltage|current)),? \(?(\w+)\)?", text)
    return meaning_of(both[1]) if both and meaning_of(both[1]) == meaning_of(both[2]) else None


@lru_cache(maxsize=1024)
def bias_key(name: str) -> str | None:
    """'v_gate' for 'Vgs', 'i_drain' for 'Id', and so on. The sign of 'Vsd' is not known."""
    meaning = None if "sd" in name.lower() else meaning_of(name)
    if meaning and meaning.terminal in ("gate", "drain", "source", "high") and not meaning.number:
        return f"{'v' if meaning.unit == 'V' else 'i'}_{meaning.terminal}"
    return None


LIMIT_WORD = r"compliance|compl?|cmpl|limit|lim|clamp"
LIMIT_NAME = re.compile(
    r"(?<![a-z])(?:(?P<terminal>gate|drain)[ _]?|source(?=lim|comp))?"
    r"(?:(?P<kind>current|curr|voltage|volt|[iv](?P<letter>[gd])?s?)[ _.-]?)?"
    rf"(?:{LIMIT_WORD}|limited)(?![a-z\d])\.?"
    r"(?:[ _](?P<kind_after>current|voltage|i)\b)?(?:[ _](?:level|value))?",
    re.IGNORECASE,
)


_names_a_limit = lru_cache(maxsize=1024)(LIMIT_NAME.search)


def holds_limit(column: Column) -> bool:
    """Whether a column gives the compliance itself, as 'Limit (A)' does, rather than a reading or a flag."""
    if column.text is not None or not _names_a_limit(column.name):
        return False
    known = np.abs(column.values[np.isfinite(column.values)])
    return bool(known.size and known.min() > 0 and (column.unit or (known != 1).any()))


_KIND_WORD = re.compile(
    r"(?!.*(?:limit|range|compl|dens|log|norm|per|ratio|gain|error|std|dev\b|[/^*]))"
    r".*(?:(voltage|spannung|tension)|current|strom|courant).*",
    re.IGNORECASE,
)


def meaning(column: Column) -> Meaning:
    """What the column's name says or, failing that, its unit."""
    if holds_limit(column):
        return Meaning("")
    named = meaning_of(column.name)
    if not named and read_heading(column.title).odd_unit:
        named = meaning_of(re.split(r"[\s_(\[/]", column.name)[0])
    # The unit says what a channel's column holds, as in 'Gate (V)' or 'Vds Current (A)'.
    channel = _CHANNEL.fullmatch(column.name)
    if not named and channel and column.unit in ("V", "A"):
        named = Meaning(column.unit, _TERMINAL_OF[channel[1].lower()])
    word = _KIND_WORD.fullmatch(column.name)
    if not named and word and column.unit in ("", "V" if word[1] else "A"):
        named = Meaning("V" if word[1] else "A")
    if column.name.lower() == "id" and not column.unit and set(np.diff(column.values)) == {1}:
        return Meaning("")  # it numbers the rows
    return named or Meaning(column.unit)
