"""Imports on first use, so that `labctl --help` and `labctl check` load no numerics."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_attributes(package: str, **names_by_module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `package` that imports a submodule, or a name from one, when it is first used.

    `lazy_attributes(__name__, ladder="chart theta")` offers `chart` and `theta` from `ladder.py`.
    """

    def attribute(name: str) -> Any:
        for module, names in names_by_module.items():
            if name in names.split():
                return getattr(importlib.import_module(f"{package}.{module}"), name)
        if name.isidentifier() and not name.startswith("_"):
            try:
                return importlib.import_module(f"{package}.{name}")
            except ModuleNotFoundError as error:
                if error.name != f"{package}.{name}":
                    raise
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return attribute
