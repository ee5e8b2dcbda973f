"""Quantities and biases as text for pages and schematics."""

import math
from collections.abc import Mapping

from ..results import Cell, Parameter, Point
from ..units import format_quantity

NOTHING, NOT_FOUND = "–", "not found"


def typeset(unit: str) -> str:
    """'uA' as 'µA', and 'kohm' as 'kΩ'."""
    return ("µ" + unit[1:] if unit.startswith("u") else unit).replace("ohm", "Ω")


def amount(value: Cell, unit: str = "", digits: int = 4) -> str:
    if isinstance(value, str) or (isinstance(value, int) and not unit):
        return str(value)
    if value is None or not math.isfinite(value):
        return NOTHING
    number, _, prefixed = format_quantity(value, unit, digits).partition(" ")
    return f"{number} {typeset(prefixed)}".rstrip()


def measured(value: float | None, unit: str) -> str:
    """Four digits, zeros included: '9 mS' would pass for a round figure."""
    if value is None or not math.isfinite(value):
        return NOT_FOUND
    number, space, prefixed = amount(float(value), unit).partition(" ")
    return f"{float(number):#.4g}".rstrip(".") + space + prefixed


def value_of(parameter: Parameter) -> str:
    return measured(parameter.value, parameter.unit)


def bias(levels: Mapping[str, float]) -> str:
    units = {"v": "V", "i": "A"}
    stated = (f"{name} {amount(level, units.get(name[:1].lower(), ''))}" for name, level in levels.items())
    return ", ".join(text.replace(" ", "\N{NO-BREAK SPACE}") for text in stated)


def joined(*parts: str | None) -> str:
    return " · ".join(filter(None, parts))


def point_label(point: Point) -> str:
    """The name and the bias of one bias point."""
    return joined(point.label, bias(point.bias))
