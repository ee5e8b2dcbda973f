"""The FLEX commands that only prepare a measurement, and the table of all commands."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from ..ranges import SLACK
from .measurement import (
    PULSED_MODES,
    FlexError,
    MultiPulse,
    Quantity,
    Setup,
    Source,
    Unit,
    require,
    shortest_period,
    staircase,
)

_MOST_STEPS = {"B1500A": 10001, "E5270B": 1001}

Handler = TypeVar("Handler", bound=Callable[..., str | None])


@dataclass(frozen=True)
class Command:
    handler: Callable[..., str | None]
    syntax: str
    """A letter for each parameter: c channel, i integer, n number. The last letter repeats."""
    bound: tuple[Quantity, ...]
    signature: inspect.Signature


COMMANDS: dict[str, Command] = {}


def command(header: str, syntax: str = "", current: str | None = None) -> Callable[[Handler], Handler]:
    """With a `current` header, `header` is its voltage twin, and the handler is told the quantity first."""

    def register(handler: Handler) -> Handler:
        signature = inspect.signature(handler)
        COMMANDS[header] = Command(handler, syntax, ("voltage",) if current else (), signature)
        if current:
            COMMANDS[current] = Command(handler, syntax, ("current",), signature)
        return handler

    return register


class SetupCommands:
    model: str
    _setup: Setup

    @command("MM", "ic")
    def _set_mode(self, mode: int, *units: Unit) -> None:
        require(mode in (1, 2, 3, 4, 5, 16) or (mode in (27, 28) and self.model == "B1500A"))
        require(len(set(units)) == len(units) >= 1 and (len(units) == 1 or mode not in PULSED_MODES), 122)
        self._setup.mode, self._setup.measured = mode, list(units)

    @command("CMM", "ci")
    def _set_measured_quantity(self, unit: Unit, mode: int) -> None:
        require(0 <= mode <= 3)
        unit.measure_mode = mode

    @command("RV", "ci", current="RI")
    def _set_range(self, quantity: Quantity, unit: Unit, code: int) -> None:
        unit.range_of(quantity, code)
        unit.range_codes[quantity] = code

    @command("WV", "ciinninn", current="WI")
    def _set_sweep(
        self,
        quantity: Quantity,
        unit: Unit,
        mode: int,
        code: int,
        start: float,
        stop: float,
        steps: int,
        compliance: float | None = None,
        watts: float | None = None,
    ) -> None:
        require(1 <= mode <= 4 and 1 <= steps <= _MOST_STEPS[self.model])
        peak = unit.source(quantity, code, max(start, stop, key=abs), compliance, 223)
        self._setup.sweep = Source(unit, staircase(mode, peak, start, stop, steps, watts))
        self._setup.stepping, self._setup.synchronous = (self._setup.sweep, mode, steps), None

    @command("WSV", "cin", current="WSI")
    def _set_synchronous(
        self,
        quantity: Quantity,
        unit: Unit,
        code: int,
        start: float,
        stop: float,
        compliance: float | None = None,
        watts: float | None = None,
    ) -> None:
        if self._setup.stepping is None:
            raise FlexError(220)
        main, mode, steps = self._setup.stepping
        require(main.outputs[0].quantity == quantity, 224)
        require(main.unit is not unit)
        peak = unit.source(quantity, code, max(start, stop, key=abs), compliance, 223)
        self._setup.synchronous = Source(unit, staircase(mode, peak, start, stop, steps, watts))

    @command("WT", "n")
    def _set_timing(
        self, hold: float, delay: float, step: float = 0, trigger: float = 0, reading: float = 0
    ) -> None:
        require(0 <= hold <= 655.35 and 0 <= step <= 1 and 0 <= trigger <= delay <= 65.535)
        require(0 <= reading <= 65.535)
        self._setup.hold, self._setup.delay, self._setup.step_delay = round(hold, 2), round(delay, 4), step

    @command("WM", "i")
    def _set_abort(self, abort: int, post: int = 1) -> None:
        require(abort in (1, 2) and post in (1, 2))
        self._setup.aborts, self._setup.stays_at_stop = abort == 2, post == 2

    @command("PT", "n")
    def _set_pulse_timing(self, hold: float, width: float, period: float = 0, trigger: float = 0) -> None:
        shortest = shortest_period(width)
        require(0 <= hold <= 655.35 and 0.5e-3 <= width <= 2 and 0 <= trigger <= width)
        require(period == 0 or shortest <= period * SLACK <= 5 * SLACK)
        self._setup.pulse_hold, self._setup.width = hold, round(width, 4)
        self._setup.period = round(period, 4) or shortest

    @command("PV", "cin", current="PI")
    def _set_pulse(
        self,
        quantity: Quantity,
        unit: Unit,
        code: int,
        base: float,
        peak: float,
        compliance: float | None = None,
    ) -> None:
        require(quantity == "voltage" or base * peak >= 0)
        rest, top = (unit.source(quantity, code, level, compliance, 212) for level in (base, peak))
        self._setup.pulse = Source(unit, [top], rest)

    @command("PWV", "ciinnnin", current="PWI")
    def _set_pulsed_sweep(
        self,
        quantity: Quantity,
        unit: Unit,
        mode: int,
        code: int,
        base: float,
        start: float,
        stop: float,
        steps: int,
        compliance: float | None = None,
    ) -> None:
        require(mode in (1, 3) and 1 <= steps <= _MOST_STEPS[self.model])
        require(quantity == "voltage" or min(base * start, base * stop) >= 0)
        rest, peak = (
            unit.source(quantity, code, v, compliance, 223) for v in (base, max(start, stop, key=abs))
        )
        self._setup.pulsed_sweep = Source(unit, staircase(mode, peak, start, stop, steps, None), rest)
        self._setup.stepping, self._setup.synchronous = (self._setup.pulsed_sweep, mode, steps), None

    @command("MCPT", "n")
    def _set_multi_timing(self, hold: float, period: float = 0, delay: float = 0, average: float = 1) -> None:
        require(0 <= hold <= 655.35 and (period == 0 or 5e-3 <= period <= 5) and delay == 0 and average == 1)
        self._setup.multi_hold, self._setup.multi_period = hold, round(period, 4)

    @command("MCPNT", "cn")
    def _set_multi_width(self, unit: Unit, delay: float, width: float) -> None:
        require(delay == 0 and 0.5e-3 <= width <= 2)
        self._setup.multi_widths[unit] = round(width, 4)

    @command("MCPWS", "i")
    def _set_multi_stepping(self, mode: int, steps: int) -> None:
        require(1 <= mode <= 4 and 1 <= steps <= _MOST_STEPS[self.model])
        self._setup.multi_stepping = mode, steps

    @command("MCPNX", "iciin")
    def _set_multi_pulse(
        self,
        number: int,
        unit: Unit,
        mode: int,
        code: int,
        base: float,
        peak: float,
        compliance: float | None = None,
    ) -> None:
        self._set_multi_sweep(number, unit, mode, code, base, peak, peak, compliance)
        self._setup.multi_pulses[number] = replace(self._setup.multi_pulses[number], is_swept=False)

    @command("MCPWNX", "iciin")
    def _set_multi_sweep(
        self,
        number: int,
        unit: Unit,
        mode: int,
        code: int,
        base: float,
        start: float,
        stop: float,
        compliance: float | None = None,
        watts: float | None = None,
    ) -> None:
        require(1 <= number <= 10 and mode in (1, 2))
        require(mode == 1 or min(base * start, base * stop) >= 0)
        quantity: Quantity = "voltage" if mode == 1 else "current"
        largest = unit.source(quantity, code, max(base, start, stop, key=abs), compliance, 231)
        others = {n: pulse for n, pulse in self._setup.multi_pulses.items() if pulse.unit is not unit}
        defined = MultiPulse(unit, replace(largest, value=base), start, stop, watts, is_swept=True)
        self._setup.multi_pulses = others | {number: defined}

    @command("TSC", "i")
    def _set_time_stamps(self, on: int) -> None:
        require(on in (0, 1))
        self._setup.time_stamps = bool(on)

    @command("AAD", "ci")
    def _choose_converter(self, unit: Unit, converter: int = 0) -> None:
        require(converter in (0, 1))
        unit.converter = converter

    @command("AIT", "iin")
    def _set_integration(self, converter: int, mode: int, number: float | None = None) -> None:
        newer = self.model == "B1500A"
        require(0 <= converter <= 1 + newer and 0 <= mode <= 2 + (newer and converter != 1))
        if mode == 3:
            number = 2e-6 if number is None else number
            require(2e-6 <= number <= 20e-3)
        else:
            number = {(1, 0): 6, (1, 1): 3}.get((converter, mode), 1) if number is None else number
            require(
                number == int(number) and 1 <= number <= (100 if mode == 2 else 127 if converter else 1023)
            )
        self._setup.integration[converter] = mode, number

    @command("AV", "i")
    def _set_averaging(self, number: int, mode: int = 0) -> None:
        require(-100 <= number <= 1023 and number != 0 and mode in (0, 1))
        self._setup.integration[0] = (mode, number) if number > 0 else (2, -number)

    @command("PAD", "i")
    def _set_parallel(self, on: int) -> None:
        require(on in (0, 1))
        self._setup.parallel = bool(on)

    @command("AZ", "i")
    def _set_auto_zero(self, on: int) -> None:
        require(on in (0, 1))
        self._setup.auto_zero = bool(on)
