"""Sorts the files of one `labctl extract` into devices, each at one temperature.

The files are cut into pieces that are each of one device. Pieces are grouped by what they state, and a group
whose biases repeat is then parted again.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..data.measurements import Floats, SParameters
from ..data.results import Notice
from ..errors import InputError
from ..extract.file_request import DUMMY_NAME, NOT_DATA_NAME
from ..extract.method import Method
from ..extract.registry import hook
from ..io.conditions.labels import DEVICE_NAMES, KEYS, LENGTH, NAMES, RUN, TEMPERATURE, in_comments
from ..io.conditions.subjects import Subject, agree, by_subject, conditions_of, describe, subject_of
from ..io.contents import Block, Condition, Contents, listed, note
from ..io.folders import holds_networks, is_folder
from ..io.headings import meaning
from ..io.tables.columns import SeveralCurvesError, label_of
from ..io.tables.curves import families_of
from . import dc_files, rf_files
from . import repeated_biases as repeated
from .conditions import TEMPERATURE_IN_NAME, Statement
from .roles import FileReader
from .run_sweeps import RunRecords, run_of

FILE = ""
"""The role of FILE, where a method's own `files.py` sorts it into roles."""
_NUMBERED_IN_NAME = re.compile(
    rf"(?<![a-z])({'|'.join(NAMES)}|dev|fet|[np]mos|[cdlmqrtwxy](?=\d))[ _-]?(\d+|(?<=[ _-])[a-z](?![a-z]))"
)


@dataclass(eq=False)
class Piece:
    """A file, or the part of one that is of a single device."""

    role: str
    source: object
    """The file, its folder or the network, as the method is to be given it."""
    tag: float | None
    path: Path | None
    statements: list[Statement]
    tables: list[Block] = field(default_factory=list)
    networks: list[SParameters] = field(default_factory=list)
    family: repeated.Family | None = None
    volts: Floats | None = None
    """The swept voltages, for a method that takes one curve."""
    block: int | None = None
    """Its number for `--block`, in a file of several curves or families."""
    part: str = ""
    """Which part of its file it is, in words."""

    @cached_property
    def subject(self) -> Subject:
        return subject_of(condition for statement in self.statements for condition in statement.conditions)

    @cached_property
    def biases(self) -> repeated.Biases:
        if self.tag is None:
            return repeated.biases_of(self.networks)
        return {(self.tag,): [(0.0, network) for network in self.networks]}

    @cached_property
    def words(self) -> Counter[str]:
        """Those of its path, among which some may name the device."""
        name = str(self.path.absolute()) if self.path else self.networks[0].label
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)
        return Counter([*map(str.lower, words), f"block {self.block}"])


@dataclass(eq=False)
class Device:
    pieces: list[Piece]
    notes: list[Notice] = field(default_factory=list)

    @property
    def subject(self) -> Subject:
        return {key: value for piece in self.pieces for key, value in piece.subject.items()}

    @property
    def roles(self) -> set[str]:
        return {piece.role for piece in self.pieces}

    @property
    def statements(self) -> list[Statement]:
        return [statement for piece in self.pieces for statement in piece.statements]

    def note_unlike_names(self, notes: list[Notice]) -> None:
        """Warn if files are fitted together though their names, or their folders', suggest otherwise."""
        seen: dict[str, tuple[str, str]] = {}
        for piece in self.pieces:
            name = "/".join(piece.path.absolute().parts[-2:]) if piece.path else ""
            hints = {}
            if not piece.subject.keys() & {*DEVICE_NAMES, RUN} and piece.tag is None:
                found = _NUMBERED_IN_NAME.findall(name.lower())
                # S-parameter files are often numbered by bias, as m1, m2 and so on.
                hints = {word: number for word, number in found if piece.family or len(word) > 1}
            if TEMPERATURE not in piece.subject and (levels := TEMPERATURE_IN_NAME.findall(name)):
                hints[TEMPERATURE] = levels[-1]
            for word, value in hints.items():
                first, other = seen.setdefault(word, (value, name))
                if first != value:
                    message = (
                        f"The names {other} and {name} suggest different devices or temperatures, but the "
                        "files do not state that, and are fitted as one. If they differ, give them apart."
                    )
                    note(notes, "assumption", message)
                    return

    def __str__(self) -> str:
        names = dict.fromkeys(
            f"{p.statements[0].file} {p.part and f'({p.part})'}".strip() for p in self.pieces
        )
        stated = describe(c for s in self.statements for c in s.conditions if c.key in KEYS)
        is_told = not stated or any(piece.part for piece in self.pieces)
        return listed(list(names), 3) + ("" if is_told else f" ({stated})")


@dataclass
class Survey:
    """What the files hold."""

    reader: FileReader
    pieces: list[Piece] = field(default_factory=list)
    dummies: list[Piece] = field(default_factory=list)
    unreadable: dict[str, InputError] = field(default_factory=dict)
    is_selection: bool = False
    """Set if the sources are not for a method as they are: a DC folder, a bias index or a contact check."""
    runs: dict[Path, RunRecords] = field(default_factory=dict)

    @property
    def method(self) -> Method:
        return self.reader.method

    def read(self, file: object) -> None:
        given = {role: self.reader.given[role] for role in self.method.inputs if role in self.reader.given}
        if file is not None:
            role = self.method.file_role
            given[role if role and role not in given else FILE] = file
        for role, sources in given.items():
            entry = self.method.inputs.get(role)
            is_dummy = role in ("open", "short") and entry and entry.kind == "s-parameters"
            items = rf_files.as_list(sources)
            for item in items:
                try:
                    source, tag = rf_files.split_tag(role, entry.tag if entry else None, item)
                    pieces = list(self._pieces(role, source, tag, len(items) == 1))
                except InputError as error:
                    self.unreadable[str(item)] = error
                    continue
                (self.dummies if is_dummy else self.pieces).extend(pieces)
        for problem in self.unreadable.values():
            if isinstance(problem, SeveralCurvesError) and not self.pieces:
                raise problem
        dummies = {piece.path for piece in self.dummies if piece.path}
        self.pieces = [
            piece
            for piece in self.pieces
            if not (piece.role == FILE and piece.networks and DUMMY_NAME.search(piece.statements[0].file))
            and not (piece.path in dummies and piece.role in (FILE, self.method.file_role))
        ] or self.pieces

    def _pieces(self, role: str, source: object, tag: float | None, is_only: bool) -> Iterator[Piece]:
        cache = self.reader.file_cache
        if not isinstance(source, str | os.PathLike):
            (network,) = rf_files.load(source, cache)
            stated = in_comments(str(getattr(source, "comments", None) or "").splitlines())
            yield Piece(
                role, source, tag, None, [Statement(network.label, stated, False)], networks=[network]
            )
            return
        for path in rf_files.expand(source):
            # A bias index that is given by itself serves as a table of a transistor's biases.
            is_alone = is_only and path == Path(source) and not is_folder(path)
            run = self._run_of(path)
            # A flag's folder of S-parameters stays whole, since the method picks that flag's biases from it.
            stays_whole = role not in (FILE, self.method.file_role) and self._takes_networks(role)
            if run and is_folder(path) and not stays_whole:
                yield from self._sweeps_of_run(run, path, role, tag)
                continue
            if run and not is_alone and run.is_of_contacts(path):
                self.is_selection = True
                continue
            files = self._files_in(path, role) if is_folder(path) else [path]
            for file in files:
                if file in cache.index(file.parent, is_folder(path)).files and not is_alone:
                    self.is_selection = True
                    continue
                try:
                    is_new = file not in cache.parsed
                    contents = cache.read(file, in_folder=is_folder(path))
                    if is_new and (run := self._run_of(file)):
                        contents.conditions += run.stated(file, contents.notes)
                    own = self._networks(file, contents) or self._tables(role, file, contents)
                except InputError as error:
                    # A method that takes a mixed folder reports the tables that it cannot use.
                    is_mixed = is_folder(path) and self._takes_networks(role)
                    if not is_mixed or holds_networks(file) or isinstance(error, SeveralCurvesError):
                        self.unreadable[str(file)] = error
                        self.is_selection |= is_folder(path) and not is_mixed
                    continue
                for piece in own:
                    is_whole_folder = is_folder(path) and bool(piece.networks or self._takes_networks(role))
                    self.is_selection |= is_folder(path) and not is_whole_folder
                    yield replace(piece, role=role, source=path if is_whole_folder else file, tag=tag)

    def _run_of(self, path: Path) -> RunRecords | None:
        if (folder := run_of(path)) and folder not in self.runs:
            self.runs[folder] = RunRecords(folder)
        return self.runs[folder] if folder else None

    def _sweeps_of_run(self, run: RunRecords, folder: Path, role: str, tag: float | None) -> Iterator[Piece]:
        """The sweeps below a folder that suit the method. The recipe says which, if it has the method."""
        self.is_selection = True
        method, entry = self.method, self.method.inputs.get(role)
        takes_tables = entry.kind == "dc" if entry else method.reads("dc")
        chosen = {}
        for file in run.sweeps_in(folder):
            if not (self._takes_networks(role) if holds_networks(file) else takes_tables):
                continue
            planned = run.roles_of(file, method.name)
            if planned is None or role in planned:
                chosen[file] = role
            elif planned and role == FILE:
                # A method's own `files.py` sorts S-parameters and families into roles, but not single curves.
                is_curve = not (holds_networks(file) or method.inputs[planned[0]].family)
                chosen[file] = planned[0] if is_curve else FILE
        if not chosen:
            raise InputError(f"{folder} holds no sweeps for {method.name}.")
        for file, own_role in chosen.items():
            subsite = run.subsite(file)
            gap = subsite.gap if subsite and entry and entry.tag and entry.tag.key == "gap" else None
            yield from self._pieces(own_role, file, tag or gap, False)

    def _takes_networks(self, role: str) -> bool:
        entry = self.method.inputs.get(role)
        return entry.kind == "s-parameters" if entry else self.method.reads("s-parameters")

    def _files_in(self, folder: Path, role: str) -> list[Path]:
        files = [file for file in self.reader.data_files(folder) if not NOT_DATA_NAME.search(file.stem)]
        takes_tables = not self._takes_networks(role) or (role == FILE and self.method.reads("dc"))
        touchstone = any(re.fullmatch(r"(?i)\.s\d+p", file.suffix) for file in files)
        entry = self.method.inputs.get(role)
        if not takes_tables or (touchstone and entry and entry.family):
            return list(filter(holds_networks, files))
        return files

    def _networks(self, path: Path, contents: Contents) -> list[Piece]:
        pieces = []
        places = range(len(contents.networks))
        for group in by_subject(places, lambda place: subject_of(contents.conditions_of(place))):
            for own in repeated.rounds_of([contents.networks[place] for place in group]):
                chosen = [group[place] for place in own]
                stated = list(dict.fromkeys(c for place in chosen for c in contents.conditions_of(place)))
                networks = [contents.networks[place] for place in chosen]
                part = "" if len(chosen) == len(places) else describe(stated) or networks[0].label
                statement = Statement(path.name, stated, False)
                pieces.append(Piece(FILE, path, None, path, [statement], networks=networks, part=part))
        return pieces

    def _tables(self, role: str, path: Path, contents: Contents) -> list[Piece]:
        reader, entry = self.reader, self.method.inputs.get(role)
        is_family = entry.family if entry else any(e.family for e in self.method.inputs.values())
        if is_family:
            parts = reader.numbered_families(path)
        elif self._reads_one_curve(role):
            parts = self._curves(role, path)
        elif "block" in reader.given:
            parts = {1: reader.curves(path)}
        else:
            parts = dict(enumerate(families_of(contents.blocks), 1))
        pieces = []
        for number, tables in parts.items():
            curves = [t for t in tables if any(meaning(column).unit == "A" for column in t.columns)] or tables
            stated = [Statement(path.name, _stated(t, contents), True, t.remarks) for t in curves]
            piece = Piece(role, path, None, path, stated, tables)
            if is_family:
                try:
                    piece.family = reader.read_once(path, tables).family
                except InputError:
                    if len(parts) == 1:
                        raise  # otherwise it fails by itself, when its turn comes
            elif self._reads_one_curve(role):
                with suppress(InputError):  # it fails by itself, when its turn comes
                    terminal = reader.terminal(role)
                    curve = dc_files.read_curve(path.name, tables, reader.columns, terminal, [])
                    piece.volts = curve.voltage[terminal]
            if len(parts) > 1:
                piece.block, piece.part = number, label_of(tables[0])
            pieces.append(piece)
        return pieces

    def _reads_one_curve(self, role: str) -> bool:
        entry = self.method.inputs.get(role)
        has_hook = any(hook(self.method.name, "files", name) for name in ("from_file", "for_role"))
        return bool(entry and entry.kind == "dc" and not entry.family and not has_hook)

    def _curves(self, role: str, path: Path) -> dict[int, list[Block]]:
        """One device's curves at several biases are not several devices, so the user must choose."""
        curves = dc_files.usable_curves(
            path.name, self.reader.curves(path), self.reader.columns, self.reader.terminal(role)
        )
        for alike in by_subject(list(curves.values()), lambda curve: subject_of(conditions_of(curve))):
            if not self.reader.every_curve and len(set(map(dc_files.held_bias, alike))) > 1:
                raise SeveralCurvesError(path.name, "curves", curves)
        return {number: [curve] for number, curve in curves.items()}

    def devices(self) -> list[Device]:
        ignored = self._names_of_structures()
        if len({piece.role for piece in self.pieces}) > 1 and len(self.runs) > 1:
            # A device's cold and hot sweeps may be from different runs.
            roles = {(piece.subject.get(RUN), piece.role) for piece in self.pieces}
            if len(roles) == len({role for _, role in roles}):
                ignored.add(RUN)
        for piece in self.pieces:
            piece.subject = {key: value for key, value in piece.subject.items() if key not in ignored}
        groups = by_subject(self.pieces, lambda piece: piece.subject)
        devices = [device for group in groups for device in self._by_repeats(group)]
        return sorted(self._completed(devices), key=lambda device: self.pieces.index(device.pieces[0]))

    def _names_of_structures(self) -> set[str]:
        """A method that spans a die takes one structure for each tag, which may have a name of its own."""
        if self.method.scope != "die":
            return set()
        pairs = {(key, piece.subject[key], piece.tag) for piece in self.pieces for key in piece.subject}
        tags = Counter((key, value) for key, value, _ in pairs)
        return {LENGTH, RUN, *NAMES} - {key for (key, _), n in tags.items() if n > 1 and key != LENGTH}

    def _by_repeats(self, pieces: Sequence[Piece]) -> list[Device]:
        """Part pieces that state the same, if their biases show that they are of several devices."""
        required = self.method.required_roles
        slots: list[list[Piece]] = []
        for piece in pieces:
            if slot := next((slot for slot in slots if self._repeats(slot[0], piece)), None):
                slot.append(piece)
            else:
                slots.append([piece])
        deciding = [slot for slot in slots if slot[0].role in (FILE, *required) or not required]
        mostly_repeated = sum(len(slot) > 1 for slot in deciding) > len(deciding) / 2
        contested = [slot for slot in deciding if self._differ(slot, mostly_repeated)]
        devices = _paired(pieces, slots, max(contested, key=len)) if contested else [Device(list(pieces))]
        return [part for device in devices for part in _without_contradictions(device)]

    def _repeats(self, first: Piece, second: Piece) -> bool:
        """Whether both fill the same place in a device's set of measurements."""
        if (first.role, first.tag, bool(first.tables)) != (second.role, second.tag, bool(second.tables)):
            return False
        if first.path == second.path and first.path and (first.family or first.networks):
            return (first.block, first.part) != (second.block, second.part)
        if self._are_one_measurement(first, second):
            return False
        if first.family and second.family:
            return first.family.repeats(second.family)
        return bool(first.tables or repeated.network_differences(first.biases, second.biases))

    def _are_one_measurement(self, first: Piece, second: Piece) -> bool:
        """Whether two files that agree are fitted together by their run, or are pieces of one curve."""
        if not first.path or not second.path or first.path == second.path or first.tag is not None:
            return False
        shared = first.subject.keys() & second.subject.keys()
        if RUN in shared and (run := self._run_of(first.path)):
            own, other = (run.roles_of(path, self.method.name) for path in (first.path, second.path))
            return bool(own) and own == other
        if first.volts is None or second.volts is None or not shared & {*DEVICE_NAMES}:
            return False
        same_bias = dc_files.held_bias(first.tables[0]) == dc_files.held_bias(second.tables[0])
        return same_bias and repeated.are_pieces(first.volts, second.volts)

    def _differ(self, slot: Sequence[Piece], mostly_repeated: bool) -> bool:
        """Whether the pieces of one place are of several devices, and not repeats on one."""
        first, *others = slot
        if not others:
            return False
        if first.networks:
            # One bias in a long series may be measured again, after the bench has drifted.
            limit = repeated.SAME_DEVICE * (0.5 if mostly_repeated else 2.5)
            found = (sorted(repeated.network_differences(first.biases, other.biases)) for other in others)
            return any(own and own[len(own) * 3 // 4] > limit for own in found)
        if first.tag is not None:
            return mostly_repeated
        if first.family or first.role == FILE or self._reads_one_curve(first.role):
            return True
        limit = 1.5 * repeated.SAME_DEVICE
        return any(repeated.table_difference(first.tables, other.tables, "V") > limit for other in others)

    def _completed(self, devices: list[Device]) -> list[Device]:
        """Share the files of a flag, such as one cold measurement, among devices that have none of theirs."""
        required, roles = set(self.method.required_roles), {p.role for p in self.pieces} - {FILE}
        own = {device: Device(list(device.pieces)) for device in devices}
        partial = [d for d in devices if FILE not in d.roles and not required <= d.roles]
        lenders = set()
        for device in devices:
            for role in sorted(roles - device.roles):
                having = [own[d] for d in (devices if role in required else partial) if role in own[d].roles]
                having = [other for other in having if agree(other.subject, own[device].subject)]
                if len(having) == 1 and device not in lenders:
                    shared = Device([piece for piece in having[0].pieces if piece.role == role])
                    device.pieces += shared.pieces
                    lenders |= {d for d in partial if own[d] is having[0]}
                    message = f"{shared} is used here too, though nothing says which device it is of."
                    note(device.notes, "assumption", message)
        return [device for device in devices if device not in lenders]

    def dummies_for(self, device: Device) -> list[Piece]:
        """The dummies that suit a device best. They are other structures, so they never part devices."""
        chosen = []
        subject = device.subject
        for role in dict.fromkeys(dummy.role for dummy in self.dummies):
            own = [dummy for dummy in self.dummies if dummy.role == role]
            for key in subject:
                own = [dummy for dummy in own if agree(dummy.subject, {key: subject[key]})] or own
            chosen += own
        return chosen


def _stated(table: Block, contents: Contents) -> list[Condition]:
    return [*conditions_of(table), *contents.conditions]


def _paired(
    pieces: Sequence[Piece], slots: Sequence[Sequence[Piece]], firsts: Sequence[Piece]
) -> list[Device]:
    """One device for each of `firsts`. Other pieces join them by the words that tell their paths apart."""
    devices = [Device([piece]) for piece in firsts]
    names = _telling_words(firsts)
    left: list[Device] = [Device([])]
    for slot in (slot for slot in slots if slot is not firsts):
        words = _telling_words(slot) if len(slot) > 1 else [slot[0].words]
        owners = [_owner(own, names) for own in words]
        for piece, owner in zip(slot, owners, strict=True):
            if owner is not None and owners.count(owner) == 1:
                devices[owner].pieces.append(piece)
                message = "Biases occur again, so the files are sorted into devices by their names."
                note(devices[owner].notes, "picked", message)
            elif len(slot) == 1:
                left[0].pieces.append(piece)
            else:
                left.append(Device([piece]))
    for device in devices:
        device.pieces.sort(key=pieces.index)
    return [device for device in (*devices, *left) if device.pieces]


def _telling_words(slot: Sequence[Piece]) -> list[Counter[str]]:
    common = slot[0].words.copy()
    for piece in slot:
        common &= piece.words
    return [piece.words - common for piece in slot]


def _owner(words: Counter[str], names: Sequence[Counter[str]]) -> int | None:
    """The place of the longest name that is among `words`, if there is just one."""
    lengths = {place: name.total() for place, name in enumerate(names) if name <= words}
    longest = max(lengths.values(), default=0)
    best = [place for place, length in lengths.items() if length == longest]
    return best[0] if len(best) == 1 else None


def _without_contradictions(device: Device) -> list[Device]:
    """Part a transfer curve from an output family that has quite other currents at the same biases."""
    parts = [Device([], device.notes)]
    for piece in device.pieces:
        for part in parts:
            if not (piece.family and any(_contradicts(piece, other) for other in part.pieces)):
                part.pieces.append(piece)
                break
        else:
            parts.append(Device([piece]))
    return parts


def _contradicts(first: Piece, second: Piece) -> bool:
    if not (first.family and second.family) or first.role != second.role:
        return False
    named_alike = first.subject.keys() & second.subject.keys() & {"device", "dut", RUN}
    return not named_alike and first.family.contradicts(second.family)
