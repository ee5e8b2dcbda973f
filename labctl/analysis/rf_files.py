"""Users' S-parameter files, folders and objects as the networks that the methods take."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..extract.small_signal import files as from_files_sets
from ..formats import bias
from ..formats.cells import quantity
from ..formats.contents import DamagedError, note
from ..formats.folders import FileCache
from ..formats.matrices import in_order, to_s
from ..measurements import SParameters
from ..units import parse_quantity

# What 'FILE@VALUE' sets for a role.
TAGS = {
    "forward": ("i_gate", "A"),
    "rf": ("v_high", "V"),
    "channel": ("v_gate", "V"),
    "pulsed": ("width", "s"),
}
_RESISTOR_VOLTS = ("v", "vdc", "vbias", "bias", "v1", "v1_set", "vp", "v_gate", "v_drain")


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


def load_role(role: str, given: object, file_cache: FileCache) -> list[SParameters]:
    """The networks for one role. From a source with many biases, only those that suit it."""
    networks: list[SParameters] = []
    for item in as_list(given):
        source, value = split_tag(role, item)
        found = load(source, file_cache)
        if len(found) > 1 and role in from_files_sets.ROLES and _is_mixed(source, found):
            found = from_files_sets.pick_sets(found, [role], str(source), file_cache.notes)[role]
        if value is not None:
            if len(found) > 1:
                raise InputError(f"{source} holds {len(found)} biases, so one value after @ cannot serve.")
            key, stated = TAGS[role][0], {TAGS[role][0]: value}
            own = {key: found[0].bias[key]} if key in found[0].bias else {}
            bias.merge(found[0].label, {"the value given": stated, "the file": own}, file_cache.notes)
            found = [replace(found[0], bias={**found[0].bias, **stated})]
        networks += found
    return [complete_bias(role, network, file_cache) for network in networks]


def _is_mixed(source: Any, found: list[SParameters]) -> bool:
    """A wildcard names its files one by one, as it would have in a shell."""
    return os.path.lexists(source) and from_files_sets.can_pick(found)


def split_tag(role: str, item: Any) -> tuple[object, float | None]:
    if _is_pair(item):
        source, written = item
    elif isinstance(item, str | os.PathLike) and "@" in Path(item).name and not os.path.lexists(item):
        source, _, written = os.fspath(item).rpartition("@")
        if not os.path.lexists(source) and not quantity(written):
            return item, None
    else:
        return item, None
    if role not in TAGS:
        raise InputError(f"--{role} takes no value after @, but has '{written}'.")
    try:
        return source, parse_quantity(str(written), TAGS[role][1], bare_is_si=not isinstance(written, str))
    except ValueError as error:
        raise InputError(f"--{role} {source if isinstance(source, str) else ''}@{written}: {error}") from None


def complete_bias(role: str, network: SParameters, file_cache: FileCache) -> SParameters:
    """Add the one bias that `role` needs, where only the file's name or an unusual variable gives it."""
    if role not in ("forward", "rf") or TAGS[role][0] in network.bias:
        return network
    key, unit = TAGS[role]
    voltages = {name: value for name, value in network.bias.items() if name.lower() in _RESISTOR_VOLTS}
    if role == "rf" and len(voltages) == 1:
        ((origin, value),) = voltages.items()
    elif role == "rf" and set(voltages) == {"v_gate", "v_drain"}:
        origin, value = "the two ports' voltages", voltages["v_gate"] - voltages["v_drain"]
    elif (
        named := bias.alone_in_name(re.sub(r"(?i)\.(\w\d+p|[a-z]{2,4})$", "", network.label), unit)
    ) is not None:
        origin, value = "its name", named
    elif role == "rf":
        raise InputError(f"The bias of {network.label} is not known. Give it as --rf {network.label}@2V.")
    else:
        return network
    note(
        file_cache.notes, "picked", f"{network.label}: {bias.describe({key: value})} is taken from {origin}."
    )
    return replace(network, bias={**network.bias, key: value})
