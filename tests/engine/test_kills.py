"""Real processes against `labctl sim serve`, struck by signals at seeded random moments."""

import os
import random
import signal
import subprocess
import time
from contextlib import closing

import pytest
import yaml

import labctl
from labctl.instruments.registry import simulation_backend

from ..benches import BENCHES, HEADER, LABCTL, json_lines, labctl_process, wafer_map, write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to a process")

RECIPE = (
    HEADER
    + """\
steps:
  cold:
    gate:  {current: {from: 1 mA, to: 8 mA, points: 8}, compliance: 1.5 V}
    drain: {current: {follow: gate, ratio: -0.5}, compliance: 0.5 V}
  hot:
    gate:  {voltage: [-1.2 V, -1 V, -0.8 V], compliance: 100 uA}
    drain: {voltage: [2 V, 3 V, 4 V], compliance: 100 mA}
    measure: s-parameters
    repeat: REPEATS
"""
)


class Served:
    def __init__(self, folder, bench):
        self.bench, self.out = folder / "served.yaml", folder / "run"
        self.server = subprocess.Popen(
            [*LABCTL, "sim", "serve", bench, "--out", self.bench], stdout=subprocess.PIPE, text=True
        )
        while "Ctrl-C" not in (line := self.server.stdout.readline()):
            assert line, "the server did not start"

    def close(self):
        self.server.terminate()
        self.server.communicate()

    def simulated_bench(self):
        control = yaml.safe_load(self.bench.read_text())["simulation"]["control"]
        return closing(simulation_backend().remote(control))

    def transcript_size(self):
        path = self.out / "transcript.jsonl"
        return path.read_bytes().count(b"\n") if path.exists() else 0

    def launch(self, arguments, **options):
        options = {"stdout": subprocess.DEVNULL} | options
        command = [*LABCTL, *map(str, arguments), "--no-report"]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)

    def wait_until(self, process, ready):
        while not ready():
            assert process.poll() is None, f"it ended first: {process.stderr.read()}"
            time.sleep(0.001)

    def strike(self, arguments, numbers, after_exchanges):
        moment = self.transcript_size() + after_exchanges
        process = self.launch(arguments)
        self.wait_until(process, lambda: self.transcript_size() >= moment)
        for number in numbers:
            process.send_signal(number)
            time.sleep(0.002)
        errors = process.communicate(timeout=120)[1]
        assert "Traceback" not in errors
        return process.returncode

    def kill_with_the_drain_live(self, recipe):
        process = self.launch(["run", recipe, "--bench", self.bench, "--out", self.out])
        with self.simulated_bench() as simulated_bench:
            self.wait_until(process, lambda: len(list(self.out.glob("sweeps/hot.*.s2p"))) > 1)
            process.kill()
            process.communicate()
            assert len(simulated_bench.outputs_on()) >= 2


@pytest.fixture
def serve(tmp_path):
    servers = []

    def start(bench):
        servers.append(Served(tmp_path, bench))
        return servers[-1]

    yield start
    for served in servers:
        served.close()


@pytest.fixture
def long_recipe(tmp_path):
    return write(tmp_path, "long.yaml", RECIPE.replace("REPEATS", "200"))


@pytest.mark.parametrize("on_wafer", [False, True], ids=["device", "wafer"])
@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.slow
def test_a_run_struck_again_and_again_ends_with_every_sweep_once(bench, on_wafer, serve, tmp_path):
    served, chance = serve(bench), random.Random(f"{bench} {on_wafer}")
    dies, repeats = (12, 1) if on_wafer else (1, 12)
    recipe = write(tmp_path, "recipe.yaml", RECIPE.replace("REPEATS", str(repeats)))
    arguments = ["run", recipe, "--bench", served.bench, "--out", served.out]
    arguments += ["--wafer", wafer_map(tmp_path, dies=[[n, 0] for n in range(dies)])] if on_wafer else []
    seen = {}
    strikes = [signal.SIGKILL, *chance.sample([signal.SIGINT, signal.SIGTERM, signal.SIGKILL], 3)]
    for number in strikes:
        code = served.strike(arguments, [number], chance.randrange(20, 350))
        arguments = ["resume", served.out]
        assert code == (-signal.SIGKILL if number == signal.SIGKILL else 130)
        with served.simulated_bench() as simulated_bench:
            assert simulated_bench.violations() == []
        seen |= {path: path.read_bytes() for path in served.out.glob("sweeps/**/*.*[vp]") if path not in seen}
    run = labctl.resume(served.out, report=False)
    assert (run.status, run.exit_code) == ("complete", 0)
    assert {site.bin for site in run.sites} == {"pass" if run.sites[0].spec else "measured"}
    files = [path for path in served.out.glob("sweeps/**/*") if path.is_file()]
    journalled = [
        e["folder"] + e["file"] for e in json_lines(served.out / "journal.jsonl") if e["event"] == "sweep"
    ]
    assert len(files) == len(journalled) == len(set(journalled)) == dies * (1 + 9 * repeats)
    assert all(path.read_bytes() == content for path, content in seen.items())
    with served.simulated_bench() as simulated_bench:
        assert (simulated_bench.violations(), simulated_bench.outputs_on()) == ([], [])


@pytest.mark.parametrize("names", ["SIGTERM", "SIGHUP", "SIGINT SIGINT SIGTERM SIGINT"])
def test_signals_leave_every_output_off(names, serve, long_recipe):
    served = serve("sim-hp4145a")
    arguments = ["run", long_recipe, "--bench", served.bench, "--out", served.out]
    code = served.strike(arguments, [getattr(signal, name) for name in names.split()], 500)
    # On a busy machine a later signal may find labctl finished, and just leaving.
    assert code == 130 or (" " in names and code < 0)
    assert labctl.open_run(served.out).status == "interrupted"
    with served.simulated_bench() as simulated_bench:
        assert (simulated_bench.violations(), simulated_bench.outputs_on()) == ([], [])


def test_a_closed_pipe_stops_the_run(serve, long_recipe):
    served = serve("sim-b2900")
    process = served.launch(
        ["run", long_recipe, "--bench", served.bench, "--out", served.out], stdout=subprocess.PIPE
    )
    while "hot.002" not in (line := process.stdout.readline()):
        assert line
    process.stdout.close()
    errors = process.stderr.read()
    assert (process.wait(), "closed output pipe" in errors, "Traceback" in errors) == (130, True, False)
    with served.simulated_bench() as simulated_bench:
        assert (simulated_bench.violations(), simulated_bench.outputs_on()) == ([], [])


@pytest.mark.parametrize("bench", BENCHES)
def test_off_brings_down_what_a_killed_run_left_on(bench, serve, long_recipe):
    served = serve(bench)
    served.kill_with_the_drain_live(long_recipe)
    assert labctl_process("off", "--bench", served.bench).returncode == 0
    with served.simulated_bench() as simulated_bench:
        assert (simulated_bench.violations(), simulated_bench.outputs_on()) == ([], [])


def test_the_next_run_uses_the_dead_runs_order_and_instruments(serve, long_recipe, tmp_path):
    served = serve("sim-b2900")
    served.kill_with_the_drain_live(long_recipe)
    run = labctl.run("cold-fet-dc", served.bench, out=tmp_path / "next", report=False)
    notes = [e["message"] for e in json_lines(run.path / "journal.jsonl") if e["event"] == "note"]
    assert str(served.out) in notes[0]
    with served.simulated_bench() as simulated_bench:
        assert (simulated_bench.violations(), simulated_bench.outputs_on()) == ([], [])


def test_a_second_process_is_told_who_has_the_bench_and_the_folder(serve, long_recipe, tmp_path):
    served = serve("sim-b2900")
    process = served.launch(["run", long_recipe, "--bench", served.bench, "--out", served.out])
    try:
        served.wait_until(process, lambda: served.transcript_size() > 10)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(labctl.LabctlError, match=rf"'smu1' at .* is in use by process {process.pid} "):
            labctl.run("cold-fet-dc", served.bench, out=tmp_path / "second")
        with pytest.raises(labctl.LabctlError, match=rf"run folder .* is in use by process {process.pid} "):
            labctl.resume(served.out)
        assert not (tmp_path / "second").exists()
    finally:
        process.kill()
        process.communicate()
    assert labctl.off(served.bench) is not None
