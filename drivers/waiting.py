"""Waits for an instrument by polling, so that Ctrl-C can end the wait."""

from collections.abc import Callable

from labctl.errors import InstrumentError
from labctl.instruments.link import DEFAULT_TIMEOUT, Link

TRANSACTION = 1e-3
"""Seconds for one write, read or poll, for estimates."""
BYTE = 2e-6
"""Seconds for one byte of a long message, for estimates."""


def wait_until(link: Link, done: Callable[[], bool], expected: float, longest: float, what: str) -> None:
    """Sleep through most of the `expected` seconds, then poll, ever less often."""
    deadline = link.now() + longest + DEFAULT_TIMEOUT
    link.sleep(0.95 * expected)
    interval = min(max(0.01 * expected, 0.001), 0.5)
    while not done():
        if link.now() > deadline:
            raise InstrumentError(
                f"{link.name} did not finish {what} within {longest + DEFAULT_TIMEOUT:.3g} s. "
                "Look at its screen."
            )
        link.sleep(interval)
        interval = min(1.5 * interval, 0.5)
