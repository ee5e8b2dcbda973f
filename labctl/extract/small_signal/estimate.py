"""A FET's equivalent circuit from cold and hot S-parameters (Kumar, after Dambrine)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...data import notices
from ...data.figures import Figure
from ...data.measurements import SParameters
from ...data.results import Notice, Parameter, Result
from ...errors import ExtractionError, InputError, suggestion
from ...numerics.covariance import thermal_voltage
from ..inputs import Inputs, stating_temperature
from ..preparation import Networks, Preparation, blaming_swapped_ports, listed
from ..shifts import Response
from .circuit import Pads
from .cold import MOST_PASSES, ColdData, direct_model
from .extraction import Extraction
from .known_values import (
    KnownValue,
    given_resistance,
    known_cpd,
    pad_of_opens,
    resistance_from_channel,
    threshold_voltage,
)
from .method import METHOD
from .selection import select_circuit

_CHOICES = {
    "estimator": ("joint", "direct", "paper"),
    "pad order": ("inner", "outer"),
    "circuit": ("basic", "extended"),
}


_RESISTANCE_OPTIONS = {"Rs": "rs", "Rd": "rd", "Rg": "rg", "Rc": "rc", "Rs + Rd": "rs_plus_rd"}


@stating_temperature
def extract(
    pinched: Networks,
    forward: Networks,
    hot: Networks,
    *,
    estimator: str = "joint",
    rs: Parameter | float | None = None,
    rd: Parameter | float | None = None,
    rg: Parameter | float | None = None,
    rc: Parameter | float | None = None,
    rs_plus_rd: Parameter | float | None = None,
    channel: Networks | None = None,
    pinch_off: float | None = None,
    pads: str = "inner",
    open: Networks | None = None,
    short: Networks | None = None,
    interpolate: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    temperature: float = 300.0,
    circuit: str = "basic",
    cpd: Parameter | float | None = None,
    swap_ports: bool = False,
) -> Result:
    """Find the extrinsic elements, and a Point with the intrinsic ones for each hot network. Values are SI.

    Port 1 is the gate. A forward network's gate current, where known, is its `bias["i_gate"]`. Give one of
    `rs`, `rd`, `rg`, `rc`, `rs_plus_rd` or `channel` as the known resistance. A Parameter keeps its error.

    `circuit="extended"` allows Rgd, gate leakage, a lossy pinched gate and split pads, each where the data
    call for it. `cpd` gives the drain pad's capacitance, and an `open` without a `short` gives both pads'.
    """
    resistances = {"Rs": rs, "Rd": rd, "Rg": rg, "Rc": rc, "Rs + Rd": rs_plus_rd}
    networks = {"pinched": pinched, "forward": forward, "hot": hot, "channel": channel}
    return extract_with_response(
        networks | {"open": open, "short": short},
        Preparation(("gate", "drain"), fmin, fmax, interpolate, swap_ports=swap_ports),
        resistances,
        estimator=estimator,
        pinch_off=pinch_off,
        pads=pads,
        temperature=temperature,
        circuit=circuit,
        cpd=cpd,
    )[0]


def analyse(inputs: Inputs) -> Result:
    """What `extract` gives, for the measurements of a run or of files."""
    return linearise(inputs)[0]


def linearise(inputs: Inputs) -> tuple[Result, Response]:
    with blaming_swapped_ports(inputs.networks("hot"), inputs.flag("swap_ports")):
        return extract_with_response(
            {role: inputs.networks(role) for role in METHOD.inputs},
            Preparation.for_two_port(inputs),
            {name: inputs.quantity(option) for name, option in _RESISTANCE_OPTIONS.items()},
            estimator=inputs.estimator,
            pinch_off=inputs.value("pinch_off"),
            pads=inputs.choice("pads", "inner"),
            temperature=inputs.temperature,
            circuit=inputs.choice("circuit", "basic"),
            cpd=inputs.quantity("cpd"),
            with_figures=inputs.with_figures,
        )


def extract_with_response(
    networks: Mapping[str, Networks | None],
    preparation: Preparation,
    resistances: Mapping[str, Parameter | float | None],
    *,
    estimator: str,
    pinch_off: float | None,
    pads: str,
    temperature: float,
    circuit: str,
    cpd: Parameter | float | None,
    with_figures: bool = True,
) -> tuple[Result, Response]:
    """What `extract` returns, with the linear response to the bench's errors that the budget needs."""
    for (what, known), word in zip(_CHOICES.items(), (estimator, pads, circuit), strict=True):
        if word not in known:
            raise InputError(f"small-signal has no {what} '{word}'. {suggestion(word, known)}")
    open_alone = bool(listed(networks["open"])) and not listed(networks["short"])
    if estimator != "joint" and (circuit == "extended" or cpd is not None or open_alone):
        raise InputError(
            f"The estimator '{estimator}' has closed forms for the 15 elements only. Use the estimator "
            "'joint' with the extended circuit, with cpd, or with an open dummy that has no short."
        )
    thermal = thermal_voltage(temperature)
    known_resistance, warnings = given_resistance(resistances)
    preparation.warnings += warnings
    with np.errstate(all="ignore"):
        if not open_alone:
            preparation.use_dummies(networks["open"], networks["short"])
        data = ColdData.sort(
            preparation.prepare(networks["pinched"], "pinched", required=True),
            preparation.prepare(networks["forward"], "forward", required=True),
            cast(Pads, pads),
            deembedded=bool(listed(networks["short"])),
        )
        hot = preparation.prepare(networks["hot"], "hot")
        channels = preparation.prepare(networks["channel"], "channel")
        opens = preparation.prepare(networks["open"], "open") if open_alone else []
        gate_pad = pad_of_opens("Cpg", opens)
        drain_pad = known_cpd(cpd, opens)
        lines: list[Figure] = []
        if channels and known_resistance:
            message = (
                f"{known_resistance.name} is the known resistance, so the channel networks were not used."
            )
            preparation.warnings += notices.harmless_assumption(message)
        elif not known_resistance:
            known_resistance, lines = _from_cold_biases(data, channels, hot, pinch_off, preparation.warnings)
        selection = select_circuit(
            data,
            hot,
            known_resistance,
            circuit if estimator == "joint" else "fixed",
            cpg=gate_pad,
            cpd=drain_pad,
        )
        extraction = Extraction(selection, hot, estimator, thermal)
        details = {
            "pads": pads,
            "relation": known_resistance.name if known_resistance else None,
            "temperature": temperature,
        }
        result = extraction.result(preparation.warnings, details | {"circuit": circuit})
        if with_figures:
            result = replace(result, figures=(*extraction.figures(), *lines))
    return result, lambda shifts: extraction.changes(preparation, shifts)


def _from_cold_biases(
    data: ColdData,
    channels: Sequence[SParameters],
    hot: Sequence[SParameters],
    pinch_off: float | None,
    warnings: list[Notice],
) -> tuple[KnownValue | None, list[Figure]]:
    """Rs + Rd from the channel networks or, without any, from forward ones whose gate does not conduct."""
    threshold = threshold_voltage(hot)
    if not channels:
        channels = [
            network
            for network, conducts in zip(data.forward, data.conducting, strict=True)
            if not conducts
            and network.bias.get("v_gate", np.nan) > (-np.inf if pinch_off is None else pinch_off)
        ]
        if len({round(network.bias["v_gate"], 2) for network in channels}) < 4:
            return None, []
    shell = direct_model(data, None, MOST_PASSES).extrinsic
    try:
        known_resistance, line = resistance_from_channel(channels, pinch_off, threshold, shell, data.pads)
    except ExtractionError as error:
        if pinch_off is not None:
            raise
        warnings += notices.harmless_assumption(f"The cold biases do not give Rs + Rd. {error}")
        return None, []
    return known_resistance, [line]
