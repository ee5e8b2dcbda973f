"""The process of one job. It calls the Python API, and takes its prompts' answers from the job's folder."""

import math
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import labctl

from .. import interrupts
from ..errors import InputError, LabctlError, StorageError, UnsafeError
from ..runs.bench import Supervision, supervised
from ..store.disk import write_whole
from ..store.locks import BusyError, holding
from ..units import counted
from .jobs import ALIVE, LOG, REQUEST, STATUS, STOP, Ending, PlanSummary, Prompt, Request, Status, answer_file

_POLL_SECONDS = 0.1
_CONFIRM_WITHIN = 30 * 60.0
_NOTES_KEPT = 20


class Cancelled(Exception):
    """The plan was not confirmed."""


class Worker:
    def __init__(self, path: Path, supervision: Supervision) -> None:
        self._path, self._supervision = path, supervision
        self._request = Request.model_validate_json((path / REQUEST).read_bytes())
        self._status, self._written = Status(changed=time.time()), ""
        self._lock, self._prompts = threading.RLock(), 0
        self._stop, self._done = threading.Event(), threading.Event()

    def work(self) -> None:
        self._publish()
        with suppress(KeyboardInterrupt), interrupts.watching_signals(), interrupts.stopping_on(self._stop):
            threading.Thread(target=self._keep_in_touch, daemon=True).start()
            alarm = ""
            try:
                ending = self._call()
            except Cancelled as why:
                ending = Ending(outcome="cancelled", message=str(why))
            except KeyboardInterrupt as cause:
                ending = Ending(outcome="stopped", message=f"Stopped by {str(cause) or 'a signal'}.")
            except BusyError as error:
                ending = Ending(outcome="failed", message=f"Nothing was switched on or off. {error}")
            except LabctlError as error:
                alarm = str(error) if isinstance(error, UnsafeError) else ""
                argument = error.argument if isinstance(error, InputError) else ""
                ending = Ending(outcome="failed", message=str(error), argument=argument)
            except Exception as error:
                traceback.print_exc()
                message = (
                    f"Unexpected {error!r}. This is a fault in labctl; report it with {self._path / LOG}."
                )
                ending = Ending(outcome="failed", message=message)
            self._done.set()
            self._publish(ending=ending, prompt=None, **self._evidence(alarm))

    def _call(self) -> Ending:
        kind, arguments = self._request.kind, self._request.arguments
        callbacks: dict[str, Any] = {"ask": self._ask, "confirm": self._confirm, "progress": self._progress}
        if kind in ("run", "resume"):
            getattr(labctl, kind)(**arguments, **callbacks)
            return Ending(outcome="done")
        if kind == "reextract":
            self._publish(doing="Extracting every site again.")
            labctl.reextract(**arguments)
            return Ending(outcome="done", message="Every site is extracted again.")
        if kind == "extract_devices":
            self._publish(doing="Reading the files.")
            labctl.extract_devices(**arguments, progress=self._fitting)
            return Ending(outcome="done")
        if kind == "calibrate":
            calibration = labctl.calibrate(**arguments, **callbacks)
            message = "\n".join([f"The calibration is {calibration.status}.", *calibration.problems])
            return Ending(outcome="failed" if calibration.exit_code else "done", message=message)
        self._publish(outputs="on")
        if kind == "off":
            found = labctl.off(**arguments, ask=self._ask)
            message = (f"Found on: {', '.join(found)}. " if found else "") + "Every output is off."
            return Ending(outcome="done", message=message)
        findings = [(f.subject, f.level, f.message) for f in labctl.doctor(**arguments, ask=self._ask)]
        findings.sort(key=lambda found: (("error", "warning", "ok").index(found[1]), found[0]))
        errors, warnings = (sum(found[1] == level for found in findings) for level in ("error", "warning"))
        message = f"{counted(errors, 'error')}, {counted(warnings, 'warning')}."
        return Ending(outcome="failed" if errors else "done", message=message, findings=findings)

    def _evidence(self, alarm: str = "") -> dict[str, Any]:
        """The bench's state as the instruments have confirmed it. It holds only while this thread waits."""
        safety = self._supervision.safety
        if safety is None:
            return {"outputs": "alarm" if alarm else "untouched", "alarm": alarm}
        alarm, lease = alarm or safety.alarm, safety.lease
        is_off = safety.confirmed_off and not alarm
        if is_off:
            outputs = "off"
        elif alarm or safety.anything_on:
            outputs = "alarm"
        else:
            outputs = "unknown"
        return {
            "outputs": outputs,
            "alarm": alarm,
            "confirmed": time.time() if is_off else self._status.confirmed,
            "instruments": [name for name in lease.used if name not in lease.driver_set.probers],
            "chuck": lease.notes.chuck and lease.notes.chuck.kelvin,
        }

    def _confirm(self, plan: "labctl.CheckedPlan") -> bool:
        """The plan shown is the object that this process then runs: no file is read again in between."""
        largest = {terminal: (s.voltage, s.current, s.power) for terminal, s in plan.largest.items()}
        other_stress = plan.other_stress_lines() if largest else plan.stress_lines()
        summary = PlanSummary(
            duration=plan.duration_line(),
            largest=largest,
            other_stress=other_stress,
            calibration=plan.calibration_line() if largest else "",
            text=str(plan),
        )
        if self._prompt(plan=summary) != "yes":
            raise Cancelled("The plan was not confirmed, so nothing was switched on.")
        return True

    def _ask(self, message: str) -> None:
        self._prompt(message=message)

    def _prompt(self, message: str = "", plan: PlanSummary | None = None) -> str:
        self._prompts += 1
        answer = answer_file(self._path, self._prompts)
        deadline = time.monotonic() + _CONFIRM_WITHIN if plan else math.inf
        self._publish(prompt=Prompt(number=self._prompts, message=message, plan=plan), **self._evidence())
        reply = "no"
        try:
            while not answer.exists() and time.monotonic() < deadline:
                interrupts.checkpoint()
                time.sleep(_POLL_SECONDS / 2)
            with suppress(FileNotFoundError):
                reply = answer.read_text()
        finally:
            # This is on the disk before the job goes on, so that no console still says that all is off.
            is_declined = plan is not None and reply != "yes"
            self._publish(prompt=None, outputs="untouched" if is_declined else "on")
        return reply

    def _progress(self, event: "labctl.Progress") -> None:
        place = f"{event.where[0].upper()}{event.where[1:]}: " if event.where else ""
        with self._lock:
            status = self._status
            if event.kind == "note":
                status.notes = [*status.notes[1 - _NOTES_KEPT :], place + event.message]
            status.doing = place + (f"step {event.step}" if event.kind == "step" else event.message)
            if not status.confirmed and (found := self._evidence())["outputs"] == "off":
                status.confirmed, status.instruments = found["confirmed"], found["instruments"]

    def _fitting(self, stage: str, fraction: float) -> None:
        interrupts.checkpoint()
        with self._lock:
            self._status.doing = f"{100 * fraction:.0f} %: {stage}"

    def _publish(self, **changes: Any) -> None:
        with self._lock:
            if changes:
                self._status = self._status.model_copy(update=changes | {"changed": time.time()})
            if (text := self._status.model_dump_json()) != self._written:
                write_whole(self._path / STATUS, text, sync=False)
                self._written = text

    def _keep_in_touch(self) -> None:
        """Look for a stop, and write out the progress, so that measuring never waits for the console."""
        while not self._done.wait(_POLL_SECONDS):
            if not self._stop.is_set() and (self._path / STOP).exists():
                self._stop.set()
                if sys.platform != "win32":  # the event is enough, but a signal also cuts a long read short
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
            with suppress(StorageError):
                self._publish()


def main(path: Path) -> None:
    with holding(path / ALIVE, "The job", "a console's job"), supervised() as supervision:
        Worker(path, supervision).work()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
