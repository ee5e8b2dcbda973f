"""Runs a recipe's steps on whatever is under the probes, storing each sweep before the next."""

from collections import Counter
from functools import partial

from ..errors import InstrumentError
from ..measurements import STATUS_MEANINGS, Sweep
from ..recipe.plan import CONTACT_CHECK, Step, Take
from ..recipe.schedule import step_time
from ..store.ledger import MEASURED, Attempt
from .acquire import Acquisition, Taken
from .connection import simulator_errors
from .station import Station
from .verdicts import Verdict, judge_sweep

_PLACES = {"device": "the device", "open": "the OPEN dummy", "short": "the SHORT dummy"}


class DeviceRunner:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._folder, self._plan, self._reporter = station.folder, station.plan, station.reporter
        self._probes_on: str | None = None
        self.step_seconds = {
            (subsite.name, step.name): step_time(station.equipment, subsite.recipe, step)
            for subsite in self._plan.subsites
            for step in self._plan.steps(subsite)
        }

    def measure(self, attempt: Attempt) -> Verdict | None:
        """Finish an attempt, with all outputs off at the end. Returns the verdict that failed it, if any."""
        subsite = self._plan.subsite(attempt.visit)
        self._station.safety.arm(subsite.recipe, str(self._folder.path.resolve()))
        for step in self._plan.steps(subsite):
            self._reporter.step = step.name
            verdict = self._step(attempt, step, self.step_seconds[subsite.name, step.name] / step.take_count)
            if verdict:
                self._folder.finish(attempt, verdict.code, f"{step.name}: {verdict.message}")
                return verdict
        self._reporter.step = None
        self._folder.finish(attempt, MEASURED)
        return None

    def _step(self, attempt: Attempt, step: Step, take_seconds: float) -> Verdict | None:
        station = self._station
        acquisition = Acquisition(station.equipment, station.safety, self._folder.recipe(attempt), step)
        self._reporter.say("step", step.name)
        stopped_row, verdict = None, None
        for take in step.takes():
            self._reporter.done += take_seconds
            if take.row != stopped_row and (
                verdict := self._take(attempt, step, take, acquisition, take_seconds)
            ):
                if verdict.action not in ("stop-sweep", "skip-point"):
                    break
                stopped_row = take.row if verdict.action == "stop-sweep" else stopped_row
        self._down(attempt)
        return verdict if verdict and verdict.action in ("skip-device", "abort") else None

    def _take(
        self, attempt: Attempt, step: Step, take: Take, acquisition: Acquisition, seconds: float
    ) -> Verdict | None:
        folder, station = self._folder, self._station
        if stop := attempt.stops.get(take.name):
            return Verdict(**stop)
        stored = folder.read(attempt, step, take)
        if stored:
            folder.adopt(attempt, step, take)
            # After a break the probes may have moved, so contact is checked again, though not stored again.
            if step.name != CONTACT_CHECK:
                return judge_sweep(folder.recipe(attempt), step, stored[1]) if stored[1] else None
        self._place_probes(step)
        taken = station.with_retries(
            attempt, take.name, partial(self._acquire, attempt, step, take, acquisition)
        )
        self._reporter.worked(seconds)
        try:
            if taken.verdict:
                self._down(attempt)
        finally:
            if taken.data is not None and not stored:
                folder.store(attempt, step, take, taken.data, taken.dc)
            elif taken.data is None and taken.verdict:
                # With no file to show for it, `resume` would otherwise apply this bias again.
                folder.record("stop", folder=attempt.folder, take=take.name, verdict=vars(taken.verdict))
        if taken.verdict:
            # What fails the device is said once, as its outcome.
            record = folder.note if taken.verdict.action == "skip-device" else station.note
            record(attempt, taken.verdict.code, f"{take.name}: {taken.verdict.message}")
        elif taken.dc and (flags := _flags(taken.dc)):
            station.note(attempt, "flagged", f"{take.name}: {flags}. Such points are kept out of fits.")
        if taken.data is not None:
            self._reporter.say("sweep", take.name)
        return taken.verdict

    def _acquire(self, attempt: Attempt, step: Step, take: Take, acquisition: Acquisition) -> Taken:
        self._station.ready()
        if step.measure == "s-parameters":
            self._station.configure_vna(self._folder.recipe(attempt))
        return acquisition.take(take)

    def _down(self, attempt: Attempt) -> None:
        try:
            self._station.safety.down()
        except InstrumentError as error:
            self._station.recover()
            self._station.note(attempt, "retry", f"Reconnected to bring the bias down, after: {error}")

    def _place_probes(self, step: Step) -> None:
        """Without a prober, the operator moves between the device and its dummies."""
        if step.probe == self._probes_on or not self._plan.has_dummies_by_hand:
            return
        if rig := self._station.rig:
            with simulator_errors():
                rig.place(step.probe)
        else:
            self._station.ask(f"All outputs are off. Put the probes on {_PLACES[step.probe]}.")
        self._probes_on = step.probe


def _flags(sweep: Sweep) -> str:
    counts = Counter(
        (t, letter) for t, letters in sweep.status.items() for letter in letters if letter not in "NUT"
    )
    return "; ".join(f"{n} {t} reading(s) {STATUS_MEANINGS[letter]}" for (t, letter), n in counts.items())
