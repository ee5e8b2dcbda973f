"""What `check` promises, against the simulator's clock. tests/engine/test_runs.py covers every recipe."""

import pytest

import labctl

from ..benches import edited, watched_rigs
from ..drivers.support import Simulated


def test_the_pause_of_an_hp_4145_is_counted(tmp_path):
    def with_pause(bench):
        bench["instruments"]["smu"]["options"] = {"pause": "100 ms"}

    bench = edited("bench", "sim-hp4145a", tmp_path, with_pause)
    with watched_rigs() as rigs:
        labctl.run("small-signal", bench, out=tmp_path / "run")
    assert labctl.check("small-signal", bench).duration == pytest.approx(rigs[0].now(), rel=0.06)


@pytest.mark.parametrize(
    ("commands", "logged"),
    [
        (["*IDN?"], 5.5e-3),
        ([":SENS:CURR:PROT 1e-4", ":SYST:ERR?"], 1.6e-3 + 21.0e-3),
        ([":SOUR:VOLT 0", ":SYST:ERR?"], 1.5e-3 + 21.7e-3),
        ([":OUTP OFF", ":SOUR:FUNC:MODE VOLT", ":SENS:CURR:PROT 1e-4", ":OUTP ON", ":MEAS?"], 0.25),
    ],
)
def test_the_simulated_b2900_is_as_slow_as_a_real_one(commands, logged):
    """The times are a real B2901A's. Its first reading after switching on took from 0.16 s to 0.31 s."""
    bench = Simulated("b2900")
    bench.driver.connect()
    link = bench.driver.link
    taken = bench.timed(lambda: [link.query(c) if c.endswith("?") else link.write(c) for c in commands])
    assert taken == pytest.approx(logged, rel=0.2)


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500"])
def test_the_settings_for_pulses_are_counted(bench, tmp_path):
    with watched_rigs() as rigs:
        labctl.run("pulsed-iv", bench, out=tmp_path / "run", report=False)
    assert labctl.check("pulsed-iv", bench).duration == pytest.approx(rigs[0].now(), rel=0.15)
