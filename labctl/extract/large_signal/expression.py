"""Formulas held as data, so that one set of equations serves the fit, its derivatives and both exports.

A computer algebra package would do the same, but would take longer to start than the fit takes to run.
"""

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """One operation on other expressions. Equal formulas are the same object, and are evaluated once."""

    operation: str
    arguments: tuple["Expression", ...] = ()
    key: Any = None
    """The value of a number, the name of a symbol, or a table's name and its two orders of derivative."""

    def __add__(self, other: "Term") -> "Expression":
        return apply("+", self, other)

    def __radd__(self, other: float) -> "Expression":
        return apply("+", other, self)

    def __sub__(self, other: "Term") -> "Expression":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Expression":
        return apply("-", other, self)

    def __mul__(self, other: "Term") -> "Expression":
        return apply("*", self, other)

    def __rmul__(self, other: float) -> "Expression":
        return apply("*", other, self)

    def __truediv__(self, other: "Term") -> "Expression":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply("/", other, self)

    def __neg__(self) -> "Expression":
        return apply("-", 0.0, self)


Term = Expression | float

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "softplus": lambda x: np.logaddexp(0.0, x),
    "named": lambda x: x,
}


@functools.cache
def _node(operation: str, arguments: tuple[Expression, ...], key: Any) -> Expression:
    return Expression(operation, arguments, key)


def number(value: Term) -> Expression:
    return value if isinstance(value, Expression) else _node("number", (), float(value))


def symbol(name: str) -> Expression:
    return _node("symbol", (), name)


def named(name: str, value: Expression) -> Expression:
    """The same value, which an export writes on a line of its own under `name`."""
    return _node("named", (value,), name)


def lookup(table: str, row: Expression, column: Expression) -> Expression:
    """A smooth table of two variables. Its values are supplied when the formula is evaluated."""
    return _node("table", (row, column), (table, 0, 0))


_ZERO, _ONE = number(0), number(1)


def apply(operation: str, *terms: Term) -> Expression:
    """An operator or a function of `_FUNCTIONS`, with sums and products of 0 and 1 simplified."""
    arguments = tuple(map(number, terms))
    first, last = arguments[0], arguments[-1]
    if all(argument.operation == "number" for argument in arguments):
        return number(_FUNCTIONS[operation](*(argument.key for argument in arguments)))
    if (operation in "+-" and last is _ZERO) or (operation in "*/" and last is _ONE):
        return first
    if (operation == "+" and first is _ZERO) or (operation == "*" and first is _ONE):
        return last
    if (operation in "*/" and _ZERO in arguments) or (operation == "-" and first is last):
        return _ZERO
    return _node(operation, arguments, None)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every part of the formulas once, each after the parts that it needs."""
    done: dict[Expression, None] = {}
    waiting = list(roots)[::-1]
    while waiting:
        if needed := [part for part in waiting[-1].arguments if part not in done]:
            waiting += needed[::-1]
        else:
            done[waiting.pop()] = None
    return list(done)


def symbols_in(roots: Iterable[Expression]) -> set[str]:
    return {node.key for node in in_order(roots) if node.operation == "symbol"}


def substitute(
    root: Expression, replacements: Mapping[Expression, Term], *, keep_names: bool = False
) -> Expression:
    """The formula with some symbols replaced, and simplified again."""
    new = {old: number(value) for old, value in replacements.items()}
    for node in in_order([root]):
        arguments = tuple(new[part] for part in node.arguments)
        if not arguments:
            new.setdefault(node, node)
        elif node.operation == "named" and not keep_names:
            new[node] = arguments[0]
        elif node.operation in ("table", "named"):
            new[node] = _node(node.operation, arguments, node.key)
        else:
            new[node] = apply(node.operation, *arguments)
    return new[root]


def _partials(node: Expression) -> tuple[Term, ...]:
    """The derivative of one operation by each of its arguments."""
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case "+":
            return 1.0, 1.0
        case "-":
            return 1.0, -1.0
        case "*":
            return last, first
        case "/":
            return 1 / last, -(node / last)
        case "sqrt":
            return (0.5 / node,)
        case "exp":
            return (node,)
        case "ln":
            return (1 / first,)
        case "tanh":
            return (1 - node * node,)
        case "asinh":
            return (1 / apply("sqrt", 1 + first * first),)
        case "softplus":
            return (0.5 + 0.5 * apply("tanh", 0.5 * first),)
        case "table":
            name, by_row, by_column = node.key
            keys = (name, by_row + 1, by_column), (name, by_row, by_column + 1)
            return tuple(_node("table", node.arguments, key) for key in keys)
    return (1.0,)


def gradient(root: Expression) -> dict[Expression, Expression]:
    """The derivative of `root` by each symbol and each table value in it, by the chain rule in reverse."""
    found = {root: _ONE}
    for node in reversed(in_order([root])):
        if node.arguments:
            for part, partial in zip(node.arguments, _partials(node), strict=True):
                found[part] = found.get(part, _ZERO) + found[node] * partial
    return {node: slope for node, slope in found.items() if node.operation in ("symbol", "table")}


def derivative(root: Expression, by: Expression) -> Expression:
    return gradient(root).get(by, _ZERO)


class Program:
    """Formulas put in order once, to be evaluated many times on arrays."""

    def __init__(self, outputs: Sequence[Expression]) -> None:
        nodes = in_order(outputs)
        leaves = [node for node in nodes if not node.arguments]
        place = {node: index for index, node in enumerate(leaves)}
        self._constants = [node.key if node.operation == "number" else None for node in leaves]
        self._symbols = [(place[node], node.key) for node in leaves if node.operation == "symbol"]
        self._steps: list[tuple[int, Callable[..., Any] | None, Any, int, int]] = []
        # A result takes the place of one that is no longer needed, so that few arrays are alive at a time.
        uses = Counter([*outputs, *(part for node in nodes for part in node.arguments)])
        free: list[int] = []
        for node in nodes:
            if not node.arguments:
                continue
            for part in node.arguments:
                uses[part] -= 1
                if part.arguments and not uses[part]:
                    free.append(place[part])
            if not free:
                free.append(len(self._constants))
                self._constants.append(None)
            place[node] = free.pop()
            first = place[node.arguments[0]]
            second = place[node.arguments[1]] if len(node.arguments) > 1 else -1
            self._steps.append((place[node], _FUNCTIONS.get(node.operation), node.key, first, second))
        self._outputs = [place[output] for output in outputs]

    def __call__(self, symbols: Mapping[str, Any], table: Callable[..., Any] | None = None) -> list[Any]:
        """The outputs. `table(key, row, column)` supplies the values of `lookup`."""
        values: list[Any] = self._constants.copy()
        for place, name in self._symbols:
            values[place] = symbols[name]
        for index, function, key, first, second in self._steps:
            if function is None:
                assert table is not None
                values[index] = table(key, values[first], values[second])
            elif second < 0:
                values[index] = function(values[first])
            else:
                values[index] = function(values[first], values[second])
        return [values[index] for index in self._outputs]
