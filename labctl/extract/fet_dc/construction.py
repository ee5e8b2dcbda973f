"""A figure's value, with the readings that it rests on. Its noise and its budget both follow from those."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...data.results import FIT, Parameter

Term = tuple[int, float, float, float, float, float]
"""The arguments of `term`. It is a plain tuple, since a large family has tens of thousands."""


def term(
    row: int,
    noise: float = 0.0,
    by_vgs: float = 0.0,
    by_vds: float = 0.0,
    by_id: float = 0.0,
    by_ig: float = 0.0,
) -> Term:
    """A figure's derivatives by the four quantities of one reading, whose Id is uncertain by `noise`."""
    return row, noise, by_vgs, by_vds, by_id, by_ig


class Found(NamedTuple):
    """A figure that the sweep gives."""

    value: float
    terms: Sequence[Term]
    spread: float = 0.0
    """The standard uncertainty from the sweep's finite steps, judged by another reasonable formula."""
    other_noise: float = 0.0
    """A standard error that the terms do not show: Ig's noise, or noise that moves the peak of gm."""
    bound: Literal["lower", "upper"] | None = None
    bias: Mapping[str, float] = {}
    is_flattened: bool = False
    """Whether `spread` can only have lowered the value, and so adds plainly to what else lowers it."""

    @property
    def rows(self) -> list[int]:
        return [row for row, *_ in self.terms]

    @property
    def stderr(self) -> float:
        # One reading may enter a difference twice, and its noise then partly cancels.
        by_row: dict[int, float] = {}
        for row, noise, _, _, by_id, _ in self.terms:
            by_row[row] = by_row.get(row, 0.0) + by_id * noise
        return math.hypot(*by_row.values(), self.other_noise)

    def times(self, factor: float) -> "Found":
        if factor == 1:
            return self
        bound = self.bound
        if bound and factor < 0:
            bound = "upper" if bound == "lower" else "lower"
        terms = [
            (row, noise, by_vgs * factor, by_vds * factor, by_id * factor, by_ig * factor)
            for row, noise, by_vgs, by_vds, by_id, by_ig in self.terms
        ]
        spread, noise = self.spread * abs(factor), self.other_noise * abs(factor)
        return Found(self.value * factor, terms, spread, noise, bound, self.bias, self.is_flattened)

    def plus(self, other: "Found") -> "Found":
        """`other` must not be a bound."""
        return Found(
            self.value + other.value,
            [*self.terms, *other.terms],
            math.hypot(self.spread, other.spread),
            math.hypot(self.other_noise, other.other_noise),
            self.bound,
        )

    def minus(self, other: "Found") -> "Found":
        return self.plus(other.times(-1))

    def against(self, alternative: float) -> "Found":
        """Take the distance to `alternative` as the half-width of a rectangular distribution."""
        spread = abs(alternative - self.value) / math.sqrt(3)
        return self._replace(spread=spread if math.isfinite(spread) else 0.0)

    def parameter(self, unit: str) -> Parameter:
        value, stderr, spread, bias = float(self.value), self.stderr, float(self.spread), dict(self.bias)
        if self.is_flattened:
            return Parameter(value, stderr, unit, bound=self.bound, bias=bias).with_bias(
                "definition", -spread
            )
        budget = {FIT: stderr, "definition": spread} if 0 < spread < math.inf else {}
        return Parameter(value, stderr, unit, budget, bound=self.bound, bias=bias)


@dataclass(frozen=True)
class Missing:
    """A figure that the sweep does not reach."""

    reason: str
    """Ends the sentence 'The sweep does not give Idss: ...'."""


LOST = Missing("the readings at that bias are in compliance, otherwise flagged, or missing")
LEFT_OUT = Missing("the reading at that bias is a bad one")
