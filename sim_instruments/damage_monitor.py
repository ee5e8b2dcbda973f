"""Records what would have harmed a real device or probe. It never intervenes."""

from collections.abc import Sequence

from .circuit import Point
from .devices.network import Device

_UNGATED_FORCED = 0.05
_UNGATED_REACHED = 1.0
_ROUNDING = 1 + 1e-9


class DamageMonitor:
    def __init__(self) -> None:
        self.violations: list[str] = []
        self._device: Device | None = None
        self._limits: list[tuple[str, int, bool, bool, float]] = []
        self._where = ""
        self._ongoing: set[str] = set()

    def watch(self, device: Device | None, where: str) -> None:
        """Start checking the ratings of the device that the probes are now on, if they are on one."""
        self._device, self._where, self._ongoing, self._limits = device, where, set(), []
        for rating in device.ratings if device else ():
            assert device
            k, limit = device.terminals.index(rating.terminal), device.values[rating.name]
            self._limits.append((rating.name, k, rating.quantity == "voltage", rating.bound == "max", limit))

    def inspect(self, point: Point) -> None:
        """A fault that lasts over several states is recorded once, as it begins."""
        if self._device is None:
            return
        found = {}
        for name, k, is_voltage, is_max, limit in self._limits:
            value = point.pad_volts[k] if is_voltage else point.pad_amps[k]
            if abs(value) > limit * _ROUNDING if is_max else value < limit * _ROUNDING:
                unit = "V" if is_voltage else "A"
                found[name] = f"overstress: {value:.4g} {unit} against a {name} of {limit:g} {unit}"
        if self._device.depletion and (volts := _ungated_drain(point)):
            found["order"] = f"wrong bias order: {volts:.4g} V on the drain while the gate's SMU is off"
        self.violations += [text + self._where for key, text in found.items() if key not in self._ongoing]
        self._ongoing = set(found)

    def probes_moved(self, touching: bool, live: Sequence[str]) -> None:
        if live:
            motion = "lowered" if touching else "raised"
            self.violations.append(f"unsafe move: probes {motion} with {', '.join(live)} on{self._where}")

    def probes_landed_badly(self, harm: str) -> None:
        self.violations.append(f"unsafe move: {harm}{self._where}")

    def substrate_biased(self) -> None:
        if (text := "overstress: DC bias on the calibration substrate") not in self.violations:
            self.violations.append(text)

    def chuck_travelled(self, touching: bool, live: Sequence[str]) -> None:
        if touching:
            self.violations.append(f"unsafe move: travel with the probes in contact{self._where}")
        if live:
            self.violations.append(f"unsafe move: travel with {', '.join(live)} on{self._where}")


def _ungated_drain(point: Point) -> float | None:
    gate, drain = point.outputs
    if gate is not None or drain is None:
        return None
    if drain.quantity == "voltage" and abs(drain.value) > _UNGATED_FORCED:
        return drain.value
    return point.pad_volts[1] if abs(point.pad_volts[1]) > _UNGATED_REACHED else None
