"""A fit rounds alike in a user's own program and in a worker, because both use one thread."""

from threadpoolctl import threadpool_info, threadpool_limits

import labctl
from labctl.analysis import dispatch


def test_a_fit_uses_one_thread_and_gives_the_others_back(tmp_path, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    seen, run_adapter = set(), dispatch.run_adapter
    monkeypatch.setattr(dispatch, "run_adapter", lambda *given: seen.update(threads()) or run_adapter(*given))
    with threadpool_limits(2):
        labctl.run("diode", "sim-b2900", out=tmp_path / "run", report=False)
        assert (seen, threads()) == ({1}, {2})
