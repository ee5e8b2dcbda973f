"""A drawing as a PNG file. Only this module needs matplotlib, which is slow to import."""

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ..drawing.shapes import DASHES, Dots, Drawing, Frame, Lines, Shape, Text, Tiles, printable

_POINTS_AN_INCH = 72
_MAGNIFICATION = 3
_FONT_SCALE = 0.9  # matplotlib's own font is wider than those that the layout allows for
_ALIGNMENT = {"start": "left", "middle": "center", "end": "right"}


def to_png(drawing: Drawing) -> bytes:
    # One unit of the drawing is one point, so that widths and font sizes carry over.
    figure = Figure(figsize=(drawing.width / _POINTS_AN_INCH, drawing.height / _POINTS_AN_INCH))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.set(xlim=(0, drawing.width), ylim=(drawing.top + drawing.height, drawing.top))
    for order, shape in enumerate(drawing.shapes):
        _draw(axes, shape, order)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="png", dpi=_POINTS_AN_INCH * _MAGNIFICATION)
    return file.getvalue()


def _draw(axes: Axes, shape: Shape, order: int) -> None:
    match shape:
        case Lines(runs, colour, width, dashed, fill):
            if fill != "none":
                axes.add_collection(PolyCollection(runs, facecolors=fill, linewidths=0, zorder=order))
            style = (0, tuple(length / width for length in DASHES)) if dashed else "solid"
            axes.add_collection(
                LineCollection(runs, colors=colour, linewidths=width, linestyles=[style], zorder=order)
            )
        case Dots(centres, colour, diameter):
            across, down = [x for x, _ in centres], [y for _, y in centres]
            axes.plot(across, down, "o", color=colour, markersize=diameter, markeredgewidth=0, zorder=order)
        case Tiles(centres, width, height, colour):
            tiles = [Frame(x - width / 2, y - height / 2, width, height).outline for x, y in centres]
            axes.add_collection(PolyCollection(tiles, facecolors=colour, linewidths=0, zorder=order))
        case Text():
            axes.text(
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
                zorder=order,
            )
