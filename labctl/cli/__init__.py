"""Thin commands over the Python API. Modules here import it only inside a command, to start quickly."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__
from ..errors import LabctlError
from . import bench, calibration, console, files, finding, runs, scaffold, stored_runs
from .messages import complain, printable

app = typer.Typer(
    help="From probes-down to a transistor model. Start with `labctl demo`.",
    epilog="Exit codes: 0 done; 1 failed; 2 bad input, nothing touched; 3 out of spec; 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for commands in (runs, calibration, stored_runs, console, finding, files, bench, scaffold):
    commands.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"labctl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main() -> None:
    # Imports make many objects and little garbage. Searching them, at the start and at the exit, takes 0.1 s.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # The matrices are small. More threads only spin, and take the cores from the workers.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page cannot show every file name
    warnings.formatwarning = lambda message, *_, **__: f"warning: {printable(message)}\n"
    try:
        app(prog_name="labctl")
    except LabctlError as error:
        complain(error)
        sys.exit(error.exit_code)
    except BrokenPipeError:
        sys.exit(1)
    except Exception as error:
        if os.environ.get("LABCTL_DEBUG"):
            raise
        complain(
            f"Unexpected {error!r}. This is a fault in labctl; set LABCTL_DEBUG=1 for a traceback to report."
        )
        sys.exit(1)
