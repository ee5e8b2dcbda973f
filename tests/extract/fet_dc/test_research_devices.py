"""fet-dc on the transistors of research labs, and on the troubles that their curves have."""

from dataclasses import replace

import numpy as np
import pytest

import labctl
from benchmarks.fet_curves import study
from labctl.extract.fet_dc import extract
from labctl.units import format_quantity, parse_quantity
from tests.resources import ROOT

from .devices import COX, LENGTH, WIDTH, Device, draw
from .test_fet_dc import numbers, said

CASES = ROOT / "tests" / "data" / "cases" / "files"
GEOMETRY = {"width": WIDTH, "length": LENGTH, "cox": COX}
TFT, GATE = Device(vth=5.0, swing=0.8, mobility=1e-3), np.linspace(-20, 40, 121)


def case(name):
    return labctl.extract_files("fet-dc", CASES / name)


def codes(result):
    return {notice.code for notice in result.warnings} - {"not-reached", "assumption"}


def definitions(result):
    return dict(result.tables[-1].rows)


def test_leakage_at_the_off_end_is_not_the_floor():
    assert numbers(case("off-end-leakage.csv"))["swing"] == pytest.approx(0.081, abs=0.002)


def test_noise_that_hides_the_subthreshold_region_leaves_no_swing():
    result = case("long-channel-nanoamp-noise.csv")
    assert result.parameters["swing"].value is None
    assert "swing" in said(result, "not-reached")


def test_one_dropout_is_named_and_left_out():
    result = case("one-dropout.csv")
    assert [numbers(result)[name] for name in ("Vth", "gm_max")] == pytest.approx([0.604, 91e-6], rel=2e-3)
    assert "Id = 44.17 uA at Vgs = 1.44 V" in said(result, "bad-reading")
    assert not result.doubts("Vth")


def test_four_volts_are_linear_for_an_organic_fet():
    result = case("organic-linear-4V.csv")
    assert numbers(result)["Vth"] == pytest.approx(-12, abs=0.5)
    assert definitions(result)["Vth"] == "The same as Vth_lin"


def test_a_saturated_curve_has_its_threshold_from_the_square_root():
    result = case("oxide-tft-saturated.csv")
    threshold = result.parameters["Vth"]
    assert (threshold.value, threshold.bound) == (pytest.approx(1.8, abs=0.02), None)
    assert definitions(result)["Vth"] == "The same as Vth_sat"
    assert "square root" in definitions(result)["Vth_sat"]


def test_output_curves_there_and_back_are_one_device():
    result = case("output-there-and-back.csv")
    assert "several-curves" not in codes(result)
    table = np.loadtxt(CASES / "output-there-and-back.csv", delimiter=",", skiprows=1)
    there, back = table[-32:-16, 2], table[:-17:-1, 2]
    found = numbers(result)
    assert [found["Id_hysteresis"], found["Ron"]] == pytest.approx([max(back - there), 0.2 / there[1]])
    assert found["hysteresis"] < 0


def with_trouble(trouble, device, gate, vds, random):
    """The drain current with 0.01 % of noise, and one trouble of a drawn size."""
    current = device.current(gate, vds)
    on, count = current.max(), len(gate)
    current = (current + 1e-9 * on) * random.normal(1, 1e-4, count)
    way_to_threshold = (gate - gate[0]) / (device.vth - gate[0])
    if trouble == "noise floor":
        current += random.normal(0, on * 10 ** random.uniform(-7, -2), count)
    elif trouble == "noise in proportion":
        current *= random.normal(1, 10 ** random.uniform(-3.3, -2.3), count)
    elif trouble == "leakage at the off end":
        current += on * 10 ** (random.uniform(-5, -2.5) - 6 * way_to_threshold)
    elif trouble == "leakage of the other sign":
        current -= on * 10 ** random.uniform(-7, -4.5) * (way_to_threshold - random.uniform(-0.5, 0.6))
    elif trouble == "ambipolar":
        current += replace(device, vth=-gate[count // 10]).current(-gate, vds)
    elif trouble == "bad reading":
        current[random.integers(count // 2, count - 2)] *= random.choice([0, 0.5, 0.9, 1.1, 3])
    return current


@pytest.mark.parametrize("region", ["lin", "sat"])
@pytest.mark.parametrize(
    "trouble",
    [
        "none",
        "noise floor",
        "noise in proportion",
        "leakage at the off end",
        "leakage of the other sign",
        "ambipolar",
        "bad reading",
    ],
)
def test_drawn_devices_give_their_true_figures(trouble, region):
    """The allowances beside the uncertainty are for the model's soft knee, which no tangent quite undoes."""
    misses = []
    for seed in range(25):
        random = np.random.default_rng(seed)
        device, gate, overdrive = draw(random)
        vds = overdrive * (random.uniform(0.01, 0.15) if region == "lin" else random.uniform(1, 1.5))
        current = with_trouble(trouble, device, gate, vds, random)
        sign, order = random.choice([-1, 1]), slice(None, None, random.choice([-1, 1]))
        result = extract(sign * gate[order], sign * vds, sign * current[order], **GEOMETRY)
        vth, mobility, swing = (result.parameters[name] for name in ("Vth", f"mobility_{region}", "swing"))
        misses.append(abs(sign * vth.value - device.vth) / overdrive)
        assert misses[-1] < 3 * vth.uncertainty_or_stderr / overdrive + 0.015, seed
        assert (
            abs(mobility.value - device.mobility)
            < 3 * mobility.uncertainty_or_stderr + 0.05 * device.mobility
        ), seed
        if swing.value is not None:
            assert (
                device.swing - 3 * swing.uncertainty_or_stderr
                < swing.value
                < 1.15 * device.swing + 3 * swing.uncertainty_or_stderr
            ), seed
        assert swing.value or trouble not in ("none", "noise in proportion", "bad reading"), seed
        assert ("bad-reading" in codes(result)) == (trouble == "bad reading"), seed
    assert np.median(misses) < 0.01


@pytest.mark.parametrize("place", [-1, -2, 40], ids=["last", "last-but-one", "at-zero-volts"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_figure_at_a_bad_reading_has_no_value(place, sign):
    device = replace(TFT, vth=-5.0)
    current = device.current(GATE, 1.0)
    current[place] = 1e-13
    found = numbers(extract(sign * GATE, sign * 1.0, sign * current))
    assert sign * found["Vth"] == pytest.approx(-5, abs=0.4)
    assert ("Ion" in found, "Idss" in found) == (place != -1, place != 40)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("place", [-1, -2])
def test_a_last_reading_of_the_wrong_sign_does_not_turn_the_device_round(sign, place):
    gate = GATE[::4]
    current = TFT.current(gate, 1.0)
    current[place] *= -1
    result = extract(sign * gate, sign * 1.0, sign * current)
    assert f"Vgs = {sign * gate[place]:g} V" in said(result, "bad-reading")
    assert sign * numbers(result)["Vth"] == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize(
    ("name", "place", "factor"), [("Ion", -1, 1.01), ("Ioff", 0, 0.1), ("Ig_leak", 0, 3), ("Ig_leak", 0, -1)]
)
def test_a_reading_that_is_not_left_out_widens_the_uncertainty_by_its_departure(name, place, factor):
    drain, gate = replace(TFT, vth=-5.0).current(GATE, 1.0) + 1e-11, 1e-12 * GATE
    spoilt = gate if name == "Ig_leak" else drain
    true = spoilt[place]
    assert extract(GATE, 1.0, drain, gate_current=gate).parameters[name].stderr < 1e-4 * abs(true)
    spoilt[place] *= factor
    found = extract(GATE, 1.0, drain, gate_current=gate).parameters[name]
    assert found.stderr == pytest.approx(abs(found.value - true), rel=0.05, abs=0)


@pytest.mark.parametrize(("leakage", "bound"), [(1e-14, None), (1e-12, None), (5e-10, "upper")])
def test_a_swing_that_a_steady_leakage_widens_is_covered_or_a_bound(leakage, bound):
    result = extract(GATE, 1.0, TFT.current(GATE, 1.0) + leakage)
    swing = result.parameters["swing"]
    assert (swing.bound, bool(said(result, "swing-hidden"))) == (bound, bool(bound))
    assert TFT.swing < swing.value
    assert bound or swing.value - TFT.swing < 2 * swing.uncertainty < 0.15 * TFT.swing


@pytest.mark.slow
def test_the_figures_hold_on_five_kinds_of_device_with_leakage_and_a_bad_reading():
    counts = study(range(500))
    for (what, name), given in list(counts.items()):
        if what == "given":
            assert counts["wrong", name] + counts["wrong by a bad reading", name] <= 0.025 * given, name
    assert counts["given", "swing"] - counts["bounds", "swing"] > 200
    assert counts["false alarm", ""] <= 2


def test_one_wild_reading_does_not_decide_the_sign_of_the_current():
    current = TFT.current(GATE, 1.0)
    current[90] = -100 * current.sum()
    assert numbers(extract(GATE, 1.0, current))["Vth"] == pytest.approx(5, abs=0.4)


def test_a_dropout_in_a_sweep_of_eleven_points_is_named():
    gate = np.arange(-10, 41.0, 5)
    current = TFT.current(gate, 2.0) + 1e-11
    current[7] /= 2
    result = extract(gate, 2.0, current, **GEOMETRY)
    assert "Vgs = 25 V" in said(result, "bad-reading")
    assert numbers(result)["mobility_lin"] == pytest.approx(TFT.mobility, rel=0.02)


def test_the_noise_of_the_other_branch_is_not_the_floor():
    current = TFT.current(GATE, 1.0) + replace(TFT, vth=5.0).current(-GATE, 1.0) + 1e-12
    current *= np.random.default_rng(0).normal(1, 0.002, len(GATE))
    assert numbers(extract(GATE, 1.0, current))["swing"] == pytest.approx(TFT.swing, rel=0.05)


def test_a_bad_reading_in_an_output_curve_is_found_along_it():
    vgs, vds = (grid.ravel() for grid in np.meshgrid([10, 20, 30, 40], np.arange(41.0), indexing="ij"))
    sound = numbers(extract(vgs, vds, TFT.current(vgs, vds)))
    for bad_vds, lost in ((1, "Ron"), (17, None), (40, "Ion")):
        is_bad = (vgs == 40) & (vds == bad_vds)
        result = extract(vgs, vds, TFT.current(vgs, vds) * np.where(is_bad, 0.6, 1))
        assert f"Vgs = 40 V, Vds = {bad_vds} V" in said(result, "bad-reading")
        for name in ("Ron", "Ion"):
            assert numbers(result).get(name) == (None if name == lost else sound[name])


def test_many_bad_readings_put_every_figure_in_doubt():
    current = TFT.current(GATE, 1.0)
    current[60::11] = 0
    assert [notice.code for notice in extract(GATE, 1.0, current).doubts("Vth")] == ["bad-reading"]


def test_sharp_knees_and_breakdown_are_no_bad_readings():
    for count in (9, 14, 31, 61):
        gate = np.linspace(-20, 40, count)
        for vth in (-19, -12, 0, 2.7):
            overdrive = np.maximum(gate - vth, 0)
            for current in (1e-6 * overdrive, 1e-7 * overdrive**2, 1e-6 * np.abs(gate - vth) + 1e-6):
                assert not said(extract(gate, 1.0, current + 1e-13), "bad-reading"), (count, vth)
    drain = np.arange(41.0)
    assert not said(
        extract(np.full(41, 20), drain, TFT.current(20, drain) + 1e-3 * (drain == 40)), "bad-reading"
    )


def test_output_curves_that_saturate_in_one_step_have_no_bad_readings():
    vgs, vds = (grid.ravel() for grid in np.meshgrid(GATE[::3], np.arange(0, 41.0, 2), indexing="ij"))
    current = TFT.current(vgs, vds) * np.random.default_rng(0).normal(1, 1e-3, len(vgs)) + 1e-12
    for rows in (vgs < 8, vgs < 41):
        assert not said(extract(vgs[rows], vds[rows], current[rows]), "bad-reading")


def test_an_ambipolar_curve_gives_either_branch_and_its_minimum():
    holes = Device(vth=6.0, swing=1.0, mobility=4e-4)
    # For holes, the terminal at the higher voltage is the source.
    current = TFT.current(GATE, 1.0) + holes.current(1.0 - GATE, 1.0)
    electrons, other = (extract(GATE, 1.0, current, channel=own, **GEOMETRY) for own in (None, "p"))
    assert [numbers(own)["Vth"] for own in (electrons, other)] == pytest.approx([5, -6], abs=0.4)
    assert [numbers(own)["mobility_lin"] for own in (electrons, other)] == pytest.approx(
        [1e-3, 4e-4], rel=0.05
    )
    assert numbers(electrons)["Ioff"] == pytest.approx(current.min())
    assert [notice.code for notice in electrons.doubts("Ioff")] == ["ambipolar"]
    assert not electrons.doubts("Vth")


@pytest.mark.parametrize("start", [0, 40], ids=["from-the-end", "from-zero"])
def test_a_loop_of_tens_of_volts_keeps_its_two_ways_apart(start):
    up, down = GATE, GATE[::-1]
    gate = np.r_[up[start:], down, up[: start + 1] if start else []]
    shift = np.r_[np.zeros(len(up) - start), np.full(len(down), 3.0), np.zeros(start + 1 if start else 0)]
    read = gate + np.random.default_rng(0).normal(0, 1e-3, len(gate))
    result = extract(read, 1.0, TFT.current(gate - shift, 1.0), icc=1e-7)
    # From zero, the first way from one end to the other is the one down.
    expected = [8, -3] if start else [5, 3]
    assert [numbers(result)[name] for name in ("Vth_lin", "hysteresis")] == pytest.approx(expected, abs=0.4)
    assert not codes(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_loop_of_an_output_family_gives_the_shift_of_its_threshold(sign):
    loop = np.r_[0:41.0:2, 38:-1.0:-2]
    vgs, vds = (grid.ravel() for grid in np.meshgrid(np.arange(0, 41.0, 4), loop, indexing="ij"))
    shift = np.tile(np.arange(len(loop)) > 20, 11) * 1.5
    result = extract(sign * vgs, sign * vds, sign * TFT.current(vgs - shift, vds))
    assert sign * numbers(result)["hysteresis"] == pytest.approx(1.5, abs=0.1)
    assert sign * numbers(result)["Id_hysteresis"] == pytest.approx(
        TFT.current(38.5, 38) - TFT.current(40, 38)
    )
    assert not {"several-curves", "bad-reading"} & codes(result)


def test_a_gate_dependent_mobility_makes_the_root_threshold_a_bound():
    current = 1e-8 * np.maximum(GATE - 5, 0) ** 2.5 + 1e-13
    assert extract(GATE, 40.0, current).parameters["Vth"].bound == "lower"


def test_a_normally_on_tft_is_told_from_its_saturated_curve():
    assert extract(GATE, 50.0, replace(TFT, vth=-5.0).current(GATE, 50.0)).details["mode"] == "depletion"


def test_only_scatter_beyond_the_noise_floor_is_unsteady():
    current, noise = TFT.current(GATE, 1.0), np.random.default_rng(0).normal(0, 0.02, len(GATE))
    assert said(extract(GATE, 1.0, current * (1 + noise)), "unsteady")
    assert not said(extract(GATE, 1.0, current + current.max() * noise), "unsteady")


def test_the_mobility_from_a_file_in_the_usual_units(tmp_path):
    vds, vgs = (grid.ravel() for grid in np.meshgrid([1.0, 40.0], GATE, indexing="ij"))
    path = tmp_path / "tft.csv"
    table = np.column_stack([vgs, vds, TFT.current(vgs, vds)])
    np.savetxt(path, table, delimiter=",", header="Vg,Vd,Id", comments="")
    found = numbers(labctl.extract_files("fet-dc", path, cox="11.5 nF/cm²", width="1mm", length="50um"))
    assert [found["mobility_lin"], found["mobility_sat"]] == pytest.approx([1e-3, 1e-3], rel=0.04)
    assert found["Vth"] == found["Vth_lin"]
    assert parse_quantity(format_quantity(1e-3, "m^2/V/s"), "m^2/V/s") == parse_quantity(
        "10 cm^2/Vs", "m^2/V/s"
    )
    with pytest.raises(labctl.InputError, match="the width and the length"):
        labctl.extract_files("fet-dc", path, cox="11.5nF/cm2")


def test_a_file_of_transfer_loops_keeps_every_drain_voltage(tmp_path):
    vds, vgs = (
        grid.ravel() for grid in np.meshgrid([1.0, 40.0, 20.0], np.r_[GATE, GATE[::-1]], indexing="ij")
    )
    shift = np.tile(np.repeat([0.0, 2.0], len(GATE)), 3)
    table = np.column_stack([vgs, vds, TFT.current(vgs - shift, vds)])
    np.savetxt(tmp_path / "loops.csv", -table, delimiter=",", header="Vg,Vd,Id", comments="")
    result = labctl.extract_files("fet-dc", tmp_path / "loops.csv")
    assert [point.bias["v_drain"] for point in result.points] == [-1, -20, -40]
    assert [p.parameters["hysteresis"].value for p in result.points] == pytest.approx([-2] * 3, abs=0.01)
