"""How long the command takes to start."""

import sys
from collections.abc import Iterator
from pathlib import Path

from .timing import LABCTL, Row, command, medians


def rows(_work: Path) -> Iterator[Row]:
    for arguments, peer in (
        (["--help"], "pyvisa"),
        (["check", "small-signal", "--bench", "sim-hp4145a"], "qcodes"),
    ):
        ours, theirs = medians(
            9, command(LABCTL, *arguments), command(sys.executable, "-c", f"import {peer}")
        )
        ratio = ours.wall / theirs.wall
        against = f"`import {peer}`: {theirs.wall:.2f} s"
        yield Row(
            f"`labctl {arguments[0]}`", f"{ours.wall:.2f} s", against, f"{ratio:.2f}", "at most 1", ratio <= 1
        )
