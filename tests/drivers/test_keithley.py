"""The Keithley drivers, on real replies and against the traps that their simulators set."""

from contextlib import suppress

import numpy as np
import pytest

from labctl.errors import BusError, InstrumentError, SetupError
from labctl.instruments.smu import Pulse, Timing

from .support import FAULTS, MEDIUM, OPTIONS, SHORT, Reply, Simulated, built, request, scripted

EMPTY = "0.00000e+00\tQueue Is Empty\t0.00000e+00\t1.00000e+00"


def started(name, ohms=1000.0, options=None, sense=None, lead=0.0, **keys):
    """The driver ready to measure, with a resistor on each channel."""
    channels = (1, 2) if name == "k2600" else (1,)
    terminals = {f"p{n}": {"smu": "it", "channel": n, "sense": sense, "bias_tee": lead} for n in channels}
    options = OPTIONS.get(name, {}) | (options or {})
    bench = Simulated(name, terminals=terminals, options=options, device="load", values={"R": ohms}, **keys)
    bench.driver.wire(dict.fromkeys(channels, sense) if sense else {}, 50.0)
    make_safe(bench.driver)
    bench.driver.prepare()
    return bench


def make_safe(smu):
    smu.connect()
    smu.abort()
    for channel in smu.channels:
        smu.off(channel)


def instrument(bench):
    return bench.simulated_bench.instruments["it"]


class Answers:
    """A transport that gives the next of some replies to each read, whatever was sent."""

    def __init__(self, *replies):
        self.replies = list(replies)

    def open(self, framing):
        pass

    def close(self):
        pass

    def write(self, message, timeout):
        pass

    def read(self, timeout):
        return self.replies.pop(0).encode("latin-1") + b"\n"


def test_a_2600_gets_in_step_past_what_another_program_left():
    identity = "Keithley Instruments Inc., Model 2636B, 4308079, 3.2.2"
    left = ["#0\x00\xfe,\x01,,", "TSP>", "1.0e+00, 2.0e+00, 3.0e+00, 4.0e+00", identity, "TSP>", identity]
    old_error = "2\t-2.85000e+02\tProgram syntax\t3.00000e+01\t0.00000e+00"
    transport = Answers(*left, "labctl 1", old_error, f"3\t{EMPTY}")
    assert built("k2600", transport, model="2636B").connect() == identity
    assert transport.replies == []


@pytest.mark.parametrize(
    ("name", "identity", "cure"),
    [
        ("k2600", "Keithley Instruments Inc., Model 2636B, 4308079, 3.2.2", "give its model"),
        ("k2400", "KEITHLEY INSTRUMENTS INC.,MODEL 2410,4402400,C34 Sep 21 2016 15:30:00/A02  /L/M", "2400"),
        ("k2450", "KEITHLEY INSTRUMENTS INC.,MODEL 2400,04451269,C32", "not a Keithley 2450"),
    ],
)
def test_another_model_is_refused(name, identity, cure):
    with pytest.raises(SetupError, match=cure):
        built(name, Answers(identity, identity), **OPTIONS.get(name, {})).connect()


@pytest.mark.parametrize(
    ("reply", "quantity", "expected"),
    [
        ("+1.001002E-01,+3.643147E-10,+2.355600E+04", "voltage", (0.1, 3.643147e-10, "N")),
        ("+1.000155E+00,-3.875870E-09,+3.994800E+04", "current", (1.000155, -3.87587e-9, "C")),
        ("+1.001002E-01,+9.900000E+37,+2.355700E+04", "voltage", (0.1, np.nan, "V")),
    ],
)
def test_the_readings_of_a_real_2401(reply, quantity, expected):
    bench = started("k2400")
    bench.driver.force(1, quantity, 0.1, 1.0)
    bench.driver.measure([1], SHORT)
    bench.tape.inner = Answers(";".join([reply, *['0,"No error"'] * bench_checks(bench)]))
    trace = bench.driver.measure([1], SHORT)[1]
    np.testing.assert_equal((trace.voltage[0], trace.current[0], trace.status), expected)


def bench_checks(bench):
    """No two messages in a row get replies of as many fields."""
    return 3 - bench.tape.sent[-1].count(":SYST:ERR?")


def test_a_2450_in_another_language_is_named_and_left_alone():
    smu, script = scripted("k2450", jacks="front")
    greeting = "*IDN?", Reply("KEITHLEY INSTRUMENTS,MODEL 2450,04451269,1.7.7b"), "*LANG?", Reply("TSP")
    with script.expecting(*greeting), pytest.raises(SetupError, match="Choose SCPI"):
        smu.connect()


@pytest.mark.parametrize("name", ["k2600", "k2400", "k2450"])
class TestEveryKeithley:
    def test_an_output_that_is_off_is_an_open_circuit(self, name):
        bench = started(name)
        for quantity, compliance in (("current", 1.0), ("voltage", 0.01)):
            assert bench.simulated_bench.stations["it"].operating() == {}
            bench.driver.force(1, quantity, 1e-4, compliance)
            bench.driver.off(1)
        assert bench.simulated_bench.stations["it"].operating() == {}

    def test_four_wires_leave_out_the_leads(self, name):
        for sense, ohms in ((None, 1050), ("4-wire", 1000)):
            smu = started(name, sense=sense, lead=50.0).driver
            for quantity, level, compliance in (("voltage", 1.0, 0.01), ("current", 1e-3, 2.0)):
                smu.force(1, quantity, level, compliance)
                trace = smu.measure([1], MEDIUM)[1]
                assert trace.voltage / trace.current == pytest.approx(ohms, rel=1e-3)
                smu.off(1)

    def test_a_refused_compliance_keeps_the_output_off(self, name):
        bench = started(name)
        with pytest.raises(InstrumentError, match="reports error"):
            bench.driver.force(1, "voltage", 1.0, 50.0)
        assert bench.simulated_bench.outputs_on() == []

    def test_a_stepped_point_is_one_exchange(self, name):
        bench = started(name)
        bench.driver.force(1, "voltage", 0.0, 0.01)
        bench.driver.measure([1], MEDIUM)
        before = len(bench.tape.steps)
        (change,) = request((1, "voltage", [0.5], 0.01)).drives
        assert bench.driver.force_and_measure(change, [1], MEDIUM)[1].current == pytest.approx(5e-4, rel=1e-3)
        assert len(bench.tape.steps) - before == 2

    def test_an_output_that_drops_out_gives_no_reading(self, name):
        bench = started(name)
        bench.driver.force(1, "voltage", 1.0, 0.01)
        instrument(bench).receive(b"smua.source.output=0" if name == "k2600" else b":OUTP OFF")
        with pytest.raises(InstrumentError, match=r"off by itself|803"):
            bench.driver.measure([1], SHORT)

    def test_a_bias_that_another_program_left_can_be_read_down_without_a_reset(self, name):
        """As when `labctl off` empties a bias tee."""
        keys = {"options": OPTIONS.get(name), "simulated": {"left_by": "another-program"}}
        smu = Simulated(name, terminals={"gate": {"smu": "it", "channel": 1}}, device="load", **keys).driver
        make_safe(smu)
        smu.force(1, "voltage", 0.0, 0.01)
        assert smu.measure([1], SHORT)[1].status == "N"

    @pytest.mark.parametrize("timing", [SHORT, MEDIUM, Timing(16)])
    def test_a_reading_takes_the_estimated_time(self, name, timing):
        bench = started(name)
        bench.driver.force(1, "voltage", 1.0, 0.01)
        bench.driver.measure([1], timing)
        taken = bench.timed(lambda: bench.driver.measure([1], timing))
        assert taken >= timing.cycles / 50
        assert bench.driver.reading_time(1, timing) == pytest.approx(taken, rel=0.1)


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("name", ["k2400", "k2450"])
def test_no_fault_passes_for_data_or_keeps_a_box_on(name, kind):
    def measure(smu):
        for volts in (1.0, 2.0):
            smu.force(1, "voltage", volts, 0.01)
            for _ in range(2):
                assert smu.measure([1], SHORT)[1].current == pytest.approx(volts / 1000, rel=0.01)
        smu.off(1)

    clean, noticed = started(name), 0
    first = len(clean.tape.steps) + 1
    measure(clean.driver)
    for at in range(first, len(clean.tape.steps) + 1):
        bench = started(name, faults=[{"kind": kind, "at": at}])
        try:
            measure(bench.driver)
        except InstrumentError:
            noticed += 1
            with suppress(InstrumentError):  # a fault of a reply may still be waiting for one
                make_safe(bench.driver)
            make_safe(bench.driver)
        assert bench.simulated_bench.outputs_on() == [], at
    assert noticed


@pytest.mark.parametrize("name", ["k2400", "k2450"])
def test_a_live_box_is_never_told_its_function_again(name):
    bench = started(name)
    bench.driver.force(1, "voltage", -2.0, 0.01)
    smu = bench.new_driver()
    smu.connect()
    smu.force(1, "voltage", -1.0, 0.01)
    assert ":SOUR:FUNC VOLT" not in ";".join(bench.tape.sent)


def test_a_reset_does_not_stop_a_2400_honouring_the_lid():
    bench = started("k2400", simulated={"interlock": "open"})
    instrument(bench).receive(b":OUTP:ENAB ON")
    bench.driver.prepare()
    with pytest.raises(InstrumentError, match="802"):
        bench.driver.force(1, "voltage", 1.0, 0.01)


@pytest.mark.parametrize(
    ("name", "options", "allowed", "refused"), [("k2600", {"model": "2612B"}, 20, 21), ("k2450", {}, 40, 43)]
)
def test_an_open_interlock_is_named(name, options, allowed, refused):
    smu = started(name, 1e6, options, simulated={"interlock": "open"}).driver
    smu.force(1, "voltage", allowed, 1e-3)
    with pytest.raises(SetupError, match="interlock"):
        smu.force(1, "voltage", refused, 1e-3)
    closed = started(name, 1e6, options).driver
    closed.force(1, "voltage", 150, 1e-3)
    assert closed.measure([1], MEDIUM)[1].current == pytest.approx(150e-6, rel=1e-3)


def test_a_2450_that_holds_its_output_lower_in_silence_gives_no_reading():
    bench = started("k2450", 1e6)
    bench.driver.force(1, "voltage", 100, 1e-3)
    instrument(bench).interlock_open = True
    with pytest.raises(SetupError, match="gives 42 V of 100 V"):
        bench.driver.measure([1], SHORT)


def test_a_long_list_is_sent_in_lines_that_a_2600_can_take():
    bench = started("k2600")
    volts = np.sin(np.arange(700)).tolist()
    traces = bench.driver.sweep(request((1, "voltage", [-1.0], 0.01), (2, "voltage", volts, 0.01)))
    assert traces[2].current * 1000 == pytest.approx(volts, abs=2e-3)
    assert traces[1].current == pytest.approx(np.full(700, -1e-3), rel=1e-3)
    assert max(map(len, bench.tape.sent)) <= 1024


def test_a_second_sweep_on_a_2600_takes_six_messages():
    bench = started("k2600")
    there = [0.1 * n for n in range(21)]
    bench.driver.sweep(request((1, "voltage", [-1.0], 0.01), (2, "voltage", there, 0.01), timing=MEDIUM))
    before = len(bench.tape.sent)
    bench.driver.sweep(
        request((1, "voltage", [-1.0], 0.01), (2, "voltage", there[::-1], 0.01), timing=MEDIUM)
    )
    assert len([message for message in bench.tape.sent[before:] if "sweeping" not in message]) <= 6


@pytest.mark.parametrize("points", [1, 4])
@pytest.mark.parametrize("settle", [0.0, 0.01])
@pytest.mark.parametrize(("base", "order"), [(0.0, [2, 1, 1, 2]), (5.0, [1, 2, 2, 1])])
def test_one_pulse_lies_inside_the_other(base, order, points, settle, monkeypatch):
    bench = started("k2600")
    model, edges = instrument(bench)._triggers, []

    def noting(act):
        def noted(channel, *level):
            edges.append((model._time, channel.number))
            act(channel, *level)

        return noted

    for name in ("_source", "_end_pulse"):
        monkeypatch.setattr(model, name, noting(getattr(model, name)))
    gate, drain = (2, "voltage", [-0.5], 0.01), (1, "voltage", [1.0, 2.0, 3.0, 4.0][:points], 0.01)
    timing, pulse = Timing(0.01, settle=settle), ({2: -2.0, 1: base}, Pulse(500e-6, 0.02))
    traces = bench.driver.sweep(request(gate, drain, timing=timing, pulse=pulse))
    assert traces[1].current * 1000 == pytest.approx(drain[2], abs=0.01)  # four times the noise
    assert [channel for _, channel in edges] == order * points
    times = np.array([time for time, _ in edges]).reshape(points, 4)
    assert times[:, 2] - times[:, 1] == pytest.approx(500e-6, abs=2e-6)
    assert np.diff(times[:, 1]) == pytest.approx(0.02, abs=2e-6)


def test_a_2600_that_reports_an_overrun_gives_no_pulsed_data():
    bench = started("k2600")
    instrument(bench).receive(b"smua.measure.filter.enable=1 smua.measure.filter.count=100")
    asked = request((1, "voltage", [1.0] * 6, 0.01), pulse=({1: 0.0}, Pulse(500e-6, 5e-3)))
    with pytest.raises(InstrumentError, match=r"could not keep to the pulse period|did not finish"):
        bench.driver.sweep(asked)


def test_a_line_that_fails_on_a_2600_is_named_on_the_second_try():
    bench = started("k2600", faults=[{"kind": "error", "command": "limiti=", "times": 2}])
    with pytest.raises(BusError, match="no reply"):
        bench.driver.force(1, "voltage", 1.0, 0.01)
    bench.driver.connect()
    with pytest.raises(BusError, match="last held error -286"):
        bench.driver.force(1, "voltage", 1.0, 0.01)


@pytest.mark.parametrize(
    ("name", "options", "drive", "complaint"),
    [
        ("k2600", {}, (1, "voltage", [41.0], 0.1), "reaches 40.4 V"),
        ("k2600", {"model": "2636B"}, (1, "voltage", [28.0], 0.2), "at most 101 mA"),
        ("k2600", {"model": "2611A"}, (2, "voltage", [1.0], 0.1), "no channel 2"),
        ("k2600", {}, (1, "voltage", [1.0], 1e-9), "at least 10 nA"),
        ("k2400", {"model": "2401"}, (1, "current", [1e-3], 22.0), "reaches 21 V"),
        ("k2450", {}, (1, "voltage", [28.0], 0.2), "at most 105 mA"),
    ],
)
def test_limits_follow_the_model(name, options, drive, complaint):
    smu, _ = scripted(name, **OPTIONS.get(name, {}), **options)
    assert complaint in smu.objection(request(drive))


ENDLESS_SWEEP = b"smua.trigger.arm.stimulus=trigger.EVENT_ID smua.trigger.initiate() waitcomplete()"


@pytest.mark.parametrize(
    ("name", "address", "stuck"),
    [
        ("k2600", "GPIB0::26::INSTR", ENDLESS_SWEEP),
        ("k2600", "TCPIP0::127.0.0.1::5025::SOCKET", ENDLESS_SWEEP),
        ("k2400", "GPIB0::24::INSTR", b":TRIG:SOUR TLIN;:INIT;*OPC?"),
    ],
)
def test_an_smu_that_another_program_left_waiting_can_be_switched_off(name, address, stuck):
    bench = started(name, address=address)
    bench.driver.force(1, "voltage", -2.0, 0.01)
    instrument(bench).receive(stuck)
    smu = bench.new_driver()
    smu.connect()
    assert bench.simulated_bench.stations["it"].operating()[1].voltage == pytest.approx(-2.0)
    make_safe(smu)
    assert bench.simulated_bench.outputs_on() == []


def test_a_2400_that_gives_less_than_its_level_gives_no_reading():
    """As does a 2450 that emulates one, while its interlock is open."""
    bench = started("k2400", 1e6)
    bench.driver.force(1, "voltage", 100, 1e-3)
    instrument(bench).receive(b":SOUR:VOLT 42")
    with pytest.raises(SetupError, match="gives 42 V of 100 V"):
        bench.driver.measure([1], SHORT)


def test_a_reset_that_is_tried_again_still_leaves_a_2400_honouring_the_lid():
    lost_link = {"kind": "lost-link", "command": "*RST", "at": 2}
    bench = started("k2400", simulated={"interlock": "open"}, faults=[lost_link])
    instrument(bench).receive(b":OUTP:ENAB ON")
    with pytest.raises(BusError):
        bench.driver.prepare()
    bench.driver.connect()
    bench.driver.prepare()
    assert instrument(bench).needs_enable


@pytest.mark.parametrize(
    ("name", "options", "lowest"),
    [
        ("k2450", {"jacks": "rear"}, 10e-9),
        ("k2450", {"jacks": "front"}, 1e-6),
        ("k2400", {"jacks": "front", "model": "2420"}, 10e-6),
    ],
)
def test_the_budget_counts_only_on_ranges_that_the_box_has(name, options, lowest):
    smu, _ = scripted(name, **options)
    accuracy = smu.accuracy_with(smu.options_model.model_validate(options))
    assert accuracy.current[0].full_scale == accuracy.forced_current[0].full_scale == lowest
