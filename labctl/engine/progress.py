"""Tells whoever is watching how a run is going."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .. import interrupts
from ..results import Site
from ..store.outcomes import SiteOutcome


@dataclass(frozen=True)
class Progress:
    """One event of a run.

    `kind` is 'step' when a step begins, 'sweep' when a sweep is stored, 'site' when a site is finished,
    and 'note' for anything else that the operator should know.
    """

    kind: Literal["step", "sweep", "site", "note"]
    message: str
    site: Site | None
    step: str | None
    fraction: float
    seconds_left: float


class ProgressEmitter:
    """Counts work in estimated instrument seconds, and scales the rest by the pace so far."""

    def __init__(self, listener: Callable[[Progress], None] | None) -> None:
        self._listener = listener
        self.site: Site | None = None
        self.step: str | None = None
        self.expect(0.0)

    def expect(self, seconds: float, done: float = 0.0) -> None:
        self._total, self.done, self._worked, self._began = seconds, done, 0.0, time.perf_counter()

    def worked(self, seconds: float) -> None:
        """Count work that was really done. Sweeps that were skipped or stored earlier do not set the pace."""
        self._worked += seconds

    def announce(self, outcome: SiteOutcome) -> None:
        """Give a site's verdict, which may come after the probes have moved on."""
        self.site = outcome.site
        self.emit("site", f"{outcome.bin}. {outcome.reason}".rstrip(". "))

    def emit(self, kind: Literal["step", "sweep", "site", "note"], message: str) -> None:
        if self._listener is None:
            return
        fraction = min(self.done / self._total, 1.0) if self._total else 0.0
        pace = (time.perf_counter() - self._began) / self._worked if self._worked else 1.0
        left = (1 - fraction) * self._total * pace
        try:
            # A full pipe blocks its writer, which must not hold up a stop.
            with interrupts.interruptible():
                self._listener(Progress(kind, message, self.site, self.step, fraction, left))
        except BrokenPipeError:
            self._listener = None
            interrupts.request_stop("a closed output pipe")
