import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.errors import BusError, InstrumentError, SetupError
from labctl.instruments.smu import Timing

from .support import MEDIUM, SHORT, Reply, Simulated, request, scripted

LOG = [1e-6 * 10 ** (n / 10) for n in range(31)]
LINEAR = [n * 1e-3 for n in range(2, 48)]


def polled(*commands):
    return [step for command in commands for step in (command, 0)]


def connected(**options):
    smu, script = scripted("hp4145", **options)
    with script.expecting(0x42, *polled("BC"), "ID", 0x42, "ID", 0x42):
        assert smu.connect() == "HP 4145 (no reply to ID)"
    return smu, script


def forcing():
    smu, script = connected()
    with script.expecting(*polled("DV1,0,-1.2350E+00,1.0000E-04")):
        smu.force(1, "voltage", -1.2346, 1e-4)
    return smu, script


def sweeping(count, *replies):
    """The wire for a 0 V upwards sweep of channel 1, up to its data."""
    stop = f"{count - 1:.4E}"
    definition = ["DE CH1", "CH2", "CH3", "CH4", "VS1", "VS2", "VM1", "VM2", "CH1,'V1','I1',1,1"]
    source = [f"SS VR1,0.0000E+00,{stop},1.0000E+00,8.0000E-02", "HT 0", "DT 0", "SM DM2", "LI 'I1'"]
    return [*polled(*definition, *source, "IT1", "BC"), "MD ME1", 16, 16, 1, "DO 'I1'", *map(Reply, replies)]


def test_a_4145b_gives_its_identity_and_gets_cr_lf():
    smu, script = scripted("hp4145")
    with script.expecting(0, *polled("BC", "ID", "BC"), "ID", Reply("ID HP4145B 1.0,1.0")):
        assert smu.connect() == "HP4145B 1.0,1.0"
    assert script.framing.write == "\r\n"


def test_silence_to_id_is_accepted_once_and_not_asked_again():
    smu, script = scripted("hp4145")
    ignored = [*polled("ID", "BC"), "ID", Reply(None), 0, *polled("BC")]
    with script.expecting(0, *polled("BC"), *ignored, *ignored, 0, *polled("BC")):
        assert smu.connect() == smu.connect()


def test_another_analyser_is_refused():
    smu, script = scripted("hp4145")
    steps = [0, *polled("BC", "ID", "BC"), "ID", Reply("HP4156B")]
    with script.expecting(*steps), pytest.raises(SetupError, match="not an HP 4145"):
        smu.connect()


def test_user_mode_is_entered_only_when_a_command_is_refused():
    smu, script = connected()
    with script.expecting("DV2", 0x42, *polled("US", "DV2", "DV1")):
        smu.off(2)
        smu.off(1)


@pytest.mark.parametrize(("status", "words"), [(0x42, "syntax"), (0x48, "illegal"), (0x82, "lid is open")])
def test_a_refusal_is_raised(status, words):
    smu, script = forcing()
    with script.expecting("DI2,0,4.7000E-02,2.0000E+00", status), pytest.raises(InstrumentError, match=words):
        smu.force(2, "current", 0.047, 2.0)


def test_reads_a_real_spot_reply_and_reports_the_level_as_rounded():
    smu, script = forcing()
    with script.expecting(*polled("IT2"), "TI1", Reply("NAI-14.74702E-12")):
        trace = smu.measure([1], MEDIUM)[1]
    assert (trace.voltage[0], trace.current[0], trace.status) == (-1.235, -14.74702e-12, "N")


@pytest.mark.parametrize("reply", ["NBI 1.0000E-03", "NAV 1.0000E-03", "N 1.0000E-03", "NAI 1.000E-03"])
def test_a_reading_of_something_else_is_refused(reply):
    smu, script = forcing()
    with script.expecting(*polled("IT1"), "TI1", Reply(reply)), pytest.raises(BusError):
        smu.measure([1], SHORT)


def test_silence_at_the_first_reading_points_to_the_interlock():
    smu, script = forcing()
    with script.expecting(*polled("IT1"), "TI1", Reply(None)), pytest.raises(BusError, match="shorting plug"):
        smu.measure([1], SHORT)


def test_a_repeated_reading_must_prove_that_it_is_not_stale():
    smu, script = forcing()
    same = ["TI1", Reply("NAI 1.0000E-03")]
    with script.expecting(*polled("IT1"), *same, *same, "TV5", Reply("NAI 2.0000E-03")):
        smu.measure([1], SHORT)
        with pytest.raises(BusError):
            smu.measure([1], SHORT)


@pytest.mark.parametrize(
    ("replies", "values", "status"),
    [
        (["N 70.348E-06,N 75.884E-06,N 81.871E-06,"], [70.348e-6, 75.884e-6, 81.871e-6], "NNN"),
        (["N 998.97E-06,N 1.0605E-03,"], [998.97e-6, 1.0605e-3], "NN"),
        (["N 79.365E-03,C 80.044E-03,"], [79.365e-3, 80.044e-3], "NC"),
        (["N 1.6740E+00", "C 3.0000E+00"], [1.674, 3.0], "NC"),
        (["C 995.93E-06,V 999.99E-03"], [995.93e-6, math.nan], "CV"),
        (["N+8.321900E-004,N-2.994400E-005,"], [8.3219e-4, -2.9944e-5], "NN"),
    ],
)
def test_real_sweep_replies(replies, values, status):
    smu, script = connected()
    with script.expecting(*sweeping(len(values), *replies), *polled("US", "DV1")):
        trace = smu.sweep(request((1, "voltage", range(len(values)), 0.08)))[1]
    assert trace.current == pytest.approx(values, nan_ok=True) and trace.status == status


def test_a_sweep_with_a_point_missing_is_refused():
    smu, script = connected()
    with (
        script.expecting(*sweeping(3, "N 70.348E-06,N 75.884E-06")),
        pytest.raises(BusError, match="3 readings"),
    ):
        smu.sweep(request((1, "voltage", range(3), 0.08)))


def gate_and_drain(gate, ratio, limit=2.0):
    return request((1, "current", gate, 2.0), (2, "current", [ratio * i for i in gate], limit))


@pytest.mark.parametrize(
    ("asked", "count"),
    [
        (gate_and_drain(LOG + LINEAR, -0.5), 31),
        (gate_and_drain(LINEAR, -0.5), 46),
        (gate_and_drain(LINEAR, 0, limit=1.0), 46),
        (gate_and_drain(LINEAR, -0.5, limit=1.0), 0),  # the follower would get the gate's compliance
        (gate_and_drain(LINEAR, -0.333), 0),
        (request((1, "voltage", [0, 1, 2], 0.01), (2, "voltage", [0.5, 1.5, 2.5], 0.01)), 3),
        (request((1, "voltage", [0, 1, 2], 0.01), (2, "current", [0, 1e-3, 2e-3], 0.01)), 0),
        (request((1, "voltage", [0, 1, 2, 3], 0.01), (2, "voltage", [1, 1, 1, 2], 0.01)), 3),
        (request((1, "voltage", [n / 3 for n in range(9)], 0.01)), 0),
        (request((1, "current", [9.96e-3 + n * 2e-5 for n in range(9)], 2.0)), 3),  # then a coarser range
        (request((1, "current", [1e-6 * 10 ** (n / 20) for n in range(9)], 2.0)), 0),
        (request((1, "current", LOG[::-1], 2.0)), 0),
        (request((1, "voltage", [1.0] * 5, 0.01)), 0),
        (request((1, "voltage", [n / 100 for n in range(600)], 0.01)), 512),
        (request((1, "voltage", [n / 100 for n in range(600)], 0.01), (2, "voltage", [0.0], 0.01)), 256),
        (request((1, "voltage", [0, 1, 2], 0.01), timing=Timing(1, settle=7)), 0),
    ],
)
def test_longest_sweep(asked, count):
    assert scripted("hp4145")[0].longest_sweep(asked) == count


def simulated(**settings):
    wiring = {"gate": {"smu": "it", "channel": 1}, "drain": {"smu": "it", "channel": 2}}
    bench = Simulated("hp4145", terminals=wiring, simulated=settings)
    bench.driver.connect()
    bench.driver.prepare()
    return bench


@pytest.mark.parametrize("settings", [{}, {"model": "4145B", "separator": "crlf"}])
def test_cold_fet_sweeps_agree_with_stepping(settings):
    bench = simulated(**settings)
    smu = bench.driver
    for gate in (LOG, LINEAR):
        swept = smu.sweep(gate_and_drain(gate, -0.5))
        for n in (0, 7, 23, -1):
            smu.force(1, "current", gate[n], 2.0)
            smu.force(2, "current", -0.5 * gate[n], 2.0)
            stepped = smu.measure([1, 2], MEDIUM)
            assert swept[1].voltage[n] == pytest.approx(stepped[1].voltage[0], abs=2e-3)
            assert swept[2].current[n] == stepped[2].current[0]
        smu.off(2)
        smu.off(1)
    assert {"SS IR2,1.0000E-06,1.0000E-03,2.0000E+00", "RT -0.5"} <= set(bench.tape.sent)
    assert bench.simulated_bench.violations() == []


def test_a_follower_inherits_no_earlier_ratio_or_offset():
    bench = simulated()
    by_ratio = gate_and_drain([1e-3, 2e-3, 3e-3], -0.5)
    by_offset = request((1, "current", [1e-3, 2e-3, 3e-3], 2.0), (2, "current", [2e-3, 3e-3, 4e-3], 2.0))
    for asked in (by_ratio, by_ratio, by_offset):
        bench.driver.sweep(asked)
    ties = [sent for sent in bench.tape.sent if sent[:2] in ("RT", "FS")]
    assert ties == ["FS 0", "RT -0.5", "RT -0.5", "RT 1", "FS 1.0000E-03"]


@given(
    start=st.sampled_from([1e-7, 2.5e-6, 3e-5, -1e-6]),
    per_decade=st.sampled_from([10, 25, 50]),
    count=st.integers(2, 16),
)
def test_a_log_sweep_has_its_points_wherever_it_stops(start, per_decade, count):
    amps = [start * 10 ** (n / per_decade) for n in range(count)]
    trace = simulated().driver.sweep(request((1, "current", amps, 2.0)))[1]
    assert trace.current == pytest.approx(amps, rel=5e-3)


def test_pause_follows_each_write():
    smu, _ = connected(pause="100 ms")
    assert smu.link.now() == pytest.approx(0.3)


@pytest.mark.parametrize("model", ["4145A", "4145B"])
def test_silence_with_eoi_off_names_the_switch_and_not_the_cable(model):
    with pytest.raises(BusError, match="rear EOI switch") as caught:
        simulated(model=model, eoi="off")
    assert "Check the address" not in str(caught.value)


def test_its_offsets_are_calibrated_at_the_start_and_then_at_intervals():
    wiring = {"gate": {"smu": "it", "channel": 1}, "drain": {}}
    bench = Simulated("hp4145", terminals=wiring, simulated={"drift": 1000})
    smu, wait = bench.driver, bench.simulated_bench.sleep

    def offset():
        return smu._spot("V", 6)[1]  # VM2 is wired to nothing

    wait(3600)
    smu.connect()
    smu.prepare()
    assert abs(offset()) < 2e-4
    wait(120)
    smu.calibrate_if_due()
    assert offset() == pytest.approx(2e-3, abs=2e-4)
    wait(240)
    smu.force(1, "voltage", -1.0, 1e-3)
    smu.calibrate_if_due()  # never with an output on
    assert offset() == pytest.approx(6e-3, abs=2e-4)
    smu.off(1)
    smu.calibrate_if_due()
    assert abs(offset()) < 2e-4
    assert [sent for sent in bench.tape.sent if sent.startswith("CA")] == ["CA1", "CA0"] * 2
    after = bench.tape.steps[bench.tape.steps.index("CA1") + 1 : bench.tape.steps.index("CA0")]
    assert after[0] & 16 and not after[-1] & 16
