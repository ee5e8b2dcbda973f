"""The methods that need switch terms, on a bench with a PNA."""

import numpy as np
import pytest

import labctl
from labctl.calibration import solve
from labctl.calibration.kit import SWITCH_TERMS
from labctl.config.shipped import shipped
from labctl.errors import InputError, SetupError

from ..benches import edited, wafer_map, watched_rigs, write
from .test_bench import RECIPE, by_hand, hot
from .test_drift import DIES, drifting

WIDE = RECIPE.replace("from: 250 MHz, to: 8.5 GHz", "from: 1 GHz, to: 26.5 GHz")
SLOW = pytest.mark.slow


@pytest.fixture
def recipe(tmp_path):
    return write(tmp_path, "recipe.yaml", WIDE)


def pna(tmp_path, *bad_standards, **simulated):
    def edit(data):
        data["instruments"]["vna"]["simulated"] = simulated
        data["simulation"]["bad_standards"] = list(bad_standards)

    return edited("bench", "sim-pna", tmp_path, edit)


@pytest.mark.parametrize("method", ["solt", "unknown-thru", "lrrm", "multiline-trl"])
@pytest.mark.parametrize("model", ["N5222B", "E5080B"])
def test_every_method_gives_what_a_perfect_analyser_sees(tmp_path, method, model):
    recipe = write(tmp_path, "recipe.yaml", WIDE if model == "N5222B" else WIDE.replace("26.5 GHz", "20 GHz"))
    bench = pna(tmp_path, model=model, noise="1e-6")
    with watched_rigs() as rigs:
        done = labctl.calibrate(recipe, bench, method=method, out=tmp_path / "cal")
    assert (done.status, done.record.method, done.record.warnings) == ("verified", method, [])
    assert (rigs[-1].violations(), rigs[-1].outputs_on(), rigs[-1].world.touching) == ([], [], False)
    assert rigs[-1].instruments["vna"].channels[1].indicator == "MAST"
    ours = labctl.run(recipe, bench, calibration=done.path, out=tmp_path / "ours", report=False)
    perfect = labctl.run(recipe, bench, out=tmp_path / "own", report=False)
    assert np.abs(hot(ours) - hot(perfect)).max() < 0.005


@pytest.mark.parametrize(
    ("method", "without", "error"),
    [("lrrm", SWITCH_TERMS, 0.02), ("multiline-trl", SWITCH_TERMS, 0.02), ("multiline-trl", "load", 0.02)],
)
def test_the_switch_terms_and_trls_load_matter(tmp_path, recipe, method, without, error):
    done = labctl.calibrate(recipe, "sim-pna", method=method, out=tmp_path / "cal")
    raw, defined = done.sweeps(done.record.sweeps), done.sweeps(done.record.definitions)
    stub = raw.sweeps[raw.of_kind("verify")[0]]
    (standard,) = raw.of_kind(without)
    if without == SWITCH_TERMS:
        raw.sweeps[standard] = 0 * raw.sweeps[standard]
    else:
        del raw.sweeps[standard]
    lacking = solve.error_terms(method, raw, defined, done.record.trl)
    assert np.abs(lacking.correct(stub) - done.terms.correct(stub)).max() > error


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("lrrm", {"standard": "load", "resistance": "2 ohm"}),
        ("lrrm", {"standard": "short", "resistance": "2 ohm"}),
        ("lrrm", {"standard": "thru", "resistance": "2 ohm"}),
        ("lrrm", {"standard": "thru", "lands_on": "nothing"}),
        ("lrrm", {"standard": "short", "lands_on": "load"}),
        ("multiline-trl", {"standard": "load", "resistance": "2 ohm"}),
        ("multiline-trl", {"standard": "short", "resistance": "2 ohm"}),
        ("multiline-trl", {"standard": "thru", "resistance": "2 ohm"}),
        ("multiline-trl", {"standard": "line-2", "resistance": "2 ohm"}),
        ("multiline-trl", {"standard": "line-4", "resistance": "2 ohm"}),
        ("multiline-trl", {"standard": "line-2", "lands_on": "nothing"}),
        ("multiline-trl", {"standard": "line-1", "lands_on": "line-4"}),
    ],
    ids=str,
)
@SLOW
def test_a_lasting_fault_in_a_standard_fails_the_calibration(tmp_path, recipe, method, fault):
    done = labctl.calibrate(recipe, pna(tmp_path, fault), method=method, out=tmp_path / "cal")
    assert done.status == "failed" and done.problems


def test_trl_names_a_load_that_differs_from_the_other_ports(tmp_path, recipe):
    """TRL takes the mean of the loads, so the stub sees only half of the fault."""
    bench = pna(tmp_path, {"standard": "load", "resistance": "2 ohm"})
    done = labctl.calibrate(recipe, bench, method="multiline-trl", out=tmp_path / "cal")
    (check,) = (check for check in done.record.checks if check.kind == "load-symmetry")
    assert (check.status, check.value) == ("failed", pytest.approx(2 / 102, rel=0.05))
    assert "port 1 has about 2 ohm more than port 2" in done.problems[0]


def test_one_poor_touchdown_on_a_line_is_named_and_made_again(tmp_path, recipe):
    bench = pna(tmp_path, {"standard": "line-3", "resistance": "4 ohm", "times": 1})
    done = labctl.calibrate(recipe, bench, method="multiline-trl", out=tmp_path / "cal")
    assert done.status == "verified"
    assert "Poor contact on line-3: the first touchdown" in done.record.notes[0].message


def test_the_operator_sets_the_spacing_for_lines_that_the_chuck_cannot_reach(tmp_path, recipe):
    def real(data):
        del data["simulation"]
        positions = {name: ["0 um", "0 um"] for name in ("short", "load", "thru", "verify", "line-1")}
        data["calibration"] = {"kit": "simulated", "site": "1", "positions": positions}

    shown, bench = [], edited("bench", "sim-pna", tmp_path, real)
    for method in ("lrrm", "multiline-trl"):
        with pytest.raises(InputError, match="Not confirmed"):
            labctl.calibrate(
                recipe, bench, method=method, out=tmp_path / "cal", ask=print, confirm=shown.append
            )
    assert "LRRM on ports 1, 2" in str(shown[0]) and "The chuck drives" in str(shown[0])
    assert "You are asked to make each touchdown" in str(shown[1])

    done = labctl.calibrate(
        recipe, edited("bench", "sim-pna", tmp_path, by_hand), method="multiline-trl", out=tmp_path / "cal"
    )
    assert done.status == "verified"


@pytest.mark.parametrize("method", ["lrrm", pytest.param("multiline-trl", marks=SLOW)])
def test_a_wafer_that_drifts_is_calibrated_again_by_the_same_method(tmp_path, method):
    recipe = write(tmp_path, "recipe.yaml", WIDE.replace("measure: s-", "hold: 10 s\n    measure: s-"))
    bench = drifting(tmp_path, name="sim-pna", rate="0.15")
    first = labctl.calibrate(recipe, bench, method=method, out=tmp_path / "cal", sim_errors="ideal")
    with watched_rigs() as rigs:
        wafer = wafer_map(tmp_path, dies=DIES)
        run = labctl.run(
            recipe, bench, wafer=wafer, calibration=first.path, out=tmp_path / "run", report=False
        )
    assert (run.status, rigs[-1].violations()) == ("complete", [])
    second = labctl.Calibration(run.path / "calibrations" / "2")
    assert (second.status, second.record.method) == ("verified", method)
    after = next(site.site for site in run.sites if site.calibration == "calibrations/2")
    assert np.abs(run.measurements("hot", after)[0].s - run.measurements("hot", (0, 0))[0].s).max() < 0.03


def test_what_cannot_work_is_refused_before_anything_is_measured(tmp_path, recipe):
    def refused(message, recipe, bench, method, **keys):
        with pytest.raises(InputError, match=message):
            labctl.calibrate(recipe, bench, method=method, out=tmp_path / "cal", **keys)
        assert not (tmp_path / "cal").exists()

    refused("switch terms, which 'vna' cannot measure", "small-signal", "sim-b1500", "lrrm")
    refused("two ports, but the recipe uses ports 1, 2, 3, 4", "substrate", "sim-pna", "lrrm")
    refused("Did you mean 'lrrm'", recipe, "sim-pna", "lrm")
    refused("thru and at least one line", recipe, "sim-pna", "multiline-trl", kit="acp-gsg-150")
    unequal = shipped("kit")["simulated"].read_text() + "ports: {2: {short: {inductance: 30 pH}}}\n"
    refused("differs between the ports", recipe, "sim-pna", "lrrm", kit=write(tmp_path, "kit.yaml", unequal))


def test_a_calibration_goes_on_only_by_the_method_that_it_was_begun_with(tmp_path, recipe):
    labctl.calibrate(recipe, "sim-pna", method="lrrm", out=tmp_path / "cal")
    with pytest.raises(InputError, match="begun with --method lrrm"):
        labctl.calibrate(recipe, "sim-pna", again="thru", out=tmp_path / "cal")
    done = labctl.calibrate(recipe, "sim-pna", method="lrrm", again="thru", out=tmp_path / "cal")
    assert done.status == "verified" and (done.path / "raw" / "switch-terms.2.s2p").exists()


def test_an_analyser_with_one_reference_receiver_is_sent_to_solt(tmp_path):
    recipe, bench = write(tmp_path, "recipe.yaml", RECIPE), pna(tmp_path, model="N5230C")
    with watched_rigs() as rigs, pytest.raises(SetupError, match="Calibrate by SOLT"):
        labctl.calibrate(recipe, bench, method="lrrm", out=tmp_path / "cal")
    assert (rigs[-1].outputs_on(), rigs[-1].instruments["vna"].channels[1].indicator) == ([], "MAST")
