"""The grids of Smith and polar charts."""

import cmath
import math
from collections.abc import Callable

from ..drawing.shapes import EDGE, FAINT, GRID, XY, Lines, Shape, Text
from ..drawing.shapes import text_width as width_of
from .scales import multiples

_SMITH_GRID = (0.2, 0.5, 1.0, 2.0, 5.0)


def _circle(centre: complex, radius: float) -> list[complex]:
    return [centre + cmath.rect(radius, n * math.tau / 72) for n in range(73)]


def _reflection(impedance: complex) -> complex:
    return (impedance - 1) / (impedance + 1)


def smith_grid(at: Callable[[complex], XY]) -> list[Shape]:
    reactances = [sign * x for x in _SMITH_GRID for sign in (1, -1)]
    arcs = [_circle(r / (1 + r), 1 / (1 + r)) for r in _SMITH_GRID] + [[-1, 1]]
    for x in reactances:
        resistances = (math.hypot(1, x) * math.tan(n * math.pi / 48) for n in range(25))
        arcs.append([_reflection(complex(r, x)) for r in resistances])
    shapes: list[Shape] = [
        Lines([list(map(at, arc)) for arc in arcs], GRID, 0.9),
        Lines([list(map(at, _circle(0, 1)))], EDGE),
    ]
    labels = [(_reflection(r) + 0.02j, f"{50 * r:g}" + " Ω" * (r == 1)) for r in _SMITH_GRID]
    shapes += [Text(*at(z), label, "middle", FAINT, 9) for z, label in labels]
    shapes += [_rim_label(at, _reflection(x * 1j), f"{'-' * (x < 0)}j{50 * abs(x):g}") for x in reactances]
    return shapes


def polar_grid(at: Callable[[complex], XY], step: float, reach: float) -> list[Shape]:
    radii = multiples(step, step, reach)
    spokes = {degrees: cmath.rect(reach, math.radians(degrees)) for degrees in range(-150, 181, 30)}
    lines = [_circle(0, radius) for radius in radii] + [[0, end] for end in spokes.values()]
    return [
        Lines([list(map(at, line)) for line in lines], GRID, 0.9),
        Lines([list(map(at, _circle(0, reach)))], EDGE),
        *(Text(at(-1j * r)[0] + 3, at(-1j * r)[1] - 3, f"{r:g}", "start", FAINT, 9) for r in radii),
        *(_rim_label(at, end, f"{degrees}°") for degrees, end in spokes.items()),
    ]


def _rim_label(at: Callable[[complex], XY], rim: complex, label: str) -> Text:
    (x, y), outward = at(rim), rim / abs(rim)
    shift = 5 + width_of(label, 9) / 2
    return Text(x + outward.real * shift, y - outward.imag * 9 + 3, label, "middle", FAINT, 9)
