"""Touchstone 1 files, with the bias and the ports in comments."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..data.conditions import UNITS, Conditions
from ..data.measurements import Floats, SParameters
from .text import tidy

BIAS_TAG = "labctl bias:"
PORTS_TAG = "labctl ports:"
FLAGGED_TAG = "labctl flagged:"
STATUS_TAG = "labctl status:"
UNCORRECTED_TAG = "labctl uncorrected:"
NOTE_TAG = "labctl note:"
"""Begins a message for people. No reader takes a bias or a condition from it."""

# Readers act on comments that begin with these words.
_RESERVED = re.compile(r"\s*(labctl (bias|ports|flagged|uncorrected):|port|gamma)", re.IGNORECASE)


def format_touchstone(network: SParameters, comments: Sequence[str] = ()) -> str:
    """`network` as real and imaginary parts at 50 ohm, to 15 significant digits."""
    lines = [_comment(line) for comment in comments for line in comment.splitlines()]
    lines += [f"! {comment}" for comment in bias_comments(network)]
    if network.ports:
        lines.append(f"! {PORTS_TAG} {' '.join(map(_word, network.ports))}")
    if network.flagged:
        lines.append(f"! {FLAGGED_TAG} a bias reading was not normal")
    lines.append("# Hz S RI R 50\n")
    points, ports, _ = network.s.shape
    # Two-ports alone are listed column by column: S11, S21, S12, S22.
    s = network.s.transpose(0, 2, 1) if ports == 2 else network.s
    parts = np.ascontiguousarray(s, dtype=np.complex128).reshape(points, ports * ports).view(np.float64)
    numbers = np.column_stack([network.frequency, parts]).ravel().tolist()
    body: str = (_template(ports) * points) % tuple(numbers)
    return "\n".join(lines) + body


def format_noise(noise: Floats) -> str:
    """The lines that follow a two-port's S-parameters, from the five columns of `Contents.noise`."""
    heading = "! Noise: frequency, least noise figure in dB, size and angle of the best source, Rn / 50 ohm\n"
    return heading + "".join(" ".join(f"{number:.15g}" for number in row) + "\n" for row in noise)


def bias_comments(network: SParameters) -> list[str]:
    units = {"v_": " V", "i_": " A"}
    return [f"{BIAS_TAG} {_word(k)} = {float(v)!r}{units.get(k[:2], '')}" for k, v in network.bias.items()]


def condition_comments(conditions: Conditions) -> list[str]:
    """A line for each known condition. labctl reads these back, but not one that was only assumed."""
    lines = []
    for name, value in conditions.values().items():
        if value is not None:
            title = f"assumed {name}" if name in conditions.assumed else name.replace("_", " ")
            lines.append(f"{title.capitalize()} = {value:.10g} {UNITS[name]}")
    return lines


@cache
def _template(ports: int) -> str:
    """One frequency: from three ports on, each matrix row starts a line of at most four pairs."""
    pair = " %.15g %.15g"
    if ports <= 2:
        return "%.15g" + pair * ports**2 + "\n"
    row = [pair * min(4, ports - start) for start in range(0, ports, 4)]
    return "%.15g" + "\n ".join(row * ports) + "\n"


def _comment(line: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in line)
    text = tidy(text).replace("°", "deg ").encode("ascii", "backslashreplace").decode()  # the format is ASCII
    return f"! > {text}" if _RESERVED.match(text) else f"! {text}".rstrip()


def _word(text: str) -> str:
    return re.sub(r"[^\w.-]", "_", text, flags=re.ASCII)
