"""A run's calibrations: whether one suits it, copying it in, and correcting the raw sweeps.

A result that rests on S-parameters whose calibration nothing vouches for cannot pass a spec. That is decided
when a run is opened, so it holds for stored runs, and follows `reextract --calibration`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

from ..config.bench import DriftKeys
from ..config.driver_set import DriverSet
from ..config.recipe import Recipe
from ..data.measurements import Floats, SParameters
from ..data.results import Notice, Result
from ..engine.active_bench import Correction
from ..errors import InputError, SetupError, StorageError
from ..instruments.rf import Stimulus, UncorrectedVna
from ..instruments.transport.replay import Replay
from ..io.text import read_text
from ..plan.model import Plan
from ..store.calibration_history import (
    SOFTWARE_CORRECTION,
    UNCALIBRATED,
    UNVERIFIED_IMPORT,
    calibration_number,
    folder_name,
)
from ..store.disk import write_whole
from ..store.folder import RunFolder
from ..store.journal import Attempt, Journal
from ..store.layout import RUN_FILE
from ..store.reader import RunReader
from ..units import format_duration
from .folder import RECORD_FILE, Calibration, Record, describe_band, describe_ports, usable_calibration
from .layout import layout_to_repeat, recalibration_obstacle
from .terms import same_frequencies


def rf_recipes(plan: Plan) -> list[Recipe]:
    """The recipes of a plan that measure S-parameters."""
    return [
        subsite.recipe
        for subsite in plan.subsites
        if any(step.measure == "s-parameters" for step in plan.steps(subsite))
    ]


def rf_ports(plan: Plan) -> tuple[int, ...]:
    return tuple(sorted({port for recipe in rf_recipes(plan) for port in plan.bench.ports(recipe.ports)}))


def stimuli(plan: Plan) -> list[Stimulus]:
    return list(dict.fromkeys(recipe.stimulus for recipe in rf_recipes(plan) if recipe.stimulus))


def simulated_seed(plan: Plan) -> int | None:
    """The seed draws a simulated analyser's errors, so each seed is another instrument."""
    return plan.seed if plan.bench.simulation else None


def mismatches(record: Record, frequency: Floats, plan: Plan) -> list[str]:
    """Each way in which the calibration, at these frequencies, is for something else than the plan."""
    found = []
    for stimulus in stimuli(plan):
        if not same_frequencies(frequency, stimulus.frequencies()):
            ours = describe_band(frequency[0], frequency[-1], len(frequency))
            theirs = describe_band(stimulus.start, stimulus.stop, stimulus.points)
            if theirs == ours:
                theirs = f"another spacing ({stimulus.spacing})"
            found.append(f"it is for {ours}, but the recipe asks for {theirs}")
        if record.stimulus and record.power_differs(stimulus):
            found.append(
                f"it is for {record.stimulus.power:g} dBm, but the recipe asks for {stimulus.power:g} dBm"
            )
    if rf_ports(plan) != record.ports:
        found.append(
            f"it is for {describe_ports(record.ports)}, but the recipe uses {describe_ports(rf_ports(plan))}"
        )
    if record.stimulus and record.simulated_seed != simulated_seed(plan):
        made, here = (
            "a real analyser" if seed is None else f"the simulated analyser of --sim-seed {seed}"
            for seed in (record.simulated_seed, simulated_seed(plan))
        )
        found.append(f"it was made on another instrument: {made}, where this is {here}")
    return list(dict.fromkeys(found))


def other_instrument(record: Record, identity: str) -> str | None:
    if record.instrument in (None, identity):
        return None
    return (
        f"The calibration was made on another instrument, '{record.instrument}', but the analyser is "
        f"'{identity}'. Calibrate this one."
    )


def require_suitable(calibration: Calibration, plan: Plan) -> None:
    if found := mismatches(calibration.record, calibration.terms.frequency, plan):
        raise InputError(
            f"The calibration {calibration.path} does not suit this run: {'; '.join(found)}. Nothing is "
            "interpolated. Calibrate with `labctl calibrate --for` this recipe and the same options."
        )


class RunCalibrations(Correction):
    """Get them from `calibrations_of`, so that each is read once."""

    def __init__(self, reader: RunReader) -> None:
        self._run, self._bench, self._history = reader.path, reader.plan.bench, reader.journal.calibrations
        self._opened: dict[int, Calibration] = {}

    def __getitem__(self, number: int) -> Calibration:
        if number not in self._opened:
            try:
                opened = Calibration(self._run / folder_name(number))
                _ = opened.terms
            except InputError as error:
                raise StorageError(f"{error} `labctl reextract --calibration` takes another.") from error
            self._opened[number] = opened
        return self._opened[number]

    @property
    def current(self) -> Calibration | None:
        """The one for the next sweep. None means the analyser's own."""
        return self[self._history.current] if self._history.current else None

    def next_number(self) -> int:
        """A calibration that failed, was cut short or is lost keeps its number."""
        taken = (int(path.name) for path in self._run.glob("calibrations/*") if path.name.isdecimal())
        return max(*taken, self._history.current or 0, 0) + 1

    def suppose(self, calibration: Calibration) -> None:
        """Correct every raw sweep with this one, in memory alone."""
        number = self.next_number()
        self._opened[number] = calibration
        self._history.apply({"event": "calibration", "number": number, "replaces_earlier": True})

    def corrected(self, network: SParameters, number: int | None) -> SParameters:
        """A network that was measured under the calibration `number`. With None it is corrected already."""
        if number is None:
            return network
        terms = self[self._history.in_force(number)].terms
        return replace(network, s=terms.correct(network.s, self._bench.ports(network.ports)))

    @property
    def is_in_software(self) -> bool:
        return self._history.current is not None

    def check_analyser(self, identity: str) -> None:
        if self.current and (problem := other_instrument(self.current.record, identity)):
            raise SetupError(problem)

    def apply(self, network: SParameters) -> SParameters:
        return self.corrected(network, self._history.current)


_opened: WeakKeyDictionary[Journal, RunCalibrations] = WeakKeyDictionary()


def calibrations_of(reader: RunReader) -> RunCalibrations:
    if reader.journal not in _opened:
        _opened[reader.journal] = RunCalibrations(reader)
    return _opened[reader.journal]


def require_uncorrected_vna(driver_set: DriverSet) -> None:
    if not isinstance(driver_set.vna, UncorrectedVna):
        name = driver_set.vna.link.name
        raise InputError(
            f"The driver of '{name}' cannot give uncorrected data, which labctl's calibration needs. "
            "Calibrate on the analyser itself, and run without --calibration."
        )


def _for_plan(path: str | Path, plan: Plan, allow_failed: bool) -> Calibration:
    calibration = usable_calibration(path, allow_failed)
    if not stimuli(plan):
        raise InputError("The recipe measures no S-parameters. Leave out --calibration.")
    require_suitable(calibration, plan)
    calibration.contents()
    return calibration


def calibration_to_measure_with(
    path: str | Path | None, plan: Plan, allow_failed: bool
) -> Calibration | None:
    """Load a run's calibration. Raises InputError for any mismatch that shows without the analyser."""
    if path is None:
        if allow_failed:
            raise InputError("--allow-failed-calibration needs --calibration. Give that, or leave it out.")
        return None
    calibration, driver_set = _for_plan(path, plan, allow_failed), DriverSet(plan.bench)
    require_uncorrected_vna(driver_set)
    if plan.mode == "wafer":  # a mistake in the positions is to be found now, and not at night
        layout_to_repeat(driver_set, calibration.record).standards(calibration.record.ports)
    return calibration


def describe_calibration(calibration: Calibration | None, plan: Plan) -> list[str]:
    """Describe the calibration for `labctl check`, and say what the run will do if it drifts."""
    if calibration is None:
        return []
    record, drift = calibration.record, plan.bench.calibration.drift or DriftKeys()
    lines = [f"Calibration {calibration.path}: {record.method}, {record.status}, made {record.time[:16]} UTC"]
    if record.status != "verified":
        lines.append("  It is not verified, so no result that rests on S-parameters can pass a spec.")
    if plan.mode == "wafer":
        obstacle = recalibration_obstacle(layout_to_repeat(DriverSet(plan.bench), record), record)
        then = f"the run stops, because {obstacle}" if obstacle else "the prober calibrates again"
        lines.append(
            f"  Drift is checked every {format_duration(drift.every)}. Past {drift.limit:g}, {then}."
        )
    return lines


def recorded_calibration(replay: Replay) -> Path | None:
    """A transcript holds raw sweeps, so its replay needs the calibration that the run kept beside it."""
    number = replay.header.get("calibration")
    return replay.path.parent / folder_name(number) if type(number) is int else None


def _run_of(file: Path) -> Path | None:
    return next((folder for folder in file.resolve().parents if (folder / RUN_FILE).is_file()), None)


def corrected_by_its_run(network: SParameters, file: Path) -> SParameters:
    """Correct a raw sweep from another run's folder, such as a dummy, with that run's calibration."""
    run = _run_of(file)
    if run is None:
        raise InputError(f"{file} is an uncorrected sweep. Give it in its run, or after `labctl correct`.")
    return calibrations_of(RunReader(run)).corrected(network, calibration_number(read_text(file)))


def use_calibration(
    folder: RunFolder, calibration: Calibration | None, replaces_earlier: bool = False
) -> None:
    """Correct the run's next sweeps with a copy of this calibration, and perhaps its earlier ones too."""
    current = folder.journal.calibrations.current
    if calibration is None:
        return
    if current and not replaces_earlier:
        if calibrations_of(folder)[current].record.terms_sha256 == calibration.record.terms_sha256:
            return
        _refuse_other_instrument(folder, calibration)
    number, record = calibrations_of(folder).next_number(), calibration.record
    for name, content in calibration.contents().items():
        write_whole(folder.path / folder_name(number) / name, content)
    folder.record(
        "calibration", number=number, replaces_earlier=replaces_earlier, source=str(calibration.path)
    )
    where = f"The calibration {calibration.path} (copied to {folder_name(number)})"
    if record.status == "failed":
        folder.note(
            None, "calibration-failed", f"{where} is used although it failed. {' '.join(record.problems)}"
        )
    elif record.stimulus is None:
        unverified = ", and nothing verified it" if record.status == "unverified" else ""
        message = f"{where} came from files, so its power and its instrument are not checked{unverified}."
        folder.note(None, "calibration-unchecked", message)
    for message in record.warnings:
        folder.note(None, "calibration-warning", f"{where} has a warning. {message}")


def other_calibration(folder: RunFolder, path: str | Path, allow_failed: bool) -> Calibration:
    """Load a calibration that is to replace those of a stored run."""
    if folder.journal.calibrations.current is None:
        raise InputError(
            f"{folder.path} was measured with the analyser's own correction, so it has no raw sweeps to "
            "correct again. Only a run made with --calibration has them."
        )
    calibration = _for_plan(path, folder.plan, allow_failed)
    _refuse_other_instrument(folder, calibration)
    return calibration


def correct_again(folder: RunFolder, calibration: Calibration) -> None:
    """From now on, correct every raw sweep of a stored run with another calibration."""
    earlier = [
        f"{folder_name(number)}/{RECORD_FILE}" for number in range(calibrations_of(folder).next_number())
    ]
    use_calibration(folder, calibration, replaces_earlier=True)
    if "seal" in folder.info:
        folder.seal(given_up=earlier)


def _refuse_other_instrument(folder: RunFolder, calibration: Calibration) -> None:
    # The analyser's driver may not be installed here, so it is found by a setting that only it is given.
    for instrument in folder.info["instruments"].values():
        is_analyser = SOFTWARE_CORRECTION in instrument.get("settings", {})
        if is_analyser and (problem := other_instrument(calibration.record, instrument["identity"])):
            raise InputError(problem)


def with_calibration_doubts(
    reader: RunReader, attempts: Iterable[Attempt], results: Sequence[Result]
) -> tuple[Result, ...]:
    """The results that were made from `attempts`, each with a warning for every calibration in doubt."""
    by_name: dict[str, dict[Notice, None]] = {}
    for attempt in attempts:
        for called, steps in _rf_steps(attempt.job.recipe).items():
            doubts = (doubt for step in steps for doubt in step_doubts(reader, attempt, step))
            by_name.setdefault(called, {}).update(dict.fromkeys(doubts))
    return tuple(replace(r, warnings=(*r.warnings, *by_name.get(r.name, ()))) for r in results)


def _rf_steps(recipe: Recipe) -> dict[str, list[str]]:
    """By extraction, the S-parameter steps that it reads, or that an option which it inherits came from."""
    rf = {step.name for step in recipe.steps if step.measure == "s-parameters"} | recipe.imports.keys()
    found: dict[str, list[str]] = {}
    for extraction in recipe.extractions:
        own = [name for names in extraction.steps.values() for name in names if name in rf]
        inherited = [name for called, _ in extraction.inherited.values() for name in found.get(called, ())]
        found.setdefault(extraction.name, []).extend((*own, *inherited))
    return found


def step_doubts(reader: RunReader, attempt: Attempt, name: str) -> Iterator[Notice]:
    """About the calibration of one step's S-parameters, which may be a dummy's or a file's."""
    state = reader.journal
    if name in attempt.job.recipe.imports:
        yield from (note for note in state.notes if note.code == UNVERIFIED_IMPORT)
        return
    if not (state.calibrations.current or state.calibrations.was_ever_uncalibrated):
        return  # spares a large wafer the search for each die's dummies
    source = reader.source_of(attempt, name)
    use = state.calibrations.uses.get(source.folder) if source else None
    if use is None:
        return
    if use.is_uncalibrated:
        yield Notice(
            UNCALIBRATED,
            "The bench file sets allow_uncalibrated, so nothing vouches for the analyser's calibration. "
            "Remove that option, or measure with --calibration.",
        )
    for number in sorted({state.calibrations.in_force(number) for number in use.numbers}):
        try:
            status: str = calibrations_of(reader)[number].status
        except StorageError:
            status = "damaged"
        if status != "verified":
            yield Notice(
                f"calibration-{status}",
                f"The S-parameters are corrected with {folder_name(number)}, whose status is '{status}'. "
                "Make a calibration that passes its checks with --verify, and give it to "
                "`labctl reextract --calibration`.",
            )


def doubts_of_its_run(file: Path) -> list[Notice]:
    """A sweep from another run's folder brings along any doubt about that run's calibration."""
    file = file.resolve()
    run = _run_of(file)
    if run is None:
        return []
    try:
        reader = RunReader(run)
    except InputError:
        return []  # the file is then one like any other, which the user vouches for
    attempt = reader.journal.attempts.get(file.parent.relative_to(run).as_posix())
    doubts = step_doubts(reader, attempt, file.name.partition(".")[0]) if attempt else ()
    cure = "Measure that dummy again with a verified one."
    return [
        Notice(UNVERIFIED_IMPORT, f"{file} has a calibration that is in doubt [{doubt.code}]. {cure}")
        for doubt in doubts
    ]
