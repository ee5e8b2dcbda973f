"""What each extraction method takes and gives, so that a recipe is checked without loading any numerics."""

from .dc import COLD_FET_DC, DIODE, GATE_METAL, RESISTOR
from .method import Method
from .rf import SMALL_SIGNAL, SUBSTRATE

METHODS: dict[str, Method] = {
    method.name: method for method in (COLD_FET_DC, DIODE, GATE_METAL, SMALL_SIGNAL, RESISTOR, SUBSTRATE)
}
