"""Spares a list of runs, and a page that polls, from reading files again that cannot have changed.

A verdict is kept under a fingerprint of every file's name, size, inode and times. Any write, rename or
restore changes it. Opening a run never comes here: that always reads the files.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from .. import __version__
from .disk import checksum
from .integrity import Damage, Files, find_damage, stored_files
from .locks import state_folder

SETTLING_SECONDS = 3.0
"""A file written more recently could be written again within one tick of its file system's clock."""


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
        damage = () if fingerprint in self._known else _damage_at(run, fingerprint)
        if not damage:
            self.found_whole.add(fingerprint)
        return damage


@lru_cache(maxsize=64)
def _damage_at(run: Path, _fingerprint: str) -> tuple[Damage, ...]:
    return find_damage(run)


def _fingerprint(run: Path, files: Files) -> str | None:
    """None while any file is too new to be told from its next version."""
    stamps = [(name, s.st_size, s.st_ino, s.st_mtime_ns, s.st_ctime_ns) for name, s in files.items()]
    newest = max((max(stamp[3:]) for stamp in stamps), default=0)
    if time.time() - newest / 1e9 < SETTLING_SECONDS:
        return None
    return checksum(ascii((__version__, os.fspath(run), stamps)).encode())[:32]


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
