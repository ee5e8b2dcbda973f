"""Chooses the curve and the conditions for each of the figures that describe the whole device."""

from dataclasses import dataclass, field, replace

from ...units import format_quantity
from .construction import LOST, Found, Missing
from .curves import Family
from .levels import Rows, same_voltage, volts
from .output import on_curve, on_resistance
from .readings import ID, IG, VDS, VGS
from .transfer import TransferFigures

_HEMT_CRITERION = 1.0
"""1 mA/mm, in A/m."""
_MOSFET_CRITERION = 100e-9
_TOO_COARSE_FOR_DIBL = 0.2
"""In volts: how far the choice of interpolation may move either threshold."""
NO_CRITERION = Missing("no criterion current is known. Give icc, or the width")


@dataclass(frozen=True)
class Choices:
    """What the user asked for, in SI units and with the device's own signs."""

    icc: float | None = None
    vds: float | None = None
    vgs: float | None = None
    width: float | None = None
    length: float | None = None

    @property
    def criterion(self) -> float | None:
        if self.icc or not self.width:
            return self.icc and abs(self.icc)
        return _MOSFET_CRITERION * self.width / self.length if self.length else _HEMT_CRITERION * self.width


@dataclass
class Headline:
    """The figures at the body bias nearest to 0 V, each with a sentence that defines it."""

    family: Family
    curves: list[TransferFigures]
    choices: Choices
    figures: dict[str, Found | Missing] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    working: TransferFigures | None = None
    """The curve at the drain voltage for Idss, Ion and gm_max."""
    lowest: TransferFigures | None = None
    """The curve for the thresholds and the swing."""
    on_rows: Rows | None = None

    def __post_init__(self) -> None:
        self._signs = self.family.readings.signs
        self._lost_curves = self.family.lost_curves()
        if self.curves:
            self._at_working_vds()
            self._thresholds()
            self._dibl()
            self._hysteresis()
        else:
            names = ("Vth", "Vth_lin", "Vth_cc", "swing", "DIBL", "gm_max", "Idss", "Ion", "Ioff", "Ig_leak")
            self.figures |= dict.fromkeys(names, Missing("no drain voltage has three gate voltages or more"))
        self._on_resistance()

    @property
    def threshold_name(self) -> str:
        """Which of the two thresholds is reported as Vth."""
        asked = self.choices.icc or (self.choices.length and self.choices.width)
        is_only_one = self.choices.criterion and not any(curve.is_linear for curve in self.curves)
        return "Vth_cc" if asked or is_only_one else "Vth_lin"

    def of_curve(self, curve: TransferFigures) -> dict[str, Found | Missing]:
        """The figures of one transfer curve, with the device's own signs."""
        criterion = self.choices.criterion
        voltages = {
            "V0": curve.v0,
            "Vth_lin": curve.extrapolated_threshold,
            "Vth_cc": curve.threshold_at(criterion) if criterion else NO_CRITERION,
        }
        if len(curve.curve.back):
            voltages["hysteresis"] = curve.hysteresis(criterion)
        signed = {name: self._signed(found, VGS) for name, found in voltages.items()}
        return {"gm_max": curve.gm_max, "Vth": signed[self.threshold_name], **signed, "swing": curve.swing}

    def _signed(self, found: Found | Missing, quantity: int) -> Found | Missing:
        return found.times(self._signs[quantity]) if isinstance(found, Found) else found

    def _add(self, name: str, found: Found | Missing, definition: str, **bias: float) -> None:
        """`bias` has an n-channel FET's signs, as everything here has."""
        if isinstance(found, Found):
            signs = {"v_gate": self._signs[VGS], "v_drain": self._signs[VDS]}
            found = replace(
                found, bias={key: round(float(v * signs[key]), 6) + 0.0 for key, v in bias.items()}
            )
        self.figures[name], self.definitions[name] = found, definition

    def _lost_beyond(self, curve: TransferFigures, direction: int) -> Missing | None:
        """Why a figure has no value, if its curve is lost and `curve` is only the next one that is left."""
        beyond = [vds for vds in self._lost_curves if (vds - curve.curve.vds) * direction > 0]
        if not beyond:
            return None
        where = volts(max(beyond, key=lambda vds: vds * direction) * self._signs[VDS])
        return Missing(f"the curve at Vds = {where} is in compliance, otherwise flagged, or missing")

    def vds_of(self, curve: TransferFigures) -> str:
        return f"Vds = {volts(curve.curve.vds * self._signs[VDS])}"

    def _vgs(self, oriented: float) -> str:
        return f"Vgs = {volts(oriented * self._signs[VGS])}"

    @property
    def criterion_text(self) -> str:
        criterion = self.choices.criterion
        return f"|Id| = {format_quantity(criterion, 'A')}" if criterion else "a constant current"

    def _thresholds(self) -> None:
        """Find the thresholds at the lowest Vds or, if that is not linear, at the chosen Vds."""
        lowest = self.curves[0]
        if self.working and self.choices.vds and not lowest.is_linear:
            lowest = self.working
        own, where, vds = self.of_curve(lowest), self.vds_of(lowest), lowest.curve.vds
        if missing := self._lost_beyond(self.curves[0], -1):
            own = dict.fromkeys(own, missing)
        self.lowest = lowest
        self._add("Vth", own["Vth"], f"The same as {self.threshold_name}", v_drain=vds)
        self._add("Vth_lin", own["Vth_lin"], f"The tangent at peak gm, less Vds/2, at {where}", v_drain=vds)
        self._add("Vth_cc", own["Vth_cc"], f"Vgs at {self.criterion_text}, at {where}", v_drain=vds)
        floor = format_quantity(lowest.floor, "A", 2)
        self._add("swing", own["swing"], f"The steepest decade of Id above {floor}, at {where}", v_drain=vds)

    def _dibl(self) -> None:
        criterion = self.choices.criterion
        if not criterion:
            self.figures["DIBL"] = NO_CRITERION
            return
        crossing = [(c, at) for c in self.curves if isinstance(at := c.threshold_at(criterion), Found)]
        if len(crossing) < 2 or crossing[-1][0].curve.vds < 1.2 * crossing[0][0].curve.vds:
            self.figures["DIBL"] = Missing(
                "it needs the criterion current at two well separated drain voltages"
            )
            return
        (low, at_low), (high, at_high) = crossing[0], crossing[-1]
        # A recipe's drain voltages define the figure. In a file, any curve that lost no readings may.
        is_planned = any(sweep.forced for sweep in self.family.readings.sweeps)
        ends = (self.curves[0], self.curves[-1])
        passed_over = [c for c in ends if c not in (low, high) and (is_planned or len(c.lost))]
        missing = self._lost_beyond(low, -1) or self._lost_beyond(high, 1)
        if missing or passed_over:
            self.figures["DIBL"] = missing or Missing(
                f"the criterion current is not found at {self.vds_of(passed_over[0])}"
            )
            return
        found: Found | Missing = at_low.plus(at_high.times(-1)).times(1 / (high.curve.vds - low.curve.vds))
        if max(curve.interpolation_matters(criterion) for curve in (low, high)) > _TOO_COARSE_FOR_DIBL:
            found = Missing("the gate steps are too coarse")
        span = f"from {self.vds_of(low)} to {self.vds_of(high)}"
        self._add("DIBL", found, f"The fall of the threshold at {self.criterion_text}, {span}")

    def _at_working_vds(self) -> None:
        wanted = self.choices.vds
        curve = self.curves[-1].curve if wanted is None else self.family.at(abs(wanted))
        if wanted is None:
            missing = self._lost_beyond(self.curves[-1], 1)
        else:
            missing = LOST if any(same_voltage(vds, abs(wanted)) for vds in self._lost_curves) else None
        if curve is None or missing:
            measured = f"{self.vds_of(self.curves[0])} to {self.vds_of(self.curves[-1])}"
            missing = missing or Missing(
                f"no curve is at or near Vds = {volts(wanted or 0.0)}. They run from {measured}"
            )
            self.figures |= dict.fromkeys(("gm_max", "Idss", "Ion", "Ioff", "Ig_leak"), missing)
            return
        measured_curve = next((own for own in self.curves if own.curve is curve), None)
        working = self.working = measured_curve or TransferFigures(self.family.readings, curve)
        where = self.vds_of(working) + ("" if measured_curve else ", between the readings on either side")
        on = working.span[1] if self.choices.vgs is None else self.choices.vgs * self._signs[VGS]
        off = working.span[0] if self.is_depletion else 0.0
        self._add("gm_max", working.gm_max, f"The largest dId/dVgs at {where}", v_drain=curve.vds)
        for name, vgs in (("Idss", 0.0), ("Ion", on), ("Ioff", off)):
            current = self._signed(working.current_at(vgs), ID)
            self._add(name, current, f"Id at {self._vgs(vgs)} and {where}", v_gate=vgs, v_drain=curve.vds)
        # A Schottky gate leaks most when it is off, and an insulated one when it is on.
        leaky = working if self.is_depletion else self.curves[0]
        vgs = off if self.is_depletion else leaky.span[1]
        missing = None if self.is_depletion else self._lost_beyond(leaky, -1)
        definition = f"Ig at {self._vgs(vgs)} and {self.vds_of(leaky)}"
        self._add(
            "Ig_leak", missing or leaky.current_at(vgs, IG), definition, v_gate=vgs, v_drain=leaky.curve.vds
        )

    @property
    def is_depletion(self) -> bool:
        """Whether the channel is on at Vgs = 0, going by the tangent of the working curve."""
        v0 = (self.working or self.curves[0]).v0
        return isinstance(v0, Found) and v0.value < 0

    def _hysteresis(self) -> None:
        both_ways = [curve for curve in self.curves if len(curve.curve.back)]
        curve = self.working if self.working in both_ways else next(iter(both_ways), self.curves[0])
        assert curve
        current = format_quantity(curve.hysteresis_current(self.choices.criterion), "A")
        self._add(
            "hysteresis",
            self._signed(curve.hysteresis(self.choices.criterion), VGS),
            f"Vgs on the way back less Vgs on the way there, at |Id| = {current} and {self.vds_of(curve)}",
            v_drain=curve.curve.vds,
        )

    def _on_resistance(self) -> None:
        readings, vgs = self.family.readings, self.choices.vgs
        rows = self.on_rows = on_curve(self.family, None if vgs is None else vgs * self._signs[VGS])
        found = self.figures["Ron"] = on_resistance(readings, rows)
        if rows is not None and len(rows) > 1:
            level, second = readings.applied[VGS, rows[0]], readings.applied[VDS, rows[1]]
            lost_vgs, lost_vds = readings.lost_at(self.family.vbs)
            is_on = same_voltage(lost_vgs, level) | ((lost_vgs > level) & (vgs is None))
            if (is_on & (lost_vds >= 0) & (lost_vds < second)).any():
                found = LOST
            low, high = (volts(v * self._signs[VDS]) for v in readings.applied[VDS, rows[:2]])
            self._add(
                "Ron", found, f"dVds/dId from Vds = {low} to {high}, at {self._vgs(level)}", v_gate=level
            )
