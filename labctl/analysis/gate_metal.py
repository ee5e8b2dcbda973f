"""Hands forward gate sweeps to the gate-metal method."""

from ..extract.gate_metal import extract
from ..results import Result
from .dc_sweeps import required_sweeps, terminal_curve
from .inputs import Inputs


def analyse(inputs: Inputs) -> Result:
    vg, ig = terminal_curve(required_sweeps(inputs, "iv"), "gate")
    return extract(
        ig,
        vg,
        rext=inputs.quantity("rext"),
        rg_dc=inputs.quantity("rg_dc"),
        rg_rf=inputs.quantity("rg_rf"),
        imin=inputs.value("imin") or 0.0,
        estimator=inputs.estimator,
        temperature=inputs.temperature,
    )
