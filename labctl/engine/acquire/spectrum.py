"""Measures spectral lines against drive level at one bias point."""

import math

import numpy as np

from ...instruments.rf import Line
from ...measurements import PowerSweep
from ...recipe.bench import loss_at
from ...recipe.plan import SweepPlan
from ..watch import Readings, Stopped
from .base import Acquired, Acquisition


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
            try:
                readings = self._read()
                decision = self._watch.judge(readings)
                found = (
                    {} if decision else self._lines(tones.total_power(power) - next(iter(losses.values())))
                )
            except Stopped as stopped:
                readings, decision = stopped.readings, stopped.decision
            rows.append(readings)
            if decision:
                # The reading that stopped the sweep is kept, without its lines.
                for line in tones.lines:
                    levels[line].append(math.nan)
                    noisy[line].append(True)
                break
            for line in tones.lines:
                levels[line].append(found[line].power + losses[line])
                noisy[line].append(found[line].near_noise)
        dc = self._sweep(sweep_plan, rows)
        lines = {line: np.array(values) for line, values in levels.items()}
        near_noise = {line: np.array(flags) for line, flags in noisy.items()}
        return Acquired(
            PowerSweep(tones.frequencies, np.array(tones.powers[: len(rows)]), lines, near_noise, dc),
            dc,
            decision,
        )

    def _lines(self, total_power: float) -> dict[str, Line]:
        tones, path = self._step.tones, self._driver_set.bench.rf_path
        assert tones and path
        analyser = self._driver_set.analysers[path.analyser]
        with analyser.link.sleeping_by(self._watch.sleep):
            return {
                line: analyser.measure_line(frequency, tones.span, total_power)
                for line, frequency in tones.lines.items()
            }
