"""The simulated E5071B's own SOLT calibration, solved from whatever was under the probes for each standard.

Its kit is flush and perfect, because the commands that define a user's kit are not modelled.
"""

from collections.abc import Mapping
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from .scpi_syntax import ScpiError

Complexes = NDArray[np.complex128]
Collected = Mapping[tuple[str, tuple[int, ...]], Complexes]
"""The raw matrices of all ports, by standard and port. A thru's ports are its receiver and its source."""


class SolvedTerms:
    def __init__(self, ports: tuple[int, ...], collected: Collected) -> None:
        needed: set[tuple[str, tuple[int, ...]]] = {("THRU", pair) for pair in permutations(ports, 2)}
        needed |= {(standard, (port,)) for standard in ("OPEN", "SHOR", "LOAD") for port in ports}
        if not needed <= collected.keys():
            raise ScpiError(20, "Additional standard needed")
        self._rows = [port - 1 for port in ports]
        shape = (len(next(iter(collected.values()))), len(ports), len(ports))
        self._offset, self._gain, self._match = np.zeros((3, *shape), np.complex128)
        with np.errstate(all="ignore"):
            for j, source in enumerate(ports):
                self._solve_source(j, source, ports, collected)

    def _solve_source(self, j: int, source: int, ports: tuple[int, ...], collected: Collected) -> None:
        at = source - 1
        opened, shorted, loaded = (collected[name, (source,)][:, at, at] for name in ("OPEN", "SHOR", "LOAD"))
        above, below = opened - loaded, loaded - shorted
        match, gain = (above - below) / (above + below), 2 * above * below / (above + below)
        self._offset[:, j, j], self._gain[:, j, j], self._match[:, j, j] = loaded, gain, match
        for i, receiver in enumerate(ports):
            if i != j:
                thru = collected["THRU", (receiver, source)]
                echo = thru[:, at, at] - loaded
                self._match[:, i, j] = echo / (gain + match * echo)
                self._gain[:, i, j] = thru[:, receiver - 1, at] * (1 - match * self._match[:, i, j])

    def applied(self, raw: Complexes) -> Complexes:
        """The matrix of all ports, with the calibrated ones corrected."""
        block = np.ix_(range(len(raw)), self._rows, self._rows)
        with np.errstate(all="ignore"):
            waves = np.nan_to_num((raw[block] - self._offset) / self._gain, posinf=1e6, neginf=-1e6)
            incident = np.nan_to_num(np.eye(len(self._rows)) + self._match * waves, posinf=1e6, neginf=-1e6)
        corrected = raw.copy()
        corrected[block] = waves @ np.linalg.pinv(incident)
        return corrected
