"""One touchdown: a network joined to the bench's probes, and its state under the present outputs."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .devices.network import Floats, Matrices, Network, Tones, scattering
from .interfaces import Operating, Output
from .solver import LEAKAGE, Drive, Solution, solve
from .wiring import Channel, Probe

BAD_CONTACT = (240.0, 360.0)
"""The range of ohms over which a bad contact wanders."""
_OPEN = Drive()


class Point(NamedTuple):
    """An operating point. Its lists go by the network's terminals."""

    solution: Solution
    pad_volts: list[float]
    contact: float
    outputs: list[Output | None]


class Circuit:
    def __init__(
        self, network: Network, probes: Sequence[Probe | None], bad_contact: random.Random | None = None
    ) -> None:
        self.network = network
        self.probes = probes
        self._bad_contact = bad_contact
        self._channels = [probe.channel if probe else None for probe in probes]
        self._index = {channel: k for k, channel in enumerate(self._channels) if channel}
        self._tones: Tones = ()
        self.point = self._solve(network, [None] * len(probes), None)

    def settle(self, outputs: Mapping[Channel, Output], tones: Tones) -> None:
        reaching = self._reaching(outputs)
        if reaching != self.point.outputs or tones != self._tones:
            self._tones = tones
            self.point = self._solve(self.network, reaching, self.point.solution)

    def pulse(self, outputs: Mapping[Channel, Output], width: float) -> Point:
        network = self.network.pulsed(self.point.solution.inner, width)
        return self._solve(network, self._reaching(outputs), self.point.solution)

    def operating(self, point: Point, channel: Channel, output: Output) -> Operating:
        k = self._index.get(channel)
        if k is None:
            return unloaded(output)
        return Operating(point.solution.volts[k], point.solution.amps[k], bool(point.solution.limited[k]))

    def probe_voltage(self, probe: Probe) -> float | None:
        """None if this probe touches nothing."""
        if probe not in self.probes:
            return None
        k = self.probes.index(probe)
        return self.point.pad_volts[k] + self.point.contact * self.point.solution.amps[k]

    def s_parameters(self, frequency: Floats, ports: int) -> Matrices:
        """A terminal on a port that is not measured sees that port's 50 ohm; one with no port is open."""
        y = self.network.admittance(self.point.solution.inner, frequency)
        port_of = [probe.port if probe else None for probe in self.probes]
        s = scattering(y, np.array([self.point.contact if port else 1 / LEAKAGE for port in port_of]))
        seen = [(k, port - 1) for k, port in enumerate(port_of) if port and port <= ports]
        result = open_ports(frequency, ports)
        for row, row_port in seen:
            for column, column_port in seen:
                result[:, row_port, column_port] = s[:, row, column]
        return result

    def spectrum(self) -> Tones:
        if not self._tones:
            return ()
        return self.network.spectrum(self.point.solution.inner, self._tones, self.point.contact)

    def _reaching(self, outputs: Mapping[Channel, Output]) -> list[Output | None]:
        return [outputs.get(channel) if channel else None for channel in self._channels]

    def _solve(self, network: Network, outputs: list[Output | None], near: Solution | None) -> Point:
        contact = self._bad_contact.uniform(*BAD_CONTACT) if self._bad_contact else 0.0
        drives = [
            _drive(output, probe.bias_tee, contact) if probe and output else _OPEN
            for probe, output in zip(self.probes, outputs, strict=True)
        ]
        if self._tones:
            network = network.driven(self._tones, contact)
        solution = solve(network, drives, near)
        pads = [v - drive.lead * i for v, i, drive in zip(solution.volts, solution.amps, drives, strict=True)]
        return Point(solution, pads, contact, outputs)


def _drive(output: Output, bias_tee: float, contact: float) -> Drive:
    lead = contact if output.remote_sense else contact + bias_tee
    return Drive(output.quantity == "voltage", output.value, abs(output.compliance), lead)


def unloaded(output: Output) -> Operating:
    """A channel that reaches nothing but its own leakage."""
    forces_voltage = output.quantity == "voltage"
    gain = LEAKAGE if forces_voltage else 1 / LEAKAGE
    forced, other = output.value, output.value * gain
    limited = abs(other) > abs(output.compliance)
    if limited:
        other = math.copysign(output.compliance, other)
        forced = other / gain
    return Operating(forced, other, limited) if forces_voltage else Operating(other, forced, limited)


def open_ports(frequency: Floats, ports: int) -> Matrices:
    return np.tile(np.eye(ports, dtype=np.complex128), (len(frequency), 1, 1))
