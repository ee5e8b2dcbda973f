"""The devices that can be simulated, by the name that a recipe gives them."""

from .fet import GanHemt, Mesfet
from .mosfet import Mosfet
from .network import Device
from .one_ports import Diode, GateStripe, Load
from .phemt import Phemt
from .resistor import Resistor
from .tlm import TlmGap
from .values import choices

_ALL: tuple[type[Device], ...] = (Mesfet, GanHemt, Phemt, GateStripe, Diode, Resistor, TlmGap, Mosfet, Load)
KINDS = {device.kind: device for device in _ALL}


def device_class(kind: str) -> type[Device]:
    if kind not in KINDS:
        raise ValueError(f"there is no simulated device {kind!r}; {choices(kind, KINDS)}")
    return KINDS[kind]
