"""What the fet-dc method takes and gives."""

from ..method import Input, Method, Option

METHOD = Method(
    name="fet-dc",
    summary="A FET's threshold voltage, gm, Idss, Ron, swing, DIBL and leakage",
    estimators=("standard",),
    inputs={
        "curves": Input(
            "dc",
            "transfer curves, an output family or a table of biases",
            terminals=("gate", "drain"),
            fewest_biases=3,
            family=True,
        ),
        "breakdown": Input(
            "dc",
            "a current forced into the drain while the gate is swept from on to off",
            required=False,
            terminals=("gate", "drain"),
            fewest_biases=3,
            family=True,
        ),
    },
    options={
        "icc": Option("the drain current that defines the constant-current threshold", unit="A", signed=True),
        "vds": Option("the drain voltage for Idss, Ion, Ioff and gm_max (the largest measured)", unit="V"),
        "vgs": Option("the gate voltage for Ion and Ron (the furthest on that was measured)", unit="V"),
        "length": Option("a MOSFET's gate length, which makes icc 100 nA times width over length", unit="m"),
    },
    parameters={
        **dict.fromkeys(("Vth", "Vth_lin", "Vth_cc", "V0", "hysteresis", "BVds", "BVdg"), "V"),
        **dict.fromkeys(("Idss", "Ion", "Ioff", "Ig_leak"), "A"),
        **{"gm_max": "S", "Ron": "ohm", "swing": "V/dec", "DIBL": "V/V"},
    },
    leakages=("Ioff", "Ig_leak"),
    file_help="Transfer curves, an output family or a table of biases, with the columns vg, vd and id.",
    allows_for_lost_readings=True,
)
