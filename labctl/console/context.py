"""What every page of one console shares, and the frame that goes round each page."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from flask import Response, current_app, g, redirect, request, url_for
from werkzeug.wrappers import Response as BaseResponse

from .bench_state import bench_lines
from .jobs import Job, Jobs, writing_to
from .live import LiveView
from .rendering import assets, fragment
from .workspace import Workspace

_VIEWS_KEPT = 8
_WORDS = {"alarm": "ALARM", "on": "OUTPUTS ON", "unknown": "NOT CONFIRMED", "safe": "SAFE"}


class Console:
    def __init__(self, root: Path) -> None:
        self.workspace, self.jobs = Workspace(root), Jobs()
        self.computing = threading.Lock()
        """One check, fit or report at a time, so that the banner and Stop always find a free thread soon."""
        self._views: OrderedDict[str, LiveView] = OrderedDict()
        self._viewing = threading.Lock()

    @contextmanager
    def following(self, name: str) -> Iterator[tuple[LiveView, Job | None]]:
        """The run's live view, brought up to date, and the job that is working on the run, if any."""
        with self._viewing:
            path = self.workspace.folder(name, deep=name not in self._views)
            view = self._views.setdefault(name, LiveView(path))
            self._views.move_to_end(name)
            if len(self._views) > _VIEWS_KEPT:
                self._views.popitem(last=False)
            job = writing_to(path, [job for job in jobs_now() if job.is_active])
            # A resume holds the run's lock while its plan waits to be confirmed, but measures nothing yet.
            view.refresh(is_measuring=job.status.outputs != "untouched" if job else None)
            yield view, job


def console() -> Console:
    return cast(Console, current_app.extensions["labctl"])


def jobs_now() -> list[Job]:
    """Every job, read once for a request, so that the parts of a page agree with each other."""
    if "jobs" not in g:
        g.jobs = console().jobs.all()
    return cast(list[Job], g.jobs)


def part(template: str, /, **values: Any) -> str:
    return fragment(template, url=url_for, workspace=console().workspace, **values)


def banner() -> tuple[str, str]:
    """The state of the benches as HTML, and in a word or two for the tab's title."""
    jobs = jobs_now()
    lines = bench_lines(jobs)
    word, active = _WORDS[lines[0].level], [job for job in jobs if job.is_active]
    is_waiting = lines[0].level != "alarm" and any(job.phase == "waiting" for job in active)
    here = request.args.get("job", "")
    html = part("banner.html", lines=lines, word=word, active=active, here=here, words=_WORDS)
    return html, "WAITING" if is_waiting else word


def page(template: str, title: str, /, *, status: int = 200, **values: Any) -> Response:
    own = assets("console.css", "console.js")
    html, word = banner()
    values = {"state_url": url_for("state"), "token": request.args["token"], **vars(own), **values}
    text = part(template, title=title, banner=html, word=word, section=request.endpoint, **values)
    return html_response(text, f"{own.policy}; frame-ancestors 'none'", status)


def html_response(text: str, policy: str, status: int = 200) -> Response:
    headers = {"Content-Security-Policy": policy}
    return Response(text.encode(errors="backslashreplace"), status, headers, mimetype="text/html")


def show_job(name: str) -> BaseResponse:
    return redirect(url_for("jobs.show", job=name), 303)
