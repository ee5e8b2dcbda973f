"""Controls a served bench from another process, with one line of JSON each way on its control port."""

import json
import re
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .bus import split_lines
from .simulated_bench import LocalRig

LOOPBACK = "127.0.0.1"
_PATIENCE = 30.0


class Control:
    """The server's end. A request is {"call": name, "arguments": [...]}; a reply has a result or an error."""

    def __init__(self, simulated_bench: LocalRig, real_time: bool) -> None:
        self._calls: dict[str, Callable[..., object]] = {
            "stage": simulated_bench.stage,
            "place": simulated_bench.place,
            "set_temperature": simulated_bench.set_temperature,
            "realign": simulated_bench.realign,
            "truth": simulated_bench.truth,
            "violations": simulated_bench.violations,
            "outputs_on": simulated_bench.outputs_on,
            "now": simulated_bench.now,
            "sleep": simulated_bench.sleep,
            "real_time": lambda: real_time,
        }

    def answer(self, received: bytearray, outgoing: bytearray) -> None:
        for line in split_lines(received):
            outgoing += json.dumps(self._reply(line)).encode() + b"\n"

    def close(self) -> None:
        pass

    def _reply(self, line: bytes) -> dict[str, object]:
        try:
            request = json.loads(line)
            return {"result": self._calls[request["call"]](*request.get("arguments", ()))}
        except ValueError as error:
            return {"error": str(error)}
        except (LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            return {"error": f"malformed request; send a call ({', '.join(self._calls)}) and its arguments"}


class RemoteRig:
    """The client's end. labctl's `SimulatedBench` protocol documents its methods."""

    def __init__(self, control: str) -> None:
        found = re.fullmatch(r"127\.0\.0\.1:(\d{1,5})", control)
        if not found or int(found[1]) > 65535:
            raise ValueError(
                f"{control!r} is not a control address; give {LOOPBACK}:PORT from `labctl sim serve`"
            )
        self._control, self._port = control, int(found[1])
        self._socket: socket.socket | None = None
        self._real_time = bool(self._call("real_time"))

    def visa_library(self) -> Any:
        return "@py"

    def stage(self, scene: Mapping[str, Any]) -> None:
        self._call("stage", scene)

    def place(self, structure: str, site: Sequence[int] | None = None) -> None:
        self._call("place", structure, site)

    def set_temperature(self, kelvin: float) -> None:
        self._call("set_temperature", kelvin)

    def realign(self) -> None:
        self._call("realign")

    def truth(self, site: Sequence[int] | None = None) -> dict[str, float]:
        return dict(self._call("truth", site))

    def violations(self) -> list[str]:
        return list(self._call("violations"))

    def outputs_on(self) -> list[str]:
        return list(self._call("outputs_on"))

    def now(self) -> float:
        return float(self._call("now"))

    def sleep(self, seconds: float) -> None:
        self._call("sleep", seconds)
        if self._real_time:
            time.sleep(seconds)  # here, so that the server stays free and Ctrl-C cuts it short

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _call(self, name: str, *arguments: object) -> Any:
        request = json.dumps({"call": name, "arguments": arguments}, default=dict).encode() + b"\n"
        try:
            reply = json.loads(self._exchange(request))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no simulator answers at {self._control} ({error}); "
                "start `labctl sim serve` and use the bench file that it writes"
            ) from error
        if "error" in reply:
            raise ValueError(reply["error"])
        return reply["result"]

    def _exchange(self, request: bytes) -> bytes:
        # The socket is kept only after a whole exchange: one cut by Ctrl-C would answer the next call.
        link, self._socket = self._socket, None
        try:
            if link is None:
                link = socket.create_connection((LOOPBACK, self._port), _PATIENCE)
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.sendall(request)
            reply = b""
            while not reply.endswith(b"\n"):
                if not (more := link.recv(65536)):
                    raise ConnectionResetError("it closed the connection")
                reply += more
            self._socket = link
            return reply
        finally:
            if link is not None and self._socket is None:
                link.close()
