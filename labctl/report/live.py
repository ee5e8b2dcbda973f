"""What the live view shows of a run at one moment."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from ..drawing.labels import joined
from ..drawing.shapes import Drawing
from ..recipe.plan import Visit, Wafer
from ..store.journal_state import MEASURED, Attempt
from ..store.outcomes import site_outcomes
from ..units import format_duration
from . import status_banner
from .charts import chart
from .document import fragment
from .live_run_reader import LiveRunReader
from .maps import MEASURING, Die, bin_map
from .status_banner import ReportWarning, StatusBanner
from .sweeps import Raw
from .wording import celsius, place, run_title

_STEPS_SHOWN, _TAKES_SHOWN, _NOTES_SHOWN = 3, 10, 6
_LEAST_SILENCE = 60.0


@dataclass(frozen=True)
class Advance:
    fraction: float
    seconds_left: float


def live_view(run: LiveRunReader) -> str:
    running = run.info["status"] == "running"
    current = next(reversed(run.journal_state.attempts.values()), None)
    current = current if running and current and current.outcome is None else None
    sweeps = list(itertools.islice(_latest_sweeps(run), _STEPS_SHOWN))
    damage = [
        ReportWarning("storage", "damaged", text, serious=True)
        for _, raw in sweeps
        for text in raw.unreadable
    ]
    return fragment(
        "live.html",
        title=run_title(run.info, run.plan),
        info=run.info,
        plan=run.plan,
        marks=status_banner.marks(run.info),
        alarm=status_banner.alarm(run.info),
        verdict=_running(run, current) if running else _ended(run),
        advance=advance(run) if running else None,
        doubts=[*damage, *itertools.islice(_latest_notes(run), _NOTES_SHOWN)],
        maps=_maps(run, current),
        charts=[chart(replace(f, title=joined(at, f.title))) for at, raw in sweeps for f in raw.figures],
        tables=[replace(t, title=joined(at, t.title)) for at, raw in sweeps for t in raw.tables],
    )


def _running(run: LiveRunReader, current: Attempt | None) -> StatusBanner:
    where = ""
    if current:
        step = next((f"step {step.name}" for step, _ in run.remaining(current)), "finishing")
        where = joined(place(current.visit.site, current.visit.temperature), step)
    silence = (datetime.now(UTC) - run.last_event).total_seconds() if run.last_event else 0.0
    longest = max(run.info.get("expected_seconds", {}).values(), default=0.0) * max(run.pace, 1.0)
    if silence <= _LEAST_SILENCE + 2 * longest + (run.plan.wafer.soak if run.plan.wafer else 0.0):
        return StatusBanner("good", "Running", where)
    doubt = (
        f"Nothing has been recorded for {format_duration(silence)}. The run may be waiting for the "
        "operator or the chuck. If it was killed, outputs may be on: run `labctl off`."
    )
    return StatusBanner("doubt", "Silent", f"{where}\n{doubt}".strip())


def _ended(run: LiveRunReader) -> StatusBanner:
    if run.info["status"] != "complete":
        return status_banner.ending(run.info)
    found = status_banner.outcome(run.plan, site_outcomes(run, run.extracted), list(_latest_notes(run)))
    return replace(found, word=joined("Complete", found.word))


def advance(run: LiveRunReader) -> Advance | None:
    """None where another program names the sites, as then nobody knows how many there will be."""
    visits = run.planned_visits() if run.plan.mode != "sites" else []
    total = sum(map(run.expected, visits))
    if not total:
        return None
    left = sum(run.expected(visit) * _share_left(run, visit) for visit in visits)
    wafer = run.plan.wafer or Wafer()
    heats = set(wafer.temperatures) - {visit.temperature for visit in run.journal_state.latest}
    return Advance(1 - left / total, left * run.pace + len(heats) * wafer.soak)


def _share_left(run: LiveRunReader, visit: Visit) -> float:
    attempt = run.journal_state.latest.get(visit)
    if attempt is None or attempt.outcome:
        return float(attempt is None)
    return len(run.remaining(attempt)) / max(len(run.files(attempt)), 1)


def _latest_notes(run: LiveRunReader) -> Iterator[ReportWarning]:
    yield from (ReportWarning("measuring", note.code, note.message) for note in run.journal_state.notes)
    for attempt in sorted(run.journal_state.latest.values(), key=lambda attempt: -attempt.sequence):
        where = place(attempt.visit.site, attempt.visit.temperature)
        if attempt.outcome not in (None, MEASURED):
            yield ReportWarning(where, str(attempt.outcome), attempt.reason)
        if extracted := run.extracted.get(attempt.folder):
            yield from (ReportWarning(where, "extraction-failed", failure) for failure in extracted.failures)
            for result in extracted.results:
                yield from (
                    ReportWarning(where, warning.code, warning.message) for warning in result.warnings
                )
        notes = (note for note in reversed(attempt.notes) if note.code != attempt.outcome)
        yield from (ReportWarning(where, note.code, note.message) for note in notes)


def _maps(run: LiveRunReader, current: Attempt | None) -> list[Drawing]:
    groups: dict[str, dict[Die, str]] = defaultdict(dict)
    for outcome in site_outcomes(run, run.extracted):
        if site := outcome.site:
            here = current and current.visit == Visit(site, outcome.temperature)
            title = joined("Bins", site.subsite, celsius(outcome.temperature))
            groups[title][site.col, site.row] = MEASURING if here else outcome.verdict
    return [bin_map(title, run.plan.wafer or Wafer(), bins) for title, bins in groups.items()]


def _latest_sweeps(run: LiveRunReader) -> Iterator[tuple[str, Raw]]:
    """A step at a time, the newest first, each with its site."""
    for attempt in reversed(run.journal_state.attempts.values()):
        files = run.files(attempt)
        stored = (files[name] for name in reversed(attempt.checksums) if name in files)
        for step, pairs in itertools.groupby(stored, lambda pair: pair[0]):
            newest = [sweep_plan for _, sweep_plan in itertools.islice(pairs, _TAKES_SHOWN)]
            raw = Raw()
            raw.add(step, raw.read(run, attempt, step, reversed(newest)))
            yield place(attempt.visit.site, attempt.visit.temperature), raw
