"""Finds the extraction methods: the folders here, and users' own in the entry point group `labctl.methods`.

A declaration is imported when its method is first named, and the method's other modules when they are first
needed. So checking a recipe loads no numerics, and a broken plug-in affects only those who use it.
"""

import importlib
import importlib.util
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import ExtractionError, InputError, LabctlError, suggestion
from .method import Input, Method, Option

GROUP = "labctl.methods"
# Recipes, `labctl extract` and `extract_files` use these words themselves.
_RESERVED = {"method", "estimator", "temperature", "file", "out", "json", "as_json", "help", "progress"}
_RESERVED |= {"column", "columns", "block", "r_bias", "uncertainty", "jobs", "cluster"}


class PluginError(InputError):
    """A method from another package cannot be loaded, or its name is taken."""


class PluginWarning(UserWarning):
    """A method from another package is ignored, missing or failed, and labctl goes on without it."""


@cache
def _built_in() -> dict[str, str]:
    folders = sorted(path.parent.name for path in Path(__file__).parent.glob("*/method.py"))
    return {folder.replace("_", "-"): f"{__package__}.{folder}" for folder in folders}


@cache
def _plugins() -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        found.setdefault(entry.name, []).append(entry)
    return found


def _home(name: str) -> str:
    """The package, or the single module, that holds a method."""
    return _built_in().get(name) or _plugins()[name][0].module.removesuffix(".method")


def _package(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value


def _title(name: str) -> str:
    plugin = "" if name in _built_in() else f" of the package {_package(_plugins()[name][0])}"
    return f"The method '{name}'{plugin}"


def _find(name: str, module: str, attribute: str) -> Any:
    """Look in one module of the method's folder or, if it has no such module, among the folder's exports."""
    home = importlib.import_module(_home(name))
    if hasattr(home, "__path__") and importlib.util.find_spec(f"{home.__name__}.{module}"):
        home = importlib.import_module(f"{home.__name__}.{module}")
    return getattr(home, attribute, None)


def clash(name: str) -> str:
    """A sentence about the packages that claim a name which is already taken, or '' if there are none."""
    packages = " and ".join(map(_package, _plugins().get(name, ())))
    if packages and name in _built_in():
        return (
            f"The method '{name}' of the package {packages} is ignored, because labctl has its own method "
            "of that name. Rename it, or uninstall the package."
        )
    if len(_plugins().get(name, ())) > 1:
        return f"The packages {packages} each register a method '{name}'. Uninstall or rename all but one."
    return ""


def _check_declaration(name: str, method: object) -> Method:
    if not isinstance(method, Method):
        raise ValueError(f"{_home(name)} has no METHOD that is a labctl.extract.Method")
    if method.name != name or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise ValueError(f"METHOD.name is '{method.name}', but must be the entry point's name, in one word")
    if isinstance(method.estimators, str) or not method.estimators or not method.inputs:
        raise ValueError("METHOD needs at least one input, and a tuple of estimators such as ('fit',)")
    for entries, kind in ((method.inputs, Input), (method.options, Option)):
        for key, entry in entries.items():
            taken = key in _RESERVED or (key in method.inputs and key in method.options)
            if taken or not re.fullmatch(r"[a-z][a-z0-9_]*", key):
                raise ValueError(f"'{key}' cannot name a role or an option; choose another lower-case word")
            if not isinstance(entry, kind):
                raise ValueError(f"'{key}' must be a labctl.extract.{kind.__name__}")
    return method


@cache
def _load(name: str) -> Method:
    message = clash(name)
    if name in _built_in():
        if message:
            warnings.warn(message, PluginWarning, stacklevel=1)
        method: Method = _find(name, "method", "METHOD")
        return method
    if message:
        raise PluginError(message)
    try:
        return _check_declaration(name, _find(name, "method", "METHOD"))
    except (Exception, SystemExit) as error:  # a third party's module can fail in any way
        raise PluginError(
            f"{_title(name)} cannot be loaded ({type(error).__name__}: {error}). Mend or reinstall it."
        ) from error


class _Methods(Mapping[str, Method]):
    """The methods by name. Looking up a broken plug-in raises PluginError; iterating leaves it out."""

    def __contains__(self, name: object) -> bool:
        return name in _built_in() or name in _plugins()

    def __getitem__(self, name: str) -> Method:
        if name not in self:
            raise KeyError(name)
        return _load(name)

    def __iter__(self) -> Iterator[str]:
        return (name for name in method_names() if name in _built_in() or not problem_with(name))

    def __len__(self) -> int:
        return sum(1 for _ in self)


METHODS: Mapping[str, Method] = _Methods()


def method_names() -> list[str]:
    """Every registered name, including those of plug-ins that do not load."""
    return list(dict.fromkeys([*_built_in(), *sorted(_plugins())]))


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. {suggestion(name, METHODS)}")
    return METHODS[name]


def problem_with(name: str) -> str:
    """Why a registered method cannot be used, or '' if it can."""
    try:
        _load(name)
    except PluginError as error:
        return str(error)
    return ""


def origin(name: str) -> dict[str, str]:
    """The distribution that a method comes from, and its version, as a run folder stores them."""
    if name in _built_in():
        return {"distribution": "fet-labctl", "version": __version__}
    package = _plugins()[name][0].dist
    if package is None:
        return {"distribution": "", "version": ""}
    return {"distribution": package.name, "version": package.version}


def is_plugin(name: str) -> bool:
    return name not in _built_in()


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever a plug-in raises into an ExtractionError that names its package."""
    try:
        yield
    except LabctlError:
        raise
    except (Exception, SystemExit) as error:
        if not is_plugin(name):
            raise
        raise ExtractionError(
            f"{_title(name)} raised {type(error).__name__}: {error}. Report it to the package's author."
        ) from error


def hook(name: str, module: str, function: str) -> Callable[..., Any] | None:
    """A function from one module of a method's folder, or None if it has none or is not installed."""
    if name not in METHODS or problem_with(name):
        return None
    with blaming(name):
        found = _find(name, module, function)
    if not callable(found):
        return None

    @wraps(found)
    def guarded(*arguments: Any) -> Any:
        with blaming(name):
            return found(*arguments)

    return guarded


def forget_plugins() -> None:
    """Read the entry points again, after a package was installed or removed in this process."""
    importlib.invalidate_caches()
    _plugins.cache_clear()
    _load.cache_clear()
