"""Compares stored runs with the first of them, and writes the page."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..analysis.comparison.compared_run import compared_runs
from ..analysis.comparison.differences import Difference, differences
from ..analysis.comparison.lot import ControlChart, GoodShare, control_charts, good_shares
from ..analysis.comparison.settings import Setting, changed_settings
from ..analysis.run import RunResults
from ..errors import DamagedRunWarning, InputError, StorageError
from ..store.disk import write_whole
from ..store.reader import RunReader

_PAGE_MARK = b"<title>Comparison of "


class Comparison:
    """What `compare` found. Runs are numbered from 1, in the order given."""

    def __init__(self, runs: Sequence[RunResults]) -> None:
        self._runs = compared_runs(runs)
        self._differences = [differences(self._runs[0], run) for run in self._runs[1:]]
        self._settings = tuple(changed_settings(runs))
        self._control_charts = control_charts(self._runs)
        self._yields = tuple(good_shares(self._runs))

    @property
    def differences(self) -> tuple[Difference, ...]:
        """For each later run, every parameter that it has in common with the first."""
        return tuple(found for own in self._differences for found in own.values())

    @property
    def settings(self) -> tuple[Setting, ...]:
        """What was not the same in the runs' recipe, bench, calibration and extraction."""
        return self._settings

    @property
    def yields(self) -> tuple[GoodShare, ...]:
        """Each run's `good` and `tested` dies, and their `fraction`."""
        return self._yields

    @property
    def control_charts(self) -> tuple[ControlChart, ...]:
        """For each parameter of several runs: `means`, `control_limits`, `out_of_control` and `cpk`."""
        return tuple(self._control_charts.values())

    @property
    def names(self) -> tuple[str, ...]:
        """Each run's number and wafer, as in '2: W07'."""
        return tuple(run.name for run in self._runs)

    @property
    def damage(self) -> dict[int, str]:
        """By the number of each damaged run, what is damaged and the cure."""
        return {run.number: run.stored.damage_warning for run in self._runs if run.stored.damage}

    def html(self) -> str:
        """The whole page, which loads nothing from elsewhere."""
        from ..report.comparison import comparison_report

        return comparison_report(
            self._runs, self._differences, self._settings, self._yields, self._control_charts
        )

    def to_json(self) -> dict[str, Any]:
        """What `labctl compare --json` prints."""
        return {
            "runs": [run.stored.entry.to_json() for run in self._runs],
            "differences": [found.to_json() for found in self.differences],
            "settings": [setting.to_json() for setting in self.settings],
            "yields": [share.to_json() for share in self.yields],
            "control_charts": [chart.to_json() for chart in self.control_charts],
        }


def compare_runs(paths: Sequence[Path], out: Path | None) -> Comparison:
    if len(paths) < 2:
        raise InputError("Give at least two run folders to compare. `labctl runs` lists them.")
    if out is not None:
        _refuse_to_replace(out)
    comparison = Comparison([RunResults(RunReader(path)) for path in paths])
    for number, warning in comparison.damage.items():
        warnings.warn(f"{paths[number - 1]}: {warning}", DamagedRunWarning, stacklevel=3)
    if out is not None:
        try:
            write_whole(out, comparison.html())
        except StorageError as error:
            raise InputError(f"{out} cannot be written ({error.__cause__}). Choose another file.") from error
    return comparison


def _refuse_to_replace(out: Path) -> None:
    try:
        with out.open("rb") as file:
            start = file.read(2000)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another file.") from error
    if start and _PAGE_MARK not in start:
        raise InputError(f"{out} exists already, and is not a comparison. Choose another file.")
