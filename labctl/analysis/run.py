"""The `Run` class of the Python API, and the results behind it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.measurements import Measurement
from ..data.results import Result, Site
from ..errors import ExtractionError, InputError, suggestion
from ..plan.model import Job
from ..simulation.scene import simulated_site, truth
from ..store.catalogue import RunEntry, read_entry
from ..store.extraction_log import WHOLE_RUN, Extracted, ExtractionLog
from ..store.integrity import DAMAGED, Damage, describe_damage, find_damage
from ..store.names import RunNames
from ..store.reader import RunReader
from .first_pass import first_pass_outcomes
from .outcomes import INCOMPLETE, PASS, SiteOutcome, exit_code, site_outcomes
from .statistics import Summary, summarise
from .sweeps import measurements_of
from .table import Record, data_frame, result_records, site_records
from .yields import DieOutcome, Yield, die_of

if TYPE_CHECKING:
    import pandas

Place = Site | tuple[int, int] | tuple[int, int, str] | None


class RunResults:
    """Everything known about a run at one moment, for reports and exports."""

    def __init__(
        self,
        reader: RunReader,
        extraction: int | None = None,
        extracted: Mapping[str, Extracted] | None = None,
        is_whole: bool = False,
    ) -> None:
        """A caller that has just stored the whole extraction gives it as `extracted`, to spare the memory.

        One that holds the run's lock, and has just written it or found no damage, says so with `is_whole`.
        """
        self.reader = reader
        self.log = ExtractionLog(reader.path, reader.plan, extraction)
        if extraction is not None and not (extraction >= 1 and self.log.path.exists()):
            raise InputError(f"{reader.path} has no extraction {extraction}. Give 1 to {self.log.count}.")
        # This comes first, so that the results take over the memory that it needs.
        self.damage = () if is_whole else find_damage(reader.path)
        self.extracted = extracted or self.log.read()
        self.sites = [self._if_proven(site) for site in site_outcomes(reader, self.extracted)]
        self.whole_run = self.extracted[WHOLE_RUN].results if WHOLE_RUN in self.extracted else ()
        """Results that draw on many sites, such as scaling with width."""

    @cached_property
    def summary(self) -> Summary | None:
        """A wafer's statistics."""
        return summarise(self.sites) if self.reader.plan.wafer else None

    @cached_property
    def yields(self) -> Yield | None:
        """None for a single device."""
        plan = self.reader.plan
        if not plan.wafer and plan.mode != "files":
            return None
        earlier = first_pass_outcomes(self.reader, self.extracted)
        first_pass = Yield.of(map(self._if_proven, earlier), plan.graded_bins) if earlier else None
        return replace(Yield.of(self.sites, plan.graded_bins), first_pass=first_pass)

    @property
    def entry(self) -> RunEntry:
        """As a list of runs shows it."""
        return read_entry(self.reader.path, lambda _: self.damage)

    @property
    def status(self) -> str:
        return DAMAGED if self.damage else str(self.reader.info["status"])

    @property
    def damage_warning(self) -> str:
        """What must stand beside any figure from a damaged run. It is empty for a whole one."""
        if not self.damage:
            return ""
        return f"The run is damaged, and its figures come from what is left. {describe_damage(self.damage)}"

    @property
    def results(self) -> tuple[Result, ...]:
        return (*(result for site in self.sites for result in site.results), *self.whole_run)

    def document(self) -> dict[str, Any]:
        """results.json, but with each result still an object. As JSON, a lot's would double the memory."""
        info = self.reader.info
        document = {
            "results": self.results,
            "sites": [site.to_json() for site in self.sites],
            "summary": self._summary_json(),
            "run": {
                "path": str(self.reader.path),
                "status": self.status,
                "message": " ".join(filter(None, (info.get("message"), self.damage_warning))),
                "damage": [found.to_json() for found in self.damage],
                "alarm": info.get("alarm", False),
                "simulated": info.get("simulated", False),
                "extraction": self.log.number,
                **vars(RunNames.stored(info)),
            },
        }
        if "sources" in info:
            document["sources"] = list(info["sources"])
        return document

    def _summary_json(self) -> dict[str, Any] | None:
        if self.yields is None:
            return None
        distributions = self.summary.distributions if self.summary else ()
        summary = self.yields.to_json() | {"statistics": [each.to_json() for each in distributions]}
        if self.damage:
            summary["yield"] = summary["first_pass_yield"] = None
        return summary

    def records(self) -> Iterator[Record]:
        """The rows of the table of results. Rows get sorted and filtered, so each says all that it is of."""
        info, names = self.reader.info, RunNames.stored(self.reader.info)
        of_run: Record = {
            "run": str(self.reader.path),
            "started": info["started"],
            "status": self.status,
            "bench": self.reader.plan.bench_name,
            "simulated": "yes" if info.get("simulated") else "no",
            "label": names.label,
            "lot": names.lot,
            "wafer": names.wafer_id,
            "operator": names.operator,
        }
        dies = {die_of(die.sites[0]): die for die in self.yields.dies} if self.yields else {}
        for site in self.sites:
            added = dict(of_run)
            if die := dies.get(die_of(site)):
                added |= {"die_bin": die.bin, "grade": die.grade}
            if self.damage:
                added["reason"] = f"{self.damage_warning} {site.reason}".strip()
            yield from (record | added for record in site_records(site))
        of_whole = of_run | {"live": "yes", "reason": self.damage_warning}
        for result in self.whole_run:
            yield from (record | of_whole for record in result_records(result))

    def _if_proven(self, site: SiteOutcome) -> SiteOutcome:
        """A site does not pass on a spec that may have been edited, or without its own sweeps."""
        attempt = None if site.is_of_die else self.reader.journal.latest.get(site.job)
        for found in self.damage if site.bin == PASS else ():
            if found.part == "run" or (attempt and found.file.rpartition("/")[0] == attempt.folder):
                return replace(
                    site,
                    bin=INCOMPLETE,
                    reason=f"Not shown to be in spec, since {found.file} is not as stored.",
                )
        return site


class Run:
    """A run folder as it was when opened. Get one from `run`, `resume`, `reextract` or `open_run`."""

    def __init__(self, run_results: RunResults) -> None:
        self._run_results = run_results
        self._reader = run_results.reader

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.status}>"

    @property
    def path(self) -> Path:
        return self._reader.path

    @property
    def status(self) -> str:
        """'complete', 'interrupted', 'failed' or 'damaged'; 'running' also for a run that was killed."""
        return self._run_results.status

    @property
    def damage(self) -> tuple[Damage, ...]:
        """Each stored file that is cut, lost or altered, with its `file`, `problem` and `cure`."""
        return self._run_results.damage

    @property
    def info(self) -> Mapping[str, Any]:
        """The contents of run.json."""
        return self._reader.info

    @property
    def sites(self) -> tuple[SiteOutcome, ...]:
        """The latest attempt at each job. One recipe on one device gives one."""
        return tuple(self._run_results.sites)

    @property
    def dies(self) -> tuple[DieOutcome, ...]:
        """Each die's `place`, `bin`, `grade`, `reason` and `sites`. A single device has none."""
        return self.yields.dies if self.yields else ()

    @property
    def yields(self) -> Yield | None:
        """The `fraction` of the `tested` dies that are `good`, their `bins`, and the ranked `failures`.

        After a retest, `first_pass` has the same from before it.
        """
        return self._run_results.yields

    @property
    def results(self) -> tuple[Result, ...]:
        return self._run_results.results

    @property
    def exit_code(self) -> int:
        """What `labctl run` exits with: 0, 1, 3 or 130. Any damage to a simulated device makes it 1."""
        if self.status != "complete":
            return 130 if self.status == "interrupted" else 1
        return 1 if self.info.get("watchman") else exit_code(self.sites)

    def true_values(self, site: Place = None) -> dict[str, float]:
        """On a simulated bench, what was really under the probes."""
        plan, site = self._reader.plan, _as_site(site)
        if not plan.bench.simulation:
            raise InputError(f"{self.path} was measured on a real bench, so it has no true values.")
        return truth(plan, simulated_site(plan, plan.job_at(0, site, None)) if site else None)

    def result(self, method: str, site: Place = None) -> Result:
        """The first result with this name or method. Give a site as in (3, -2) or (3, -2, "M1")."""
        site = _as_site(site)
        for result in self.results:
            if result.name == method and result.site == site:
                return result
        for result in self.results:
            if result.method == method and result.site == site:
                return result
        outcome = next((outcome for outcome in self.sites if outcome.site == site), None)
        if outcome is None:
            raise InputError(
                f"{self.path} has no site {site}. {suggestion('', (str(s.site) for s in self.sites[:12]))}"
            )
        cure = outcome.reason or suggestion(method, (result.name for result in outcome.results))
        raise ExtractionError(f"{self.path} has no {method} result{f' at {site}' if site else ''}. {cure}")

    def measurements(
        self, step: str, site: Place = None, temperature: float | None = None, *, job: int | None = None
    ) -> list[Measurement]:
        """A step's sweeps, in the order measured, from the latest attempt.

        If a test plan measures the step there several times, it is the first, or that of `job`.
        """
        site = _as_site(site)

        def is_meant(other: Job) -> bool:
            if job is not None:
                return other.number == job
            return other.site == site and (other.temperature == temperature or not (site or temperature))

        attempts = [attempt for other, attempt in self._reader.journal.latest.items() if is_meant(other)]
        if not attempts:
            raise InputError(f"{self.path} holds nothing for that site, temperature or job. See `sites`.")
        names = []
        for attempt in attempts:
            recipe = attempt.job.recipe
            names += [*(known.name for known in recipe.steps), *recipe.imports]
            if step in names:
                return measurements_of(self._reader, attempt, step)
        raise InputError(f"{self.path} has no step '{step}'. {suggestion(step, names)}")

    def table(self) -> "pandas.DataFrame":
        """The rows of results.csv, with a column for each condition and each part of the bias, in SI units.

        A dead device's `value` is NaN, so that `groupby(["name", "parameter"]).value.mean()` is of live dies.
        """
        return data_frame(list(self._run_results.records()))

    def to_json(self) -> dict[str, Any]:
        """What results.json holds and `--json` prints."""
        return self._run_results.document() | {"results": [result.to_json() for result in self.results]}


def _as_site(place: Place) -> Site | None:
    return Site(*place) if isinstance(place, tuple) else place
