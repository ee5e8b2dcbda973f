"""The methods that start from S-parameters."""

from .method import Input, Method, Option

_FREQUENCIES = {
    "fmin": Option("the lowest frequency used", unit="Hz"),
    "fmax": Option("the highest frequency used", unit="Hz"),
    "interpolate": Option("interpolate dummies that are on another frequency grid", flag=True),
}

SMALL_SIGNAL = Method(
    name="small-signal",
    summary="The 15-element FET equivalent circuit (Kumar, after Dambrine)",
    estimators=("joint", "direct", "paper"),
    mutually_exclusive=("rs", "rd", "rg", "rc", "rs_plus_rd"),
    inputs={
        "pinched": Input("s-parameters", "Vds = 0, gate below pinch-off"),
        "forward": Input("s-parameters", "Vds = 0, gate forward biased"),
        "hot": Input("s-parameters", "the working biases"),
        "channel": Input("s-parameters", "Vds = 0 at several gate voltages, for Rs + Rd", required=False),
        "open": Input("s-parameters", "an open dummy", required=False),
        "short": Input("s-parameters", "a short dummy", required=False),
    },
    options={
        "rs": Option("fourth relation: the source resistance", unit="ohm"),
        "rd": Option("fourth relation: the drain resistance", unit="ohm"),
        "rg": Option("fourth relation: the gate resistance", unit="ohm"),
        "rc": Option("fourth relation: the channel resistance", unit="ohm"),
        "rs_plus_rd": Option("fourth relation: Rs + Rd", unit="ohm"),
        "pinch_off": Option("the pinch-off voltage, for the channel sweeps", unit="V"),
        "pads": Option("whether the pads lie inside or outside Lg and Ld", choices=("inner", "outer")),
        **_FREQUENCIES,
    },
    parameters={
        **dict.fromkeys(("Rg", "Rs", "Rd", "Rc", "Ri"), "ohm"),
        **dict.fromkeys(("Lg", "Ld", "Ls"), "H"),
        **dict.fromkeys(("Cpg", "Cpd", "Cb", "Cg", "Cgs", "Cgd", "Cds"), "F"),
        **{"n": "", "gm": "S", "gd": "S", "tau": "s", "fT": "Hz", "fmax": "Hz"},
    },
)

SUBSTRATE = Method(
    name="substrate",
    summary="An RF MOSFET's substrate network from four ports (Wu)",
    estimators=("exact", "paper"),
    inputs={
        "cold": Input("s-parameters", "all four terminals at 0 V"),
        "open": Input("s-parameters", "an open dummy"),
        "short": Input("s-parameters", "a short dummy"),
        "active": Input("s-parameters", "the working biases", required=False),
        "two_port": Input("s-parameters", "a de-embedded common-source two-port", required=False),
    },
    options={
        "ports": Option("the terminal on each port, such as GDSB"),
        "cgb": Option("where Cgb ends", choices=("auto", "body", "inner")),
        "width": Option("the total gate width", unit="m"),
        **_FREQUENCIES,
    },
    parameters={
        **dict.fromkeys(("Cgs", "Cgd", "Cgb", "Csb", "Cdb"), "F"),
        **dict.fromkeys(("Rsb", "Rdb", "Rbb", "Rch"), "ohm"),
        "gm": "S",
    },
)
