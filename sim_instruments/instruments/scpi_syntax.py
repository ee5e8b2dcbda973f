"""SCPI grammar: headers in long and short form, optional nodes, suffixes, and parameter types."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

from .ranges import SLACK, clamped

Reply = str | bytes | None
Handler = TypeVar("Handler", bound=Callable[..., Reply])
Keys = tuple[int | str, ...]

ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.ASCII)
_ENCLOSED = r"""\"[^"]*"|'[^']*'|\([^)]*\)"""
HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
DBM = {"DBM": 1.0}
DB = {"DB": 1.0}


class ScpiError(Exception):
    def __init__(self, code: int, text: str | None = None) -> None:
        super().__init__(f'{code:+d},"{text or ERRORS[code]}"')
        self.code = code


def short_form(word: str) -> str:
    return "".join(letter for letter in word if not letter.islower())


def split(text: str, separator: str) -> list[str]:
    """Split outside quotes and parentheses."""
    if not any(mark in text for mark in "\"'("):
        return [part.strip() for part in text.split(separator)]
    parts, start = [], 0
    for found in re.finditer(f"{_ENCLOSED}|{separator}", text):
        if found[0] == separator:
            parts.append(text[start : found.start()].strip())
            start = found.end()
    return [*parts, text[start:].strip()]


def units_of(message: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header and parameters. Without a leading colon it continues the last path."""
    path = ""
    for unit in filter(None, split(message, ";")):
        header, *rest = unit.split(None, 1)
        header = header.upper()
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        yield header, split(rest[0], ",") if rest else []


def quoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


def real(value: float, decimals: int) -> str:
    """A setting as these instruments write it, with three exponent digits."""
    mantissa, exponent = f"{value:+.{decimals}E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


class Kind(Protocol):
    def parse(self, text: str) -> Any: ...
    def show(self, value: Any, decimals: int) -> str: ...


class Boolean:
    def parse(self, text: str) -> bool:
        if text.upper() not in ("ON", "OFF", "1", "0"):
            raise ScpiError(-224)
        return text.upper() in ("ON", "1")

    def show(self, value: bool, decimals: int) -> str:
        return "1" if value else "0"


BOOLEAN = Boolean()


class Choice:
    """One of some words, kept in short form."""

    def __init__(self, *words: str) -> None:
        self._short = {form: short_form(word) for word in words for form in (word.upper(), short_form(word))}

    def parse(self, text: str) -> str:
        if text.upper() not in self._short:
            raise ScpiError(-224)
        return self._short[text.upper()]

    def show(self, value: str, decimals: int) -> str:
        return value


@dataclass(frozen=True)
class Number:
    least: float
    most: float
    clamps: bool = False
    """Whether a value out of range is silently moved to the limit, or refused."""
    whole: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    default: float | None = None

    def parse(self, text: str) -> Any:
        value = self._value(text.upper())
        inside = clamped(value, self.least, self.most)
        if not self.clamps and abs(value - inside) > abs(inside) * (SLACK - 1):
            raise ScpiError(-222)
        return round(inside) if self.whole else inside

    def show(self, value: float, decimals: int) -> str:
        return f"{round(value):+d}" if self.whole else real(value, decimals)

    def _value(self, text: str) -> float:
        if found := _NUMBER.fullmatch(text):
            if found[2] and found[2] not in self.units:
                raise ScpiError(-131)
            return float(found[1]) * self.units.get(found[2], 1.0)
        named = {"MIN": self.least, "MAX": self.most, "DEF": self.default}
        value = named.get(text[:3]) if text in (*named, "MINIMUM", "MAXIMUM", "DEFAULT") else None
        if value is None:
            raise ScpiError(-104)
        return value


_OPTIONAL_OR_CHOICE = re.compile(r"\[[^][]*\]|\{[^{}]*\}")


@dataclass
class Command:
    pattern: str
    handler: Callable[..., Reply]

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        marks = {"[": "(?:", "]": ")?", "{": "(", "}": ")", "#": r"(\d{1,9})?", "?": r"\?", "*": r"\*"}

        def translate(token: re.Match[str]) -> str:
            return marks.get(token[0]) or f"(?:{token[0].upper()}|{short_form(token[0])})"

        return re.compile(re.sub(r"\w+|[][{}#?*]", translate, self.pattern), re.ASCII)

    @cached_property
    def arity(self) -> tuple[int, float]:
        """The fewest and the most keys and parameters that the handler takes."""
        parameters = list(inspect.signature(self.handler).parameters.values())[1:]
        named = [each for each in parameters if each.kind is not each.VAR_POSITIONAL]
        fewest = sum(each.default is each.empty for each in named)
        return fewest, len(named) if named == parameters else math.inf

    @cached_property
    def _needed(self) -> list[str]:
        """Text that every matching header holds. Looking for it saves compiling most of the patterns."""
        required = self.pattern
        while (shorter := _OPTIONAL_OR_CHOICE.sub(" ", required)) != required:
            required = shorter
        words = re.findall(r"\w+", required)
        return [short_form(word) for word in words if word.upper().startswith(short_form(word))]

    def keys(self, header: str) -> Keys | None:
        found = self._regex.fullmatch(header) if all(text in header for text in self._needed) else None
        if found is None:
            return None
        slots = re.findall(r"#|\{[^}]*\}", self.pattern)
        return tuple(
            int(text or 1) if slot == "#" else Choice(*slot[1:-1].split("|")).parse(text) if text else ""
            for slot, text in zip(slots, found.groups(), strict=True)
        )


class CommandSet:
    """Patterns are written as in a manual: `[:SOURce#]:{VOLTage|CURRent}[:LEVel]?`.

    Each `#` (a suffix, 1 if left out) and `{...}` (in short form, '' if left out) is a *key*. A handler
    takes the instrument, the keys, and then the parameters as text.
    """

    def __init__(self, *inherited: "CommandSet") -> None:
        self._commands: list[Command] = []
        self._inherited = inherited
        self._found: dict[str, tuple[Command, Keys]] = {}

    def __call__(self, *patterns: str) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self._commands.extend(Command(pattern, handler) for pattern in patterns)
            return handler

        return register

    def setting(self, pattern: str, name: str, kind: Kind) -> None:
        """A command and its query for the attribute `name` of the instrument's `holders(*keys)`."""
        key_count = pattern.count("#") + pattern.count("{")

        def write(instrument: Any, *given: Any) -> None:
            if len(given) != key_count + 1:
                raise ScpiError(-108 if len(given) > key_count else -109)
            instrument.assign(instrument.holders(*given[:-1]), **{name: kind.parse(given[-1])})

        def read(instrument: Any, *keys: Any) -> str:
            if len(keys) != key_count:
                raise ScpiError(-108)
            return kind.show(getattr(instrument.holders(*keys)[0], name), instrument.decimals)

        self(pattern)(write)
        self(f"{pattern}?")(read)

    def find(self, header: str) -> tuple[Command, Keys]:
        if header not in self._found:
            for command in self._all():
                if (keys := command.keys(header)) is not None:
                    self._found[header] = command, keys
                    break
            else:
                raise ScpiError(-113)
        return self._found[header]

    def _all(self) -> Iterator[Command]:
        yield from self._commands
        for parent in self._inherited:
            yield from parent._all()
