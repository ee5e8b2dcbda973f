"""Describes a plan to the simulator, in the plain data that it takes."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from ..errors import InputError, suggestion
from ..instruments.registry import simulation_backend
from ..instruments.rf import Stimulus
from ..units import parse_quantity
from .bench import Bench
from .compiler import stimulus_of
from .plan import Plan, Recipe

SHIPPED_STIMULUS = Stimulus(250e6, 8.5e9, 201, -25.0)


def bench_for_simulator(bench: Bench) -> dict[str, Any]:
    assert bench.simulation
    described = bench.model_dump(
        mode="json", include={"instruments", "terminals", "rf_path", "line_frequency"}
    )
    for wiring in described["terminals"].values():
        wiring["bias_tee"] = wiring["bias_tee"] or 0.0
    return described | {"faults": [fault.model_dump() for fault in bench.simulation.faults]}


def settable(device: str) -> dict[str, str]:
    try:
        return simulation_backend().device_parameters(device)
    except ValueError as error:
        raise InputError(f"This device cannot be simulated: {error}") from error


def true_values(recipe: Recipe, texts: Mapping[str, str], origin: str) -> dict[str, float]:
    """The simulated device's values. A recipe's `width` sizes the device too."""
    units = settable(recipe.device)
    sized = {"width": recipe.parameters["width"]} if "width" in recipe.parameters and "width" in units else {}
    values = {}
    for name, text in (sized | dict(texts)).items():
        if name not in units:
            raise InputError(
                f"{origin}: a simulated {recipe.device} has no '{name}'. {suggestion(name, units)}"
            )
        try:
            values[name] = parse_quantity(text, units[name], bare_is_si=True)
        except ValueError as error:
            raise InputError(f"{origin}: {name}: {error}") from error
    return values


def plain_scene(
    bench: Bench, device: str, values: Mapping[str, float], stimulus: Stimulus | None = SHIPPED_STIMULUS
) -> dict[str, Any]:
    """One device under the probes. The VNA is calibrated for `stimulus`, unless the bench says otherwise."""
    assert bench.simulation
    stimulus = stimulus_of(bench.simulation.calibration) if bench.simulation.calibration else stimulus
    keys = ("start", "stop", "points", "power", "spacing")
    calibration = {key: getattr(stimulus, key) for key in keys} if stimulus else None
    seed = bench.simulation.seed
    return {"device": device, "values": values, "seed": seed, "calibration": calibration, "wafer": None}


def scene(plan: Plan, attempts_made: int = 0) -> dict[str, Any]:
    """A resumed run finds the same devices, but must not draw the same noise again."""
    first = next((s for s in plan.subsites if s.structure == "device"), plan.subsites[0])
    stimulus = next(filter(None, (subsite.recipe.stimulus for subsite in plan.subsites)), None)
    return plain_scene(plan.bench, first.recipe.device, first.true_values, stimulus) | {
        "seed": plan.seed,
        "noise_seed": plan.seed + attempts_made,
        "wafer": _wafer(plan) if plan.wafer and plan.wafer.all_dies else None,
    }


def truth(plan: Plan, site: tuple[int, int, int] | None = None) -> dict[str, float]:
    """The simulated device's true values, for comparing. The extraction never sees them."""
    with closing(simulation_backend().local(bench_for_simulator(plan.bench))) as simulated_bench:
        simulated_bench.stage(scene(plan))
        return simulated_bench.truth(site)


def _wafer(plan: Plan) -> dict[str, Any]:
    assert plan.wafer
    by_index = {subsite.index: subsite for subsite in plan.subsites}
    subsites = [by_index.get(index, plan.subsites[0]) for index in range(max(by_index) + 1)]
    known = {name for subsite in subsites for name in settable(subsite.recipe.device)}
    planted = dict(plan.wafer.planted)
    for trend in ("gradient", "scatter"):
        # One map serves every kind of device, so it names values that this one lacks.
        planted[trend] = {name: size for name, size in planted[trend].items() if name in known}
    return planted | {
        "dies": [list(die) for die in plan.wafer.all_dies],
        "subsites": [
            {
                "name": s.name if s.name and s.index == index else f"site{index}",
                "device": s.recipe.device,
                "structure": s.structure,
                "values": s.true_values,
            }
            for index, s in enumerate(subsites)
        ],
    }


def check_scene(plan: Plan) -> None:
    if plan.mode == "wafer" and plan.wafer and not plan.wafer.all_dies:
        raise InputError("A simulated prober has no route of its own. Give the map 'dies' or a 'diameter'.")
    try:
        simulation_backend().check(bench_for_simulator(plan.bench), scene(plan))
    except ValueError as error:
        raise InputError(f"{plan.bench_name} cannot simulate this: {error}") from error
