"""Contact is proved before, during and after the measurement."""

import numpy as np
import pytest

import labctl
from labctl.config.driver_set import DriverSet
from labctl.engine import contact
from labctl.numerics.dropouts import dropouts, vanishing
from labctl.plan.timing import step_time, time_of_visit
from labctl.runs.inputs import prepare
from labctl.store.reader import RunReader

from ..resources import ROOT

SHIPPED = sorted(path.stem for path in (ROOT / "recipes").glob("*.yaml"))
BENCHES = ("sim-b1500", "sim-b2900", "sim-hp4145a")


def wafer(tmp_path, recipe, bench, defect, count, more="", **options):
    dies = [[n, 0] for n in range(count)]
    (tmp_path / "map.yaml").write_text(f"labctl: 1\ndies: {dies}\nsimulated: {{{defect}: {dies}}}\n{more}")
    return labctl.run(
        recipe, bench, wafer=tmp_path / "map.yaml", out=tmp_path / "run", report=False, **options
    )


def first_attempts(run):
    return [attempt for attempt in RunReader(run.path).journal.attempts.values() if attempt.number == 1]


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_recipe_checks_contact_at_both_ends_for_under_5_percent(name, bench):
    if (name, bench) == ("pulsed-iv", "sim-hp4145a"):
        with pytest.raises(labctl.errors.InputError, match="cannot pulse"):
            prepare(name, bench)
        return
    plan = prepare(name, "sim-pna" if name == "small-signal-26ghz" else bench).plan
    (subsite,), drivers = plan.subsites, DriverSet(plan.bench)
    first, *_, last = (step for step in subsite.recipe.steps if step.probe == "device")
    assert (first.name, last.name) == ("contact_check", "contact_check_after")
    die = time_of_visit(drivers, plan, subsite).seconds + drivers.prober.step_time
    final = step_time(drivers, subsite.recipe, last)
    assert final <= 0.05 * (die - final)


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("defect", ["lost_contact", "dropout"])
def test_a_probe_that_opens_is_a_bad_contact_and_is_touched_down_again(defect, bench, tmp_path):
    # The default pHEMT has Ioff = 346 nA, Idss = 89 mA and Vth = -1.34 V.
    run = wafer(tmp_path, "fet-dc", bench, defect, 4, "spec: {fet-dc.Ioff: [null, 100 nA]}")
    found = [a for a in first_attempts(run) if a.outcome == "bad-contact"]
    # A gate that floats to the voltage that it was given changes nothing, and may go unnoticed.
    assert len(found) >= (4 if defect == "lost_contact" else 3)
    assert all(attempt.checksums.keys() > {"contact_check.csv"} for attempt in found)
    assert [site.bin for site in run.sites] == ["fail"] * 4
    for result in run.results:
        found = [result.parameters[name].value for name in ("Ioff", "Idss", "Vth")]
        assert found == pytest.approx([346e-9, 89e-3, -1.34], rel=0.02)


@pytest.mark.parametrize("recipe", ["tlm", "diode", "resistor", "small-signal-fast"])
def test_a_lost_contact_never_gives_a_result(recipe, tmp_path):
    run = wafer(tmp_path, recipe, "sim-b2900", "lost_contact", 4, "contact_retries: 0")
    assert ({site.bin for site in run.sites}, run.results, run.exit_code) == ({"bad-contact"}, (), 1)


@pytest.mark.parametrize("recipe", ["resistor", "diode", "tlm"])
def test_a_contact_that_wanders_is_a_bad_one(recipe, tmp_path):
    run = wafer(tmp_path, recipe, "sim-b2900", "bad_contact", 2)
    assert ({site.bin for site in run.sites}, run.results) == ({"bad-contact"}, ())


@pytest.mark.parametrize(("uncertainty", "hum"), [("null", "0 A"), ("5 uA", "1 nA"), ("5 uA", "30 nA")])
def test_a_lost_contact_is_found_without_a_contact_check(uncertainty, hum, tmp_path):
    """With an uncertainty, a probe in the air reads the hum."""
    (tmp_path / "nmos.yaml").write_text(
        """
        labctl: 1
        device: mosfet
        limits:
          gate: {voltage: [-0.5 V, 1.5 V], current: [-1 uA, 1 uA]}
          drain: {voltage: [0 V, 1.5 V], current: [-1 mA, 30 mA]}
          source: {voltage: [0 V, 0 V], current: [-40 mA, 40 mA]}
        steps:
          transfer:
            drain: {voltage: [50 mV, 1.2 V], compliance: 30 mA, uncertainty: ALLOWED}
            gate: {voltage: {from: -0.3 V, to: 1.2 V, step: 50 mV}, compliance: 1 uA}
            source: {voltage: 0 V, compliance: 40 mA}
        extract: [{method: fet-dc, curves: transfer, icc: 5 uA}]
        spec: {fet-dc.Ion: [null, 5 mA]}    # the truth is 6.4 mA
        """.replace("ALLOWED", uncertainty)
    )
    more, errors = "stop_after_failures: 99", {"mains_current": hum}
    run = wafer(tmp_path, tmp_path / "nmos.yaml", "sim-b1500", "lost_contact", 12, more, sim_errors=errors)
    assert "pass" not in {site.bin for site in run.sites}
    assert any("no longer conducts" in attempt.reason for attempt in first_attempts(run))


@pytest.mark.parametrize(
    ("recipe", "bench", "keywords"),
    [
        *(
            ("fet-dc", "sim-hp4145a", {"width": "20 um", "sim_errors": "typical", "sim_seed": n})
            for n in range(3)
        ),
        ("resistor", "sim-b2900", {"sim_values": {"R0": 5e4, "R0_rf": 5e4, "Is": 1e-4, "Is_rf": 1.3e-4}}),
    ],
)
def test_a_charging_bias_tee_or_a_large_resistance_is_no_bad_contact(recipe, bench, keywords, tmp_path):
    assert (
        labctl.run(recipe, bench, out=tmp_path / "run", report=False, **keywords).sites[0].bin == "measured"
    )


@pytest.mark.parametrize("recipe", ["fet-dc", "tlm", "diode", "resistor-power", "small-signal-grid"])
def test_no_sweep_of_a_healthy_device_is_measured_twice(recipe, tmp_path, monkeypatch):
    monkeypatch.setattr(
        contact, "symptom", lambda *given, real=contact.symptom: real(*given[:3], pytest.fail)
    )
    run = labctl.run(recipe, "sim-hp4145a", out=tmp_path / "run", sim_errors="typical", report=False)
    assert run.sites[0].bin == "measured"


def test_a_device_that_fails_early_is_not_condemned_by_a_lost_contact(tmp_path):
    text = (ROOT / "recipes" / "fet-dc.yaml").read_text().replace("[linear, saturated, output]", "[linear]")
    text = (
        text.replace(", breakdown: breakdown", "")
        + "on_spec_fail: skip-device\nspec: {fet-dc.Vth: [1 V, 2 V]}\n"
    )
    (tmp_path / "screen.yaml").write_text(text)
    run = labctl.run(tmp_path / "screen.yaml", "sim-b2900", out=tmp_path / "run", report=False)
    assert (run.sites[0].bin, run.measurements("saturated")) == ("fail", [])
    assert len(run.measurements("contact_check_after")) == 1


def test_a_jump_that_comes_back_is_the_devices_own(tmp_path):
    (tmp_path / "coarse.yaml").write_text(
        "labctl: 1\ndevice: phemt\n"
        "limits: {gate: {voltage: [-4 V, 1 V], current: [-1 mA, 1 mA]},"
        " drain: {voltage: [0 V, 3 V], current: [-1 mA, 100 mA]}}\n"
        "steps: {iv: {gate: {voltage: [-3 V, -1 V, -0.5 V, 0 V], compliance: 1 mA},"
        " drain: {voltage: 1 V, compliance: 100 mA}}}\n"
    )
    run = labctl.run(
        tmp_path / "coarse.yaml", "sim-b2900", out=tmp_path / "run", sim_values={"Ileak": 0}, report=False
    )
    current = run.measurements("iv")[0].current["drain"]
    assert abs(current[0]) < 1e-10 < 1e-3 < current[1]
    assert run.sites[0].bin == "measured"


X = np.linspace(-2.2, 0, 45)
CURVES = {
    "transfer": 3e-7 + 0.1 * np.logaddexp(0, (X + 1.3) / 0.04) * 0.04,
    "exponential": 1e-8 * np.exp((X + 2.2) * 6),
    "saturating": 0.09 * np.tanh((X + 2.3) * 3),
}


@pytest.mark.parametrize("name", CURVES)
def test_open_readings_are_found_anywhere_and_a_sound_curve_has_none(name):
    noise = np.random.default_rng(0).normal(size=len(X))
    sound = CURVES[name] * (1 + 1e-3 * noise) + 1e-12 * noise
    assert not (dropouts(X, sound, 1e-10) | vanishing(X, sound, 1e-10)).any()
    for length in (1, 2, 3):
        for start in range(len(X) - length + 1):
            current = sound.copy()
            current[start : start + length] = 1e-12
            found = dropouts(X, current, 1e-10) | vanishing(X, current, 1e-10)
            assert found[start : start + length].all(), (start, length)
