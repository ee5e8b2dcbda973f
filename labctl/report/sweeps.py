"""Raw sweeps as figures and tables, with flagged readings marked."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..drawing.labels import amount
from ..errors import StorageError
from ..figures import Axis, Figure, Series
from ..instruments.smu import OTHER, Quantity
from ..measurements import STATUS_MEANINGS, Flags, Floats, Measurement, PowerSweep, SParameters, Sweep
from ..recipe.fet_roles import fet_roles
from ..recipe.plan import UNITS, Step, SweepPlan
from ..results import Cell, Table
from ..store.journal_state import Attempt
from ..store.run_reader import RunReader
from .charts import Flagged
from .colours import PALETTE
from .transfer_curves import transfer_figures

_MOST_BIASES_IN_A_FIT = 4
_MOST_SPECTRA_APART = 4
"""With more biases than this, each spectral line gets a chart in place of each bias."""
_LOG_RATIO = 3e3

Stored = list[tuple[SweepPlan, Measurement]]


@dataclass
class Raw:
    """The figures and tables of raw sweeps, and a message for each sweep that could not be read."""

    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    def add(self, step: Step, stored: Stored) -> None:
        if stored:
            DRAWERS[step.measure](self, step, stored)

    def read(
        self, reader: RunReader, attempt: Attempt, step: Step, sweep_plans: Iterable[SweepPlan]
    ) -> Stored:
        stored = []
        for sweep_plan in sweep_plans:
            try:
                if (found := reader.read_so_far(attempt, step, sweep_plan)) is not None:
                    stored.append((sweep_plan, found))
            except StorageError as error:
                self.unreadable.append(str(error))
        return stored


def _draw_dc(raw: Raw, step: Step, stored: Stored) -> None:
    sweeps = [data for _, data in stored if isinstance(data, Sweep)]
    if step.nesting:
        raw.figures += _curves(step, sweeps, _legend(step, stored))
    else:
        raw.tables.append(_readings(step, sweeps))


def _draw_s_parameters(raw: Raw, step: Step, stored: Stored) -> None:
    networks = [data for _, data in stored if isinstance(data, SParameters)]
    raw.figures += _networks(step, networks, list(_legend(step, stored).values()))


def _draw_spectra(raw: Raw, step: Step, stored: Stored) -> None:
    spectra = [data for _, data in stored if isinstance(data, PowerSweep)]
    if len(spectra) <= _MOST_SPECTRA_APART:
        for spectrum in spectra:
            lines = [(name, spectrum, name) for name in spectrum.lines]
            raw.figures.append(_spectrum(f"{spectrum.dc.label}: spectrum", lines))
        return
    for name in spectra[0].lines:
        biases = zip(_legend(step, stored).values(), spectra, strict=True)
        raw.figures.append(_spectrum(f"{step.name}: {name}", [(at, sweep, name) for at, sweep in biases]))


def _draw_samples(raw: Raw, step: Step, stored: Stored) -> None:
    sweeps = [data for _, data in stored if isinstance(data, Sweep)]
    raw.figures += _curves(step, sweeps, _legend(step, stored))


DRAWERS: dict[str, Callable[[Raw, Step, Stored], None]] = {
    "dc": _draw_dc,
    "s-parameters": _draw_s_parameters,
    "spectrum": _draw_spectra,
    "time-sampling": _draw_samples,
}
"""How each kind of step is shown."""


def raw_sweeps(reader: RunReader, attempt: Attempt, drawn: set[str]) -> Raw:
    """A step in `drawn` is left to its method, unless it has what a fit omits: flags, or many biases."""
    raw = Raw()
    for step in reader.plan.steps(reader.plan.subsite(attempt.visit)):
        stored = raw.read(reader, attempt, step, step.sweep_plans())
        too_many = step.kind.file_per_bias and len(stored) > _MOST_BIASES_IN_A_FIT
        if step.name not in drawn or too_many or any(_is_flagged(data) for _, data in stored):
            raw.add(step, stored)
            if step.measure == "dc" and step.nesting and step.name not in drawn:
                sweeps = [(sweep_plan, data) for sweep_plan, data in stored if isinstance(data, Sweep)]
                roles = fet_roles(reader.plan.bench, reader.recipe(attempt))
                raw.figures += transfer_figures(step, roles, sweeps, _legend(step, stored))
    return raw


def _is_flagged(data: Measurement) -> bool:
    if isinstance(data, SParameters):
        return data.flagged
    return not (data.dc if isinstance(data, PowerSweep) else data).usable.all()


def _line(label: str, x: Floats, y: Floats, colour: int, *, dots: bool = True) -> Series:
    return Series(label, tuple(x.tolist()), tuple(y.tolist()), "joined" if dots else "line", colour)


def _flags(label: str, readings: Iterable[tuple[Floats, Floats, Flags]]) -> list[Series]:
    points = [(float(x[n]), float(y[n])) for x, y, flagged in readings for n in np.flatnonzero(flagged)]
    across, up = zip(*points, strict=True) if points else ((), ())
    return [Flagged(label, across, up, "points")] if points else []


def _axis(terminal: str, quantity: Quantity, columns: Sequence[Floats]) -> Axis:
    values = np.concatenate(columns)
    values = values[np.isfinite(values)]
    wide = len(values) > 0 and 0 < values.min() * _LOG_RATIO < values.max()
    return Axis(f"{terminal} {quantity}", UNITS[quantity], log=bool(wide and quantity == "current"))


def _swept_axis(step: Step, sweeps: Sequence[Sweep]) -> tuple[Axis, list[Floats]]:
    swept = step.nesting[-1]
    forced = step.sources[swept].quantity
    xs = [getattr(sweep, forced)[swept] for sweep in sweeps]
    return _axis(swept, forced, xs), xs


def _time_axis(step: Step, sweeps: Sequence[Sweep]) -> tuple[Axis, list[Floats]]:
    """Logarithmic where the samples crowd into the start of the hold, as those of a log sweep do."""
    log = step.times[0] > 0 and step.times[len(step.times) // 2] < 0.2 * step.times[-1]
    return Axis("Time", "s", log=log), [sweep.time for sweep in sweeps if sweep.time is not None]


def _curves(step: Step, sweeps: Sequence[Sweep], legend: Mapping[str, str]) -> Iterator[Figure]:
    """What each terminal measured, against time or against what the innermost sweep forced."""
    x, xs = _time_axis(step, sweeps) if step.times else _swept_axis(step, sweeps)
    labels = [legend[sweep.label] for sweep in sweeps]
    flagged = [~sweep.usable for sweep in sweeps]
    letters = {letter for sweep in sweeps for status in sweep.status.values() for letter in status}
    meanings = [STATUS_MEANINGS.get(letter, letter) for letter in sorted(letters - set("NU"))]
    caption = f"Flags: {'; '.join(meanings)}." if meanings else ""
    for terminal, source in step.sources.items():
        measured = OTHER[source.quantity]
        ys: list[Floats] = [getattr(sweep, measured)[terminal] for sweep in sweeps]
        if any(np.isfinite(y).any() for y in ys):
            series = [_line(label, xs[n], ys[n], n) for n, label in enumerate(labels)]
            series += _flags("flagged", zip(xs, ys, flagged, strict=True))
            y = _axis(terminal, measured, ys)
            yield Figure(f"{step.name}: {y.label}", tuple(series), x, y, caption=caption)


def _legend(step: Step, stored: Stored) -> dict[str, str]:
    """By each sweep's name, the levels that tell it from the others of its step."""
    return {sweep_plan.name: _stepped(step, sweep_plan) for sweep_plan, _ in stored}


def _stepped(step: Step, sweep_plan: SweepPlan) -> str:
    levels = (
        f"{terminal} {amount(sweep_plan.levels[terminal][0], step.sources[terminal].unit)}"
        for terminal in (step.nesting if step.kind.file_per_bias else step.nesting[:-1])
    )
    return ", ".join(levels) or sweep_plan.name


def _readings(step: Step, sweeps: Sequence[Sweep]) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (
            sweep.label,
            terminal,
            float(sweep.voltage[terminal][n]),
            float(sweep.current[terminal][n]),
            STATUS_MEANINGS.get(letter, letter),
        )
        for sweep in sweeps
        for terminal, status in sweep.status.items()
        for n, letter in enumerate(status)
    ]
    columns = ("Sweep", "Terminal", "Voltage", "Current", "Status")
    return Table(step.name, columns, ("", "", "V", "A", ""), tuple(rows))


def _networks(step: Step, networks: Sequence[SParameters], biases: Sequence[str]) -> Iterator[Figure]:
    """Reflections share a Smith chart and transmissions an xy chart, until they outnumber the colours."""
    ports = networks[0].s.shape[1]
    flagged = [network.label for network in networks if network.flagged]
    caption = f"The bias was flagged in {', '.join(flagged)}." if flagged else ""

    def figure(title: str, entries: Sequence[tuple[int, int]], names: Sequence[str]) -> Figure:
        smith = entries[0][0] == entries[0][1]
        lines: list[Series] = []
        marks = []
        for network, name in zip(networks, names, strict=True):
            for i, j in entries:
                s = network.s[:, i, j]
                x, y = (s.real, s.imag) if smith else (network.frequency, _decibels(np.abs(s)))
                lines.append(_line(f"S{i + 1}{j + 1} {name}", x, y, len(lines), dots=len(s) < 40))
                ends = np.isin(np.arange(len(s)), (0, len(s) // 2, len(s) - 1))
                marks.append((x, y, ends & network.flagged))
        series, title = (*lines, *_flags("bias flagged", marks)), f"{step.name}: {title}"
        if smith:
            return Figure(title, series, kind="smith", caption=caption)
        return Figure(title, series, Axis("Frequency", "Hz"), Axis("|S|", "dB"), caption=caption)

    reflections = [(n, n) for n in range(ports)]
    transmissions = [*((n, 0) for n in range(1, ports)), (0, 1)] if ports > 1 else []
    for title, entries in (("reflection", reflections), ("transmission", transmissions)):
        if len(entries) * len(networks) > len(PALETTE):
            yield from (figure(f"S{i + 1}{j + 1}", [(i, j)], biases) for i, j in entries)
        elif entries:
            yield figure(title, entries, [network.label for network in networks])


def _decibels(size: Floats) -> Floats:
    return 20 * np.log10(np.where(size > 0, size, math.nan))


def _spectrum(title: str, curves: Sequence[tuple[str, PowerSweep, str]]) -> Figure:
    """Each curve is a label, a power sweep, and the name of one of its lines."""
    series, doubtful = [], []
    for n, (label, sweep, name) in enumerate(curves):
        series.append(_line(label, sweep.input_power, sweep.lines[name], n))
        doubtful.append((sweep.input_power, sweep.lines[name], sweep.near_noise[name] | ~sweep.dc.usable))
    series += _flags("near noise, or flagged", doubtful)
    return Figure(title, tuple(series), Axis("Input power", "dBm"), Axis("Output power", "dBm"))
