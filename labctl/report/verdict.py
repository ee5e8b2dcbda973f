"""What a reader must know before any number: how the run ended, and every reason for doubt."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ..recipe.plan import Plan
from ..results import Notice, Result
from ..store.ledger import MEASURED
from ..store.outcomes import INCOMPLETE, PASS, UNFINISHED, SiteOutcome
from ..store.run import Snapshot
from ..store.summary import Summary
from .wording import counted, joined, percent, place

Tone = Literal["good", "doubt", "bad"]


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    word: str
    detail: str = ""


@dataclass
class Doubt:
    source: str
    code: str
    message: str
    serious: bool = False
    sites: list[int] = field(default_factory=list)
    """On a wafer, the numbers of all the sites that have it. The message is the first one's."""


def alarm(info: Mapping[str, Any]) -> str:
    return str(info.get("message")) if info.get("alarm") else ""


def marks(info: Mapping[str, Any]) -> list[str]:
    """Why the data are not from a real device, measured just now."""
    return [mark for mark, key in (("simulated", "simulated"), ("replay", "replay_of")) if info.get(key)]


def run_verdict(snapshot: Snapshot, damaged: bool, doubts: Sequence[Doubt]) -> Verdict:
    info = snapshot.records.info
    found = outcome(snapshot.records.plan, snapshot.sites, doubts)
    told = f"{found.word.lower()}. {found.detail}".strip()
    if info["status"] != "complete":
        stopped = ending(info)
        return replace(stopped, detail=f"{stopped.detail}\nSo far: {told}".strip())
    if damaged:
        return Verdict("bad", "Damaged", f"Stored data are damaged. As extracted: {told}")
    return replace(found, tone="bad") if info.get("watchman") else found


def ending(info: Mapping[str, Any]) -> Verdict:
    """Of a run that is not complete."""
    if alarm(info):
        return Verdict("bad", "The run failed")
    if info["status"] == "running":
        advice = "The run is still going, or was killed. If killed, outputs may be on: run `labctl off`."
        return Verdict("doubt", "Not finished", advice)
    message = info.get("message", "")
    if info["status"] == "interrupted":
        return Verdict("doubt", "Interrupted", f"Stopped by {message}." if message else "")
    return Verdict("bad", "The run failed", message)


def outcome(plan: Plan, sites: Sequence[SiteOutcome], doubts: Sequence[Doubt] = ()) -> Verdict:
    """What the bins say."""
    return _of_wafer(sites, doubts) if plan.wafer else _of_device(sites[0], doubts)


def _of_wafer(sites: Sequence[SiteOutcome], doubts: Sequence[Doubt]) -> Verdict:
    summary = Summary(dict(Counter(site.bin for site in sites).most_common()), ())
    if not summary.tested:
        return Verdict("doubt", "No site is finished")
    passed = summary.bins.get(PASS, 0)
    others = ", ".join(f"{count} {name}" for name, count in summary.bins.items() if name != PASS)
    tone: Tone = "bad" if not passed else "doubt" if others or doubts else "good"
    detail = f"Passed: {passed} of {counted(summary.tested, 'site')} tested."
    detail += f" Others: {others}." if others else ""
    detail += "" if any(site.spec for site in sites) else " There is no spec, so any result passes."
    return Verdict(tone, f"Yield {percent(summary.pass_fraction, 3)}", detail)


def _of_device(device: SiteOutcome, doubts: Sequence[Doubt]) -> Verdict:
    if device.bin != PASS:
        word = device.bin.replace("-", " ").capitalize()
        return Verdict("doubt" if device.bin in (INCOMPLETE, UNFINISHED) else "bad", word, device.reason)
    if device.spec:
        return _qualified("Pass", "Every parameter that has a spec is within it.", doubts)
    return _qualified("Extracted" if device.results else "Measured", "The recipe has no spec.", doubts)


def extraction_verdict(doubts: Sequence[Doubt]) -> Verdict:
    return _qualified("Extracted", "" if doubts else "The method has no warnings.", doubts)


def _qualified(word: str, detail: str, doubts: Sequence[Doubt]) -> Verdict:
    if doubts:
        return Verdict("doubt", f"{word}, with {counted(len(doubts), 'warning')}", detail)
    return Verdict("good", word, detail)


def _doubts(source: str, notices: Iterable[Notice]) -> Iterator[Doubt]:
    return (Doubt(source, notice.code, notice.message) for notice in notices)


def result_doubts(results: Iterable[Result]) -> list[Doubt]:
    return [doubt for result in results for doubt in _doubts(result.method, result.warnings)]


def run_doubts(snapshot: Snapshot, damage: Iterable[str]) -> list[Doubt]:
    """The gravest first."""
    records = snapshot.records
    doubts = [Doubt("storage", "damaged", message, serious=True) for message in damage]
    seen = records.info.get("watchman") or ()
    doubts += [Doubt("simulator", "watchman", message, serious=True) for message in seen]
    if lost := records.ledger.unreadable_lines:
        doubts.append(Doubt("storage", "journal", f"{counted(lost, 'line')} of the journal cannot be read."))
    doubts += _doubts("measuring", records.ledger.notes)
    doubts += _site_doubts(snapshot) if snapshot.summary else _device_doubts(snapshot)
    return doubts + result_doubts(snapshot.whole_run)


def _device_doubts(snapshot: Snapshot) -> Iterator[Doubt]:
    (device,) = snapshot.sites
    yield from result_doubts(device.results)
    yield from _doubts("measuring", device.notes)
    for attempt in snapshot.records.ledger.attempts.values():
        if attempt.number < device.attempt:
            yield Doubt(f"attempt {attempt.number}", attempt.outcome or UNFINISHED, attempt.reason)


def _site_doubts(snapshot: Snapshot) -> Iterator[Doubt]:
    """One for each kind, however many sites have it. Dummies are not sites, so theirs stand alone."""
    records = snapshot.records
    for visit, attempt in records.ledger.latest.items():
        if records.plan.subsite(visit).structure != "device":
            source = joined("dummy", place(visit.site, visit.temperature))
            if attempt.outcome not in (None, MEASURED):
                yield Doubt(source, str(attempt.outcome), attempt.reason)
            yield from _doubts(source, attempt.notes)
    kinds: dict[tuple[str, str], Doubt] = {}
    for number, site in enumerate(snapshot.sites):
        # A note that repeats the bin is told with the bins.
        notes = (note for note in site.notes if note.code != site.bin)
        for doubt in (*result_doubts(site.results), *_doubts("measuring", notes)):
            doubt.message = f"{place(site.site, site.temperature)}: {doubt.message}"
            sites = kinds.setdefault((doubt.source, doubt.code), doubt).sites
            if number not in sites[-1:]:
                sites.append(number)
    yield from kinds.values()
