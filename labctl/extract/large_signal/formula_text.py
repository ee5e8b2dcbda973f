"""Formulas as text, in the syntax that ngspice and Verilog-A share."""

from collections.abc import Callable, Mapping

from .equations import TABLES
from .expression import Expression, apply, named, number
from .table import WIDTH, Tables

_RANKS = {"+": 1, "-": 1, "*": 2, "/": 2}
_ATOM = 3


class FormulaWriter:
    """Writes formulas, and collects the named values that they need in `definitions`, in order.

    `voltage` spells a voltage between two nodes, and `refer` spells the use of a named value.
    """

    def __init__(
        self,
        voltages: Mapping[str, tuple[str, str]],
        tables: Tables | None,
        voltage: Callable[[str, str], str],
        refer: Callable[[str], str],
    ) -> None:
        self._symbols = {name: voltage(*nodes) for name, nodes in voltages.items()}
        self._tables, self._refer = tables, refer
        self.definitions: dict[str, str] = {}

    def text(self, formula: Expression, rank: int = 0) -> str:
        """In brackets, if the formula binds less tightly than `rank`."""
        operation, key = formula.operation, formula.key
        own = _RANKS.get(operation, _ATOM)
        if operation == "number":
            # Verilog-A divides whole numbers as integers, so each one keeps its decimal point.
            text, own = repr(float(f"{key:.12g}")), _ATOM if key >= 0 else 0
        elif operation == "symbol":
            text = self._symbols.get(key, key)
        elif operation == "table":
            text = self.text(self._sum_of_bumps(formula))
        elif operation == "named":
            if key not in self.definitions:
                self.definitions[key] = self.text(formula.arguments[0])
            text = self._refer(key)
        elif operation in _RANKS:
            sign = f" {operation} " if own == 1 else operation
            text = self.text(formula.arguments[0], own) + sign + self.text(formula.arguments[1], own + 1)
        else:
            text = f"{operation}({self.text(formula.arguments[0])})"
        return f"({text})" if own < rank else text

    def _sum_of_bumps(self, lookup: Expression) -> Expression:
        assert self._tables is not None
        heights = self._tables.heights[TABLES.index(lookup.key[0])]
        rows, columns = (
            [_bump(place, index) for index in range(count)]
            for place, count in zip(lookup.arguments, heights.shape, strict=True)
        )
        total = number(0)
        for row, line in zip(rows, heights.tolist(), strict=True):
            total += row * sum(
                (column * height for column, height in zip(columns, line, strict=True)), number(0)
            )
        return named(f"tab_{lookup.key[0]}_{lookup.arguments[0].key}", total)


def _bump(place: Expression, index: int) -> Expression:
    distance = place - index
    return named(f"tab_{place.key}{index}", apply("exp", distance * distance / -(WIDTH**2)))
