"""Fills a method's roles from users' files, with the help of the method's own `files.py` if it has one."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..data.measurements import SParameters, Sweep
from ..data.results import Notice
from ..errors import InputError
from ..extract.file_request import Found, source_label
from ..extract.method import Method, flag_of
from ..extract.registry import hook
from ..io.conditions import bias
from ..io.contents import Block, note
from ..io.folders import TABLE_SUFFIXES, FileCache, holds_networks, is_folder
from ..io.tables.columns import SeveralCurvesError
from ..io.tables.curves import curves_of, families_of
from . import dc_files, rf_files
from .family_files import ReadFamily, bias_table, needs_width, read_family, rounds_in
from .run_sweeps import with_hum


@dataclass
class FileReader:
    """Reads the files of one device. It is the FileRequest that a method's `files.py` is handed."""

    method: Method
    given: Mapping[str, Any]
    columns: Mapping[str, str]
    file_cache: FileCache
    drain_voltage: float | None = None
    """The value of `--vds`, for a transistor's tables that have no column of drain voltages."""
    width: float | None = None
    """The value of `--width`, for a transistor's currents that are given per millimetre."""
    tags: dict[str, list[float | None]] = field(default_factory=dict)
    """By role, the value after the @ for each measurement."""
    every_curve: bool = False
    """Whether curves that may be one device's are taken one by one, as with `--block all`."""
    families: dict[Hashable, ReadFamily] = field(default_factory=dict)
    """What `read_once` has read. Readers with the same `columns` and `drain_voltage` may share it."""

    @property
    def notes(self) -> list[Notice]:
        return self.file_cache.notes

    def read(self, file: object) -> Found:
        """The measurements of every role that a flag or FILE fills."""
        method = self.method
        found = {role: self._role(role, self.given[role]) for role in method.inputs if role in self.given}
        missing = [role for role in method.required_roles if not found.get(role)]
        if file is not None:
            found |= self._main_file(rf_files.as_list(file), missing)
        elif missing or not found:
            flags = " and ".join(map(flag_of, missing))
            whole = ", or one FILE that holds all" if method.file_help else ""
            needs = "FILE" if method.file_role or not missing else flags + whole
            raise InputError(f"{method.name} needs {needs}.")
        if finish := hook(method.name, "files", "finish"):
            found = finish(self, found)
        for role, measurements in found.items():
            self._check_ports(measurements, method.inputs[role].ports)
        return found

    def _main_file(self, sources: list[Any], missing: list[str]) -> Found:
        name, role = self.method.name, self.method.file_role
        from_file = hook(name, "files", "from_file")
        if (self.method.required_roles and not missing) or not (from_file or role):
            shown = ", ".join(map(str, sources))
            raise InputError(f"{shown} has no role: the flags already give all that {name} takes.")
        if from_file:
            return dict(from_file(self, sources, missing))
        assert role
        return {role: self._role(role, sources)}

    def _role(self, role: str, given: object) -> list[Any]:
        entry = self.method.inputs[role]
        measurements: list[Any] = []
        for_role = hook(self.method.name, "files", "for_role")
        flag = "" if role == self.method.file_role else f"{flag_of(role)} "
        for item in rf_files.as_list(given):
            source, value = rf_files.split_tag(flag.strip() or "FILE", entry.tag, item)
            if entry.tag and entry.tag.needed_as and not (value and value > 0):
                raise InputError(
                    f"The {entry.tag.needed_as} of {source} is not known. "
                    f"Give it as {flag}{source}@{entry.tag.example}."
                )
            found = for_role(self, role, source) if for_role else self._source(role, source)
            if entry.tag and value is not None and entry.kind == "s-parameters":
                found = [self._with_stated_bias(source, found, entry.tag.key, value)]
            measurements += found
            self.tags.setdefault(role, []).extend([value] * len(found))
        return measurements

    def _source(self, role: str, source: object) -> list[Any]:
        entry = self.method.inputs[role]
        if entry.kind == "s-parameters":
            return self.networks(source)
        if entry.family:
            return self.family(source)
        return [
            dc_files.read_curve(path.name, self.curves(path), self.columns, self.terminal(role), self.notes)
            for path in self.paths(source)
        ]

    def terminal(self, role: str) -> str:
        entry = self.method.inputs[role]
        return entry.curve_terminal or next(iter(entry.terminals), "anode")

    def _with_stated_bias(
        self, source: object, found: Sequence[SParameters], key: str, value: float
    ) -> SParameters:
        if len(found) > 1:
            raise InputError(f"{source} holds {len(found)} biases, so one value after @ cannot serve.")
        (network,) = found
        own = {key: network.bias[key]} if key in network.bias else {}
        bias.merge(network.label, {"the value given": {key: value}, "the file": own}, self.notes)
        return replace(network, bias={**network.bias, key: value})

    def _check_ports(self, measurements: Sequence[object], wanted: int) -> None:
        for network in measurements:
            if isinstance(network, SParameters) and (ports := network.s.shape[-1]) != wanted:
                raise InputError(
                    f"{network.label} is a {ports}-port, but {self.method.name} needs a {wanted}-port here."
                )

    def holds_networks(self, source: object) -> bool:
        if not isinstance(source, str | os.PathLike):
            return True
        paths = rf_files.expand(source)
        return any(is_folder(p) or (holds_networks(p) and self.file_cache.read(p).networks) for p in paths)

    def networks(self, source: object, ports: int | None = None) -> list[SParameters]:
        networks = rf_files.load(source, self.file_cache)
        if ports:
            self._check_ports(networks, ports)
        return networks

    def paths(self, source: object) -> list[Path]:
        sources = rf_files.as_list(source)
        if not sources or not all(isinstance(item, str | os.PathLike) for item in sources):
            raise InputError("DC data are given as the name of a file.")
        return [path for item in sources for path in rf_files.expand(item)]

    def data_files(self, folder: Path) -> list[Path]:
        return [
            p
            for p in self.file_cache.files_in(folder)
            if holds_networks(p) or p.suffix.lower() in TABLE_SUFFIXES
        ]

    def curves(self, path: Path) -> list[Block]:
        tables, contents = self._tables(path), self.file_cache.read(path)
        contents.curves = contents.curves or curves_of(tables)
        picked = self._block(path, len(contents.curves))
        return contents.curves if picked is None else [contents.curves[picked]]

    def _block(self, path: Path, count: int) -> int | None:
        """The index that `--block` picks among the `count` blocks of a file."""
        block = self.given.get("block")
        if block is None:
            return None
        if block not in range(1, count + 1):
            raise InputError(f"--block is {block}, but {path.name} has blocks 1 to {count}.")
        return int(block) - 1

    def numbered_families(self, path: Path) -> dict[int, list[Block]]:
        """The tables of each transistor and temperature in a file, or of the one that `--block` picks."""
        families = [part for family in families_of(self._tables(path)) for part in self._rounds(path, family)]
        if len(families) == 1 and "block" in self.given:
            return {1: self.curves(path)}
        picked = self._block(path, len(families))
        return {n + 1: family for n, family in enumerate(families) if picked in (None, n)}

    def _rounds(self, path: Path, tables: list[Block]) -> list[list[Block]]:
        """Part the tables of devices that nothing names, by the sweeps that they repeat."""
        try:
            family = self.read_once(path, tables).family
            lacks_drain = self._lacks_drain(path, tables)
            if not (lacks_drain or family.returns_to_its_biases):
                return [tables]
            curves = curves_of(tables)
            sweeps = self.read_once(path, curves).sweeps
        except InputError:
            return [tables]  # it is refused when it is used
        if len(sweeps) < len(curves):
            return [tables]
        rounds = rounds_in(curves, sweeps, may_be_steps=lacks_drain)
        if len(rounds) > 1 and lacks_drain and not ("block" in self.given or self.every_curve):
            what = "curves but no drain voltage, so they may be one device's steps"
            raise SeveralCurvesError(path.name, what, {n: own[0] for n, own in enumerate(rounds, 1)})
        return rounds if len(rounds) > 1 else [tables]

    def _lacks_drain(self, path: Path, tables: list[Block]) -> bool:
        """Whether only `--vds` gives the tables a drain voltage."""
        try:
            if self.drain_voltage is not None:
                read_family(path.name, tables, self.columns, [], width=1.0)
        except InputError:
            return True
        return False

    def read_once(self, path: Path, tables: list[Block], width: float | None = 1.0) -> ReadFamily:
        """Sorting files into devices asks for a family several times, and any width will do for that."""
        key = (*map(id, tables), width if needs_width(tables) else None)
        if key not in self.families:
            notes: list[Notice] = []
            sweeps = read_family(path.name, tables, self.columns, notes, self.drain_voltage, width)
            self.families[key] = ReadFamily(tables, sweeps, notes)
        return self.families[key]

    def _tables(self, path: Path) -> list[Block]:
        if not (tables := self.file_cache.read(path).blocks):
            raise InputError(f"{path} holds S-parameters, but a table of DC readings belongs here.")
        return tables

    def family(self, source: object) -> list[Sweep]:
        if self.holds_networks(source):
            return [bias_table(source_label([source]), self.networks(source))]
        sweeps = []
        for path in self.paths(source):
            families = self.numbered_families(path)
            if len(families) > 1:
                firsts = {number: family[0] for number, family in families.items()}
                what = "families of curves, of different devices or temperatures"
                raise SeveralCurvesError(path.name, what, firsts)
            own = self.read_once(path, next(iter(families.values())), self.width)
            self.notes.extend([notice for notice in own.notes if notice not in self.notes])
            stated = self.file_cache.read(path).conditions
            sweeps += [with_hum(sweep, stated) for sweep in own.sweeps]
        return sweeps

    def with_bias_from_name(self, role: str, network: SParameters) -> SParameters:
        tag = self.method.inputs[role].tag
        if tag is None or tag.key in network.bias:
            return network
        stem = re.sub(r"(?i)\.(\w\d+p|[a-z]{2,4})$", "", network.label)
        if (value := bias.alone_in_name(stem, tag.unit)) is None:
            return network
        message = f"{network.label}: {bias.describe({tag.key: value})} is taken from its name."
        note(self.notes, "picked", message)
        return replace(network, bias={**network.bias, tag.key: value})
