"""Finds drivers and the simulator through entry points, ours and a third party's alike."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from ..errors import InputError, suggestion
from .base import Instrument
from .simulation import Backend


@cache
def _entries(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=group)}


def driver_names() -> list[str]:
    return sorted(_entries("labctl.drivers"))


def driver_class(name: str) -> type[Instrument]:
    entries = _entries("labctl.drivers")
    if name not in entries:
        raise InputError(f"There is no driver '{name}'. {suggestion(name, entries)}")
    try:
        driver = entries[name].load()
    except Exception as error:  # a third party's module can fail in any way
        raise InputError(f"The driver '{name}' cannot be loaded: {error}. Reinstall its package.") from error
    if not (isinstance(driver, type) and issubclass(driver, Instrument)):
        raise InputError(f"The driver '{name}' ({entries[name].value}) is not a labctl instrument class.")
    return driver


def simulation_backend() -> Backend:
    backend: Backend = _entries("labctl.simulation")["default"].load()
    return backend
