"""fet-dc on a large family and on IHP's files, from the file to the figures and their uncertainties."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import labctl
from tests.resources import PUBLIC

from .timing import Row, least_processor_seconds


def _write_family(path: Path, gates: int, drains: int) -> None:
    vgs, vds = np.meshgrid(np.linspace(-0.3, 2, gates), np.linspace(0, 2, drains), indexing="ij")
    current = 0.03 * np.tanh(0.035 * np.logaddexp(0, (vgs - 0.5) / 0.035) / 3) * np.tanh(vds)
    current *= np.random.default_rng(0).normal(1, 1e-5, current.shape)
    table = np.column_stack([part.ravel() for part in (vgs, vds, current)])
    np.savetxt(path, table, "%.7g", ",", header="Vgs (V),Vds (V),Id (A)", comments="")


def _extraction(file: Path) -> Callable[[], object]:
    return lambda: labctl.extract_files("fet-dc", file, icc="1uA")


def rows(work: Path) -> Iterator[Row]:
    small, large = work / "family-10000.csv", work / "family-100000.csv"
    _write_family(small, 100, 100)
    _write_family(large, 200, 500)
    few, many = least_processor_seconds(3, _extraction(small), _extraction(large))
    yield Row(
        "`fet-dc` on a CSV family of 100,000 points as 499 transfer curves, processor time",
        f"{many:.2f} s",
        f"10,000 points: {few:.2f} s",
        f"{many / few:.1f} times as long",
        "at most 5 s, and 10 times",
        many <= 5 and many / few <= 10,
    )
    for file in sorted(PUBLIC.glob("ihp-nmos-dc/*dc_idv*.mdm")):
        curves = "transfer" if "idvg" in file.name else "output"
        (seconds,) = least_processor_seconds(30, _extraction(file))
        yield Row(f"`fet-dc` on IHP's MDM file of {curves} curves", f"{seconds * 1e3:.1f} ms", "", "")
