"""Reads a user's raw sweeps of the standards, and sees that they suit the chosen method."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..data.measurements import Complexes, Floats
from ..data.results import Notice
from ..errors import InputError
from ..io.contents import UNCORRECTED, note
from ..io.names import safe_name
from ..io.reading import networks_of, read_file
from ..units import counted, parse_quantity
from .folder import METHODS, describe_band, describe_ports
from .kit import REFLECTS, SWITCH_TERMS, VERIFY, Standard, StandardSweeps, thru_name, unlinked_ports
from .terms import same_frequencies

_PORTS_TAG = re.compile(r"[1-9](?:[,-][1-9])*")

_BLANK = 1e-9
"""A trace that was not measured is saved as zero, or as -200 dB."""
_HOW_TO_GIVE_THEM = (
    "--switch-terms takes one file with the forward term as S21 and the reverse one as S12, or is given "
    "twice: first the forward term's file, then the reverse one's."
)
_DIRECTIONS = {
    "forward": r"forward|fwd|gamma.?f(?![a-z])",
    "reverse": r"reverse|(?<![a-z])rev|gamma.?r(?![a-z])",
}


class RawFiles:
    """`given` maps each kind of standard to its files, which may end in '@' and their ports or length."""

    def __init__(self, given: Mapping[str, Sequence[str | Path]]) -> None:
        self.raw = StandardSweeps(np.empty(0))
        self.notes: list[Notice] = []
        self._first_file = Path()
        for kind, sources in given.items():
            if kind == SWITCH_TERMS and len(sources) > 1:
                self._add_switch_terms([Path(source) for source in sources])
                continue
            for position, source in enumerate(sources, 1):
                self._add(kind, source, position if len(sources) > 1 else None)

    def _add_switch_terms(self, paths: Sequence[Path]) -> None:
        """From a file for each term: the forward one first, unless their names say otherwise."""
        if len(paths) != 2 or paths[0].resolve() == paths[1].resolve():
            raise InputError(f"Give two different files for the switch terms, or one. {_HOW_TO_GIVE_THEM}")
        forward, reverse = paths
        if _direction_in_name(forward) == "reverse" and _direction_in_name(reverse) == "forward":
            forward, reverse = reverse, forward
            note(self.notes, "picked", f"{forward.name} is taken as the forward switch term, by its name.")
        forward_term = self._switch_term(forward)
        s = np.zeros((len(forward_term), 2, 2), dtype=complex)
        s[:, 1, 0] = forward_term
        s[:, 0, 1] = self._switch_term(reverse)
        ports = self.raw.ports if len(self.raw.ports) == 2 else (1, 2)
        self.raw.sweeps[Standard(SWITCH_TERMS, SWITCH_TERMS, ports)] = s

    def _switch_term(self, path: Path) -> Complexes:
        """The one trace of a file. An analyser that saves whole matrices leaves the others blank."""
        s = self._read(path)
        traces = s.reshape(len(s), -1).T
        sizes = np.abs(traces).max(axis=1)
        count = np.count_nonzero(sizes > _BLANK)
        if count > 1:
            raise InputError(f"{path} holds {count} traces, and not one switch term. {_HOW_TO_GIVE_THEM}")
        return np.asarray(traces[np.argmax(sizes)])

    def _add(self, kind: str, source: str | Path, position: int | None) -> None:
        name, at, tag = str(source).rpartition("@")
        if not at or Path(source).is_file():  # a file's own name may hold an @
            name, tag = str(source), ""
        path, tag = Path(name), tag.strip()
        s = self._read(path)
        count, two_port = s.shape[1], kind not in (*REFLECTS, VERIFY)
        if kind == SWITCH_TERMS and count == 1:
            raise InputError(f"{source} holds only one of the two switch terms. {_HOW_TO_GIVE_THEM}")
        if kind == SWITCH_TERMS and count == 2 and _is_blank(s[:, [1, 0], [0, 1]]) and not _is_blank(s):
            raise InputError(f"{source} holds S11 and S22, but no S21 or S12. {_HOW_TO_GIVE_THEM}")
        length = None
        if _PORTS_TAG.fullmatch(tag):
            ports = tuple(map(int, tag[::2]))
        elif tag and kind in ("thru", "line"):
            length, ports = _length(source, tag), (1, 2)
        elif tag:
            raise InputError(f"{source}: after the @, give the analyser's ports, as in {path.name}@2.")
        elif two_port:
            ports = (1, 2)
        else:
            ports = (position,) if position else tuple(range(1, count + 1))
        if len(set(ports)) < len(ports) or (two_port and len(ports) != 2):
            raise InputError(f"{source}: give each port once, and two for a thru, as in {path.name}@1,3.")
        if count != len(ports) and max(ports) > count:
            raise InputError(
                f"{source} has {counted(count, 'port')}, "
                f"so it cannot be the {kind} on {describe_ports(ports)}."
            )
        # A file with more ports than the standard has is the analyser's whole matrix.
        rows = [ports.index(port) if count == len(ports) else port - 1 for port in sorted(ports)]
        ports = tuple(sorted(ports))
        standard = Standard(self._name(kind, ports, length), kind, ports, length=length)
        for other in self.raw.of_kind(kind):
            if other.name == standard.name or (not two_port and set(other.ports) & set(ports)):
                raise InputError(
                    f"{source}: there is a {kind} for that already. Say which is which: FILE@2 for a port, "
                    "FILE@1,3 for a thru's ports, and FILE@450um for a line's length."
                )
        self.raw.sweeps[standard] = s[:, rows][:, :, rows]
        other_kinds = [word for word in REFLECTS if word in path.stem.lower()]
        if kind in REFLECTS and other_kinds and kind not in other_kinds:
            message = (
                f"{path.name} is given as the {kind}, but its name says {other_kinds[0]}. Were they "
                "exchanged?"
            )
            self.notes.append(Notice("file-name", message))

    @staticmethod
    def _name(kind: str, ports: tuple[int, ...], length: float | None) -> str:
        if kind == "thru":
            return thru_name((ports[0], ports[1]))
        if kind == "line":
            return safe_name(f"line-{(length or 0) * 1e6:f}".rstrip("0").rstrip(".") + "um")
        return f"{kind}-{ports[0]}" if len(ports) == 1 else kind

    def _read(self, path: Path) -> Complexes:
        contents = read_file(path, ratios=True)
        first, *others = networks_of(contents, path)
        self.notes += [notice for notice in contents.notes if notice.code != UNCORRECTED]
        if others or not np.isfinite(first.s).all() or first.frequency[0] <= 0:
            raise InputError(f"{path} must hold one complete sweep of one standard, above 0 Hz.")
        if not len(self.raw.frequency):
            self.raw.frequency, self._first_file = first.frequency, path
        elif not same_frequencies(first.frequency, self.raw.frequency):
            raise InputError(
                f"{path} runs from {band(first.frequency)}, but {self._first_file} from "
                f"{band(self.raw.frequency)}. Measure every standard at the same frequencies."
            )
        return first.s

    def method(self, asked: str | None) -> str:
        """The method to use. Raises InputError if the files do not suffice for it."""
        raw = self.raw
        method = asked or ("multiline-trl" if raw.of_kind("line") else "solt")
        if method == "solt" and raw.of_kind(SWITCH_TERMS):
            raise InputError("SOLT needs no switch terms. Leave them out, or choose another --method.")
        if method != "solt" and not raw.of_kind(SWITCH_TERMS):
            raise InputError(
                f"{METHODS[method]} rests on the 8-term model, which needs the analyser's switch terms. "
                "Without them the corrected S-parameters can be wrong by 0.1 or more. Give them, or use "
                f"SOLT, which needs none. {_HOW_TO_GIVE_THEM}"
            )
        if method != "solt" and (len(raw.ports) != 2 or len(raw.thrus()) != 1):
            raise InputError(f"{METHODS[method]} needs two ports and one --thru. Use SOLT for other numbers.")
        if method == "multiline-trl":
            self._require_lines()
        else:
            self._require_reflects()
        return method

    def _require_reflects(self) -> None:
        raw = self.raw
        if raw.of_kind("line") or any(thru.length is not None for thru in raw.of_kind("thru")):
            raise InputError(
                "Only multiline TRL takes lines and lengths. Leave them out, or change --method."
            )
        for kind, port in itertools.product(REFLECTS, raw.ports):
            if not raw.on_port(kind, port):
                raise InputError(
                    f"There is no {kind} on port {port}. Give --{kind} one file that has every port, or one "
                    "file for each port, in the order of the ports."
                )
        if unlinked := unlinked_ports(raw.ports, list(raw.thrus())):
            raise InputError(
                f"No thru links port {unlinked[0]} to port {raw.ports[0]}. Give --thru FILE@{raw.ports[0]},"
                f"{unlinked[0]}. To calibrate one port alone, name it after each file, as in FILE@1."
            )

    def _require_lines(self) -> None:
        raw = self.raw
        lengths = [standard.length for standard in (*raw.of_kind("thru"), *raw.of_kind("line"))]
        if len(lengths) < 2 or None in lengths or len(set(lengths)) < len(lengths):
            raise InputError(
                "Multiline TRL needs a thru and at least one line, all of different lengths. Give each its "
                "length, as in --thru FILE@200um --line FILE@450um."
            )
        kinds = [kind for kind in ("short", "open") if raw.of_kind(kind)]
        if not kinds or not all(raw.on_port(kind, port) for kind in kinds for port in raw.ports):
            raise InputError("Multiline TRL needs a reflect on both ports. Give --short or --open.")
        if raw.of_kind("load"):
            raise InputError("Multiline TRL takes no load. Leave it out.")


def band(frequency: Floats) -> str:
    return describe_band(frequency[0], frequency[-1], len(frequency))


def _is_blank(traces: Complexes) -> bool:
    return bool(np.abs(traces).max() <= _BLANK)


def _direction_in_name(path: Path) -> str | None:
    found = [name for name, words in _DIRECTIONS.items() if re.search(words, path.stem, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def _length(source: str | Path, tag: str) -> float:
    try:
        length = parse_quantity(tag, "m")
    except ValueError as error:
        raise InputError(f"{source}: after the @, give a length or two ports. {error}") from error
    if not 0 <= length <= 10:
        raise InputError(f"{source}: give a length between 0 and 10 m.")
    return length
