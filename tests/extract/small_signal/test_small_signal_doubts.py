"""What the small-signal method says about data and arguments that are wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest

from labctl.errors import ExtractionError, InputError, LabctlError
from labctl.extract.small_signal import extract
from tests.extract.rf_circuits import (
    RUN_BAND,
    changed,
    codes,
    everything,
    fet,
    forward_fet,
    hot_fet,
    noisy,
    nonsense,
    permuted,
    said,
    values_of,
)
from tests.resources import TRUTH

pytestmark = pytest.mark.filterwarnings("error")

GAAS = TRUTH["small-signal-gaas"]
GOOD = noisy(fet(GAAS, frequency=RUN_BAND[::4]), 2e-4, np.random.default_rng(0))
(HOT,) = GOOD["hot"]


def test_good_data_draw_no_warning():
    assert extract(**GOOD, rs=2.4).warnings == ()


@pytest.mark.parametrize("device", ["gaas", "gan"])
def test_swapped_ports_are_noticed_unless_the_networks_name_them(device):
    truth = TRUTH[f"small-signal-{device}"]
    data = fet(truth, (5e-3, 10e-3) if device == "gaas" else (0,), RUN_BAND[::4])
    assert "ports-swapped" in codes(extract(**changed(data, lambda n: permuted(n, [1, 0]))))
    named = extract(**changed(data, lambda n: permuted(n, [1, 0], ports=("drain", "gate"))))
    assert "ports-swapped" not in codes(named)
    assert values_of(named)["gm"] == pytest.approx(truth["gm"], rel=1e-3)


def test_networks_in_the_wrong_role_are_noticed():
    assert "channel conducts" in said(extract(**GOOD | {"pinched": GOOD["forward"][0]}), "wrong-bias")
    assert "is not open" in said(extract(**GOOD | {"forward": GOOD["pinched"]}), "wrong-bias")
    biased = replace(GOOD["pinched"][0], bias={"v_drain": 3.0})
    assert "drain is biased" in said(extract(**GOOD | {"pinched": biased}), "wrong-bias")


def test_flagged_networks_stay_out():
    spoilt = replace(HOT, s=HOT.s / 2, flagged=True, label="in compliance")
    result = extract(**{role: [spoilt, *networks] for role, networks in GOOD.items()}, rs=2.4)
    expected = extract(**GOOD, rs=2.4)
    assert (result.parameters, result.points) == (expected.parameters, expected.points)
    assert said(result, "points-dropped").count("'in compliance'") == 3
    with pytest.raises(ExtractionError, match="No forward network is usable"):
        extract(**GOOD | {"forward": spoilt})
    cold = extract(**GOOD | {"hot": spoilt}, rs=2.4)
    assert cold.points == () and "no usable hot network" in said(cold, "unidentifiable")
    assert cold.parameters["Lg"].value == pytest.approx(GAAS["Lg"], rel=0.02, abs=0)


def test_missing_readings_and_zero_hertz_are_left_out_and_counted():
    s, frequency = HOT.s.copy(), HOT.frequency.copy()
    s[5, 1, 0], frequency[0] = np.nan, 0
    result = extract(**GOOD | {"hot": replace(HOT, frequency=frequency[::-1], s=s[::-1])}, rs=2.4)
    assert "2 of 51" in said(result, "points-dropped")
    assert values_of(result)["gm"] == pytest.approx(GAAS["gm"], rel=1e-3)


def test_an_element_that_changes_with_frequency_is_named():
    frequency = HOT.frequency
    result = extract(
        **GOOD | {"hot": hot_fet(GAAS | {"gm": 0.05 * (1 - frequency / 2e10)}, frequency)}, rs=2.4
    )
    assert "gm in 'hot'" in said(result, "drift")
    assert "poor-fit" in codes(result)


def knee(cds):
    """A bias that the circuit cannot fit, since that would take a negative Cds."""
    values = GAAS | {"Cgd": 200e-15, "Cds": cds}
    return noisy({"": [hot_fet(values, HOT.frequency, label="knee")]}, 2e-4, np.random.default_rng(1))[""][0]


@pytest.mark.parametrize(
    "hot", [[HOT, knee(-30e-15)], [HOT, knee(-3e-15)], [HOT, knee(-30e-15), knee(-9e-15)], [knee(-30e-15)]]
)
def test_biases_that_the_circuit_misses_do_not_move_the_other_elements(hot):
    result = extract(**GOOD | {"hot": hot}, rs=2.4)
    without = extract(**GOOD | {"hot": [network for network in hot if network is HOT]}, rs=2.4)
    found = everything(result) if hot[0] is HOT else result.parameters
    for name, expected in (everything(without) if hot[0] is HOT else without.parameters).items():
        assert abs(found[name].value - expected.value) <= expected.stderr, name
    assert found["Cpd"].stderr < 0.05e-15
    assert "Cds in 'knee'" in said(result, "held-at-zero")


def test_the_wrong_pad_order_is_named_though_it_fits_within_a_percent():
    data = noisy(fet(GAAS, frequency=HOT.frequency, pads="outer"), 2e-4, np.random.default_rng(0))
    result = extract(**data, rc=0.8)
    assert result.fit_error < 0.01 and "pads set to outer" in said(result, "poor-fit")
    assert all(abs(p.value - GAAS[name]) <= 3 * p.stderr for name, p in result.parameters.items())


def test_a_relation_that_the_data_contradict_is_named():
    result = extract(**GOOD, rs=1.5)
    assert "fit Rs = 2.4" in said(result, "poor-fit")
    assert abs(values_of(result)["gm"] - GAAS["gm"]) < 2 * everything(result)["gm"].stderr


def test_a_fet_that_is_off_has_no_delay():
    off = noisy({"hot": [hot_fet(GAAS | {"gm": 0}, HOT.frequency)]}, 2e-4, np.random.default_rng(1))
    result = extract(**GOOD | off, rs=2.4)
    assert values_of(result)["tau"] is None
    assert "tau" in said(result, "unidentifiable")
    assert values_of(result)["Cgs"] == pytest.approx(GAAS["Cgs"], rel=0.01, abs=0)


def test_a_negative_element_is_held_by_the_fit_and_shown_by_the_closed_form():
    data = GOOD | {"hot": hot_fet(GAAS | {"Cds": -2e-15}, HOT.frequency)}
    joint, direct = (extract(**data, rs=2.4, estimator=name) for name in ("joint", "direct"))
    assert values_of(joint)["Cds"] == 0 and "Cds" in said(joint, "held-at-zero")
    assert values_of(direct)["Cds"] < 0 and "Cds" in said(direct, "unphysical")


def test_currents_in_the_wrong_unit_show_in_the_ideality():
    forward = [replace(n, bias={"i_gate": n.bias["i_gate"] * 1e3}) for n in GOOD["forward"]]
    assert "gate currents" in said(extract(**GOOD | {"forward": forward}, rs=2.4), "unphysical")


def test_few_frequencies_draw_a_warning():
    assert "few-points" in codes(extract(**GOOD, rs=2.4, fmin=7.5e9))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": "jiont"}, "Did you mean 'joint'"),
        ({"pads": "middle"}, "inner, outer"),
        ({"rs": 2.4, "rc": 0.8}, "Give only one"),
        ({"rs": -1.0}, "0 or more"),
        ({"rg": float("nan")}, "0 or more"),
        ({"fmax": 26.5}, "Widen the band"),
        ({"fmin": 5e9, "fmax": 1e9}, "is empty"),
        ({"temperature": 0}, "above 0 K"),
        ({"pinched": []}, "no pinched network"),
        ({"short": HOT}, "both an open and a short"),
        ({"open": HOT}, "does not reflect like an open"),
        ({"circuit": "extnded"}, "Did you mean 'extended'"),
        ({"circuit": "extended", "estimator": "paper"}, "Use the estimator 'joint'"),
        ({"cpd": -1e-15}, "0 or more"),
        ({"hot": replace(HOT, s=np.zeros((51, 4, 4)))}, "has 4 ports"),
        ({"hot": replace(HOT, s=HOT.s[1:])}, "is shaped"),
        ({"channel": GOOD["forward"]}, "no gate voltage"),
        ({"channel": [forward_fet(GAAS, 0, v_gate=v) for v in (0, 0.1, 0.2)]}, "four gate voltages"),
        (
            {"channel": [forward_fet(GAAS, 0, v_gate=v) for v in (-2, 0, 1)], "pinch_off": -1},
            "above pinch-off",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        extract(**GOOD | arguments)


@pytest.mark.parametrize("role", GOOD)
def test_nonsense_gives_an_error_or_a_doubted_result(role):
    for network in nonsense(HOT):
        try:
            result = extract(**GOOD | {role: network}, rs=2.4)
        except LabctlError:
            continue
        assert result.warnings
        json.dumps(result.to_json(), allow_nan=False)
