"""The runs that the report's tests measure serve here too."""

from ..report.conftest import device_run, measure, wafer_run  # noqa: F401
