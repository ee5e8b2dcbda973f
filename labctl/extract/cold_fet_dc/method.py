"""What the cold-fet-dc method takes and gives."""

from ..method import LOWEST_CURRENT, Input, Method

METHOD = Method(
    name="cold-fet-dc",
    summary="Rs, Rd and Rg from forward gate current (Vatunen, after Debie)",
    estimators=("joint", "newton", "closed-form", "smoothed"),
    inputs={
        "split": Input(
            "dc",
            "gate current swept, drain forcing -Ig/2",
            terminals=("gate", "drain"),
            fewest_biases=4,
            unpowered=("drain",),
        ),
        "open": Input(
            "dc", "gate current swept, drain forcing 0 A", terminals=("gate", "drain"), unpowered=("drain",)
        ),
    },
    options={"imin": LOWEST_CURRENT},
    parameters={"Rs": "ohm", "Rd": "ohm", "Rg": "ohm", "Rch": "ohm", "n": "", "Is": "A"},
    file_help="A table with the columns ig, vg1, vd1, vg2 and vd2.",
    columns=tuple(f"{name}{number}" for name in ("ig", "vg", "vd", "id") for number in ("", "1", "2")),
    not_per_width=("Rg",),
    allows_for_lost_readings=True,
)
