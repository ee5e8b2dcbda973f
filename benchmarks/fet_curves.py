"""Whether fet-dc's figures hold on drawn transfer curves, with leakage, noise and one bad reading.

    python -m benchmarks.fet_curves --cases 2000 --first 100000

The devices come from five sets of equations that share nothing with labctl. The true swing is the one in the
equations, and the other true figures are their definitions on a fine sweep without noise. A figure is wrong
if it is over three uncertainties from the truth, with no warning and no bound that allows for it. The bench's
errors are left out, so the uncertainties are smaller than those of a file or a run.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import wrightomega

from labctl import Result
from labctl.data.measurements import Floats
from labctl.extract.fet_dc import extract

WIDTH, LENGTH, COX = 1e-3, 50e-6, 1.15e-4
FLOORS = ("none", "steady", "rising at the off end", "of the other sign", "noise", "ambipolar")
FAULTS = ("spike", "dropout", "range glitch", "sign flip", "small step")
_ROUNDING = 1e-3
"""A miss by less than this share of a figure, or of the overdrive for a threshold, matters to nobody."""

Channel = Callable[[Floats, float, float], Floats]
"""Id against Vgs - Vth, at a Vds and for a rise in Vgs of `fold` for each factor of e below threshold."""


def _soft(volts: Floats, width: float) -> Floats:
    return width * np.logaddexp(0, volts / width)


def _mosfet(over: Floats, vds: float, fold: float) -> Floats:
    """EKV, with a mobility that falls with the gate field."""
    source, drain = _soft(over, 2 * fold), _soft(over - vds, 2 * fold)
    return (source**2 - drain**2) / 2 / (1 + 0.4 * source)


def _organic(over: Floats, vds: float, fold: float) -> Floats:
    """A mobility that rises as a power of the overdrive."""
    power = 2.4
    return (_soft(over, power * fold) ** power - _soft(over - vds, power * fold) ** power) / power


def _monolayer(over: Floats, vds: float, fold: float) -> Floats:
    """Drift and diffusion of a sheet of charge, behind resistive contacts."""
    source, drain = (fold * wrightomega(own / fold).real for own in (over, over - vds))
    channel = (source**2 - drain**2) / 2 + fold * (source - drain)
    return channel / (1 + 0.5 * channel / vds)


def _hemt(over: Floats, vds: float, fold: float) -> Floats:
    """A channel that fills, and carriers whose velocity saturates."""
    return np.tanh(1.2 * _soft(over, fold)) * np.tanh(4 * vds) / 2


def _thin_film(over: Floats, vds: float, fold: float) -> Floats:
    """The textbook's square law, joined to an exponential where their slopes agree."""
    effective = np.where(over > 2 * fold, over, 2 * fold * np.exp(np.minimum(over / (2 * fold), 1) - 1))
    drop = np.minimum(effective, vds)
    return (effective - drop / 2) * drop


CHANNELS: dict[str, Channel] = {
    "mosfet": _mosfet,
    "organic": _organic,
    "monolayer": _monolayer,
    "hemt": _hemt,
    "thin film": _thin_film,
}


@dataclass(frozen=True)
class Case:
    """One measured curve, with an n-channel FET's signs, and what is true of its device."""

    about: dict[str, str]
    gate: Floats
    vds: float
    current: Floats
    icc: float
    sign: int
    truth: dict[str, float]
    overdrive: float

    def result(self, current: Floats) -> Result:
        gate, vds, current = self.sign * self.gate, self.sign * self.vds, self.sign * current
        return extract(gate, vds, current, icc=self.icc, width=WIDTH, length=LENGTH, cox=COX)


def draw(seed: int) -> Case:
    random = np.random.default_rng(seed)
    kind, floor = str(random.choice(list(CHANNELS))), str(random.choice(FLOORS))
    overdrive = 10 ** random.uniform(*((0, 0.5) if kind in ("mosfet", "hemt") else (0.5, 1.9)))
    vth, swing = overdrive * random.uniform(-0.4, 0.4), overdrive * random.uniform(0.02, 0.09)
    is_linear = random.random() < 0.5
    vds = overdrive * (random.uniform(0.02, 0.1) if is_linear else random.uniform(1, 1.5))
    count = random.choice([21, 31, 41, 61, 101, 201, 401])
    gate = vth + overdrive * np.linspace(-random.uniform(0.3, 0.9), 1, count)
    scale = 10 ** random.uniform(-6, -2)

    def channel(volts: Floats) -> Floats:
        return scale * CHANNELS[kind](
            (volts - vth) / overdrive, vds / overdrive, swing / overdrive / np.log(10)
        )

    at_threshold = float(channel(np.array([vth]))[0])
    level, tilt = at_threshold * 10 ** random.uniform(-6, -1.3), random.uniform(0.2, 1)

    def clean(volts: Floats) -> Floats:
        way = (volts - gate[0]) / (vth - gate[0])
        leakages = {
            "steady": level + 0 * way,
            "rising at the off end": level * (1 + 10 ** (4 * tilt * (0.5 - way))),
            "of the other sign": -level * (way + tilt - 0.5),
            "ambipolar": level + tilt / 2 * channel(gate[0] + vth + 0.2 * overdrive - volts),
        }
        return channel(volts) + leakages.get(floor, 1e-6 * at_threshold)

    def read(amps: Floats) -> Floats:
        # Integration is short where the current is large, so the noise steps up along the sweep.
        share = 10 ** random.uniform(-4.5, -3) * np.where(amps > 30 * at_threshold, random.choice([1, 5]), 1)
        noise = level if floor == "noise" else 1e-8 * at_threshold
        return amps * random.normal(1, share) + random.normal(0, noise, len(amps))

    icc = 3 * at_threshold
    truth = _by_definition(clean, gate, vds, icc, is_linear) | {"swing": swing}
    current = read(clean(gate))
    if random.random() < 0.25:
        truth["hysteresis"] = shift = overdrive * random.uniform(0.01, 0.1)
        back = gate[-2::-1]
        gate, current = np.r_[gate, back], np.r_[current, read(clean(back - shift))]
    about = {"kind": kind, "floor": floor, "region": "linear" if is_linear else "saturated"}
    return Case(about, gate, vds, current, icc, int(random.choice([-1, 1])), truth, overdrive)


def _by_definition(
    clean: Callable[[Floats], Floats], gate: Floats, vds: float, icc: float, is_linear: bool
) -> dict[str, float]:
    volts = np.linspace(gate[0], gate[-1], 4001)
    amps = clean(volts)
    rising = slice(int(amps.argmin()), None)

    def tangent(heights: Floats) -> tuple[float, float]:
        slopes = np.gradient(heights, volts)
        k = int(slopes.argmax())
        return slopes[k], volts[k] - heights[k] / slopes[k]

    gm, foot = tangent(amps)
    capacitance = COX * WIDTH / LENGTH
    truth = {"gm_max": gm, "Vth_cc": np.interp(icc, amps[rising], volts[rising]), "Ion": amps[-1]}
    truth["Idss"] = clean(np.zeros(1))[0]
    truth["off end"] = amps[0]
    if is_linear:
        return truth | {"Vth_lin": foot - vds / 2, "mobility_lin": gm / (capacitance * vds)}
    slope, foot = tangent(np.sqrt(np.maximum(amps, amps.max() * 1e-4)))
    return truth | {"Vth_sat": foot, "mobility_sat": 2 * slope**2 / capacitance}


def with_a_bad_reading(case: Case, seed: int) -> tuple[str, int, Floats]:
    """Half of them lie where a figure is read: at either end of the sweep, at 0 V, or at the criterion."""
    random = np.random.default_rng([seed, 1])
    fault, current = str(random.choice(FAULTS)), case.current.copy()
    telling = [0, case.gate.argmax(), np.abs(case.gate).argmin(), np.abs(current - case.icc).argmin()]
    k = int(random.choice(telling) if random.random() < 0.5 else random.integers(len(current)))
    current[k] = {
        "spike": current[k] + random.choice([-1, 1]) * current.max() * 10 ** random.uniform(-6, 0),
        "dropout": current[k] * random.choice([1e-6, random.uniform(0, 0.8)]),
        "range glitch": current[k] * random.choice([0.1, 10]),
        "sign flip": -current[k],
        "small step": current[k] * (1 + random.choice([-1, 1]) * 10 ** random.uniform(-2.3, -0.7)),
    }[fault]
    return fault, k, current


def misses(case: Case, result: Result) -> dict[str, float]:
    """For each figure that could pass a spec, its distance from the truth in uncertainties."""
    truth = dict(case.truth)
    truth["Ioff"] = truth.pop("off end") if result.details["mode"] == "depletion" else truth["Idss"]
    found = {}
    for name, true in truth.items():
        figure = result.parameters.get(name)
        if figure is None or figure.value is None or result.doubts(name):
            continue
        is_voltage = figure.unit == "V"
        miss = figure.value - (case.sign if is_voltage or figure.unit == "A" else 1) * true
        if figure.bound == ("upper" if miss > 0 else "lower"):
            miss = 0.0
        rounding = _ROUNDING * (case.overdrive if is_voltage else abs(true))
        found[name] = abs(miss) / np.hypot(figure.uncertainty_or_stderr or 0.0, rounding / 3)
    return found


def is_named(result: Result) -> bool:
    return any(notice.code == "bad-reading" for notice in result.warnings)


def study(seeds: Sequence[int]) -> Counter[tuple[str, str]]:
    """Counts by (what, of which figure or fault)."""
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        case = draw(seed)
        sound = case.result(case.current)
        counts["false alarm", ""] += is_named(sound)
        before = misses(case, sound)
        for name, miss in before.items():
            counts["given", name] += 1
            counts["bounds", name] += bool(sound.parameters[name].bound)
            counts["wrong", name] += miss > 3
        fault, _, current = with_a_bad_reading(case, seed)
        spoilt = case.result(current)
        # A figure counts against the bad reading unless it was nearly as far off without it.
        wrong = [
            name for name, miss in misses(case, spoilt).items() if miss > max(3, before.get(name, 0) + 1)
        ]
        counts.update(("wrong by a bad reading", name) for name in wrong)
        counts["drawn", fault] += 1
        counts["named", fault] += is_named(spoilt)
        counts["harmful", fault] += bool(wrong)
    return counts


def summary(counts: Counter[tuple[str, str]]) -> Iterator[str]:
    for columns in (("given", "bounds", "wrong", "wrong by a bad reading"), ("drawn", "named", "harmful")):
        yield " " * 14 + "  ".join(columns)
        for row in sorted(row for column, row in counts if column == columns[0]):
            yield f"{row:14}" + "  ".join(f"{counts[column, row]:{len(column)}}" for column in columns)
    yield f"Sound curves with a reading named as bad: {counts['false alarm', '']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    print(*summary(study(range(given.first, given.first + given.cases))), sep="\n")


if __name__ == "__main__":
    main()
