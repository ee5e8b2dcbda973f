"""Files as instruments and people really save them, from the file to the extracted values."""

import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import labctl
from labctl.api.files import convert, extract_curves, extract_files
from labctl.config.wafer_map import read_map
from labctl.errors import InputError
from labctl.files.rewriting import FileWarning
from labctl.io.conditions.labels import in_text
from labctl.io.reading import read_file, read_networks

from . import samples
from .layouts import diode, workbook

CASES = Path(__file__).parents[1] / "data/cases/files"


def saved(folder, content, name="a.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows(kelvin, form="{v},{i}"):
    return "".join(
        form.format(v=f"{v:.7f}", i=f"{i:.6e}") + "\n" for v, i in zip(*diode(kelvin), strict=True)
    )


def said(result):
    return "\n".join(notice.message for notice in result.warnings)


def assert_diode(result, kelvin):
    assert result.details["temperature"] == pytest.approx(kelvin)
    assert result.parameters["n"].value == pytest.approx(1.3, abs=1e-3)
    assert result.parameters["Rs"].value == pytest.approx(12, abs=0.01)


def assert_plain_resistor(result, limited=9):
    assert result.parameters["R0"].value == pytest.approx(100, abs=0.01)
    assert result.parameters["Is"].value is None
    assert f"{limited} of 25 points were left out" in said(result)


@pytest.mark.parametrize(
    ("name", "kelvin", "note"),
    [
        ("temperature-column.csv", 400, "400 K, is taken from the column 'T_K'"),
        ("temperature-title.csv", 398.15, "is taken from line 1, 'Temperature = 125 C'"),
        ("origin-comments.dat", 300, "is taken from the column comment"),
        ("summary-rows.csv", 300, "'Min 0.1 0.2 7.663e-09', is not part"),
        ("labview.lvm", 300, ""),
        ("stray-cell.xlsx", 300, "'x', is not part of the table"),
    ],
)
def test_diode_cases(name, kelvin, note):
    result = extract_files("diode", CASES / name)
    assert_diode(result, kelvin)
    assert note in said(result)
    assert "has no unit" not in said(result)
    if name.startswith(("origin", "summary", "labview")):
        assert result.parameters["Is"].value == pytest.approx(2e-11, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("name", "origin"), [("clarius.xlsx", "Settings sheet"), ("stated-limit.csv", "SMU-1")]
)
def test_resistor_cases(name, origin):
    assert_plain_resistor(result := extract_files("resistor", CASES / name))
    assert origin in said(result)


def test_stacked_curves_are_listed_picked_or_all_extracted(tmp_path):
    path = CASES / "stacked-curves.csv"
    with pytest.raises(InputError, match=r"3 curves.*1 \(T_K = 250\), 2 \(T_K = 300\), 3 \(T_K = 350\)"):
        extract_files("diode", path)
    assert_diode(extract_files("diode", path, block=3), 350)
    for result, kelvin in zip(extract_curves("diode", path, out=tmp_path), (250, 300, 350), strict=True):
        assert_diode(result, kelvin)
    assert (tmp_path / "block-2/results.json").exists()


def test_one_dead_curve_does_not_lose_the_others(tmp_path):
    dead = "".join(f"dead,{v / 10},0\n" for v in range(9))
    text = "Sample,V (V),I (A)\n" + dead + rows(300, "good,{v},{i}")
    first, second = extract_curves("diode", saved(tmp_path, text))
    assert (first.parameters, first.warnings[1].code) == ({}, "not-extracted")
    assert_diode(second, 300)


@pytest.mark.filterwarnings("ignore::labctl.files.rewriting.FileWarning")
@pytest.mark.parametrize(
    ("name", "biases", "s21"),
    [
        ("dotted-names.mdif", [{"v_drain": 4, "v_gate": -1}, {"v_drain": 4, "v_gate": -0.5}], -3 + 0.4j),
        ("empty-arrays.citi", [{}], -3 + 0.4j),
        ("comment-bias.cti", [{"v_gate": -1.5, "v_drain": 5}], -3 + 0.4j),
        ("vna-trace.csv", [{}], -3 + 0.4j),
    ],
)
def test_two_port_cases(tmp_path, name, biases, s21):
    networks = [read_networks(path)[0] for path in convert(CASES / name, out=tmp_path)]
    assert [network.bias for network in networks] == biases
    assert (networks[0].frequency[0], networks[0].s[0, 1, 0]) == (1e9, pytest.approx(s21))


def test_empty_arrays_and_a_lone_reflection_are_noted(tmp_path):
    assert "sopt, nfmin, rn are empty" in read_file(CASES / "empty-arrays.citi").notes[0].message
    with pytest.warns(FileWarning) as caught:
        (path,) = convert(CASES / "one-reflection.citi", out=tmp_path)
    assert "only element is S22" in str(caught[0].message)
    assert (path.suffix, read_networks(path)[0].s[0, 0, 0]) == (".s1p", pytest.approx(0.6 - 0.05j))


@pytest.mark.parametrize(
    ("text", "kelvins"),
    [
        *(
            (text, [358.15])
            for text in ("T=85C", "Tj = 85 °C", "temp_C: 85", "at 85C", "at 185 °F", "85 deg C")
        ),
        *((text, [358.15]) for text in ("Chuck temperature (degC) = 85,0", "Temperatur: 85 ℃", "chuck 85C")),
        ("Temperature: -40 C", [233.15]),
        ("T = 4.2 K", [4.2]),
        ("Temperature [K] = 3.5E+02", [350]),
        ("RTA 850 C, measured at 77 K", [77]),
        *((text, []) for text in ("HP 4156C", "10K resistor", "die 12C", "t = 5", "T = 10 s", "R = 100 K")),
        *(
            (text, [])
            for text in (
                "Tnom = 27 C",
                "400 °C annealed",
                "Growth temperature 700 C",
                "400 C anneal",
                "C = 100 pF",
            )
        ),
        *((text, []) for text in ("Attempt 3", "Template 2", "Max temperature = 150 C", "Load 100k", "T1")),
        *(
            (text, [])
            for text in ("Rseries = 100K", "Mask 250C", "Probe card 12C", "D1_85C", "100K", "Box 85 C")
        ),
    ],
)
def test_temperatures_in_text(text, kelvins):
    assert [found.value for found in in_text(text, "") if found.key == "temperature"] == pytest.approx(
        kelvins
    )


HEAD = "V (V),I (A)\n"
HOT = [[float(cell) for cell in row.split(",")] for row in rows(400).split()]
LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nMulti_Headings\tYes\nX_Columns\tOne\n"
    "***End_of_Header***\t\n"
)


def segment(kelvin, body=None):
    body = body or rows(kelvin, "0.0\t{i}\t{v}")
    return (
        f"\t\nNotes\tT = {kelvin} K\nChannels\t2\t\nSamples\t{body.count(chr(10))}\t1\n"
        "Y_Unit_Label\tAmps\tVolts\n"
        "X0\t0,0\t0,0\n***End_of_Header***\t\t\nX_Value\tUntitled\tUntitled 1\tComment\n"
        + body.replace(".", ",")
    )


AT_400_K = {
    "cells with units": "Temp,V (V),I (A)\n" + rows(400, "126.85 °C,{v},{i}"),
    "cells in kelvin": "V (V),I (A),Note\n" + rows(400, "{v},{i},400 K"),
    "first row only": "V (V),I (A),T (K)\n" + rows(400, "{v},{i},").replace(",\n", ",400\n", 1),
    "a column of units": "Temp,Unit,V,I\n" + rows(400, "400,K,{v},{i}"),
    "a place in the heading": "T_sub_C,V,I\n" + rows(400, "126.85,{v},{i}"),
    "only a unit in the heading": "Kelvin,V,I\n" + rows(400, "400,{v},{i}"),
    "after other settings": f"# Limit 100 mA step 25 mV Temp 400 K\n{HEAD}Sample A\n{rows(400)}",
    "a footer": f"{HEAD}{rows(400)}Temperature,400,K\n",
    "beside the table": "V (V),I (A),,,\n" + rows(400, "{v},{i},,,").replace(",,,", ",,Temp (K),400", 1),
    "across the page": f"Sample,Area,Temp (K)\nD1,100,400\n\n{HEAD}{rows(400)}",
    "in a heading": f"V (V),I (A) at 400 K\n{rows(400)}",
    "under the headings": f"{HEAD}Temperature,400 K\n{rows(400)}",
    "Origin, both columns": f"Voltage,Current\nV,A\n400 K,400 K\n{rows(400)}",
    "Origin, other comments": "Voltage,Current,Remarks\nV,A,\n,400 K,checked\n" + rows(400, "{v},{i},ok"),
    "Origin, no units": f"Bias,Reading\n,\n,400 K\n{rows(400)}".replace("Bias,Reading", "V,I"),
    "Origin, spaces": f"Voltage Current\nV A\n400 K\n{rows(400, '{v} {i}')}",
    "Origin, row labels": "Long Name,Voltage,Current\nUnits,V,A\nComments,,400 K\n" + rows(400, ",{v},{i}"),
    "statistics with no labels": f"T=400K\n{HEAD}{rows(400)}\n{','.join(map(str, np.mean(HOT, axis=0)))}\n",
    "statistics under a label": "Sample,T_K,V_V,I_A\n" + rows(400, "S1,400,{v},{i}") + "x̄,400,0.5,0.003\n",
    "a settings sheet": workbook(
        {
            "Setup": [["Item", "Voltage", "Current"], ["Start", 0, 0], ["Stop", 1, 1], ["T (K)", 400]],
            "IV": [["V", "I"], *HOT],
        }
    ),
    "a sheet's name": workbook({"400 K": [["V", "I"], *HOT]}),
    "LabVIEW": LVM + segment(400),
    "LabVIEW, a segment a point": LVM
    + "".join(segment(400, f"{row}\n") for row in rows(400, "0.0\t{i}\t{v}").splitlines()),
}


@pytest.mark.parametrize("form", AT_400_K)
def test_the_temperature_is_found_wherever_it_is(tmp_path, form):
    result = extract_files("diode", saved(tmp_path, AT_400_K[form]))
    assert_diode(result, 400)
    assert result.details["imax"] == 0.02
    assert result.fit_error < 1e-5


def side_by_side(head):
    pairs = zip(rows(250).split(), rows(350).split(), strict=True)
    return head + "".join(f"{cold},{hot}\n" for cold, hot in pairs)


def in_turns():
    pairs = zip(rows(250, "250,{v},{i}").split(), rows(350, "350,{v},{i}").split(), strict=True)
    return "T (K),V (V),I (A)\n" + "".join(f"{cold}\n{hot}\n" for cold, hot in pairs)


@pytest.mark.parametrize(
    "text",
    [
        side_by_side("Voltage,Current,Voltage,Current\nV,A,V,A\n,250 K,,350 K\n"),
        side_by_side("V_250K,I_250K,V_350K,I_350K\n"),
        in_turns(),
        LVM + segment(250) + segment(350),
        f"{HEAD}250 K\n{rows(250)}350 K\n{rows(350)}",
    ],
    ids=["Origin", "headings", "in turns", "LabVIEW", "lone cells"],
)
def test_each_curve_has_its_own_temperature(tmp_path, text):
    for result, kelvin in zip(extract_curves("diode", saved(tmp_path, text)), (250, 350), strict=True):
        assert_diode(result, kelvin)


def test_a_flag_takes_precedence_and_conflicts_are_reported(tmp_path):
    result = extract_files("diode", saved(tmp_path, f"# T = 25 C\n{HEAD}{rows(400)}"), temperature="400K")
    assert_diode(result, 400)
    assert "conflicts with 298.15 K in line 1" in said(result)
    result = extract_files("diode", saved(tmp_path, "# T = 25 C\nT_K,V,I\n" + rows(400, "400,{v},{i}")))
    assert_diode(result, 400)
    assert "conflicts with 298.15 K in line 1" in said(result)
    assert "suggests 400 K" in said(extract_files("diode", saved(tmp_path, HEAD + rows(400), "d_400K.csv")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Temperature,V,I\n" + rows(400, "125,{v},{i}"), "no unit, and may be K or C"),
        (f"# T = 25 C\n# T = 85 C\n{HEAD}{rows(400)}", "in conflict"),
        (HEAD + rows(300) + "0.5,300 K\n", "'300 K' is not a number"),
        (f"{HEAD}{rows(250)}# T = 250 K\n{rows(350)}# T = 350 K\n", "curve above it, or of the one below"),
    ],
)
def test_a_doubtful_temperature_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        extract_files("diode", saved(tmp_path, text))


def limited(form, limit=0.04):
    points = [(k / 4, min(k / 400, limit)) for k in range(25)]
    return "".join(
        form.format(v=v, i=i, ma=1e3 * i, flag="FT"[i == limit], word=21508 + 8 * (i == limit)) + "\n"
        for v, i in points
    )


@pytest.mark.parametrize(
    "text",
    [
        "Style,Standard\nAppend Mode,1\nCapacity,100000\nCount,25\nBase Time Seconds,1511372391\n"
        "Reading,Unit,Range Digits,Math,Limit1 High,Questionable,Value,Unit,Output,Source Limit,Time\n"
        + limited("{i},Amp DC,0.1,F,F,F,{v},Volt DC,T,{flag},10:11:12"),
        "V (V),I (A),R,Status\n" + limited("{v},{i},9.91e37,{word}"),
        "Compliance;0.04\nV (V);I (mA)\n" + limited("{v};{ma}"),
        "# Icomp=40mA, Temperature = 50\n" + HEAD + limited("{v},{i}"),
        "V (V),I (A),Compliance\n" + limited("{v},{i},0.04"),
        "# Current compliance: 40 mA\n" + HEAD + limited("{v},{i}", 0.03992),
        ".Channel,SMU-1\n...Function,Voltage Bias\n...Limit,0.01\n.Channel,SMU-2\n...Function,Voltage Sweep\n"
        "...Limit,0.04\nIndex,SMU-2 Voltage (V),SMU-2 Current (A)\n" + limited("1,{v},{i}"),
    ],
    ids=["2450", "2400", "no unit", "comment", "column", "reads low", "two channels"],
)
def test_the_compliance_is_found_wherever_it_is(tmp_path, text):
    assert_plain_resistor(extract_files("resistor", saved(tmp_path, text)))


def test_a_limit_that_may_be_in_the_headings_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 1, 'Compliance = 40' has no unit"):
        extract_files("resistor", saved(tmp_path, "Compliance;40\nV (V);I (mA)\n" + limited("{v};{ma}")))


def test_statistics_with_no_labels_are_left_out_with_a_warning(tmp_path):
    closing = "".join(
        f"{v},{i}\n" for v, i in (np.max(HOT, axis=0), np.mean(HOT, axis=0), np.std(HOT, axis=0))
    )
    result = extract_files("diode", saved(tmp_path, f"T = 400 K\n{HEAD}{rows(400)}{closing}"))
    assert_diode(result, 400)
    assert "last 3 rows are taken as statistics" in result.doubts("n")[0].message


def test_each_clarius_run_has_its_own_compliance(tmp_path):
    sheets, settings = {}, []
    for run, limit in (("Run2", 0.02), ("Run1", 0.04)):
        sheets[run] = [
            ["AI", "AV"],
            *(map(float, row.split(",")) for row in limited("{i},{v}", limit).split()),
        ]
        settings[:0] = [["-----"], [run], ["-----"], ["Name", "N/A", "AV"], ["Compliance", "0.1", str(limit)]]
        settings.insert(4, ["Operation Mode", "Common", "Voltage Linear Sweep"])
    path = saved(tmp_path, workbook({**sheets, "Calc": [], "Settings": settings}), "a.xlsx")
    for result, count in zip(extract_curves("resistor", path), (17, 9), strict=True):
        assert_plain_resistor(result, count)


def test_convert_keeps_the_conditions(tmp_path):
    (path,) = convert(CASES / "temperature-title.csv", out=tmp_path)
    assert_diode(extract_files("diode", path), 398.15)


def test_a_stray_cell_costs_no_more_than_a_filled_one(tmp_path):
    def peak(stray):
        book = openpyxl.Workbook()
        for row in [["V", "I"], *([k, k] for k in range(300))]:
            book.active.append(row)
        book.active[stray] = "x"
        book.save(tmp_path / "a.xlsx")
        tracemalloc.start()
        assert len(read_file(tmp_path / "a.xlsx").blocks[0]) == 300
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak("D2") * 2 > peak("XFD1048576")


def traces(
    form, first, second, separator=",", frequency=("Freq(Hz)", 1e9), elements=("21", "11", "22", "12")
):
    parts = {
        **dict.fromkeys(("REAL", "re"), np.real),
        **dict.fromkeys(("IMAG", "im"), np.imag),
        **dict.fromkeys(("DB", "Log Mag(dB)"), lambda s: 20 * np.log10(abs(s))),
        **dict.fromkeys(("DEG", "Phase(°)"), lambda s: np.angle(s, deg=True)),
        "MAG": abs,
        "rad": np.angle,
    }
    pairs = [(element, part) for element in elements for part in (first, second)]
    values = [str(parts[part](samples.S[int(e[0]) - 1, int(e[1]) - 1])) for e, part in pairs]
    lines = [[frequency[0], *(form.format(*e, p=part) for e, part in pairs)]]
    return "".join(
        separator.join(line) + "\n" for line in lines + [[str(k * frequency[1]), *values] for k in (1, 2)]
    )


@pytest.mark.parametrize(
    "text",
    [
        "!CSV A.01.01\nBEGIN CH1_DATA\n" + traces("S{}{}({p})", "DB", "DEG") + "END\n",
        traces("S{}{}({p})", "MAG", "DEG", frequency=("Frequency (GHz)", 1)),
        traces("S{}{} {p}", "Log Mag(dB)", "Phase(°)", "\t"),
        traces("{p}:Trc1_S{}{}", "re", "im", ";", ("freq[Hz]", 1e9)).replace(".", ",").replace("\n", ";\n"),
        traces("S[{},{}]{p}", "re", "im", frequency=("Freq", 1e9)),
        traces("S{}{} {p}", "MAG", "rad", "  ", ("f MHz", 1e3)),
        "".join(
            f"BEGIN CH{n}_DATA\n{traces('S{}{}({p})', 'REAL', 'IMAG', elements=pair)}END\n"
            for n, pair in enumerate([("11", "21"), ("12", "22")], 1)
        ),
    ],
)
def test_trace_layouts_give_the_same_network(tmp_path, text):
    (network,) = read_networks(saved(tmp_path, "! Vgs = -1 V\n" + text))
    assert (network.frequency.tolist(), network.bias) == ([1e9, 2e9], {"v_gate": -1})
    assert network.s[1] == pytest.approx(samples.S)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (traces("S{}{}({p})", "DB", "DEG", elements=("11", "21")), r"S\[1,2\], S\[2,2\] missing"),
        ("Freq(Hz),S11(DB)\n1e9,-3\n2e9,-4\n3e9,-5\n", "needs two columns"),
        ("BEGIN CH1_DATA\n" + traces("S{}{}({p})", "DB", "DEG"), "END is missing"),
        (traces("S{}{}({p})", "DB", "DEG", frequency=("Freq", 1)), "unit of 'Freq' is not clear"),
    ],
)
def test_incomplete_traces_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_networks(saved(tmp_path, text))


def test_each_package_or_block_has_the_bias_of_its_own_comments(tmp_path):
    citi = "!Vds = 3 V\n" + "".join(f"COMMENT Vgs = {vg} V\n{samples.CITI}" for vg in (-1, 0))
    block = samples.ACDATA.partition("\n")[2]
    mdif = "! Vds = 3 V\n" + "".join(f"REM Vgs = {vg} V\n{block}" for vg in (-1, 0))
    for name, text in (("a.cti", citi), ("a.mdif", mdif)):
        found = [network.bias for network in read_networks(saved(tmp_path, text, name))]
        assert found == [{"v_gate": -1, "v_drain": 3}, {"v_gate": 0, "v_drain": 3}]


def test_a_map_with_too_many_dies_is_refused_however_it_is_written(tmp_path):
    listed = saved(tmp_path, "col,row\n" + "".join(f"{n},0\n" for n in range(100_001)))
    for path in (CASES / "too-many-dies.yaml", listed):
        with pytest.raises(InputError, match="more than 100,000 dies"):
            read_map(path)


@pytest.mark.parametrize(
    "line",
    [
        "20 mA compliance",
        "Compliance (SMU1): 20 mA",
        "Compliance +/-20 mA",
        "0 to 5 V, 20mA current limit, 1 NPLC",
        "Sweep to 5 V compliance 20 mA",
        "smua.source.limiti = 0.02",
        "smu.source.ilimit.level = 2e-2",
        ":SENS:CURR:PROT 0.02",
        ":SENSe1:CURRent:DC:PROTection:LEVel 2E-2",
    ],
)
def test_a_compliance_is_read_in_other_words_and_from_instrument_commands(line, tmp_path):
    rows = "".join(f"{n / 5},{min(n / 5 / 150, 0.02)}\n" for n in range(26))
    (tmp_path / "r.csv").write_text(f"# {line}\nV (V),I (A)\n{rows}")
    result = labctl.extract_files("resistor", tmp_path / "r.csv")
    assert result.parameters["R0"].value == pytest.approx(150, rel=1e-4)


@pytest.mark.parametrize(
    ("comments", "bias"),
    [
        ("! Vgs -1.5\n! Vds\t5", {"v_gate": -1.5, "v_drain": 5.0}),
        ("! Vgs -1.5, Vds 5", {"v_gate": -1.5, "v_drain": 5.0}),
        ("! Vds 5 steps", {}),
    ],
)
def test_a_bias_in_a_comment_needs_no_equals_sign(comments, bias, tmp_path):
    rows = "".join(f"{n} 0.9 0 {8 / n} 0 0.01 0 0.5 0\n" for n in range(1, 9))
    (tmp_path / "fet.s2p").write_text(f"{comments}\n# GHz S RI R 50\n{rows}")
    assert labctl.extract_files("rf-figures", tmp_path / "fet.s2p").points[0].bias == bias


def test_a_sheet_with_a_bare_temperature_for_its_name_earns_a_warning(tmp_path):
    path = saved(tmp_path, workbook({"400K": [["V (V)", "I (A)"], *HOT]}), "a.xlsx")
    assert "no temperature of the measurement is read from '400K'" in said(extract_files("diode", path))


@pytest.mark.parametrize("heading", ["Cycle", "Repeat no.", "Sweep", "Sweep #"])
def test_a_column_may_number_curves_that_take_turns(heading, tmp_path):
    lines = [f"{number},{v},{number * i}\n" for v, i in HOT for number in (1, 2)]
    assert len(extract_curves("diode", saved(tmp_path, f"{heading},{HEAD}" + "".join(lines)))) == 2


def test_a_column_that_names_the_way_there_and_back_leaves_one_curve(tmp_path):
    ways = (("forward", HOT), ("reverse", HOT[::-1]))
    lines = [f"{way},{v},{i}\n" for way, readings in ways for v, i in readings]
    assert len(extract_curves("diode", saved(tmp_path, f"Sweep,{HEAD}" + "".join(lines)))) == 1
