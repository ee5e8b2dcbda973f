"""S-parameters in a table, as a network analyser's trace export has them: two columns for each element."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...data.measurements import Floats
from ...data.results import Notice
from ..contents import PLAIN_TABLE, Block, Column, Contents, DamagedError, note, quoted
from ..headings import S_ELEMENT, meaning_of
from ..rows import Row, split_rows
from ..tables.layout import find_blocks
from .matrices import IncompleteError, Record, collect, paired

_START = 32768
_FREQUENCY = re.compile(r"(?:freq(?:uency)?|stimulus|f)(?:[\W_]*(?:in )?([kmg]?hz)\W*)?", re.IGNORECASE)
_REFERENCE = re.compile(r"\b(?:z0|zref|(?:reference|system|port) impedance)\W{1,4}(\d+\.?\d*)", re.IGNORECASE)


def starts_like_traces(path: Path) -> bool:
    """Whether the start of a text file has the headings of S-parameters."""
    try:
        if not path.is_file():
            return False  # a pipe can be read only once
        with path.open("rb") as file:
            # Those headings are in ASCII, which UTF-16 only pads with zeros.
            start = file.read(_START).replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
        return bool(S_ELEMENT.search(start)) and any(map(_heads_traces, split_rows(start)))
    except (OSError, ValueError, DamagedError):
        return False


def _heads_traces(row: Row) -> bool:
    return bool(S_ELEMENT.search(",".join(row.cells[:100]))) and any(map(_FREQUENCY.fullmatch, row.cells))


def read_traces(rows: Sequence[Row], contents: Contents) -> bool:
    """Add the networks in `rows` to `contents`. Returns false if the rows are some other kind of table."""
    if not any(map(_heads_traces, rows[:200])):
        return False
    marks = [row.text.upper().split()[0] for row in rows if re.match(r"(?i)(BEGIN|END)\b", row.cells[0])]
    if marks.count("BEGIN") > marks.count("END"):
        raise DamagedError("END is missing: the file is cut short. Export it again.")
    records: list[Record] = []
    try:
        for table in find_blocks(rows, []):
            if not any(S_ELEMENT.search(column.title) for column in table.columns):
                continue
            record = _record(table, contents.notes)
            if records and _completes(records[-1], record):
                records[-1] = replace(records[-1], columns={**records[-1].columns, **record.columns})
            else:
                records.append(record)
        collect(records, contents)
    except IncompleteError as error:
        if marks:
            raise
        note(contents.notes, PLAIN_TABLE, f"This is read as a plain table, because {error}", harmless=True)
        return False
    return True


def _completes(first: Record, second: Record) -> bool:
    """Whether both hold different traces of one network, as an analyser's channels may."""
    shared = first.columns.keys() & second.columns.keys()
    return shared == {"freq"} and np.array_equal(first.columns["freq"], second.columns["freq"])


def _record(table: Block, notes: list[Notice]) -> Record:
    frequencies = [_hertz(column, notes) for column in table.columns if _FREQUENCY.fullmatch(column.title)]
    if not frequencies or not all(np.array_equal(other, frequencies[0]) for other in frequencies):
        raise DamagedError("the frequencies are missing, or differ between the traces. Export them again.")
    traces = paired([(c.title, _numbers(c)) for c in table.columns if S_ELEMENT.search(c.title)])
    if not any(map(np.iscomplexobj, traces.values())):
        raise IncompleteError("no heading says which part of an S-parameter it holds, as 'S21 (dB)' does.")
    levels = {c.name: float(np.median(_numbers(c))) for c in table.columns if meaning_of(c.name)}
    reference = _REFERENCE.search("\n".join(table.remarks))
    ohms = float(reference[1]) if reference else None
    return Record(levels, {"freq": frequencies[0], **traces}, ohms, table.remarks)


def _numbers(column: Column) -> Floats:
    if column.problem or not np.isfinite(column.values).all():
        raise DamagedError(
            column.problem or f"{quoted(column.title)} lacks a number. Mend or delete the row."
        )
    return column.values


def _hertz(column: Column, notes: list[Notice]) -> Floats:
    if not column.unit:
        if _numbers(column).max() < 1e6 or "hz" in column.title.lower():
            raise DamagedError(f"the unit of {quoted(column.title)} is not clear. Head it 'Freq (GHz)', say.")
        note(notes, "assumption", f"{quoted(column.title)} has no unit, and is read as hertz.")
    return _numbers(column)
