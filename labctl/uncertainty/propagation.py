"""Runs a method, and carries every error source through it to a budget for each parameter (GUM, 5.1).

A quick method is run again for each perturbation, and a slow one takes a linear step from its fit's Jacobian.
An inherited option keeps its sources with their signs, so that a source which two methods see counts once.
"""

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data.measurements import Floats
from ..data.results import FIT, Notice, Parameter, Result
from ..errors import LabctlError
from ..extract.inputs import Inputs
from ..extract.shifts import Changes, Response
from ..numerics.sparameters import HELD_AT_ZERO
from . import terms
from .bench_errors import BenchErrors
from .data_shifts import DataShifts, perturbed
from .short import Short
from .sources import Sources

Analyse = Callable[[Inputs], Result]
Linearise = Callable[[Inputs], tuple[Result, Response]]
Key = tuple[int | None, str]

# A term below this share of the uncertainty adds less than a millionth to it, and is not listed.
_NEGLIGIBLE = 1e-3
_EXPLAINED = 3.0


def analyse_with_budget(
    inputs: Inputs,
    errors: BenchErrors,
    analyse: Analyse,
    linearise: Linearise | None = None,
    short: Short | None = None,
) -> Result:
    """The method's result for inputs that are corrected with the short, if there is one, with its budgets."""
    if short:
        short = short.for_inputs(inputs)
        inputs = short.corrected(inputs)
    result, response = linearise(inputs) if linearise else (analyse(inputs), None)
    keys = [key for key, parameter in parameters_of(result) if parameter.value is not None]
    sources = Sources(inputs, errors, short)
    shifts = DataShifts(sources.perturbations, sources.ports)
    with np.errstate(all="ignore"):
        if response and shifts.count:
            changes = _as_matrix(response(shifts), keys, shifts.count)
        else:
            changes = np.zeros((shifts.count, len(keys)))
            for row, each in zip(changes, shifts.perturbations, strict=True):
                trials = ((s, perturbed(inputs, each, sources.ports, s)) for s in (1.0, -1.0))
                row[:] = _rerun(analyse, trials, result, keys)
        lost = [keys[column] for column in np.flatnonzero(~np.isfinite(changes).all(axis=0))]
        changes = np.where(np.isfinite(changes), changes, 0.0)
        if short:
            changes = short.net_effect(shifts) @ changes
        names = sources.names
        effects = sources.amounts() @ changes
        seen = [name in sources.seen_by_the_fit for name in names]
        effects[seen] *= _not_in_the_fit(effects[seen], result, keys)
        if kelvin := errors.stated.temperature:
            warmer = [(1.0, replace(inputs, temperature=inputs.temperature + kelvin))]
            names.append(terms.source_name(terms.TEMPERATURE, "device"))
            effects = np.vstack([effects, np.nan_to_num(_rerun(analyse, iter(warmer), result, keys))])
    result = with_budgets(result, keys, names, effects)
    if short:
        result = replace(result, tables=(*result.tables, short.table()))
    warnings = [_harmless_if_explained(notice, result) for notice in result.warnings]
    return replace(result, warnings=(*warnings, *_incomplete(lost)))


def _not_in_the_fit(effects: Floats, result: Result, keys: Sequence[Key]) -> Floats:
    """For each key, the share of these sources' effect that its standard error does not hold already."""
    stderr = np.array(
        [(result.parameters[name].stderr or 0.0) if point is None else 0.0 for point, name in keys]
    )
    return np.asarray(np.sqrt(np.fmax(1 - stderr**2 / np.sum(effects**2, axis=0), 0.0)))


def parameters_of(result: Result) -> Iterator[tuple[Key, Parameter]]:
    for name, parameter in result.parameters.items():
        yield (None, name), parameter
    for index, point in enumerate(result.points):
        for name, parameter in point.parameters.items():
            yield (index, name), parameter


def values_of(result: Result, keys: Sequence[Key]) -> Floats:
    """NaN where the result has no value."""
    found = {key: parameter.value for key, parameter in parameters_of(result)}
    return np.array([found.get(key) for key in keys], dtype=float)


def term_sizes(sources: Sequence[str], effects: Floats) -> dict[str, Floats]:
    """Each term's part of the uncertainty, from its sources' effects. The parts add in quadrature."""
    # Where one-signed errors push the same way, they all grow until their quadrature sum is their plain sum.
    signed = np.array([terms.is_one_signed(source) for source in sources], dtype=bool)
    apart = np.linalg.norm(effects[signed], axis=0)
    growth = np.maximum(np.abs(effects[signed].sum(axis=0)) / np.where(apart > 0, apart, 1.0), 1.0)
    grown = np.where(signed[:, None], effects * growth, effects)
    places: dict[str, int] = {}
    rows = [places.setdefault(terms.term_of(source), len(places)) for source in sources]
    squares = np.zeros((len(places), effects.shape[1]))
    np.add.at(squares, np.array(rows, dtype=np.intp), grown**2)
    return dict(zip(places, np.sqrt(squares), strict=True))


def _with_own_sources(
    parameters: Sequence[Parameter], sources: Sequence[str], effects: Floats
) -> tuple[list[str], Floats]:
    """Add the biases that the method itself has declared. One that it has only inherited is there already."""
    own = list(dict.fromkeys(source for p in parameters for source in p.effects if source not in sources))
    rows = np.reshape(
        [[p.effects.get(source, 0.0) for p in parameters] for source in own], (len(own), len(parameters))
    )
    return [*sources, *own], np.vstack([effects, rows])


def with_budgets(result: Result, keys: Sequence[Key], sources: Sequence[str], effects: Floats) -> Result:
    """`effects` is (source, key): how far one standard uncertainty of each source moves each parameter."""
    by_key = dict(parameters_of(result))
    of_inputs = set(sources)
    sources, effects = _with_own_sources([by_key[key] for key in keys], sources, effects)
    by_term = term_sizes(sources, effects)
    names = list(by_term)
    sizes = np.reshape(list(by_term.values()), (len(by_term), len(keys))).T
    column = {key: index for index, key in enumerate(keys)}

    def budgeted(point: int | None, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        found = dict(parameters)
        for name, parameter in parameters.items():
            index = column.get((point, name))
            if index is None:
                continue
            budget = _budget(parameter, dict(zip(names, sizes[index].tolist(), strict=True)), of_inputs)
            signed = {}
            # Only the result's own parameters can be inherited, so a point's need no signs.
            if point is None:
                by_source = zip(sources, effects[:, index].tolist(), strict=True)
                signed = {source: effect for source, effect in by_source if effect}
            found[name] = replace(parameter, budget=budget, effects=signed)
        return found

    points = (
        replace(point, parameters=budgeted(n, point.parameters)) for n, point in enumerate(result.points)
    )
    return replace(result, parameters=budgeted(None, result.parameters), points=tuple(points))


def _unsigned_terms(parameter: Parameter, of_inputs: Container[str]) -> dict[str, float]:
    """The method's own terms, less what their signed sources hold: those are among the bench's already."""
    own = {term: size for term, size in parameter.budget.items() if term != FIT}
    for source, effect in parameter.effects.items():
        if (term := terms.term_of(source)) in own:
            # A value that was inherited and is passed on has nothing in the term but its sources.
            own[term] = 0.0 if source in of_inputs else math.sqrt(max(own[term] ** 2 - effect**2, 0.0))
    return own


def _budget(parameter: Parameter, bench: Mapping[str, float], of_inputs: Container[str]) -> dict[str, float]:
    """The fit's term first, and then the others by size."""
    sizes = dict(bench)
    for term, size in _unsigned_terms(parameter, of_inputs).items():
        sizes[term] = math.hypot(size, bench.get(term, 0.0))
    stderr = parameter.stderr if parameter.stderr and math.isfinite(parameter.stderr) else 0.0
    # The second floor leaves out the rounding errors of a parameter that no source moves.
    least = max(_NEGLIGIBLE * math.hypot(stderr, *sizes.values()), 1e-12 * abs(parameter.value or 0.0))
    budget = {FIT: float(stderr)}
    for term in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if sizes[term] > least:
            budget[term] = sizes[term]
    return budget


def _as_matrix(changes: Changes, keys: Sequence[Key], count: int) -> Floats:
    """(perturbation, key). A parameter that the method does not mention does not move."""
    matrix = np.zeros((len(keys), count))
    for row, key in enumerate(keys):
        matrix[row] = changes.get(key, 0.0)
    return matrix.T


def _rerun(
    analyse: Analyse, trials: Iterator[tuple[float, Inputs]], result: Result, keys: Sequence[Key]
) -> Floats:
    """The change in each parameter. One that is lost in the first trial is sought in the next."""
    before = values_of(result, keys)
    change = np.full(len(keys), np.nan)
    for sign, inputs in trials:
        try:
            other = analyse(
                replace(inputs, values_only=True, with_figures=False, progress=lambda _stage, _fraction: None)
            )
        except LabctlError:
            continue
        if len(other.points) != len(result.points):
            other = replace(other, points=())  # they can no longer be matched with the result's
        after = values_of(other, keys)
        change = np.where(np.isnan(change), sign * (after - before), change)
        if not np.isnan(change).any():
            break
    return change


def _harmless_if_explained(notice: Notice, result: Result) -> Notice:
    """A value that is below zero, or would be if it were not held, does no harm if the errors explain it."""
    if notice.code == "unphysical":
        named = [parameter for (_, name), parameter in parameters_of(result) if name in notice.parameters]
        if named and all(-_EXPLAINED * (p.uncertainty or 0.0) <= (p.value or 0.0) < 0 for p in named):
            return replace(notice, severity="harmless")
    if notice.code != "held-at-zero":
        return notice
    for (_, name), parameter in parameters_of(result):
        if name in notice.parameters and parameter.value == 0:
            # The fit's term does not count, since holding the element is what makes the misfit.
            others = math.hypot(
                *(u for term, u in parameter.budget.items() if term not in (HELD_AT_ZERO, FIT))
            )
            if not parameter.budget.get(HELD_AT_ZERO, math.inf) <= _EXPLAINED * others:
                return notice
    return replace(notice, severity="harmless")


def _incomplete(keys: Sequence[Key]) -> list[Notice]:
    if not keys:
        return []
    names = tuple(dict.fromkeys(name for _, name in keys))
    message = (
        f"The uncertainty of {', '.join(names)} may be too small: "
        "with one of the bench's errors added to the data, the method finds no value to compare."
    )
    return [Notice("incomplete-budget", message, names)]
