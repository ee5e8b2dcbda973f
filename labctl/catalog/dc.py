"""The methods that start from I-V curves."""

from .method import Input, Method, Option

_IMIN = Option("the lowest current used, to leave out leakage", unit="A")

COLD_FET_DC = Method(
    name="cold-fet-dc",
    summary="Rs, Rd and Rg from forward gate current (Vatunen, after Debie)",
    estimators=("joint", "newton", "closed-form", "smoothed"),
    inputs={
        "split": Input("dc", "gate current swept, drain forcing -Ig/2", terminals=("gate", "drain")),
        "open": Input("dc", "gate current swept, drain forcing 0 A", terminals=("gate", "drain")),
    },
    options={"imin": _IMIN},
    parameters={"Rs": "ohm", "Rd": "ohm", "Rg": "ohm", "Rch": "ohm", "n": "", "Is": "A"},
)

DIODE = Method(
    name="diode",
    summary="n, Is and series resistance from a forward I-V curve",
    estimators=("fit", "line"),
    inputs={"iv": Input("dc", "a forward I-V curve")},
    options={"imin": Option("the lowest current used, in place of the one found from the curve", unit="A")},
    parameters={"n": "", "Is": "A", "Rs": "ohm"},
)

GATE_METAL = Method(
    name="gate-metal",
    summary="The gate stripe's resistance R0, from a ladder of diodes (Granlund)",
    estimators=("fit", "chart"),
    inputs={"iv": Input("dc", "forward gate current swept over decades", terminals=("gate",))},
    options={
        "rext": Option("the fixed resistance in series with the stripe, if known", unit="ohm"),
        "imin": _IMIN,
        "rg_dc": Option("the high-current Rg, to show beside R0", unit="ohm"),
        "rg_rf": Option("the RF value of Rg, to show beside R0", unit="ohm"),
    },
    parameters={"R0": "ohm", "Rext": "ohm", "n": "", "Is": "A"},
)

RESISTOR = Method(
    name="resistor",
    summary="A saturating epitaxial resistor, its dispersion and its distortion (Zhu)",
    estimators=("fit", "line"),
    inputs={
        "iv": Input("dc", "an I-V curve"),
        "rf": Input("s-parameters", "the resistor in series, at several biases", required=False),
        "pulsed": Input("dc", "pulsed I-V curves", required=False),
        "power": Input("spectrum", "one or two tones against drive level", required=False),
    },
    options={
        "corner": Option("the frequency at which the DC curve hands over to the RF one", unit="Hz"),
        "delta_r": Option("the rise in differential resistance that ends the linear range (10 %)", unit=""),
        "bias": Option("the voltage, beside 0 V, at which distortion is predicted (4 V)", unit="V"),
    },
    parameters={
        **dict.fromkeys(("R0", "R0_rf", "R"), "ohm"),
        **{"Is": "A", "Is_rf": "A", "Vmax": "V", "Ls": "H", "corner": "Hz"},
    },
)
