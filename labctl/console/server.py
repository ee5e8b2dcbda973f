"""Serves the console on loopback, from background threads."""

import logging
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from ..errors import InputError
from .app import create_app
from .loopback import LOOPBACK, port_refused

_THREADS = 16
_LARGEST_FORM = 1_000_000


@contextmanager
def serve_console(folder: str | Path = "runs", *, port: int = 0) -> Iterator[str]:
    """Serve the operator's console for the runs under `folder`, for the length of a `with` block.

    Gives its URL, which holds the token that every request needs. Port 0 takes a free one. Whatever was
    started from the console goes on after the block has ended.
    """
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file. Give the folder that holds the run folders.")
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise port_refused(port, error) from error
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        connections: dict[Any, Any] = {}
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue of polls is no news
        server: Any = create_server(
            create_app(Path(folder), token, port),
            map=connections,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=_LARGEST_FORM,
            ident="labctl",
        )
        closing = threading.Event()

        def serve() -> None:
            while not closing.is_set():
                wasyncore.loop(timeout=1.0, map=connections, count=1)

        thread = threading.Thread(target=serve, name="labctl console", daemon=True)
        thread.start()
        try:
            yield f"http://{LOOPBACK}:{port}/?token={token}"
        finally:
            closing.set()
            server.pull_trigger()
            thread.join()
            server.task_dispatcher.shutdown()
            wasyncore.close_all(connections)
