"""A real Dask scheduler and workers on loopback. None of them can see the client's files."""

import signal
import subprocess
import sys
import time

import pytest

import labctl
from benchmarks.loopback import LoopbackCluster
from labctl.analysis import pools
from labctl.errors import SetupError
from labctl.store.integrity import find_damage

from ..extract.test_plugins import SOURCE, install, site_packages  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")]

GUARD = """
import sys

def guard(event, arguments):
    if event in ("open", "os.listdir", "os.scandir", "os.mkdir") and {client!r} in str(arguments[0]):
        raise PermissionError("that is the client's")
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        assert arguments[1][0] == "127.0.0.1", arguments[1]

sys.addaudithook(guard)
"""
DURING_FITS = """
import os, pathlib, signal, time
from labctl.analysis import bench_context
from labctl.analysis.dispatch import analyse

fits = []

def watched(method, inputs, *others):
    fits.append(inputs.site)
    {code}
    return analyse(method, inputs, *others)

bench_context.analyse = watched
"""


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "guard").mkdir()
    (tmp_path / "guard" / "sitecustomize.py").write_text(GUARD.format(client=str(tmp_path / "client")))
    with LoopbackCluster(tmp_path / "cluster", {"PYTHONPATH": str(tmp_path / "guard")}) as started:
        yield started


def start_reextract(run, cluster):
    command = [sys.executable, "-m", "labctl", "reextract", run.path, "--cluster", cluster.address]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def assert_unchanged(run):
    assert not find_damage(run.path)
    assert [path.name for path in run.path.glob("extractions/*.jsonl")] == ["001.jsonl"]
    assert labctl.open_run(run.path).to_json() == run.to_json()


def test_results_equal_the_serial_ones_without_a_shared_disk(cluster, tree, tmp_path):
    from distributed import Client

    cluster.add_worker()
    with Client(cluster.address) as client, pytest.raises(PermissionError):
        client.submit(open, tree / "wafer0" / "diode0.csv").result()
    serial = labctl.extract_devices("diode", tree, jobs=1)
    assert labctl.extract_devices("diode", tree, cluster=cluster.address) == serial
    file = tree / "wafer0" / "diode1.csv"
    assert labctl.extract_files("diode", file, cluster=cluster.address) == labctl.extract_files("diode", file)

    # This one has a calibration, a short, and options that one method takes from another.
    errors = {"sim_errors": "typical"}
    calibration = labctl.calibrate("small-signal", "sim-b2900", out=tmp_path / "client" / "cal", **errors)
    run = labctl.run(
        "small-signal",
        "sim-b2900",
        parameters={"short_touchdowns": "2"},
        calibration=calibration.path,
        out=tmp_path / "client" / "rf",
        report=False,
        **errors,
    )
    again = labctl.reextract(run.path, cluster=cluster.address, report=False)
    assert len(run.results) > 1 and again.results == run.results


def test_a_killed_worker_loses_nothing(cluster, wafer):
    doomed = cluster.add_worker(DURING_FITS.format(code="os.kill(os.getpid(), signal.SIGKILL)"))
    cluster.add_worker()
    assert labctl.reextract(wafer.path, cluster=cluster.address, report=False).results == wafer.results
    assert doomed.wait(10) == -signal.SIGKILL


def test_a_fit_that_kills_every_worker_fails_alone(wafer, tmp_path):
    patience = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with LoopbackCluster(tmp_path / "cluster", patience) as cluster:
        cluster.add_worker(DURING_FITS.format(code="inputs.site.col == 5 and os._exit(9)"), restarts=True)
        again = labctl.reextract(wafer.path, cluster=cluster.address, report=False)
    failed = {site.site.col: site.reason for site in again.sites if site.bin == "extraction-failed"}
    assert list(failed) == [5], failed
    assert list(again.results) == [result for result in wafer.results if result.site.col != 5]


def test_a_cluster_without_workers_is_given_up(cluster, wafer, monkeypatch):
    monkeypatch.setattr(pools, "SECONDS_WITHOUT_WORKERS", 2.0)
    with pytest.warns(UserWarning, match="no workers yet"), pytest.raises(SetupError, match="no workers for"):
        labctl.reextract(wafer.path, cluster=cluster.address)
    assert_unchanged(wafer)
    cluster.add_worker(DURING_FITS.format(code="len(fits) == 8 and os._exit(9)"))
    with pytest.warns(UserWarning, match="no workers for.*this computer does the rest"):
        assert labctl.reextract(wafer.path, cluster=cluster.address, report=False).results == wafer.results


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import sys; sys.modules['labctl'] = None", "lacks labctl"),
        ("import labctl; labctl.__version__ = '0.1.0'", "has labctl 0.1.0, and not"),
        ("", "lacks the method 'turn-on' of labctl-turn-on 1.0"),
    ],
)
def test_a_worker_with_other_code_is_refused(cluster, tree, site_packages, preload, message):  # noqa: F811
    install(site_packages, SOURCE)
    cluster.add_worker(preload)
    with pytest.raises(SetupError, match=message):
        labctl.extract_devices("turn-on", tree, cluster=cluster.address, out=tree.parent / "out")
    assert not (tree.parent / "out").exists()


def test_ctrl_c_leaves_the_run_as_it_was_and_a_dying_scheduler_loses_nothing(cluster, wafer):
    waiting, go_on = cluster.folder / "waiting", cluster.folder / "go-on"
    hold = "while inputs.site.col == 5 and not os.path.exists('go-on'): open('waiting', 'w'); time.sleep(0.1)"
    cluster.add_worker(DURING_FITS.format(code=hold))

    def stopped_by(stop):
        with start_reextract(wafer, cluster) as client:
            while not waiting.exists():
                assert client.poll() is None, client.stderr.read()
                time.sleep(0.1)
            stop(client)
            said = client.communicate(timeout=120)[1]
        assert "Traceback" not in said, said
        return client.returncode, said

    assert stopped_by(lambda client: client.send_signal(signal.SIGINT))[0] == 130
    assert_unchanged(wafer)
    go_on.touch()
    assert labctl.extract_devices("diode", wafer.path / "sweeps", cluster=cluster.address)
    go_on.unlink()
    waiting.unlink()
    code, said = stopped_by(lambda _: cluster.scheduler.kill())
    assert code == 0 and "has stopped answering" in said and len(said.splitlines()) == 1
    assert (wafer.path / "extractions" / "002.jsonl").exists()
    assert labctl.open_run(wafer.path).results == wafer.results
