"""The state of a run, rebuilt by applying the events of its journal in order."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..bias.decisions import CONTACT_FAULTS
from ..data.results import Notice, Severity, Site
from ..plan.model import Job, Plan, series_methods
from ..units import format_duration
from .calibration_history import CalibrationHistory
from .migrate import job_number

MEASURED = "measured"
STRESS_INTERRUPTED = "stress-interrupted"
"""The bin of a device whose stress step was cut short, and was not applied again."""
STEPS_SKIPPED = "steps-skipped"
"""The code of the note on a device that failed its spec early, and was measured no further."""
NOT_RUN = "not-run"
"""The bin of a job that was left out, because its device's stress had been stopped."""
DAMAGE = "damage"
"""The code of the note on a simulated device that the damage monitor saw harmed."""
FAILING_PIN = "failing-pin"
"""The code of the note that names a probe card's pin, once it has failed on several dies in a row."""
BIAS_LOST = ("limit", "compliance", "search-failed", "flagged")
"""The codes of the notes on a step that lacks some of its readings."""
_HARMLESS_NOTES = (
    *BIAS_LOST,
    STEPS_SKIPPED,
    "not-measured",
    "retry",
    "stress",
    "late-samples",
    "damaged",
    "noisy",
)
"""A note with any other code keeps a device from passing. Lost readings are judged by the methods."""


@dataclass
class AppliedStress:
    """One application of one sweep of a stress step."""

    sweep: str
    bias: str
    """The levels, in words."""
    planned_seconds: float
    """The longest wait at one bias point."""
    seconds: float | None = None
    """How long the sweep really ran. None if labctl was killed, which leaves the outputs on."""
    finished: bool = False
    began: str = ""
    """In UTC."""
    unwatched_seconds: float = 0.0
    """After a kill, the most for which the bias may have stayed on beyond `seconds`."""

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "began"}

    def __str__(self) -> str:
        if self.seconds is None:
            return f"{self.sweep}: {self.bias} was switched on, and its end is not recorded"
        ending = "" if self.finished else ", and was cut short"
        return f"{self.sweep}: {self.bias} was applied for {format_duration(self.seconds)}{ending}"


@dataclass
class Attempt:
    """One try at measuring a job. Measuring it again makes a new attempt, and this one is kept."""

    job: Job
    number: int
    sequence: int
    """The position of this attempt among all those of the run, counted from 0."""
    chuck: float | None = None
    outcome: str | None = None
    """None until finished; then MEASURED, or the bin that says what stopped it."""
    reason: str = ""
    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[Notice] = field(default_factory=list)
    stops: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By sweep name, the decision that stopped the sweep before it had any data."""
    recovery: float | None = None
    """For a read-out, the seconds since its device's stress ended, if that is known."""
    skipped: tuple[str, ...] = ()
    """The steps that were not measured, because the device had failed its spec."""
    ended_on: int = 0
    """The line of the journal that gave it its outcome."""

    @property
    def folder(self) -> str:
        """Where its sweeps are, relative to the run folder. The journal uses this as the attempt's name."""
        parts = ("sweeps", self.job.name, f"attempt.{self.number}" if self.number > 1 else "")
        return "/".join(filter(None, parts))


def _series_key(job: Job) -> Hashable:
    return job.site, job.turn.series_key


class Journal:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.jobs = plan.jobs()
        """Every job of the run. If another program names the sites, those named so far."""
        self.attempts: dict[str, Attempt] = {}
        """Every attempt by its folder, in the order in which they began."""
        self.latest: dict[Job, Attempt] = {}
        self.stresses: dict[Job, list[AppliedStress]] = {}
        """Every stress that each job has applied, over all its attempts."""
        self.retests: dict[Job, int] = {}
        """For each job that was chosen for a retest, the number of the attempt to be superseded."""
        self.notes: list[Notice] = []
        self.route: tuple[tuple[int, int], ...] = ()
        self.calibrations = CalibrationHistory()
        self.unreadable_lines = self.last_line = 0
        self._attempts_before_break, self._is_stressed_since_break = 0, False

    @cached_property
    def _by_place(self) -> dict[tuple[Site | None, float | None], Job]:
        return {(job.site, job.temperature if job.site else None): job for job in self.jobs}

    @cached_property
    def _series(self) -> dict[Hashable, list[Job]]:
        series: dict[Hashable, list[Job]] = {}
        for job in self.jobs:
            series.setdefault(_series_key(job), []).append(job)
        return series

    def series_of(self, job: Job) -> list[Job]:
        """The jobs that differ from this one only in temperature or, in a stress loop, in stress time."""
        return self._series[_series_key(job)]

    def series_ended_by(self, job: Job) -> set[str]:
        """The methods of the series whose last job this is. That may differ from die to die."""
        series = self.series_of(job)
        return series_methods([each.turn for each in series]) if job == series[-1] else set()

    def job_at(self, site: Site | None, temperature: float | None) -> Job:
        """The job for a site that another program names. A new one joins `jobs` with its first attempt."""
        known = self._by_place.get((site, temperature))
        if known is None and site and not self._plan.turns:
            return self._plan.job_at(len(self.jobs), site, temperature)
        return self._by_place[site, temperature]

    def last_stresses(self) -> dict[Site | None, int]:
        """For each device that a test plan has aged, the number of the latest job that did."""
        stressed = (job for job in self.stresses if job.subsite.stress_seconds)
        return {job.site: job.number for job in sorted(stressed, key=lambda job: job.number)}

    def first_pass(self) -> dict[Job, Attempt]:
        """Each job's attempt before any retest. A second touchdown by the map's rule is no retest."""
        retries = self._plan.wafer.contact_retries if self._plan.wafer and self._plan.mode == "wafer" else 0
        first: dict[Job, Attempt] = {}
        for attempt in self.attempts.values():
            earlier = first.get(attempt.job)
            is_tried_again = earlier and earlier.outcome in CONTACT_FAULTS and earlier.number <= retries
            if earlier is None or earlier.outcome in (None, NOT_RUN) or is_tried_again:
                first[attempt.job] = attempt
        return first

    def _job_of(self, event: Mapping[str, Any]) -> Job:
        place = event["site"]
        site = place and Site(int(place["col"]), int(place["row"]), place["subsite"])
        temperature = event["temperature"] if site else None
        job = self.job_at(site, temperature)
        if self._plan.turns:
            return self.jobs[job_number(event, job.number)]
        if job.number == len(self.jobs):
            self.jobs.append(job)
            self._by_place[site, temperature] = job
            vars(self).pop("_series", None)
        return job

    def apply(self, event: Mapping[str, Any] | None) -> None:
        try:
            self.last_line = (event or {}).get("line", self.last_line)
            self._apply(event or {})
            self.calibrations.apply(event or {})
        except (LookupError, TypeError, ValueError):
            self.unreadable_lines += 1

    def _apply(self, event: Mapping[str, Any]) -> None:
        match event["event"]:
            case "started":
                self._attempts_before_break, self._is_stressed_since_break = len(self.attempts), False
            case "attempt":
                attempt = Attempt(
                    self._job_of(event), int(event["number"]), len(self.attempts), event["chuck"]
                )
                attempt.recovery = event.get("recovery") if self._is_stressed_since_break else None
                self.attempts[attempt.folder] = self.latest[attempt.job] = attempt
            case "sweep":
                attempt = self.attempts[event["folder"]]
                attempt.checksums[event["file"]] = event["sha256"]
                if attempt.sequence < self._attempts_before_break:
                    attempt.recovery = None  # the device has rested for as long as the run did
            case "damaged":
                attempt = self.attempts[event["folder"]]
                attempt.checksums.pop(event["file"], None)
                attempt.outcome = None
            case "outcome":
                attempt = self.attempts[event["folder"]]
                attempt.outcome, attempt.reason = event["outcome"], event["reason"]
                attempt.skipped, attempt.ended_on = tuple(event.get("skipped", ())), self.last_line
            case "stop":
                verdict = {key: event["verdict"][key] for key in ("action", "code", "message")}
                self.attempts[event["folder"]].stops[event["take"]] = verdict
            case "note":
                notes = self.attempts[event["folder"]].notes if event["folder"] else self.notes
                severity: Severity = "harmless" if event["code"] in _HARMLESS_NOTES else "warning"
                notes.append(Notice(event["code"], event["message"], (), event.get("step"), severity))
            case "stress":
                stress = AppliedStress(event["sweep"], event["bias"], float(event["planned_seconds"]))
                stress.began, self._is_stressed_since_break = event["time"], True
                self.stresses.setdefault(self.attempts[event["folder"]].job, []).append(stress)
            case "stress-ended":
                stress = self.stresses[self.attempts[event["folder"]].job][-1]
                stress.seconds, stress.finished = float(event["seconds"]), bool(event["finished"])
            case "unwatched-stress":
                stress = self.stresses[self.attempts[event["folder"]].job][-1]
                stress.unwatched_seconds = float(event["seconds"])
            case "retest":
                for number in event["jobs"]:
                    self.retests[self.jobs[number]] = self.latest[self.jobs[number]].number
            case "route":
                self.route = tuple((int(col), int(row)) for col, row in event["dies"])
                self.jobs = self._plan.jobs(self.route)
                vars(self).pop("_by_place", None)
                vars(self).pop("_series", None)
