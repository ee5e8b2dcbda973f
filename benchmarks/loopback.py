"""A real Dask scheduler and workers, each in a process of its own, that listen on this computer alone."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from labctl.analysis.pools import ONE_THREAD

# Dask serves HTTP even without a dashboard, and on every interface unless it is given one.
_PRIVATE = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class LoopbackCluster:
    def __init__(self, folder: Path, environment: Mapping[str, str] | None = None) -> None:
        folder.mkdir(parents=True)
        self.folder, self._environment = folder, environment or {}
        self.processes: list[subprocess.Popen[bytes]] = []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        self.address = ""
        while not self.address:
            assert self.scheduler.poll() is None, (folder / "log").read_text()
            time.sleep(0.1)
            with suppress(OSError, ValueError):
                self.address = json.loads(file.read_text())["address"]

    def add_worker(self, preload: str = "", *, restarts: bool = False) -> subprocess.Popen[bytes]:
        """Returns once it has joined. It first runs the code `preload`."""
        script = self.folder / f"preload_{len(self.processes)}.py"
        script.write_text(preload)
        joined = self._joined()
        worker = self._start(
            "worker",
            self.address,
            *("--nthreads", "1", "--memory-limit", "0", "--local-directory", str(self.folder)),
            *("--preload", str(script), "--nanny" if restarts else "--no-nanny"),
        )
        while self._joined() == joined:
            assert worker.poll() is None, (self.folder / "log").read_text()
            time.sleep(0.1)
        return worker

    def _joined(self) -> int:
        return (self.folder / "log").read_text().count("Starting worker compute stream")

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *_PRIVATE],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env={**os.environ, **ONE_THREAD, **self._environment},
                start_new_session=True,
            )
        self.processes.append(process)
        return process

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
