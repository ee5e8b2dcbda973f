"""The CSV export of Keysight's EasyEXPERT."""

import re
from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from ...data.results import Notice
from ..conditions.labels import KEYS, in_text
from ..conditions.subjects import in_variables
from ..contents import Block, Column, Condition, DamagedError, quoted
from ..numbers import Settings, set_limit
from ..rows import Row
from ..tables.cells import read_columns
from ..tables.curves import as_far_as_measured
from ..tables.titles import Titles

_CHANNEL_KEYS = ("channel.vname", "channel.iname", "channel.mode", "channel.func")


def read_easyexpert(rows: Sequence[Row], notes: list[Notice]) -> list[Block]:
    """One block for each curve of each record."""
    records: list[tuple[Settings, list[Row]]] = [(Settings(), [])]
    for row in rows:
        tag, cells = re.sub(r"\W", "", row.cells[0]).lower(), row.cells[1:]
        if tag in ("setuptitle", "dimension1", "dataname") and records[-1][1]:
            records.append((Settings(), []))
        settings, data = records[-1]
        if tag == "datavalue":
            data.append(row._replace(cells=cells))
        elif tag == "testparameter" and cells:
            settings[cells[0].lower()] = cells[1:]
        elif tag in ("dutparameter", "metadata") and cells:
            settings[f"{tag} {cells[0].lower()}"] = cells[1:]
        else:
            settings[tag] = cells
    return [block for record in records for block in as_far_as_measured(_record(*record), notes)]


def _record(settings: Settings, data: list[Row]) -> list[Block]:
    names = settings.get("dataname", [])
    if not any(names) or not data:
        raise DamagedError("an EasyEXPERT record has no DataName or DataValue rows. Export it again.")
    points, curves = int(settings.number("dimension1") or len(data)), int(settings.number("dimension2") or 1)
    if points * curves != len(data) or points < 0:
        raise DamagedError(
            f"Dimension1 and Dimension2 promise {points * curves} rows, but there are {len(data)}. "
            "The file is cut short or edited: export it again."
        )
    units = chain(settings.words("dataunit"), repeat(""))
    titles = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=False)]
    found, _ = read_columns(Titles(titles), data)
    if len(found) != sum(map(bool, names)):
        raise DamagedError("the values do not line up with DataName. Export the file again.", data[0].line)
    columns = dict(zip(filter(None, names), found, strict=True))
    curve = np.arange(len(data)) // points
    stepped = _describe_channels(settings, columns, curve)
    title = " ".join(settings.get("setuptitle", [])).strip()
    whole = Block(tuple(columns.values()), title, conditions=_subject(settings))
    if curves == 1:
        return [whole]
    labels = [f"{stepped.name} = {stepped.values[n * points]:g}" if stepped else "" for n in range(curves)]
    return [whole.rows(np.arange(points) + number * points, label) for number, label in enumerate(labels)]


def _subject(settings: Settings) -> tuple[Condition, ...]:
    """From the title, the remarks, and an application test's parameters, whose Temp is in Celsius."""
    lines = [" ".join(settings.get(key, [])) for key in ("setuptitle", "metadata testrecord.remarks")]
    found = [c for line in lines for c in in_text(line, f"the setup's {quoted(line)}")]
    variables = {"device": " ".join(settings.get("metadata testrecord.testtarget", [])).strip()}
    for prefix in ("dutparameter ", ""):
        variables |= zip(settings.get(f"{prefix}name", []), settings.get(f"{prefix}value", []), strict=False)
    return (*in_variables(variables), *(condition for condition in found if condition.key in KEYS))


def _describe_channels(settings: Settings, columns: dict[str, Column], curve: np.ndarray) -> Column | None:
    """Add units, compliance and the forced values that are no column. Returns the stepped column."""
    stepped = None
    spelled = {name.lower(): name for name in columns}
    channels = zip(*map(settings.words, _CHANNEL_KEYS), strict=False)
    for index, (voltage, current, mode, function) in enumerate(channels):
        voltage, current = (spelled.get(name.lower(), name) for name in (voltage, current))
        forced, unit = (current, "A") if mode.upper().startswith("I") else (voltage, "V")
        sweep = {"VAR1": "primary", "VAR2": "secondary", "CONST": "bias"}.get(function.upper())
        place, common = index if sweep == "bias" else 0, mode.upper() == "COMMON"
        is_read = voltage in columns or current in columns
        if is_read and not re.fullmatch(r"(?i)([vi].*|common|),(var\d.*|const|)", f"{mode},{function}"):
            raise DamagedError(f"channel {index + 1} is set to {quoted(mode)}, {quoted(function)}. Mend it.")
        if forced and forced not in columns and sweep in ("secondary", "bias") and not common:
            start = settings.number(f"measurement.{sweep}.{'source' if sweep == 'bias' else 'start'}", place)
            step = settings.number("measurement.secondary.step") if sweep == "secondary" else 0.0
            if start is not None and step is not None:
                levels = np.array([float(f"{start + step * n:.12g}") for n in range(curve[-1] + 1)])
                columns[forced] = Column(forced, levels[curve], unit)
        for name in {voltage, current} & columns.keys():
            column = columns[name]
            column.node = f"channel {index + 1}"
            column.unit = column.unit or ("V" if name == voltage else "A")
            column.swept = name == forced and sweep == "primary"
            if name != forced and not common:
                set_limit(column, *settings.cell(f"measurement.{sweep}.compliance", place))
        if sweep == "secondary":
            stepped = columns.get(forced)
    return stepped
