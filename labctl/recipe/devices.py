"""The devices that a recipe can name, with their terminals in the usual bias order."""

TERMINALS: dict[str, tuple[str, ...]] = {
    "mesfet": ("gate", "drain"),
    "gan-hemt": ("gate", "drain"),
    "phemt": ("gate", "drain"),
    "mosfet": ("body", "source", "gate", "drain"),
    "gate-stripe": ("gate",),
    "diode": ("anode",),
    "resistor": ("low", "high"),
    "tlm": ("low", "high"),
}

_PORT_ORDER = ("gate", "drain", "source", "body", "high", "low")


def in_port_order(terminals: tuple[str, ...]) -> tuple[str, ...]:
    """The order of ports in stored S-parameters, whatever the cabling: G, D, S, B; high, low."""
    known = [terminal for terminal in _PORT_ORDER if terminal in terminals]
    return (*known, *(terminal for terminal in terminals if terminal not in known))
