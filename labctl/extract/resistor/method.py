"""What the resistor method takes and gives."""

from ..method import Input, Method, Option, Tag

METHOD = Method(
    name="resistor",
    summary="A saturating epitaxial resistor, its dispersion and its distortion (Zhu)",
    estimators=("fit", "line"),
    inputs={
        "iv": Input("dc", "an I-V curve", terminals=("high",), fewest_biases=3, curve_terminal="high"),
        "rf": Input(
            "s-parameters",
            "the resistor in series, at several biases",
            required=False,
            tag=Tag("v_high", "V", "2V"),
        ),
        "pulsed": Input(
            "dc",
            "pulsed I-V curves",
            terminals=("high",),
            fewest_biases=4,
            pulsed=True,
            required=False,
            curve_terminal="high",
            tag=Tag("pulse_width", "s", "1us", needed_as="pulse width"),
        ),
        "power": Input(
            "spectrum", "one or two tones against drive level", required=False, terminals=("high",)
        ),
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
    allows_for_lost_readings=True,
)
