"""The fourth relation, which separates Rg, Rs, Rd and Rc: given, or from Re Z22 against gate voltage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ... import notices
from ...errors import ExtractionError, InputError
from ...figures import Axis, Figure
from ...measurements import Floats, SParameters
from ...numerics.covariance import standard_errors
from ...numerics.sparameters import named, series, weighted_mean
from ...results import Notice, Parameter
from .circuit import ExtrinsicNetwork, NetworkBatch, Pads

RELATIONS = {
    "Rg": (1, 0, 0, 0),
    "Rs": (0, 1, 0, 0),
    "Rd": (0, 0, 1, 0),
    "Rc": (0, 0, 0, 1),
    "Rs + Rd": (0, 1, 1, 0),
}
"""What each takes of Rg, Rs, Rd and Rc."""


@dataclass(frozen=True)
class Relation:
    name: str
    value: float
    stderr: float


def given_relation(options: Mapping[str, Parameter | float | None]) -> tuple[Relation | None, list[Notice]]:
    """The one relation among `options`. One that an earlier step could not find counts as not given."""
    given = {name: option for name, option in options.items() if option is not None}
    if len(given) > 1:
        raise InputError(
            f"The fourth relation is given {len(given)} times: {', '.join(given)}. Give only one."
        )
    for name, option in given.items():
        value, stderr = (option.value, option.stderr) if isinstance(option, Parameter) else (option, 0.0)
        if value is None:
            return None, notices.assumption(f"{name} was to be the fourth relation, but has no value.")
        if not (math.isfinite(value) and value >= 0 and math.isfinite(stderr or 0.0)):
            raise InputError(f"The fourth relation {name} is {value:g} ohm. Give a resistance of 0 or more.")
        return Relation(name, value, stderr or 0.0), []
    return None, []


def channel_relation(
    networks: Sequence[SParameters], pinch_off: float | None, extrinsic: Floats, pads: Pads
) -> tuple[Relation, Figure]:
    """Rs + Rd as the intercept of Re Z22 = Rs + Rd + K/(Vgs − Vp). Vp is fitted when it is not given."""
    voltage = _gate_voltages(networks, pinch_off)
    resistance = np.array([_drain_resistance(network, extrinsic, pads) for network in networks])
    if not np.isfinite(resistance).all():
        raise ExtractionError("A channel network has no Z22. Check that its gate is above pinch-off.")
    vp = _find_pinch_off(voltage, resistance) if pinch_off is None else pinch_off
    x = 1 / (voltage - vp)
    slope, intercept = np.polyfit(x, resistance, 1)
    columns = [np.ones_like(x), x, *([x**2] if pinch_off is None else [])]
    stderr = standard_errors(np.stack(columns, axis=1), intercept + slope * x - resistance)[0]
    if not (slope > 0 and intercept > 0 and math.isfinite(stderr)):
        raise ExtractionError(
            "Re Z22 of the channel networks does not fall to a positive Rs + Rd as the gate opens. "
            "Check their gate voltages and pinch_off, or give another fourth relation."
        )
    ends = np.array([0.0, x.max()])
    figure = Figure(
        "Rs + Rd from the cold channel",
        (series("Re Z22", x, resistance, "points"), series("Line", ends, intercept + slope * ends, "line")),
        Axis("1/(Vgs − Vp), in 1/V"),
        Axis("Re Z22", "ohm"),
        caption=f"The line meets the axis at Rs + Rd. Vp = {vp:.3g} V.",
    )
    return Relation("Rs + Rd", float(intercept), float(stderr)), figure


def _gate_voltages(networks: Sequence[SParameters], pinch_off: float | None) -> Floats:
    for network in networks:
        if not math.isfinite(network.bias.get("v_gate", math.nan)):
            raise InputError(f"The channel network {named(network)} has no gate voltage. Give it one.")
    voltage = np.array([network.bias["v_gate"] for network in networks])
    if len(np.unique(voltage.round(2))) < (4 if pinch_off is None else 3):
        raise InputError("Rs + Rd needs channel networks at four gate voltages, or at three with pinch_off.")
    if pinch_off is not None and not -math.inf < pinch_off < voltage.min():
        raise InputError(
            f"pinch_off is {pinch_off:g} V, but a channel network is at {voltage.min():g} V. "
            "Use only gate voltages above pinch-off."
        )
    return voltage


def _drain_resistance(network: SParameters, extrinsic: Floats, pads: Pads) -> float:
    stack = NetworkBatch.of([network])
    z22 = ExtrinsicNetwork(stack.omega, extrinsic, pads).z_without_pads(stack.s)[1, 1, 0]
    # Higher up, the gate's capacitance begins to bypass the channel.
    return float(weighted_mean(z22.real, 1.0 * (stack.omega <= stack.omega[len(z22) // 4])))


def _find_pinch_off(voltage: Floats, resistance: Floats) -> float:
    """The Vp that makes the line straightest."""
    low, high = np.log(np.ptp(voltage) * np.array([1e-3, 1e2]))
    for _ in range(6):
        logs = np.linspace(low, high, 33)
        x = 1 / (voltage - voltage.min() + np.exp(logs)[:, None])
        x -= x.mean(axis=1, keepdims=True)
        best = int(np.argmax(x @ resistance / np.linalg.norm(x, axis=1)))
        low, high = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    return float(voltage.min() - np.exp(logs[best]))
