"""What the large-signal method takes and gives."""

from ..method import FREQUENCY_OPTIONS, Input, Method, Option
from .parameters import AT_EACH_BIAS, SHELL, UNITS

FEWEST_NETWORKS = 9
"""The charges need S-parameters at this many hot biases."""
_FET = ("gate", "drain")

METHOD = Method(
    name="large-signal",
    summary="One nonlinear FET model (Angelov) from DC currents and S-parameters at many biases",
    estimators=("fit",),
    file_help="files or a folder with S-parameters at many biases, DC curves, or both",
    inputs={
        "hot": Input(
            "s-parameters",
            "S-parameters on a grid of biases",
            required=False,
            terminals=_FET,
            fewest_biases=FEWEST_NETWORKS,
        ),
        "cold": Input("s-parameters", "S-parameters at Vds = 0", required=False, terminals=_FET),
        "dc": Input("dc", "output or transfer curves", required=False, terminals=_FET, family=True),
        "open": Input("s-parameters", "an open dummy", required=False),
        "short": Input("s-parameters", "a short dummy", required=False),
    },
    options={
        "table": Option("add correction tables, which fade out away from the data", flag=True),
        **FREQUENCY_OPTIONS,
    },
    parameters=UNITS | AT_EACH_BIAS,
    not_per_width=tuple(SHELL),
    slow=True,
    allows_for_lost_readings=True,
)
