"""Raw sweeps and switch terms, in the forms that analysers save them."""

import shutil

import numpy as np
import pytest

import labctl
from labctl.io.reading import read_networks
from tests.resources import REFERENCE

CASES = REFERENCE.parent / "cases" / "files"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(CASES / "switch-terms-two-files", tmp_path / "raw")


def calibrate(folder, *switch_terms, suffix="s2p"):
    return labctl.calibrate(
        out=folder / "cal",
        thru=f"{folder}/thru.{suffix}@0mm",
        line=[f"{folder}/line3.{suffix}@3mm", f"{folder}/line7.{suffix}@7mm"],
        short=folder / f"short.{suffix}",
        switch_terms=[folder / name for name in switch_terms],
    )


def assert_device_comes_back(folder, *switch_terms, suffix="s2p"):
    calibrate(folder, *switch_terms, suffix=suffix)
    (path,) = labctl.correct(folder / f"device.{suffix}", calibration=folder / "cal", out=folder / "out")
    (device,) = read_networks(path)
    np.testing.assert_allclose(np.abs(device.s[:, 1, 0]), 2.5, rtol=1e-5)
    np.testing.assert_allclose(np.abs(device.s[:, 0, 0]), 0.5, rtol=1e-5)


@pytest.mark.parametrize("names", [("forward.s1p", "reverse.s1p"), ("reverse.s1p", "forward.s1p")])
def test_a_file_for_each_switch_term(folder, names):
    assert_device_comes_back(folder, *names)


def test_switch_terms_with_plain_names_are_taken_in_order(folder):
    (folder / "forward.s1p").rename(folder / "b.s1p")
    (folder / "reverse.s1p").rename(folder / "a.s1p")
    assert_device_comes_back(folder, "b.s1p", "a.s1p")


def test_switch_terms_that_each_fill_one_trace_of_a_two_port(folder):
    for name, column in (("forward", 3), ("reverse", 5)):
        term = np.loadtxt(folder / f"{name}.s1p")
        table = np.full((len(term), 9), 1e-10)
        table[:, [0, column, column + 1]] = term
        np.savetxt(folder / f"{name}.s2p", table, header="HZ S RI R 50")
    assert_device_comes_back(folder, "forward.s2p", "reverse.s2p")


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["forward.s1p"], "only one of the two"),
        (["forward.s1p", "forward.s1p"], "two different files"),
        (["forward.s1p", "reverse.s1p", "thru.s2p"], "two different files"),
        (["forward.s1p", "thru.s2p"], "holds 4 traces"),
    ],
)
def test_unclear_switch_terms_are_refused(folder, names, cause):
    with pytest.raises(labctl.InputError, match=cause):
        calibrate(folder, *names)
    assert not (folder / "cal").exists()


def as_touchstone_2(path):
    rows = path.read_text().splitlines()[1:]
    header = ["[Version] 2.0", "# HZ S RI", "[Number of Ports] 2", "[Two-Port Data Order] 21_12"]
    header += [f"[Number of Frequencies] {len(rows)}", "[Reference] 75 20", "[Network Data]"]
    return "\n".join([*header, *rows, "[End]\n"])


def as_mdif(path):
    rows = path.read_text().splitlines()[1:]
    header = ["BEGIN ACDATA", "# Hz S RI R 75", "%F n11x n11y n21x n21y n12x n12y n22x n22y"]
    return "\n".join([*header, *rows, "END\n"])


def test_raw_ratios_headed_r_1_are_not_renormalised(tmp_path):
    assert_device_comes_back(shutil.copytree(CASES / "raw-trl-r1", tmp_path / "raw"), "switch.s2p")


@pytest.mark.parametrize(("suffix", "rewritten"), [("ts", as_touchstone_2), ("mdif", as_mdif)])
def test_no_format_renormalises_raw_ratios(tmp_path, suffix, rewritten):
    for path in (CASES / "raw-trl-r1").iterdir():
        (tmp_path / f"{path.stem}.{suffix}").write_text(rewritten(path))
    assert_device_comes_back(tmp_path, f"switch.{suffix}", suffix=suffix)


def test_raw_files_may_differ_in_the_reference_that_they_state(folder):
    for name, ohms in (("forward.s1p", 1), ("short.s2p", 75), ("device.s2p", 1)):
        (folder / name).write_text((folder / name).read_text().replace("R 50", f"R {ohms}"))
    assert_device_comes_back(folder, "forward.s1p", "reverse.s1p")


def test_switch_terms_that_are_saved_as_reflections_are_refused(folder):
    forward, reverse = (np.loadtxt(folder / name) for name in ("forward.s1p", "reverse.s1p"))
    table = np.hstack([reverse, np.zeros((len(forward), 4)), forward[:, 1:]])
    np.savetxt(folder / "both.s2p", table, header="HZ S RI R 50")
    with pytest.raises(labctl.InputError, match="no S21 or S12"):
        calibrate(folder, "both.s2p")
