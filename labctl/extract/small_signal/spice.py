"""The 15-element FET as linear subcircuits, one for each hot bias."""

from collections.abc import Mapping

from ...formats.spice import bias_comment, comment, element, known_values, missing, number, subcircuit
from ...results import Result
from .circuit import EXTRINSIC, INTRINSIC


def subcircuits(result: Result, name: str) -> str:
    """`name__1`, `name__2`, ... in the order of the points, with pins gate, drain and source."""
    blocks = []
    for index, point in enumerate(result.points, start=1):
        title = f"{name}__{index}"
        values = known_values({**result.parameters, **point.parameters})
        if values.get("gm") == 0:
            # Nothing is delayed, so the delay is not needed.
            values["tau"] = 0.0
        blocks += [bias_comment(point), _block(title, values, result.details.get("pads") == "outer")]
    return "".join(blocks) or comment(f"No subcircuit {name}: there is no hot bias.") + "\n"


def _block(title: str, values: Mapping[str, float], pads_outside: bool) -> str:
    if absent := missing(title, EXTRINSIC + INTRINSIC, values):
        return absent
    if values["tau"] < 0:
        return comment(f"No subcircuit {title}: tau is negative.") + "\n"
    gate_pad, drain_pad = ("gate", "drain") if pads_outside else ("g1", "d1")
    nodes = {
        **{"Lg": ("gate", "g1"), "Cpg": (gate_pad, "source"), "Rg": ("g1", "gi")},
        **{"Ld": ("drain", "d1"), "Cpd": (drain_pad, "source"), "Rd": ("d1", "di")},
        **{"Ls": ("source", "s1"), "Rs": ("s1", "si")},
        **{"Cgs": ("gi", "ci"), "Ri": ("ci", "si"), "Cgd": ("gi", "di"), "Cds": ("di", "si")},
    }
    lines = [element(label, *ends, values[label]) for label, ends in nodes.items()]
    lines.append(f"Ggd di si di si {number(values['gd'])}")
    control = "gi ci"
    if values["tau"]:
        control = "late 0"
        lines += [
            comment("A matched line delays the voltage on Cgs by tau."),
            "Etau now 0 gi ci 1",
            f"Ttau now 0 late 0 Z0=50 TD={number(values['tau'])}",
            "Rtau late 0 50",
        ]
    lines.append(f"Ggm di si {control} {number(values['gm'])}")
    return subcircuit(title, ("gate", "drain", "source"), lines)
