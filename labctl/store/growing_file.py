"""Keeps the readings of a long sweep on disk while it runs, so that a stop or a kill does not lose them."""

import itertools
import os
import time
from contextlib import suppress
from pathlib import Path

from .disk import make_folder, writing

_SYNC_SECONDS = 1.0


def growing_path(finished: Path) -> Path:
    """Where the rows of `drift.csv` are until it is finished: `drift.so-far.csv`."""
    return finished.with_suffix(f".so-far{finished.suffix}")


def whole_rows(finished: Path) -> str | None:
    """The header and the complete rows written so far, or None if there are none."""
    try:
        text = growing_path(finished).read_bytes().decode(errors="replace")
    except OSError:
        return None
    text = text[: text.rfind("\n") + 1]
    return text if text.count("\n") > 1 else None


class GrowingFile:
    """One try at one sweep. No file is made until the first rows arrive."""

    def __init__(self, finished: Path) -> None:
        self._finished, self._path = finished, growing_path(finished)
        self._synced: float | None = None

    def append(self, table: str) -> None:
        """Add the rows of a CSV table. Its header is written only the first time."""
        if self._synced is None:
            make_folder(self._path.parent)
            self._keep_earlier_try()
        with writing(self._path), self._path.open("ab") as file:
            file.write((table if self._synced is None else table.partition("\n")[2]).encode())
            if self._synced is None or time.monotonic() - self._synced > _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _keep_earlier_try(self) -> None:
        if self._path.exists():
            finished = self._finished
            names = (finished.with_suffix(f".interrupted-{n}{finished.suffix}") for n in itertools.count(1))
            with writing(self._path):
                self._path.rename(next(name for name in names if not name.exists()))


def discard(finished: Path) -> None:
    """Delete the growing file, now that the finished one holds all its rows."""
    with suppress(OSError):
        growing_path(finished).unlink()
