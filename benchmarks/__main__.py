"""Prints the table of docs/performance.md. Give group names to run only those."""

import importlib.util
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import extraction, peers, plain_script, startup, wafer
from .timing import Row


def extraction_rows(_work: Path) -> Iterator[Row]:
    for what, figures, peer, least in (
        ("Open-short, 4 ports, 1,601 points", extraction.deembedding(), "scikit-rf", 8),
        ("The real HEMT's 72 hot biases", extraction.hot_biases(), "`least_squares` on each", 10),
    ):
        if figures is None:
            yield Row(what, "not run: set LABCTL_PUBLIC_DATA", "", "")
            continue
        ours, theirs = figures.pop("ours_s"), figures.pop("theirs_s")
        accuracy = ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in figures.items())
        speed = f"{theirs / ours:.1f} times faster"
        against = f"{peer}: {theirs * 1e3:.0f} ms"
        yield Row(
            f"{what} ({accuracy})",
            f"{ours * 1e3:.1f} ms",
            against,
            speed,
            f"at least {least}",
            theirs / ours >= least,
        )


GROUPS = {
    "overhead": wafer.overhead_rows,
    "script": plain_script.rows,
    "peers": peers.rows,
    "extraction": extraction_rows,
    "startup": startup.rows,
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
    print("| What | labctl | Against | Ratio | Target |\n|---|---|---|---|---|")
    # The peers come with their bytecode compiled, as any installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # Not the system's temporary folder, which may be in memory and so make syncing free.
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=".") as work:
        os.environ["LABCTL_STATE_DIR"] = str(Path(work, "state").resolve())
        for name in chosen:
            for row in GROUPS[name](Path(work).resolve()):
                verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
                print("| " + " | ".join(row[:5]) + f"{verdict} |", flush=True)


if __name__ == "__main__":
    main()
