"""What the simulated network analysers have in common: their RF output and their sweep time."""

from abc import abstractmethod
from typing import ClassVar, Protocol

from .scpi import COMMON, ScpiInstrument
from .scpi_syntax import BOOLEAN, CommandSet, Number, real

VNA = CommandSet(COMMON)


class TimedChannel(Protocol):
    asked_time: float

    @property
    def sweep_time(self) -> float: ...


class NetworkAnalyser(ScpiInstrument):
    """The families spell the sweep time's header differently, so each registers those handlers itself."""

    operation_complete = "+1"
    longest_sweep_time: ClassVar[float]
    _rf_on = _host_switched_on = False
    _emitted: float | None = None

    @abstractmethod
    def _channel(self, number: int) -> TimedChannel: ...

    def _leave_rf_as_the_operator_does(self) -> None:
        """The operator leaves the RF off, but does not tidy up after a run that died with it on."""
        self._rf_on = self._rf_on and self._host_switched_on

    def _emit(self, power: float) -> None:
        """Put this many dBm on the ports, if the RF is on."""
        emitted = power if self._rf_on else None
        if emitted != self._emitted:
            self._emitted = emitted
            self.station.set_rf(emitted)

    @VNA(":OUTPut[:STATe]")
    def _set_output(self, text: str) -> None:
        self._rf_on = self._host_switched_on = BOOLEAN.parse(text)
        self.changed()

    @VNA(":OUTPut[:STATe]?")
    def _output(self) -> str:
        return str(int(self._rf_on))

    def set_sweep_time(self, number: int, text: str) -> None:
        self._channel(number).asked_time = Number(0, self.longest_sweep_time, clamps=True).parse(text)

    def sweep_time(self, number: int) -> str:
        return real(self._channel(number).sweep_time, self.decimals)
