"""Runs a recipe's steps on whatever is under the probes, storing each sweep before the next."""

from collections import Counter
from functools import partial
from itertools import zip_longest

from ..errors import InstrumentError
from ..measurements import STATUS_MEANINGS, Sweep
from ..recipe.duration import step_time
from ..recipe.plan import CONTACT_CHECK, Step, SweepPlan
from ..recipe.screening import screening_points
from ..recipe.staying_on import terminals_kept_on
from ..store.journal_state import MEASURED, STEPS_SKIPPED, STRESS_INTERRUPTED, Attempt
from ..units import counted
from .acquire import ACQUISITIONS, Acquired, Acquisition
from .active_bench import ActiveBench
from .bench_lease import simulator_errors
from .conclusions import Conclusions
from .prober_controller import ProberController
from .stop_decisions import StopDecision, judge_sweep
from .stress import StressRecord

_PLACES = {"device": "the device", "open": "the OPEN dummy", "short": "the SHORT dummy"}


class DeviceRunner:
    def __init__(
        self, active_bench: ActiveBench, conclusions: Conclusions, chuck: ProberController | None = None
    ) -> None:
        self._active_bench, self._conclusions, self._chuck = active_bench, conclusions, chuck
        self._folder, self._plan, self._emitter = active_bench.folder, active_bench.plan, active_bench.emitter
        self._probes_on: str | None = None
        self._short_touchdown = 0
        """Which of the touchdowns on the short this is, or 0 if the probes have not been on it."""
        self._repeat_stress = False
        self.step_seconds = {
            (subsite.name, step.name): step_time(active_bench.driver_set, subsite.recipe, step)
            for subsite in self._plan.subsites
            for step in self._plan.steps(subsite)
        }

    def measure(self, attempt: Attempt, repeat_stress: bool = False) -> StopDecision | None:
        """Finish an attempt, and leave all outputs off. Returns the decision that failed the device, if any.

        `repeat_stress` says that the user has asked for stress steps to be applied again where needed.
        """
        self._repeat_stress, self._short_touchdown = repeat_stress, 0
        subsite = self._plan.subsite(attempt.visit)
        self._active_bench.safety.arm(subsite.recipe, str(self._folder.path.resolve()))
        steps, screening = self._plan.steps(subsite), screening_points(self._plan, subsite)
        for step, following in zip_longest(steps, steps[1:]):
            self._emitter.step = step.name
            decision = self._step(
                attempt, step, self.step_seconds[subsite.name, step.name] / step.sweep_count
            )
            self._down(attempt, None if decision or step.name in screening else following)
            if decision:
                self._folder.finish(attempt, decision.code, f"{step.name}: {decision.message}")
                return decision
            if (rest := screening.get(step.name)) and self._conclusions.has_failed(attempt, rest):
                message = f"The device had failed its spec, so these steps were skipped: {', '.join(rest)}."
                self._folder.note(attempt, STEPS_SKIPPED, message)
                self._folder.finish(attempt, MEASURED, skipped=rest)
                return None
        self._emitter.step = None
        self._folder.finish(attempt, MEASURED)
        return None

    def _step(self, attempt: Attempt, step: Step, sweep_seconds: float) -> StopDecision | None:
        active_bench = self._active_bench
        acquisition = ACQUISITIONS[step.measure](
            active_bench.driver_set, active_bench.safety, self._folder.recipe(attempt), step
        )
        self._emitter.emit("step", step.name)
        stopped_row, decision = None, None
        for sweep_plan in step.sweep_plans():
            self._emitter.done += sweep_seconds
            if sweep_plan.row != stopped_row and (
                decision := self._measure_sweep(attempt, step, sweep_plan, acquisition, sweep_seconds)
            ):
                if decision.action not in ("stop-sweep", "skip-point"):
                    break
                stopped_row = sweep_plan.row if decision.action == "stop-sweep" else stopped_row
        return decision if decision and decision.action in ("skip-device", "abort") else None

    def _measure_sweep(
        self, attempt: Attempt, step: Step, sweep_plan: SweepPlan, acquisition: Acquisition, seconds: float
    ) -> StopDecision | None:
        folder, active_bench = self._folder, self._active_bench
        if stop := attempt.stops.get(sweep_plan.name):
            return StopDecision(**stop)
        stored = folder.read(attempt, step, sweep_plan)
        stress = StressRecord(folder, active_bench.driver_set.clock, attempt, step, sweep_plan)
        if step.is_stress and not stored and stress.latest and not self._repeat_stress:
            return stress.refusal("The run holds no complete data for it.")
        if stored:
            folder.adopt(attempt, step, sweep_plan)
            # After a break the probes may have moved, so contact is checked again, though not stored again.
            if step.name != CONTACT_CHECK or step.is_stress:
                return judge_sweep(folder.recipe(attempt), step, stored[1]) if stored[1] else None
        if step.short_touchdown > self._short_touchdown > 0:
            self._land_again(attempt)
        self._short_touchdown = step.short_touchdown
        self._place_probes(step)
        acquired = active_bench.with_retries(
            attempt, sweep_plan.name, partial(self._acquire, attempt, step, sweep_plan, acquisition, stress)
        )
        self._emitter.worked(seconds)
        try:
            if acquired.decision:
                self._down(attempt)
        finally:
            if acquired.data is not None and not stored:
                folder.store(attempt, step, sweep_plan, acquired.data, acquired.dc)
            elif acquired.decision and acquired.data is None and acquired.decision.code != STRESS_INTERRUPTED:
                # With no file to show for it, `resume` would otherwise apply this bias again.
                folder.record(
                    "stop",
                    folder=attempt.folder,
                    take=sweep_plan.name,
                    verdict=vars(acquired.decision),
                )
        if acquired.decision:
            # What fails the device is said once, as its outcome.
            record = folder.note if acquired.decision.action == "skip-device" else active_bench.note
            record(
                attempt, acquired.decision.code, f"{sweep_plan.name}: {acquired.decision.message}", step.name
            )
        elif acquired.dc and (flags := _flags(acquired.dc)):
            active_bench.note(
                attempt,
                "flagged",
                f"{sweep_plan.name}: {flags}. Such points are kept out of fits.",
                step.name,
            )
        if acquired.dc and (unread := [t for t, letters in acquired.dc.status.items() if "U" in letters]):
            message = f"{sweep_plan.name}: the SMU held {', '.join(unread)} but did not measure there."
            active_bench.note(attempt, "not-measured", f"{message} Those readings are empty.", step.name)
        if note := acquired.note:
            active_bench.note(attempt, note.code, f"{sweep_plan.name}: {note.message}", step.name)
        if acquired.data is not None:
            self._emitter.emit("sweep", sweep_plan.name)
        return acquired.decision

    def _acquire(
        self,
        attempt: Attempt,
        step: Step,
        sweep_plan: SweepPlan,
        acquisition: Acquisition,
        stress: StressRecord,
    ) -> Acquired:
        self._active_bench.ready()
        self._active_bench.configure(self._folder.recipe(attempt), step.measure)
        # A long hold becomes a stress once its bias is reached, so a fault on the way up may be retried.
        acquisition.on_bias_reached = stress.begin
        acquisition.on_readings = self._folder.store_as_it_goes(attempt, step, sweep_plan)
        if step.repeatable is False:
            stress.begin()
        try:
            acquired = acquisition.acquire(sweep_plan)
        except BaseException as error:
            stress.end(finished=False)
            if not (stress.begun and isinstance(error, InstrumentError)):
                raise
            self._active_bench.recover()
            return Acquired(None, None, stress.refusal(f"The bench failed: {error}"))
        stress.end(finished=True)
        return acquired

    def _down(self, attempt: Attempt, following: Step | None = None) -> None:
        """Bring every output down. Those that the `following` step can take over stay on, at zero."""
        safety, recipe = self._active_bench.safety, self._folder.recipe(attempt)
        try:
            if following and (kept := terminals_kept_on(self._active_bench.driver_set, recipe, following)):
                safety.rf_off()
                safety.bias.hand_over(following, kept)
            else:
                safety.down()
        except InstrumentError as error:
            self._active_bench.recover()
            self._active_bench.note(attempt, "retry", f"Reconnected to bring the bias down, after: {error}")

    def _land_again(self, attempt: Attempt) -> None:
        """Make new contacts on the short, between two steps and so with all outputs off."""
        if self._chuck and attempt.visit.site:
            self._chuck.touch_down(attempt.visit.site, self._plan.subsite(attempt.visit))
            return
        if simulated_bench := self._active_bench.simulated_bench:
            with simulator_errors():
                simulated_bench.place("air")
                simulated_bench.place("short")
        self._active_bench.ask("All outputs are off. Lift the probes, and put them on the SHORT again.")

    def _place_probes(self, step: Step) -> None:
        """Without a prober, the operator moves between the device and its dummies."""
        if step.probe == self._probes_on or not self._plan.has_dummies_by_hand:
            return
        if simulated_bench := self._active_bench.simulated_bench:
            with simulator_errors():
                simulated_bench.place(step.probe)
        self._active_bench.ask(f"All outputs are off. Put the probes on {_PLACES[step.probe]}.")
        self._probes_on = step.probe


def _flags(sweep: Sweep) -> str:
    counts = Counter(
        (t, letter) for t, letters in sweep.status.items() for letter in letters if letter not in "NUT"
    )
    return "; ".join(
        f"{counted(n, t + ' reading')} {STATUS_MEANINGS[letter]}" for (t, letter), n in counts.items()
    )
