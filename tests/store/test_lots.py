"""The yield of dies, grading again, and retests."""

import json
import shutil
from dataclasses import replace

import pytest

import labctl
from labctl.data.bins import SiteBin, die_bin
from labctl.report.status_banner import merged_warnings
from labctl.store.migrate import current_outcome

from ..finding.test_export import read_stdf
from ..report.support import edit_info, report_of
from .test_format_1 import SAMPLES

ONE_BAD_SUBSITE = """
labctl: 1
dies: [[0, 0], [1, 0], [2, 0]]
subsites:
  - {name: a}
  - {name: b, every: 2, simulated: {Rs: 20 ohm}}
spec: {diode.Rs: [null, 15 ohm]}
"""


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lot")
    wafer = written(folder, "map.yaml", ONE_BAD_SUBSITE)
    return labctl.run("diode", "sim-b2900", wafer=wafer, out=folder / "run", sim_values={"Rs": "10 ohm"})


def test_one_bad_subsite_fails_its_die_on_every_screen(measured):
    assert [site.bin for site in measured.sites].count("pass") == 3
    summary = measured.to_json()["summary"]
    assert (summary["yield"], summary["tested"], summary["bins"]) == (1 / 3, 3, {"fail": 2, "pass": 1})
    assert [(f["subsite"], f["limit"], f["dies"]) for f in summary["failures"]] == [("b", "diode.Rs", 2)]
    assert labctl.list_runs(measured.path)[0].result == "yield 33.3%"
    page = report_of(measured.path)
    assert "Yield 33.3 % Passed: 1 of 3 dies tested." in page.text
    assert "b: diode.Rs out of spec 2 dies" in page.text
    assert [svg.get("aria-label") for svg in page.pictures].count("Bins") == 1


def test_a_run_that_stored_the_yield_of_sites_is_listed_with_that_of_dies(measured):
    stored = {
        "outcome.json": {"verdicts": {"pass": 3, "fail": 2}, "yield": 0.6},
        "results.json": json.loads((measured.path / "results.json").read_text()),
    }
    assert current_outcome(stored.get)["yield"] == 1 / 3


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (SiteBin("measured", False, False), "pass"),
        (SiteBin("extraction-failed", False, False), "pass"),
        (SiteBin("extraction-failed", True, False), "extraction-failed"),
        (SiteBin("suspect", False, True), "suspect"),
        (SiteBin("open", False, False), "open"),
        (SiteBin("unfinished", True, False), "unfinished"),
    ],
)
def test_a_die_is_good_if_all_with_a_spec_passed_and_nothing_is_dead(other, expected):
    assert die_bin([SiteBin("pass", True, False), other]) == expected


def test_a_merged_warning_names_only_the_sites_that_have_it(measured):
    def doubting(site, name):
        doubt = labctl.Notice("unidentifiable", f"The data do not determine {name}.", (name,))
        return replace(site, results=(replace(site.results[0], warnings=(doubt,)),))

    sites = [doubting(site, name) for site, name in zip(measured.sites, ("Rs", "n", "Rs"), strict=False)]
    found = {warning.message.split()[-1]: warning.sites for warning in merged_warnings(sites)}
    assert found == {"Rs.": [0, 2], "n.": [1]}


@pytest.fixture
def stored(measured, tmp_path):
    return shutil.copytree(measured.path, tmp_path / "run")


def spec_file(folder, text):
    return written(folder, "spec.yaml", f"labctl: 1\n{text}")


def test_rebin_adds_a_version_fits_nothing_and_is_followed_from_then_on(stored, tmp_path, monkeypatch):
    sweeps = {path: path.read_bytes() for path in stored.rglob("sweeps/**/*.csv")}
    with monkeypatch.context() as patch:
        patch.setattr("labctl.analysis.scheduler.extract_attempt", None)
        patch.setattr("labctl.analysis.scheduler.extract_stored", None)
        run = labctl.rebin(stored, spec_file(tmp_path, "spec: {diode.Rs: [null, 25 ohm]}"))
    assert (run.yields.fraction, run.status, run.to_json()["run"]["extraction"]) == (1.0, "complete", 2)
    assert labctl.open_run(stored, extraction=1).yields.fraction == 1 / 3
    assert labctl.list_runs(stored)[0].pass_fraction == 1.0
    assert "Yield 100 %" in (stored / "report.html").read_text("utf-8")
    assert labctl.reextract(stored, report=False).yields.fraction == 1.0
    assert labctl.resume(stored, dies=[(0, 0)], report=False).yields.fraction == 1.0
    assert [labctl.open_run(stored, extraction=n).yields.good for n in (1, 2, 3)] == [1, 2, 3]
    assert all(path.read_bytes() == content for path, content in sweeps.items())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spec: {diode.Rz: [null, 25 ohm]}", "Rs"),
        ("spec: {c.diode.Rs: [null, 25 ohm]}", "no structure 'c'"),
        ("spec: {guard_band: 1}", "at least one limit"),
        ("spec: {diode.n: [1, 2]}\nbins: [{name: fail}]", "Another bin"),
        ("spec: {diode.n: [1, 2]}\nbins: [{name: any}, {name: best}]", "Put it last"),
    ],
)
def test_a_mistaken_spec_changes_nothing(stored, tmp_path, text, message):
    before = (stored / "run.json").read_bytes()
    with pytest.raises(labctl.InputError, match=message):
        labctl.rebin(stored, spec_file(tmp_path, text))
    assert (stored / "run.json").read_bytes() == before


def test_an_edit_to_an_earlier_spec_is_damage(stored, tmp_path):
    labctl.rebin(stored, spec_file(tmp_path, "spec: {diode.n: [1, 2]}"), report=False)
    edit_info(stored, lambda info: info["earlier_specs"][0]["limits"].clear())
    assert labctl.open_run(stored).status == "damaged"


def test_a_good_die_gets_the_first_grade_that_it_is_shown_to_meet(stored, tmp_path):
    text = """spec: {diode.Rs: [null, 25 ohm]}
bins:
  - {name: matched, spec: {b.diode.Rs: [null, 15 ohm]}}
  - {name: low-a, number: 150, spec: {a.diode.Rs: [null, 15 ohm], b.diode.n: [1, 2]}}
  - {name: rest}
"""
    run = labctl.rebin(stored, spec_file(tmp_path, text))
    assert [die.grade for die in run.dies] == ["low-a", "rest", "low-a"]  # die 1,0 has no b
    (file,) = labctl.export(stored, "stdf")
    records = read_stdf(file)
    assert [(r["HARD_BIN"], r["SOFT_BIN"]) for r in records["PRR"]] == [(1, 150), (1, 103), (1, 150)]
    assert {(r["SBIN_NAM"], r["SBIN_CNT"], r["SBIN_PF"]) for r in records["SBR"]} == {
        ("low-a", 2, "P"),
        ("rest", 1, "P"),
    }


def test_a_retest_keeps_both_yields_and_goes_on_after_a_stop(tmp_path):
    text = "labctl: 1\ndies: [[0, 0], [1, 0], [2, 0]]\ncontact_retries: 0\n"
    text += "simulated: {flaky_contact: [[1, 0], [2, 0]]}"
    wafer, out = written(tmp_path, "map.yaml", text), tmp_path / "run"

    def stop_after_a_die(event):
        if event.kind == "site":
            raise KeyboardInterrupt

    assert labctl.run("cold-fet-dc", "sim-b2900", wafer=wafer, out=out, report=False).yields.good == 1
    with pytest.raises(KeyboardInterrupt):
        labctl.resume(out, retest="open,short", dies=[(0, 0)], progress=stop_after_a_die, report=False)
    run = labctl.resume(out)
    assert [site.attempt for site in run.sites] == [2, 2, 2]
    summary = run.to_json()["summary"]
    assert (summary["yield"], summary["first_pass_yield"], summary["retested"]) == (1.0, 1 / 3, 3)
    assert "First-pass yield 33.3 %, before the retest of 3 dies." in report_of(out).text
    assert labctl.list_runs(out)[0].result == "yield 100.0%, first pass 33.3%"
    assert [site.attempt for site in labctl.resume(out, report=False).sites] == [2, 2, 2]


@pytest.mark.slow
def test_a_retest_takes_the_whole_of_each_chosen_die_and_no_other(stored):
    run = labctl.resume(stored, retest=["fail"], report=False)
    assert [{site.attempt for site in die.sites} for die in run.dies] == [{2}, {1}, {2}]
    for wrong, message in (
        ({"retest": "fial"}, "fail"),
        ({"dies": ["9,9"]}, "no die"),
        ({"dies": [3]}, "column"),
    ):
        with pytest.raises(labctl.InputError, match=message):
            labctl.resume(stored, **wrong)


@pytest.mark.slow
def test_a_retest_repeats_a_stress_only_when_asked(tmp_path):
    wafer, out = written(tmp_path, "map.yaml", "labctl: 1\ndies: [[0, 0]]"), tmp_path / "run"
    labctl.run("on-state-stress", "sim-b1500", wafer=wafer, out=out, report=False)
    (site,) = labctl.resume(out, dies=[(0, 0)], report=False).sites
    assert (site.attempt, len(site.stress)) == (1, 1)
    (site,) = labctl.resume(out, dies=[(0, 0)], repeat_stress=True, report=False).sites
    assert (site.attempt, len(site.stress)) == (2, 2)


@pytest.mark.slow
def test_the_first_pass_keeps_a_dies_own_results_and_its_series_through_a_new_extraction(tmp_path):
    gaps = "".join(f"  - {{name: g{gap}, gap: {gap} um, width: 100 um}}\n" for gap in (5, 10, 20, 40))
    text = f"labctl: 1\ndies: [[0, 0]]\ntemperatures: [25 C, 85 C]\nsubsites:\n{gaps}"
    text += "spec: {tlm.Rsheet: [1 ohm/sq, null]}"
    out = tmp_path / "run"
    labctl.run("tlm", "sim-b1500", wafer=written(tmp_path, "map.yaml", text), out=out, report=False)
    labctl.resume(out, retest="pass", report=False)
    yields = labctl.reextract(out, report=False).yields
    assert (yields.fraction, yields.first_pass.fraction, len(yields.retested)) == (1.0, 1.0, 1)
    first, final = (
        [r for site in each.dies[0].sites for r in site.results] for each in (yields.first_pass, yields)
    )
    assert [result.method for result in first] == [result.method for result in final]
    assert first != final


@pytest.mark.slow
def test_dead_dies_in_a_row_do_not_stop_their_own_retest(tmp_path):
    text = "labctl: 1\ndies: [[0, 0], [1, 0], [2, 0]]\nstop_after_failures: 2\n"
    text += "simulated: {open: [[0, 0], [2, 0]]}"
    out = tmp_path / "run"
    labctl.run("diode", "sim-b2900", wafer=written(tmp_path, "map.yaml", text), out=out, report=False)
    assert labctl.resume(out, retest="open", report=False).status == "complete"


@pytest.mark.slow
def test_sites_that_are_added_after_a_rebin_follow_its_spec(tmp_path):
    def measure(col):
        with labctl.Session("diode", "sim-b2900", out=tmp_path / "run", report=False) as session:
            return session.measure(col, 0).bin

    assert measure(0) == "measured"
    labctl.rebin(tmp_path / "run", spec_file(tmp_path, "spec: {diode.n: [3, 4]}"), report=False)
    assert measure(1) == "fail"
    assert labctl.open_run(tmp_path / "run", extraction=1).yields.fraction is None


@pytest.mark.parametrize("name", ["wafer", "two-temperatures"])
def test_a_run_of_format_1_is_graded_again_and_stays_whole(name, tmp_path):
    run = shutil.copytree(SAMPLES / name, tmp_path / "run")
    before = labctl.open_run(run)
    first = before.results[0]
    parameter, found = next((name, p) for name, p in first.parameters.items() if p.value and p.unit == "ohm")
    text = f"spec: {{{first.name}.{parameter}: [null, {found.value / 2} ohm]}}"
    after = labctl.rebin(run, spec_file(tmp_path, text), report=False)
    assert (after.status, after.sites[0].bin) == (before.status, "fail")
    assert labctl.list_runs(run)[0].status == before.status
    earlier = labctl.open_run(run, extraction=before.to_json()["run"]["extraction"])
    assert [site.bin for site in earlier.sites] == [site.bin for site in before.sites]


@pytest.mark.slow
def test_a_test_plans_aged_device_is_graded_again_but_never_retested(tmp_path):
    text = """labctl: 1
structures: {fresh: {subsite: 0, width: 100 um}, aged: {subsite: 1, width: 100 um}}
sequence:
  - {recipe: fet-dc}
  - stress: {recipe: on-state-stress, times: [10 s, 100 s]}
    structures: [aged]
    do: [{recipe: fet-dc, name: readout}]
"""
    wafer, out = written(tmp_path, "map.yaml", "labctl: 1\ndies: [[0, 0]]"), tmp_path / "run"
    labctl.run(written(tmp_path, "plan.yaml", text), "sim-b1500", wafer=wafer, out=out, report=False)
    spec = spec_file(tmp_path, "spec: {aged.readout.Idss: [1 A, null], aged.drift.Idss: [-1 A, 1 A]}")
    assert [failure.cause.limit for failure in labctl.rebin(out, spec).yields.failures] == ["readout.Idss"]
    run = labctl.resume(out, retest="fail", repeat_stress=True, report=False)
    assert {(site.site.subsite, site.attempt) for site in run.sites} == {("fresh", 2), ("aged", 1)}
