"""A comparison as plain ASCII tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..analysis.comparison.differences import Difference
from ..analysis.comparison.settings import Setting
from ..units import format_celsius, format_quantity
from .terminal import columns

_MOST_ROWS = 20


def comparison_lines(
    folders: Sequence[Path], differences: Sequence[Difference], settings: Sequence[Setting]
) -> Iterator[str]:
    for number, folder in enumerate(folders[1:], 2):
        yield f"Run {number} ({folder}) against run 1 ({folders[0]})"
        own = [found for found in differences if found.run == number]
        # A long table keeps to the clearest differences, and says so.
        shown = own if len(own) <= _MOST_ROWS else _clearest(own)
        header = ["", "run 1", f"run {number}", "change", "uncertainty", ""]
        yield from columns([header, *map(_row, shown)]) if shown else ()
        if not own:
            yield "  They have no parameter in common."
        elif len(shown) < len(own):
            differing = sum(found.verdict == "differs" for found in own)
            yield f"  {differing} of {len(own)} parameters differ. The page and --json have them all."
        if any(found.fit_only for found in own):
            yield "  warning: a run has no uncertainty budget, so only the noise of its fit is counted."
        if any(found.other_bias for found in own):
            yield "  warning: some points were measured at other voltages than in run 1."
        changed = [setting for setting in settings if setting.values[0] != setting.values[number - 1]]
        for setting in changed[:_MOST_ROWS]:
            before, after = (setting.values[n] or "none" for n in (0, number - 1))
            yield f"  {setting.section}, {setting.name}: {before} -> {after}"
        if changed[_MOST_ROWS:]:
            yield f"  {len(changed) - _MOST_ROWS} more settings differ. The page and --json have them all."


def _clearest(differences: Sequence[Difference]) -> list[Difference]:
    differing = (found for found in differences if found.verdict == "differs")
    return sorted(differing, key=lambda found: -(found.sigmas or 0.0))[:_MOST_ROWS]


def _row(found: Difference) -> list[str]:
    heat = format_celsius(found.temperature) if found.temperature else None
    name = " ".join(filter(None, (found.subsite, heat, f"{found.method}.{found.parameter}", found.point)))
    values = (format_quantity(value, found.unit) for value in (found.reference, found.value))
    change = "+" * (found.difference > 0) + format_quantity(found.difference, found.unit, 3)
    error = "-" if found.uncertainty is None else format_quantity(found.uncertainty, found.unit, 2)
    return [name, *values, change, error, found.verdict]
