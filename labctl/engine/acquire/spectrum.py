"""Measures spectral lines against drive level at one bias point."""

import math

import numpy as np

from ...measurements import PowerSweep
from ...recipe.bench import loss_at
from ...recipe.plan import SweepPlan
from ..stop_decisions import judge_point
from .base import Acquired, Acquisition, Readings


class SpectrumAcquisition(Acquisition):
    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        self._safety.rf_off()
        readings, decision = self._point(sweep_plan.point(0), first=True)
        if readings is None or decision:
            return Acquired(None, None, decision)
        return self._spectra(sweep_plan)

    def _spectra(self, sweep_plan: SweepPlan) -> Acquired:
        tones, path = self._step.tones, self._driver_set.bench.rf_path
        assert tones and path
        analyser = self._driver_set.analysers[path.analyser]
        losses = {
            line: loss_at(path.output_loss, frequency) or 0.0 for line, frequency in tones.lines.items()
        }
        levels: dict[str, list[float]] = {line: [] for line in tones.lines}
        noisy: dict[str, list[bool]] = {line: [] for line in tones.lines}
        rows: list[Readings] = []
        decision = None
        for power in tones.powers:
            for name, frequency in zip(path.generators, tones.frequencies, strict=False):
                self._safety.rf_on.add(name)
                self._driver_set.generators[name].emit(
                    frequency, power + (loss_at(path.input_loss, frequency) or 0)
                )
            rows.append(self._read())
            if decision := judge_point(self._recipe, self._step, rows[-1]):
                # The reading that stopped the sweep is kept; its lines were never measured.
                for line in tones.lines:
                    levels[line].append(math.nan)
                    noisy[line].append(True)
                break
            total = tones.total_power(power) - next(iter(losses.values()))
            for line, frequency in tones.lines.items():
                found = analyser.measure_line(frequency, tones.span, total)
                levels[line].append(found.power + losses[line])
                noisy[line].append(found.near_noise)
        dc = self._sweep(sweep_plan, rows)
        lines = {line: np.array(values) for line, values in levels.items()}
        near_noise = {line: np.array(flags) for line, flags in noisy.items()}
        return Acquired(
            PowerSweep(tones.frequencies, np.array(tones.powers[: len(rows)]), lines, near_noise, dc),
            dc,
            decision,
        )
