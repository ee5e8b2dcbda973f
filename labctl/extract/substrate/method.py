"""What the substrate method takes and gives."""

from ..method import FREQUENCY_OPTIONS, Input, Method, Option

METHOD = Method(
    name="substrate",
    summary="An RF MOSFET's substrate network from four ports (Wu)",
    estimators=("exact", "paper"),
    inputs={
        "cold": Input("s-parameters", "all four terminals at 0 V", ports=4),
        "open": Input("s-parameters", "an open dummy", ports=4),
        "short": Input("s-parameters", "a short dummy", ports=4),
        "active": Input("s-parameters", "the working biases", required=False, ports=4),
        "two_port": Input("s-parameters", "a de-embedded common-source two-port", required=False),
    },
    options={
        "ports": Option("the terminal on each port, such as GDSB"),
        "cgb": Option("where Cgb ends", choices=("auto", "body", "inner")),
        "width": Option("the total gate width", unit="m"),
        **FREQUENCY_OPTIONS,
    },
    parameters={
        **dict.fromkeys(("Cgs", "Cgd", "Cgb", "Csb", "Cdb"), "F"),
        **dict.fromkeys(("Rsb", "Rdb", "Rbb", "Rch"), "ohm"),
        "gm": "S",
    },
    allows_for_lost_readings=True,
)
