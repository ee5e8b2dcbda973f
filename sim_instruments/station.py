"""The bench as one instrument sees it, with that instrument's own noise and its gain and offset errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from . import substrate
from .bench_errors import BenchErrors
from .devices.network import Floats, Matrices
from .interfaces import DataSheet, Operating, Output
from .smu_accuracy import SmuAccuracy
from .vna_raw_errors import switch_terms, with_raw_errors
from .vna_residuals import with_residuals
from .world import World


class InstrumentStation:
    """Satisfies `interfaces.Station`, which documents each method."""

    def __init__(self, world: World, name: str) -> None:
        self.line_frequency = world.wiring.line_frequency
        self._world = world
        self._name = name
        self._accuracy: SmuAccuracy | None = None
        self.mains_pickup = (0.0, 0.0)
        self.restart_noise(0)

    def draw_errors(self, errors: BenchErrors, sheet: DataSheet | None) -> None:
        self.mains_pickup = errors.size("mains_voltage"), errors.size("mains_current")
        self._accuracy = None
        if not (errors.size("smu_gain") or errors.size("smu_offset")):
            return
        if sheet is not None:
            self._accuracy = SmuAccuracy(errors, self._name, sheet)
        elif any(probe.channel and probe.channel[0] == self._name for probe in self._world.wiring.probes):
            raise ValueError(
                f"the simulator of {self._name} states no accuracy, so its errors cannot be drawn; give its "
                "class a data_sheet, or set smu_gain=0 and smu_offset=0 in the simulated errors"
            )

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

    def sweep_clock(self, time: float | None) -> None:
        self._world.sweep_clock(self._name, time)

    def dwell(self, seconds: float) -> None:
        self._world.dwell(seconds)

    def set_outputs(self, outputs: Mapping[int, Output | None]) -> None:
        if accuracy := self._accuracy:
            outputs = {n: output and accuracy.applied(n, output) for n, output in outputs.items()}
        self._world.set_outputs(self._name, outputs)

    def operating(self) -> dict[int, Operating]:
        return self._as_read(self._world.operating(self._name))

    def pulse(self, peaks: Mapping[int, Output], width: float) -> dict[int, Operating]:
        if accuracy := self._accuracy:
            peaks = {n: accuracy.applied(n, peak) for n, peak in peaks.items()}
        return self._as_read(self._world.pulse(self._name, peaks, width))

    def _as_read(self, states: dict[int, Operating]) -> dict[int, Operating]:
        accuracy = self._accuracy
        return {n: accuracy.read(n, state) for n, state in states.items()} if accuracy else states

    def monitor(self, name: str) -> float:
        for probe in self._world.wiring.probes:
            if probe.sense == name and (probe.channel is None or probe.channel[0] == self._name):
                volts = self._world.probe_voltage(probe)
                return self._accuracy.monitored(name, volts) if self._accuracy else volts
        return 0.0

    def set_rf(self, power: float | None, frequency: float | None = None) -> None:
        self._world.set_rf(self._name, power, frequency)

    def s_parameters(self, frequency: Floats, ports: int) -> Matrices:
        return self._world.s_parameters(frequency, ports)

    def with_residuals(self, frequency: Floats, s: Matrices) -> Matrices:
        scene = self._world.scene
        return with_residuals(scene.errors, frequency, s) if scene else s

    def with_raw_errors(self, frequency: Floats, s: Matrices) -> Matrices:
        scene = self._world.scene
        return with_raw_errors(scene.seed if scene else 0, frequency, s)

    def switch_terms(self, frequency: Floats, ports: int) -> Matrices:
        scene = self._world.scene
        return switch_terms(scene.seed if scene else 0, frequency, ports)

    def spectrum(self) -> list[tuple[float, float]]:
        return self._world.spectrum() if self._name == self._world.wiring.analyser else []

    def move_relays(self, conducting: frozenset[tuple[int, int]]) -> None:
        self._world.move_relays(conducting)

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

    def move_on_substrate(self, x: float, y: float) -> None:
        self._world.move_to(self._world.site, substrate.PREFIX + substrate.structure_at(x, y))

    def move_beside(self, col: int, row: int, subsite: int, displacement: tuple[float, float]) -> None:
        self._world.move_to((col, row, subsite), displacement=displacement)

    def set_temperature(self, kelvin: float) -> None:
        self._world.set_temperature(kelvin)
