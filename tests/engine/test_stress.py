"""A stress step is applied once, unless the user asks for it again, and the run records it."""

from unittest import mock

import pytest

import labctl
from labctl.engine.bias import Bias

from ..benches import BENCHES, bench_with_faults, json_lines, wafer_map, watched_rigs, write
from .test_cases import CASES

LONG_HOLD = CASES / "long-hold.yaml"
READS = {"sim-hp4145a": "TV1", "sim-b2900": "MEAS?", "sim-b1500": "TV"}


def variant(folder, old, new):
    return write(folder, "recipe.yaml", LONG_HOLD.read_text().replace(old, new))


def failing_read(folder, bench="sim-b2900", kind="timeout", times=2):
    return bench_with_faults(bench, folder, {"kind": kind, "command": READS[bench], "times": times})


def applications(run):
    return [len(site.stress) for site in run.sites]


@pytest.mark.parametrize("bench", BENCHES)
def test_a_bus_fault_does_not_repeat_a_long_hold(bench, tmp_path):
    with watched_rigs() as rigs:
        run = labctl.run(LONG_HOLD, failing_read(tmp_path, bench), out=tmp_path / "run", report=False)
    assert 600 < rigs[-1].now() < 700 and not rigs[-1].outputs_on()
    (site,) = run.sites
    assert (site.bin, run.exit_code) == ("stress-interrupted", 1) and "--repeat-stress" in site.reason
    (stress,) = run.to_json()["sites"][0]["stress"]
    assert (stress["bias"], stress["finished"]) == ("anode at 40 mA", False)
    assert stress["seconds"] == pytest.approx(600, abs=10)


def test_resume_repeats_it_only_when_asked(tmp_path):
    run = labctl.run(LONG_HOLD, failing_read(tmp_path), out=tmp_path / "run", report=False)
    assert applications(labctl.resume(run.path, report=False)) == [1]
    assert applications(labctl.resume(run.path, retry_failed=True, report=False)) == [1]
    again = labctl.resume(run.path, repeat_stress=True, report=False)
    assert (again.exit_code, [stress.finished for stress in again.sites[0].stress]) == (0, [False, True])
    assert applications(labctl.resume(run.path, repeat_stress=True, report=False)) == [2]


@pytest.mark.parametrize("killed", [False, True])
def test_resume_does_not_repeat_a_hold_that_was_interrupted(killed, tmp_path):
    out = tmp_path / "run"

    def wait(_bias, seconds):
        if seconds == 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), mock.patch.object(Bias, "wait", wait):
        labctl.run(LONG_HOLD, "sim-b2900", out=out, report=False)
    if killed:  # a killed run writes nothing after the start of the stress
        lines = (out / "journal.jsonl").read_text().splitlines(keepends=True)
        events = [entry["event"] for entry in json_lines(out / "journal.jsonl")]
        (out / "journal.jsonl").write_text("".join(lines[: events.index("stress") + 1]))
    with watched_rigs() as rigs:
        run = labctl.resume(out, report=False)
    assert rigs[-1].now() < 10 and run.sites[0].bin == "stress-interrupted"
    assert (run.sites[0].stress[0].seconds is None) == killed


def test_a_damaged_file_is_no_reason_to_stress_again(tmp_path):
    run = labctl.run(LONG_HOLD, "sim-b2900", out=tmp_path / "run", report=False)
    (run.path / "sweeps" / "stress.csv").write_text("spoilt")
    resumed = labctl.resume(run.path, report=False)
    assert (resumed.sites[0].bin, applications(resumed)) == ("stress-interrupted", [1])


@pytest.mark.parametrize(
    ("keys", "bin_"),
    [
        ("hold: 1 s", "measured"),
        ("repeatable: false", "stress-interrupted"),
        ("hold: 600 s\n    repeatable: true", "measured"),
    ],
)
def test_the_recipe_can_say_whether_a_step_may_be_repeated(keys, bin_, tmp_path):
    recipe = variant(tmp_path, "hold: 600 s", keys)
    run = labctl.run(recipe, failing_read(tmp_path), out=tmp_path / "run", report=False)
    assert run.sites[0].bin == bin_


def test_a_fault_before_the_hold_begins_is_retried(tmp_path):
    bench = bench_with_faults("sim-b2900", tmp_path, {"kind": "timeout", "command": "PROT"})
    run = labctl.run(LONG_HOLD, bench, out=tmp_path / "run", report=False)
    assert (run.exit_code, applications(run)) == (0, [1])
    assert [note.code for note in run.sites[0].notes] == ["retry", "stress"]


def test_no_new_touchdown_follows_a_stress(tmp_path):
    after = "hold: 600 s\n  after:\n    anode: {current: 1 mA, compliance: 3 V, expect: [0.2 V, 2 V]}"
    wafer = wafer_map(tmp_path, dies=[[0, 0], [1, 0]], contact_retries=3, simulated={"open": [[0, 0]]})
    recipe = variant(tmp_path, "hold: 600 s", after)
    run = labctl.run(recipe, "sim-b2900", wafer=wafer, out=tmp_path / "run", report=False)
    assert ([site.bin for site in run.sites], applications(run)) == (["open", "measured"], [1, 1])
    said = []
    assert applications(labctl.resume(run.path, retry_failed=True, progress=said.append)) == [1, 1]
    assert "--repeat-stress" in said[0].message
    asked = labctl.resume(run.path, retry_failed=True, repeat_stress=True, report=False)
    assert applications(asked) == [2, 1]


@pytest.mark.parametrize("bench", BENCHES)
def test_a_sweep_in_several_segments_is_held_once(bench, tmp_path):
    levels = "[{from: 1 mA, to: 5 mA, points: 5}, {from: 35 mA, to: 40 mA, points: 5}]"
    with watched_rigs() as rigs:
        labctl.run(variant(tmp_path, "40 mA", levels), bench, out=tmp_path / "run", report=False)
    assert 600 < rigs[-1].now() < 700


def test_two_garbled_replies_after_the_hold_do_not_repeat_it(tmp_path):
    clean = labctl.run(LONG_HOLD, "sim-b2900", out=tmp_path / "clean", report=False)
    exchanges = [e for e in json_lines(clean.path / "transcript.jsonl") if e.get("op") in ("write", "read")]
    reply = next(n for n, entry in enumerate(exchanges, 1) if entry["t"] > 600 and entry["op"] == "read")
    garbled = [{"kind": "garbled", "at": at} for at in (reply, reply + 2)]
    with watched_rigs() as rigs:
        bench = bench_with_faults("sim-b2900", tmp_path, *garbled)
        run = labctl.run(LONG_HOLD, bench, out=tmp_path / "run", report=False)
    assert (run.sites[0].bin, applications(run)) == ("stress-interrupted", [1]) and rigs[-1].now() < 700
