"""Fills the templates of this folder, which may use the report's. Styles and scripts go inside the page."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup

from ..report import document

_FOLDERS = (Path(__file__).parent, Path(document.__file__).parent)


@dataclass(frozen=True)
class Assets:
    style: Markup
    script: Markup
    policy: Markup
    """A Content-Security-Policy that allows this style and script, and requests to the page's own server."""


@cache
def _environment() -> Environment:
    return document.environment().overlay(loader=FileSystemLoader(_FOLDERS), auto_reload=False)


def fragment(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def assets(*names: str) -> Assets:
    """The report's style and chart script, followed by the named .css and .js files of this folder."""
    own = {name: (_FOLDERS[0] / name).read_text(encoding="utf-8") for name in names}
    style, script = (
        document.asset(first) + "".join(text for name, text in own.items() if name.endswith(suffix))
        for first, suffix in (("style.css", ".css"), ("charts.js", ".js"))
    )
    policy = (
        f"{document.content_policy(style, script)}; form-action 'self'; connect-src 'self'; frame-src 'self'"
    )
    return Assets(Markup(style), Markup(script), Markup(policy))
