"""Each method's equivalent circuit, drawn with its values."""

from ..drawing.shapes import Drawing
from ..extract.registry import hook
from ..results import Result


def circuits(result: Result) -> list[Drawing]:
    draw = hook(result.method, "schematic", "drawings")
    return draw(result) if draw else []
