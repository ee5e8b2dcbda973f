"""A timed record of everything said on the bus, one JSON line an exchange."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO, TypeVar

from ..errors import BusError, SetupError
from .link import Clock, Framing, Transport

Reply = TypeVar("Reply")


class Transcript:
    """It never raises: a full disk must not stop the commands that make a device safe."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._file: TextIO | None = None
        self._zero = 0.0

    def start(self, path: Path, header: dict[str, Any]) -> None:
        self._zero = self._clock.now()
        with suppress(OSError):
            self._file = path.open("a", encoding="ascii", newline="\n")
            if self._file.tell():
                self._file.write("\n")  # a killed run may have left half a line
        self.add(op="start", **header)

    def add(self, **entry: Any) -> None:
        if self._file:
            with suppress(OSError, BusError):
                self._file.write(json.dumps({"t": round(self._clock.now() - self._zero, 5), **entry}) + "\n")
                if "reply" not in entry:  # a reply goes out with the next command
                    self._file.flush()

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file = None


class Recorded:
    """A transport that writes what passes through it to a transcript."""

    def __init__(self, name: str, transport: Transport, transcript: Transcript) -> None:
        self._name, self._transport, self._transcript = name, transport, transcript

    def open(self, framing: Framing) -> None:
        self._pass("open", lambda: self._transport.open(framing))

    def close(self) -> None:
        self._transport.close()

    def write(self, message: str, timeout: float) -> None:
        self._pass("write", lambda: self._transport.write(message, timeout), sent=message)

    def read(self, timeout: float) -> bytes:
        return self._pass("read", lambda: self._transport.read(timeout))

    def read_block(self, timeout: float) -> bytes:
        return self._pass("block", lambda: self._transport.read_block(timeout))

    def poll(self, timeout: float) -> int:
        return self._pass("poll", lambda: self._transport.poll(timeout))

    def clear(self) -> None:
        self._pass("clear", self._transport.clear)

    def _pass(self, op: str, act: Callable[[], Reply], **fields: Any) -> Reply:
        try:
            reply = act()
        except (BusError, SetupError) as error:
            kind = "error" if isinstance(error, BusError) else "refusal"
            self._transcript.add(instrument=self._name, op=op, **fields, **{kind: str(error)})
            raise
        if isinstance(reply, bytes):
            fields["reply"] = (base64.b64encode(reply) if op == "block" else reply).decode("latin-1")
        elif isinstance(reply, int):
            fields["reply"] = int(reply)
        self._transcript.add(instrument=self._name, op=op, **fields)
        return reply
