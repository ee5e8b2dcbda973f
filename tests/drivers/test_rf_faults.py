"""Faults at the transactions of the RF instruments, from connecting onwards."""

from contextlib import suppress

import numpy as np
import pytest

from labctl.errors import InstrumentError

from .support import FAULTS, Simulated
from .test_e5071b import CALIBRATED

PORTS = {"gate": {"port": 1}, "drain": {"port": 2}}


def use_vna(bench):
    bench.driver.configure(CALIBRATED, [2, 1])
    trace = bench.driver.measure()
    truth = bench.simulated_bench.stations["it"].s_parameters(trace.frequency, 2)
    np.testing.assert_allclose(trace.s, truth[:, ::-1, ::-1], atol=2e-3)


def use_generator(bench):
    for power in (-20.0, -10.0):
        bench.driver.emit(2e9, power)
        assert float(bench.driver._scpi.ask(":POW?")[0]) == power


def session(bench, use):
    bench.driver.connect()
    bench.driver.rf_off()
    assert bench.simulated_bench.outputs_on() == []
    bench.driver.prepare()
    use(bench)
    bench.driver.rf_off()
    assert bench.simulated_bench.outputs_on() == []


@pytest.mark.parametrize(("name", "use"), [("e5071b", use_vna), ("signal-generator", use_generator)])
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_gives_no_wrong_data_and_a_second_try_works(name, use, kind):
    clean = Simulated(name, terminals=PORTS)
    session(clean, use)
    for at in range(1 + FAULTS.index(kind) % 3, len(clean.tape.steps) + 1, 3):
        bench = Simulated(name, terminals=PORTS, faults=[{"kind": kind, "at": at}])
        with suppress(InstrumentError):
            session(bench, use)
            continue
        session(bench, use)
