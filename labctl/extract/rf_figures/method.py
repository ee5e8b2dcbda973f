"""What the rf-figures method takes and gives."""

from ..method import FREQUENCY_OPTIONS, SWAP_PORTS, Input, Method, Option

METHOD = Method(
    name="rf-figures",
    summary="Gains, stability, fT and fmax straight from a transistor's S-parameters",
    estimators=("extrapolated", "crossing"),
    inputs={
        "hot": Input("s-parameters", "the working biases"),
        "open": Input("s-parameters", "an open dummy", required=False),
        "short": Input("s-parameters", "a short dummy", required=False),
    },
    options={
        "spot": Option("extrapolate from this one frequency, and not from the best octave", unit="Hz"),
        "swap_ports": SWAP_PORTS,
        **FREQUENCY_OPTIONS,
    },
    parameters=dict.fromkeys(("fT", "fmax", "fT_peak", "fmax_peak"), "Hz"),
    file_help="S-parameters at one bias or many: files, a multi-bias file or a folder.",
    allows_for_lost_readings=True,
)
