"""Measures one take: a DC sweep, or the RF data at one bias."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..extract.networks import renormalise
from ..instruments.smu import Smu, Trace
from ..measurements import Measurement, PowerSweep, SParameters, Sweep
from ..recipe.bench import loss_at
from ..recipe.equipment import Equipment
from ..recipe.plan import Recipe, Step, Take
from ..recipe.schedule import Piece, pieces
from ..store.sweep_files import assemble
from .safety import Safety
from .search import find_level
from .verdicts import Reading, Verdict, judge_point, judge_sweep

Readings = dict[str, Reading]
Part = Mapping[str, Reading | Trace]
"""One point, or a run of them, by terminal."""


@dataclass(frozen=True)
class Taken:
    data: Measurement | None
    """None when a verdict came before there was anything to keep."""
    dc: Sweep | None
    verdict: Verdict | None


class _SearchStopped(Exception):
    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Acquisition:
    """The takes of one step."""

    def __init__(self, equipment: Equipment, safety: Safety, recipe: Recipe, step: Step) -> None:
        self._equipment, self._safety, self._bias = equipment, safety, safety.bias
        self._recipe, self._step = recipe, step
        self._channels: dict[Smu, dict[str, int]] = {}
        for terminal in step.sources:
            smu, channel = equipment.channel(terminal)
            self._channels.setdefault(smu, {})[terminal] = channel
        self._searching = next((t for t, source in step.sources.items() if source.search), None)

    def take(self, take: Take) -> Taken:
        if self._step.measure == "dc":
            return self._dc(take)
        if self._step.tones:
            self._safety.rf_off()
        readings, verdict = self._point(take.point(0), first=True)
        if readings is None or verdict:
            return Taken(None, None, verdict)
        return self._spectra(take) if self._step.tones else self._s_parameters(take, readings)

    def _dc(self, take: Take) -> Taken:
        parts: list[Part] = []
        verdict = None
        for piece in pieces(self._equipment, self._recipe, self._step, take):
            if piece.smu:
                parts.append(self._hand_over(take, piece))
                verdict = judge_sweep(self._recipe, self._step, self._sweep(take, parts[-1:]))
            else:
                readings, verdict = self._point(take.point(piece.start), first=piece.start == 0)
                parts += [readings] if readings else []
            if verdict:
                break
        sweep = self._sweep(take, parts) if parts else None
        return Taken(sweep, sweep, verdict)

    def _resting(self, point: Mapping[str, float]) -> dict[str, float]:
        return {terminal: source.resting(point[terminal]) for terminal, source in self._step.sources.items()}

    def _hand_over(self, take: Take, piece: Piece) -> dict[str, Trace]:
        assert piece.smu and piece.request
        holds = piece.smu.holds_bias_around_sweeps
        if holds:
            self._bias.move(self._recipe, self._step, self._resting(take.point(piece.start)))
        else:
            self._bias.down()
        self._bias.hand_over(self._recipe, self._step)
        traces = piece.smu.sweep(piece.request)
        self._bias.take_back(self._resting(take.point(piece.stop - 1)) if holds else None)
        return {terminal: traces[channel] for terminal, channel in self._channels[piece.smu].items()}

    def _point(self, point: Mapping[str, float], first: bool) -> tuple[Readings | None, Verdict | None]:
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

    def _search(self, terminal: str, target: float) -> tuple[Readings | None, Verdict | None]:
        search = self._step.sources[terminal].search
        assert search
        latest: Readings = {}

        def current_at(level: float) -> float:
            self._bias.approach(terminal, level)
            latest.update(self._step_and_read(terminal, level))
            if verdict := judge_point(self._recipe, self._step, latest):
                raise _SearchStopped(verdict)
            return latest[search.terminal].current

        try:
            failure = find_level(search, target, self._recipe.ramp.voltage, current_at)
        except _SearchStopped as stopped:
            return None, stopped.verdict
        return (None, Verdict("skip-point", "search-failed", failure)) if failure else (latest, None)

    def _sweep(self, take: Take, parts: Sequence[Part]) -> Sweep:
        terminals = self._step.sources
        voltage = {t: np.hstack([part[t].voltage for part in parts]) for t in terminals}
        current = {t: np.hstack([part[t].current for part in parts]) for t in terminals}
        status = {t: "".join(part[t].status for part in parts) for t in terminals}
        return assemble(self._equipment.bench, self._step, take, voltage, current, status)

    def _s_parameters(self, take: Take, readings: Readings) -> Taken:
        dc = self._sweep(take, [readings])
        self._safety.rf_on.update(self._equipment.vnas)
        trace = self._equipment.vna.measure()
        bias = {}
        for terminal in self._step.sources:
            bias[f"v_{terminal}"] = round(float(dc.device_voltage(terminal)[0]), 9) + 0.0
            bias[f"i_{terminal}"] = readings[terminal].current
        network = SParameters(
            frequency=trace.frequency,
            s=trace.s if trace.impedance == 50 else renormalise(trace.s, trace.impedance),
            label=take.name,
            bias=bias,
            ports=self._recipe.ports,
            flagged=any(reading.status != "N" for reading in readings.values()),
            repeat=take.repeat,
        )
        return Taken(network, dc, None)

    def _spectra(self, take: Take) -> Taken:
        tones, path = self._step.tones, self._equipment.bench.rf_path
        assert tones and path
        analyser = self._equipment.analysers[path.analyser]
        losses = {
            line: loss_at(path.output_loss, frequency) or 0.0 for line, frequency in tones.lines.items()
        }
        levels: dict[str, list[float]] = {line: [] for line in tones.lines}
        noisy: dict[str, list[bool]] = {line: [] for line in tones.lines}
        rows: list[Readings] = []
        verdict = None
        for power in tones.powers:
            for name, frequency in zip(path.generators, tones.frequencies, strict=False):
                self._safety.rf_on.add(name)
                self._equipment.generators[name].emit(
                    frequency, power + (loss_at(path.input_loss, frequency) or 0)
                )
            rows.append(self._read())
            if verdict := judge_point(self._recipe, self._step, rows[-1]):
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
        dc = self._sweep(take, rows)
        lines = {line: np.array(values) for line, values in levels.items()}
        near_noise = {line: np.array(flags) for line, flags in noisy.items()}
        return Taken(
            PowerSweep(tones.frequencies, np.array(tones.powers[: len(rows)]), lines, near_noise, dc),
            dc,
            verdict,
        )


def _spot(channels: Mapping[str, int], traces: Mapping[int, Trace]) -> Readings:
    own = ((terminal, traces[channel]) for terminal, channel in channels.items())
    return {terminal: Reading(t.voltage.item(), t.current.item(), t.status) for terminal, t in own}
