"""A known curve, written in a generated layout, comes back with its values, temperature and compliance."""

import random

import numpy as np
import pytest

from labctl.files.conditions import Statement, from_files
from labctl.files.dc_files import read_curve
from labctl.io.conditions.subjects import conditions_of
from labctl.io.tables.curves import curves_of, restarts

from . import layouts
from .samples import read


def check_layout(folder, seed):
    name, data, written = layouts.write(random.Random(seed))
    found = curves_of(read(folder, name, data).blocks)
    assert len(found) == len(written)
    for table, curve in zip(found, written, strict=True):
        sweep = read_curve(name, [table], {}, "anode", [])
        assert sweep.voltage["anode"] == pytest.approx(curve.volts, rel=1e-9, abs=0)
        assert sweep.current["anode"] == pytest.approx(curve.amps, rel=1e-9, abs=0)
        # A reading just under the limit may count as at it.
        clear = np.array(curve.limited) | (np.array(curve.amps) < 0.98 * 3e-3) | (not any(curve.limited))
        assert (~sweep.usable)[clear].tolist() == np.array(curve.limited)[clear].tolist()
        assert (from_files([Statement(name, conditions_of(table), True)], []) or 300) == pytest.approx(
            curve.kelvin
        )


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_generated_layouts_give_the_curves_that_were_written(tmp_path, first):
    for seed in range(first, first + 50):
        check_layout(tmp_path, seed)


UP = np.linspace(0, 1, 11)
DECADES = np.geomspace(1e-9, 1e-2, 8)


@pytest.mark.parametrize(
    ("pieces", "starts"),
    [
        ([UP, UP, UP], [11, 22]),
        ([UP[::-1], UP[::-1]], [11]),
        ([UP, UP[:7], 2 * UP], [11, 18]),
        ([DECADES, DECADES], [8]),
        ([UP, UP[::-1], UP, UP[::-1]], [22]),
        ([UP, -UP, UP, -UP], [22]),
        ([UP.repeat(2), UP.repeat(2)], [22]),
        ([UP, UP[::-1]], []),
        ([DECADES, DECADES[::-1]], []),
        ([UP, -UP], []),
        ([UP, UP[::-1], -UP, -UP[::-1]], []),
        ([UP, [0.0]], []),
        ([[0.0], UP + 1, [0.0]], []),
        ([UP + 1, UP], []),
        ([np.sin(np.linspace(0, 19, 120))], []),
    ],
)
def test_a_sweep_that_starts_again_is_told_from_one_that_turns(pieces, starts):
    assert restarts(np.concatenate(pieces)) == starts


def test_rows_in_no_order_are_one_sweep():
    rng = np.random.default_rng(0)
    assert not any(restarts(rng.permutation(size) / size) for size in (5, 8, 12, 30, 100) for _ in range(100))
