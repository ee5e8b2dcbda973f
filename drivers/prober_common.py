"""Time-outs and reply handling that the SENTIO and Velox drivers share."""

from collections.abc import Callable
from typing import TypeVar

from labctl.errors import InstrumentError, SetupError
from labctl.instruments.link import Link

Answer = TypeVar("Answer")

ZERO_CELSIUS = 273.15
Z_TIMEOUT = 60.0
STEP_TIMEOUT = 600.0
"""A step may include an alignment or a soak."""
MOST_LEFT_OVER = 8
MOST_DIES = 1_000_000


class Refused(InstrumentError):
    """The station answered with an error code, in its own words."""


def unless_refused(ask: Callable[[], Answer]) -> Answer | None:
    """None if a query is refused twice: once may be a passing fault, twice means there is no answer."""
    for _ in range(2):
        try:
            return ask()
        except Refused:
            continue
    return None


def skip_left_overs(link: Link, is_left_over: Callable[[str], bool], after: str, timeout: float) -> str:
    """A station on GPIB keeps its unread replies. Returns the first that is not one of them."""
    for _ in range(MOST_LEFT_OVER):
        if not is_left_over(reply := link.read(timeout, after=after)):
            return reply
    raise link.garbled(reply, f"the reply to '{after}'")


def check_set_point(link: Link, asked: float, found: float) -> None:
    if abs(found - asked) > 0.11:
        raise SetupError(
            f"{link.name} was set to {asked:.2f} C but reads back {found:g} C. Check the chuck's range."
        )
