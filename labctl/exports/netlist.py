"""The SPICE subcircuits, and other model files, of extracted results."""

from collections.abc import Sequence

from ..analysis.dispatch import optional_output
from ..data.results import Result
from ..extract.registry import METHODS, problem_with
from ..io.names import safe_name
from ..io.spice import comment, name, remarks_on

MODEL_FILE = "model.cir"


def model_files(results: Sequence[Result]) -> dict[str, str]:
    """The SPICE library and any other model files that the methods write, as text by file name.

    On a wafer, each site's other files go in a folder named after its subcircuit.
    """
    files = {MODEL_FILE: netlist(results)}
    for result, title in _titled(results):
        for file, text in (optional_output(result, "export", "extra_files", dict, title) or {}).items():
            own_folder = result.site or safe_name(file) in files
            files[f"{title}/{safe_name(file)}" if own_folder else safe_name(file)] = str(text)
    return {file: text for file, text in files.items() if text}


def netlist(results: Sequence[Result]) -> str:
    """A library of subcircuits to `.include`, or '' when no result has a model."""
    blocks = []
    for result, title in _titled(results):
        if body := optional_output(result, "spice", "subcircuits", str, title):
            heading = result.name + (f" at site {result.site}" if result.site else "")
            remarks = [heading, *remarks_on(result)]
            blocks.append("".join(comment(remark) + "\n" for remark in remarks) + body)
    return "\n".join([comment("Subcircuits extracted by labctl") + "\n", *blocks]) if blocks else ""


def _titled(results: Sequence[Result]) -> list[tuple[Result, str]]:
    taken: dict[str, int] = {}
    return [(result, _unique_name(result, taken)) for result in results]


def _unique_name(result: Result, taken: dict[str, int]) -> str:
    """No name has a double underscore, so a method can append '__' and its own suffix without a clash.

    `taken` has the names so far, each with the highest number that was put after it.
    """
    words = result.name
    if result.name == result.method and result.method in METHODS and not problem_with(result.method):
        words = METHODS[result.method].model_name or words
    if site := result.site:
        words += f" c{site.col} r{site.row}".replace("-", "m") + f" {site.subsite or ''}"
    candidate = base = name(words)
    while candidate in taken:
        taken[base] += 1
        candidate = f"{base}_{taken[base]}"
    taken[candidate] = 1
    return candidate
