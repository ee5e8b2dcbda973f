"""Writes what was read from a file as plain CSV and Touchstone, for `labctl convert`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.measurements import SParameters
from ..errors import InputError
from .conditions.labels import TEMPERATURE
from .conditions.subjects import column_temperatures, conditions_of, known_conditions, subject_of
from .contents import Block, Column, Condition, Contents, Trust, quoted
from .csv_out import format_csv
from .headings import bias_key, meaning
from .names import safe_name
from .reading import stepped_keys
from .touchstone_out import NOTE_TAG, condition_comments, format_noise, format_touchstone

Files = list[tuple[str, str]]


def converted_files(source: Path, contents: Contents) -> Files:
    """All that a file holds."""
    said = [notice.message for notice in contents.notes]
    files = touchstone_files(source.stem, contents.networks, said, contents.conditions_by_network())
    if contents.noise is not None:
        files = [(name, text + format_noise(contents.noise)) for name, text in files]
    return files + csv_files(source, contents.blocks, contents.conditions)


def touchstone_files(
    stem: str,
    networks: list[SParameters],
    comments: Sequence[str],
    stated: Sequence[Sequence[Condition]] = (),
) -> Files:
    """One file a bias, numbered in the order of the source. `stated` holds each network's conditions."""
    keys, digits = stepped_keys(networks)[:3], len(str(len(networks)))
    files = []
    for number, network in enumerate(networks, 1):
        name = safe_name(stem)
        if len(networks) > 1:
            levels = "".join(f"_{key}={network.bias[key]:g}" for key in keys if key in network.bias)
            name += safe_name(f"_{number:0{digits}d}{levels}")
        own = stated[number - 1] if stated else ()
        names = [f"{key}: {value}" for key, value in subject_of(own).items() if isinstance(value, str)]
        said = [*condition_comments(known_conditions(own)), *names]
        remarks = [f"{NOTE_TAG} {' '.join(line.split())}" for line in (f"From {network.label}", *comments)]
        text = format_touchstone(network, [*remarks, *said])
        files.append((f"{name}.s{network.s.shape[-1]}p", text))
    return files


def csv_files(source: Path, blocks: Sequence[Block], for_all: Sequence[Condition] = ()) -> Files:
    """Blocks with the same columns share a file, where a last column numbers them."""
    groups: dict[tuple[str, ...], list[list[list[float | str]]]] = {}
    limited = {column.name for block in blocks for column in block.columns if column.at_limit.any()}
    # Names are written only where they tell the tables apart, since plain numbers are easier to load.
    with_names = len({frozenset(c.name for c in block.conditions if c.name) for block in blocks}) > 1
    for block in blocks:
        stated = [c for c in (*block.conditions, *for_all) if not c.is_limit and (with_names or not c.name)]
        own = sorted([*block.columns, *_stated_columns(block, stated)], key=lambda c: c.name == "block")
        columns = [pair for column in own for pair in _written(source, column, limited)]
        groups.setdefault(tuple(title for title, _ in columns), []).append([cells for _, cells in columns])
    files = []
    for number, (titles, tables) in enumerate(groups.items(), 1):
        several = len(tables) > 1
        rows = (
            (*row, index) if several else row
            for index, table in enumerate(tables, 1)
            for row in zip(*table, strict=True)
        )
        name = safe_name(source.stem) + (f"_{number}" if len(groups) > 1 else "")
        files.append((f"{name}.csv", format_csv([*titles, "block"] if several else titles, rows)))
    return files


def _stated_columns(block: Block, conditions: Sequence[Condition]) -> list[Column]:
    """The conditions that only the text around a table states, as columns, so that none is lost."""
    present = {bias_key(column.name) for column in block.columns}
    present |= {TEMPERATURE for column in block.columns if column_temperatures(column)}
    present |= {c.key for c in conditions_of(replace(block, conditions=())) if c.trust == Trust.COLUMN}
    stated = [c for c in conditions if c.key not in present]
    best = {c.key: min(other.trust for other in stated if other.key == c.key) for c in stated}
    levels = dict.fromkeys((c.key, c.value, c.unit, c.name) for c in stated if c.trust == best[c.key])
    return [
        Column(key, np.full(len(block), value), unit, text=(name,) * len(block) if name else None)
        for key, value, unit, name in levels
    ]


def _written(source: Path, column: Column, limited: set[str]) -> list[tuple[str, list[Any]]]:
    """The column's title and cells, and those of a status column if readings are flagged."""
    if column.problem and meaning(column).unit:
        raise InputError(f"{source}: column {quoted(column.heading)}: {column.problem}")
    title = f"{column.name} [{column.unit}]" if column.unit else column.name
    if not column.unit and column_temperatures(column):
        title = column.title  # it holds the unit
    cells: list[Any] = list(column.text) if column.text else column.values.tolist()
    if title == "block" and not column.text:
        cells = [int(cell) if cell.is_integer() else cell for cell in cells]
    written = [(title, cells)]
    if column.status or column.name in limited:
        letters = list(column.status) or np.where(column.at_limit, "C", "N").tolist()
        written.append((f"status_{column.name}", letters))
    return written
