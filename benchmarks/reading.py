"""Reading files, side by side with the library that a user would otherwise take.

`python -m benchmarks.reading` prints these rows alone. Each is the least processor time of many readings
made in turn, without imports. labctl's time is all of `read_file`: decoding, recognising the format, checks
and conditions. The MDM rows need `pip install DMT-core` and IHP's measurements. With `--every-mdm`, it prints
a row for each of IHP's files instead.
"""

import importlib.util
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from labctl.data.measurements import SParameters
from labctl.io.reading import read_file
from labctl.io.touchstone_out import format_touchstone
from tests.resources import PUBLIC

from .timing import Row, least_processor_seconds

_MDM_FILES = {
    "IHP's MDM file of transfer curves, 69 kB": "ihp-nmos-dc/*dc_idvg*.mdm",
    "IHP's MDM file of S-parameters, 860 kB": "ihp-hbt-open-short/spar_vcb025.mdm",
}


def rows(folder: Path) -> Iterator[Row]:
    import pandas as pd
    from skrf.io.touchstone import Touchstone

    random = np.random.default_rng(1)
    volts = np.linspace(0, 2, 100_000)
    table = np.column_stack([volts, volts * random.normal(10, 0.01, len(volts))])
    np.savetxt(csv := folder / "long.csv", table, "%.6g", ",", header="V (V),I (mA)", comments="")
    yield _compared("CSV, 100,000 rows", csv, "pandas.read_csv", pd.read_csv, 5)

    lines = (f"D1,{v:.6g},{i:.6g},12:{n // 60 % 60:02}:{n % 60:02}\n" for n, (v, i) in enumerate(table))
    csv.write_text("Sample,V (V),I (mA),Time\n" + "".join(lines))
    yield _compared("The same with two columns of text", csv, "pandas.read_csv", pd.read_csv, 5)

    s = random.normal(0, 0.2, (1601, 4, 8)).view(complex)
    touchstone = folder / "long.s4p"
    touchstone.write_text(format_touchstone(SParameters(np.linspace(1e8, 4e10, len(s)), s)))
    yield _compared("Touchstone, 4 ports, 1,601 points", touchstone, "scikit-rf's Touchstone", Touchstone, 1)

    if importlib.util.find_spec("DMT"):
        from DMT.core.data_reader import read_mdm

        for what, pattern in _MDM_FILES.items():
            for path in PUBLIC.glob(pattern):
                yield _compared(what, path, "DMT-core's read_mdm", read_mdm, 0.5)


def every_mdm() -> Iterator[Row]:
    from DMT.core.data_reader import read_mdm

    for path in sorted(PUBLIC.glob("ihp-*/**/*.mdm"), key=lambda path: path.stat().st_size):
        what = f"{path.name}, {path.stat().st_size / 1000:.0f} kB"
        yield _compared(what, path, "DMT-core's read_mdm", read_mdm, 0.5)


def _compared(what: str, path: Path, peer: str, read: Callable[[Path], object], target: float) -> Row:
    rounds = 12 if path.stat().st_size > 100_000 else 200
    ours, theirs = least_processor_seconds(rounds, lambda: read_file(path), lambda: read(path))
    ratio = ours / theirs
    against = f"{peer}: {theirs * 1e3:.3g} ms"
    return Row(what, f"{ours * 1e3:.3g} ms", against, f"{ratio:.2f}", f"{target:g}", ratio <= target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for row in every_mdm() if "--every-mdm" in sys.argv else rows(Path(scratch)):
            print(*row[:4], f"target {row.target}", sep=" | ")
