"""Finds the extraction methods. Only their declarations are imported, so no numerics are loaded."""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .method import Method

_FOLDERS = {
    module.name.replace("_", "-"): f"{__package__}.{module.name}"
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.ispkg and (Path(__file__).parent / module.name / "method.py").exists()
}
METHODS: dict[str, Method] = {
    name: importlib.import_module(f"{package}.method").METHOD for name, package in _FOLDERS.items()
}


def hook(method: str, module: str, function: str) -> Callable[..., Any] | None:
    """A function from an optional module of the method's folder, or None if the method has none."""
    if method not in _FOLDERS or not importlib.util.find_spec(f"{_FOLDERS[method]}.{module}"):
        return None
    return getattr(importlib.import_module(f"{_FOLDERS[method]}.{module}"), function, None)
