"""Opens a pyvisa resource and moves its bytes. Every failure is explained in the operator's terms."""

import math
import socket
import time
import warnings
from contextlib import suppress
from typing import Any, Protocol

from ...errors import BusError, SetupError
from ..link import DEFAULT_TIMEOUT

_OPEN_TIMEOUT_MS = 5000
_CHUNK = 65536
_SLICE = 0.2
"""Seconds in one blocking call. Ctrl-C is noticed only between calls to VISA (or to a Windows socket)."""
_NOTHING_THERE = "nothing answers at this address. Check it, the cable, and that the instrument is on."


class Silence(Exception):
    """No byte came in time."""


class Port(Protocol):
    talks_unasked: bool
    """True for a socket or serial port: replies arrive unasked, and there is no device clear."""

    def send(self, data: bytes, timeout: float) -> None: ...

    def receive(
        self, timeout: float, mark: bytes | None, count: int | None, until_quiet: bool = False
    ) -> tuple[bytes, bool]:
        """Return some bytes, and whether the sender marked them as the end of its message.

        The caller still needs `count` bytes, or everything up to the terminator `mark`. With `until_quiet`
        a pause may end the message. Raises Silence if nothing arrives within `timeout`.
        """

    def poll(self, timeout: float) -> int: ...
    def clear(self) -> None: ...
    def close(self) -> None: ...


def open_port(address: str, library: object, **attributes: object) -> Port:
    resource = _open_resource(_manager(library), address, library, attributes)
    if link := _socket_of(resource):
        return SocketPort(address, resource, link)
    return VisaPort(address, resource)


def _manager(library: Any) -> Any:
    """Managers are shared within a process, so none is ever closed here."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except (OSError, ValueError, pyvisa.Error) as error:
        raise SetupError(
            f"No VISA library could be loaded ({_brief(error)}). Install NI-VISA or Keysight IO Libraries "
            "for this Python (64-bit for 64-bit), or write 'visa: pyvisa-py' in the bench."
        ) from error


def _open_resource(manager: Any, address: str, library: object, attributes: dict[str, object]) -> Any:
    import pyvisa

    codes = pyvisa.constants.StatusCode
    malformed = SetupError(
        f"'{address}' is not a VISA address. Write one like GPIB0::17::INSTR, "
        "TCPIP0::192.168.0.5::inst0::INSTR or TCPIP0::192.168.0.5::5025::SOCKET."
    )
    if library not in ("", "@ivi"):  # a vendor's VISA also knows aliases
        try:
            pyvisa.rname.parse_resource_name(address)
        except ValueError as error:
            raise malformed from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # gpib-ctypes warns of a missing library before it fails
            resource = manager.open_resource(address, open_timeout=_OPEN_TIMEOUT_MS, **attributes)
    except pyvisa.VisaIOError as error:
        if error.error_code == codes.error_invalid_resource_name:
            raise malformed from error
        raise BusError(f"{_NOTHING_THERE} ({error.abbreviation})") from error
    except Exception as error:  # pyvisa-py raises bare exceptions
        if "install" in str(error).lower() or "library" in str(error).lower():
            raise SetupError(_missing_library(address, str(error))) from error
        raise BusError(f"{_NOTHING_THERE} ({_brief(error)})") from error
    if not isinstance(resource, pyvisa.resources.MessageBasedResource):
        resource.close()
        raise malformed
    return resource


def _missing_library(address: str, complaint: str) -> str:
    """`complaint` is pyvisa-py's. It tells a missing Python package from the missing library under one."""
    if "gpib_ctypes is installed" in complaint:
        return (
            f"{address} needs a GPIB library. The package gpib-ctypes is installed, but it cannot find your "
            "GPIB card's own library: gpib-32.dll on Windows, or linux-gpib's libgpib.so.0 on Linux. Install "
            "the card's driver (NI-488.2 or linux-gpib), or its VISA and write 'visa: vendor' in the bench."
        )
    if "PyUSB does not seem to be properly installed" in complaint:
        return (
            f"{address} needs a USB library. The package pyusb is installed, but it cannot find the libusb "
            "library. Install libusb, or a vendor's VISA and write 'visa: vendor' in the bench."
        )
    if address.upper().startswith("GPIB"):
        return (
            f"{address} needs a GPIB library, and none is installed. Install your GPIB card's VISA and write "
            "'visa: vendor' in the bench, or install linux-gpib or gpib-ctypes, or name a Prologix 'adapter'."
        )
    package = "pyusb and libusb" if address.upper().startswith("USB") else "pyserial"
    return f"{address} needs {package}. Install that, or write 'visa: vendor' in the bench."


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__


def _socket_of(resource: Any) -> socket.socket | None:
    """pyvisa-py's own socket, where its internals still show it."""
    with suppress(AttributeError, KeyError, TypeError):
        link = resource.visalib.sessions[resource.session].interface
        if isinstance(link, socket.socket):
            return link
    return None


def _no_serial_poll(address: str) -> SetupError:
    return SetupError(f"{address} has no serial poll, which this instrument needs. Reach it over GPIB.")


class SocketPort:
    """pyvisa-py leaves Nagle's delay on and spins when the peer closes, so its socket is used directly."""

    talks_unasked = True

    def __init__(self, address: str, resource: Any, link: socket.socket) -> None:
        self._address, self._resource, self._link = address, resource, link
        try:
            link.getpeername()  # a refused connection opens all the same
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            self.close()
            raise BusError(f"{_NOTHING_THERE} (connection refused)") from error

    def send(self, data: bytes, timeout: float) -> None:
        try:
            self._link.settimeout(timeout)
            self._link.sendall(data)
        except OSError as error:
            raise BusError(f"the connection was lost ({_brief(error)}).") from error

    def receive(
        self, timeout: float, mark: bytes | None, count: int | None, until_quiet: bool = False
    ) -> tuple[bytes, bool]:
        deadline = time.perf_counter() + timeout
        while (left := deadline - time.perf_counter()) > 0:
            try:
                self._link.settimeout(min(left, _SLICE))
                data = self._link.recv(_CHUNK)
            except OSError as error:
                if isinstance(error, TimeoutError) and error.errno is None:
                    continue
                raise BusError(f"the connection was lost ({_brief(error)}).") from error
            if not data:
                raise BusError("the instrument closed the connection.")
            return data, False
        raise Silence

    def poll(self, timeout: float) -> int:
        raise _no_serial_poll(self._address)

    def clear(self) -> None:
        """There is no device clear on a socket."""

    def close(self) -> None:
        with suppress(Exception):  # a dead link must still close
            self._resource.close()


class VisaPort:
    """Any resource that is read and written through the VISA library's own calls."""

    def __init__(self, address: str, resource: Any) -> None:
        from pyvisa import constants, resources

        self._address, self._resource = address, resource
        self._codes, self._names = constants.StatusCode, constants.ResourceAttribute
        self._attributes: dict[Any, object] = {}
        self._is_socket = isinstance(resource, resources.TCPIPSocket)
        self._is_serial = isinstance(resource, resources.SerialInstrument)
        self._is_usb = address.upper().startswith("USB") or isinstance(resource, resources.USBInstrument)
        self._blocks = getattr(resource.visalib, "waits_in_real_time", True)
        self._reply_has_begun = False
        self.talks_unasked = self._is_socket or self._is_serial
        if self._is_socket:
            with suppress(Exception):  # not every library has the attribute
                resource.set_visa_attribute(self._names.tcpip_nodelay, True)

    def send(self, data: bytes, timeout: float) -> None:
        self._reply_has_begun = False
        try:
            self._set_timeout(timeout)
            self._resource.write_raw(data)
        except Exception as error:
            timed_out = BusError(f"it did not take the message within {timeout:.3g} s.")
            raise self._explained(error, timed_out) from error

    def receive(
        self, timeout: float, mark: bytes | None, count: int | None, until_quiet: bool = False
    ) -> tuple[bytes, bool]:
        if timeout > DEFAULT_TIMEOUT and self._blocks and not self._reply_has_begun:
            return self._first_byte(timeout, mark, until_quiet)
        size = count if count and self._is_socket else max(count or 0, _CHUNK)
        return self._read(timeout, mark, size, until_quiet)

    def _first_byte(self, timeout: float, mark: bytes | None, until_quiet: bool) -> tuple[bytes, bool]:
        """Wait for a slow reply in slices. A read that times out loses its bytes, so each asks for one."""
        deadline = time.perf_counter() + timeout
        while time.perf_counter() < deadline:
            with suppress(Silence):
                return self._read(_SLICE, mark, 1, until_quiet)
        raise Silence

    def _read(self, timeout: float, mark: bytes | None, size: int, until_quiet: bool) -> tuple[bytes, bool]:
        resource, codes = self._resource, self._codes
        try:
            self._set_timeout(timeout)
            # Off around blocks: over VXI-11 each line feed in one would cost a round trip.
            self._set(self._names.termchar_enabled, mark is not None)
            if mark:
                self._set(self._names.termchar, mark[0])
            if self._is_socket:
                self._set(self._names.suppress_end_enabled, not until_quiet)
            if self._is_serial:  # a read that times out drops what it has, so ask only for what has come
                size = max(resource.bytes_in_buffer, 1)
            with resource.ignore_warning(codes.success_max_count_read, codes.success_device_not_present):
                data, status = resource.visalib.read(resource.session, size)
        except Exception as error:
            raise self._explained(error, Silence()) from error
        self._reply_has_begun = True
        # pyvisa-py reports `success` after every USB transfer, also when more of the message follows.
        marks_end = not (self._is_serial or self._is_usb) and (until_quiet or not self._is_socket)
        return bytes(data), marks_end and status == codes.success and len(data) < size

    def poll(self, timeout: float) -> int:
        if self.talks_unasked:
            raise _no_serial_poll(self._address)
        try:
            self._set_timeout(timeout)
            return int(self._resource.read_stb())
        except Exception as error:
            raise self._explained(error, BusError(_NOTHING_THERE)) from error

    def clear(self) -> None:
        try:
            self._set_timeout(_OPEN_TIMEOUT_MS / 1000)
            self._resource.clear()
        except Exception as error:
            raise self._explained(error, BusError(_NOTHING_THERE)) from error

    def close(self) -> None:
        with suppress(Exception):  # a dead link must still close
            self._resource.close()

    def _set(self, attribute: Any, value: object) -> None:
        if self._attributes.get(attribute) != value:
            self._resource.set_visa_attribute(attribute, value)
            self._attributes[attribute] = value

    def _set_timeout(self, seconds: float) -> None:
        self._set(self._names.timeout_value, math.ceil(seconds * 1000))

    def _explained(self, error: Exception, timed_out: Exception) -> Exception:
        """`error` is a VisaIOError, an OSError, or one of the bare exceptions of GPIB and VXI-11."""
        code = getattr(error, "error_code", None)
        if code == self._codes.error_timeout:
            return timed_out
        if code == self._codes.error_no_listeners or isinstance(error, ConnectionRefusedError):
            return BusError(_NOTHING_THERE)
        return BusError(f"the connection was lost ({_brief(error)}).")
