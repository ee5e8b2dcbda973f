"""Whole runs on instruments as they are found on a real bench."""

import json
from pathlib import Path

import pytest

import labctl
from labctl.errors import LabctlError, SetupError

from ..benches import HEADER, SHORT_RUN, edited, watched_rigs, write

HOLD = HEADER + "steps:\n  wait:\n    gate: {voltage: -1 V, compliance: 1 mA}\n    settle: 8 s\n"


def vna_left_with(folder, **settings):
    return edited(
        "bench", "sim-b2900", folder, lambda b: b["instruments"]["vna"]["simulated"].update(settings)
    )


def test_port_extension_is_a_warning_to_doctor_and_stops_a_run_before_any_output(tmp_path):
    bench = vna_left_with(tmp_path, port_extension="2 ps")
    assert any(f.level == "warning" and "port extension" in f.message for f in labctl.doctor(bench))
    with pytest.raises(SetupError, match="port extension"):
        labctl.run("small-signal", bench, out=tmp_path / "run")
    assert ":OUTP1 ON" not in (tmp_path / "run" / "transcript.jsonl").read_text()


def test_a_run_records_what_the_analyser_could_not_report(tmp_path):
    labctl.run("resistor", vna_left_with(tmp_path, fixture_simulator="absent"), out=tmp_path / "run")
    settings = json.loads((tmp_path / "run" / "run.json").read_text())["instruments"]["vna"]["settings"]
    assert (settings["port extension"], settings["fixture simulator"]) == ("off", "unknown")
    assert "instrument-warning" in (tmp_path / "run" / "journal.jsonl").read_text()


def test_an_hp_4145_is_calibrated_between_sites_with_the_probes_up_and_the_run_replays(tmp_path):
    def every_20_s(bench):
        bench["instruments"]["smu"]["options"] = {"calibration_interval": "20 s"}

    bench, recipe = edited("bench", "sim-hp4145a", tmp_path, every_20_s), write(tmp_path, "hold.yaml", HOLD)
    wafer = write(tmp_path, "map.yaml", "labctl: 1\ndies: [[0, 0], [1, 0], [2, 0], [3, 0], [4, 0], [5, 0]]\n")
    with watched_rigs() as rigs:
        labctl.run(recipe, bench, wafer=wafer, out=tmp_path / "run")
    transcript = tmp_path / "run" / "transcript.jsonl"
    sent = [json.loads(line).get("sent", "") for line in transcript.read_text().splitlines()]
    order = [command for command in sent if command == "CA1" or command.startswith("move_chuck")]
    assert 2 <= order.count("CA1") <= 1 + rigs[0].now() // 20
    assert all(order[n - 1] == "move_chuck_separation" for n in range(1, len(order)) if order[n] == "CA1")
    labctl.replay(transcript, out=tmp_path / "again")


def test_a_transcript_of_older_drivers_says_why_it_cannot_be_replayed(tmp_path):
    released = Path(__file__).parents[1] / "data" / "format-1" / "interrupted" / "transcript.jsonl"
    with pytest.raises(LabctlError, match=r"drivers change between releases.*\(0\.1\.0\).*resumed"):
        labctl.replay(released, out=tmp_path / "again")


def test_an_hp_4145_that_switches_its_drain_on_first_harms_nothing(tmp_path):
    def drain_first(bench):
        bench["instruments"]["smu"]["simulated"] = {"output_sequence": "2134"}

    recipe = write(tmp_path, "short.yaml", SHORT_RUN)
    with watched_rigs() as rigs:
        labctl.run(recipe, edited("bench", "sim-hp4145a", tmp_path, drain_first), out=tmp_path / "run")
    assert "MD ME1" in (tmp_path / "run" / "transcript.jsonl").read_text()
    assert rigs[0].violations() == []
