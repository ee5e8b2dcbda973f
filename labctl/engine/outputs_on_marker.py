"""Notes of outputs that may be on, kept on disk so that the next labctl can bring them down in order."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..recipe.bench import Bench
from ..recipe.driver_set import resource_key
from ..store.disk import write_whole
from ..store.locks import state_file


@dataclass(frozen=True)
class Channel:
    instrument: str
    number: int
    terminal: str = ""
    guards: bool = False
    """It stays biased while any channel before it in the order cannot be confirmed off."""

    def __str__(self) -> str:
        return f"{self.instrument} channel {self.number}" + (f" ({self.terminal})" if self.terminal else "")


class OutputsOnMarker:
    """One file for each instrument of a run, written before its first output goes on."""

    def __init__(self, keys: Mapping[str, str], held: Sequence[str], replayed: Any = None) -> None:
        self._keys = keys
        self._written: tuple[Channel, ...] | None = None
        self.paths: list[Path] = []
        self.run = ""
        """The folder of the dead run, if there was one."""
        self.order: list[Channel] = []
        self.instruments: list[str] = []
        """The dead run's that are on this bench."""
        self.absent_sources: list[str] = []
        """The addresses of its RF sources that are not."""
        for name in held:
            if name in keys and (path := state_file(keys[name], ".live")).exists():
                self._take_in(path, name)
        if replayed:
            with suppress(TypeError, KeyError):
                self.order = [Channel(**channel) for channel in replayed["order"]]
                self.run, self.instruments = replayed["run"], replayed["instruments"]

    def _take_in(self, path: Path, name: str) -> None:
        names = {key: name for name, key in self._keys.items()}
        self.paths.append(path)
        self.run = self.run or "an earlier run"
        # A note that cannot be read still says that something may be on; the usual order then serves.
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(path.read_bytes())
            self.run = note["run"]
            self.instruments += [names[key] for key in note["instruments"] if key in names]
            self.absent_sources += [k for k in note["rf"] if k not in names and k not in self.absent_sources]
            order = [Channel(names.get(key, key), *rest) for key, *rest in note["order"]]
            self.order += [channel for channel in order if channel not in self.order]
        self.instruments = list(dict.fromkeys([*self.instruments, name]))

    def to_json(self) -> dict[str, Any] | None:
        order = [vars(channel) for channel in self.order]
        return {"run": self.run, "order": order, "instruments": self.instruments} if self.run else None

    def write(
        self, run: str, instruments: Sequence[str], rf: Sequence[str], order: tuple[Channel, ...]
    ) -> None:
        keys = [self._keys[name] for name in instruments if name in self._keys]
        if order == self._written or not keys:
            return
        channels = [[self._keys[c.instrument], c.number, c.terminal, c.guards] for c in order]
        self.paths = [state_file(key, ".live") for key in keys]
        note = {"run": run, "instruments": keys, "rf": [self._keys[name] for name in rf], "order": channels}
        for path in self.paths:
            write_whole(path, json.dumps(note))
        self._written = order

    def clear(self, keep: Collection[str] = ()) -> None:
        """Everything is confirmed safe, but for the instruments in `keep`."""
        named = {state_file(self._keys[name], ".live") for name in self.instruments if name in self._keys}
        kept = {state_file(self._keys[name], ".live") for name in keep if name in self._keys}
        for path in {*self.paths, *named} - kept:
            with suppress(OSError):
                path.unlink()
        self.paths, self.order, self.instruments, self.run, self._written = [], [], [], "", None


def noted_instruments(bench: Bench) -> list[str]:
    """Those that a run, dead or alive, has not confirmed safe."""
    if bench.simulation and not bench.simulation.control:
        return []
    entries = bench.instruments.items()
    return [name for name, e in entries if e.address and state_file(resource_key(e), ".live").exists()]
