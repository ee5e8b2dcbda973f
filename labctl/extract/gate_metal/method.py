"""What the gate-metal method takes and gives."""

from ..method import LOWEST_CURRENT, Input, Method, Option

METHOD = Method(
    name="gate-metal",
    summary="The gate stripe's resistance R0, from a ladder of diodes (Granlund)",
    estimators=("fit", "chart"),
    inputs={
        "iv": Input("dc", "forward gate current swept over decades", terminals=("gate",), fewest_biases=5)
    },
    options={
        "rext": Option("the fixed resistance in series with the stripe, if known", unit="ohm"),
        "imin": LOWEST_CURRENT,
        "rg_dc": Option("the high-current Rg, to show beside R0", unit="ohm"),
        "rg_rf": Option("the RF value of Rg, to show beside R0", unit="ohm"),
    },
    parameters={"R0": "ohm", "Rext": "ohm", "n": "", "Is": "A"},
    not_per_width=("R0", "Rext"),
    allows_for_lost_readings=True,
)
