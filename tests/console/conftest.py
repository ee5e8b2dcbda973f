import os
import signal
from contextlib import suppress

import pytest

import labctl
from labctl.console.jobs import Jobs

from ..report.conftest import device_run, measure, wafer_run  # noqa: F401
from .support import Client, process_of


@pytest.fixture
def lab(tmp_path, monkeypatch, private_state):
    """An operator's working folder. Jobs outlive a console, so any that a failed test leaves are ended."""
    folder = tmp_path / "lab"
    (folder / "runs").mkdir(parents=True)
    monkeypatch.chdir(folder)
    yield folder
    for job in (job for job in Jobs().all() if job.is_active):
        with suppress(OSError):
            job.stop()
            os.kill(process_of(job.name), getattr(signal, "SIGKILL", signal.SIGTERM))


@pytest.fixture
def client(lab):
    with labctl.serve_console("runs") as url:
        yield Client(url)
