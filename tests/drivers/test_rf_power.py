import pytest

from labctl.errors import SetupError

from .support import Simulated, scpi, scpi_greeting, scpi_tried, scripted

PLAIN = ":OUTP:MOD OFF;:FREQ:MODE CW;:POW:MODE FIX;:UNIT:POW DBM;:POW:ALC ON"
MEANINGS = ":FREQ:MODE?;:POW:MODE?;:UNIT:POW?;:POW:OFFS?;:POW:REF:STAT?;:FREQ:OFFS?;:FREQ:MULT?"
SWITCH_ON = ":OUTP ON;*OPC?;:OUTP?;:STAT:QUES:POW:COND?"
OFF = scpi(":OUTP OFF;:OUTP?", "0")


def generator(offset="+0.0E+00"):
    driver, script = scripted("signal-generator", max_power="10 dBm")
    with script.expecting(
        *scpi_greeting("Agilent Technologies, N5183A, MY50140001, A.01.80"),
        *scpi(PLAIN, checks=2),
        *scpi(MEANINGS, "CW", "FIX", "DBM", offset, "0", "+0.0E+00", "+1"),
        *scpi_tried(":FREQ:REF:STAT?"),
    ):
        driver.connect()
        driver.prepare()
    return driver, script


def tuning(level):
    return *OFF, *scpi(":FREQ 2400000000;:POW -3 dBm;:FREQ?;:POW?", "+2.4E+09", level)


def test_a_tone_is_read_back_before_it_is_switched_on():
    driver, script = generator()
    on = scpi(SWITCH_ON, "1", "1", "+0")
    with script.expecting(*tuning("-3.0E+00"), *on, *scpi(":POW 2 dBm;:FREQ?;:POW?", "+2.4E+09", "+2"), *on):
        driver.emit(2.4e9, -3.0)
        driver.emit(2.4e9, 2.0)


@pytest.mark.parametrize("steps", [tuning("+5.0E+00"), (*tuning("-3"), *scpi(SWITCH_ON, "1", "1", "+2"))])
def test_a_clipped_or_unlevelled_tone_ends_switched_off(steps):
    driver, script = generator()
    with script.expecting(*steps, *OFF), pytest.raises(SetupError, match="-3 dBm"):
        driver.emit(2.4e9, -3.0)


def test_max_power_and_offsets_are_refused():
    with pytest.raises(SetupError, match="max_power"):
        generator()[0].emit(2.4e9, 10.5)
    with pytest.raises(SetupError, match="level offset"):
        generator(offset="+1.0E+01")


@pytest.mark.parametrize(
    "identity",
    ["Hewlett-Packard, ESG-D4000B, GB38320196, B.03.86", "Hewlett-Packard, ESG-1000B, US38080113, B.01.03"],
)
def test_an_older_esg_is_known_by_its_family_name(identity):
    driver, script = scripted("signal-generator")
    with script.expecting(*scpi_greeting(identity)):
        assert driver.connect() == identity


def test_the_analyser_is_tuned_to_round_numbers():
    bench = Simulated("spectrum-analyser")
    bench.driver.connect()
    bench.driver.measure_line(200_000.4, 3333.3, 0.0)
    assert any(":FREQ:SPAN 3330;:FREQ:CENT 200000;" in sent for sent in bench.tape.sent)


def test_the_simulated_generator_goes_on_and_off():
    bench = Simulated("signal-generator")
    bench.driver.connect()
    bench.driver.emit(2.4e9, -10.0)
    assert bench.simulated_bench.outputs_on()
    with pytest.raises(SetupError, match="reads back"):
        bench.driver.emit(40e9, -10.0)
    assert bench.simulated_bench.outputs_on() == []


def test_a_line_on_the_wire():
    analyser, script = scripted("spectrum-analyser")
    once = [":INIT:CONT", ":POW:GAIN:STAT", ":POW:ATT:AUTO", ":AVER:STAT"]
    set_up = [*(f"{h} OFF" for h in once), ":SWE:POIN 401", ":TRAC1:TYPE WRIT"]
    set_up += [*(f"{h}?" for h in once), ":SWE:POIN?", ":TRAC1:TYPE?"]
    shifts = (":DISP:WIND1:TRAC:Y:RLEV:OFFS?", ":CORR:CSET:ALL:STAT?", ":CORR:SA:GAIN?")
    tuned = {":POW:ATT": "30", ":DISP:WIND1:TRAC:Y:RLEV": "0", ":FREQ:SPAN": "100000"}
    tuned |= {":FREQ:CENT": "4800000000", ":BAND:RES": "1000", ":BAND:VID": "1000"}
    tune = [*(f"{h} {v}" for h, v in tuned.items()), *(f"{h}?" for h in tuned), ":SWE:TIME?"]
    trace = ",".join(["-9.0E+01"] * 200 + ["-4.25E+01"] + ["-9.0E+01"] * 200)
    peak = ":CALC:MARK1:MAX;:CALC:MARK1:X?;:CALC:MARK1:Y?;:TRAC:DATA? TRACE1"
    with script.expecting(
        *scpi_greeting("Agilent Technologies,N9010A,MY51170001,A.14.16"),
        *scpi(":INST:SEL SA;:CONF:SAN", checks=2),
        *scpi(";".join(set_up), "0", "0", "0", "0", "401", "WRIT"),
        *scpi(":FORM:DATA ASCII;:CALC:MARK1:STAT ON;:UNIT:POW?", "DBM"),
        *(step for query in shifts for step in scpi_tried(query)),
        *scpi(";".join(tune), *tuned.values(), "0.2"),
        *scpi(":INIT:IMM"),
        *scpi("*OPC?", "1"),
        *scpi(peak, "4.8E+09", "-4.25E+01", trace),
    ):
        analyser.connect()
        line = analyser.measure_line(4.8e9, 1e6, -5.0)
    assert (line.frequency, line.power, line.near_noise) == (4.8e9, -42.5, False)
    assert "attenuator" in analyser.objection(4.8e9, 26.0)


@pytest.mark.parametrize("model", ["N9020A", "E4440A"])
@pytest.mark.parametrize(
    ("lines", "clear"),
    [([(2.4e9, -50.0)], True), ([(2.4e9, -80.0)], False), ([], False), ([(2.40003e9, -30.0)], False)],
)
def test_only_a_line_in_its_place_and_above_the_noise_is_clear(model, lines, clear, monkeypatch):
    bench = Simulated("spectrum-analyser", simulated={"model": model})
    monkeypatch.setattr(bench.simulated_bench.stations["it"], "spectrum", lambda: lines)
    analyser = bench.driver
    analyser.connect()
    line = analyser.measure_line(2.4e9, 1e6, 0.0)
    assert line.near_noise != clear
    assert line.power == pytest.approx(-50, abs=0.3) if clear else line.power < -70
    taken = bench.timed(lambda: analyser.measure_line(4.8e9, 1e6, 0.0))
    assert analyser.line_time(1e6) == pytest.approx(taken, rel=0.1)


def left_with(name, command, **settings):
    bench = Simulated(name, simulated=settings)
    bench.driver.connect()
    bench.driver.link.write(command)
    return bench


@pytest.mark.parametrize(
    ("model", "command", "name"),
    [
        ("N9020A", ":DISP:WIND1:TRAC:Y:RLEV:OFFS 20", "reference level offset"),
        ("N9020A", ":CORR:SA:GAIN -3", "external gain"),
        ("E4440A", ":CORR:OFFS -3", "external gain"),
        ("E4440A", ":CORR:CSET:ALL ON", "amplitude corrections"),
    ],
)
def test_an_analyser_that_adds_to_its_readings_is_refused(model, command, name):
    with pytest.raises(SetupError, match=name):
        left_with("spectrum-analyser", command, model=model).driver.prepare()


def test_maximum_hold_does_not_pass_an_old_line_for_a_new_one(monkeypatch):
    bench, lines = left_with("spectrum-analyser", ":TRAC1:MODE MAXH", model="E4440A"), []
    monkeypatch.setattr(bench.simulated_bench.stations["it"], "spectrum", lambda: lines[-1:])
    for power in (-10.0, -40.0):
        lines.append((2.4e9, power))
        assert bench.driver.measure_line(2.4e9, 1e6, 0.0).power == pytest.approx(power, abs=0.3)


def test_a_generator_with_a_frequency_reference_is_refused():
    with pytest.raises(SetupError, match="frequency reference"):
        left_with("signal-generator", ":FREQ:REF:STAT ON").driver.prepare()
