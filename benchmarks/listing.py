"""How long it takes to list a thousand runs, against only reading their run.json files."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import labctl
from labctl.store.layout import JOURNAL, OUTCOME, RESULTS, RUN_FILE

from .timing import LABCTL, Row, command, medians

_RUNS, _RUNS_A_LOT = 1000, 25


def rows(work: Path) -> Iterator[Row]:
    """Half the runs are wafers and half are single RF devices. A list never opens the sweeps."""
    originals = [
        labctl.run("diode", "sim-b2900", wafer="demo-wafer", out=work / "listed-wafer", report=False),
        labctl.run("small-signal", "sim-b2900", out=work / "listed-device", report=False),
    ]
    root = work / "listed"
    for n in range(_RUNS):
        folder = root / f"lot{n // _RUNS_A_LOT}" / f"run{n}"
        folder.mkdir(parents=True)
        for name in (RUN_FILE, JOURNAL, OUTCOME, RESULTS):
            shutil.copy(originals[n % 2].path / name, folder)
    assert [entry.status for entry in labctl.list_runs(root)] == ["complete"] * _RUNS
    floor, *ours = medians(
        5,
        lambda: [len(json.loads(path.read_bytes())) for path in root.glob(f"*/*/{RUN_FILE}")],
        lambda: labctl.list_runs(root),
        command(LABCTL, "runs", str(root)),
    )
    for what, times in zip(("`list_runs`", "`labctl runs`, start-up included"), ours, strict=True):
        against, ratio = f"Parsing each run.json: {floor.wall:.2f} s", f"{times.wall / floor.wall:.1f} times"
        yield Row(
            f"{_RUNS:,} runs: {what}", f"{times.wall:.2f} s", against, ratio, "under 1 s", times.wall < 1
        )
