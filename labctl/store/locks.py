"""Locks that let only one labctl use an instrument or a run folder. A lock ends with its process."""

import getpass
import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import LabctlError
from .disk import make_folder, utc_now, writing

_PATIENCE = 0.25
"""Seconds to wait for a lock, so that a glance by `is_held` never turns a run away."""


class BusyError(LabctlError):
    """Another labctl process is using the instrument or the run folder."""


def state_folder() -> Path:
    """Where this computer keeps its instrument locks and its notes of outputs that are on."""
    return Path(os.environ.get("LABCTL_STATE_DIR") or Path.home() / ".labctl")


def state_file(resource: str, suffix: str) -> Path:
    return state_folder() / (hashlib.sha256(resource.encode()).hexdigest()[:20] + suffix)


def operator_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):
        return "unknown"


def is_held(path: Path) -> bool:
    """Whether a living process holds the lock. Where that cannot be tested, the holder's note counts."""
    from filelock import FileLock, Timeout  # slow to import, and a list of finished runs never gets here

    if not path.exists():
        return False
    try:
        # The short wait lets another caller's glance pass.
        with FileLock(path, timeout=0.02, thread_local=False).acquire(poll_interval=0.005):
            return False
    except Timeout:
        return True
    except OSError:
        return path.with_suffix(".holder").exists()


@contextmanager
def holding(path: Path, what: str, purpose: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    make_folder(path.parent)
    # Windows lets nobody read a locked file, so the holder signs a file beside it.
    signature = path.with_suffix(".holder")
    lock = FileLock(path, thread_local=False)
    with writing(path):
        try:
            lock.acquire(timeout=_PATIENCE)
        except Timeout:
            holder = "another labctl"
            with suppress(OSError, ValueError):
                holder = signature.read_text(encoding="utf-8") or holder
            raise BusyError(f"{what} is in use by {holder}. Wait for it, or stop it.") from None
    try:
        # A full disk must not stand between the operator and `labctl off`.
        with suppress(OSError):
            who = f"process {os.getpid()} of {operator_name()} on {socket.gethostname()}"
            signature.write_text(f"{who} ({purpose}, since {utc_now()})", encoding="utf-8", errors="replace")
        yield
    finally:
        with suppress(OSError):
            signature.unlink()
        lock.release()
