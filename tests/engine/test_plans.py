"""Test plans: their loops, names and specs, and going on after a stop or a kill."""

import json
import re
from contextlib import contextmanager
from unittest import mock

import pytest

import labctl
from labctl.bias.outputs import Bias
from labctl.cli import main
from labctl.config.bench import Bench
from labctl.engine.active_bench import ActiveBench
from labctl.engine.device import DeviceRunner
from labctl.engine.stress import StressRecord
from labctl.errors import InstrumentError, StorageError, UnsafeError
from labctl.store.growing_file import GrowingFile
from labctl.store.reader import RunReader

from ..benches import json_lines, wafer_map, watched_rigs
from ..resources import ROOT

pytestmark = pytest.mark.usefixtures("patient_runs")
CASES = ROOT / "tests" / "data" / "cases" / "plans"
HOLD = {
    "device": "diode",
    "limits": {"anode": {"voltage": ["-2 V", "2 V"], "current": ["-20 mA", "20 mA"]}},
    "steps": {
        "hold": {
            "measure": "time-sampling",
            "times": ["1 s"],
            "anode": {"current": "5 mA", "compliance": "2 V"},
        }
    },
}
READ = {"recipe": "diode", "name": "readout"}


def write(folder, name="plan", **keys):
    (folder / "hold.yaml").write_text(json.dumps({"labctl": 1, **HOLD}))
    path = folder / f"{name}.yaml"
    path.write_text(json.dumps({"labctl": 1, **keys}, indent=1))
    return path


def stress(times=("10 s", "100 s"), recipe="hold.yaml", **keys):
    return {"stress": {"recipe": recipe, "times": times, **keys}, "do": [READ]}


def run(plan, **options):
    return labctl.run(plan, "sim-b2900", out=plan.parent / "run", **{"report": False} | options)


def served(finished):
    return sum(applied.seconds for site in finished.sites for applied in site.stress)


@contextmanager
def dying():
    """As after a kill, nothing is recorded once the exception is raised."""
    with (
        mock.patch.object(ActiveBench, "recover"),
        mock.patch.object(ActiveBench, "_close"),
        mock.patch.object(StressRecord, "end", autospec=True, side_effect=_end_unless_cut_short),
        mock.patch("labctl.runs.measure.conclude"),
        pytest.raises(KeyboardInterrupt),
    ):
        yield


def _end_unless_cut_short(record, *, finished, end=StressRecord.end):
    if finished:
        end(record, finished=True)


@pytest.mark.parametrize("dies", [None, [[0, 0], [1, 0]]])
def test_a_plan_runs_on_one_device_as_on_a_wafer(tmp_path, dies):
    plan = write(
        tmp_path,
        structures={"a": {}, "b": {"simulated": {"Rs": "9 ohm"}, "length": "2 um"}},
        sequence=[
            {"temperature": ["25 C", "85 C", "25 C"], "do": [{"recipe": "diode"}]},
            stress() | {"structures": "b"},
        ],
        spec={"b.readout.Rs": ["8 ohm", "10 ohm"]},
    )
    with watched_rigs() as rigs:
        done = run(plan, wafer=dies and wafer_map(tmp_path, dies=dies), report=True)
    assert (done.exit_code, rigs[0].violations(), rigs[0].outputs_on()) == (0, [], [])
    first_die = [r for r in done.results if r.method == "diode" and (r.site.col, r.site.row) == (0, 0)]
    found = [
        (r.site.subsite, r.name, round(r.conditions.temperature), r.conditions.stress_time) for r in first_die
    ]
    assert found == [
        *((name, "diode", kelvin, None) for kelvin in (298, 358, 298) for name in "ab"),
        *(("b", "readout", 298, seconds) for seconds in (0, 10, 100)),
    ]
    assert first_die[-1].parameters["Rs"].value == pytest.approx(9, rel=0.05)
    assert first_die[-1].conditions.length == 2e-6
    assert first_die[0].parameters["Rs"].value != pytest.approx(9, rel=0.05)
    assert [site.bin for site in done.sites].count("pass") == 3 * len(dies or [0])
    # Each interval also holds its bias for the last reading.
    assert 100 <= served(done) / len(dies or [0]) <= 101.5
    assert done.measurements("hold", job=done.sites[-2].job.number)[0].time[-1] == pytest.approx(90, abs=0.5)
    assert labctl.open_run(done.path).to_json() == done.to_json()
    assert labctl.export(done.path, "csv") and labctl.export(done.path, "stdf")


def test_the_probes_stay_down_from_a_stress_to_its_read_out(tmp_path):
    done = run(write(tmp_path, sequence=[stress()]), wafer=wafer_map(tmp_path, dies=[[0, 0], [1, 0]]))
    sent = json.dumps(json_lines(done.path / "transcript.jsonl")[1:])
    plain = labctl.run(
        "diode", "sim-b2900", wafer=tmp_path / "map.yaml", out=tmp_path / "plain", report=False
    )
    once = json.dumps(json_lines(plain.path / "transcript.jsonl")[1:])
    assert sent.lower().count("movechuckcontact") == once.lower().count("movechuckcontact") == 2
    delays = [
        a.recovery for a in RunReader(done.path).journal.attempts.values() if a.job.recipe.name == "diode"
    ]
    assert [delay is None for delay in delays] == [True, False, False] * 2
    replayed = labctl.replay(done.path / "transcript.jsonl", out=tmp_path / "replayed")
    assert replayed.results[-1].parameters["Rs"] == done.results[-1].parameters["Rs"]


def test_a_maps_temperature_may_repeat(tmp_path):
    dies = wafer_map(tmp_path, dies=[[0, 0]], temperatures=["25 C", "85 C", "25 C"])
    done = labctl.run("diode", "sim-b2900", wafer=dies, out=tmp_path / "run", report=False)
    assert [site.temperature for site in done.sites] == [298.15, 358.15, 298.15]
    assert len(list(done.path.glob("sweeps/*"))) == 3
    assert (
        len(
            [
                s
                for s in done.to_json()["summary"]["statistics"]
                if s["parameter"] == "Rs" and s["method"] == "diode"
            ]
        )
        == 3
    )


@pytest.mark.parametrize("killed", [False, True])
def test_a_stress_goes_on_with_the_time_already_served(tmp_path, killed):
    plan, add, rows = write(tmp_path, sequence=[stress(["10 s", "1000 s"])]), GrowingFile.append, []

    def stop_halfway(file, table):
        add(file, table)
        rows.append(float(table.splitlines()[-1].split(",")[0]))
        if rows[-1] > 400:
            raise KeyboardInterrupt

    with (
        mock.patch("labctl.store.growing_file.GrowingFile.append", stop_halfway),
        dying() if killed else pytest.raises(KeyboardInterrupt),
    ):
        run(plan)
    done = labctl.resume(tmp_path / "run", report=False)
    assert done.exit_code == 0
    assert [applied.seconds for applied in done.sites[3].stress] == pytest.approx(
        [rows[-1], 990 - rows[-1]], abs=0.5
    )
    assert 1000 <= served(done) <= 1001.5
    assert [site.attempt for site in done.sites] == [1] * 5


def test_a_stress_stops_on_a_limit(tmp_path):
    hold = json.loads(json.dumps(HOLD))
    hold["limits"]["anode"]["power"] = "1 mW"
    plan = write(tmp_path, sequence=[stress(recipe=write(tmp_path, "hot", **hold).name)])
    done = run(plan)
    assert [site.bin for site in done.sites] == ["measured", "incomplete", "not-run", "not-run", "not-run"]
    assert done.exit_code == 3 and served(done) < 2
    assert "above its limit" in done.sites[-1].reason
    assert served(labctl.resume(done.path, retry_failed=True, report=False)) == served(done)


@pytest.mark.parametrize(("size", "intervals"), [("1e-7 %", 1), ("50 %", 2)])
def test_a_stress_stops_on_a_shift(tmp_path, size, intervals):
    done = run(write(tmp_path, sequence=[stress(stop_on_shift={"readout.Rs": size})]))
    assert sum(len(site.stress) for site in done.sites) == intervals
    assert ("readout.Rs has shifted" in done.sites[-1].reason) == (intervals == 1)


def test_a_dead_device_is_not_stressed(tmp_path):
    dies = wafer_map(tmp_path, dies=[[0, 0], [1, 0]], simulated={"open": [[0, 0]]})
    done = run(write(tmp_path, sequence=[stress()]), wafer=dies)
    assert [site.site.col for site in done.sites if site.stress] == [1, 1]


def test_check_shows_the_whole_plan(tmp_path):
    plan = write(
        tmp_path, sequence=[{"temperature": "85 C", "soak": "10 min", "do": [stress(["1 h", "2 weeks"])]}]
    )
    checked = labctl.check(plan, "sim-b2900", wafer=wafer_map(tmp_path, dies=[[0, 0], [1, 0]]))
    assert checked.duration == pytest.approx(2 * 336 * 3600 + 600, abs=120)
    assert "5. diode at 85 C after 14 d 00 h of stress" in str(checked)
    assert str(checked).count("time sampling at") == 1
    assert any("stress" in line and "14 d" in line for line in checked.stress_lines())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sequence": [{"recipe": "diod"}]}, "line 5: sequence.recipe: .*Did you mean 'diode'"),
        ({"sequence": [{"recipe": "diode", "structures": ["c"]}]}, "no structure 'c'"),
        ({"sequence": [{"recipe": "diode", "temperature": "85 C"}]}, "Give one of"),
        ({"sequence": [{"temperature": ["85 C"]}]}, "Add 'do'"),
        ({"sequence": [{"temperature": ["400 C"], "do": [READ]}]}, "chuck's rating"),
        ({"sequence": [stress(["100 s", "10 s"])]}, "cumulative"),
        ({"sequence": [stress(["1 d", "8 weeks"])]}, "plan.yaml.*30 days"),
        (
            {"sequence": [stress() | {"do": [READ | {"structures": "b"}]}], "structures": {"a": {}, "b": {}}},
            "'a' would be stressed, but is not read out",
        ),
        ({"sequence": [stress(recipe="diode")]}, "time-sampling"),
        ({"sequence": [stress(stop_on_shift={"readout.Vth": "1 V"})]}, "readout.Vth"),
        ({"sequence": [stress() | {"do": [stress()]}]}, "cannot hold a stress"),
        ({"sequence": [READ], "spec": {"after.Rs": [None, "1 ohm"]}}, "after.Rs"),
        ({"sequence": [READ], "spec": {"c.readout.Rs": [None, "1 ohm"]}}, "no structure 'c'"),
        ({"sequence": [READ | {"parameters": {"imax": "1 mA"}}]}, "no such parameter"),
        (
            {"sequence": [READ | {"structures": "a"}], "structures": {"a": {}, "b": {}}},
            "Nothing is measured here",
        ),
        (
            {
                "sequence": [
                    {"temperature": ["30 C"] * 200, "do": [{"temperature": ["40 C"] * 200, "do": [READ]}]}
                ]
            },
            "5,000 jobs",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_cure(tmp_path, keys, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check(write(tmp_path, **keys), "sim-b2900")


def test_a_method_that_is_used_twice_gives_two_named_results(tmp_path):
    dies = CASES / "three-dies-map.yaml"
    done = labctl.run(
        CASES / "before-and-after.yaml", "sim-b1500", wafer=dies, out=tmp_path / "a", report=False
    )
    medians = {
        s["name"]: s["median"] for s in done.to_json()["summary"]["statistics"] if s["parameter"] == "Idss"
    }
    assert medians.keys() == {"fet-dc", "fet-dc (2)"}
    assert medians["fet-dc"] > 0.05 > medians["fet-dc (2)"]

    text = (CASES / "before-and-after.yaml").read_text().replace("fet-dc.Idss", "pre.Idss")
    (tmp_path / "named.yaml").write_text(
        text.replace("curves: pre", "curves: pre, name: pre").replace(
            "curves: post", "curves: post, name: post"
        )
    )
    done = labctl.run(tmp_path / "named.yaml", "sim-b1500", out=tmp_path / "b", report=False)
    assert [result.name for result in done.results] == ["pre", "post"]
    assert done.sites[0].spec == {"pre.Idss": "pass"}


def test_a_parameter_that_the_stress_times_replace_is_refused(tmp_path):
    plan = write(tmp_path, sequence=[stress(recipe="on-state-stress") | {"do": [{"recipe": "fet-dc"}]}])
    with pytest.raises(labctl.InputError, match="'duration' would change nothing"):
        labctl.check(plan, "sim-b1500", parameters={"duration": "5 s"})


def test_a_ladder_that_is_measured_twice_needs_a_name_and_then_keeps_both_fits(tmp_path):
    gaps = {f"gap{gap}": {"subsite": n, "gap": f"{gap} um"} for n, gap in enumerate((2, 5, 10, 20))}
    dies = wafer_map(tmp_path, dies=[[0, 0]])
    twice = write(tmp_path, structures=gaps, sequence=[{"recipe": "tlm"}, {"recipe": "tlm"}])
    with pytest.raises(labctl.InputError, match="Give this entry a 'name'"):
        labctl.check(twice, "sim-b1500", wafer=dies)
    named = write(tmp_path, structures=gaps, sequence=[{"recipe": "tlm"}, {"recipe": "tlm", "name": "again"}])
    assert {result.name for result in run(named, wafer=dies).results} == {"tlm", "again"}


def test_two_ladders_on_a_die_are_fitted_apart(tmp_path):
    with pytest.raises(labctl.InputError, match="ladder: channel"):
        labctl.check("tlm", "sim-b1500", wafer=CASES / "two-ladders-map.yaml")
    text = (CASES / "two-ladders-map.yaml").read_text()
    (tmp_path / "map.yaml").write_text(
        text.replace("{name: ch", "{ladder: channel, name: ch").replace("{name: n", "{ladder: cap, name: n")
    )
    done = labctl.run("tlm", "sim-b1500", wafer=tmp_path / "map.yaml", out=tmp_path / "run", report=False)
    found = {result.name: result.parameters["Rsheet"].value for result in done.results}
    assert found == pytest.approx({"channel": 400, "cap": 250}, rel=0.01)


@pytest.mark.parametrize("job", [0, 1, 3])
def test_a_damaged_sweep_from_before_a_stress_ended_is_not_measured_again(tmp_path, job):
    done = run(write(tmp_path, sequence=[stress()]))
    attempt = list(RunReader(done.path).journal.attempts.values())[job]
    damaged = done.path / attempt.folder / list(attempt.checksums)[-1]
    damaged.unlink()
    again = labctl.resume(done.path, repeat_stress=True, report=False)
    assert (again.status, served(again), damaged.exists()) == ("complete", served(done), False)
    assert again.sites[job].bin == "stress-interrupted" and "damaged" in again.sites[job].reason


def test_a_stress_that_a_fault_held_up_goes_on_after_a_second_stop(tmp_path):
    plan, dies = write(tmp_path, sequence=[stress()]), wafer_map(tmp_path, dies=[[0, 0]])
    with mock.patch.object(DeviceRunner, "measure", side_effect=InstrumentError("No reply.")):
        assert [site.bin for site in run(plan, wafer=dies).sites][:2] == ["instrument-error", "not-run"]
    with (
        mock.patch.object(GrowingFile, "append", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        labctl.resume(tmp_path / "run", report=False)
    done = labctl.resume(tmp_path / "run", report=False)
    assert {site.bin for site in done.sites} == {"measured"} and 100 <= served(done) <= 101.5
    assert "recovery" not in [notice.code for notice in done.result("drift", (0, 0)).warnings]


def test_the_terminal_names_each_job_and_ends_with_the_verdict_on_them_all(tmp_path, capsys):
    sequence = [{"temperature": ["25 C", "85 C"], "do": [{"recipe": "diode"}]}, stress()]
    spec = {"temperature-coefficient.n": ["0.5 1/K", "1 1/K"], "readout.Rs": [None, "1 kohm"]}
    plan = write(tmp_path, structures={"a": {}}, sequence=sequence, spec=spec)
    command = ["labctl", "run", str(plan), "--bench", "sim-b2900", "--out", str(tmp_path / "run")]
    with mock.patch("sys.argv", command), pytest.raises(SystemExit, match="3"):
        main()
    said = capsys.readouterr().out
    assert "diode on a at 25 C, after 10 s of stress: pass" in said and "die 0,0" not in said
    assert re.search(r"\n +25 C +85 C\n", said) and "Over all 7 jobs: fail." in said
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert page.index("Is against temperature") < page.index("Other sites in full") and "Die 0,0" not in page


@pytest.mark.parametrize(
    ("where", "failure"),
    [
        ((GrowingFile, "append"), InstrumentError("No reply.")),
        ((GrowingFile, "append"), KeyboardInterrupt()),
        ((GrowingFile, "append"), StorageError("The disk is full.")),
        ((Bias, "down"), InstrumentError("No reply.")),
    ],
)
def test_a_stress_that_cannot_be_switched_off_is_not_recorded_as_ended(tmp_path, where, failure):
    original, begin, begun = getattr(*where), StressRecord.begin, []

    def note_the_stress(record):
        begin(record)
        begun.append(record.begun)

    def fail_in_the_stress(*arguments):
        if any(begun):
            raise failure
        original(*arguments)

    with (
        mock.patch.object(StressRecord, "begin", note_the_stress),
        mock.patch.object(*where, fail_in_the_stress),
        mock.patch.object(ActiveBench, "recover", side_effect=UnsafeError("OUTPUTS MAY STILL BE ON")),
        pytest.raises(UnsafeError),
    ):
        run(write(tmp_path, sequence=[stress()]))
    assert [applied.seconds for applied in labctl.open_run(tmp_path / "run").sites[1].stress] == [None]
    with (
        mock.patch.object(Bench, "is_in_this_process", False),
        mock.patch.object(StressRecord, "_seconds_since_it_began", return_value=3600.0),
    ):
        done = labctl.resume(tmp_path / "run", report=False)
    assert 3580 < done.sites[1].stress[0].unwatched_seconds <= 3600
    assert any("unwatched" in notice.message for notice in done.result("drift").warnings)


def test_a_stress_that_ctrl_c_ended_is_replayed_to_the_same_end(tmp_path):
    with (
        mock.patch.object(GrowingFile, "append", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        run(write(tmp_path, sequence=[stress()]))
    with pytest.raises(KeyboardInterrupt):
        labctl.replay(tmp_path / "run" / "transcript.jsonl", out=tmp_path / "again")
    recorded, replayed = (
        [(entry["op"], entry.get("sent")) for entry in json_lines(tmp_path / name / "transcript.jsonl")]
        for name in ("run", "again")
    )
    assert replayed == recorded and recorded.count(("interrupt", None)) == 1
