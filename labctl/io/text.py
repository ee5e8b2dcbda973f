"""Reads users' files as text. Every reader decodes through this module."""

import math
import os
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from ..errors import InputError

MAX_BYTES = 256 * 2**20

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]
_SPELLINGS = str.maketrans({"μ": "u", "\u039c": "u", "−": "-", "–": "-", "\u200b": None, "\u2060": None})


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file of at most `max_bytes` (256 MiB unless given), with LF line ends.

    Reads UTF-8, UTF-16 with or without a byte-order mark, and Windows-1252.
    """
    return decode(read_bytes(path, max_bytes=max_bytes), str(path))


def read_bytes(path: Path, *, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # read() sets aside as much as it is asked for. Only a pipe has no size.
            data = file.read(min(os.fstat(file.fileno()).st_size or max_bytes, max_bytes) + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
            raise InputError(f"{path} is a folder, but a file belongs here.") from None
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than {max_bytes:,} bytes. Check that it is the right file.")
    return data


def decode(data: bytes, name: str) -> str:
    """`data` as text with LF line ends. `name` is for the error."""
    # Rows of numbers and signs are not prose, so one sample will do, and no encoding is ruled out by it.
    matches = from_bytes(
        data, steps=1, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    # The best comes first, but by its looks the UTF-8 of one 'µ' is often ranked as Windows-1252's 'Âµ'.
    is_narrow = b"\0" not in data
    match = max(matches, key=lambda match: is_narrow and match.encoding in ("ascii", "utf_8"), default=None)
    # Joined files have a byte-order mark inside, and DOS programs end a file with Ctrl-Z.
    text = str(match).replace("\ufeff", "").rstrip("\x1a")
    if match is None or any(control in text for control in _CONTROLS):
        raise InputError(
            f"{name} is not text in UTF-8, UTF-16 or Windows-1252: it is binary, cut short or damaged. "
            "Save it as UTF-8 text."
        )
    # A CRLF file that was converted again has CR CR LF.
    return re.sub(r"\r(?:\r?\n)?", "\n", text) if "\r" in text else text


def tidy(text: str) -> str:
    """`text` with one spelling of spaces, minus signs and micro."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SPELLINGS)).strip()
