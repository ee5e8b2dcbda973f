import numpy as np
import pytest

import labctl
from labctl.extract.tlm import extract
from labctl.units import format_quantity, parse_quantity
from tests.resources import PUBLIC, needs_public_data

GAPS = np.array([2, 4, 8, 16, 32]) * 1e-6
VOLTS = np.linspace(-1, 1, 21)
TRUE = {"Rsheet": 400.0, "Rc": 5.0, "LT": 1.25e-6, "rho_c": 400 * 1.25e-6**2}
RESISTANCES = 400 * GAPS / 100e-6 + 10


def ladder(resistances=RESISTANCES, gaps=GAPS, **options):
    return extract(gaps, [(VOLTS, VOLTS / ohms + 1e-5) for ohms in resistances], width=100e-6, **options)


def numbers(result):
    return {name: parameter.value for name, parameter in result.parameters.items()}


def said(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def test_an_exact_ladder_with_a_current_offset():
    result = ladder()
    assert numbers(result) == pytest.approx(TRUE, rel=1e-9, abs=0)
    assert not result.warnings


@pytest.mark.parametrize("dead", range(5))
@pytest.mark.parametrize("factor", [np.inf, 1e7, 2.0, 0.003], ids=["open", "leak", "bad-contact", "short"])
def test_a_dead_gap_is_left_out_and_named(dead, factor):
    result = ladder(RESISTANCES * np.where(np.arange(5) == dead, factor, 1))
    assert numbers(result) == pytest.approx(TRUE, rel=1e-6, abs=0)
    assert said(result, "gap-left-out").startswith(f"The gap of {format_quantity(GAPS[dead], 'm')} ")


def test_scatter_alone_leaves_out_no_gap_and_the_errors_cover_it():
    random = np.random.default_rng(0)
    draws = [ladder(RESISTANCES + random.normal(0, 0.3, 5)) for _ in range(100)]
    assert not any(said(draw, "gap-left-out") for draw in draws)
    for name, true in TRUE.items():
        errors = np.array([[d.parameters[name].value - true, d.parameters[name].stderr] for d in draws])
        real, stated = np.sqrt(np.mean(errors**2, axis=0))
        assert stated == pytest.approx(real, rel=0.25, abs=0), name


def test_two_gaps_give_no_errors_and_one_gives_no_line():
    two, one = ladder(RESISTANCES[:2], GAPS[:2]), ladder(RESISTANCES[:1], GAPS[:1])
    assert numbers(two) == pytest.approx(TRUE, abs=0, rel=1e-9)
    assert {parameter.stderr for parameter in two.parameters.values()} == {None}
    assert set(numbers(one).values()) == {None}
    assert said(two, "unidentifiable") and said(one, "unidentifiable")


def test_a_negative_intercept_is_unphysical():
    result = ladder(RESISTANCES - 12)
    assert numbers(result) == pytest.approx({"Rsheet": 400, "Rc": -1, "LT": None, "rho_c": None})
    assert "intercept is negative" in said(result, "unphysical")


def test_a_file_needs_its_gap(tmp_path):
    with pytest.raises(labctl.InputError, match=r"Give it as .*a.csv@2um"):
        labctl.extract_files("tlm", [tmp_path / "a.csv"], width="100um")


@pytest.mark.parametrize("text", ["2e-6 ohm*cm^2", "2e-6 Ω·cm²", "200 ohm*um^2", "0.2 nohm*m^2"])
def test_a_limit_on_rho_c_in_the_usual_units(text):
    assert parse_quantity(text, "ohm*m^2") == pytest.approx(2e-10, abs=0, rel=1e-12)


@needs_public_data
def test_the_keithley_ladder():
    files = [f"{PUBLIC}/tlm-keithley-tsp/{gap}.csv@{gap}um" for gap in (44, 2, 4, 8, 14, 22, 32)]
    result = labctl.extract_files("tlm", files, width="100um")
    measured = [29.80, 38.79, 56.85, 84.96, 120.43, 167.62, 225.43]
    assert [point.parameters["R"].value for point in result.points] == pytest.approx(measured, abs=0.01)
    expected = {"Rsheet": (464.4, 2.7, 0.1), "Rc": (9.91, 0.31, 0.01)}
    expected |= {"LT": (2.135e-6, 0.078e-6, 1e-9), "rho_c": (2.12e-9, 0.14e-9, 1e-11)}
    for name, (value, error, digit) in expected.items():
        found = result.parameters[name]
        assert [found.value, found.stderr] == pytest.approx([value, error], abs=digit), name


MAP = """
labctl: 1
dies: [[0, 0], [1, 0]]
subsites:
  - {name: a, gap: 2 um}
  - {name: b, gap: 5 um, simulated: {Rsheet: 1e12}}
  - {name: c, gap: 10 um}
  - {name: d, gap: 20 um, simulated: {Rsheet: 1e-3, Rc: 0.01}}
  - {name: e, gap: 40 um}
spec: {tlm.Rc: [2 ohm, 4 ohm], tlm.rho_c: [null, 1e-5 ohm*cm^2]}
"""


def test_a_die_is_judged_without_its_dead_gaps_and_extracted_again(tmp_path):
    (tmp_path / "map.yaml").write_text(MAP)
    run = labctl.run("tlm", "sim-b2900", wafer=tmp_path / "map.yaml", out=tmp_path / "run", report=False)
    dies = [site for site in run.sites if site.site.subsite is None]
    assert [die.spec for die in dies] == [{"tlm.Rc": "pass", "tlm.rho_c": "pass"}] * 2
    result = run.result("tlm", (1, 0))
    assert "Subsite b is left out: open" in said(result, "site-left-out")
    assert "('d')" in said(result, "gap-left-out")
    assert result.parameters["Rsheet"].value == pytest.approx(250, rel=0.005)
    assert "tlm,,Rc," in labctl.export(run.path, "csv")[0].read_text()

    wider = labctl.reextract(run.path, options={"tlm.width": "200 um"}, report=False)
    assert wider.result("tlm", (1, 0)).parameters["Rsheet"].value == pytest.approx(500, rel=0.005)


def test_a_ladder_grows_as_a_test_executive_names_its_gaps(tmp_path):
    for count, name in enumerate(("gap2", "gap10", "gap40"), 1):
        with labctl.Session(
            "tlm", "sim-b1500", wafer="demo-tlm", out=tmp_path / "run", report=False
        ) as session:
            session.measure(0, 0, name)
        result = labctl.open_run(tmp_path / "run").result("tlm", (0, 0))
        assert len(result.points) == count
    assert result.parameters["Rc"].value == pytest.approx(3, rel=0.02)
    assert "gap5 is left out: not measured" in said(result, "site-left-out")


def test_a_plateau_that_the_file_does_not_flag_is_named():
    curves = [(VOLTS, np.clip(VOLTS / ohms, -0.03, 0.03)) for ohms in RESISTANCES]
    messages = [notice.message for notice in extract(GAPS, curves, width=100e-6).warnings]
    assert any(message.startswith("The gap of 2 um") and "compliance" in message for message in messages)
