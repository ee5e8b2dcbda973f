"""What a bench file says about calibration: the kit, where the standards are, and the limits."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..errors import suggestion
from ..fields import Metres, Number, Ohms, Seconds, Strict

_STRUCTURE = re.compile(r"(open|short|load|verify)(-[1-9])?|thru(-([1-9])-([1-9]))?")


def _structure(name: str) -> str:
    found = _STRUCTURE.fullmatch(name)
    if not found or (found[3] and found[4] >= found[5]):
        cure = suggestion(name, ("open", "short", "load", "thru", "verify", "verify-2", "thru-1-3"))
        raise ValueError(f"'{name}' is no structure of a calibration substrate. {cure}")
    return "thru-1-2" if name == "thru" else name


Structure = Annotated[str, AfterValidator(_structure)]
Offset = Annotated[Metres, Field(ge=-0.05, le=0.05)]


class DriftKeys(Strict):
    every: Seconds = Field(default=120.0, ge=0, description="The longest time between two checks on a wafer.")
    limit: Number = Field(
        default=0.01, gt=0, description="The largest change of the lifted probes' reflection."
    )


class CalibrationKeys(Strict):
    kit: str | None = Field(default=None, description="A kit file, or a shipped name. --kit overrides it.")
    site: str | None = Field(
        default=None,
        pattern=r"^\w{1,20}$",
        description="The prober's auxiliary site with the substrate: AuxRight on SENTIO, or an id on Velox.",
    )
    positions: dict[Structure, tuple[Offset, Offset]] = Field(
        default={}, description="The chuck's x and y for each structure, from that site's home."
    )
    limit: Number = Field(
        default=0.015, gt=0, description="The largest deviation that a verification allows."
    )
    drift: DriftKeys | None = Field(
        default=None, description="How often a wafer run checks for drift, and its limit."
    )


class BadStandard(Strict):
    """A fault that a simulated substrate is given."""

    standard: Structure
    resistance: Ohms = Field(default=0.0, ge=0, description="In series with the standard's first port.")
    lands_on: Structure | Literal["nothing"] | None = Field(default=None, description="What the probes meet.")
    times: int | None = Field(default=None, ge=1, description="For so many touchdowns; for all if not given.")
