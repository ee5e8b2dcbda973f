import pytest

import labctl

from ..benches import edited, wafer_map
from .support import LABEL, LOT, WAFER


@pytest.fixture(scope="session")
def measure(tmp_path_factory):
    def run(recipe, **options):
        folder = tmp_path_factory.mktemp("report")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LABCTL_STATE_DIR", str(folder / "state"))
            return labctl.run(recipe, "sim-b2900", out=folder / "run", **options)

    return run


@pytest.fixture(scope="session")
def device_run(measure):
    return measure("cold-fet-dc", label=LABEL)


@pytest.fixture(scope="session")
def wafer_run(measure, tmp_path_factory):
    """Six dies: 2,0 is open, 0,1 needs a second touchdown, and the others give results."""
    folder = tmp_path_factory.mktemp("inputs")
    recipe = edited("recipe", "cold-fet-dc", folder, lambda data: data.update(description=WAFER))
    dies = wafer_map(
        folder,
        lot=LOT,
        wafer=WAFER,
        dies=[[col, row] for row in range(2) for col in range(3)],
        simulated={"scatter": {"Rs": "5 %"}, "open": [[2, 0]], "flaky_contact": [[0, 1]]},
    )
    return measure(recipe, wafer=dies, label=LABEL)
