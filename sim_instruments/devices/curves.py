"""The junction and the rounded corners that devices are built from. A rounding acts only in its band."""

import math

_BOLTZMANN_OVER_CHARGE = 1.380649e-23 / 1.602176634e-19
_STRAIGHT_ABOVE = 1e3
"""Amperes beyond which a junction goes on as a straight line, so that no trial voltage overflows."""
_NOTICEABLE = 1e-4


class Junction:
    def __init__(self, ideality: float, saturation: float, kelvin: float) -> None:
        self.v0 = ideality * _BOLTZMANN_OVER_CHARGE * kelvin
        self._saturation = saturation
        self._top = math.log1p(_STRAIGHT_ABOVE / saturation)
        self._knee = self.v0 * math.log1p(_NOTICEABLE / saturation)

    def current(self, volts: float) -> float:
        exponent = volts / self.v0
        if exponent < self._top:
            return self._saturation * math.expm1(exponent)
        return _STRAIGHT_ABOVE * (1 + exponent - self._top)

    def current_behind(self, ohms: float, volts: float) -> float:
        """The current when `volts` lie across the junction and a resistor in series."""
        scale = self._saturation * ohms / self.v0
        x = math.log(scale) + scale + volts / self.v0
        if x < -20:
            return self.current(volts)
        drop = x if x > 30 else math.log1p(math.exp(x))  # across the resistor, in units of v0
        for _ in range(4):  # Newton's method on drop + ln(drop) = x
            drop *= (1 + x - math.log(drop)) / (1 + drop)
        return drop * self.v0 / ohms - self._saturation

    def conductance(self, volts: float) -> float:
        return self._saturation * math.exp(min(volts / self.v0, self._top)) / self.v0

    def safe_fraction(self, volts: float, step: float) -> float:
        """The fraction of a forward Newton step that gives the current which the tangent predicted."""
        if step < 0.1 * self.v0 or volts + step <= self._knee:
            return 1.0
        return max(self._knee - volts, self.v0 * math.log1p(step / self.v0)) / step

    def ladder_drop(self, r0: float, amps: float) -> float:
        """The extra voltage along a gate stripe of end-to-end resistance 3·r0 (Granlund)."""
        u = 1.5 * r0 * amps / self.v0
        if u < 1e-5:
            return r0 * amps * (1 - max(u, 0.0) / 5)
        theta = math.atan(math.sqrt(u))
        for _ in range(5):  # Newton's method on theta·tan(theta) = u
            theta -= (theta - math.atan(u / theta)) / (1 + u / (theta * theta + u * u))
        return self.v0 * math.log(theta * theta / u + u)

    def ladder_resistance(self, r0: float, amps: float) -> float:
        nudge = 1e-4 * abs(amps) + 1e-9
        return (self.ladder_drop(r0, amps + nudge) - self.ladder_drop(r0, amps - nudge)) / (2 * nudge)


def ramp(x: float, band: float) -> float:
    """max(x, 0), rounded within `band` of the corner."""
    if x >= band:
        return x
    return (x + band) ** 2 / (4 * band) if x > -band else 0.0


def ceiling(x: float, band: float) -> float:
    """min(x, 1), rounded within `band` of the corner."""
    if x <= 1 - band:
        return x
    return x - (x - 1 + band) ** 2 / (4 * band) if x < 1 + band else 1.0


def rise(x: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and smooth between."""
    if x <= start:
        return 0.0
    t = (x - start) / (end - start)
    return t * t * (3 - 2 * t) if t < 1 else 1.0


def fraction_to_zero(volts: float, step: float) -> float:
    """Stop a Newton step at 0 V. On a saturating curve it would jump between the two flat ends."""
    return -volts / step if abs(volts) > 0.05 and volts * (volts + step) < 0 else 1.0
