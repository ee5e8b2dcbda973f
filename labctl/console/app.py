"""Puts the console's pages together as one Flask application."""

from pathlib import Path

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from ..errors import InputError, LabctlError
from . import job_pages, run_pages, start_pages
from .context import Console, banner, page
from .guards import guard
from .workspace import NotOffered


def create_app(root: Path, token: str, port: int) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=None)
    app.config["PROVIDE_AUTOMATIC_OPTIONS"] = False
    app.extensions["labctl"] = Console(root)
    guard(app, token, port)
    for pages in (run_pages, start_pages, job_pages):
        app.register_blueprint(pages.blueprint)
    app.add_url_rule("/state", "state", _state)
    app.register_error_handler(LabctlError, _explain)
    app.register_error_handler(OSError, _explain)
    app.register_error_handler(HTTPException, _explain)
    return app


def _state() -> dict[str, str]:
    """What every open page asks for each second: the banner, and the panel of its job or run."""
    html, word = banner()
    panel = job_pages.panel() if "job" in request.args or "run" in request.args else ""
    return {"banner": html, "word": word, "panel": panel}


def _explain(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.code or 500, error.description or ""
        if status == 500:
            message = "This is a fault in labctl. The console's terminal shows a traceback to report."
    else:
        status = 404 if isinstance(error, NotOffered) else 400 if isinstance(error, InputError) else 409
        message = str(error)
    return page("problem.html", "That did not work", status=status, message=message)
