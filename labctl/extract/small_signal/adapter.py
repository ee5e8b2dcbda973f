"""Hands the cold and hot networks to the small-signal method."""

from ...results import Result
from ..inputs import Inputs
from . import estimate as small_signal


def analyse(inputs: Inputs) -> Result:
    return small_signal.extract(
        inputs.networks("pinched"),
        inputs.networks("forward"),
        inputs.networks("hot"),
        estimator=inputs.estimator,
        rs=inputs.quantity("rs"),
        rd=inputs.quantity("rd"),
        rg=inputs.quantity("rg"),
        rc=inputs.quantity("rc"),
        rs_plus_rd=inputs.quantity("rs_plus_rd"),
        channel=inputs.networks("channel"),
        pinch_off=inputs.value("pinch_off"),
        pads=inputs.choice("pads", "inner"),
        open=inputs.networks("open"),
        short=inputs.networks("short"),
        interpolate=inputs.flag("interpolate"),
        fmin=inputs.value("fmin"),
        fmax=inputs.value("fmax"),
        temperature=inputs.temperature,
    )
