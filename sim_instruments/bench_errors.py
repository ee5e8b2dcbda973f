"""The errors of an imperfect bench: their names, their typical sizes, and the values drawn from a seed.

Every draw has a random stream of its own, named after what it is for. Switching one error on or off
therefore leaves the others as they were, and two programs with one seed meet the same bench.

What each error means:

- `contact_resistance`: The mean resistance between a probe's tip and its pad. It acts at DC and at RF, on
  devices and on dummies.
- `contact_scatter`: Its standard deviation. Each probe gets a new value at each touchdown.
- `bias_tee_error`: The standard deviation of a terminal's true `bias_tee` resistance around the declared
  one.
- `bias_tee_capacitance`: The capacitance of each bias tee for which the bench declares none. labctl is told
  this value, and waits for it.
- `capacitance_error`: The standard deviation of the true capacitance around the declared one.
- `ground_resistance`: The mean resistance from the device's ground to the SMUs, with a standard deviation
  of half that. All terminals share it, at DC only.
- `matrix_path`: The standard deviation of a switch matrix's path from pin to pin. The paths of one input also
  share its `bias_tee_error`.
- `matrix_leakage`: The mean conductance from such a path to ground, with a standard deviation of half that.
- `smu_gain`, `smu_offset`: The SMUs' errors, as a multiple of the limits in their data sheets.
- `mains_voltage`, `mains_current`: The RMS hum in an SMU's readings, which whole mains cycles cancel.
- `directivity`: What the analyser's own calibration leaves at each port, to within 30 %.
- `match`: The same, for the port's match.
- `tracking`: The RMS error in the gain of each S-parameter.
- `reference_plane`: The standard deviation of each port's reference plane, as a one-way delay. It applies
  to labctl's calibration too.
- `drift`: How much the cables change a full reflection at 8.5 GHz in each hour. It affects uncorrected
  sweeps too.
- `standards`: How far the standards on the simulated calibration substrate are from their definitions, as a
  multiple of these standard deviations: 0.5 fF, 1 pH, 0.075 Ω in the load, 0.03 ps in a thru and 0.15 Ω in
  the stub.

A resumed run keeps its errors. Drift counts from the moment that a run starts or resumes.
"""

import math
import random
from collections.abc import Mapping

from .devices.values import Parameter, choices
from .wiring import Probe

ERRORS = {
    "contact_resistance": Parameter(0.1, "ohm", 0.0, 1e3),
    "contact_scatter": Parameter(0.05, "ohm", 0.0, 1e3),
    "bias_tee_error": Parameter(0.05, "ohm", 0.0, 1e3),
    "bias_tee_capacitance": Parameter(220e-9, "F", 0.0, 1e-3),
    "capacitance_error": Parameter(0.05, "", 0.0, 3.0),
    "ground_resistance": Parameter(0.05, "ohm", 0.0, 100.0),
    "matrix_path": Parameter(0.05, "ohm", 0.0, 1e3),
    "matrix_leakage": Parameter(1e-12, "S", 0.0, 1e-3),
    "smu_gain": Parameter(1.0, "", 0.0, 20.0),
    "smu_offset": Parameter(1.0, "", 0.0, 20.0),
    "mains_voltage": Parameter(50e-6, "V", 0.0, 1.0),
    "mains_current": Parameter(1e-9, "A", 0.0, 1e-3),
    "directivity": Parameter(-50.0, "dB", -200.0, -10.0),
    "match": Parameter(-45.0, "dB", -200.0, -10.0),
    "tracking": Parameter(0.003, "", 0.0, 0.2),
    "reference_plane": Parameter(0.1e-12, "s", 0.0, 1e-10),
    "standards": Parameter(1.0, "", 0.0, 20.0),
    "drift": Parameter(0.002, "", 0.0, 100.0),
}
"""Each default is the size on the typical bench."""


class BenchErrors:
    """The errors of one bench. An error that `sizes` leaves out is absent."""

    def __init__(self, sizes: Mapping[str, float], seed: int) -> None:
        for name in sizes:
            if name not in ERRORS:
                raise ValueError(f"there is no bench error {name!r}; {choices(name, ERRORS)}")
        self._sizes = {name: ERRORS[name].checked(name, size) for name, size in sizes.items()}
        self._seed = seed
        if self.size("contact_scatter") and not self.size("contact_resistance"):
            raise ValueError("contact_scatter needs a mean to scatter around; set contact_resistance too")

    def size(self, name: str) -> float:
        """The size of one error, 0 if it is absent. A size in decibels is returned as an amplitude."""
        if name not in self._sizes:
            return 0.0
        return 10 ** (self._sizes[name] / 20) if ERRORS[name].unit == "dB" else self._sizes[name]

    def stream(self, *purpose: object) -> random.Random:
        """Random numbers that depend only on the seed and on `purpose`."""
        return random.Random(f"bench {self._seed} {purpose}")

    def contact(self, probe: Probe, touchdown: object) -> float:
        """The ohms between a probe's tip and the pad, during the touchdown that `touchdown` identifies."""
        mean, scatter = self.size("contact_resistance"), self.size("contact_scatter")
        needle = probe.pin or probe.name
        return _positive(self.stream("contact", needle, touchdown), mean, scatter) if scatter else mean

    def bias_tee(self, probe: Probe) -> float:
        """The true resistance of a terminal's bias tee and leads."""
        ohms = probe.bias_tee
        if ohms and (error := self.size("bias_tee_error")):
            ohms = _positive(self.stream("bias tee", probe.name), ohms, error)
        if ohms and probe.input and (error := self.size("matrix_path")):
            ohms = _positive(self.stream("path", probe.input, probe.pin), ohms, error)
        return ohms

    def leakage(self, probe: Probe) -> float:
        """The siemens from a terminal's path through a switch matrix to ground."""
        mean = self.size("matrix_leakage") if probe.input else 0.0
        return _positive(self.stream("leakage", probe.pin), mean, mean / 2) if mean else 0.0

    def capacitance(self, probe: Probe) -> float:
        """The true capacitance that a terminal's SMU has to charge."""
        declared = probe.capacitance
        if declared is None:
            declared = self.size("bias_tee_capacitance") if probe.bias_tee and not probe.input else 0.0
        error = self.size("capacitance_error")
        if not (error and declared):
            return declared
        return declared * math.exp(self.stream("capacitance", probe.name).gauss(0.0, error))

    def ground_resistance(self) -> float:
        """The ohms from the device's ground back to the SMUs, which every terminal's current shares."""
        mean = self.size("ground_resistance")
        return _positive(self.stream("ground"), mean, mean / 2) if mean else 0.0


def _positive(stream: random.Random, mean: float, deviation: float) -> float:
    """A draw with this mean and standard deviation from a gamma distribution, which is never negative."""
    return stream.gammavariate((mean / deviation) ** 2, deviation**2 / mean)
