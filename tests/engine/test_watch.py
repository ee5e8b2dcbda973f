"""Every state in which the device dwells is read on arrival and while it lasts, as the simulator sees."""

from unittest import mock

import numpy as np
import pytest
from labctl.sim_instruments.damage_monitor import DamageMonitor
from labctl.sim_instruments.world import World

import labctl
from labctl.bias.watch import Watch

from ..benches import BENCHES, sent, watched_rigs, write
from .test_cases import CASES

HEAD = """\
labctl: 1
device: phemt
limits:
  gate:  {voltage: [-4 V, 1 V], current: [-1 mA, 1 mA]}
  drain: {voltage: [0 V, 12 V], current: [-1 mA, 100 mA], power: %s}
"""
GATE = "gate: {voltage: -0.5 V, compliance: 1 mA}"
DRAIN = "drain: {voltage: 10 V, compliance: 100 mA}"
"""With GATE, about 640 mW."""
SEARCH = "gate: {voltage: {find: drain, current: 60 mA, between: [-2 V, 0 V]}, compliance: 1 mA}"
SLOW_ANALYSER = "frequency: {from: 1 GHz, to: 2 GHz, points: 101, power: -25 dBm, if_bandwidth: 10 Hz}"


def recipe(folder, step, more="", limit="300 mW"):
    return write(folder, "recipe.yaml", f"{HEAD % limit}{more}\nsteps:\n  s: {{{step}}}\n")


def run_timing_the_excess(path, bench, out, watts=0.3, **options):
    """The run, and the seconds for which the simulated drain took more than `watts`."""
    seconds, dwell = [], DamageMonitor.dwell

    def timed(monitor, point, duration):
        if point.pad_volts[1] * point.pad_amps[1] > watts:
            seconds.append(duration)
        dwell(monitor, point, duration)

    with mock.patch.object(DamageMonitor, "dwell", timed):
        run = labctl.run(path, bench, out=out, report=False, **options)
    return run, sum(seconds)


def stops(run):
    return [note.message for note in run.sites[0].notes if note.code == "limit"]


DWELLS = {
    "hold": (f"{GATE}, {DRAIN}, hold: 600 s", ""),
    "settle": (f"{GATE}, drain: {{voltage: [1 V, 2 V, 10 V], compliance: 100 mA}}, settle: 20 s", ""),
    "search": (f"{SEARCH}, {DRAIN}, settle: 5 s", ""),
    "sampling": (f"{GATE}, {DRAIN}, measure: time-sampling, times: [300 s, 600 s]", ""),
    "slow ramp": (f"{GATE}, {DRAIN}", "ramp: {delay: 5 s}"),
    "fine ramp": (f"{GATE}, {DRAIN}", "ramp: {voltage: 50 mV, delay: 15 ms}"),
    "analyser": (f"{GATE}, {DRAIN}, measure: s-parameters, hold: 60 s", SLOW_ANALYSER),
}


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("dwell", DWELLS)
def test_a_bias_over_the_power_limit_is_left_at_once(dwell, bench, tmp_path):
    run, seconds = run_timing_the_excess(recipe(tmp_path, *DWELLS[dwell]), bench, tmp_path / "run")
    assert 0 < seconds < 0.6 and run.info["watchman"] == []
    assert "above its limit of 300 mW" in stops(run)[0]


@pytest.mark.parametrize("bench", ["sim-b1500", "sim-b2900"])
@pytest.mark.parametrize(("case", "parameters"), [("power-hold", {"hold": "600 s"}), ("pulse-base", {})])
def test_the_monitor_sees_the_harm_that_the_watch_prevents(case, parameters, bench, tmp_path):
    path = CASES / f"{case}.yaml"
    run, seconds = run_timing_the_excess(path, bench, tmp_path / "watched", parameters=parameters)
    assert seconds < 0.6 and run.info["watchman"] == [] and len(stops(run)) == 1
    assert [stress.finished for stress in run.sites[0].stress] == [False]
    with mock.patch.object(Watch, "look"):
        blind = labctl.run(path, bench, out=tmp_path / "blind", parameters=parameters, report=False)
    assert blind.exit_code == 1 and "overheating" in blind.info["watchman"][0]


CREEPING = {"slow_lag": 0.1, "slow_time": "20 s"}
"""Traps that fill at 10 V and empty slowly, so that the current at a lower voltage creeps up afterwards."""
FILL = f"  fill: {{gate: {{voltage: -3 V, compliance: 1 mA}}, {DRAIN}, hold: 100 s}}\n"
WARM = f"{GATE}, drain: {{voltage: 3 V, compliance: 100 mA}}"
CREEPS = {
    "hold": f"{WARM}, hold: 60 s",
    "sampling": f"{WARM}, measure: time-sampling, times: [0.1 s, 60 s]",
    "analyser": f"{WARM}, measure: s-parameters",
    "spectrum": f"{WARM}, measure: spectrum, "
    "tones: {frequency: [2 GHz, 2.0000002 GHz], power: {from: -40 dBm, to: -30 dBm, points: 6}}",
    "pulses": f"{GATE}, integration: short, drain: {{voltage: {{from: 0 V, to: 0.5 V, points: 501}}, "
    "compliance: 100 mA, pulse: {width: 1 ms, period: 100 ms, base: 3 V}}",
}


@pytest.mark.parametrize("bench", ["sim-b1500", "sim-b2900"])
@pytest.mark.parametrize("dwell", CREEPS)
def test_a_power_that_creeps_past_the_limit_is_caught_within_the_wait(dwell, bench, tmp_path):
    path = recipe(tmp_path, CREEPS[dwell], SLOW_ANALYSER, limit="60 mW")
    path.write_text(path.read_text().replace("steps:\n", f"steps:\n{FILL}"))
    # Timed from just below the limit, since a noisy reading may come a little before the crossing.
    run, seconds = run_timing_the_excess(path, bench, tmp_path / "run", 0.0598, sim_values=CREEPING)
    assert 0 < seconds < 2 and "While the bias was held" in stops(run)[0]
    with watched_rigs() as rigs:
        replayed = labctl.replay(run.path / "transcript.jsonl", out=tmp_path / "again")
    assert stops(replayed) == stops(run) and not rigs


@pytest.mark.parametrize("bench", BENCHES)
def test_a_harmless_hold_lasts_as_long_as_it_is_asked_to(bench, tmp_path):
    levels = "drain: {voltage: {from: 0.5 V, to: 1 V, points: 6}, compliance: 100 mA}"
    path = recipe(tmp_path, f"{GATE}, {levels}, hold: 30 s, settle: 1 s")
    with watched_rigs() as rigs:
        run = labctl.run(path, bench, out=tmp_path / "run", report=False)
    assert len(run.measurements("s")[0]) == 6 and not stops(run)
    assert 36 < rigs[-1].now() < 39 and labctl.check(path, bench).duration == pytest.approx(
        rigs[-1].now(), rel=0.03
    )


@pytest.mark.parametrize("bench", ["sim-b1500", "sim-b2900"])
@pytest.mark.parametrize("period", [0.1, 5])
def test_watched_pulses_keep_their_readings_and_never_come_sooner(period, bench, tmp_path):
    text = (CASES / "pulse-base.yaml").read_text().replace("period: 5 s", f"period: {period} s")
    path, parameters, times = write(tmp_path, "r.yaml", text), {"vg": "-1.2 V"}, []
    pulse = World.pulse

    def timed(world, *arguments):
        times.append(world._sweep_time)
        return pulse(world, *arguments)

    with mock.patch.object(World, "pulse", timed), watched_rigs() as rigs:
        run = labctl.run(path, bench, out=tmp_path / "run", parameters=parameters, report=False)
    (sweep,) = run.measurements("piv")
    assert sweep.voltage["drain"] == pytest.approx(np.linspace(0, 2, 11)) and not stops(run)
    assert len(times) == (22 if bench == "sim-b1500" else 11) and min(np.diff(times)) > 0.999 * period
    assert labctl.check(path, bench, parameters=parameters).duration == pytest.approx(rigs[0].now(), rel=0.25)


@pytest.mark.parametrize("bench", BENCHES)
def test_a_drain_stays_down_while_its_gate_is_not_held(bench, tmp_path):
    weak = "gate: {voltage: -3 V, compliance: 1 nA}, drain: {voltage: [7 V, 7.5 V, 8 V], compliance: 100 mA}"
    run, seconds = run_timing_the_excess(recipe(tmp_path, weak, limit="1 W"), bench, tmp_path / "run", 0.0)
    assert seconds == 0 and "does not hold -3 V" in stops(run)[0]


@pytest.mark.parametrize(
    ("gate", "drain", "accepted"),
    [
        ("1 pA", "voltage: 8 V, compliance: 100 mA", False),
        ("1 pA", "voltage: 0.5 V, compliance: 100 mA", False),
        ("-10 uA", "voltage: 0.5 V, compliance: 100 mA", False),
        ("1 mA", "voltage: 8 V, compliance: 100 mA", False),
        ("1 mA", "current: 10 mA, compliance: 8 V", False),
        ("1 mA", "voltage: 0.1 V, compliance: 100 mA", True),
        ("1 pA", "voltage: 0 V, compliance: 1 mA", True),
        ("1 mA", "current: 10 mA, compliance: 2 V", True),
    ],
)
def test_a_gate_that_forces_a_current_needs_a_cold_drain(gate, drain, accepted, tmp_path):
    step = f"gate: {{current: {gate}, compliance: 1 V}}, drain: {{{drain}}}"
    path = recipe(tmp_path, step)
    path.write_text(
        path.read_text().replace("[0 V, 12 V]", "[-2 V, 12 V]").replace("[-4 V, 1 V]", "[-4 V, 2 V]")
    )
    if accepted:
        assert labctl.run(path, "sim-b2900", out=tmp_path / "run", report=False).info["watchman"] == []
    else:
        with pytest.raises(labctl.InputError, match="Force a gate voltage"):
            labctl.check(path, "sim-b2900")


def test_the_monitor_sees_a_floating_gate(tmp_path):
    with mock.patch("labctl.plan.limits._fet_problems", return_value=()):
        run = labctl.run(CASES / "floating-gate.yaml", "sim-b2900", out=tmp_path / "run", report=False)
    assert "floating gate" in run.info["watchman"][0]


def test_a_family_whose_curves_all_start_over_the_limit_ends_after_two(tmp_path):
    gate = "gate: {voltage: {from: -0.5 V, to: 0 V, points: 11}, compliance: 1 mA}"
    step = f"{gate}, drain: {{voltage: [10 V, 11 V], compliance: 100 mA}}, settle: 0.2 s"
    run = labctl.run(recipe(tmp_path, step), "sim-b1500", out=tmp_path / "run", report=False)
    assert (len(list(run.path.glob("sweeps/*.csv"))), run.info.get("watchman", [])) == (2, [])


@pytest.mark.parametrize(("compliance", "leakage"), [("1 uA", "2 uA"), ("50 uA", "100 uA")])
def test_a_gate_that_is_not_held_stops_a_quick_sweep_too(compliance, leakage, tmp_path):
    drain = "drain: {voltage: {from: 0 V, to: 8 V, points: 9}, compliance: 100 mA}"
    path = recipe(tmp_path, f"gate: {{voltage: -2 V, compliance: {compliance}}}, {drain}, settle: 0.2 s")
    run = labctl.run(path, "sim-b2900", out=tmp_path / "run", sim_values={"Ileak": leakage}, report=False)
    assert "does not hold -2 V" in stops(run)[0]


def test_a_point_over_the_limit_is_not_measured_again_as_a_suspected_dropout(tmp_path):
    step = f"{GATE}, drain: {{current: 90 mA, compliance: 4 V}}, hold: 0.2 s"
    path = recipe(tmp_path, step, limit="150 mW")
    path.write_text(path.read_text().replace("[0 V, 12 V]", "[-1 V, 12 V]"))
    run, seconds = run_timing_the_excess(path, "sim-b1500", tmp_path / "run", 0.15)
    assert 0.2 < seconds < 0.4 and len(stops(run)) == 1


def test_the_knee_of_a_curve_that_a_limit_stopped_is_no_dropout(tmp_path):
    step = f"{GATE}, drain: {{voltage: {{from: 0 V, to: 4 V, step: 0.2 V}}, compliance: 100 mA}}"
    path = recipe(tmp_path, step, limit="200 mW")
    run = labctl.run(path, "sim-b2900", out=tmp_path / "run", sim_device="mesfet", report=False)
    assert [note.code for note in run.sites[0].notes] == ["limit"]
    assert sum(":SOUR2:VOLT 4;" in command for command in sent(run.path)) == 1


@pytest.mark.parametrize("more", ["hold: 0.2 s", "hold: 1 s", "measure: time-sampling, times: [0.2 s]"])
def test_no_repeat_goes_back_to_a_point_that_passed_the_power_limit(more, tmp_path):
    path = recipe(tmp_path, f"{GATE}, {DRAIN}, {more}, repeat: 20")
    run, seconds = run_timing_the_excess(path, "sim-b1500", tmp_path / "run")
    assert seconds < 0.6 and len(stops(run)) == 20
