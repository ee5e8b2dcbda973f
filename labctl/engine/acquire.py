"""Measures one take: a DC sweep, or the RF data at one bias."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..instruments.smu import Smu, Trace
from ..measurements import Measurement, PowerSweep, SParameters, Sweep
from ..numerics.networks import renormalise
from ..recipe.bench import loss_at
from ..recipe.driver_set import DriverSet
from ..recipe.plan import Recipe, Step, SweepPlan
from ..recipe.schedule import Segment, segments
from ..store.sweep_files import assemble
from .safety import Safety
from .search import find_level
from .stop_decisions import Reading, StopDecision, judge_point, judge_sweep

Readings = dict[str, Reading]
Part = Mapping[str, Reading | Trace]
"""One point, or a run of them, by terminal."""


@dataclass(frozen=True)
class Acquired:
    data: Measurement | None
    """None when a verdict came before there was anything to keep."""
    dc: Sweep | None
    decision: StopDecision | None


class _SearchStopped(Exception):
    def __init__(self, decision: StopDecision) -> None:
        self.decision = decision


class Acquisition:
    """The takes of one step."""

    def __init__(self, driver_set: DriverSet, safety: Safety, recipe: Recipe, step: Step) -> None:
        self._driver_set, self._safety, self._bias = driver_set, safety, safety.bias
        self._recipe, self._step = recipe, step
        self._channels: dict[Smu, dict[str, int]] = {}
        for terminal in step.sources:
            smu, channel = driver_set.channel(terminal)
            self._channels.setdefault(smu, {})[terminal] = channel
        self._searching = next((t for t, source in step.sources.items() if source.search), None)

    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        if self._step.measure == "dc":
            return self._dc(sweep_plan)
        if self._step.tones:
            self._safety.rf_off()
        readings, decision = self._point(sweep_plan.point(0), first=True)
        if readings is None or decision:
            return Acquired(None, None, decision)
        return self._spectra(sweep_plan) if self._step.tones else self._s_parameters(sweep_plan, readings)

    def _dc(self, sweep_plan: SweepPlan) -> Acquired:
        parts: list[Part] = []
        decision = None
        for segment in segments(self._driver_set, self._recipe, self._step, sweep_plan):
            if segment.smu:
                parts.append(self._hand_over(sweep_plan, segment))
                decision = judge_sweep(self._recipe, self._step, self._sweep(sweep_plan, parts[-1:]))
            else:
                readings, decision = self._point(sweep_plan.point(segment.start), first=segment.start == 0)
                parts += [readings] if readings else []
            if decision:
                break
        sweep = self._sweep(sweep_plan, parts) if parts else None
        return Acquired(sweep, sweep, decision)

    def _resting(self, point: Mapping[str, float]) -> dict[str, float]:
        return {terminal: source.resting(point[terminal]) for terminal, source in self._step.sources.items()}

    def _hand_over(self, sweep_plan: SweepPlan, segment: Segment) -> dict[str, Trace]:
        assert segment.smu and segment.request
        holds = segment.smu.holds_bias_around_sweeps
        if holds:
            self._bias.move(self._recipe, self._step, self._resting(sweep_plan.point(segment.start)))
        else:
            self._bias.down()
        self._bias.begin_hardware_sweep(self._recipe, self._step)
        traces = segment.smu.sweep(segment.request)
        self._bias.end_hardware_sweep(self._resting(sweep_plan.point(segment.stop - 1)) if holds else None)
        return {terminal: traces[channel] for terminal, channel in self._channels[segment.smu].items()}

    def _point(self, point: Mapping[str, float], first: bool) -> tuple[Readings | None, StopDecision | None]:
        if not (first or self._searching) and (terminal := self._bias.lone_step(point)):
            readings = self._step_and_read(terminal, point[terminal])
        else:
            self._bias.move(self._recipe, self._step, self._resting(point))
            if first:
                self._bias.wait(self._step.timing.hold)
            if self._searching:
                return self._search(self._searching, point[self._searching])
            readings = self._read()
        return readings, judge_point(self._recipe, self._step, readings)

    def _read(self) -> Readings:
        self._bias.wait(self._step.timing.settle)
        readings: Readings = {}
        for smu, channels in self._channels.items():
            readings |= _spot(channels, smu.measure(list(channels.values()), self._step.timing))
        return readings

    def _step_and_read(self, terminal: str, level: float) -> Readings:
        """For a level within one ramp step. With nothing to wait for, one SMU may do both in one message."""
        timing, (channels, *other_smus) = self._step.timing, self._channels.values()
        if timing.settle or other_smus:
            self._bias.ramp(terminal, level)
            return self._read()
        return _spot(channels, self._bias.step_and_measure(terminal, level, list(channels.values()), timing))

    def _search(self, terminal: str, target: float) -> tuple[Readings | None, StopDecision | None]:
        search = self._step.sources[terminal].search
        assert search
        latest: Readings = {}

        def current_at(level: float) -> float:
            self._bias.approach(terminal, level)
            latest.update(self._step_and_read(terminal, level))
            if decision := judge_point(self._recipe, self._step, latest):
                raise _SearchStopped(decision)
            return latest[search.terminal].current

        try:
            failure = find_level(search, target, self._recipe.ramp.voltage, current_at)
        except _SearchStopped as stopped:
            return None, stopped.decision
        return (None, StopDecision("skip-point", "search-failed", failure)) if failure else (latest, None)

    def _sweep(self, sweep_plan: SweepPlan, parts: Sequence[Part]) -> Sweep:
        terminals = self._step.sources
        voltage = {t: np.hstack([part[t].voltage for part in parts]) for t in terminals}
        current = {t: np.hstack([part[t].current for part in parts]) for t in terminals}
        status = {t: "".join(part[t].status for part in parts) for t in terminals}
        return assemble(self._driver_set.bench, self._step, sweep_plan, voltage, current, status)

    def _s_parameters(self, sweep_plan: SweepPlan, readings: Readings) -> Acquired:
        dc = self._sweep(sweep_plan, [readings])
        self._safety.rf_on.update(self._driver_set.vnas)
        trace = self._driver_set.vna.measure()
        bias = {}
        for terminal in self._step.sources:
            bias[f"v_{terminal}"] = round(float(dc.device_voltage(terminal)[0]), 9) + 0.0
            bias[f"i_{terminal}"] = readings[terminal].current
        network = SParameters(
            frequency=trace.frequency,
            s=trace.s if trace.impedance == 50 else renormalise(trace.s, trace.impedance),
            label=sweep_plan.name,
            bias=bias,
            ports=self._recipe.ports,
            flagged=any(reading.status != "N" for reading in readings.values()),
            repeat=sweep_plan.repeat,
        )
        return Acquired(network, dc, None)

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


def _spot(channels: Mapping[str, int], traces: Mapping[int, Trace]) -> Readings:
    own = ((terminal, traces[channel]) for terminal, channel in channels.items())
    return {terminal: Reading(t.voltage.item(), t.current.item(), t.status) for terminal, t in own}
