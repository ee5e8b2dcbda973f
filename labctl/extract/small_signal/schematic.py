"""The small-signal equivalent circuit, drawn with its values."""

from ...drawing.labels import point_label
from ...drawing.schematic import TITLE, Schematic
from ...drawing.shapes import Drawing, Frame
from ...results import Result


def drawings(result: Result) -> list[Drawing]:
    # A grid often starts pinched off, where the circuit says little.
    point = max(result.points, key=lambda p: getattr(p.parameters.get("gm"), "value", 0) or 0, default=None)
    s = Schematic({**result.parameters, **(point.parameters if point else {})})
    s.enclose(Frame(222, 8, 392, 212), "intrinsic FET")
    _intrinsic_fet(s)
    s.wire((24, 62), (50, 62))
    s.element("Lg", (50, 62), (136, 62))
    s.element("Rg", (136, 62), (222, 62))
    s.element("Rd", (614, 62), (700, 62))
    s.element("Ld", (700, 62), (786, 62))
    s.wire((786, 62), (812, 62))
    gate_pad, drain_pad = (50, 786) if result.details.get("pads") == "outer" else (136, 700)
    s.element("Cpg", (gate_pad, 62), (gate_pad, 170), "right")
    s.element("Cpd", (drain_pad, 62), (drain_pad, 170), "left")
    for x in (gate_pad, drain_pad):
        s.join((x, 62))
        s.ground(x, 170)
    s.element("Rs", (418, 202), (418, 282))
    s.element("Ls", (418, 282), (418, 326))
    s.wire((418, 326), (418, 338))
    s.ground(418, 338)
    s.note(400, 346, "Source", "end")
    s.terminal((24, 62), "Gate")
    s.terminal((812, 62), "Drain")
    where = f"Intrinsic elements at {point_label(point)}. " if point else "There is no hot bias. "
    return [Drawing(TITLE, 836, 354, s.shapes, f"{where}The source gives gm·exp(−jωτ)·V, with V on Cgs.")]


def _intrinsic_fet(s: Schematic) -> None:
    s.wire((222, 62), (246, 62))
    s.element("Cgs", (246, 62), (246, 140))
    s.element("Ri", (246, 140), (246, 202))
    s.element("Cgd", (246, 62), (356, 62))
    s.part("source", (356, 62), (356, 202), ["gm, tau", s.value("gm"), s.value("tau")])
    s.part("R", (450, 62), (450, 202), ["gd", s.value("gd")])
    s.element("Cds", (542, 62), (542, 202))
    s.wire((356, 62), (614, 62))
    s.wire((246, 202), (542, 202))
    s.join((246, 62), (356, 62), (450, 62), (542, 62), (356, 202), (418, 202), (450, 202))
