"""Chooses a device's temperature, width and length from what the user and the files state."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..data.results import Notice
from ..errors import InputError
from ..extract.inputs import ROOM_TEMPERATURE
from ..io.conditions.labels import SAME_TEMPERATURE, TEMPERATURE, in_text, to_kelvin
from ..io.conditions.subjects import unit_of_bare
from ..io.contents import Condition, note, quoted
from ..units import format_quantity

_CURE = "Give the right one with --temperature, as in --temperature 85C."
_HINT = re.compile(r"(?i:temp(?![lo]).*\d|\d.*temp(?![lo]))|(?<![\w.])[\d.,]+(?: ?(?:°|deg|[CK]\b)| [ck]\b)")
TEMPERATURE_IN_NAME = re.compile(r"(?<![a-zA-Z\d.])-?\d{2,3}(?:\.\d+)?[KC](?![a-zA-Z\d])")


class Statement(NamedTuple):
    """What one curve, or one file of S-parameters, says of itself."""

    file: str
    conditions: Sequence[Condition]
    is_curve: bool
    remarks: Sequence[str] = ()
    """The text around the curve."""

    @property
    def temperatures(self) -> list[Condition]:
        return [condition for condition in self.conditions if condition.key == TEMPERATURE]


class UnclearTemperatureError(Exception):
    """A curve's temperature is stated, but can be read in more than one way."""


def check_flag(kelvin: float, statements: Sequence[Statement], notes: list[Notice]) -> None:
    """`--temperature` takes precedence. Report each file that states another."""
    for statement in statements[:100]:
        for condition in _most_trusted(statement.temperatures)[:3]:
            if _distance(condition, kelvin) > SAME_TEMPERATURE / 2:
                message = f"--temperature is used, {kelvin:g} K, but it conflicts with {_shown(condition)}."
                note(notes, "assumption", f"{statement.file}: {message}")


def from_files(statements: Sequence[Statement], notes: list[Notice]) -> float | None:
    """The temperature that one device's files state, with a note of where."""
    found = [(s.file, condition) for s in statements for condition in _of_one_source(s, notes)]
    levels = [condition.value for _, condition in found]
    if not found:
        return None
    kelvin = round(sum(levels) / len(levels), 9)
    file, condition = found[0]
    note(notes, "picked", f"{file}: the temperature, {kelvin:g} K, is taken from {condition.origin}.")
    return kelvin


def size_from_files(
    key: str, flag: float | None, statements: Sequence[Statement], notes: list[Notice], *, is_used: bool
) -> float | None:
    """The width or the length that the files state, with a note of where. A flag takes precedence."""
    found = [(s.file, condition) for s in statements for condition in s.conditions if condition.key == key]
    if not found:
        return flag
    file, best = min(found, key=lambda pair: pair[1].trust)
    metres = best.value if flag is None else flag
    others = [
        (name, c) for name, c in dict.fromkeys(found) if not math.isclose(c.value, metres, rel_tol=1e-3)
    ]
    used = f"--{key} is used, {format_quantity(metres, 'm')}"
    if flag is None:
        if math.isnan(metres):
            if is_used:
                raise InputError(
                    f"{file}: the {key} cannot be read from {best.origin}. Mend it, or give --{key}."
                )
            return None
        if rival := next((c for _, c in others if c.trust == best.trust), None):
            message = f"{file}: no {key} is used, since {_shown(best)} conflicts with {_shown(rival)}."
            note(notes, "skipped", message, harmless=True)
            return None
        message = f"{file}: the {key}, {format_quantity(metres, 'm')}, is taken from {best.origin}."
        note(notes, "picked", message)
        used = f"{_shown(best)} is used"
    for name, other in others[:3]:
        note(notes, "assumption", f"{name}: {used}, but it conflicts with {_shown(other)}.")
    return metres


def note_remarks(statements: Sequence[Statement], notes: list[Notice]) -> None:
    """Report a line that may hold a temperature, but gave none."""
    for file, _, _, remarks in (s for s in statements[:100] if not s.temperatures):
        if hint := next(
            (line for line in remarks if _HINT.search(line[:500]) and "assumed" not in line.lower()), None
        ):
            message = f"{file}: no temperature of the measurement is read from {quoted(hint)}."
            note(notes, "assumption", f"{message} {_CURE}")


def note_named_temperatures(statements: Sequence[Statement], notes: list[Notice]) -> None:
    """A name such as 'diode_85C.csv' is too weak to rest a result on, but too strong to pass over."""
    for file in (s.file for s in statements[:100] if s.is_curve and not s.temperatures):
        in_name = TEMPERATURE_IN_NAME.search(file)
        found = in_text(f"at {in_name[0]}" if in_name else re.sub(r"\.\w+$", "", file), "")
        named = [condition for condition in found if condition.key == TEMPERATURE]
        if named and named[0].unit and abs(named[0].value - ROOM_TEMPERATURE) > SAME_TEMPERATURE:
            message = f"The name {file} suggests {named[0].value:g} K, but only what is in a file is used."
            note(notes, "assumption", f"{message} {_CURE}")


def _most_trusted(conditions: Sequence[Condition]) -> list[Condition]:
    """Those from the most trusted kind of place, and with a unit if any has one."""
    ranks = [(not condition.unit, condition.trust) for condition in conditions]
    best = min(ranks, default=None)
    return list(dict.fromkeys(c for c, rank in zip(conditions, ranks, strict=True) if rank == best))


def _of_one_source(statement: Statement, notes: list[Notice]) -> list[Condition]:
    file, conditions = statement.file, statement.temperatures
    best = [_in_kelvin(file, condition, notes) for condition in _most_trusted(conditions)]
    if not best:
        return best
    low, high = min(best, key=lambda c: c.value), max(best, key=lambda c: c.value)
    # Each sweep of a file of S-parameters may lie that far to either side of the first.
    if high.value - low.value > SAME_TEMPERATURE * (1 if statement.is_curve else 2):
        raise UnclearTemperatureError(
            f"{file}: the temperature is in conflict: {_shown(low)}, and {_shown(high)}. {_CURE}"
        )
    for other in conditions[:20]:
        if _distance(other, low.value) > SAME_TEMPERATURE:
            message = f"{file}: {_shown(low)} is used, but it conflicts with {_shown(other)}."
            note(notes, "assumption", message)
    return best


def _distance(stated: Condition, kelvin: float) -> float:
    """A number with no unit may be in kelvin or in Celsius."""
    return min(abs(to_kelvin(stated.value, unit) - kelvin) for unit in stated.unit or "KC")


def _in_kelvin(file: str, condition: Condition, notes: list[Notice]) -> Condition:
    """A number with no unit is read only where it can hardly be anything but room temperature."""
    value = condition.value
    if math.isnan(value):
        raise UnclearTemperatureError(
            f"{file}: the temperature cannot be read from {condition.origin}. {_CURE}"
        )
    if not condition.unit:
        if not (unit := unit_of_bare(value)):
            raise UnclearTemperatureError(
                f"{file}: the temperature has no unit, and may be K or C: {_shown(condition)}. {_CURE}"
            )
        note(notes, "assumption", f"{file}: the temperature has no unit, and is read as {value:g} {unit}.")
        value = to_kelvin(value, unit)
    if not 0 < value < 1500:
        raise UnclearTemperatureError(f"{file}: the temperature cannot be {_shown(condition)}. {_CURE}")
    return condition._replace(value=value, unit="K")


def _shown(condition: Condition) -> str:
    if math.isnan(condition.value):
        return condition.origin
    if condition.unit == "m":
        return f"{format_quantity(condition.value, 'm')} in {condition.origin}"
    return f"{condition.value:g} {condition.unit}".strip() + f" in {condition.origin}"
