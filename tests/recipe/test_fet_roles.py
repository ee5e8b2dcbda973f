"""A FET's drain is protected under any name, and other devices on the same probes are left alone."""

import json

import pytest

import labctl
from labctl.errors import InputError

from ..benches import write


def check(folder, device, terminals, driven, probes, **keys):
    """`probes` gives each probe's name in the bench, and then its aliases."""
    wiring = {name: {"smu": "s", "channel": n, "aliases": rest} for n, (name, *rest) in enumerate(probes, 1)}
    bench = {
        "labctl": 1,
        "instruments": {"s": {"driver": "b2900", "address": "GPIB0::1"}},
        "terminals": wiring,
    }
    recipe = {
        "labctl": 1,
        "device": device,
        "terminals": terminals,
        "limits": {t: {"voltage": ["-5 V", "5 V"], "current": ["-1 mA", "1 mA"]} for t in terminals},
        "steps": {"a": {t: {"voltage": "1 V", "compliance": "1 mA"} for t in driven}},
    }
    return labctl.check(
        write(folder, "r.yaml", json.dumps(recipe | keys)), write(folder, "b.yaml", json.dumps(bench))
    )


SHIPPED = [("gate", "anode", "high", "in"), ("drain", "low", "out")]
UNSAFE = {
    "aliases": ("mesfet", ["in", "out"], ["out"], SHIPPED),
    "aliases in the wrong order": ("mesfet", ["out", "in"], ["in", "out"], SHIPPED),
    "an unknown device": ("amplifier", ["in", "out"], ["out"], SHIPPED),
    "a resistor's names": ("my-hemt", ["low", "high"], ["low", "high"], SHIPPED),
    "roles as aliases": ("dut", ["p1", "p2"], ["p2"], [("p1", "gate"), ("p2", "drain")]),
    "the gate unmentioned": ("mesfet", ["drain"], ["drain"], SHIPPED),
    "the gate of an unknown device unmentioned": ("dut", ["out"], ["out"], SHIPPED),
    "short forms": ("dut", ["D", "G"], ["D", "G"], [("G",), ("D",)]),
    "no telling name": ("mesfet", ["x", "y"], ["y"], [("x",), ("y",)]),
}


@pytest.mark.parametrize("case", UNSAFE.values(), ids=UNSAFE)
def test_an_unguarded_drain_needs_the_explicit_key(case, tmp_path):
    with pytest.raises(InputError, match=r"with the gate unbiased.*safe_with_gate_off: true"):
        check(tmp_path, *case)
    assert check(tmp_path, *case, safe_with_gate_off=True).largest


@pytest.mark.parametrize(
    "case",
    [
        ("mesfet", ["in", "out"], ["in", "out"], SHIPPED),
        ("resistor", ["low", "high"], ["low"], SHIPPED),
        ("capacitor", ["low", "high"], ["low", "high"], SHIPPED),
        ("bridge", ["d", "c"], ["d"], [("c",), ("d",)]),
    ],
)
def test_what_is_safe_is_accepted(case, tmp_path):
    assert "note" not in str(check(tmp_path, *case))


def test_check_says_when_it_takes_the_roles_from_the_bias_order(tmp_path):
    plan = check(tmp_path, "mesfet", ["x", "y"], ["x", "y"], [("x",), ("y",)])
    assert "'x' is taken as the gate and 'y' as the drain" in str(plan)
