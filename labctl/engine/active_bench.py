"""A bench in use: started safely, recovered after faults, and left safe however its use ends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeVar

from .. import interrupts
from ..bias.segments import KnownSegments
from ..config.recipe import Recipe
from ..data.measurements import SParameters
from ..errors import InstrumentError, LabctlError, SetupError, StorageError, UnsafeError
from ..instruments.rf import UncorrectedVna
from ..plan.checks import recheck
from ..steps import KINDS
from ..store.calibration_history import SOFTWARE_CORRECTION, UNCALIBRATED
from ..store.disk import append, utc_now
from ..store.folder import Logbook
from ..store.journal import Attempt
from ..store.layout import FORMAT, TRANSCRIPT
from .heater import Heater
from .interlock import ask_interlocks
from .left_behind import note_analyser_changes, restore_analyser
from .observer import Observer
from .prober import ProberController
from .safety import Safety

Done = TypeVar("Done")


class Correction:
    """How S-parameters get corrected. By default the analyser does that, with its own calibration."""

    @property
    def is_in_software(self) -> bool:
        """Whether sweeps are taken raw."""
        return False

    def check_analyser(self, identity: str) -> None:
        """Raise SetupError if the correction is for another analyser."""

    def apply(self, network: SParameters) -> SParameters:
        """A network that has just been measured, as it will be when it is read back."""
        return network


class ActiveBench:
    def __init__(self, safety: Safety, log: Logbook, observer: Observer, correction: Correction) -> None:
        self.safety, self.log, self.observer, self.correction = safety, log, observer, correction
        self.lease, self.plan = safety.lease, log.plan
        self.driver_set, self.operator = self.lease.driver_set, self.lease.operator
        self.segments = KnownSegments(self.driver_set)
        self.heater = Heater(safety)
        self.chuck = ProberController(safety) if self.plan.uses_prober else None
        self.started = False
        """True once every output has been confirmed off. From then on, this run must leave the bench safe."""
        self._prepared: set[str] = set()
        self._recovered_from: BaseException | None = None
        self._settings: dict[str, dict[str, Any]] = {}

    @contextmanager
    def open(self) -> Iterator[None]:
        """Hold the bench. On the way out: outputs off, probes clear, chuck set back, status on disk."""
        self._start_transcript()
        failure: BaseException | None = None
        try:
            with interrupts.watching_signals(), self.guarded():
                self.observer.bench_opening()
                self._start()
                self._set_back_dead_runs_chuck()
                if self.log.info["status"] != "running":
                    self.log.update(status="running", message="", alarm=False, ended=None)
                self.log.record("started", sync=False)
            yield
        except BaseException as error:
            failure = error
            raise
        finally:
            # A signal that comes now must not take the place of a failure, least of all an alarm.
            late_signals = [interrupts.Interrupted] if failure else []
            with suppress(*late_signals), interrupts.watching_signals(), interrupts.shielded():
                self._close(failure)

    def _start_transcript(self) -> None:
        log, lease = self.log, self.lease
        header = {"labctl": log.info["versions"]["labctl"], "plan": self._plan_as_json}
        if calibration := log.journal.calibrations.current:
            header["calibration"] = calibration
        header |= {"left_on": lease.notes.to_json(), "changes": lease.changes.to_json()}
        transcript = log.path / TRANSCRIPT
        with suppress(StorageError):
            transcript = append(transcript, b"", sync=False)  # or its stand-in, if it is held elsewhere
        lease.transcript.start(transcript, header)

    @cached_property
    def _plan_as_json(self) -> dict[str, Any]:
        return self.plan.model_dump(mode="json", by_alias=True)

    def arm(self, recipe: Recipe) -> None:
        self.safety.arm(recipe, str(self.log.path.resolve()))

    def note(self, attempt: Attempt | None, code: str, message: str, step: str | None = None) -> None:
        self.log.note(attempt, code, message, step)
        self.observer.noted(message)

    def _start(self) -> None:
        notes, safety = self.lease.notes, self.safety
        dead_run = notes.run
        for prober in self.driver_set.probers.values():
            prober.attend(self.operator.ask)
        if not dead_run:
            self._connect_all()
        found = safety.make_safe_from_unknown(bias_order=self.plan.subsites[0].recipe.bias_order)
        self.started = True
        if dead_run or found:
            which = f" ({', '.join(found)})" if found else ""
            whose = f"{dead_run} may have left outputs on" if dead_run else "Outputs were on"
            self.note(None, "outputs-found-on", f"{whose}{which}. They were brought down in order.")
        self._connect_all()
        if analyser := restore_analyser(safety):
            self.note(
                None, "correction-restored", f"A dead run left '{analyser}' uncorrected. It is restored."
            )
        note_analyser_changes(self.lease, str(self.log.path.resolve()))
        self._refuse_other_instruments()
        self.with_retries(None, "setting up", self._set_up)

    def _connect_all(self) -> None:
        for name in self.lease.used:
            try:
                self.safety.retry_or_raise(name, lambda: None, tries=self.plan.bench.retries + 1)
            except InstrumentError as error:
                raise InstrumentError(f"{error} `labctl doctor` helps to find out why.") from error

    def _refuse_other_instruments(self) -> None:
        for name, identity in self.safety.identities.items():
            before = self.log.info["instruments"].get(name, {}).get("identity", identity)
            if before != identity:
                raise SetupError(
                    f"This run began on '{before}', but '{name}' is now '{identity}'. "
                    "Put that instrument back, or start a new run."
                )
        for name in self.driver_set.vnas.keys() & self.safety.identities.keys():
            self.correction.check_analyser(self.safety.identities[name])

    def _set_up(self) -> None:
        """Check the plan against the instruments' own answers, before the first output goes on."""
        self.ready()
        if problems := recheck(self.plan, self.driver_set):
            raise SetupError("\n".join(problems))
        for subsite in self.plan.subsites:
            ask_interlocks(self.driver_set, self.plan.steps(subsite))
            for measure in dict.fromkeys(step.measure for step in self.plan.steps(subsite)):
                self.configure(subsite.recipe, measure)
        entries = self.plan.bench.instruments
        instruments = {
            name: {"driver": entries[name].driver, "address": entries[name].address, "identity": identity}
            | {"settings": self._settings.get(name, {})}
            for name, identity in self.safety.identities.items()
        }
        first_time = not self.log.info["instruments"]
        # The plan too: a resumed run may have found its instruments at new addresses.
        self.log.update(
            instruments=self.log.info["instruments"] | instruments, format=FORMAT, plan=self._plan_as_json
        )
        recipes = [subsite.recipe for subsite in self.plan.subsites if first_time]
        for unused in dict.fromkeys(note for recipe in recipes for note in recipe.unused_step_warnings()):
            self.note(None, "unused-step", unused)
        for name, why in {name: why for recipe in recipes for name, why in recipe.left_out.items()}.items():
            self.note(None, "left-out", f"Step '{name}' is left out. {why}")
        for name, settings in self._settings.items():
            if warning := settings.get("warning"):
                self.note(None, "instrument-warning", f"{name}: {warning}")
            if reason := settings.get("uncalibrated"):
                self.note(None, UNCALIBRATED, f"Nothing vouches for the analyser's calibration: {reason}")

    def ready(self) -> None:
        for name in self.lease.used:
            if name not in self._prepared and name not in self.driver_set.probers:
                self.safety.reconnect_if_suspect(name)
                self._settings[name] = dict(self.driver_set.instruments[name].prepare())
                self._prepared.add(name)

    def calibrate_instruments(self) -> None:
        """Between devices, with outputs off: let each instrument run its self-calibration if that is due."""
        try:
            for name in (name for name in self.lease.used if name in self._prepared):
                self.driver_set.instruments[name].calibrate_if_due()
        except InstrumentError as error:
            self.recover()  # the next sweep prepares the instruments again, and so repeats the calibration
            self.note(None, "retry", f"Reconnected during a self-calibration, after: {error}")

    def configure(self, recipe: Recipe, measure: str) -> None:
        """Set up the instruments for one kind of step, and keep their settings for the run's record."""
        if measure == "s-parameters" and self.correction.is_in_software:
            vna = self.driver_set.vna
            assert recipe.stimulus and isinstance(vna, UncorrectedVna)
            settings = vna.configure_uncorrected(recipe.stimulus, self.plan.bench.ports(recipe.ports))
            found = {vna.link.name: settings | {SOFTWARE_CORRECTION: True}}
        else:
            found = KINDS[measure].configure(self.driver_set, recipe)
        for name, settings in found.items():
            self._settings[name] |= settings

    def with_retries(self, attempt: Attempt | None, doing: str, act: Callable[[], Done]) -> Done:
        """Call `act`. After a bus or instrument fault, switch off, reconnect and call it again."""
        retries = self.plan.bench.retries
        for done in range(retries + 1):
            try:
                return act()
            except InstrumentError as error:
                self.recover()
                if done == retries:
                    raise
                self.note(attempt, "retry", f"Trying {doing} again ({done + 1} of {retries}) after: {error}")
        raise AssertionError("unreachable")

    def recover(self) -> None:
        self._prepared.clear()
        self.safety.make_safe()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Bring the outputs down after any exception in the block, and then let the exception go on."""
        try:
            yield
        except BaseException as error:
            self.recover_from(error)
            raise

    def recover_from(self, error: BaseException) -> None:
        """Bring the outputs down, once for each error. Raises UnsafeError unless they are confirmed off."""
        if isinstance(error, UnsafeError):
            raise error
        if error is self._recovered_from:
            return
        with interrupts.shielded():
            if isinstance(error, KeyboardInterrupt):
                # Before the shutdown's commands, since a replay stops where it finds this entry.
                self.lease.transcript.add(op="interrupt", reason=str(error))
            try:
                self.recover()
            except UnsafeError as unsafe:
                raise UnsafeError(f"{unsafe}\nThe run stopped because of: {error or repr(error)}") from error
            self._recovered_from = error

    def _set_back_dead_runs_chuck(self) -> None:
        left, heater = self.lease.notes.chuck, self.heater
        if left is None:
            return
        if self.chuck:
            self.chuck.separate()
        self.note(None, "chuck-found-hot", f"An earlier run died. {heater.set_back()}")
        prober = self.lease.driver_set.probers.get(left.instrument)
        if prober and not self.plan.temperatures:
            heater.wait(prober, prober.idle_temperature)

    def _switch_off_and_separate(self, failure: BaseException | None) -> bool:
        """Returns whether every output is confirmed off."""
        try:
            if not isinstance(failure, UnsafeError):
                if self.safety.anything_on:
                    self.recover()
                self.safety.isolate()
        finally:
            # Lifting probes that may carry current would arc, so they stay down after such an alarm.
            all_off = self.started and not self.safety.anything_on
            if all_off and self.chuck:
                self.chuck.separate()
        return all_off

    def _set_chuck_back(self, failure: BaseException | None) -> None:
        if isinstance(failure, UnsafeError):
            self.heater.set_back_after(failure)
        elif done := self.heater.set_back():
            self.observer.job_began(None)
            self.observer.noted(done)

    def _close(self, failure: BaseException | None) -> None:
        try:
            try:
                all_off = self._switch_off_and_separate(failure)
            except BaseException as error:
                self._set_chuck_back(error)
                raise
            self._set_chuck_back(failure)
            if all_off and self.lease.notes.chuck is None:
                self._release()
        except BaseException as error:
            failure = error
            raise
        finally:
            self.lease.transcript.close()
            self._record_end(failure)

    def _record_end(self, failure: BaseException | None) -> None:
        status = (
            "interrupted" if isinstance(failure, KeyboardInterrupt) else "failed" if failure else "complete"
        )
        message = (str(failure) or type(failure).__name__) if failure else ""
        # A full disk must not hide the failure that it caused.
        with suppress(*([StorageError] if failure else [])):
            self.observer.bench_closed()
            # The journal comes first, so that the seal in run.json covers its last line.
            with suppress(*([StorageError] if failure else [])):
                self.log.record("ended", sync=False, status=status, message=message)
            self.log.update(
                status=status, message=message, alarm=isinstance(failure, UnsafeError), ended=utc_now()
            )

    def _release(self) -> None:
        """Hand the front panels back. Everything is off by now, so a failure here is ignored."""
        self.lease.notes.clear()
        for name in self.safety.identities:
            with suppress(LabctlError):
                failure = self.safety.retry_returning_error(name, self.driver_set.instruments[name].release)
                if failure and name in self.driver_set.vnas and self.correction.is_in_software:
                    cure = "Its own correction may be off. `labctl off` tries again."
                    self.note(
                        None, "not-restored", f"'{name}' could not be put back as found: {failure} {cure}"
                    )
