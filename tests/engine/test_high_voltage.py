"""A drain's bias tee is emptied before its gate lets go, and an open interlock is found before any step."""

from contextlib import closing, suppress
from unittest import mock

import pytest
import yaml
from labctl.sim_instruments.world import World

import labctl
from labctl.bias.outputs import Bias
from labctl.bias.watch import Watch
from labctl.engine.active_bench import ActiveBench
from labctl.engine.safety import Safety
from labctl.instruments.registry import simulation_backend

from ..benches import BENCHES, edited, json_lines, sent, watched_rigs, write
from .fault_matrix import KINDS, Matrix

HEAD = """\
labctl: 1
device: gan-hemt
limits:
  gate:  {voltage: [-10 V, 1 V], current: [-1 mA, 1 mA]}
  drain: {voltage: [-10 V, 60 V], current: [-100 uA, 100 uA]}
ramp: {voltage: 20 V}
steps:
"""
GATE = "gate: {voltage: -8 V, compliance: 1 mA}"
DRAINS = {"voltage": "{voltage: 39 V, compliance: 100 uA}", "current": "{current: 100 uA, compliance: 39 V}"}


def off_state(folder, quantity="voltage", hold="20 s"):
    return write(folder, "recipe.yaml", f"{HEAD}  off: {{{GATE}, drain: {DRAINS[quantity]}, hold: {hold}}}\n")


def bench_with(name, folder, farads="10 uF", interlock="closed"):
    def edit(bench):
        for wiring in bench["terminals"].values():
            wiring.pop("sense", None)
            wiring["ratings"] = {"voltage": "100 V"}
        drain = bench["terminals"]["drain"]
        drain["bias_tee_capacitance"] = farads
        bench["instruments"][drain["smu"]]["simulated"] = {"interlock": interlock}

    return edited("bench", name, folder, edit)


def interrupted_in_the_hold():
    return mock.patch("labctl.bias.watch.Watch.wait_until", side_effect=KeyboardInterrupt)


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("quantity", DRAINS)
def test_the_gate_holds_until_the_tee_is_empty_after_ctrl_c(quantity, bench, tmp_path):
    recipe, bench = off_state(tmp_path, quantity), bench_with(bench, tmp_path)
    with watched_rigs() as rigs, interrupted_in_the_hold(), pytest.raises(KeyboardInterrupt):
        labctl.run(recipe, bench, out=tmp_path / "run", report=False)
    assert rigs[0].violations() == rigs[0].outputs_on() == []
    entries = json_lines(tmp_path / "run" / "transcript.jsonl")
    stopped = next(entry["t"] for entry in entries if entry["op"] == "interrupt")
    assert 3.9 < entries[-1]["t"] - stopped < 5.5  # 10 uF x 39 V / 100 uA


def test_the_monitor_sees_a_gate_that_lets_go_too_soon(tmp_path):
    recipe, bench = off_state(tmp_path), bench_with("sim-b2900", tmp_path)
    no_wait = mock.patch.object(Safety, "_empty_tee", return_value=None)
    with watched_rigs() as rigs, interrupted_in_the_hold(), no_wait, pytest.raises(KeyboardInterrupt):
        labctl.run(recipe, bench, out=tmp_path / "run", report=False)
    assert any("charged bias tee" in seen for seen in rigs[0].violations())


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("quantity", DRAINS)
def test_it_holds_at_the_end_of_a_step_even_if_the_bench_declares_too_little(quantity, bench, tmp_path):
    recipe, bench = off_state(tmp_path, quantity, hold="5 s"), bench_with(bench, tmp_path, "100 nF")
    with mock.patch("labctl.sim_instruments.bench_errors.BenchErrors.capacitance", return_value=10e-6):
        assert labctl.run(recipe, bench, out=tmp_path / "run", report=False).info["watchman"] == []


def test_the_wait_is_bounded_and_the_gate_then_stays_on(tmp_path):
    recipe, bench = off_state(tmp_path), bench_with("sim-b2900", tmp_path, "500 uF")
    with watched_rigs() as rigs, interrupted_in_the_hold(), pytest.raises(labctl.UnsafeError) as alarm:
        labctl.run(recipe, bench, out=tmp_path / "run", report=False)
    assert "still charged after 60 s" in str(alarm.value) and "(gate): left as it is" in str(alarm.value)
    entries = json_lines(tmp_path / "run" / "transcript.jsonl")
    stopped = next(entry["t"] for entry in entries if entry["op"] == "interrupt")
    assert 60 < entries[-1]["t"] - stopped < 62
    assert len(rigs[0].outputs_on()) == 2 and rigs[0].violations() == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("bench", "quantity"), [("sim-b2900", "voltage"), ("sim-b1500", "current")])
def test_a_fault_at_every_transaction_with_a_charged_tee(bench, quantity, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    matrix = Matrix(
        tmp_path, off_state(tmp_path, quantity, hold="0.6 s"), bench_with(bench, tmp_path, "1 uF")
    )
    endings = matrix.strike_all(kind)
    print(f"\nfaults: {bench}+tee {kind} {dict(endings)}")
    assert endings.total() > 10


STRESS_THEN_50_V = f"""{HEAD}\
  stress: {{{GATE}, drain: {{voltage: 20 V, compliance: 100 uA}}, hold: 100 s}}
  high: {{{GATE}, drain: %s}}
"""


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("high", ["{voltage: 50 V, compliance: 100 uA}", "{current: 1 uA, compliance: 50 V}"])
def test_an_open_interlock_is_found_before_the_stress(high, bench, tmp_path):
    recipe, forced, force = write(tmp_path, "r.yaml", STRESS_THEN_50_V % high), [], Bias._force

    def record(bias, terminal, live, level):
        forced.append(level)
        force(bias, terminal, live, level)

    opened = bench_with(bench, tmp_path, "0 F", interlock="open")
    with mock.patch.object(Bias, "_force", record), pytest.raises(labctl.LabctlError, match=r"interlock|lid"):
        labctl.run(recipe, opened, out=tmp_path / "open", report=False)
    assert not any(forced) and "stress" not in (tmp_path / "open" / "journal.jsonl").read_text()
    assert bench != "sim-b2900" or not any(" ON" in c and "OUTP" in c for c in sent(tmp_path / "open"))
    closed = labctl.run(recipe, bench_with(bench, tmp_path, "0 F"), out=tmp_path / "closed", report=False)
    assert (closed.exit_code, closed.info["watchman"]) == (0, [])


@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.parametrize("quantity", DRAINS)
def test_off_empties_the_tee_of_a_killed_run(quantity, name, tmp_path):
    recipe, served = off_state(tmp_path, quantity), tmp_path / "served.yaml"
    with labctl.serve(bench_with(name, tmp_path), served):
        with (
            mock.patch.object(ActiveBench, "recover"),
            mock.patch.object(ActiveBench, "_close"),
            interrupted_in_the_hold(),
            pytest.raises(KeyboardInterrupt),
        ):
            labctl.run(recipe, served, out=tmp_path / "run", report=False)
        control = yaml.safe_load(served.read_text())["simulation"]["control"]
        with closing(simulation_backend().remote(control)) as simulated_bench:
            assert len(simulated_bench.outputs_on()) == 2
            labctl.off(served)
            assert simulated_bench.outputs_on() == simulated_bench.violations() == []


def tripping_bench(name, model, folder):
    bench = yaml.safe_load(bench_with(name, folder, "0 F").read_text())
    bench["instruments"]["smu"]["simulated"]["model"] = model
    bench["instruments"]["smu"].get("options", {}).pop("modules", None)
    return write(folder, "tripping.yaml", yaml.safe_dump(bench))


TRIPPING = [
    ("sim-b1500", "B1500A"),
    ("sim-b1500", "E5270B"),
    ("sim-hp4145a", "4145A"),
    ("sim-hp4156c", "4156C"),
]
AT_50_V = f"{HEAD}  off: {{{GATE}, drain: {{voltage: 50 V, compliance: 100 uA}}, hold: 12 s}}\n"


def drain_volts_after(moment, bench, folder, *, trips, ctrl_c):
    """Each level that the drain really takes after that moment."""
    levels, has_come = [0], []
    method = (Watch, "wait_until") if moment == "in the hold" else (Bias, "down")
    original, set_outputs = getattr(*method), World.set_outputs

    def strike(self, *arguments, **keywords):
        if not has_come and levels[-1] == 50:
            if trips:
                rigs[0].instruments["smu"].open_interlock()
            has_come.append(len(levels))
            if ctrl_c:
                raise KeyboardInterrupt
        return original(self, *arguments, **keywords)

    def record(world, name, outputs):
        set_outputs(world, name, outputs)
        if output := outputs.get(drain):
            levels.append(round(output.value))

    drain = int(yaml.safe_load(bench.read_text())["terminals"]["drain"]["channel"])
    with (
        watched_rigs() as rigs,
        mock.patch.object(*method, strike),
        mock.patch.object(World, "set_outputs", record),
        suppress(labctl.LabctlError, KeyboardInterrupt),
    ):
        labctl.run(write(folder, "r.yaml", AT_50_V), bench, out=folder / "run", report=False)
    assert has_come and rigs[0].outputs_on() == []
    return levels[has_come[0] :]


@pytest.mark.parametrize(("name", "model"), TRIPPING)
@pytest.mark.parametrize(
    ("moment", "ctrl_c"), [("in the hold", False), ("in the hold", True), ("before the ramp", False)]
)
def test_a_drain_that_an_interlock_has_zeroed_is_not_raised_again(moment, ctrl_c, name, model, tmp_path):
    """The ramp's first step, to 33 V, needs no interlock, and the gate is at 0 V by then."""
    bench = tripping_bench(name, model, tmp_path)
    assert not any(drain_volts_after(moment, bench, tmp_path, trips=True, ctrl_c=ctrl_c))


@pytest.mark.parametrize(("name", "model"), TRIPPING[:3])
def test_a_drain_that_still_holds_its_level_is_ramped_down(name, model, tmp_path):
    bench = tripping_bench(name, model, tmp_path)
    assert drain_volts_after("in the hold", bench, tmp_path, trips=False, ctrl_c=True)[:3] == [33, 17, 0]
