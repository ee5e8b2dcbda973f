"""The fet-dc method on tables as people save them."""

import numpy as np
import pytest

import labctl
from labctl.extract.fet_dc import extract

from .devices import Device
from .test_fet_dc import DRAIN, GATE, drain_current, family, numbers, said


def written(tmp_path, heading, *columns):
    path = tmp_path / "fet.csv"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=heading, comments="")
    return path


@pytest.mark.parametrize("icc", ["-10nA", "0.1 uA/mm"])
def test_the_criterion_may_be_negative_or_per_millimetre(icc, tmp_path):
    readings = [-column for column in family()]
    path = written(tmp_path, "Vg,Vd,Id", *readings)
    found = labctl.extract_files("fet-dc", path, icc=icc, width="100um")
    assert numbers(found) == pytest.approx(numbers(extract(*readings, icc=1e-8)))


@pytest.mark.parametrize(("heading", "scale"), [("Id (mA/mm)", 1e4), ("Id [µA/µm]", 1e4), ("Id (A/mm)", 10)])
def test_a_current_per_width_needs_the_width(heading, scale, tmp_path):
    vgs, vds, current = family()
    path = written(tmp_path, f"Vg (V),Vd (V),{heading}", vgs, vds, current * scale)
    found = labctl.extract_files("fet-dc", path, icc="10nA", width="100um")
    assert numbers(found) == pytest.approx(numbers(extract(vgs, vds, current, icc=1e-8)))
    with pytest.raises(labctl.InputError, match="--width"):
        labctl.extract_files("fet-dc", path)


def test_columns_headed_only_by_a_bias_are_drain_currents(tmp_path):
    gate = GATE[::5]
    heading = ",".join(["Vds", *(f"Vgs={level:.2f}V" for level in gate)])
    path = written(tmp_path, heading, DRAIN, *(drain_current(level, DRAIN) for level in gate))
    assert numbers(labctl.extract_files("fet-dc", path)) == pytest.approx(numbers(extract(*family(gate))))


def test_a_table_without_a_drain_voltage_names_the_flag(tmp_path):
    with pytest.raises(labctl.InputError, match="give --vds"):
        labctl.extract_files("fet-dc", written(tmp_path, "Vg,Id", GATE, drain_current(GATE, 1.0)))


def test_a_compliance_that_nothing_states_is_noticed():
    vgs, vds, current = family()
    assert said(extract(vgs, vds, np.minimum(current, 0.007)), "compliance-plateau")
    assert not said(extract(vgs, vds, current), "compliance-plateau")
    opens_fully = 0.05 * (1 + np.tanh(5 * (GATE - 0.5)))
    assert not said(extract(GATE, 2.0, opens_fully), "compliance-plateau")


@pytest.mark.parametrize(("vth", "warned"), [(0.505, False), (0.8, True)])
def test_a_second_device_in_the_table_is_noticed_but_a_repeat_is_not(vth, warned):
    both = np.concatenate([family(), family(vth=vth)], axis=1)
    assert bool(said(extract(*both), "several-curves")) == warned


@pytest.mark.parametrize("step", [0.004, 0.05])
@pytest.mark.parametrize("thresholds", [[0.5], [0.5, 0.55]], ids=["one-device", "two-devices"])
def test_fine_steps_neither_make_nor_hide_a_second_device(step, thresholds, tmp_path):
    drain, gate = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 2, 11), 0.6 + step * np.arange(30)))
    columns = np.concatenate([(gate, drain, drain_current(gate, drain, vth)) for vth in thresholds], axis=1)
    assert len(labctl.extract_devices("fet-dc", written(tmp_path, "Vg,Vd,Id", *columns))) == len(thresholds)


TFT = Device(vth=1.0, swing=0.1, mobility=1e-3)
SWEEP = np.linspace(-1, 5, 61)


def transfers(*drains):
    vgs, vds = np.tile(SWEEP, len(drains)), np.repeat(drains, len(SWEEP))
    return np.array([vgs, vds, TFT.current(vgs, vds) + 1e-12])


@pytest.mark.parametrize("order", [1, -1])
def test_stacked_transfer_curves_keep_their_figures_beside_an_output_family(order, tmp_path):
    vgs, vds = np.repeat([1.55, 2.55, 3.55], 12), np.tile(np.linspace(0, 5.5, 12), 3)
    parts = [transfers(0.1, 5.0), np.array([vgs, vds, TFT.current(vgs, vds)])]
    found = labctl.extract_files("fet-dc", written(tmp_path, "Vg,Vd,Id", *np.hstack(parts[::order])))
    assert found.parameters["Ioff"].value == pytest.approx(1e-12, rel=0.01)
    assert found.parameters["Ion"].value == pytest.approx(TFT.current(5.0, 5.0))
    assert found.parameters["Vth_sat"].value == pytest.approx(1.0, abs=0.01)
    assert found.parameters["Ron"].value == pytest.approx(0.5 / TFT.current(3.55, 0.5))


@pytest.mark.parametrize(
    ("drains", "missing"), [((0.1, 0.2), 49), ((0.1, 0.2, 0.3), 10), ((0.3, 0.2, 0.1), 49)]
)
def test_a_step_that_was_stopped_does_not_give_the_figures(drains, missing, tmp_path):
    path = written(tmp_path, "Vg,Vd,Id", *transfers(*drains)[:, :-missing])
    found = labctl.extract_files("fet-dc", path)
    assert found.parameters["Ion"].value == pytest.approx(TFT.current(5.0, max(drains[:-1])), rel=1e-4)
    assert found.parameters["Vth"].value == pytest.approx(1.0, abs=0.03)
    assert any("stopped early" in notice.message for notice in found.warnings)
    assert sorted(point.label for point in found.points) == [f"Vds = {vds} V" for vds in sorted(drains)]
    asked = labctl.extract_files("fet-dc", path, vds=drains[-1])
    assert asked.parameters["Ion"].bias == pytest.approx(
        {"v_gate": SWEEP[-missing - 1], "v_drain": drains[-1]}
    )


def test_a_saturated_curve_may_be_shorter_on_purpose(tmp_path):
    path = written(tmp_path, "Vg,Vd,Id", *transfers(0.05, 0.1, 5.0)[:, :-10])
    assert labctl.extract_files("fet-dc", path).parameters["Ion"].value == pytest.approx(
        TFT.current(4.0, 5.0)
    )


@pytest.mark.parametrize(
    "heading",
    [
        "Vbg (V),Vsd (V),Isd (A)",
        "Back gate voltage (V),Source-drain voltage (V),Source-drain current (A)",
        "Gate Bias (V),Drain Bias (V),|Id| (A)",
        "Gate voltage Vgs (V),Drain voltage (Vds) [V],abs(Id)",
        "Gatespannung (V),Drainspannung (V),Drainstrom (A)",
        "Gate SMU Voltage (V),SMU_Drain Voltage (V),SMU_Drain Current (A)",
    ],
)
def test_the_headings_of_other_fields(heading, tmp_path):
    found = labctl.extract_files("fet-dc", written(tmp_path, heading, *transfers(0.1)))
    assert found.parameters["Vth"].value == pytest.approx(1.0, abs=0.03)


def test_the_reading_of_a_named_column_has_no_other_meaning(tmp_path):
    vgs, vds, current = transfers(0.1)
    heading = "Source Voltage,Measured Source Voltage,Vg,Source Current"
    path = written(tmp_path, heading, vds, vds + 2e-5, vgs, current)
    found = labctl.extract_files("fet-dc", path, columns={"vd": 1, "id": 4})
    assert found.parameters["Vth"].value == pytest.approx(1.0, abs=0.03)


def test_a_source_drain_voltage_against_the_channels_sign_must_be_named(tmp_path):
    vgs, vds, current = transfers(5.0)
    path = written(tmp_path, "Vg,Vsd,Isd", -vgs, vds, current)
    with pytest.raises(labctl.InputError, match='"vd=-Vsd"'):
        labctl.extract_files("fet-dc", path)
    found = labctl.extract_files("fet-dc", path, columns={"vd": "-Vsd"})
    assert found.parameters["Vth"].value == pytest.approx(-1.0, abs=0.03)


def test_a_german_spreadsheet_marks_the_steps_that_were_not_reached(tmp_path):
    rows = [f"{vgs};{vds};{current};#BEZUG!;#BEZUG!;#BEZUG!\n" for vgs, vds, current in transfers(0.1).T]
    (path := tmp_path / "fet.csv").write_text("Vg(1);Vd(1);Id(1);Vg(2);Vd(2);Id(2)\n" + "".join(rows))
    assert labctl.extract_files("fet-dc", path).parameters["Vth"].value == pytest.approx(1.0, abs=0.03)


def test_the_two_ways_of_a_loop_may_stand_side_by_side(tmp_path):
    vgs, vds, current = transfers(0.1)
    back = vgs[::-1], vds, TFT.current(vgs[::-1] - 0.3, vds)
    found = labctl.extract_files("fet-dc", written(tmp_path, "Vg,Vd,Id,Vg,Vd,Id", vgs, vds, current, *back))
    assert found.parameters["hysteresis"].value == pytest.approx(0.3, abs=0.01)
    assert found.parameters["Ion"].value == pytest.approx(current[-1])


def test_noise_at_the_end_of_a_flat_gm_seldom_makes_its_peak():
    vgs, vds, current = transfers(0.1)
    noise = 1e-3 * np.random.default_rng(0).normal(size=(40, len(vgs)))
    found = [extract(vgs, vds, current * (1 + own)).parameters["Vth"].value for own in noise]
    assert np.percentile(found, 90) == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("missing", [len(SWEEP), 20])
def test_zeros_that_fill_a_stopped_family_are_no_readings(missing, tmp_path):
    columns = transfers(0.1, 0.2, 0.3)
    columns[2, -missing:] = 0.0
    path = written(tmp_path, "Vg,Vd,Id", *columns)
    found = labctl.extract_files("fet-dc", path)
    assert found.parameters["Ion"].value is None and "missing" in said(found, "points-dropped")
    assert found.parameters["Vth"].value == pytest.approx(1.0, abs=0.03)
    asked = labctl.extract_files("fet-dc", path, vds=0.2)
    assert asked.parameters["Ion"].value == pytest.approx(TFT.current(5.0, 0.2), rel=1e-4)
