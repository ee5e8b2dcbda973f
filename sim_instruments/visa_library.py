"""The in-process transport: a pyvisa-sim library that moves whole messages and never really waits."""

import itertools
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pyvisa import rname
from pyvisa.constants import VI_TMO_INFINITE, InterfaceType, ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.highlevel import SimVisaLibrary
from pyvisa_sim.sessions.session import Session

from .bus import Attachment, Connection, LinkLost, TimedOut, split_lines, without_terminator
from .world import World

Result = TypeVar("Result")
_library_numbers = itertools.count(1)
_LONGEST_WAIT = 3600.0
"""What an endless time-out costs on the virtual clock."""


def canonical(address: str) -> str:
    try:
        return str(rname.parse_resource_name(address))
    except rname.InvalidResourceName as error:
        raise ValueError(f"{address!r} is not a VISA address; write one like GPIB0::17::INSTR") from error


class _AdapterSession(Session):  # type: ignore[misc]
    """A Prologix interface. It can be opened; the instruments behind it are reached directly."""

    session_type = (InterfaceType.prlgx_tcpip, "INTFC")


class _Line:
    """The host's end of one open resource, with pyvisa-py's rules for where a read ends."""

    def __init__(self, attributes: dict[Any, Any], attachment: Attachment | None, world: World) -> None:
        self.is_socket = attributes[ResourceAttribute.resource_class] == "SOCKET"
        self._is_usb = attributes[ResourceAttribute.interface_type] == InterfaceType.usb
        self._sends_eoi = attachment is None or attachment.instrument.sends_eoi
        self.connection = Connection(attachment, self.is_socket) if attachment else None
        self._attributes = attributes
        self._world = world
        self._received = bytearray()
        self._unfinished = bytearray()
        attributes[ResourceAttribute.termchar] = ord("\n")
        attributes[ResourceAttribute.suppress_end_enabled] = self.is_socket

    @property
    def timeout(self) -> float:
        milliseconds = self._attributes.get(ResourceAttribute.timeout_value, 2000)
        return _LONGEST_WAIT if milliseconds == VI_TMO_INFINITE else float(milliseconds) / 1000

    def peer(self) -> Connection:
        if self.connection:
            return self.connection
        if self.is_socket:
            raise ConnectionRefusedError("Connection refused")
        raise VisaIOError(StatusCode.error_no_listeners)

    def write(self, data: bytes) -> int:
        if self.is_socket:
            self._unfinished += data
            for message in split_lines(self._unfinished):
                self.peer().write(message)
        else:
            self.peer().leave_unread(self._take(len(self._received)))
            self.peer().write(without_terminator(data))
        return len(data)

    def read(self, count: int) -> tuple[bytes, StatusCode]:
        if not self._received:
            self._received += self.peer().read()
        if not (self.is_socket or self._sends_eoi):  # pyvisa-py ends a GPIB read at EOI only
            self._received.clear()
            raise TimedOut
        if self._is_usb:  # pyvisa-py reports the end of a message after every transfer
            return self._take(count), StatusCode.success
        while (ending := self._ending(count)) is None:
            if self.peer().waiting:
                self._received += self.peer().read()
            elif self._attributes[ResourceAttribute.suppress_end_enabled]:
                self._received.clear()
                raise TimedOut
            else:  # pyvisa-py takes a quiet socket for the end of a message
                self._world.time += min(self.timeout / 2, 2.0)
                return self._take(count), StatusCode.success
        return self._take(ending[0]), ending[1]

    def poll(self) -> int:
        if self.is_socket:
            raise VisaIOError(StatusCode.error_nonsupported_operation)
        return self.peer().poll()

    def clear(self) -> None:
        self._received.clear()
        self.peer().clear()

    def close(self) -> None:
        if self.connection:
            self.connection.close()
            self.connection.leave_unread(bytes(self._received))

    def _ending(self, count: int) -> tuple[int, StatusCode] | None:
        if self._attributes.get(ResourceAttribute.termchar_enabled):
            end = self._received.find(self._attributes[ResourceAttribute.termchar], 0, count)
            if end >= 0:
                return end + 1, StatusCode.success_termination_character_read
        if not self.is_socket and len(self._received) <= count:
            return count, StatusCode.success
        return (count, StatusCode.success_max_count_read) if len(self._received) >= count else None

    def _take(self, count: int) -> bytes:
        taken = bytes(self._received[:count])
        del self._received[:count]
        return taken


class RigLibrary(SimVisaLibrary):  # type: ignore[misc]
    busy_seconds = 0.0
    waits_in_real_time = False
    """Tells labctl that a read never blocks, so it need not be cut into slices for Ctrl-C."""

    @classmethod
    def reaching(cls, attachments: Mapping[str, Attachment], world: World) -> "RigLibrary":
        """A new library for these instruments, by canonical address."""
        # pyvisa shares a library among all who name the same path.
        library = cls(f"simulated bench {next(_library_numbers)}")
        library._attachments, library._world = attachments, world
        return library

    def _init(self) -> None:
        self.sessions: dict[int, Any] = {}
        self._lines: dict[int, _Line] = {}
        self._handles = itertools.count(1)
        self._attachments: Mapping[str, Attachment] = {}
        self._world: World

    def _register(self, session: Any) -> int:
        handle = next(self._handles)
        self.sessions[handle] = session
        return handle

    def list_resources(self, session: int, query: str = "?*::INSTR") -> tuple[str, ...]:
        return tuple(rname.filter(self._attachments, query))

    def open(self, session: int, resource_name: str, *_: Any, **__: Any) -> tuple[int, StatusCode]:
        try:
            parsed = rname.parse_resource_name(resource_name)
        except rname.InvalidResourceName:
            raise VisaIOError(StatusCode.error_invalid_resource_name) from None
        interface, attachment = parsed.interface_type_const, self._attachments.get(str(parsed))
        if interface in (InterfaceType.prlgx_tcpip, InterfaceType.prlgx_asrl):
            opened = _AdapterSession(session, resource_name, parsed)
        elif attachment or interface == InterfaceType.gpib or parsed.resource_class == "SOCKET":
            # With nobody there, these two still open, and fail when first used.
            opened = Session.get_session_class(interface, parsed.resource_class)(
                session, resource_name, parsed
            )
        else:
            raise VisaIOError(StatusCode.error_resource_not_found)
        handle = self._register(opened)
        self._lines[handle] = _Line(opened.attrs, attachment, self._world)
        return handle, StatusCode.success

    def close(self, session: int) -> StatusCode:
        if line := self._lines.pop(session, None):
            line.close()
        return StatusCode(super().close(session))

    def write(self, session: int, data: bytes) -> tuple[int, StatusCode]:
        return self._on(session, lambda line: line.write(data)), StatusCode.success

    def read(self, session: int, count: int) -> tuple[bytes, StatusCode]:
        return self._on(session, lambda line: line.read(count))

    def read_stb(self, session: int) -> tuple[int, StatusCode]:
        return self._on(session, _Line.poll), StatusCode.success

    def clear(self, session: int) -> StatusCode:
        self._on(session, _Line.clear)
        return StatusCode.success

    def _on(self, session: int, act: Callable[[_Line], Result]) -> Result:
        if session not in self._lines:
            raise VisaIOError(StatusCode.error_invalid_object)
        line, started = self._lines[session], time.perf_counter()
        try:
            return act(line)
        except TimedOut:
            self._world.time += line.timeout
            raise VisaIOError(StatusCode.error_timeout) from None
        except LinkLost:
            if line.is_socket:
                raise ConnectionResetError("Connection reset by peer") from None
            raise VisaIOError(StatusCode.error_connection_lost) from None
        finally:
            self.busy_seconds += time.perf_counter() - started
