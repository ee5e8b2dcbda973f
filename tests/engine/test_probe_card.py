"""Whole runs on a probe card behind a switch matrix."""

import math
from unittest import mock

import pytest
import pyvisa

import labctl
from benchmarks import die_time
from labctl.analysis.outcomes import values
from labctl.cli.show import show_run
from labctl.config.shipped import locate
from labctl.engine.active_bench import ActiveBench
from labctl.engine.safety import Safety
from labctl.simulation.bench import Simulator

from ..benches import (
    HEADER,
    MATRICES,
    card_bench,
    card_plan,
    closed_relays,
    edited,
    sent,
    wafer_map,
    watched_rigs,
    write,
)
from .test_dead_runs import Bench
from .test_faults import ONE_HOT_POINT

FET = {"gate": 3, "drain": 7}


def run(plan, bench, folder, name="run", **options):
    with watched_rigs() as rigs:
        done = labctl.run(plan, bench, out=folder / name, report=False, **options)
    assert (rigs[0].violations(), rigs[0].outputs_on(), closed_relays(rigs[0])) == ([], [], set())
    return done, rigs[0]


def parameters(done):
    return {
        (str(result.site), result.method, point, name): parameter
        for result in done.results
        for point, name, parameter in values(result)
        if parameter.value is not None and parameter.uncertainty
    }


def moves(done):
    return [c for c in sent(done.path, "prober") if c.startswith(("StepNextDie", "MoveChuckContact"))]


@pytest.mark.parametrize(
    ("dies", "errors"),
    [(2, "ideal"), (2, "typical"), pytest.param(21, "typical", marks=pytest.mark.slow)],
)
def test_pcm_card_gives_the_devices_of_demo_pcm_at_one_touchdown(dies, errors, tmp_path):
    wafer = write(tmp_path, "map.yaml", locate("map", "demo-pcm").read_text() + f"sample: {{random: {dies}}}")
    on_card, rig = run("pcm-card", "sim-card", tmp_path, "card", wafer=wafer, sim_errors=errors)
    stepped, _ = run("fet-dc", "sim-b1500", tmp_path, "stepped", wafer=wafer, sim_errors=errors)
    ours, theirs = parameters(on_card), parameters(stepped)
    assert ours.keys() == theirs.keys() and len(ours) > 15 * dies
    gaps = {
        key: abs(ours[key].value - theirs[key].value)
        / math.hypot(ours[key].uncertainty, theirs[key].uncertainty)
        for key in ours
    }
    print(
        f"\nwithin 2 u: {sum(gap < 2 for gap in gaps.values())} of {len(gaps)}; most {max(gaps.values()):.2f}"
    )
    assert max(gaps.values()) < (1 if errors == "ideal" else 3), max(gaps, key=gaps.get)
    assert len(moves(stepped)) == 6 * len(moves(on_card)) > 0
    checked = labctl.check("pcm-card", "sim-card", wafer=wafer, sim_errors=errors)
    assert checked.duration == pytest.approx(rig.now(), rel=0.2)
    assert on_card.info["pace"]["seconds"] < 7.5  # on the simulator's clock
    assert "structures replace the map's subsites" in str(checked)
    assert on_card.true_values(on_card.sites[3].site) == stepped.true_values(stepped.sites[3].site)


@pytest.mark.parametrize("driver", MATRICES)
def test_one_device_needs_the_probes_put_down_once(driver, tmp_path):
    bench = card_bench(tmp_path, driver, left_by="another-program")
    with mock.patch("labctl.engine.lease.Operator.ask") as ask:
        done, _ = run("pcm-card", bench, tmp_path)
    assert sum("Put the probes" in call.args[0] for call in ask.call_args_list) == 1
    assert done.exit_code == 0
    assert done.result("tlm", (0, 0)).parameters["Rsheet"].value == pytest.approx(250, rel=0.002)


def test_a_replaced_subsite_takes_the_map_s_limits_on_its_method_with_it(tmp_path):
    plan = write(
        tmp_path, "p.yaml", f"labctl: 1\nstructures: {{a: {{pins: {FET}}}}}\nsequence: [{{recipe: fet-dc}}]"
    )
    assert "The map's limit on tlm.Rc is left out" in str(labctl.check(plan, "sim-card", wafer="demo-pcm"))
    mistyped = wafer_map(tmp_path, dies=[[0, 0]], subsites=[{"name": "x"}], spec={"fet-dc.Vt": ["0 V", None]})
    with pytest.raises(labctl.InputError, match="Did you mean"):
        labctl.check(plan, "sim-card", wafer=mistyped)


def test_a_map_s_subsites_may_have_pins_and_are_grouped_by_touchdown(tmp_path):
    subsites = [
        {"name": "a", "pins": FET, "simulated": {"Vth": "-1.2 V"}},
        {"name": "b", "pins": FET, "index": 2, "simulated": {"Vth": "-1.3 V"}},
        {"name": "c", "pins": {"gate": 3, "drain": 48}, "simulated": {"Vth": "-1.4 V"}},
    ]
    done, _ = run("fet-dc", "sim-card", tmp_path, wafer=wafer_map(tmp_path, dies=[[0, 0]], subsites=subsites))
    found = {result.site.subsite: result.parameters["Vth"].value for result in done.results}
    assert list(found) == ["a", "c", "b"]
    assert [found[name] - found["a"] for name in "bc"] == pytest.approx([-0.1, -0.2], abs=0.01)
    assert sum(move.startswith("StepNextDie") for move in moves(done)) == 2


def test_the_paths_are_corrected_for_and_their_errors_are_in_the_budget(tmp_path):
    structures = {"on_card": {"pins": FET}, "switched": {"pins": {"gate": 4, "drain": 5, "source": 6}}}
    plan = write(tmp_path, "p.yaml", f"labctl: 1\nstructures: {structures}\nsequence: [{{recipe: fet-dc}}]")
    direct = run("fet-dc", "sim-b1500", tmp_path, "direct")[0].result("fet-dc").parameters
    on_card, switched = (result.parameters for result in run(plan, "sim-card", tmp_path)[0].results)
    for found in (on_card, switched):
        assert found["Ron"].value == pytest.approx(direct["Ron"].value, abs=0.05)  # a path has 0.8 ohm
    assert on_card["Ron"].budget["matrix path"] == pytest.approx(math.hypot(0.05, 0.05), rel=0.1)
    assert switched["Ron"].budget["matrix path"] == pytest.approx(0.1, rel=0.15)
    assert "matrix path" not in direct["Ron"].budget


def test_a_leaky_card_shows_in_the_readings_and_in_the_budget(tmp_path):
    bench = edited(
        "bench", "sim-card", tmp_path, lambda data: data.update(uncertainty={"matrix_leakage": "1 uS"})
    )
    clean, leaky = (
        run("fet-dc", bench, tmp_path, name, sim_errors=errors)[0].result("fet-dc").parameters["Ig_leak"]
        for name, errors in (("clean", "ideal"), ("leaky", "matrix_leakage=1uS"))
    )
    assert leaky.budget["matrix leakage"] == pytest.approx(2.2e-6, rel=0.05)  # the gate is at -2.2 V
    assert 0.2 < abs(leaky.value - clean.value) / leaky.budget["matrix leakage"] < 3


@pytest.mark.parametrize(("pin", "dead"), [(2, {"fet"}), (5, {"gap5", "gap10"})])
def test_a_pin_that_fails_on_die_after_die_is_named(pin, dead, tmp_path, capsys):
    wafer = wafer_map(tmp_path, dies=[[n, 0] for n in range(3)], contact_retries=0)
    done, _ = run("pcm-card", card_bench(tmp_path, "b2200", dead_pin=pin), tmp_path, wafer=wafer)
    (note,) = (note for site in done.sites for note in site.notes if note.code == "failing-pin")
    assert note.message.startswith(f"Pin {pin} has failed on 3 dies")
    show_run(done, as_json=False)
    assert f"Pin {pin} has" in " ".join(capsys.readouterr().out.split())
    assert {site.site.subsite for site in done.sites if site.bin == "open"} == dead
    assert sum(move.startswith("StepNextDie") for move in moves(done)) == 3


def test_dead_dies_that_are_apart_name_no_pin(tmp_path):
    dies = [[n, 0] for n in range(5)]
    wafer = wafer_map(tmp_path, dies=dies, simulated={"open": dies[::2]})
    done, _ = run("diode", "sim-card", tmp_path, wafer=wafer)
    assert [site.bin for site in done.sites].count("open") == 3
    assert "failing-pin" not in [note.code for site in done.sites for note in site.notes]


@pytest.mark.parametrize(
    ("structures", "message"),
    [
        ({"a": {"gate": 3, "drain": 3}}, "meet on pin 3"),
        ({"a": FET | {"source": 7}}, "meet on pin 7"),
        ({"a": FET | {"anode": 4}}, "has a pin already"),
        ({"a": {"gate": 3, "drain": 49}}, "pins 1 to 48"),
        ({"a": {"gate": 0, "drain": 1}}, "no pin 0"),
        ({"a": {"gate": 3, "drian": 4}}, "Did you mean 'drain'"),
        ({"a": {"gate": 3}}, "drives 'drain' .* no pin"),
        ({"a": FET, "b": {}}, "drives 'gate' .* no pin"),
        ({"a": FET, "b": {"gate": 7, "drain": 3}}, "'a' has the same pins"),
    ],
)
def test_wrong_pins_are_refused(structures, message, tmp_path):
    with pytest.raises(labctl.InputError, match=rf"plan\.yaml, line 1: structures.*{message}"):
        labctl.check(card_plan(tmp_path, ONE_HOT_POINT, **structures), "sim-card")


def test_a_pin_that_nothing_would_drive_is_refused(tmp_path):
    gate_only = HEADER + "steps: {a: {gate: {voltage: -1 V, compliance: 1 mA}}}"
    with pytest.raises(labctl.InputError, match="No recipe here drives 'drain'"):
        labctl.check(card_plan(tmp_path, gate_only, a=FET), "sim-card")


@pytest.mark.parametrize(
    ("recipe", "bench", "message"),
    [
        ("small-signal", "sim-card", "S-parameters and spectra cannot be measured through it"),
        ("resistor-power", "sim-card", "S-parameters and spectra cannot be measured through it"),
        ("pcm-card", "sim-b1500", "no switch matrix"),
    ],
)
def test_what_the_bench_cannot_do_is_refused(recipe, bench, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check(recipe, bench)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"input": 1}, "'gate' has this input too"),
        ({"pin": 1}, "'gate' has this pin too"),
        ({"input": 11}, "inputs 1 to 10"),
        ({"input": 6}, "6, 8, 10 share one path"),
        ({"pin": 49}, "pins 1 to 48"),
        ({"path_resistance": None}, "Add its 'path_resistance'"),
        ({"ratings": None}, "Add its 'ratings'"),
        ({"input": None}, "Add the switch matrix's 'input'"),
        ({"port": 1}, "S-parameters cannot"),
        ({"sense": "4-wire"}, "sense leads"),
        ({"smu": None, "channel": None}, "this is a ground"),
    ],
)
def test_wrong_wiring_is_refused(keys, message, tmp_path):
    def edit(data):
        data["terminals"]["drain"] = {k: v for k, v in (data["terminals"]["drain"] | keys).items() if v}

    with pytest.raises(labctl.InputError, match=message):
        labctl.check("fet-dc", edited("bench", card_bench(tmp_path, "e5250"), tmp_path, edit))


def test_the_real_bench_takes_the_shipped_plan():
    assert "matrix: its model and cards" in str(labctl.check("pcm-card", "card"))


def test_the_relays_stay_closed_while_a_source_may_be_on(tmp_path):
    bench = card_bench(tmp_path, "b2200", {"kind": "dead", "instrument": "smu", "command": "DV 5,0,2"})
    with watched_rigs() as rigs, pytest.raises(labctl.UnsafeError, match="OUTPUTS MAY STILL BE ON"):
        labctl.run(card_plan(tmp_path, ONE_HOT_POINT, a=FET), bench, out=tmp_path / "run", report=False)
    assert (closed_relays(rigs[0]), rigs[0].violations()) == ({(1, 3), (2, 7)}, [])


def test_a_dead_matrix_raises_its_own_alarm_and_the_probes_are_lifted(tmp_path):
    bench = card_bench(tmp_path, "b2200", {"kind": "dead", "instrument": "matrix", "command": ":CLOS (@"})
    wafer = wafer_map(tmp_path, dies=[[0, 0]])
    with watched_rigs() as rigs, pytest.raises(labctl.UnsafeError, match="'matrix' MAY STILL CONNECT"):
        labctl.run("diode", bench, wafer=wafer, out=tmp_path / "run", report=False)
    assert (rigs[0].outputs_on(), rigs[0].world.touching) == ([], False)


def test_an_smu_that_the_recipe_does_not_use_is_off_before_a_relay_moves(tmp_path):
    def second_smu(data):
        data["instruments"]["other"] = {"driver": "b2900", "address": "GPIB0::23::INSTR"}
        data["terminals"]["drain"] |= {"smu": "other", "channel": 1}

    stage = Simulator.stage

    def stage_and_switch_on(self, *arguments, **options):
        stage(self, *arguments, **options)
        rigs[0].instruments["other"].receive(b":OUTP1 ON")
        assert rigs[0].outputs_on()

    bench = edited("bench", "sim-card", tmp_path, second_smu)
    with watched_rigs() as rigs, mock.patch.object(Simulator, "stage", stage_and_switch_on):
        done = labctl.run("diode", bench, out=tmp_path / "run", report=False)
    assert (done.exit_code, rigs[0].violations()) == (0, [])


def closed_on(served):
    keys = served.data["instruments"]["matrix"]
    with pyvisa.ResourceManager("@py").open_resource(keys["address"], read_termination="\n") as matrix:
        return matrix.query(":CLOS:CARD? 0")


@pytest.mark.usefixtures("patient_runs")
@pytest.mark.parametrize("command", ["off", "resume", "doctor"])
def test_after_a_kill_the_matrix_opens_last(command, tmp_path):
    def on_a_socket(data):
        data["instruments"]["matrix"]["address"] = "TCPIP0::127.0.0.1::5025::SOCKET"

    served = Bench(tmp_path, "served", edited("bench", "sim-card", tmp_path, on_a_socket))
    plan, rig = card_plan(tmp_path, ONE_HOT_POINT, a=FET, b={"gate": 1, "drain": 2}), served.simulated_bench
    with served.stack:
        with (
            mock.patch.object(Safety, "down", side_effect=SystemExit),
            mock.patch.object(ActiveBench, "recover"),
            mock.patch.object(ActiveBench, "_close"),
            pytest.raises(SystemExit),
        ):
            wafer = wafer_map(tmp_path, dies=[[0, 0]])
            labctl.run(plan, served.path, wafer=wafer, out=tmp_path / "dead", report=False)
        assert (len(rig.outputs_on()), closed_on(served)) == (2, "@00103,00207")
        if command == "resume":
            assert labctl.resume(tmp_path / "dead", report=False).exit_code == 0
        else:
            getattr(labctl, command)(served.path)
        assert (rig.outputs_on(), rig.violations(), closed_on(served)) == ([], [], "@")


@pytest.mark.parametrize("driver", MATRICES)
def test_doctor_opens_the_matrix_and_measures_each_path(driver, tmp_path):
    def worn_needles(data):
        data["simulation"]["errors"] = "contact_resistance=0.4ohm"

    bench = card_bench(tmp_path, driver, left_by="another-program", dead_pin=2)
    with watched_rigs() as rigs:
        findings = labctl.doctor(edited("bench", bench, tmp_path, worn_needles), resistor=50)
    said = [f"{finding.subject} {finding.level}: {finding.message}" for finding in findings]
    assert "matrix ok: connects: nothing" in said
    assert "Write 'path_resistance: 1.20" in said[-2]
    assert said[-1].startswith("drain error: Open circuit")
    assert (closed_relays(rigs[0]), rigs[0].violations()) == (set(), [])


@pytest.mark.slow
def test_the_card_costs_little_uncertainty_and_covers_the_truth(tmp_path):
    wafer = write(tmp_path, "map.yaml", locate("map", "demo-pcm").read_text() + "sample: {random: 2}")
    stepped, on_card = die_time.card_runs(tmp_path, 16, str(wafer))
    assert max(die_time.card_growths(stepped, on_card).values()) <= 1.2
    assert min(die_time.covered(on_card).values()) >= 0.85
