"""Chooses the temperature of an extraction from what the user and the files state."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..extract.inputs import ROOM_TEMPERATURE
from ..formats.contents import Condition, note, quoted
from ..formats.temperatures import SAME_TEMPERATURE, hints_at_temperature, stated_temperatures, to_kelvin
from ..results import Notice

_CURE = "Give the right one with --temperature, as in --temperature 85C."


class Statement(NamedTuple):
    """What one curve, or one file of S-parameters, says of its temperature."""

    file: str
    conditions: Sequence[Condition]
    is_curve: bool
    remarks: Sequence[str] = ()
    """The text around the curve."""


class UnclearTemperatureError(Exception):
    """A curve's temperature is stated, but can be read in more than one way."""


def check_flag(kelvin: float, statements: Sequence[Statement], notes: list[Notice]) -> None:
    """`--temperature` takes precedence. Report each file that states another."""
    for file, conditions, *_ in statements[:100]:
        for condition in _most_trusted(conditions)[:3]:
            readings = [condition.value, *[to_kelvin(condition.value, "C")] * (not condition.unit)]
            if all(abs(reading - kelvin) > SAME_TEMPERATURE / 2 for reading in readings):
                message = f"--temperature is used, {kelvin:g} K, but it conflicts with {_shown(condition)}."
                note(notes, "assumption", f"{file}: {message}")


def from_files(statements: Sequence[Statement], notes: list[Notice]) -> float:
    """The temperature that the files state, with a note of where. It is 300 K if they state none."""
    found = [(s.file, condition) for s in statements for condition in _of_one_source(s, notes)]
    levels = [condition.value for _, condition in found]
    if not found:
        return ROOM_TEMPERATURE
    if max(levels) - min(levels) > SAME_TEMPERATURE:
        spread = f"from {min(levels):g} K to {max(levels):g} K"
        note(
            notes,
            "assumption",
            f"The files state different temperatures, {spread}, so {ROOM_TEMPERATURE:g} K is used. {_CURE}",
        )
        return ROOM_TEMPERATURE
    kelvin = round(sum(levels) / len(levels), 9)
    file, condition = found[0]
    note(notes, "picked", f"{file}: the temperature, {kelvin:g} K, is taken from {condition.origin}.")
    return kelvin


def note_hints(statements: Sequence[Statement], notes: list[Notice]) -> None:
    """Report what is too weak to rest a result on, but too strong to pass over in silence.

    That is a name such as 'diode_85C.csv', or a line that may hold a temperature but gave none.
    """
    for file, conditions, is_curve, remarks in statements[:100]:
        if not conditions and (hint := next(filter(hints_at_temperature, remarks), None)):
            message = f"{file}: no temperature of the measurement is read from {quoted(hint)}."
            note(notes, "assumption", f"{message} {_CURE}")
        named = stated_temperatures(re.sub(r"\.\w+$", "", file), "") if is_curve and not conditions else []
        if named and named[0].unit and abs(named[0].value - ROOM_TEMPERATURE) > SAME_TEMPERATURE:
            message = f"The name {file} suggests {named[0].value:g} K, but only what is in a file is used."
            note(notes, "assumption", f"{message} {_CURE}")


def _most_trusted(conditions: Sequence[Condition]) -> list[Condition]:
    """Those from the most trusted kind of place, and with a unit if any has one."""
    ranks = [(not condition.unit, condition.trust) for condition in conditions]
    best = min(ranks, default=None)
    return list(dict.fromkeys(c for c, rank in zip(conditions, ranks, strict=True) if rank == best))


def _of_one_source(statement: Statement, notes: list[Notice]) -> list[Condition]:
    file, conditions, is_curve, _ = statement
    best = [_in_kelvin(file, condition, notes) for condition in _most_trusted(conditions)]
    if not best or not is_curve:
        return best
    low, high = min(best, key=lambda c: c.value), max(best, key=lambda c: c.value)
    if high.value - low.value > SAME_TEMPERATURE:
        raise UnclearTemperatureError(
            f"{file}: the temperature of the curve is in conflict: {_shown(low)}, and {_shown(high)}. {_CURE}"
        )
    for other in conditions[:20]:
        readings = [other.value, *[to_kelvin(other.value, "C")] * (not other.unit)]
        if all(abs(reading - low.value) > SAME_TEMPERATURE for reading in readings):
            note(
                notes, "assumption", f"{file}: {_shown(low)} is used, but it conflicts with {_shown(other)}."
            )
    return best


def _in_kelvin(file: str, condition: Condition, notes: list[Notice]) -> Condition:
    """A number with no unit is read only where it can hardly be anything but room temperature."""
    value = condition.value
    if not condition.unit:
        unit = "K" if 285 <= value <= 305 else "C" if 18 <= value <= 30 or value <= 0 else ""
        if not unit:
            raise UnclearTemperatureError(
                f"{file}: the temperature has no unit, and may be K or C: {_shown(condition)}. {_CURE}"
            )
        note(notes, "assumption", f"{file}: the temperature has no unit, and is read as {value:g} {unit}.")
        value = to_kelvin(value, unit)
    if not 0 < value < 1500:
        raise UnclearTemperatureError(f"{file}: the temperature cannot be {_shown(condition)}. {_CURE}")
    return condition._replace(value=value, unit="K")


def _shown(condition: Condition) -> str:
    return f"{condition.value:g} {condition.unit}".strip() + f" in {condition.origin}"
