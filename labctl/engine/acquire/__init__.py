"""How each kind of step is measured. `labctl.recipe.kinds` has the same keys."""

from .base import Acquired, Acquisition
from .dc import DcAcquisition
from .s_parameters import SParameterAcquisition
from .spectrum import SpectrumAcquisition
from .time_sampling import TimeSamplingAcquisition

__all__ = ["ACQUISITIONS", "Acquired", "Acquisition"]

ACQUISITIONS: dict[str, type[Acquisition]] = {
    "dc": DcAcquisition,
    "s-parameters": SParameterAcquisition,
    "spectrum": SpectrumAcquisition,
    "time-sampling": TimeSamplingAcquisition,
}
