"""What the tlm method takes and gives."""

from ..method import Input, Method, Option, Tag

METHOD = Method(
    name="tlm",
    summary="Sheet and contact resistance from a ladder of gaps (transfer length method)",
    estimators=("line",),
    scope="die",
    inputs={
        "iv": Input(
            "dc",
            "an I-V curve across one gap",
            fewest_biases=3,
            curve_terminal="high",
            tag=Tag("gap", "m", "2um", needed_as="gap"),
        )
    },
    options={
        "gap": Option("the distance between the two pads", unit="m"),
        "width": Option("the width of the pads", unit="m"),
        "window": Option("the largest voltage, of either sign, that is fitted (0.5 V)", unit="V"),
    },
    parameters={"Rsheet": "ohm/sq", "Rc": "ohm", "LT": "m", "rho_c": "ohm*m^2", "R": "ohm"},
    file_help="The I-V curve of each gap, with the gap after an @, as in a.csv@2um b.csv@4um.",
    allows_for_lost_readings=True,
)
