"""STDF as pystdf reads it, and many runs as one table."""

import csv
import shutil
from collections import defaultdict
from types import SimpleNamespace

import pytest
from pystdf.IO import Parser

import labctl

from ..benches import wafer_map
from .conftest import DIES, LOT
from .test_listing import FORMAT_1


def read_stdf(path):
    records, order = defaultdict(list), []

    def keep(_parser, found):
        kind, fields = found
        order.append(type(kind).__name__.upper())
        records[order[-1]].append(dict(zip(kind.fieldNames, fields, strict=True)))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(SimpleNamespace(after_send=keep))
        parser.parse()
    assert (order[:2], order[-1]) == (["FAR", "MIR"], "MRR")
    return records


def test_a_wafer_has_its_limits_bins_and_coordinates(lab, tmp_path):
    good, bad = map(read_stdf, labctl.export([lab / "lot/W1", lab / "lot/W2"], "stdf", out=tmp_path))
    assert (good["FAR"][0]["STDF_VER"], good["MIR"][0]["LOT_ID"], good["WIR"][0]["WAFER_ID"]) == (
        4,
        LOT,
        "W1",
    )
    assert good["MIR"][0]["USER_TXT"] == "simulated"
    parts = {(part["X_COORD"], part["Y_COORD"]): (part["HARD_BIN"], part["PART_FLG"]) for part in good["PRR"]}
    assert parts == {tuple(die): (1, 0) for die in DIES} | {(1, -1): (6, 8)}
    assert {(b["HBIN_NAM"], b["HBIN_PF"], b["HBIN_CNT"]) for b in good["HBR"]} == {
        ("pass", "P", 7),
        ("open", "F", 1),
    }
    assert [(wafer["WRR"][0]["PART_CNT"], wafer["WRR"][0]["GOOD_CNT"]) for wafer in (good, bad)] == [
        (8, 7),
        (8, 0),
    ]
    passed, failed = ([test for test in w["PTR"] if test["TEST_TXT"] == "diode.Rs"] for w in (good, bad))
    stored = [result.parameters["Rs"].value for result in labctl.open_run(lab / "lot/W1").results]
    assert [test["RESULT"] for test in passed] == pytest.approx(stored, rel=1e-7)
    assert (passed[0]["LO_LIMIT"], passed[0]["HI_LIMIT"], passed[0]["UNITS"]) == (
        5,
        pytest.approx(12.6),
        "ohm",
    )
    assert [{test["TEST_FLG"] for test in tests} for tests in (passed, failed)] == [{0}, {0x80}]
    assert len({test["TEST_NUM"] for test in passed + failed}) == 1
    unlimited = next(test for test in good["PTR"] if test["TEST_TXT"] == "diode.n")
    assert (unlimited["TEST_FLG"], unlimited["OPT_FLAG"] & 0xC0) == (0x40, 0xC0)


def test_a_device_without_a_spec_is_not_a_pass(cli, lab, tmp_path):
    assert cli("export --format stdf --out one.stdf", lab / "single").returncode == 0
    found = read_stdf(tmp_path / "one.stdf")
    (part,), (soft_bin,) = found["PRR"], found["SBR"]
    assert (part["PART_FLG"], part["SOFT_BIN"], part["X_COORD"]) == (0x10, 4, -32768)
    assert (soft_bin["SBIN_NAM"], soft_bin["SBIN_PF"]) == ("measured", " ")
    assert found["MIR"][0]["OPER_NAM"] == "Zo\\xeb"


def test_subsites_are_tests_of_one_part(tmp_path):
    found = read_stdf(*labctl.export(FORMAT_1 / "wafer", "stdf", out=tmp_path))
    assert [(part["X_COORD"], part["Y_COORD"]) for part in found["PRR"]] == [(0, 0), (-1, 0)]
    assert {"gate gate-metal.R0", "M1 substrate.gm active"} <= {test["TEST_TXT"] for test in found["PTR"]}
    assert sum(part["NUM_TEST"] for part in found["PRR"]) == len(found["PTR"])


def test_each_temperature_has_a_file(tmp_path):
    dies = wafer_map(tmp_path, dies=[[0, 0]], temperatures=["25 C", "85 C"])
    run = labctl.run("diode", "sim-b2900", out=tmp_path / "hot", wafer=dies, report=False)
    found = {path.name: read_stdf(path)["MIR"][0]["TST_TEMP"] for path in labctl.export(run, "stdf")}
    assert found == {"hot_25C.stdf": "25", "hot_85C.stdf": "85"}


def test_runs_of_one_name_keep_their_own_files(lab, tmp_path):
    twin = shutil.copytree(lab / "single", tmp_path / "single")
    assert len(set(labctl.export([lab / "single", twin], "stdf", out=tmp_path / "out"))) == 2


def test_many_runs_are_one_table(cli, lab, tmp_path):
    runs = [entry.path for entry in labctl.list_runs(lab)]
    assert cli("export --format csv", *runs).returncode == 2
    assert cli("export --format csv --out all.csv", *runs).returncode == 0
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text(encoding="utf-8").splitlines()))
    for run in runs:
        own = list(csv.DictReader((run / "results.csv").read_text(encoding="utf-8").splitlines()))
        assert [{name: row[name] for name in own[0]} for row in rows if row["run"] == str(run)] == own
    assert {(row["lot"], row["wafer"]) for row in rows} == {
        ("other", ""),
        (f"'{LOT}", "W1"),
        (f"'{LOT}", "W2"),
    }
