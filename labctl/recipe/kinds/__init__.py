"""The kinds of step, by the word that a recipe gives under `measure`.

Each kind has one module here and one in `labctl.engine.acquire`.
"""

from .base import StepKind
from .dc import Dc
from .s_parameters import SParameterSweep
from .spectrum import Spectrum
from .time_sampling import TimeSampling

__all__ = ["KINDS", "StepKind"]

KINDS: dict[str, StepKind] = {
    "dc": Dc(),
    "s-parameters": SParameterSweep(),
    "spectrum": Spectrum(),
    "time-sampling": TimeSampling(),
}
