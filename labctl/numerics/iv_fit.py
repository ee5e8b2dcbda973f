"""What the methods on I-V curves share: checked arrays, the fit, its errors and their warnings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data import notices
from ..data.measurements import Floats
from ..data.results import Notice, Parameter, Result
from ..errors import ExtractionError, InputError, suggestion
from .covariance import unit_covariance

Model = Callable[[Floats], tuple[Floats, Floats]]
"""Parameters in; residuals and their Jacobian out."""


_HUGE = 1e30


def columns(**named: ArrayLike) -> list[Floats]:
    """The arguments as float arrays of one length."""
    arrays: list[Floats] = []
    for name, values in named.items():
        try:
            array = np.asarray(values)
            real = None if np.iscomplexobj(array) else array.astype(np.float64)
        except (TypeError, ValueError):
            real = None
        if real is None or real.ndim != 1:
            raise InputError(f"{name} must be a one-dimensional array of real numbers.")
        if arrays and len(real) != len(arrays[0]):
            first = next(iter(named))
            raise InputError(
                f"{name} has {len(real)} values, but {first} has {len(arrays[0])}. Give one for each point."
            )
        arrays.append(real)
    return arrays


def readable(*arrays: Floats) -> tuple[list[Floats], list[Notice]]:
    """The points whose readings are all numbers, and a warning about the rest."""
    # Instruments write overflow as 9.9e37 and the like.
    keep = np.all(np.abs(arrays) < _HUGE, axis=0)
    dropped = notices.points_dropped(int(np.sum(~keep)), len(keep), "a reading is flagged or missing")
    return [array[keep] for array in arrays], dropped


def check_estimator(estimator: str, known: Sequence[str]) -> None:
    if estimator not in known:
        raise InputError(f"There is no estimator '{estimator}'. {suggestion(estimator, known)}")


def check_number(name: str, value: float, *, zero: bool = False) -> None:
    """Refuse anything but a finite number above zero, or with `zero`, zero too."""
    if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise InputError(f"{name} is {value:g}. It must be {'zero or more' if zero else 'above zero'}.")


def require_points(settings: Floats, needed: int, what: str) -> None:
    """Refuse a curve with too few points. `what` names them in the plural, such as 'forward currents'."""
    found = len(np.unique(settings))
    if found < needed:
        raise ExtractionError(f"The method needs {needed} different {what}, and the data hold {found}.")


def as_parameter(given: Parameter | float, unit: str) -> Parameter:
    return given if isinstance(given, Parameter) else Parameter(float(given), 0.0, unit)


def with_warnings(result: Result, first: Sequence[Notice]) -> Result:
    return replace(result, warnings=(*first, *result.warnings))


@dataclass(frozen=True)
class Fit:
    values: Floats
    residuals: Floats
    jacobian: Floats

    def gradient(self) -> Floats:
        """How each value moves with each (weighted) reading, as (value, reading)."""
        scale = np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-300)
        return np.asarray(np.linalg.pinv(self.jacobian / scale) / scale[:, None], dtype=np.float64)


def least_squares(model: Model, start: ArrayLike) -> Fit:
    """Levenberg-Marquardt, evaluating the model once for both residuals and Jacobian."""
    from scipy.optimize import leastsq  # it takes 0.4 s, and many who use this module fit nothing

    latest: dict[bytes, tuple[Floats, Floats]] = {}

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        key = values.tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = model(values)
        return latest[key]

    def jacobian(values: Floats, /, *_: Any, **__: Any) -> Floats:
        return evaluate(values)[1]

    def residuals(values: Floats, /, *_: Any, **__: Any) -> Floats:
        found = evaluate(values)[0]
        return found if np.isfinite(found).all() else np.full_like(found, _HUGE)

    first = np.asarray(start, dtype=np.float64)
    values = leastsq(residuals, first, Dfun=jacobian, full_output=True, maxfev=300)[0]
    fit = Fit(values, *evaluate(values))
    if not (np.isfinite(fit.residuals).all() and np.isfinite(fit.jacobian).all()):
        raise ExtractionError("The model cannot be fitted to these data. Check the columns and their units.")
    return fit


def robust_covariance(fit: Fit, misfit: float) -> Floats:
    """A covariance that holds when noise differs from point to point, as it does across an SMU's ranges.

    Each variance is the larger of the usual one and the sandwich estimate (HC2), which lets every point
    speak for its own noise but is rough on short sweeps. `misfit` is from `covariance.misfit_factor`.
    """
    unit = unit_covariance(fit.jacobian)
    spare = len(fit.residuals) - len(unit)
    lost = ~np.isfinite(np.diag(unit)) | (spare <= 0)
    unit[~np.isfinite(unit)] = 0.0
    influence = fit.jacobian @ unit
    leverage = np.sum(influence * fit.jacobian, axis=1)
    scaled = influence * (fit.residuals / np.sqrt(np.maximum(1 - leverage, 0.01)))[:, None]
    usual = unit * float(fit.residuals @ fit.residuals) / max(spare, 1)
    shares = scaled**2 / np.maximum(np.diag(usual), 1e-300)
    ratio = shares.sum(axis=0)
    # A variance that rests on a few noisy points is itself unsure, so it is widened as by Student's t.
    ratio += np.sum(shares**2, axis=0) / np.maximum(ratio, 1e-300)
    growth = np.sqrt(np.maximum(ratio, 1.0))
    result: Floats = usual * np.outer(growth, growth) * misfit
    result[lost, lost] = np.inf
    return result


def junction_parameters(values: Floats, errors: Floats, thermal: float) -> dict[str, Parameter]:
    """n and Is, from v0 and ln Is with their standard errors."""
    saturation = float(np.exp(values[1])) or math.nan
    return {
        "n": notices.estimate(values[0] / thermal, errors[0] / thermal, ""),
        "Is": notices.estimate(saturation, saturation * errors[1], "A"),
    }


def uncertain(parameters: Mapping[str, Parameter], reason: str) -> list[Notice]:
    """Like `notices.uncertain`, but a junction's Is is extrapolated, so it may be a decade uncertain."""
    doubtful = [
        name
        for name, parameter in parameters.items()
        if notices.uncertain({name: parameter}, reason, math.log(10) if name == "Is" else 0.5)
    ]
    return notices.unidentifiable(doubtful, reason)


def ideality_notices(n: Parameter) -> list[Notice]:
    if n.value is None or (n.value + 3 * (n.stderr or 0) >= 0.98 and n.value <= 10):
        return []
    return notices.unphysical(
        f"n is {n.value:.3g}, but a junction's is 1 or a few times that. Check the temperature and units.",
        ("n", "Is"),
    )


def cell(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
