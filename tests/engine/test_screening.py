"""`on_spec_fail: skip-device`."""

import pytest

import labctl

from ..benches import edited, sent


def screened(tmp_path, highest_rs, key="skip-device"):
    def change(recipe):
        recipe["on_spec_fail"] = key
        recipe["spec"] = {"cold-fet-dc.Rs": ["0 ohm", highest_rs]}

    return edited("recipe", "small-signal", tmp_path, change)


@pytest.mark.parametrize(
    ("highest_rs", "key", "bin", "sweeps"),
    [
        ("1 ohm", "skip-device", "fail", 0),
        ("1 ohm", "continue", "fail", 5),
        ("9 ohm", "skip-device", "pass", 5),
    ],
)
def test_only_a_failed_device_skips_its_rf_steps(highest_rs, key, bin, sweeps, tmp_path):
    run = labctl.run(screened(tmp_path, highest_rs, key), "sim-b2900", out=tmp_path / "run", report=False)
    assert (run.sites[0].bin, run.info["watchman"]) == (bin, [])
    assert sum("TRIG:SING" in command for command in sent(run.path)) == sweeps
    assert [result.method for result in run.results] == ["cold-fet-dc", "small-signal"][: 1 + bool(sweeps)]


def test_a_skipped_device_stays_failed_and_is_not_resumed(tmp_path):
    recipe = screened(tmp_path, "1 ohm")
    assert "after 'open' skips forward, pinched, hot" in str(labctl.check(recipe, "sim-b2900"))
    run = labctl.run(recipe, "sim-b2900", out=tmp_path / "run")
    assert "these steps were skipped: forward, pinched, hot" in (run.path / "report.html").read_text("utf-8")
    for again in (labctl.resume(run.path, report=False), labctl.reextract(run.path, report=False)):
        assert (again.sites[0].bin, again.exit_code) == ("fail", 3)
    assert not any("TRIG:SING" in command for command in sent(run.path))


def test_check_says_when_nothing_can_be_skipped(tmp_path):
    recipe = edited("recipe", "cold-fet-dc", tmp_path, lambda data: data.update(on_spec_fail="skip-device"))
    assert "skips nothing" in str(labctl.check(recipe, "sim-b2900"))
