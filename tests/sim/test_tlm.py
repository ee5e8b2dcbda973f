"""The simulated TLM gap."""

import pytest

from .station_bench import GATE, Bench, volts


def test_a_gap_is_its_sheet_and_two_contacts_and_bends_at_high_current():
    bench = Bench("tlm", {"Rsheet": 400.0, "Rc": 5.0, "width": 50e-6, "gap": 4e-6})
    assert 1e-3 / bench.bias(volts(1e-3), volts(0.0))[GATE].current == pytest.approx(42.0)
    assert bench.y([1e9])[0, 1, 0] == pytest.approx(-1 / 42.0)
    assert bench.bias(volts(3.15), volts(0.0))[GATE].current == pytest.approx(0.075 / 2**0.5)
    truth = bench.simulated_bench.truth()
    assert (truth["LT"], truth["rho_c"]) == pytest.approx((0.625e-6, 1.5625e-10), rel=1e-9, abs=0)
