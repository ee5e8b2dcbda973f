"""The SMU modules of a FLEX mainframe, their limits, and the bench options that describe the mainframe."""

from pydantic import Field, field_validator

from labctl.errors import suggestion
from labctl.fields import Strict

from .staircase import Envelope

_MEDIUM_POWER = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))
HIGH_POWER = ((20.0, 1.0), (40.0, 0.5), (100.0, 0.125), (200.0, 0.05))
SMUS: dict[str, Envelope | None] = {
    **dict.fromkeys(("B1511A", "B1511B", "B1517A", "E5281B", "E5287A"), _MEDIUM_POWER),
    **dict.fromkeys(("B1510A", "E5280B"), HIGH_POWER),
    "B1514A": None,  # its limits are not known, so it is only ever switched off
}


class FlexOptions(Strict):
    steady_range: bool = Field(
        default=True,
        description="Force negative voltages on the 20 V range, so that a gate never changes range.",
    )
    modules: dict[int, str] | None = Field(
        default=None,
        description="The SMU in each slot, as in {4: B1517A, 5: B1510A}, so that `check` knows its limits.",
    )

    @field_validator("modules")
    @classmethod
    def _known_modules(cls, modules: dict[int, str] | None) -> dict[int, str] | None:
        for slot, module in (modules or {}).items():
            if not 1 <= slot <= 10:
                raise ValueError(f"There is no slot {slot}. Slots are numbered from 1 to 10.")
            if module not in SMUS:
                raise ValueError(f"'{module}' is no SMU module that labctl knows. {suggestion(module, SMUS)}")
        return modules
