"""The large-signal model as an ngspice subcircuit."""

import textwrap

from ...formats.spice import comment, number, subcircuit
from ...results import Result
from .circuit import GROUND, PINS, Circuit, Element
from .formula_text import FormulaWriter

_SOFTPLUS = ".func softplus(x) {((x + abs(x))/2 + ln(1 + exp(-abs(x))))}"
"""ln(1 + exp(x)), in a form that cannot overflow."""


def subcircuits(result: Result, name: str) -> str:
    """Pins: gate, drain, source."""
    circuit = Circuit.of(result)
    writer = FormulaWriter(circuit.voltages, circuit.tables, _voltage, "V({})".format)
    elements = []
    for element in circuit.elements:
        elements += [comment(element.comment)] if element.comment else []
        elements.append(_line(element, writer.text(element.value)))
    lines = [
        *(f".param {key}={number(value)}" for key, value in circuit.parameters.items()),
        _SOFTPLUS,
        *elements,
        # ngspice would copy a function into each of its uses, which makes a transient many times slower.
        comment("Intermediate values of the formulas, as node voltages"),
        *(f"B{key} {key} {GROUND} V={{{text}}}" for key, text in writer.definitions.items()),
    ]
    header = "".join(comment(line) + "\n" for line in circuit.header)
    return header + subcircuit(name, PINS, map(_wrapped, lines))


def _voltage(plus: str, minus: str) -> str:
    return f"V({plus})" if minus == GROUND else f"V({plus},{minus})"


def _line(element: Element, value: str) -> str:
    ends = f"{element.name} {element.plus} {element.minus}"
    if element.kind == "I":
        return f"B{ends} I={{{value}}}"
    # ddt() in a B source gives zero in an AC analysis, with no warning. A capacitor with Q= works.
    return f"Cq{ends} Q='{value}'" if element.kind == "Q" else f"{element.kind}{ends} {{{value}}}"


def _wrapped(line: str) -> str:
    if line.startswith("*"):
        return line
    return textwrap.fill(line, 110, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False)
