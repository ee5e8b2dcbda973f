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
    return document._environment().overlay(loader=FileSystemLoader(_FOLDERS), auto_reload=False)


def fragment(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def assets(*names: str) -> Assets:
    """The report's style and chart script, followed by the named .css and .js files of this folder."""
    paths = [
        *_FOLDERS[1].glob("style.css"),
        *_FOLDERS[1].glob("charts.js"),
        *(_FOLDERS[0] / n for n in names),
    ]
    style, script = (
        "".join(path.read_text(encoding="utf-8") for path in paths if path.suffix == suffix)
        for suffix in (".css", ".js")
    )
    policy = (
        f"default-src 'none'; style-src {document._digest(style)}; script-src {document._digest(script)}; "
        "img-src data:; base-uri 'none'; form-action 'self'; connect-src 'self'; frame-src 'self'"
    )
    return Assets(Markup(style), Markup(script), Markup(policy))
