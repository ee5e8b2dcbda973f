"""The resistor's harmonics and intermodulation, under their documented import path."""

from .resistor.distortion import Spectrum, single_tone, two_tone

__all__ = ["Spectrum", "single_tone", "two_tone"]
