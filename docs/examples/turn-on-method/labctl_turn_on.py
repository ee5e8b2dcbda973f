"""A labctl method: a diode's turn-on voltage and on-resistance, from a straight line at high current."""

import numpy as np

from labctl import Notice, Parameter, Result
from labctl.extract import Axis, ExtractionError, Figure, Input, Inputs, Method, Option, Series

METHOD = Method(
    name="turn-on",
    summary="A diode's turn-on voltage and on-resistance",
    estimators=("line",),
    inputs={"iv": Input("dc", "a forward I-V curve")},
    options={"above": Option("the lowest current fitted (a third of the highest)", unit="A")},
    parameters={"Von": "V", "Ron": "ohm"},
)


def analyse(inputs: Inputs) -> Result:
    """Fit V = Von + Ron*I. Points in compliance are left out, and the leads' voltage drop is removed."""
    voltage, current = inputs.curve("iv")
    lowest = inputs.value("above") or current.max(initial=0.0) / 3
    fitted = current > lowest
    if fitted.sum() < 4:
        raise ExtractionError(f"Only {fitted.sum()} points are above {lowest:.3g} A. Lower 'above'.")
    (ron, von), covariance = np.polyfit(current[fitted], voltage[fitted], 1, cov=True)
    ron_error, von_error = np.sqrt(np.diag(covariance))

    ends = np.array([0.0, current.max()])
    plot = Figure(
        "Turn-on voltage",
        (
            Series("measured", tuple(voltage), tuple(current), "points"),
            Series("line", tuple(von + ron * ends), tuple(ends), "line"),
        ),
        Axis("Voltage", "V"),
        Axis("Current", "A"),
    )
    return Result(
        METHOD.name,
        {"Von": Parameter(von, von_error, "V"), "Ron": Parameter(ron, ron_error, "ohm")},
        warnings=(Notice("unphysical", "Ron is negative.", ("Ron",)),) if ron < 0 else (),
        estimator=inputs.estimator,
        figures=(plot,),
    )


def subcircuits(result: Result, name: str) -> str:
    """Optional: what `labctl export --format spice` writes for this result."""
    von, ron = (result.parameters[key].value for key in ("Von", "Ron"))
    return (
        f".subckt {name} anode cathode\n"
        f"B1 anode cathode I=max(V(anode,cathode)-{von:.6g},0)/{ron:.6g}\n"
        f".ends {name}\n"
    )
