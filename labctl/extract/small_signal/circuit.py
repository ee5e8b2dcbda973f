"""The FET's equivalent circuit: its S-parameters, their derivatives, and the removal of its parasitics.

The "shell" is the network of extrinsic elements around the intrinsic FET. An array of element values follows
the order of the names below. The extended circuit appends OUTER_PADS to the shell's values, and GATE_EXTRAS
to the intrinsic ones.

Matrices are shaped (port, port, network, frequency), so that numpy does the 2x2 algebra on long arrays.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, cast

import numpy as np

from ...data.measurements import Complexes, Floats, SParameters
from ...numerics.networks import Z0
from ...numerics.sparameters import angular

Pads = Literal["inner", "outer"]

EXTRINSIC = ("Rg", "Rs", "Rd", "Lg", "Ld", "Ls", "Cpg", "Cpd")
INTRINSIC = ("Cgs", "Cgd", "Cds", "Ri", "gm", "gd", "tau")
CHANNEL = ("Rc", "Gdy", "Cg")
"""The elements inside the shell under forward gate bias. Gdy is the junction's conductance, 1/Rdy."""
OUTER_PADS = ("Cpg_outer", "Cpd_outer")
"""The parts of Cpg and Cpd that lie outside Lg and Ld when the pads are split."""
GATE_EXTRAS = ("Rgd", "Ggs", "Ggd")
"""A resistance in series with Cgd, and the gate's leakage conductances to source and drain."""

_IDENTITY = np.eye(2)[:, :, None, None]
_UNDIVIDED = np.ones((2, 1, 1), dtype=complex)
_POINTS_IN_A_BATCH = 2048


@dataclass(frozen=True)
class NetworkBatch:
    """Networks that share a frequency grid, and so can be computed together."""

    members: list[int]
    """Each network's index in the list that it came from."""
    omega: Floats
    s: Complexes

    @classmethod
    def of(cls, networks: Sequence[SParameters], members: Sequence[int] = (0,)) -> Self:
        s = np.stack([networks[index].s for index in members]).transpose(2, 3, 0, 1)
        return cls(list(members), angular(networks[members[0]]), np.ascontiguousarray(s))


def in_batches(networks: Sequence[SParameters]) -> Iterator[NetworkBatch]:
    """Group the networks by frequency grid, in batches small enough to stay in the processor's cache."""
    grids: dict[bytes, list[int]] = {}
    for index, network in enumerate(networks):
        grids.setdefault(network.frequency.tobytes(), []).append(index)
    for members in grids.values():
        size = max(_POINTS_IN_A_BATCH // len(networks[members[0]].frequency), 1)
        for first in range(0, len(members), size):
            yield NetworkBatch.of(networks, members[first : first + size])


def _matrix(first: Complexes, *others: Complexes) -> Complexes:
    """Build a 2x2 matrix from its entries, row by row. The first entry sets the shape of the others."""
    result = np.empty((2, 2, *first.shape), dtype=complex)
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
    """Y of the intrinsic FET. `elements` has a row for each network: INTRINSIC, then any GATE_EXTRAS."""
    cgs, cgd, cds, ri, gm, gd, tau, *extras = elements.T[..., None]
    jw = 1j * omega
    divider = 1 / (1 + jw * (ri * cgs))
    gate, feedback = jw * cgs * divider, jw * cgd
    if extras:
        rgd, ggs, ggd = extras
        gate, feedback = gate + ggs, feedback / (1 + rgd * feedback) + ggd
    transfer = gm * np.exp(-jw * tau) * divider
    return _matrix(gate + feedback, -feedback, transfer - feedback, gd + jw * cds + feedback)


def pinched_elements(cb: Floats, cds: float = 0.0, rb: float = 0.0, gb: float = 0.0) -> Floats:
    """A pinched FET as an intrinsic one without gain, whose gate has the same branch to source and drain.

    Each branch is Cb in series with Rb, with the leakage Gb across both. There is one row for each `cb`.
    """
    shared = {"Cds": cds, "Ri": rb, "Rgd": rb, "Ggs": gb, "Ggd": gb}
    names = INTRINSIC + GATE_EXTRAS if rb or gb else INTRINSIC
    rows: Floats = np.outer(cb, [name in ("Cgs", "Cgd") for name in names])
    rows += [shared.get(name, 0.0) for name in names]
    return rows


class _Line:
    """The open channel, a distributed line under the gate. `elements` is (network, CHANNEL).

    With x = g² = Rc·y, its Z is made of p = (g·coth g − 1)/x and q = tanh(g/2)/g.
    """

    def __init__(self, omega: Floats, elements: Floats) -> None:
        self.rc, gdy, cg = elements.T[..., None]
        self.y = gdy + 1j * omega * cg
        self.x = self.rc * self.y
        # There the closed forms cancel, and a series takes over.
        self._small = np.abs(self.x) < 1e-3
        self._safe = np.where(self._small, 1.0, self.x)
        g = np.sqrt(self._safe)
        self.q = np.tanh(g / 2) / g
        self.p = (0.5 / self.q - 1) / self._safe + self.q / 2
        if len(x := self.x[self._small]):
            self.p[self._small] = 1 / 3 + x * (x * (2 / 945) - 1 / 45)
            self.q[self._small] = 1 / 2 + x * (x / 240 - 1 / 24)

    def z(self) -> Complexes:
        across = self.rc * self.q
        return _matrix(1 / self.y + self.rc * self.p, across, across, 2 * across)

    def slopes(self) -> tuple[Complexes, Complexes]:
        """dp/dx and dq/dx."""
        p, q, safe = self.p, self.q, self._safe
        dp = (1 - p * (3 + safe * p)) / (2 * safe)
        dq = (1 - q * (2 + safe * q)) / (4 * safe)
        if len(x := self.x[self._small]):
            dp[self._small] = x * (4 / 945) - 1 / 45
            dq[self._small] = x / 120 - 1 / 24
        return dp, dq


def channel_z(omega: Floats, elements: Floats) -> Complexes:
    return _Line(omega, elements).z()


class ExtrinsicNetwork:
    """The shell at one set of frequencies. If `extrinsic` ends with OUTER_PADS, `pads` is not used."""

    def __init__(self, omega: Floats, extrinsic: Floats, pads: Pads) -> None:
        rg, rs, rd, lg, ld, ls, cpg, cpd, *outer = extrinsic.tolist()
        self.values = extrinsic
        self.omega = omega
        self.split = bool(outer)
        self.pads_inside = pads == "inner" or self.split
        outer_gate, outer_drain = outer or (0.0, 0.0)
        jw = 1j * omega
        resistances, inductances, capacitances, leads = np.array(
            [
                [[rg + rs, rs], [rs, rd + rs]],
                [[ls, ls], [ls, ls]],
                [[cpg - outer_gate, 0.0], [0.0, cpd - outer_drain]],
                [[lg, 0.0], [0.0, ld]],
            ]
        )[..., None, None]
        if not self.pads_inside:
            inductances, leads = inductances + leads, np.zeros_like(leads)
        self.series: Complexes = resistances + jw * inductances
        self.shunt: Complexes = jw * capacitances
        self.leads: Complexes = jw * leads
        # With an outer pad, a port is a Thevenin source: `divider` times the voltage, behind `divider`·Z0.
        self.divider: Complexes = _UNDIVIDED
        if self.split:
            self.divider = 1 / (1 + jw * Z0 * np.array(outer)[:, None, None])
        thevenin = _IDENTITY * self.divider
        self.feed = self.leads + Z0 * thevenin
        self.open_s = 2 * thevenin - _IDENTITY
        self.transfer = 2 * Z0 * _outer(self.divider, self.divider)

    def y_at_pads(self, s: Complexes) -> Complexes:
        """Y with whatever lies outside the (inner) pads removed."""
        total = (self.open_s - s) / self.transfer
        return _product(total, _inverse(_IDENTITY - _product(self.feed, total)))

    def z_without_pads(self, s: Complexes) -> Complexes:
        """Z of the FET with its series resistances and inductances, but without its pads."""
        return _inverse(self.y_at_pads(s) - self.shunt) + self.leads

    def y_inside(self, s: Complexes) -> Complexes:
        """Y of the intrinsic FET."""
        core = self.y_at_pads(s) - self.shunt
        return _product(core, _inverse(_IDENTITY - _product(self.series, core)))


class Response:
    """S of the whole circuit. `elements` is as for `intrinsic_y`, or for `channel_z` under forward bias.

    The derivatives use the adjoint network, so that one solution gives them all. A change dY across two
    nodes changes S by −2·Z0·(adjoint voltages)·dY·(voltages), and a change dZ in a branch changes it by
    +2·Z0·(adjoint currents)·dZ·(currents).
    """

    def __init__(self, shell: ExtrinsicNetwork, elements: Floats) -> None:
        self._shell, self._elements = shell, elements
        self._forward = elements.shape[1] == len(CHANNEL)
        if self._forward:
            self._line = _Line(shell.omega, elements)
            self._core = _inverse(self._line.z() + shell.series)
        else:
            y = intrinsic_y(shell.omega, elements)
            self._core = _product(y, _inverse(_IDENTITY + _product(shell.series, y)))
        y = self._core + shell.shunt
        feed = shell.feed.reshape(4, 1, -1)[::3]  # its diagonal
        self._pad_voltage = _inverse(_IDENTITY + feed[:, None] * y)
        self._port_current = _product(y, self._pad_voltage)
        self._pad_adjoint = _IDENTITY - self._port_current * feed
        self.s: Complexes = shell.open_s - shell.transfer * self._port_current

    def jacobian(self, weights: Floats | float, *, with_shell: bool) -> Complexes:
        """Weighted dS/d(element), as (network, element, port, port, frequency). The shell's come first."""
        current = _product(self._core, self._pad_voltage)
        adjoint = _product(self._pad_adjoint, self._core)
        inner = self._by_channel if self._forward else self._by_intrinsic
        columns = (self._by_shell(adjoint, current) if with_shell else []) + inner(adjoint, current)
        result: Complexes = np.empty(
            (len(self._elements), len(columns), 2, 2, len(self._shell.omega)), dtype=complex
        )
        result.transpose(1, 2, 3, 0, 4)[...] = columns
        result *= as_jacobian(self._shell.transfer * weights)
        return result

    def _by_shell(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        jw = 1j * self._shell.omega
        gate, drain = (_outer(adjoint[:, k], current[k]) for k in (0, 1))
        source = _outer(adjoint[:, 0] + adjoint[:, 1], current[0] + current[1])
        leads = [gate, drain]
        if self._shell.pads_inside:
            leads = [_outer(self._port_current[:, k], self._port_current[k]) for k in (0, 1)]
        pads = [_outer(-jw * self._pad_adjoint[:, k], self._pad_voltage[k]) for k in (0, 1)]
        if self._shell.split:
            # Cpg and Cpd are totals, so what an outer pad gains, the inner pad loses.
            terminals = (self.s + _IDENTITY) / 2
            divider = self._shell.divider
            pads += [
                _outer(-jw * terminals[:, k] / divider, terminals[k] / divider) - pads[k] for k in (0, 1)
            ]
        return [gate, source, drain, jw * leads[0], jw * leads[1], jw * source, *pads]

    def _by_intrinsic(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        cgs, cgd, _, ri, gm, _, tau, *extras = self._elements.T[..., None]
        jw = 1j * self._shell.omega
        vg, vd = self._pad_voltage - _product(self._shell.series, current)
        ag, ad = (_product(adjoint, self._shell.series) - self._pad_adjoint).swapaxes(0, 1)
        divider = 1 / (1 + jw * (ri * cgs))
        control = vg * divider
        delayed = ad * np.exp(-jw * tau)
        rate = jw * divider
        by_gm, by_gd = _outer(delayed, control), _outer(ad, vd)
        by_ggd = _outer(ag - ad, vg - vd)
        feedback_rate = jw / (1 + jw * (extras[0] * cgd)) if extras else jw
        columns = [
            _outer((ag - gm * ri * delayed) * rate, control),
            by_ggd * (feedback_rate**2 / jw),
            by_gd * jw,
            _outer((jw * cgs * ag + gm * delayed) * (-cgs * rate), control),
            by_gm,
            by_gd,
            by_gm * (-jw * gm),
        ]
        if extras:
            columns += [by_ggd * -((feedback_rate * cgd) ** 2), _outer(ag, vg), by_ggd]
        return columns

    def _by_channel(self, adjoint: Complexes, current: Complexes) -> list[Complexes]:
        line, jw = self._line, 1j * self._shell.omega
        rc, y, x, p, q = line.rc, line.y, line.x, line.p, line.q
        dp, dq = line.slopes()
        by_z11 = _outer(adjoint[:, 0], current[0])
        by_z12 = _outer(adjoint[:, 0], current[1]) + _outer(adjoint[:, 1], current[0] + 2 * current[1])
        by_y = by_z11 * (rc**2 * dp - 1 / y**2) + by_z12 * (rc**2 * dq)
        return [by_z11 * (p + x * dp) + by_z12 * (q + x * dq), by_y, by_y * jw]


def as_jacobian(factors: Complexes | Floats) -> Complexes | Floats:
    """Reorder the axes of matrices so that they multiply every element's column of a Jacobian."""
    return factors.transpose(2, 0, 1, 3)[:, None]


def by_network(matrices: Complexes) -> Complexes:
    """Reorder the axes to labctl's usual (network, frequency, port, port)."""
    return matrices.transpose(2, 3, 0, 1)


def s_parameters(values: Mapping[str, float], frequency: Floats, pads: str = "inner") -> Complexes:
    """The circuit's S-parameters (frequency, port, port), from its element values by name.

    `values` needs the 15 basic elements. Rgd, Ggs, Ggd, Cpg_outer and Cpd_outer count where it has them.
    """
    split = OUTER_PADS if values.keys() & OUTER_PADS else ()
    extrinsic = [values[name] for name in EXTRINSIC] + [values.get(name, 0.0) for name in split]
    intrinsic = [values[name] for name in INTRINSIC] + [values.get(name, 0.0) for name in GATE_EXTRAS]
    shell = ExtrinsicNetwork(2 * np.pi * np.asarray(frequency), np.array(extrinsic), cast(Pads, pads))
    return Response(shell, np.array([intrinsic])).s[:, :, 0].transpose(2, 0, 1)
