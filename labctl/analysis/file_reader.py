"""Fills a method's roles from users' files, with the help of the method's own `files.py` if it has one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..extract.file_request import Found, source_label
from ..extract.method import Method, flag_of
from ..extract.registry import hook
from ..formats import bias
from ..formats.columns import SeveralCurvesError, meaning
from ..formats.contents import Block, note
from ..formats.curves import curves_of, families_of
from ..formats.folders import TABLE_SUFFIXES, FileCache, files_in, holds_networks, is_folder
from ..formats.temperatures import temperatures_of
from ..measurements import SParameters, Sweep
from ..results import Notice
from . import dc_files, rf_files
from .family_files import bias_table, read_family
from .file_temperature import Statement


@dataclass
class FileReader:
    """One call of `labctl extract`. It is the FileRequest that a method's `files.py` is handed."""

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
    block_file: str | None = None
    """The name of the one file that `--block` applies to. If it is None, it applies to every file."""
    _used: dict[Path, list[Block]] = field(default_factory=dict)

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
        entry = self.method.inputs[role]
        if entry.kind == "dc" and not (entry.tag or entry.family) and len(paths := self.paths(sources)) > 1:
            raise InputError(f"{name} takes one FILE, but {len(paths)} are given.")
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
        terminal = entry.curve_terminal or next(iter(entry.terminals), "anode")
        return [
            dc_files.read_curve(path.name, self.curves(path), self.columns, terminal, self.notes)
            for path in self.paths(source)
        ]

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
        return [p for p in files_in(folder) if holds_networks(p) or p.suffix.lower() in TABLE_SUFFIXES]

    def curves(self, path: Path) -> list[Block]:
        tables, contents = self._tables(path), self.file_cache.read(path)
        contents.curves = contents.curves or curves_of(tables)
        picked = self._block(path, len(contents.curves))
        self._used[path] = contents.curves if picked is None else [contents.curves[picked]]
        return self._used[path]

    def _block(self, path: Path, count: int) -> int | None:
        """The index that `--block` picks among the `count` blocks of a file."""
        block = self.given.get("block")
        if block is None or self.block_file not in (None, path.name):
            return None
        if block not in range(1, count + 1):
            raise InputError(f"--block is {block}, but {path.name} has blocks 1 to {count}.")
        return int(block) - 1

    def _family_tables(self, path: Path) -> list[Block]:
        """The tables of one transistor at one temperature. Its curves are not taken apart."""
        families = families_of(self._tables(path))
        if len(families) == 1:
            if "block" in self.given and self.block_file is None:
                return self.curves(path)
            picked: int | None = 0
        else:
            picked = self._block(path, len(families))
        if picked is None:
            firsts = {number: family[0] for number, family in enumerate(families, 1)}
            raise SeveralCurvesError(
                path.name, "families of curves, of different devices or temperatures", firsts
            )
        self._used[path] = families[picked]
        return families[picked]

    def temperatures(self) -> list[Statement]:
        """What each curve that was used, and each other file that was read, says of its temperature."""
        statements = []
        for path, contents in self.file_cache.files.items():
            used = self._used.get(path, [])
            curves = [c for c in used if any(meaning(column).unit == "A" for column in c.columns)] or used
            statements += [
                Statement(path.name, [*temperatures_of(c), *contents.conditions], True, c.remarks)
                for c in curves
            ]
            if not curves:
                statements.append(Statement(path.name, contents.conditions, False))
        return statements

    def _tables(self, path: Path) -> list[Block]:
        if not (tables := self.file_cache.read(path).blocks):
            raise InputError(f"{path} holds S-parameters, but a table of DC readings belongs here.")
        return tables

    def family(self, source: object) -> list[Sweep]:
        if self.holds_networks(source):
            return [bias_table(source_label([source]), self.networks(source))]
        sweeps = []
        for path in self.paths(source):
            tables = self._family_tables(path)
            sweeps += read_family(path.name, tables, self.columns, self.notes, self.drain_voltage, self.width)
        return sweeps

    def with_bias_from_name(self, role: str, network: SParameters) -> SParameters:
        tag = self.method.inputs[role].tag
        if tag is None or tag.key in network.bias:
            return network
        if (value := rf_files.quantity_in_name(network.label, tag.unit)) is None:
            return network
        note(
            self.notes,
            "picked",
            f"{network.label}: {bias.describe({tag.key: value})} is taken from its name.",
        )
        return replace(network, bias={**network.bias, tag.key: value})
