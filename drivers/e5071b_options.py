"""What a bench file can say under an E5071B's `options`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from labctl.fields import Strict


def _file_name(text: str) -> str:
    if not re.fullmatch(r"[ !#-~]{1,254}", text):
        raise ValueError("Name a file on the analyser in plain ASCII without quotes, such as D:\\probe.sta.")
    return text


def _trace_cap(count: int) -> int:
    if count not in (9, 16):
        raise ValueError("Write 9 or 16.")
    return count


class E5071BOptions(Strict):
    state: Annotated[str, AfterValidator(_file_name)] | None = Field(
        default=None, description="A state file on the analyser, recalled once at the start."
    )
    allow_uncalibrated: bool = Field(
        default=False, description="Measure even if the calibration does not cover the recipe."
    )
    allow_port_extension: bool = Field(
        default=False, description="Measure with port extension on. It moves the reference planes."
    )
    allow_fixture_simulator: bool = Field(
        default=False, description="Measure with the fixture simulator on. It changes the S-parameters."
    )
    traces: Annotated[int, AfterValidator(_trace_cap)] = Field(
        default=9,
        description="The most traces that it allows in a channel. Only the estimate of duration uses this.",
    )
