"""Puts the pages together as a Flask application, and checks every request before anything else is done."""

import hmac
from pathlib import Path

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from ..errors import InputError, LabctlError
from . import downloads, file_pages, job_pages, run_pages, start_pages, stored_run_pages
from .context import Console, banner, page
from .workspace import MOST_DROPPED_BYTES, MOST_DROPPED_FILES, NotOffered, WatchedRun, Workspace

LOOPBACK = "127.0.0.1"
_OWN_NAMES = (LOOPBACK, "localhost")
_ROOM_FOR_FIELDS = 1_000_000
_HEADERS = {
    "Cache-Control": "no-store",
    # The token is in every address. 'no-referrer' would also blank the Origin of the console's own forms.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
}


def create_app(root: Path, token: str, port: int) -> Flask:
    app = _app(Console(Workspace(root)))
    _require_token(app, token, port)
    for pages in (run_pages, start_pages, job_pages, stored_run_pages, file_pages, downloads):
        app.register_blueprint(pages.blueprint)
    app.add_url_rule("/state", "state", _state)
    return app


def create_read_only_app(folder: Path) -> Flask:
    """The console's page of one run and of its dies. No route changes anything, so it needs no token."""
    app = _app(Console(WatchedRun(folder), read_only=True))
    app.add_url_rule("/", "jobs.show_run", run_pages.watched_run)
    app.add_url_rule("/view", "runs.view", run_pages.view)
    app.add_url_rule("/die", "runs.die", run_pages.die)
    app.add_url_rule("/state", "state", lambda: {"banner": "", "word": "", "panel": ""})
    return app


def _app(console: Console) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=None)
    app.config["PROVIDE_AUTOMATIC_OPTIONS"] = False
    app.config["MAX_CONTENT_LENGTH"] = MOST_DROPPED_BYTES + _ROOM_FOR_FIELDS
    app.extensions["labctl"] = console
    app.before_request(_check_host)
    app.after_request(_add_headers)
    for kind in (LabctlError, OSError, HTTPException):
        app.register_error_handler(kind, _explain)
    return app


def _check_host() -> Response | None:
    """Another name means a web page that has pointed its own name at this computer."""
    name = request.headers.get("Host", "").lower().partition(":")[0]
    return None if name in _OWN_NAMES else _refusal(f"Open this page at {LOOPBACK}.")


def _require_token(app: Flask, token: str, port: int) -> None:
    """The token travels in the address and not in a cookie, which a browser sends to every local port."""
    hosts = {f"{name}:{port}" for name in _OWN_NAMES}
    if port == 80:
        hosts.update(_OWN_NAMES)

    @app.before_request
    def check() -> Response | None:
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if host not in hosts:
            return _refusal(f"Open the console at {LOOPBACK}:{port}.")
        if not hmac.compare_digest(request.args.get("token", "").encode(errors="replace"), token.encode()):
            return _refusal("Open the whole address that `labctl console` printed, with its token.")
        is_plain_visit = origin is None and request.method in ("GET", "HEAD")
        if origin != f"http://{host}" and not is_plain_visit:
            return _refusal("Only the console's own pages may do this.")
        return None

    @app.url_defaults
    def add_token(_endpoint: str, values: dict[str, str]) -> None:
        values["token"] = token


def _add_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _refusal(why: str) -> Response:
    return Response(f"{why}\n", 403, mimetype="text/plain")


def _state() -> dict[str, str]:
    """What every open page asks for each second: the banner, and the panel of its job or run."""
    html, word = banner()
    panel = job_pages.panel() if "job" in request.args or "run" in request.args else ""
    return {"banner": html, "word": word, "panel": panel}


def _explain(error: Exception) -> Response:
    status, message = 409, str(error)
    if isinstance(error, NotOffered):
        status = 404
    elif isinstance(error, InputError):
        status = 400
    elif isinstance(error, HTTPException):
        status, message = error.code or 500, error.description or ""
    if status == 413:
        message = f"Give at most {MOST_DROPPED_FILES} files and {MOST_DROPPED_BYTES / 1e6:g} MB at a time."
    if status == 500:
        message = "This is a fault in labctl. The console's terminal shows a traceback to report."
    return page("problem.html", "That did not work", status=status, message=message, too_much=status == 413)
