import pytest
from labctl.sim_instruments.instruments.signal_generator import SignalGenerator
from labctl.sim_instruments.instruments.spectrum_analyser import SpectrumAnalyser
from pyvisa.util import from_ieee_block

from .wire import Wire

PEAK = ":CALC:MARK1:MAX;X?;Y?"


def test_the_generator_clips_silently_and_resets_to_off():
    wire = Wire(SignalGenerator).send(":FREQ:MODE CW;:POW:MODE FIX;:UNIT:POW DBM;:OUTP:MOD OFF;:POW:ALC ON")
    assert wire.send(":SOUR:FREQ:CW 2 GHz;:POW:AMPL 25 dBm").station.rf[0] is None
    assert wire.send(":OUTP ON").station.rf == (19, 2e9)
    assert wire.numbers(":POW?") == [19]
    assert wire.errors() == []
    assert wire.send("*RST").station.rf[0] is None


def test_offsets_change_what_a_number_means():
    wire = Wire(SignalGenerator).send(":POW:OFFS -10;:FREQ:MULT 2;:POW 0;:FREQ 2E9;:OUTP 1")
    assert wire.station.rf == (10, 1e9)
    assert [float(each) for each in wire.ask(":POW?;:FREQ?").split(";")] == [0, 2e9]


@pytest.fixture
def analyser():
    wire = Wire(SpectrumAnalyser).send(":INST:SEL SA;:CONF:SAN;:INIT:CONT OFF;:AVER:STAT OFF")
    wire.station.lines = [(1e9 + 1230, -10.0), (2e9, -50.0)]
    return wire.send(":FREQ:CENT 1E9;SPAN 1E5;:BAND:RES 1E3;VID 1E3;:POW:GAIN:STAT OFF")


def peak(wire, sweep=True):
    if sweep:
        assert wire.ask(":INIT:IMM;*OPC?") == "1"
    return [float(each) for each in wire.ask(PEAK).split(";")]


def test_a_marker_reads_the_old_sweep_until_a_new_one_ends(analyser):
    assert analyser.numbers(":CALC:MARK1:Y?") == [9.91e37]
    assert peak(analyser) == pytest.approx([1e9 + 1200, -10], abs=0.05)
    assert peak(analyser.send(":FREQ:CENT 2E9"), sweep=False)[1] == pytest.approx(-10, abs=0.05)
    assert peak(analyser) == pytest.approx([2e9, -50], abs=0.05)
    assert analyser.errors() == []


def test_attenuation_follows_the_reference_level_and_lifts_the_noise(analyser):
    quiet = peak(analyser.send(":FREQ:CENT 3E9"))[1]
    assert analyser.numbers(":DISP:WIND1:TRAC:Y:RLEV 20;:POW:ATT?") == [30]
    assert quiet < -95
    assert peak(analyser)[1] - quiet == pytest.approx(20, abs=3)


def test_trace(analyser):
    peak(analyser.send(":SWE:POIN 101"))
    levels = from_ieee_block(analyser.raw(":FORM:DATA REAL,32;:TRAC:DATA? TRACE1"), "f", is_big_endian=True)
    assert levels == pytest.approx(analyser.numbers(":FORM:DATA ASCII;:TRAC? TRACE1"), abs=1e-4)
    assert (len(levels), max(levels)) == pytest.approx((101, -10), abs=0.05)
    assert analyser.send(":FORM:DATA REAL32").errors() == [-224]
