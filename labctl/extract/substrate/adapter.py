"""Hands the four-port networks and their dummies to the substrate method."""

from ...results import Result
from ..inputs import Inputs
from . import estimate as substrate


def analyse(inputs: Inputs) -> Result:
    return substrate.extract(
        inputs.networks("cold"),
        inputs.networks("open"),
        inputs.networks("short"),
        active=inputs.networks("active"),
        two_port=inputs.networks("two_port"),
        estimator=inputs.estimator,
        ports=inputs.choice("ports", "") or None,
        cgb=inputs.choice("cgb", "auto"),
        width=inputs.value("width"),
        interpolate=inputs.flag("interpolate"),
        fmin=inputs.value("fmin"),
        fmax=inputs.value("fmax"),
    )
