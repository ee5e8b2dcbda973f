"""A simulated Keysight PNA or E5080 network analyser. Like the real ones, it refuses the E5071's commands.

The operator leaves channel 1 calibrated on all ports for the recipe's stimulus, at 1 kHz IF bandwidth, with
the RF off. A preset switches the RF on at 0 dBm and discards the calibration.

Its settings under `simulated:` in a bench file, each with its default first:

- `model`: `N5222B` (26.5 GHz, both dialects); `N5224A` (43.5 GHz, firmware that refuses `CALC:MEAS`);
  `N5230C` (20 GHz, likewise, and one reference receiver for four ports); `E5080A` (9 GHz) and `E5080B`
  (20 GHz), which take only the numbered dialect and apply a factory correction to raw data.
- `ports`: `4`, `2`.
- `left_by`: `script`, or `operator` for a tidy analyser. A script leaves the trigger manual and by point,
  32-bit swapped data, averaging by point, a power slope, the ports uncoupled with the last one always
  driven at -5 dBm, no measurement selected, and a second channel that sweeps at 0 dBm.
- `correction`: `on`, `off`, or `interpolated` if the number of points was changed after calibrating.
- `noise`: `2e-4`: standard deviation of each part of S at 1 kHz and -25 dBm.
- `impedance`: `50 ohm`: the system impedance, to which corrected data are referred.
- `state`: None. The name of a state file that holds the calibration, with correction on.
- `port_extension`: `0 ps`: the extension that was left on, on every port.
- `fixture_simulator`: `off`; `on`, which converts the ports to 75 Ω.
- `frequency_offset`: `off`, `on`; `absent`, for an analyser without that option.
- `class`: `Standard`: the measurement class of channel 1.
- `hidden_measurements`: `swept`, `idle`: what happens to a measurement that is not displayed.
- `parser`: `continues`, `stops`: whether the rest of a message runs after an unknown command.

The model:

- Noise and raw errors: As on the simulated E5071B. The receivers' ratios show the switch terms.
- Correction: A wider sweep or another kind switches it off. Other frequencies are interpolated, which adds
  loss, ripple and delay (2 %, 2 % and 4 ps), and so does another attenuation.
- Time: Points x (1/bandwidth + 15 µs) + 10 ms for each source port; a corrected measurement sweeps every
  calibrated port. A command takes 0.2 ms, creating or deleting a measurement 10 ms, and a recall 2 s.
  No timings of a real analyser were found, so these are assumed.
- Waiting: `*OPC?` never answers while a channel waits for a trigger. Except on a socket, the analyser then
  hears nothing until a device clear.
- Not simulated: Its own calibration routines, segment, power and CW sweeps (they stay at the start
  frequency), display formats other than decibels, and the power limit.

Unconfirmed, and so chosen here:

- Numbers out of range: Clamped silently. The IF bandwidth is rounded up.
- A read before the sweep ends: Gives the old data, or -200 dB from a measurement that was never swept.
- With no measurement selected: The classic `CALC` commands and `SENS:CORR` give error -221.
- `FORM?`: Answers `REAL,+64` on the older firmware, and `REAL,64`, which PyMeasure requires, on the newer.
- With every channel held: The source stays at the power of the channel that swept last.
- `CORR:IND?`: Stays `MAST` after a change of bandwidth or attenuation. The help gives `DELT` another meaning.
- `ABOR`: Puts a channel that was making a single sweep or a group on hold.
- `CALC:DATA:SNP:PORT?`: Has the order of the vendor's files, which scikit-rf reads transposed.
"""

import copy
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...interfaces import Calibration, Station
from ..run import Run
from ..scpi import Blocked
from ..scpi_syntax import BOOLEAN, DB, DBM, HERTZ, Choice, CommandSet, Number, Reply, ScpiError, quoted, real
from ..settings import Settings, is_socket
from ..vna import VNA, NetworkAnalyser
from ..vna_data import Floats
from .channel import Channel, Measurement, Model, Port

_E5080: dict[str, Any] = {
    "levels": (-60.0, 10.0),
    "attenuations": range(1),
    "classic": False,
    "factory_correction": True,
}
_MODELS = {
    "N5222B": Model("Keysight Technologies,N5222B,{},A.13.95.09", (10e6, 26.5e9)),
    "N5224A": Model(
        "Agilent Technologies,N5224A,{},A.09.90.19", (10e6, 43.5e9), most_points=32_001, numbered=False
    ),
    "N5230C": Model(
        "Agilent Technologies,N5230C,{},A.09.42.01",
        (300e3, 20e9),
        most_points=32_001,
        numbered=False,
        shares_reference=True,
    ),
    "E5080A": Model("Keysight Technologies,E5080A,{},A.13.50.09", (9e3, 9e9), **_E5080),
    "E5080B": Model("Keysight Technologies,E5080B,{},A.15.20.07", (9e3, 20e9), ranges_gain=True, **_E5080),
}
_COMMAND_TIME, _MEASUREMENT_TIME, _RECALL_TIME = 0.2e-3, 10e-3, 2.0
_MOST_CHANNELS = 200
_BANDWIDTH = Number(1, 1e6, clamps=True, units=HERTZ)
_LEVEL = ":SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"

PNA = CommandSet(VNA)
PNA(":SENSe#:SWEep:TIME")(NetworkAnalyser.set_sweep_time)
PNA(":SENSe#:SWEep:TIME?")(NetworkAnalyser.sweep_time)
PNA.setting(":SENSe#:SWEep:TYPE", "sweep_type", Choice("LINear", "LOGarithmic", "POWer", "CW", "SEGMent"))
PNA.setting(":SENSe#:BANDwidth[:RESolution]", "bandwidth", _BANDWIDTH)
PNA.setting(":SENSe#:BWIDth[:RESolution]", "bandwidth", _BANDWIDTH)
PNA.setting(":SENSe#:SWEep:GROups:COUNt", "group_count", Number(1, 2e6, clamps=True, whole=True))
PNA.setting(":SENSe#:SWEep:TRIGger:MODE", "trigger_mode", Choice("CHANnel", "SWEep", "POINt", "TRACe"))
PNA.setting(":SENSe#:AVERage[:STATe]", "averaging", BOOLEAN)
PNA.setting(":SENSe#:AVERage:COUNt", "average_count", Number(1, 65536, clamps=True, whole=True))
PNA.setting(":SENSe#:AVERage:MODE", "average_mode", Choice("SWEep", "POINt"))
PNA.setting(":SENSe#:CORRection:INTerpolate[:STATe]", "interpolates", BOOLEAN)
PNA.setting(":SENSe#:CORRection:EXTension[:STATe]", "extended", BOOLEAN)
PNA.setting(":SENSe#:FOM[:STATe]", "frequency_offset", BOOLEAN)
PNA.setting(":SENSe:CORRection:IMPedance:INPut:MAGNitude", "impedance", Number(1e-3, 1e3, clamps=True))
PNA.setting(":CALCulate#:FSIMulator:STATe", "fixture_simulator", BOOLEAN)
PNA.setting(":SOURce#:POWer[:LEVel]:SLOPe:STATe", "sloped", BOOLEAN)
PNA.setting(":SOURce#:POWer#:MODE", "mode", Choice("AUTO", "ON", "OFF"))
PNA.setting(":SOURce#:POWer#:CORRection[:STATe]", "power_calibrated", BOOLEAN)
PNA.setting(":SYSTem:FCORrection:CHANnel#:COUPler[:STATe]", "factory_correction", Choice("AUTO", "OFF"))
PNA.setting(":SYSTem:FCORrection:CHANnel#:RFRange[:STATe]", "gain_ranging", BOOLEAN)
PNA.setting(":DISPlay:ENABle", "display_on", BOOLEAN)
PNA.setting(":MMEMory:STORe:TRACe:FORMat:SNP", "snp_format", Choice("AUTO", "RI", "MA", "DB"))

CLASSIC, NUMBERED = CommandSet(), CommandSet()
"""The two dialects for reading a measurement."""


@functools.cache
def _commands_of(model: Model) -> CommandSet:
    dialects = {CLASSIC: model.classic, NUMBERED: model.numbered}
    return CommandSet(PNA, *(dialect for dialect, known in dialects.items() if known))


@dataclass(frozen=True)
class _StateFile:
    channels: dict[int, Channel]
    trigger_source: str


class Pna(NetworkAnalyser):
    longest_sweep_time = 86400

    def __init__(
        self, station: Station, address: str, options: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(station, address, options, settings)
        chosen = Settings(
            "PNA",
            settings,
            *("ports", "left_by", "correction", "noise", "impedance", "state", "port_extension"),
            *("fixture_simulator", "frequency_offset", "class", "hidden_measurements", "parser"),
        )
        self._model = _MODELS[chosen.model(options, *_MODELS)]
        self.identity = self._model.identity.format(chosen.serial("MY58420001"))
        self._ports = int(chosen.choice("ports", "4", "2"))
        self._left_by_script = chosen.choice("left_by", "script", "operator") == "script"
        self._left_correction = chosen.choice("correction", "on", "off", "interpolated")
        self._noise = chosen.number("noise", 2e-4, 1e-12, 1)
        self.impedance = chosen.number("impedance", 50, 1, 1000, "ohm")
        self._state_name = chosen.text("state", "").casefold()
        self._left_extension = 1e-12 * chosen.number("port_extension", 0, 0, 1e4, "ps")
        self._left_fixture = chosen.choice("fixture_simulator", "off", "on") == "on"
        self._left_offset = chosen.choice("frequency_offset", "off", "on", "absent")
        self._left_class = chosen.text("class", "Standard")
        self._sweeps_hidden = chosen.choice("hidden_measurements", "swept", "idle") == "swept"
        self.stops_at_unknown_header = chosen.choice("parser", "continues", "stops") == "stops"
        self._on_socket = is_socket(address)
        self._files: dict[str, _StateFile] = {}
        self.data_format, self.snp_format, self.display_on = "ASC,0", "AUTO", True
        self.channels: dict[int, Channel] = {}
        self._trigger_source = "IMM"
        self._runs: dict[int, Run] = {}
        self._deaf = False
        self._swept_last = 1
        self.staged(Calibration(*self._model.band, 201, -25.0))

    # How it was left

    def staged(self, calibration: Calibration | None) -> None:
        self._leave_rf_as_the_operator_does()
        if calibration is not None:
            self._adopt(_StateFile({1: self._preset_channel(1)}, "IMM"))
            channel = self.channels[1]
            channel.calibrate_for(calibration, self._ports)
            channel.extension, channel.extended = self._left_extension, self._left_extension > 0
            channel.fixture_simulator = self._left_fixture
            channel.frequency_offset = self._left_offset == "on"
            channel.measurement_class = self._left_class
            if self._state_name:
                self._files[self._state_name] = _StateFile(copy.deepcopy(self.channels), "IMM")
            channel.corrected = self._left_correction != "off"
            if self._left_correction == "interpolated":
                channel.points += 1
            if self._left_by_script:
                self._leave_as_a_script_does(channel)
        self.changed()

    def _leave_as_a_script_does(self, channel: Channel) -> None:
        self._trigger_source, self.data_format, self.byte_order = "MAN", "REAL,32", "SWAP"
        channel.trigger_mode, channel.selected = "POIN", None
        channel.averaging, channel.average_mode, channel.average_count = True, "POIN", 8
        channel.coupled, channel.sloped = False, True
        channel.ports[-1].level, channel.ports[-1].mode = -5.0, "ON"
        self.channels[2] = self._preset_channel(2)

    def _preset_channel(self, number: int, empty: bool = False) -> Channel:
        channel = Channel(self._model, [Port() for _ in range(self._ports)], *self._model.band)
        if not empty:
            channel.selected = Measurement.defined(f"CH{number}_S11_{number}", "S11", number, self._ports)
            channel.selected.displayed = True
            channel.measurements.append(channel.selected)
        return channel

    def _adopt(self, state: _StateFile) -> None:
        self.channels, self._trigger_source, self._runs = state.channels, state.trigger_source, {}

    def reset(self) -> None:
        self.data_format, self.byte_order = "ASC,0", "NORM"
        self._preset("PRES")

    @PNA(":SYSTem:{PRESet|FPReset}")
    def _preset(self, kind: str) -> None:
        self._adopt(_StateFile({1: self._preset_channel(1, empty=kind == "FPR")}, "IMM"))
        self._rf_on, self._host_switched_on = True, False
        self.changed()

    @PNA(":MMEMory:LOAD[:FILE]")
    def _recall(self, name: str) -> None:
        state = self._files.get(quoted(name).casefold())
        if state is None:
            raise ScpiError(-256, "File name not found")
        self._adopt(copy.deepcopy(state))
        self.station.spend(_RECALL_TIME)
        self.changed()

    # The message exchange

    def holders(self, *keys: Any) -> Sequence[object]:
        if len(keys) == 2:
            return [self._port(*keys)]
        return [self._channel(*keys)] if keys else [self]

    def changed(self) -> None:
        for channel in self.channels.values():
            channel.settle()
        # Holding every channel does not remove the RF.
        if sweeping := [number for number, channel in self.channels.items() if channel.mode != "HOLD"]:
            self._swept_last = max(sweeping, key=lambda number: self.channels[number].highest_power)
        self._emit(self.channels.get(self._swept_last, self.channels[1]).highest_power)

    def receive(self, message: bytes) -> None:
        if not self._deaf:
            super().receive(message)

    def device_clear(self) -> None:
        self._deaf = False
        super().device_clear()

    def wait(self) -> None:
        for run in list(self._runs.values()):
            run.finish()
        if any(channel.mode in ("SING", "GRO") for channel in self.channels.values()):
            self._deaf = not self._on_socket
            raise Blocked

    def poll(self) -> bool:
        for run in list(self._runs.values()):
            run.poll()
        return bool(self._runs)

    def _command_set(self) -> CommandSet:
        return _commands_of(self._model)

    def _execute(self, header: str, parameters: list[str]) -> Reply:
        self.station.spend(_COMMAND_TIME)
        pattern = self._command_set().find(header)[0].pattern
        fitted = {
            ":FOM": self._left_offset != "absent",
            ":FCORrection": self._model.factory_correction,
            ":ATTenuation:AUTO": len(self._model.attenuations) > 1,
        }
        if any(node in pattern and not present for node, present in fitted.items()):
            raise ScpiError(-113)
        return super()._execute(header, parameters)

    def _channel(self, number: int) -> Channel:
        if number not in self.channels:
            raise ScpiError(-114)
        return self.channels[number]

    def _port(self, channel: int, number: int) -> Port:
        if not 1 <= number <= self._ports:
            raise ScpiError(-114)
        return self._channel(channel).ports[number - 1]

    def _array(self, values: Floats) -> str | bytes:
        if self.data_format == "ASC,0":
            return ",".join(real(value, self.decimals) for value in values.tolist())
        return self.binary(values)

    @PNA(":FORMat[:DATA]")
    def _choose_data_format(self, kind: str, bits: str = "0") -> None:
        chosen = f"{Choice('ASCii', 'REAL').parse(kind)},{bits.removeprefix('+')}"
        if chosen not in ("ASC,0", "REAL,32", "REAL,64"):
            raise ScpiError(-224)
        self.data_format = chosen

    @PNA(":FORMat[:DATA]?")
    def _tell_data_format(self) -> str:
        return self.data_format if self._model.numbered else self.data_format.replace(",", ",+")

    # What it is

    @PNA("*OPT?")
    def _installed_options(self) -> str:
        offset = "" if self._left_offset == "absent" else "080,"
        return f'"{offset}{self._ports}17,P0{self._ports}"'

    @PNA(":SYSTem:CAPability:FREQuency:{MINimum|MAXimum}?")
    def _band_edge(self, edge: str) -> str:
        lowest, highest = self._model.band
        return real(lowest if edge == "MIN" else highest, self.decimals)

    @PNA(":SYSTem:CAPability:HARDware:PORTs:COUNt?")
    def _port_count(self) -> str:
        return f"{self._ports:+d}"

    @PNA(":SYSTem:CAPability:POINts:MAXimum?")
    def _most_points(self) -> str:
        return f"{self._model.most_points:+d}"

    @PNA(":SYSTem:CHANnels:CATalog?")
    def _channel_numbers(self) -> str:
        return _listed(sorted(self.channels))

    @PNA(":SYSTem:ACTive:CHANnel?")
    def _active_channel(self) -> str:
        return "+1"

    @PNA(":SENSe#:CLASs:NAME?")
    def _class_name(self, number: int) -> str:
        return f'"{self._channel(number).measurement_class}"'

    # Stimulus and power

    @PNA(":SENSe#:FREQuency:{STARt|STOP}")
    def _set_edge(self, number: int, edge: str, text: str) -> None:
        channel = self._channel(number)
        hertz = Number(*self._model.band, clamps=True, units=HERTZ).parse(text)
        if edge == "STAR":
            self.assign([channel], start=hertz, stop=max(hertz, channel.stop))
        else:
            self.assign([channel], start=min(hertz, channel.start), stop=hertz)

    @PNA(":SENSe#:FREQuency:{STARt|STOP}?")
    def _edge(self, number: int, edge: str) -> str:
        channel = self._channel(number)
        return real(channel.start if edge == "STAR" else channel.stop, self.decimals)

    @PNA(":SENSe#:SWEep:POINts")
    def _set_points(self, number: int, text: str) -> None:
        points = Number(1, self._model.most_points, clamps=True, whole=True).parse(text)
        self.assign([self._channel(number)], points=points)

    @PNA(":SENSe#:SWEep:POINts?")
    def _points(self, number: int) -> str:
        return f"{self._channel(number).points:+d}"

    def _coupled_to(self, channel: int, port: int) -> Sequence[Port]:
        own = self._port(channel, port)
        return self._channel(channel).ports if self._channel(channel).coupled else [own]

    @PNA(":SOURce#:POWer:COUPle")
    def _set_coupling(self, number: int, text: str) -> None:
        channel = self._channel(number)
        channel.coupled, first = BOOLEAN.parse(text), channel.ports[0]
        ports = self._coupled_to(number, 1)
        self.assign(ports, level=first.level, attenuation=first.attenuation, automatic=first.automatic)

    @PNA(":SOURce#:POWer:COUPle?")
    def _coupling(self, number: int) -> str:
        return str(int(self._channel(number).coupled))

    @PNA(_LEVEL)
    def _set_level(self, channel: int, port: int, text: str) -> None:
        levels = self._channel(channel).level_range(self._port(channel, port))
        self.assign(
            self._coupled_to(channel, port), level=Number(*levels, clamps=True, units=DBM).parse(text)
        )

    @PNA(f"{_LEVEL}?")
    def _level(self, channel: int, number: int, end: str = "") -> str:
        port = self._port(channel, number)
        if not end:
            return real(port.level, self.decimals)
        least, most = self._channel(channel).level_range(port)
        return real(least if Choice("MINimum", "MAXimum").parse(end) == "MIN" else most, self.decimals)

    @PNA(":SOURce#:POWer#:ATTenuation")
    def _set_attenuation(self, channel: int, port: int, text: str) -> None:
        steps = self._model.attenuations
        asked = Number(0, steps[-1], clamps=True, units=DB).parse(text)
        step = max(step for step in steps if step <= asked)
        self.assign(self._coupled_to(channel, port), attenuation=step, automatic=False)

    @PNA(":SOURce#:POWer#:ATTenuation?")
    def _attenuation(self, channel: int, port: int) -> str:
        return real(self._port(channel, port).attenuation, self.decimals)

    @PNA(":SOURce#:POWer#:ATTenuation:AUTO")
    def _set_automatic_attenuation(self, channel: int, port: int, text: str) -> None:
        self.assign(self._coupled_to(channel, port), automatic=BOOLEAN.parse(text))

    @PNA(":SOURce#:POWer#:ATTenuation:AUTO?")
    def _automatic_attenuation(self, channel: int, port: int) -> str:
        return str(int(self._port(channel, port).automatic))

    # Correction

    @PNA(":SENSe#:CORRection[:STATe]")
    def _switch_correction(self, number: int, text: str) -> None:
        channel, wanted = self._channel(number), BOOLEAN.parse(text)
        self._selected(number)
        if wanted and not channel.calibration_reaches():
            raise ScpiError(-221)
        channel.corrected = wanted

    @PNA(":SENSe#:CORRection[:STATe]?")
    def _correction(self, number: int) -> str:
        self._selected(number)
        return str(int(self._channel(number).corrected))

    def _about_correction(self, number: int, measurement: Measurement, question: str) -> str:
        channel = self._channel(number)
        ports = channel.calibrated_ports(measurement)
        if question == "IND":
            return channel.indicator if ports else "NONE"
        return f'"Full {len(ports)} Port({",".join(map(str, ports))})"' if ports else '""'

    @PNA(":CALCulate#:CORRection[:STATe]:{INDicator}?", ":CALCulate#:CORRection:{TYPE}?")
    def _selected_correction(self, number: int, question: str) -> str:
        return self._about_correction(number, self._selected(number), question)

    @NUMBERED(
        ":CALCulate#:MEASure#:CORRection[:STATe]:{INDicator}?", ":CALCulate#:MEASure#:CORRection:{TYPE}?"
    )
    def _numbered_correction(self, channel: int, number: int, question: str) -> str:
        return self._about_correction(channel, self._numbered(number, channel), question)

    # Measurements

    def _measurements(self, channel: int | None = None) -> list[Measurement]:
        channels = self.channels.values() if channel is None else [self._channel(channel)]
        return [measurement for each in channels for measurement in each.measurements]

    def _selected(self, channel: int) -> Measurement:
        selected = self._channel(channel).selected
        if selected is None:
            raise ScpiError(-221)
        return selected

    def _named(self, name: str, channel: int | None = None) -> Measurement:
        for measurement in self._measurements(channel):
            if measurement.name == quoted(name):
                return measurement
        raise ScpiError(-224)

    def _numbered(self, number: int, channel: int | None = None) -> Measurement:
        for measurement in self._measurements(channel):
            if measurement.number == number:
                return measurement
        raise ScpiError(-114)

    def _create(self, channel: int, name: str, parameter: str, number: int) -> None:
        if not 1 <= channel <= _MOST_CHANNELS:
            raise ScpiError(-114)
        if any(other.name == name or other.number == number for other in self._measurements()):
            raise ScpiError(104, "Duplicate measurement name")
        measurement = Measurement.defined(name, parameter, number, self._ports)
        self.channels.setdefault(channel, self._preset_channel(channel, empty=True))
        self.channels[channel].measurements.append(measurement)
        self.station.spend(_MEASUREMENT_TIME)
        self.changed()

    @PNA(":CALCulate#:PARameter[:DEFine]:EXTended")
    def _define_named(self, channel: int, name: str, parameter: str) -> None:
        taken = {measurement.number for measurement in self._measurements()}
        number = min(set(range(1, len(taken) + 2)) - taken)
        self._create(channel, quoted(name), parameter.strip("'\""), number)

    @NUMBERED(":CALCulate#:MEASure#:DEFine")
    def _define_numbered(self, channel: int, number: int, text: str) -> None:
        parameter = quoted(text).removesuffix(":Standard")
        self._create(channel, f"CH{channel}_{parameter.replace(',', '_')}_{number}", parameter, number)

    @PNA(":CALCulate#:PARameter:DELete[:NAME]")
    def _delete(self, number: int, name: str) -> None:
        channel, gone = self._channel(number), self._named(name, number)
        if self._selected(number) is gone:
            channel.selected = None
        channel.measurements = [each for each in channel.measurements if each is not gone]
        self.station.spend(_MEASUREMENT_TIME)

    @PNA(":CALCulate:PARameter:DELete:ALL")
    def _delete_all(self) -> None:
        for channel in self.channels.values():
            channel.measurements, channel.selected = [], None

    @PNA(":CALCulate#:PARameter:CATalog:EXTended?")
    def _catalogue(self, channel: int) -> str:
        return _listed([f"{m.name},{m.parameter.replace(',', '_')}" for m in self._measurements(channel)])

    @PNA(":SYSTem:MEASurement:CATalog?")
    def _measurement_numbers(self, channel: str = "") -> str:
        number = Number(1, _MOST_CHANNELS, whole=True).parse(channel) if channel else None
        return _listed(sorted(measurement.number for measurement in self._measurements(number)))

    @PNA(":SYSTem:MEASurement#:NAME?")
    def _name(self, number: int) -> str:
        return f'"{self._numbered(number).name}"'

    @NUMBERED(":CALCulate#:MEASure#:PARameter?")
    def _parameter(self, channel: int, number: int) -> str:
        return f'"{self._numbered(number, channel).parameter}"'

    @PNA(":CALCulate#:PARameter:MNUMber[:SELect]")
    def _select_by_number(self, channel: int, text: str, speed: str = "FAST") -> None:
        Choice("FAST").parse(speed)
        self._channel(channel).selected = self._numbered(Number(1, 2000, whole=True).parse(text), channel)

    @PNA(":CALCulate#:PARameter:MNUMber[:SELect]?")
    def _selected_number(self, channel: int) -> str:
        return f"{self._selected(channel).number:+d}"

    @CLASSIC(":CALCulate#:PARameter:SELect")
    def _select_by_name(self, channel: int, name: str, speed: str = "FAST") -> None:
        Choice("FAST").parse(speed)
        self._channel(channel).selected = self._named(name, channel)

    @CLASSIC(":CALCulate#:PARameter:SELect?")
    def _selected_name(self, channel: int) -> str:
        selected = self._channel(channel).selected
        return f'"{selected.name if selected else ""}"'

    @PNA(":DISPlay:WINDow#:CATalog?")
    def _traces_on_display(self, window: int) -> str:
        shown = sum(measurement.displayed for measurement in self._measurements())
        return _listed(range(1, shown + 1), "EMPTY")

    @PNA(":DISPlay:WINDow#:TRACe#:FEED")
    def _display(self, window: int, trace: int, name: str) -> None:
        self._named(name).displayed = True

    # Triggering

    @PNA(":TRIGger[:SEQuence]:SOURce")
    def _set_trigger_source(self, text: str) -> None:
        self._trigger_source = Choice("IMMediate", "MANual", "EXTernal").parse(text)
        for number in self.channels.keys() - self._runs.keys():
            self._start_if_triggered(number)

    @PNA(":TRIGger[:SEQuence]:SOURce?")
    def _tell_trigger_source(self) -> str:
        return self._trigger_source

    @PNA(":INITiate#:CONTinuous")
    def _set_continuous(self, number: int, text: str) -> None:
        self._set_trigger_source("IMM" if BOOLEAN.parse(text) else "MAN")

    @PNA(":INITiate#[:IMMediate]")
    def _trigger(self, number: int) -> None:
        self._channel(number)
        if self._trigger_source != "MAN":
            raise ScpiError(-213)
        self._start(number, 1)

    @PNA(":SENSe#:SWEep:MODE")
    def _set_mode(self, number: int, text: str) -> None:
        mode = Choice("HOLD", "CONTinuous", "SINGle", "GROups").parse(text)
        self.assign([self._channel(number)], mode=mode)
        self._runs.pop(number, None)
        self._start_if_triggered(number)

    @PNA(":SENSe#:SWEep:MODE?")
    def _mode(self, number: int) -> str:
        if number in self._runs:
            self._runs[number].poll()
        return self._channel(number).mode

    @PNA(":SYSTem:CHANnels:HOLD")
    def _hold_all(self) -> None:
        self._runs.clear()
        self.assign(list(self.channels.values()), mode="HOLD")

    @PNA(":ABORt")
    def _abort(self) -> None:
        self._runs.clear()
        self.assign([channel for channel in self.channels.values() if channel.mode != "CONT"], mode="HOLD")

    @PNA(":SENSe#:AVERage:CLEar")
    def _restart_averaging(self, number: int) -> None:
        self._channel(number).averaged = 0

    def _start_if_triggered(self, number: int) -> None:
        channel = self.channels[number]
        if self._trigger_source == "IMM" and channel.mode in ("SING", "GRO"):
            self._start(number, channel.group_count if channel.mode == "GRO" else 1)

    def _start(self, number: int, triggers: int) -> None:
        channel = self.channels[number]

        def steps() -> Iterator[float]:
            for _ in range(triggers):
                self._sweep(channel)
                yield channel.trigger_time()
            del self._runs[number]
            if channel.mode != "CONT":
                self.assign([channel], mode="HOLD")

        self._runs[number] = Run(self.station, steps(), triggers)

    def _sweep(self, channel: Channel) -> None:
        channel.sweep(self.station, self.impedance, self._noise, self._rf_on, self._sweeps_hidden)

    # Data

    def _catch_up(self, channel: Channel) -> None:
        """A channel that runs free has always just been swept."""
        if channel.mode == "CONT" and self._trigger_source == "IMM":
            self._sweep(channel)
            self.station.spend(channel.trigger_time())

    def _data(self, number: int, measurement: Measurement, kind: str) -> str | bytes:
        channel = self._channel(number)
        self._catch_up(channel)
        data = channel.data(measurement)
        if kind == "FDATA":
            return self._array(20 * np.log10(np.abs(data)))
        return self._array(np.ascontiguousarray(data).view(np.float64))

    @CLASSIC(":CALCulate#:DATA?")
    def _selected_data(self, channel: int, kind: str) -> str | bytes:
        return self._data(channel, self._selected(channel), Choice("SDATA", "FDATA").parse(kind))

    @NUMBERED(":CALCulate#:MEASure#:DATA:{SDATA|FDATA}?")
    def _numbered_data(self, channel: int, number: int, kind: str) -> str | bytes:
        return self._data(channel, self._numbered(number, channel), kind)

    @CLASSIC(":CALCulate#:X[:VALues]?", ":SENSe#:X[:VALues]?")
    def _frequencies(self, channel: int) -> str | bytes:
        return self._array(self._channel(channel).frequencies())

    @NUMBERED(":CALCulate#:MEASure#:X[:VALues]?")
    def _numbered_frequencies(self, channel: int, number: int) -> str | bytes:
        self._numbered(number, channel)
        return self._frequencies(channel)

    @CLASSIC(":CALCulate#:DATA:SNP:PORTs?")
    def _touchstone_columns(self, number: int, listed: str) -> str | bytes:
        channel = self._channel(number)
        ports = [Number(1, self._ports, whole=True).parse(text) for text in quoted(listed).split(",")]
        pairs = [(row, column) for row in ports for column in ports]
        if len(ports) == 2:
            pairs = [(column, row) for row, column in pairs]
        self._catch_up(channel)
        measured = {(m.receiver, m.source): channel.data(m) for m in channel.measurements if not m.receivers}
        columns = [channel.frequencies()]
        for pair in pairs:
            s = measured.get(pair, np.zeros(channel.points, np.complex128))
            if self.snp_format == "RI":
                columns += [s.real, s.imag]
            elif self.snp_format == "MA":
                columns += [np.abs(s), np.angle(s, deg=True)]
            else:
                columns += [20 * np.log10(np.maximum(np.abs(s), 1e-10)), np.angle(s, deg=True)]
        return self._array(np.concatenate(columns))


def _listed(items: Sequence[object], empty: str = "NO CATALOG") -> str:
    return f'"{",".join(map(str, items)) or empty}"'
