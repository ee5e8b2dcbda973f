"""`calibrate`, then `run`, on the typical simulated bench, against the simulated device's true values."""

import math

import pytest

import labctl

from ..benches import edited


def extracted(tmp_path, recipe, bench, seed):
    options = {"sim_seed": seed, "sim_errors": "typical"}
    done = labctl.calibrate(recipe, bench, out=tmp_path / "cal", **options)
    assert done.status == "verified"
    return done, labctl.run(
        recipe, bench, calibration=done.path, out=tmp_path / "run", report=False, **options
    )


def assert_recovered(parameter, true):
    assert abs(parameter.value - true) < min(0.03 * true, 2 * parameter.uncertainty)


def test_small_signal_and_its_budget(tmp_path):
    done, run = extracted(tmp_path, "small-signal", "sim-b2900", 1)
    found, true = run.result("small-signal").points[0].parameters, run.true_values()
    for name in ("gm", "Cgs"):
        assert_recovered(found[name], true[name])

    # Stating the measured residuals changes nothing, so they are what the budget holds.
    def term(**stated):
        again = labctl.reextract(run.path, uncertainty=stated, report=False)
        return again.result("small-signal").points[0].parameters["Cgs"].budget["calibration"]

    left = done.record.residuals
    stated = {name: f"{20 * math.log10(getattr(left, name))} dB" for name in ("directivity", "match")}
    assert term(**stated, tracking=left.tracking) == pytest.approx(
        found["Cgs"].budget["calibration"], rel=1e-3, abs=0
    )
    assert term(directivity="-30 dB") > 2 * found["Cgs"].budget["calibration"]


@pytest.mark.slow
def test_substrate_on_four_ports_and_its_dummies_in_a_later_run(tmp_path):
    recipe = edited("recipe", "substrate", tmp_path, lambda data: data["frequency"].update(points=41))
    done, run = extracted(tmp_path, recipe, "sim-b2900", 3)
    options = {"calibration": done.path, "sim_seed": 3, "sim_errors": "typical", "report": False}
    later = labctl.run(recipe, "sim-b2900", dummies=run.path, out=tmp_path / "later", **options)
    for result in (run.result("substrate"), later.result("substrate")):
        assert_recovered(result.parameters["Cgs"], 5.9e-15)
        assert_recovered(result.points[0].parameters["Cgs"], 11e-15)
        assert_recovered(result.points[0].parameters["gm"], 9e-3)
