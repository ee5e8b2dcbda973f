"""Writes that survive a crash or a power cut."""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..errors import StorageError

PARTIAL = ".partial"


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or close the file elsewhere."
        ) from error


def _sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, and some network file systems cannot sync one.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        with writing(folder):
            folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _replace(partial: Path, path: Path) -> None:
    # Windows refuses while a reader, such as the live view or a virus scanner, has either file open.
    for _ in range(20):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(0.05)
    partial.replace(path)


def write_whole(path: Path, content: str | bytes, *, sync: bool = True) -> None:
    """Writes a file whole or not at all: a crash leaves the old file, or none, but never a part.

    `sync=False` does not wait for the disk. It suits files that can be made again from the raw data.
    """
    make_folder(path.parent)
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            with partial.open("wb") as file:
                file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            _replace(partial, path)
        except OSError:
            partial.unlink(missing_ok=True)
            raise
    if sync:
        _sync_folder(path.parent)


def append_line(path: Path, entry: Mapping[str, Any], *, sync: bool = True) -> None:
    """Adds one JSON line. If a crash cut the last line short, the new one still starts a line of its own."""
    line = json.dumps(entry, allow_nan=False).encode() + b"\n"
    with writing(path), path.open("a+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            line = line if file.read(1) == b"\n" else b"\n" + line
        file.write(line)
        file.flush()
        if sync:
            os.fsync(file.fileno())


def read_lines(path: Path) -> Iterator[dict[str, Any] | None]:
    """Yields each JSON line, or None for one that is cut short or damaged. A missing file has no lines."""
    try:
        with path.open("rb") as file:
            for line in file:
                try:
                    entry = json.loads(line)
                except (ValueError, RecursionError):
                    entry = None
                yield entry if isinstance(entry, dict) else None
    except FileNotFoundError:
        return
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
