"""DC tables: every ordinary form gives the same curve, and an ambiguous one is refused."""

import io

import openpyxl
import pytest

from labctl.errors import InputError
from labctl.extract.cold_fet_dc.files import read_cold
from labctl.files.dc_files import read_curve
from labctl.io.tables.curves import curves_of

from . import samples
from .samples import columns, read

VOLTS, AMPS = [0.5, 0.625, 0.75, 1.125], [1e-05, 0.0002, 0.003, 0.047]
SI = "0.5,1e-05\n0.625,0.0002\n0.75,0.003\n1.125,0.047\n"
MILLI = "0.5,0.01\n0.625,0.2\n0.75,3\n1.125,47\n"
MICRO = "0.5,10\n0.625,200\n0.75,3000\n1.125,47000\n"


def curve(folder, text, name="a.csv", terminal="anode", notes=None, **named):
    blocks = curves_of(read(folder, name, text).blocks)
    return read_curve(name, blocks, named, terminal, [] if notes is None else notes)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def european(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


SAME = {
    **{heading: f"{heading}\n{SI}" for heading in ("v [V],i [A]", "V,I", "va_meas,ia_meas", "AnodeV,AnodeI")},
    **{
        heading: f"{heading}\n{MILLI}"
        for heading in (
            *("Vg (V),Ig (mA)", "vg_V,ig_mA", "VG (V),IG (MA)", "vg (v),ig (ma)", "U/V,I/mA", "V,mA"),
            "Vg V,Ig M A",
            *("Gate voltage in V,Gate current in mA", "Spannung [V],Strom [mA]", "Vg,Ig\n(V),(mA)"),
            *("Vg (V),Ig (mA)\nV,mA", "# Vg [V],Ig [mA]", "vgV,igmA", "V_meas,I_mA_meas", 'V,"I,\nmA"'),
            "Voltage,Current\nV,milliamps\nleft,right",
        )
    },
    "micro sign": f"V (V),I (µA)\n{MICRO}".encode("cp1252"),
    "Greek mu in capitals": f"V (V),I (µA)\n{MICRO}".upper(),
    "prefixes": "V,I\n500m,10u\n625m,200µ\n750m,3m\n1.125,47m\n",
    "units in cells": "V,I\n500 mV,10 uA\n0.625 V,0.2mA\n0.75V,3 mA\n1.125 V,0.047 A\n",
    "units in cells, spaces between": "V I\n500 mV 10 uA\n0.625 V 0.2mA\n0.75V 3 mA\n1.125 V 0.047 A\n",
    "a column of units": "V,Reading,Unit\n" + MILLI.replace("\n", ",mA\n"),
    "semicolons and decimal commas": european(f"V,I (mA)\n{MILLI}"),
    "tabs and decimal commas": european(f"V,I (mA)\n{MILLI}", "\t"),
    "spaces and decimal commas": european(f"V (V),I (mA)\n{MILLI}", "   "),
    "quoted decimal commas": 'V,I (mA)\n"0,5","0,01"\n"0,625","0,2"\n"0,75",3\n"1,125",47\n',
    "thousands marks": 'V,I (uA)\n0.5,10.0\n0.625,200.0\n0.75,"3,000.0"\n1.125,"47,000.0"\n',
    "bars": "| V | I |\n|---|---|\n" + "".join(f"| {v} | {i} |\n" for v, i in zip(VOLTS, AMPS, strict=True)),
    "titles and empty rows": f'sep=,\n"Wafer 7, die 3\nTemperature,300\nLimits,1,2\n,\n\nV,I\n\n{SI},\n\n',
    "a footer": f"V,I\n{SI}Total,0.05\nMeasured by the night shift\n",
    "a comment among the rows": "V,I\n" + SI.replace("0.75", "# range change\n0.75"),
    "the heading again": "V,I\n" + SI.replace("0.75", "V,I\n0.75"),
    "other columns": ",Time,V,I,Note\n" + "".join(f"1,12:00,{row},pad 2\n" for row in SI.split()),
    "set and measured": "V set,V meas,I\n" + "".join(f"{n},{row}\n" for n, row in enumerate(SI.split())),
    "headings of several words": "Gate voltage (V)  Gate current (mA)\n" + MILLI.replace(",", " "),
    "headings parted otherwise": f"# V [V] I [mA]\n{MILLI}",
    "tabs that line up": "V\t\tI\n" + SI.replace(",", "\t"),
    "numbered rows": "id,CH1 Voltage,CH1 Current\n"
    + "".join(f"{n},{row}\n" for n, row in enumerate(SI.split())),
    "a unit after each number": "Value,Unit,Reading,Unit\n"
    + SI.replace(",", ",Volt DC,").replace("\n", ",Amp DC\n"),
    "a derived column": "V (V),I (A),|I| (A)\n" + "".join(f"{row},{n}\n" for n, row in enumerate(SI.split())),
    "names in a sentence": f"Applied diode voltage,Resulting current\n{SI}",
    "a 4155 list": "NO. VF IF\n V A\n" + "".join(f"1 {row.replace(',', ' ')}\n" for row in SI.split()),
    "Excel's Unicode text": f"V,I\n{SI}".replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "no final line end": f"V,I\n{SI}".rstrip(),
    "workbook": workbook(
        [["Notes"]], [["Diode"], [], [None, "V", "I"], *zip([None] * 4, VOLTS, AMPS, strict=True)]
    ),
    "workbook in one column": workbook([[line] for line in f"V,I\n{SI}".split()]),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_forms_give_the_same_curve(tmp_path, form):
    sweep = curve(tmp_path, SAME[form])
    assert (sweep.voltage["anode"].tolist(), sweep.current["anode"].tolist()) == (VOLTS, AMPS)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"V,I\n{MILLI}", "47 A would be a lot"),
        (f"Currents in mA\nV,I\n{SI}", "speaks of mA"),
        (f"V,I (mA/mm)\n{SI}", "'mA/mm' is not amperes"),
        (f"V,I_mA_per_mm\n{SI}", "is not amperes"),
        (f"V,I\nV,mA/mm\n{SI}", "'mA/mm' is not amperes"),
        (f"V,I (?A)\n{SI}", "is not amperes"),
        (f"V,I (x1e-3 A)\n{SI}", "is not amperes"),
        (f"V,I (mA)\nV,A\n{SI}", "contradicts the heading"),
        (f"Vg (A),Ig (V)\n{SI}", "the name says voltage"),
        ("V,I (mA)\n0.5,1m\n0.6,2m\n", "has a prefix, and so has the heading"),
        ("V,I\n0.5,0.1 mA\n0.6,0.2\n", "line 3: '0.2' has no unit"),
        ("V,I\n0.5,1 mA\n0.6,2 mV\n", "is not in A"),
        ("V (mV);I (mA)\n1.125;0,5\n1.250;0,7\n", "decimal mark or a thousands mark"),
        ("V,I\n0,5,0,01\n0,6,0,2\n", "4 cells stand under 2 headings"),
        ("V,I\n" + SI.replace("0.003", "0.0o3"), "line 4: '0.0o3' is not a number"),
        ("V,I\n" + SI.replace("0.75,0.003", "oops"), "line 4: 'oops' stands among the numbers"),
        ("V,I\n" + SI.replace("0.75,", ""), "line 4: the row has 1 of 2 cells"),
        ("V,I\n0.5,1.0e-03\n0.6,2.0e-03\n0.7,3.0", "cut short"),
        ("Time s V I R\n1 0.5 0.1 5\n2 0.6 0.2 3\n", "4 cells stand under 5 headings"),
        (",V,I\n0,0.5,\n1,0.6,\n", "no column is known to hold the current"),
        (f"V,I\n{SI}All currents in mA\n", "speaks of mA"),
        (f"V,I_m_A\n{SI}", "is not amperes"),
        (SI, "no column is known to hold the swept voltage"),
        ("V,I,I\n0.5,0.1,0.2\n0.6,0.2,0.3\n", "could be any of"),
        (f"Vg,Id\n{SI}", "different terminals"),
        (f"V,I\n{SI}\nV,I\n{SI}", "2 curves. Choose one with --block"),
        ("Vg,Vd,Id\n" + "".join(f"{g},{row}\n" for g in (0, 1) for row in SI.split()), r"2 \(Vg = 1\)"),
        ("V,I\n", "no measurements"),
        (samples.EASYEXPERT.rpartition("DataValue")[0], "promise 6 rows"),
        (samples.TSP.replace("1,,,3", "3,,,1"), "promises 1 rows of 'Ramp'"),
        (samples.TSP.rpartition("3,,")[0], "promises 3 rows"),
        (workbook([["V", "I"], [1, 2]])[:-30], "not a workbook"),
    ],
    ids=lambda value: "" if len(value) > 45 or "\n" in str(value) else None,
)
def test_doubtful_tables_are_refused_with_the_cause(tmp_path, text, said):
    with pytest.raises(InputError, match=f"a.csv.*{said}"):
        curve(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (MILLI, {"v": "1", "i": "2:mA"}),
        (f"x,y\n{MILLI}", {"v": "X", "i": "y:mA"}),
        (f"V,I (mA/mm)\n{MILLI}", {"i": "2:mA"}),
        ("V,out (A)\n" + SI.replace(",", ",-"), {"i": "-out"}),
        ("hi,lo,I\n" + "".join(f"{v + 1},1,{i}\n" for v, i in zip(VOLTS, AMPS, strict=True)), {"v": "hi-lo"}),
    ],
)
def test_naming_columns_settles_the_rest(tmp_path, text, named):
    sweep = curve(tmp_path, text, **named)
    assert (sweep.voltage["anode"].tolist(), sweep.current["anode"].tolist()) == (VOLTS, AMPS)


def test_a_unit_given_twice_must_agree(tmp_path):
    with pytest.raises(InputError, match="gives I a unit"):
        curve(tmp_path, f"V,I (mA)\n{MILLI}", i="I:uA")


def test_a_last_number_that_may_be_cut_is_said(tmp_path):
    (notice,) = read(tmp_path, "a.csv", "V,I\n1,0.1234\n2,0.2345\n3,0.34").notes
    assert "'0.34' is short" in notice.message


def test_a_missing_unit_and_a_skipped_row_are_said(tmp_path):
    curve(tmp_path, f"V [V],I\n{SI}", notes=(notes := []))
    assert [notice.message for notice in notes] == ["a.csv: 'I' has no unit, and is read as amperes."]
    assert "Line 6, 'Mean 0.01'" in read(tmp_path, "a.csv", f"V,I\n{SI}Mean,0.01\n").notes[0].message


@pytest.mark.parametrize(
    ("name", "text", "letters"),
    [
        ("a.csv", samples.TABLE, "NNNC"),
        ("a.mdm", samples.MDM_DC, "NNNC"),
        ("a.csv", samples.TSP, "NNC"),
        ("a.txt", "V I\n0.5 N+1.0E-03\n0.6 C+2.0E-03\n", "NC"),
        ("a.csv", "V,I,Compliance\n0.5,0.1,FALSE\n0.6,0.2,TRUE\n", "NC"),
        ("a.csv", "# run\nv_gate [V],i_gate [A],status_gate,status_drain\n1,0.1,N,U\n2,0.2,N,X\n", "NX"),
    ],
)
def test_flagged_rows_keep_their_status(tmp_path, name, text, letters):
    assert curve(tmp_path, text, name).status == {"anode": letters}


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "9.91e37", "7e22"])
def test_a_missing_reading_is_not_a_number(tmp_path, cell):
    current = curve(tmp_path, "V,I\n" + SI.replace("0.003", cell)).current["anode"]
    assert (current != current).tolist() == [False, False, True, False]


def test_a_resistor_is_read_between_its_ends_with_current_flowing_in(tmp_path):
    sweep = curve(tmp_path, "v_high,i_high,v_low\n1,-0.1,0.25\n2,-0.2,0.5\n", terminal="high")
    assert (sweep.voltage["high"].tolist(), sweep.current["high"].tolist()) == ([0.75, 1.5], [0.1, 0.2])


def test_mdm_pairs_the_current_with_the_swept_node_and_gives_the_temperature(tmp_path):
    assert curve(tmp_path, samples.MDM_DC, "a.mdm").current["anode"].tolist() == [1e-5, 2e-4, 3e-3, 1e-2]
    assert read(tmp_path, "a.mdm", samples.MDM_DC).conditions[0].value == 358.15


def test_the_blocks_of_an_mdm_file_are_its_curves(tmp_path):
    header, _, block = samples.MDM_DC.partition("BEGIN_DB")
    text = header + "".join(f"BEGIN_DB{block.replace('vk 0', f'vk {vk}')}" for vk in (0, 0, -1))
    curves = curves_of(read(tmp_path, "a.mdm", text).blocks)
    assert [columns(curve)["vk"] for curve in curves] == [[0] * 4, [0] * 4, [-1] * 4]
    with pytest.raises(InputError, match="line 24: '2e-4x' is not a number"):
        read(
            tmp_path, "a.mdm", samples.MDM_DC + "BEGIN_DB" + block.replace(" 0.6 -2e-4 2e-4", "\n0.6 0 2e-4x")
        )


def test_easyexpert_gains_its_stepped_column(tmp_path):
    _, second = read(tmp_path, "a.csv", samples.EASYEXPERT).blocks
    assert columns(second) == {"Vd": [0, 1, 2], "Id": [0, 0.002, 0.004], "Vg": [0.2] * 3}
    assert second.columns[1].at_limit.tolist() == [False, False, True]


def cold(folder, text):
    sweeps = read_cold("a.csv", curves_of(read(folder, "a.csv", text).blocks), {}, None, [])
    return {
        role: [values[t].tolist() for values in (sweep.voltage, sweep.current) for t in ("gate", "drain")]
        for role, sweep in sweeps.items()
    }


@pytest.mark.parametrize(
    "text",
    [
        "ig,vg1,vd1,vg2,vd2\n0.02,1,2,3,4\n0.04,5,6,7,8\n",
        "Vd open,Vg open,Vd split,Vg split,Ig (mA),Id (mA)\n4,3,2,1,20,-10\n8,7,6,5,40,-20\n",
        "IG1,VG1,VD1,ID1,IG2,VG2,VD2,ID2\n0.02,1,2,-0.01,0.02,3,4,0\n0.04,5,6,-0.02,0.04,7,8,0\n",
        "ig,id,vg,vd\n0.02,-0.01,1,2\n0.04,-0.02,5,6\n0.02,0,3,4\n0.04,0,7,8\n",
        "ig,id,vg,vd\n0.02,0,3,4\n0.04,0,7,8\n\nig,id,vg,vd\n0.02,-0.01,1,2\n0.04,-0.02,5,6\n",
    ],
)
def test_cold_fet_layouts(tmp_path, text):
    assert cold(tmp_path, text) == {
        "split": [[1, 5], [2, 6], [0.02, 0.04], [-0.01, -0.02]],
        "open": [[3, 7], [4, 8], [0.02, 0.04], [0, 0]],
    }


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("ig,vg1,vd1,vg2\n0.02,1,2,3\n", "hold vd2"),
        ("ig,vg,vd1,vd2\n0.02,1,2,3\n", "hold vg1"),
        ("ig,id1,vg1,vd1,vg2,vd2\n0.02,0.01,1,2,3,4\n", "is 0.5 times Ig"),
        ("ig,id,vg,vd\n0.02,-0.01,1,2\n", "no open sweep"),
    ],
)
def test_cold_fet_refusals(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        cold(tmp_path, text)
