"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
BenchName = Annotated[str, typer.Option("--bench", metavar="BENCH", help="A bench file, or a shipped name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Energise a real bench without asking.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave report.html to `labctl report`.")]
SimErrors = Annotated[
    str | None,
    typer.Option(
        metavar="ERRORS", help="The simulated bench's errors: ideal, typical, or NAME=SIZE, joined by commas."
    ),
]
SimDevice = Annotated[
    str | None,
    typer.Option(
        metavar="DEVICE", help="Simulate this in the recipe's place: a name such as phemt, or FILE.cir."
    ),
]
CalibrationFolder = Annotated[
    Path | None,
    typer.Option(
        "--calibration", metavar="DIR", help="Correct in software, with a `labctl calibrate` folder."
    ),
]
AllowFailed = Annotated[
    bool, typer.Option("--allow-failed-calibration", help="Use a calibration although it failed its checks.")
]
Statistics = Annotated[
    bool, typer.Option("--statistics", help="On a wafer, also print each parameter's median and spread.")
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", help="The most processes to fit in. The default is one a core."),
]
Cluster = Annotated[
    str | None,
    typer.Option("--cluster", metavar="ADDRESS", help="Fit on a Dask cluster, such as tcp://host:8786."),
]
