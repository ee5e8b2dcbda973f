"""Limits, ramps and order, judged by what the simulated SMUs really applied."""

import itertools
import json
from unittest import mock

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from labctl.sim_instruments.station import InstrumentStation

import labctl

from ..benches import BENCHES, HEADER, edited, sent, watched_rigs, write

pytestmark = pytest.mark.usefixtures("patient_runs")

CHANNELS = {"sim-hp4145a": (1, 2), "sim-b2900": (1, 2), "sim-b1500": (4, 5)}


def run_watching(recipe, bench, out, **options):
    """The run, and each state of the gate and drain outputs with the simulated truth about them."""
    states, outputs = [], {}
    apply = InstrumentStation.set_outputs

    def spy(station, changes):
        apply(station, changes)
        outputs.update(changes)
        operating = station.operating()
        states.append([(outputs.get(n), operating.get(n)) for n in CHANNELS[bench]])

    with mock.patch.object(InstrumentStation, "set_outputs", spy):
        return labctl.run(recipe, bench, out=out, report=False, **options), states


def recipe(tmp_path, steps, header=HEADER):
    return write(tmp_path, "r.yaml", f"{header}steps:\n{steps}")


def source(levels, compliances):
    def of(quantity, unit, other):
        level = st.sampled_from(levels[quantity]).map(lambda value: f"{value} {unit}")
        shapes = [
            level,
            st.lists(level, min_size=2, max_size=3),
            st.fixed_dictionaries(
                {"from": level, "to": level, "points": st.integers(2, 5), "back": st.booleans()}
            ),
            st.fixed_dictionaries({"follow": st.just("gate"), "ratio": st.sampled_from([-3, -0.5, 1])}),
        ]
        limit = st.sampled_from(compliances[quantity]).map(lambda value: f"{value} {other}")
        return st.fixed_dictionaries({quantity: st.one_of(shapes), "compliance": limit})

    return st.one_of(of("voltage", "V", "mA"), of("current", "mA", "V"))


GATE = source(
    {"voltage": [-3, -1, 0, 0.8, -5.5], "current": [1, 20, 0, -0.5, 51]},
    {"voltage": [0.1, 1, 40], "current": [1, 2, 3]},
)
DRAIN = source(
    {"voltage": [0, 1, 4, -1, 5.5], "current": [0, 10, -20, -31]},
    {"voltage": [10, 30, 100, 120], "current": [0.5, 1, 5]},
)
LIMITS = [((-5, 2), (-1e-3, 50e-3)), ((-1, 5), (-30e-3, 100e-3))]


@settings(max_examples=80, suppress_health_check=list(HealthCheck))
@given(gate=GATE, drain=DRAIN, bench=st.sampled_from(BENCHES))
def test_no_accepted_plan_takes_the_device_past_a_limit(gate, drain, bench, tmp_path_factory):
    folder = tmp_path_factory.mktemp("property")
    try:
        run, states = run_watching(
            recipe(folder, f"  s: {json.dumps({'gate': gate, 'drain': drain})}"), bench, folder / "run"
        )
    except labctl.InputError:
        assume(False)
    assert run.info["watchman"] == []
    for state in states:
        for (_, true), (voltages, currents) in zip(state, LIMITS, strict=True):
            if true:
                assert voltages[0] - 1e-6 <= true.voltage <= voltages[1] + 1e-6
                assert currents[0] - 1e-9 <= true.current <= currents[1] + 1e-9


@pytest.mark.parametrize("bench", BENCHES)
def test_voltages_are_ramped_and_the_gate_brackets_the_drain(bench, tmp_path):
    steps = """\
  a: &a
    gate:  {voltage: [-3 V, -1 V], compliance: 100 uA}
    drain: {voltage: [2 V, 2.5 V, 3 V, 3.5 V, 0.5 V, 4 V], compliance: 100 mA}
  b: {<<: *a, measure: s-parameters}
"""
    _, states = run_watching(recipe(tmp_path, steps), bench, tmp_path / "run")
    levels = [[output.value if output else 0 for output, _ in state] for state in states]
    assert (
        max(abs(b - a) for x, y in itertools.pairwise(levels) for a, b in zip(x, y, strict=True))
        <= 0.5 + 1e-9
    )
    assert all(gate <= -1 for gate, drain in levels if drain)
    assert max(drain for _, drain in levels) == 4
    assert states[-1] == [(None, None), (None, None)]


OUTPUT_CURVES = """\
  output:
    gate:  {voltage: [-0.5 V, -1.25 V], compliance: 100 uA}
    drain: {voltage: {from: 0 V, to: 4 V, step: 0.25 V}, compliance: COMPLIANCE}
    POLICY
  after:
    gate:  {voltage: -2 V, compliance: 100 uA}
"""


def curves(tmp_path, compliance, policy="", header=HEADER, bench="sim-b2900"):
    path = recipe(tmp_path, OUTPUT_CURVES.replace("COMPLIANCE", compliance).replace("POLICY", policy), header)
    return labctl.run(path, bench, out=tmp_path / "run", report=False)


@pytest.mark.parametrize("bench", BENCHES)
def test_a_power_limit_stops_the_sweep_at_the_first_point_over(bench, tmp_path):
    run = curves(
        tmp_path, "100 mA", header=HEADER.replace("100 mA]}", "100 mA], power: 100 mW}"), bench=bench
    )
    hot, cool = run.measurements("output")
    power = hot.voltage["drain"] * hot.current["drain"]
    assert power[-1] > 0.1 > power[:-1].max()
    assert (len(cool), [note.code for note in run.sites[0].notes]) == (17, ["limit"])


def test_a_measured_current_stops_the_sweep(tmp_path):
    current = curves(tmp_path, "100 mA, stop_above: 30 mA").measurements("output")[0].current["drain"]
    assert current[-1] > 0.03 > current[:-1].max()


@pytest.mark.parametrize("bench", BENCHES)
def test_compliance_is_flagged_and_kept(bench, tmp_path):
    hot = curves(tmp_path, "30 mA", bench=bench).measurements("output")[0]
    assert (len(hot), hot.status["drain"][0], hot.status["drain"][-1]) == (17, "N", "C")
    assert hot.current["drain"][hot.usable].max() < 0.03


@pytest.mark.parametrize(
    ("policy", "bin", "later"), [("end-step", "measured", 1), ("skip-device", "compliance", 0)]
)
def test_a_recipe_chooses_what_compliance_means(policy, bin, later, tmp_path):
    run = curves(tmp_path, "30 mA", f"on_compliance: {policy}")
    (only,) = run.measurements("output")
    assert only.status["drain"].index("C") == len(only) - 1
    assert (run.sites[0].bin, len(run.measurements("after"))) == (bin, later)


def test_compliance_can_abort_the_run(tmp_path):
    with watched_rigs() as rigs, pytest.raises(labctl.LabctlError, match="as the recipe asks"):
        curves(tmp_path, "30 mA", "on_compliance: abort")
    assert rigs[0].outputs_on() == []
    assert len(labctl.open_run(tmp_path / "run").measurements("output")) == 1


def test_readings_in_compliance_stay_out_of_the_fit(tmp_path):
    def low_compliance(data):
        for name in ("split", "open"):
            data["steps"][name]["gate"]["compliance"] = "1.05 V"

    path = edited("recipe", "cold-fet-dc", tmp_path, low_compliance)
    run = labctl.run(path, "sim-b2900", out=tmp_path / "run", report=False)
    assert "C" in run.measurements("open")[0].status["gate"]
    assert run.result("cold-fet-dc").parameters["Rs"].value == pytest.approx(4.092, rel=0.01)
    assert "points-dropped" in {notice.code for notice in run.result("cold-fet-dc").warnings}


SEARCH = """\
  hot:
    gate:  {voltage: {find: drain, current: WANTED, between: [-3 V, -0.5 V]}, compliance: 100 uA}
    drain: {voltage: 3 V, compliance: 100 mA}
    measure: s-parameters
"""


@pytest.mark.parametrize("bench", BENCHES)
def test_the_search_finds_each_current_from_the_off_side(bench, tmp_path):
    run, states = run_watching(
        recipe(tmp_path, SEARCH.replace("WANTED", "[5 mA, 30 mA]")), bench, tmp_path / "run"
    )
    assert [n.bias["i_drain"] for n in run.measurements("hot")] == pytest.approx([0.005, 0.03], rel=0.01)
    assert max(drain.current for _, (_, drain) in states if drain) < 0.04


def test_a_current_out_of_reach_is_not_chased_past_the_bounds(tmp_path):
    run, states = run_watching(
        recipe(tmp_path, SEARCH.replace("WANTED", "90 mA")), "sim-b2900", tmp_path / "run"
    )
    assert max(gate.value for (gate, _), (drain, _) in states if drain) == -0.5
    assert ([note.code for note in run.sites[0].notes], run.measurements("hot")) == (["search-failed"], [])


def test_the_4145_runs_cold_sweeps_itself_and_splits_long_ones(tmp_path):
    steps = "  s:\n    gate: {current: {from: 0.1 mA, to: 50 mA, points: 500}, compliance: 2 V}\n"
    steps += "    drain: {current: 0 A, compliance: 1 V}\n"
    run = labctl.run(recipe(tmp_path, steps), "sim-hp4145a", out=tmp_path / "run", report=False)
    assert sum("ME1" in command for command in sent(run.path)) >= 2
    assert not any(command.startswith(("TV1", "TV2")) for command in sent(run.path))
    assert run.measurements("s")[0].current["gate"] == pytest.approx([n * 1e-4 for n in range(1, 501)])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda b: b["instruments"]["vna"].update(simulated={"correction": "off"}),
        lambda b: b["simulation"].update(
            calibration={"from": "1 GHz", "to": "8 GHz", "points": 101, "power": "-25 dBm"}
        ),
    ],
    ids=["correction-off", "other-stimulus"],
)
def test_a_wrong_calibration_is_refused_before_any_output_goes_on(spoil, tmp_path):
    with pytest.raises(labctl.LabctlError, match="allow_uncalibrated"):
        labctl.run(
            "small-signal", edited("bench", "sim-b2900", tmp_path, spoil), out=tmp_path / "a", report=False
        )
    assert not (tmp_path / "a" / "sweeps").exists()

    def allow(bench):
        spoil(bench)
        bench["instruments"]["vna"]["options"] = {"allow_uncalibrated": "true"}

    run = labctl.run(
        "small-signal", edited("bench", "sim-b2900", tmp_path, allow), out=tmp_path / "b", report=False
    )
    assert '"uncalibrated"' in (run.path / "journal.jsonl").read_text()


@pytest.mark.parametrize("bench", BENCHES)
def test_compliance_on_a_grounded_terminal_is_noticed_though_its_voltage_overflows(bench, tmp_path):
    def weak_return(data):
        data.update(on_compliance="abort", steps={"iv": data["steps"]["iv"]}, extract=[])
        data["steps"]["iv"]["low"]["compliance"] = "1 mA"

    with pytest.raises(labctl.LabctlError, match="low reached compliance"):
        labctl.run(
            edited("recipe", "resistor", tmp_path, weak_return), bench, out=tmp_path / "run", report=False
        )


def test_a_failed_search_skips_only_its_own_bias(tmp_path):
    steps = SEARCH.replace("WANTED", "20 mA").replace("voltage: 3 V", "voltage: [0.1 V, 2 V, 3 V]")
    run = labctl.run(recipe(tmp_path, steps), "sim-b2900", out=tmp_path / "run", report=False)
    assert [network.label for network in run.measurements("hot")] == ["hot.002", "hot.003"]


def test_a_spec_does_not_pass_on_biases_that_a_limit_skipped(tmp_path):
    def little_power(data):
        data["limits"]["drain"]["power"] = "100 mW"
        data["spec"] = {"small-signal.gm": ["40 mS", None], "small-signal.Rs": ["1 ohm", "9 ohm"]}

    run = labctl.run(
        edited("recipe", "small-signal-grid", tmp_path, little_power),
        "sim-b2900",
        out=tmp_path / "run",
        report=False,
    )
    assert (run.exit_code, run.sites[0].spec) == (
        3,
        {"small-signal.gm": "not measured", "small-signal.Rs": "pass"},
    )


def test_resume_does_not_apply_a_bias_again_that_passed_a_limit(tmp_path):
    header = HEADER.replace("100 mA]}", "100 mA], power: 50 mW}")
    steps = """\
  hot:
    gate: {voltage: -0.5 V, compliance: 1 mA}
    drain: {voltage: 4 V, compliance: 100 mA}
    measure: s-parameters
  after:
    gate: {voltage: -2 V, compliance: 1 mA}
"""

    def stop(event):
        if event.message == "after":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labctl.run(
            recipe(tmp_path, steps, header), "sim-b2900", out=tmp_path / "run", report=False, progress=stop
        )
    run = labctl.resume(tmp_path / "run", report=False)
    assert (sum(":SOUR2:VOLT 4;" in command for command in sent(run.path)), run.status) == (1, "complete")
