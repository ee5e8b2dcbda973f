"""A die's time against a plain script's, and what the shorter integration costs in uncertainty."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest import mock

import labctl
from labctl.config.shipped import locate

from . import plain_script
from .timing import Row
from .true_figures import truth
from .wafer import RECIPES, typical_die

_SEEDS = 5
_GAPS = (2, 5, 10, 20, 40)
_CARD_FIGURES = ("Vth", "Idss", "gm_max", "Rsheet", "Rc")


def one_cycle_a_reading() -> AbstractContextManager[Any]:
    """As if no recipe stated an uncertainty."""
    return mock.patch("labctl.plan.compile_step.with_integrations", lambda _drivers, step: step)


def _parameters(run: labctl.Run) -> Iterator[tuple[str, labctl.Result, labctl.Parameter]]:
    for result in run.results:
        for name, parameter in result.parameters.items():
            if parameter.value is not None and parameter.uncertainty:
                yield name, result, parameter


def growths(before: Sequence[labctl.Run], after: Sequence[labctl.Run]) -> dict[str, float]:
    """By method and parameter, the ratio of the median uncertainties."""
    sizes: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    for found, runs in zip(sizes, (before, after), strict=True):
        for name, result, parameter in itertools.chain.from_iterable(map(_parameters, runs)):
            found[f"{result.method}.{name}"].append(parameter.uncertainty or 0.0)
    return {
        name: statistics.median(sizes[1][name]) / statistics.median(old) for name, old in sizes[0].items()
    }


def _growth_row(what: str, growth: dict[str, float], covering: str = "") -> Row:
    worst = max(growth, key=growth.__getitem__)
    over = ", ".join(f"{name} {ratio:.2f}" for name, ratio in growth.items() if ratio > 1.2)
    ratio = over or f"{worst} {growth[worst]:.2f}"
    return Row(what, covering, "one mains cycle a reading", ratio, "at most 1.2", not over)


def _on_typical_benches(folder: Path, seeds: int, *what: str, **options: str) -> list[labctl.Run]:
    return [
        labctl.run(
            *what, out=folder / str(seed), sim_errors="typical", sim_seed=seed, report=False, **options
        )
        for seed in range(seeds)
    ]


def _recipe_rows(work: Path, recipe: str, bench: str) -> Iterator[Row]:
    die, (seconds, transactions) = typical_die(work, recipe, bench), plain_script.die(work, recipe, bench)
    ours = f"{die.instruments:.2f} s in {die.transactions:.0f} transactions"
    against, share = f"plain script: {seconds:.2f} s in {transactions}", die.instruments / seconds
    what = f"A die, `{recipe}` on `{bench}`"
    yield Row(what, ours, against, f"{share:.3f}", "at most 0.5", share <= 0.5, f"{die.floor:.2f} s")
    die = typical_die(work, recipe, bench, "typical")
    yield Row(
        "The same with 220 nF bias tees", f"{die.instruments:.2f} s", "", "", floor=f"{die.floor:.2f} s"
    )
    with one_cycle_a_reading():
        before = _on_typical_benches(work / f"{recipe}-{bench}-medium", _SEEDS, recipe, bench)
    after = _on_typical_benches(work / f"{recipe}-{bench}", _SEEDS, recipe, bench)
    yield _growth_row("Its uncertainties", growths(before, after))


def covered(runs: Sequence[labctl.Run]) -> dict[str, float]:
    """For each of the card's figures, the share of dies with the truth inside two uncertainties."""
    inside = defaultdict(list)
    for run in runs:
        for result in run.results:
            site = result.site
            assert site
            if result.method == "tlm":
                # The map gives each gap a sheet of its own, so the ladder's is their mean by length.
                gaps = [run.true_values(labctl.Site(site.col, site.row, f"gap{um}")) for um in _GAPS]
                true = {
                    name: statistics.fmean((gap[name] for gap in gaps), _GAPS) for name in ("Rsheet", "Rc")
                }
            else:
                true = {name: value for (_, point, name), value in truth(run, site).items() if not point}
            for name in result.parameters.keys() & _CARD_FIGURES:
                found = result.parameters[name]
                inside[name].append(abs((found.value or 0.0) - true[name]) <= 2 * (found.uncertainty or 0.0))
    return {name: statistics.mean(inside[name]) for name in _CARD_FIGURES}


def card_runs(work: Path, seeds: int, wafer: str) -> tuple[list[labctl.Run], list[labctl.Run]]:
    """The structures of `demo-pcm` one touchdown after another at one mains cycle, and then on the card."""
    with one_cycle_a_reading():
        before = _on_typical_benches(work / "stepped", seeds, "fet-dc", "sim-b1500", wafer=wafer)
    return before, _on_typical_benches(work / "card", seeds, "pcm-card", "sim-card", wafer=wafer)


def card_growths(before: Sequence[labctl.Run], after: Sequence[labctl.Run]) -> dict[str, float]:
    return {name: ratio for name, ratio in growths(before, after).items() if name.endswith(_CARD_FIGURES)}


def _card_rows(work: Path) -> Iterator[Row]:
    sampled = work / "pcm.yaml"
    sampled.write_text(locate("map", "demo-pcm").read_text() + "sample: {random: 3}")
    before, after = card_runs(work, 12, str(sampled))
    stepped, seconds = (
        statistics.median(run.info["pace"]["seconds"] for run in runs) for runs in (before, after)
    )
    against = f"`demo-pcm` at one mains cycle: {stepped:.1f} s"
    what = "A die, `pcm-card` on `sim-card`"
    yield Row(what, f"{seconds:.2f} s", against, f"{seconds / stepped:.2f}", "at most 7.5 s", seconds <= 7.5)
    covering = "covered: " + ", ".join(f"{name} {share:.0%}" for name, share in covered(after).items())
    yield _growth_row("Its uncertainties", card_growths(before, after), covering)


def rows(work: Path) -> Iterator[Row]:
    for bench, recipe in itertools.product(plain_script.SCRIPTS, RECIPES):
        yield from _recipe_rows(work, recipe, bench)
    for recipe in RECIPES:
        die = typical_die(work, recipe, "sim-hp4145a")
        yield Row(
            f"A die, `{recipe}` on `sim-hp4145a`",
            f"{die.instruments:.2f} s",
            "",
            "",
            floor=f"{die.floor:.2f} s",
        )
    yield from _card_rows(work)
