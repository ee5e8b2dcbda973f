import csv
import os
import re
import shutil
from html import unescape
from io import BytesIO
from zipfile import ZipFile

import pytest

import labctl
from labctl.console.app import create_app
from labctl.console.forms import recipe_parameters
from labctl.console.jobs import Jobs
from labctl.console.page_words import in_page_words
from labctl.drawing.labels import value_of
from labctl.store.folder import locked

from ..benches import HEADER, json_lines, wafer_map, write
from ..report.support import Page, edit_info, write_lines
from .support import run_form


def mistakes(reply):
    found = re.findall(r'<div class="mistake" id="([^"]*)-mistake"[^>]*>(.*?)</div>', reply.text, re.DOTALL)
    return {name: unescape(re.sub("<.*?>", "", text)) for name, text in found}


def test_a_parameter_has_its_unit_and_the_comment_beside_or_above_it(lab):
    write(
        lab,
        "r.yaml",
        "parameters:  # not this\n  a: 47 mA  # beside\n  # above, on\n  # two lines\n  b: 40 % of $a\n"
        "  c: 3\n  d: 85 C\n",
    )
    assert [(p.name, p.quantity, p.description) for p in recipe_parameters("r.yaml")] == [
        ("a", "current, A", "beside"),
        ("b", "current, A", "above, on two lines"),
        ("c", "plain number", ""),
        ("d", "temperature, K", ""),
    ]


def test_every_shipped_parameter_is_described():
    recipes = labctl.available()["recipes"]
    assert [(r, p.name) for r in recipes for p in recipe_parameters(r) if not p.description] == []


@pytest.mark.parametrize(
    ("field", "text", "said"),
    [
        ("set.vds", "50 V", "outside the drain's limits"),
        ("set.ids", "300 mA", "'300 mA' is refused"),
        ("set.ids", "30", "'30' has no unit"),
        ("set.ids", "20 mV", "'20 mV' is a voltage"),
        ("width", "wide", "'wide'"),
        ("temperature", "600 C", "'600 C' is refused"),
        ("sim_errors", "tipical", "typical"),
    ],
)
def test_a_mistake_shows_beside_the_field_that_caused_it(client, field, text, said):
    reply = client.post(
        "/new", run_form("small-signal", "sim-b2900", **{field: text, "set.rf_power": "-20 dBm"})
    )
    assert reply.status == 422
    assert list(mistakes(reply)) == [field]
    assert said in mistakes(reply)[field]
    assert not re.search(r"line \d|--\w", mistakes(reply)[field])
    assert f'value="{text}"' in reply.text
    assert Jobs().all() == []


def test_calibrate_and_bench_keep_their_forms_too(client):
    def refused(route, form):
        return list(mistakes(client.post(route, form)))

    assert refused("/calibrate", run_form("small-signal", "sim-b2900", **{"set.rf_power": "40 dBm"})) == [
        "set.rf_power"
    ]
    assert refused("/calibrate", run_form("diode", "sim-b2900")) == ["recipe"]
    assert refused("/bench", {"bench": "sim-b2900", "resistor": "1 Mohm"}) == ["resistor"]
    assert refused("/bench", {"bench": "sim-b2900", "resistor": "50 ohm", "terminal": "gat"}) == ["terminal"]
    assert Jobs().all() == []


@pytest.mark.parametrize(
    ("message", "on_a_page"),
    [
        ("Add 'width: 100 um', or give --width.", "Add 'width: 100 um', or give “Device width”."),
        ("Then run `labctl off` in a terminal.", "Then use “Switch off”."),
        ("Run `labctl resume --repeat-stress`.", "Use “Resume” with “Apply a stress again”."),
        ("'--width' in a--b/--c.csv is not a number.", "'--width' in a--b/--c.csv is not a number."),
    ],
)
def test_a_message_names_the_pages_control_and_not_a_flag(message, on_a_page):
    assert in_page_words(message) == on_a_page


def test_mistakes_in_files_and_names_have_their_fields_too(client, lab):
    write(lab, "broken.yaml", "labctl: 1\nsteps: [\n")
    write(lab, "map.yaml", "labctl: 1\ndies: [[0, 0], [0, 0]]\n")
    found = mistakes(
        client.post("/new", run_form("broken.yaml", "sim-b2900", lot="x" * 99, temperature="hot"))
    )
    assert sorted(found) == ["lot", "recipe", "temperature"]
    assert "broken.yaml, line 3" in found["recipe"]
    assert (
        "listed twice"
        in mistakes(client.post("/new", run_form("diode", "sim-b2900", wafer="map.yaml")))["wafer"]
    )
    assert list(mistakes(client.post("/bench", {"bench": "sim-b2900", "resistor": "5 V"}))) == ["resistor"]


def test_one_recipes_values_are_never_taken_for_anothers(client):
    form = run_form("cold-fet-dc", "sim-b2900", **{"set.ig_max": "47 mA"}) | {"recipe": "gate-metal"}
    reply = client.post("/new", form)
    assert list(mistakes(reply)) == ["recipe"]
    assert 'value="47 mA"' not in reply.text


def test_the_list_filters_and_shows_damage(client, lab, device_run):
    for name, lot in (("first", "L1"), ("second", "L2"), ("torn", "L1")):
        edit_info(shutil.copytree(device_run.path, lab / "runs" / name), lambda i, lot=lot: i.update(lot=lot))
    (lab / "runs" / "torn" / "run.json").write_text("{")

    def listed(**filters):
        return sorted(re.findall(r'href="/run\?run=(\w+)', client.get("/", **filters).text))

    assert (listed(), listed(lot="l2"), listed(status="damaged")) == (
        ["first", "second", "torn"],
        ["second"],
        ["torn"],
    )
    assert "is not a date" in client.get("/", since="yesterday").text
    assert client.get("/run", run="torn").status == 200
    assert "run.json is damaged" in client.get("/view", run="torn").text


def test_any_die_shows_its_own_values_sweeps_and_fit(client, lab, wafer_run):
    shutil.copytree(wafer_run.path, lab / "runs" / "w")
    assert not wafer_run.result("cold-fet-dc", (1, 1)).figures  # so the console has to fit it again
    titles = [figure.title for figure in wafer_run.result("cold-fet-dc", (0, 0)).figures]
    text = Page(client.get("/die", run="w", die="1,1").text).text
    assert re.search(r"cold-fet-dc at 2[67][.\d]* °C", text)  # the chuck, near 300 K
    assert titles
    assert all(title in text for title in (*titles, "split: gate voltage"))
    own, other = (value_of(wafer_run.result("cold-fet-dc", d).parameters["Rs"]) for d in ((1, 1), (0, 0)))
    assert " ".join(own.split()) in text
    assert " ".join(other.split()) not in text
    assert "fit-differs" not in text
    assert "Open" in Page(client.get("/die", run="w", die="2,0").text).text
    assert [client.get("/die", run="w", die=die).status for die in ("9,9", "one")] == [400, 400]


@pytest.mark.slow
def test_a_die_with_subsites_is_fitted_again_as_the_run_did(client, lab):
    dummies = [{"name": name, "dummy": name} for name in ("open", "short")]
    devices = [{"name": f"M{n}", "parameters": {"width": f"{14.4 * n:g} um"}} for n in (1, 2)]
    dies = wafer_map(lab, dies=[[1, 1]], subsites=dummies + devices)
    run = labctl.run("substrate", "sim-b2900", wafer=dies, out=lab / "runs" / "w", report=False)
    for stored in run.path.glob("extractions/*.figures*.json"):
        stored.unlink()  # as for any die but the first
    text = Page(client.get("/die", run="w", die="1,1").text).text
    assert all(f"The fit · substrate · Die 1,1 · {name}" in text for name in ("M1", "M2"))
    assert "Raw sweeps · Die 1,1 · open" in text
    assert "fit-differs" not in text


def test_a_long_sweep_is_drawn_while_it_grows(client, lab):
    step = "gate: {voltage: -1 V, compliance: 1 mA}, drain: {voltage: 1 V, compliance: 100 mA}"
    sampling = "measure: time-sampling, times: {from: 1 s, to: 20 s, points: 20}"
    recipe = write(lab, "drift.yaml", f"{HEADER}steps:\n  drift: {{{step}, {sampling}}}\n")
    run = labctl.run(recipe, "sim-b2900", out="runs/d", report=False).path
    events = json_lines(run / "journal.jsonl")
    write_lines(run / "journal.jsonl", [e for e in events if e["event"] in ("started", "attempt")])
    edit_info(run, lambda info: info.update(status="running"))
    whole = run / "sweeps" / "drift.csv"
    rows = whole.read_text().splitlines(keepends=True)
    whole.unlink()
    views = []
    with locked(run, "running"):
        for missing in (15, 5):
            whole.with_suffix(".so-far.csv").write_text("".join(rows[:-missing]))
            views.append(client.get("/view", run="d"))
    assert all("drift: drain current" in view.text for view in views)
    assert views[0].text != views[1].text
    assert views[0].headers["Labctl-Version"] != views[1].headers["Labctl-Version"]


def test_a_die_with_a_damaged_sweep_is_not_shown_as_passed(client, lab, wafer_run):
    run = shutil.copytree(wafer_run.path, lab / "runs" / "w")
    (run / "sweeps" / "c0_r0" / "split.csv").write_text("x")
    assert "Passed: 4 of 6" in Page(client.get("/view", run="w").text).text


def test_a_view_that_has_not_changed_is_not_sent_again(client, lab, wafer_run):
    run = shutil.copytree(wafer_run.path, lab / "runs" / "w")
    version = client.get("/view", run="w").headers["Labctl-Version"]
    assert client.get("/view", run="w", seen=version).status == 204
    edit_info(run, lambda info: info.update(status="running"))
    assert "Killed" in client.get("/view", run="w", seen=version).text


def test_every_download_of_a_die_holds_that_die_alone_and_is_named_after_it(client, lab, wafer_run):
    run = shutil.copytree(wafer_run.path, lab / "runs" / "w")
    edit_info(run, lambda info: info.update(lot="L 7/a", wafer_id="03", label=""))

    def download(what, **die):
        reply = client.get("/download", run="w", what=what, **die)
        assert reply.status == 200, what
        return reply.headers["Content-Disposition"].rpartition("=")[2], reply.content

    offered = re.findall(r'id="download-(\w+)"', client.get("/die", run="w", die="1,1").text)
    assert offered == ["results", "sweeps", "mdm", "stdf", "run"]
    files = {what: download(what, die="1,1") for what in offered}
    assert [name for name, _ in files.values()] == [
        *(f"L_7_a_03_c1_r1{end}" for end in ("_results.csv", "_sweeps.zip", "_mdm.zip", ".stdf")),
        "L_7_a_03_run.zip",
    ]
    rows = csv.DictReader(files["results"][1].decode("utf-8-sig").splitlines())
    assert {(row["col"], row["row"]) for row in rows} == {("1", "1")}
    assert {name.split("/")[1] for name in ZipFile(BytesIO(files["mdm"][1])).namelist()} == {"c1_r1"}
    assert len(files["stdf"][1]) < len(download("stdf")[1])
    ZipFile(BytesIO(files["run"][1])).extractall(lab / "copy")
    assert labctl.open_run(lab / "copy" / "w").status == "complete"
    assert client.get("/download", run="w", what="model", die="9,9").status == 404


@pytest.mark.slow
def test_touchstone_files_are_the_corrected_ones(client, lab):
    labctl.calibrate("small-signal-fast", "sim-b2900", out="runs/cal")
    run = labctl.run("small-signal-fast", "sim-b2900", calibration="runs/cal", out="runs/r", report=False)
    ZipFile(BytesIO(client.get("/download", run="r", what="touchstone").content)).extractall(lab / "out")
    theirs = pytest.importorskip("skrf").Network(str(lab / "out" / "r" / "hot.s2p"))
    assert theirs.s == pytest.approx(run.measurements("hot")[0].s)


def test_a_test_plan_is_offered_and_checked(client, lab):
    write(lab, "mine.yaml", "labctl: 1\nsequence:\n  - {recipe: diode, name: first}\n  - {recipe: diod}\n")
    form = client.get("/new").text
    assert re.search(r'Your test plans">\s*<option value="mine.yaml"', form)
    assert '<option value="temperature-and-stress"' in form
    assert "'diode'" in mistakes(client.post("/new", run_form("mine.yaml", "sim-b2900")))["recipe"]


def test_a_dropped_files_name_cannot_leave_its_folder_and_too_much_is_refused(lab):
    app = create_app(lab / "runs", "t", 80).test_client()

    def drop(*names, size=3):
        files = [(BytesIO(b"x" * size), name) for name in names]
        return app.post(
            "/files?token=t", data={"dropped": "yes", "file": files}, headers={"Origin": "http://localhost"}
        )

    assert drop("../../a 25 C.csv", "con.txt", "..").status_code == 200
    kept = [path for path in lab.parent.rglob("*") if path.is_file() and path.name != "unused"]
    assert sorted(path.name for path in kept) == ["_._", "_con.txt", "a 25 C.csv"]
    assert {path.parents[2] for path in kept} == {lab / "runs" / ".dropped"}
    assert "the same name" in drop("a.csv", "A.csv").text
    assert "at most 500 files" in mistakes(drop(*(f"{n}.csv" for n in range(501))))["file"]
    app.application.config["MAX_CONTENT_LENGTH"] = 1000
    refused = drop("large.csv", size=2000)
    assert refused.status_code == 413 and "Back to the files" in refused.text


def test_dropped_files_are_deleted_after_a_week_unless_they_were_extracted(lab, monkeypatch):
    app, dropped = create_app(lab / "runs", "t", 80).test_client(), lab / "runs" / ".dropped"
    monkeypatch.setattr(Jobs, "start", lambda self, request: "started")

    def post(name=None, **fields):
        files = {"file": (BytesIO(b"x"), name)} if name else {}
        return app.post("/files?token=t", data=fields | files, headers={"Origin": "http://localhost"})

    def age_by(days):
        for path in dropped.rglob("*"):
            os.utime(path, (path.stat().st_mtime - days * 86400,) * 2)

    (dropped / "0123456789ab" / "file").mkdir(parents=True)
    (dropped / "0123456789ab" / "file" / "of-an-earlier-release.csv").touch()
    assert post("extracted.csv", method="diode").status_code == 303
    post("forgotten.csv", dropped="yes")
    (forgotten,) = dropped.rglob("forgotten.csv")
    age_by(2)
    post("recent.csv", dropped="yes")
    age_by(6)
    stale_form = post(method="diode", **{"kept.file": forgotten.parents[1].name})
    assert "Choose at least one file" in mistakes(stale_form)["file"]
    left = {path.stem for path in dropped.rglob("*.csv")}
    assert left == {"of-an-earlier-release", "extracted", "recent"}
