"""Ordinary commands that once overstressed a device, or failed only after measuring."""

import json
from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.errors import InputError, SetupError

from ..benches import BENCHES, edited, labctl_process, sent, write

CASES = Path(__file__).parents[1] / "data" / "cases" / "recipes"


def largest_reading(run, terminal):
    currents = []
    for step in run.info["plan"]["subsites"][0]["recipe"]["steps"]:
        for data in run.measurements(step["name"]):
            read = data.current[terminal] if hasattr(data, "current") else [data.bias[f"i_{terminal}"]]
            currents.append(np.abs(read).max())
    return max(currents)


def test_ig_max_bounds_the_gate_current(tmp_path):
    given = {"parameters": {"ig_max": "3mA"}, "sim_values": {"gate_max_current": "5mA"}}
    run = labctl.run("small-signal", "sim-b2900", out=tmp_path / "run", report=False, **given)
    assert (run.exit_code, run.info["watchman"]) == (0, [])
    assert largest_reading(run, "gate") == pytest.approx(3e-3)


def test_an_overstress_is_exit_1_at_the_command_line(tmp_path):
    run = ["run", "diode", "--bench", "sim-b2900", "--sim-set", "anode_max_current=5mA", "--no-report"]
    done = labctl_process(*run, "--out", tmp_path / "site", "--site", "1,2", "--json")
    assert done.returncode == 1 and "overstress" in done.stderr
    assert json.loads(done.stdout)["sites"][0]["bin"] == "damaged"


def test_an_overstress_is_exit_1_in_python(tmp_path):
    frail = {"sim_values": {"anode_max_current": "5mA"}, "report": False}
    run = labctl.run("diode", "sim-b2900", out=tmp_path / "run", **frail)
    assert run.exit_code == labctl.resume(run.path, report=False).exit_code == 1
    assert run.sites[0].bin == "damaged" and run.result("diode").parameters["n"].value > 1
    for col in (0, 1):
        with labctl.Session("diode", "sim-b2900", out=tmp_path / "sites", **frail) as session:
            assert session.measure(col, 0).bin == "damaged"
    sites = labctl.open_run(tmp_path / "sites")
    assert sites.exit_code == 1 and len(sites.info["watchman"]) == 2


def test_one_overstressed_subsite_makes_a_wafer_exit_1(tmp_path):
    subsites = "[{name: a}, {name: b, simulated: {anode_max_current: 5 mA}}]"
    wafer = write(tmp_path, "map.yaml", f"labctl: 1\ndies: [[0, 0]]\nsubsites: {subsites}\n")
    run = labctl.run("diode", "sim-b2900", wafer=wafer, out=tmp_path / "run", report=False)
    assert ([site.bin for site in run.sites], run.exit_code) == (["measured", "damaged"], 1)


def test_a_drain_without_its_gate_is_refused_under_an_alias():
    with pytest.raises(InputError, match="'d' is this device's drain") as refusal:
        labctl.check(CASES / "drain-first.yaml", CASES / "short-names-bench.yaml")
    assert "Put the gate first" in str(refusal.value) and "Add the gate" in str(refusal.value)


def test_the_key_for_a_safe_device_does_not_silence_the_damage_monitor(tmp_path):
    text = (CASES / "drain-first.yaml").read_text() + "safe_with_gate_off: true\n"
    recipe = write(tmp_path, "r.yaml", text)
    run = labctl.run(recipe, CASES / "short-names-bench.yaml", out=tmp_path / "run", report=False)
    assert run.exit_code == 1 and "wrong bias order" in run.sites[0].reason


def b1500(folder, *, real=False, **smu):
    def edit(data):
        data["instruments"]["smu"].update(smu)
        if real:
            del data["simulation"]

    return edited("bench", "sim-b1500", folder, edit)


def test_a_simulated_bench_knows_its_modules(tmp_path):
    with pytest.raises(InputError, match=r"line 9: steps.output: 'smu' cannot do this"):
        labctl.check(CASES / "daily-dc.yaml", "sim-b1500")
    with pytest.raises(InputError, match="cannot do this"):
        labctl.run(CASES / "daily-dc.yaml", "sim-b1500", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    strong = b1500(tmp_path, simulated={"modules": "0;0;0;B1517A;B1510A"})
    assert "Unchecked" not in str(labctl.check(CASES / "daily-dc.yaml", strong))


def test_a_real_bench_declares_its_modules_or_check_names_them_as_unchecked(tmp_path):
    recipe = CASES / "daily-dc.yaml"
    assert "smu: the limits of its modules" in str(labctl.check(recipe, b1500(tmp_path, real=True)))
    with pytest.raises(InputError, match="cannot do this"):
        labctl.check(recipe, b1500(tmp_path, real=True, options={"modules": {4: "B1517A", 5: "B1517A"}}))
    strong = b1500(tmp_path, real=True, options={"modules": {4: "B1517A", 5: "B1510A"}})
    assert "Unchecked" not in str(labctl.check(recipe, strong))
    with pytest.raises(InputError, match="Did you mean 'B1510A'"):
        labctl.check(recipe, b1500(tmp_path, real=True, options={"modules": {5: "B1510"}}))


def test_a_wrongly_declared_module_is_refused_before_any_output_with_no_advice_to_resume(tmp_path):
    bench = b1500(tmp_path, options={"modules": {4: "B1517A", 5: "B1510A"}})
    with pytest.raises(InputError, match="slot 5 of smu holds a B1510A, but it reports B1517A"):
        labctl.check("diode", bench)
    done = labctl_process("run", CASES / "daily-dc.yaml", "--bench", bench, "--out", tmp_path / "run")
    assert done.returncode == 1 and "Correct 'modules'" in done.stderr and "resume" not in done.stderr
    assert not [command for command in sent(tmp_path / "run") if command.startswith("CN")]


def test_check_refuses_a_calibration_that_the_run_would_refuse(tmp_path):
    stimulus = {"from": "1 GHz", "to": "2 GHz", "points": 11, "power": "-25 dBm"}
    bench = edited("bench", "sim-b2900", tmp_path, lambda d: d["simulation"].update(calibration=stimulus))
    with pytest.raises(SetupError) as by_run:
        labctl.run("small-signal", bench, out=tmp_path / "run", report=False)
    with pytest.raises(InputError) as by_check:
        labctl.check("small-signal", bench)
    assert str(by_check.value) == str(by_run.value)


def test_a_method_that_its_step_cannot_feed_is_refused():
    with pytest.raises(InputError, match="Step 'output' must drive 'high'"):
        labctl.check(CASES / "wrong-method.yaml", "sim-b2900")


@pytest.mark.parametrize(
    ("recipe", "entry", "message"),
    [
        ("resistor", {"method": "diode", "iv": "iv"}, "must drive 'anode' or 'gate'"),
        ("resistor", {"method": "resistor", "iv": "iv", "pulsed": "iv"}, "must have a 'pulse'"),
        ("small-signal", {"method": "diode", "iv": "contact_check"}, "at least 4 different bias points"),
        (
            "small-signal",
            {"method": "small-signal", "pinched": "hot", "forward": "forward", "hot": "pinched"},
            "must hold 'drain' at 0 V",
        ),
        (
            "small-signal",
            {"method": "substrate", "cold": "pinched", "open": "pinched", "short": "forward"},
            "must measure 4 ports",
        ),
    ],
)
def test_each_need_of_a_method_is_checked(recipe, entry, message, tmp_path):
    with pytest.raises(InputError, match=message):
        labctl.check(edited("recipe", recipe, tmp_path, lambda d: d.update(extract=[entry])), "sim-b2900")


def test_the_steady_drain_is_measured_while_the_gate_pulses(tmp_path):
    drain = {}
    for bench in BENCHES[1:]:
        run = labctl.run(CASES / "gate-lag.yaml", bench, out=tmp_path / bench, report=False)
        (sweep,) = run.measurements("gatelag")
        assert sweep.status == {"gate": "NN", "drain": "NN"}
        drain[bench] = sweep.current["drain"]
    assert drain["sim-b1500"] == pytest.approx(drain["sim-b2900"], rel=0.02, abs=1e-4)
    assert drain["sim-b1500"][1] > 1e-3
    assert "pulses 2 times over" in str(labctl.check(CASES / "gate-lag.yaml", "sim-b1500"))


def test_pulses_that_must_not_be_repeated_are_refused_where_they_would_be(tmp_path):
    recipe = write(tmp_path, "r.yaml", (CASES / "gate-lag.yaml").read_text() + "    repeatable: false\n")
    labctl.check(recipe, "sim-b2900")
    with pytest.raises(InputError, match="would apply these pulses 2 times"):
        labctl.check(recipe, "sim-b1500")
