"""Files of several devices or temperatures give one result each, and say what it is of."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl.io.conditions.labels import in_text
from labctl.io.conditions.subjects import subject_of
from labctl.io.reading import read_networks
from labctl.io.touchstone_out import format_touchstone

from ..resources import PUBLIC, REFERENCE, TRUTH, needs_public_data
from . import samples
from .layouts import workbook
from .test_kinds import CASES, HEAD, assert_diode, limited, rows, said, saved

SERIES = PUBLIC / "ihp-nmos-series"
GAAS = REFERENCE / "small-signal-gaas/exact"


def current(vg, vd, vth):
    """A square-law transistor with a soft turn-on. Its linear extrapolation gives `vth`."""
    source, drain = (0.04 * np.logaddexp(0, (vg - vth - v) / 0.04) for v in (0, vd))
    return 5e-3 * (source**2 - drain**2) / (1 + 0.05 * source)


def transfer(vth, drains=(0.05, 1.5), points=41):
    biases = [(vg, vd) for vd in drains for vg in np.linspace(0, 2, points)]
    return "".join(f"{vg:.4f},{vd},{current(vg, vd, vth):.6e}\n" for vg, vd in biases)


def output(vth):
    biases = [(vg, vd) for vg in (1, 1.25, 1.5, 1.75, 2) for vd in np.linspace(0, 1.5, 31)]
    return "".join(f"{vg},{vd:.3f},{current(vg, vd, vth):.6e}\n" for vg, vd in biases)


def fet_files(folder, bodies):
    """`bodies` gives, by file name, the lines above the heading and the rows."""
    return [saved(folder, f"{top}Vg (V),Vd (V),Id (A)\n{body}", name) for name, (top, body) in bodies.items()]


def values(results, name):
    return [result.parameters[name].value for result in results]


def names(results):
    return [sorted(source.replace("\\", "/").rpartition("/")[2] for source in r.sources) for r in results]


@needs_public_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "condition", "expected"),
    [
        ("temperature", "temperature", [0.5254, 0.4884, 0.4621, 0.4281]),
        ("length", "length", [0.5164, 0.4884, 0.467, 0.4516, 0.4128, 0.332, 0.2865, 0.261, 0.2275, 0.204]),
    ],
)
def test_a_measured_series_gives_the_thresholds_of_its_readme(folder, condition, expected):
    results = labctl.extract_devices("fet-dc", SERIES / folder / "*")
    results.sort(key=lambda result: getattr(result.conditions, condition))
    assert values(results, "Vth_lin") == pytest.approx(expected, abs=0.006)
    assert None not in values(results, "Vth_cc") + values(results, "DIBL")
    assert {len(result.sources) for result in results} == {2 if folder == "temperature" else 1}


@pytest.mark.parametrize(
    "tops",
    [
        ("# T = 25 C\n", "# T = 85 C\n"),
        ("# W = 10 um, L = 1 um\n", "# W = 10 um, L = 2 um\n"),
        ("Device,M1\n", "Device,M2\n"),
        ("# Wafer: 7, Die: 3,4\n", "# Wafer: 7, Die: 3,5\n"),
    ],
)
def test_headers_pair_transfer_and_output_files(tmp_path, tops):
    bodies = {"p.csv": (tops[0], transfer(0.5)), "q.csv": (tops[1], transfer(0.52))}
    bodies |= {"r.csv": (tops[1], output(0.52)), "s.csv": (tops[0], output(0.5))}
    results = labctl.extract_devices("fet-dc", fet_files(tmp_path, bodies))
    assert names(results) == [["p.csv", "s.csv"], ["q.csv", "r.csv"]]
    assert np.diff(values(results, "Vth_lin")) == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize(
    ("bodies", "expected"),
    [
        ({"t": transfer(0.5), "o": output(0.5)}, ["ot"]),
        ({"l": transfer(0.5, [0.05]), "s": transfer(0.5, [1.5])}, ["ls"]),
        ({"a": transfer(0.5), "b": transfer(0.501)}, ["a", "b"]),
        ({"a": transfer(0.5), "b": transfer(0.6, points=58)}, ["a", "b"]),
        ({"a": transfer(0.5), "b": transfer(0.6, [0.05])}, ["a", "b"]),
        ({"t": transfer(0.5), "o": output(0.9)}, ["t", "o"]),
        (
            {"t_1": transfer(0.5), "t_2": transfer(0.6), "o_2": output(0.6), "o_1": output(0.5)},
            ["o_1t_1", "o_2t_2"],
        ),
        ({"a": transfer(0.5), "b": transfer(0.55), "o": output(0.5)}, ["a", "b", "o"]),
    ],
)
def test_without_headers_the_biases_tell_the_devices_apart(tmp_path, bodies, expected):
    files = fet_files(tmp_path, {f"{name}.csv": ("", body) for name, body in bodies.items()})
    found = names(labctl.extract_devices("fet-dc", files))
    assert ["".join(own).replace(".csv", "") for own in found] == expected


def linear_and_saturated(folder, tops=("", ""), stems=("lin", "sat"), **flags):
    bodies = {
        f"{stem}.csv": (top, transfer(0.5, [drain]))
        for stem, top, drain in zip(stems, tops, (0.05, 1.5), strict=True)
    }
    return labctl.extract_devices("fet-dc", fet_files(folder, bodies), icc="1uA", **flags)


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ("Die X = 3, Die Y = 4", "Die X = 3, Die Y = 5", 2),
        ("Die: X=3, Y=4", "Die: X=3, Y=5", 2),
        ("die_col: 3\n# die_row: 4", "die_col: 2\n# die_row: 4", 2),
        ("Lot: L42, Wafer: W10, Die 3,4", "Lot: L42, Wafer: W10, Die 3,5", 2),
        ("Wafer 7", "Wafer 8", 2),
        ("Device: NMOS W10", "Device: NMOS W20", 2),
        ("Sample: GaN as grown", "Sample: GaN passivated", 2),
        ("Die X = 3, Die Y = 4", "Die X = 3, Die Y = 4", 1),
        ("Device: M1", "Device: M1 sat", 2),
        ("Device: M1", "Device: M1 at 1.5 V", 1),
        ("Device: M1, Vd = 0.05 V", "Device: M1, Vd = 1.5 V", 1),
    ],
)
def test_headers_that_name_other_devices_give_no_shared_dibl(tmp_path, first, second, count):
    results = linear_and_saturated(tmp_path, (f"# {first}\n", f"# {second}\n"))
    assert [dibl is not None for dibl in values(results, "DIBL")] == [count == 1] * count


@pytest.mark.parametrize(
    ("stems", "is_warned"),
    [
        (("x_25C", "x_125C"), True),
        (("die3_lin", "die4_sat"), True),
        (("m1_lin", "m2_sat"), True),
        (("m1_vd0p05_25C", "m1_vd1p5_25C"), False),
    ],
)
def test_what_only_the_names_suggest_is_a_warning(tmp_path, stems, is_warned):
    (result,) = linear_and_saturated(tmp_path, stems=stems)
    assert any("suggest different" in doubt.message for doubt in result.doubts("DIBL")) == is_warned


@pytest.mark.parametrize(
    ("tops", "flag"),
    [
        (("# T = 25 C\n", "# T = 125 C\n"), {"temperature": "25C"}),
        (("# W = 10 um\n", "# W = 20 um\n"), {"width": "10um"}),
    ],
)
def test_a_flag_does_not_join_files_that_state_different_conditions(tmp_path, tops, flag):
    results = linear_and_saturated(tmp_path, tops, **flag)
    assert ["conflicts with" in said(result) for result in results] == [False, True]


@pytest.mark.parametrize(
    ("other", "overlap", "count"), [("D1", 0, 1), ("D1", 2, 1), ("D1", 99, 2), ("D2", 0, 2)]
)
def test_pieces_of_one_named_diode_are_one_curve(tmp_path, other, overlap, count):
    lines = rows(300).splitlines(keepends=True)
    half = len(lines) // 2
    high = saved(tmp_path, f"# Device: D1\n{HEAD}{''.join(lines[half:])}", "hi.csv")
    low = saved(tmp_path, f"# Device: {other}\n{HEAD}{''.join(lines[: half + overlap])}", "lo.csv")
    results = labctl.extract_devices("diode", [high, low])
    assert len(results) == count
    if count == 1:
        assert_diode(results[0], 300)
        assert names(results) == [["hi.csv", "lo.csv"]]
        assert not results[0].doubts("n")


def test_one_file_may_repeat_its_biases_for_another_device(tmp_path):
    (path,) = fet_files(tmp_path, {"a.csv": ("", transfer(0.5) + transfer(0.7))})
    assert np.diff(values(labctl.extract_devices("fet-dc", path), "Vth_lin")) == pytest.approx(0.2, abs=0.002)
    (path,) = fet_files(tmp_path, {"a.csv": ("", transfer(0.5) * 2)})
    assert len(labctl.extract_devices("fet-dc", path)) == 1
    body = "".join(f"{vg:.2f},{current(vg, vd, 0.5)}\n" for vd in (0.1, 1) for vg in np.linspace(0, 2, 41))
    with pytest.raises(labctl.InputError, match=r"no drain voltage.*--block"):
        labctl.extract_devices("fet-dc", saved(tmp_path, f"Vg (V),Id (A)\n{body}"), vds="1 V")


def test_columns_of_sizes_part_one_file(tmp_path):
    body = "".join(
        f"10,{um},{row}\n" for um, vth in ((1, 0.5), (2, 0.5)) for row in transfer(vth).splitlines()
    )
    path = saved(tmp_path, f"W (um),length_um,Vg (V),Vd (V),Id (A)\n{body}")
    results = labctl.extract_devices("fet-dc", path)
    assert [result.details["icc"] for result in results] == pytest.approx([1e-6, 5e-7])


def test_the_api_for_one_device_never_merges_several(tmp_path):
    files = fet_files(tmp_path, {"a.csv": ("", transfer(0.5)), "b.csv": ("", transfer(0.6))})
    with pytest.raises(labctl.InputError, match=r"2 devices.*a\.csv.*b\.csv.*extract_devices"):
        labctl.extract_files("fet-dc", files)


def test_each_condition_has_its_origin_and_a_flag_takes_precedence(tmp_path):
    files = fet_files(tmp_path, {"a.csv": ("# W/L = 10/0.5 um\n", transfer(0.5))})
    stated = labctl.extract_files("fet-dc", files)
    assert str(stated.conditions) == "300 K (assumed), W = 10 um, L = 500 nm"
    assert stated.conditions.origins == {"temperature": "assumed", "width": "stated", "length": "stated"}
    flagged = labctl.extract_files("fet-dc", files, width="20um", temperature="85C")
    assert flagged.conditions.origins == {"temperature": "set", "width": "set", "length": "stated"}
    assert (stated.details["icc"], flagged.details["icc"]) == pytest.approx((2e-6, 4e-6))
    assert "--width is used, 20 um, but it conflicts with 10 um in line 1" in said(flagged)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("W=10u L=0.13u", {"width": 1e-5, "length": 1.3e-7}),
        ("Gate width (µm): 2x50; Lg = 250 nm", {"width": 1e-4, "length": 2.5e-7}),
        ("Width = 1e-5, channel length: 0,5 um", {"width": 1e-5, "length": 5e-7}),
        ("Device: M1, transfer curve, W = 1 mm", {"device": "M1", "width": 1e-3}),
        *((text, {}) for text in ("W = 10", "L = 10 nH", "Pulse width = 100u", "Finger width: 50 um")),
        *((text, {}) for text in ("Cable length = 1 m", "Sample rate: 5", "P = 2 W", "Wf = 50 um")),
    ],
)
def test_sizes_and_names_in_text(text, expected):
    assert subject_of(in_text(text, "")) == pytest.approx(expected)


def test_a_file_of_several_temperatures_needs_no_flag():
    results = labctl.extract_devices("diode", CASES / "stacked-curves.csv")
    for result, kelvin in zip(results, (250, 300, 350), strict=True):
        assert_diode(result, kelvin)


def ladder(folder, prefix, sheet, top=""):
    sources = []
    for gap in (2, 5, 10, 20):
        body = "".join(f"{v / 20},{v / 20 / (4 + sheet * gap / 100)}\n" for v in range(-8, 9))
        path = saved(folder, top.format(gap=gap) + HEAD + body, f"{prefix}{gap}.csv")
        sources.append(f"{path}@{gap}um")
    return sources


def test_a_ladder_is_one_result_and_two_ladders_are_two(tmp_path):
    one = ladder(tmp_path, "a", 250, "# Device: gap{gap}, W = 100 um, L = {gap} um\n")
    assert values(labctl.extract_devices("tlm", one), "Rsheet") == pytest.approx([250])
    for tops in (("", ""), ("# T = 25 C\n", "# T = 125 C\n")):
        both = ladder(tmp_path, "a", 250, tops[0]) + ladder(tmp_path, "b", 400, tops[1])
        assert values(labctl.extract_devices("tlm", both, width="100um"), "Rsheet") == pytest.approx(
            [250, 400]
        )


def test_cold_fet_repeats_are_one_result_unless_they_are_of_other_devices(tmp_path):
    def files(role, scale, name):
        ig, *volts = np.loadtxt(REFERENCE / "cold-fet-dc/noisy.csv", delimiter=",", skiprows=1).T
        vg, vd = volts[:2] if role == "split" else volts[2:]
        body = "".join(f"{a},{b},{c * scale}\n" for a, b, c in zip(ig, vg, vd, strict=True))
        return saved(tmp_path, f"Ig (A),Vg (V),Vd (V)\n{body}", f"{role}_{name}.csv")

    for scale, repeats in ((1.001, [2]), (1.2, [1, 1])):
        roles = {role: [files(role, 1, "a"), files(role, scale, "b")] for role in ("split", "open")}
        assert [r.details["repeats"] for r in labctl.extract_devices("cold-fet-dc", **roles)] == repeats


def hot(gain, bias=None):
    (network,) = read_networks(GAAS / "hot.s2p")
    return replace(network, s=network.s * [[1, 1], [gain, 1]], bias=bias or {})


def test_a_bias_index_names_the_devices_of_a_folder(tmp_path):
    lines = ["file,vgs_V,vds_V,width_um,length_um,temperature_C,device"]
    for number, (celsius, device) in enumerate([(25, "A"), (85, "A"), (25, "B")]):
        for vgs in (-1, -0.5):
            name = f"f{len(lines)}.s2p"
            saved(tmp_path, format_touchstone(hot(1 - number / 10)), name)
            lines.append(f"{name},{vgs},3,100,0.25,{celsius},{device}")
    saved(tmp_path, "\n".join(lines) + "\n", "bias.csv")
    for source in (tmp_path, tmp_path / "*"):
        results = labctl.extract_devices("rf-figures", source)
        assert [(r.details["device"], str(r.conditions), len(r.points)) for r in results] == [
            (device, f"{celsius} C, W = 100 um, L = 250 nm", 2)
            for celsius, device in [(25, "A"), (85, "A"), (25, "B")]
        ]


def test_an_index_serves_dc_files_too(tmp_path):
    for kelvin in (250, 350):
        saved(tmp_path, HEAD + rows(kelvin), f"d{kelvin}.csv")
    saved(tmp_path, "file,temperature_C\nd250.csv,-23.15\nd350.csv,76.85\n", "index.csv")
    for result, kelvin in zip(labctl.extract_devices("diode", tmp_path / "*"), (250, 350), strict=True):
        assert_diode(result, kelvin)


@pytest.mark.parametrize(("gain", "points"), [(1.001, [4]), (0.9, [2, 2])])
def test_repeated_biases_part_s_parameters_that_differ(tmp_path, gain, points):
    for name, scale in (("a", 1), ("b", gain)):
        for vgs in (-1, -0.5):
            network = hot(scale, {"v_gate": vgs, "v_drain": 3 - scale / 50})
            saved(tmp_path, format_touchstone(network), f"{name}_{-10 * vgs:.0f}.s2p")
    assert [len(result.points) for result in labctl.extract_devices("rf-figures", tmp_path)] == points


@pytest.mark.parametrize("variable", ["TEMP", "die", "pass"])
def test_one_file_of_s_parameters_may_hold_several_devices(tmp_path, variable):
    text = ""
    for level, gain in ((25, 1), (85, 0.8)):
        network = hot(gain)
        table = np.column_stack([network.frequency, network.s.reshape(-1, 4).copy().view(float)])
        text += (
            f"VAR {variable}(real) = {level}\nVAR vg(real) = -1\nVAR vd(real) = 3\nBEGIN data\n% freq(real) "
        )
        text += "S[1,1](complex) S[1,2](complex) S[2,1](complex) S[2,2](complex)\n"
        text += "".join(" ".join(map(str, row)) + "\n" for row in table) + "END\n"
    first, second = labctl.extract_devices("rf-figures", saved(tmp_path, text, "a.mdif"))
    assert second.points[0].parameters["fT"].value < 0.9 * first.points[0].parameters["fT"].value
    assert str(second.conditions) == ("85 C" if variable == "TEMP" else "300 K (assumed)")


def test_cold_and_hot_files_stay_together_device_by_device(tmp_path):
    for name in ("a", "b"):
        shutil.copytree(GAAS, tmp_path / name)
    saved(tmp_path / "b", format_touchstone(hot(0.8)), "hot.s2p")
    options = {"rc": "0.8 ohm", "estimator": "direct"}
    a, b = labctl.extract_devices("small-signal", [tmp_path / "a", tmp_path / "b"], **options)
    assert a.points[0].parameters["gm"].value == pytest.approx(TRUTH["small-signal-gaas"]["gm"], rel=0.01)
    assert {len(a.sources), len(b.sources)} == {5}
    assert not set(a.sources) & set(b.sources)
    cold = {"pinched": GAAS / "pinched.s2p", "forward": GAAS / "forward*"}
    hots = [saved(tmp_path, format_touchstone(hot(1), [f"T = {c} C"]), f"{c}.s2p") for c in (25, 85)]
    results = labctl.extract_devices("small-signal", hot=hots, **cold, **options)
    assert [str(result.conditions) for result in results] == ["25 C", "85 C"]
    assert "pinched.s2p is used here too" in said(results[1])
    cold["pinched"] = saved(tmp_path, "! T = 25 C\n" + cold["pinched"].read_text(), "p.s2p")
    with pytest.raises(labctl.InputError, match="2 devices or temperatures"):
        labctl.extract_devices("small-signal", hot=hots[1], **cold, **options)


def test_a_bare_number_in_a_title_is_no_temperature():
    result = labctl.extract_files("diode", CASES / "resistor-in-title.csv")
    assert result.parameters["n"].value == pytest.approx(1.2, abs=0.005)
    assert str(result.conditions) == "300 K (assumed)"


EASYEXPERT = (CASES / "unreadable-compliance.csv").read_text()
WHOLE = EASYEXPERT.replace("#REF!", "0.085")
CLARIUS = [["Name", "AV"], ["Operation Mode", "Voltage Linear Sweep"], ["Compliance", "0.O4"]]
DAMAGED = {
    "EasyEXPERT compliance": ("fet-dc", EASYEXPERT, r"value 2 of .*bias\.compliance' is '#REF!'"),
    "EasyEXPERT bias": ("fet-dc", WHOLE.replace("Source, 0, 2", "Source, 0, 2x"), r"bias\.source' is '2x'"),
    "EasyEXPERT function": ("fet-dc", WHOLE.replace("CONST", "C0NST"), "channel 2 is set to 'V', 'C0NST'"),
    "EasyEXPERT name": ("fet-dc", WHOLE.replace("Ig, Id", "Ig, #NAME?"), r"iname' is '#NAME\?'"),
    "comment": ("resistor", "Compliance,#VALUE!\n" + HEAD + limited("{v},{i}"), "line 1.*#VALUE!"),
    "temperature": ("diode", f"# Temperature = #REF!\n{HEAD}{rows(300)}", "line 1.*#REF!"),
    "KickStart": (
        "resistor",
        ".Channel,SMU-1\n...Function,Voltage Sweep\n...Limit,0.04.1\n"
        "Index,SMU-1 Voltage (V),SMU-1 Current (A)\n" + limited("1,{v},{i}"),
        "Limit of SMU-1 is '0.04.1'",
    ),
    "Clarius": (
        "resistor",
        workbook({"Data": [["AI", "AV"], *([n / 100, n] for n in range(9))], "Settings": CLARIUS}),
        "Compliance in the Settings sheet is '0.O4'",
    ),
    "MDM compliance": ("diode", samples.MDM_DC.replace("10m", "1Om"), "compliance of .* is '1om'"),
    "MDM width": ("diode", samples.MDM_DC.replace("  TEMP", '  MAIN.W "1?u"\n  TEMP'), r"MAIN\.W '1\?u'"),
}


@pytest.mark.parametrize("case", DAMAGED)
def test_a_damaged_setting_is_refused_by_name(tmp_path, case):
    method, content, cell = DAMAGED[case]
    with pytest.raises(labctl.InputError, match=cell):
        labctl.extract_files(method, saved(tmp_path, content))


def test_a_damaged_setting_that_nothing_rests_on_does_no_harm(tmp_path):
    path = saved(tmp_path, WHOLE.replace("Compliance, 0.001\n", "Compliance, #REF!\n"))
    assert "at its compliance of 85 mA" in said(labctl.extract_files("fet-dc", path, icc="200uA"))
    with pytest.raises(labctl.InputError, match="#REF!"):
        labctl.extract_files("fet-dc", CASES / "unreadable-compliance.csv", columns={"id": "Id"})
