"""Histories of jobs that would take long to bring about."""

import time

import pytest

from labctl.console.bench_state import bench_lines
from labctl.console.jobs import Ending, Job, Prompt, Request, Status


@pytest.fixture
def job(tmp_path):
    def make(outputs, hours_ago, *, kind="run", bench="real", instruments=("smu",), phase="ended", **more):
        when, simulated = time.time() - 3600 * hours_ago, bench != "real"
        names = {"title": "", "arguments": {}, "bench_name": bench, "bench_key": bench}
        request = Request(kind=kind, simulated=simulated, leaves_notes=not simulated, **names)
        more |= {"confirmed": when if outputs == "off" else 0.0, "instruments": list(instruments)}
        ending = Ending(outcome="done") if phase == "ended" else None
        return Job(tmp_path, request, Status(outputs=outputs, changed=when, ending=ending, **more), phase)

    return make


def level(*jobs):
    return bench_lines(jobs)[0].level


def test_safe_needs_a_recent_confirmation(job):
    assert (level(), level(job("untouched", 1)), level(job("off", 13))) == ("unknown",) * 3
    assert level(job("off", 1), job("untouched", 0)) == "safe"
    assert level(job("off", 2), job("on", 1, phase="killed")) == "unknown"


def test_a_simulator_never_speaks_for_a_real_bench(job):
    rehearsal = job("off", 0, bench="sim", kind="off")
    assert level(job("alarm", 100), rehearsal) == "alarm"
    assert level(job("unknown", 1), rehearsal) == "unknown"


def test_an_alarm_lasts_until_its_own_instruments_confirm(job):
    alarm = job("alarm", 2, instruments=("smu", "tone1"))
    assert level(alarm, job("off", 1)) == level(alarm, job("off", 3, kind="off")) == "alarm"
    assert level(alarm, job("off", 1, instruments=("smu", "tone1", "vna"))) == "safe"
    assert level(alarm, job("off", 1, kind="off")) == "safe"


def test_an_answered_prompt_is_no_longer_safe_although_the_job_has_not_said_so(job):
    prompt = Prompt(number=1)
    assert level(job("off", 0, phase="waiting", prompt=prompt)) == "safe"
    assert level(job("off", 0, phase="working", prompt=prompt)) == "on"
    assert level(job("off", 1), job("untouched", 0, phase="working", prompt=prompt)) == "on"
