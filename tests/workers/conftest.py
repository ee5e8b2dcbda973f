import numpy as np
import pytest

import labctl

from ..benches import wafer_map


@pytest.fixture
def wafer(tmp_path):
    dies = wafer_map(tmp_path, dies=[[n, 0] for n in range(12)])
    return labctl.run("diode", "sim-b2900", wafer=dies, out=tmp_path / "client" / "run", report=False)


@pytest.fixture
def tree(tmp_path):
    """Three folders of diodes. One file is cut short, and one is no diode."""
    root, volts = tmp_path / "client" / "files", np.linspace(0.2, 0.7, 51)
    for number in range(12):
        file = root / f"wafer{number // 4}" / f"diode{number}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        amps = 1e-13 * np.expm1(volts / (0.03 + 0.001 * number)) if number != 6 else -volts
        np.savetxt(file, np.column_stack([volts, amps]), delimiter=",", header="V (V),I (A)", comments="")
    (root / "wafer2" / "diode99.csv").write_text("V (V),I (A)\n")
    return root
