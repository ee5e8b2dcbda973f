"""console and watch: the pages in the browser."""

from typing import Annotated

import typer

import labctl

from .messages import wait_for_stop
from .options import Folder

Port = Annotated[
    int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; a free one if not given.")
]


def _open_browser(url: str) -> None:
    import threading
    import webbrowser

    # Some browsers return only once their window is closed.
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def watch(
    folder: Folder,
    port: Port = 0,
    browser: Annotated[bool, typer.Option("--browser", help="Open it in the default browser.")] = False,
) -> None:
    """Show a run in progress in the browser. It only reads the run folder."""
    with labctl.watch(folder, port=port) as url:
        if browser:
            _open_browser(url)
        wait_for_stop(f"Watching {folder} at {url}")


def register(app: typer.Typer) -> None:
    app.command()(watch)
