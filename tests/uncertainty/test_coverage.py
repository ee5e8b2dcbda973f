"""A quick, seeded version of `python -m benchmarks.coverage`, which takes 200 seeds."""

import math

import numpy as np
import pytest

from benchmarks.coverage import CASES, LEAST_COVERAGE, MOST_PADDING, Case, reference_study, study

pytestmark = pytest.mark.slow


def assert_holds(tallies):
    """So few seeds pin the coverage only of all parameters together, and each one's padding roughly."""
    found = {name: (tally.coverage, round(tally.padding, 2)) for name, tally in tallies.items()}
    coverage, padding = np.array(list(found.values())).T
    assert coverage.mean() >= LEAST_COVERAGE and coverage.min() >= 0.8, found
    assert padding.min() >= 0.6 and padding.max() <= MOST_PADDING, found


@pytest.mark.parametrize("case", ["small-signal", "diode", "gate-metal", "resistor", "substrate"])
def test_the_uncertainty_covers_the_truth_on_the_typical_bench(case):
    assert_holds(study(CASES[case], range(20)))


@pytest.mark.parametrize("circuit", ["cold-fet-dc", "gate-metal", "small-signal-gaas", "substrate-m3"])
def test_it_covers_the_ngspice_circuits_with_errors_put_on_their_files(circuit):
    assert_holds(reference_study(circuit, range(30)))


@pytest.mark.parametrize("case", ["phemt", "calibrated"])
def test_it_covers_another_circuit_and_labctls_own_calibration(case):
    tallies = study(CASES[case], range(12))
    assert np.mean([tally.coverage for tally in tallies.values()]) >= LEAST_COVERAGE
    assert np.median([tally.padding for tally in tallies.values()]) <= MOST_PADDING


def test_with_the_short_little_more_than_one_touchdowns_scatter_is_left():
    tallies = study(Case("cold-fet-dc", parameters={"short_touchdowns": "4"}), range(40))
    assert_holds(tallies)
    rms = math.hypot(tallies["cold-fet-dc.Rg"].rms, tallies["cold-fet-dc.Rd"].rms) / math.sqrt(2)
    assert rms <= 1.3 * 0.05
