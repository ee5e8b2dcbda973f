"""A FET with the extended circuit's elements, solved by nodal analysis. An element that is absent is zero."""

import numpy as np

from tests.extract.rf_circuits import THERMAL_VOLTAGE, Circuit
from tests.resources import TRUTH

BAND = np.linspace(0.5e9, 26.5e9, 53)
ADDITIONS = {
    "Rgd": {"Rgd": 8.0},
    "gate leakage": {"Ggs": 1e-4, "Ggd": 3e-5, "Gb": 4e-5},
    "lossy pinched gate": {"Rb": 3.0},
    "split pads": {"Cpg_outer": 12e-15, "Cpd_outer": 22e-15},
}
EVERYTHING = TRUTH["small-signal-gaas"] | {"Cdsp": 17e-15}
for _elements in ADDITIONS.values():
    EVERYTHING |= _elements


def _pads(v, frequency):
    circuit = Circuit(frequency)
    for side in "gd":
        outer = v.get(f"Cp{side}_outer", 0)
        circuit.add(side, "0", circuit.jw * outer)
        circuit.add(side, f"{side}1", 1 / (circuit.jw * v[f"L{side}"]))
        circuit.add(f"{side}1", "0", circuit.jw * (v[f"Cp{side}"] - outer))
    return circuit


def _shell(v, frequency):
    circuit = _pads(v, frequency)
    for side in "gd":
        circuit.add(f"{side}1", f"{side}i", 1 / v[f"R{side}"])
    circuit.add("si", "0", 1 / (v["Rs"] + circuit.jw * v["Ls"]))
    return circuit


def open_dummy(v, frequency=BAND):
    circuit = _pads(v, frequency)
    circuit.add("g1", "d1", circuit.jw * 2e-15)
    return circuit.network("gd", "open")


def pinched(v, frequency=BAND):
    circuit = _shell(v, frequency)
    for end in ("si", "di"):
        circuit.add("gi", end, 1 / (v.get("Rb", 0) + 1 / (circuit.jw * v["Cb"])) + v.get("Gb", 0))
    circuit.add("di", "si", circuit.jw * v.get("Cdsp", 0))
    return circuit.network("gd", "pinched")


def forward(v, current, frequency=BAND, **bias):
    circuit = _shell(v, frequency)
    g = np.sqrt(v["Rc"] * (current / (v["n"] * THERMAL_VOLTAGE) + circuit.jw * v["Cg"]))
    circuit.add("si", "di", g / np.sinh(g) / v["Rc"])
    for end in ("si", "di"):
        circuit.add("gi", end, g * np.tanh(g / 2) / v["Rc"])
    return circuit.network("gd", f"forward {current:g} A", i_gate=current, **bias)


def hot(v, frequency=BAND, **bias):
    circuit = _shell(v, frequency)
    circuit.add("gi", "ci", circuit.jw * v["Cgs"])
    circuit.add("ci", "si", 1 / v["Ri"])
    circuit.add("gi", "si", v.get("Ggs", 0))
    circuit.add("gi", "di", 1 / (v.get("Rgd", 0) + 1 / (circuit.jw * v["Cgd"])) + v.get("Ggd", 0))
    circuit.add("di", "si", v["gd"] + circuit.jw * v["Cds"])
    circuit.add("di", "si", v["gm"] * np.exp(-circuit.jw * v["tau"]), control=("gi", "ci"))
    return circuit.network("gd", "hot", **bias)


def extended_fet(v, currents=(5e-3, 10e-3, 20e-3), frequency=BAND):
    return {
        "pinched": [pinched(v, frequency)],
        "forward": [forward(v, current, frequency) for current in currents],
        "hot": [hot(v, frequency)],
    }
