"""How long it takes to list a thousand runs, against only reading their run.json files."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import labctl
from labctl.store.damage_cache import SETTLING_SECONDS
from labctl.store.layout import RUN_FILE

from .timing import LABCTL, Row, command

_RUNS, _RUNS_A_LOT = 1000, 25


def rows(work: Path) -> Iterator[Row]:
    """Half the runs are wafers and half are single RF devices. Their files are hard links."""
    originals = [
        labctl.run("diode", "sim-b2900", wafer="demo-wafer", out=work / "listed-wafer", report=False),
        labctl.run("small-signal", "sim-b2900", out=work / "listed-device", report=False),
    ]
    root = work / "listed"
    for n in range(_RUNS):
        folder = root / f"lot{n // _RUNS_A_LOT}" / f"run{n}"
        shutil.copytree(originals[n % 2].path, folder, copy_function=os.link)
    time.sleep(SETTLING_SECONDS)
    started = time.process_time()
    assert [entry.status for entry in labctl.list_runs(root)] == ["complete"] * _RUNS
    yield Row(
        "1,000 runs in their first list, processor time", f"{time.process_time() - started:.1f} s", "", ""
    )
    floor = _timed(lambda: [len(json.loads(path.read_bytes())) for path in root.glob(f"*/*/{RUN_FILE}")])[0]
    for what, work_to_time in (
        ("`list_runs`", lambda: labctl.list_runs(root)),
        ("`labctl runs` with its start-up", command(LABCTL, "runs", str(root))),
    ):
        processor, wall = _timed(work_to_time)
        yield Row(
            f"1,000 runs in {what}, processor time",
            f"{processor:.2f} s ({wall:.2f} s by the clock)",
            f"parsing each run.json: {floor:.2f} s",
            f"{processor / floor:.1f} times as long",
            "under 1 s",
            processor < 1,
        )


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """The processor time of this process and its children, and the time by the clock."""
    taken = []
    for _ in range(5):
        before = os.times()
        work()
        *processor, wall = (end - start for start, end in zip(before, os.times(), strict=True))
        taken.append((sum(processor), wall))
    return median(processor for processor, _ in taken), median(wall for _, wall in taken)
