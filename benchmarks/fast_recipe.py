"""`small-signal-fast` against `small-signal`, and the advice of `labctl advise` against running it."""

import statistics
from collections.abc import Iterator
from pathlib import Path

import labctl
from labctl.analysis.outcomes import values

from .timing import Row
from .wafer import BENCHES, typical_die

_SEEDS = 20
_NAMES = ("Rs", "gm", "Cgs", "Cgd")


def _measured(work: Path, recipe: str | Path, seed: int) -> labctl.Run:
    out = work / f"{Path(recipe).stem}-seed-{seed}"
    return labctl.run(recipe, "sim-b2900", out=out, sim_errors="typical", sim_seed=seed, report=False)


def _parameters(run: labctl.Run) -> dict[str, labctl.Parameter]:
    found = ((f"{result.method}.{name}", p) for result in run.results for _, name, p in values(result))
    return {name: parameter for name, parameter in found if parameter.uncertainty}


def _growth(full: labctl.Run, lean: labctl.Run) -> dict[str, float]:
    before, after = _parameters(full), _parameters(lean)
    return {
        name: (after[name].uncertainty or 0) / (before[name].uncertainty or 1)
        for name in before
        if name in after
    }


def _covers(run: labctl.Run, name: str) -> bool:
    found = _parameters(run)[f"small-signal.{name}"]
    return abs((found.value or 0) - run.true_values()[name]) <= 2 * (found.uncertainty or 0)


def rows(work: Path) -> Iterator[Row]:
    for bench in BENCHES:
        fast, full = (
            typical_die(work, r, bench, "typical", 2) for r in ("small-signal-fast", "small-signal")
        )
        share, against = fast.instruments / full.instruments, f"`small-signal`: {full.instruments:.2f} s"
        ours = f"{fast.instruments:.2f} s, {3600 / fast.instruments:.0f} an hour"
        what = f"A die, `small-signal-fast` on `{bench}`, typical bench"
        yield Row(what, ours, against, f"{share:.2f}", floor=f"{fast.floor:.2f} s")
    pairs = [
        [_measured(work, r, seed) for r in ("small-signal", "small-signal-fast")] for seed in range(_SEEDS)
    ]
    for name in _NAMES:
        growths = [_growth(*pair)[f"small-signal.{name}"] for pair in pairs]
        full_covers, fast_covers = (sum(_covers(pair[n], name) for pair in pairs) for n in (0, 1))
        yield Row(
            f"`small-signal-fast`, uncertainty of {name} on {_SEEDS} typical benches",
            f"covers the truth on {fast_covers}",
            f"`small-signal`: on {full_covers}",
            f"median {statistics.median(growths):.2f}, largest {max(growths):.2f}",
            "at most 1.5",
            max(growths) <= 1.5,
        )
    yield from _advice_rows(work, pairs[0][0])


def _advice_rows(work: Path, full: labctl.Run) -> Iterator[Row]:
    advice = labctl.advise(full.path, out=work / "advised.yaml")
    lean = _measured(work, work / "advised.yaml", 0)
    saved, said = (
        full.info["pace"]["seconds"] - lean.info["pace"]["seconds"],
        advice.seconds_before - advice.seconds_after,
    )
    what = "`advise` on `small-signal`, then running its recipe: time saved"
    yield Row(what, f"{saved:.1f} s", f"predicted: {said:.1f} s", f"{saved / said:.2f}")
    growth = max(_growth(full, lean).values())
    what = "The same: largest growth in any uncertainty"
    yield Row(what, f"{growth:.2f}", f"predicted: {advice.growth:.2f}", f"{growth / advice.growth:.2f}")
