"""The executor on this computer's own processes."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import labctl
from labctl.analysis import pools, workers
from labctl.analysis.workers import WorkerLostError, Workers
from labctl.extract.registry import METHODS


@pytest.fixture
def started(monkeypatch):
    """The sizes of the pools that get started."""
    sizes, start = [], pools._new_processes
    monkeypatch.setattr(pools, "_new_processes", lambda size: sizes.append(size) or start(size))
    return sizes


@pytest.fixture
def slow_diode(monkeypatch):
    monkeypatch.setitem(vars(METHODS["diode"]), "slow", True)


def test_a_small_job_starts_no_process(wafer, tree, started, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_BEFORE_PROCESSES", 60.0)  # this computer may be busy
    assert labctl.reextract(wafer.path, report=False).results == wafer.results
    assert len(labctl.extract_devices("diode", tree)) == 13
    assert started == []


def test_a_long_job_moves_to_the_cores_and_keeps_its_order(started, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_BEFORE_PROCESSES", 0.0)
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)
    answers, elsewhere = [], []

    def numbers():
        while len(elsewhere) < 100:
            yield from ((n, n) for n in range(10))

    def where(number):
        return number, os.getpid(), os.environ.get("MKL_NUM_THREADS")

    with Workers(["diode"]) as executor:
        for key, (number, process, threads) in executor.map(where, numbers()):
            answers.append(key == number == len(answers) % 10)
            if process != os.getpid():
                elsewhere.append(threads)
    assert all(answers) and len(answers) % 10 == 0
    assert started == [2] and set(elsewhere) == {"1"}


def test_files_give_the_same_results_in_other_processes(tree, slow_diode, started):
    serial = labctl.extract_devices("diode", tree, jobs=1)
    assert started == [] and sum(not result.parameters for result in serial) == 2
    assert labctl.extract_devices("diode", tree, jobs=2) == serial
    assert started == [2]


def test_tasks_are_read_only_as_fast_as_they_are_done(monkeypatch):
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)
    read = []
    tasks = ((read.append(number), number) for number in range(5000))
    with ThreadPoolExecutor(2) as threads, Workers([], executor=threads) as executor:
        ahead = [len(read) - number for _, number in executor.map(abs, tasks)]
    assert len(ahead) == 5000 and 25 < max(ahead) <= 150


@pytest.mark.slow
def test_killed_processes_lose_only_the_task_that_always_kills(slow_diode, tmp_path):
    def work(number):
        if number == 7:
            os._exit(9)
        if number == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        return number

    with Workers(["diode"], jobs=2) as executor:
        answers = dict(executor.map(work, ((n, n) for n in range(20))))
    assert isinstance(answers.pop(7), WorkerLostError)
    assert list(answers.items()) == [(n, n) for n in range(20) if n != 7]


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_ctrl_c_while_the_workers_start_prints_nothing():
    script = (
        "import os, signal, time\nfrom labctl.analysis.pools import Processes\n"
        "signal.signal(signal.SIGINT, lambda *_: print('heard'))\n"
        "pool = Processes(1)\nanswer = pool.submit(abs, -1)\n"
        "time.sleep(0.05)\nos.killpg(0, signal.SIGINT)\nprint(answer.result())\npool.close()\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True
    )
    assert (done.stdout.split(), done.stderr) == (["heard", "1"], "")


@pytest.mark.parametrize(
    "address", ["", "host", "127.0.0.1:port", "127.0.0.1:99999", "http://127.0.0.1:8787/status", "tcp://:1"]
)
def test_a_malformed_address_is_refused(address, tree):
    with pytest.raises(labctl.InputError, match="such as tcp://host:8786"):
        labctl.extract_devices("diode", tree, cluster=address)


@pytest.mark.parametrize("keywords", [{"jobs": 0}, {"jobs": 61}, {"jobs": 2, "cluster": "127.0.0.1:1"}])
def test_a_wrong_number_of_jobs_is_refused(keywords, tree):
    with pytest.raises(labctl.InputError, match="--jobs"):
        labctl.extract_devices("diode", tree, **keywords)


def test_without_dask_the_extra_is_named(tree, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(labctl.InputError, match=r'pip install "\.\[cluster\]"'):
        labctl.extract_devices("diode", tree, cluster="127.0.0.1:1")


@pytest.mark.slow
@pytest.mark.parametrize("listens", [False, True])
def test_an_address_without_a_scheduler_is_refused(wafer, listens):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listens:
            own.listen()
        address = f"127.0.0.1:{own.getsockname()[1]}"
        command = [sys.executable, "-m", "labctl", "reextract", wafer.path, "--cluster", address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "No Dask scheduler answers" in done.stderr
    assert "Traceback" not in done.stderr
