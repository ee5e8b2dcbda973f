"""The floor, dies an hour, and outputs that stay on between steps."""

import pytest

import labctl
from benchmarks.wafer import typical_die

from ..benches import HEADER, edited, sent, wafer_map, watched_rigs, write
from .fault_matrix import KINDS, Matrix

pytestmark = pytest.mark.usefixtures("patient_runs")

TWO_STEPS = (
    HEADER
    + """\
ramp: {voltage: 1 V}
steps:
  first:
    gate:  {voltage: -1 V, compliance: 100 uA}
    drain: {voltage: 2 V, compliance: 100 mA}
  second:
    gate:  {voltage: [-2 V, -1.5 V, -1 V], compliance: 50 uA}
    drain: {voltage: 1 V, compliance: 90 mA}
  third:
    gate:  {voltage: -1 V, compliance: 50 uA}
    drain: {current: 1 mA, compliance: 1 V}
"""
)


@pytest.mark.parametrize(("bench", "conversions"), [("sim-b2900", 1), ("sim-b1500", 2)])
def test_the_floor_is_what_the_recipe_demands(bench, conversions, tmp_path):
    dies = wafer_map(tmp_path, dies=[[0, 0], [1, 0]])
    recipe = edited("recipe", "cold-fet-dc", tmp_path, lambda data: data.update(integration="medium"))
    # 156 points of one mains cycle, two ramp delays of 1 ms, and the prober's second.
    by_hand = 156 * 0.02 * conversions + 0.002 + 1.0
    checked = labctl.check(recipe, bench, wafer=dies)
    assert checked.floor == pytest.approx(by_hand)
    assert f"about {3600 / checked.seconds_a_die:.0f} dies an hour" in str(checked)


def test_the_report_gives_the_measured_pace(tmp_path):
    dies, ends = wafer_map(tmp_path, dies=[[0, 0], [1, 0], [2, 0]]), []
    with watched_rigs() as rigs:
        run = labctl.run(
            "diode",
            "sim-b1500",
            wafer=dies,
            out=tmp_path / "run",
            progress=lambda event: event.kind == "site" and ends.append(rigs[0].now()),
        )
    seconds = run.info["pace"]["seconds"]
    assert seconds == pytest.approx(ends[2] - ends[1], rel=0.15)
    assert f"That is {3600 / seconds:,.0f} dies an hour" in (run.path / "report.html").read_text("utf-8")


def switched_on(recipe, bench, out):
    run = labctl.run(recipe, bench, out=out, report=False)
    assert run.info["watchman"] == []
    return [command[:6] for command in sent(run.path) if command.startswith((":OUTP1 ON", ":OUTP2 ON"))]


def test_an_output_stays_on_while_it_forces_the_same_quantity(tmp_path):
    recipe = write(tmp_path, "r.yaml", TWO_STEPS)
    assert switched_on(recipe, "sim-b2900", tmp_path / "run") == [":OUTP1", ":OUTP2", ":OUTP2"]


def test_every_output_goes_off_around_a_stress(tmp_path):
    recipe = write(tmp_path, "r.yaml", TWO_STEPS.replace("  third:", "    repeatable: false\n  third:"))
    assert switched_on(recipe, "sim-b2900", tmp_path / "run") == [":OUTP1", ":OUTP2"] * 3


def test_a_current_source_goes_off_where_a_bias_tee_holds_charge(tmp_path):
    def with_capacitance(bench):
        bench["terminals"]["gate"]["bias_tee_capacitance"] = "100 nF"

    bench = edited("bench", "sim-b2900", tmp_path, with_capacitance)
    assert switched_on("cold-fet-dc", bench, tmp_path / "tee") == [":OUTP1", ":OUTP2"] * 4
    assert switched_on("cold-fet-dc", "sim-b2900", tmp_path / "none") == [":OUTP1", ":OUTP2"]


@pytest.mark.parametrize(("bench", "seconds"), [("sim-hp4145a", 5.0), ("sim-b2900", 6.3), ("sim-b1500", 3.3)])
def test_the_fast_recipe_gets_no_slower_on_the_simulators_clock(bench, seconds, tmp_path):
    assert typical_die(tmp_path, "small-signal-fast", bench, "typical", dies=2).instruments <= seconds


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_at_every_transaction_while_outputs_stay_on(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    endings = Matrix(tmp_path, write(tmp_path, "r.yaml", TWO_STEPS), "sim-b2900").strike_all(kind)
    print(f"\nfaults: sim-b2900+staying-on {kind} {dict(endings)}")
    assert endings.total() > 10
