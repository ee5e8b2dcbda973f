"""A simulator's own settings: the text under `simulated:` in a bench file."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any


class Settings:
    """Every simulator has `model` and `serial`; `keys` are its others. Mistakes raise ValueError."""

    def __init__(self, instrument: str, settings: Mapping[str, Any], *keys: str) -> None:
        self._instrument = instrument
        self._values = {key: _as_text(value) for key, value in settings.items()}
        known = sorted(("model", "serial", *keys))
        for key in settings:
            if key not in known:
                raise ValueError(
                    f"the simulated {instrument} has no setting {key!r}; use one of: {', '.join(known)}"
                )

    def mistake(self, key: str, cure: str) -> ValueError:
        return ValueError(f"the simulated {self._instrument} cannot have {key} {self._values[key]!r}; {cure}")

    def text(self, key: str, default: str) -> str:
        return self._values.get(key, default)

    def choice(self, key: str, *choices: str) -> str:
        """The first choice is the default."""
        value = self.text(key, choices[0]).lower()
        if value not in choices:
            raise self.mistake(key, f"use one of: {', '.join(choices)}")
        return value

    def number(self, key: str, default: float, least: float, most: float, unit: str = "") -> float:
        try:
            value = float(self.text(key, str(default)).removesuffix(unit))
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise self.mistake(key, f"give a number from {least:g} to {most:g} {unit}".rstrip())
        return value

    def model(self, options: Mapping[str, Any], *models: str) -> str:
        """The model that is set, else the one that the driver expects, else the first."""
        wanted = self.text("model", str(options.get("model") or models[0]))
        return _find_model(self._instrument, wanted, models)

    def interlock_open(self) -> bool:
        return self.choice("interlock", "closed", "open") == "open"

    def serial(self, default: str) -> str:
        serial = self.text("serial", default)
        if not re.fullmatch(r"[A-Za-z0-9._-]+", serial):
            raise self.mistake("serial", "use letters, digits, '.', '_' and '-'")
        return serial


def is_socket(address: str) -> bool:
    return address.upper().endswith("::SOCKET")


def _find_model(instrument: str, wanted: str, models: Sequence[str]) -> str:
    for model in models:
        if wanted.upper().removeprefix("HP").strip() == model.upper():
            return model
    raise ValueError(
        f"the simulated {instrument} cannot be model {wanted!r}; "
        f"set model under simulated to one of: {', '.join(models)}"
    )


def _as_text(value: Any) -> str:
    if isinstance(value, bool):  # YAML 1.1 reads a bare on or off as a boolean
        return "on" if value else "off"
    return str(value).strip()
