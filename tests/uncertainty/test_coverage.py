"""A quick, seeded version of `python -m benchmarks.coverage`. Each seed draws a device and a bench."""

import math

import pytest
from labctl.sim_instruments.substrate import Substrate

from benchmarks.coverage import CASES, Case, reference_study, study

pytestmark = pytest.mark.slow

LEAST_COVERAGE = 0.8
"""A budget that covers 95 % falls below this once in 2,000 parameters with 30 seeds."""
FALSE_PASS = 5.0
"""A pass needs two uncertainties to spare, so at this miss the truth could be three outside its spec."""


def assert_holds(tallies, most_padding=2.0):
    """Of every parameter. So few seeds pin its coverage and its padding only roughly."""
    assert tallies
    faults = {
        name: (tally.coverage, round(tally.padding, 2), round(tally.worst_trusted, 1))
        for name, tally in tallies.items()
        if tally.coverage < LEAST_COVERAGE
        or not 0.6 <= tally.padding <= most_padding
        or tally.worst_trusted > FALSE_PASS
    }
    assert not faults


def assert_can_pass(tallies):
    """The devices are healthy, so a warning may hold back hardly any of their values."""
    doubted = [doubted for tally in tallies.values() for doubted in tally.doubted]
    assert sum(doubted) <= 0.02 * len(doubted)


@pytest.mark.parametrize(
    "case", ["small-signal", "gan", "phemt", "phemt-fast", "diode", "gate-metal", "fet-dc", "tlm"]
)
def test_the_uncertainty_covers_the_truth_of_drawn_devices(case):
    tallies = study(CASES[case], range(50))
    assert_holds(tallies)
    assert_can_pass(tallies)


def test_it_covers_a_substrate_network():
    tallies = study(CASES["substrate"], range(40))
    assert_can_pass(tallies)
    # The calibration's errors show as misfit too, and so count twice in the smallest of the active values.
    assert_holds({"Csb": tallies.pop("substrate.Csb at a bias")}, most_padding=2.5)
    assert_holds(tallies)


def test_it_covers_a_resistor():
    tallies = study(CASES["resistor"], range(30))
    assert_holds(tallies)
    assert_can_pass(tallies)


def test_it_covers_extrapolated_cutoffs():
    tallies = study(CASES["rf-figures"], range(30))
    at_each_bias = tallies.pop("rf-figures.fmax")
    assert_holds(tallies)
    # Where U has the wrong slope, a warning holds fmax back, and it can be far off.
    assert at_each_bias.coverage >= 0.9 and at_each_bias.worst_trusted < 3


def test_it_covers_the_predictions_of_the_large_signal_model():
    tallies = study(CASES["large-signal"], range(6))
    predictions = {name: tallies[f"large-signal.{name}"] for name in ("Id", "gm", "Cgs", "Cgd")}
    assert_holds(predictions)
    assert_can_pass(predictions)
    assert min(tally.coverage for tally in predictions.values()) >= 0.9


@pytest.mark.parametrize(
    ("case", "seeds", "most_padding"), [("calibrated", 30, 2.5), ("calibrated-substrate", 20, 4.0)]
)
def test_it_covers_the_truth_after_labctls_own_calibration(case, seeds, most_padding):
    """The residuals that a verification finds are upper limits, so the budget errs on the large side."""
    assert_holds(study(CASES[case], range(seeds)), most_padding)


def test_it_covers_the_truth_at_26_5_ghz():
    assert_holds(study(CASES["26ghz"], range(20)), most_padding=2.5)


def test_it_covers_the_reactances_of_solts_standards_at_26_5_ghz():
    """Ri feels them most. These seeds once missed it by more than two uncertainties."""
    assert study(CASES["26ghz-solt"], [1006, 1016])["small-signal.Ri"].coverage == 1


@pytest.mark.parametrize("case", ["26ghz-solt", "26ghz-lrrm", "26ghz-trl"])
def test_it_covers_loads_that_are_as_far_off_as_a_verification_lets_pass(case, monkeypatch):
    """With 0.9 ohm too much in every load, gm and Cgs come out almost 2 % high."""
    off = Substrate._off
    monkeypatch.setattr(
        Substrate, "_off", lambda self, what, *which: off(self, what, *which) + (0.9 if what == "R" else 0)
    )
    tallies = study(CASES[case], [0, 3])
    assert_can_pass(tallies)
    assert tallies["small-signal.gm"].coverage == tallies["small-signal.Cgs"].coverage == 1


@pytest.mark.parametrize("circuit", ["cold-fet-dc", "gate-metal", "small-signal-gaas", "substrate-m3"])
def test_it_covers_the_ngspice_circuits_with_errors_put_on_their_files(circuit):
    tallies = reference_study(circuit, range(30))
    if circuit == "cold-fet-dc":
        # On a third of these noisy sweeps a distributed gate is not ruled out, and Rch allows for one.
        assert_holds({"Rch": tallies.pop("cold-fet-dc.Rch")}, most_padding=2.5)
    assert_holds(tallies)


def test_with_the_short_little_more_than_one_touchdowns_scatter_is_left():
    tallies = study(Case("cold-fet-dc", parameters={"short_touchdowns": "4"}), range(40))
    assert_holds(tallies)
    rms = math.hypot(tallies["cold-fet-dc.Rg"].rms, tallies["cold-fet-dc.Rd"].rms) / math.sqrt(2)
    assert rms <= 1.3 * 0.05
