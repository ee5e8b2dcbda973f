"""The world as one instrument sees it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .devices.network import Floats, Matrices
from .interfaces import Operating, Output
from .world import World


class InstrumentStation:
    """Satisfies `ports.Station`, which documents each method."""

    def __init__(self, world: World, name: str) -> None:
        self.line_frequency = world.wiring.line_frequency
        self._world = world
        self._name = name
        self.restart_noise(0)

    def restart_noise(self, seed: int) -> None:
        self._seed = seed
        self._noise: np.random.Generator | None = None

    @property
    def noise(self) -> np.random.Generator:
        if self._noise is None:
            stream = np.random.SeedSequence(self._seed, spawn_key=tuple(self._name.encode()))
            self._noise = np.random.default_rng(stream)
        return self._noise

    def now(self) -> float:
        return self._world.time

    def spend(self, seconds: float) -> None:
        self._world.time += seconds

    def set_outputs(self, outputs: Mapping[int, Output | None]) -> None:
        self._world.set_outputs(self._name, outputs)

    def operating(self) -> dict[int, Operating]:
        return self._world.operating(self._name)

    def pulse(self, channel: int, peak: Output, width: float) -> dict[int, Operating]:
        return self._world.pulse((self._name, channel), peak, width)

    def monitor(self, name: str) -> float:
        for probe in self._world.wiring.probes:
            if probe.sense == name and (probe.channel is None or probe.channel[0] == self._name):
                return self._world.probe_voltage(probe)
        return 0.0

    def set_rf(self, power: float | None, frequency: float | None = None) -> None:
        self._world.set_rf(self._name, power, frequency)

    def s_parameters(self, frequency: Floats, ports: int) -> Matrices:
        return self._world.s_parameters(frequency, ports)

    def spectrum(self) -> list[tuple[float, float]]:
        return self._world.spectrum() if self._name == self._world.wiring.analyser else []

    def wafer_dies(self) -> Sequence[tuple[int, int]]:
        scene = self._world.scene
        return scene.wafer.dies if scene and scene.wafer else []

    def wafer_subsites(self) -> Sequence[str]:
        scene = self._world.scene
        return [subsite.name for subsite in scene.wafer.subsites] if scene and scene.wafer else []

    def set_contact(self, touching: bool) -> None:
        self._world.set_contact(touching)

    def move_to(self, col: int, row: int, subsite: int) -> None:
        self._world.move_to((col, row, subsite))

    def set_temperature(self, kelvin: float) -> None:
        self._world.set_temperature(kelvin)
