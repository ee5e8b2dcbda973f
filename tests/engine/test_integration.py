"""A recipe states the uncertainty of its readings, and labctl chooses the integration."""

import numpy as np
import pytest

import labctl
from benchmarks import plain_script
from benchmarks.wafer import typical_die
from labctl.engine import contact
from labctl.runs.inputs import prepare

from ..benches import edited, sent, wafer_map, watched_rigs, write
from .fault_matrix import Matrix

OHMS = 10e3
UP, DOWN = "from: 0.1 mV, to: 2 V", "from: 2 V, to: 0.1 mV"
HUM = "mains_current=1nA,mains_voltage=50uV"


def recipe(folder, levels=UP, uncertainty="[0.05 %, 0.1 nA]", step="", source=""):
    """Currents from 10 nA to 200 uA through a resistor, so that Ohm's law gives each true value."""
    return write(
        folder,
        "resistor.yaml",
        f"""\
labctl: 1
device: my-resistor
terminals: [high]
ramp: {{voltage: 2 V}}
limits:
  high: {{voltage: [0 V, 2 V], current: [-1 mA, 1 mA]}}
steps:
  iv:
    high:
      voltage: {{{levels}, points: 60, spacing: log}}
      compliance: 1 mA
      uncertainty: {uncertainty}
      {source}
    {step}
""",
    )


def measured(path, bench, out, **options):
    with watched_rigs() as rigs:
        run = labctl.run(
            path,
            bench,
            out=out,
            sim_device="load",
            sim_values={"R": OHMS},
            sim_errors=HUM,
            report=False,
            **options,
        )
    return run, rigs[0].now()


def errors_over_allowed(run):
    (sweep,) = run.measurements("iv")
    true = sweep.voltage["high"] / (OHMS + sweep.series_resistance["high"])
    return (sweep.current["high"] - true) / np.maximum(5e-4 * true, 1e-10)


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500", "sim-k2600", "sim-k2400"])
@pytest.mark.parametrize("levels", [UP, DOWN, f"{UP}, back: true", f"{DOWN}, back: true"])
def test_every_reading_keeps_to_the_stated_uncertainty(bench, levels, tmp_path):
    run, _ = measured(recipe(tmp_path, levels), bench, tmp_path / "run")
    errors = errors_over_allowed(run)
    assert len(errors) == (119 if "back" in levels else 60)
    assert np.abs(errors).max() < 3
    assert np.sqrt(np.mean(errors**2)) < 0.7


def test_it_lies_between_a_short_integration_which_is_too_noisy_and_a_medium_one_which_is_slow(tmp_path):
    seconds, worst = {}, {}
    for name, step in {"short": "integration: 2 ms", "chosen": "", "medium": "integration: medium"}.items():
        path = recipe(tmp_path, "from: 5 mV, to: 2 V" if name != "short" else UP, step=step)
        run, seconds[name] = measured(path, "sim-b1500", tmp_path / name)
        worst[name] = np.abs(errors_over_allowed(run)).max()
    assert worst["short"] > 10 > 3 > worst["chosen"]
    assert seconds["chosen"] < 0.7 * seconds["medium"]


def test_a_sweep_that_was_too_quick_is_measured_again_from_its_start(tmp_path):
    run, _ = measured(recipe(tmp_path, DOWN), "sim-b1500", tmp_path / "run")
    starts = [command.split(",")[3] for command in sent(run.path) if command.startswith("WV")]
    assert starts.count("2") == 2


def test_a_stress_meets_each_level_once(tmp_path):
    run, _ = measured(recipe(tmp_path, DOWN, step="repeatable: false"), "sim-b1500", tmp_path / "run")
    commands = sent(run.path)
    levels = [float(command.split(",")[2]) for command in commands if command.startswith("DV 4")]
    biased = [level for level in levels if level]
    assert "XE" not in commands and len(biased) == 60 and biased == sorted(biased, reverse=True)
    assert np.abs(errors_over_allowed(run)).max() < 3


def test_a_reading_over_a_limit_is_not_taken_again_for_longer(tmp_path):
    path = recipe(tmp_path, "from: 1 V, to: 2 V", uncertainty="10 pA", source="stop_above: 50 uA")
    run, _ = measured(path, "sim-b1500", tmp_path / "run")
    assert sum(command.startswith("TI") for command in sent(run.path)) == 1


def test_check_says_how_each_reading_is_integrated(tmp_path):
    def notes(bench="sim-b2900", **keys):
        return str(labctl.check(recipe(tmp_path, **keys), bench, sim_device="load"))

    assert "Each reading takes 2 ms, or 20 ms where the high reads under 2.1 uA." in notes()
    assert "takes 320 ms, whatever its 'uncertainty'" in notes(step="integration: long")
    assert "takes 20 ms, whatever its 'uncertainty'" in notes("sim-hp4145a")
    assert "No integration gives the 'uncertainty' where the high reads under" in notes(uncertainty="0.05 %")


def test_a_quiet_bench_needs_whole_cycles_less_often(tmp_path):
    quiet = edited(
        "bench", "sim-b2900", tmp_path, lambda data: data.update(mains_pickup={"current": "10 pA"})
    )
    assert "Each reading takes 2 ms.\n" in str(labctl.check(recipe(tmp_path), quiet, sim_device="load"))


def test_an_uncertainty_that_cannot_be_met_is_noted(tmp_path):
    run, _ = measured(recipe(tmp_path, uncertainty="10 pA"), "sim-b2900", tmp_path / "run")
    assert "noisy" in [note.code for note in run.sites[0].notes]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertainty": "1 mV"}, "current"),
        ({"uncertainty": "0 A"}, "above zero"),
        ({"uncertainty": "[1 nA, 2 nA]"}, "one share and one size"),
        ({"source": "pulse: {width: 1 ms, period: 10 ms}"}, "Give 'integration', not 'uncertainty'"),
    ],
)
def test_a_mistaken_uncertainty_is_refused(keys, message, tmp_path):
    with pytest.raises(labctl.InputError, match=rf"resistor.yaml.*{message}"):
        labctl.check(recipe(tmp_path, **keys), "sim-b2900")


def test_far_more_hum_than_the_bench_declares_fails_no_good_die(tmp_path):
    dies = wafer_map(tmp_path, dies=[[n, 0] for n in range(4)])
    errors = "typical,mains_current=20nA,mains_voltage=0.5mV"
    run = labctl.run("fet-dc", "sim-b1500", wafer=dies, out=tmp_path / "run", sim_errors=errors, report=False)
    assert {site.bin for site in run.sites} == {"measured"}


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500", "sim-k2600"])
@pytest.mark.parametrize("name", ["cold-fet-dc", "small-signal", "fet-dc"])
def test_a_die_takes_half_the_time_of_a_plain_script_on_the_simulators_clock(name, bench, tmp_path):
    script, _ = plain_script.die(tmp_path, name, bench)
    assert typical_die(tmp_path, name, bench, dies=2).instruments <= script / 2


def fet(folder, step, drain_limits=""):
    limits = f"drain: {{voltage: [0 V, 6 V], current: [-1 mA, 100 mA], {drain_limits}}}"
    limits += ", gate: {voltage: [-3 V, 0 V], current: [-1 mA, 1 mA]}"
    return write(
        folder, "fet.yaml", f"labctl: 1\ndevice: phemt\nlimits: {{{limits}}}\nsteps: {{iv: {{{step}}}}}"
    )


def drain(levels):
    return f"drain: {{voltage: {levels}, compliance: 100 mA, uncertainty: [0.05 %, 0.1 nA]}}"


@pytest.mark.parametrize("wait", ["hold: 9 s", "settle: 0.15 s"])
def test_waits_that_are_nearly_a_stress_are_not_applied_again(wait, tmp_path):
    path = recipe(tmp_path, DOWN, step=wait)
    run, seconds = measured(path, "sim-b1500", tmp_path / "run")
    assert seconds < 12
    assert labctl.check(path, "sim-b1500", sim_device="load").duration == pytest.approx(seconds, rel=0.05)
    assert np.abs(errors_over_allowed(run)).max() < 3


def test_each_curve_of_a_family_starts_as_slowly_as_the_one_before_it(tmp_path):
    gate = "gate: {voltage: {from: -2.2 V, to: 0 V, points: 45}, compliance: 1 mA}"
    path = fet(tmp_path, f"{drain('[0.5 V, 1 V, 2 V]')}, {gate}")
    run = labctl.run(path, "sim-b1500", out=tmp_path / "run", report=False)
    starts = [command.split(",")[3] for command in sent(run.path) if command.startswith("WV")]
    assert starts.count("-2.2") == 3


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500"])
def test_look_ahead_follows_the_points_that_the_smu_swept(bench, tmp_path):
    """The line through the first points, in the linear region, would reach the limit at 3 V."""
    step = "gate: {voltage: -0.5 V, compliance: 1 mA}, " + drain("{from: 0 V, to: 4 V, points: 201}")
    path = fet(tmp_path, step, "power: 300 mW, look_ahead: true")
    (sweep,) = labctl.run(path, bench, out=tmp_path / "run", report=False).measurements("iv")
    assert len(sweep) == 201


def test_hum_where_the_readings_turn_quick_is_no_lost_contact(tmp_path):
    dies = wafer_map(tmp_path, dies=[[n, 0] for n in range(6)], contact_retries=0)
    errors = "typical,mains_current=50nA,mains_voltage=1mV"
    run = labctl.run("fet-dc", "sim-k2400", wafer=dies, out=tmp_path / "run", sim_errors=errors, report=False)
    assert {site.bin for site in run.sites} == {"measured"}


def test_a_dropout_far_below_the_hum_is_found_where_whole_cycles_cancel_that(tmp_path):
    values = {"Ileak": 1e-10}
    run = labctl.run("fet-dc", "sim-b1500", out=tmp_path / "run", sim_values=values, report=False)
    step = prepare("fet-dc", "sim-b1500").plan.subsites[0].recipe.step("saturated")
    (sweep,), (levels,) = run.measurements("saturated"), step.sweep_plans()
    assert contact.symptom(step, levels, contact.Readings(sweep), None) is None
    assert 1e-9 < abs(sweep.current["gate"][1]) < 3e-9
    sweep.current["gate"][1] = 0.0
    assert "1 gate reading dropped out" in contact.symptom(step, levels, contact.Readings(sweep), None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["timeout", "error", "interrupt"])
def test_faults_throughout_a_sweep_that_starts_again(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.setenv("LABCTL_MOST_FAULTS", "30")
    gate = "gate: {voltage: {from: -1 V, to: -1.8 V, points: 33}, compliance: 1 mA}"
    matrix = Matrix(tmp_path, fet(tmp_path, f"{gate}, {drain('0.5 V')}"), "sim-b1500")
    starts = [command.split(",")[3] for command in sent(tmp_path / "clean") if command.startswith("WV")]
    assert starts.count("-1") == 2
    assert matrix.strike_all(kind).total() > 10


def test_hum_does_not_trip_a_small_stop_above_on_another_terminal(tmp_path):
    gate = "gate: {voltage: {from: -1 V, to: 0 V, points: 41}, compliance: 1 mA, stop_above: 1 nA}"
    path = fet(tmp_path, f"{gate}, {drain('0.5 V')}")
    options = {"sim_values": {"Ileak": 1e-12}, "sim_errors": HUM, "report": False}
    (sweep,) = labctl.run(path, "sim-b1500", out=tmp_path / "run", **options).measurements("iv")
    assert len(sweep) == 41


@pytest.mark.parametrize("step", ["", "integration: short"])
def test_a_few_tens_of_nanoamperes_are_not_taken_for_an_open(step, tmp_path):
    run, _ = measured(recipe(tmp_path, "from: 0.01 mV, to: 0.4 mV", step=step), "sim-b1500", tmp_path / "run")
    assert run.sites[0].bin == "measured"


@pytest.mark.parametrize(("defect", "verdict"), [("open", "open"), ("lost_contact", "bad-contact")])
def test_hum_does_not_pass_a_contact_check(defect, verdict, tmp_path):
    dies = [[n, 0] for n in range(8)]
    keys = {"simulated": {defect: dies}, "contact_retries": 0, "stop_after_failures": 99}
    options = {"wafer": wafer_map(tmp_path, dies=dies, **keys), "sim_errors": "mains_current=50nA"}
    run = labctl.run("tlm", "sim-b1500", out=tmp_path / "run", report=False, **options)
    assert {site.bin for site in run.sites} == {verdict}


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500", "sim-k2600"])
def test_a_gate_leakage_that_is_read_through_the_hum_has_that_uncertainty(bench, tmp_path):
    """This gate leaks under a picoampere, and its channel is on only in the last few, quick, readings."""
    for seed in range(3):
        run = labctl.run(
            "fet-dc",
            bench,
            out=tmp_path / str(seed),
            parameters={"vgs_off": "-1 V", "vgs_on": "0.35 V"},
            sim_values={"Vth": 0.2, "Ileak": 1e-12, "Is": 1e-20},
            sim_errors="typical",
            sim_seed=seed,
            report=False,
        )
        for result in (run.results[0], labctl.extract_files("fet-dc", run.path / "sweeps")):
            leakage = result.parameters["Ig_leak"]
            assert abs(leakage.value) < 3 * leakage.uncertainty


def test_a_leakage_that_had_a_whole_mains_cycle_is_allowed_no_hum(tmp_path):
    run = labctl.run("fet-dc", "sim-b1500", out=tmp_path / "run", sim_errors="typical", report=False)
    for result in (run.results[0], labctl.extract_files("fet-dc", run.path / "sweeps")):
        assert result.parameters["Ioff"].stderr < 0.5e-9
        assert result.parameters["Ig_leak"].stderr < 0.5e-9
