"""Checks solved error terms against what took no part in solving them, and names what went wrong.

Correcting the calibration's own sweeps proves nothing: they fit exactly even with open and short exchanged.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.measurements import Complexes
from ..units import format_quantity
from . import solve
from .diagnose import (
    exchanged_lines,
    exchanged_open_and_short,
    exchanged_standards,
    fit_stub,
    likely_error,
    raw_problems,
    resistance_or_delay,
    thru_ratio,
    with_measured_delays,
)
from .folder import KNEE, CalibrationFolder, Check, Record, Residuals, Solution, largest, rms
from .kit import REFLECTS, VERIFY, Z0, Pair, Standard, StandardSweeps
from .terms import ErrorTerms

_SHORTEST_STUB = 2e-12
_WORST_MATCH = 1.0
"""No passive port reflects more than it receives."""
_MISSED = 0.5
"""A deviation as large as this is another structure, not a poor contact."""
_THRU_MARGIN = 5 / 3
"""The thru's consistency takes the errors of two ports, so its limit is this much wider."""
_NAMES = {
    "fresh-reflect": "fresh {}",
    "fresh-thru": "fresh thru, {}",
    "fresh-line": "fresh {}",
    "known-structure": "verification structure, {}",
    "stub": "open stub, {}",
    "thru-ratio": "thru agrees with the reflects, {}",
    "line": "{} is reciprocal",
    "line-symmetry": "{} is symmetric",
    "load-symmetry": "loads agree, {}",
}

_Explanation = tuple[str, tuple[str, ...], str]
"""A failed check's message, the standards to measure again, and its cause."""


def solve_and_verify(folder: CalibrationFolder) -> None:
    """With the sweeps so far. The outcome is stored in the folder, be it good or bad."""
    record = folder.record
    raw, defined = folder.sweeps(record.sweeps), folder.sweeps(record.definitions)
    # Bad standards make the solvers warn, but the checks say more about them.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=UserWarning):
        solution = _solution(record, raw, defined)
    folder.keep(solution, raw.frequency)


def _solution(record: Record, raw: StandardSweeps, defined: StandardSweeps) -> Solution:
    terms = solve.error_terms(record.method, raw, defined, record.trl)
    if problems := tuple(raw_problems(raw)):
        return Solution("failed", terms, problems)
    if terms is None:
        message = "The standards give no solution at some frequencies. Check that each is what it is named."
        return Solution("failed", None, (Check("solution", "failed", 1.0, 0.0, message),))
    verification = Verification(record.method, raw, defined, terms, record.limit, record.stub_impedance)
    checks = tuple(verification.checks())
    if all(check.cause != "exchanged" for check in checks):
        # These come first, since the other checks can only misname this fault.
        reflects = exchanged_open_and_short(raw, defined)
        lines = exchanged_lines(raw, terms, record.trl.permittivity)
        checks = (*reflects, *lines, *checks)
    if _thru_delay_matters(record) and all(check.status == "ok" for check in checks):
        # The verdict stays that of the kit as it was given.
        terms = solve.solt(raw, with_measured_delays(defined, terms))
        verification = Verification(record.method, raw, defined, terms, record.limit, record.stub_impedance)
        tuple(verification.checks())
    if any(check.status == "failed" for check in checks):
        return Solution("failed", terms, checks, verification.residuals)
    verified = all(raw.on_port(VERIFY, port) for port in raw.ports)
    return Solution("verified" if verified else "unverified", terms, checks, verification.residuals)


def _thru_delay_matters(record: Record) -> bool:
    """Whether SOLT should take each thru's delay from the open and the short, and not from the kit.

    Where the probes land changes it by about 0.03 ps. In the thru of dual probes, that moves a small FET's
    Cgs by 2 %. Measured to 26.5 GHz on two ports, it becomes the largest error in tau.
    """
    on_wafer_at_high_frequency = record.stimulus is not None and record.stimulus.stop > KNEE
    return record.method == "solt" and (len(record.ports) > 2 or on_wafer_at_high_frequency)


@dataclass
class Verification:
    method: str
    raw: StandardSweeps
    defined: StandardSweeps
    terms: ErrorTerms
    limit: float
    stub_impedance: float
    _seen: dict[str, list[float]] = field(default_factory=dict)
    """By field of Residuals, each estimate of it that a check gave."""
    _impedance_errors: list[float] = field(default_factory=list)
    """For each port, the part of its verification's misfit that a wrong reference impedance explains."""

    def checks(self) -> Iterator[Check]:
        if self.method == "multiline-trl" and self.raw.of_kind("load"):
            yield from map(self._load_symmetry, self.raw.thrus())
        for port in self.terms.ports:
            yield self._source_match(port)
            for kind in REFLECTS:
                if self.raw.on_port(kind, port, repeat=True):
                    yield self._fresh_reflect(kind, port)
            standard = self.raw.on_port(VERIFY, port)
            if standard and self.defined.on_port(VERIFY, port):
                yield self._known_structure(standard, port)
            elif standard:
                yield self._stub(standard, port)
        for pair in self.raw.thrus():
            if pair in self.raw.thrus(repeat=True):
                yield self._fresh_two_port(self.raw.thrus()[pair], self.raw.thrus(repeat=True)[pair])
            if self.method == "solt":
                yield self._thru_consistency(pair)
        repeated = {line.structure: line for line in self.raw.of_kind("line", repeat=True)}
        for line in self.raw.of_kind("line"):
            if line.structure in repeated:
                yield self._fresh_two_port(line, repeated[line.structure])
                yield self._line_symmetry(line)
            yield self._line(line)

    @property
    def residuals(self) -> Residuals | None:
        """After `checks`. Only a structure outside the calibration shows the errors of the standards."""
        if not self.raw.of_kind(VERIFY) or not {"directivity", "match"} <= self._seen.keys():
            return None
        largest_seen = {name: max(values) for name, values in self._seen.items()}
        return Residuals(**largest_seen, impedance=min(self._impedance_errors, default=None))

    def _saw(self, **sizes: float) -> None:
        for name, size in sizes.items():
            self._seen.setdefault(name, []).append(size)

    def _saw_impedance_error(self, misfit: Complexes, unexplained: Complexes) -> None:
        self._impedance_errors.append(math.sqrt(max(rms(misfit) ** 2 - rms(unexplained) ** 2, 0.0)))

    def _check(self, kind: str, subject: str, *differences: Complexes, margin: float = 1.0) -> Check:
        value, deviation = largest(self.raw.frequency, *differences)
        limit = self.limit * margin
        return Check(
            _NAMES[kind].format(subject),
            "ok" if value <= limit else "failed",
            value,
            limit,
            deviation=deviation,
            kind=kind,
            subject=subject,
        )

    def _source_match(self, port: int) -> Check:
        index = self.terms.ports.index(port)
        value = float(np.median(np.abs(self.terms.match[:, index, index])))
        name = f"source match, port {port}"
        if value < _WORST_MATCH:
            return Check(name, "ok", value, _WORST_MATCH)
        message = (
            f"Exchanged standards: the source match of port {port} comes out as {value:.3g}, which no port "
            "can have. The load has changed places with the open or the short."
        )
        return Check(
            name, "failed", value, _WORST_MATCH, message, self._names(port, *REFLECTS), cause="exchanged"
        )

    def _names(self, port: int, *kinds: str) -> tuple[str, ...]:
        return tuple(standard.name for kind in kinds if (standard := self.raw.on_port(kind, port)))

    def _fresh_reflect(self, kind: str, port: int) -> Check:
        first, fresh = (
            self.terms.correct_reflection(self.raw.reflection(kind, port, repeat), port)
            for repeat in (False, True)
        )
        size = rms(fresh - first)
        if kind == "load":
            self._saw(directivity=size)
        else:
            self._saw(match=size / 2, tracking=size / 2)
        check = self._check("fresh-reflect", f"{kind}, port {port}", fresh - first)
        standards = [self.raw.on_port(kind, port, repeat) for repeat in (False, True)]
        # Resistance in series moves a reflection by R (1 - reflection)^2 / 100 ohm.
        pattern = (1 - first) * (1 - fresh) / (2 * Z0)
        return self._two_touchdowns(check, standards, f"the {kind} on port {port}", fresh - first, pattern)

    def _fresh_two_port(self, standard: Standard, repeat: Standard) -> Check:
        first, fresh = (self.terms.correct(self.raw.sweeps[each], each.ports) for each in (standard, repeat))
        change = fresh - first
        self._saw(tracking=rms(change[:, 1, 0]), match=rms(change[:, 0, 0]))
        if standard.kind == "thru":
            subject = f"ports {standard.ports[0]} and {standard.ports[1]}"
            what = f"the thru between {subject}"
        else:
            subject = what = standard.name
        check = self._check(f"fresh-{standard.kind}", subject, *change.reshape(-1, 4).T)
        per_ohm = -fresh[:, 1, 0] / (2 * Z0)
        return self._two_touchdowns(check, [standard, repeat], what, change[:, 1, 0], per_ohm)

    def _two_touchdowns(
        self, check: Check, standards: list[Standard | None], what: str, change: Complexes, per_ohm: Complexes
    ) -> Check:
        """Of two touchdowns that differ by a resistance, the one with more of it is the bad one."""
        if check.status == "ok":
            return check
        names = tuple(standard.name for standard in standards if standard)
        ohms = float(np.vdot(per_ohm, change).real / (np.vdot(per_ohm, per_ohm).real or 1.0))
        if check.value < _MISSED and rms(change - ohms * per_ohm) < rms(change) / 2:
            which, bad = ("second", names[1]) if ohms > 0 else ("first", names[0])
            message = (
                f"Poor contact on {what}: the {which} touchdown has {abs(ohms):.2g} ohm more than the "
                f"other. Clean the probes, and measure '{bad}' again."
            )
            return _failed(check, message, (bad,))
        if check.value > _MISSED:
            cause = "A probe missed it, or stood on another standard"
        else:
            cause = "The probes landed differently, or a cable moved"
        message = (
            f"Two touchdowns on {what} differ by {check.value:.2g}. {cause}. Measure '{names[0]}' again."
        )
        return _failed(check, message, names)

    def _known_structure(self, standard: Standard, port: int) -> Check:
        seen = self.terms.correct_reflection(self.raw.reflection(VERIFY, port), port)
        difference = seen - self.defined.reflection(VERIFY, port)
        self._saw(directivity=rms(difference), match=rms(difference))
        pattern = _wrong_impedance(seen)
        size = np.vdot(pattern, difference).real / (np.vdot(pattern, pattern).real or 1.0)
        self._saw_impedance_error(difference, difference - size * pattern)
        check = self._check("known-structure", f"port {port}", difference)
        message = (
            f"The verification structure on port {port} is {check.value:.2g} from the kit's data for it. "
            "Check that the kit is the right one, and that no two standards were exchanged."
        )
        return check if check.status == "ok" else _failed(check, message, (standard.name,))

    def _stub(self, standard: Standard, port: int) -> Check:
        seen = self.terms.correct_reflection(self.raw.reflection(VERIFY, port), port)
        fit = fit_stub(self.raw.frequency, seen, self.stub_impedance)
        self._saw(directivity=rms(fit.misfit) / np.sqrt(2), match=rms(fit.misfit) / np.sqrt(2))
        renormalised = fit_stub(self.raw.frequency, seen, self.stub_impedance, [_wrong_impedance(seen)])
        self._saw_impedance_error(fit.misfit, renormalised.misfit)
        check = self._check("stub", f"port {port}", fit.misfit)
        if check.status == "failed":
            return _failed(check, *self._explain_stub(check, standard, port, seen))
        if fit.delay < _SHORTEST_STUB:
            message = (
                f"Missed touchdown on the open stub: on port {port} it reads as a plain open, which verifies "
                f"nothing. Check that the probe lands on it, and measure '{standard.name}' again."
            )
            return _failed(check, message, (standard.name,), "missed stub")
        return check

    def _explain_stub(self, check: Check, standard: Standard, port: int, seen: Complexes) -> _Explanation:
        off = f"the open stub on port {port} is {check.value:.2g} from any real stub"
        unknown = (
            f"The calibration is wrong, since {off}. A standard is worn or not what it is named, and this "
            "method cannot tell which. Clean the probes, and calibrate on unworn standards."
        )
        if self.method == "multiline-trl":
            return unknown, (), "stub"
        if swapped := exchanged_standards(self.raw, self.defined, port, self.stub_impedance, self.limit):
            message = (
                f"Exchanged standards: the {swapped[0]} and the {swapped[1]} changed places on port {port}."
            )
            return f"{message} Measure both again.", self._names(port, *swapped), "exchanged"
        if self.method == "lrrm":  # a fault in its thru looks like one in the short
            return unknown, (), "stub"
        match likely_error(self.defined, port, seen, self.stub_impedance):
            case ("kit", _):
                cause = "as it is when the open's capacitance or an inductance is not what the kit says"
                return (
                    f"Wrong kit: {off}, {cause}. Give the kit of these probes and this substrate.",
                    (),
                    "kit",
                )
            case (kind, ohms) if kind != VERIFY or ohms > 0:
                names = self._names(port, kind)
                what = "stub itself" if kind == VERIFY else kind
                amount = "much" if ohms > 0 else "little"
                cause = f"as it is when the {what} has about {abs(ohms):.2g} ohm too {amount}"
                cure = f"Clean the probes or choose an unworn one, and measure '{names[0]}' again."
                return f"Resistance on the {what}: {off}, {cause}. {cure}", names, f"resistance on {kind}"
        cure = "Check the kit, the probes' planarity and the cables, and that the structure is an open stub."
        return f"The calibration is wrong, since {off}. {cure}", (standard.name,), "stub"

    def _thru_consistency(self, pair: Pair) -> Check:
        """Whether the thru agrees with the reflects, as it does if the analyser obeys the 8-term model.

        An analyser that corrects its ports internally, as the E5071B does, need not obey that model. A
        mismatch therefore fails the calibration only if it has the shape of a known fault, or if a pair
        of ports without a thru relies on the model. Such an analyser can mimic a resistance exactly, so
        that shape is only a warning in a calibration that does not claim to be verified.
        """
        terms, ratio = self.terms, thru_ratio(self.terms, pair)
        where = f"ports {pair[0]} and {pair[1]}"
        check = self._check("thru-ratio", where, ratio - 1, margin=_THRU_MARGIN)
        if check.status == "ok":
            self._saw(tracking=rms(ratio - 1) / 2)  # the ratio holds the thru's error once for each direction
            return check
        loss, delay = resistance_or_delay(terms.frequency, ratio, check.limit)
        derived = len(self.raw.thrus()) < len(terms.ports) * (len(terms.ports) - 1) // 2
        if loss:
            check = _failed(check, *self._explain_resistance(pair, loss * Z0))
            if derived or self.raw.of_kind(VERIFY):
                return check
            doubt = (
                "If the analyser corrects its ports internally, that is the likelier cause, and it is "
                "harmless."
            )
            return replace(check, status="warning", message=f"{check.message} {doubt}")
        if delay:
            longer = "longer" if delay > 0 else "shorter"
            cause = f"is {format_quantity(abs(delay), 's', 2)} {longer} than it says"
            message = f"Wrong kit: seen from its open and short, the thru between {where} {cause}."
            return _failed(check, f"{message} Give the kit of these standards.", (), "kit")
        message = f"The thru and the reflects of {where} disagree by {check.value:.2g}."
        if derived:
            return _failed(check, f"{message} The missing thrus cannot be derived; measure every pair.", ())
        message += (
            " Either a standard is bad, or the analyser corrects its ports internally, which is harmless."
        )
        return replace(check, status="warning", message=message)

    def _explain_resistance(self, pair: Pair, ohms: float) -> _Explanation:
        """A negative `ohms` lies in the thru, and a positive one in the shorts."""
        where = f"ports {pair[0]} and {pair[1]}"
        if ohms < 0:
            thru = self.raw.thrus()[pair].name
            cause = f"it has about {-ohms:.2g} ohm more than the kit says"
            message = f"Resistance on the thru between {where}: {cause}. Measure '{thru}' again."
            return message, (thru,), f"resistance on {thru}"
        cause = f"the thru shows about {ohms:.2g} ohm too much in the shorts of {where} together"
        shorts = self._names(pair[0], "short") + self._names(pair[1], "short")
        return (
            f"Resistance on the short: {cause}. Measure '{shorts[0]}' again.",
            shorts,
            "resistance on short",
        )

    def _line_symmetry(self, line: Standard) -> Check:
        """A worn pad shows at its own end of the line, although the other lines hide it from the stub."""
        s = self.terms.correct(self.raw.sweeps[line], line.ports)
        check = self._check("line-symmetry", line.name, s[:, 0, 0] - s[:, 1, 1])
        message = (
            f"S11 and S22 of {line.name} differ by {check.value:.2g}, as they do when one end of a line is "
            f"worn. Clean the probes or choose an unworn one, and measure '{line.name}' again."
        )
        return check if check.status == "ok" else _failed(check, message, (line.name,))

    def _load_symmetry(self, pair: Pair) -> Check:
        """TRL takes its reference impedance from the mean of two loads, and so can compare them.

        A fault in one of them shows here in full, whereas the stub sees only the half that is in the mean.
        """
        first, second = (
            self.terms.correct_reflection(self.raw.reflection("load", port), port)
            - self.defined.reflection("load", port)
            for port in pair
        )
        check = self._check("load-symmetry", f"ports {pair[0]} and {pair[1]}", first - second)
        if check.status == "ok":
            return check
        names = tuple(dict.fromkeys(self._names(pair[0], "load") + self._names(pair[1], "load")))
        ohms = 2 * Z0 * float(np.median((first - second).real))
        worse, other = pair if ohms > 0 else reversed(pair)
        message = (
            f"The loads differ by {check.value:.2g}, and port {worse} has about {abs(ohms):.2g} ohm more "
            f"than port {other}. Clean the probes or choose an unworn load, and measure '{names[0]}' again."
        )
        return _failed(check, message, names)

    def _line(self, line: Standard) -> Check:
        """Nothing in TRL makes a line reciprocal, so that tests the switch terms and the contacts."""
        s = self.terms.correct(self.raw.sweeps[line], line.ports)
        check = self._check("line", line.name, s[:, 1, 0] - s[:, 0, 1], margin=1 / 3)
        message = (
            f"S21 and S12 of {line.name} differ by {check.value:.2g}. Check that the switch terms have the "
            "forward one as S21 and the reverse one as S12, and that the line was well contacted."
        )
        return check if check.status == "ok" else replace(check, status="warning", message=message)


def _wrong_impedance(reflection: Complexes) -> Complexes:
    """How a reflection moves if the reference impedance is wrong, for each unit by which a load's does."""
    return np.asarray(1 - reflection**2, dtype=np.complex128)


def _failed(check: Check, message: str, measure_again: tuple[str, ...], cause: str = "") -> Check:
    return replace(check, status="failed", message=message, measure_again=measure_again, cause=cause)
