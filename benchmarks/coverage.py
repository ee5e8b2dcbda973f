"""Does the uncertainty hold? Extracts many simulated benches, and compares each result with the truth.

python -m benchmarks.coverage [CASE...] [--seeds 200] [--bench sim-b2900] [--errors typical]
"""

import argparse
import json
import math
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from unittest import mock

from labctl.sim_instruments.phemt_truth import true_elements

import labctl
from labctl.api.plan_inputs import prepare
from labctl.recipe.shipped import shipped
from labctl.recipe.sim_setup import truth
from labctl.store.outcomes import values
from labctl.uncertainty.terms import largest_term
from labctl.units import format_quantity

from . import reference_errors

LEAST_COVERAGE = 0.9
MOST_PADDING = 2.0


@dataclass(frozen=True)
class Case:
    recipe: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    device: str | None = None
    calibrated: bool = False
    """Whether `labctl calibrate` comes first, in place of the analyser's own calibration."""
    wafer: str | None = None
    """A shipped map, for a method that spans a die."""
    widths: tuple[str, ...] = ()
    """Devices on one die, of which only the combined result is judged."""
    by_definition: bool = False
    """Whether the figures are no values of the simulator's, so that an ideal bench must supply the truth."""


CASES = {
    "small-signal": Case("small-signal"),
    "short": Case("small-signal", {"short_touchdowns": "8"}),
    "phemt": Case("small-signal", device="phemt"),
    "widths": Case(
        "small-signal",
        {"ids": "100 mA/mm", "ig_max": "100 mA/mm"},
        "phemt",
        widths=("100 um", "200 um", "300 um"),
    ),
    "diode": Case("diode"),
    "gate-metal": Case("gate-metal"),
    "resistor": Case("resistor"),
    "substrate": Case("substrate"),
    "fet-dc": Case("fet-dc", by_definition=True),
    "tlm": Case("tlm", wafer="demo-tlm"),
    "rf-figures": Case("rf-figures", by_definition=True),
    "calibrated": Case("small-signal", calibrated=True),
    "calibrated-substrate": Case("substrate", calibrated=True),
}


@dataclass
class Tally:
    """One parameter over the seeds: each result, and how far it is from the truth."""

    found: list[labctl.Parameter] = field(default_factory=list)
    misses: list[float] = field(default_factory=list)

    def add(self, parameter: labctl.Parameter, true: float) -> None:
        if parameter.value is not None:
            self.found.append(parameter)
            self.misses.append(parameter.value - true)

    @property
    def rms(self) -> float:
        return math.hypot(*self.misses) / math.sqrt(len(self.misses))

    @property
    def coverage(self) -> float:
        pairs = zip(self.found, self.misses, strict=True)
        return sum(abs(miss) <= 2 * (p.uncertainty or 0.0) for p, miss in pairs) / len(self.misses)

    @property
    def padding(self) -> float:
        """The median uncertainty over the RMS error. It is 1 for a perfect budget."""
        return median(p.uncertainty or 0.0 for p in self.found) / self.rms if self.rms else 1.0

    @property
    def holds(self) -> bool:
        return self.coverage >= LEAST_COVERAGE and self.padding <= MOST_PADDING


def study(
    case: Case, seeds: Iterable[int], bench: str = "sim-b2900", errors: str = "typical"
) -> dict[str, Tally]:
    """A tally for each 'method.parameter' whose true value the simulator knows."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    settings = {"parameters": case.parameters, "sim_errors": errors, "sim_device": case.device}
    # Nothing here needs to survive a power cut, and syncing would take most of the time.
    with tempfile.TemporaryDirectory() as work, mock.patch.object(os, "fsync"):
        wafer = _map_of_widths(case.widths, Path(work)) if case.widths else case.wafer
        true = truth(
            prepare(case.recipe, bench, **settings | ({"parameters": {}} if case.widths else {})).plan
        )
        if case.device == "phemt":
            true = true_elements(true, v_drain=3.0, i_drain=0.02)  # the recipe's working bias
        if case.by_definition:
            true = _from_an_ideal_bench(case, Path(work))
        for seed in seeds:
            calibration = Path(work, f"calibration-{seed}") if case.calibrated else None
            if calibration:
                labctl.calibrate(case.recipe, bench, out=calibration, sim_seed=seed, sim_errors=errors)
            run = labctl.run(
                case.recipe,
                bench,
                out=Path(work, "run"),
                calibration=calibration,
                wafer=wafer,
                sim_seed=seed,
                report=False,
                **settings,
            )
            if not run.results:
                raise RuntimeError(f"Seed {seed} gave no result: {run.sites[0].reason}")
            for result in (r for r in run.results if not case.widths or r.method.endswith("-scaling")):
                for name, parameter, value in _with_truth(result, true):
                    tallies[f"{result.method}.{name}"].add(parameter, value)
                for point, name, parameter in values(result) if case.calibrated else ():
                    if (key := f"{point}.{name}") in true:
                        tallies[f"{result.method}.{key}"].add(parameter, true[key])
            shutil.rmtree(run.path)
    return {name: tally for name, tally in tallies.items() if tally.found}


def _map_of_widths(widths: Iterable[str], work: Path) -> Path:
    subsites = [{"name": f"device{n}", "width": width} for n, width in enumerate(widths)]
    (work / "widths.yaml").write_text(json.dumps({"labctl": 1, "dies": [[0, 0]], "subsites": subsites}))
    return work / "widths.yaml"


def _from_an_ideal_bench(case: Case, work: Path) -> dict[str, float]:
    """The same recipe on a bench without errors, with DC steps four times finer and long integration."""
    text = shipped("recipe")[case.recipe].read_text("utf-8").replace("points: 45", "points: 177")
    (work / "fine.yaml").write_text(f"{text}\nintegration: long\n", "utf-8")
    (result,) = labctl.run(work / "fine.yaml", "sim-b1500", out=work / "fine", report=False).results
    # Hysteresis depends on the speed of the sweep, so a slower one is no truth for it.
    return {n: p.value for n, p in result.parameters.items() if p.value is not None and n != "hysteresis"}


def reference_study(circuit: str, seeds: Iterable[int]) -> dict[str, Tally]:
    """The same for a circuit that ngspice solved, with errors put on its files without the simulator."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    # The channel resistance is given to the method, so it is no result.
    true = {name: value for name, value in reference_errors.TRUTH[circuit].items() if name != "Rc"}
    with tempfile.TemporaryDirectory() as work:
        for seed in seeds:
            result = reference_errors.CIRCUITS[circuit](reference_errors.ImperfectBench(seed, Path(work)))
            for name, parameter, value in _with_truth(result, true.get("active", {}) | true):
                tallies[f"{result.method}.{name}"].add(parameter, value)
    return {name: tally for name, tally in tallies.items() if tally.found}


def _with_truth(
    result: labctl.Result, true: Mapping[str, float]
) -> Iterator[tuple[str, labctl.Parameter, float]]:
    for point, name, parameter in values(result):
        # Each gap of a ladder has its own R, so the lone device's is no truth for it.
        if name in true and not (point and (name in result.parameters or result.site)):
            yield name, parameter, true[name]


def table_rows(label: str, tallies: Mapping[str, Tally]) -> Iterator[str]:
    for name, tally in tallies.items():
        terms = [largest_term(parameter) or "" for parameter in tally.found]
        cells = (
            label,
            f"`{name}`",
            len(tally.found),
            format_quantity(tally.rms, tally.found[0].unit, 2),
            f"{tally.coverage:.1%}",
            f"{tally.padding:.2f}",
            max(terms, key=terms.count),
            "met" if tally.holds else "**missed**",
        )
        yield "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    files = {f"ngspice-{circuit}": circuit for circuit in reference_errors.CIRCUITS}
    known = [*CASES, *files]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"of {', '.join(known)}; all if none is named"
    )
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--bench", default="sim-b2900")
    parser.add_argument("--errors", default="typical")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(known):
        parser.error(f"there is no case {', '.join(unknown)}")
    print("| Case | Parameter | Found | RMS error | Within 2u | Median u / RMS | Largest term | Target |")
    print("|---|---|---|---|---|---|---|---|")
    for label in given.cases or known:
        seeds = range(given.seeds)
        if label in files:
            tallies = reference_study(files[label], seeds)
        else:
            tallies = study(CASES[label], seeds, given.bench, given.errors)
        print("\n".join(table_rows(label, tallies)), flush=True)


if __name__ == "__main__":
    main()
