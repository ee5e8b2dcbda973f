"""A simulated Agilent E5071B network analyser. Like the real one, it refuses the PNA family's commands.

The operator leaves it calibrated on all ports for the recipe's stimulus, at 1 kHz IF bandwidth, with the RF
off. A preset switches the RF on at 0 dBm and discards the calibration.

Its settings under `simulated:` in a bench file, each with its default first:

- `traces`: `9`, `16`.
- `ports`: `4`, `3`, `2`.
- `correction`: `on`, `off`: how the operator left it.
- `noise`: `2e-4`: standard deviation of each part of S at 1 kHz and -25 dBm.
- `impedance`: `50 ohm`: the system impedance, to which the data are referred.
- `state`: None. The name of a state file that holds the calibration, with correction on.
- `port_extension`: `0 ps`: the extension that was left on, on every port.
- `fixture_simulator`: `off`; `on`, which converts the ports to 75 Ω; `absent`, for firmware that refuses
  the query.
- `port_correction`: `off`, `on`: a built-in correction of each port's reflection, which breaks the 8-term
  model.
- `attenuator`: `on`, `off`: without a source attenuator the power stops at -15 dBm.
- `parser`: `continues`, `stops`: whether the rest of a message runs after an unknown command.

The model:

- Noise: Grows with the square root of IF bandwidth; falls with source amplitude and with averaging. With
  the RF off the data are noise alone.
- Correction off: Each port has an error two-port and an imperfect termination, drawn from the seed.
  Directivity and source match ripple between about -30 and -15 dB, tracking falls to about -6 dB, and the
  leakage is -100 dB.
- Its own SOLT: Is solved from whatever is under the probes for each standard, with a flush and perfect kit.
- Time: Points x (1/bandwidth + 20 µs) + 5 ms for each source port; a corrected trace sweeps every
  calibrated port. A recall takes 1 s.
- Not simulated: Segment and power sweeps (both stay at the start frequency), response and TRL calibrations,
  the lower power limit above 3 GHz.

Unconfirmed, and so chosen here:

- Power: Clamped silently to -15 to +10 dBm less the attenuation.
- Changing frequencies, points or power: Correction still reads as on, but the data carry loss, ripple and
  delay (2 %, 2 % and 4 ps). With correction off they are five times larger.
- Recalling a state: Brings back the internal trigger, and switches the RF on.
- A read before the sweep ends, or after redefining a trace: Gives the old data.
- Selecting a trace above the count: Error -221; the old trace stays selected.
- `:TRIG:AVER`, `:CALC:DATA:MSD?`, PNA commands: Refused.
"""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...interfaces import Calibration, Station
from ..run import Run
from ..scpi_syntax import BOOLEAN, DB, DBM, HERTZ, Choice, CommandSet, Number, Reply, ScpiError, quoted, real
from ..settings import Settings
from ..vna import VNA, NetworkAnalyser
from ..vna_data import Floats
from .channel import HIGHEST, LOWEST, Channel, Trace

_FULL_BAND = Calibration(LOWEST, HIGHEST, 201, -25.0)
_BANDWIDTH = Number(10, 1e5, clamps=True, units=HERTZ)
_LAYOUT = Choice(
    *("D1", "D12", "D1_2", "D112", "D1_1_2", "D123", "D1_2_3", "D12_33", "D11_23", "D13_23", "D12_13"),
    *("D1234", "D1_2_3_4", "D12_34", "D123_456", "D12_34_56", "D1234_5678", "D12_34_56_78", "D123_456_789"),
    *("D123__ABC", "D1234__9ABC", "D1234__DEFG"),
)
COLLECT = ":SENSe#:CORRection:COLLect"

ENA = CommandSet(VNA)
ENA(":SENSe#:SWEep:TIME[:DATA]")(NetworkAnalyser.set_sweep_time)
ENA(":SENSe#:SWEep:TIME[:DATA]?")(NetworkAnalyser.sweep_time)
ENA.setting(":SENSe#:SWEep:POINts", "points", Number(2, 1601, clamps=True, whole=True))
ENA.setting(":SENSe#:SWEep:TYPE", "sweep_type", Choice("LINear", "LOGarithmic", "SEGMent", "POWer"))
ENA.setting(":SENSe#:SWEep:TIME:AUTO", "automatic_time", BOOLEAN)
ENA.setting(":SENSe#:BANDwidth[:RESolution]", "bandwidth", _BANDWIDTH)
ENA.setting(":SENSe#:BWIDth[:RESolution]", "bandwidth", _BANDWIDTH)
ENA.setting(":SENSe#:AVERage[:STATe]", "averaging", BOOLEAN)
ENA.setting(":SENSe#:AVERage:COUNt", "average_count", Number(1, 999, clamps=True, whole=True))
ENA.setting(":SENSe#:CORRection:STATe", "corrected", BOOLEAN)
ENA.setting(":SENSe#:CORRection:EXTension[:STATe]", "extended", BOOLEAN)
ENA.setting(":CALCulate#:FSIMulator:STATe", "fixture_simulator", BOOLEAN)
ENA.setting(f"{COLLECT}:CKIT[:SELect]", "kit", Number(1, 10, whole=True))
ENA.setting(":SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", "power", Number(-50, 10, True, units=DBM))
ENA.setting(":SOURce#:POWer:ATTenuation[:DATA]", "attenuation", Number(0, 35, clamps=True, units=DB))
ENA.setting(":INITiate#:CONTinuous", "continuous", BOOLEAN)
ENA.setting(":DISPlay:WINDow#:SPLit", "layout", _LAYOUT)
ENA.setting(":DISPlay:SPLit", "layout", _LAYOUT)
ENA.setting(":DISPlay:ENABle", "display_on", BOOLEAN)
ENA.setting(":FORMat[:DATA]", "data_format", Choice("ASCii", "REAL", "REAL32"))
ENA.setting(":SYSTem:KLOCk:KBD", "keyboard_locked", BOOLEAN)
ENA.setting(":SYSTem:KLOCk:MOUSe", "mouse_locked", BOOLEAN)
ENA.setting(":MMEMory:STORe:STYPe", "store_type", Choice("STATe", "CSTate", "DSTate", "CDSTate"))
ENA.setting(":SENSe:CORRection:IMPedance[:INPut][:MAGNitude]", "impedance", Number(1e-3, 1e3, clamps=True))


@dataclass(frozen=True)
class StateFile:
    channels: list[Channel]
    layout: str = "D1"
    trigger_source: str = "INT"
    rf_on: bool = True


class E5071BState(NetworkAnalyser):
    commands = ENA
    longest_sweep_time = 1e5

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        chosen = Settings(
            "E5071B",
            settings,
            "traces",
            "ports",
            "correction",
            "noise",
            "impedance",
            "state",
            "attenuator",
            "port_extension",
            "fixture_simulator",
            "parser",
            "port_correction",
        )
        model = chosen.model(options, "E5071B")
        self.identity = f"Agilent Technologies,{model},{chosen.serial('MY42100001')},A.09.10"
        self._most_traces = int(chosen.choice("traces", "9", "16"))
        self._ports = int(chosen.choice("ports", "4", "3", "2"))
        self._left_corrected = chosen.choice("correction", "on", "off") == "on"
        self._noise = chosen.number("noise", 2e-4, 0, 1)
        self.impedance = chosen.number("impedance", 50, 1, 1000, "ohm")
        self._state_name = chosen.text("state", "").casefold()
        self._has_attenuator = chosen.choice("attenuator", "on", "off") == "on"
        self._corrects_ports = chosen.choice("port_correction", "off", "on") == "on"
        self._left_extension = 1e-12 * chosen.number("port_extension", 0, 0, 1e4, "ps")
        self._left_fixture = chosen.choice("fixture_simulator", "off", "on", "absent")
        self.stops_at_unknown_header = chosen.choice("parser", "continues", "stops") == "stops"
        self._files: dict[str, StateFile] = {}
        self.data_format, self.byte_order, self.store_type = "ASC", "NORM", "CST"
        self.display_on, self.keyboard_locked, self.mouse_locked = True, False, False
        self.layout, self._trigger_source = "D1", "INT"
        self._awaited = False
        self._run: Run | None = None
        self._channels: list[Channel] = []
        self.staged(_FULL_BAND)

    def staged(self, calibration: Calibration | None) -> None:
        self._leave_rf_as_the_operator_does()
        if calibration is not None:
            channels = self._preset_channels()
            channels[0].calibrate_for(calibration, self._ports)
            channels[0].extension, channels[0].extended = self._left_extension, self._left_extension > 0
            channels[0].fixture_simulator = self._left_fixture == "on"
            if self._state_name:
                self._files[self._state_name] = StateFile(copy.deepcopy(channels))
            channels[0].corrected = self._left_corrected
            self._adopt(StateFile(channels, rf_on=self._rf_on))
        self.changed()

    def holders(self, *keys: Any) -> Sequence[object]:
        return [self._channel(*keys)] if keys else [self]

    def changed(self) -> None:
        for channel in self._channels:
            if error := channel.settle():
                self.report(error)
        self._emit(max(channel.power for channel in self._displayed()))

    def reset(self) -> None:
        self._preset()
        self._channels[0].continuous = self._channels[0].armed = False

    def wait(self) -> None:
        if self._run is not None and self._awaited:
            self._run.finish()

    def poll(self) -> bool:
        if self._run is not None:
            self._run.poll()
        return self._run is not None and self._awaited

    def _execute(self, header: str, parameters: list[str]) -> Reply:
        pattern = self.commands.find(header)[0].pattern
        if ("ATTenuation" in pattern and not self._has_attenuator) or (
            "FSIMulator" in pattern and self._left_fixture == "absent"
        ):
            raise ScpiError(-113)
        return super()._execute(header, parameters)

    def _preset_channels(self) -> list[Channel]:
        count = 9 if self._most_traces == 9 else 4
        channels = [
            Channel(
                [Trace() for _ in range(self._most_traces)],
                has_attenuator=self._has_attenuator,
                corrects_ports=self._corrects_ports,
            )
            for _ in range(count)
        ]
        channels[0].continuous = True
        return channels

    def _adopt(self, state: StateFile) -> None:
        self._channels, self.layout, self._run = state.channels, state.layout, None
        self._trigger_source, self._rf_on = state.trigger_source, state.rf_on
        self.changed()

    def _channel(self, number: int) -> Channel:
        if not 1 <= number <= len(self._channels):
            raise ScpiError(-114)
        return self._channels[number - 1]

    def _trace(self, channel: int, number: int) -> Trace:
        if not 1 <= number <= self._most_traces:
            raise ScpiError(-114)
        return self._channel(channel).traces[number - 1]

    def _displayed(self) -> list[Channel]:
        return self._channels[: int(self.layout[-1], 17)]  # a layout ends in its last window, 1 to G

    def _port_list(self, texts: Sequence[str], count: int) -> tuple[int, ...]:
        if len(texts) != count:
            raise ScpiError(-108 if len(texts) > count else -109)
        ports = tuple(Number(1, self._ports, whole=True).parse(text) for text in texts)
        if len(set(ports)) != count:
            raise ScpiError(21, "Specified ports overlapped")
        return ports

    @ENA(":SYSTem:PRESet")
    def _preset(self) -> None:
        self._host_switched_on = False
        self._adopt(StateFile(self._preset_channels()))


_MEASURING = 16
_RECALL_TIME = 1.0
_FREQUENCY = Number(LOWEST, HIGHEST, clamps=True, units=HERTZ)
_FORMAT = Choice(
    *("MLOGarithmic", "PHASe", "GDELay", "SLINear", "SLOGarithmic", "SCOMplex", "SMITh", "SADMittance"),
    *("PLINear", "PLOGarithmic", "POLar", "MLINear", "SWR", "REAL", "IMAGinary", "UPHase", "PPHase"),
)
_SOURCE = Choice("INTernal", "EXTernal", "MANual", "BUS")


class E5071B(E5071BState):
    """The commands that do more than store a value."""

    @ENA("*OPT?")
    def _installed_options(self) -> str:
        return f"{self._ports}1{4 if self._has_attenuator else 3}"

    @ENA(":SERVice:PORT:COUNt?")
    def _port_count(self) -> str:
        return f"{self._ports:+d}"

    @ENA(":SERVice:CHANnel:COUNt?")
    def _channel_count(self) -> str:
        return f"{len(self._channels):+d}"

    @ENA(":SERVice:CHANnel:TRACe:COUNt?")
    def _trace_limit(self) -> str:
        return f"{self._most_traces:+d}"

    @ENA(":SENSe#:FREQuency:{STARt|STOP}")
    def _set_edge(self, number: int, edge: str, text: str) -> None:
        channel, hertz = self._channel(number), _FREQUENCY.parse(text)
        if edge == "STAR":
            self.assign([channel], start=hertz, stop=max(hertz, channel.stop))
        else:
            self.assign([channel], start=min(hertz, channel.start), stop=hertz)

    @ENA(":SENSe#:FREQuency:{STARt|STOP}?")
    def _edge(self, number: int, edge: str) -> str:
        channel = self._channel(number)
        return real(channel.start if edge == "STAR" else channel.stop, self.decimals)

    @ENA(":CALCulate#:PARameter:COUNt")
    def _set_trace_count(self, number: int, text: str) -> None:
        count = Number(1, self._most_traces, clamps=True, whole=True).parse(text)
        self.assign([self._channel(number)], trace_count=count)

    @ENA(":CALCulate#:PARameter:COUNt?")
    def _trace_count(self, number: int) -> str:
        return f"{self._channel(number).trace_count:+d}"

    @ENA(":CALCulate#:PARameter#:DEFine")
    def _define(self, channel: int, number: int, text: str) -> None:
        trace = self._trace(channel, number)
        found = re.fullmatch(f"S([1-{self._ports}])([1-{self._ports}])", text.upper())
        if found is None:
            raise ScpiError(-224)
        trace.receiver, trace.source = int(found[1]), int(found[2])

    @ENA(":CALCulate#:PARameter#:DEFine?")
    def _definition(self, channel: int, number: int) -> str:
        trace = self._trace(channel, number)
        return f"S{trace.receiver}{trace.source}"

    @ENA(":CALCulate#:PARameter#:SELect")
    def _select(self, channel: int, number: int) -> None:
        self._trace(channel, number)
        if number > self._channel(channel).trace_count:
            raise ScpiError(-221)
        self._channel(channel).selected = number

    @ENA(":CALCulate#[:SELected]:FORMat")
    def _set_format(self, number: int, text: str) -> None:
        self._channel(number).trace.format = _FORMAT.parse(text)

    @ENA(":CALCulate#[:SELected]:FORMat?")
    def _format(self, number: int) -> str:
        return self._channel(number).trace.format

    @ENA(":DISPlay:WINDow#:ACTivate")
    def _activate(self, number: int) -> None:
        self._channel(number)
        if number > len(self._displayed()):
            raise ScpiError(-221)

    @ENA(":TRIGger[:SEQuence]:SOURce")
    def _set_trigger_source(self, text: str) -> None:
        self._trigger_source, self._run = _SOURCE.parse(text), None

    @ENA(":TRIGger[:SEQuence]:SOURce?")
    def _tell_trigger_source(self) -> str:
        return self._trigger_source

    @ENA(":INITiate#[:IMMediate]")
    def _initiate(self, number: int) -> None:
        channel = self._channel(number)
        if channel.armed or self._run is not None:
            raise ScpiError(-213)
        channel.armed = True
        if self._trigger_source == "INT":
            self._start([channel], awaited=False)

    @ENA("*TRG")
    def _bus_trigger(self) -> None:
        if self._trigger_source != "BUS":
            raise ScpiError(-211)
        self._trigger("")

    @ENA(":TRIGger[:SEQuence][:{IMMediate|SINGle}]")
    def _trigger(self, kind: str) -> None:
        armed = [channel for channel in self._displayed() if channel.armed]
        if not armed or self._run is not None or self._trigger_source == "INT":
            raise ScpiError(-211)
        self._start(armed, awaited=kind == "SING")

    def _start(self, channels: list[Channel], awaited: bool) -> None:
        def steps() -> Iterator[float]:
            for channel in channels:
                self._sweep(channel)
                yield channel.trigger_time()
            self._run = None

        self._run, self._awaited = Run(self.station, steps(), len(channels)), awaited

    def _sweep(self, channel: Channel) -> None:
        channel.sweep(self.station, self._ports, self.impedance, self._noise, self._rf_on)
        channel.armed = channel.continuous

    def _free_running(self) -> list[Channel]:
        internal = self._trigger_source == "INT"
        return [channel for channel in self._displayed() if internal and channel.continuous]

    @ENA(":ABORt")
    def _abort(self) -> None:
        self._run = None
        for channel in self._channels:
            channel.armed = channel.continuous

    @ENA(":STATus:OPERation:CONDition?")
    def _condition(self) -> str:
        self.poll()
        return f"{_MEASURING if self._run or self._free_running() else 0:+d}"

    @ENA(":SENSe#:AVERage:CLEar")
    def _restart_averaging(self, number: int) -> None:
        self._channel(number).averaged = 0

    @ENA(":CALCulate#[:SELected]:DATA:{SDATa|FDATa}?")
    def _data(self, number: int, kind: str) -> str | bytes:
        channel = self._channel(number)
        if any(channel is running for running in self._free_running()):
            self._sweep(channel)
            self.station.spend(channel.trigger_time())
        data = channel.data() if kind == "SDAT" else channel.formatted(self.impedance)
        return self._array(np.ascontiguousarray(data).view(np.float64))

    @ENA(":SENSe#:FREQuency:DATA?")
    def _frequencies(self, number: int) -> str | bytes:
        return self._array(self._channel(number).frequencies())

    def _array(self, values: Floats) -> str | bytes:
        if self.data_format == "ASC":
            return ",".join(real(value, self.decimals) for value in values.tolist())
        return self.binary(values, digits=6)

    @ENA(":SENSe#:CORRection:TYPE#?")
    def _correction_type(self, channel: int, trace: int) -> str:
        ports = self._channel(channel).calibrated_ports(self._trace(channel, trace))
        fields = (f"{port:+d}" for port in (*ports, 0, 0, 0, 0)[:4])
        return ",".join((f"SOLT{len(ports)}" if ports else "NONE", *fields))

    @ENA(f"{COLLECT}:METHod:{{SOLT1|SOLT2|SOLT3|SOLT4}}")
    def _choose_method(self, number: int, method: str, *ports: str) -> None:
        channel = self._channel(number)
        channel.method, channel.standards = self._port_list(ports, int(method[-1])), {}

    @ENA(f"{COLLECT}[:ACQuire]:{{OPEN|SHORt|LOAD|THRU|ISOLation}}")
    def _measure_standard(self, number: int, standard: str, *ports: str) -> None:
        channel = self._channel(number)
        on = self._port_list(ports, 2 if standard in ("THRU", "ISOL") else 1)
        channel.collect(standard, on, self.station, self._ports, self._noise)
        self.station.spend(channel.sweep_time)

    @ENA(f"{COLLECT}:SAVE")
    def _save_calibration(self, number: int) -> None:
        self._channel(number).save_calibration()

    @ENA(":MMEMory:LOAD[:STATe]")
    def _recall(self, name: str) -> None:
        state = self._files.get(quoted(name).casefold())
        if state is None:
            raise ScpiError(105, "Recall failed")
        self._adopt(copy.deepcopy(state))
        self.station.spend(_RECALL_TIME)

    @ENA(":MMEMory:STORe[:STATe]")
    def _store(self, name: str) -> None:
        channels = copy.deepcopy(self._channels)
        if self.store_type not in ("CST", "CDST"):
            for channel in channels:
                channel.correction = None
        self._files[_file_name(name)] = StateFile(channels, self.layout, self._trigger_source, self._rf_on)

    @ENA(":MMEMory:STORe:SNP:TYPE:{S1P|S2P|S3P|S4P}")
    def _choose_touchstone_ports(self, kind: str, *ports: str) -> None:
        self._port_list(ports, int(kind[1]))

    @ENA(":MMEMory:STORe:SNP[:DATA]")
    def _store_touchstone(self, name: str) -> None:
        _file_name(name)  # the file is on the analyser's own disk, and no command here reads it back


def _file_name(text: str) -> str:
    name = quoted(text)
    if not name or re.search(r'[*?"<>|]', name):
        raise ScpiError(106, "Save failed")
    return name.casefold()
