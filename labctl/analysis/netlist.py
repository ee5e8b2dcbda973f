"""SPICE subcircuits for extracted models."""

from collections.abc import Sequence

from ..extract.registry import hook
from ..formats.spice import comment, name
from ..results import Result


def netlist(results: Sequence[Result]) -> str:
    """A library of subcircuits to `.include`, or '' when no result has a model."""
    blocks = []
    taken: set[str] = set()
    for result in results:
        if not (subcircuits := hook(result.method, "spice", "subcircuits")):
            continue
        heading = result.method + (f" at site {result.site}" if result.site else "")
        remarks = [heading, *(f"Warning ({notice.code}): {notice.message}" for notice in result.warnings)]
        body = subcircuits(result, _unique_name(result, taken))
        blocks.append("".join(comment(remark) + "\n" for remark in remarks) + body)
    return "\n".join([comment("Subcircuits extracted by labctl") + "\n", *blocks]) if blocks else ""


def _unique_name(result: Result, taken: set[str]) -> str:
    """No name has a double underscore, so a method can append '__' and its own suffix without a clash."""
    words = result.method
    if site := result.site:
        words += f" c{site.col} r{site.row}".replace("-", "m") + f" {site.subsite or ''}"
    candidate = base = name(words)
    count = 1
    while candidate in taken:
        count += 1
        candidate = f"{base}_{count}"
    taken.add(candidate)
    return candidate
