"""Turns a recipe's `short` key into steps that measure the contacts, leads and ground return."""

from collections.abc import Sequence

from ..instruments.smu import Timing
from .bench import Bench
from .document import Document
from .levels import tidy
from .plan import Source, Step
from .recipe_file import RecipeKeys

_MOST_CURRENT = 30e-3
_POINTS = 11
_HEADROOM = 0.5
"""Volts of compliance beyond the drop in the bias tee. A device probed by mistake sees no more than that."""
_TIMING = Timing(cycles=1.0)


def short_steps(
    document: Document, keys: RecipeKeys, bench: Bench, order: Sequence[str], steps: Sequence[Step]
) -> list[Step]:
    """For each touchdown, a current sweep of each driven terminal, and S-parameters if `steps` have any."""
    if not keys.short.touchdowns:
        return []
    driven = {terminal for step in steps for terminal in step.sources} & keys.limits.keys()
    terminals = [terminal for terminal in order if terminal in driven]
    sweeps = {terminal: _sources(document, keys, bench, terminal, terminals) for terminal in terminals}
    # A short dummy for de-embedding removes the contacts at RF already.
    at_rf = {step.probe for step in steps if step.measure == "s-parameters"}
    found = []
    for number in range(1, keys.short.touchdowns + 1):
        blank = Step(name="", measure="dc", sources={}, nesting=(), timing=_TIMING, probe="short")
        parts = [
            {"name": f"short-{number}-{t}", "sources": own, "nesting": (t,)} for t, own in sweeps.items()
        ]
        if at_rf and "short" not in at_rf:
            parts.append({"name": f"short-{number}-RF", "measure": "s-parameters"})
        found += [blank.model_copy(update={**part, "short_touchdown": number}) for part in parts]
    if taken := {step.name.lower() for step in found} & {step.name.lower() for step in steps}:
        raise document.error(("short",), f"It needs the step name '{min(taken)}'. Rename your own step.")
    return found


def _sources(
    document: Document, keys: RecipeKeys, bench: Bench, swept: str, terminals: Sequence[str]
) -> dict[str, Source]:
    """One terminal sweeps its current in the direction that the limits favour. The others only sense."""

    def room(sign: int) -> tuple[float, float]:
        volts = min(max(sign * end for end in keys.limits[terminal].voltage) for terminal in terminals)
        amps = min(max(sign * end for end in keys.limits[swept].current), _MOST_CURRENT)
        return (amps if volts > 0 else 0.0), volts

    sign = max((1, -1), key=lambda direction: room(direction)[0])
    amps, volts = room(sign)
    if not amps > 0:
        raise document.error(
            ("short",),
            f"The limits leave no room to force a current into '{swept}' and read every terminal's voltage. "
            "Widen them to 0.5 V or so, or set 'touchdowns' to 0.",
        )
    wiring = bench.wiring(swept)
    compliance = min(volts, tidy(_HEADROOM + amps * (wiring.series_resistance if wiring else 0.0)))
    levels = tuple(tidy(sign * amps * n / (_POINTS - 1)) + 0.0 for n in range(_POINTS))
    return {
        terminal: Source(
            quantity="current", values=levels if terminal == swept else (0.0,), compliance=compliance
        )
        for terminal in terminals
    }
