"""Reads any measurement file. The format is recognised from the content, and not from the name.

A reader never guesses between two meanings: it refuses the file and names the cause. `python -m
benchmarks.fuzz_readers` feeds every reader with damaged files.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.measurements import SParameters
from ..data.results import Notice
from ..errors import InputError
from .conditions import bias
from .conditions.compliance import with_limits
from .conditions.labels import in_rows, in_text
from .contents import PLAIN_TABLE, UNCORRECTED, Block, Contents, DamagedError, note, quoted
from .headings import meaning
from .networks import traces
from .networks.citi import read_citi
from .networks.mdif import read_mdif
from .networks.mdm import read_mdm
from .networks.touchstone import EXTENSION, read_touchstone
from .numbers import PLAIN
from .rows import Row, split_rows, unfolded
from .tables.layout import find_blocks
from .text import decode, read_bytes
from .vendors import hp4145, keithley, labview
from .vendors.easyexpert import read_easyexpert

_FLAGS = re.IGNORECASE | re.MULTILINE
_MDM = re.compile(r"^[ \t]*BEGIN_(HEADER|DB)\b", _FLAGS)
_CITI = re.compile(r"^[ \t]*CITIFILE\b", _FLAGS)
_MDIF = re.compile(r"^[ \t]*BEGIN[ \t]+\S.*\n(.*\n){0,40}?[ \t]*%", _FLAGS)
_TOUCHSTONE = re.compile(r"^[ \t]*(#[ \t]*[kmg]?hz[ \t]+[syzhg][ \t]+(ri|ma|db)\b|\[version\])", _FLAGS)
_WORKBOOK_STARTS = (b"\xd0\xcf\x11\xe0", b"PK\x03\x04")  # .xls and .xlsx
_SNIFFED = 50_000


def read_file(
    path: Path, *, matrices: str | None = None, raw: bool = False, ratios: bool = False
) -> Contents:
    """Everything in a file. `matrices` names the set to read where there are several, such as S_deemb.

    A sweep that a run stored uncorrected is refused, unless the caller accepts `raw` data. With `ratios`,
    every sweep is known to be an analyser's raw one, and so is not renormalised to 50 ohm.
    """
    data, contents = read_bytes(path), Contents(ratios=ratios, matrices=matrices)
    try:
        # Overflow leaves values that are not finite, and those are refused or reported by name.
        with np.errstate(all="ignore"):
            _read(data, path, contents)
            contents.blocks = [with_limits(table, contents.notes) for table in contents.blocks]
    except DamagedError as error:
        raise InputError(f"{path}: {error}") from None
    if not contents.blocks and not contents.networks:
        raise InputError(
            f"{path}: no measurements were found. labctl reads Touchstone, MDM, MDIF, CITI, and tables "
            "(CSV, text, .lvm, .xls, .xlsx) with a row for each point and at least two columns of numbers."
            + "".join(f" {notice.message}" for notice in contents.notes[:3])
        )
    if not (raw or ratios) and any(notice.code == UNCORRECTED for notice in contents.notes):
        raise InputError(
            f"{path} is an uncorrected sweep, from a run with --calibration. Use `labctl reextract` or "
            "`labctl export` on that run, or `labctl correct` the file with the calibration that it names."
        )
    contents.networks = _labelled(contents.networks, path.name)
    contents.notes = [replace(notice, message=f"{path.name}: {notice.message}") for notice in contents.notes]
    return contents


def read_networks(path: Path) -> list[SParameters]:
    """The S-parameters in a file at 50 ohm, one for each bias."""
    return networks_of(read_file(path), path)


def networks_of(contents: Contents, path: Path) -> list[SParameters]:
    if not contents.networks:
        raise InputError(
            f"{path} holds no S-parameters. Give a Touchstone, MDM, MDIF, CITI or trace CSV file that does."
            + "".join(f" {notice.message}" for notice in contents.notes if notice.code == PLAIN_TABLE)
        )
    return contents.networks


def _read(data: bytes, path: Path, contents: Contents) -> None:
    if data.startswith(_WORKBOOK_STARTS):
        _read_workbook(data, contents)
        return
    text = decode(data, str(path))
    start, suffix = text[:_SNIFFED], path.suffix.lower()
    if _MDM.search(start):
        read_mdm(text, contents)
    elif _CITI.search(start):
        read_citi(text, contents)
    elif _MDIF.search(start) or suffix in (".mdif", ".mdf"):
        read_mdif(text, contents)
    elif EXTENSION.fullmatch(suffix) or _TOUCHSTONE.search(start):
        read_touchstone(text, suffix, contents)
    elif hp4145.LISTING.search(start):
        contents.blocks = hp4145.read_listing(text, contents.notes)
    else:
        contents.blocks = _read_rows(split_rows(text), contents)
    if not text.endswith("\n"):
        _check_not_cut(text, contents.notes)


def _check_not_cut(text: str, notes: list[Notice]) -> None:
    """Report a last number that is shorter than those above it. It is refused if it has lost its exponent."""
    rows = [row for row in split_rows("\n".join(text.rsplit("\n", 4)[-4:])) if not row.comment]
    ends = [row.cells[-1].lstrip("+-").replace(",", ".").lower() for row in rows]
    above = list(filter(PLAIN.fullmatch, ends[:-1]))
    if len(above) < 2 or not PLAIN.fullmatch(ends[-1]) or len(ends[-1]) >= min(map(len, above)):
        return
    shown, last = quoted(rows[-1].cells[-1]), float(ends[-1])
    if all("e" in end for end in above) and last >= 1 and not last / 4 < float(above[-1]) < last * 4:
        raise DamagedError(f"the file seems cut short in the number {shown}. If it is whole, end the line.")
    note(notes, "assumption", f"The last line has no line end, and {shown} is short. It is taken as whole.")


def stepped_keys(networks: list[SParameters]) -> list[str]:
    """The fewest leading bias keys that tell the networks apart, as far as the bias can."""
    keys: list[str] = []
    distinct = 1
    known = dict.fromkeys(key for network in networks for key in network.bias)
    for key in sorted(known, key=lambda key: key not in ("v_gate", "v_drain", "v_high")):
        count = len({tuple(network.bias.get(k) for k in [*keys, key]) for network in networks})
        if count > distinct:
            keys.append(key)
            distinct = count
    return keys


def _labelled(networks: list[SParameters], name: str) -> list[SParameters]:
    if len(networks) <= 1:
        return [replace(network, label=name) for network in networks]
    keys = stepped_keys(networks)
    details = [bias.describe({key: n.bias[key] for key in keys if key in n.bias}) for n in networks]
    if len(set(details)) < len(details):
        details = [f"block {n}, {detail}".rstrip(", ") for n, detail in enumerate(details, 1)]
    return [replace(n, label=f"{name} ({detail})") for n, detail in zip(networks, details, strict=True)]


def _read_rows(rows: Sequence[Row], contents: Contents) -> list[Block]:
    """The tables in `rows`. Networks and notes go to `contents`."""
    if traces.read_traces(rows, contents):
        return []
    tags = {row.filled[0].lower().replace(" ", "") for row in rows}
    if "dataname" in tags or any(row.cells[0] == "SetupTitle" for row in rows):
        return read_easyexpert(unfolded(rows), contents.notes)
    if "[sweepsettings]" in tags or {"[data]", "numreadings"} <= tags:
        return keithley.read_tsp(rows, contents.notes)
    if keithley.is_kickstart(rows):
        return keithley.read_kickstart(rows, contents.notes)
    if labview.is_labview(rows):
        rows = labview.as_table(unfolded(rows), contents.notes)
    return find_blocks(rows, contents.notes)


_NOT_DATA = re.compile(
    r"(test |measurement |sweep )?(settings?|set ?up|config\w*|param\w*|conditions?|info\w*|meta\w*|notes?"
    r"|header|summary|stat(istic)?s)",
    re.IGNORECASE,
)


def _read_workbook(data: bytes, contents: Contents) -> None:
    from .sheets import read_sheets  # calamine loads only for a workbook

    sheets = read_sheets(data)
    runs = next(filter(None, map(keithley.runs_of_4200, sheets.values())), {})
    if runs:
        sheets = {name: rows for name, rows in sheets.items() if name.lower() not in ("settings", "calc")}
    failures = {}
    tables: dict[str, list[Block]] = {}
    # A sheet with a name such as Settings is read as a table only if no other has readings.
    for name in sorted(sheets, key=lambda name: bool(_NOT_DATA.fullmatch(name))):
        if _NOT_DATA.fullmatch(name) and (contents.networks or any(map(_has_readings, tables.values()))):
            note(contents.notes, "picked", f"The sheet {quoted(name)} is read as settings, for its name.")
            continue
        try:
            tables[name] = _read_rows(sheets[name], contents)
        except DamagedError as error:
            failures[name] = f"sheet '{name}', {error}"
            note(contents.notes, "skipped", f"Not read: {failures[name]}")
    tables = {name: blocks for name, blocks in tables.items() if blocks}
    if failures and not contents.networks and not tables:
        raise DamagedError(next(iter(failures.values())))
    settings = [name for name in sheets if name not in failures and not _has_readings(tables.get(name, []))]
    for name, blocks in tables.items():
        stated = in_text(name, f"the name of the sheet {quoted(name)}")
        others = tables.keys() - {name}
        for other in settings:
            # A row that names only other sheets is theirs.
            own = [row for row in sheets[other][:500] if name in row.cells or others.isdisjoint(row.cells)]
            stated += in_rows(own if other != name else [], f"sheet {quoted(other)}, ")
        run = keithley.run_for(name, runs)
        if runs and run is None:
            message = f"The Settings sheet has no run named '{name}', so its compliance is not known."
            note(contents.notes, "assumption", message)
        for block in blocks:
            block = keithley.with_4200_settings(block, run) if run else block
            label = f"sheet {name}, {block.label}".rstrip(", ")
            remarks = (*block.remarks, name)
            contents.blocks.append(Block(block.columns, label, remarks, (*block.conditions, *stated)))


def _has_readings(tables: Sequence[Block]) -> bool:
    columns = [column for table in tables if len(table) > 2 for column in table.columns]
    return sum(column.varies and meaning(column).unit in ("V", "A") for column in columns) > 1
