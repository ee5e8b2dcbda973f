"""The keys that stop a program, pressed in a real terminal, and a kill. These run on Windows too."""

import os
import signal

import pytest

import labctl
from labctl.store.locks import state_folder

from ..benches import LABCTL, labctl_process, write
from ..engine.test_stop_event import TEN_MINUTES_UNDER_BIAS
from ..terminal import KEYS, terminal
from .support import Client, run_form, simulator_behind, until, wait_for

HELD_RUN = ("run", "held.yaml", "--bench", "served.yaml", "--out", "runs/held", "--no-report")


@pytest.fixture
def rig(lab):
    write(lab, "held.yaml", TEN_MINUTES_UNDER_BIAS)
    with labctl.serve("sim-b2900", "served.yaml", real_time=True), simulator_behind("served.yaml") as served:
        yield served


@pytest.mark.parametrize("key", KEYS)
def test_a_key_ends_a_hold_with_every_output_off(key, rig):
    with terminal(*LABCTL, *HELD_RUN) as window:
        until(lambda: len(rig.outputs_on()) >= 2)
        window.press(key)
        code, errors = window.wait()
    assert (code, "Interrupted by SIG" in errors, "Traceback" in errors) == (130, True, False)
    assert (rig.outputs_on(), rig.violations(), labctl.open_run("runs/held").status) == (
        [],
        [],
        "interrupted",
    )


@pytest.mark.slow
def test_off_brings_down_what_a_killed_process_left_on(rig):
    with terminal(*LABCTL, *HELD_RUN) as window:
        until(lambda: len(rig.outputs_on()) >= 2)
        holder = next(state_folder().glob("*.holder")).read_text()
        os.kill(int(holder.split()[1]), getattr(signal, "SIGKILL", signal.SIGTERM))
        window.wait()
    assert (len(rig.outputs_on()), labctl.list_runs("runs")[0].status) == (2, "killed")
    assert labctl_process("off", "--bench", "served.yaml").returncode == 0
    assert (rig.outputs_on(), rig.violations()) == ([], [])


@pytest.mark.slow
def test_ctrl_c_ends_the_console_but_not_its_job(rig):
    with terminal(*LABCTL, "console", "runs", "--no-browser") as window:
        client = Client(window.process.stdout.readline().strip())
        job = client.start("/new", run_form("held.yaml", "served.yaml"))
        client.answer(job)
        until(lambda: len(rig.outputs_on()) >= 2)
        window.press("Ctrl-C")
        assert window.wait()[0] == 0
    running = wait_for(job, "working")
    assert len(rig.outputs_on()) == 2
    running.stop()
    assert wait_for(job, "ended").status.ending.message == "Stopped by a stop request."
    assert (rig.outputs_on(), rig.violations()) == ([], [])
