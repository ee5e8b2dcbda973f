"""The figures of one transfer curve. Voltages and currents here have an n-channel FET's signs."""

import math
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.measurements import Floats
from .construction import LEFT_OUT, LOST, Found, Missing, Term, term
from .curves import FEWEST_POINTS, Transfer
from .readings import ID, IG, VDS, VGS, Readings, same_voltage
from .roughness import FINE_SWEEP, errors_along
from .shapes import Shape, Steepest, shapes

_STILL_HIGH = 0.8
_LEVEL = 0.02
"""A slope has levelled off if it changes by less than this share over the last half of the way."""
_FEWEST_TO_LEVEL_OFF = 4
_DISTINCT_VDS = 0.03
_WIDEST_STEP_DECADES = 2.5
_CLEAR_OF_HAZE = 300.0
"""A decade that starts this many times above noise, or a leakage that may cancel Id, is not set by it."""
_CLEAR_OF_THE_FLOOR = 1.5
"""In decades above the lowest reading that counts. From there up, the steepest decade is the device's own."""
_WIDENING = 10**0.25
"""Under the square law, what the knee adds to a decade grows by this factor for one half a decade higher."""
_LOOSEST_SWING = 0.1
"""If the floor may hide decades that are steeper by more than this share, the swing is only a bound."""
_NEAREST_TO_THE_KNEE = 0.5
"""In swings: how far below the threshold a decade must end, if steeper ones may be hidden."""
_FLAT = 0.002
"""Currents within this share of the last one are a plateau."""
_CORNER = 0.3
"""A channel that opens fully also ends flat, but gm has by then fallen below this share of its peak."""
_OTHER_BRANCH = 0.01
"""An off end that carries this share of the on current is a second branch, and no mere leakage."""
_NO_DECADE = Missing("no whole decade of drain current lies between the floor and the threshold")


class Tangent(NamedTuple):
    """The steepest tangent to Id, or to its square root."""

    slope: Found
    foot: Found
    """The gate voltage at which it meets zero."""


class Crossing(NamedTuple):
    """Where Id rises through a level, which is `share` of the way in log Id from a point to the next."""

    point: int
    share: float
    vgs: float
    spread: float


class Decade(NamedTuple):
    """A tenfold rise of Id from the current `low`, and what it takes in Vgs beyond the device's own swing."""

    low: float
    by_leakage: float
    by_knee: float


class TransferFigures:
    """Each figure is worked out when it is first asked for."""

    def __init__(
        self, readings: Readings, curve: Transfer, shape: Shape, linear: "TransferFigures | None"
    ) -> None:
        """`linear` is an earlier curve in the linear region at the same body bias, if there is one."""
        self._linear = linear
        self.readings, self.curve, self.shape = readings, curve, shape
        self.vgs, self.id, self.noise, self.is_linear = shape.vgs, shape.current, shape.noise, shape.is_linear
        self.gm, self.peak = shape.of_current.slopes, shape.of_current.peak
        # The gate voltages that were asked for at this Vds, and have no usable reading.
        self.lost = self._without_a_reading(readings.lost_at(curve.vbs))
        # The points that come before a lost reading. It is -1 for readings lost before the first point.
        self._gaps = set(np.searchsorted(self._applied, self.lost) - 1) if self.lost else set()

    @classmethod
    def of(
        cls, readings: Readings, curves: Sequence[Transfer], is_linear: bool | None = None
    ) -> list["TransferFigures"]:
        found = []
        linear: dict[float, TransferFigures] = {}
        for curve, shape in zip(curves, shapes(readings, curves, is_linear), strict=True):
            found.append(cls(readings, curve, shape, linear.get(curve.vbs)))
            if shape.is_linear:
                linear.setdefault(curve.vbs, found[-1])
        return found

    @cached_property
    def way_back(self) -> "TransferFigures | None":
        if len(self.curve.back) < FEWEST_POINTS:
            return None
        return self.of(self.readings, [self.curve.reversed()], self.is_linear)[0]

    @cached_property
    def _applied(self) -> Floats:
        """The gate voltages before the drop in the leads."""
        return np.asarray(self.readings.applied[VGS, self.curve.rows])

    def _without_a_reading(self, biases: Floats) -> list[float]:
        """The gate voltages of those biases that belong to this curve, and that it does not hold."""
        if not biases.size:
            return []
        vgs = biases[VGS, same_voltage(biases[VDS], self.curve.vds)]
        distance = np.abs(vgs[:, None] - self._applied).min(axis=1)
        return list(vgs[distance > np.diff(self._applied).min() / 3])

    @cached_property
    def _left_out(self) -> list[float]:
        return self._without_a_reading(self.readings.left_out_at(self.curve.vbs))

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest Vgs that was asked for, whether or not it could be read."""
        asked = [self._applied[0], self.curve.furthest_on, *self.lost, *self._left_out]
        return float(min(asked)), float(max(asked))

    def _terms(self, first: int, by_vgs: Sequence[float], by_id: Sequence[float]) -> list[Term]:
        """From a figure's derivatives by `vgs` and `id` at the points from `first` on."""
        rows, noise, terms = self.curve.rows, self.noise, []
        for k, (own_by_vgs, own_by_id) in enumerate(zip(by_vgs, by_id, strict=True), first):
            by_vds, by_reading = 0.0, own_by_id
            if self.is_linear:
                # Here `id` is the reading times the set Vds over the Vds at the device.
                drain = self.shape.vds.item(k)
                by_vds = -own_by_id * self.id.item(k) / drain
                by_reading = own_by_id * self.curve.vds / drain
            terms.append(term(rows.item(k), noise.item(k), own_by_vgs, by_vds, by_reading))
        return terms

    # Tangents

    @cached_property
    def tangent(self) -> Tangent | Missing:
        """At the peak of gm."""
        return self._tangent(self.shape.of_current, self.id, is_root=False)

    @cached_property
    def root_tangent(self) -> Tangent | Missing:
        """Where the square root of Id is steepest, if the channel is saturated there."""
        unsaturated = Missing("the drain voltage is too low to saturate the channel")
        if self.is_linear:
            return unsaturated
        steepest = self.shape.of_root
        found = self._tangent(steepest, self.shape.root, is_root=True)
        if isinstance(found, Tangent) and self.vgs[steepest.peak] - found.foot.value > 1.05 * self.curve.vds:
            return unsaturated
        return found

    def _tangent(self, steepest: Steepest, heights: Floats, is_root: bool) -> Tangent | Missing:
        k, reach = steepest.peak, steepest.reach
        slope = float(steepest.slopes[k])
        if not (slope > 0 and heights.max() > 0):
            return Missing("the drain current does not rise as the gate turns on")
        first = max(k - reach, 0)
        x, y = self.vgs[first : k + reach + 1].tolist(), heights[first : k + reach + 1].tolist()
        # The slope, and the point that the tangent goes through, are weighted sums of the readings.
        weights = _slope_weights(x)
        shares = [1 / len(x)] * len(x) if reach > 1 else [float(first + j == k) for j in range(len(x))]
        run = _weighted_sum(shares, y) / slope
        foot = _weighted_sum(shares, x) - run
        foot_weights = [(run * weight - share) / slope for weight, share in zip(weights, shares, strict=True)]

        def terms(by_height: list[float]) -> list[Term]:
            by_id = by_height
            if is_root:
                by_id = [own / (2 * root) if root else 0.0 for own, root in zip(by_height, y, strict=True)]
            return self._terms(first, [-own * slope for own in by_height], by_id)

        other_slope, other_foot, is_open_ended = self._other_tangent(
            steepest, heights, foot, may_level_off=is_root or self.is_linear
        )
        beside_a_gap = [j for gap in self._gaps for j in (gap, gap + 1) if 0 <= j < len(heights)]
        is_bound = is_open_ended or any(steepest.slopes[j] > _STILL_HIGH * slope for j in beside_a_gap)
        if reach == 1 and k in (len(heights) - 3, len(heights) - 2):
            # A last reading that is too low would make a false peak just before it.
            error = self.noise[-1] / (2 * heights[-1] if is_root else 1.0)
            is_bound |= bool(steepest.slopes[-1] + 2 * error / (self.vgs[-1] - self.vgs[-2]) > slope)
        # No tangent meets zero further on than the one at the true peak, so the foot is a lower bound too.
        # A finite step always flattens the peak, so the whole distance to the other tangent counts.
        return Tangent(
            Found(
                slope,
                terms(weights),
                spread=abs(other_slope - slope),
                bound="lower" if is_bound else None,
                is_flattened=reach == 1,
            ),
            Found(
                foot,
                terms(foot_weights),
                spread=abs(other_foot - foot) if math.isfinite(other_foot) else 0.0,
                other_noise=steepest.hopping,
                bound="lower" if is_bound else None,
            ),
        )

    def _other_tangent(
        self, steepest: Steepest, y: Floats, foot: float, may_level_off: bool
    ) -> tuple[float, float, bool]:
        """The slope and foot by another reasonable formula, and whether the peak may lie beyond the sweep."""
        x, (slopes, k, reach, *_) = self.vgs, steepest
        # Of fitted slopes, noise may make any of the last few the largest.
        is_open_ended = k in (0, len(x) - 1) if reach == 1 else k == reach or k >= len(x) - 1 - 2 * reach
        if is_open_ended and may_level_off:
            halfway = int(np.searchsorted(x, (max(foot, x[0]) + x[-1]) / 2))
            if abs(halfway - k) >= _FEWEST_TO_LEVEL_OFF and slopes[halfway] > (1 - _LEVEL) * slopes[k]:
                return slopes[halfway], x[halfway] - y[halfway] / slopes[halfway], False
        if reach > 1:
            # A window twice as wide has its own peak, which may lie further from the knee.
            wider = [slice(max(centre - 2 * reach, 0), centre + 2 * reach + 1) for centre in (k, k + reach)]
            slope, at_zero = max(np.polyfit(x[window], y[window], 1).tolist() for window in wider)
            return slope, -at_zero / slope, is_open_ended
        if is_open_ended:
            j = 1 if k == 0 else k - 1
            return slopes[j], x[j] - y[j] / slopes[j], True
        (x0, x1, x2), (y0, y1, y2) = x[k - 1 : k + 2].tolist(), y[k - 1 : k + 2].tolist()
        slope = max(
            (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1), _unflattened(*slopes[k - 1 : k + 2].tolist())
        )
        return slope, x1 - y1 / slope, False

    @property
    def gm_max(self) -> Found | Missing:
        return self.tangent if isinstance(self.tangent, Missing) else self.tangent.slope

    @property
    def v0(self) -> Found | Missing:
        """Where the tangent at the peak of gm meets Id = 0."""
        return self.tangent if isinstance(self.tangent, Missing) else self.tangent.foot

    @property
    def _vds(self) -> Found:
        """At the device, where the leads drop the least."""
        k = int(np.abs(self.id).argmin())
        return Found(float(self.shape.vds[k]), [term(int(self.curve.rows[k]), by_vds=1.0)])

    @property
    def _drain_is_source(self) -> bool:
        """So it is if a p-channel FET is measured at a positive Vds, or an n-channel one at a negative."""
        return bool(self.readings.signs[VGS] != self.readings.signs[VDS])

    @property
    def linear_threshold(self) -> Found | Missing:
        if not self.is_linear:
            return Missing("no transfer curve has a drain voltage low enough for the linear region")
        if isinstance(self.tangent, Missing):
            return self.tangent
        return self.tangent.foot.plus(self._vds.times(0.5 if self._drain_is_source else -0.5))

    @property
    def saturated_threshold(self) -> Found | Missing:
        if isinstance(self.root_tangent, Missing):
            return self.root_tangent
        foot = self.root_tangent.foot
        return foot.plus(self._vds) if self._drain_is_source else foot

    def linear_mobility(self, capacitance: float) -> Found | Missing:
        """From Id = mu*C*(Vgs - Vth - Vds/2)*Vds, where `capacitance` is C = Cox*W/L."""
        if isinstance(threshold := self.linear_threshold, Missing):
            return threshold
        assert isinstance(self.gm_max, Found)
        return self.gm_max.times(1 / (capacitance * self.curve.vds))

    def saturated_mobility(self, capacitance: float) -> Found | Missing:
        """From Id = mu*C*(Vgs - Vth)**2/2."""
        if isinstance(self.root_tangent, Missing):
            return self.root_tangent
        slope = self.root_tangent.slope
        # A square moves by twice the share that its root does.
        return slope.times(4 * slope.value / capacitance)._replace(value=2 * slope.value**2 / capacitance)

    @cached_property
    def onset(self) -> float | None:
        """The gate voltage at which the channel begins to conduct, by the tangent that suits the curve."""
        if isinstance(self.root_tangent, Tangent):
            return self.root_tangent.foot.value
        if isinstance(self.tangent, Tangent):
            return self.tangent.foot.value - (self.curve.vds / 2 if self.is_linear else 0.0)
        return None

    # Below threshold

    @property
    def _end_of_subthreshold(self) -> float | None:
        """In a short channel the root's tangent lands well below the knee, which a linear curve shows."""
        if self.onset is None or self.is_linear:
            return self.onset
        if self._linear and isinstance(self._linear.v0, Found):
            return max(self._linear.v0.value, self.onset)
        return self.onset

    def _last_crossing(self, level: float) -> int | None:
        """The point before the last upward crossing. Leakage can make Id fall before it rises."""
        is_above = self.id >= level
        (crossings,) = (is_above[1:] > is_above[:-1]).nonzero()
        return int(crossings[-1]) if len(crossings) else None

    def _crossing(self, level: float) -> Crossing | Missing:
        k = self._last_crossing(level)
        if k is None:
            return Missing("the drain current does not rise through the criterion current")
        if k in self._gaps:
            return LOST
        third = k + 2 if k + 2 < len(self.id) else k - 1
        x0, x1, x2 = self.vgs.item(k), self.vgs.item(k + 1), self.vgs.item(third)
        i0, i1, i2 = self.id.item(k), self.id.item(k + 1), self.id.item(third)
        if i0 <= 0:
            return Missing("the reading below the criterion current is lost in noise or leakage")
        way, whole_way = math.log(level / i0), math.log(i1 / i0)
        straight = curved = x0 + (x1 - x0) * way / whole_way
        if i2 > 0 and i2 not in (i0, i1):
            # A parabola through the next point too shows how far the straight line can be trusted.
            bend = ((x2 - x1) / math.log(i2 / i1) - (x1 - x0) / whole_way) / math.log(i2 / i0)
            curved = min(max(straight + bend * way * (way - whole_way), x0), x1)
        return Crossing(k, way / whole_way, straight, abs(curved - straight) / math.sqrt(3))

    def _terms_of(self, crossing: Crossing, sign: float = 1.0) -> list[Term]:
        k = crossing.point
        below, above = sign * (1 - crossing.share), sign * crossing.share
        i0, i1 = self.id.item(k), self.id.item(k + 1)
        slope = (self.vgs.item(k + 1) - self.vgs.item(k)) / math.log(i1 / i0)
        return self._terms(k, (below, above), (-slope * below / i0, -slope * above / i1))

    def threshold_at(self, criterion: float) -> Found | Missing:
        """Vgs at a given Id, interpolated in log Id."""
        crossing = self._crossing(criterion)
        if isinstance(crossing, Missing):
            return crossing
        return Found(crossing.vgs, self._terms_of(crossing), crossing.spread)

    def interpolation_matters(self, criterion: float) -> float:
        """How far the threshold moves, in volts, if Id is interpolated in place of its logarithm."""
        crossing = self._crossing(criterion)
        if isinstance(crossing, Missing):
            return 0.0
        pair = slice(crossing.point, crossing.point + 2)
        return abs(float(np.interp(criterion, self.id[pair], self.vgs[pair])) - crossing.vgs)

    @cached_property
    def steepest_decade(self) -> Decade | None:
        """The tenfold rise of Id that takes the least Vgs, between the floor and the threshold."""
        start, onset = self._last_crossing(self.shape.floor), self._end_of_subthreshold
        if start is None or onset is None or self.shape.floor <= 0:
            return None
        x, logs = self.vgs[start + 1 :], np.log10(np.maximum.accumulate(self.id[start + 1 :]))
        lows = np.concatenate([logs, logs - 1])
        lows = lows[(lows >= logs[0]) & (lows + 1 <= np.interp(onset, x, logs))]
        if not len(lows):
            return None
        swings = np.interp(lows + 1, logs, x) - np.interp(lows, logs, x)
        low, swing = float(lows[swings.argmin()]), float(swings.min())
        # The leakage adds to the decade, and keeps it up where the knee adds to it too.
        leakage = self.shape.leakage / 10**low
        by_leakage = swing * _added_by(leakage)
        by_knee = 2 * by_leakage
        if low < logs[0] + _CLEAR_OF_THE_FLOOR:
            bottom, top = np.interp([low + 0.5, low + 1.5], logs, x, right=np.inf).tolist()
            higher_up = top - bottom - swing * _added_by(leakage / 10**0.5)
            by_knee = max(higher_up - (swing - by_leakage), 0.0) / (_WIDENING - 1)
        return Decade(10**low * (1 + 1e-12), by_leakage, by_knee)

    @cached_property
    def swing(self) -> Found | Missing:
        decade, knee = self.steepest_decade, self._end_of_subthreshold
        if decade is None or knee is None:
            return _NO_DECADE
        low, by_leakage, by_knee = decade
        bottom, top = self._crossing(low), self._crossing(low * 10 * (1 - 2e-12))
        if isinstance(bottom, Missing) or isinstance(top, Missing):
            return _NO_DECADE
        if any(self.id[k + 1] > 10**_WIDEST_STEP_DECADES * self.id[k] for k in (bottom.point, top.point)):
            return Missing("the gate steps are too coarse below threshold")
        swing = top.vgs - bottom.vgs
        # Straight lines between readings always flatten the steepest part, so their errors count in full.
        spread = math.sqrt(3) * (top.spread + bottom.spread)
        is_near_the_knee = knee - top.vgs < _NEAREST_TO_THE_KNEE * swing
        if is_near_the_knee and self.shape.is_hazy and low < _CLEAR_OF_HAZE * self.shape.leakage:
            return Missing("noise or leakage hides the drain current until it is near the threshold")
        # The steepest decade may also lie among readings that are lost.
        is_bound = by_knee > _LOOSEST_SWING * swing or any(vgs < self._v0_or_infinity for vgs in self.lost)
        spread = math.hypot(spread, by_leakage if is_bound else (by_leakage + by_knee) / math.sqrt(3))
        terms = self._terms_of(top) + self._terms_of(bottom, sign=-1.0)
        return Found(swing, terms, spread, bound="upper" if is_bound else None)

    @property
    def _v0_or_infinity(self) -> float:
        return math.inf if isinstance(self.v0, Missing) else self.v0.value

    # Currents

    def current_at(self, vgs: float, quantity: int = ID) -> Found | Missing:
        """Id, or Ig, at a gate voltage. Below threshold, Id is interpolated in its logarithm."""
        x, applied = self.vgs, self._applied
        y = self.id if quantity == ID else self.readings.values[IG, self.curve.rows]
        # The end of a sweep may be read a few millivolts short of the level that was set.
        slack = 0.015 + 0.005 * abs(vgs)
        below, above = min((applied[1] - applied[0]) / 3, slack), min((applied[-1] - applied[-2]) / 3, slack)
        if any(abs(bad - vgs) <= min(below, above) for bad in self._left_out):
            return LEFT_OUT
        if not applied[0] - below <= vgs <= applied[-1] + above:
            was_asked = self.span[0] - below <= vgs <= self.span[1] + above
            return LOST if was_asked else Missing("no usable reading reaches that gate voltage")
        k = min(max(int(x.searchsorted(vgs)) - 1, 0), len(x) - 2)
        if k in self._gaps and np.abs(applied[k : k + 2] - vgs).min() > min(below, above):
            return LOST
        if not math.isfinite(y[k] + y[k + 1]):
            return Missing("the gate current was not read")
        found = self._interpolated(vgs, k, y, quantity)
        # The curve's scatter misses hum that is in only a few readings, or that varies smoothly.
        hum = np.interp(vgs, x[k : k + 2], [self.readings.hum_at(row) for row in found.rows])
        if hum > found.stderr:
            found = found._replace(other_noise=math.sqrt(found.other_noise**2 + hum**2 - found.stderr**2))
        return self._allowing_for_vds(found, vgs, quantity)

    def _interpolated(self, vgs: float, k: int, y: Floats, quantity: int) -> Found:
        """The current `y` between the points k and k + 1."""
        x = self.vgs
        is_steep = quantity == ID and x[k + 1] <= self._v0_or_infinity and 3 * self.noise[k] < y[k] < y[k + 1]
        heights = np.log(y) if is_steep else y
        share = (vgs - x[k]) / (x[k + 1] - x[k])
        slope = (heights[k + 1] - heights[k]) / (x[k + 1] - x[k])
        value = heights[k] + share * (heights[k + 1] - heights[k])
        # Between readings, parabolas through the next one on either side show how far to trust the line.
        near = slice(max(k - 1, 0), k + 3)
        slopes = np.diff(heights[near]) / np.diff(x[near])
        bend = np.fmax.reduce(np.abs(np.diff(slopes) / (x[near][2:] - x[near][:-2])))
        miss = bend * (vgs - x[k]) * (vgs - x[k + 1])
        shares = np.array([1 - share, share])
        by_vgs, by_current = -slope * shares, shares
        if is_steep:
            value = np.exp(value)
            by_vgs, by_current, miss = by_vgs * value, shares * value / y[k : k + 2], miss * value
        if quantity == ID:
            return Found(value, self._terms(k, by_vgs.tolist(), by_current.tolist())).against(value + miss)
        terms = [term(self.curve.rows[k + n], by_vgs=by_vgs[n], by_ig=shares[n]) for n in (0, 1)]
        first = max(k - FINE_SWEEP, 0)
        around = slice(first, k + FINE_SWEEP)
        noise = errors_along(x[around], np.nan_to_num(y[around]))[k - first : k - first + 2]
        return Found(value, terms, other_noise=math.hypot(*(shares * noise))).against(value + miss)

    def _allowing_for_vds(self, found: Found, vgs: float, quantity: int) -> Found:
        """Add to a current's budget that the device's Vds is not quite the one at which it is defined.

        The slope against Vds comes from the nearest other drain voltage that was read at this gate voltage.
        """
        readings, level = self.readings, self.curve.vds
        if self.is_linear and quantity == ID:
            return found  # it has been scaled to the set Vds
        (gates, _, bodies), drains = readings.applied, readings.values[VDS]
        own = min(found.rows, key=lambda row: abs(gates[row] - vgs))
        (others,) = (readings.usable & same_voltage(gates, vgs)).nonzero()
        distances = np.abs(drains[others] - drains[own])
        is_fit = same_voltage(bodies[others], self.curve.vbs) & (distances > _DISTINCT_VDS * level)
        is_fit &= np.isfinite(readings.values[quantity, others])
        if not is_fit.any():
            return found
        other = others[is_fit][distances[is_fit].argmin()]
        slope = (found.value - readings.values[quantity, other]) / (drains[own] - drains[other])
        return found.plus(Found(0.0, [term(own, by_vds=-slope)], spread=slope * (level - drains[own])))

    def hysteresis(self, criterion: float | None) -> Found | Missing:
        """Vgs on the way back less Vgs on the way there, at the criterion or else at the peak of gm."""
        if self.way_back is None:
            return Missing("no transfer curve was swept there and back")
        level = self.hysteresis_current(criterion)
        there, again = self.threshold_at(level), self.way_back.threshold_at(level)
        if isinstance(there, Missing) or isinstance(again, Missing):
            return Missing("the two directions do not pass through the same current")
        found = again.minus(there)
        # Between the same two gate voltages, both are interpolated alike and that error drops out.
        step = np.ptp(self.readings.values[VGS, there.rows])
        if abs(found.value) > step / 4 or self._left_out or self.way_back._left_out:
            return found
        return found._replace(spread=0.0)

    def hysteresis_current(self, criterion: float | None) -> float:
        if criterion and isinstance(self.threshold_at(criterion), Found):
            return criterion
        current = float(min(self.id[self.peak], self.id.max() / 2))
        if self.way_back and current <= self.way_back.id.min():
            return float(self.way_back.id.min() + self.id.max()) / 2
        return current

    # Shapes that deserve a notice

    @property
    def ambipolar_minimum(self) -> float | None:
        """The gate voltage of the least current, if the other kind of carrier conducts beyond it."""
        k = int(self.id.argmin())
        off_end = self.id[:2].min()
        is_branch = off_end > max(2 * abs(self.id[k]) + 10 * self.noise[k], _OTHER_BRANCH * self.id.max())
        return float(self._applied[k]) if is_branch and k < len(self.id) - 2 else None

    @property
    def ends_in_plateau(self) -> bool:
        """Whether Id stops dead while gm is still high, as it does at a compliance that nothing flagged."""
        current = self.readings.values[ID][self.curve.rows]
        level = current[-1]
        if not abs(current[-FEWEST_POINTS] / level - 1) < _FLAT:
            return False
        flat = int(np.argmin(np.abs(current[::-1] / level - 1) < _FLAT))
        below = np.flatnonzero(current < 0.95 * level)
        if flat < FEWEST_POINTS or not below.size or current.max() > (1 + _FLAT) * level:
            return False
        slope = (level - current[below[-1]]) / (self.vgs[-flat] - self.vgs[below[-1]])
        rise_expected = slope * (self.vgs[-1] - self.vgs[-flat])
        return bool(slope > _CORNER * self.gm[self.peak] and rise_expected > 20 * _FLAT * level)


def _added_by(leakage: float) -> float:
    """The share by which a steady leakage widens a decade. It is given as a share of the lowest current."""
    return math.log10((1 - leakage / 10) / (1 - leakage))


def _slope_weights(x: Sequence[float]) -> list[float]:
    """What each reading adds to the slope: of the parabola through three, or else of the fitted line."""
    if len(x) == 3:
        before, after = x[1] - x[0], x[2] - x[1]
        first, last = -after / (before * (before + after)), before / (after * (before + after))
        return [first, -first - last, last]
    mean = sum(x) / len(x)
    squares = sum((own - mean) ** 2 for own in x)
    return [(own - mean) / squares for own in x]


def _weighted_sum(weights: Sequence[float], values: Sequence[float]) -> float:
    return sum(map(operator.mul, weights, values), 0.0)


def _unflattened(before: float, peak: float, after: float) -> float:
    """The top of a parabola whose central differences are these three. They lie a sixth of its bend low."""
    bend = 2 * peak - before - after
    return peak + bend / 6 + (after - before) ** 2 / (8 * bend) if bend > 0 else peak
