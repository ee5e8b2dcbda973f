"""labctl's own time on a wafer, and how time and memory grow with the number of dies."""

import contextlib
import io
import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import labctl
from labctl.cli.operator import Operator

from .timing import LABCTL, Row, simulated_benches

# A child starts with its parent's peak memory, so a small process stands between.
_LAUNCHER = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_NUMBERS = itertools.count()


class Die(NamedTuple):
    own: float
    """Wall seconds outside the simulator."""
    instruments: float
    transactions: float


def die_list(work: Path, count: int) -> Path:
    path = work / f"{count}-dies.yaml"
    path.write_text(json.dumps({"labctl": 1, "dies": [divmod(n, 32) for n in range(count)]}))
    return path


def typical_die(work: Path, recipe: str, bench: str) -> Die:
    """The median from one die's end to the next's, with the terminal's piped display."""
    marks = []
    with simulated_benches() as rigs, contextlib.redirect_stdout(io.StringIO()), Operator() as operator:

        def mark(event: labctl.Progress) -> None:
            operator.progress(event)
            if event.kind == "site":
                marks.append(
                    (time.perf_counter() - rigs[0].busy_seconds, rigs[0].now(), rigs[0].transactions)
                )

        out = work / f"wafer-{next(_NUMBERS)}"
        labctl.run(recipe, bench, wafer=die_list(work, 21), out=out, progress=mark, report=False)
    return Die(
        *(
            statistics.median(b - a for a, b in itertools.pairwise(column))
            for column in zip(*marks, strict=True)
        )
    )


def overhead_rows(work: Path) -> Iterator[Row]:
    for recipe, bench in itertools.product(
        ("cold-fet-dc", "small-signal"), ("sim-hp4145a", "sim-b2900", "sim-b1500")
    ):
        die = typical_die(work, recipe, bench)
        share, against = die.own / die.instruments, f"instruments: {die.instruments:.1f} s"
        what = f"Own time a die, `{recipe}` on `{bench}`"
        yield Row(what, f"{die.own * 1e3:.0f} ms", against, f"{share:.1%}", "at most 2 %", share <= 0.02)
    errors = []
    for recipe, bench in itertools.product(
        labctl.available()["recipes"], ("sim-hp4145a", "sim-b2900", "sim-b1500")
    ):
        with simulated_benches() as rigs:
            labctl.run(recipe, bench, out=work / f"estimate-{next(_NUMBERS)}", report=False)
        errors.append(abs(labctl.check(recipe, bench).duration / rigs[0].now() - 1))
    what = f"`check`'s duration, worst of {len(errors)} shipped recipe and bench pairs"
    yield Row(what, "", "the modelled time", f"{max(errors):.1%} off", "within 15 %", max(errors) <= 0.15)


def _whole_command(work: Path, dies: int) -> tuple[float, float]:
    """Seconds and peak megabytes, report included."""
    out = work / f"scale-{next(_NUMBERS)}"
    arguments = [
        LABCTL,
        "run",
        "cold-fet-dc",
        "--bench",
        "sim-b2900",
        "--wafer",
        die_list(work, dies),
        "--out",
        out,
    ]
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began, int(done.stdout) / 1024


def scaling_rows(work: Path) -> Iterator[Row]:
    runs = [[_whole_command(work, dies) for dies in (100, 1000)] for _ in range(3)]
    for n, (what, unit, most) in enumerate((("time", "s", 11), ("peak memory", "MB", 1.3))):
        small, large = (statistics.median(pair[size][n] for pair in runs) for size in (0, 1))
        ratio, against = large / small, f"100 dies: {small:.3g} {unit}"
        yield Row(
            f"1,000 dies, {what}",
            f"{large:.3g} {unit}",
            against,
            f"{ratio:.2f}",
            f"at most {most}",
            ratio <= most,
        )
