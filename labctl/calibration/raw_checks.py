"""What the raw sweeps show before anything is solved. A solver accepts any three sweeps without complaint."""

import itertools
from collections.abc import Iterator

import numpy as np

from .checks import Check
from .standards import REFLECTS, StandardSweeps

_LEAST_DISTANCE = 0.1
"""Between the raw reflections of two standards, as a share of the largest such distance."""
_LEAST_TRANSMISSION = 0.03
"""Of a thru or line, as a share of what the raw reflections promise."""


def raw_problems(raw: StandardSweeps) -> Iterator[Check]:
    """A failed check for each standard that the probes seem to have missed."""
    spans = {}
    for port in raw.ports:
        kinds = [kind for kind in REFLECTS if raw.on_port(kind, port)]
        distances = {
            (a, b): float(np.median(np.abs(raw.reflection(a, port) - raw.reflection(b, port))))
            for a, b in itertools.combinations(kinds, 2)
        }
        # With one reflect, as in TRL, its own size stands for half the span from open to short.
        spans[port] = max([*distances.values(), np.median(np.abs(raw.reflection(kinds[0], port)))])
        for (one, other), distance in distances.items():
            share = distance / (spans[port] or 1.0)
            like_open = one != "open" and distances["open", one] < _LEAST_DISTANCE * spans[port]
            if share < _LEAST_DISTANCE and not like_open:
                yield _alike(raw, port, one, other, share)
    for standard in (*raw.of_kind("thru"), *raw.of_kind("line")):
        s, (first, second) = raw.sweeps[standard], standard.ports
        promised = np.sqrt(spans[first] * spans[second]) / 2 or 1.0
        share = float(np.median(np.sqrt(np.abs(s[:, 0, 1] * s[:, 1, 0]))) / promised)
        if share < _LEAST_TRANSMISSION:
            message = (
                f"Missed touchdown on the {standard.kind}: nothing passes between ports {first} and "
                f"{second}. Check that both probes land on it, and measure '{standard.name}' again."
            )
            name = f"{standard.name} transmits"
            yield Check(
                name,
                "failed",
                share,
                _LEAST_TRANSMISSION,
                message,
                (standard.name,),
                cause=f"missed {standard.kind}",
            )


def _alike(raw: StandardSweeps, port: int, first: str, second: str, share: float) -> Check:
    names = tuple(standard.name for kind in (first, second) if (standard := raw.on_port(kind, port)))
    if first == "open":
        names = names[1:]
        message = (
            f"Missed touchdown on the {second}: on port {port} it reads the same as the open. "
            f"Check that the probe lands on it, and measure '{names[0]}' again."
        )
    else:
        message = (
            f"The {first} and the {second} read the same on port {port}, so one of them was measured twice. "
            "Measure both again."
        )
    name, cause = f"{second} differs from the {first}, port {port}", f"{second} as {first}"
    return Check(name, "failed", share, _LEAST_DISTANCE, message, names, cause=cause)
