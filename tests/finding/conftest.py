import pytest

import labctl

from ..benches import edited, wafer_map
from ..cli.test_commands import cli  # noqa: F401

LOT = "=L<42>"
DIES = [[col, row] for row in (-1, 0) for col in (-2, -1, 0, 1)]


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """Two wafers of diodes with one open die, whose Rs is 12 and 13 ohm, and a device without a spec."""
    folder = tmp_path_factory.mktemp("lab")
    inputs = tmp_path_factory.mktemp("inputs")
    recipe = edited(
        "recipe", "diode", inputs, lambda data: data.update(spec={"diode.Rs": ["5 ohm", "12.6 ohm"]})
    )
    dies = wafer_map(inputs, lot="map", wafer="map", dies=DIES, simulated={"open": [[1, -1]]})
    common = {"bench": "sim-b2900", "report": False, "sim_errors": "typical", "lot": LOT}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABCTL_STATE_DIR", str(inputs / "state"))
        for name, rs in (("W1", 12), ("W2", 13)):
            out = folder / "lot" / name
            labctl.run(recipe, out=out, wafer=dies, wafer_id=name, sim_values={"Rs": f"{rs} ohm"}, **common)
        labctl.run("diode", out=folder / "single", operator="Zoë", **common | {"lot": "other"})
    return folder
