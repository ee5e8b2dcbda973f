"""The residuals that the budget expects of a wrong standard, against scikit-rf's SOLT calibration."""

import numpy as np
import pytest
import skrf

from labctl.uncertainty.perturbations import STEP_AMPLITUDE, ImpedanceError, StandardError

FREQUENCY = np.array([1e9, 4e9, 8e9])
FET = np.tile([[0.6 - 0.5j, 0.05 + 0.04j], [-3 + 2j, 0.5 - 0.3j]], (3, 1, 1))
REFLECTIONS = {"short": -1.0, "open": 1.0, "load": 0.0}


def network(s):
    return skrf.Network(f=FREQUENCY, f_unit="Hz", s=s)


@pytest.mark.parametrize("reactive_at", [None, 8e9])
@pytest.mark.parametrize("standard", [*REFLECTIONS, "thru"])
def test_a_wrong_standard_moves_a_fet_as_a_real_calibration_does(standard, reactive_at):
    defined = {name: np.tile(np.eye(2) * g + 0j, (3, 1, 1)) for name, g in REFLECTIONS.items()}
    defined["thru"] = np.tile([[0j, 1], [1, 0]], (3, 1, 1))
    real = {name: s.copy() for name, s in defined.items()}
    size = STEP_AMPLITUDE * (1j * FREQUENCY / reactive_at if reactive_at else np.ones(3))
    if standard == "thru":
        reflected = 0 if reactive_at else 1
        real["thru"] += size[:, None, None] * np.array([[reflected, -1], [-1, reflected]])
    else:
        real[standard][:, 1, 1] -= size
    solt = skrf.calibration.SOLT(*([network(s) for s in kit.values()] for kit in (real, defined)))

    expected = np.zeros_like(FET)
    error = StandardError(standard, "" if standard == "thru" else "drain", reactive_at)
    error.add_to_s(expected, FET, 2 * np.pi * FREQUENCY, ("gate", "drain"), "device")
    assert solt.apply_cal(network(FET)).s - FET == pytest.approx(expected, abs=0.01 * np.abs(expected).max())


def test_a_wrong_reference_impedance_moves_a_fet_as_renormalising_does():
    renormalised = network(FET)
    renormalised.renormalize(50 * (1 - STEP_AMPLITUDE) / (1 + STEP_AMPLITUDE))
    expected = np.zeros_like(FET)
    ImpedanceError().add_to_s(expected, FET, 2 * np.pi * FREQUENCY, ("gate", "drain"), "device")
    assert renormalised.s - FET == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
