"""A value that is only a bound is shown without an uncertainty."""

import numpy as np

import labctl
from labctl.report.terminal import result_lines
from labctl.report.wording import error_of, relative_error


def test_a_bound_has_no_uncertainty_in_any_table(tmp_path):
    gate = np.linspace(0, 10, 21)
    table = np.column_stack([gate, np.full(21, 10), 1e-5 * gate**2 + 1e-12])
    np.savetxt(tmp_path / "fet.csv", table, delimiter=",", header="Vg,Vd,Id", comments="")
    result = labctl.extract_files("fet-dc", tmp_path / "fet.csv", width="1mm")
    rows = [line.split() for line in result_lines(result) if line.split()[:2] == ["gm_max", ">="]]
    assert len(rows) == 3  # of the device, of its curve, and per millimetre
    assert {row[3] for row in rows} == {"-"}
    bound, value = result.parameters["gm_max"], result.parameters["Ion"]
    assert (error_of(bound), relative_error(bound)) == ("", "")
    assert error_of(value).startswith("±")
