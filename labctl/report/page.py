"""report.html, for a run or for an extraction from files, and its plots as files of their own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from ..drawing.labels import joined
from ..drawing.shapes import Drawing, to_svg
from ..formats.names import safe_name
from ..recipe.duration import TimeTaken
from ..recipe.plan import Visit
from ..results import Result, Table
from ..store.dies import has_subsites
from ..store.journal_state import Attempt
from ..store.run import RunResults
from . import status_banner
from .charts import chart
from .circuits import circuits
from .document import document
from .sweeps import raw_sweeps
from .wafer import Spec, WaferView, spec_at
from .wording import place, run_title


@dataclass(frozen=True)
class Shown:
    """A result with its pictures."""

    result: Result
    circuits: list[Drawing]
    charts: list[Drawing]


@dataclass
class Device:
    """What the report shows in full of one device."""

    where: str
    results: list[Shown]
    spec: Spec = field(default_factory=dict)
    raw_charts: list[Drawing] = field(default_factory=list)
    raw_tables: list[Table] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)


def run_report(snapshot: RunResults, damage: Sequence[str] = ()) -> str:
    info, plan = snapshot.records.info, snapshot.records.plan
    devices = _devices(snapshot)
    damage = list(dict.fromkeys([*damage, *(text for device in devices for text in device.unreadable)]))
    warnings = status_banner.run_warnings(snapshot, damage)
    return document(
        "run.html",
        "sites.js",
        title=run_title(info, plan),
        info=info,
        plan=plan,
        extraction=snapshot.log.number,
        marks=status_banner.marks(info),
        alarm=status_banner.alarm(info),
        verdict=status_banner.run_verdict(snapshot, bool(damage), warnings),
        warnings=warnings,
        wafer=WaferView(snapshot) if snapshot.summary else None,
        whole_run=with_pictures(snapshot.whole_run),
        devices=devices,
        pace=_pace(snapshot),
    )


def _pace(snapshot: RunResults) -> str:
    """Where a die's time went. It is empty if no die was measured whole."""
    pace, on_wafer = snapshot.records.info.get("pace"), snapshot.records.plan.mode == "wafer"
    if not pace or pace["seconds"] <= 0:
        return ""
    taken = TimeTaken(pace["seconds"], pace["floor"])
    sentences = (
        taken.describe("A fully measured die" if on_wafer else "The device"),
        f"That is {taken.an_hour} dies an hour{'' if on_wafer else ', without the time to move the probes'}.",
        "The floor is what the recipe itself demands.",
        "These times are simulated." if snapshot.records.info.get("simulated") else "",
    )
    return " ".join(sentences).strip()


def extraction_report(results: Sequence[Result], sources: Sequence[str]) -> str:
    warnings = status_banner.result_warnings(results)
    return document(
        "extraction.html",
        "sites.js",
        title=", ".join(result.method for result in results),
        marks=(),
        verdict=status_banner.extraction_verdict(warnings),
        warnings=warnings,
        device=Device("", with_pictures(results)),
        sources=sources,
    )


def plot_files(snapshot: RunResults, format: Literal["png", "svg"]) -> Iterator[tuple[str, bytes]]:
    """Every picture of the report as a numbered file. Its title says if the data are simulated."""
    marks = status_banner.marks(snapshot.records.info)
    for number, (owner, drawing) in enumerate(_pictures(snapshot), 1):
        name = f"{number:03d}_{safe_name(f'{owner} {drawing.title}'.strip())}.{format}"
        picture = replace(drawing, title=joined(drawing.title, *marks)).standalone()
        if format == "png":
            from .raster import to_png

            yield name, to_png(picture)
        else:
            yield name, to_svg(picture).encode()


def _pictures(snapshot: RunResults) -> Iterator[tuple[str, Drawing]]:
    for group in WaferView(snapshot).groups if snapshot.summary else ():
        yield from (("wafer", drawing) for drawing in group.drawings)
    for device in (Device("", with_pictures(snapshot.whole_run)), *_devices(snapshot)):
        for shown in device.results:
            owner = f"{device.where} {shown.result.method}"
            yield from ((owner, drawing) for drawing in (*shown.circuits, *shown.charts))
        yield from ((f"{device.where} raw", drawing) for drawing in device.raw_charts)


def with_pictures(results: Sequence[Result]) -> list[Shown]:
    return [Shown(result, circuits(result), list(map(chart, result.figures))) for result in results]


def _devices(snapshot: RunResults) -> list[Device]:
    """The sites that are shown in full, after one die that has results of its own."""
    dies = [site for site in snapshot.sites if site.site and site.results and not site.site.subsite]
    drawn = (
        [die for die in dies if any(r.figures for r in die.results)]
        if has_subsites(snapshot.records.plan)
        else []
    )
    whole = [
        Device(place(d.site, d.temperature), with_pictures(d.results), spec_at(snapshot, d.site))
        for d in drawn[:1]
    ]
    return whole + [_device(snapshot, attempt) for attempt in _attempts_shown(snapshot)]


def _results(snapshot: RunResults, attempt: Attempt) -> Sequence[Result]:
    extracted = snapshot.extracted.get(attempt.folder)
    return extracted.results if extracted and attempt.outcome else ()


def _attempts_shown(snapshot: RunResults) -> list[Attempt]:
    """The attempts that are shown in full: on a wafer, one of each subsite and the one where it stopped."""
    records = snapshot.records
    if not snapshot.summary:
        return list(records.journal_state.latest.values())
    with_data = [attempt for attempt in records.journal_state.attempts.values() if attempt.checksums]

    def merit(attempt: Attempt) -> tuple[bool, int]:
        return any(result.figures for result in _results(snapshot, attempt)), len(attempt.checksums)

    shown = {}
    for subsite in records.plan.subsites:
        own = (attempt for attempt in with_data if records.plan.subsite(attempt.visit) is subsite)
        if best := max(own, key=merit, default=None):
            shown[best.folder] = best
    if records.info["status"] != "complete" and with_data:
        shown[with_data[-1].folder] = with_data[-1]
    return sorted(shown.values(), key=lambda a: records.plan.subsite(a.visit).structure != "device")


def _device(snapshot: RunResults, attempt: Attempt) -> Device:
    records, visit = snapshot.records, attempt.visit
    results = _results(snapshot, attempt)
    raw = raw_sweeps(records, attempt, _steps_drawn(snapshot, visit, results))
    tries = records.journal_state.latest[visit].number
    which = f"attempt {attempt.number} of {tries}" if visit.site and tries > 1 else ""
    return Device(
        joined(place(visit.site, visit.temperature), which),
        with_pictures(results),
        spec_at(snapshot, visit.site),
        list(map(chart, raw.figures)),
        raw.tables,
        raw.unreadable,
    )


def _steps_drawn(snapshot: RunResults, visit: Visit, results: Sequence[Result]) -> set[str]:
    """The names of the steps that a method's own figures show. No method draws a dummy."""
    recipe = snapshot.records.plan.subsite(visit).recipe
    methods = {result.method for result in results if result.figures}
    used = {
        name
        for extraction in recipe.extractions
        if extraction.method in methods
        for names in extraction.steps.values()
        for name in names
    }
    return {step.name for step in recipe.steps if step.name in used and step.probe == "device"}
