"""Writes that survive a crash or a power cut."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from ..errors import InputError, StorageError

PARTIAL = ".partial"
Content = str | bytes | list[str]
"""A large text may come in pieces, which spares the memory for joining them."""


_pinned: dict[Path, os.stat_result] = {}


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def pinned(folder: Path) -> Iterator[None]:
    """Refuse every write into `folder` once it has been moved, deleted or replaced.

    A run that made its folder again would split its record in two, and each half would repeat the other.
    """
    with writing(folder):
        _pinned[folder] = folder.stat()
    try:
        yield
    finally:
        del _pinned[folder]


def _refuse_gone_folder(path: Path) -> None:
    for folder, before in list(_pinned.items()):
        if path.parts[: len(folder.parts)] == folder.parts and not _is_same_folder(folder, before):
            raise StorageError(
                f"The folder {folder} has gone: it was moved, renamed or deleted while labctl was using it. "
                "Find it, and go on from there under its new name."
            )


def _is_same_folder(folder: Path, before: os.stat_result) -> bool:
    try:
        return os.path.samestat(folder.stat(), before)
    except OSError:
        return False


@contextmanager
def writing(path: Path) -> Iterator[None]:
    _refuse_gone_folder(path)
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


def make_folder(folder: Path, *, sync: bool = True) -> None:
    if not folder.is_dir():
        _refuse_gone_folder(folder)
        make_folder(folder.parent, sync=sync)
        with writing(folder):
            folder.mkdir(exist_ok=True)
        if sync:
            _sync_folder(folder.parent)


def _replace(partial: Path, path: Path) -> None:
    # Windows refuses while a reader, such as the live view or a virus scanner, has either file open.
    for _ in range(20):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(0.05)
    partial.replace(path)


def write_whole(path: Path, content: Content, *, sync: bool = True) -> None:
    """Writes a file whole or not at all: a crash leaves the old file, or none, but never a part.

    `sync=False` does not wait for the disk. It suits files that can be made again from the raw data.
    """
    make_folder(path.parent)
    partial = path.with_name(path.name + PARTIAL)
    pieces: Sequence[str | bytes] = content if isinstance(content, list) else [content]
    with writing(path):
        try:
            with partial.open("wb") as file:
                for piece in pieces:
                    file.write(piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            _replace(partial, path)
        except OSError:
            partial.unlink(missing_ok=True)
            raise
    if sync:
        _sync_folder(path.parent)


def stand_in(path: Path) -> Path:
    """The file that is written while a program such as Excel holds `path`, as in `results.new.csv`."""
    return path.with_suffix(f".new{path.suffix}")


def _is_held_elsewhere(path: Path, error: StorageError) -> bool:
    return isinstance(error.__cause__, PermissionError) and path.is_file()


def write_whole_or_beside(path: Path, content: Content, *, sync: bool = True) -> Path:
    """Like `write_whole`, but a file that is held elsewhere gets a stand-in. Returns the one written."""
    try:
        write_whole(path, content, sync=sync)
    except StorageError as error:
        if not _is_held_elsewhere(path, error):
            raise
        write_whole(stand_in(path), content, sync=sync)
        return stand_in(path)
    with suppress(OSError):
        stand_in(path).unlink()
    return path


def read_whole(path: Path) -> bytes:
    """What `write_whole_or_beside` wrote last."""
    with suppress(FileNotFoundError):
        return stand_in(path).read_bytes()
    return path.read_bytes()


def _add(path: Path, lines: bytes, sync: bool) -> None:
    """If a crash cut the file's last line short, the new lines still start on one of their own."""
    with writing(path), path.open("a+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            lines = lines if file.read(1) == b"\n" else b"\n" + lines
        file.write(lines)
        file.flush()
        if sync:
            os.fsync(file.fileno())


def _waiting_lines(path: Path) -> bytes:
    """The lines in a file's stand-in, unless a crash left them there after they had joined the file."""
    try:
        lines = b"".join(appended_lines(stand_in(path)))
    except FileNotFoundError:
        return b""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(lines)))
        return b"" if file.read() == lines else lines


def join_stand_in(path: Path) -> bool:
    """Move the lines of a stand-in to the end of its file. Returns False if they must go on waiting."""
    beside = stand_in(path)
    if not beside.exists():
        return True
    if not join_stand_in(beside):
        return False
    try:
        with beside.open("r+b") as waiting:
            if lines := _waiting_lines(path):
                _add(path, lines, sync=True)
            waiting.truncate(0)  # a reader may keep it from being deleted
    except (OSError, StorageError):
        return False
    with suppress(OSError):
        beside.unlink()
    return True


def append(path: Path, lines: bytes, *, sync: bool = True) -> Path:
    """Adds lines to a file. While it is held elsewhere they wait in its stand-in, where readers find them.

    Returns the file that took them.
    """
    if join_stand_in(path):
        try:
            _add(path, lines, sync)
            return path
        except StorageError as error:
            if not _is_held_elsewhere(path, error):
                raise
    return append(stand_in(path), lines, sync=sync)


def appended_lines(path: Path) -> Iterator[bytes]:
    """Every line that `append` has added."""
    with path.open("rb") as file:
        yield from file
    yield from _waiting_lines(path).splitlines(keepends=True)


def appended_content(path: Path) -> bytes:
    """The same lines at once, as the file will hold them when its stand-in has joined it."""
    content, waiting = path.read_bytes(), _waiting_lines(path)
    if content and waiting and not content.endswith(b"\n"):
        content += b"\n"
    return content + waiting


def write_new(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    """For files that can be made again. There may be thousands, so it does not wait for the disk."""
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already. Choose another folder.")
    try:
        for name, text in files.items():
            make_folder((folder / name).parent, sync=False)
            write_whole(folder / name, text, sync=False)
    except StorageError as error:
        raise InputError(f"{folder} cannot be written ({error.__cause__}). Choose another folder.") from error
    return [folder / name for name in files]
