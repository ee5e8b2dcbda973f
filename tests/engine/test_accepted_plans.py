"""Whatever `check` accepts runs with no wrong bias order, and with nothing beyond what `check` printed.

Recipes, benches and aliases are drawn at random, unsafe ones among them. The judge is the simulator: it
reports every state that the device's pads really passed through.
"""

import json
import random
from collections import Counter
from contextlib import suppress
from unittest import mock

import pytest
from labctl.sim_instruments.damage_monitor import DamageMonitor
from labctl.sim_instruments.world import World

import labctl
from labctl.errors import InputError

from ..benches import HEADER, MATRICES, card_plan, closed_relays, watched_rigs, write

NAMES = [("gate", "drain"), ("g", "d"), ("in", "out"), ("high", "low"), ("d1", "g1")]
SMUS = [
    ("b2900", {}, (1, 2)),
    ("hp4145", {}, (1, 2, 3, 4)),
    ("hp4145", {"model": "4156C"}, (1, 2, 3, 4)),
    ("flex", {}, (4, 5, 6, 7)),
    ("k2600", {"model": "2612B"}, (1, 2)),
    ("k2400", {"jacks": "rear"}, (1,)),
    ("k2450", {"jacks": "front"}, (1,)),
]
"""Each driver, its options and its channels."""
RANGES = {
    ("gate", "voltage"): (-3.0, 0.6),
    ("gate", "current"): (-1e-6, 10e-3),
    ("drain", "voltage"): (-0.5, 4.0),
    ("drain", "current"): (-5e-3, 95e-3),
}
COMPLIANCES = {"voltage": ["100 uA", "1 mA", "20 mA", "100 mA"], "current": ["0.5 V", "1 V", "2 V", "4 V"]}


def draw_bench(rng, names):
    instruments, channels = {}, []
    count = rng.choice([1, 1, 2])
    while len(instruments) < count or len(channels) < 2:
        driver, options, numbers = rng.choice(SMUS)
        n = len(instruments)
        instruments[f"s{n}"] = {"driver": driver, "address": f"GPIB0::{n + 1}::INSTR", "options": options}
        channels += [(f"s{n}", number) for number in numbers]
    instruments["vna"] = {"driver": rng.choice(["e5071b", "pna"]), "address": "GPIB0::16::INSTR"}
    outputs = rng.sample(channels, 2)
    terminals = {}
    for port, (role, name, (smu, channel)) in enumerate(
        zip(("gate", "drain"), names, outputs, strict=True), 1
    ):
        first, *aliases = rng.sample(sorted({role, name}), len({role, name}))
        terminals[first] = {
            "smu": smu,
            "channel": channel,
            "aliases": aliases,
            "port": port,
            "bias_tee": "0.5 ohm",
        }
    return {"labctl": 1, "simulation": {}, "instruments": instruments, "terminals": terminals}


def draw_source(rng, role, other):
    quantity = rng.choice(["voltage", "voltage", "current"])
    unit, (low, high) = "V" if quantity == "voltage" else "A", RANGES[role, quantity]

    def level():
        return f"{0 if rng.random() < 0.15 else rng.uniform(low, high):.2g} {unit}"

    forms = [
        level(),
        level(),
        [level(), level()],
        {"from": level(), "to": level(), "points": rng.randint(3, 9), "back": rng.random() < 0.3},
        {"follow": other, "ratio": rng.choice([-1, -0.5, 0.5])},
        {"find": other, "current": "5 mA", "between": ["-3 V", "0 V"]},
    ]
    source = {
        quantity: rng.choices(forms, [3, 3, 3, 5, 1, 1])[0],
        "compliance": rng.choice(COMPLIANCES[quantity]),
    }
    if rng.random() < 0.1:
        source["pulse"] = {"width": "1 ms", "period": "20 ms", "base": level()}
    if rng.random() < 0.1:
        source["stop_above"] = rng.choice(COMPLIANCES[quantity])
    return source


def draw_pulsed_pair(rng, names):
    """Gate and drain pulse together, from any quiescent point."""
    step = {}
    for role, name in zip(("gate", "drain"), names, strict=True):
        base, first, last = (f"{rng.uniform(*RANGES[role, 'voltage']):.2g} V" for _ in range(3))
        step[name] = {
            "voltage": rng.choice([first, [first, last], {"from": first, "to": last, "points": 4}]),
            "compliance": rng.choice(COMPLIANCES["voltage"]),
            "pulse": {"width": "1 ms", "period": "20 ms", "base": base},
        }
    return step


def draw_recipe(rng, names):
    steps = {}
    for n in range(rng.randint(1, 2)):
        driven = [k for k in rng.sample([0, 1], 2) if rng.random() < 0.9]
        step = {names[k]: draw_source(rng, ("gate", "drain")[k], names[1 - k]) for k in driven}
        if len(step) == 2 and rng.random() < 0.25:
            step = draw_pulsed_pair(rng, names)
        step["on_compliance"] = rng.choice(["flag", "flag", "flag", "end-step"])
        steps[f"s{n}"] = step | rng.choices([{}, {"measure": "s-parameters"}], [6, 1])[0]
    wide = {"voltage": ["-5 V", "5 V"], "current": ["-100 mA", "100 mA"]}
    return {
        "labctl": 1,
        "device": rng.choice(["mesfet", "gan-hemt"]),
        "terminals": rng.sample(names, 2),
        "bias_order": names if rng.random() < 0.85 else names[::-1],
        "limits": dict.fromkeys(names, wide),
        "ramp": {"voltage": rng.choice(["0.5 V", "5 V"])},
        "integration": "short",
        "frequency": {"from": "1 GHz", "to": "2 GHz", "points": 2, "power": "-25 dBm"},
        "steps": steps,
    }


def with_uncertainties(seed, recipe):
    """Half of the recipes leave the integration to labctl, in each step that may."""
    rng = random.Random(f"uncertainty {seed}")
    if rng.random() < 0.5:
        return recipe
    for step in recipe["steps"].values():
        sources = [step[name] for name in recipe["terminals"] if name in step]
        if not sources or "times" in step or any("pulse" in source for source in sources):
            step["integration"] = "short"
            continue
        source = rng.choice(sources)
        least = "0.1 nA" if "voltage" in source else "30 uV"
        source["uncertainty"] = rng.choice([["0.05 %", least], ["0.05 %", least], "0.01 %", least])
    del recipe["integration"]
    return recipe


def problems(seed, folder):
    """What went wrong with one drawn plan, or None if `check` refused it."""
    rng = random.Random(seed)
    names = rng.choice(NAMES)
    recipe = write(folder, f"r{seed}.yaml", json.dumps(with_uncertainties(seed, draw_recipe(rng, names))))
    bench = write(folder, f"b{seed}.yaml", json.dumps(draw_bench(rng, names)))
    try:
        promised = labctl.check(recipe, bench).largest
    except InputError:
        return None
    states, inspect = [], DamageMonitor.inspect

    def watch(monitor, point):
        states.append((point.outputs, list(point.pad_volts), list(point.solution.amps)))
        inspect(monitor, point)

    with mock.patch.object(DamageMonitor, "inspect", watch):
        run = labctl.run(recipe, bench, out=folder / f"run{seed}", report=False)
    # The drawn limits are wider than the device's ratings, so an overstress is the recipe's own doing.
    found = {seen for seen in run.info["watchman"] if not seen.startswith("overstress")}
    for outputs, volts, amps in states:
        for k, name in enumerate(names):
            if outputs[k] is None or outputs[k].resting:
                continue
            most = promised[name]
            # A source in compliance no longer holds its level, and the other terminal may pull it along.
            pulled = outputs[k].quantity == "voltage" and abs(amps[k]) > 0.99 * outputs[k].compliance
            ceiling = max(stress.voltage for stress in promised.values()) if pulled else most.voltage
            if abs(volts[k]) > ceiling * 1.01 + 0.5 * most.current + 2e-3:
                found.add(f"{name} reached {volts[k]:.3g} V against {most.voltage:g} V")
            if abs(amps[k]) > most.current * 1.01 + 1e-7:
                found.add(f"{name} carried {amps[k]:.3g} A against {most.current:g} A")
    return sorted(found)


@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(100, 700), marks=pytest.mark.slow)])
def test_what_check_accepts_is_safe_to_run(seeds, tmp_path):
    outcomes = {seed: problems(seed, tmp_path) for seed in seeds}
    assert {seed: found for seed, found in outcomes.items() if found} == {}
    accepted = sum(found is not None for found in outcomes.values())
    assert 0.25 < accepted / len(seeds) < 0.75


def test_that_property_covers_terminals_that_pulse_together(tmp_path):
    with mock.patch.object(World, "pulse", autospec=True, side_effect=World.pulse) as pulse:
        assert any(
            problems(seed, tmp_path) == [] and any(len(call.args[2]) == 2 for call in pulse.call_args_list)
            for seed in range(100)
        )


def test_the_property_fails_without_the_protection_of_the_drain(tmp_path):
    with mock.patch("labctl.plan.limits._fet_problems", return_value=()):
        assert any("wrong bias order" in str(problems(seed, tmp_path)) for seed in range(100))


POWER_LIMIT, POWER_RATING = "150 mW", "200 mW"
"""The drawn levels reach 400 mW, so only readings can keep the device within its rating."""


def draw_dwelling_step(rng):
    gate = {"voltage": rng.choice(["-3 V", "-1 V", "0 V", ["-3 V", "-0.5 V"]]), "compliance": "1 mA"}
    drain = {
        "voltage": rng.choice(["1 V", "4 V", "4 V", {"from": "3 V", "to": "4 V", "points": 3}]),
        "compliance": rng.choice(["100 uA", "100 mA", "100 mA"]),
    }
    step = {"gate": gate, "drain": drain}
    wait = rng.choice(["0.2 s", "1 s", "4 s", "12 s"])
    match rng.choice(
        ["hold", "settle", "search", "sampling", "pulses", "both", "analyser", "current", "any"]
    ):
        case "hold" | "settle" as key:
            step[key] = wait
        case "search":
            gate["voltage"] = {"find": "drain", "current": "60 mA", "between": ["-3 V", "0 V"]}
            step["settle"] = rng.choice(["0.2 s", "1 s"])
        case "sampling":
            step |= {"measure": "time-sampling", "times": [wait, "13 s"]}
        case "pulses" | "both" as kind:
            drain["voltage"] = {"from": "0 V", "to": "1 V", "points": 4}
            drain["pulse"] = {"width": "5 ms", "period": rng.choice(["0.1 s", "2 s"]), "base": "4 V"}
            if kind == "both":
                gate["pulse"] = drain["pulse"] | {"base": rng.choice(["-3 V", "0 V"])}
        case "analyser":
            step |= {"measure": "s-parameters", "hold": wait}
        case "current":
            step |= {"drain": {"current": rng.choice(["1 mA", "90 mA"]), "compliance": "4 V"}, "hold": wait}
        case "any":
            step = {"gate": draw_source(rng, "gate", "drain"), "drain": draw_source(rng, "drain", "gate")}
            step["hold"] = wait
    return step | {"repeat": rng.choice([1, 1, 2])}


def harm_with_waits(seed, folder):
    """What the damage monitor saw of a plan that dwells, is cut short and is resumed. None if refused."""
    rng, names = random.Random(seed), ("gate", "drain")
    recipe = draw_recipe(rng, names) | {"bias_order": names, "terminals": names}
    recipe["steps"] = {f"s{n}": draw_dwelling_step(rng) for n in range(rng.randint(1, 2))}
    recipe["limits"]["drain"] = recipe["limits"]["drain"] | {"power": POWER_LIMIT}
    recipe["ramp"]["delay"] = rng.choice(["1 ms", "1 ms", "1 s"])
    recipe = with_uncertainties(seed, recipe)
    bench = draw_bench(rng, names)
    bench["terminals"]["drain"]["bias_tee_capacitance"] = rng.choice(["0 F", "220 nF", "10 uF"])
    kind = rng.choice(["interrupt", "interrupt", "timeout", "lost-link"])
    bench["simulation"]["faults"] = [{"kind": kind, "at": rng.randint(30, 300)}]
    paths = [write(folder, f"{n}{seed}.yaml", json.dumps(keys)) for n, keys in (("r", recipe), ("b", bench))]
    out = folder / f"run{seed}"
    with watched_rigs() as rigs:
        try:
            with suppress(KeyboardInterrupt):
                labctl.run(*paths, out=out, sim_values={"drain_max_power": POWER_RATING}, report=False)
        except InputError:
            return None
        run = labctl.resume(out, retry_failed=True, report=False)
    found = [seen for rig in rigs for seen in rig.violations() if not seen.startswith("overstress")]
    found += [f"{output} was left on" for rig in rigs for output in rig.outputs_on()]
    applied = Counter(stress.sweep for stress in run.sites[0].stress)
    return found + [f"{sweep} was applied twice" for sweep, times in applied.items() if times > 1]


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 400), marks=pytest.mark.slow)])
def test_holds_pulses_and_interruptions_do_no_harm(seeds, tmp_path):
    outcomes = {seed: harm_with_waits(seed, tmp_path) for seed in seeds}
    assert {seed: found for seed, found in outcomes.items() if found} == {}
    assert sum(found is not None for found in outcomes.values()) > 0.5 * len(seeds)


@pytest.mark.parametrize(
    ("protection", "harm"),
    [("bias.watch.Watch.look", "overheating"), ("engine.safety.Safety._empty_tee", "charged bias tee")],
)
@pytest.mark.slow
def test_that_property_fails_without_each_protection(protection, harm, tmp_path):
    with mock.patch(f"labctl.{protection}", return_value=None):
        assert any(harm in str(harm_with_waits(seed, tmp_path)) for seed in range(400))


def harm_on_a_probe_card(seed, folder):
    """The same for drawn structures behind a matrix that was left in use. None if the plan is refused."""
    rng, names = random.Random(seed), ("gate", "drain")
    recipe = draw_recipe(rng, names) | {"bias_order": names, "terminals": names}
    bench = draw_bench(rng, names)
    del bench["instruments"]["vna"]
    left = {"left_by": "another-program"}
    bench["instruments"]["matrix"] = {
        "driver": rng.choice(MATRICES),
        "address": "GPIB0::22::INSTR",
        "simulated": left,
    }
    for wiring, number in zip(bench["terminals"].values(), rng.sample(range(1, 9), 2), strict=True):
        del wiring["port"], wiring["bias_tee"]
        wiring |= {
            "input": number,
            "path_resistance": "1 ohm",
            "ratings": {"voltage": "9 V", "current": "1 A"},
        }
    kind = rng.choice(["interrupt", "timeout", "lost-link", "error"])
    bench["simulation"]["faults"] = [{"kind": kind, "at": rng.randint(1, 150)}]
    structures = {name: {terminal: rng.randint(1, 12) for terminal in names} for name in "ab"}
    paths = card_plan(folder, json.dumps(recipe), **structures), write(folder, "b.yaml", json.dumps(bench))
    out = folder / f"run{seed}"
    with watched_rigs() as rigs:
        try:
            with suppress(KeyboardInterrupt):
                labctl.run(*paths, out=out, report=False)
        except InputError:
            return None
        with suppress(KeyboardInterrupt):
            labctl.resume(out, report=False)
    found = [seen for rig in rigs for seen in rig.violations() if not seen.startswith("overstress")]
    found += [f"{output} was left on" for rig in rigs for output in rig.outputs_on()]
    if labctl.open_run(out).status == "complete" and closed_relays(rigs[-1]):
        found.append("relays were left closed")
    return found


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 150), marks=pytest.mark.slow)])
def test_no_relay_moves_live_and_no_sources_meet(seeds, tmp_path):
    outcomes = {seed: harm_on_a_probe_card(seed, tmp_path) for seed in seeds}
    assert {seed: found for seed, found in outcomes.items() if found} == {}
    assert sum(found is not None for found in outcomes.values()) > 0.2 * len(seeds)


def test_an_hp4145_does_not_switch_on_a_drain_that_is_wired_before_its_gate(tmp_path):
    wiring = {"gate": {"smu": "s", "channel": 2}, "drain": {"smu": "s", "channel": 1}}
    smu = {"driver": "hp4145", "address": "GPIB0::1::INSTR"}
    bench = {"labctl": 1, "simulation": {}, "instruments": {"s": smu}, "terminals": wiring}
    step = "gate: {current: {from: 1 mA, to: 4 mA, points: 4}, compliance: 2 V}"
    step += ", drain: {current: 95 mA, compliance: 2 V}"
    recipe = write(tmp_path, "r.yaml", f"{HEADER}steps: {{a: {{{step}}}}}")
    run = labctl.run(recipe, write(tmp_path, "b.yaml", json.dumps(bench)), out=tmp_path / "run", report=False)
    assert run.info["watchman"] == []
