"""The colours of curves and maps, and the colour bar that explains them."""

from collections.abc import Sequence

from ..drawing.shapes import FAINT, Frame, Shape, Text, Tiles, blend, fitted, text_width

PALETTE = (
    *("#0b62a4", "#d1560b", "#0a8754", "#a23b96", "#8a6d00"),
    *("#0e8fa3", "#b4233c", "#52606d", "#5b4bc4", "#5c8a13"),
)
_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
_BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f4ee", "#f4a582", "#b2182b")
_LIGHTEST_CURVE = 0.88
"""A thin line in the yellow at the far end of viridis is hard to see on white."""
_LABEL_SIZE = 10.5


def viridis(share: float) -> str:
    """Dark violet at 0 and yellow at 1."""
    return _along(_VIRIDIS, share)


def diverging(share: float) -> str:
    """Blue at 0, nearly white at 0.5 and red at 1."""
    return _along(_BLUE_TO_RED, share)


def _along(stops: Sequence[str], share: float) -> str:
    position = share * (len(stops) - 1)
    below = min(int(position), len(stops) - 2)
    return blend(stops[below], stops[below + 1], position - below)


def in_sequence(count: int) -> list[str]:
    """Colours for the curves of a family that outnumber the palette."""
    return [viridis(_LIGHTEST_CURVE * n / max(count - 1, 1)) for n in range(count)]


def colour_cells(frame: Frame, colours: Sequence[str]) -> list[Shape]:
    width, middle = frame.width / len(colours), frame.top + frame.height / 2
    return [
        Tiles([(frame.left + (n + 0.5) * width, middle)], width + 0.2, frame.height, colour)
        for n, colour in enumerate(colours)
    ]


def colour_bar(frame: Frame, colours: Sequence[str], labels: Sequence[str]) -> list[Shape]:
    """One cell for each curve, with as many of the labels as fit. The words that all share stand once."""
    words = [label.split(" ") for label in labels]
    most = min(map(len, words)) - 1
    shared = next((n for n in range(most) if any(own[n] != words[0][n] for own in words)), most)
    short = [fitted(" ".join(own[shared:]), frame.width / 2, _LABEL_SIZE) for own in words]
    cell, last = frame.width / len(colours), len(colours) - 1
    room = max(text_width(label, _LABEL_SIZE) for label in short) + 8
    room += max(room / 2 - frame.left, 0)  # a long label at either end is moved inward to fit
    stride = next((n for n in range(1, last + 1) if n * cell >= room), last)
    shapes = colour_cells(frame, colours)
    for n in (*range(0, last - stride + 1, stride), last):
        x, half = frame.left + (n + 0.5) * cell, text_width(short[n], _LABEL_SIZE) / 2
        shapes.append(Tiles([(x, frame.bottom + 1.5)], 1, 3, FAINT))
        x = min(max(x, half + 2), frame.right + frame.left - half - 2)
        shapes.append(Text(x, frame.bottom + 13, short[n], "middle", FAINT, _LABEL_SIZE))
    title = fitted(" ".join(words[0][:shared]).removesuffix(" ="), frame.width, _LABEL_SIZE)
    return [*shapes, Text(frame.left + frame.width / 2, frame.bottom + 26, title, "middle", size=_LABEL_SIZE)]
