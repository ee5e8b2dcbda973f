"""`calibrate`, then `run`, on the typical simulated bench, against the simulated device's true values."""

import json
import shutil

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

    def term(folder, **stated):
        again = labctl.reextract(folder, uncertainty=stated, report=False)
        return again.result("small-signal").points[0].parameters["Cgs"].budget["calibration"]

    def with_residuals_times(factor):
        copy = shutil.copytree(run.path, tmp_path / f"times-{factor}")
        path = copy / "calibrations" / "1" / "calibration.json"
        record = json.loads(path.read_text())
        for name in ("directivity", "match", "tracking"):
            record["residuals"][name] = factor * getattr(done.record.residuals, name)
        path.write_text(json.dumps(record))
        return term(copy)

    # The budget holds the measured residuals: the term's square is a constant, from the standards'
    # contacts, plus a part that goes with their square. So 1, 2 and 3 times give steps of 3 and 5.
    once, twice, thrice = found["Cgs"].budget["calibration"], with_residuals_times(2), with_residuals_times(3)
    assert (thrice**2 - twice**2) / (twice**2 - once**2) == pytest.approx(5 / 3, rel=0.02)
    assert twice > 1.5 * once
    assert term(run.path, directivity="-30 dB") > 2 * once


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
