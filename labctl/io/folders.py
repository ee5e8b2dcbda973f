"""Networks from a file or a whole folder, each with the bias that its index, comments and name give."""

import math
import os
import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ..data.results import Notice
from ..errors import InputError
from .conditions import bias
from .conditions.subjects import conditions_of
from .contents import Block, Condition, Contents, Trust, listed, note
from .headings import meaning_of
from .networks.touchstone import EXTENSION
from .networks.traces import starts_like_traces
from .reading import networks_of, read_file
from .tables.columns import Finder

NETWORK_SUFFIXES = (".mdm", ".mdif", ".mdf", ".cti", ".citi", ".cit")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".xls", ".xlsx")
_INDEX_NAME = re.compile("bias|index", re.IGNORECASE)


class Entry(NamedTuple):
    """One row of a bias index."""

    bias: dict[str, float]
    conditions: list[Condition]


@dataclass
class Index:
    entries: dict[str, Entry] = field(default_factory=dict)
    """By file name, in lower case."""
    files: list[Path] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)


def holds_networks(path: Path) -> bool:
    """Whether a file is meant to hold S-parameters, judging by its name or by a table's headings."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        return starts_like_traces(path)
    return bool(EXTENSION.fullmatch(path.suffix)) or path.suffix.lower() in NETWORK_SUFFIXES


def files_in(folder: Path) -> list[Path]:
    """A folder's files, with 2 sorted before 10, and without hidden files and Excel's lock files."""
    try:
        return in_order(p for p in folder.iterdir() if p.is_file() and not p.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}.") from None


def in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(12), path.name.lower()), path))


@dataclass
class FileCache:
    """Reads each file and bias index once, and collects the readers' notes."""

    matrices: str | None = None
    notes: list[Notice] = field(default_factory=list)
    files: dict[Path, Contents] = field(default_factory=dict)
    ratios: bool = False
    """Whether the files hold an analyser's raw sweeps."""
    keeps_noise: bool = False
    """Whether the caller has a use for noise parameters."""
    parsed: dict[Path, Contents] = field(default_factory=dict)
    """What was read already. Several extractions from one file may share it."""
    hidden: Container[Path] = ()
    """Files that a folder is taken not to hold, because they are of another device."""
    indexes: dict[tuple[Path, bool], Index] = field(default_factory=dict)
    searched: dict[Path, Contents] = field(default_factory=dict)
    """The tables that were read in the search for a bias index, until `read` asks for them."""

    def read(self, path: Path, *, in_folder: bool = False) -> Contents:
        if path not in self.files:
            if path not in self.parsed:
                contents = self._unindexed(path)
                if contents.noise is not None and not self.keeps_noise:
                    message = f"{path.name}: The noise parameters are not used."
                    note(contents.notes, "skipped", message, harmless=True)
                self.parsed[path] = self._with_index(path, contents, in_folder)
            self.files[path] = self.parsed[path]
            self.notes += self.parsed[path].notes
        return self.files[path]

    def _unindexed(self, path: Path) -> Contents:
        return self.searched.pop(path, None) or read_file(path, matrices=self.matrices, ratios=self.ratios)

    def _with_index(self, path: Path, contents: Contents, in_folder: bool) -> Contents:
        index = self.index(path.parent, in_folder)
        entry = index.entries.get(path.name.lower()) or index.entries.get(path.stem.lower(), Entry({}, []))
        contents.conditions += entry.conditions
        if len(contents.networks) == 1:
            (network,) = contents.networks
            named = bias.from_name(path.stem)
            sources = {"the index": entry.bias, "the file": network.bias, "its name": named}
            contents.notes += index.notes
            contents.networks = [replace(network, bias=bias.merge(path.name, sources, contents.notes))]
        return contents

    def files_in(self, folder: Path) -> list[Path]:
        return [file for file in files_in(folder) if file not in self.hidden]

    def network_files(self, path: Path) -> list[Path]:
        """Read and return `path` if it is a file, or else the files in it that hold S-parameters."""
        if not is_folder(path):
            networks_of(self.read(path), path)
            return [path]
        named = [file for file in self.files_in(path) if holds_networks(file)]
        files = [file for file in named if self.read(file, in_folder=True).networks]
        if not files:
            raise InputError(
                f"{path} holds no Touchstone, MDM, MDIF, CITI or trace CSV file with S-parameters."
            )
        if others := [file.name for file in named if file not in files]:
            note(self.notes, "skipped", f"No S-parameters are in {listed(others)}.", harmless=True)
        present = {name.lower() for file in files_in(path) for name in (file.name, file.stem)}
        if absent := [name for name in self.index(path, True).entries if name not in present]:
            note(self.notes, "skipped", f"The bias index lists files that are not there: {listed(absent)}.")
        return files

    def index(self, folder: Path, whole: bool) -> Index:
        """The folder's bias index. Unless the `whole` folder is read, its name must say 'bias' or 'index'."""
        if (folder, whole) not in self.indexes:
            index = Index()
            # A file can be readable in a folder that is not.
            files = files_in(folder) if whole or os.access(folder, os.R_OK) else []
            names = {name.lower() for file in files for name in (file.name, file.stem)}
            for file in files:
                is_table = file.suffix.lower() in TABLE_SUFFIXES
                if is_table and (whole or _INDEX_NAME.search(file.stem)) and not holds_networks(file):
                    for block in self._tables(file, index.notes):
                        _add_entries(index, file, block, names)
            self.indexes[folder, whole] = index
        return self.indexes[folder, whole]

    def _tables(self, file: Path, notes: list[Notice]) -> list[Block]:
        try:
            self.searched[file] = self._unindexed(file)
        except InputError as error:
            if _INDEX_NAME.search(file.stem):
                note(notes, "skipped", f"Not used as a bias index: {error}")
            return []
        return self.searched[file].blocks


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises for a name that is too long)


def _add_entries(index: Index, file: Path, block: Block, names: set[str]) -> None:
    texts = [[PureWindowsPath(cell).name.lower() for cell in c.text or ()] for c in block.columns]
    listing = next((cells for cells in texts if names.intersection(cells)), None)
    if listing is None:
        return
    index.files.append(file)
    others = replace(
        block, columns=tuple(c for c, t in zip(block.columns, texts, strict=True) if t != listing)
    )
    finder = Finder(file.name, block, {}, index.notes)
    columns = {}
    for column in block.columns:
        meaning = meaning_of(column.name)
        if meaning and (column.problem or np.isfinite(column.values).any()):
            is_plain_voltage = meaning.unit == "V" and column.heading == column.name and not column.problem
            values = column.values if is_plain_voltage else finder.values(column, meaning.unit, column.name)
            columns[column.name] = values.tolist()
    for row, name in enumerate(listing):
        levels = {key: cells[row] for key, cells in columns.items() if math.isfinite(cells[row])}
        stated = [
            condition._replace(origin=f"{file.name}, {condition.origin}", trust=Trust.INDEX)
            for condition in conditions_of(others.rows(np.array([row]), ""))
        ]
        entry = Entry(bias.from_variables(levels, 2, index.notes), stated)
        if name and index.entries.setdefault(name, entry) != entry:
            raise InputError(f"{file} gives {name} a second, different bias. Keep one.")
