"""What a run knows of a sweep in its folder, since the sweep's own file states no conditions."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..analysis.from_run import conditions_of
from ..config.recipe import CONTACT_CHECK, FINAL_CONTACT_CHECK, Step
from ..data.conditions import UNITS, Conditions
from ..data.measurements import Sweep
from ..data.results import Notice, Site
from ..errors import LabctlError
from ..extract.inputs import ROOM_TEMPERATURE
from ..io.conditions.labels import RUN
from ..io.contents import Condition, Trust, note
from ..io.folders import files_in, is_folder
from ..plan.model import Subsite
from ..store.extraction_log import Extracted, ExtractionLog
from ..store.integrity import find_damage
from ..store.journal import MEASURED, Attempt
from ..store.layout import JOURNAL, RUN_FILE
from ..store.reader import RunReader
from ..store.seal import checked_lines

_SITE = re.compile(r"c(-?\d+)_r(-?\d+)(?:_(.+?))??(?:_(\d+(?:\.\d+)?)K(?:_(?:pass-|\d+-).+)?)?")
"""The name of a site's folder. It stands in for a journal that is lost."""
_HUM, _NO_HUM_BELOW = "hum", "no_hum_below"


def run_of(path: Path) -> Path | None:
    """The run in whose `sweeps` a file or a folder lies."""
    if not os.path.lexists(path):
        return None
    path = Path(os.path.realpath(path))
    for folder in (path, *path.parents)[:4]:
        if folder.name == "sweeps" and (
            any(os.path.lexists(folder.parent / name) for name in (RUN_FILE, JOURNAL))
            or any(map(_SITE.fullmatch, path.relative_to(folder).parts))
        ):
            return folder.parent
    return None


def with_hum(sweep: Sweep, conditions: Sequence[Condition]) -> Sweep:
    """A transistor's sweep, with the hum that its run has stated among the file's `conditions`."""
    known = {condition.key: condition.value for condition in conditions}
    if _HUM not in known:
        return sweep
    return replace(sweep, hum=known[_HUM], whole_cycles_below={"drain": known[_NO_HUM_BELOW]})


def _step(file: Path) -> str:
    return re.sub(r"\.\d+$", "", file.stem)


def _place_from_name(folder: str) -> tuple[Site | None, float | None]:
    match = _SITE.fullmatch(f"{folder}/".split("/")[1])
    if match is None:
        return None, None
    return Site(int(match[1]), int(match[2]), match[3]), float(match[4]) if match[4] else None


class RunRecords:
    """The records of one run, as far as they can be read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._reader: RunReader | None = None
        self._damaged = {RUN_FILE}
        with suppress(LabctlError):
            self._reader = RunReader(path)
            self._damaged = {found.file for found in find_damage(path)}

    def sweeps_in(self, folder: Path) -> list[Path]:
        """The sweeps of a folder, and of the sites and attempts below it, without the contact checks."""
        own = [file for file in files_in(folder) if re.fullmatch(r"\.(csv|s\d+p)", file.suffix)]
        own = [file for file in own if not self.is_of_contacts(file)]
        folders = sorted(filter(is_folder, folder.iterdir()))
        return own + [file for below in folders for file in self.sweeps_in(below)]

    def is_of_contacts(self, file: Path) -> bool:
        """Whether a sweep is a contact check, or the DC readings of a dummy such as a short."""
        step = self._step_of(file)
        is_dummy = step is not None and step.probe != "device" and file.suffix == ".csv"
        return is_dummy or _step(file) in (CONTACT_CHECK, FINAL_CONTACT_CHECK)

    def roles_of(self, file: Path, method: str) -> list[str] | None:
        """The roles that the recipe gives a sweep in a method, or None if the run has no such method."""
        subsites = self._reader.plan.subsites if self._reader else ()
        if not any(e.method == method for subsite in subsites for e in subsite.recipe.extractions):
            return None
        subsite = self.subsite(file)
        own = [e for e in subsite.recipe.extractions if e.method == method] if subsite else []
        return [role for e in own for role, steps in e.steps.items() if _step(file) in steps]

    def subsite(self, file: Path) -> Subsite | None:
        attempt = self._attempt(self._folder(file))
        return attempt.job.subsite if attempt else None

    def stated(self, file: Path, notes: list[Notice]) -> list[Condition]:
        """A sweep's conditions and names. `notes` gains what the run holds against it."""
        folder = self._folder(file)
        attempt = self._reader.journal.attempts.get(folder) if self._reader else None
        site, chuck = (attempt.job.site, attempt.chuck) if attempt else _place_from_name(folder)
        if damaged := sorted(self._damaged & {RUN_FILE, JOURNAL, f"{folder}/{file.name}"}):
            message = f"The run {self.path.name} is damaged in {', '.join(damaged)}. What is left is used."
            note(notes, "assumption", message)
        if attempt and attempt.outcome not in (None, MEASURED):
            note(notes, "assumption", f"The run binned {folder} as {attempt.outcome}. {attempt.reason}")
        known = self._conditions(folder, chuck)
        origin = f"the run {self.path.name}"
        names = {
            RUN: str(self.path if site else self.path / folder),
            "die": f"{site.col},{site.row}" if site else "",
            "device": folder.partition("/")[2],
        }
        return [
            *(
                Condition(key, value, UNITS[key], origin, Trust.INDEX)
                for key, value in known.values().items()
                if value and key not in known.assumed
            ),
            *(Condition(key, 0.0, "", origin, Trust.INDEX, name) for key, name in names.items() if name),
            *(Condition(key, amps, "A", origin, Trust.INDEX) for key, amps in self._hum(file).items()),
        ]

    def _step_of(self, file: Path) -> Step | None:
        return subsite.recipe.step(_step(file)) if (subsite := self.subsite(file)) else None

    def _hum(self, file: Path) -> dict[str, float]:
        """The step's hum, and the drain current below which it had whole mains cycles."""
        step = self._step_of(file)
        if not step or not step.hum:
            return {}
        is_read = "drain" in step.sources and step.sources["drain"].quantity == "voltage"
        return {_HUM: step.hum, _NO_HUM_BELOW: step.whole_cycles_below.get("drain", 0.0) if is_read else 0.0}

    def _folder(self, file: Path) -> str:
        return Path(os.path.relpath(os.path.realpath(file), self.path)).parent.as_posix()

    def _attempt(self, folder: str) -> Attempt | None:
        """If the journal has lost it, the plan still tells which job the folder is of."""
        if self._reader is None:
            return None
        journal, name = self._reader.journal, re.sub(r"^sweeps/?|/?attempt\.\d+$", "", folder)
        if folder in journal.attempts:
            return journal.attempts[folder]
        job = next((job for job in journal.jobs if job.name == name), None)
        if job is None:
            site, kelvin = _place_from_name(folder)
            job = self._reader.plan.job_at(0, site or Site(0, 0), kelvin)
        return Attempt(job, 1, 0, job.temperature)

    def _conditions(self, folder: str, chuck: float | None) -> Conditions:
        if self._reader and (attempt := self._attempt(folder)):
            with suppress(LabctlError, KeyError, ValueError):
                options = ExtractionLog(self.path, self._reader.plan).options
                known = conditions_of(self._reader, attempt, options)
                if not known.assumed or folder in self._reader.journal.attempts:
                    return known
                return replace(known, temperature=self._of_results(folder, chuck).temperature, origins={})
        return self._of_results(folder, chuck)

    def _of_results(self, folder: str, chuck: float | None) -> Conditions:
        """Where the plan or the journal is lost, the attempt's stored results still have its conditions."""
        for log in sorted(self.path.glob("extractions/*.jsonl"), reverse=True):
            with suppress(LabctlError, LookupError, TypeError, AttributeError):
                for line in checked_lines(log):
                    if line and line.get("folder") == folder:
                        known = Extracted.from_json(line).results[0].conditions
                        # Older results do not say whether their temperature was only assumed.
                        kelvin = None if known.temperature == ROOM_TEMPERATURE else known.temperature
                        return Conditions(kelvin or chuck, known.width, known.length)
        return Conditions(chuck)
