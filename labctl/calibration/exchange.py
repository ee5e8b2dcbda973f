"""Tells exchanged standards from the standards alone, where that can be done.

Exchanging the open and the short turns every reflection by 180 degrees, which no analyser's error terms
rule out. But the open's capacitance and the short's inductance do not turn with it, so the thru then
disagrees with the reflects, and agrees again once they are changed back. A kit whose open and short are
exact opposites hides this.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from .checks import Check, rms
from .solvers import solt
from .standards import REFLECTS, Pair, StandardSweeps
from .terms import ErrorTerms
from .thru_ratio import thru_ratio

_NOISE = 1e-3
"""A disagreement below this is within what contacts and trace noise cause."""
_CLEARLY_BETTER = 2.0
_FEWEST_POINTS = 5
_LEAST_SHARE = -0.25
"""Of the delay that a line should add. An exchange gives about -1, and scatter stays well above this."""


def exchanged_open_and_short(raw: StandardSweeps, defined: StandardSweeps) -> Iterator[Check]:
    """A failed check for each thru that fits far better with the open and the short changed back."""
    has_reflects = all(sweeps.of_kind(kind) for sweeps in (raw, defined) for kind in REFLECTS)
    for pair in raw.thrus() if has_reflects and len(raw.frequency) >= _FEWEST_POINTS else ():
        as_given = _disagreement(raw, defined, pair, ())
        if not _NOISE < as_given < np.inf:
            continue
        changed = {ports: _disagreement(raw, defined, pair, ports) for ports in (pair, pair[:1], pair[1:])}
        ports = min(changed, key=changed.__getitem__)
        if as_given > _CLEARLY_BETTER * changed[ports]:
            where = f"ports {pair[0]} and {pair[1]}"
            message = (
                f"Exchanged standards: the open and the short changed places on "
                f"{where if ports == pair else f'one of {where}'}. The thru agrees with them only when "
                "they are changed back. Check which is which."
            )
            names = (raw.on_port(kind, port) for kind in ("open", "short") for port in pair)
            yield Check(
                f"open and short in their places, {where}",
                "failed",
                as_given,
                _CLEARLY_BETTER * changed[ports],
                message,
                tuple(dict.fromkeys(standard.name for standard in names if standard)),
                cause="exchanged",
            )


def exchanged_lines(raw: StandardSweeps, terms: ErrorTerms, permittivity: float) -> Iterator[Check]:
    """A failed check if a line of TRL comes out with less delay than one that is said to be shorter."""
    lines = sorted((*raw.of_kind("thru"), *raw.of_kind("line")), key=lambda line: line.length or 0.0)
    omega = 2 * np.pi * raw.frequency
    if len(omega) < _FEWEST_POINTS or not raw.of_kind("line"):
        return
    longest = (lines[-1].length or 0.0) * np.sqrt(permittivity) / speed_of_light
    if np.diff(omega).max() * longest > np.pi / 2:
        return  # the phase turns too far between points to be followed
    delays = {}
    for line in lines:
        phase = np.unwrap(np.angle(terms.correct(raw.sweeps[line], line.ports)[:, 1, 0]))
        delays[line] = -float(np.median(np.diff(phase) / np.diff(omega)))
    for shorter, longer in itertools.pairwise(lines):
        expected = ((longer.length or 0.0) - (shorter.length or 0.0)) * np.sqrt(permittivity) / speed_of_light
        if expected and (share := float((delays[longer] - delays[shorter]) / expected)) < _LEAST_SHARE:
            message = (
                f"Exchanged standards: {longer.name} has less delay than {shorter.name}. Check each file's "
                "length, and the kit's estimate of the permittivity."
            )
            name = f"{longer.name} is longer than {shorter.name}"
            yield Check(name, "failed", share, _LEAST_SHARE, message, cause="exchanged")


def _disagreement(
    raw: StandardSweeps, defined: StandardSweeps, pair: Pair, exchanged_on: tuple[int, ...]
) -> float:
    """Of the thru with the reflects, beyond what another loss or length of the thru would explain."""
    try:
        terms = solt(_of_pair(raw, pair, exchanged_on), _of_pair(defined, pair, ()))
    except (ValueError, ZeroDivisionError):
        return np.inf
    ratio, omega = thru_ratio(terms, pair), 2 * np.pi * raw.frequency
    delay = np.unwrap(np.angle(ratio)) @ omega / (omega @ omega)
    left = rms(ratio / (np.abs(ratio).mean() * np.exp(1j * omega * delay)) - 1)
    return left if np.isfinite(left) else np.inf


def _of_pair(sweeps: StandardSweeps, pair: Pair, exchanged_on: tuple[int, ...]) -> StandardSweeps:
    """The standards of two ports, with each reflect as a one-port."""
    found = StandardSweeps(sweeps.frequency, {sweeps.thrus()[pair]: sweeps.thru(pair)})
    for port in pair:
        other = {"open": "short", "short": "open"} if port in exchanged_on else {}
        for kind in REFLECTS:
            standard = replace(sweeps.of_kind(kind)[0], ports=(port,))
            found.sweeps[standard] = sweeps.reflection(other.get(kind, kind), port)[:, None, None]
    return found
