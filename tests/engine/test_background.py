"""A slow method's fits run in other processes. The quick diode method stands in for one."""

import subprocess
import sys
import threading
import time

import psutil
import pytest

import labctl
from labctl.analysis import pools, scheduler
from labctl.extract.registry import METHODS

from ..benches import wafer_map, watched_rigs

pytestmark = pytest.mark.usefixtures("patient_runs")

DIES = [[0, 0], [1, 0]]


@pytest.fixture
def slow_diode(monkeypatch):
    monkeypatch.setitem(vars(METHODS["diode"]), "slow", True)


def workers_running(monkeypatch, code):
    """Each fit runs `code` in its worker. Returns the list of the pools that get started."""
    started, start = [], pools._new_processes

    def recorded(size):
        started.append(start(size))
        return started[-1]

    monkeypatch.setattr(pools, "_new_processes", recorded)
    monkeypatch.setattr(scheduler, "extract_stored", lambda *_: exec(code))
    return started


def is_worker(process):
    return not any("resource_tracker" in word for word in process.cmdline())


def measure(tmp_path, name="run", **options):
    dies = wafer_map(tmp_path, dies=DIES)
    return labctl.run("diode", "sim-b2900", wafer=dies, out=tmp_path / name, report=False, **options)


def results(run):
    return [result.to_json() for result in run.results]


def test_a_script_without_a_main_guard_gets_the_same_results(tmp_path):
    inline = measure(tmp_path, "inline")
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, labctl\nfrom labctl.extract.registry import METHODS\n"
        "vars(METHODS['diode'])['slow'] = True\nprint('started')\n"
        "tell = lambda event: event.kind in ('site', 'note') and print(event.kind, event.site)\n"
        "labctl.run('diode', 'sim-b2900', wafer=sys.argv[1], out=sys.argv[2], report=False, progress=tell)\n"
    )
    arguments = [sys.executable, script, wafer_map(tmp_path, dies=DIES), tmp_path / "run"]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.splitlines()
    assert sorted(printed) == ["note None", "site 0,0", "site 1,0", "started"]
    run = labctl.open_run(tmp_path / "run")
    assert results(run) == results(inline)
    assert len(run.results[0].figures) == len(inline.results[0].figures) > 0


def test_a_worker_that_dies_costs_no_data(slow_diode, monkeypatch, tmp_path):
    started = workers_running(monkeypatch, "import os; os._exit(9)")
    run = measure(tmp_path)
    assert [site.bin for site in run.sites] == ["extraction-failed"] * 2
    assert "failed each time" in run.sites[0].reason and len(started) > 1
    monkeypatch.undo()
    assert labctl.reextract(run.path, report=False).exit_code == 0


def test_the_prober_does_not_wait_and_a_stop_ends_the_workers(slow_diode, monkeypatch, tmp_path):
    started, stop = workers_running(monkeypatch, "import time; time.sleep(600)"), threading.Event()
    workers = []

    def stop_while_waiting(event):
        if "Waiting for 2 fit" in event.message:
            assert rigs[0].outputs_on() == []
            workers.extend(child for child in psutil.Process().children() if is_worker(child))
            stop.set()

    with watched_rigs() as rigs, pytest.raises(KeyboardInterrupt):
        measure(tmp_path, progress=stop_while_waiting, stop=stop)
    assert started and workers and not any(worker.is_running() for worker in workers)
    assert [site.bin for site in labctl.open_run(tmp_path / "run").sites] == ["unfinished"] * 2
    resumed = labctl.resume(tmp_path / "run", report=False)
    assert [site.bin for site in resumed.sites] == ["measured"] * 2


def test_a_worker_ends_when_its_run_is_killed():
    script = (
        "import os, time\nfrom labctl.analysis.pools import Processes\n"
        "pool = Processes(1)\nprint(pool.submit(os.getpid).result(), flush=True)\n"
        "pool.submit(time.sleep, 600).result()\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        worker = psutil.Process(int(run.stdout.readline()))
        run.kill()
    for _ in range(600):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.1)
    worker.kill()
    pytest.fail("the worker outlived its run")
