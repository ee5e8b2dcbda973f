"""The one door to all extraction methods."""

import importlib

from ..extract.inputs import Inputs
from ..results import Result


def analyse(method: str, inputs: Inputs) -> Result:
    """Run a registered method. Its adapter, imported only now, unpacks the measurements."""
    adapter = importlib.import_module(f"labctl.extract.{method.replace('-', '_')}.adapter")
    result: Result = adapter.analyse(inputs)
    return result
