"""Makes the kit from all the jobs or files, and says how far it can be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data import notices
from ...data.figures import Figure
from ...data.results import Cell, Notice, Parameter, Result
from ...units import format_celsius, format_quantity
from ..inputs import Inputs
from ..large_signal import findings, stored
from ..large_signal.checks import Checks
from ..large_signal.figures import figures, output_curves
from ..large_signal.fit import Progress, fits_from_best_to_worst
from ..large_signal.linearity import Linearity
from ..large_signal.model import Errors
from ..large_signal.parameters import UNITS
from ..large_signal.sensitivity import UNFIXED
from ..shifts import Response
from . import amplifier, laws
from .corners import Corners
from .fit import KitFit, temperatures
from .method import BY_TEMPERATURE, BY_WIDTH, METHOD, TRAPS
from .samples import Sample, Survey
from .traps import Traps


def analyse(inputs: Inputs) -> Result:
    """`inputs.parts` holds one device's measurements at one temperature in each."""
    with np.errstate(all="ignore"):
        return _kit(Survey.of(inputs.parts or (inputs,)), inputs.progress)


def linearise(inputs: Inputs) -> tuple[Result, Response]:
    """The bench's errors are not carried to the parameters, which mean something only together."""
    return analyse(inputs), lambda _shifts: {}


def _kit(survey: Survey, progress: Progress) -> Result:
    reference, samples = survey.reference, survey.one_of_each_condition()
    best, *others = fits_from_best_to_worst(reference.biases, lambda stage, done: progress(stage, done / 3))
    first, _ = best.checked()
    progress(f"Fitting {len(samples)} widths and temperatures together", 0.2)
    fit, checks = KitFit.of(first, reference.condition, samples, survey.has_fingers).checked()
    compared = {sample: fit.compared(sample) for sample in samples}
    errors = Errors.of(*compared.values())
    left_out = _left_out(fit, samples, progress)
    progress("Fitting each die's shifts", 0.9)
    corners = Corners.of(fit, survey.samples)
    parameters, unfixed = _parameters(fit, corners.typical if corners else fit.values, survey)

    model = laws.model_at(fit.values, reference.condition)
    rivals = [rival.model for rival in (first, *first.rivals_among(others))]
    linearity = Linearity.of(model, rivals, reference.biases)
    by_condition = {survey.in_words(s.condition): Errors.of(compared[s]) for s in samples}
    by_condition |= dict(left_out.values())
    traps = _traps(fit, survey)
    if traps:
        parameters |= traps.parameters
        by_condition["Pulsed curves"] = traps.errors
    worst_checks = next((own for own in checks.values() if not own.passed), checks[reference])
    tables = [
        stored.errors_table({"Fitted": errors, **by_condition}),
        stored.range_table(reference.biases),
        worst_checks.table(),
        linearity.table(),
    ]
    band = reference.biases.networks[0].frequency if reference.biases.networks else None
    if corners:
        tables += corners.tables(linearity.line, None if band is None else float(band[len(band) // 8]))
    if band is not None:
        tables.append(amplifier.table(linearity.line, band, survey.is_p_channel))
    warnings = [
        *findings.of_checks(worst_checks),
        *_poor_fits(by_condition),
        *findings.of_gaps(first),
        *findings.of_parameters(first, [name for name in unfixed if name in UNITS]),
        *_of_laws(fit, survey, unfixed),
        *(traps.warnings if traps else _no_traps(survey)),
        *linearity.notices(),
        *(corners.warnings if corners else ()),
        *_abridged(survey.warnings),
    ]
    progress("The kit is fitted", 1.0)
    return Result(
        method=METHOD.name,
        parameters=parameters,
        fit_error=errors.id_error if band is None else errors.median,
        warnings=tuple(dict.fromkeys(warnings)),
        estimator="fit",
        details=_details(survey, worst_checks, errors, left_out, corners),
        tables=tuple(tables),
        figures=tuple(_figures(fit, survey)),
    )


def _left_out(fit: KitFit, samples: Sequence[Sample], progress: Progress) -> dict[str, tuple[str, Errors]]:
    """For the width and the temperature: a label, and the errors of a model that was fitted without one."""
    widths = sorted({sample.condition.w for sample in samples})
    kelvins = sorted({sample.condition.kelvin for sample in samples})
    hidden = {}
    if len(widths) > 1:
        width = (
            widths[len(widths) // 2] if len(widths) > 2 else next(w for w in widths if w != fit.values["w0"])
        )
        hidden["width"] = f"W = {format_quantity(width, 'm')}", [s for s in samples if s.condition.w == width]
    if len(kelvins) > 2:
        kelvin = kelvins[len(kelvins) // 2]
        hidden["temperature"] = format_celsius(kelvin), [s for s in samples if s.condition.kelvin == kelvin]
    found = {}
    for index, (what, (words, left)) in enumerate(hidden.items()):
        progress(f"Fitting again without {words}", 0.6 + 0.15 * index)
        refit = fit.without(left)
        # A sample is no fair test if its other condition, too, was measured nowhere else.
        rest = [sample.condition for sample in samples if sample not in left]
        fair = [s for s in left if any(s.condition.w == c.w or s.condition.kelvin == c.kelvin for c in rest)]
        compared = [refit.compared(sample, with_own_shifts=what == "temperature") for sample in fair or left]
        found[what] = f"Left out of the fit: {words}", Errors.of(*compared)
    return found


def _traps(fit: KitFit, survey: Survey) -> Traps | None:
    if not survey.pulsed:
        return None
    condition, sweeps = survey.pulsed
    return Traps.of(laws.model_at(fit.values, condition), sweeps, -1 if survey.is_p_channel else 1)


def _no_traps(survey: Survey) -> list[Notice]:
    reason = "there are no pulsed curves, so the model has none"
    if survey.pulsed:
        reason = "the pulsed curves are too few, or lack three quiescent points, so the model has none"
    return notices.unidentifiable(TRAPS, reason, "the traps that are slower than a pulse")


def _parameters(
    fit: KitFit, values: Mapping[str, float], survey: Survey
) -> tuple[dict[str, Parameter], list[str]]:
    """Every parameter, and the names of those that were fitted but are hardly fixed."""
    objective = fit.objective
    relative = np.linalg.norm(objective.spread(fit.trial), axis=1)
    stderr = dict(zip(objective.free, (relative * objective.size).tolist(), strict=True))
    stderr["T0"] = 0.0
    if survey.has_width:
        stderr["w0"] = 0.0
    if survey.has_fingers:
        stderr["nf0"] = 0.0
    for name in BY_WIDTH:
        if values[name] != objective.ranges[name].start:
            # The dies' shifts have moved it, though the fit could not.
            stderr.setdefault(name, objective.ranges[name].size)
    parameters = {
        name: notices.estimate(values.get(name, np.nan), stderr.get(name, np.nan), unit)
        for name, unit in METHOD.parameters.items()
    }
    unfixed = [name for name, error in zip(objective.free, relative, strict=True) if error > UNFIXED]
    return parameters, [name for name in unfixed if name in parameters]


def _details(
    survey: Survey,
    checks: Checks,
    errors: Errors,
    left_out: Mapping[str, tuple[str, Errors]],
    corners: Corners | None,
) -> dict[str, Cell]:
    details: dict[str, Cell] = {
        "channel": "p" if survey.is_p_channel else "n",
        "checks": "passed" if checks.passed else "failed",
        "dies": corners.dies if corners else 1,
        "id_error": errors.id_error,
    }
    for what in ("width", "temperature"):
        own = left_out[what][1] if what in left_out else None
        details[f"left_out_{what}_id_error"] = own.id_error if own else None
        details[f"left_out_{what}_fit_error"] = own.median if own else None
    return details


def _poor_fits(errors: Mapping[str, Errors]) -> Iterator[Notice]:
    for words, own in errors.items():
        for notice in findings.of_errors(own, "Check that the widths and the temperatures are right."):
            yield replace(notice, message=f"{words}. {notice.message}")


def _of_laws(fit: KitFit, survey: Survey, unfixed: Sequence[str]) -> Iterator[Notice]:
    """What the model does where the data gave it no law."""
    free, samples = fit.objective.free, list(fit.objective.grids)
    conditions = [sample.condition for sample in samples]
    with_charges = bool(survey.reference.biases.networks)
    widths, kelvins = sorted(c.w for c in conditions), sorted(c.kelvin for c in conditions)
    covered = " to ".join(dict.fromkeys(map(format_celsius, (kelvins[0], kelvins[-1]))))
    if widths[0] < widths[-1]:
        covered += f", and W = {format_quantity(widths[0], 'm')} to {format_quantity(widths[-1], 'm')}"
    yield from notices.note("range", f"The data cover {covered}. Beyond that the laws are an extrapolation.")

    by_width = [name for name in BY_WIDTH if name not in free]
    if not survey.has_width:
        reason = "no width is stated, so the model has no parameter w"
        yield from notices.unidentifiable(by_width, reason, "how the FET follows its width")
    elif "I_W" not in free:
        reason = (
            "no temperature has two widths. The model is in plain proportion to w, with the same pads and "
            "leads, and nothing has checked that"
        )
        yield from notices.unidentifiable(by_width, reason, "how the FET follows its width")
    elif with_charges and by_width:
        reason = "only one width has S-parameters, so the charges are in plain proportion to w"
        yield from notices.unidentifiable(by_width, reason, "how the charges and Rg follow the width")
    if with_charges and len({sample.condition.nf for sample in samples if sample.biases.networks}) == 1:
        reason = (
            "they are not stated, so the model has no parameter nf, and is for layouts like those measured"
        )
        if survey.has_fingers:
            reason = "one number was measured. Rg is taken to fall with the square of nf, and is not checked"
        yield from notices.unidentifiable(["nf0"], reason, "the effect of the number of fingers")

    by_temperature = [name for name in BY_TEMPERATURE if name not in free]
    if temperatures(conditions) == 1:
        reason = f"only {format_celsius(fit.values['T0'])} was measured, so the model ignores the simulator's"
        yield from notices.unidentifiable(by_temperature, reason, "how the FET follows the temperature")
    else:
        lacking = {
            "Vth_T2": ("the curvature of the temperature's laws, or their error", "three temperatures"),
            "Vj_T": ("how the gate's diodes follow the temperature", "gate conduction at two temperatures"),
        }
        if with_charges:
            lacking["C_T"] = "how the charges follow the temperature", "S-parameters at two temperatures"
        for name, (what, needed) in lacking.items():
            if name not in free:
                reason = f"that takes {needed}, so the model has no such law"
                yield from notices.unidentifiable(by_temperature, reason, what)
        for width in set(widths):
            if len({sample.device for sample in samples if sample.condition.w == width}) > 1:
                message = "The temperatures are of different devices, whose differences are taken for a law."
                yield from notices.assumption(message, BY_TEMPERATURE)
    reason = "other values would fit as well, so use them only as part of the model"
    yield from notices.unidentifiable((name for name in unfixed if name not in UNITS), reason)
    yield from notices.assumption(
        "The standard errors hold the misfit, but not the bench's errors. Self-heating is fitted as Kth, "
        "and the thermal resistance is not determined."
    )
    if survey.is_p_channel:
        message = "The FET is p-channel. Its parameters, tables and plots have Vgs, Vds and Id negated."
        yield from notices.note("picked", message)


def _abridged(warnings: Sequence[Notice]) -> list[Notice]:
    """On a wafer, nearly every device loses a reading or two to a limit."""
    dropped = list(dict.fromkeys(notice for notice in warnings if notice.code == "points-dropped"))
    if len(dropped) > 1:
        message = f"Several measurements lost points. For example, {dropped[0].message}"
        dropped = [replace(dropped[0], message=message)]
    return [*dropped, *(notice for notice in warnings if notice.code != "points-dropped")]


def _figures(fit: KitFit, survey: Survey) -> Iterator[Figure]:
    """All of them for the reference, and the output curves under each other condition."""
    for sample in sorted(fit.objective.grids, key=lambda sample: sample is not survey.reference):
        model, biases = laws.model_at(fit.values, sample.condition), sample.biases
        if sample is survey.reference:
            drawn = list(figures(model, biases, fit.compared(sample)))
        else:
            drawn = [output_curves(model, biases)]
        for figure in drawn:
            yield replace(figure, title=f"{figure.title}, {survey.in_words(sample.condition)}")
