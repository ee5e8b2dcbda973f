"""Signals as requests to stop, honoured only where stopping is safe.

A handler that raises wherever the program happens to be can cut a bus exchange, a file write or the
shutdown itself in half. So the handler only takes note, and `checkpoint` raises before the next bus
transaction. Long waits opt in to an immediate stop with `interruptible`; the shutdown opts out of both
with `shielded`.
"""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import Any

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]


class Interrupted(KeyboardInterrupt):
    """The run was told to stop. The message names the cause."""


class _State(threading.local):
    reason: str | None = None
    shields = 0
    waiting = False
    watching = False
    ignore_signals_after_failure = False


_state = _State()


def request_stop(reason: str) -> None:
    """Stop at the next safe place."""
    _state.reason = _state.reason or reason
    if _state.waiting and not _state.shields:
        _state.waiting = False
        raise Interrupted(_state.reason)


def checkpoint() -> None:
    if _state.reason and not _state.shields:
        raise Interrupted(_state.reason)


@contextmanager
def shielded() -> Iterator[None]:
    _state.shields += 1
    try:
        yield
    finally:
        _state.shields -= 1


@contextmanager
def interruptible() -> Iterator[None]:
    _state.waiting = True
    try:
        checkpoint()
        yield
    finally:
        _state.waiting = False


def _on_signal(number: int, _frame: FrameType | None) -> None:
    request_stop(signal.Signals(number).name)


@contextmanager
def watching_signals() -> Iterator[None]:
    """Take over the stop signals, and raise on leaving if one came too late to be honoured."""
    if _state.watching:
        yield
        return
    # Python delivers signals to the main thread only. One that is ignored (nohup) stays ignored.
    in_main = threading.current_thread() is threading.main_thread()
    wanted = [
        s for s in _SIGNALS if in_main and not (s.name == "SIGHUP" and signal.getsignal(s) == signal.SIG_IGN)
    ]
    previous = {number: signal.signal(number, _on_signal) for number in wanted}
    _state.watching = True
    try:
        yield
        checkpoint()
    except BaseException:
        if _state.ignore_signals_after_failure:
            previous = dict.fromkeys(previous, signal.SIG_IGN)
        raise
    finally:
        _install(previous)
        _state.watching, _state.reason = False, None


@contextmanager
def ignore_signals_after_failure() -> Iterator[None]:
    """Ignore signals from a watched block's failure to the end of this one, so that an alarm is printed."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.getsignal(number) for number in _SIGNALS if in_main}
    _state.ignore_signals_after_failure = True
    try:
        yield
    finally:
        _state.ignore_signals_after_failure = False
        _install(previous)


def _install(handlers: Mapping[signal.Signals, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, signal.SIG_DFL if handler is None else handler)
