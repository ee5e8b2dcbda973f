"""Damages sample files at random and reads them. Only an InputError that names the file may come of it."""

import io
import re
from pathlib import Path

import numpy as np
import openpyxl

from labctl.errors import InputError
from labctl.files.dc_files import read_curve
from labctl.files.family_files import read_family
from labctl.io.conditions.subjects import conditions_of
from labctl.io.conversion import csv_files, touchstone_files
from labctl.io.folders import holds_networks
from labctl.io.tables.curves import curves_of, families_of

from . import layouts, samples

CASES = Path(__file__).parents[1] / "data/cases/files"
_JUNK = [
    *(b"", b"\n", b" ", b",", b"\t", b";", b'"', b"0", b"-", b"9e999", b"1e308", b"#", b"!", b"x", b"["),
    *(b"\xb2", b"99999", b"nan", b"300 K", b"Mean", b"END\n", b"\nT = 5 C\n", b"\nCompliance = 1 mA\n"),
]


def seeds():
    """One sound file of each format, by name."""
    cases = {path.name: path.read_bytes() for path in sorted(CASES.glob("*.*")) if path.suffix != ".yaml"}
    return {name: text.encode() for name, text in samples.ALL.items()} | cases


def damage(data, rng, longest=30):
    """`data` with one fault. A piece may be repeated `longest` times, which shows a cost that explodes."""
    at, span = rng.randrange(len(data) + 1), rng.choice([1, 1, 3, 20])
    lines = data.splitlines(keepends=True) or [b""]
    line, junk = rng.randrange(len(lines)), rng.choice(_JUNK)
    cell = rng.choice([*re.finditer(rb"[^\s,;]+", data)] or [re.match(b"", b"")])
    return rng.choice(
        [
            lambda: data[:at],
            lambda: data[:at] + junk + data[at + span :],
            lambda: data[:at] + junk + data[at:],
            lambda: data[:at] + rng.randbytes(1) + data[at + 1 :],
            lambda: data[: cell.start()] + junk + data[cell.end() :],
            lambda: data[:at] + rng.choice([junk, data[at : at + span]]) * longest + data[at:],
            lambda: b"".join(lines[:line] + lines[line + 1 :]),
            lambda: b"".join([*lines[:line], rng.choice(lines), *lines[line:]]),
            lambda: b"".join(lines[:line] + lines[line : line + span] * (longest // span) + lines[line:]),
        ]
    )()


def damage_cells(data, rng):
    """A workbook with some cells changed. Damaged bytes would only exercise the zip library."""
    book = openpyxl.load_workbook(io.BytesIO(data))
    for _ in range(rng.randint(1, 5)):
        sheet = rng.choice(book.worksheets)
        place = rng.choice([rng.randint(1, 30), 1_048_576]), rng.choice([1, 2, 3, 16_384])
        sheet.cell(*place).value = rng.choice([None, 0, 1e308, "Name", "-----", "Run1", "Compliance", "4 K"])
    book.save(changed := io.BytesIO())
    return changed.getvalue()


def damaged_file(rng, sound, longest=30):
    name, data = rng.choice(list(sound.items())) if rng.random() < 0.7 else layouts.write(rng)[:2]
    if name.endswith(".xlsx") and rng.random() < 0.8:
        return name, damage_cells(data, rng)
    data = damage(data, rng, longest)
    for _ in range(rng.randint(0, 2)):
        data = damage(data, rng, 2)
    return name, data


def is_refused(folder, name, data):
    """Take a file through all that reads it."""
    try:
        contents = samples.read(folder, name, data)
        holds_networks(folder / name)
        assert all(np.isfinite(network.s).all() for network in contents.networks)
        touchstone_files(name, contents.networks, [])
        curves = curves_of(contents.blocks)
        for curve in curves[:5]:
            conditions_of(curve)
        if curves:
            try:
                read_family(name, families_of(contents.blocks)[0], {}, [])
            except InputError:
                read_curve(name, curves, {}, "high", [])
        csv_files(folder / name, contents.blocks)
    except InputError as error:
        assert name in str(error)
        return True
    return False
