"""What the probers' dialects share: named commands, each answered with a code and a text."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from ..interfaces import Calibration, SimInstrument, Station
from .chuck import QUERY_TIME, Chuck

Handler = TypeVar("Handler", bound=Callable[..., object])


class ProberError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class Commands(dict[str, tuple[Callable[..., object], inspect.Signature]]):
    """A handler takes the prober and the arguments as text, and returns a value, a tuple of them, or None."""

    def __call__(self, *names: str) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self.update(dict.fromkeys(names, (handler, inspect.signature(handler))))
            return handler

        return register


class SimProber(SimInstrument):
    commands: ClassVar[Commands]
    unknown_command: ClassVar[int]
    wrong_count: ClassVar[int]
    bad_parameter: ClassVar[int]
    out_of_bounds: ClassVar[int]

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        self.chuck = Chuck(station)

    def staged(self, calibration: Calibration | None) -> None:
        self.chuck.load_wafer()

    def _reply(self, text: str) -> None:
        self.replies.append(f"{text}\n".encode())

    def execute(self, name: str, arguments: Sequence[str]) -> list[str]:
        self.station.spend(QUERY_TIME)
        self.chuck.temperature()
        if name not in self.commands:
            raise ProberError(self.unknown_command, "Unknown command")
        handler, signature = self.commands[name]
        try:
            signature.bind(self, *arguments)
        except TypeError:
            raise ProberError(self.wrong_count, "Wrong number of parameters") from None
        result = handler(self, *arguments)
        return (
            []
            if result is None
            else [str(each) for each in (result if isinstance(result, tuple) else (result,))]
        )

    def number(self, text: str, least: float, most: float) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ProberError(self.bad_parameter, "Invalid parameter") from None
        if not least <= value <= most:
            raise ProberError(self.out_of_bounds, "Parameter out of bounds")
        return value

    def integer(self, text: str, least: float = -math.inf, most: float = math.inf) -> int:
        if not text.removeprefix("-").isdecimal() or len(text) > 10:
            raise ProberError(self.bad_parameter, "Invalid parameter")
        return int(self.number(text, least, most))

    def word(self, text: str, *allowed: str) -> str:
        for word in allowed:
            if text.lower() == word.lower():
                return word
        raise ProberError(self.bad_parameter, "Invalid parameter")

    def routed_die(self, col: str, row: str) -> tuple[int, int]:
        die = self.integer(col), self.integer(row)
        if die not in self.chuck.route:
            raise ProberError(self.out_of_bounds, "No such die on the map")
        return die

    def subsite_index(self, text: str) -> int:
        return self.integer(text, 0, len(self.chuck.subsites) - 1)
