"""A method's figure as an xy, Smith or polar chart."""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..drawing.shapes import FAINT, GRID, XY, Dots, Drawing, Frame, Lines, Shape, Text, blend, crosses, fitted
from ..drawing.shapes import text_width as width_of
from ..figures import Figure, Series
from .scales import Scale, drawable, multiples, round_step, scale_for
from .wording import counted

_WIDTH, _PLOT_HEIGHT, _RADIUS = 370, 205, 116
_LEGEND_ROW, _KEY_WIDTH = 15, 24
_LEAST_Y_RANGE = 0.02
"""Of the values, so that a constant with a little noise looks flat."""
_EDGE = "#9aa5b1"
_COLOURS = (
    *("#0b62a4", "#d1560b", "#0a8754", "#a23b96", "#8a6d00"),
    *("#0e8fa3", "#b4233c", "#52606d", "#5b4bc4", "#5c8a13"),
)
_SMITH_GRID = (0.2, 0.5, 1.0, 2.0, 5.0)

Runs = list[list[XY]]
Projection = Callable[[XY], XY]


@dataclass(frozen=True)
class Flagged(Series):
    """Readings that the instrument marked, drawn as crosses."""


def chart(figure: Figure) -> Drawing:
    curves = [_runs(series, figure) for series in figure.series]
    points = [point for runs in curves for run in runs for point in run]
    shapes, project, bottom = _rectangular(figure, points) if figure.kind == "xy" else _round(figure, points)
    modelled = {series.colour for series in figure.series if series.style in ("line", "dashed")}
    # Models go over their measurements, and flags over everything.
    layers = sorted(
        zip(figure.series, curves, strict=True),
        key=lambda layer: (isinstance(layer[0], Flagged), layer[0].style != "points"),
    )
    for series, runs in layers:
        shapes += _curve(series, [list(map(project, run)) for run in runs], series.colour in modelled)
    keyed = [series for series, runs in zip(figure.series, curves, strict=True) if runs and series.label]
    legend, height = _legend(keyed, modelled, bottom)
    return Drawing(figure.title, _WIDTH, height, shapes + legend, _caption(figure, len(points)))


def _runs(series: Series, figure: Figure) -> Runs:
    """The stretches between gaps."""
    stretches = itertools.groupby(
        zip(series.x, series.y, strict=True), lambda p: drawable(p[0], figure.x) and drawable(p[1], figure.y)
    )
    return [list(run) for shown, run in stretches if shown]


def _caption(figure: Figure, drawn: int) -> str:
    given = sum(not math.isnan(x + y) for s in figure.series for x, y in zip(s.x, s.y, strict=True))
    if given <= drawn:
        return figure.caption if drawn else f"{figure.caption} There is nothing to draw.".strip()
    why = "at or below zero, on a logarithmic axis" if figure.x.log or figure.y.log else "without bound"
    return f"{figure.caption} Not drawn: {counted(given - drawn, 'point')} {why}.".strip()


def _curve(series: Series, runs: Runs, modelled: bool) -> Iterator[Shape]:
    colour = _COLOURS[series.colour % len(_COLOURS)]
    points = [point for run in runs for point in run]
    if isinstance(series, Flagged):
        yield crosses(points, 3.5)
    elif series.style == "points":
        yield Dots(points, blend(colour, "#ffffff", 0.5), 5.2) if modelled else Dots(points, colour, 3.6)
    else:
        yield Lines(runs, colour, 1.3, dashed=series.style == "dashed")
        specks = [run[0] for run in runs if all(math.dist(run[0], point) < 2 for point in run)]
        marked = points if series.style == "joined" else specks
        if marked:
            yield Dots(marked, colour, 4.2 if len(marked) < 40 else 2.8)


def _legend(named: Sequence[Series], modelled: set[int], top: float) -> tuple[list[Shape], float]:
    """In columns of one width, and the height of the chart with it."""
    labels = [fitted(series.label, _WIDTH - _KEY_WIDTH - 12, 10.5) for series in named]
    pitch = _KEY_WIDTH + 8 + max((width_of(label, 10.5) for label in labels), default=0)
    across = max(1, min(len(named), int(_WIDTH // pitch)))
    if len(named) > across > 2:
        across -= across % 2  # a measurement stays beside its model
    shapes: list[Shape] = []
    for n, (series, label) in enumerate(zip(named, labels, strict=True)):
        x, y = (_WIDTH - across * pitch) / 2 + n % across * pitch + 6, top + 8 + n // across * _LEGEND_ROW
        key = [(x + 9, y)] if series.style == "points" else [(x, y), (x + 18, y)]
        shapes += [*_curve(series, [key], series.colour in modelled)]
        shapes.append(Text(x + _KEY_WIDTH, y + 3.5, label, size=10.5))
    return shapes, top + 4 + math.ceil(len(named) / across) * _LEGEND_ROW


def axes(frame: Frame, x: Scale, y: Scale) -> tuple[list[Shape], Projection]:
    """Grid, ticks and titles round `frame`, and where a value falls in it."""

    def project(point: XY) -> XY:
        return frame.left + frame.width * x.share(point[0]), frame.bottom - frame.height * y.share(point[1])

    across = [(project((value, y.low))[0], label) for value, label in x.ticks]
    down = [(project((x.low, value))[1], label) for value, label in y.ticks]
    grid = [[(at, frame.top), (at, frame.bottom)] for at, _ in across]
    grid += [[(frame.left, at), (frame.right, at)] for at, _ in down]
    crowded = any(b - a < width_of(label) + 4 for (a, _), (b, label) in itertools.pairwise(across))
    return [
        Lines(grid, GRID, 0.8),
        Lines([frame.outline], _EDGE, 0.8),
        *(Text(at, frame.bottom + 14, label, "middle", FAINT, 10.5) for at, label in across[:: 1 + crowded]),
        *(Text(frame.left - 5, at + 3.5, label, "end", FAINT, 10.5) for at, label in down),
        Text(frame.left + frame.width / 2, frame.bottom + 30, fitted(x.title, frame.width), "middle"),
        Text(
            frame.left - _label_width(y) - 10,
            frame.top + frame.height / 2,
            fitted(y.title, frame.height),
            "middle",
            upward=True,
        ),
    ], project


def _label_width(scale: Scale) -> float:
    return max((width_of(label) for _, label in scale.ticks), default=0)


def _rectangular(figure: Figure, points: Sequence[XY]) -> tuple[list[Shape], Projection, float]:
    x = scale_for(figure.x, [p[0] for p in points])
    y = scale_for(figure.y, [p[1] for p in points], _LEAST_Y_RANGE)
    left = max(50.0, _label_width(y) + 24)
    frame = Frame(left, 6, _WIDTH - left - 14, _PLOT_HEIGHT)
    return *axes(frame, x, y), frame.bottom + 36


def _round(figure: Figure, points: Sequence[XY]) -> tuple[list[Shape], Projection, float]:
    farthest = max((math.hypot(*point) for point in points), default=0.0)
    step = round_step(max(farthest, 1e-12), 5)
    reach = max(farthest, 1.0) if figure.kind == "smith" else step * max(1, math.ceil(farthest / step))
    middle = _RADIUS + 16

    def project(point: XY) -> XY:
        return _WIDTH / 2 + _RADIUS * point[0] / reach, middle - _RADIUS * point[1] / reach

    def at(z: complex) -> XY:
        return project((z.real, z.imag))

    grid = _smith_grid(at) if figure.kind == "smith" else _polar_grid(at, step, reach)
    return grid, project, 2 * middle


def _circle(centre: complex, radius: float) -> list[complex]:
    return [centre + cmath.rect(radius, n * math.tau / 72) for n in range(73)]


def _reflection(impedance: complex) -> complex:
    return (impedance - 1) / (impedance + 1)


def _smith_grid(at: Callable[[complex], XY]) -> list[Shape]:
    reactances = [sign * x for x in _SMITH_GRID for sign in (1, -1)]
    arcs = [_circle(r / (1 + r), 1 / (1 + r)) for r in _SMITH_GRID] + [[-1, 1]]
    for x in reactances:
        resistances = (math.hypot(1, x) * math.tan(n * math.pi / 48) for n in range(25))
        arcs.append([_reflection(complex(r, x)) for r in resistances])
    shapes: list[Shape] = [
        Lines([list(map(at, arc)) for arc in arcs], GRID, 0.9),
        Lines([list(map(at, _circle(0, 1)))], _EDGE),
    ]
    labels = [(_reflection(r) + 0.02j, f"{50 * r:g}" + " Ω" * (r == 1)) for r in _SMITH_GRID]
    shapes += [Text(*at(z), label, "middle", FAINT, 9) for z, label in labels]
    shapes += [_rim_label(at, _reflection(x * 1j), f"{'-' * (x < 0)}j{50 * abs(x):g}") for x in reactances]
    return shapes


def _polar_grid(at: Callable[[complex], XY], step: float, reach: float) -> list[Shape]:
    radii = multiples(step, step, reach)
    spokes = {degrees: cmath.rect(reach, math.radians(degrees)) for degrees in range(-150, 181, 30)}
    lines = [_circle(0, radius) for radius in radii] + [[0, end] for end in spokes.values()]
    return [
        Lines([list(map(at, line)) for line in lines], GRID, 0.9),
        Lines([list(map(at, _circle(0, reach)))], _EDGE),
        *(Text(at(-1j * r)[0] + 3, at(-1j * r)[1] - 3, f"{r:g}", "start", FAINT, 9) for r in radii),
        *(_rim_label(at, end, f"{degrees}°") for degrees, end in spokes.items()),
    ]


def _rim_label(at: Callable[[complex], XY], rim: complex, label: str) -> Text:
    (x, y), outward = at(rim), rim / abs(rim)
    shift = 5 + width_of(label, 9) / 2
    return Text(x + outward.real * shift, y - outward.imag * 9 + 3, label, "middle", FAINT, 9)
