"""The simulated E5071B's plain settings and its state: channels, presets, and how the operator left it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..interfaces import Calibration, Station
from .e5071b_channel import HIGHEST, LOWEST, Channel, Trace
from .run import Run
from .scpi import COMMON, ScpiInstrument
from .scpi_syntax import BOOLEAN, DB, DBM, HERTZ, Choice, CommandSet, Number, Reply, ScpiError
from .settings import Settings

_FULL_BAND = Calibration(LOWEST, HIGHEST, 201, -25.0)
_BANDWIDTH = Number(10, 1e5, clamps=True, units=HERTZ)
_LAYOUT = Choice(
    *("D1", "D12", "D1_2", "D112", "D1_1_2", "D123", "D1_2_3", "D12_33", "D11_23", "D13_23", "D12_13"),
    *("D1234", "D1_2_3_4", "D12_34", "D123_456", "D12_34_56", "D1234_5678", "D12_34_56_78", "D123_456_789"),
    *("D123__ABC", "D1234__9ABC", "D1234__DEFG"),
)
COLLECT = ":SENSe#:CORRection:COLLect"

ENA = CommandSet(COMMON)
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


class E5071BState(ScpiInstrument):
    commands = ENA
    operation_complete = "+1"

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
        self._rf_on = self._host_switched_on = self._awaited = False
        self._emitted: float | None = None
        self._run: Run | None = None
        self._channels: list[Channel] = []
        self.staged(_FULL_BAND)

    def staged(self, calibration: Calibration | None) -> None:
        # The operator leaves the RF off, but does not tidy up after a run that died with it on.
        self._rf_on = self._rf_on and self._host_switched_on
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
        power = max(channel.power for channel in self._displayed()) if self._rf_on else None
        if power != self._emitted:
            self._emitted = power
            self.station.set_rf(power)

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
