"""Watches the calibration drift during a wafer run, by sweeping the lifted probes at intervals."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..calibration.checks import largest
from ..calibration.layout import layout_of, recalibration_obstacle
from ..calibration.standards import LIFTED
from ..calibration.suitability import rf_ports, stimuli
from ..errors import LabctlError
from ..measurements import Complexes
from ..recipe.calibration_keys import DriftKeys
from ..store.calibration_folder import Calibration, CalibrationFolder
from ..store.calibration_history import DRIFT, folder_name
from ..store.journal_state import Attempt
from ..units import counted
from .active_bench import ActiveBench
from .calibration_routine import CalibrationRoutine, sweep_without_bias
from .prober_controller import ProberController


class Drifted(LabctlError):
    """The calibration has drifted, and cannot be made again unattended."""


class DriftWatch:
    """`extract_again` is given each site whose drift turns out to be more than it was extracted with."""

    def __init__(
        self, active_bench: ActiveBench, chuck: ProberController, extract_again: Callable[[Attempt], object]
    ) -> None:
        self._active_bench, self._chuck, self._extract_again = active_bench, chuck, extract_again
        self._folder, plan = active_bench.folder, active_bench.plan
        self._history = self._folder.journal_state.calibrations
        self._keys = plan.bench.calibration.drift or DriftKeys()
        self._ports, self._stimulus = rf_ports(plan), next(iter(stimuli(plan)), None)
        # The analyser's own calibration is watched only where the bench asks for that.
        self._wanted = self._stimulus and (self._history.current or plan.bench.calibration.drift)
        self._reference: Complexes | None = None
        self._checked_at = -math.inf

    def check_soon(self) -> None:
        """Something has changed that makes cables drift, such as the chuck's temperature."""
        self._checked_at = -math.inf

    def before_site(self) -> None:
        if not self._wanted:
            return
        # Asked before the clock is read, so that a replay finds the time of this decision in its transcript.
        self._chuck.confirm_separated()
        if self._now() - self._checked_at >= self._keys.every:
            with self._between_sites():
                if drifted := self._check():
                    self._calibrate_again(drifted)

    def after_sites(self) -> None:
        """A last check vouches for the sites since the one before."""
        if self._wanted and self._history.unchecked:
            self._chuck.confirm_separated()
            with self._between_sites():
                self._check()

    @contextmanager
    def _between_sites(self) -> Iterator[None]:
        """What is reported meanwhile belongs to no die."""
        emitter = self._active_bench.emitter
        site, emitter.site = emitter.site, None
        yield
        emitter.site = site

    def _now(self) -> float:
        return self._active_bench.driver_set.clock.now()

    @property
    def _calibration(self) -> Calibration | None:
        return self._folder.calibrations[self._history.current] if self._history.current else None

    def _check(self) -> str | None:
        """Record the drift. Past the limit, flag the sites since the last check and say what was found."""
        active_bench, folder, calibration = self._active_bench, self._folder, self._calibration
        assert self._stimulus
        active_bench.safety.arm(folder.plan.subsites[0].recipe, str(folder.path.resolve()))
        trace = sweep_without_bias(
            active_bench, "the drift check", self._stimulus, self._ports, bool(calibration)
        )
        seen = calibration.terms.correct(trace.s) if calibration else trace.s
        if self._reference is None:
            self._reference = _lifted_probes(calibration, or_else=seen)
        value = largest(trace.frequency, *np.diagonal(seen - self._reference, axis1=1, axis2=2).T)[0]
        self._checked_at = self._now()
        before = {name: self._history.uses[name].drift for name in self._history.unchecked}
        attempts = [folder.journal_state.attempts[name] for name in before]
        found = None
        if value > self._keys.limit:
            found = f"The calibration has drifted by {value:.2g}, past its limit of {self._keys.limit:g}."
            for attempt in attempts:
                folder.note(attempt, DRIFT, f"Measured since the last good drift check. {found}")
            flagged = (
                f" labctl has flagged {counted(len(attempts), 'site')} since the last good check, "
                f"starting with {attempts[0].visit}."
                if attempts
                else ""
            )
            active_bench.note(None, DRIFT, found + flagged)
        folder.record("drift", value=value, limit=self._keys.limit, calibration=self._history.current)
        for attempt in attempts:
            if self._history.uses[attempt.folder].drift != before[attempt.folder]:
                self._extract_again(attempt)
        return found

    def _calibrate_again(self, drifted: str) -> None:
        active_bench, folder, old = self._active_bench, self._folder, self._calibration
        if old is None:
            raise Drifted(f"{drifted} Calibrate the analyser again, then `labctl resume`.")
        cure = "Make a new one with `labctl calibrate`, and give it to `labctl resume --calibration`."
        layout = layout_of(active_bench.driver_set)
        if obstacle := recalibration_obstacle(layout, old.record):
            raise Drifted(f"{drifted} It cannot be made again unattended, because {obstacle}. {cure}")
        number = folder.next_calibration_number()
        active_bench.emitter.emit("note", f"Calibrating again, into {folder_name(number)}.")
        kept = {
            "method",
            "ports",
            "kit",
            "kit_text",
            "trl",
            "stub_impedance",
            "limit",
            "stimulus",
            "instrument",
        }
        new = CalibrationFolder.create(
            folder.path / folder_name(number),
            old.sweeps(old.record.definitions),
            **old.record.model_dump(include={*kept, "simulated_seed"}),
        )
        CalibrationRoutine(active_bench, self._chuck, layout, new).run(counted=False)
        if new.status != "verified":
            raise Drifted(
                "\n".join([f"{drifted} A new calibration, {new.path}, failed.", *new.problems, cure])
            )
        folder.record("calibration", number=number, replaces_earlier=False)
        active_bench.note(None, "calibration", f"Calibrated again. Later sites use {folder_name(number)}.")
        self._reference = None
        if drifted_again := self._check():
            raise Drifted(f"{drifted_again} That was right after calibrating again. Check the cables. {cure}")


def _lifted_probes(calibration: Calibration | None, or_else: Complexes) -> Complexes:
    """The lifted probes as they were when calibrated. If that is not known, the first check stands in."""
    stored = [e for e in calibration.record.sweeps if e.standard.kind == LIFTED] if calibration else []
    if not (calibration and stored):
        return or_else
    (raw,) = calibration.sweeps(stored[-1:]).sweeps.values()
    return calibration.terms.correct(raw)
