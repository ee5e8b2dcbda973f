from functools import cache

import numpy as np
import pytest

from labctl.analysis.dispatch import analyse
from labctl.data.measurements import Sweep
from labctl.data.results import Parameter
from labctl.errors import ExtractionError, InputError
from labctl.extract.cold_fet_dc import circuit, distributed, extract
from labctl.extract.cold_fet_dc import paper_estimators as paper
from labctl.extract.cold_fet_dc.method import METHOD
from labctl.extract.inputs import Inputs
from tests.extract import dc_support as dc
from tests.extract.error_bars import DRAWS
from tests.extract.ngspice import simulate
from tests.resources import TRUTH, needs_ngspice

pytestmark = pytest.mark.filterwarnings("error")
TRUE = TRUTH["cold-fet-dc"]
EXACT = dc.reference("cold-fet-dc", "exact")
IG = EXACT[0]
RESISTANCES = ("Rs", "Rd", "Rg")
ALL = (*RESISTANCES, "Rch", "n", "Is")


@pytest.mark.parametrize("estimator", METHOD.estimators)
def test_exact_reference(estimator):
    result = extract(*EXACT, r_bias=0.5, estimator=estimator)
    assert dc.values(result) == dc.near(TRUE, ALL, 2e-3 if estimator == "smoothed" else 1e-5)
    assert dc.through_json(result) == result


@pytest.mark.parametrize("estimator", METHOD.estimators)
def test_noisy_reference(estimator):
    result = extract(*dc.reference("cold-fet-dc", "noisy"), r_bias=0.5, estimator=estimator)
    assert dc.values(result, (*RESISTANCES, "n")) == dc.near(TRUE, (*RESISTANCES, "n"), 0.01)
    assert dc.errors_off(result, TRUE, "Rch") < 3 and dc.errors_off(result, TRUE, "Is") < 3
    assert dc.codes(result) == ({"points-dropped"} if estimator == "closed-form" else set())
    assert ("10 of 65 points" in dc.said(result)) == (estimator == "closed-form")


def test_the_papers_two_roots():
    v0, ig = 1.2 * dc.THERMAL, np.array([0.047])
    values = np.array([3.45, 5.0, 3.1, 2.06, v0, np.log(1e-12)])
    vg1 = circuit.voltages(values, ig, -ig / 2)[0][0]
    vg2, vd2 = circuit.voltages(values, ig, 0 * ig)[0]
    assert np.ravel(paper.roots(ig, vg1, vg2, vd2, v0)) == pytest.approx([3.45, 4.64], abs=0.005)
    found = [paper.newton(ig, vg1, vg2, vd2, v0, start)[0] for start in (0.0, 10.0)]
    assert found == pytest.approx([3.45, 4.64], abs=0.005)


def test_the_jacobian_is_the_models():
    values, ig = np.array([4, 5, 3, 2, 0.031, -12.0]), np.geomspace(1e-6, 0.05, 9)
    jacobian = circuit.voltages(values, ig, -0.2 * ig)[1]
    for k, step in enumerate(1e-6 * np.eye(6)):
        up, down = (circuit.voltages(values + s, ig, -0.2 * ig)[0] for s in (step, -step))
        np.testing.assert_allclose(jacobian[..., k], (up - down) / 2e-6, rtol=1e-5, atol=1e-9)


@cache
def draws(estimator, bench):
    rng, results = np.random.default_rng(1), []
    for _ in range(DRAWS):
        if bench == "quiet":
            # Autoranged: ten times less noise below 0.2 V.
            volts = EXACT[1:] + rng.normal(0, np.where(np.abs(EXACT[1:]) < 0.2, 5e-6, 5e-5))
        else:
            volts = dc.hp4145(EXACT[1:], rng)
        used = slice(15 if bench == "milliamperes" else 0, None)
        results.append(extract(IG[used], *volts[:, used], r_bias=0.5, estimator=estimator))
    return results


@pytest.mark.parametrize(
    ("estimator", "bench"),
    [
        *((estimator, "hp4145") for estimator in METHOD.estimators),
        ("joint", "quiet"),
        ("joint", "milliamperes"),
    ],
)
def test_coverage(estimator, bench):
    dc.assert_covered(draws(estimator, bench), TRUE)


def test_joint_scatters_at_most_half_as_much_as_smoothed():
    scatter = {
        estimator: np.std(
            [list(dc.values(r, RESISTANCES).values()) for r in draws(estimator, "hp4145")], axis=0
        )
        for estimator in METHOD.estimators
    }
    assert np.all(scatter["joint"] <= scatter["smoothed"] / 2)
    percent = [100 * scatter[estimator][0] / TRUE["Rs"] for estimator in METHOD.estimators]
    assert percent == pytest.approx([0.20, 1.2, 0.39, 0.56], rel=0.15)


@needs_ngspice
@pytest.mark.parametrize(
    ("rs", "rd", "rg", "rch", "n", "saturation", "ratio"),
    [
        (0.4, 0.9, 0.3, 0.5, 1.05, 1e-14, -0.5),
        (12, 9, 20, 40, 1.8, 1e-7, -0.5),
        (3, 4, 2, 3, 1.3, 1e-11, -0.4),
    ],
)
def test_other_devices_solved_by_ngspice(rs, rd, rg, rch, n, saturation, ratio):
    def sweep(drain_ratio):
        bench = (
            f"I1 0 in 1m\nVm in g 0\nF1 0 d Vm {drain_ratio}\nRg g a {rg}\nD1 a b j\nD2 a c j\n"
            f"Rch b c {rch}\nRs b 0 {rs}\nRd c d {rd}\n.model j D(IS={saturation} N={n})"
        )
        options = f"temp=76.85 tnom=76.85 {dc.TIGHT}"
        return simulate("* none\n", bench, "dc I1 0.1m 40m 1m", ["v(g)", "v(d)"], options)

    (ig, vg1, vd1), (_, vg2, vd2) = sweep(ratio), sweep(0)
    result = extract(ig, vg1, vd1, vg2, vd2, id1=ratio * ig, temperature=350)
    truth = dict(zip(ALL, (rs, rd, rg, rch, n, saturation), strict=True))
    assert dc.values(result) == dc.near(truth, ALL, 1e-3)


def test_a_leaky_gate_widens_the_errors_until_imin_leaves_it_out():
    volts = dc.hp4145(EXACT[1:], np.random.default_rng(0))
    clean = extract(IG, *volts, r_bias=0.5)
    volts[[0, 2]] -= 0.1 * np.exp(-IG / 5e-6)
    leaky, cut = (extract(IG, *volts, r_bias=0.5, imin=imin) for imin in (0, 1e-4))
    assert "poor-fit" in dc.codes(leaky)
    assert leaky.parameters["Rg"].stderr > 20 * clean.parameters["Rg"].stderr
    assert dc.errors_off(leaky, TRUE, "Rg") < 3
    assert dc.values(cut, RESISTANCES) == dc.near(TRUE, RESISTANCES, 0.01)


def test_doubtful_results_say_why():
    assert "unphysical" in dc.codes(extract(*EXACT, r_bias=4))
    assert "unphysical" in dc.codes(extract(*EXACT, temperature=500))
    assert "few-points" in dc.codes(extract(*EXACT[:, ::12]))
    assert "poor-fit" in dc.codes(extract(*EXACT[[0, 3, 4, 1, 2]]))
    low = EXACT[:, IG <= 3e-3]
    assert "unidentifiable" in dc.codes(extract(low[0], *dc.hp4145(low[1:], np.random.default_rng(0))))


def test_sweeps_on_different_currents_suit_only_the_joint_fit():
    first, second = EXACT[:, ::2], EXACT[:, 1::2]
    arguments = (*first[:3], *second[3:])
    assert dc.values(extract(*arguments, ig2=second[0], r_bias=0.5)) == dc.near(TRUE, ALL, 1e-4)
    with pytest.raises(ExtractionError, match="'joint' takes any currents"):
        extract(*arguments, ig2=second[0], estimator="closed-form")


@pytest.mark.parametrize("estimator", METHOD.estimators)
def test_there_and_back_gives_the_same(estimator):
    both = extract(*np.hstack([EXACT, EXACT[:, ::-1]]), estimator=estimator)
    assert dc.values(both) == dc.near(dc.values(extract(*EXACT, estimator=estimator)), ALL, 1e-5)


def test_bad_arguments_and_dead_devices():
    with pytest.raises(InputError, match="vd1 has 64 values"):
        extract(*EXACT[:2], EXACT[2, 1:], *EXACT[3:])
    with pytest.raises(InputError, match="Did you mean 'smoothed'"):
        extract(*EXACT, estimator="smooth")
    with pytest.raises(InputError, match="r_bias"):
        extract(*EXACT, r_bias=-1)
    with pytest.raises(ExtractionError, match="open or shorted"):
        extract(IG, *dc.hp4145(np.outer([5, -0.5, 7, 4], IG), np.random.default_rng(0)))
    with pytest.raises(ExtractionError, match="forward gate currents"):
        extract(*-EXACT)


def sweeps(volts, repeat=0, flagged=(), part=slice(None)):
    """The reference device, with the drain's tee 0.3 ohm more than the gate's."""
    status = "".join("C" if k in flagged else "N" for k in range(len(IG)))[part]
    ig, (vg1, vd1, vg2, vd2) = IG[part], volts[:, part]
    common = {"series_resistance": {"gate": 0.5, "drain": 0.8}, "repeat": repeat}
    split = {"gate": vg1, "drain": vd1 - 0.15 * ig}, {"gate": ig, "drain": -ig / 2}
    opened = {"gate": vg2, "drain": vd2}, {"gate": ig}
    return Sweep("split", *split, status={"gate": status}, **common), Sweep("open", *opened, **common)


def run(pairs, estimator="joint", **options):
    split, opened = zip(*pairs, strict=True)
    return analyse("cold-fet-dc", Inputs({"split": split, "open": opened}, estimator, options))


def test_the_adapter_joins_parts_removes_tees_and_counts_flagged_points():
    volts = EXACT[1:].copy()
    volts[0, [3, 64]] = 1.5
    parts = [sweeps(volts, flagged=(3, 64), part=part) for part in (slice(15, None), slice(15))]
    result = run(parts)
    assert dc.values(result) == dc.near(TRUE, ALL, 1e-5)
    assert dc.said(result).startswith("2 of 130 points were left out")
    assert "below imin" in dc.said(run(parts, imin=Parameter(1e-5, 0, "A")))
    assert "Rs against Ig for each estimator" in [figure.title for figure in result.figures]


@pytest.mark.slow
def test_a_hundred_repeats_give_the_papers_table():
    rng = np.random.default_rng(2)
    result = run([sweeps(dc.hp4145(EXACT[1:], rng), repeat) for repeat in range(100)])
    rows = {
        row["estimator"]: row for row in dc.table(dc.through_json(result), "Mean and scatter over repeats")
    }
    assert [rows[estimator]["repeats"] for estimator in METHOD.estimators] == [100] * 4
    assert all(
        row[name] == pytest.approx(TRUE[name], rel=0.005) for row in rows.values() for name in RESISTANCES
    )
    assert rows["newton"]["Rs scatter"] > rows["smoothed"]["Rs scatter"] > 2 * rows["joint"]["Rs scatter"]
    assert result.parameters["Rs"].value == pytest.approx(rows["joint"]["Rs"])
    assert all(dc.errors_off(result, TRUE, name) < 3 for name in ALL)
    assert result.parameters["Rs"].stderr < 0.0005 * TRUE["Rs"]


def test_a_lost_repeat_is_counted_and_the_rest_stand():
    pairs = [sweeps(EXACT[1:], 0), sweeps(EXACT[1:], 1, flagged=range(65)), sweeps(EXACT[1:], 2, flagged=[7])]
    result = run([*pairs, (sweeps(EXACT[1:], 3)[0], pairs[0][1])])
    assert dc.values(result) == dc.near(TRUE, ALL, 1e-5)
    assert "1 of 4 repeats lack" in dc.said(result) and "1 of 3 repeats gave no result" in dc.said(result)
    with pytest.raises(ExtractionError, match="hold 0"):
        run(pairs[1:2])
    with pytest.raises(InputError, match="'open'"):
        analyse("cold-fet-dc", Inputs({"split": pairs[0][:1]}, "joint"))


@pytest.mark.parametrize("estimator", ["joint", "smoothed"])
def test_an_offset_in_the_drain_readings_is_found_and_taken_off(estimator):
    ig, vg1, vd1, vg2, vd2 = dc.reference("cold-fet-dc", "noisy")
    result = extract(ig, vg1, vd1 - 0.002, vg2, vd2 - 0.002, r_bias=0.5, estimator=estimator)
    assert dc.values(result, RESISTANCES) == dc.near(TRUE, RESISTANCES, 0.015)
    assert dc.errors_off(result, TRUE, "Rch") < 3
    assert "reads -2 mV" in dc.said(result)


def test_the_distributed_gates_jacobian_agrees_with_differences():
    values = np.array([2.4, 3.1, 1.7, 4.0, 0.03, -13.0, 0.6, 1e-3, 0.2])
    ig = np.tile(np.geomspace(1e-5, 2e-2, 12), 2)
    id_ = np.concatenate([-ig[:12] / 2, np.zeros(12)])
    _, jacobian = distributed._voltages(values, ig, id_)
    for column, step in enumerate(1e-6 * np.eye(9)):
        above, below = (distributed._voltages(values + move, ig, id_)[0] for move in (step, -step))
        assert jacobian[..., column] == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-8)
