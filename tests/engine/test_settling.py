"""A bias tee's capacitance, from the bench's key to the extracted values."""

import pytest

import labctl
from labctl.errors import InputError

from ..benches import BENCHES, HEADER, edited, watched_rigs, write


def with_capacitance(name, folder, farads):
    def edit(bench):
        for wiring in bench["terminals"].values():
            wiring["bias_tee_capacitance"] = farads

    return edited("bench", name, folder, edit)


@pytest.mark.parametrize("name", BENCHES)
def test_a_microfarad_moves_neither_n_nor_rs_and_check_counts_the_waits(name, tmp_path):
    bench = with_capacitance(name, tmp_path, "1 uF")
    plain = labctl.run("cold-fet-dc", name, out=tmp_path / "plain").result("cold-fet-dc").parameters
    with watched_rigs() as rigs:
        slow = labctl.run("cold-fet-dc", bench, out=tmp_path / "slow").result("cold-fet-dc").parameters
    assert slow["n"].value == pytest.approx(plain["n"].value, rel=2e-3)
    assert slow["Rs"].value == pytest.approx(plain["Rs"].value, rel=0.02)
    assert labctl.check("cold-fet-dc", bench).duration == pytest.approx(rigs[0].now(), rel=0.1)


@pytest.mark.parametrize("name", BENCHES)
def test_a_gate_has_charged_before_its_drain_is_measured(name, tmp_path):
    steps = """\
steps:
  pinched:
    gate:  {voltage: -3 V, compliance: 1 uA}
    drain: {voltage: [1 V, 2 V], compliance: 100 mA}
"""
    recipe, out = write(tmp_path, "recipe.yaml", HEADER + steps), tmp_path / "run"
    labctl.run(recipe, with_capacitance(name, tmp_path, "1 uF"), out=out)
    header, *rows = (
        line.split(",") for line in next(out.glob("sweeps/**/pinched*")).read_text().splitlines()
    )
    assert [row[header.index("status_gate")] for row in rows] == ["N", "N"]
    assert all(abs(float(row[header.index("i_drain [A]")])) < 1e-3 for row in rows)


def test_a_pulse_that_cannot_charge_the_bias_tee_is_refused(tmp_path):
    steps = """\
steps:
  pulsed:
    gate: {voltage: [-1 V, -2 V], compliance: 100 uA, pulse: {width: 2 ms, period: 100 ms}}
    integration: short
    drain: {voltage: 0 V, compliance: 10 mA}
"""
    recipe = write(tmp_path, "recipe.yaml", HEADER + steps)
    with pytest.raises(InputError, match=r"8\.8 ms to charge"):
        labctl.check(recipe, with_capacitance("sim-b2900", tmp_path, "220 nF"))
