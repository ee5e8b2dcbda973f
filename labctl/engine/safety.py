"""Brings a bench to its safe state, whatever has gone wrong, and says so when it cannot."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from .. import interrupts
from ..bias.fet_roles import probe_role
from ..bias.outputs import Bias, Live
from ..bias.reach import is_cold
from ..bias.tees import LONGEST_DISCHARGE, discharge, discharge_without_recipe
from ..config.recipe import Recipe
from ..errors import InstrumentError, LabctlError, SetupError, UnsafeError
from ..instruments.matrix import Crosspoint
from ..instruments.source import ShutdownRank
from ..instruments.transport.replay import Diverged
from ..units import format_duration
from .lease import BenchLease
from .notes import Channel

Answer = TypeVar("Answer")
TRIES = 3
_NOT_HERE = "a dead run used it, but it is not on this bench"
_USUAL_DOWN_ORDER = ("drain", "", "gate", "source", "body")
"""The shutdown order when no recipe gives one. '' stands for any other terminal."""


class Safety:
    def __init__(self, lease: BenchLease) -> None:
        self.lease = lease
        self._driver_set = lease.driver_set
        self.bias = Bias(self._driver_set)
        self.identities: dict[str, str] = {}
        self._order: tuple[Channel, ...] = ()
        self._suspect: set[str] = set()
        self._found_on: dict[str, tuple[int, ...] | None] = {}
        """While nothing else is known of the outputs, what each SMU has said of them."""
        self._brought_down = False
        self.alarm = ""
        """Why the latest shutdown could not be confirmed, if it could not."""

    @property
    def confirmed_off(self) -> bool:
        """Whether every source in use has confirmed that it is off, and none has been switched on since."""
        return self._brought_down and not self.anything_on and not self.alarm

    @property
    def anything_on(self) -> bool:
        return bool(self.bias.live or self.bias.rf_on)

    def connect(self, name: str) -> None:
        self._suspect.add(name)
        identity = self._driver_set.instruments[name].connect()
        if (first := self.identities.setdefault(name, identity)) != identity:
            raise SetupError(f"'{name}' was '{first}' and is now '{identity}'. Check its address.")
        self._suspect.discard(name)

    def reconnect_if_suspect(self, name: str) -> None:
        if name in self._suspect or name not in self.identities:
            self.connect(name)

    def retry_or_raise(self, name: str, ask: Callable[[], Answer], tries: int = TRIES) -> Answer:
        """Call `ask`, which must be harmless to repeat, reconnecting after a fault. Raises the last fault."""
        for tries_left in reversed(range(tries)):
            try:
                self.reconnect_if_suspect(name)
                return ask()
            except InstrumentError:
                self._suspect.add(name)
                if not tries_left:
                    raise
        raise AssertionError("unreachable")

    def suspect(self, names: Iterable[str]) -> None:
        """Mark instruments whose last exchange may have been cut short. They are reconnected before use."""
        self._suspect.update(names)

    def arm(self, recipe: Recipe, run: str) -> None:
        """Write the recipe's shutdown order to the disk. Call this before the recipe switches anything on."""
        bench = self._driver_set.bench
        driven = [t for t in reversed(recipe.bias_order) if (w := bench.wiring(t)) and w.smu]
        guards = recipe.device not in ("resistor", "tlm")
        self._order = tuple(
            Channel(*bench.channel(t), t, guards, *(discharge(bench, recipe, t) or ())) for t in driven
        )
        used = self.lease.used
        self.lease.notes.write(run, used, self._rf_sources(used), self._order)

    def _rf_sources(self, names: Iterable[str]) -> list[str]:
        """The sources among `names` that have no place in the bias order, and are no chuck."""
        driver_set = self._driver_set
        whole = driver_set.sources.keys() - driver_set.smus.keys() - driver_set.probers.keys()
        return [name for name in names if name in whole]

    def down(self) -> None:
        """Switch off at the normal end of a step. If this raises, the caller must call `make_safe`."""
        self.bias.rf_off()
        self.bias.down()

    def make_safe(self) -> None:
        """After any failure: stop sweeps, RF off, biases down, relays open. No signal interrupts it."""
        self.suspect(self.lease.used)
        self._found_on.clear()
        self._bring_down([channel for channel in self._order if channel.terminal in self.bias.live])
        self.isolate()

    def route(self, crosspoints: frozenset[Crosspoint]) -> None:
        """Have the switch matrix, if there is one, close these relays and no others."""
        matrix = self._driver_set.matrix
        if matrix and matrix.known_closed != crosspoints:
            if not self.confirmed_off:
                raise LabctlError("Refused to move the matrix's relays while an output may be on.")
            matrix.route(crosspoints)

    def isolate(self, skip: Collection[str] = ()) -> None:
        """Disconnect the device, but only if every source is confirmed off. Raises UnsafeError if that fails.

        Opening a gate's path under a live drain would let the gate float, and a relay that opens live welds.
        """
        driver_set, used = self._driver_set, set(self.lease.used).difference(skip)
        if not (self.confirmed_off and used.issuperset(driver_set.always_needed)):
            return
        with interrupts.shielded():
            for name, carrier in driver_set.bias_carriers.items():
                if failure := self.retry_returning_error(name, carrier.isolate):
                    raise UnsafeError(
                        f"'{name}' MAY STILL CONNECT THE DEVICE: {failure}\n"
                        "Outputs are off. Open it at its front panel, or mend the fault and run `labctl off`."
                    )

    def make_safe_from_unknown(self, skip: Collection[str] = (), bias_order: Sequence[str] = ()) -> list[str]:
        """Switch everything off when nothing is known of the outputs. Returns the channels found on.

        The order that a killed run recorded is followed first, and then the usual order. `bias_order` places
        the terminals that the usual order does not name.
        """
        used, driver_set = [name for name in self.lease.used if name not in skip], self._driver_set
        self.bias.rf_on = set(self._rf_sources(used))
        found: list[str] = []
        order = list(self.lease.notes.order)
        listed = {(channel.instrument, channel.number) for channel in order}
        # Connecting first lets a mainframe say which channels it has.
        with interrupts.shielded():
            for name in (name for name in used if name in driver_set.smus):
                self.retry_returning_error(name, partial(self._note_outputs, name, found))
            usual = [c for c in self._usual_order(bias_order) if (c.instrument, c.number) not in listed]
            order += map(self._with_any_charge, usual)
            self._bring_down(order)
        self._brought_down = driver_set.sources.keys().isdisjoint(skip)
        self.isolate(skip)
        return found

    def _note_outputs(self, name: str, found: list[str]) -> None:
        smu = self._driver_set.smus[name]
        smu.abort()
        self._found_on[name] = smu.outputs_on()
        found += [str(Channel(name, number)) for number in self._found_on[name] or ()]

    def _with_any_charge(self, channel: Channel) -> Channel:
        """No note says what a drain has had, if it was found on or a dead run's note cannot be read."""
        notes = self.lease.notes
        found_on = channel.number in (self._found_on.get(channel.instrument) or ())
        if channel.terminal != "drain" or not (found_on or (notes.run and not notes.order)):
            return channel
        needs = discharge_without_recipe(self._driver_set.bench, channel.terminal)
        return replace(channel, tee_amps=needs.amps, tee_seconds=needs.seconds)

    def _may_be_on(self, channel: Channel) -> bool:
        found_on = self._found_on.get(channel.instrument)
        return found_on is None or channel.number in found_on

    def _usual_order(self, bias_order: Sequence[str]) -> list[Channel]:
        own = [terminal for terminal in reversed(bias_order) if terminal not in _USUAL_DOWN_ORDER]
        order = [_USUAL_DOWN_ORDER[0], *own, *_USUAL_DOWN_ORDER[1:]]
        # A probe may be a FET's gate under an alias, and that name counts first.
        wired = {
            (w.smu, w.channel): probe_role((name, *w.aliases))
            or next((t for t in (*_USUAL_DOWN_ORDER, *own) if t in (name, *w.aliases)), name)
            for name, w in self._driver_set.bench.terminals.items()
        }
        channels = [
            Channel(name, number, terminal, guards=terminal in ("gate", *own[1:]))
            for name, smu in self._driver_set.smus.items()
            if name in self.lease.used
            for number in smu.channels
            for terminal in [wired.get((name, number), "")]
        ]
        return sorted(channels, key=lambda c: order.index(c.terminal if c.terminal in order else ""))

    def _bring_down(self, order: Sequence[Channel]) -> None:
        smus = self._driver_set.smus
        trouble = [f"{address} (RF): {_NOT_HERE}" for address in self.lease.notes.absent_sources]
        with interrupts.shielded():
            for name in dict.fromkeys(channel.instrument for channel in order if channel.instrument in smus):
                self.retry_returning_error(name, smus[name].abort)
            ranks = {name: self._driver_set.sources[name].shutdown_rank for name in sorted(self.bias.rf_on)}
            for rank in sorted({*ranks.values(), ShutdownRank.DC}):
                for name in (name for name in ranks if ranks[name] == rank):
                    if failure := self.retry_returning_error(name, partial(self.bias.source_off, name)):
                        trouble.append(f"{name} (RF): {failure}")
                if rank == ShutdownRank.DC:
                    trouble += self._channels_off(order)
        self.alarm = self._alarm(trouble) if trouble else ""
        if trouble:
            raise UnsafeError(self.alarm)

    def _channels_off(self, order: Sequence[Channel]) -> list[str]:
        """Switch SMU channels off in order. Returns one line for each that may still be on."""
        trouble, unconfirmed = [], False
        for n, channel in enumerate(order, 1):
            is_guarded = any(later.guards and self._may_be_on(later) for later in order[n:])
            if unconfirmed and channel.guards:
                trouble.append(f"{channel}: left as it is on purpose, until the above is off")
            elif failure := self._channel_off(channel, is_guarded):
                trouble.append(f"{channel}: {failure}")
                unconfirmed = unconfirmed or bool(channel.terminal)
        return trouble

    def _channel_off(self, channel: Channel, is_guarded: bool) -> str | None:
        """`is_guarded` says that a gate is still to go off, so that the bias tee must be emptied first."""
        smu = self._driver_set.smus.get(channel.instrument)
        if smu is None:
            return _NOT_HERE
        name, live = channel.instrument, self.bias.live.get(channel.terminal)
        switch_off = partial(self.retry_returning_error, name, partial(smu.make_safe, channel.number))
        if live and live.level:
            self.retry_returning_error(name, partial(self._ramp_down, channel), tries=1)
        if is_guarded and channel.tee_seconds and not (live and is_cold(live.source)):
            # An SMU changes the quantity that it forces only while it is off.
            if not (live and self._zeroed_voltage(channel, live)) and (failure := switch_off()):
                return failure
            if failure := self._empty_tee(channel):
                return failure
        if not (failure := switch_off()):
            self.bias.live.pop(channel.terminal, None)
        return failure

    def _ramp_down(self, channel: Channel) -> None:
        """An interlock or the operator may have zeroed it or switched it off, and a ramp would raise it."""
        live = self.bias.live[channel.terminal]
        assert live.level is not None
        if self._driver_set.smus[channel.instrument].still_forces(
            channel.number, live.source.quantity, live.level
        ):
            self.bias.approach(channel.terminal, 0.0)

    def _zeroed_voltage(self, channel: Channel, live: Live) -> bool:
        """Set a source that is known to force a voltage to 0 V. Returns whether that has been done."""
        known = live.source.quantity == "voltage" and live.level is not None
        live.level = None
        smu = self._driver_set.smus[channel.instrument]
        zero = partial(smu.force, channel.number, "voltage", 0.0, live.source.compliance)
        return known and not self.retry_returning_error(channel.instrument, zero, tries=1)

    def _empty_tee(self, channel: Channel) -> str | None:
        """Hold a drain at 0 V until its bias tee is down. Returns why it may not be, or None."""
        name, smu, clock = (
            channel.instrument,
            self._driver_set.smus[channel.instrument],
            self._driver_set.clock,
        )
        deadline = clock.now() + LONGEST_DISCHARGE
        seen_empty = False

        def read_until_empty() -> None:
            nonlocal seen_empty
            seen_empty = self.bias.empty_tee(smu, channel.number, channel.tee_amps, deadline)

        if self.retry_returning_error(name, read_until_empty):
            # An SMU that gives no reading may still force, and then the worst case is waited out.
            sink = partial(smu.force, channel.number, "voltage", 0.0, channel.tee_amps)
            if failure := self.retry_returning_error(name, sink):
                self.retry_returning_error(name, partial(smu.make_safe, channel.number))
                return f"its bias tee could not be emptied: {failure}"
            self.bias.wait(min(channel.tee_seconds, deadline - clock.now()))
        # Past the worst case, what keeps the SMU in compliance is the device's own current.
        if seen_empty or channel.tee_seconds <= LONGEST_DISCHARGE:
            return None
        return (
            f"its bias tee is still charged after {LONGEST_DISCHARGE:g} s. It is left on at 0 V, and needs "
            f"at most {format_duration(channel.tee_seconds)} to empty it"
        )

    def retry_returning_error(self, name: str, act: Callable[[], object], tries: int = TRIES) -> str | None:
        """Call `act`, which must be harmless to repeat, until it works. Returns the last failure, or None."""
        failure = None
        for _ in range(tries):
            try:
                self.reconnect_if_suspect(name)
                act()
            except Diverged:
                raise
            except Exception as error:  # not even a driver's bug may stop the others being made safe
                self._suspect.add(name)
                failure = str(error) or repr(error)
            else:
                return None
        return failure

    def _alarm(self, trouble: Sequence[str]) -> str:
        lines = ["OUTPUTS MAY STILL BE ON. Do not touch or move the probes.", *(f"  - {t}" for t in trouble)]
        lines.append(
            "Switch them off at the front panel in this order, or mend the link and run `labctl off`."
        )
        if paths := self.lease.notes.paths:
            lines.append(f"If an instrument is gone for good, then delete {' and '.join(map(str, paths))}.")
        return "\n".join(lines)
