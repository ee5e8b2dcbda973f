"""The 15-element FET circuit: its S-parameters, their derivatives, and the removal of its outer shell.

Matrices here are shaped (port, port, network, frequency), which keeps 2x2 algebra in long loops.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ...measurements import Complexes, Floats, SParameters
from ...numerics.networks import Z0
from ...numerics.sparameters import angular

Pads = Literal["inner", "outer"]

EXTRINSIC = ("Rg", "Rs", "Rd", "Lg", "Ld", "Ls", "Cpg", "Cpd")
INTRINSIC = ("Cgs", "Cgd", "Cds", "Ri", "gm", "gd", "tau")
CHANNEL = ("Rc", "Gdy", "Cg")
"""What lies inside the shell under forward bias. Gdy is 1/Rdy."""

_IDENTITY = np.eye(2)[:, :, None, None]
_POINTS_IN_A_STACK = 2048


@dataclass(frozen=True)
class NetworkBatch:
    """Networks on one frequency grid."""

    members: list[int]
    """Where they stand in the list they came from."""
    omega: Floats
    s: Complexes

    @classmethod
    def of(cls, networks: Sequence[SParameters], members: Sequence[int] = (0,)) -> Self:
        s = np.stack([networks[index].s for index in members]).transpose(2, 3, 0, 1)
        return cls(list(members), angular(networks[members[0]]), np.ascontiguousarray(s))


def stacks(networks: Sequence[SParameters]) -> Iterator[NetworkBatch]:
    """The networks grouped by grid, in stacks small enough to stay in the processor's cache."""
    grids: dict[bytes, list[int]] = {}
    for index, network in enumerate(networks):
        grids.setdefault(network.frequency.tobytes(), []).append(index)
    for members in grids.values():
        size = max(_POINTS_IN_A_STACK // len(networks[members[0]].frequency), 1)
        for first in range(0, len(members), size):
            yield NetworkBatch.of(networks, members[first : first + size])


def _matrix(first: Complexes, *others: Complexes | float) -> Complexes:
    """From its four entries, row by row. The first has the full shape."""
    result = np.empty((2, 2, *np.atleast_2d(first).shape), dtype=complex)
    result[0, 0] = first
    result[0, 1], result[1, 0], result[1, 1] = others
    return result


def _product(a: Complexes, b: Complexes) -> Complexes:
    result: Complexes = a[:, 0, None] * b[0] + a[:, 1, None] * b[1]
    return result


def _inverse(m: Complexes) -> Complexes:
    scale = 1 / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])
    result: Complexes = m[::-1, ::-1].swapaxes(0, 1) * scale
    result[0, 1] *= -1
    result[1, 0] *= -1
    return result


def _outer(left: Complexes, right: Complexes) -> Complexes:
    return left[:, None] * right


def intrinsic_y(omega: Floats, elements: Floats) -> Complexes:
    """`elements` is (network, INTRINSIC)."""
    cgs, cgd, cds, ri, gm, gd, tau = elements.T[..., None]
    jw = 1j * omega
    divider = 1 / (1 + jw * (ri * cgs))
    feedback = jw * cgd
    transfer = gm * np.exp(-jw * tau) * divider
    return _matrix(jw * cgs * divider + feedback, -feedback, transfer - feedback, gd + jw * (cds + cgd))


def pinched_elements(cb: Floats) -> Floats:
    """A pinched FET is an intrinsic one with Cgs = Cgd = Cb and nothing else."""
    return np.outer(cb, [name in ("Cgs", "Cgd") for name in INTRINSIC])


def _line_terms(x: Complexes) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """With x = g²: p = (g·coth g − 1)/x and q = tanh(g/2)/g, then their derivatives by x."""
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1.0, x)
    g = np.sqrt(safe)
    q = np.tanh(g / 2) / g
    p = ((1 + safe * q * q) / (2 * q) - 1) / safe
    return (
        np.where(small, 1 / 3 + x * (x * (2 / 945) - 1 / 45), p),
        np.where(small, 1 / 2 + x * (x / 240 - 1 / 24), q),
        np.where(small, x * (4 / 945) - 1 / 45, (1 - p * (3 + safe * p)) / (2 * safe)),
        np.where(small, x / 120 - 1 / 24, (1 - q * (2 + safe * q)) / (4 * safe)),
    )


def channel_z(omega: Floats, elements: Floats) -> Complexes:
    """The open channel as a distributed line under the gate. `elements` is (network, CHANNEL)."""
    rc, gdy, cg = elements.T[..., None]
    y = gdy + 1j * omega * cg
    p, q, _, _ = _line_terms(rc * y)
    return _matrix(1 / y + rc * p, rc * q, rc * q, 2 * rc * q)


class ExtrinsicNetwork:
    """The extrinsic elements, at one set of frequencies."""

    def __init__(self, omega: Floats, extrinsic: Floats, pads: Pads) -> None:
        rg, rs, rd, lg, ld, ls, cpg, cpd = extrinsic
        self.omega, self.pads_inside = omega, pads == "inner"
        jw = 1j * omega
        source = rs + jw * ls
        leads = _matrix(jw * lg, 0, 0, jw * ld)
        self.series = _matrix(rg + source, source, source, rd + source) + leads * (not self.pads_inside)
        self.shunt = _matrix(jw * cpg, 0, 0, jw * cpd)
        self.leads = leads * self.pads_inside
        self.feed = self.leads + Z0 * _IDENTITY

    def y_at_pads(self, s: Complexes) -> Complexes:
        """Y with whatever lies outside the pads removed."""
        total = (_IDENTITY - s) / (2 * Z0)
        return _product(total, _inverse(_IDENTITY - _product(self.feed, total)))

    def z_without_pads(self, s: Complexes) -> Complexes:
        """Z of all the series elements and the FET."""
        return _inverse(self.y_at_pads(s) - self.shunt) + self.leads

    def y_inside(self, s: Complexes) -> Complexes:
        """Y of the intrinsic FET."""
        core = self.y_at_pads(s) - self.shunt
        return _product(core, _inverse(_IDENTITY - _product(self.series, core)))


class Response:
    """S of the whole circuit. `elements` is (network, INTRINSIC), or (network, CHANNEL) when forward.

    A change dY across any two nodes changes S by −2·Z0·(adjoint voltages)·dY·(voltages), and a change
    dZ in a branch by +2·Z0·(adjoint currents)·dZ·(currents). That gives every derivative from one solution.
    """

    def __init__(self, shell: ExtrinsicNetwork, elements: Floats) -> None:
        self._shell, self._elements = shell, elements
        self._forward = elements.shape[1] == len(CHANNEL)
        if self._forward:
            self._core = _inverse(channel_z(shell.omega, elements) + shell.series)
        else:
            y = intrinsic_y(shell.omega, elements)
            self._core = _product(y, _inverse(_IDENTITY + _product(shell.series, y)))
        y = self._core + shell.shunt
        feed = shell.feed[[0, 1], [0, 1]]
        self._pad_voltage = _inverse(_IDENTITY + feed[:, None] * y)
        self._port_current = _product(y, self._pad_voltage)
        self._pad_adjoint = _IDENTITY - self._port_current * feed
        self.s: Complexes = _IDENTITY - 2 * Z0 * self._port_current

    def jacobian(self, weights: Floats, *, with_shell: bool) -> Complexes:
        """Weighted derivatives (network, element, port, port, frequency), the shell's first if wanted."""
        current = _product(self._core, self._pad_voltage)
        adjoint = _product(self._pad_adjoint, self._core)
        inner = self._by_channel if self._forward else self._by_intrinsic
        columns = (self._by_shell(adjoint, current) if with_shell else []) + inner(adjoint, current)
        result = np.empty((len(self._elements), len(columns), 2, 2, len(self._shell.omega)), dtype=complex)
        scale = (2 * Z0 * weights).astype(complex)
        for place, column in zip(result.transpose(1, 2, 3, 0, 4), columns, strict=True):
            np.multiply(column, scale, out=place)
        return result

    def _by_shell(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        jw = 1j * self._shell.omega
        gate, drain = (_outer(adjoint[:, k], current[k]) for k in (0, 1))
        source = _outer(adjoint[:, 0] + adjoint[:, 1], current[0] + current[1])
        leads = [gate, drain]
        if self._shell.pads_inside:
            leads = [_outer(self._port_current[:, k], self._port_current[k]) for k in (0, 1)]
        pads = [_outer(-jw * self._pad_adjoint[:, k], self._pad_voltage[k]) for k in (0, 1)]
        return [gate, source, drain, jw * leads[0], jw * leads[1], jw * source, *pads]

    def _by_intrinsic(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        cgs, _, _, ri, gm, _, tau = self._elements.T[..., None]
        jw = 1j * self._shell.omega
        vg, vd = self._pad_voltage - _product(self._shell.series, current)
        ag, ad = (_product(adjoint, self._shell.series) - self._pad_adjoint).swapaxes(0, 1)
        divider = 1 / (1 + jw * (ri * cgs))
        control = vg * divider
        delayed = ad * np.exp(-jw * tau)
        rate = jw * divider
        by_gm, by_gd = _outer(delayed, control), _outer(ad, vd)
        return [
            _outer((ag - gm * ri * delayed) * rate, control),
            _outer((ag - ad) * jw, vg - vd),
            by_gd * jw,
            _outer((jw * cgs * ag + gm * delayed) * (-cgs * rate), control),
            by_gm,
            by_gd,
            by_gm * (-jw * gm),
        ]

    def _by_channel(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        rc, gdy, cg = self._elements.T[..., None]
        jw = 1j * self._shell.omega
        y = gdy + jw * cg
        x = rc * y
        p, q, dp, dq = _line_terms(x)
        by_z11 = _outer(adjoint[:, 0], current[0])
        by_z12 = _outer(adjoint[:, 0], current[1]) + _outer(adjoint[:, 1], current[0] + 2 * current[1])
        by_y = by_z11 * (rc**2 * dp - 1 / y**2) + by_z12 * (rc**2 * dq)
        return [by_z11 * (p + x * dp) + by_z12 * (q + x * dq), by_y, by_y * jw]


def by_network(matrices: Complexes) -> Complexes:
    """The usual shape: (network, frequency, port, port)."""
    return matrices.transpose(2, 3, 0, 1)
