"""The words of a netlist. Users' text goes through `name` or `comment`, and so cannot become a command."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

from ..data.results import Parameter, Point, Result

_MAX_NAME = 60
_MAX_COMMENT = 300


def name(text: str) -> str:
    """A name that any SPICE takes: lower-case ASCII letters, digits and underscores, a letter first."""
    word = re.sub(r"[^a-z0-9]+", "_", text.lower())[:_MAX_NAME].strip("_")
    return word if word[:1].isalpha() else f"x{word}"


def comment(text: str) -> str:
    """One comment line of printable ASCII, without its line end."""
    # The space matters: ngspice runs a line that starts with '*#'. Two backslashes would continue the line.
    plain = re.sub(r"[^ -~]|\\", "?", " ".join(text.split()))
    return f"* {plain[:_MAX_COMMENT]}".rstrip()


def remarks_on(result: Result) -> list[str]:
    """What a model's file must say above it: what it is of, and why to doubt it."""
    remarks = [f"Conditions: {result.conditions}"] if str(result.conditions) else []
    if result.sources:
        remarks.append(f"From {', '.join(PurePath(source).name for source in result.sources)}")
    return remarks + [f"Warning ({notice.code}): {notice.message}" for notice in result.warnings]


def number(value: float) -> str:
    """A number with no scale suffix, since SPICE reads both 'm' and 'M' as milli."""
    if not math.isfinite(value):
        raise ValueError(f"A netlist cannot hold {value}.")
    return f"{value:.10g}"


def element(label: str, plus: str, minus: str, value: float) -> str:
    """A resistor, inductor or capacitor, as the first letter of `label` says."""
    if value == 0 and label[0] in "Rr":
        # ngspice would put 1 milliohm in its place.
        return f"V{label} {plus} {minus} 0"
    return f"{label} {plus} {minus} {number(value)}"


def current_source(label: str, plus: str, minus: str, formula: str) -> list[str]:
    """A behavioural current that follows the instance's `m=`.

    ngspice 39 does not multiply a B source, so that gives the amperes as volts, and a G source passes them.
    """
    return [f"B{label} i_{label} 0 V={{{formula}}}", f"G{label} {plus} {minus} i_{label} 0 1"]


def subcircuit(title: str, pins: Sequence[str], lines: Iterable[str]) -> str:
    """A whole .subckt block, with its last line end. `title` comes from `name`."""
    return "\n".join([f".subckt {title} {' '.join(pins)}", *lines, f".ends {title}", ""])


def known_values(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The values that the extraction found."""
    return {key: p.value for key, p in parameters.items() if p.value is not None and math.isfinite(p.value)}


def missing(title: str, needed: Iterable[str], values: Mapping[str, float]) -> str:
    """The comment line that stands in for a subcircuit lacking values, or '' when it has them all."""
    absent = [key for key in needed if key not in values]
    line = comment(f"No subcircuit {title}: the data do not give {', '.join(absent)}.")
    return f"{line}\n" if absent else ""


def bias_comment(point: Point) -> str:
    """The comment line, with its line end, that says which bias a subcircuit is for."""
    bias = [f"{key} = {value:.4g}" for key, value in point.bias.items() if value is not None]
    return comment(", ".join([f"Bias {point.label}", *bias])) + "\n"
