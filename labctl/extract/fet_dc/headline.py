"""Chooses the curve and the conditions for each of the figures that describe the whole device."""

from dataclasses import dataclass, field
from functools import cached_property

from ...data.results import Notice
from ...units import format_quantity
from .construction import LEFT_OUT, LOST, Found, Missing
from .curves import Family
from .output import on_curve, on_resistance, widest_loop
from .readings import ID, IG, VDS, VGS, Rows, same_voltage, volts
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
    cox: float | None = None
    channel: str | None = None
    is_length_from_file: bool = False
    """Such a length gives Vth_cc, but does not change what Vth means, since nobody asked for that."""

    @property
    def criterion(self) -> float | None:
        if self.icc:
            return abs(self.icc)
        if self.width and self.length:
            return _MOSFET_CRITERION * self.width / self.length
        return _HEMT_CRITERION * self.width if self.width else None

    @property
    def capacitance(self) -> float | None:
        """Cox*W/L, by which a mobility becomes a current."""
        if self.cox and self.width and self.length:
            return self.cox * self.width / self.length
        return None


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
        self._signs: list[float] = self.family.readings.signs.tolist()
        self._lost_curves = self.family.lost_curves()
        self._whole = self._whole_curves()
        if self._whole:
            self._at_working_vds()
            self._thresholds()
            self._saturated()
            self._dibl()
            self._hysteresis()
        else:
            names = ("Vth", "Vth_lin", "Vth_cc", "swing", "DIBL", "gm_max", "Idss", "Ion", "Ioff", "Ig_leak")
            self.figures |= dict.fromkeys(names, Missing("no drain voltage has three gate voltages or more"))
        self._on_resistance()
        self._output_loop()

    def _whole_curves(self) -> list[TransferFigures]:
        """The curves without one that was stopped, unless the user asked for that one."""
        stopped = self.family.stopped_curve()
        if stopped is None or (self.choices.vds and same_voltage(stopped.vds, abs(self.choices.vds))):
            return self.curves
        message = (
            f"The sweep at Vds = {volts(stopped.vds * self._signs[VDS])} was stopped early, so the device's "
            "figures are from the whole curves. To use it, give that voltage as vds."
        )
        self.family.readings.warnings.append(Notice("assumption", message))
        return [own for own in self.curves if own.curve is not stopped]

    @cached_property
    def threshold_name(self) -> str:
        """Which of the thresholds is reported as Vth. Beside cox, the geometry is there for the mobility."""
        choices = self.choices
        has_linear_curve = any(curve.is_linear for curve in self._whole)
        if choices.icc:
            return "Vth_cc"
        is_length_given = choices.length and not choices.is_length_from_file
        if choices.width and not choices.cox and (is_length_given or not has_linear_curve):
            return "Vth_cc"
        return "Vth_lin" if has_linear_curve else "Vth_sat"

    def of_curve(self, curve: TransferFigures) -> dict[str, Found | Missing]:
        """The figures of one transfer curve, with the device's own signs."""
        criterion = self.choices.criterion
        voltages = {
            "V0": curve.v0,
            "Vth_lin": curve.linear_threshold,
            "Vth_sat": curve.saturated_threshold,
            "Vth_cc": curve.threshold_at(criterion) if criterion else NO_CRITERION,
        }
        if curve.way_back:
            voltages["hysteresis"] = curve.hysteresis(criterion)
        signed = {name: self._signed(found, VGS) for name, found in voltages.items()}
        found = {"gm_max": curve.gm_max, "Vth": signed[self.threshold_name], **signed, "swing": curve.swing}
        if capacitance := self.choices.capacitance:
            found["mobility_lin"] = curve.linear_mobility(capacitance)
            found["mobility_sat"] = curve.saturated_mobility(capacitance)
        return found

    def _signed(self, found: Found | Missing, quantity: int) -> Found | Missing:
        return found.times(self._signs[quantity]) if isinstance(found, Found) else found

    def _add(self, name: str, found: Found | Missing, definition: str, **bias: float) -> None:
        """`bias` has an n-channel FET's signs, as everything here has."""
        if isinstance(found, Found):
            signs = {"v_gate": self._signs[VGS], "v_drain": self._signs[VDS]}
            signed = {key: round(float(level * signs[key]), 6) + 0.0 for key, level in bias.items()}
            found = found._replace(bias=signed)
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
        lowest = self._whole[0]
        if self.working and self.choices.vds and not lowest.is_linear:
            lowest = self.working
        own, where, vds = self.of_curve(lowest), self.vds_of(lowest), lowest.curve.vds
        if missing := self._lost_beyond(self._whole[0], -1):
            own = dict.fromkeys(own, missing)
        self.lowest = lowest
        self._add("Vth", own["Vth"], f"The same as {self.threshold_name}", v_drain=vds)
        self._add(
            "Vth_lin",
            own["Vth_lin"],
            f"The tangent at peak gm{_over(lowest)}, less Vds/2, at {where}",
            v_drain=vds,
        )
        self._add("Vth_cc", own["Vth_cc"], f"Vgs at {self.criterion_text}, at {where}", v_drain=vds)
        floor = format_quantity(lowest.shape.floor, "A", 2)
        definition = f"The steepest decade of Id between {floor} and the threshold, at {where}"
        self._add("swing", own["swing"], definition, v_drain=vds)
        if self.choices.cox:
            definition = f"The peak of gm times L/(W*Cox*Vds), at {where}"
            self._add("mobility_lin", own["mobility_lin"], definition, v_drain=vds)

    def _saturated(self) -> None:
        """The figures from the square root of Id. A linear curve was never meant to give them."""
        working = self.working
        if working and working.is_linear:
            return
        definitions = {"Vth_sat": "Where the steepest tangent to the square root of Id meets zero"}
        if self.choices.cox:
            definitions["mobility_sat"] = "The steepest slope of the root of Id, squared, times 2L/(W*Cox)"
        if working:
            own, where = self.of_curve(working), self.vds_of(working)
            for name, definition in definitions.items():
                self._add(name, own[name], f"{definition}, at {where}", v_drain=working.curve.vds)
        else:
            self.figures |= dict.fromkeys(definitions, self.figures["gm_max"])
        if self.threshold_name == "Vth_sat":
            # A linear curve that is lost would have given another threshold.
            self.figures["Vth"] = self._lost_beyond(self._whole[0], -1) or self.figures["Vth_sat"]

    def _dibl(self) -> None:
        criterion = self.choices.criterion
        if not criterion:
            self.figures["DIBL"] = NO_CRITERION
            return
        lowest = _first_to_reach(criterion, self._whole)
        highest = _first_to_reach(criterion, self._whole[::-1])
        if not (lowest and highest) or highest[0].curve.vds < 1.2 * lowest[0].curve.vds:
            self.figures["DIBL"] = Missing(
                "it needs the criterion current at two well separated drain voltages"
            )
            return
        (low, at_low), (high, at_high) = lowest, highest
        # A recipe's drain voltages define the figure. In a file, any curve that lost no readings may.
        is_planned = any(sweep.forced for sweep in self.family.readings.sweeps)
        ends = (self._whole[0], self._whole[-1])
        passed_over = [c for c in ends if c not in (low, high) and (is_planned or c.lost)]
        missing = self._lost_beyond(low, -1) or self._lost_beyond(high, 1)
        if missing or passed_over:
            self.figures["DIBL"] = missing or Missing(
                f"the criterion current is not found at {self.vds_of(passed_over[0])}"
            )
            return
        found: Found | Missing = at_low.minus(at_high).times(1 / (high.curve.vds - low.curve.vds))
        if max(curve.interpolation_matters(criterion) for curve in (low, high)) > _TOO_COARSE_FOR_DIBL:
            found = Missing("the gate steps are too coarse")
        span = f"from {self.vds_of(low)} to {self.vds_of(high)}"
        self._add("DIBL", found, f"The fall of the threshold at {self.criterion_text}, {span}")

    def _at_working_vds(self) -> None:
        wanted = self.choices.vds
        curve = self._whole[-1].curve if wanted is None else self.family.at(abs(wanted))
        if wanted is None:
            missing = self._lost_beyond(self._whole[-1], 1)
        else:
            missing = LOST if any(same_voltage(vds, abs(wanted)) for vds in self._lost_curves) else None
        if curve is None or missing:
            measured = f"{self.vds_of(self._whole[0])} to {self.vds_of(self._whole[-1])}"
            missing = missing or Missing(
                f"no curve is at or near Vds = {volts(wanted or 0.0)}. They run from {measured}"
            )
            self.figures |= dict.fromkeys(("gm_max", "Idss", "Ion", "Ioff", "Ig_leak"), missing)
            return
        measured_curve = next((own for own in self._whole if own.curve is curve), None)
        working = self.working = measured_curve or TransferFigures.of(self.family.readings, [curve])[0]
        where = self.vds_of(working) + ("" if measured_curve else ", between the readings on either side")
        on = working.span[1] if self.choices.vgs is None else self.choices.vgs * self._signs[VGS]
        off = working.span[0] if self.is_depletion else 0.0
        self._add(
            "gm_max", working.gm_max, f"The largest dId/dVgs{_over(working)} at {where}", v_drain=curve.vds
        )
        # At the usual off bias, an ambipolar FET may be on again.
        least = working.ambipolar_minimum
        for name, vgs in (("Idss", 0.0), ("Ion", on), ("Ioff", off if least is None else least)):
            current = self._signed(working.current_at(vgs), ID)
            self._add(name, current, f"Id at {self._vgs(vgs)} and {where}", v_gate=vgs, v_drain=curve.vds)
        # A Schottky gate leaks most when it is off, and an insulated one when it is on.
        leaky = working if self.is_depletion else self._whole[0]
        vgs = off if self.is_depletion else leaky.span[1]
        missing = None if self.is_depletion else self._lost_beyond(leaky, -1)
        definition = f"Ig at {self._vgs(vgs)} and {self.vds_of(leaky)}"
        self._add(
            "Ig_leak", missing or leaky.current_at(vgs, IG), definition, v_gate=vgs, v_drain=leaky.curve.vds
        )

    @property
    def is_depletion(self) -> bool:
        """Whether the channel is on at Vgs = 0, going by the tangent of the working curve."""
        onset = (self.working or self._whole[0]).onset
        return onset is not None and onset < 0

    def _hysteresis(self) -> None:
        both_ways = [curve for curve in self._whole if len(curve.curve.back)]
        curve = self.working if self.working in both_ways else next(iter(both_ways), self._whole[0])
        assert curve
        self._add_hysteresis(curve)

    def _add_hysteresis(self, curve: TransferFigures) -> None:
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
            biases = (readings.lost_at(self.family.vbs), readings.left_out_at(self.family.vbs))
            for missing, (gates, drains) in zip((LOST, LEFT_OUT), biases, strict=True):
                is_on = same_voltage(gates, level) | ((gates > level) & (vgs is None))
                if (is_on & (drains >= 0) & (drains < second)).any():
                    found = missing
            low, high = (volts(v * self._signs[VDS]) for v in readings.applied[VDS, rows[:2]])
            self._add(
                "Ron", found, f"dVds/dId from Vds = {low} to {high}, at {self._vgs(level)}", v_gate=level
            )

    def _output_loop(self) -> None:
        """The hysteresis of output curves that go there and back, where the curve of Ron shows it most."""
        family, there = self.family, self.on_rows
        if there is None or not len(family.back):
            return
        loop = widest_loop(family.readings, there, family.way_back_of(there))
        if loop is None:
            return
        found, vds = loop
        vgs = family.readings.applied[VGS, there[0]]
        where = f"{self._vgs(vgs)} and Vds = {volts(vds * self._signs[VDS])}"
        definition = f"Id on the way back less Id on the way there, where they differ most: at {where}"
        self._add("Id_hysteresis", self._signed(found, ID), definition, v_gate=vgs, v_drain=vds)
        if self._whole and not any(curve.way_back for curve in self._whole):
            nearest = min(self._whole, key=lambda own: abs(own.curve.vds - vds)).curve
            self._add_hysteresis(TransferFigures.of(family.readings, [family.with_way_back(nearest)])[0])


def _first_to_reach(criterion: float, curves: list[TransferFigures]) -> tuple[TransferFigures, Found] | None:
    for curve in curves:
        if isinstance(threshold := curve.threshold_at(criterion), Found):
            return curve, threshold
    return None


def _over(curve: TransferFigures) -> str:
    reach = curve.shape.of_current.reach
    return f" (fitted over {2 * reach + 1} points)" if reach > 1 else ""
