"""A whole simulated bench in this process."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from .assembly import Assembly
from .bus import Attachment
from .scene import Site
from .visa_library import RigLibrary, canonical


class LocalRig(Assembly):
    """Satisfies labctl's `SimulatedBench` protocol, which documents its methods."""

    def __init__(self, bench: Mapping[str, Any]) -> None:
        super().__init__(bench)
        self.attachments: dict[str, Attachment] = {}
        """By canonical address."""
        for name, instrument in self.instruments.items():
            address = canonical(bench["instruments"][name]["address"])
            if address in self.attachments:
                raise ValueError(f"{self.attachments[address].name} and {name} share {address}; change one")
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
            super().stage(scene)

    def place(self, structure: str, site: Sequence[int] | None = None) -> None:
        with self._busy():
            self.world.place(structure, _site(site))

    def set_temperature(self, kelvin: float) -> None:
        self.world.set_temperature(kelvin)

    def realign(self) -> None:
        self.world.realign()

    def truth(self, site: Sequence[int] | None = None) -> dict[str, float]:
        return self.world.staged().truth(_site(site))

    def violations(self) -> list[str]:
        return self.world.violations()

    def outputs_on(self) -> list[str]:
        return self.world.outputs_on()

    def now(self) -> float:
        return self.world.time

    def sleep(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot sleep for {seconds} s; give 0 or more")
        self.world.time += seconds

    def close(self) -> None:
        """Close every resource. The outputs and the damage monitor's record can still be read."""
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
