"""Strict reading of the numbers in replies."""

import math
import re

from labctl.instruments.link import Link

_NUMBER = re.compile(r" *[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})? *")
_INTEGER = re.compile(r" *[+-]?\d{1,12} *")


def is_number(text: str) -> bool:
    """Narrower than `float`, which also takes 'nan', 'inf' and '1_0'."""
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(float(text))


def number(link: Link, text: str) -> float:
    if not is_number(text):
        raise link.garbled(text, "a number")
    return float(text)


def integer(link: Link, text: str) -> int:
    if not _INTEGER.fullmatch(text):
        raise link.garbled(text, "a whole number")
    return int(text)


def flag(link: Link, text: str) -> bool:
    if integer(link, text) not in (0, 1):
        raise link.garbled(text, "0 or 1")
    return bool(int(text))


def fields(link: Link, text: str, count: int) -> list[str]:
    parts = text.split(",")
    if len(parts) != count:
        raise link.garbled(text, f"a list of {count} values")
    return parts


def numbers(link: Link, text: str, count: int) -> list[float]:
    return [number(link, part) for part in fields(link, text, count)]


def integers(link: Link, text: str, count: int) -> list[int]:
    return [integer(link, part) for part in fields(link, text, count)]


def identified_model(link: Link, identity: str) -> str:
    """The second field of an `*IDN?` reply. The maker's name changes with the firmware's age."""
    parts = identity.split(",")
    if len(parts) < 4 or ";" in identity or not re.fullmatch(r"[A-Za-z][\w &./-]+", parts[0]):
        raise link.garbled(identity, "its identity")
    return parts[1].strip()
