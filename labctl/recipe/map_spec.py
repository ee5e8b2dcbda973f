"""A wafer map's own `spec`: a process's limits, for whichever recipes give those parameters."""

from collections.abc import Mapping, Sequence

from .document import Document
from .extractions import compile_spec
from .parameters import absolute_value
from .plan import Subsite
from .recipe_file import SpecEntry, SpecKeys


def with_map_spec(
    document: Document, spec: Mapping[str, SpecEntry], subsites: Sequence[Subsite]
) -> list[Subsite]:
    """Give each subsite the limits on its methods' parameters. They replace the recipe's on the same ones."""
    every = [extraction for subsite in subsites for extraction in subsite.recipe.extractions]
    used = {extraction.method for extraction in every}
    # A limit that no recipe can meet is a mistake, which compile_spec names.
    compile_spec(document, {name: e for name, e in spec.items() if not _applies(name, used)}, every)
    return [_with_limits(document, spec, subsite) for subsite in subsites]


def _applies(name: str, methods: set[str]) -> bool:
    return name == "guard_band" or name.rpartition(".")[0] in methods


def _with_limits(document: Document, spec: Mapping[str, SpecEntry], subsite: Subsite) -> Subsite:
    recipe = subsite.recipe
    methods = {extraction.method for extraction in recipe.extractions}
    entries = {}
    for name in (name for name in spec if _applies(name, methods)):
        try:
            entries[name] = _for_width(spec[name], recipe.width)
        except ValueError as error:
            raise document.error(("spec", name), str(error)) from error
    limits = compile_spec(document, entries, recipe.extractions)
    kept = tuple(bounds for bounds in recipe.spec if f"{bounds.method}.{bounds.parameter}" not in entries)
    return subsite.model_copy(update={"recipe": recipe.model_copy(update={"spec": kept + limits})})


def _for_width(entry: SpecEntry, width: float | None) -> SpecEntry:
    if isinstance(entry, str):
        return entry
    ends = (entry.low, entry.high) if isinstance(entry, SpecKeys) else entry
    low, high = (text and absolute_value(text, width) for text in ends)
    return entry.model_copy(update={"low": low, "high": high}) if isinstance(entry, SpecKeys) else (low, high)
