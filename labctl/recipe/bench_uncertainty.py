"""The `uncertainty` key of a bench file: what is known of the bench's own errors."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, ValidationError, WithJsonSchema

from ..errors import InputError, suggestion
from ..fields import Amps, Kelvin, Number, Ohms, Seconds, Strict, Volts, to_si

Decibels = Annotated[float, BeforeValidator(partial(to_si, "dB")), WithJsonSchema({"type": "string"})]
_DATA_SHEET = "On every range. From the SMU's data sheet if not given."


class BenchUncertainty(Strict):
    """Standard uncertainties. The defaults describe a typical probe station."""

    contact: Ohms = Field(default=0.1, ge=0, le=1e3, description="A probe's usual contact resistance.")
    contact_scatter: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="Its standard deviation from one touchdown to the next."
    )
    bias_tee: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="How far the leads and bias tee are from what is declared."
    )
    ground_return: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="The DC resistance from the device's ground to the SMUs."
    )
    short: Ohms = Field(
        default=0.005, ge=0, le=1e3, description="The resistance of the short's own metal, at each probe."
    )
    voltage_gain: Number | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    voltage_offset: Volts | None = Field(default=None, ge=0, le=1, description=_DATA_SHEET)
    current_gain: Number | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    current_offset: Amps | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    directivity: Decibels = Field(default=-50.0, le=-10, description="What the calibration leaves of it.")
    match: Decibels = Field(default=-45.0, le=-10, description="The port match that the calibration leaves.")
    tracking: Number = Field(default=0.003, ge=0, le=0.2, description="The error in each Sij, as in 0.3 %.")
    reference_plane: Seconds = Field(
        default=0.15e-12, ge=0, le=1e-10, description="How far each port's plane is off, as a one-way delay."
    )
    drift: Number = Field(
        default=0.001, ge=0, le=0.2, description="The change in a full reflection since the calibration."
    )
    temperature: Kelvin = Field(
        default=0.0, ge=0, le=50, description="How far the device is from the stated temperature, as in 2 K."
    )

    def overridden(self, given: Mapping[str, str | float]) -> Self:
        """A copy with the values of `--uncertainty NAME=VALUE`: text with a unit, or numbers in SI units."""
        fields = type(self).model_fields
        for name, value in given.items():
            if name not in fields:
                raise InputError(f"--uncertainty {name}={value}: no such error. {suggestion(name, fields)}")
        texts = {name: float(v) if type(v) is int else v for name, v in given.items()}
        try:
            return self.model_validate(self.model_dump() | texts)
        except ValidationError as error:
            problem = error.errors()[0]
            name, reason = str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")
            raise InputError(f"--uncertainty {name}={given[name]}: {reason.rstrip('.')}.") from None


def assumed_for_files() -> BenchUncertainty:
    """The typical bench. Less is known of where the planes lie in data that were measured elsewhere."""
    return BenchUncertainty(reference_plane=0.2e-12)
