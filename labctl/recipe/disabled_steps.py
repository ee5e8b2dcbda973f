"""Takes the steps that say `enabled: false` out of a recipe, and out of the methods' roles."""

from typing import Any

from ..errors import suggestion
from ..extract.registry import METHODS
from .document import Document
from .extractions import SWITCH
from .recipe_file import RecipeKeys


def without_disabled_steps(document: Document, keys: RecipeKeys) -> RecipeKeys:
    off = [name for name, step in keys.steps.items() if not _is_enabled(document, name, step)]
    if not off:
        return keys
    if len(off) == len(keys.steps):
        raise document.error(("steps",), "Every step has 'enabled: false'. Switch one on.")
    steps = {name: step for name, step in keys.steps.items() if name not in off}
    entries = [_without(document, n, entry, off) for n, entry in enumerate(keys.extract)]
    return keys.model_copy(update={"steps": steps, "extract": entries})


def _is_enabled(document: Document, name: str, step: Any) -> bool:
    word = str(step.get("enabled", "true") if isinstance(step, dict) else "true").lower()
    if word not in SWITCH:
        raise document.error(
            ("steps", name, "enabled"), f"'{word}' is not allowed. {suggestion(word, SWITCH)}"
        )
    return SWITCH[word]


def _without(document: Document, number: int, entry: dict[str, Any], off: list[str]) -> dict[str, Any]:
    """One entry of `extract`, without the disabled steps. An optional role may lose them all."""
    method, kept = METHODS.get(str(entry.get("method"))), dict(entry)
    for role, wanted in method.inputs.items() if method else ():
        named = entry[role] if isinstance(entry.get(role), list) else [entry.get(role)]
        if len(rest := [name for name in named if name not in off]) == len(named):
            continue
        if not rest and wanted.required:
            message = (
                f"Step '{named[0]}' is switched off, but the method needs it. Enable it, or drop the method."
            )
            raise document.error(("extract", number, role), message)
        del kept[role]
        kept |= {role: rest} if rest else {}
    return kept
