"""A program written against a release keeps working. The recorded lists are never regenerated."""

import pytest

import labctl

from ..resources import ROOT
from .surface import facts

RELEASED = ROOT / "tests" / "data" / "released"
RELEASES = sorted(RELEASED.glob("*.txt"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABCTL_STATE_DIR", str(folder / "state"))
        return facts(folder)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone(release, today):
    offered = {fact for fact in release.read_text("utf-8").splitlines() if not fact.startswith("demand ")}
    assert len(offered) > 1000
    assert sorted(offered - today) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_demands_more(release, today):
    """A new required argument, flag or abstract method would break callers and third-party drivers."""
    released = set(release.read_text("utf-8").splitlines())
    names = {fact.partition(" ")[2] for fact in released if fact.startswith(("python ", "command "))}
    demands = (fact for fact in today - released if fact.startswith("demand "))
    assert sorted(fact for fact in demands if fact.removeprefix("demand ").partition(":")[0] in names) == []


@pytest.mark.parametrize(
    "recipe", sorted(RELEASED.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_copies_of_released_recipes_and_benches_still_run(recipe, tmp_path):
    bench = recipe.parent / "benches" / "sim-b2900.yaml"
    run = labctl.run(recipe, bench, out=tmp_path / "run", report=False)
    assert (run.exit_code, run.sites[0].bin) == (0, "pass"), run.sites[0].reason


@pytest.mark.parametrize(
    "bench", sorted(RELEASED.glob("*/benches/*.yaml")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
def test_released_benches_are_still_accepted(bench):
    assert labctl.check(bench.parents[1] / "small-signal.yaml", bench).largest["drain"].power > 0
