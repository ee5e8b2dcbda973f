"""Things are timed in turn, so that a busy moment hits them all alike."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from labctl.instruments.registry import simulation_backend

LABCTL = str(Path(sys.executable).with_name("labctl"))


class Row(NamedTuple):
    what: str
    ours: str
    against: str
    ratio: str
    target: str = ""
    met: bool | None = None
    floor: str = ""


class Times(NamedTuple):
    wall: float
    own: float
    """The wall time less the simulator's."""


def medians(
    rounds: int, *contenders: Callable[[], object], simulator: Callable[[], float] = float
) -> list[Times]:
    """After one round to warm caches and imports. `simulator` reads its processor time so far."""
    taken: list[list[Times]] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for times, contender in zip(taken, contenders, strict=True):
            simulated, began = simulator(), time.perf_counter()
            contender()
            wall = time.perf_counter() - began
            times.append(Times(wall, wall - (simulator() - simulated)))
    return [Times(*map(statistics.median, zip(*times[1:], strict=True))) for times in taken]


def least_processor_seconds(rounds: int, *contenders: Callable[[], object]) -> list[float]:
    """Each contender's best round, which holds no imports."""
    taken: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds):
        for times, contender in zip(taken, contenders, strict=True):
            began = time.process_time()
            contender()
            times.append(time.process_time() - began)
    return list(map(min, taken))


def command(*arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run(arguments, check=True, capture_output=True)


@contextmanager
def simulated_benches() -> Iterator[list[Any]]:
    """The simulated benches built inside the block, for their clocks and counters."""
    backend, rigs = simulation_backend(), []
    build = backend.local

    def local(bench: Any) -> Any:
        rigs.append(build(bench))
        return rigs[-1]

    with mock.patch.object(backend, "local", local):
        yield rigs
