"""Runs one job's steps on whatever is under the probes, storing each sweep before the next."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from ..bias.decisions import BAD_CONTACT, StopDecision, judge_sweep
from ..bias.segments import terminals_kept_on
from ..bias.sequencer import Acquired, Sequencer
from ..config.recipe import CONTACT_CHECK, FINAL_CONTACT_CHECK, Step, SweepPlan
from ..data.measurements import STATUS_MEANINGS, SParameters, Sweep
from ..errors import InstrumentError
from ..plan.extractions import screening_points
from ..steps import kind_of
from ..store.folder import RunFolder
from ..store.journal import MEASURED, STEPS_SKIPPED, STRESS_INTERRUPTED, Attempt
from ..units import counted
from . import contact
from .active_bench import ActiveBench
from .interlock import check_interlocks
from .stations import Station
from .stress import StressRecord

_CONTACT_CHECKS = (CONTACT_CHECK, FINAL_CONTACT_CHECK)
_ENDS_DEVICE = ("skip-device", "abort")


class DeviceRunner:
    """Finishes one attempt. `repeat_stress` says that the user has asked for a stress to be applied again."""

    def __init__(
        self, bench: ActiveBench, folder: RunFolder, station: Station, attempt: Attempt, repeat_stress: bool
    ) -> None:
        self._bench, self._folder, self._station, self._observer = bench, folder, station, bench.observer
        self._attempt, self._recipe, self._repeat_stress = attempt, attempt.job.recipe, repeat_stress
        self._steps = folder.plan.steps(attempt.job.subsite)
        self._short_touchdown = 0
        """Which of the touchdowns on the short this is, or 0 if the probes have not been on it."""
        self._interlocks_checked = False

    def measure(self, step_seconds: Mapping[str, float]) -> StopDecision | None:
        """Leaves all outputs off. Returns the decision that failed the device, if any."""
        screening = screening_points(self._folder.plan, self._attempt.job.subsite)
        for step, following in zip_longest(self._steps, self._steps[1:]):
            decision = self._measure_step(step, step_seconds[step.name] / step.sweep_count)
            self._down(None if decision or step.name in screening else following)
            if decision:
                return self._give_up(step, decision)
            if step.name in screening and self._observer.has_failed(self._attempt, screening[step.name]):
                return self._skip(screening[step.name])
        if decision := self._confirm_silent_terminals():
            return self._give_up(self._steps[-1], decision)
        self._folder.finish(self._attempt, MEASURED)
        return None

    def _give_up(self, step: Step, decision: StopDecision) -> StopDecision:
        self._folder.finish(self._attempt, decision.code, f"{step.name}: {decision.message}")
        return decision

    def _skip(self, rest: Sequence[str]) -> StopDecision | None:
        """End a device that has failed its spec, once it is sure that a lost contact is not to blame."""
        if check := self._recipe.step(FINAL_CONTACT_CHECK):
            decision = self._measure_step(check, 0.0)
            self._down()
            if decision:
                return self._give_up(check, decision)
        message = f"The device had failed its spec, so these steps were skipped: {', '.join(rest)}."
        self._folder.note(self._attempt, STEPS_SKIPPED, message)
        self._folder.finish(self._attempt, MEASURED, skipped=rest)
        return None

    def _sequencer(self, step: Step) -> Sequencer:
        bench = self._bench
        return Sequencer(bench.driver_set, bench.safety.bias, self._recipe, step, bench.segments)

    def _stress_record(self, step: Step, sweep_plan: SweepPlan) -> StressRecord:
        return StressRecord(self._folder, self._bench.driver_set.clock, self._attempt, step, sweep_plan)

    def _measure_step(self, step: Step, sweep_seconds: float) -> StopDecision | None:
        sequencer = self._sequencer(step)
        self._observer.step_began(step.name)
        stopped_row = None
        for sweep_plan in step.sweep_plans():
            self._observer.advanced(done=sweep_seconds)
            if sweep_plan.row == stopped_row:
                continue
            decision = self._measure_sweep(sequencer, sweep_plan, sweep_seconds)
            if decision is None or decision.action == "skip-point":
                continue
            if decision.action != "stop-sweep":
                return decision if decision.action in _ENDS_DEVICE else None
            stopped_row = sweep_plan.row
        return None

    def _measure_sweep(
        self, sequencer: Sequencer, sweep_plan: SweepPlan, seconds: float
    ) -> StopDecision | None:
        folder, attempt, step = self._folder, self._attempt, sequencer.step
        if stop := attempt.stops.get(sweep_plan.name):
            return StopDecision(**stop)
        stored = folder.read(attempt, step, sweep_plan)
        stress = self._stress_record(step, sweep_plan)
        if stored:
            folder.adopt(attempt, step, sweep_plan)
            decision = judge_sweep(self._recipe, step, stored.dc) if stored.dc else None
            # After a break the probes may have moved, so contact is checked again, though not stored again.
            is_checked_again = step.name == CONTACT_CHECK or (
                step.name == FINAL_CONTACT_CHECK and not decision
            )
            if stress.is_stress or not is_checked_again:
                return decision
        elif stress.is_stress and stress.latest and not (stress.is_interval or self._repeat_stress):
            return stress.refusal("The run holds no complete data for it.")

        self._place_probes(step)
        acquired = self._acquire(sequencer, sweep_plan, stress)
        self._observer.advanced(worked=seconds)
        if lost := self._lost_contact(sequencer, sweep_plan, stress, acquired):
            acquired = replace(acquired, decision=lost)
            # Before the sweep is stored, so that `resume` never takes it for a sound one.
            self._record_stop(sweep_plan, lost)
        try:
            if acquired.decision:
                self._down()
        finally:
            if acquired.data is not None and not stored:
                folder.store(attempt, step, sweep_plan, acquired.data, acquired.dc)
            elif acquired.decision and acquired.data is None and acquired.decision.code != STRESS_INTERRUPTED:
                # With no file to show for it, `resume` would otherwise apply this bias again.
                self._record_stop(sweep_plan, acquired.decision)
        self._take_notes(step, sweep_plan, acquired)
        if acquired.data is not None:
            self._observer.sweep_stored(sweep_plan.name)
        return acquired.decision

    def _record_stop(self, sweep_plan: SweepPlan, decision: StopDecision) -> None:
        self._folder.record("stop", folder=self._attempt.folder, take=sweep_plan.name, verdict=vars(decision))

    def _take_notes(self, step: Step, sweep_plan: SweepPlan, acquired: Acquired) -> None:
        def note(code: str, message: str) -> None:
            self._bench.note(self._attempt, code, f"{sweep_plan.name}: {message}", step.name)

        decision, dc = acquired.decision, acquired.dc
        if decision and decision.action == "skip-device":
            # The operator hears of it once, as the device's outcome.
            self._folder.note(
                self._attempt, decision.code, f"{sweep_plan.name}: {decision.message}", step.name
            )
        elif decision:
            note(decision.code, decision.message)
        elif dc and step.name != FINAL_CONTACT_CHECK and (flags := _flags(dc)):
            note("flagged", f"{flags}. Such points are kept out of fits.")
        if dc and (unread := [terminal for terminal, letters in dc.status.items() if "U" in letters]):
            note(
                "not-measured",
                f"the SMU held {', '.join(unread)} but did not measure there. Those readings are empty.",
            )
        if acquired.note:
            note(acquired.note.code, acquired.note.message)

    def _place_probes(self, step: Step) -> None:
        """Between two steps, and so with all outputs off. Someone who comes may leave the lid open."""
        if step.short_touchdown > self._short_touchdown > 0:
            self._station.land_again(self._attempt.job)
            self._interlocks_checked = False
        self._short_touchdown = step.short_touchdown
        if self._station.go_to_step(self._attempt.job, step):
            self._interlocks_checked = False

    def _acquire(self, sequencer: Sequencer, sweep_plan: SweepPlan, stress: StressRecord) -> Acquired:
        once = partial(self._acquire_once, sequencer, sweep_plan, stress)
        return self._bench.with_retries(self._attempt, sweep_plan.name, once)

    def _acquire_once(self, sequencer: Sequencer, sweep_plan: SweepPlan, stress: StressRecord) -> Acquired:
        bench, step = self._bench, sequencer.step
        bench.ready()
        bench.safety.route(self._attempt.job.subsite.crosspoints(bench.plan.bench))
        bench.configure(self._recipe, step.measure)
        if step.sources and not self._interlocks_checked:
            check_interlocks(bench.driver_set, bench.safety.bias, self._recipe, self._steps)
            self._interlocks_checked = True
        if stress.is_interval:
            sequencer = self._sequencer(stress.rest_of_step())
        sequencer.on_bias_reached = stress.begin
        sequencer.on_readings = self._folder.store_as_it_goes(self._attempt, step, sweep_plan)
        if stress.begins_with_its_ramp:
            stress.begin()
        try:
            acquired = kind_of(step).acquire(sequencer, sweep_plan)
            if stress.is_interval and not acquired.decision:
                stress.stop_counting()
                self._down()
        except BaseException as error:
            if not stress.begun:
                raise
            # A stress lasts until the bias is down. If that fails, its end stays unknown, as after a kill.
            bench.recover_from(error)
            stress.end(finished=False)
            if stress.is_interval or not isinstance(error, InstrumentError):
                raise
            return Acquired(None, None, stress.refusal(f"The bench failed: {error}"))
        stress.end(finished=acquired.decision is None)
        return acquired

    def _down(self, following: Step | None = None) -> None:
        """Bring every output down. Those that the `following` step can take over stay on, at zero."""
        bench, bias = self._bench, self._bench.safety.bias
        try:
            if following and (kept := terminals_kept_on(bench.driver_set, self._recipe, following)):
                bias.rf_off()
                bias.hand_over(following, kept)
            else:
                bench.safety.down()
        except InstrumentError as error:
            bench.recover()
            bench.note(self._attempt, "retry", f"Reconnected to bring the bias down, after: {error}")

    def _lost_contact(
        self, sequencer: Sequencer, sweep_plan: SweepPlan, stress: StressRecord, acquired: Acquired
    ) -> StopDecision | None:
        """A suspicious sweep is measured again where that is allowed: see `contact`."""
        step, decision = sequencer.step, acquired.decision
        if (
            step.probe != "device"
            or step.name in _CONTACT_CHECKS
            or (decision and decision.action in _ENDS_DEVICE)
        ):
            return None
        dc, network, _ = self._readings(acquired)
        # Without a contact check, nothing says that the device is not meant to be an open.
        symptom = contact.lifted_port(network) if network and self._recipe.step(CONTACT_CHECK) else None
        passed_a_limit = decision and decision.code == "limit"
        if stress.is_stress or step.times or (passed_a_limit and step.file_per_bias):
            # These cannot be measured again, so the data are kept and their results are only doubted.
            if doubt := symptom or contact.symptom(step, sweep_plan, contact.Readings(dc, network), None):
                self._bench.note(self._attempt, "dropout", f"{sweep_plan.name}: {doubt}", step.name)
            return None
        if passed_a_limit and dc:
            self._down()
            sweep_plan, dc = contact.before_last_point(sweep_plan, dc)

        def measure_again() -> contact.Readings:
            return self._readings(self._acquire(sequencer, sweep_plan, stress))

        kept = contact.Readings(dc, network)
        for earlier in acquired.too_quick:
            given_up = contact.Readings(earlier, was_too_quick=True)
            symptom = symptom or contact.symptom(step, sweep_plan, given_up, lambda: kept)
        symptom = symptom or contact.symptom(step, sweep_plan, kept, measure_again)
        return _bad_contact(symptom) if symptom else None

    def _readings(self, acquired: Acquired) -> contact.Readings:
        if isinstance(acquired.data, SParameters):
            return contact.Readings(acquired.dc, self._bench.correction.apply(acquired.data))
        return contact.Readings(acquired.dc)

    def _confirm_silent_terminals(self) -> StopDecision | None:
        """Without a final check, prove the contact of a terminal that conducted earlier and then went silent.

        The last sweep in which it conducted is measured again, and is not stored again.
        """
        if self._recipe.step(FINAL_CONTACT_CHECK) or self._attempt.job in self._folder.journal.stresses:
            return None
        sweeps = [
            (step, plan) for step in self._steps if step.probe == "device" for plan in step.sweep_plans()
        ]
        if len(sweeps) < 2 or self._steps[-1].probe != "device":
            return None
        silent: dict[str, float] | None = None
        for step, sweep_plan in reversed(sweeps):
            stored = self._folder.read(self._attempt, step, sweep_plan)
            if not (stored and stored.dc):
                continue
            silent = contact.silent(step, stored.dc) if silent is None else silent
            if not silent:
                return None
            witnessed = contact.conducting(stored.dc, silent)
            if not witnessed or step.times or judge_sweep(self._recipe, step, stored.dc):
                continue
            again = self._acquire(self._sequencer(step), sweep_plan, self._stress_record(step, sweep_plan)).dc
            self._down()
            now_silent = contact.conducting(stored.dc, contact.silent(step, again)) if again else []
            if lost := [terminal for terminal in witnessed if terminal in now_silent]:
                return _bad_contact(f"The {lost[0]} no longer conducts as it did in {sweep_plan.name}.")
            silent = {terminal: amps for terminal, amps in silent.items() if terminal not in witnessed}
        return None


def _bad_contact(symptom: str) -> StopDecision:
    return StopDecision("skip-device", BAD_CONTACT, f"The contact did not hold. {symptom}")


def _flags(sweep: Sweep) -> str:
    counts = Counter(
        (t, letter) for t, letters in sweep.status.items() for letter in letters if letter not in "NUT"
    )
    return "; ".join(
        f"{counted(n, t + ' reading')} {STATUS_MEANINGS[letter]}" for (t, letter), n in counts.items()
    )
