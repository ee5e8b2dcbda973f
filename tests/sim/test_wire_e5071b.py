import numpy as np
import pytest
from labctl.sim_instruments.instruments.e5071b import E5071B
from labctl.sim_instruments.interfaces import Calibration
from pyvisa.util import from_ieee_block

from .wire import Wire

SWEEP = (":TRIG:SING;*OPC?",)


def staged(**settings):
    wire = Wire(E5071B, **settings)
    wire.instrument.staged(Calibration(250e6, 8.5e9, 201, -25.0))
    return wire.send(":TRIG:SOUR BUS;:OUTP ON;:CALC1:PAR1:DEF S21")


def trace(wire, sweeps=1):
    for _ in range(sweeps):
        assert wire.ask(*SWEEP) == "+1"
    return wire.numbers(":CALC1:DATA:SDAT?").view(complex)


def test_the_operator_leaves_it_calibrated_with_the_rf_off():
    wire = Wire(E5071B, serial="JP1").send(":SYST:PRES")
    assert wire.station.rf == (0, None)
    assert wire.ask(":SENS1:CORR:STAT?") == "0"
    wire.instrument.staged(Calibration(1e6, 1e9, 11, -42.0, "log"))
    assert wire.station.rf == (None, None)
    assert wire.ask("*IDN?") == "Agilent Technologies,E5071B,JP1,A.09.10"
    assert wire.ask(":SENS1:FREQ:STAR?;:SENS1:SWE:POIN?;TYPE?;:OUTP?") == "+1.00000000000E+006;+11;LOG;0"
    assert wire.ask(":SOUR1:POW?;:SENS1:CORR:TYPE1?") == "-4.20000000000E+001;SOLT4,+1,+2,+3,+4"
    assert wire.ask(":SYST:ERR?") == '+0,"No error"'


@pytest.mark.parametrize("spelling", ["sense1:bandwidth:resolution?", ":SENS:BWID?", "SENSe1:BAND?"])
def test_long_short_and_optional_forms(spelling):
    assert float(staged().ask(spelling)) == 1e3


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":SENS1:BANDW 10", -113),
        (":SENS1:BAND 10;OUTP OFF", -113),
        (":SENS1:BAND", -109),
        (":SENS1:BAND fast", -104),
        (":SENS1:BAND 1 V", -131),
        (":SENS10:BAND 10", -114),
        (":CALC1:PAR10:DEF S11", -114),
        (":CALC1:PAR1:DEF S51", -224),
        (":CALC1:PAR1:DEF 'S11'", -224),
        (":CALC1:PAR2:SEL", -221),
        (":SENS1:CORR:COLL:OPEN 5", -222),
        (":SENS1:CORR:COLL:THRU 1,1", 21),
        (":SENS1:CORR:COLL:SAVE", 22),
        (":SENS1:CORR:COLL:METH:SOLT1 1;:SENS1:CORR:COLL:SAVE", 20),
        (":SENS1:FREQ:STAR 4 GHz;:SENS1:SWE:TYPE LOG", 53),
        (':MMEM:LOAD "D:\\a;b.sta"', 105),
        (":INIT1:CONT OFF;:ABOR;:TRIG:SING", -211),
        (":TRIG:AVER ON", -113),
        (':CALC1:DATA:MSD? "1,2"', -113),
        ("*IDN?", -410),
    ],
)
def test_errors(command, code):
    assert staged().send(command).errors() == [code]


@pytest.mark.parametrize(
    "command",
    [
        "CALC1:DATA? SDATA",
        "CALC1:PAR:EXT 'name',S21",
        "CALC1:PAR:SEL 'name'",
        "CALC1:PAR:MNUM 1",
        "CALC1:PAR:CAT:EXT?",
        "CALC:PAR:DEL:ALL",
        "DISP:WIND:TRAC:FEED 'name'",
        "FORM REAL,64",
        "FORM ASC,0",
        "SENS1:SWE:MODE SING",
        "SENS1:SWE:GRO:COUN 2",
        "INIT1:IMM",
        "CALC1:DATA:SNP:PORTS? '1,2'",
        "CALC:X?",
        "SENS1:CORR:CSET:ACT 'name',1",
        "SYST:FPR",
        "SYST:ERR:COUN?",
        "SENS1:AVER:MODE POIN",
        "CALC:MEAS:DEF 'S21'",
    ],
)
def test_pna_commands_are_rejected(command):
    wire = staged()
    assert wire.raw(command) is None
    assert wire.errors() in ([-113, -420], [-108, -420], [-213, -420])


def test_numbers_are_clamped_silently():
    wire = staged().send(":SOUR1:POW:ATT 0;:SOUR1:POW -30;:SENS1:SWE:POIN 5000;:SENS1:BAND 4100")
    assert wire.station.rf == (-15, None)
    assert wire.ask(":SENS1:SWE:POIN?;:SENS1:BAND?") == "+1601;+5.00000000000E+003"
    assert wire.errors() == []


@pytest.mark.parametrize(("traces", "count"), [("9", "+9"), ("16", "+16")])
def test_trace_cap(traces, count):
    assert staged(traces=traces).ask(":CALC1:PAR:COUN 16;COUN?") == count


def test_blocks():
    wire = staged(noise="0")
    wire.ask(*SWEEP)
    reply = wire.raw(":FORM:DATA REAL;:CALC1:DATA:SDAT?")
    assert (reply[:8], len(reply)) == (b"#6003216", 8 + 3216 + 1)
    assert from_ieee_block(reply, "d", is_big_endian=True)[:2] == pytest.approx([0.21, 0])
    reply = wire.raw(":FORM:DATA REAL32;BORD SWAP;:CALC1:DATA:FDAT?")
    assert from_ieee_block(reply, "f")[:2] == pytest.approx([20 * np.log10(0.21), 0])


@pytest.mark.parametrize("start", ["*TRG", ":TRIG", ":INIT1:CONT OFF;:ABOR;:TRIG:SOUR INT;:INIT1:IMM"])
def test_opc_waits_only_for_a_single_trigger(start):
    wire = staged()
    assert wire.ask(f"{start};*OPC?") == "+1"
    assert not trace(wire, sweeps=0).any()
    assert [wire.ask(":STAT:OPER:COND?") for _ in range(2)] == ["+16", "+0"]
    assert trace(wire, sweeps=0).mean() == pytest.approx(0.21, abs=1e-4)
    assert wire.station.clock == pytest.approx(4 * 201 / 1e3, rel=0.1)


@pytest.mark.parametrize(
    ("setup", "sweeps", "scatter"),
    [("", 1, 2e-4), (":SENS1:BAND 100", 1, 2e-4 / 10**0.5), (":SENS1:AVER ON;AVER:COUN 16;CLE", 16, 5e-5)],
)
def test_noise(setup, sweeps, scatter):
    error = trace(staged().send(setup), sweeps) - 0.21
    assert error.view(float).std() == pytest.approx(scatter, rel=0.12)


def test_an_average_that_is_not_cleared_remembers_the_last_bias():
    wire = staged(noise="0").send(":SENS1:AVER ON")
    trace(wire)
    wire.station.gain = 3
    assert trace(wire) == pytest.approx(0.42)


@pytest.mark.parametrize("change", [":SENS1:FREQ:STOP 8E9", ":SENS1:SWE:POIN 101", ":SOUR1:POW -20"])
def test_another_stimulus_spoils_the_data_but_not_the_correction_flag(change):
    wire = staged().send(change)
    assert wire.ask(":SENS1:CORR:STAT?") == "1"
    assert np.abs(trace(wire) - 0.21).max() > 0.01


def test_a_recall_brings_back_the_calibration_the_trigger_and_the_rf():
    wire = staged(correction="off", state="D:\\wafer.sta")
    assert np.abs(trace(wire) - 0.21).max() > 0.05
    wire.send(':OUTP OFF;:MMEM:LOAD "d:\\WAFER.sta"')
    assert wire.ask(":SENS1:CORR:STAT?;:TRIG:SOUR?;:OUTP?") == "1;INT;1"
    assert trace(wire, sweeps=0) == pytest.approx(0.11, abs=1e-3)


def test_a_two_port_calibration_covers_only_its_ports():
    wire = staged().send(":SENS1:CORR:COLL:METH:SOLT2 1,2", ":CALC1:PAR2:DEF S31")
    wire.send(":SENS1:CORR:COLL:OPEN 1;SHOR 1;LOAD 1;OPEN 2;SHOR 2;LOAD 2;THRU 1,2;THRU 2,1;SAVE")
    assert wire.ask(":SENS1:CORR:TYPE1?;TYPE2?") == "SOLT2,+1,+2,+0,+0;NONE,+0,+0,+0,+0"


def test_its_own_calibration_is_solved_from_what_is_under_the_probes():
    def calibrated(short):
        wire = staged(noise="0").send(":SENS1:CORR:COLL:METH:SOLT2 1,2")
        device, thru = wire.station.s_parameters, np.eye(4)[[1, 0, 2, 3]]
        for commands, s in [
            ("OPEN 1;OPEN 2", np.eye(4)),
            ("SHOR 1;SHOR 2", short * np.eye(4)),
            ("LOAD 1;LOAD 2", np.diag([0, 0, 1, 1])),
            ("THRU 1,2;THRU 2,1;SAVE", thru),
        ]:
            wire.station.s_parameters = lambda frequency, ports, s=s: np.tile(s + 0j, (len(frequency), 1, 1))
            wire.send(f":SENS1:CORR:COLL:{commands}")
        wire.station.s_parameters = lambda *arguments: device(*arguments) * np.outer(*[[1, 1, 0, 0]] * 2)
        return wire.send(":CALC1:PAR1:DEF S22")

    assert trace(calibrated(short=-1)) == pytest.approx(0.22, abs=1e-4)
    assert np.abs(trace(calibrated(short=-0.9)) - 0.22).min() > 0.005


def test_a_50_ohm_load_seen_by_a_75_ohm_system():
    wire = staged(impedance="75 ohm", noise="0").send(":CALC1:PAR1:DEF S11")
    wire.station.gain = 0
    assert float(wire.ask(":SENS:CORR:IMP?")) == 75
    assert trace(wire) == pytest.approx((50 - 75) / (50 + 75))


def test_with_the_rf_off_there_is_only_noise():
    assert trace(staged().send(":OUTP OFF")).std() > 0.5
