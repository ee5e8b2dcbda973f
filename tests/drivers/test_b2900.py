import math
import struct

import pytest

from drivers.b2900 import traces
from drivers.scpi import Scpi
from labctl.errors import BusError, InstrumentError, SetupError
from labctl.instruments.smu import Drive, Pulse

from .support import MEDIUM, NO_ERROR, Reply, Simulated, request, scpi, scpi_greeting, scripted
from .test_hp4145 import LINEAR, LOG

IDENTITY = "Keysight Technologies,B2902A,MY51143745,3.4.2011.5100"
GUARDS = ":SOUR1:FUNC:MODE VOLT;:SENS1:CURR:PROT 0.0001;:SOUR1:FUNC:MODE?;:SENS1:CURR:PROT?"
LEVEL = ":SOUR1:VOLT 0.1;:SOUR1:VOLT:TRIG 0.1;:SOUR1:VOLT:MODE FIX;:SOUR1:FUNC:SHAP DC"
SPOT = (
    ":FORM ASC;:SENS1:CURR:APER 0.02;:SENS1:CURR:RANG:AUTO ON;:TRIG1:SOUR AINT;:TRIG1:ACQ:DEL 0;:MEAS? (@1)"
)


def connected():
    smu, script = scripted("b2900")
    with script.expecting(*scpi_greeting(IDENTITY)):
        assert smu.connect() == IDENTITY
    return smu, script


def forcing():
    smu, script = connected()
    on = scpi(":OUTP1 ON;:OUTP1?", "1")
    with script.expecting(*scpi(GUARDS, "VOLT", "+1.00000000E-004"), *scpi(LEVEL), *on):
        smu.force(1, "voltage", 0.1, 1e-4)
    return smu, script


def spot(reply):
    smu, script = forcing()
    with script.expecting(*scpi(SPOT, reply, checks=2)):
        return smu.measure([1], MEDIUM)[1]


def test_a_stepped_point_is_one_exchange_to_force_and_one_to_measure():
    smu, script = forcing()
    real = "+1.006642E-01,+7.700000E-09,+1.000000E+00,+0.000000E+00,"
    with script.expecting(
        *scpi(SPOT, real + "+1.000000E-01", checks=2),
        *scpi(":SOUR1:VOLT 0.2;:SOUR1:VOLT:TRIG 0.2"),
        *scpi(":MEAS? (@1)", real + "+2.000000E-01"),
    ):
        first = smu.measure([1], MEDIUM)[1]
        smu.force(1, "voltage", 0.2, 1e-4)
        second = smu.measure([1], MEDIUM)[1]
    assert (first.voltage[0], first.current[0], first.status, second.voltage[0]) == (0.1, 7.7e-9, "N", 0.2)


def test_a_refused_compliance_stops_the_level_and_the_output():
    smu, script = connected()
    refusal = Reply('VOLT;+1.00000000E-001;-222,"Data out of range; too small"')
    with (
        script.expecting(f"{GUARDS};:SYST:ERR?", refusal, ":SYST:ERR?", Reply(NO_ERROR)),
        pytest.raises(InstrumentError, match=r"-222 \(Data out of range; too small\)"),
    ):
        smu.force(1, "voltage", 0.1, 1e-4)


def test_a_compliance_that_reads_back_wrong_does_too():
    smu, script = connected()
    with script.expecting(*scpi(GUARDS, "VOLT", "+1.00000000E-001")), pytest.raises(SetupError, match="PROT"):
        smu.force(1, "voltage", 0.1, 1e-4)


def test_status_words_and_sentinels():
    limited = spot("+5.0E-02,+1.0E-04,+1.0E+00,+4.0E+00,+1.0E-01")
    assert (limited.status, limited.voltage[0]) == ("C", 0.05)
    overflowed = spot("+1.0E-01,+9.900000E+37,+1.0E+00,+0.0E+00,+1.0E-01")
    assert overflowed.status == "V" and math.isnan(overflowed.current[0])
    with pytest.raises(InstrumentError, match="overheating"):
        spot("+1.0E-01,+1.0E-05,+1.0E+00,+3.2E+01,+1.0E-01")


@pytest.mark.parametrize(
    "reply",
    [
        "+1.0E-01,+9.910000E+37,+1.0E+00,+0.0E+00,+1.0E-01",  # no value
        "+1.0E-01,+1.0E-05,+1.0E+00,+0.0E+00,+2.0E-01",  # another level
        "+1.0E-01,+1.0E-05,+1.0E+00,+1.0E+00,+1.0E-01",  # a current source
        "+1.0E-01,+1.0E-05,+1.0E+00,+0.5E+00,+1.0E-01",
    ],
)
def test_a_reading_that_is_not_the_one_asked_for_is_refused(reply):
    with pytest.raises(BusError):
        spot(reply)


def test_a_list_sweep_on_the_wire():
    smu, script = forcing()
    settings = (
        ":FORM REAL,64;:SENS1:CURR:APER 0.0002;:SENS1:CURR:RANG:AUTO ON;:SOUR1:LIST:VOLT 0.1,0.7;"
        ":SOUR1:VOLT:MODE LIST;:SOUR1:SWE:RANG AUTO;:SOUR1:FUNC:TRIG:CONT ON;"
        ":TRIG1:SOUR AINT;:TRIG1:COUN 2;:TRIG1:ACQ:DEL 0"
    )
    with script.expecting(
        *scpi(settings),
        *scpi(":INIT (@1);:STAT:OPER:COND?", "+1152"),
        *scpi(":STAT:OPER:COND?", "+1154", checks=2),
        *scpi(":STAT:OPER:COND?", "+1170"),
        ":FETC:ARR? (@1)",
        Reply(struct.pack(">10d", 0.1, 1e-5, 0, 0, 0.1, 0.7, 7e-5, 1, 0, 0.7)),
        *scpi(":SOUR1:VOLT 0.7;:SOUR1:VOLT:TRIG 0.7;:SOUR1:VOLT:MODE FIX;:STAT:QUES:COND?", "+0"),
    ):
        assert smu.sweep(request((1, "voltage", [0.1, 0.7], 1e-4)))[1].current.tolist() == [1e-5, 7e-5]


def test_an_output_that_stays_on_is_not_called_off():
    smu, script = connected()
    with (
        script.expecting(
            *scpi(":ABOR:ALL (@1,2)", checks=2),
            *scpi(":STAT:OPER:COND?", "+1170", checks=2),
            *scpi(":SOUR2:VOLT 0;:SOUR2:CURR 0;:OUTP2 OFF;:OUTP2?", "1"),
        ),
        pytest.raises(InstrumentError, match="did not confirm"),
    ):
        smu.off(2)


def test_a_sweep_that_will_not_stop_does_not_keep_an_output_on(monkeypatch):
    smu, script = connected()
    monkeypatch.setattr(smu.link, "now", iter([0.0, 60.0]).__next__)
    with script.expecting(
        *scpi(":ABOR:ALL (@1,2)", checks=2),
        *scpi(":STAT:OPER:COND?", "+0", checks=2),
        *scpi(":SOUR2:VOLT 0;:SOUR2:CURR 0;:OUTP2 OFF;:OUTP2?", "0"),
    ):
        smu.off(2)


def test_only_voltage_and_current_are_measured():
    functions = (
        ':SENS1:FUNC:OFF:ALL;:SENS1:FUNC:ON "VOLT","CURR";:SENS2:FUNC:OFF:ALL;:SENS2:FUNC:ON "VOLT","CURR"'
    )
    assert functions in cold_fet().tape.sent[-1]


@pytest.mark.parametrize(
    ("drive", "level"),
    [
        (Drive(1, "current", (1.2345e-9,), 2.0), 1.23e-9),
        (Drive(1, "voltage", (-0.01234,), 0.01, base=-3.0), -0.0123),
    ],
)
def test_a_level_may_be_rounded_to_the_range_that_it_is_on(drive, level):
    values = [0.1, 1e-9, 0.0, float(drive.quantity == "current"), level]
    trace = traces(scripted("b2900")[0].link, values, [drive], ())[1]
    assert getattr(trace, drive.quantity)[0] == level


def test_a_parser_that_drops_the_rest_of_a_message_is_explained_on_the_next_try():
    smu, script = connected()
    queue = [":SYST:ERR?", Reply('-113,"Undefined header"'), ":SYST:ERR?", Reply(NO_ERROR)]
    dropped = [f"{GUARDS};:SYST:ERR?", Reply(None)]
    with script.expecting(*dropped, "*IDN?", Reply(IDENTITY), *queue, *dropped):
        with pytest.raises(BusError, match=r"no reply$"):
            smu.force(1, "voltage", 0.1, 1e-4)
        smu.connect()
        with pytest.raises(BusError, match=r"-113 \(Undefined header\)"):
            smu.force(1, "voltage", 0.1, 1e-4)


def test_the_longest_list_and_its_data_get_time_to_cross_a_slow_link():
    smu, script = connected()
    exchange, levels = Scpi(smu.link), ":SOUR1:LIST:VOLT " + ",".join(["0.123456789012"] * 2500)
    script.timeouts.clear()
    with script.expecting(*scpi(levels), ":FETC:ARR? (@1,2)", Reply(bytes(200_000))):
        exchange.ask(levels)
        exchange.doubles(":FETC:ARR? (@1,2)", 25_000)
    assert script.timeouts == [8, 8, 5, 25]


def test_an_open_interlock_is_refused_above_42_volts():
    smu, script = connected()
    with script.expecting(*scpi(":STAT:QUES:COND?", "+1024")), pytest.raises(SetupError, match="interlock"):
        smu.force(1, "voltage", 50.0, 1e-4)


def test_the_model_is_checked_and_sets_the_channels():
    smu, script = scripted("b2900", model="B2911A")
    assert smu.channels == (1,)
    with script.expecting("*IDN?", Reply(IDENTITY)), pytest.raises(SetupError, match="not a B2911A"):
        smu.connect()


def test_two_channels_share_their_current():
    smu = scripted("b2900")[0]
    assert smu.objection(request((1, "voltage", [5], 2.0), (2, "voltage", [5], 2.0))) is None
    assert "share" in smu.objection(request((1, "voltage", [5], 2.0), (2, "voltage", [7], 1.5)))


def cold_fet(**options):
    wiring = {"gate": {"smu": "it", "channel": 1}, "drain": {"smu": "it", "channel": 2}}
    bench = Simulated("b2900", terminals=wiring, options=options)
    bench.driver.connect()
    bench.driver.prepare()
    return bench


def sweep_up_and_ramp_down(smu, ratio):
    gate = LOG + LINEAR
    smu.sweep(
        request((1, "current", gate, 2.0), (2, "current", [ratio * i for i in gate], 1.0), timing=MEDIUM)
    )
    smu.force(2, "current", 0.0, 1.0)
    smu.off(2)
    for level in (0.0235, 0.0):
        smu.force(1, "current", level, 2.0)
    smu.off(1)


def test_a_cold_fet_die_takes_few_transactions():
    bench = cold_fet()
    before = bench.simulated_bench.transactions
    for ratio in (-0.5, 0.0):
        sweep_up_and_ramp_down(bench.driver, ratio)
    assert bench.simulated_bench.transactions - before <= 60


def test_channels_that_fall_out_of_step_get_more_time_on_the_next_try():
    smu = cold_fet(ranging_time="0.5 ms").driver
    through_the_ranges = request((1, "voltage", [0.3, 0.4, 0.5, 0.6], 0.01), (2, "current", [0.0], 1.0))
    with pytest.raises(InstrumentError, match="out of step"):
        smu.sweep(through_the_ranges)
    assert smu.sweep(through_the_ranges)[1].status == "NNNN"


@pytest.mark.parametrize(("forced", "least"), [("voltage", 1e-9), ("current", 0.02)])
def test_a_compliance_that_the_instrument_would_refuse_is_an_objection(forced, least):
    smu = scripted("b2900")[0]
    assert smu.objection(request((1, forced, [1e-3], least))) is None
    assert "at least 1 nA or 20 mV" in smu.objection(request((1, forced, [1e-3], least / 2)))


def test_pulses_get_a_range_that_holds_their_base_and_no_automatic_waits():
    bench = Simulated(
        "b2900", terminals={"gate": {"smu": "it", "channel": 1}}, device="load", values={"R": 1e3}
    )
    smu = bench.driver
    smu.connect()
    smu.prepare()
    trace = smu.sweep(request((1, "voltage", [0.0, 0.1], 0.01), pulse=({1: -3.0}, Pulse(1e-3, 0.02))))[1]
    assert trace.current == pytest.approx([0, 1e-4], abs=1e-5)
    before_the_start = ";".join(bench.tape.sent).partition(":INIT")[0]
    for setting in (":SOUR1:VOLT:RANG 3", ":SOUR1:SWE:RANG FIX", ":SOUR1:WAIT OFF", ":SENS1:WAIT OFF"):
        assert setting in before_the_start
    channel = bench.simulated_bench.instruments["it"].channels[0]
    assert channel.forced.source_auto and all(wait.on for wait in channel.waits.values())
