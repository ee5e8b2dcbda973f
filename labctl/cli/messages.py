"""Prints to the terminal and reads from it, allowing for a terminal that has been closed."""

import os
import re
import sys
import time
from contextlib import suppress
from typing import TextIO

from .. import interrupts
from ..errors import InputError, UnsafeError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Make control characters harmless, so that a user's text cannot send commands to the terminal."""
    return _CONTROL.sub(" ", str(text))


def say(text: object, stream: TextIO | None = None) -> None:
    """Print a line. Raises BrokenPipeError the first time that the reader is found to be gone."""
    stream = stream or sys.stdout
    try:
        print(printable(text), file=stream, flush=True)
    except OSError as error:
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise BrokenPipeError from error


def complain(error: object) -> None:
    bar = "!" * 78
    with suppress(BrokenPipeError):
        say(f"\n{bar}\n{error}\n{bar}" if isinstance(error, UnsafeError) else f"error: {error}", sys.stderr)


def answer(question: str) -> str | None:
    """What the operator types, or None if there is no operator."""
    print(printable(question), end=" ", file=sys.stderr, flush=True)
    line = sys.stdin.readline() if sys.stdin else ""
    if not line:
        print(file=sys.stderr)
    return line.strip() if line else None


def pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    """Parse NAME=VALUE arguments."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(
                f"{option} {text}: write it as NAME=VALUE, with quotes round a value that has a space."
            )
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives '{name}' twice. Keep one.")
    return found


def quantity(option: str, text: str | None, unit: str) -> float | None:
    from ..units import parse_quantity

    try:
        return None if text is None else parse_quantity(text, unit)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error


def wait_for_stop(announcement: str) -> None:
    """For a server: wait until Ctrl-C or SIGTERM, which is its ordinary end."""
    with suppress(KeyboardInterrupt), interrupts.watching_signals():
        say(f"{announcement}\nCtrl-C stops it.")
        with interrupts.interruptible():
            while True:
                time.sleep(3600)
