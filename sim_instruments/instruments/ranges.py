"""Choosing a range, and the steps that go with it."""

from collections.abc import Sequence

SLACK = 1 + 1e-9
"""Keeps a value that equals a limit on the right side of it, whatever rounding it went through."""


def range_for(value: float, ranges: Sequence[float], reach: float = 1.0) -> float:
    """The lowest of the ascending `ranges` that holds the value, else the highest."""
    size = abs(value) / (reach * SLACK)
    for full_scale in ranges:
        if size <= full_scale:
            return full_scale
    return ranges[-1]


def decades(lowest: int, highest: int) -> tuple[float, ...]:
    return tuple(float(f"1e{power}") for power in range(lowest, highest + 1))


def rounded(value: float, step: float) -> float:
    return round(value / step) * step


def clamped(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def within(volts: float, amps: float, corners: Sequence[tuple[float, float]]) -> bool:
    """Whether an operating point lies under any of an envelope's (volt, amp) corners."""
    return any(abs(volts) <= v * SLACK and abs(amps) <= i * SLACK for v, i in corners)
