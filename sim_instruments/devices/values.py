"""The parameters and ratings of simulated devices, with their units and allowed ranges."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Values = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    default: float
    unit: str
    least: float = 0.0
    most: float = math.inf

    def checked(self, name: str, value: Any) -> float:
        is_number = isinstance(value, int | float) and math.isfinite(value)
        if is_number and self.least <= value <= self.most:
            return float(value)
        if math.isinf(self.most):
            span = f"of at least {self.least:g}"
        else:
            span = f"from {self.least:g} to {self.most:g}"
        raise ValueError(f"{name} cannot be {value!r}; give a number {span} {self.unit}".rstrip())


def ohms(default: float, least: float = 0.0) -> Parameter:
    return Parameter(default, "ohm", least, 1e12)


def farads(default: float) -> Parameter:
    return Parameter(default, "F", 0.0, 1e-6)


def henries(default: float) -> Parameter:
    return Parameter(default, "H", 0.0, 1e-3)


def junction_parameters(ideality: float, saturation: float) -> dict[str, Parameter]:
    return {"n": Parameter(ideality, "", 0.5, 20.0), "Is": Parameter(saturation, "A", 1e-40, 1e-3)}


@dataclass(frozen=True)
class Rating:
    """An absolute rating at a pad. A `max` bounds the size; a `min` bounds the signed value.

    A power may be passed briefly, for as long as the device takes to heat up: see `damage_monitor`.
    """

    terminal: str
    bound: Literal["min", "max"]
    quantity: Literal["voltage", "current", "power"]
    default: float

    @property
    def name(self) -> str:
        return f"{self.terminal}_{self.bound}_{self.quantity}"

    @property
    def parameter(self) -> Parameter:
        unit = {"voltage": "V", "current": "A", "power": "W"}[self.quantity]
        return Parameter(self.default, unit, *((-1e4, 0.0) if self.bound == "min" else (0.0, 1e4)))


def choices(wrong: object, known: Iterable[str]) -> str:
    """The end of an error message about an unknown name: the closest match, and all the known names."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(wrong).lower(), names, 1)
    hint = f"did you mean {names[close[0]]!r}? " if close else ""
    return f"{hint}use one of: {', '.join(names.values())}"
