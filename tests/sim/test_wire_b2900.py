import re

import numpy as np
import pytest
from labctl.sim_instruments.instruments.b2900 import B2900
from pyvisa.util import from_ieee_block

from .wire import Wire


def listed(**settings):
    return Wire(B2900, **settings).send(
        ":SENS1:CURR:PROT 0.01;NPLC 1;:SENS2:CURR:PROT 0.01;NPLC 1",
        ":SOUR1:VOLT:MODE LIST;:SOUR1:LIST:VOLT 1,2;:SOUR1:LIST:VOLT:APP 3,4;:SOUR1:VOLT 0.5",
        ":SOUR2:VOLT -1;VOLT:TRIG -1;:TRIG1:COUN 4;:TRIG2:ALL:COUN 4;:FORM:ELEM:SENS CURR,VOLT",
        ":OUTP2 ON;:OUTP1 ON",
    )


def test_replies_look_like_the_trace():
    wire = Wire(B2900, serial="MY51143745")
    assert wire.raw("*IDN?") == b"Keysight Technologies,B2902A,MY51143745,3.4.2011.5100\n"
    assert wire.ask(":SENS:CURR:PROT?;:TRIG:COUN?;:OUTP?;:SOUR:FUNC:MODE?") == "+1.00000000E-004;+1;0;VOLT"
    assert wire.ask(":SOUR:VOLT:RANG 0.1;RANG?;RANG:AUTO?") == "+2.00000000E-001;0"
    assert re.fullmatch(r"([+-]\d\.\d{6}E[+-]\d\d,?){6}", wire.ask(":MEAS? (@1)"))
    assert wire.ask(":SYST:ERR?") == '+0,"No error"'


def test_a_reading_switches_the_output_on_unless_told_not_to():
    wire = Wire(B2900).send(":SOUR1:VOLT 0.05")
    assert wire.numbers(":MEAS:CURR? (@1)") == pytest.approx([5e-5], rel=1e-3)
    assert wire.station.levels() == {1: 0.05}
    assert wire.ask("*RST;:OUTP1:ON:AUTO 0;:MEAS:CURR? (@1)") == "+9.910000E+37"
    assert wire.station.levels() == {}


def test_two_channels_sweep_in_step_and_return_to_their_levels():
    wire = listed().send(":INIT (@1,2)")
    assert [wire.ask(":STAT:OPER:COND?") for _ in range(2)] == ["+0", "+1170"]
    assert wire.station.history[2:] == [{1: volts} for volts in (1, 2, 3, 4, 0.5)]
    expected = [[volts, volts / 1000, -1, -1e-3] for volts in (1, 2, 3, 4)]
    assert wire.numbers(":FETC:ARR? (@1,2)") == pytest.approx(np.ravel(expected), rel=1e-3)
    reply = wire.raw(":FORM REAL,64;:FETC:ARR:VOLT? (@1)")
    assert from_ieee_block(reply, "d", is_big_endian=True) == pytest.approx([1, 2, 3, 4], rel=1e-3)
    assert wire.errors() == []


@pytest.mark.parametrize(
    ("commands", "left"),
    [(":INIT (@1,2);:ABOR:ALL (@1,2)", 2), (":SOUR1:FUNC:TRIG:CONT ON;:INIT (@1,2);*WAI", 4)],
)
def test_where_a_sweep_leaves_the_output(commands, left):
    wire = listed().send(commands)
    assert wire.station.levels() == {1: left, 2: -1}
    assert wire.send(":SOUR1:VOLT 0.5").station.levels() == {1: 0.5, 2: -1}


def test_a_fixed_channel_jumps_to_its_triggered_level():
    assert Wire(B2900).send(":SOUR:VOLT -3;:OUTP ON;:INIT").station.levels() == {1: 0}


def test_the_count_is_not_implied_and_the_shorter_channel_is_padded():
    volts = listed().numbers(":TRIG1:COUN 2;:READ:ARR:VOLT? (@1,2)")
    assert volts[::2] == pytest.approx([1, 2, 9.91e37, 9.91e37], rel=1e-3)


def test_staircase():
    wire = listed().send(":SOUR1:VOLT:MODE SWE;STAR 0;STOP 1;STEP 0.4;:SOUR1:SWE:STA DOUB;:TRIG1:COUN 6")
    assert wire.numbers(":READ:ARR:SOUR?") == pytest.approx([0, 0.5, 1, 1, 0.5, 0])


@pytest.mark.parametrize(("period", "lost", "taken"), [(0.03, 0, 0.03), (0.015, 4096, 0.03)])
def test_a_timer_that_is_too_quick_loses_triggers(period, lost, taken):
    wire = listed().send(f":TRIG1:SOUR TIM;TIM {period}")
    assert np.diff(wire.numbers(":READ:ARR:TIME?")) == pytest.approx(taken)
    assert int(wire.ask(":STAT:QUES:COND?")) == lost


def test_bus_triggers():
    wire = listed().send(":TRIG1:SOUR BUS;:INIT;*TRG")
    assert wire.station.levels()[1] == 1
    assert wire.ask("*OPC?") is None
    assert wire.ask("*TRG;*TRG;*TRG;*OPC?") == "1"


def test_compliance_overflow_and_protection():
    wire = Wire(B2900).send(":SOUR:VOLT 1;:OUTP ON;:FORM:ELEM:SENS STAT,CURR")
    assert wire.ask(":SENS:CURR:PROT:TRIP?;:SENS:VOLT:PROT:TRIP?") == "1;0"
    assert wire.numbers(":MEAS?") == pytest.approx([1e-4, 2], rel=1e-3)
    assert wire.numbers(":SENS:CURR:RANG:AUTO OFF;:SENS:CURR:RANG 1E-6;:MEAS?").tolist() == [9.9e37, 8194]
    assert wire.ask(":OUTP:PROT ON;:OUTP?") == "0"


@pytest.mark.parametrize(("delay", "amps"), [(4e-4, 2e-3), (9e-4, 1e-3), (2e-3, 0)])
def test_a_pulse_is_read_only_where_the_aperture_overlaps_it(delay, amps):
    wire = Wire(B2900).send(":SOUR:FUNC:SHAP PULS;:SOUR:PULS:WIDT 1E-3;:SOUR:VOLT:TRIG 2")
    wire.send(f":SENS:CURR:PROT 0.01;RANG 0.01;APER 2E-4;:TRIG:ACQ:DEL {delay}")
    assert wire.numbers(":READ:CURR?") == pytest.approx([amps], abs=2e-6)
    assert wire.station.events == [("pulse", 1, 2, 1e-3)]


def test_noise_at_one_cycle():
    wire = listed().send(":SOUR1:LIST:VOLT 1;:TRIG1:COUN 400")
    volts, amps = wire.numbers(":READ:ARR?").reshape(-1, 2).T
    assert (volts.std(), amps.std()) == pytest.approx((21e-6, 3e-9), rel=0.15)


@pytest.mark.parametrize(
    ("cycles", "hum", "scatter"),
    [
        (0.01, 0.0, 235e-9),  # 30 nA of white noise, and a third of 0.07 % of the 1 mA range
        (0.5, 1e-6, 637e-9),  # 2/pi of the hum is left after half a cycle
        (2, 1e-6, 2.1e-9),
    ],
)
def test_a_short_integration_is_noisy_and_lets_hum_in(cycles, hum, scatter):
    wire = listed().send(f":SOUR1:LIST:VOLT 0.9;:TRIG1:COUN 400;:SENS1:CURR:NPLC {cycles}")
    wire.station.mains_pickup = (0.0, hum)
    assert wire.numbers(":READ:ARR?")[1::2].std() == pytest.approx(scatter, rel=0.15)


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":SOUR1:CURR:PROT 0.1", -113),
        (":SENS1:CURR:PROT:POS 0.1", -113),
        (":SOUR3:VOLT 1", -114),
        (":SOUR1:VOLT 211", -222),
        (":SENS1:CURR:PROT 1;:SOUR1:VOLT 22", -221),
        (":SOUR1:VOLT:RANG 0.2", -221),
        (":SENS1:CURR:PROT 3;:SENS2:CURR:PROT 3", -221),
        (":SOUR1:LIST:VOLT " + ",".join(["0"] * 2501), -223),
        (":SENS1:FUNC VOLT", -104),
        (":TRIG1:TIM 1E-5", -222),
        (":OUTP1:LOW FLO", -221),
        (":FORM REAL", -224),
        (":INIT (@3)", -222),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_command_is_queued_and_skipped(command, code):
    wire = listed().send(command)
    assert wire.errors() == [code]
    assert wire.station.levels() == {1: 0.5, 2: -1}


@pytest.mark.parametrize(("model", "lowest"), [("B2902A", 1e-7), ("B2912A", 1e-8)])
def test_lowest_range_and_clamped_aperture(model, lowest):
    wire = Wire(B2900, options={"model": model})
    assert wire.numbers(":SENS:CURR:RANG:AUTO:LLIM 1E-9;LLIM?") == [lowest]
    assert wire.numbers(":SENS:CURR:APER 5;:SENS:VOLT:NPLC?") == [100]
    assert wire.errors() == []


def test_a_socket_keeps_unread_replies():
    wire = Wire(B2900, "TCPIP0::127.0.0.1::5025::SOCKET")
    assert wire.ask(":OUTP?", "*IDN?") == "0"
