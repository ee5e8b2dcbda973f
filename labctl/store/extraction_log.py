"""Each extraction of a run has a numbered file, so that a new one never replaces an earlier one."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from ..config.recipe import Extraction
from ..data.figures import Axis, Figure, Series
from ..data.results import Result
from ..extract.series import SERIES_METHODS
from ..plan.model import Plan
from .disk import append, utc_now, write_whole
from .migrate import current_results, named
from .seal import checked_line, checked_lines, has_valid_check, is_torn, stored_content

WHOLE_RUN = "*"
"""Results that combine many sites belong to no attempt, so this takes the place of its folder."""


@dataclass(frozen=True)
class Extracted:
    folder: str
    subsite: str
    results: tuple[Result, ...]
    failures: tuple[str, ...] = ()
    made_from: tuple[str, ...] = ()
    """For the results of a group of jobs, the folders of the attempts that they were made from."""

    def to_json(self) -> dict[str, Any]:
        results = [result.to_json(with_effects=_may_join_a_series(result)) for result in self.results]
        entry = {
            "folder": self.folder,
            "subsite": self.subsite,
            "results": results,
            "failures": self.failures,
        }
        return entry | ({"made_from": self.made_from} if self.made_from else {})

    @classmethod
    def from_json(cls, line: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or AttributeError for a line that holds no results."""
        results = tuple(map(Result.from_json, current_results(line)))
        return cls(
            line["folder"],
            line["subsite"],
            results,
            tuple(line["failures"]),
            tuple(line.get("made_from", ())),
        )


def _may_join_a_series(result: Result) -> bool:
    """A slope or a shift needs the sign of each error, to see which of them cancel."""
    return result.conditions.origins.get("temperature") == "set" or result.conditions.stress_time is not None


@dataclass(frozen=True)
class Options:
    """How to extract: the methods of each subsite, and a temperature that overrides the run's."""

    by_subsite: Mapping[str, tuple[Extraction, ...]]
    temperature: float | None = None
    uncertainty: Mapping[str, str | float] = field(default_factory=dict)
    """Errors of the bench that replace what its file stated."""


class ExtractionLog:
    """The latest extraction of a run, or the `number`th."""

    def __init__(self, run: Path, plan: Plan, number: int | None = None) -> None:
        self._run, self._plan = run, plan
        numbers = [int(p.stem) for p in (run / "extractions").glob("*.jsonl") if p.stem.isdecimal()]
        self.count = max(numbers, default=1)
        self.number = number or self.count
        self.path = run / "extractions" / f"{self.number:03d}.jsonl"

    @property
    def options(self) -> Options:
        header = next(checked_lines(self.path), None)
        if not header or "options" not in header:
            return Options({s.key: s.recipe.extractions for s in self._plan.subsites})
        by_subsite = {
            name: tuple(map(Extraction.model_validate, named(own))) for name, own in header["options"].items()
        }
        return Options(by_subsite, header["temperature"], header.get("uncertainty", {}))

    def read(self) -> dict[str, Extracted]:
        """The results by attempt folder. Only each subsite's first site, one die and the run have figures."""
        found = {entry.folder: entry for entry in self._entries()}
        for path in self.path.parent.glob(f"{self.number:03d}.figures*.json"):
            try:
                stored = json.loads(path.read_bytes())
                entry = found[stored["folder"]]
                pairs = zip(entry.results, stored["figures"], strict=True)
                results = tuple(replace(r, figures=tuple(map(_figure, figures))) for r, figures in pairs)
            except (OSError, ValueError, KeyError, TypeError):
                continue  # figures are derived data: `reextract` makes them again
            found[entry.folder] = replace(entry, results=results)
        return found

    def _entries(self) -> Iterator[Extracted]:
        for line in checked_lines(self.path):
            try:
                yield Extracted.from_json(line or {})
            except (KeyError, TypeError, AttributeError):
                continue  # the header, or a torn or altered line, whose site then shows as not extracted

    def add(self, entry: Extracted) -> bool:
        """Returns whether its figures are kept too."""
        if not self.path.exists():
            write_whole(self.path, _header(self.options), sync=False)
        has_figures = self._keep_figures(entry)
        append(self.path, checked_line(entry.to_json()).encode(), sync=False)
        return has_figures

    def write_next(
        self, options: Options, entries: Iterable[Extracted], *, run_is_damaged: bool = False
    ) -> "ExtractionLog":
        """Writes the next numbered extraction, whole or not at all.

        One that is made from a damaged run says so, and stays damaged when the run's files are restored.
        """
        log = ExtractionLog(self._run, self._plan, self.count + 1 if self.path.exists() else self.count)
        for stale in log.path.parent.glob(f"{log.number:03d}.figures*.json"):
            stale.unlink()
        lines = [_header(options, run_is_damaged)]
        for entry in entries:
            log._keep_figures(entry)
            lines.append(checked_line(entry.to_json(), allow_nan=True))
        write_whole(log.path, lines)
        return log

    def copy_to_next(self) -> None:
        """The same results under the next number, for another spec to grade."""
        following = f"{self.count + 1:03d}"
        for stale in self.path.parent.glob(f"{following}.figures*.json"):
            stale.unlink()
        for figures in self.path.parent.glob(f"{self.path.stem}.figures*.json"):
            name = following + figures.name.removeprefix(self.path.stem)
            write_whole(figures.with_name(name), figures.read_bytes(), sync=False)
        lines = stored_content(self.path).splitlines(keepends=True)
        whole = (line for line in lines if has_valid_check(line) or not is_torn(line.rstrip()))
        write_whole(self.path.with_stem(following), b"".join(whole))

    def would_keep_figures(self, folder: str, subsite: str) -> bool:
        """Whether it is worth making the figures of an attempt's results."""
        return self._figures_file(folder, subsite) is not None

    def _figures_file(self, folder: str, subsite: str, ends_a_series: bool = False) -> Path | None:
        """None if another site's figures stand for these."""
        is_of_a_job = folder.startswith("sweeps")
        plan = self._plan
        shows_every_job = plan.mode == "files" or (plan.mode == "device" and plan.test_plan)
        if folder == WHOLE_RUN:
            part = "-run"
        elif is_of_a_job and shows_every_job:
            part = f".{folder.split('/')[1]}"
        elif is_of_a_job and ends_a_series:
            part = f"-series.{subsite}"
        elif is_of_a_job:
            part = f".{subsite}" if subsite else ""
        else:
            part = f"-{folder.partition(':')[0]}" + (f".{subsite}" if subsite else "")
        path = self.path.with_name(f"{self.number:03d}.figures{part}.json")
        renews = plan.mode == "device" or not is_of_a_job
        return path if renews or not path.exists() or _is_of(path, folder) else None

    def _keep_figures(self, entry: Extracted) -> bool:
        results = entry.results
        if not results or (self._plan.mode == "files" and not any(result.figures for result in results)):
            return False
        path = self._figures_file(entry.folder, entry.subsite, results[-1].method in SERIES_METHODS)
        if path:
            figures = [[_figure_json(figure) for figure in result.figures] for result in results]
            write_whole(path, json.dumps({"folder": entry.folder, "figures": figures}), sync=False)
        return path is not None


def _is_of(figures: Path, folder: str) -> bool:
    """Whether a file of figures is that attempt's, and so goes out of date when it is extracted again."""
    start = json.dumps({"folder": folder})[:-1].encode()
    with suppress(OSError), figures.open("rb") as stream:
        return stream.read(len(start)) == start
    return False


def _header(options: Options, run_is_damaged: bool = False) -> str:
    by_subsite = {name: [e.model_dump(mode="json") for e in own] for name, own in options.by_subsite.items()}
    header: dict[str, Any] = {"time": utc_now(), "options": by_subsite, "temperature": options.temperature}
    if options.uncertainty:
        header["uncertainty"] = options.uncertainty
    if run_is_damaged:
        header["run_was_damaged"] = True
    return checked_line(header)


def _rounded(values: Sequence[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values]


def _figure_json(figure: Figure) -> dict[str, Any]:
    series = [
        vars(s) | {"x": _rounded(s.x), "y": _rounded(s.y), "z": _rounded(s.z), "colour": int(s.colour)}
        for s in figure.series
    ]
    return vars(figure) | {"series": series, "x": vars(figure.x), "y": vars(figure.y), "z": vars(figure.z)}


def _figure(data: dict[str, Any]) -> Figure:
    def numbers(values: list[float | None]) -> tuple[float, ...]:
        return tuple(math.nan if value is None else value for value in values)

    series = tuple(Series(**s | {key: numbers(s[key]) for key in "xyz" if key in s}) for s in data["series"])
    axes = {key: Axis(**data[key]) for key in "xyz" if key in data}
    return Figure(data["title"], series, kind=data["kind"], caption=data["caption"], **axes)
