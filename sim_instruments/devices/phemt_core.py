"""The equations of the simulated pHEMT, inside its series resistances.

One function of the gate's overdrive gives the channel charge. The drain current is that charge times a
velocity that saturates, and the gate's charge is the same charge, shared between source and drain as Ward
and Dutton do for a MOSFET. The sharing also delays the drain current, so no delay is set separately.
"""

import math
from typing import NamedTuple

from .curves import Junction
from .values import Values

ROUNDING = 0.1
"""Volts over which the roles of source and drain change over, around zero drain voltage."""
OPEN_OVERDRIVE = 2.0
"""`Imax` and `Rch` hold at this overdrive, which is about that of a conducting gate."""
TRAP_SATURATION = 10.0
"""The drain voltage at which the fast traps are half full."""
BREAKDOWN_SOFTNESS = 0.6
BREAKDOWN_AMPS_PER_METRE = 1.0
"""The usual criterion for breakdown, 1 mA per millimetre of gate width."""


class Memory(NamedTuple):
    """What the device remembers of an earlier bias. The default remembers nothing: it is the steady state."""

    trap: float = 0.0
    """Volts by which the fast traps had raised the threshold."""
    trap_left: float = 0.0
    """The fraction of `trap` that is left. The traps have followed the present bias by the rest."""
    heat: float = 0.0
    """Kelvin by which the channel was warmer than the chuck."""
    heat_left: float = 0.0
    slow_trap: float | None = None
    """Volts by which the slow traps raise the threshold; None if they have settled."""


def softplus(x: float) -> float:
    return x if x > 36 else math.log1p(math.exp(x))


def drain_stress(vds: float) -> float:
    """The size of the drain voltage, rounded at zero."""
    return math.hypot(vds, ROUNDING) - ROUNDING


class Core:
    def __init__(self, values: Values, kelvin: float) -> None:
        self._values = values
        self._vth = values["Vth"]
        # Below threshold the current goes as the square of the charge, hence the 2.
        self.softness = 2 * values["swing"] / math.log(10) * kelvin / 300
        self.diode = Junction(values["n"], values["Is"], kelvin)
        self.spreading = values["Rch"] / 6
        """Ohms in series with each half of the gate. With them, two halves act as a distributed gate."""
        self._warm_chuck = 1 + values["tc"] * (kelvin - 300)
        self._avalanche = BREAKDOWN_AMPS_PER_METRE * values["width"] / math.log(2) ** 2
        self._reverse_at_zero = self._reverse(0.0)
        full = self._mobile(OPEN_OVERDRIVE)
        self.current_scale = values["Imax"] * (full + values["Vsat"]) / full**2
        self.conductance_scale = (full + self.softness) / (values["Rch"] * full**2)

    def charge(self, overdrive: float) -> float:
        """The charge under the gate, in volts: the overdrive above threshold, and exponential below it."""
        return self.softness * softplus(overdrive / self.softness)

    def _mobile(self, overdrive: float) -> float:
        """The part of the charge that is in the channel. Above `Vfull` the rest fills the supply layer."""
        charge = self.charge(overdrive)
        return charge / math.sqrt(math.hypot(1.0, (charge / self._values["Vfull"]) ** 2))

    def settled_trap(self, vgs: float, vds: float) -> float:
        """The volts by which the fast traps raise the threshold, once they have followed this bias."""
        stress = drain_stress(vds)
        gate = vgs + (stress - vds) / 2 - self._vth
        from_drain = self._values["drain_lag"] * stress / (1 + stress / TRAP_SATURATION)
        return from_drain - self._values["gate_lag"] * gate / math.hypot(1.0, gate)

    def settled_slow_trap(self, vds: float) -> float:
        return self._values["slow_lag"] * drain_stress(vds)

    def threshold(self, vgs: float, vds: float, memory: Memory) -> float:
        fast = memory.trap_left * memory.trap + (1 - memory.trap_left) * self.settled_trap(vgs, vds)
        return (
            self._vth + fast + (self.settled_slow_trap(vds) if memory.slow_trap is None else memory.slow_trap)
        )

    def channel(self, vgs: float, vds: float, memory: Memory) -> float:
        """The current from drain to source. The gate acts from whichever of the two is lower."""
        value, stress = self._values, drain_stress(vds)
        overdrive = vgs + (stress - vds) / 2 + value["dibl"] * stress - self.threshold(vgs, vds, memory)
        mobile = self._mobile(overdrive)
        saturated = self.current_scale / (mobile + value["Vsat"])
        knee = saturated * (mobile + self.softness) / self.conductance_scale
        x = vds / knee
        cool = saturated * mobile * mobile * x / (1 + x * x * (1 + x * x)) ** 0.25
        # The current is cool / (1 + tc·(T - 300 K)), and T rises with the power: a quadratic in the current.
        fixed = self._warm_chuck + value["tc"] * memory.heat_left * memory.heat
        per_watt = value["tc"] * (1 - memory.heat_left) * value["Rth"]
        return float(2 * cool / (fixed + math.sqrt(fixed * fixed + 4 * per_watt * cool * vds)))

    def gate_current(self, volts: float) -> float:
        """Through one half of the gate: the Schottky diode, its reverse leakage, and avalanche breakdown."""
        return self.diode.current_behind(self.spreading, volts) - self._reverse(volts) + self._reverse_at_zero

    def _reverse(self, volts: float) -> float:
        avalanche = softplus((-volts - self._values["BV"]) / BREAKDOWN_SOFTNESS)
        return self._values["Ileak"] * softplus(-volts) ** 2 + self._avalanche * avalanche**2

    def gate_charges(self, vgs: float, vgd: float, threshold: float) -> tuple[float, float]:
        """The coulombs between gate and source, and between gate and drain."""
        value = self._values
        source, drain = self.charge(vgs - threshold), self.charge(vgd - threshold)

        def half(fringe: float, volts: float, near: float, far: float) -> float:
            shared = 3 * near**3 + 6 * near**2 * far + 4 * near * far**2 + 2 * far**3
            channel = 2 / 15 * shared / (near + far + 1e-9) ** 2
            return fringe * volts + value["Cdep"] * math.asinh(volts - self._vth) + value["Cch"] * channel

        return half(value["Cfs"], vgs, source, drain), half(value["Cfd"], vgd, drain, source)

    def charging_resistances(self, vgs: float, vds: float) -> tuple[float, float]:
        """In series with the two charges. They fall to the spreading resistance in an open, cold channel."""
        charge = self.charge(vgs - self._vth)
        depleted = 1 - charge / (charge + self.softness) / (1 + (2 * vds) ** 2)
        return self.spreading + depleted * self._values["Ri0"], self.spreading + depleted * self._values[
            "Rgd0"
        ]
