"""Users' S-parameter files, folders and objects as the networks that the methods take."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.measurements import SParameters
from ..errors import InputError
from ..extract.method import Tag
from ..io.conditions import bias
from ..io.contents import DamagedError
from ..io.folders import FileCache
from ..io.networks.matrices import in_order, to_s
from ..io.numbers import quantity
from ..units import parse_quantity


def as_list(given: object) -> list[Any]:
    """One source or several. A pair of a source and its bias, such as (network, '5 mA'), is one."""
    single = isinstance(given, str | os.PathLike) or hasattr(given, "s") or _is_pair(given)
    return list(given) if isinstance(given, Iterable) and not single else [given]


def _is_pair(given: object) -> bool:
    if not isinstance(given, tuple) or len(given) != 2:
        return False
    return isinstance(given[1], int | float) or (isinstance(given[1], str) and bool(quantity(given[1])))


def expand(given: str | os.PathLike[str]) -> list[Path]:
    """Windows shells hand wildcards over as they are."""
    text = os.fspath(given)
    if os.path.lexists(text) or not re.search(r"[*?]|\[.+\]", text):
        return [Path(text)]
    if not (matches := sorted(glob.glob(text))):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        raise InputError(f"No file matches {text}. Check the name and the folder.")
    return [Path(match) for match in matches]


def load(given: object, file_cache: FileCache) -> list[SParameters]:
    """All networks of a file, a folder, a wildcard or an object."""
    if isinstance(given, str | os.PathLike):
        files = [file for path in expand(given) for file in file_cache.network_files(path)]
        return [network for file in files for network in file_cache.read(file).networks]
    return [_from_object(given, file_cache)]


def _from_object(given: Any, file_cache: FileCache) -> SParameters:
    if isinstance(given, SParameters):
        network, reference = given, 50.0
    elif all(hasattr(given, name) for name in ("f", "s", "z0")):
        name = str(getattr(given, "name", None) or "network")
        comments = str(getattr(given, "comments", None) or "").splitlines()
        known = bias.from_name(name) | bias.from_comments([c.strip() for c in comments], file_cache.notes)
        network, reference = SParameters(given.f, given.s, name, known), given.z0
    else:
        raise InputError(
            f"A file name, an skrf.Network or SParameters belongs here, not {type(given).__name__}."
        )
    frequency, s = np.asarray(network.frequency, dtype=float), np.asarray(network.s, dtype=complex)
    if s.ndim != 3 or s.shape[1] != s.shape[2] or frequency.shape != s.shape[:1]:
        raise InputError(f"{network.label or 'The network'}: S must be shaped (frequency, port, port).")
    try:
        frequency, s = in_order(frequency, to_s(s, "s", reference), file_cache.notes)
    except DamagedError as error:
        raise InputError(f"{network.label or 'The network'}: {error}") from None
    return replace(network, frequency=frequency, s=s)


def split_tag(flag: str, tag: Tag | None, item: Any) -> tuple[object, float | None]:
    """The source and the value in 'f.s2p@5mA', or in a pair such as (network, '5 mA')."""
    if _is_pair(item):
        source, written = item
    elif isinstance(item, str | os.PathLike) and "@" in Path(item).name and not os.path.lexists(item):
        source, _, written = os.fspath(item).rpartition("@")
        if not os.path.lexists(source) and not quantity(written):
            return item, None
    else:
        return item, None
    if tag is None:
        raise InputError(f"{flag} takes no value after @, but has '{written}'.")
    try:
        return source, parse_quantity(str(written), tag.unit, bare_is_si=not isinstance(written, str))
    except ValueError as error:
        raise InputError(f"{flag} {source if isinstance(source, str) else ''}@{written}: {error}") from None
