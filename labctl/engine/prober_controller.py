"""Moves the chuck in the order that protects the probes: outputs off, separate, step, contact.

The prober is asked to confirm each move before the next is sent.
"""

import math
from collections.abc import Callable
from functools import partial

from .. import interrupts
from ..errors import InstrumentError, SetupError, UnsafeError
from ..instruments.prober import Prober, SubstrateProber
from ..recipe.plan import Subsite
from ..results import Site
from .active_bench import ActiveBench
from .bench_lease import simulator_errors
from .safety import TRIES, Answer, Safety

_POSITION_TOLERANCE = 3e-6


class MoveFailed(InstrumentError):
    """A step or a touchdown did not happen. It is not sent again."""


def separate(safety: Safety, prober: Prober) -> None:
    """Lift the probes clear, or raise UnsafeError.

    This is the one move that may be sent again, and only after the prober has said that it is not clear.
    """
    name, failure = prober.link.name, None
    clear = False

    def look() -> None:
        nonlocal clear
        clear = prober.height() == "separated"

    with interrupts.shielded():
        for _ in range(TRIES):
            failure = safety.retry_returning_error(name, prober.separate, tries=1)
            if unanswered := safety.retry_returning_error(name, look):
                failure = unanswered
                break
            if clear:
                return
    raise UnsafeError(
        f"THE PROBES MAY STILL BE IN CONTACT: {failure or 'the prober does not report separation'}\n"
        "Outputs are off. Separate the chuck at the prober before moving it."
    )


class ProberController:
    def __init__(self, active_bench: ActiveBench) -> None:
        self._active_bench, self._safety = active_bench, active_bench.safety
        self._prober = active_bench.driver_set.prober
        self._name = self._prober.link.name
        self._clear = False
        bench = active_bench.plan.bench
        # A calibration that was cut short leaves the chuck at the substrate, while the map still names a die.
        self._may_be_off_wafer = bool(
            bench.calibration.site or (bench.simulation and bench.simulation.control)
        )
        # A simulated bench has no operator to work a manual prober, so the run moves the probes for them.
        self._by_hand = active_bench.simulated_bench if not self._prober.needs_address else None

    def separate(self) -> None:
        if self._safety.anything_on:
            raise UnsafeError("The chuck was asked to move with outputs on, and did not.")
        if not self._clear:
            separate(self._safety, self._prober)
            self._clear = True
            self._simulate("air", None)

    def touch_down(self, site: Site, subsite: Subsite) -> None:
        self.separate()
        if self._may_be_off_wafer:
            self.return_to_wafer()
        target = (site.col, site.row, subsite.index)
        if self.query(self._prober.position) != target:
            self._clear = False  # a step may end in contact
            failure = self._move(partial(self._prober.step, *target, subsite.name or ""))
            if (position := self.query(self._prober.position)) != target:
                if failure or position is None:
                    raise MoveFailed(f"The prober did not reach {site}: {failure or 'it is on no die.'}")
                raise SetupError(f"Sent to {target}, the prober reports {position}. Check its wafer map.")
        self._contact(str(site))
        self._simulate(subsite.structure, target)

    def confirm_separated(self) -> None:
        """Like `separate`, but the prober is asked even if the probes should be clear already."""
        self._clear = self._clear and self.query(self._prober.height) == "separated"
        self.separate()

    def go_to_substrate(self, site: str) -> None:
        """Travel to the auxiliary site with the calibration substrate. The probes stay clear."""
        self._may_be_off_wafer = True
        self._change_site(site)

    def return_to_wafer(self) -> None:
        self._change_site(None)
        self._may_be_off_wafer = False

    def touch_down_on_substrate(self, site: str, position: tuple[float, float], name: str) -> None:
        prober = self._prober
        assert isinstance(prober, SubstrateProber)
        self.go_to_substrate(site)
        self._clear = False
        failure = self._move(partial(prober.move_on_site, *position))
        if math.dist(self.query(partial(prober.position_on_site, site)), position) > _POSITION_TOLERANCE:
            raise MoveFailed(f"The prober did not reach the substrate's {name}. {failure or ''}".strip())
        self._contact(f"the substrate's {name}")

    def _change_site(self, site: str | None) -> None:
        prober = self._prober
        self.separate()
        if not isinstance(prober, SubstrateProber) or self.query(prober.active_site) == site:
            return
        if site:
            self.query(partial(prober.require_site, site))
        self._clear = False  # the height after a change of site is not documented
        failure = self._move(partial(prober.go_to_site, site))
        if self.query(prober.active_site) != site:
            raise MoveFailed(
                f"The prober did not reach {f'site {site}' if site else 'the wafer'}. {failure or ''}".strip()
            )
        self.separate()

    def _contact(self, where: str) -> None:
        self._clear = False
        failure = self._move(self._prober.contact)
        if self.query(self._prober.height) != "contact":
            raise MoveFailed(f"The prober did not confirm contact at {where}. {failure or ''}".strip())

    def _move(self, move: Callable[[], None]) -> str | None:
        """Send a move once. Whatever comes of it, the caller asks the prober where it is."""
        try:
            self._safety.reconnect_if_suspect(self._name)
            move()
        except InstrumentError as error:
            self._safety.suspect([self._name])
            return str(error)
        return None

    def query(self, ask: Callable[[], Answer]) -> Answer:
        """Ask the prober something that moves nothing, and so may be asked again after a fault."""
        return self._safety.retry_or_raise(self._name, ask)

    def temperature(self) -> float | None:
        return self.query(self._prober.temperature)

    def heat(self, kelvin: float, soak: float) -> None:
        """Bring the chuck to a temperature. It grows as it warms, so the probes stay clear meanwhile."""
        self.separate()
        self._active_bench.heater.go_to(self._prober, kelvin)
        self._safety.bias.wait(soak)

    def _simulate(self, structure: str, site: tuple[int, int, int] | None) -> None:
        if self._by_hand:
            with simulator_errors():
                self._by_hand.place(structure, site)
