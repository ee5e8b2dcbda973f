"""From raw sweeps to error terms with a verdict."""

from dataclasses import dataclass

import numpy as np

from . import solvers
from .checks import Check
from .exchange import exchanged_lines, exchanged_open_and_short
from .raw_checks import raw_problems
from .record import Residuals, Status, Trl
from .standards import VERIFY, StandardSweeps
from .terms import ErrorTerms
from .thru_ratio import with_measured_delays
from .verification import Verification


@dataclass(frozen=True)
class Solution:
    status: Status
    terms: ErrorTerms | None
    """None if the sweeps allow no solution."""
    checks: tuple[Check, ...]
    residuals: Residuals | None = None


def solve(
    method: str, raw: StandardSweeps, defined: StandardSweeps, trl: Trl, limit: float, stub_impedance: float
) -> Solution:
    problems = tuple(raw_problems(raw))
    with np.errstate(all="ignore"):
        terms = _terms(method, raw, defined, trl)
        if problems or terms is None:
            message = (
                "The standards give no solution at some frequencies. Check that each is what it is named."
            )
            return Solution("failed", terms, problems or (Check("solution", "failed", 1.0, 0.0, message),))
        verification = Verification(raw, defined, terms, limit, stub_impedance)
        checks = tuple(verification.checks(method))
        if all(check.cause != "exchanged" for check in checks):
            # It comes first, since the other checks can only misname this fault.
            exchanged = (
                *exchanged_open_and_short(raw, defined),
                *exchanged_lines(raw, terms, trl.permittivity),
            )
            checks = (*exchanged, *checks)
        if len(raw.ports) > 2 and all(check.status == "ok" for check in checks):
            # The thrus of dual probes are poorly known, and 0.03 ps in one moves a small FET's Cgs by 2 %.
            # The verdict stays that of the kit as it was given.
            terms = solvers.solt(raw, with_measured_delays(defined, terms))
            verification = Verification(raw, defined, terms, limit, stub_impedance)
            tuple(verification.checks(method))
    if any(check.status == "failed" for check in checks):
        return Solution("failed", terms, checks, verification.residuals)
    verified = all(raw.on_port(VERIFY, port) for port in raw.ports)
    return Solution("verified" if verified else "unverified", terms, checks, verification.residuals)


def _terms(method: str, raw: StandardSweeps, defined: StandardSweeps, trl: Trl) -> ErrorTerms | None:
    with_kit = {"solt": solvers.solt, "unknown-thru": solvers.unknown_thru, "lrrm": solvers.lrrm}
    try:
        terms = with_kit[method](raw, defined) if method in with_kit else solvers.multiline_trl(raw, trl)
    except (ValueError, ZeroDivisionError):  # numpy's LinAlgError is a ValueError
        return None
    usable = all(np.isfinite(values).all() for _, values in terms.named()) and terms.tracking.all()
    return terms if usable else None
