"""What a stored run knows about its bench at one attempt: its errors, and the short that corrects them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.kit import LIFTED
from ..calibration.of_run import calibrations_of
from ..config.recipe import Extraction
from ..data.measurements import Measurement
from ..data.results import Notice, Result
from ..errors import LabctlError
from ..extract.inputs import Inputs
from ..store.extraction_log import Options
from ..store.journal import MEASURED, Attempt
from ..store.reader import RunReader
from ..uncertainty.bench_errors import AnalyserErrors, BenchErrors
from ..uncertainty.short import Short, check_touchdown
from .dispatch import analyse
from .sweeps import measurements_of

_LATEST_TOUCHDOWNS = 8
"""Older touchdowns on the short add little, and were made with less worn probes."""


class BenchContext:
    """Runs methods for one attempt, with the bench's errors and the correction from its short."""

    def __init__(self, reader: RunReader, attempt: Attempt, options: Options) -> None:
        self._errors = bench_errors(reader, attempt, options)
        self._short, self._warnings = _short(reader, attempt, self._errors)

    def analyse(self, extraction: Extraction, inputs: Inputs) -> Result:
        result = analyse(extraction.method, inputs, self._errors, self._short)
        name = "" if extraction.name == extraction.method else extraction.name
        return replace(result, given_name=name, warnings=(*result.warnings, *self._warnings))


def bench_errors(reader: RunReader, attempt: Attempt, options: Options) -> BenchErrors:
    bench = reader.plan.bench
    errors = BenchErrors.of(bench, bench.uncertainty.overridden(options.uncertainty))
    found = _measured_rf_errors(reader, attempt, errors.analyser)
    measured = {k: v for k, v in found.items() if k not in options.uncertainty}
    if options.uncertainty.keys() & {"directivity", "match", "tracking"}:
        measured.pop("solt_up_to", None)
        measured.pop("impedance", None)
    return replace(errors, analyser=replace(errors.analyser, **measured))


def _measured_rf_errors(reader: RunReader, attempt: Attempt, stated: AnalyserErrors) -> dict[str, Any]:
    """What the calibration's verification and the checks for drift found, in place of the assumed errors."""
    history = reader.journal.calibrations
    if (use := history.uses.get(attempt.folder)) is None:
        return {}
    found: dict[str, Any] = {}
    unseen_drift = stated.drift  # between the calibration and the first check, if that is the reference
    if use.number:
        calibration = calibrations_of(reader)[history.in_force(use.number)]
        record = calibration.record
        found = record.residuals.model_dump(exclude_none=True) if record.residuals else {}
        if record.residuals and record.stimulus and record.method == "solt" and len(record.ports) == 2:
            found["solt_up_to"] = record.stimulus.stop
        else:
            # They are root mean squares over the band, so they hold their rise with frequency already.
            rise = np.maximum(calibration.terms.frequency / stated.rises_above, 1.0)
            for name in found.keys() - {"impedance"}:
                found[name] /= math.sqrt(np.mean(rise**2))
        if any(sweep.standard.kind == LIFTED for sweep in record.sweeps):
            unseen_drift = 0.0
        found["absorbs_contact"] = record.stimulus is not None
    # A check for drift says nothing about a calibration that was applied afterwards.
    if use.drift is not None and (not use.number or history.in_force(use.number) == use.number):
        found["drift"] = math.hypot(use.drift, unseen_drift)
    return found


def _short(reader: RunReader, attempt: Attempt, errors: BenchErrors) -> tuple[Short | None, list[Notice]]:
    """A bad touchdown is left out with a warning. With no good one, the results stay uncorrected."""
    wanted = max((step.short_touchdown for step in attempt.job.recipe.steps), default=0)
    if not wanted:
        return None, []
    good: list[list[Measurement]] = []
    problems = []
    for measurements in _touchdowns(reader, attempt):
        try:
            check_touchdown(measurements)
            good.append(measurements)
        except LabctlError as error:
            problems.append(f"{error} That touchdown is left out.")
        if len(good) == max(wanted, _LATEST_TOUCHDOWNS):
            break
    short = Short.measured(good, errors.stated.contact_scatter) if good else None
    if short is None:
        # Probes that never made a good contact may not have made one on the device either.
        problems.append("No touchdown on the short is usable, so the contacts are not corrected for.")
        return None, [Notice("short", problem) for problem in dict.fromkeys(problems)]
    if short.scatter > errors.stated.contact_scatter > 0:
        problems.append(
            f"The touchdowns on the short scatter by {short.scatter:.2g} ohm, far more than the bench's "
            "contact_scatter, so the uncertainties use that figure. Clean the probes."
        )
    return short, [Notice("short", problem, severity="harmless") for problem in dict.fromkeys(problems)]


def _touchdowns(reader: RunReader, attempt: Attempt) -> Iterator[list[Measurement]]:
    """Each whole touchdown on the short that can serve this attempt, the latest first."""
    for earlier in _attempts_at_short(reader, attempt):
        steps = [step for step in earlier.job.recipe.steps if step.short_touchdown]
        for number in range(steps[-1].short_touchdown if steps else 0, 0, -1):
            found = [measurements_of(reader, earlier, s.name) for s in steps if s.short_touchdown == number]
            if all(found):
                yield [measurement for step in found for measurement in step]


def _attempts_at_short(reader: RunReader, attempt: Attempt) -> list[Attempt]:
    """The attempts at a short before this one at its temperature, or else the first one after it."""
    if reader.plan.mode == "device":
        return [attempt]
    first = [step for step in attempt.job.recipe.steps if step.short_touchdown == 1]
    names = {step.name for step in first}
    fitting = [
        other
        for other in reader.journal.attempts.values()
        if other.outcome == MEASURED
        and other.job.temperature == attempt.job.temperature
        and (subsite := other.job.subsite).structure == "short"
        and all(map(subsite.recipe.step, names))
    ]
    return [other for other in reversed(fitting) if other.sequence < attempt.sequence] or fitting[:1]
