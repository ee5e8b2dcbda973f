"""Simulated instruments reached by plain calls, so that `labctl check` can ask them without pyvisa."""

from collections.abc import Mapping
from typing import Any

from .assembly import Assembly
from .interfaces import SimInstrument


class DirectBench(Assembly):
    """It has no bus, and so no bus faults."""

    def transport(self, name: str) -> "_Transport":
        return _Transport(self, name)

    def now(self) -> float:
        return self.world.time

    def sleep(self, seconds: float) -> None:
        self.world.time += seconds


class _Transport:
    def __init__(self, bench: DirectBench, name: str) -> None:
        self._bench, self._name = bench, name

    @property
    def _instrument(self) -> SimInstrument:
        return self._bench.instruments[self._name]

    def open(self, framing: object) -> None:
        pass

    def close(self) -> None:
        pass

    def write(self, message: str, timeout: float) -> None:
        self._instrument.receive(message.encode())

    def read(self, timeout: float) -> bytes:
        if (reply := self._instrument.talk()) is None:
            raise TimeoutError(f"{self._name} has nothing to say")
        return reply

    def read_block(self, timeout: float) -> bytes:
        reply = self.read(timeout)
        start = 2 + int(reply[1:2])
        return reply[start : start + int(reply[2:start])]

    def poll(self, timeout: float) -> int:
        return self._instrument.serial_poll()

    def clear(self) -> None:
        self._instrument.device_clear()


def direct(bench: Mapping[str, Any], scene: Mapping[str, Any] | None) -> DirectBench:
    built = DirectBench(bench)
    if scene:
        built.stage(scene)
    return built
