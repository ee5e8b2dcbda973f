"""Measuring a short, and correcting the contacts, leads and ground return with it."""

import pytest

import labctl
from tests.benches import BENCHES, edited, wafer_map, watched_rigs

# Far more than the typical bench has, and the same at every touchdown.
STEADY = "contact_resistance=0.6ohm,bias_tee_error=0.2ohm,ground_resistance=0.3ohm"
TRUE = {"Rs": 4.092, "Rd": 5.027, "Rg": 3.104}
SUBSITES = [{"name": "fet"}, {"name": "short", "dummy": "short"}]


def measure(tmp_path, recipe, bench="sim-b2900", touchdowns=2, **keys):
    parameters = {"short_touchdowns": touchdowns}
    return labctl.run(recipe, bench, out=tmp_path / "run", parameters=parameters, report=False, **keys)


@pytest.mark.parametrize("bench", BENCHES)
def test_the_short_takes_steady_resistances_out_at_dc_and_at_rf(tmp_path, bench):
    run = measure(tmp_path, "small-signal", bench, sim_errors=STEADY)
    assert not run.info["watchman"]
    for result in run.results:
        assert {name: result.parameters[name].value for name in TRUE} == pytest.approx(TRUE, abs=0.05)
        budget = result.parameters["Rg"].budget
        assert max(budget.get(term, 0) for term in ("probe contact", "bias tee", "ground return")) < 0.003
        assert budget["short"] == pytest.approx(0.05 / 2**0.5, rel=0.15)


def test_a_lone_terminal_is_corrected_with_its_return(tmp_path):
    run = measure(tmp_path, "gate-metal", sim_errors=STEADY)
    assert run.results[0].parameters["Rext"].value == pytest.approx(1.8, abs=0.01)


@pytest.mark.parametrize("on_wafer", [False, True])
def test_each_touchdown_makes_new_contacts(tmp_path, on_wafer):
    wafer = wafer_map(tmp_path, dies=[[0, 0], [1, 0]], subsites=SUBSITES) if on_wafer else None
    with watched_rigs() as rigs:
        run = measure(tmp_path, "cold-fet-dc", touchdowns=3, wafer=wafer, sim_errors="typical")
    assert not rigs[-1].violations()
    last_rows = [path.read_text().split()[-1] for path in run.path.rglob("short-?-gate.csv")]
    ohms = sorted(float(row.split(",")[0]) / 0.03 for row in last_rows)
    assert len(ohms) == 3 and min(ohms[1] - ohms[0], ohms[2] - ohms[1]) > 0.003
    assert all("3 touchdowns" in result.tables[-1].title for result in run.results)
    again = labctl.reextract(run.path, report=False)
    assert [result.parameters for result in again.results] == [result.parameters for result in run.results]


def test_a_short_that_is_no_short_is_not_used(tmp_path):
    wafer = wafer_map(tmp_path, dies=[[0, 0]], subsites=SUBSITES)

    run = measure(tmp_path, "diode", wafer=wafer, sim_errors="contact_resistance=12ohm")
    (result,) = run.results
    assert "not corrected" in result.warnings[-1].message
    assert result.parameters["Rs"].value > 12 and "probe contact" in result.parameters["Rs"].budget


def test_dirty_probes_on_the_short_widen_the_uncertainty(tmp_path):
    errors = "contact_resistance=1ohm,contact_scatter=0.6ohm"
    (result,) = measure(tmp_path, "cold-fet-dc", touchdowns=6, sim_errors=errors).results
    assert "Clean the probes" in result.warnings[-1].message
    assert result.parameters["Rg"].uncertainty > 0.3


def test_a_wafer_without_a_short_is_refused(tmp_path):
    with pytest.raises(labctl.InputError, match="dummy: short"):
        measure(tmp_path, "cold-fet-dc", wafer="demo-wafer")


def test_limits_that_leave_no_room_for_the_short_are_explained(tmp_path):
    recipe = edited("recipe", "resistor", tmp_path, lambda r: r.update(short={"touchdowns": "1"}))
    with pytest.raises(labctl.InputError, match="short: The limits leave no room"):
        labctl.check(recipe, "sim-b2900")
