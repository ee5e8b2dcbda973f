"""MDIF, both the general form with typed columns and the older ACDATA form.

NDATA and empty blocks are skipped. Normalised Y and Z are not read.
"""

import re
from dataclasses import dataclass, field

from ...data.measurements import Complexes, Floats
from ..conditions.subjects import in_variables
from ..contents import Contents, DamagedError, note, quoted
from ..headings import read_unit
from ..numbers import number_points, quantity, rescaled
from .matrices import Record, collect, is_frequency, paired, to_complex
from .touchstone import Options, read_options

_ASSIGNMENT = re.compile(r"\s*([^\s=(]+)\s*(?:\((\w+)\))?\s*=\s*(.*)")
_WORD = re.compile(r'"[^"]*"|\S+')
_NOT_READ = re.compile(r"DSCR|NDATA|IMTDATA|GCOMP", re.IGNORECASE)
_TEXT = ("string", "2")
_TYPED = re.compile(r"(.+?)(?:\((\w+)\))?")
_OLD_PAIR = re.compile(r"\b[nsyzhg](\d\d)x [nsyzhg]\1y\b", re.IGNORECASE)
_ELEMENT = r".*[a-z]_?(?:\d\d|\[\d+,\d+\]|\(\d+,\d+\))"


@dataclass
class _Data:
    name: str
    line: int
    variables: dict[str, float | str]
    comments: list[str]
    options: Options | None = None
    headings: list[str] = field(default_factory=list)
    rows: dict[int, str] = field(default_factory=dict)
    """The lines of values, by their places in the file."""


def read_mdif(text: str, contents: Contents) -> None:
    records = []
    for block in _parse(text):
        if block.name.upper().startswith("DSCR"):
            names = [heading.partition("(")[0] for heading in block.headings]
            values = [word.strip('" ') for word in _WORD.findall(next(iter(block.rows.values()), ""))]
            contents.conditions += in_variables(dict(zip(names, values, strict=False)))
        elif _NOT_READ.match(block.name):
            note(contents.notes, "skipped", f"The {block.name} blocks are not read.", harmless=True)
        elif block.headings and not block.rows:
            note(contents.notes, "skipped", f"The block {quoted(block.name)} is empty, and is passed over.")
        else:
            records.append(_record(block))
    collect(records, contents)


def _parse(text: str) -> list[_Data]:
    blocks: list[_Data] = []
    variables: dict[str, float | str] = {}
    comments: list[str] = []
    block: _Data | None = None
    for number, line in enumerate(text.split("\n"), 1):
        line, _, comment = re.sub(r"(?i)^\s*REM\b", "!", line).partition("!")
        if comment.strip():
            comments.append(comment.strip())
        line = line.strip().removesuffix("\\")
        if not (words := line.split()):
            continue
        word = words[0].upper()
        if word == "VAR":
            _assign(block.variables if block else variables, line[3:], number)
        elif block is None and word == "BEGIN":
            block = _Data(" ".join(words[1:]), number, dict(variables), comments)
            blocks.append(block)
        elif block is None:
            if word[0] != "#":
                raise DamagedError(f"{quoted(line)} stands outside BEGIN and END.", number)
        elif word == "END":
            # Comments above a block that is not read belong to the next one.
            comments = comments[:200] if not block.rows or _NOT_READ.match(block.name) else []
            block = None
        else:
            _add_line(block, line, number)
    if block is not None:
        raise DamagedError("this block has no END: the file is cut short. Export it again.", block.line)
    if blocks and not variables.items() <= blocks[-1].variables.items():
        raise DamagedError("the last VAR lines have no block: the file is cut short. Export it again.")
    if len(blocks) == 1:
        blocks[0].comments += comments
    return blocks


def _add_line(block: _Data, line: str, number: int) -> None:
    if line[0] == "#" and re.match(r"#\s*[^\s=]+\s*=", line):
        _assign(block.variables, line[1:], number)
    elif line[0] == "#":
        # The oldest form is '# AC( GHZ S MA R 50 FC 1 0 )'.
        block.options = read_options(re.sub(r"(?i)AC\s*\(|\bFC\s+1\s+0\b|\)", " ", line[1:]), number)
    elif line[0] == "%" or (block.headings and not block.rows and line[0].isalpha() and "(" in line):
        block.headings += re.sub(r",\s+", ",", line.lstrip("%")).split()
    else:
        block.rows[number] = line


def _assign(variables: dict[str, float | str], text: str, line: int) -> None:
    if not (match := _ASSIGNMENT.fullmatch(text)):
        raise DamagedError(f"{quoted(text)} is not of the form 'name = value'.", line)
    is_numeric = (match[2] or "").lower() in ("real", "int", "0", "1")
    if value := quantity(match[3].strip('" ')):
        variables[match[1]] = value[0]
    elif is_numeric and not re.fullmatch(r"[-+.\de]+ ?\w+", match[3]):
        raise DamagedError(f"{quoted(match[3])} is not a number.", line)
    else:
        variables[match[1]] = match[3].strip('" ')


def _record(block: _Data) -> Record:
    if not block.headings or not block.rows:
        raise DamagedError("this block has no '%' line of column names, or no data.", block.line)
    headings, options = " ".join(block.headings), block.options
    if options and (len(options.reference) > 1 or (options.kind != "s" and options.reference != (1.0,))):
        raise DamagedError("it is not clear how this block is normalised. Export S-parameters.", block.line)
    if options:
        headings = _OLD_PAIR.sub(rf"{options.kind.upper()}\1(complex)", headings)
    elif _OLD_PAIR.search(headings):
        raise DamagedError("this block needs an option line, such as '# GHz S MA R 50'.", block.line)
    typed = [(m[1], (m[2] or "").lower()) for heading in headings.split() if (m := _TYPED.fullmatch(heading))]
    widths = [2 if _is_complex(name, kind) else 1 for name, kind in typed]
    lines = block.rows
    if any(kind in _TEXT for _, kind in typed):
        lines = {place: re.sub(r'"[^"]*"|(?<!\S)[A-Za-z]\S*', "0", line) for place, line in lines.items()}
    rule = f"a point has {sum(widths)} values, and this one has not. Export it again."
    cells = iter(number_points(list(lines.values()), lines, sum(widths), rule).T)
    columns: dict[str, Floats | Complexes] = {}
    for (name, kind), width in zip(typed, widths, strict=True):
        unit = read_unit(kind)
        power = options.power if options and is_frequency(name) else 0
        first, *second = (rescaled(next(cells), unit.power if unit else power) for _ in range(width))
        if kind not in _TEXT:
            form = options.form if options else "ri"
            columns[name] = to_complex(first, second[0], form) if second else first
    if not columns or len(dict(typed)) < len(typed):
        raise DamagedError("this block has no numbers, or two columns of one name.", block.line)
    numbers = {name: value for name, value in block.variables.items() if not isinstance(value, str)}
    labels = {name: value for name, value in block.variables.items() if isinstance(value, str)}
    ohms = options.reference[0] if options else None
    return Record(numbers, paired(list(columns.items())), ohms, tuple(block.comments), labels)


def _is_complex(name: str, kind: str) -> bool:
    return kind in ("complex", "3") or (not kind and bool(re.fullmatch(_ELEMENT, name, re.IGNORECASE)))
