"""Agilent E5071B. It is never preset, since that would discard the operator's calibration."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from labctl.errors import InstrumentError, SetupError
from labctl.fields import Strict
from labctl.instruments.base import Settings
from labctl.instruments.link import DEFAULT_TIMEOUT, Link
from labctl.instruments.rf import Stimulus, Vna, VnaTrace
from labctl.measurements import Floats

from . import e5071b_channel as channel
from .e5071b_channel import Panel, describe, same_sweep
from .parsing import integer, number
from .scpi import Scpi, Value
from .waiting import BYTE, TRANSACTION, wait_until

Group = list[tuple[int, int]]
"""The receiver and source port of each trace."""

_MEASURING = 16
_FULL_CORRECTION = re.compile(r"(?:SOLT|TRL)[1-4]")
_CORRECTION = re.compile(r"([A-Z]{3,}\d?)((?:, ?\+?\d)*)")
_RECALL_TIMEOUT = 30.0
_USUAL_BANDWIDTH = 1e3
_OVERHEAD = 1.05
"""Assumed for estimates: a sweep's time over its points' time in the IF filter."""
_FIXED: dict[str, Value] = {
    ":DISP:SPL": "D1",  # a trigger sweeps every channel on display, each at its own power
    ":DISP:ENAB": False,
    ":FORM:DATA": "REAL",
    ":FORM:BORD": "NORM",
    ":TRIG:SOUR": "BUS",
    ":INIT1:CONT": True,
}


def _file_name(text: str) -> str:
    if not re.fullmatch(r"[ !#-~]{1,254}", text):
        raise ValueError("Name a file on the analyser in plain ASCII without quotes, such as D:\\probe.sta.")
    return text


def _trace_cap(count: int) -> int:
    if count not in (9, 16):
        raise ValueError("Write 9 or 16.")
    return count


class E5071BOptions(Strict):
    state: Annotated[str, AfterValidator(_file_name)] | None = Field(
        default=None, description="A state file on the analyser, recalled once at the start."
    )
    allow_uncalibrated: bool = Field(
        default=False, description="Measure where the calibration does not hold."
    )
    traces: Annotated[int, AfterValidator(_trace_cap)] = Field(
        default=9, description="Its trace cap, for estimates of duration only."
    )


@dataclass(frozen=True)
class _Configured:
    stimulus: Stimulus
    """As read back."""
    groups: list[Group]
    frequency: Floats
    impedance: float
    port_time: float
    swept_ports: int
    """A corrected trace needs a sweep from every port of its calibration."""
    settings: Settings


class E5071B(Vna):
    description = "Agilent E5071B network analyser, 1 to 4 ports, with the operator's calibration"
    options_model = E5071BOptions

    def __init__(self, link: Link, options: E5071BOptions) -> None:
        super().__init__(link, options)
        self._options = options
        self._scpi = Scpi(link)
        self._port_count, self._trace_cap = 4, options.traces
        self._operators: Panel | None = None
        """As first found, which is taken to be what was calibrated. It outlives reconnection."""
        self._touched = False
        self._asked: tuple[Stimulus, tuple[int, ...]] | None = None
        self._configured: _Configured | None = None

    def connect(self) -> str:
        self._configured = None
        return self._scpi.connect("E5071B", "an E5071B")[0]

    def rf_off(self) -> None:
        self._scpi.switch_off(":OUTP", ":ABOR")

    def prepare(self) -> Settings:
        panel = self._take_over()
        (kind,) = self._scpi.ask(":SENS1:CORR:TYPE1?")
        found: Settings = {
            "ports": self._port_count,
            "most traces": self._trace_cap,
            "correction": self._correction(kind)[0] if panel.corrected else "off",
            "stimulus found": describe(panel.stimulus),
        }
        if not panel.corrected:
            found["warning"] = "Correction is off. Calibrate the analyser, or name a 'state' to recall."
        return found | self._scpi.old_errors()

    def _take_over(self) -> Panel:
        if self._operators is None:
            scpi = self._scpi
            if state := self._options.state:
                scpi.known.clear()
                # A state may have been saved with the RF on.
                _, errors = scpi.ask_leniently(
                    f':MMEM:LOAD "{state}"', "*OPC?", ":OUTP OFF", timeout=_RECALL_TIMEOUT
                )
                self.rf_off()
                if errors:
                    raise SetupError(
                        f"{self.link.name} cannot recall '{state}': {errors[0]}. Check the name."
                    )
            ports, cap = (
                integer(self.link, n) for n in scpi.ask(":SERV:PORT:COUN?", ":SERV:CHAN:TRAC:COUN?")
            )
            if not (2 <= ports <= 4 and cap >= 1):
                raise self.link.garbled((ports, cap), "its numbers of ports and traces")
            self._port_count, self._trace_cap = ports, cap
            self._operators = channel.read_panel(scpi)
        return self._operators

    def release(self) -> None:
        self.rf_off()
        self._configured = None
        if self._touched and (panel := self._operators):
            channel.restore(self._scpi, panel)
            self._touched = False
        self._scpi.apply({":DISP:ENAB": True})

    def objection(self, stimulus: Stimulus, ports: Sequence[int]) -> str | None:
        if not ports or len(set(ports)) < len(ports) or not all(1 <= p <= self._port_count for p in ports):
            return f"it has ports 1 to {self._port_count}. Give each terminal its own."
        if not 300e3 <= stimulus.start <= stimulus.stop <= 8.5e9:
            return "it sweeps upwards from 300 kHz to 8.5 GHz. Narrow the frequencies."
        if not 2 <= stimulus.points <= 1601:
            return "it takes 2 to 1601 points. Change 'points'."
        if stimulus.spacing == "log" and stimulus.stop < 4 * stimulus.start:
            return "a log sweep must span two octaves. Widen it, or make it linear."
        if not -60 <= stimulus.power <= 10:
            return "its power lies between -60 and +10 dBm. Change 'power'."
        if stimulus.if_bandwidth is not None and not 10 <= stimulus.if_bandwidth <= 100e3:
            return "its IF bandwidth lies between 10 Hz and 100 kHz. Change it."
        if not 1 <= stimulus.averages <= 999:
            return "it averages 1 to 999 sweeps. Change 'averages'."
        return None

    def sweep_time(self, stimulus: Stimulus, ports: Sequence[int]) -> float:
        found = self._operators.stimulus.if_bandwidth if self._operators else None
        port_time = _OVERHEAD * stimulus.points / (stimulus.if_bandwidth or found or _USUAL_BANDWIDTH)
        swept = self._port_count  # until it is known, the calibration is taken to cover them all
        if self._configured and self._asked == (stimulus, tuple(ports)):
            swept, port_time = self._configured.swept_ports, self._configured.port_time
        trigger = swept * port_time + 8 * TRANSACTION
        reading = len(ports) ** 2 * (2 * TRANSACTION + 16 * BYTE * stimulus.points)
        return len(self._groups(ports)) * (stimulus.averages * trigger + 2 * TRANSACTION) + reading

    def _groups(self, ports: Sequence[int]) -> list[Group]:
        pairs = [(receiver, source) for source in ports for receiver in ports]
        size = math.ceil(len(pairs) / math.ceil(len(pairs) / self._trace_cap))
        return [pairs[start : start + size] for start in range(0, len(pairs), size)]

    def configure(self, stimulus: Stimulus, ports: Sequence[int]) -> Settings:
        if self._configured is None or self._asked != (stimulus, tuple(ports)):
            self._configured, self._asked = None, (stimulus, tuple(ports))
            self._configured = self._configure(stimulus, ports)
        return dict(self._configured.settings)

    def _configure(self, asked: Stimulus, ports: Sequence[int]) -> _Configured:
        scpi, operators = self._scpi, self._take_over()
        if objection := self.objection(asked, ports):
            raise SetupError(f"{self.link.name} cannot do this: {objection}")
        self.rf_off()
        self._touched = True
        scpi.known = {":OUTP": False}  # its front panel stays live
        scpi.apply(_FIXED)
        panel, groups = channel.read_panel(scpi), self._groups(ports)
        kinds = dict(self._correction(kind) for group in reversed(groups) for kind in self._kinds(group))
        doubt = _doubt(asked, ports, operators.stimulus, kinds if panel.corrected else None)
        if doubt and not self._options.allow_uncalibrated:
            raise SetupError(
                f"{self.link.name} is not calibrated for this: {doubt}. Calibrate it, name a 'state' to "
                "recall, change the recipe's 'frequency', or set 'allow_uncalibrated' in the bench."
            )
        bandwidth = asked.if_bandwidth or operators.stimulus.if_bandwidth
        attenuation = operators.attenuation if asked.power == operators.stimulus.power else panel.attenuation
        stimulus = channel.set_stimulus(scpi, panel, replace(asked, if_bandwidth=bandwidth), attenuation)
        frequency = scpi.doubles(":SENS1:FREQ:DATA?", stimulus.points)
        if not np.allclose(frequency, asked.frequencies(), rtol=1e-6, atol=1.0):
            raise self.link.garbled(frequency.tolist(), f"the frequencies of {describe(asked)}")
        answers = scpi.ask(":SENS:CORR:IMP?", ":SENS1:SWE:TIME?")
        impedance, port_time = (number(self.link, answer) for answer in answers)
        if impedance <= 0 or port_time < 0:
            raise self.link.garbled(answers, "its impedance and sweep time")
        settings: Settings = {
            "stimulus": describe(stimulus),
            "if bandwidth": stimulus.if_bandwidth or 0.0,
            "averages": stimulus.averages,
            "impedance": impedance,
            "correction": "; ".join(kinds) if panel.corrected else "off",
        }
        settings |= {"uncalibrated": doubt} if doubt else {}
        swept = set(ports).union(*kinds.values()) if panel.corrected else ports
        return _Configured(stimulus, groups, frequency, impedance, port_time, len(swept), settings)

    def _define(self, group: Group) -> None:
        count: dict[str, Value] = {":CALC1:PAR:COUN": len(group)}
        if self._scpi.changed(count):
            self._scpi.known = {k: v for k, v in self._scpi.known.items() if not k.startswith(":CALC1:PAR")}
        traces = {f":CALC1:PAR{n}:DEF": f"S{to}{source}" for n, (to, source) in enumerate(group, 1)}
        self._scpi.apply(count | traces, verify=count | traces)

    def _kinds(self, group: Group) -> list[str]:
        self._define(group)
        return self._scpi.ask(*(f":SENS1:CORR:TYPE{n}?" for n in range(1, len(group) + 1)))

    def _correction(self, reply: str) -> tuple[str, set[int]]:
        """One trace's correction in words, and the ports that it corrects in full."""
        if not (found := _CORRECTION.fullmatch(reply)):
            raise self.link.garbled(reply, "a kind of correction")
        ports = [int(port) for port in re.findall(r"[1-9]", found[2])]
        words = f"{found[1]} on ports {', '.join(map(str, ports))}" if ports else found[1]
        return words, set(ports) if _FULL_CORRECTION.fullmatch(found[1]) else set()

    def measure(self) -> VnaTrace:
        if self._asked is None:
            raise ValueError("Call `configure` before `measure`.")
        self.configure(*self._asked)
        setup, ports, scpi = self._configured, self._asked[1], self._scpi
        assert setup
        if not scpi.known.get(":OUTP"):
            self._confirm(setup, rf_on=False)
            scpi.apply({":OUTP": True})
        points = setup.stimulus.points
        s = np.empty((points, len(ports), len(ports)), dtype=np.complex128)
        for group in setup.groups:
            self._define(group)
            for sweep in range(setup.stimulus.averages):
                self._trigger(setup, first=sweep == 0)
            for n, (receiver, source) in enumerate(group, 1):
                values = scpi.doubles(f":CALC1:PAR{n}:SEL;:CALC1:DATA:SDAT?", 2 * points)
                if not np.all(np.abs(values) < 1e30):
                    raise self.link.garbled("numbers that are not finite", f"S{receiver}{source}")
                s[:, ports.index(receiver), ports.index(source)] = values.view(np.complex128)
        self._confirm(setup, rf_on=True)
        return VnaTrace(setup.frequency.copy(), s, setup.impedance)

    def _trigger(self, setup: _Configured, first: bool) -> None:
        link, scpi = self.link, self._scpi
        longest = 2 * self._port_count * setup.port_time
        restart = [":SENS1:AVER:CLE"] if first and setup.stimulus.averages > 1 else []
        started = link.now()
        scpi.ask(*restart, ":TRIG:SING", timeout=DEFAULT_TIMEOUT + longest)

        def done() -> bool:
            return not integer(link, scpi.ask(":STAT:OPER:COND?")[0]) & _MEASURING

        wait_until(
            link,
            done,
            max(setup.swept_ports * setup.port_time - (link.now() - started), 0.0),
            longest,
            "its sweep",
        )
        # The status bit may rise late; this cannot answer early.
        if integer(link, (finished := scpi.ask("*OPC?", timeout=DEFAULT_TIMEOUT + longest))[0]) != 1:
            raise link.garbled(finished[0], "1")

    def _confirm(self, setup: _Configured, rf_on: bool) -> None:
        """The front panel stays live, and an overload switches the RF off."""
        panel = channel.read_panel(self._scpi)
        problem = ""
        if not same_sweep(panel.stimulus, setup.stimulus):
            problem = f"its stimulus has changed to {describe(panel.stimulus)}"
        elif not panel.corrected and setup.settings["correction"] != "off":
            problem = "its correction has been switched off"
        elif rf_on and not panel.rf_on:
            problem = "its RF went off during the sweep, as it does on an overload"
        if problem:
            self._configured = None
            raise InstrumentError(f"{self.link.name}: {problem}.")


def _doubt(asked: Stimulus, ports: Sequence[int], found: Stimulus, kinds: dict[str, set[int]] | None) -> str:
    """Why the calibration does not cover a measurement; empty if it does."""
    doubts = []
    if kinds is None:
        doubts.append("correction is off")
    elif lacking := [kind for kind, corrected in kinds.items() if not corrected >= set(ports)]:
        needed = ", ".join(map(str, sorted(ports)))
        doubts.append(f"ports {needed} need a full correction, but it has {' and '.join(lacking)}")
    if not same_sweep(asked, found):
        doubts.append(f"it was found at {describe(found)}, but the recipe asks for {describe(asked)}")
    return "; ".join(doubts)
