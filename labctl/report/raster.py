"""A drawing as a PNG file. Only this module needs matplotlib, which is slow to import."""

import io
import warnings
from collections.abc import Iterator
from typing import Literal

from matplotlib import text
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from ..drawing.shapes import DASHES, Dots, Drawing, Frame, Lines, Shape, Text, Tiles, printable

_POINTS_AN_INCH = 72
_MAGNIFICATION = 3
_FONT_SCALE = 0.9  # matplotlib's own font is wider than those that the layout allows for
_ALIGNMENT: dict[str, Literal["left", "center", "right"]] = {
    "start": "left",
    "middle": "center",
    "end": "right",
}


def to_png(drawing: Drawing) -> bytes:
    # One unit of the drawing is one point, so that widths and font sizes carry over.
    figure = Figure(figsize=(drawing.width / _POINTS_AN_INCH, drawing.height / _POINTS_AN_INCH))
    # The drawing has its own axes. matplotlib's would take longer to build than all the shapes.
    in_inches = Affine2D().translate(0, -drawing.top - drawing.height).scale(1, -1).scale(1 / _POINTS_AN_INCH)
    in_pixels = in_inches + figure.dpi_scale_trans
    for order, shape in enumerate(drawing.shapes):
        for artist in _artists(shape):
            artist.set_transform(in_pixels)
            artist.set_zorder(order)
            figure.add_artist(artist)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="png", dpi=_POINTS_AN_INCH * _MAGNIFICATION)
    return file.getvalue()


def _artists(shape: Shape) -> Iterator[Artist]:
    match shape:
        case Lines(runs, colour, width, dashed, fill):
            if fill != "none":
                yield PolyCollection(runs, facecolors=fill, linewidths=0)
            style = (0, tuple(length / width for length in DASHES)) if dashed else "solid"
            yield LineCollection(runs, colors=colour, linewidths=width, linestyles=[style])
        case Dots(centres, colour, diameter):
            across, down = [x for x, _ in centres], [y for _, y in centres]
            yield Line2D(
                across, down, linestyle="", marker="o", color=colour, markersize=diameter, markeredgewidth=0
            )
        case Tiles(centres, width, height, colour):
            tiles = [Frame(x - width / 2, y - height / 2, width, height).outline for x, y in centres]
            yield PolyCollection(tiles, facecolors=colour, linewidths=0)
        case Text():
            yield text.Text(
                shape.x,
                shape.y,
                printable(shape.text),
                color=shape.colour,
                fontsize=shape.size * _FONT_SCALE,
                fontweight="bold" if shape.bold else "normal",
                horizontalalignment=_ALIGNMENT[shape.anchor],
                rotation=90 if shape.upward else 0,
                rotation_mode="anchor",
                parse_math=False,
                usetex=False,
            )
