"""A short version of the campaign in benchmarks/false_passes.py."""

import pytest

from benchmarks.false_passes import run_case

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_drawn_spec_passes_falsely(first):
    cases = [run_case(seed) for seed in range(first, first + 50)]
    assert {case.seed: case.false_passes for case in cases if case.false_passes} == {}
    assert sum(case.passes for case in cases) > 300


def test_healthy_devices_pass():
    cases = [run_case(seed, trouble="none") for seed in range(200, 300)]
    assert len([case for case in cases if case.held_back]) <= 2


def test_the_campaign_finds_a_figure_that_is_read_at_another_bias(monkeypatch):
    monkeypatch.setattr("labctl.analysis.from_run._lost_biases", lambda *_: ())
    monkeypatch.setattr(
        "labctl.extract.fet_dc.readings.Readings.lost_at", lambda self, vbs: self.lost[:2, :0]
    )
    assert any(run_case(seed, "fet-dc", "compliance").false_passes for seed in range(40))
