"""Serves the read-only live view of one run on loopback. It has two fixed pages, and serves no file."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from ..errors import InputError, LabctlError
from ..report.status_banner import StatusBanner
from .live import LiveView
from .loopback import LOOPBACK, port_refused
from .rendering import assets, fragment

# Any port, for the near end of a tunnel. Another name means a web page that has pointed its own name here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # on Windows it would take over a port in use

    def __init__(self, path: Path, port: int) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.path, self._live, self._lock = path, LiveView(path), threading.Lock()

    def view(self) -> str:
        try:
            with self._lock:
                self._live.refresh()
                return fragment("live.html", **self._live.values())
        except FileNotFoundError:
            state = StatusBanner(
                "doubt", "Waiting", f"The view is waiting for a run to start in {self.path}."
            )
        except (LabctlError, OSError) as error:
            state = StatusBanner("bad", "The run cannot be read", str(error))
        return fragment("idle.html", verdict=state)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, f"Open this page at {LOOPBACK}")
        elif route == "/":
            title, view = self.server.path.name, self.server.view()
            self._send(fragment("watch.html", title=title, view=view, **vars(assets("watch.js"))))
        elif route == "/view":
            self._send(self.server.view())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, page: str) -> None:
        body = page.encode(errors="backslashreplace")
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):  # a tab was closed
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each poll would flood the terminal."""


@contextmanager
def watch(folder: str | Path, *, port: int = 0) -> Iterator[str]:
    """Serve a live view of a run on loopback, for the length of a `with` block. Gives its URL."""
    path = Path(folder)
    if path.is_file():
        raise InputError(f"{path} is a file. Give the folder of a run.")
    try:
        server = _Server(path, port)
    except (OSError, OverflowError) as error:
        raise port_refused(port, error) from error
    with server:
        thread = threading.Thread(target=server.serve_forever, args=(0.05,), name="labctl watch", daemon=True)
        thread.start()
        try:
            yield f"http://{LOOPBACK}:{server.server_address[1]}/"
        finally:
            server.shutdown()
            thread.join()
