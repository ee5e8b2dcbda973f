"""A wafer's large-signal fits in one process, on this computer's cores, and on one and two Dask workers.

`python -m benchmarks.cluster DIES` runs it at another size. The times are by the clock, and are those of a
whole `reextract` without a report. They need two idle cores.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

import labctl

from .loopback import LoopbackCluster
from .timing import Row

_IMPORTS = "import labctl.analysis.scheduler, labctl.extract.large_signal.adapter"


def rows(work: Path, dies: int = 4) -> Iterator[Row]:
    wafer = work / "cluster-map.yaml"
    wafer.write_text(f"labctl: 1\ndies: {[[n, 0] for n in range(dies)]}\n")
    run = labctl.run("large-signal", "sim-b2900", wafer=wafer, out=work / "cluster-run", report=False)
    expected = [result.to_json() for result in run.results]
    assert sum(result.method == "large-signal" for result in run.results) == dies

    def seconds(**where: Any) -> float:
        began = time.perf_counter()
        again = labctl.reextract(run.path, report=False, **where)
        taken = time.perf_counter() - began
        assert [result.to_json() for result in again.results] == expected
        return taken

    what = f"`large-signal` on {dies} dies"
    serial, local = seconds(jobs=1), seconds()
    against = f"one process: {serial:.1f} s"
    yield Row(
        f"{what}, on this computer's cores", f"{local:.1f} s", against, f"{serial / local:.2f} times as fast"
    )
    with LoopbackCluster(work / "cluster") as cluster:
        cluster.add_worker(_IMPORTS)
        one = seconds(cluster=cluster.address)
        yield Row(f"{what}, on one Dask worker", f"{one:.1f} s", against, f"{serial / one:.2f} times as fast")
        cluster.add_worker(_IMPORTS)
        processes = [psutil.Process(), *(psutil.Process(process.pid) for process in cluster.processes)]
        before = [sum(process.cpu_times()[:2]) for process in processes]
        two = seconds(cluster=cluster.address)
        used = [
            sum(process.cpu_times()[:2]) - start for process, start in zip(processes, before, strict=True)
        ]
    yield Row(
        f"{what}, on two Dask workers",
        f"{two:.1f} s; client and scheduler use {sum(used[:2]) / sum(used):.1%} of the processor time",
        f"one worker: {one:.1f} s",
        f"{one / two:.2f} times as fast",
        "at least 1.7",
        one / two >= 1.7,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for row in rows(Path(folder), *map(int, sys.argv[1:])):
            print(*row[:4], sep=" | ", flush=True)
