"""What a served instrument says to one TCP client: on a raw socket, or behind a Prologix adapter."""

import re
from contextlib import suppress
from typing import Protocol

from .bus import Attachment, Connection, TimedOut, split_lines, without_terminator


class Dialogue(Protocol):
    def answer(self, received: bytearray, outgoing: bytearray) -> None:
        """Take the whole messages out of `received`, and add the replies. LinkLost drops the client."""

    def close(self) -> None: ...


class RawSocket:
    def __init__(self, attachment: Attachment) -> None:
        self._connection = Connection(attachment, stream=True)

    def answer(self, received: bytearray, outgoing: bytearray) -> None:
        for message in split_lines(received):
            with suppress(TimedOut):
                self._connection.write(message)
                while self._connection.waiting:
                    outgoing += self._connection.deliver()

    def close(self) -> None:
        self._connection.close()


_LINE = re.compile(rb"((?:[^\x1b\r\n]++|\x1b.)*+)[\r\n]", re.DOTALL)
_ESCAPED_OR_DROPPED = re.compile(rb"\x1b(.)|\+", re.DOTALL)
_ENDINGS = (b"\r\n", b"\r", b"\n", b"")
_SETTINGS = {
    b"addr": range(31),
    b"auto": range(2),
    b"eoi": range(2),
    b"eos": range(4),
    b"eot_char": range(256),
    b"eot_enable": range(2),
    b"mode": range(2),
    b"read_tmo_ms": range(1, 3001),
    b"savecfg": range(2),
}


class Prologix:
    """A GPIB-Ethernet controller with one instrument on its bus."""

    def __init__(self, attachment: Attachment, address: int) -> None:
        self._connection = Connection(attachment, stream=False)
        self._world = attachment.bus.world
        self._address = address
        self._settings = dict.fromkeys(_SETTINGS, 0) | {b"mode": 1, b"eoi": 1, b"read_tmo_ms": 500}
        self._settings[b"savecfg"] = 1
        self.eeprom_writes = 0
        """The real adapter saves every changed setting, until it is told `++savecfg 0`."""

    def answer(self, received: bytearray, outgoing: bytearray) -> None:
        while found := _LINE.match(received):
            line = bytes(found[1])
            del received[: found.end()]
            try:
                outgoing += (
                    self._command(*line[2:].split()) if line.startswith(b"++") else self._pass_on(line)
                )
            except TimedOut:
                self._world.time += self._settings[b"read_tmo_ms"] / 1000

    def close(self) -> None:
        self._connection.close()

    def _addressed(self, arguments: tuple[bytes, ...] = ()) -> Connection:
        asked = arguments[0] if arguments else b"%d" % self._settings[b"addr"]
        if asked != b"%d" % self._address:
            raise TimedOut
        return self._connection

    def _pass_on(self, line: bytes) -> bytes:
        if not line:
            return b""
        # As on the real adapter, a '+' that is not escaped never reaches the bus.
        message = _ESCAPED_OR_DROPPED.sub(lambda found: found[1] or b"", line)
        self._addressed().write(without_terminator(message + _ENDINGS[self._settings[b"eos"]]))
        return self._read() if self._settings[b"auto"] else b""

    def _read(self) -> bytes:
        # pyvisa-py follows a poll with a read of its own. Finding nothing, that is no transaction,
        # so that faults are counted here as they are in-process.
        if not self._addressed().ask_to_talk():
            return b""
        mark = bytes([self._settings[b"eot_char"]]) if self._settings[b"eot_enable"] else b""
        return self._connection.deliver() + mark

    def _command(self, name: bytes = b"", *arguments: bytes) -> bytes:
        if name in _SETTINGS:
            if not arguments:
                return b"%d\r\n" % self._settings[name]
            if len(arguments[0]) < 5 and arguments[0].isdigit() and int(arguments[0]) in _SETTINGS[name]:
                self._settings[name] = int(arguments[0])
                self.eeprom_writes += self._settings[b"savecfg"]
        elif name == b"read":
            return self._read()
        elif name == b"spoll":
            return b"%d\r\n" % self._addressed(arguments).poll()
        elif name == b"clr":
            self._addressed().clear()
        elif name == b"ver":
            return b"Prologix GPIB-ETHERNET Controller (simulated)\r\n"
        elif name not in (b"ifc", b"loc", b"llo"):
            return b"Unrecognized command\r\n"
        return b""
