"""What the shipped SMU contract cannot ask: faults, timing, and what a simulator alone can see.

The resistor lies between two channels. test_keithley.py has the SMUs with only one.
"""

from contextlib import suppress

import numpy as np
import pytest

from labctl.errors import InstrumentError
from labctl.instruments.smu import Timing

from .support import FAULTS, MEDIUM, SHORT, Simulated, pulses, request

CHANNELS = {"flex": (4, 5)}
SMUS = ["hp4145", "b2900", "flex", "k2600"]
VOLTS = [0.5, 1.0, 1.5, 2.0, 2.5]


def amps_at(volts):
    """The simulated resistor's law, with the values that the bench below gives it."""
    return 0.01 * np.tanh(np.asarray(volts) / (500 * 0.01))


class Bench(Simulated):
    def __init__(self, name, sense=None, lead=0.0, **keys):
        self.high, self.low = CHANNELS.get(name, (1, 2))
        self.sense = {self.high: sense} if sense else {}
        terminals = {
            "high": {"smu": "it", "channel": self.high, "sense": sense, "bias_tee": lead},
            "low": {"smu": "it", "channel": self.low},
        }
        super().__init__(name, terminals=terminals, device="resistor", values={"R0": 500, "Is": 0.01}, **keys)

    def start(self):
        self.driver.wire(self.sense, 50.0)
        self.make_safe()
        self.driver.prepare()
        return self.driver

    def make_safe(self):
        self.driver.connect()
        self.driver.abort()
        for channel in (self.high, self.low):
            self.driver.off(channel)

    def bias(self, volts, compliance=0.02):
        self.driver.force(self.low, "voltage", 0.0, 0.02)
        self.driver.force(self.high, "voltage", volts, compliance)

    def iv(self, volts, compliance=0.02, **keys):
        return request((self.low, "voltage", [0.0], 0.02), (self.high, "voltage", volts, compliance), **keys)

    def sweep(self, asked):
        assert self.driver.objection(asked) is None
        assert self.driver.longest_sweep(asked) == len(asked)
        for drive in asked.drives if self.driver.holds_bias_around_sweeps else ():
            self.driver.force(drive.channel, drive.quantity, drive.resting(0), drive.compliance)
        return self.driver.sweep(asked)

    def current(self):
        return self.driver.measure([self.high, self.low], SHORT)[self.high].current[0]

    def all_off(self):
        for channel in (self.high, self.low):
            self.driver.off(channel)


@pytest.fixture(params=SMUS)
def name(request):
    return request.param


@pytest.fixture
def bench(name):
    bench = Bench(name)
    bench.start()
    return bench


def test_building_and_planning_send_nothing(name):
    bench = Bench(name)
    smu, asked = bench.driver, bench.iv(VOLTS)
    assert smu.objection(asked) is None and smu.longest_sweep(asked) == 5 and smu.sweep_time(asked) > 0
    assert "Lower" in smu.objection(bench.iv([300.0])) and "Lower" in smu.objection(bench.iv([1.0], 5.0))
    assert bench.tape.steps == []


@pytest.mark.parametrize(
    "volts", [VOLTS, VOLTS[::-1], [-1.0, -0.5, 0.0, 0.5], [0.5 * 10 ** (n / 10) for n in range(8)]]
)
def test_sweeps_and_ends_as_it_says(bench, volts):
    trace = bench.sweep(bench.iv(volts, timing=MEDIUM))[bench.high]
    assert trace.voltage == pytest.approx(volts, abs=1e-3) and trace.status == "N" * len(volts)
    assert trace.current == pytest.approx(amps_at(trace.voltage), rel=4e-3, abs=1e-8)
    if bench.driver.holds_bias_around_sweeps:
        assert bench.current() == pytest.approx(amps_at(volts[-1]), rel=1e-2)
    else:
        assert bench.simulated_bench.outputs_on() == []


def test_two_channels_step_together_and_swap_roles(bench):
    for first, second in [(bench.high, bench.low), (bench.low, bench.high)]:
        both = [(first, "voltage", VOLTS, 0.02), (second, "voltage", [-0.5 * v for v in VOLTS], 0.02)]
        traces = bench.sweep(request(*both, timing=MEDIUM))
        assert traces[first].current == pytest.approx(amps_at(1.5 * np.array(VOLTS)), rel=4e-3)
        assert traces[second].voltage == pytest.approx(-0.5 * np.array(VOLTS))
        bench.bias(1.0)
        assert bench.current() == pytest.approx(amps_at(1.0), rel=1e-2)
        bench.all_off()


def test_compliance_is_flagged_on_both_channels(bench):
    traces = bench.sweep(bench.iv(VOLTS, compliance=0.003))
    assert (traces[bench.high].status, traces[bench.low].status) == ("NNNCC", "NNNTT")
    bench.bias(2.5, compliance=0.003)
    trace = bench.driver.measure([bench.high], MEDIUM)[bench.high]
    assert trace.status == "C" and trace.current[0] == pytest.approx(0.003, rel=1e-2)


def test_a_sensed_voltage_is_the_one_at_the_probe(name):
    for sense in Bench(name).driver.sense_inputs:
        bench = Bench(name, sense, lead=50.0)
        smu = bench.start()
        bench.bias(2.0)
        spot = smu.measure([bench.high], MEDIUM)[bench.high]
        bench.all_off()
        for trace in (spot, bench.sweep(bench.iv(VOLTS, timing=MEDIUM))[bench.high]):
            assert trace.current == pytest.approx(amps_at(trace.voltage), rel=5e-3)


def test_pulses_or_says_that_it_cannot(bench):
    asked = bench.iv(VOLTS, pulse=pulses(bench.high, 2e-3, 0.05))
    if objection := bench.driver.objection(asked):
        assert "cannot pulse" in objection and bench.driver.longest_sweep(asked) == 0
        return
    traces = bench.sweep(asked)
    assert traces[bench.high].current == pytest.approx(amps_at(VOLTS), rel=0.05, abs=1e-4)
    assert set(traces[bench.low].status) == {"U" if np.isnan(traces[bench.low].current).all() else "N"}
    assert abs(bench.current()) < 1e-6
    steady = bench.sweep(bench.iv(VOLTS, timing=MEDIUM))[bench.high]
    assert steady.current == pytest.approx(amps_at(VOLTS), rel=2e-3)
    assert "pulse" in bench.driver.objection(
        bench.iv(VOLTS, pulse=pulses(bench.high, 2e-3, 0.05), timing=MEDIUM)
    )


def test_a_dead_runs_bias_comes_down_one_channel_at_a_time(bench):
    bench.bias(2.0)
    bench.driver.link.write("*IDN?" if "*IDN?" in bench.tape.sent else "TI1")  # never read
    bench.driver.link.write("NONSENSE")
    on, smu = bench.simulated_bench.outputs_on(), bench.new_driver()
    smu.connect()
    smu.abort()
    assert len(on) == 2 and bench.simulated_bench.outputs_on() == on
    assert smu.outputs_on() in (None, (bench.high, bench.low))
    smu.off(bench.high)
    assert bench.simulated_bench.outputs_on() == on[1:]
    smu.off(bench.high)
    smu.off(bench.low)
    assert bench.simulated_bench.outputs_on() == []


def test_a_level_can_be_ramped_down_after_reconnecting(bench):
    bench.bias(2.0)
    bench.driver.connect()
    before = len(bench.tape.sent)
    bench.driver.force(bench.high, "voltage", 1.0, 0.02)
    assert not {"US", f"CN {bench.high}", "*RST"} & set(bench.tape.sent[before:])
    assert len(bench.simulated_bench.outputs_on()) == 2


@pytest.mark.parametrize("new_process", [False, True])
def test_an_interrupted_sweep_is_stopped(bench, monkeypatch, new_process):
    def interrupted(seconds):
        if seconds > 0.1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bench.simulated_bench, "sleep", interrupted)
        bench.sweep(bench.iv(VOLTS, timing=Timing(16)))
    assert bench.simulated_bench.outputs_on()
    if new_process:
        bench.driver = bench.new_driver()
    bench.start()
    assert bench.simulated_bench.outputs_on() == []
    assert bench.sweep(bench.iv([0.2, 0.4]))[bench.high].current == pytest.approx(
        amps_at([0.2, 0.4]), rel=0.02
    )


@pytest.mark.parametrize("timing", [SHORT, MEDIUM, Timing(16, 0.5, 0.02)])
def test_estimates_are_within_a_tenth_of_the_simulated_time(bench, timing):
    smu, asked = bench.driver, bench.iv([1 + n / 40 for n in range(81)], timing=timing)
    bench.sweep(asked)
    bench.bias(1.0)
    smu.measure([bench.high, bench.low], timing)
    taken = bench.timed(lambda: smu.measure([bench.high, bench.low], timing))
    assert smu.reading_time(2, timing) == pytest.approx(taken, rel=0.1)
    if not smu.holds_bias_around_sweeps:
        bench.all_off()
    assert smu.sweep_time(asked) == pytest.approx(bench.timed(lambda: smu.sweep(asked)), rel=0.1)


def measuring(bench):
    """Yields what was forced and what was read, with replies of one shape in a row."""
    for volts in (1.0, 2.0):
        bench.bias(volts)
        for _ in range(2):
            yield [volts], bench.driver.measure([bench.high], SHORT)[bench.high].current
    bench.all_off()
    for volts in ([0.5, 1.0], [1.5, 2.0]):
        yield volts, bench.sweep(bench.iv(volts))[bench.high].current
    bench.all_off()
    assert bench.simulated_bench.outputs_on() == []


@pytest.mark.parametrize("kind", FAULTS)
def test_no_fault_passes_for_data_or_keeps_an_output_on(name, kind):
    clean = Bench(name)
    clean.start()
    first = len(clean.tape.steps) + 1
    list(measuring(clean))
    steps, noticed = clean.tape.steps, 0
    # Each kind strikes every fifth transaction, and every one that starts a sweep or sets a compliance.
    crucial = [
        n
        for n, s in enumerate(steps, 1)
        if any(w in str(s) for w in ("INIT", "XE", "ME1", "PROT ", "*TRG", ".limit"))
    ]
    for at in {*range(first + FAULTS.index(kind) % 5, len(steps) + 1, 5), *crucial}:
        bench = Bench(name, faults=[{"kind": kind, "at": at}])
        bench.start()
        try:
            for volts, amps in measuring(bench):
                assert amps == pytest.approx(amps_at(volts), rel=0.02), f"at {at}"
        except InstrumentError:
            noticed += 1
            with suppress(InstrumentError):  # a fault of a reply may still be waiting for one
                bench.make_safe()
            bench.make_safe()
        assert bench.simulated_bench.outputs_on() == [], f"at {at}"
    assert noticed
