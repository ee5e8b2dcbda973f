"""The advice on what to cut is checked by running it."""

import pytest

import labctl
from labctl.analysis.outcomes import values

from .benches import edited, watched_rigs


def measured(recipe, out, **options):
    with watched_rigs() as rigs:
        run = labctl.run(recipe, "sim-b1500", out=out, sim_errors="typical", report=False, **options)
    assert run.exit_code == 0
    return run, rigs[0].now()


def uncertainties(run):
    return {
        f"{result.method}.{name}": parameter.uncertainty
        for result in run.results
        for _, name, parameter in values(result)
        if parameter.uncertainty
    }


@pytest.mark.parametrize(("keys", "share"), [({"integration": "medium"}, 0.7), ({}, 0.9)])
@pytest.mark.parametrize("name", ["cold-fet-dc", pytest.param("small-signal", marks=pytest.mark.slow)])
def test_the_advised_recipe_saves_and_costs_what_was_said(name, keys, share, tmp_path):
    recipe = edited("recipe", name, tmp_path, lambda data: data.update(keys))
    full, full_seconds = measured(recipe, tmp_path / "full", parameters={"ig_max": "30 mA"})
    advice = labctl.advise(full.path, out=tmp_path / "lean.yaml")
    lean, lean_seconds = measured(tmp_path / "lean.yaml", tmp_path / "lean")
    assert lean.info["plan"]["subsites"][0]["recipe"]["parameters"]["ig_max"] == "30 mA"
    assert lean_seconds < share * full_seconds
    assert full_seconds - lean_seconds == pytest.approx(advice.seconds_before - advice.seconds_after, rel=0.1)
    before, after = uncertainties(full), uncertainties(lean)
    assert 1 < advice.growth <= 1.5
    assert max(after[name] / before[name] for name in before) <= 1.25 * advice.growth


def test_the_fast_recipe_keeps_the_uncertainties_and_covers_the_truth(tmp_path):
    full, fast = (measured(name, tmp_path / name)[0] for name in ("small-signal", "small-signal-fast"))
    found = {name: parameter for _, name, parameter in values(fast.result("small-signal"))}
    for name in ("Rs", "gm", "Cgs", "Cgd"):
        assert found[name].uncertainty <= 1.5 * uncertainties(full)[f"small-signal.{name}"]
        assert abs(found[name].value - fast.true_values()[name]) <= 3 * found[name].uncertainty


def test_a_sweep_that_stops_on_a_reading_keeps_its_fine_steps(tmp_path):
    def watched(recipe):
        recipe["steps"]["split"]["on_compliance"] = "end-step"

    run, _ = measured(edited("recipe", "cold-fet-dc", tmp_path, watched), tmp_path / "run")
    assert {cut.step for cut in labctl.advise(run.path).cuts if cut.setting == "points"} == {"open"}
    with pytest.raises(labctl.InputError, match="no uncertainty for 'Rx'"):
        labctl.advise(run.path, keep=["Rx"])
    with pytest.raises(labctl.InputError, match="exists already"):
        labctl.advise(run.path, out=run.path / "run.json")
