"""Puts a typical bench's errors on the circuits that ngspice solved, and writes them as users' files.

This shares no code with the simulator or with the budget. The sizes are those of docs/uncertainty.md, but
the shapes are its own: normal draws, one gain for all ranges, and residuals that are flat over frequency.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import skrf

import labctl

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference"
TRUTH = json.loads((REFERENCE / "truth.json").read_text())


@cache
def _table(circuit: str) -> np.ndarray:
    return np.loadtxt(REFERENCE / circuit / "exact.csv", delimiter=",", skiprows=1).T


@cache
def _network(path: Path) -> skrf.Network:
    return skrf.Network(path)


class ImperfectBench:
    """One draw of every error, for up to four probes."""

    def __init__(self, seed: int, folder: Path) -> None:
        self._random = random = np.random.default_rng(seed)
        self._folder = folder
        self.contact = self.touch_down()
        self._lead = self.contact + random.normal(0, 0.05, 4)
        self._ground = abs(random.normal(0.04, 0.02))
        self._volt_gain, self._offset, self._amp_gain = random.normal(0, [[1e-3], [1e-3], [1.5e-3]], (3, 4))
        self._directivity, self._match = (
            10 ** (decibels / 20) * np.exp(2j * np.pi * random.random(4)) for decibels in (-50, -45)
        )
        self._paths = 1 + self._complex(0.003 / np.sqrt(2), (2, 4))
        self._plane = random.uniform(-0.3e-12, 0.3e-12, 4)

    def touch_down(self) -> np.ndarray:
        return np.abs(self._random.normal(0.1, 0.05, 4))

    def _complex(self, rms: float, shape: tuple[int, ...]) -> np.ndarray:
        return self._random.normal(0, rms / np.sqrt(2), (*shape, 2)) @ np.array([1, 1j])

    def volts(
        self, probe: int, true: np.ndarray, amps: np.ndarray, returning: np.ndarray, noise: float
    ) -> np.ndarray:
        at_smu = true + self._lead[probe] * amps + self._ground * returning
        return at_smu * (1 + self._volt_gain[probe]) + self._offset[probe] + self.noise(noise, true)

    def amps(self, probe: int, true: np.ndarray) -> np.ndarray:
        return true * (1 + self._amp_gain[probe])

    def noise(self, size: float, like: np.ndarray) -> np.ndarray:
        return self._random.normal(0, size, like.shape)

    def csv(self, columns: dict[str, np.ndarray]) -> Path:
        path = self._folder / "dc.csv"
        np.savetxt(
            path,
            np.column_stack(list(columns.values())),
            delimiter=",",
            header=",".join(columns),
            comments="",
        )
        return path

    def touchstone(self, path: Path, noise: float, contact: np.ndarray | None = None) -> str:
        network = _network(path)
        ports, frequency = network.nports, network.f
        # Series resistors, as a reflection and a transmission at each port.
        ohms = (self.contact if contact is None else contact)[:ports]
        reflected = ohms / (ohms + 100)
        s = _embedded(network.s, reflected, reflected, 1 - reflected, 1 - reflected)
        line = np.exp(-2j * np.pi * np.outer(frequency, self._plane[:ports]))
        s = _embedded(
            s, self._directivity[:ports], self._match[:ports], *(self._paths[:, None, :ports] * line)
        )
        s = s + self._complex(noise * np.sqrt(2), s.shape)
        rows = (s.transpose(0, 2, 1) if ports == 2 else s).reshape(len(s), -1).copy().view(float)
        lines = (
            f"{hertz:.0f} " + "\n".join(" ".join(map(repr, part)) for part in row.reshape(-1, 8).tolist())
            for hertz, row in zip(frequency, rows, strict=True)
        )
        written = self._folder / path.name
        written.write_text("# Hz S RI R 50\n" + "\n".join(lines) + "\n")
        return str(written)


def _embedded(
    s: np.ndarray, outer: np.ndarray, inner: np.ndarray, outward: np.ndarray, inward: np.ndarray
) -> np.ndarray:
    """`s` behind a two-port at each port, given by its two reflections and its two transmissions."""
    seen = np.linalg.solve(np.eye(s.shape[-1]) - s * inner, s)
    return np.diag(outer) + outward[..., :, None] * seen * inward[..., None, :]


def _cold_fet_dc(bench: ImperfectBench) -> labctl.Result:
    ig, vg1, vd1, vg2, vd2 = _table("cold-fet-dc")
    columns = {
        "ig [A]": bench.amps(0, ig),
        "vg1 [V]": bench.volts(0, vg1, ig, ig / 2, 1e-4),
        "vd1 [V]": bench.volts(1, vd1, -ig / 2, ig / 2, 1e-4),
        "vg2 [V]": bench.volts(0, vg2, ig, ig, 1e-4),
        "vd2 [V]": bench.volts(1, vd2, 0 * ig, ig, 1e-4),
    }
    return labctl.extract_files("cold-fet-dc", bench.csv(columns), r_bias=TRUTH["cold-fet-dc"]["Rbias"])


def _gate_metal(bench: ImperfectBench) -> labctl.Result:
    ig, vg = _table("gate-metal")
    columns = {"ig [A]": bench.amps(0, ig), "vg [V]": bench.volts(0, vg, ig, ig, 2e-5)}
    return labctl.extract_files("gate-metal", bench.csv(columns))


def _resistor(bench: ImperfectBench) -> labctl.Result:
    v, i = _table("resistor")
    columns = {"v [V]": bench.volts(0, v, i, i, 1e-4), "i [A]": bench.amps(0, i) + bench.noise(1e-6, i)}
    rf = [f"{bench.touchstone(REFERENCE / 'resistor' / f'rf_{n}V.s2p', 0)}@{n}V" for n in (0, 2, 4, 6)]
    return labctl.extract_files("resistor", bench.csv(columns), rf=rf)


def _small_signal(circuit: str, milliamperes: tuple[int, ...]) -> Callable[[ImperfectBench], labctl.Result]:
    def extract(bench: ImperfectBench) -> labctl.Result:
        def file(name: str) -> str:
            return bench.touchstone(REFERENCE / circuit / "exact" / f"{name}.s2p", 2e-4)

        forward = [f"{file(f'forward_{n}mA')}@{n}mA" for n in milliamperes]
        roles = {"pinched": file("pinched"), "forward": forward, "hot": file("hot")}
        return labctl.extract_files("small-signal", rc=TRUTH[circuit]["Rc"], **roles)

    return extract


def _substrate(circuit: str) -> Callable[[ImperfectBench], labctl.Result]:
    def extract(bench: ImperfectBench) -> labctl.Result:
        contacts = {"cold": None, "active": None, "open": bench.touch_down(), "short": bench.touch_down()}
        roles: dict[str, Any] = {
            role: bench.touchstone(REFERENCE / circuit / "exact" / f"{role}.s4p", 5e-5, contact)
            for role, contact in contacts.items()
        }
        return labctl.extract_files("substrate", **roles)

    return extract


CIRCUITS = {
    "cold-fet-dc": _cold_fet_dc,
    "gate-metal": _gate_metal,
    "resistor": _resistor,
    "small-signal-gaas": _small_signal("small-signal-gaas", (2, 5, 10)),
    "small-signal-gan": _small_signal("small-signal-gan", (0,)),
    "substrate-m1": _substrate("substrate-m1"),
    "substrate-m3": _substrate("substrate-m3"),
}
"""Each extracts its circuit's files as measured on a bench, with the uncertainty's default flags."""
