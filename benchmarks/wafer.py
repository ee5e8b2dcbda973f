"""labctl's own time on a wafer, and how well `check` foretells a run's duration."""

import contextlib
import io
import itertools
import json
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import labctl
from labctl.cli.operator import Operator

from .timing import Row, simulated_benches

_NUMBERS = itertools.count()
RECIPES = ("cold-fet-dc", "small-signal", "fet-dc")
BENCHES = ("sim-b2900", "sim-b1500", "sim-hp4145a")


class Die(NamedTuple):
    own: float
    """Processor seconds outside the simulator."""
    instruments: float
    transactions: float
    floor: float


def die_list(work: Path, count: int) -> Path:
    path = work / f"{count}-dies.yaml"
    path.write_text(json.dumps({"labctl": 1, "dies": [divmod(n, 32) for n in range(count)]}))
    return path


def typical_die(work: Path, recipe: str | Path, bench: str, errors: str = "ideal", dies: int = 3) -> Die:
    """The median from one die's end to the next's, with the terminal's piped display."""
    marks = []
    with (
        # The simulator's share is then processor time too.
        mock.patch("time.perf_counter", time.process_time),
        simulated_benches() as rigs,
        contextlib.redirect_stdout(io.StringIO()),
        Operator() as operator,
    ):

        def mark(event: labctl.Progress) -> None:
            operator.progress(event)
            if event.kind == "site":
                marks.append(
                    (time.process_time() - rigs[0].busy_seconds, rigs[0].now(), rigs[0].transactions)
                )

        out, wafer = work / f"wafer-{next(_NUMBERS)}", die_list(work, dies)
        run = labctl.run(recipe, bench, wafer=wafer, out=out, sim_errors=errors, progress=mark, report=False)
    columns = ([b - a for a, b in itertools.pairwise(column)] for column in zip(*marks, strict=True))
    own, instruments, transactions = map(statistics.median, columns)
    return Die(own, instruments, transactions, sum(run.info["pace"]["floor"].values()))


def overhead_rows(work: Path) -> Iterator[Row]:
    for recipe, errors in itertools.product((*RECIPES, "small-signal-fast"), ("ideal", "typical")):
        dies = {bench: typical_die(work, recipe, bench, errors, dies=4) for bench in BENCHES}
        bench, die = max(dies.items(), key=lambda pair: pair[1].own / pair[1].instruments)
        share, against = die.own / die.instruments, f"instruments: {die.instruments:.1f} s"
        what = f"Own time a die, `{recipe}`, {errors} bench, worst SMU (`{bench}`)"
        yield Row(what, f"{die.own * 1e3:.0f} ms", against, f"{share:.1%}", "at most 2 %", share <= 0.02)


def estimate_rows(work: Path) -> Iterator[Row]:
    errors = []
    for recipe, bench in itertools.product(labctl.available()["recipes"], BENCHES):
        if (recipe, bench) == ("pulsed-iv", "sim-hp4145a") or recipe == "small-signal-26ghz":
            continue  # it cannot pulse, and none of them reaches 26 GHz
        # The fits cost no instrument time, so they are left out.
        no_fits = mock.patch("labctl.analysis.from_run.extractable", return_value=[])
        with simulated_benches() as rigs, no_fits:
            labctl.run(recipe, bench, out=work / f"estimate-{next(_NUMBERS)}", report=False)
        errors.append(abs(labctl.check(recipe, bench).duration / rigs[0].now() - 1))
    what = f"`check`'s duration, worst of {len(errors)} shipped recipe and bench pairs"
    yield Row(what, "", "the modelled time", f"{max(errors):.1%} off", "within 15 %", max(errors) <= 0.15)
