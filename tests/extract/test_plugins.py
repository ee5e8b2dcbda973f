"""Users' own methods: the example in the docs, and plug-ins that are broken in each way."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import labctl
from labctl.cli import main
from labctl.extract import registry
from tests.resources import ROOT

EXAMPLE = ROOT / "docs" / "examples" / "turn-on-method"
SOURCE = (EXAMPLE / "labctl_turn_on.py").read_text()
RECIPE = """
labctl: 1
device: diode
limits: {anode: {voltage: [0 V, 3 V], current: [0 A, 50 mA]}}
steps:
  forward: {anode: {current: {from: 1 uA, to: 40 mA, per_decade: 10}, compliance: 3 V}}
extract:
  - {method: turn-on, iv: forward}
  - {method: diode, iv: forward}
spec: {turn-on.Von: [0.2 V, 1.5 V]}
"""


@pytest.fixture
def site_packages(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (tmp_path / "recipe.yaml").write_text(RECIPE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(folder)
    registry.forget_plugins()
    yield folder
    uninstall(folder)


def install(folder, source, name="turn-on", package="labctl_turn_on"):
    """What pip would leave, without the time that pip takes."""
    (folder / f"{package}.py").write_text(source)
    (info := folder / f"{package}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {package.replace('_', '-')}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[labctl.methods]\n{name} = {package}\n")
    registry.forget_plugins()


def uninstall(folder):
    shutil.rmtree(folder, ignore_errors=True)
    for module in [name for name in sys.modules if name.startswith(("labctl_turn_on", "other_"))]:
        del sys.modules[module]
    registry.forget_plugins()


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["labctl", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run


def test_the_example_installs_and_works_everywhere(site_packages, tmp_path, command):
    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--quiet"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "-t", site_packages, source], check=True
    )
    registry.forget_plugins()
    assert "labctl-turn-on 1.0" in labctl.available()["methods"]["turn-on"]

    current = np.linspace(1e-3, 1e-2, 10)
    (tmp_path / "iv.csv").write_text("V (V),I (A)\n" + "".join(f"{0.7 + 12 * i},{i}\n" for i in current))
    code, said = command("extract", "turn-on", "iv.csv", "--above", "2mA", "--width", "100um", "--json")
    (found,) = json.loads(said)["results"]
    assert code == 0
    assert [found["parameters"][name]["value"] for name in ("Von", "Ron")] == pytest.approx([0.7, 12])
    assert found["tables"][0]["rows"][0][:2] == ["Ron", pytest.approx(1.2)]

    (tmp_path / "map.yaml").write_text("labctl: 1\ndies: [[0, 0], [1, 0]]\n")
    assert command("check", "recipe.yaml", "--bench", "sim-b1500")[0] == 0
    run = labctl.run("recipe.yaml", "sim-b1500", wafer="map.yaml", out="run")
    assert [site.spec for site in run.sites] == [{"turn-on.Von": "pass"}] * 2
    assert run.info["methods"]["turn-on"] == {
        "distribution": "labctl-turn-on",
        "version": "1.0",
        "scope": "site",
    }
    report = (run.path / "report.html").read_text("utf-8")
    assert "Von · turn-on" in report
    assert "Turn-on voltage" in report
    again = labctl.reextract("run", options={"turn-on.above": "1 mA"}, report=False)
    von = [r.result("turn-on", (0, 0)).parameters["Von"].value for r in (run, again)]
    assert von[1] < von[0]
    assert ".subckt turn_on_c1_r0 anode cathode" in labctl.export("run", "spice")[0].read_text()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_library", "absent_library"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def analyse(:", "SyntaxError"),
        ("METHOD = 3", "has no METHOD"),
        (SOURCE.replace('name="turn-on"', 'name="other"'), "entry point's name"),
        (SOURCE.replace('"above": Option', '"out": Option'), "'out' cannot name"),
    ],
    ids=["import", "exit", "syntax", "no-declaration", "misnamed", "reserved-word"],
)
def test_one_that_does_not_load_is_named_and_harms_no_other(site_packages, command, source, cause):
    install(site_packages, source)
    for words in (
        ("check", "recipe.yaml", "--bench", "sim-b1500"),
        ("extract", "turn-on", "a.csv", "--above=1mA"),
    ):
        code, said = command(*words)
        assert code == 2
        assert "labctl-turn-on 1.0" in said
        assert cause in said
    assert cause in labctl.available()["methods"]["turn-on"]
    assert command("extract", "--help")[0] == 0
    assert command("check", "diode", "--bench", "sim-b1500")[0] == 0
    assert labctl.init("mine")


def test_labctls_own_method_keeps_its_name(site_packages):
    install(site_packages, SOURCE, name="diode")
    with pytest.warns(registry.PluginWarning, match="'diode' of the package labctl-turn-on 1.0 is ignored"):
        assert "Is" in registry.METHODS["diode"].parameters


def test_two_packages_with_one_name_are_both_named(site_packages):
    install(site_packages, SOURCE)
    install(site_packages, SOURCE, package="other_lab")
    with pytest.raises(labctl.InputError, match=r"(?=.*labctl-turn-on 1.0)(?=.*other-lab 1.0)"):
        labctl.check("recipe.yaml", "sim-b1500")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit", "SystemExit"),
        ("return {'Von': 0.7}", "returned dict"),
        ("return Result('turn-on', {'Von': 0.7})", "AttributeError"),
        ("return Result('turn-on', {'Von': Parameter(700.0, 1.0, 'mV')})", "declares Von in 'V'"),
    ],
)
def test_one_that_fails_leaves_the_sweeps_and_the_other_results(site_packages, body, cause):
    install(site_packages, f"{SOURCE}\ndef analyse(inputs):\n    {body}\n")
    run = labctl.run("recipe.yaml", "sim-b1500", out="run", report=False)
    (site,) = run.sites
    assert (run.status, site.bin, run.info["alarm"]) == ("complete", "extraction-failed", False)
    assert cause in site.reason
    assert "labctl-turn-on 1.0" in site.reason
    assert [result.method for result in site.results] == ["diode"]
    assert len(run.measurements("forward")[0]) > 40


def test_a_failing_netlist_or_schematic_is_left_out(site_packages):
    install(site_packages, f"{SOURCE}\nsubcircuits = drawings = lambda *_: 1 / 0\n")
    with pytest.warns(registry.PluginWarning, match="schematic output is left out"):
        assert labctl.run("recipe.yaml", "sim-b1500", out="run").exit_code == 0
    with pytest.warns(registry.PluginWarning, match="labctl-turn-on 1.0 raised ZeroDivisionError"):
        assert ".subckt diode" in labctl.export("run", "spice")[0].read_text()


def test_other_model_files_and_combined_results(site_packages, tmp_path):
    hooks = """
def extra_files(result, name):
    return {"model.va": name, "../escape.txt": "kept inside"}

def by_die(results):
    return Result("turn-on-mismatch", {"dVon": Parameter(len(results) * 1e-3, 0.0, "V")})
"""
    install(site_packages, SOURCE + hooks)
    labctl.run("recipe.yaml", "sim-b1500", out="one", report=False)
    written = labctl.export("one", "spice", out=tmp_path / "models" / "d.lib")
    assert {path.parent.name for path in written} == {"models"}
    assert (tmp_path / "models" / "d.va").read_text() == "turn_on"

    (tmp_path / "map.yaml").write_text("labctl: 1\ndies: [[0, 0]]\nsubsites: [{name: a}, {name: b}]\n")
    run = labctl.run("recipe.yaml", "sim-b1500", wafer="map.yaml", out="wafer")
    assert run.result("turn-on-mismatch", (0, 0)).parameters["dVon"].value == 2e-3
    assert "dVon · turn-on-mismatch" in (run.path / "report.html").read_text("utf-8")


def test_a_run_opens_without_its_method_and_names_the_package(site_packages):
    install(site_packages, SOURCE)
    before = labctl.run("recipe.yaml", "sim-b1500", out="run", report=False).result("turn-on")
    uninstall(site_packages)
    missing = "'turn-on' is not installed. It came from the package labctl-turn-on 1.0"
    with pytest.warns(registry.PluginWarning, match=missing):
        assert labctl.open_run("run").result("turn-on").to_json() == before.to_json()
        assert "labctl-turn-on 1.0" in labctl.write_report("run").read_text("utf-8")
        assert ".subckt diode" in labctl.export("run", "spice")[0].read_text()
    with pytest.raises(labctl.InputError, match=missing):
        labctl.reextract("run")
