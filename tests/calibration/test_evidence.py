"""A pass that rests on S-parameters needs a calibration that is verified, or that the bench vouches for."""

from dataclasses import replace

import pytest

import labctl
from labctl.calibration.measure import CalibrationRoutine
from labctl.calibration.of_run import with_calibration_doubts
from labctl.config.recipe import Extraction
from labctl.store.reader import RunReader

from ..benches import edited, json_lines, wafer_map, write
from .test_bench import RECIPE, bad

BENCH = "sim-b1500"
SPEC = {"small-signal.gm": ["40 mS", "60 mS"], "cold-fet-dc.Rs": ["1 ohm", "9 ohm"]}
ONLY_DC_PASSES = {"small-signal.gm": "incomplete", "cold-fet-dc.Rs": "pass"}


@pytest.fixture
def recipe(tmp_path):
    return edited("recipe", "small-signal-fast", tmp_path, lambda data: data.update(spec=SPEC))


def from_files(calibration, out, **changed):
    names = {"open": "open", "short": "short", "load": "load", "thru": "thru-1-2"} | changed
    files = {kind: calibration.path / "raw" / f"{name}.s2p" for kind, name in names.items()}
    return labctl.calibrate(out=out, kit="simulated", **files)


def test_only_a_verified_calibration_supports_a_pass(tmp_path, recipe):
    verified = labctl.calibrate(recipe, BENCH, out=tmp_path / "verified", sim_errors="typical")
    assert from_files(verified, tmp_path / "exchanged", open="short", short="open").status == "failed"
    unverified = from_files(verified, tmp_path / "unverified")
    run = labctl.run(
        recipe, BENCH, out=tmp_path / "run", calibration=unverified.path, sim_errors="typical", report=False
    )
    assert (run.exit_code, run.sites[0].spec) == (3, ONLY_DC_PASSES)
    assert "calibration-unverified" in run.sites[0].reason
    assert labctl.reextract(run.path, calibration=verified.path, report=False).exit_code == 0
    again = labctl.reextract(run.path, calibration=unverified.path, report=False)
    assert again.sites[0].spec == ONLY_DC_PASSES

    reader = RunReader(run.path)
    (attempt,) = reader.journal.attempts.values()
    heir = Extraction.model_construct(
        method="heir", name="heir", steps={}, inherited={"rs": ("small-signal", "Rs")}
    )
    with_heir = attempt.job.recipe
    with_heir = with_heir.model_copy(update={"extractions": (*with_heir.extractions, heir)})
    attempt.job = replace(attempt.job, subsite=attempt.job.subsite.model_copy(update={"recipe": with_heir}))
    (inherits,) = with_calibration_doubts(reader, [attempt], [labctl.Result("heir", {})])
    assert [notice.code for notice in inherits.doubts("any")] == ["calibration-unverified"]


def test_a_failed_calibration_that_is_allowed_supports_no_pass(tmp_path, recipe):
    bench = bad(tmp_path, {"standard": "load", "resistance": "2 ohm"})
    failed = labctl.calibrate(recipe, bench, out=tmp_path / "cal")
    run = labctl.run(
        recipe,
        BENCH,
        out=tmp_path / "run",
        calibration=failed.path,
        allow_failed_calibration=True,
        report=False,
    )
    assert run.sites[0].spec == ONLY_DC_PASSES
    assert "calibration-failed" in {notice.code for notice in run.result("small-signal").doubts("gm")}


def test_a_bench_that_allows_an_uncalibrated_analyser_vouches_for_nothing(tmp_path, recipe):
    def allow(bench):
        bench["instruments"]["vna"]["options"] = {"allow_uncalibrated": "true"}

    run = labctl.run(recipe, edited("bench", BENCH, tmp_path, allow), out=tmp_path / "run", report=False)
    assert run.sites[0].spec == ONLY_DC_PASSES


def test_an_exchanged_open_and_short_fails_on_the_bench(tmp_path, monkeypatch):
    place, other = CalibrationRoutine._place_probes, {"open": "short", "short": "open"}

    def on_the_other(routine, standard):
        kind = other.get(standard.kind)
        place(routine, replace(standard, name=kind, kind=kind) if kind else standard)

    monkeypatch.setattr(CalibrationRoutine, "_place_probes", on_the_other)
    done = labctl.calibrate(write(tmp_path, "rf.yaml", RECIPE), BENCH, out=tmp_path / "cal")
    assert done.status == "failed"
    assert "the open and the short changed places" in done.problems[0]


def test_the_analysers_own_calibration_is_watched_by_default(tmp_path, recipe):
    dies = wafer_map(tmp_path, dies=[[n, 0] for n in range(3)])
    run = labctl.run(recipe, BENCH, wafer=dies, out=tmp_path / "run", sim_errors="drift=8", report=False)
    assert {site.spec["small-signal.gm"] for site in run.sites} == {"incomplete"}


def test_stopping_and_going_on_does_not_forgive_a_drift(tmp_path, monkeypatch):
    recipe, dies = write(tmp_path, "rf.yaml", RECIPE), wafer_map(tmp_path, dies=[[0, 0], [1, 0]])

    def stop(event):
        if event.kind == "site":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labctl.run(recipe, BENCH, wafer=dies, out=tmp_path / "run", progress=stop, report=False)
    with monkeypatch.context() as patch:  # the simulator's own drift starts afresh with each command
        patch.setattr("labctl.sim_instruments.world.with_drift", lambda errors, f, s, seconds: 0.97 * s)
        for _ in range(2):
            with pytest.raises(labctl.LabctlError, match="Calibrate the analyser again"):
                labctl.resume(tmp_path / "run", report=False)
    assert [site.bin for site in labctl.resume(tmp_path / "run", report=False).sites] == [
        "suspect",
        "measured",
    ]


def test_a_session_checks_for_drift_when_asked_and_says_when_it_was_not(tmp_path, recipe):
    with labctl.Session(recipe, BENCH, out=tmp_path / "run", sim_errors="drift=20", report=False) as session:
        session.check_drift()
        session.measure(0, 0)
        with pytest.raises(labctl.LabctlError, match="has drifted"):
            session.check_drift()
        session.measure(1, 0)
    assert "drift" in {note.code for note in labctl.open_run(tmp_path / "run").sites[0].notes}
    assert "drift-unwatched" in {event.get("code") for event in json_lines(tmp_path / "run/journal.jsonl")}


def test_a_new_calibration_vouches_for_nothing_until_the_run_is_extracted_with_it(
    tmp_path, recipe, monkeypatch
):
    verified = labctl.calibrate(recipe, BENCH, out=tmp_path / "verified", sim_errors="typical")
    unverified = from_files(verified, tmp_path / "unverified")
    run = labctl.run(
        recipe, BENCH, out=tmp_path / "run", calibration=unverified.path, sim_errors="typical", report=False
    )

    def interrupted(_stored):
        raise KeyboardInterrupt

    monkeypatch.setattr("labctl.analysis.scheduler.extract_stored", interrupted)
    with pytest.raises(KeyboardInterrupt):
        labctl.reextract(run.path, calibration=verified.path)
    assert labctl.open_run(run.path).sites[0].spec == ONLY_DC_PASSES
    assert labctl.open_run(run.path).to_json() == run.to_json()
