"""Sorts users' files into S-parameters and DC curves."""

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...formats.contents import listed, note
from ...formats.folders import TABLE_SUFFIXES, files_in, holds_networks, is_folder
from ...measurements import SParameters, Sweep
from ...units import parse_quantity
from ..file_request import FileRequest, Found

_DUMMY = re.compile(r"(?<![a-z])(open|short|thru|dummy)(?![a-z]|.?channel)", re.IGNORECASE)
_NOT_DATA = re.compile("licen[cs]e|readme", re.IGNORECASE)


def from_file(request: FileRequest, sources: Sequence[object], missing: Sequence[str]) -> Found:
    networks: list[SParameters] = []
    sweeps: list[Sweep] = []
    for source in sources:
        for item in request.paths(source) if isinstance(source, str | os.PathLike) else [source]:
            if isinstance(item, Path) and is_folder(item):
                _read_folder(request, item, networks, sweeps)
            elif request.holds_networks(item):
                networks += request.networks(item, 2)
            else:
                sweeps += request.family(item)
    # A dummy that was measured with the supplies at 0 V would pass for a cold transistor.
    dummies = [network.label for network in networks if _DUMMY.search(network.label)]
    if 0 < len(dummies) < len(networks):
        note(request.notes, "skipped", f"Not fitted, since the name is a dummy's: {listed(dummies)}.")
        networks = [network for network in networks if network.label not in dummies]
    found: Found = {"hot": networks, "dc": sweeps}
    for role, measurements in found.items():
        if measurements and role in request.given:
            raise InputError(f"Both FILE and --{role} give the '{role}' data. List all those files as FILE.")
    return {role: measurements for role, measurements in found.items() if measurements}


def _read_folder(
    request: FileRequest, folder: Path, networks: list[SParameters], sweeps: list[Sweep]
) -> None:
    files = files_in(folder)
    with_s = [path for path in files if holds_networks(path) and request.holds_networks(path)]
    own = request.networks(folder, 2) if with_s else []
    networks += own
    biases = {(n.bias.get("v_gate"), n.bias.get("v_drain")) for n in own}
    before, refusals = len(sweeps), []
    for path in files:
        is_table = holds_networks(path) or path.suffix.lower() in TABLE_SUFFIXES
        if not is_table or path in with_s or _NOT_DATA.search(path.stem):
            continue
        try:
            family = request.family(path)
        except InputError as error:
            refusals.append(str(error))
            continue
        # The bias index repeats the readings that the networks already carry.
        sweeps += [
            s for s in family if not set(zip(s.voltage["gate"], s.voltage["drain"], strict=True)) <= biases
        ]
    if not own and len(sweeps) == before:
        raise InputError(
            " ".join([f"{folder} holds no S-parameters and no DC curves of a FET.", *refusals[:3]])
        )
    for refusal in refusals:
        note(request.notes, "skipped", f"Not used as DC curves: {refusal}")


def finish(request: FileRequest, found: Found) -> Found:
    """`--r-bias` also lies between the SMUs and the biases of the S-parameters."""
    ohms = 0.0
    # A value that cannot be read is refused afterwards, when it is applied to the DC curves.
    with contextlib.suppress(ValueError):
        ohms = parse_quantity(str(request.given.get("r_bias", 0)), "ohm", bare_is_si=True)
    return found | {
        role: [_at_device(n, ohms) for n in found[role]] for role in ("hot", "cold") if role in found
    }


def _at_device(network: SParameters, ohms: float) -> SParameters:
    bias = dict(network.bias)
    for terminal in ("gate", "drain"):
        if ohms and f"v_{terminal}" in bias:
            bias[f"v_{terminal}"] -= ohms * bias.get(f"i_{terminal}", 0.0)
    return replace(network, bias=bias)
