"""Finds the runs under a folder. There is no index: each list is read from the run folders themselves."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .damage_cache import DamageCache, cache_for
from .disk import read_whole
from .integrity import DAMAGED, Damage, describe_damage
from .layout import CALIBRATION_FILE, FORMAT, JOURNAL, LOCK, MALFORMED, RUN_FILE
from .locks import is_held
from .migrate import current_outcome
from .names import RunNames

RUNNING, KILLED = "running", "killed"
_STORED_STATUSES = ("complete", "interrupted", "failed", RUNNING)
STATUSES = (*_STORED_STATUSES, KILLED, DAMAGED)
_UNREADABLE = (OSError, *MALFORMED)


@dataclass(frozen=True)
class RunEntry:
    """One run in a list of runs. A damaged one may have only its path, status and message."""

    path: Path
    status: str
    """'complete', 'interrupted', 'failed', 'running', 'killed' or 'damaged'."""
    message: str = ""
    """Why the run stopped, or what is damaged."""
    started: datetime | None = None
    recipes: tuple[str, ...] = ()
    """More than one for subsites with recipes of their own, and for a test plan, whose name comes first."""
    bench: str = ""
    label: str = ""
    lot: str = ""
    wafer_id: str = ""
    operator: str = ""
    mode: str = ""
    """'device', 'wafer', or 'sites' when another program moved the prober."""
    simulated: bool = False
    alarm: bool = False
    """The run could not confirm that it left the bench safe."""
    verdicts: Mapping[str, int] = field(default_factory=dict, hash=False)
    """The number of sites with each verdict. It is empty while a run is running, killed or damaged."""
    pass_fraction: float | None = None
    """A wafer's good dies over its tested dies, if it has a spec."""
    dies: Mapping[str, int] = field(default_factory=dict, hash=False)
    """The number of dies in each bin."""
    first_pass_fraction: float | None = None
    """The yield before any retest. None if there was none."""

    @property
    def recipe(self) -> str:
        return ", ".join(self.recipes)

    @property
    def result(self) -> str:
        """The outcome in a few words, such as 'pass', 'yield 85.7%' or '18 measured, 3 suspect'."""
        if self.pass_fraction is not None and self.first_pass_fraction is not None:
            return f"yield {self.pass_fraction:.1%}, first pass {self.first_pass_fraction:.1%}"
        if self.pass_fraction is not None:
            return f"yield {self.pass_fraction:.1%}"
        if self.mode == "device":
            return ", ".join(self.verdicts)
        return ", ".join(f"{count} {verdict}" for verdict, count in (self.dies or self.verdicts).items())

    def to_json(self) -> dict[str, Any]:
        fields = vars(self) | {"path": str(self.path), "started": self.started and self.started.isoformat()}
        fields["yield"] = fields.pop("pass_fraction")
        fields["first_pass_yield"] = fields.pop("first_pass_fraction")
        return fields | {"recipe": self.recipe, "recipes": list(self.recipes)}


def find_runs(root: Path) -> list[RunEntry]:
    """Every run at or under `root`, the newest first. Those whose time is not known come last."""
    with cache_for(root) as cache:
        entries = sorted(_walk(root, set(), cache), key=lambda entry: str(entry.path))
    unknown = datetime.min.replace(tzinfo=UTC)
    return sorted(entries, key=lambda entry: entry.started or unknown, reverse=True)


def _walk(folder: Path, seen: set[str], cache: DamageCache) -> Iterator[RunEntry]:
    try:
        with os.scandir(folder) as scan:
            children = {child.name: child for child in scan}
        if RUN_FILE in children or (JOURNAL in children and CALIBRATION_FILE not in children):
            yield read_entry(folder, cache.damage)
        elif (real := os.path.realpath(folder)) not in seen:  # a link may lead back up the tree
            seen.add(real)
            for name, child in children.items():
                if not name.startswith(".") and os.path.isdir(child):  # noqa: PTH112
                    yield from _walk(folder / name, seen, cache)
    except OSError as error:
        yield RunEntry(folder, DAMAGED, f"The folder cannot be read: {error.strerror}.")


def read_entry(path: Path, damage_of: Callable[[Path], Sequence[Damage]] | None = None) -> RunEntry:
    """The entry of one run folder. Damage is told in the entry, and raises nothing."""
    entry = _from_run_file(path)
    if entry.status == RUNNING and not is_held(path / LOCK):
        # The run may have ended in the ordinary way since run.json was read.
        entry = _from_run_file(path)
        if entry.status == RUNNING:
            cure = "Outputs may still be on: run `labctl off` with this folder."
            entry = replace(entry, status=KILLED, message=f"Its process ended without shutting down. {cure}")
    if entry.status != DAMAGED and (damage := (damage_of or DamageCache().damage)(path)):
        # What the operator must know of the bench is never displaced.
        warning = entry.message if entry.status == KILLED or entry.alarm else ""
        message = f"{warning} {describe_damage(damage)}".strip()
        return replace(
            entry,
            status=DAMAGED,
            message=message,
            verdicts={},
            pass_fraction=None,
            dies={},
            first_pass_fraction=None,
        )
    return entry


def _from_run_file(path: Path) -> RunEntry:
    try:
        info = json.loads(read_whole(path / RUN_FILE))
        if info["format"] > FORMAT:
            return RunEntry(path, DAMAGED, f"{RUN_FILE} is from a newer labctl. Upgrade to open it.")
        plan, status = info["plan"], info["status"]
        if status not in _STORED_STATUSES or not plan["subsites"] or not plan["bench"]:
            raise ValueError("its status or plan is not that of a run")
        message = str(info.get("message") or "")
        names = [plan.get("test_plan"), *(subsite["recipe"]["name"] for subsite in plan["subsites"])]
        return RunEntry(
            path,
            status,
            message,
            datetime.fromisoformat(info["started"]).astimezone(UTC),
            tuple(dict.fromkeys(str(name) for name in names if name)),
            str(plan["bench_name"]),
            **vars(RunNames.stored(info)),
            mode=str(plan["mode"]),
            simulated=bool(info.get("simulated")),
            alarm=bool(info.get("alarm")),
            **({} if status == RUNNING else _outcome(path)),
        )
    except _UNREADABLE as error:
        why = f"it has no {error}" if isinstance(error, KeyError) else getattr(error, "strerror", "") or error
        return RunEntry(path, DAMAGED, f"{RUN_FILE} cannot be read ({why}). Restore it from a copy.")


def _outcome(path: Path) -> dict[str, Any]:
    """The entry's counts and yield. They are derived data, so a run that lacks them is not damaged."""

    def read(name: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads(read_whole(path / name)))
        except _UNREADABLE:
            return None

    try:
        outcome = current_outcome(read) or {}
        return {
            "verdicts": {name: int(count) for name, count in outcome["verdicts"].items()},
            "dies": {name: int(count) for name, count in outcome["dies"].items()},
            "pass_fraction": _fraction(outcome["yield"]),
            "first_pass_fraction": _fraction(outcome.get("first_pass_yield")),
        }
    except _UNREADABLE:
        return {}


def _fraction(stored: float | None) -> float | None:
    return stored if stored is not None and 0 <= stored <= 1 else None
