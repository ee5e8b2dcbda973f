"""What a method is handed, and the one door to all methods."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..measurements import Measurement, PowerSweep, SParameters, Sweep
from ..results import Parameter, Result

ROOM_TEMPERATURE = 300.0


@dataclass(frozen=True)
class Inputs:
    """Measurements by role, and options, both as the method's catalog entry names them."""

    measurements: Mapping[str, Sequence[Measurement]]
    estimator: str
    options: Mapping[str, Parameter | str | bool] = field(default_factory=dict)
    """A quantity taken from an earlier result carries its standard error; a given one has zero."""
    temperature: float = ROOM_TEMPERATURE

    def sweeps(self, role: str) -> list[Sweep]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, Sweep)]

    def networks(self, role: str) -> list[SParameters]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, SParameters)]

    def power_sweeps(self, role: str) -> list[PowerSweep]:
        return [m for m in self.measurements.get(role, ()) if isinstance(m, PowerSweep)]

    def quantity(self, name: str) -> Parameter | None:
        option = self.options.get(name)
        return option if isinstance(option, Parameter) else None

    def value(self, name: str) -> float | None:
        option = self.quantity(name)
        return option.value if option else None

    def choice(self, name: str, default: str) -> str:
        option = self.options.get(name)
        return option if isinstance(option, str) else default

    def flag(self, name: str) -> bool:
        return self.options.get(name) is True


def analyse(method: str, inputs: Inputs) -> Result:
    """Run a method of the catalog. Its module here, imported only now, unpacks the measurements."""
    module = importlib.import_module(f".{method.replace('-', '_')}", __package__)
    result: Result = module.analyse(inputs)
    return result
