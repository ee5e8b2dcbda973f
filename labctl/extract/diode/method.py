"""What the diode method takes and gives."""

from ..method import Input, Method, Option

METHOD = Method(
    name="diode",
    summary="n, Is and series resistance from a forward I-V curve",
    estimators=("fit", "line"),
    inputs={
        "iv": Input(
            "dc",
            "a forward I-V curve",
            any_terminal=("anode", "gate"),
            fewest_biases=4,
            curve_terminal="anode",
        )
    },
    options={"imin": Option("the lowest current used, in place of the one found from the curve", unit="A")},
    parameters={"n": "", "Is": "A", "Rs": "ohm"},
    allows_for_lost_readings=True,
)
