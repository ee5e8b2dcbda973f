"""Prints the speed figures of docs/evidence.md. Give group names to run only those.

It needs Linux and `pip install -e ".[benchmarks]"`, and takes about ten minutes. The HEMT rows need the
third-party measurements. Times other than a die's vary by a factor of two on a shared computer.

How the rows are measured:

- A die: The simulator's virtual clock, from one die's end to the next's. A transaction costs 1 ms plus its
  bytes at 500 kB/s, and a prober step about 1 s. Commands, readings and sweeps take what the manuals and
  logs suggest. The rows with 220 nF bias tees are the typical bench.
- Floor: As `labctl check` gives it. The simulated analyser has a four-port calibration, and so sweeps four
  ports.
- Plain script: The same levels at one mains cycle, point by point in ASCII, set up afresh at each die. It
  has no ramps, error checks or contact check, and is told the hot gate voltage. It does not wait for bias
  tees, so it runs on the ideal bench. A transaction is a write, a read or a poll.
- Uncertainties: The medians over a few typical benches, against the same recipe at one mains cycle.
- `small-signal-fast`: Both recipes on the same 20 seeds of `sim-b2900` with typical errors. The ratio is
  that of their uncertainties. A result covers the truth if it is within two uncertainties.
- Own time: Processor time outside the simulator, as the median over three dies: drivers, transcript, files,
  extraction with its budget, and piped display. Waiting for the disk is not in it. Each row gives the SMU
  with the largest share.
- 2,000-point sweep: One served B2900 in another process, with the Nagle delay off for all. labctl's time is
  a whole `run`, from reading the recipe to the closed folder, without a report. The peers set and read each
  point, into a CSV file and a database. Imports are left out for all.
- Hot biases: Both sides are given the extrinsic elements. The next row adds finding those to labctl's side
  alone.
- An open console: The processor time of the console's server and of the run's reporting to it, over a
  12-die wafer, with the page renewed as often as a browser would in the modelled time. All of it is charged
  to the die, although the console is another process and the run does not wait for it. The browser's own
  drawing is not counted.
- `large-signal`: The whole extraction on one core, with its five starts, four left-out fits, checks and
  figures, and without the tables. The simulated biases are the `phemt`'s on the typical bench.
- Cores and Dask workers, and every feature against its floor: See cluster.py and features.py.
"""

import importlib.util
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import (
    cluster,
    console,
    dc_family,
    design_kit,
    die_time,
    extraction,
    fast_recipe,
    features,
    large_signal,
    peers,
    reading,
    startup,
    wafer,
)
from .timing import Row


def _speed_row(what: str, ours: float, peer: str, theirs: float, least: int | None) -> Row:
    target = (f"at least {least}", theirs / ours >= least) if least else ()
    speed = f"{theirs / ours:.1f} times faster"
    return Row(what, f"{ours * 1e3:.1f} ms", f"{peer}: {theirs * 1e3:.0f} ms", speed, *target)


def extraction_rows(_work: Path) -> Iterator[Row]:
    found = extraction.deembedding()
    what = f"Open-short, 4 ports, 1,601 points, equal to {found['max_difference']:.0e}"
    yield _speed_row(what, found["ours_s"], "scikit-rf", found["theirs_s"], 8)
    if (hemt := extraction.hot_biases()) is None:
        yield Row("The real HEMT", "not run: set LABCTL_PUBLIC_DATA", "", "")
        return
    peer = "`least_squares` on each"
    what = f"The real HEMT's {hemt['biases']} hot biases, {hemt['biases_fitted_worse']} fitted worse"
    yield _speed_row(what, hemt["ours_s"], peer, hemt["theirs_s"], 10)
    yield _speed_row(
        "The same with our cold steps and figures added",
        hemt["whole_extraction_s"],
        peer,
        hemt["theirs_s"],
        None,
    )


GROUPS = {
    "die": die_time.rows,
    "fast": fast_recipe.rows,
    "estimate": wafer.estimate_rows,
    "overhead": wafer.overhead_rows,
    "peers": peers.rows,
    "extraction": extraction_rows,
    "dc-family": dc_family.rows,
    "large-signal": large_signal.rows,
    "cluster": cluster.rows,
    "design-kit": design_kit.rows,
    "reading": reading.rows,
    "startup": startup.rows,
    "console": console.rows,
    "features": features.rows,
}


def main() -> None:
    chosen = sys.argv[1:] or list(GROUPS)
    if set(chosen) - set(GROUPS):
        sys.exit(f"Choose from: {', '.join(GROUPS)}.")
    if {"peers", "startup"} & set(chosen) and not all(map(importlib.util.find_spec, ("pymeasure", "qcodes"))):
        sys.exit('The peers are missing: pip install -e ".[benchmarks]"')
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}"
    print(f"{machine}, Python {platform.python_version()}\n")
    print("| What | Floor | labctl | Against | Ratio | Target |\n|---|---|---|---|---|---|")
    # The peers come with their bytecode compiled, as any installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # Not the system's temporary folder, which may be in memory and so make syncing free.
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=".") as work:
        os.environ["LABCTL_STATE_DIR"] = str(Path(work, "state").resolve())
        for name in chosen:
            for row in GROUPS[name](Path(work).resolve()):
                verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
                print("| " + " | ".join((row.what, row.floor, *row[1:5])) + f"{verdict} |", flush=True)


if __name__ == "__main__":
    main()
