import struct
from dataclasses import replace

import numpy as np
import pydantic
import pytest

from labctl.errors import InstrumentError, SetupError
from labctl.instruments.rf import Stimulus

from .support import CALIBRATION, Reply, Simulated, scpi, scpi_greeting, scpi_tried, scripted

CALIBRATED = Stimulus(**CALIBRATION)
PANEL = (
    ":SENS1:FREQ:STAR?;:SENS1:FREQ:STOP?;:SOUR1:POW?;:SENS1:BAND?;:SENS1:SWE:POIN?;"
    ":SENS1:AVER:COUN?;:SENS1:AVER?;:SENS1:CORR:STAT?;:INIT1:CONT?;:OUTP?;:SENS1:SWE:TYPE?;:TRIG:SOUR?"
)
OPTIONAL = (":SOUR1:POW:ATT?", ":SENS1:CORR:EXT?", ":CALC1:FSIM:STAT?")
TWO_POINTS = Stimulus(3e5, 8.5e9, 2, -25.0)


def panel(rf=0, power="-2.5E+001", checks=1):
    answers = f"+3.00000000000E+005;+8.5E+009;{power};+1E+003;+2;+16;0;1;1;{rf};LIN;BUS;+20;0;0"
    return scpi(";".join((PANEL, *OPTIONAL)), answers, checks=checks)


def configuring(correction):
    vna, script = scripted("e5071b")
    with script.expecting(*scpi_greeting("Agilent Technologies,E5071B,MY42100001,A.09.10")):
        vna.connect()
    script.steps += [
        *scpi(":SERV:PORT:COUN?;:SERV:CHAN:TRAC:COUN?", "+4", "+9"),
        *(step for queries in (PANEL, *OPTIONAL) for step in scpi_tried(queries)),
        *panel(),
        *scpi(":ABOR;:OUTP OFF;:OUTP?", "0"),
        *scpi(":DISP:SPL D1;:DISP:ENAB OFF;:FORM:DATA REAL;:FORM:BORD NORM;:TRIG:SOUR BUS;:INIT1:CONT ON"),
        *panel(),
        *scpi(":CALC1:PAR:COUN 1;:CALC1:PAR1:DEF S33;:CALC1:PAR:COUN?;:CALC1:PAR1:DEF?", "+1", "S33"),
        *scpi(":SENS1:CORR:TYPE1?", correction),
    ]
    return vna, script


def configured():
    vna, script = configuring("SOLT4,+1,+2,+3,+4")
    grid = (":SENS1:FREQ:DATA?", Reply(struct.pack(">2d", 3e5, 8.5e9)))
    with script.expecting(*grid, *scpi(":SENS:CORR:IMP?;:SENS1:SWE:TIME?", "+7.5E+001", "+1E-002")):
        assert "uncalibrated" not in vna.configure(TWO_POINTS, [3])
    return vna, script


def sweep_on_the_wire():
    return [
        *panel(),
        *scpi(":OUTP ON"),
        *scpi(":TRIG:SING", checks=2),
        *scpi(":STAT:OPER:COND?", "+16", checks=2),
        *scpi(":STAT:OPER:COND?", "+0"),
        *scpi("*OPC?", "+1", checks=2),
        ":CALC1:PAR1:SEL;:CALC1:DATA:SDAT?",
        Reply(struct.pack(">4d", 0.1, 0.2, 0.3, -0.4)),
    ]


def test_one_port_on_the_wire():
    vna, script = configured()
    with script.expecting(*sweep_on_the_wire(), *panel(rf=1)):
        vna.configure(TWO_POINTS, [3])
        trace = vna.measure()
    assert trace.s[:, 0, 0].tolist() == [0.1 + 0.2j, 0.3 - 0.4j] and trace.impedance == 75


def test_a_sweep_that_lost_its_rf_is_refused():
    vna, script = configured()
    with (
        script.expecting(*sweep_on_the_wire(), *panel(rf=0)),
        pytest.raises(InstrumentError, match="overload"),
    ):
        vna.measure()


def test_a_power_changed_at_the_panel_is_never_switched_on():
    vna, script = configured()
    with script.expecting(*panel(power="+0")), pytest.raises(InstrumentError, match="0 dBm"):
        vna.measure()


@pytest.mark.parametrize("correction", ["SOLT2,+1,+2,+0,+0", "RESPO,+3", "NONE"])
def test_a_correction_that_does_not_cover_the_ports_is_refused(correction):
    vna, script = configuring(correction)
    with script.expecting(), pytest.raises(SetupError, match=f"ports 3 need .* {correction[:4]}"):
        vna.configure(TWO_POINTS, [3])


def simulated(ports=None, **keys):
    wiring = {terminal: {"port": port} for terminal, port in (ports or {"gate": 1, "drain": 2}).items()}
    bench = Simulated("e5071b", terminals=wiring, **keys)
    bench.driver.connect()
    return bench


@pytest.mark.parametrize("cap", ["9", "16"])
@pytest.mark.parametrize("ports", [[3], [4, 2], [2, 3, 1], [3, 1, 4, 2]])
def test_any_ports_in_any_order(ports, cap):
    bench = simulated({"gate": 4, "drain": 2}, simulated={"traces": cap})
    vna, stimulus = bench.driver, replace(CALIBRATED, averages=2, if_bandwidth=100.0)
    vna.configure(stimulus, ports)
    vna.measure()
    trace = vna.measure()
    truth = bench.simulated_bench.stations["it"].s_parameters(trace.frequency, 4)
    index = np.array(ports) - 1
    np.testing.assert_allclose(trace.s, truth[:, index[:, None], index], atol=1e-3)
    assert sum(":TRIG:SING" in sent for sent in bench.tape.sent) == (
        8 if (len(ports), cap) == (4, "9") else 4
    )
    assert vna.sweep_time(stimulus, ports) == pytest.approx(bench.timed(vna.measure), rel=0.1)
    assert not any(word in sent for sent in bench.tape.sent for word in ("*RST", "PRES"))


def test_the_estimate_holds_before_anything_is_opened():
    stimulus = replace(CALIBRATED, points=201)
    bench = simulated(calibration=CALIBRATION | {"points": 201})
    estimate = bench.driver.sweep_time(stimulus, [1, 2])
    bench.driver.configure(stimulus, [1, 2])
    assert estimate == pytest.approx(bench.timed(bench.driver.measure), rel=0.1)


def test_another_stimulus_is_refused_naming_both():
    bench = simulated()
    with pytest.raises(SetupError, match=r"found at 1 GHz to 8 GHz .* 5 points.* asks for .* 7 points"):
        bench.driver.configure(replace(CALIBRATED, points=7), [1, 2])
    assert bench.simulated_bench.outputs_on() == []


def test_correction_off_is_reported_by_prepare_and_refused_by_configure():
    vna = simulated(simulated={"correction": "off"}).driver
    assert vna.prepare()["correction"] == "off"
    with pytest.raises(SetupError, match="correction is off"):
        vna.configure(CALIBRATED, [1, 2])


@pytest.mark.parametrize("power", [-48.0, 5.0])
def test_uncalibrated_is_remembered_across_a_fault_and_undone_on_release(power):
    bench = simulated(options={"allow_uncalibrated": True})
    vna, other = bench.driver, Stimulus(1e6, 1e8, 3, power, "log", 100.0, 3)
    found = vna.prepare()
    for _ in range(2):
        assert "found at 1 GHz" in vna.configure(other, [1, 2])["uncalibrated"]
        assert vna.measure().frequency == pytest.approx([1e6, 1e7, 1e8])
        vna.connect()
    vna.release()
    assert bench.simulated_bench.outputs_on() == []
    assert vna.link.query(":DISP:ENAB?;:SENS1:AVER?") == "1;0"
    fresh = bench.new_driver()
    fresh.connect()
    assert fresh.prepare() == found
    assert fresh.configure(CALIBRATED, [1, 2])["if bandwidth"] == 1e3


def test_a_power_that_no_range_gives_is_refused():
    bench = simulated(options={"allow_uncalibrated": True})
    with pytest.raises(SetupError, match=r"-58 dBm, but reads back"):
        bench.driver.configure(replace(CALIBRATED, power=-58.0), [1, 2])
    assert bench.simulated_bench.outputs_on() == []


def test_a_state_is_recalled_and_leaves_the_rf_off():
    name = "D:\\on wafer;2.sta"
    bench = simulated(options={"state": name}, simulated={"state": name, "correction": "off"})
    assert (
        bench.driver.prepare()["correction"].startswith("SOLT4") and bench.simulated_bench.outputs_on() == []
    )
    with pytest.raises(SetupError, match="cannot recall"):
        simulated(options={"state": "D:\\missing.sta"}).driver.prepare()


@pytest.mark.parametrize("name", ['a.sta";*RST;"', "a\nb", "é.sta", ""])
def test_a_state_name_stays_text(name):
    with pytest.raises(pydantic.ValidationError, match="plain ASCII"):
        scripted("e5071b", state=name)


@pytest.mark.parametrize(
    "change",
    [{"stop": 9e9}, {"points": 1602}, {"power": 11}, {"if_bandwidth": 5}, {"spacing": "log", "start": 3e9}],
)
def test_objections(change):
    vna = scripted("e5071b")[0]
    assert vna.objection(CALIBRATED, [1, 2]) is None
    assert vna.objection(replace(CALIBRATED, **change), [1, 2]) and vna.objection(CALIBRATED, [1, 5])
