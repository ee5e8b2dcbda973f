"""The FLEX query `*LRN?`, which repeats settings, and the capacitance unit's settings.

labctl's driver uses neither. Other clients, such as QCoDeS, cannot start or sweep without them.
"""

from collections.abc import Callable

from .flex_setup import command
from .flex_unit import Unit, require

_AT_POWER_ON = {
    "FMT": "1,0",
    "AV": "1,0",
    "WM": "1,1",
    "WT": "0,0,0,0,0",
    "WTDCV": "0,0,0,0,0",
    "WMDCV": "1,1",
}
_REPLACES = {"WV": "WI", "WI": "WV"}
_REPEATED = {
    31: ("AV", "FMT", "MM"),
    33: ("WM", "WT", "WV", "WI"),
    72: ("ACT",),
    100: ("WMDCV", "WTDCV", "WDCV"),
}
"""The commands that each type of `*LRN?` repeats."""
_SWITCHES, _FILTERS, _RANGES, _MEASURED_QUANTITIES = 0, 30, 32, 46


class LearnCommands:
    _units: dict[int, Unit]
    _modules: list[str]
    _accepted: dict[str, str]

    def _forget_settings(self) -> None:
        self._accepted = dict(_AT_POWER_ON)

    def _remember(self, header: str, fields: list[str]) -> None:
        """Keep an accepted command's parameters. Those left out are reported at their defaults."""
        defaults = _AT_POWER_ON[header].split(",") if header in _AT_POWER_ON else []
        self._accepted.pop(_REPLACES.get(header, header), None)
        self._accepted[header] = ",".join([*fields, *defaults[len(fields) :]])

    @command("*LRN?", "i")
    def _learn(self, kind: int) -> str:
        def each(setting: Callable[[Unit], str]) -> str:
            return ";".join(map(setting, self._units.values()))

        if kind == _SWITCHES:
            closed = [str(slot) for slot, unit in self._units.items() if unit.output]
            return f"CN{','.join(closed)}" if closed else "CL"
        if kind == _FILTERS:
            return each(lambda unit: f"FL {unit.filtered:d},{unit.slot}")
        if kind == _RANGES:
            return each(
                lambda u: f"RI {u.slot},{u.range_codes['current']};RV {u.slot},{u.range_codes['voltage']}"
            )
        if kind == _MEASURED_QUANTITIES:
            return each(lambda unit: f"CMM {unit.slot},{unit.measure_mode}")
        require(kind in _REPEATED)
        return ";".join(
            f"{name} {self._accepted[name]}" for name in _REPEATED[kind] if name in self._accepted
        )

    @command("ACT", "i")
    @command("IMP", "i")
    @command("LMN", "i")
    @command("WDCV", "n")
    @command("WMDCV", "i")
    @command("WTDCV", "n")
    def _set_capacitance_unit(self, first: float, *others: float) -> None:
        """These are only remembered: the simulated B1520A measures nothing."""
        require(any(module.startswith("B1520A") for module in self._modules), 153)
