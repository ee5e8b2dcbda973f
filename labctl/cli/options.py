"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
BenchName = Annotated[str, typer.Option("--bench", metavar="BENCH", help="A bench file, or a shipped name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Energise a real bench without asking.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave report.html to `labctl report`.")]
