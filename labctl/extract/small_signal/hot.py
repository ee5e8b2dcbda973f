"""The intrinsic FET at each working bias, once the extrinsic elements are known."""

from dataclasses import dataclass

import numpy as np

from ...measurements import Complexes, Flags, Floats
from ...numerics.batch_lm import Normal, Rows, invert, minimise
from ...numerics.sparameters import weighted_mean
from .circuit import EXTRINSIC, INTRINSIC, ExtrinsicNetwork, NetworkBatch, Response
from .cold import paper_band
from .weights import equations, refined_weights, relative_weights, variances

_SHELL = len(EXTRINSIC)
_TAU = INTRINSIC.index("tau")


def exact_elements(omega: Floats, y: Complexes) -> Floats:
    """The intrinsic Y matrix inverted at each frequency: (INTRINSIC, network, frequency)."""
    branch = 1 / (y[0, 0] + y[0, 1])
    cgs = -1 / (omega * branch.imag)
    transfer = (y[1, 0] - y[0, 1]) * (1 + 1j * omega * branch.real * cgs)
    cgd = -y[0, 1].imag / omega
    cds = y[1, 1].imag / omega - cgd
    tau = -np.unwrap(np.angle(transfer)) / omega
    return np.stack([cgs, cgd, cds, branch.real, np.abs(transfer), y[1, 1].real, tau])


def _paper_elements(omega: Floats, y: Complexes) -> Floats:
    """Kumar's equation 2.2, which takes ω·Ri·Cgs and ω·tau to be small."""
    cgd = -y[0, 1].imag / omega
    cgs = y[0, 0].imag / omega - cgd
    ri = y[0, 0].real / (omega * cgs) ** 2
    gm = y[1, 0].real
    tau = (-y[1, 0].imag / omega - cgd) / gm - ri * cgs
    return np.stack([cgs, cgd, y[1, 1].imag / omega - cgd, ri, gm, y[1, 1].real, tau])


def information(stack: NetworkBatch) -> Floats:
    """Weights for `exact_elements`: noise in S reaches Yij divided by (1 + Sii)(1 + Sjj)."""
    gate, drain = np.abs(1 + stack.s[0, 0]) ** 2, np.abs(1 + stack.s[1, 1]) ** 2
    w2 = (stack.omega / stack.omega[-1]) ** 2
    across = gate * drain
    return np.stack(
        [gate**2 * w2, across * w2, drain**2 * w2, (gate * w2) ** 2, across, drain**2, across * w2]
    )


def direct_elements(shell: ExtrinsicNetwork, stack: NetworkBatch, *, paper: bool = False) -> Floats:
    """The elements averaged over frequency: (network, INTRINSIC)."""
    y = shell.y_inside(stack.s)
    if paper:
        weights = information(stack) * paper_band(stack.omega)
        return weighted_mean(_paper_elements(stack.omega, y), weights).T
    return weighted_mean(exact_elements(stack.omega, y), information(stack)).T


def starting_elements(shell: ExtrinsicNetwork, stack: NetworkBatch) -> Floats:
    start = np.maximum(np.nan_to_num(direct_elements(shell, stack), posinf=0.0), 0.0)
    # Where gm is lost in noise, so is its phase.
    start[:, _TAU] = np.minimum(start[:, _TAU], 2 / stack.omega[-1])
    return start


@dataclass(frozen=True)
class HotFit:
    """One row a network."""

    elements: Floats
    covariance: Floats
    """Of EXTRINSIC + INTRINSIC together."""
    undetermined: Flags


def fit_intrinsic(shell: ExtrinsicNetwork, stack: NetworkBatch, shell_covariance: Floats) -> HotFit:
    """Fit all networks of the stack side by side. Their errors include what the shell passes on."""

    def evaluate(values: Floats, rows: Rows) -> Normal:
        return equations(Response(shell, values), stack.s[:, :, rows], weights[:, :, rows], with_shell=False)

    weights = relative_weights(stack.s)
    elements = minimise(evaluate, starting_elements(shell, stack), tolerance=1e-2)
    weights = refined_weights(stack.s, Response(shell, elements).s - stack.s)
    elements = minimise(evaluate, elements, tolerance=1e-5 * 200 / len(stack.omega))

    response = Response(shell, elements)
    curvature = equations(response, stack.s, weights, with_shell=True).curvature
    own, undetermined = invert(curvature[:, _SHELL:, _SHELL:])
    moved = -own @ curvature[:, _SHELL:, :_SHELL]
    reach = np.concatenate([np.broadcast_to(np.eye(_SHELL), (len(own), _SHELL, _SHELL)), moved], axis=1)
    covariance = reach @ shell_covariance @ reach.mT
    noise = variances(response.s - stack.s, weights, len(INTRINSIC))
    covariance[:, _SHELL:, _SHELL:] += own * noise[:, None, None]
    return HotFit(elements, covariance, undetermined)
