"""The truth of each extracted parameter: its documented definition, evaluated on the simulator's equations.

No value of labctl's enters. A result gives only the labels of its points, and the voltages that were forced.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from labctl.sim_instruments.devices import device_class
from labctl.sim_instruments.devices.network import Device, Matrices
from labctl.sim_instruments.devices.phemt import Phemt
from labctl.sim_instruments.phemt_truth import FREQUENCY, elements_of
from labctl.sim_instruments.solver import Drive, Solution, solve
from scipy.optimize import brentq

import labctl
from labctl.config.recipe import Extraction, Recipe
from labctl.simulation.scene import simulated_device

Truth = dict[tuple[str, str, str], float]
"""By method, point and parameter. The point is its label, or '' for a parameter of the whole device."""
Figures = dict[str, dict[str, float]]
"""By point and parameter."""

_SHELL = ("Rg", "Rs", "Rd", "Lg", "Ld", "Ls", "Cpg", "Cpd")
_FT_SPOT = 2e9
"""f·|h21| is flat here: above the gate's leakage, and below what the leads and the delay do to it."""


def truth(run: labctl.Run, site: labctl.Site | None = None) -> Truth:
    """On a wafer, name the site. A figure that the simulated device does not define is left out."""
    plan = run._reader.plan
    if site is None and plan.mode == "wafer":
        site = run.sites[0].site
    subsite = plan.job_at(0, site, None).subsite if site else plan.subsites[0]
    kind = simulated_device(plan.bench, subsite.recipe.device)
    values = run.true_values(site and labctl.Site(site.col, site.row, subsite.name))
    tee = plan.bench.terminals["drain"].bias_tee or 0.0
    found: Truth = {}
    for extraction in subsite.recipe.extractions:
        results = [r for r in run.results if r.method == extraction.method and r.site == site]
        points = results[0].points if results else ()
        case = _Case(kind, values, subsite.recipe, extraction, points, tee)
        for point, figures in _FIGURES[extraction.method](case).items():
            found |= {(extraction.method, point, n): v for n, v in figures.items() if math.isfinite(v)}
    return found


@dataclass(frozen=True)
class Biased:
    """A simulated FET in its steady state, with `tee` ohm in front of its drain."""

    device: Device
    tee: float = 0.0

    @classmethod
    def of(cls, kind: str, values: Mapping[str, float], tee: float = 0.0) -> Self:
        made = device_class(kind)
        device = made(made.resolve({name: v for name, v in values.items() if name in made.parameters}))
        return cls(device.settled() if isinstance(device, Phemt) else device, tee)

    def state(self, v_gate: float, v_drain: float) -> Solution:
        return solve(self.device, [Drive(True, v_gate), Drive(True, v_drain, lead=self.tee)])

    def drain_current(self, v_gate: float, v_drain: float) -> float:
        return self.state(v_gate, v_drain).amps[1]

    def gate_voltage(self, i_drain: float, v_drain: float, low: float, high: float) -> float:
        """NaN if no gate voltage from `low` to `high` gives the current."""
        if not self.drain_current(low, v_drain) < i_drain < self.drain_current(high, v_drain):
            return math.nan
        return float(brentq(lambda v: self.drain_current(v, v_drain) - i_drain, low, high, xtol=1e-9))

    def elements(self, state: Solution) -> dict[str, float]:
        device, frequency = self.device, np.array([FREQUENCY])
        if isinstance(device, Phemt):
            return elements_of(device.intrinsic(state.inner, frequency)[0])
        bare = type(device)({**device.values, **dict.fromkeys((*_SHELL, "R0"), 0.0)})
        return elements_of(bare.admittance(state.inner, frequency)[0])

    def ft(self, state: Solution) -> float:
        """Where a line at -20 dB a decade through |h21| at the pads meets 0 dB."""
        y = self.device.admittance(state.inner, np.array([_FT_SPOT]))[0]
        return float(_FT_SPOT * abs(y[1, 0] / y[0, 0]))

    def fmax(self, state: Solution) -> float:
        """The lowest frequency at which Mason's gain falls to 1."""
        frequency = np.geomspace(2.5e8, 2e12, 2000)
        loss = _inverse_of_masons_gain(self.device.admittance(state.inner, frequency))
        k = int(np.argmax(loss >= 1))
        return float(np.interp(1.0, loss[k - 1 : k + 1], frequency[k - 1 : k + 1])) if k else math.nan


def _inverse_of_masons_gain(y: Matrices) -> np.ndarray:
    (y11, y12), (y21, y22) = y.transpose(1, 2, 0)
    return 4 * (y11.real * y22.real - y12.real * y21.real) / np.abs(y21 - y12) ** 2


@dataclass(frozen=True)
class _Case:
    kind: str
    values: Mapping[str, float]
    recipe: Recipe
    extraction: Extraction
    points: tuple[labctl.Point, ...]
    tee: float

    def named(self, *names: str) -> dict[str, float]:
        return {name: self.values[name] for name in names if name in self.values}

    def fet(self, *, behind_tee: bool = False) -> Biased:
        return Biased.of(self.kind, self.values, self.tee if behind_tee else 0.0)

    def forced(self, step: str, terminal: str) -> tuple[float, ...]:
        return self.recipe.step(step).sources[terminal].values

    def states(self) -> Iterator[tuple[str, Solution]]:
        """The state at each point. A gate voltage that was searched for is the one that gives the current."""
        gate = self.recipe.step("hot").sources["gate"]
        for point in self.points:
            if gate.search:
                fet, (v_drain,) = self.fet(behind_tee=True), self.forced("hot", "drain")
                v_gate = fet.gate_voltage(gate.values[0], v_drain, gate.search.start, gate.search.stop)
            else:
                fet, v_gate, v_drain = self.fet(), point.bias["v_gate"], point.bias["v_drain"]
            if math.isfinite(v_gate + v_drain):
                yield point.label, fet.state(v_gate, v_drain)


def _small_signal(case: _Case) -> Figures:
    fet = case.fet()
    (pinch_off,) = case.forced("pinched", "gate")
    names = (*_SHELL, "Rc", "Cg", "Cdsp", "n")
    whole = case.named(*(name for name in names if name.lower() not in case.extraction.values))  # not given
    found = {"": whole | {"Cb": fet.elements(fet.state(pinch_off, 0.0))["Cgd"]}}
    for label, state in case.states():
        own = fet.elements(state)
        own |= {"fT": own["gm"] / (2 * math.pi * (own["Cgs"] + own["Cgd"])), "fmax": fet.fmax(state)}
        found[label] = own
    return found


def _large_signal(case: _Case) -> Figures:
    """Of the model's own parameters, only the access resistances and the leads are the device's too."""
    fet, found = case.fet(), {"": case.named("Rg", "Rs", "Rd", "Lg", "Ld", "Ls")}
    for label, state in case.states():
        own = fet.elements(state)
        found[label] = {"Id": state.amps[1]} | {name: own[name] for name in ("gm", "Cgs", "Cgd")}
    return found


def _rf_figures(case: _Case) -> Figures:
    """The peaks are those over the recipe's whole grid, whether or not each bias could be measured."""
    fet = case.fet(behind_tee=True)
    found = {label: {"fT": fet.ft(state), "fmax": fet.fmax(state)} for label, state in case.states()}
    biases = itertools.product(case.forced("hot", "gate"), case.forced("hot", "drain"))
    grid = [fet.state(*bias) for bias in biases]
    peaks = {"fT_peak": max(map(fet.ft, grid)), "fmax_peak": float(np.nanmax(list(map(fet.fmax, grid))))}
    return found | {"": peaks}


def _transfer_figures(fet: Biased, gate: tuple[float, ...], v_drain: float, icc: float) -> dict[str, float]:
    """From a curve in steps of a few millivolts, over the gate voltages that the recipe sweeps."""
    volts = np.linspace(min(gate), max(gate), 441)
    amps = np.array([fet.drain_current(v, v_drain) for v in volts])
    gm = np.gradient(amps, volts)
    peak = int(np.argmax(gm))
    threshold = fet.gate_voltage(icc, v_drain, volts[0], volts[-1])
    found = {"gm_max": gm[peak], "V0": volts[peak] - amps[peak] / gm[peak]}
    found |= {"Vth": threshold, "Vth_cc": threshold}
    return {name: float(value) for name, value in found.items()}


def _fet_dc(case: _Case) -> Figures:
    """At the drain voltages that the recipe names, taken at the device."""
    fet, gate, icc = case.fet(), case.forced("linear", "gate"), case.extraction.values["icc"]
    (low,), (high,) = case.forced("linear", "drain"), case.forced("saturated", "drain")
    linear, saturated = (_transfer_figures(fet, gate, v_drain, icc) for v_drain in (low, high))
    linear["Vth_lin"] = linear["V0"] - low / 2
    linear["swing"] = saturated["swing"] = case.values["swing"]
    off, second = fet.state(min(gate), high), case.forced("output", "drain")[1]
    on = case.fet(behind_tee=True).drain_current(max(gate), second)
    whole = {name: linear[name] for name in ("Vth", "Vth_cc", "Vth_lin", "swing")} | {
        "gm_max": saturated["gm_max"],
        "DIBL": (linear["Vth_cc"] - saturated["Vth_cc"]) / (high - low),
        "Idss": fet.drain_current(0.0, high),
        "Ion": fet.drain_current(max(gate), high),
        "Ioff": off.amps[1],
        "Ig_leak": off.amps[0],
        "Ron": (second - case.tee * on) / (on - fet.drain_current(max(gate), 0.0)),
    }
    return {"": whole, "linear": linear, "saturated": saturated}


def _substrate(case: _Case) -> Figures:
    active = {name.removeprefix("active."): v for name, v in case.values.items() if "active." in name}
    return {"": case.named("Cgs", "Cgd", "Cgb", "Csb", "Cdb", "Rsb", "Rdb", "Rbb"), "active": active}


def _resistor(case: _Case) -> Figures:
    value = case.values
    linear_range = value["R0"] * value["Is"] * math.acosh(math.sqrt(1.1))
    found = {"": case.named("R0", "Is", "R0_rf", "Is_rf", "Ls", "corner") | {"Vmax": linear_range}}
    for point in case.points:
        bend = math.cosh(point.bias["v_high"] / (value["R0_rf"] * value["Is_rf"]))
        found[point.label] = {"R": value["R0_rf"] * bend**2}
    return found


_FIGURES: dict[str, Callable[[_Case], Figures]] = {
    "cold-fet-dc": lambda case: {"": case.named("Rs", "Rd", "Rg", "Rch", "n", "Is")},
    "diode": lambda case: {"": case.named("n", "Is", "Rs")},
    "fet-dc": _fet_dc,
    "gate-metal": lambda case: {"": case.named("R0", "Rext", "n", "Is")},
    "large-signal": _large_signal,
    "resistor": _resistor,
    "rf-figures": _rf_figures,
    "small-signal": _small_signal,
    "substrate": _substrate,
    "tlm": lambda case: {"": case.named("Rsheet", "Rc", "LT", "rho_c")},
}
