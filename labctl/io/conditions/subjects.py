"""What a table or a network is of: the device's name, its width and length, and its temperature."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ...data.conditions import Conditions
from ...data.measurements import Floats
from ...units import format_quantity
from ..contents import Block, Column, Condition, Trust, quoted
from ..text import tidy
from . import bias, labels
from .labels import KEYS, LENGTH, RUN, SAME_TEMPERATURE, TEMPERATURE, WIDTH

Subject = dict[str, float | str]
"""By each of KEYS that is stated, a value in SI units or a name."""
Item = TypeVar("Item")


def in_variables(variables: Mapping[str, str]) -> list[Condition]:
    """What the variables of an MDM, MDIF or CITI file state, such as TEMP, MAIN.W or DEV_NAME."""
    found = [c for name, text in variables.items() if text for c in _in_variable(name, text)]
    # SPICE's M is the number of devices in parallel.
    if found and (parallel := re.fullmatch(r"0*([1-9]\d*)(\.0*)?", variables.get("MAIN.M", ""))):
        return [c._replace(value=c.value * int(parallel[1])) if c.key == WIDTH else c for c in found]
    return found


@lru_cache(maxsize=4096)
def _in_variable(name: str, text: str) -> tuple[Condition, ...]:
    origin, title = f"the file's {name} {quoted(text)}", name.rpartition(".")[2]
    if title.lower() == "temp":
        # IC-CAP and circuit simulators keep it in Celsius.
        found = labels.in_text(f"Temp (C) = {text}", f"{origin}, read as Celsius")
        found = found or [Condition(TEMPERATURE, np.nan, "K", origin, Trust.COLUMN)]
        return tuple(c._replace(trust=Trust.COLUMN) for c in found if not c.value <= 0)
    if re.fullmatch(r"(?i)temp.+|t_?[kc]", title):
        return tuple(labels.in_text(f"{title.replace('k', '_K')} = {text}", origin))
    return tuple(_in_cell(title, text, origin))


def _in_cell(title: str, cell: str, origin: str) -> list[Condition]:
    """The name or the size in a variable or a column. A size that is no number is NaN."""
    label, found = labels.read_label(f"{title} ="), []
    if named := labels.NAME_LABEL.fullmatch(label.words):
        found = [labels.name(named, cell, origin)]
    elif sized := labels.SIZE_LABEL.fullmatch(label.words):
        found = [Condition(WIDTH if sized[1] else LENGTH, np.nan, "m", origin, Trust.COLUMN)]
        if value := labels.VALUE.fullmatch(cell):
            found = labels.size(label, value, origin)
    return [condition._replace(trust=Trust.COLUMN) for condition in found]


def names_the_device(column: Column) -> bool:
    """Whether a column holds the name, the width or the length of the device."""
    words = labels.read_label(column.title).words
    return not column.unit and bool(labels.NAME_LABEL.fullmatch(words) or labels.SIZE_LABEL.fullmatch(words))


@lru_cache(maxsize=1024)
def _temperature_unit(title: str) -> str | None:
    """The unit of a temperature column, '' if its heading gives none, and None for any other column."""
    words, unit, _ = labels.read_label(re.sub(r"(?i)^tk$", "T_K", title))
    if labels.OTHER_TEMPERATURE.search(words) or (unit and not labels.is_degrees(unit)):
        return None
    if unit and (len(unit) > 1 or re.search(r"[(\[/_]K\W?$|^T[_ a-z]", title)):
        return unit
    is_named = re.search(r"(?i)(?<!at)temp(?![lo])", words) or labels.TEMPERATURE_LABEL.search(words)
    return unit if is_named and (unit or words not in ("t", "Chuck", "chuck")) else None


def column_temperatures(column: Column) -> tuple[Floats, str] | None:
    """The readings of a temperature column and 'K', or its bare numbers and '' if it has no unit."""
    unit = _temperature_unit(column.title)
    if unit is None or column.unit:
        return None
    if column.text:
        cells = {text: labels.in_text(f"Temp {unit} = {text}", "") for text in set(column.text)}
        values = np.array([cells[text][0].value if cells[text] else np.nan for text in column.text])
        unit = "K" if all(found[0].unit for found in cells.values() if found) else ""
    elif not unit and len(column.name) == 1 and len(np.unique(column.values)) > len(column.values) / 3:
        return None  # a 'T' that changes from row to row is the time
    else:
        values = np.array([labels.to_kelvin(value, unit) for value in column.values.tolist()])
    return (values, unit and "K") if np.isfinite(values).any() else None


def conditions_of(table: Block) -> list[Condition]:
    """All that a table's columns and the text around it say of what it is of.

    A column of temperatures gives its mean or, if it moves by more than both 4 K and 2 %, its two ends.
    """
    found = [condition for condition in table.conditions if condition.key in KEYS]
    for column in table.columns:
        origin = f"the column {quoted(column.title)}"
        cells = set(column.text or ()) - {""}
        if readings := column_temperatures(column):
            values = readings[0][np.isfinite(readings[0])]
            trust = Trust.NAMED if re.search("(?i)set|target", column.name) else Trust.COLUMN
            trust = Trust.AMBIENT if labels.AMBIENT.search(column.name) else trust
            steady = np.ptp(values) <= max(2 * SAME_TEMPERATURE, 0.02 * abs(values.mean()))
            levels = [values.mean()] if steady else [values.min(), values.max()]
            found += [Condition(TEMPERATURE, round(float(t), 9), readings[1], origin, trust) for t in levels]
        elif names_the_device(column):
            cells = cells or {f"{value:.12g}" for value in np.unique(column.values) if np.isfinite(value)}
            if len(cells) == 1:
                found += _in_cell(column.title, tidy(cells.pop()), origin)
        elif len(cells) == 1:
            found += [c for c in labels.in_text(cells.pop(), origin) if c.key == TEMPERATURE]
    return found


def unit_of_bare(value: float) -> str:
    """'K' or 'C' for a temperature with no unit that can hardly be in the other, and else ''."""
    if 285 <= value <= 305:
        return "K"
    return "C" if 18 <= value <= 30 or value <= 0 else ""


def subject_of(conditions: Iterable[Condition]) -> Subject:
    """The most trusted statement of each of KEYS."""
    subject: Subject = {}
    for condition in sorted(conditions, key=lambda c: (not c.unit, c.trust)):
        value = condition.value
        if condition.key not in KEYS or np.isnan(value):
            continue
        if condition.key == TEMPERATURE and not condition.unit and unit_of_bare(value) == "C":
            value += 273.15
        if condition.trust == Trust.AMBIENT and 288 <= value <= 303:
            continue  # a room drifts by more than a chuck does, and so tells no two files apart
        subject.setdefault(condition.key, condition.name or value)
    return subject


def known_conditions(conditions: Iterable[Condition]) -> Conditions:
    """The temperature and the sizes among a file's statements, where they have a unit."""
    stated = sorted((c for c in conditions if c.unit and c.value > 0), key=lambda c: -c.trust)
    numbers = {c.key: c.value for c in stated if c.key in (TEMPERATURE, WIDTH, LENGTH)}
    return Conditions(**numbers, origins=dict.fromkeys(numbers, "stated"))


def agree(first: Subject, second: Subject) -> bool:
    """Whether nothing that both state tells them apart."""
    for key in first.keys() & second.keys():
        one, other = first[key], second[key]
        if isinstance(one, str) or isinstance(other, str):
            if str(one).casefold() != str(other).casefold():
                return False
        elif abs(one - other) > (SAME_TEMPERATURE if key == TEMPERATURE else 1e-3 * one):
            return False
    return True


def by_subject(items: Sequence[Item], subject: Callable[[Item], Subject]) -> list[list[Item]]:
    """The items in groups that agree, in their order. One that would suit several groups joins none."""
    alike: dict[frozenset[tuple[str, float | str]], list[int]] = {}
    for number, item in enumerate(items):
        alike.setdefault(frozenset(subject(item).items()), []).append(number)
    groups: list[tuple[Subject, list[int]]] = []
    for pairs in sorted(alike, key=len, reverse=True):
        own = dict(pairs)
        suited = [group for group in groups if agree(group[0], own)]
        suited = [group for group in suited if group[0].keys() == own.keys()][:1] or suited
        if len(suited) == 1:
            suited[0][0].update(own | suited[0][0])
            suited[0][1].extend(alike[pairs])
        else:
            groups.append((own, list(alike[pairs])))
    return [[items[number] for number in numbers] for numbers in sorted(sorted(g[1]) for g in groups)]


def describe(conditions: Iterable[Condition]) -> str:
    """The conditions as a curve's label, such as 'T = 350 K, v_gate = -1 V'."""
    words = {}
    for c in sorted(conditions, key=lambda c: -c.trust):
        if c.key == TEMPERATURE:
            words[c.key] = f"T = {c.value:g} {c.unit}".strip()
        elif c.key in KEYS:
            words[c.key] = f"{c.key} = {c.name or format_quantity(c.value, 'm')}"
        elif not c.is_limit:
            words[c.key] = bias.describe({c.key: c.value})
    words.pop(RUN, None)
    return ", ".join(words.values())
