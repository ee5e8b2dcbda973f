"""Spares a list of runs, and a page that polls, from reading files again that cannot have changed.

A verdict is kept under a fingerprint of every file's name, size, inode and times. Any write, rename or
restore changes it. Opening a run never comes here: that always reads the files.
"""

import marshal
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .. import __version__
from .disk import checksum
from .integrity import Damage, Files, find_damage, stored_files
from .locks import state_folder

SETTLING_SECONDS = 3.0
"""A file written more recently could be written again within one tick of its file system's clock."""
_MOST_RECENT = 256
_recent: dict[str, tuple[Damage, ...]] = {}
"""What this process has found lately, by fingerprint."""


class DamageCache:
    """`whole` holds the fingerprints of runs that an earlier process found whole."""

    def __init__(self, whole: frozenset[str] = frozenset()) -> None:
        self._known = whole
        self.found_whole: set[str] = set()

    def damage(self, run: Path) -> tuple[Damage, ...]:
        files = stored_files(run)
        fingerprint = _fingerprint(run, files)
        if fingerprint is None:
            return find_damage(run, files=files)
        damage = () if fingerprint in self._known else _recent.get(fingerprint)
        if damage is None:
            if len(_recent) >= _MOST_RECENT:
                _recent.clear()
            damage = _recent[fingerprint] = find_damage(run, files=files)
        if not damage:
            self.found_whole.add(fingerprint)
        return damage


def _fingerprint(run: Path, files: Files) -> str | None:
    """None while any file is too new to be told from its next version."""
    stats = files.values()
    times = [stat.st_mtime_ns for stat in stats] + [stat.st_ctime_ns for stat in stats]
    if time.time() - max(times, default=0) / 1e9 < SETTLING_SECONDS:
        return None
    identities = [(stat.st_size, stat.st_ino) for stat in stats]
    # Version 2 gives equal bytes for equal values.
    return checksum(marshal.dumps((__version__, os.fspath(run), list(files), times, identities), 2))[:32]


@contextmanager
def cache_for(root: Path) -> Iterator[DamageCache]:
    """The cache of the runs under `root`. It is kept outside them, and losing it only costs time."""
    file = state_folder() / "whole-runs" / checksum(os.fsencode(root.resolve()))[:20]
    known = frozenset[str]()
    with suppress(OSError, ValueError):
        known = frozenset(file.read_text(encoding="ascii").split())
    cache = DamageCache(known)
    yield cache
    if cache.found_whole != known:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text("\n".join(cache.found_whole), encoding="ascii")
