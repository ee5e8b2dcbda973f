"""Each method's equivalent circuit, drawn with its values."""

from collections.abc import Callable

from ..results import Point, Result
from .drawing import Drawing, Frame
from .schematic import Schematic, Side
from .wording import bias, joined

_TITLE = "Equivalent circuit"


def circuits(result: Result) -> list[Drawing]:
    draw = _BY_METHOD.get(result.method)
    return draw(result) if draw else []


def _at(point: Point) -> str:
    return joined(point.label, bias(point.bias))


def _cold_fet(result: Result) -> list[Drawing]:
    s = Schematic(result.parameters)
    s.element("Rg", (270, 26), (270, 106))
    s.wire((190, 106), (350, 106))
    s.part("diode", (190, 106), (190, 186))
    s.part("diode", (350, 106), (350, 186), ["Each diode", *s.stated("n", "Is")])
    s.element("Rs", (50, 186), (190, 186), "below")
    s.element("Rch", (190, 186), (350, 186), "below")
    s.element("Rd", (350, 186), (490, 186), "below")
    s.join((270, 106), (190, 186), (350, 186))
    s.terminal((270, 26), "Gate")
    s.terminal((50, 186), "Source")
    s.terminal((490, 186), "Drain")
    return [Drawing(_TITLE, 540, 236, s.shapes)]


def _diode(result: Result) -> list[Drawing]:
    s = Schematic(result.parameters)
    s.element("Rs", (50, 70), (230, 70))
    s.part("diode", (230, 70), (410, 70), ["Junction", *s.stated("n", "Is")])
    s.terminal((50, 70), "Anode")
    s.terminal((410, 70), "Cathode")
    return [Drawing(_TITLE, 460, 96, s.shapes)]


def _gate_metal(result: Result) -> list[Drawing]:
    s = Schematic(result.parameters)
    s.enclose(Frame(150, 14, 470, 176), "gate stripe")
    s.element("Rext", (30, 76), (170, 76))
    for x in (170, 250, 330):
        s.part("R", (x, 76), (x + 80, 76))
        s.part("diode", (x + 80, 76), (x + 80, 166))
        s.join((x + 80, 76), (x + 80, 166))
    s.part("R", (410, 76), (490, 76))
    s.part("diode", (490, 76), (490, 166), ["All together", *s.stated("n", "Is")])
    s.heading((330, 56), "Whole stripe", *s.stated("R0"))
    s.wire((30, 166), (490, 166))
    s.terminal((30, 76), "Gate")
    s.terminal((30, 166), "Channel")
    caption = "The stripe is an unbroken ladder, 3·R0 from end to end. At low current it acts as R0."
    return [Drawing(_TITLE, 630, 200, s.shapes, caption)]


def _resistor(result: Result) -> list[Drawing]:
    s = Schematic(result.parameters)
    found = {name for name, parameter in result.parameters.items() if parameter.value is not None}
    dispersive = {"R0_rf", "Is_rf"} <= found
    end = 540 if dispersive else 400
    if "Ls" in result.parameters:
        s.element("Ls", (30, 70), (160, 70))
    else:
        s.wire((30, 70), (160, 70))
    if "Is" in found:
        s.part("source", (160, 70), (320, 70), ["Idc", *s.stated("R0", "Is")])
        caption = "A source gives I = Is·tanh(V/(R0·Is)), with V the voltage across the resistor."
    else:
        s.element("R0", (160, 70), (320, 70))
        caption = "The data do not give Is, so this holds only over the voltages measured."
    if dispersive:
        s.part("filter", (320, 70), (480, 70), ["Low-pass", *s.stated("corner")])
        s.part("source", (160, 130), (320, 130), ["Irf", *s.stated("R0_rf", "Is_rf")], "below")
        s.part("filter", (320, 130), (480, 130), ["High-pass", *s.stated("corner")], "below")
        for x in (160, 480):
            s.wire((x, 70), (x, 130))
            s.join((x, 70))
    s.wire((480 if dispersive else 320, 70), (end, 70))
    s.terminal((30, 70), "High")
    s.terminal((end, 70), "Low")
    return [Drawing(_TITLE, end + 30, 204 if dispersive else 96, s.shapes, caption)]


def _small_signal(result: Result) -> list[Drawing]:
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
    where = f"Intrinsic elements at {_at(point)}. " if point else "There is no hot bias. "
    return [Drawing(_TITLE, 836, 354, s.shapes, f"{where}The source gives gm·exp(−jωτ)·V, with V on Cgs.")]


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


def _substrate(result: Result) -> list[Drawing]:
    return [_mosfet(result, point) for point in (None, *result.points[:1])]


def _mosfet(result: Result, active: Point | None) -> Drawing:
    s = Schematic({**result.parameters, **(active.parameters if active else {})})
    s.wire((290, 24), (290, 44))
    s.wire((24, 44), (400, 44))
    for x, out, end, name in ((180, 140, "s", "Source"), (400, 440, "d", "Drain")):
        side: Side = "left" if out < x else "right"
        s.element(f"Cg{end}", (x, 44), (x, 110), side)
        s.wire((x, 110), (x, 170))
        s.wire((x, 140), (out, 140))
        s.element(f"C{end}b", (x, 170), (x, 216), side)
        s.element(f"R{end}b", (x, 216), (x, 280), side)
        s.join((x, 140))
        s.terminal((out, 140), name, side)
    if active:
        s.part("source", (400, 112), (180, 112), ["gm", s.value("gm")])
        s.element("Rch", (180, 168), (400, 168), "below")
        s.join((180, 112), (400, 112), (180, 168), (400, 168))
    s.wire((180, 280), (400, 280))
    s.element("Rbb", (290, 280), (290, 344))
    s.wire((290, 344), (290, 364))
    level, reach = (280, 180) if result.details.get("cgb") == "inner" else (344, 290)
    s.element("Cgb", (24, 44), (24, 280))
    s.wire((24, 280), (24, level), (reach, level))
    s.join((290, 44), (180, 44), (290, 280), (reach, level))
    s.terminal((290, 24), "Gate")
    s.terminal((290, 364), "Body", "right")
    caption = f"At {_at(active)}. The source gives gm·Vgs." if active else "All four terminals at 0 V."
    return Drawing(f"{_TITLE}, {'active' if active else 'cold'}", 510, 376, s.shapes, caption)


_BY_METHOD: dict[str, Callable[[Result], list[Drawing]]] = {
    "cold-fet-dc": _cold_fet,
    "diode": _diode,
    "gate-metal": _gate_metal,
    "resistor": _resistor,
    "small-signal": _small_signal,
    "substrate": _substrate,
}
