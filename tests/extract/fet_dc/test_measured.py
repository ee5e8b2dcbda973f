"""Measured FETs. The expected values were worked out from the definitions, without labctl."""

import numpy as np
import pytest

import labctl
from tests.resources import PUBLIC, needs_public_data

pytestmark = needs_public_data


def curve(result, vds, vbs=0.0):
    (found,) = [
        p for p in result.points if np.allclose([p.bias["v_drain"], p.bias.get("v_body", 0)], [vds, vbs])
    ]
    return {name: parameter.value for name, parameter in found.parameters.items()}


def codes(result):
    return {notice.code for notice in result.warnings}


def test_ihp_nmos():
    (transfer,), (output,) = ((PUBLIC / "ihp-nmos-dc").glob(f"*dc_{kind}*") for kind in ("idvg", "idvd"))
    result = labctl.extract_files("fet-dc", transfer, width="10um", length="0.13um", vgs="1.2V")
    low, high, whole = curve(result, 0.05), curve(result, 1.2), result.parameters
    assert [low["Vth_lin"], low["Vth"], high["Vth"]] == pytest.approx([0.488, 0.407, 0.346], abs=1e-3)
    assert [low["gm_max"], high["gm_max"]] == pytest.approx([1.182e-3, 7.546e-3], abs=1e-6)
    assert [whole["DIBL"].value, whole["swing"].value] == pytest.approx([0.0525, 0.0781], abs=1e-4)
    assert whole["Ion"].value / 10 == pytest.approx(442.7e-6, abs=1e-7)
    assert np.log10(whole["Ioff"].value / 10) == pytest.approx(-10.41, abs=0.01)
    by_body = [curve(result, 0.05, -0.3 * n)["V0"] for n in range(5)]
    assert by_body == pytest.approx([0.513, 0.558, 0.590, 0.612, 0.623], abs=1e-3)
    assert whole["Ron"].value is None
    both = labctl.extract_files("fet-dc", [transfer, output], icc=0.5e-9 * 10 / 0.13).parameters
    assert both["DIBL"].value == pytest.approx(0.0424, abs=1e-4)
    assert both["Ron"].value == pytest.approx(60.4, abs=0.1)


@pytest.mark.parametrize(
    ("name", "v0", "gm", "ron", "ion"),
    [
        ("pattern1 chip50", [2.158, 2.859], [93.6e-6, 1.043e-3], 637, 3.277e-3),
        ("pattern2 chip19", [-0.025, 1.074], [364e-6, 3.866e-3], 158, 18.57e-3),
    ],
)
def test_keithley_output_families(name, v0, gm, ron, ion):
    file = PUBLIC / "keithley4200-nmos" / f"nmos1 {name}.xls"
    result = labctl.extract_files("fet-dc", file, vds="5V", icc="10uA")
    curves, whole = [curve(result, 0.2), curve(result, 5.0)], result.parameters
    assert [own["V0"] for own in curves] == pytest.approx(v0, abs=1e-3)
    assert [own["gm_max"] for own in curves] == pytest.approx(gm, rel=2e-3)
    assert whole["Ron"].value == pytest.approx(ron, abs=1)
    assert whole["Ion"].value == pytest.approx(ion, rel=5e-4)
    assert whole["swing"].value is whole["DIBL"].value is None
    assert {"peak-at-end", "few-points"} <= codes(result)


@pytest.mark.parametrize("source", ["s2p/bias.csv", "FP1.mdif", "s2p"])
def test_chalmers_hemt_from_its_table_of_biases(source):
    result = labctl.extract_files("fet-dc", PUBLIC / "chalmers-hemt-fp1" / source, icc="2mA", vds="10V")
    own, whole = curve(result, 10.0), result.parameters
    assert [own["V0"], own["Vth"], whole["Vth"].value] == pytest.approx([-3.694, -3.793, -3.793], abs=1e-3)
    assert [own["gm_max"], whole["DIBL"].value] == pytest.approx([0.0525, 0.0134], abs=1e-4)
    assert [whole[name].value for name in ("Idss", "Ron", "swing")] == [None] * 3


def test_a_graphene_fet_is_said_never_to_turn_off():
    (file,) = (PUBLIC / "easyexpert-gfet").glob("*.csv")
    result = labctl.extract_files("fet-dc", file)
    assert "never-off" in codes(result)
    assert result.parameters["swing"].value is None
