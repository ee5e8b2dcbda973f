"""Lists the error sources that touch a method's inputs, each as a sum of perturbations.

A source is one random draw. It has the same name wherever it appears, so that sweeps and methods share it.

A reading is taken to be on the lowest range that holds it. A calibration's residual that ripples many times
across the band does less harm than these sources say.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..data.measurements import Floats, PowerSweep, SParameters, Sweep
from ..data.results import FIT, Parameter
from ..extract.inputs import Inputs
from ..instruments.smu import Quantity
from ..numerics.networks import Z0
from . import terms
from .bench_errors import BenchErrors, Function
from .data_shifts import DEVICE, bias_sweep, port_names, touchdown_of
from .perturbations import (
    STEP_AMPLITUDE,
    STEP_OHMS,
    STEP_SECONDS,
    ImpedanceError,
    LeadResistance,
    Leakage,
    OptionShift,
    Perturbation,
    PlaneShift,
    PortResidual,
    PortResistance,
    RangeError,
    ReturnResistance,
    StandardError,
    function_of,
)
from .short import ON_SHORT, Short

# How a calibration's residual changes over the band is not known. The budget allows for a constant of any
# phase and of the full size, and also for a part whose phase turns either way with frequency. Each row is a
# phase, a delay, and a share of the stated variance.
_RESIDUAL_SHAPES = ((1, 0.0, 0.55), (1j, 0.0, 0.45), (1, 45e-12, 0.2), (1, -45e-12, 0.2))
# A cable that drifts changes its loss and its length. The two count alike at this frequency.
_DRIFT_FREQUENCY = 8.5e9
# A standard's error in reactance is taken to equal the load's error in resistance at this frequency. For
# example, 1 pH in a short then reflects as much as 0.13 ohm in the load.
_REACTANCE_FREQUENCY = 5e9
_QUANTITIES: tuple[Quantity, ...] = ("voltage", "current")


class Sources:
    """The sources, the perturbations, and how much of each perturbation one standard uncertainty is."""

    def __init__(self, inputs: Inputs, errors: BenchErrors, short: Short | None = None) -> None:
        self._errors = errors
        self._rows: dict[str, dict[Perturbation, float]] = {}
        self._columns: dict[Perturbation, int] = {}
        self.seen_by_the_fit: set[str] = set()
        """Sources that scatter a ladder's structures about its line, and so are in its standard errors."""
        sweeps, networks = _by_touchdown(inputs)
        if short:
            sweeps += short.sweeps
            networks += [(network, ON_SHORT) for network in short.networks]
        self.ports = tuple(dict.fromkeys(name for network, _ in networks for name in port_names(network)))
        self._add_resistances(sweeps, networks, short)
        self._add_matrix(sweeps)
        self._add_smus(sweeps)
        for port in self.ports:
            if top := errors.analyser.solt_up_to:
                self._add_standards(port, top)
            else:
                self._add_residuals(port)
            self._add_plane_and_drift(port)
        if self.ports:
            amount = errors.analyser.impedance / STEP_AMPLITUDE
            self._add(terms.CALIBRATION, "reference impedance", ImpedanceError(), amount)
        for name, option in inputs.options.items():
            if isinstance(option, Parameter) and option.value is not None:
                self._add_inherited(name, option)
        if short:
            self._add_short(short)

    @property
    def names(self) -> list[str]:
        return list(self._rows)

    @property
    def perturbations(self) -> list[Perturbation]:
        return list(self._columns)

    def amounts(self) -> Floats:
        """(source, perturbation)"""
        matrix = np.zeros((len(self._rows), len(self._columns)))
        for row, amounts in zip(matrix, self._rows.values(), strict=True):
            for perturbation, amount in amounts.items():
                row[self._columns[perturbation]] = amount
        return matrix

    def _add(self, term: str, where: str, perturbation: Perturbation, amount: float) -> None:
        if amount:
            self._columns.setdefault(perturbation, len(self._columns))
            self._rows.setdefault(terms.source_name(term, where), {})[perturbation] = amount

    def _add_resistances(
        self, sweeps: Sequence[Sweep], networks: Sequence[tuple[SParameters, str]], short: Short | None
    ) -> None:
        stated = self._errors.stated
        leads = [LeadResistance(t, sweep.touchdown) for sweep in sweeps for t in sweep.voltage]
        ports = [PortResistance(t, touchdown) for network, touchdown in networks for t in port_names(network)]
        places: list[LeadResistance | PortResistance] = [*leads, *ports]
        for place in dict.fromkeys(places):
            at_dc = isinstance(place, LeadResistance)
            where = f"{place.terminal} on {place.touchdown}"
            if at_dc or not self._errors.analyser.absorbs_contact:
                self._add(terms.PROBE_CONTACT, "all probes", place, stated.contact / STEP_OHMS)
            channel = self._errors.channel(place.terminal)
            if at_dc and not channel.sensed:
                term = terms.MATRIX_PATH if channel.switched else terms.BIAS_TEE
                self._add(term, place.terminal, place, stated.bias_tee / STEP_OHMS)
            scatter = (short.scatter if short else stated.contact_scatter) / STEP_OHMS
            if short and place.touchdown == ON_SHORT:
                self._add(
                    terms.SHORT, f"{place.terminal} contact", place, scatter / math.sqrt(short.touchdowns)
                )
                self._add(terms.SHORT, f"{place.terminal} metal", place, stated.short / STEP_OHMS)
            elif place.touchdown in ("open", "short"):
                self._add(terms.DUMMY_CONTACT, where, place, scatter)
            else:
                self._add(terms.CONTACT_SCATTER, where, place, scatter)
        if leads:
            self._add(terms.GROUND_RETURN, "all probes", ReturnResistance(), stated.ground_return / STEP_OHMS)

    def _add_matrix(self, sweeps: Sequence[Sweep]) -> None:
        """Each structure has relays and pins of its own, whose differences a short cannot correct."""
        stated, is_ladder = self._errors.stated, len({sweep.touchdown for sweep in sweeps}) > 2
        for sweep in sweeps:
            switched = [terminal for terminal in sweep.voltage if self._errors.channel(terminal).switched]
            for terminal in switched:
                where, lead = f"{terminal} on {sweep.touchdown}", LeadResistance(terminal, sweep.touchdown)
                self._add(terms.MATRIX_PATH, where, lead, stated.matrix_path / STEP_OHMS)
                if is_ladder:
                    self.seen_by_the_fit.add(terms.source_name(terms.MATRIX_PATH, where))
                if siemens := stated.matrix_leakage:
                    self._add(terms.MATRIX_LEAKAGE, terminal, Leakage(terminal, siemens), 1.0)
            if switched and sweep.return_resistance:  # the ground is switched too, and has a needle
                ground, ohms = ReturnResistance(), math.hypot(stated.matrix_path, stated.bias_tee)
                self._add(terms.MATRIX_PATH, "ground", ground, ohms / STEP_OHMS)
                self._add(terms.PROBE_CONTACT, "all probes", ground, stated.contact / STEP_OHMS)
                self._add(terms.CONTACT_SCATTER, "ground", ground, stated.contact_scatter / STEP_OHMS)

    def _add_smus(self, sweeps: Iterable[Sweep]) -> None:
        used: dict[tuple[str, Quantity, Function], list[Floats]] = {}
        for sweep in sweeps:
            for quantity, readings in zip(_QUANTITIES, (sweep.voltage, sweep.current), strict=True):
                for terminal, values in readings.items():
                    key = terminal, quantity, function_of(sweep, terminal, quantity)
                    used.setdefault(key, []).append(values)
        for key, parts in used.items():
            values, low = np.concatenate(parts), -1.0
            largest = np.fmax.reduce(np.abs(values), initial=0.0)
            for high, gain, offset in self._errors.ranges(*key):
                if low > largest:
                    break
                held = values[RangeError(*key, low, high).holds(values)]
                where = f"{' '.join(key)} up to {high:g}"
                if gain and held.any():
                    self._add(terms.SMU_GAIN, where, RangeError(*key, low, high, gain=gain), 1.0)
                if offset and len(held):
                    self._add(terms.SMU_OFFSET, where, RangeError(*key, low, high, offset=offset), 1.0)
                low = high

    def _add_standards(self, port: str, top: float) -> None:
        """Each standard has the resistance of its own touchdown, and a reactance that the kit has wrong.

        The verification sees all standards' errors together, so it is shared out among them. The stub
        circles the Smith chart, where its mean square misfit holds twice the load's error, and half of the
        short's resistance and of its own touchdown's. Of the open's and the short's reactances it holds only
        a quarter, since its fitted delay takes up the rest. The wider the band, the more of the misfit is due
        to reactances. The thru's consistency holds the thru's error and the reflects' alike.
        """
        left = self._errors.analyser
        contact = self._errors.stated.contact_scatter / Z0
        rising = math.sqrt(3)  # an error that grows with frequency ends at this many times its RMS
        at_top = top / _REACTANCE_FREQUENCY
        of_resistances = 2 + 1 / 2 + 1 / 2
        of_reactances = (1 / 4 + 1 / 4 + 2 / 4**2) * (at_top / rising) ** 2
        resistive = math.hypot(left.directivity, left.match) / math.sqrt(of_resistances + of_reactances)
        reactive = resistive * at_top
        for error, size in (
            (StandardError("open", port, top), reactive),  # lifted probes have no contact resistance
            (StandardError("short", port), 2 * contact),
            (StandardError("short", port, top), reactive),
            (StandardError("load", port), resistive),
            # The same stray inductance moves a load's reflection a quarter as far as a short's.
            (StandardError("load", port, top), reactive / 4),
            (StandardError("thru"), contact / math.sqrt(2)),
            (StandardError("thru", "", top), rising * left.tracking / math.sqrt(2)),
        ):
            where = f"{error.terminal} {error.standard} {'reactance' if error.reactive_at else 'resistance'}"
            self._add(terms.CALIBRATION, where.strip(), error, size / STEP_AMPLITUDE)

    def _add_residuals(self, port: str) -> None:
        left = self._errors.analyser
        # A wave passes two paths on its way through the device, and each has half the variance of tracking.
        path = left.tracking / math.sqrt(2)
        for number, (phase, delay, share) in enumerate(_RESIDUAL_SHAPES):
            for residual, size in (
                (PortResidual(port, "directivity", phase, delay, left.rises_above), left.directivity),
                (PortResidual(port, "match", phase, delay, left.rises_above), left.match),
                (PortResidual(port, "receiving", phase, delay, left.rises_above), path),
                (PortResidual(port, "sending", phase, delay, left.rises_above), path),
            ):
                amount = size * math.sqrt(share) / STEP_AMPLITUDE
                self._add(terms.CALIBRATION, f"{port} {residual.term} {number}", residual, amount)

    def _add_plane_and_drift(self, port: str) -> None:
        left = self._errors.analyser
        self._add(terms.REFERENCE_PLANE, port, PlaneShift(port), left.reference_plane / STEP_SECONDS)
        one_way = left.drift / 2 / math.sqrt(2)
        for loss in (PortResidual(port, "receiving", 1, 0.0), PortResidual(port, "sending", 1, 0.0)):
            self._add(terms.DRIFT, f"{port} loss", loss, one_way / STEP_AMPLITUDE)
        delay = one_way / (2 * math.pi * _DRIFT_FREQUENCY)
        self._add(terms.DRIFT, f"{port} length", PlaneShift(port), delay / STEP_SECONDS)

    def _add_inherited(self, name: str, option: Parameter) -> None:
        """The option keeps its sources. Its standard error is the method's to add to its own."""
        effects = dict(option.effects) | _unsigned_effects(name, option)
        if step := math.hypot(*effects.values()):
            for source, effect in effects.items():
                term, _, where = source.partition(": ")
                self._add(term, where, OptionShift(name, step), effect / step)

    def _add_short(self, short: Short) -> None:
        """Each resistance that was corrected for needs a perturbation, even if the bench calls it exact."""
        for perturbation, stderr in short.noise().items():
            self._columns.setdefault(perturbation, len(self._columns))
            self._add(terms.SHORT, f"noise in {perturbation}", perturbation, stderr / STEP_OHMS)


def _unsigned_effects(name: str, option: Parameter) -> dict[str, float]:
    """The terms that come without sources, as after a trip through JSON. Each counts as independent."""
    signed = {terms.term_of(source) for source in option.effects} | {FIT}
    unsigned = (term for term in option.budget if term not in signed)
    return {terms.source_name(term, f"inherited by {name}"): option.budget[term] for term in unsigned}


def _by_touchdown(inputs: Inputs) -> tuple[list[Sweep], list[tuple[SParameters, str]]]:
    """All DC readings, those behind a bias included, and each network with its touchdown."""
    sweeps, networks = [], []
    for role, measurements in inputs.measurements.items():
        for measurement in measurements:
            if isinstance(measurement, SParameters):
                networks.append((measurement, touchdown_of(role)))
                if touchdown_of(role) == DEVICE:
                    sweeps.append(bias_sweep(measurement))
            else:
                sweeps.append(measurement.dc if isinstance(measurement, PowerSweep) else measurement)
    return sweeps, networks
