"""Notes of what labctl has changed in an instrument that switching its outputs off does not undo."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..store.disk import write_whole
from ..store.locks import state_file

ALIGNMENT = ".alignment"
"""A prober's note: the chuck temperature that the probes are aligned for, after labctl has changed it."""
SETTINGS = ".settings"
"""A network analyser's note: the operator's settings, until labctl has put them back."""


class LastingChanges:
    """One file for each note, beside the instrument's lock. An instrument without a key has no files."""

    def __init__(self, keys: Mapping[str, str], held: Sequence[str], replayed: Any = None) -> None:
        self._keys = keys
        self._notes: dict[str, dict[str, Any]] = dict(replayed) if isinstance(replayed, dict) else {}
        for name in held:
            for kind in (ALIGNMENT, SETTINGS):
                if (path := self.path(name, kind)) and path.exists():
                    # A note that cannot be read still says that something was changed.
                    self._notes[name + kind] = {}
                    with suppress(OSError, ValueError, TypeError):
                        self._notes[name + kind] = dict(json.loads(path.read_bytes()))

    def path(self, instrument: str, kind: str) -> Path | None:
        return state_file(self._keys[instrument], kind) if instrument in self._keys else None

    def get(self, instrument: str, kind: str) -> dict[str, Any] | None:
        return self._notes.get(instrument + kind)

    def note(self, instrument: str, kind: str, content: dict[str, Any]) -> None:
        """Call this before the change is made."""
        if content != self.get(instrument, kind):
            if path := self.path(instrument, kind):
                write_whole(path, json.dumps(content))
            self._notes[instrument + kind] = content

    def forget(self, instrument: str, kind: str) -> None:
        if self._notes.pop(instrument + kind, None) is not None and (path := self.path(instrument, kind)):
            with suppress(OSError):
                path.unlink()

    def to_json(self) -> dict[str, Any]:
        """For a transcript's header, so that a replay starts from the same notes."""
        return dict(self._notes)
