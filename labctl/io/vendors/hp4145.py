"""Listings of the HP 4145's list display: its variables and constants, and then the readings.

The display writes a sign apart from its digits and a channel after each name, as in 'VA -Ch1' and '- .4500V'.
A value of Variable2 that has no column follows from its Start and Step, one step for each sweep.
"""

import re
from dataclasses import replace

from ...data.results import Notice
from ..contents import Block, DamagedError, note, quoted
from ..headings import bias_key
from ..numbers import quantity
from ..rows import split_rows
from ..tables.curves import curves_of
from ..tables.layout import find_blocks
from ..text import tidy

LISTING = re.compile(r"(?m) -C[hH]\d\b|^Variable ?1:")
_CHANNEL = re.compile(r"\b(\w+)\s*-((?:ch|vs|vm)\d)\b", re.IGNORECASE)
_SECTION = re.compile(r"(variable ?[12]'?|constants?):?", re.IGNORECASE)
_SWEEP = re.compile(r"(start|stop|step)\b[ :=]*(.*)|(?:linear|log\w* ?\d*) sweep", re.IGNORECASE)
_FLAGGED = re.compile(r"(?<!\S)([CTXL]|(?<!\d )V) *(?:([-+]) *)?(?=[\d.]+ ?[fpnum]?[VA]\b)")

Level = tuple[float, str]


def read_listing(text: str, notes: list[Notice]) -> list[Block]:
    lines = text.split("\n")
    nodes: dict[str, str] = {}
    constants: dict[str, Level] = {}
    second: dict[str, Level] = {}
    section = stepped = ""
    for index, line in enumerate(lines):
        words = " ".join(re.sub(r'[;"]|,(?!\d)', " ", tidy(line)).split())
        channels = _CHANNEL.findall(words)
        nodes |= {name: node.capitalize() for name, node in channels}
        rest = _CHANNEL.sub("", words).strip(" =:")
        is_setting = len(channels) == 1 and _CHANNEL.match(words) and not rest[:1].isalpha()
        lines[index] = ""
        if _SECTION.fullmatch(words):
            section = re.sub(r"[ :]", "", words.lower())
        elif is_setting and rest and channels[0][0] == stepped:
            lines[index] = f"{stepped} = {rest.replace(' ', '')}"
        elif is_setting and rest:
            level = _level(rest, index + 1)
            if constants.setdefault(channels[0][0], level) != level:
                raise DamagedError("this constant has changed. Save each listing apart.", index + 1)
        elif is_setting:
            stepped = channels[0][0] if section == "variable2" else stepped
        elif section and (sweep := _SWEEP.fullmatch(words)):
            if section == "variable2" and sweep[1]:
                second[sweep[1].lower()] = _level(sweep[2], index + 1)
        else:
            line = re.sub(r"(\d[fpnum]?[VA])(?=-)", r"\1 ", line)  # a full cell touches the next
            line = _FLAGGED.sub(lambda match: match[1] + (match[2] or "+"), line)
            lines[index] = _CHANNEL.sub(r"\1", re.sub(r"([-+]) +(?=[\d.])", r"\1", line))
    tables = find_blocks(split_rows("\n".join(lines)), notes)
    if stepped and not any(_states(table, stepped) for table in tables):
        tables = _with_steps(curves_of(tables), stepped, second, notes)
    blocks = []
    for table in tables:
        for name, level in constants.items():
            table = table if _states(table, name) else table.with_level(name, *level)
        columns = tuple(
            replace(c, node=nodes[c.name], heading=f"{c.name} -{nodes[c.name]}") if c.name in nodes else c
            for c in table.columns
        )
        blocks.append(replace(table, columns=columns))
    return blocks


def _level(text: str, line: int) -> Level:
    if not (level := quantity(text)):
        raise DamagedError(f"the setting {quoted(text)} is not a number. Mend it.", line)
    return level


def _states(table: Block, name: str) -> bool:
    has_column = any(column.name.lower() == name.lower() for column in table.columns)
    return has_column or any(condition.key == bias_key(name) for condition in table.conditions)


def _with_steps(curves: list[Block], name: str, sweep: dict[str, Level], notes: list[Notice]) -> list[Block]:
    if not {"start", "step"} <= sweep.keys():
        return curves
    (start, unit), (step, _) = sweep["start"], sweep["step"]
    if "stop" in sweep and step:
        count = round(abs((sweep["stop"][0] - start) / step)) + 1
        said = f"Variable2 has {count} steps, and {len(curves)} sweeps are listed"
        if len(curves) > count or (len(curves) == 1 and count > 1):
            raise DamagedError(f"{said}, so it is not known at which {name}. List {name} as a column.")
        if len(curves) < count:
            note(notes, "assumption", f"{said}. They are taken as the first.")
    levels = [float(f"{start + number * step:.12g}") for number in range(len(curves))]
    return [
        replace(curve.with_level(name, level, unit), label=f"{name} = {level:g}")
        for curve, level in zip(curves, levels, strict=True)
    ]
