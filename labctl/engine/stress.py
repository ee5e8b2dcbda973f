"""Records each application of a stress step, so that none is repeated without being asked for.

One interval of a test plan's stress is different: after a break it goes on, for the time that is left.
"""

from contextlib import suppress
from datetime import UTC, datetime

from ..bias.decisions import StopDecision
from ..bias.hazards import biased_seconds, is_stress, ramp_seconds
from ..config.recipe import UNITS, Step, SweepPlan
from ..errors import StorageError
from ..instruments.link import Clock
from ..steps.kind import describe_levels
from ..store.folder import RunFolder
from ..store.journal import STRESS_INTERRUPTED, AppliedStress, Attempt
from ..units import format_duration

_NEGLIGIBLE_SHARE = 0.01


class StressRecord:
    """The journal's entries for one sweep on one device. It records nothing unless the step is a stress."""

    def __init__(
        self, folder: RunFolder, clock: Clock, attempt: Attempt, step: Step, sweep_plan: SweepPlan
    ) -> None:
        self._folder, self._clock, self._attempt = folder, clock, attempt
        self._step, self._sweep_plan = step, sweep_plan
        self._began: float | None = None
        self._stopped: float | None = None
        self._recipe = attempt.job.recipe
        self.is_interval = bool(attempt.job.subsite.stress_seconds and step.times)
        self.is_stress = is_stress(self._recipe, step)

    @property
    def _applied(self) -> list[AppliedStress]:
        had = self._folder.journal.stresses.get(self._attempt.job, [])
        return [stress for stress in had if stress.sweep == self._sweep_plan.name]

    @property
    def latest(self) -> AppliedStress | None:
        """The last time that the device had this sweep, in any attempt."""
        return next(reversed(self._applied), None)

    @property
    def begun(self) -> bool:
        return self._began is not None

    @property
    def begins_with_its_ramp(self) -> bool:
        """Otherwise it begins once its bias is reached, so that a fault on the way up may be retried."""
        if self.is_interval:
            return False
        return self._step.repeatable is False or ramp_seconds(self._recipe, self._step) > 0

    def begin(self) -> None:
        """The stress starts now. The entry is on the disk first, so that it survives a kill."""
        if self.begun or not self.is_stress:
            return
        self._folder.record(
            "stress",
            folder=self._attempt.folder,
            sweep=self._sweep_plan.name,
            bias=self._bias(),
            planned_seconds=round(biased_seconds(self._recipe, self._step) / self._step.sweep_count, 6),
        )
        self._began = self._clock.now()

    def stop_counting(self) -> None:
        """The ramp down starts now. Like the ramp up, it is no part of an interval."""
        self._stopped = self._clock.now()

    def end(self, *, finished: bool) -> None:
        if self._began is None:
            return
        seconds = round((self._stopped or self._clock.now()) - self._began, 3)
        # The shutdown, or a sweep in hand, may be waiting behind this line. They matter more.
        with suppress(StorageError):
            self._folder.record(
                "stress-ended", sync=False, folder=self._attempt.folder, seconds=seconds, finished=finished
            )
            self._folder.note(self._attempt, "stress", f"{self.latest}.")
        if self.is_interval:
            self._began = self._stopped = None

    def rest_of_step(self) -> Step:
        """The step, less the time that an interval has served already."""
        if not (self.is_interval and self.latest):
            return self._step
        if self.latest.seconds is None:
            self._close_killed()
        left = max(self._step.times[-1] - sum(stress.seconds or 0.0 for stress in self._applied), 0.0)
        times = (*(time for time in self._step.times if time <= left - 1.0), left)
        return self._step.model_copy(update={"times": times, "readings_a_bias": len(times)})

    def _close_killed(self) -> None:
        """The last stored sample shows how much was served. A real SMU went on until it was switched off."""
        folder, attempt = self._folder, self._attempt
        stored = folder.read_so_far(attempt, self._step, self._sweep_plan)
        served = float(stored.dc.time[-1]) if stored and stored.dc and stored.dc.time is not None else 0.0
        unwatched = 0.0 if folder.plan.bench.is_in_this_process else self._seconds_since_it_began() - served
        folder.record("stress-ended", folder=attempt.folder, seconds=served, finished=False)
        message = f"The record of this stress breaks off after {format_duration(served)}. It now goes on."
        folder.note(attempt, "stress", message)
        if unwatched > _NEGLIGIBLE_SHARE * (attempt.job.stress_time or 0.0):
            message = f"The bias may have stayed on for up to {format_duration(unwatched)} more, unwatched."
            folder.record("unwatched-stress", folder=attempt.folder, seconds=round(unwatched, 3))
            folder.note(attempt, "stress", message)

    def _seconds_since_it_began(self) -> float:
        assert self.latest
        return (datetime.now(UTC) - datetime.fromisoformat(self.latest.began)).total_seconds()

    def refusal(self, cause: str) -> StopDecision:
        """The decision that ends this device's measurement, in place of applying the stress again."""
        by_site = self._folder.plan.mode == "sites"
        how = "measure the site with --repeat-stress" if by_site else "run `labctl resume --repeat-stress`"
        history = str(self.latest).removeprefix(f"{self._step.name}: ")
        return StopDecision(
            "skip-device",
            STRESS_INTERRUPTED,
            f"{history}. {cause} A stress is not repeated unasked: to apply it again, {how}.",
        )

    def _bias(self) -> str:
        parts = []
        for terminal, source in self._step.sources.items():
            levels = tuple(dict.fromkeys(self._sweep_plan.levels[terminal]))
            if source.search:
                parts.append(f"{terminal} set for {describe_levels(levels, 'A')} on {source.search.terminal}")
            else:
                parts.append(f"{terminal} at {describe_levels(levels, UNITS[source.quantity])}")
        return f"{parts[0]} with {' and '.join(parts[1:])}" if len(parts) > 1 else "".join(parts) or "no bias"
