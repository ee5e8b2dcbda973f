"""Clients that we did not write drive the simulators, so a misreading that we share cannot hide."""

from contextlib import closing

import numpy as np
import pytest
from labctl.sim_instruments import backend
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments import Instrument, SCPIMixin
from pymeasure.instruments.agilent import AgilentB1500, AgilentE5062A
from pymeasure.instruments.formfactor.velox import Velox
from sentio_prober_control.Communication.CommunicatorTcpIp import CommunicatorTcpIp
from sentio_prober_control.Sentio import Enumerations as sentio
from sentio_prober_control.Sentio.ProberBase import ProberException
from sentio_prober_control.Sentio.ProberSentio import SentioProber

GPIB = "GPIB0::17::INSTR"
DIES = [(0, 0), (1, 0), (1, 1), (-1, 1)]
WAFER = {"device": "mesfet", "wafer": {"dies": DIES, "subsites": [{"name": "fet"}, {"name": "other"}]}}
TEE = 1000.0
"""So large that Ohm's law on it alone gives the current into a short."""


def bench(driver, channels=(None, None)):
    smu = "it" if channels[0] else None
    terminals = {
        name: {"smu": smu, "channel": channel, "port": port, "bias_tee": TEE}
        for name, channel, port in zip(("gate", "drain"), channels, (1, 2), strict=True)
    }
    return {"instruments": {"it": {"driver": driver, "address": GPIB}}, "terminals": terminals}


@pytest.fixture
def local():
    rigs = []

    def build(bench, scene, termination):
        simulated_bench = backend.local(bench)
        rigs.append(simulated_bench)
        simulated_bench.stage(scene)
        ends = {"read_termination": termination, "write_termination": termination}
        return simulated_bench, VISAAdapter(GPIB, visa_library=simulated_bench.visa_library(), **ends)

    yield build
    for simulated_bench in rigs:
        simulated_bench.close()


def test_pymeasure_sweeps_the_b1500(local):
    simulated_bench, adapter = local(bench("flex", (4, 5)), {"device": "mesfet"}, "\r\n")
    simulated_bench.place("short")
    b1500 = AgilentB1500(adapter)
    b1500.initialize_all_smus()
    assert [smu.channel for smu in b1500.smu_references] == [4, 5, 6, 7]
    gate, drain = b1500.smu1, b1500.smu2
    b1500.data_format(21, mode=1)
    b1500.meas_mode("STAIRCASE_SWEEP", gate, drain)
    b1500.adc_setup("HRADC", "PLC", 1)
    for smu in (gate, drain):
        smu.enable()
        smu.adc_type = "HRADC"
        smu.meas_range_current = "1 nA"
        smu.meas_op_mode = "COMPLIANCE_SIDE"
    b1500.sweep_timing(0, 0.01)
    b1500.sweep_auto_abort(False, post="STOP")
    gate.force("Voltage", "Auto Ranging", -1, 0.01)
    drain.staircase_sweep_source("Voltage", "LINEAR_SINGLE", "Auto Ranging", 0.5, 2.5, 5, 0.01)
    b1500.check_errors()
    b1500.send_trigger()
    b1500.check_idle()

    # Its read_data needs DataFrame.applymap, which pandas 3 no longer has.
    data = b1500.read_channels(15)
    assert [each[1] for each in data[:3]] == ["SMU1", "SMU2", "SMU2"]
    volts = np.linspace(0.5, 2.5, 5)
    expected = np.column_stack([np.full(5, -1 / TEE), volts / TEE, volts])
    assert [each[3] for each in data] == pytest.approx(expected.ravel(), rel=0.01)


def test_pymeasure_reads_a_trace_from_the_ena(local):
    calibration = {"start": 1e8, "stop": 3e9, "points": 30, "power": -25}
    simulated_bench, adapter = local(bench("e5071b"), {"device": "mesfet", "calibration": calibration}, "\n")
    simulated_bench.place("air")
    ena = AgilentE5062A(adapter)
    channel = ena.channels[1]
    channel.visible_traces = 2
    channel.traces[2].parameter = "S22"
    channel.traces[2].activate()
    channel.trace_format = "POL"
    ena.trigger_source = "BUS"
    ena.output_enabled = True
    ena.trigger_single()
    ena.wait_for_complete()

    real, imaginary = channel.data
    lifted = np.exp(2j * 50 * 2 * np.pi * np.arange(1, 31) * 1e8 * 9.7e-15)  # an open of -9.7 fF
    assert real + 1j * imaginary == pytest.approx(lifted, abs=2e-3)
    assert channel.frequencies == pytest.approx(np.arange(1, 31) * 1e8)
    assert (channel.power, channel.IF_bandwidth, channel.scan_points) == (-25, 1000, 30)
    assert ena.pop_err() == (0, "No error")


def test_a_pymeasure_loop_sets_and_reads_the_served_b2900():
    class Smu(SCPIMixin, Instrument):
        volts = Instrument.control(":SOUR1:VOLT?", ":SOUR1:VOLT %g", "Control the level.")
        amps = Instrument.measurement(":MEAS:CURR? (@1)", "Measure the current.")

    with closing(backend.serve(bench("b2900", (1, 2)), {"device": "mesfet"})) as server:
        with closing(backend.remote(server.control)) as simulated_bench:
            simulated_bench.place("short")
        ends = {"read_termination": "\n", "write_termination": "\n"}
        with closing(VISAAdapter(server.addresses["it"], visa_library="@py", **ends)) as adapter:
            smu = Smu(adapter, "B2900")
            assert smu.id.split(",")[1] == "B2902A"
            for volts in (0.02, 0.05):
                smu.volts = volts
                assert smu.amps == pytest.approx(volts / TEE, rel=0.01)
            assert smu.check_errors() == []


def test_pymeasure_steps_a_wafer_on_the_velox(local):
    simulated_bench, adapter = local(bench("velox"), WAFER, "\n")
    prober = Velox(adapter)
    assert "Velox" in prober.id
    assert prober.wafermap.enabled
    visited, site = [], prober.wafermap.step_first_die()
    for _ in DIES:
        visited.append(site[:2])
        prober.chuck.move_contact()
        assert simulated_bench.world.touching
        prober.chuck.move_separation()
        site = prober.wafermap.step_next_die()
    assert prober.wafermap.end_reached
    assert [tuple(die) for die in visited] == DIES
    assert simulated_bench.violations() == []


def test_the_vendors_client_steps_a_wafer_on_the_sentio():
    with closing(backend.serve(bench("sentio"), WAFER)) as server:
        _, host, port, _ = server.addresses["it"].split("::")
        link = CommunicatorTcpIp.create(f"{host}:{port}")
        try:
            visited = walk(SentioProber(link))
        finally:
            link.disconnect()
        with closing(backend.remote(server.control)) as simulated_bench:
            assert simulated_bench.violations() == []
    assert visited == [(*die, 0) for die in DIES]


def walk(prober):
    assert prober.status.get_machine_status() == (True, False, False)
    assert prober.map.get_num_dies(sentio.DieNumber.Selected) == len(DIES)
    assert prober.map.subsites.get(1)[0] == "other"
    prober.set_stepping_contact_mode(sentio.SteppingContactMode.StepToSeparation)
    visited = [prober.map.step_first_die()]
    for _ in DIES[1:]:
        assert not prober.map.end_of_route()
        assert prober.move_chuck_contact() > prober.move_chuck_separation()
        visited.append(prober.map.step_next_die())
        assert prober.map.die.get_current_index() == (len(visited) - 1, *visited[-1][:2])
    assert prober.map.end_of_route()
    with pytest.raises(ProberException, match="End of route"):
        prober.map.step_next_die()
    prober.status.set_chuck_temp(85)
    assert prober.status.get_chuck_thermo_state() == sentio.ThermoChuckState.Heating
    return visited
