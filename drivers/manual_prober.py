"""A probe station worked by hand: labctl says what to do, and takes the operator's word for it."""

from labctl.errors import SetupError
from labctl.fields import Strict
from labctl.instruments.link import Link
from labctl.instruments.prober import Height, Prober

from .prober_common import ZERO_CELSIUS


class ManualProber(Prober):
    description = "A probe station worked by hand: tells the operator where to go, and waits"
    needs_address = False
    step_time = 30.0

    def __init__(self, link: Link, options: Strict) -> None:
        super().__init__(link, options)
        self._height: Height = "unknown"
        self._position: tuple[int, int, int] | None = None
        self._kelvin: float | None = None

    def connect(self) -> str:
        return "manual prober"

    def separate(self) -> None:
        if self._height != "separated":
            self._move("Lift the probes clear of the wafer.", "separated")

    def contact(self) -> None:
        self._move("Lower the probes onto the pads.", "contact")

    def _move(self, request: str, height: Height) -> None:
        self._height = "unknown"  # and stays so if the operator does not answer
        self.ask(request)
        self._height = height

    def height(self) -> Height:
        return self._height

    def step(self, col: int, row: int, subsite: int, name: str) -> None:
        self._position = None
        place = f", subsite '{name}'" if name else f", subsite {subsite}" if subsite else ""
        self.ask(f"With the probes lifted, go to the die at column {col}, row {row}{place}.")
        self._position = col, row, subsite

    def position(self) -> tuple[int, int, int] | None:
        return self._position

    def route(self) -> list[tuple[int, int]]:
        raise SetupError("A manual prober has no route of its own. Give a wafer map that lists the dies.")

    def set_temperature(self, kelvin: float) -> None:
        self._kelvin = None
        self.ask(f"Bring the chuck to {kelvin - ZERO_CELSIUS:g} C, and wait until it is there.")
        self._kelvin = kelvin

    def make_safe(self, channel: int | None = None) -> None:
        self._kelvin = None
        self.ask(
            f"Set the chuck back to {self.idle_temperature - ZERO_CELSIUS:g} C. You need not wait for it."
        )

    def temperature(self) -> float | None:
        return self._kelvin

    def at_temperature(self) -> bool:
        return self._kelvin is not None
