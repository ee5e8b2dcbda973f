"""A result's figures per millimetre of width, as tables."""

from dataclasses import replace

from ..data.results import Cell, Parameter, Result, Table
from ..extract.method import Method

# By SI unit: the customary unit, the power of the width in millimetres, and the scale of the numerator.
_PER_MM = {
    "A": ("mA/mm", -1, 1e3),
    "S": ("mS/mm", -1, 1e3),
    "F": ("fF/mm", -1, 1e15),
    "ohm": ("ohm*mm", 1, 1.0),
}


def with_width(method: Method, result: Result, width: float) -> Result:
    """The result with its width among the details, and with its figures in mA/mm, mS/mm, ohm*mm and fF/mm."""
    millimetres = width * 1e3
    units = {
        name: _PER_MM[unit]
        for name, unit in method.parameters.items()
        if unit in _PER_MM and name not in method.not_per_width
    }

    def scaled(name: str, number: float | None) -> Cell:
        _, power, scale = units[name]
        return None if number is None else number * scale * millimetres**power

    def marked(name: str, parameter: Parameter | None) -> Cell:
        """A bound becomes text with its sign, so that it cannot be taken for a value."""
        value = scaled(name, parameter.value) if parameter else None
        if parameter and parameter.bound and value is not None:
            return f"{'>=' if parameter.bound == 'lower' else '<='} {value:.4g}"
        return value

    tables = []
    rows = tuple(
        (name, marked(name, p), None if p.bound else scaled(name, p.uncertainty_or_stderr), units[name][0])
        for name, p in result.parameters.items()
        if name in units and p.value is not None
    )
    if rows:
        tables.append(Table("Per millimetre of width", ("", "value", "uncertainty", "unit"), ("",) * 4, rows))
    if names := [name for name in units if any(name in point.parameters for point in result.points)]:
        headings = ("", *(f"{name} [{units[name][0]}]" for name in names))
        by_point = tuple(
            (point.label, *(marked(n, point.parameters.get(n)) for n in names)) for point in result.points
        )
        tables.append(Table("Each point, per millimetre of width", headings, ("",) * len(headings), by_point))
    return replace(result, details={**result.details, "width": width}, tables=(*tables, *result.tables))
