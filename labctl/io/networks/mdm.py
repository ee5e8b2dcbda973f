"""IC-CAP measurement data (.mdm)."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress, count, filterfalse, groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...data.measurements import STATUS_MEANINGS, Complexes, Floats
from ..conditions import bias
from ..conditions.subjects import in_variables
from ..contents import Block, Column, Contents, DamagedError, note, quoted
from ..numbers import NO_READING, number_points, quantity, set_limit, setting
from ..touchstone_out import FLAGGED_TAG, PORTS_TAG, STATUS_TAG
from .matrices import Record, conditions_in, read_network, table_of

_SECTIONS = ("USER_INPUTS", "ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES")
_SWEEPS = {"LIN", "LOG", "LIST", "CON", "SYNC"}
_SWEEP = re.compile(r"\b(?:LIN \d+ \S+ \S+|LIST \d+) (\d{1,9})\b", re.ASCII)
"""The number of points of a sweep."""
_COMMENT = re.compile(r"![ \t]*(.*)")
_STATUS = re.compile(rf"(?m)^{STATUS_TAG} (\S+) ([{''.join(STATUS_MEANINGS)}]+)\s*$")
_UNITS = {"V": "V", "I": "A", "T": "s"}


@dataclass
class _Header:
    comments: list[str]
    inputs: dict[str, list[str]] = field(default_factory=dict)
    """The words after each name, in capitals: its mode, two nodes, unit, compliance and sweep."""
    outputs: dict[str, list[str]] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)

    def settings(self, name: str) -> list[str]:
        return self.inputs.get(name) or self.outputs.get(name) or [""]


class _Data(NamedTuple):
    line: int
    variables: dict[str, float]
    names: str
    rows: list[str]
    places: Iterator[int]
    """The line of each row, which is worked out only for an error."""
    comments: list[str]


def read_mdm(text: str, contents: Contents) -> None:
    header = _header(text[: text.find("BEGIN_DB")])
    blocks = list(_blocks(text, header))
    if not blocks:
        raise DamagedError("BEGIN_DB is missing: the file is cut short. Export it again.")
    contents.conditions += in_variables(header.values)
    sweeps = filter(None, (_SWEEP.search(" ".join(words)) for words in header.inputs.values()))
    promised, found = math.prod(int(sweep[1]) for sweep in sweeps), sum(len(block.rows) for block in blocks)
    if found < promised:
        message = f"The header promises {promised} points, but there are {found}. Is the file cut short?"
        note(contents.notes, "skipped", message)
    records = []
    for _, alike in groupby(blocks, attrgetter("names")):
        records += _records(list(alike), header)
    for record in records:
        matrices = [values for values in record.columns.values() if values.dtype.kind == "c"]
        if matrices and np.isnan(matrices[0][0]) and np.isnan(matrices).all():
            note(contents.notes, "skipped", "Biases that were not reached hold no readings.", harmless=True)
        elif not matrices or not _add_network(record, contents):
            contents.blocks.append(_described(table_of(record), header))


def _header(text: str) -> _Header:
    header, section = _Header([]), ""
    for line in text.split("\n"):
        name, *words = line.split(None, 1) or [""]
        if name.startswith("!"):
            header.comments.append(line.strip()[1:].strip())
        elif not words:
            section = name.upper() or section
        elif section == "ICCAP_VALUES":
            header.values[name] = words[0].strip('" \t')
        elif section in _SECTIONS:
            named = header.outputs if section == "ICCAP_OUTPUTS" else header.inputs
            named[name] = [*words[0].upper().split(), "", "", "", ""]
    swept = set(map(str.lower, header.inputs))  # a sweep overrides the value of its name
    header.values = {name: value for name, value in header.values.items() if name.lower() not in swept}
    return header


def _blocks(text: str, header: _Header) -> Iterator[_Data]:
    start = text.find("BEGIN_DB")
    line = text.count("\n", 0, start) + 1
    while start >= 0:
        following = text.find("BEGIN_DB", start + 1)
        part = text[start + len("BEGIN_DB") : following if following > 0 else None]
        body, end, after = part.rpartition("END_DB")
        comments = []
        if "!" in part:
            comments = _COMMENT.findall(body)
            header.comments += _COMMENT.findall(after)
            body, after = _COMMENT.sub("", body), _COMMENT.sub("", after)
        if not end or after.strip():
            raise DamagedError("END_DB is missing, or text follows it. Export the file again.", line)
        top, _, table = body.partition("#")
        names, *lines = table.split("\n")
        first, rows = line + top.count("\n") + 1, list(filterfalse(str.isspace, filter(None, lines)))
        if not rows:
            raise DamagedError("this block has no '#' line of column names, or no data.", line)
        places = compress(count(first), map(str.strip, lines))
        yield _Data(line, _variables(top, line), names, rows, places, comments)
        start, line = following, first + len(lines) - 1 + after.count("\n")


def _variables(text: str, line: int) -> dict[str, float]:
    words = text.split()
    levels = [level[0] for level in map(quantity, words[2::3]) if level]
    if len(words) != 3 * len(levels) or not {"ICCAP_VAR", "USER_VAR"}.issuperset(words[::3]):
        raise DamagedError("each variable of this block needs ICCAP_VAR, a name and a number.", line)
    return dict(zip(words[1::3], levels, strict=True))


def _records(blocks: list[_Data], header: _Header) -> list[Record]:
    """Blocks with the same columns, whose numbers are read all at once."""
    names = blocks[0].names.replace(", ", ",").split()
    if not names or len(set(names)) < len(names):
        raise DamagedError("each column of this block needs a name of its own.", blocks[0].line)
    rows, places = list(chain(*(b.rows for b in blocks))), chain(*(b.places for b in blocks))
    rule = f"{len(names)} values belong on this line, one for each name. Mend it, or export again."
    numbers = number_points(rows, places, len(names), rule, wraps=False)
    numbers[np.abs(numbers) > NO_READING] = np.nan
    columns = _columns(dict(zip(names, numbers.T, strict=True)), header, blocks[0].line)
    reference = setting(header.values.get("TWOPORT_Z0", ""), "TWOPORT_Z0")
    shapes = {(*block.variables, *block.comments) for block in blocks}
    is_dc, are_alike = len(columns) == len(names), len(shapes) == 1
    whole = Record({}, columns, reference, tuple(header.comments[:200]))
    if are_alike and not is_dc and any(header.settings(name)[0] == "F" for name in blocks[0].variables):
        return _by_bias(_with_variables(whole, blocks), header)
    if are_alike and is_dc and len(blocks) > 1 and not blocks[0].comments:
        return [_with_variables(whole, blocks)]
    records, start = [], 0
    for block in blocks:
        end = start + len(block.rows)
        own = {name: values[start:end] for name, values in columns.items()}
        records.append(Record(block.variables, own, reference, (*header.comments, *block.comments)[:200]))
        start = end
    return records


def _columns(plain: dict[str, Floats], header: _Header, line: int) -> dict[str, Floats | Complexes]:
    columns: dict[str, Floats | Complexes] = {}
    for name, values in plain.items():
        part, _, element = name.rpartition(":")
        if part.upper() not in ("R", "I"):
            columns["freq" if header.settings(name)[0] == "F" else name] = values
        elif f"R:{element}" not in plain or f"I:{element}" not in plain:
            raise DamagedError(f"the column {quoted(name)} lacks its real or imaginary part.", line)
        elif part == "R":
            base, _, indices = element.partition("(")
            # The header says what kind of matrix an output is, whatever its name.
            kind = header.settings(base)[0]
            key = element if base.upper().startswith(kind) else f"{kind}_{element}"
            if kind not in ("S", "Y", "Z", "H", ""):
                key = base + re.sub(r"\W", "", indices)
            columns[key] = values + 1j * plain[f"I:{element}"]
    return columns


def _with_variables(whole: Record, blocks: list[_Data]) -> Record:
    """The blocks as one table, with a column for each variable, and one that numbers them."""
    levels = np.array([[*block.variables.values(), number] for number, block in enumerate(blocks, 1)])
    stepped = levels.T.repeat([len(block.rows) for block in blocks], axis=1)
    named = dict(zip([*blocks[0].variables, "block"], stepped, strict=True))
    return Record({}, {**whole.columns, **named}, whole.reference, whole.comments)


def _by_bias(whole: Record, header: _Header) -> list[Record]:
    """Regroup a file that has a block for each frequency into one record for each bias."""
    columns = {
        "freq" if header.settings(name)[0] == "F" else name: own for name, own in whole.columns.items()
    }
    inputs = [own.tolist() for name, own in columns.items() if name in header.inputs and name != "freq"]
    rows: dict[tuple[object, ...], list[int]] = {}
    for row in range(len(columns.pop("block"))):
        rows.setdefault(tuple(levels[row] for levels in inputs), []).append(row)
    return [replace(whole, columns={name: columns[name][own] for name in columns}) for own in rows.values()]


def _add_network(record: Record, contents: Contents) -> bool:
    """Returns false if the record holds no matrices."""
    own = [comment for comment in record.comments if comment.startswith("labctl")]
    if own:
        record = replace(record, comments=tuple(c for c in record.comments if c not in own))
    if not (network := read_network(record, contents)):
        return False
    if own or "repeat" in network.bias:
        ports = next((c.removeprefix(PORTS_TAG).split() for c in own if c.startswith(PORTS_TAG)), [])
        flagged = any(comment.startswith(FLAGGED_TAG) for comment in own)
        levels = {name: value for name, value in network.bias.items() if name != "repeat"}
        # labctl's inputs are the levels at the SMUs, and its comments give those at the device.
        levels |= bias.from_comments(own, [])
        network = replace(network, bias=levels, ports=tuple(ports), flagged=flagged)
    contents.add_network(network, conditions_in(record, network))
    return True


def _described(table: Block, header: _Header) -> Block:
    """The table with the header's units, nodes and limits, and the status letters of labctl's own export."""
    limits = {
        (node, {"V": "I", "I": "V"}.get(mode)): (compliance.lower(), f"the compliance of {name}")
        for name, (mode, node, _, unit, compliance, *_) in header.inputs.items()
        if _SWEEPS.isdisjoint((unit, compliance))
    }
    for column in table.columns:
        mode, *settings = header.settings(column.name)
        column.unit = "Hz" if column.name == "freq" else _UNITS.get(mode, "")
        if mode in ("V", "I"):
            column.node = settings[1] if settings[0] == "GROUND" else settings[0]
            column.swept = settings[4:6] in (["LIN", "1"], ["LIST", "1"])
            set_limit(column, *limits.get((column.node, mode), ("", "")))
    for name, letters in _STATUS.findall("\n".join(table.remarks)):
        if len(letters) == len(table):
            column = Column(f"status_{name}", np.full(len(table), np.nan), text=tuple(letters))
            table = replace(table, columns=(*table.columns, column))
    return table
