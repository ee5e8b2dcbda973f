"""Prints the table of docs/performance.md. Give group names to run only those."""

import importlib.util
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import (
    console,
    dc_family,
    extraction,
    fast_recipe,
    large_signal,
    listing,
    peers,
    plain_script,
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
    "script": plain_script.rows,
    "fast": fast_recipe.rows,
    "overhead": wafer.overhead_rows,
    "estimate": wafer.estimate_rows,
    "peers": peers.rows,
    "extraction": extraction_rows,
    "dc-family": dc_family.rows,
    "large-signal": large_signal.rows,
    "listing": listing.rows,
    "startup": startup.rows,
    "console": console.rows,
    "scaling": wafer.scaling_rows,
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
