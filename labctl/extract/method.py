"""How an extraction method describes itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Input:
    """A role that a recipe step, or a file, fills."""

    kind: Literal["dc", "s-parameters", "spectrum"]
    help: str
    required: bool = True
    terminals: tuple[str, ...] = ()
    """Terminals that the step must drive."""


@dataclass(frozen=True)
class Option:
    """A quantity (`unit`), a word (`choices`), a switch (`flag`), or else free text."""

    help: str
    unit: str | None = None
    choices: tuple[str, ...] = ()
    flag: bool = False


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    estimators: tuple[str, ...]
    """The default comes first."""
    inputs: Mapping[str, Input]
    parameters: Mapping[str, str]
    """Every name that the result or its points can hold, with its unit."""
    options: Mapping[str, Option] = field(default_factory=dict)
    mutually_exclusive: tuple[str, ...] = ()
    """Options of which at most one may be given."""


LOWEST_CURRENT = Option("the lowest current used, to leave out leakage", unit="A")
FREQUENCY_OPTIONS = {
    "fmin": Option("the lowest frequency used", unit="Hz"),
    "fmax": Option("the highest frequency used", unit="Hz"),
    "interpolate": Option("interpolate dummies that are on another frequency grid", flag=True),
}
