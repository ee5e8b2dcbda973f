import re

import pytest
from labctl.sim_instruments.instruments.flex import Flex
from labctl.sim_instruments.instruments.flex.measurement import Datum

from .wire import Wire


def swept(**settings):
    return Wire(Flex, **settings).send(
        "FL 1", "CN 4,5", "DV 5,0,-1,0.01", "WV 4,1,0,1,4,4,0.0025", "MM 2,4,5"
    )


def fields(reply):
    return [(field[:3], pytest.approx(float(field[3:]), rel=2e-3)) for field in reply.split(",")]


def test_the_real_replies():
    wire = Wire(Flex)
    assert wire.raw("*IDN?") == b"Agilent Technologies,B1500A,0,A.06.03.2024.0701\r\n"
    assert (
        wire.ask("UNT?") == "B1525A,0;B1530A,0;B1530A,0;B1517A,0;B1517A,0;B1517A,0;B1511B,1;B1520A,0;0,0;0,0"
    )
    assert wire.ask("ERRX?") == '+0,"No Error."'
    assert wire.ask("CN 9", "ERRX?") == '+153,"No module for the specified channel."'
    assert Datum(4, "I", 9.535e-12, 1e-10).text(1) == "NDI+009.535E-12"
    assert Datum(3, "I", 1e-9, 1e-5).text(1) == "NCI+00.0010E-06"
    assert Datum(3, "V", 2e-4, 2).text(1) == "NCV+0.00020E+00"


@pytest.mark.parametrize(
    ("code", "pattern"),
    [
        (1, rb"NEI.{12},NEV.{12}\r\n"),
        (5, rb"NEI.{12},NEV.{12},"),
        (11, rb"NEI.{13},NEV.{13}\r\n"),
        (12, rb"-.{12},-.{12}\r\n"),
        (21, rb"000EI.{13},000EV.{13}\r\n"),
    ],
)
def test_formats(code, pattern):
    assert re.fullmatch(pattern, swept().raw(f"FMT {code}", "TIV 5"))


def test_a_staircase_with_its_status_and_source_values():
    wire = swept().send("FMT 1,1", "XE")
    assert [wire.poll(), wire.poll()] == [0, 16]
    assert wire.ask("NUB?") == "12"
    data = fields(wire.ask())
    assert data[:3] == [("NDI", 1e-3), ("NEI", -1e-3), ("WDV", 1)]
    assert data[-3:] == [("CDI", 2.5e-3), ("TEI", -1e-3), ("EDV", 4)]
    assert [change[4] for change in wire.station.history[3:]] == [1, 2, 3, 4, 1]


@pytest.mark.parametrize(("commands", "left", "count"), [(("WM 1,2", "XE"), 4, 8), (("XE", "AB"), 2, 4)])
def test_where_a_sweep_leaves_the_source(commands, left, count):
    wire = swept()
    assert len(fields(wire.ask(*commands))) == count
    assert wire.station.levels() == {4: left, 5: -1}


def test_an_automatic_abort_fills_in_the_rest():
    assert swept().ask("WM 2", "XE").split(",")[-2:] == ["VDI+199.999E+99", "VEI+199.999E+99"]


def test_a_new_sweep_source_erases_the_synchronous_one():
    wire = swept().send("WV 4,3,0,1,2,2,0.01", "WSV 5,0,-1,-2,0.01", "MM 2,5")
    assert fields(wire.ask("XE")) == [("NEI", -amps) for amps in (1e-3, 2e-3, 2e-3, 1e-3)]
    assert fields(wire.ask("WV 4,1,0,1,2,2,0.01", "XE")) == [("NEI", -1e-3)] * 2


def test_a_query_reply_comes_before_data_and_only_the_last_is_held():
    wire = swept().send("TSC 1", "MM 1,5", "XE", "*IDN?", "*OPC?")
    assert wire.ask() == "1"
    assert [name for name, _ in fields(wire.ask())] == ["NET", "NEI"]
    assert wire.ask() is None


def test_ranges():
    wire = Wire(Flex, ohms=1e9).send("CN 4", "DV 4,0,1,0.1", "AAD 4,1", "AIT 1,2,1")
    assert abs(float(wire.ask("TI 4")[3:]) - 1e-9) > 5e-10
    assert fields(wire.ask("TI 4,0")) == [("NDI", 1e-9)]
    assert wire.ask("TI 4,-10") == "VDI+199.999E+99"
    assert wire.station.clock == pytest.approx(3 * 0.02, rel=0.15)


def test_pulses_rest_at_the_base():
    wire = swept().send("FL 0", "PT 0,0.001,0.01", "PWV 4,1,0,0.1,1,2,2,0.01", "MM 4,4")
    assert fields(wire.ask("XE")) == [("NDI", 1e-3), ("NDI", 2e-3)]
    assert wire.station.events == [("pulse", 4, 1, 1e-3), ("pulse", 4, 2, 1e-3)]
    assert wire.station.levels()[4] == 0.1


def test_every_source_that_is_defined_pulses_for_the_longest_width():
    wire = swept().send("FL 0", "MCPT 0,0.1", "MCPNT 4,0,0.001", "MCPNT 5,0,0.002", "MM 28,4,5", "XE")
    assert wire.ask("ERR?") == "232,0,0,0"
    wire.send("MCPWS 1,2", "MCPWNX 1,4,1,0,0.1,1,2,0.01", "MCPNX 2,5,1,0,-3,-1,0.01")
    assert fields(wire.ask("XE")) == [("NDI", 1e-3), ("NEI", -1e-3), ("NDI", 2e-3), ("NEI", -1e-3)]
    assert wire.station.events[:2] == [("pulse", 4, 1, 2e-3), ("pulse", 5, -1, 2e-3)]
    assert wire.station.levels() == {4: 0.1, 5: -3}


def test_zero_restore_and_open():
    wire = swept()
    assert wire.send("DZ").station.levels() == {4: 0, 5: 0}
    assert wire.send("RZ 5").station.levels() == {4: 0, 5: -1}
    assert wire.send("AB;CL").station.levels() == {4: 0, 5: -1}
    assert wire.send("CL").station.levels() == {}


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("*CLS", 100),
        ("SYST:ERR?", 100),
        ("DV 4,0,1V", 102),
        ("DV 4", 103),
        ("DV 4,0,101,0.001", 120),
        ("PT 0,0.004,0.005", 120),
        ("CMM 4,4", 120),
        ("CN 11", 121),
        ("MM 4,4,5", 122),
        ("RI 7,9", 124),
        ("WV 4,2,0,-1,1,5,0.01", 130),
        ("CN 4;" * 51, 150),
        ("CN 1", 153),
        ("DV 6,0,1,0.01", 200),
        ("DZ 6", 200),
        ("MM 2,6;XE", 200),
        ("DV 4,0,50,0.001;CL 4", 202),
        ("DV 4,0,21,0.1", 212),
        ("DV 4,0,1,0", 212),
        ("DI 4,0,0.001", 212),
        ("MM 3,4;XE", 220),
        ("WSI 5,0,0,0.001,1", 224),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors(command, code):
    wire = swept().send(command)
    assert wire.poll() == 48
    assert [wire.ask("ERR?"), wire.ask("ERR?")] == [f"{code},0,0,0", "0,0,0,0"]


def test_the_e5270b_lacks_what_only_the_b1500a_is_known_to_have():
    wire = swept(options={"model": "E5270B"})
    assert wire.ask("ERRX?", "TIV 4", "WV 4,1,0,0,1,1002,0.01", "ERR?") == "100,100,120,0"


def test_modules():
    assert Wire(Flex, model="E5270B", modules="0; E5280B").ask("UNT?") == "0,0;E5280B,0" + ";0,0" * 6
    with pytest.raises(ValueError, match="B1517A"):
        Wire(Flex, modules="HRSMU")


@pytest.mark.parametrize(
    ("commands", "conversions"),
    [
        (["PAD 1", "RI 4,-18", "RI 5,-18"], 1),
        (["RI 4,-18", "RI 5,-18"], 2),
        (["PAD 1", "RI 4,-18"], 2),
        (["PAD 1", "RI 4,-18", "RI 5,-18", "AAD 5,1"], 2),
    ],
)
def test_channels_are_read_together_only_on_the_high_speed_converter_and_fixed_ranges(commands, conversions):
    wire = swept().send("AIT 0,2,10", "AIT 1,2,10", *commands)
    began = wire.station.now()
    assert wire.ask("XE", "*OPC?") == "1"
    assert wire.station.now() - began == pytest.approx(4 * conversions * 0.2, rel=0.02)
