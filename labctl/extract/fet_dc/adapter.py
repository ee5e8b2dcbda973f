"""Hands a FET's DC sweeps to the fet-dc method."""

from ...data.results import Result
from ..inputs import Inputs, required_sweeps
from ..shifts import Response
from .estimate import extract_sweeps
from .headline import Choices


def analyse(inputs: Inputs) -> Result:
    return linearise(inputs)[0]


def linearise(inputs: Inputs) -> tuple[Result, Response]:
    quantities = {name: inputs.value(name) for name in ("icc", "vds", "vgs", "width", "length", "cox")}
    choices = Choices(
        **quantities,
        channel=inputs.choice("channel", "") or None,
        is_length_from_file=inputs.origins.get("length") == "stated",
    )
    return extract_sweeps(
        required_sweeps(inputs, "curves"),
        choices,
        inputs.sweeps("breakdown"),
        inputs.lost.get("curves", ()),
        inputs.with_figures,
    )
