"""A whole simulated bench in this process."""

import functools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .bus import Attachment, Bus
from .faults import Faults
from .ports import SimInstrument
from .scene import Scene, Site
from .station import InstrumentStation
from .visa_library import RigLibrary, canonical
from .wiring import Wiring
from .world import World


@functools.cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="labctl.simulators")}


def simulators(bench: Mapping[str, Any]) -> dict[str, type[SimInstrument]]:
    """The simulator of each instrument that needs one."""
    found = {}
    for name, keys in bench["instruments"].items():
        driver, address = keys["driver"], keys.get("address")
        if driver in _installed():
            if not address:
                raise ValueError(f"instrument {name} has no address; give it one, such as GPIB0::17::INSTR")
            found[name] = _installed()[driver].load()
        elif address:
            raise ValueError(
                f"instrument {name}: the driver {driver!r} has no simulator; install one under the "
                f"labctl.simulators entry point, or use one of: {', '.join(sorted(_installed()))}"
            )
    return found


class LocalRig:
    """Satisfies labctl's `Rig` protocol, which documents its methods."""

    def __init__(self, bench: Mapping[str, Any]) -> None:
        kinds = simulators(bench)
        self.world = World(Wiring(bench))
        self.bus = Bus(self.world, Faults(bench.get("faults") or (), kinds))
        self.stations = {name: InstrumentStation(self.world, name) for name in bench["instruments"]}
        self.attachments: dict[str, Attachment] = {}
        """By canonical address."""
        for name, kind in kinds.items():
            keys = bench["instruments"][name]
            address = canonical(keys["address"])
            if address in self.attachments:
                raise ValueError(f"{self.attachments[address].name} and {name} share {address}; change one")
            instrument = kind(
                self.stations[name], address, keys.get("options") or {}, keys.get("simulated") or {}
            )
            self.attachments[address] = Attachment(self.bus, name, instrument)
        self._library = RigLibrary.reaching(self.attachments, self.world)

    @property
    def transactions(self) -> int:
        """The writes, reads and polls so far."""
        return self.bus.transactions

    @property
    def busy_seconds(self) -> float:
        """The wall time spent inside the simulator so far."""
        return self._library.busy_seconds

    def visa_library(self) -> Any:
        return self._library

    def stage(self, scene: Mapping[str, Any]) -> None:
        with self._busy():
            staged = Scene(scene)
            self.world.stage(staged)
            for station in self.stations.values():
                station.restart_noise(staged.seed)
            for attachment in self.attachments.values():
                attachment.instrument.staged(staged.calibration)

    def place(self, structure: str, site: Sequence[int] | None = None) -> None:
        with self._busy():
            self.world.place(structure, _site(site))

    def truth(self, site: Sequence[int] | None = None) -> dict[str, float]:
        return self.world.staged().truth(_site(site))

    def violations(self) -> list[str]:
        return list(self.world.watchman.violations)

    def outputs_on(self) -> list[str]:
        return self.world.outputs_on()

    def now(self) -> float:
        return self.world.time

    def sleep(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot sleep for {seconds} s; give 0 or more")
        self.world.time += seconds

    def close(self) -> None:
        """Close every resource. The outputs and the watchman's record can still be read."""
        if self._library.resource_manager is not None:
            self._library.resource_manager.close()

    @contextmanager
    def _busy(self) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self._library.busy_seconds += time.perf_counter() - started


def _site(site: Sequence[int] | None) -> Site | None:
    if site is None:
        return None
    col, row, subsite = site
    return int(col), int(row), int(subsite)
