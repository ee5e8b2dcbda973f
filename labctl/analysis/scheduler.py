"""Decides what to extract of a run, and when. It is the only writer of the run's extractions."""

import itertools
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from .. import interrupts
from ..extract.registry import METHODS
from ..plan.model import Job, ShiftLimit
from ..store.extraction_log import WHOLE_RUN, Extracted, ExtractionLog, Options
from ..store.folder import RunFolder
from ..store.journal import MEASURED, NOT_RUN, Attempt
from ..store.reader import RunReader
from ..units import format_quantity
from .dead_devices import dead_device_warning
from .dies import Die, dies_of, scope_of
from .first_pass import superseded_die_results
from .from_run import (
    StoredAttempt,
    extract_attempt,
    extract_stored,
    extractions_of,
    read_attempt,
    without_figures,
)
from .groups import extract_die, extract_run, finished_attempts
from .method_origins import unavailable
from .outcomes import FAIL, SiteOutcome, judge, site_outcomes, why_a_step_is_unmeasured, why_dead
from .pools import Processes, usable_cores
from .series import entries_with_series
from .workers import Queue, WorkerLostError, Workers

_MOST_BESIDE_A_RUN = 4


class Analysis:
    """Extracts each job as it is finished, each die after its last job, and the whole run at the end.

    With `in_background`, a wafer's slow methods run in other processes. `progress` hears from the others.
    """

    def __init__(
        self,
        folder: RunFolder,
        progress: Callable[[str, float], None] | None = None,
        in_background: bool = False,
    ) -> None:
        self._folder, self._progress = folder, progress
        self._log = ExtractionLog(folder.path, folder.plan)
        self._options = self._log.options
        self._extracted = self._log.read()
        self._in_background = in_background
        self._background: _BackgroundFits | None = None
        self._die_ended_by: dict[Job, Die] = {}
        self._jobs_seen = 0
        self._queued = Counter[str]()
        """How many answers the background still owes for each attempt."""
        self._queued_before_dummy: set[str] = set()
        self._announced: set[str] = set()

    def close(self) -> None:
        if self._background is not None:
            self._background.close()

    def add(self, attempt: Attempt) -> SiteOutcome | None:
        """Extract a finished attempt. None means that its outcome comes later, from `late_outcomes`."""
        if attempt.outcome == MEASURED:
            dead = dead_device_warning(self._folder, attempt)
            if dead and dead not in attempt.notes:
                self._folder.note(attempt, dead.code, dead.message)
            if self._in_background and self._is_slow(attempt.job):
                if self._background is None:
                    self._background = _BackgroundFits(self._folder, self._options)
                self._background.submit(attempt)
                self._queued[attempt.folder] += 1
                self._extracted.pop(attempt.folder, None)
                return None
            self._keep(self._extract(attempt))
            if attempt.job.is_dummy:
                self._retry_failures()
        if die := self._die_that_ends_with(attempt.job):
            self._extract_die(die)
        return self._outcome(attempt)

    def _outcome(self, attempt: Attempt) -> SiteOutcome:
        """The last job of a series is also judged by that series' result."""
        if self._folder.plan.turns and self._folder.journal.series_ended_by(attempt.job):
            self._extract_series(self._outcomes_at(attempt.job))
        return judge(self._folder, attempt.job, attempt, self._extracted.get(attempt.folder))

    def _extract(self, attempt: Attempt) -> Extracted:
        with_figures = self._log.would_keep_figures(attempt.folder, attempt.job.subsite.key)
        with interrupts.interruptible():
            return extract_attempt(self._folder, attempt, self._options, self._progress, None, with_figures)

    def _keep(self, entry: Extracted) -> None:
        # A night's figures would fill the memory, so only those that the report shows stay in it.
        self._extracted[entry.folder] = entry if self._log.add(entry) else without_figures(entry)

    def _die_that_ends_with(self, job: Job) -> Die | None:
        """Where another program names the sites, no job is known to be a die's last."""
        if self._folder.plan.turns and not self._jobs_seen:
            self._jobs_seen = len(self._folder.journal.jobs)
            self._die_ended_by = {die.jobs[-1]: die for die in dies_of(self._folder)}
        return self._die_ended_by.get(job)

    def _extract_die(self, die: Die) -> None:
        with interrupts.interruptible():
            entries = extract_die(self._folder, die, self._extracted, self._options)
        for entry in entries:
            self._keep(entry)

    def _outcomes_at(self, job: Job) -> list[SiteOutcome]:
        attempts = (
            attempt for other, attempt in self._folder.journal.latest.items() if other.site == job.site
        )
        in_order = sorted(attempts, key=lambda attempt: attempt.job.number)
        return [judge(self._folder, a.job, a, self._extracted.get(a.folder)) for a in in_order]

    def _extract_series(self, outcomes: Sequence[SiteOutcome]) -> None:
        for entry in entries_with_series(self._folder, self._extracted, outcomes):
            self._keep(entry)

    def _is_slow(self, job: Job) -> bool:
        """A read-out is waited for, since it may end the stress."""
        if self._folder.plan.mode != "wafer" or job.turn.series is not None:
            return False
        own = (e for e in extractions_of(job, self._options) if scope_of(self._folder, e) == "site")
        return any(not unavailable(self._folder, e.method) and METHODS[e.method].slow for e in own)

    def _retry_failures(self) -> None:
        """Extract failed jobs again, now that an open or a short dummy has been measured."""
        self._queued_before_dummy.update(+self._queued)
        for attempt in self._folder.journal.latest.values():
            if attempt.folder in self._extracted and self._extracted[attempt.folder].failures:
                self.add(attempt)

    @property
    def fits_running(self) -> int:
        return len(self._background or ())

    def late_outcomes(self, wait_for_all: bool = False) -> Iterator[SiteOutcome]:
        """The outcomes that the background has found since the last call."""
        if self._background is None:
            return
        for entry in self._background.answers(wait_for_all):
            attempt = self._folder.journal.attempts[entry.folder]
            self._keep(entry)
            self._queued[attempt.folder] -= 1
            if entry.failures and attempt.folder in self._queued_before_dummy:
                self._queued_before_dummy.remove(attempt.folder)
                self.add(attempt)
            elif attempt.folder not in self._announced:
                self._announced.add(attempt.folder)
                yield self._outcome(attempt)

    def catch_up(self, slow_too: bool = True) -> None:
        """Extract what was measured, but not extracted, before the run stopped."""
        for attempt in self._folder.journal.latest.values():
            is_missing = attempt.outcome == MEASURED and attempt.folder not in self._extracted
            if is_missing and (slow_too or not self._is_slow(attempt.job)):
                self.add(attempt)

    def complete(self) -> None:
        """Bring the results of the dies and of the whole run up to date."""
        for die in dies_of(self._folder):
            earlier = self._extracted.get(die.key)
            if earlier is None or earlier.made_from != finished_attempts(self._folder, die.jobs):
                for entry in extract_die(self._folder, die, self._extracted, self._options):
                    self._keep(entry)
        for entry in superseded_die_results(self._folder, self._extracted, self._options):
            self._keep(entry)
        if len({(job.temperature, job.stress_time) for job in self._folder.journal.jobs}) > 1:
            self._extract_series(site_outcomes(self._folder, self._extracted))
        earlier = self._extracted.get(WHOLE_RUN)
        whole = extract_run(
            self._folder, site_outcomes(self._folder, self._extracted), self._options, earlier
        )
        for failure in whole.failures:
            warnings.warn(f"The sites cannot be combined. {failure}", stacklevel=1)
        if whole.to_json() != (earlier or replace(whole, results=(), failures=())).to_json():
            self._keep(whole)

    def has_failed(self, attempt: Attempt, unmeasured: Sequence[str]) -> bool:
        """Whether the device is out of spec, whatever the `unmeasured` steps would show."""
        so_far = replace(attempt, outcome=MEASURED, skipped=tuple(unmeasured))
        return judge(self._folder, attempt.job, so_far, self._extract(so_far)).bin == FAIL

    def why_not_to_run(self, job: Job, earlier: Sequence[Job]) -> str:
        """Why a device's stress has ended before this job, given its `earlier` jobs. It is empty if not."""
        under_stress = [other for other in earlier if other.stress_time is not None]
        attempts = [self._folder.journal.latest[other] for other in under_stress]
        for attempt in attempts:
            if attempt.outcome == NOT_RUN:
                return attempt.reason
            cut_short = why_a_step_is_unmeasured(attempt) if attempt.job.subsite.stress_seconds else ""
            if cause := why_dead(attempt) or cut_short:
                return f"The stress was stopped at {attempt.job}: {cause}"
        of_this_loop = [attempt for attempt in attempts if attempt.job.turn.series == job.turn.series]
        for limit in job.subsite.stop_on_shift:
            if cause := self._shift_beyond(limit, of_this_loop):
                return f"The stress was stopped, because {cause}."
        return ""

    def _shift_beyond(self, limit: ShiftLimit, attempts: Sequence[Attempt]) -> str:
        """Each read-out is compared with the first at its temperature. A value that vanishes has shifted."""
        first: dict[tuple[str, float | None], float] = {}
        for attempt in attempts:
            entry = self._extracted.get(attempt.folder)
            for extraction in extractions_of(attempt.job, self._options):
                if limit.name not in (extraction.name, extraction.method):
                    continue
                results = (
                    result for result in (entry.results if entry else ()) if result.name == extraction.name
                )
                parameter = next((result.parameters.get(limit.parameter) for result in results), None)
                called = f"{extraction.name}.{limit.parameter}"
                if parameter is None or parameter.value is None:
                    return f"{called} was not found, so its shift cannot be watched"
                start = first.setdefault((extraction.name, attempt.job.temperature), parameter.value)
                if abs(parameter.value - start) > limit.size * (abs(start) if limit.is_relative else 1.0):
                    before, after = (
                        format_quantity(value, parameter.unit) for value in (start, parameter.value)
                    )
                    return f"{called} has shifted from {before} to {after}"
        return ""


class _BackgroundFits:
    """Slow extractions, which the prober need not wait for. Answers come in the order that was asked."""

    def __init__(self, folder: RunFolder, options: Options) -> None:
        self._folder, self._options = folder, options
        # One core is left for the measurement.
        self._pool = Processes(min(max(usable_cores() - 1, 1), _MOST_BESIDE_A_RUN))
        self._queue = Queue[Attempt, StoredAttempt, Extracted](self._pool, extract_stored)
        self._unread: deque[Attempt] = deque()

    def __len__(self) -> int:
        return len(self._unread) + len(self._queue)

    def submit(self, attempt: Attempt) -> None:
        self._unread.append(attempt)
        self._fill()

    def _fill(self) -> None:
        while self._unread and self._queue.has_room:
            attempt = self._unread.popleft()
            self._queue.put([(attempt, read_attempt(self._folder, attempt, self._options))])

    def answers(self, wait_for_all: bool) -> Iterator[Extracted]:
        while answers := self._queue.take(block=wait_for_all):
            self._fill()
            yield from itertools.starmap(_entry, answers)

    def close(self) -> None:
        """End the workers. Their attempts stay measured and not extracted, for `resume` to finish."""
        self._pool.close()


def _entry(attempt: Attempt, answer: Extracted | WorkerLostError) -> Extracted:
    if isinstance(answer, Extracted):
        return answer
    message = f"{answer} The data are stored, and `labctl reextract` tries again."
    return Extracted(attempt.folder, attempt.job.subsite.key, (), (message,))


def extract_again(
    reader: RunReader, options: Options, workers: Workers, run_is_damaged: bool
) -> ExtractionLog:
    """Extract every measured attempt into the run's next extraction."""
    has_figures: set[str] = set()

    def tasks() -> Iterator[tuple[Attempt, StoredAttempt]]:
        for attempt in reader.journal.attempts.values():
            if attempt.outcome == MEASURED:
                # On a wafer, only the figures of each subsite's first results are stored.
                with_figures = reader.plan.mode == "device" or attempt.job.subsite.key not in has_figures
                yield attempt, read_attempt(reader, attempt, options, with_figures)

    def entries() -> Iterator[Extracted]:
        for entry in itertools.starmap(_entry, workers.map(extract_stored, tasks())):
            if entry.results:
                has_figures.add(entry.subsite)
            yield entry

    log = ExtractionLog(reader.path, reader.plan)
    return log.write_next(options, entries(), run_is_damaged=run_is_damaged)
