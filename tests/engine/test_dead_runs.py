"""What the next labctl does about a run that died with its outputs on."""

import signal
from contextlib import ExitStack, closing
from unittest import mock

import pytest
import yaml

import labctl
from labctl.engine.active_bench import ActiveBench
from labctl.engine.runner import Runner
from labctl.instruments.registry import simulation_backend
from labctl.store.locks import state_folder

from ..benches import SHORT_RUN, edited, wafer_map, write


class Bench:
    def __init__(self, folder, name, shipped="sim-b2900"):
        self.path, self.stack = folder / f"{name}.yaml", ExitStack()
        self.stack.enter_context(labctl.serve(shipped, self.path))
        self.data = yaml.safe_load(self.path.read_text())
        self.simulated_bench = self.stack.enter_context(
            closing(simulation_backend().remote(self.data["simulation"]["control"]))
        )

    def rewritten(self, edit):
        data = yaml.safe_load(self.path.read_text())
        edit(data)
        return write(self.path.parent, "rewritten.yaml", yaml.safe_dump(data))


@pytest.fixture
def bench(tmp_path):
    served = Bench(tmp_path, "served")
    with served.stack:
        yield served


def die(call, *arguments, **options):
    """End as a kill would, with gate, drain and RF on: nothing more is sent or written."""

    def at_the_hot_sweep(event):
        if (event.kind, event.message) == ("sweep", "hot"):
            raise SystemExit

    with (
        mock.patch.object(ActiveBench, "recover"),
        mock.patch.object(Runner, "_close"),
        pytest.raises(SystemExit),
    ):
        call(*arguments, report=False, progress=at_the_hot_sweep, **options)


@pytest.fixture
def dead_run(bench, tmp_path):
    die(labctl.run, write(tmp_path, "r.yaml", SHORT_RUN), bench.path, out=tmp_path / "dead")
    assert len(bench.simulated_bench.outputs_on()) == 3
    return tmp_path / "dead"


def test_off_takes_the_run_folder_too(bench, dead_run):
    assert labctl.off(dead_run) == ["smu1 channel 1", "smu1 channel 2"]
    assert (
        bench.simulated_bench.outputs_on(),
        bench.simulated_bench.violations(),
        list(state_folder().glob("*.live")),
    ) == (
        [],
        [],
        [],
    )


def test_a_refused_run_says_that_outputs_may_be_on(bench, dead_run):
    with pytest.raises(labctl.InputError, match=r"(?s)holds a run already.*MAY HAVE LEFT OUTPUTS ON"):
        labctl.run("diode", bench.path, out=dead_run)


def test_a_source_that_this_bench_file_lacks_raises_the_alarm(bench, dead_run):
    def dc_only(data):
        del data["instruments"]["vna"]
        for wiring in data["terminals"].values():
            del wiring["port"]

    with pytest.raises(labctl.UnsafeError, match=r"\(RF\): a dead run used it"):
        labctl.off(bench.rewritten(dc_only))
    assert len(bench.simulated_bench.outputs_on()) == 1


@pytest.mark.parametrize(("gate", "drain"), [("gate", "drain"), ("G", "vds")])
def test_without_a_note_the_drain_still_comes_down_first_under_any_name(gate, drain, bench, dead_run):
    def renamed(data):
        terminals = data["terminals"]
        terminals["west"] = terminals.pop("gate") | {"aliases": [gate]}
        terminals["east"] = terminals.pop("drain") | {"aliases": [drain]}

    for note in state_folder().glob("*.live"):
        note.unlink()
    labctl.off(bench.rewritten(renamed))
    assert (bench.simulated_bench.outputs_on(), bench.simulated_bench.violations()) == ([], [])


def test_a_run_resumed_at_new_addresses_is_switched_off_there(bench, tmp_path):
    def stop(event):
        if event.kind == "sweep":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labctl.run(
            write(tmp_path, "r.yaml", SHORT_RUN),
            bench.path,
            out=tmp_path / "run",
            report=False,
            progress=stop,
        )
    moved = Bench(tmp_path, "moved")
    with moved.stack:
        die(labctl.resume, tmp_path / "run", bench=moved.path)
        labctl.off(tmp_path / "run")
        assert moved.simulated_bench.outputs_on() == []


def test_doctor_leaves_it_to_off_to_lift_the_probes(bench, tmp_path):
    dies = wafer_map(tmp_path, dies=[[0, 0]])
    die(labctl.run, write(tmp_path, "r.yaml", SHORT_RUN), bench.path, wafer=dies, out=tmp_path / "dead")

    def says():
        return [finding.message for finding in labctl.doctor(bench.path) if finding.subject == "prober"]

    assert "chuck: contact" in says()
    assert bench.simulated_bench.outputs_on() == []
    labctl.off(bench.path)
    assert ("chuck: separated" in says(), bench.simulated_bench.violations()) == (True, [])


def test_a_signal_while_the_results_are_written_does_not_hide_an_alarm(tmp_path, monkeypatch):
    dead = {"kind": "dead", "instrument": "smu1", "command": ":INIT", "at": 2}
    faulty = edited("bench", "sim-b2900", tmp_path, lambda data: data["simulation"].update(faults=[dead]))
    monkeypatch.setattr(
        "labctl.api.run_setup.write_outputs", lambda *_, **__: signal.raise_signal(signal.SIGINT)
    )
    session = labctl.Session(write(tmp_path, "r.yaml", SHORT_RUN), faulty, out=tmp_path / "run")
    with pytest.raises(labctl.UnsafeError), session:
        session.measure(0, 0)
