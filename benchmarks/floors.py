"""The least that any program must do with a feature's files, in plain Python on NumPy."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

LIBRARIES = "import numpy, pydantic.main, typer, yaml"
FITTING_LIBRARIES = f"{LIBRARIES}, scipy.optimize"
_ROW_OF_NUMBERS = re.compile(r"^[ \t]*[-+.\d].*", re.MULTILINE)


def checksum(files: Iterable[Path]) -> None:
    for file in files:
        hashlib.sha256(file.read_bytes()).hexdigest()


def parse(files: Iterable[Path], *, and_write: Path | None = None) -> None:
    """JSON, lines of JSON, or rows of numbers. Each is written to `and_write` again, over the one before."""
    for file in files:
        text = file.read_text()
        if file.suffix in (".json", ".jsonl"):
            values = [json.loads(line) for line in ([text] if file.suffix == ".json" else text.splitlines())]
            written = json.dumps(values) if and_write else ""
        else:
            cells = " ".join(_ROW_OF_NUMBERS.findall(text)).replace(",", " ").split()
            numbers = np.array([cell for cell in cells if not cell.isalpha()], dtype=float)
            written = " ".join(map(repr, numbers.tolist())) if and_write else ""
        if and_write:
            and_write.write_text(written)


def look_for_changes(folder: Path | str) -> None:
    """A list shows which runs are damaged, so it must at least ask for the time of every file."""
    with os.scandir(folder) as children:
        for child in children:
            if child.is_dir():
                look_for_changes(child.path)
            else:
                child.stat()


def sweeps_of(run: Path) -> list[Path]:
    return [file for file in (run / "sweeps").rglob("*.*") if file.is_file()]


def open_run(run: Path, *, and_write: Path | None = None) -> None:
    """Parse its plan, journal and latest results, and see that its sweeps are undamaged."""
    parse([run / "run.json", run / "journal.jsonl"])
    parse([max(run.glob("extractions/*.jsonl"))], and_write=and_write)
    checksum(sweeps_of(run))
