"""Compiles a recipe for a bench, and checks it whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..config.document import Document
from ..config.driver_set import DriverSet
from ..config.parameters import Overrides, fill_parameters
from ..config.recipe import CONTACT_CHECK, FINAL_CONTACT_CHECK, Recipe, Step
from ..config.recipe_keys import MAX_POINTS, TERMINALS, FrequencyKeys, RecipeKeys, in_port_order
from ..config.validation import validate
from ..errors import suggestion
from ..extract.registry import METHODS
from ..instruments.rf import Stimulus
from .added_steps import short_steps, with_contact_checks
from .checks import envelope_problems, smu_objection, wiring_problems
from .compile_step import STEP_KEYS, StepCompiler
from .extractions import SWITCH, compile_extractions
from .limits import limit_problems
from .spec import compile_spec

MAX_SWEEPS = 20_000


def compile_recipe(
    document: Document,
    driver_set: DriverSet,
    overrides: Overrides | None = None,
    dummies: Mapping[str, Path] | None = None,
    width: tuple[str, str] | None = None,
) -> Recipe:
    """A checked recipe in SI units, or InputError with the line and the cure.

    `overrides` and `width` replace the recipe's own values, and `dummies` are files that stand in for its
    dummy steps.
    """
    if "instruments" in document.data and "steps" not in document.data:
        raise document.error((), "This is a bench, not a recipe. Give it after --bench.")
    fill_parameters(document, overrides or {}, width)
    keys = without_disabled_steps(document, validate(RecipeKeys, document))
    terminals = _terminals(document, keys)
    order = _bias_order(document, keys, terminals)
    steps = _steps(document, keys, StepCompiler(document, keys, order, driver_set))
    extractions, files = compile_extractions(document, keys.extract, steps, len(terminals))
    imports = {name: str((Path(document.name).parent / file).resolve()) for name, file in files.items()}
    imports |= {s.name: str(dummies[s.probe].resolve()) for s in steps if dummies and s.probe in dummies}
    steps = (*short_steps(document, keys, driver_set.bench, order, steps), *steps)
    recipe = Recipe(
        name=Path(document.name).stem,
        description=keys.description,
        device=keys.device,
        parameters=keys.parameters,
        width=keys.width,
        safe_with_gate_off=keys.safe_with_gate_off,
        bias_order=order,
        ports=in_port_order(terminals),
        limits=keys.limits,
        max_rf_power=keys.max_rf_power,
        ramp=keys.ramp,
        temperature=keys.temperature,
        stimulus=stimulus_of(keys.frequency) if keys.frequency else None,
        steps=steps,
        imports=imports,
        extractions=extractions,
        spec=compile_spec(document, keys.spec, extractions),
        on_spec_fail=keys.on_spec_fail,
    )
    if problems := [*limit_problems(driver_set.bench, recipe), *wiring_problems(driver_set, recipe)]:
        raise document.errors(problems)
    recipe = _without_impossible_options(recipe, driver_set)
    if problems := list(envelope_problems(driver_set, recipe)):
        raise document.errors(problems)
    return with_contact_checks(recipe, driver_set, final=keys.final_contact_check)


def stimulus_of(keys: FrequencyKeys) -> Stimulus:
    return Stimulus(
        keys.start, keys.to, keys.points, keys.power, keys.spacing, keys.if_bandwidth, keys.averages
    )


def _terminals(document: Document, keys: RecipeKeys) -> tuple[str, ...]:
    terminals = tuple(keys.terminals or TERMINALS.get(keys.device, ()))
    if not terminals:
        cure = f"{suggestion(keys.device, TERMINALS)} For any other, list its 'terminals'."
        raise document.error(("device",), f"'{keys.device}' is not a device that labctl knows. {cure}")
    if len(set(terminals)) < len(terminals) or set(terminals) & set(STEP_KEYS):
        raise document.error(("terminals",), "Name each terminal once, and none after a key of a step.")
    for terminal in keys.limits:
        if terminal not in terminals:
            raise document.error(("limits", terminal), f"No such terminal. {suggestion(terminal, terminals)}")
    return terminals


def _bias_order(document: Document, keys: RecipeKeys, terminals: tuple[str, ...]) -> tuple[str, ...]:
    order = tuple(keys.bias_order or terminals)
    if sorted(order) != sorted(terminals):
        raise document.error(("bias_order",), f"List each terminal once: {', '.join(terminals)}.")
    return order


def _steps(document: Document, keys: RecipeKeys, compiler: StepCompiler) -> tuple[Step, ...]:
    steps: list[Step] = []
    if keys.contact_check:
        steps.append(compiler.compile(CONTACT_CHECK, (CONTACT_CHECK,), keys.contact_check))
        if steps[0].measure != "dc" or not any(source.expect for source in steps[0].sources.values()):
            raise document.error(
                (CONTACT_CHECK,), "Make it a DC step with 'expect: [low, high]' on a terminal."
            )
    names = {CONTACT_CHECK, FINAL_CONTACT_CHECK}
    points = sweeps = 0
    for name, raw in keys.steps.items():
        if name.lower() in names:
            raise document.error(("steps", name), "This name is taken (capitals aside). Choose another.")
        names.add(name.lower())
        steps.append(compiler.compile(name, ("steps", name), raw))
        points, sweeps = points + steps[-1].points, sweeps + steps[-1].sweep_count
        if points > MAX_POINTS or sweeps > MAX_SWEEPS or steps[0].points > MAX_POINTS:
            raise document.error(
                ("steps", name),
                f"A recipe holds at most {MAX_POINTS:,} points in {MAX_SWEEPS:,} sweeps. Use fewer.",
            )
    if keys.frequency and keys.frequency.start >= keys.frequency.to:
        raise document.error(("frequency",), "'from' must be below 'to'.")
    return tuple(steps)


def _without_impossible_options(recipe: Recipe, driver_set: DriverSet) -> Recipe:
    required = {
        name
        for extraction in recipe.extractions
        for role, names in extraction.steps.items()
        if METHODS[extraction.method].inputs[role].required
        for name in names
    }
    left_out = {
        step.name: objection
        for step in recipe.steps
        if step.optional
        and step.name not in required
        and (objection := smu_objection(driver_set, recipe, step))
    }
    steps = tuple(step for step in recipe.steps if step.name not in left_out)
    return recipe.model_copy(update={"steps": steps, "left_out": left_out})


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
