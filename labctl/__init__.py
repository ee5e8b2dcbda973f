"""Measure a transistor from a YAML recipe and extract its equivalent circuit.

The names here, and each method's `extract` under `labctl.extract`, are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from . import extract as extract
    from .api.advise import Advice, advise
    from .api.bench import Finding, doctor, off
    from .api.calibrate import calibrate
    from .api.calibration_files import correct
    from .api.check import CheckedPlan, check
    from .api.compare import Comparison, compare
    from .api.files import convert, deembed, extract_curves, extract_devices, extract_files
    from .api.find_runs import list_runs
    from .api.runs import replay, resume, run
    from .api.scaffold import available, init
    from .api.session import Session
    from .api.sim_server import serve
    from .api.stored_runs import export, open_run, reextract, write_report
    from .conditions import Conditions
    from .console.server import serve_console
    from .console.watch import watch
    from .engine.progress import Progress
    from .errors import InputError, LabctlError, UnsafeError
    from .measurements import PowerSweep, SParameters, Sweep
    from .results import Notice, Parameter, Point, Result, Site
    from .store.calibration_folder import Calibration
    from .store.catalogue import RunEntry
    from .store.outcomes import SiteOutcome
    from .store.run import Run

__all__ = [
    "Advice",
    "Calibration",
    "CheckedPlan",
    "Comparison",
    "Conditions",
    "Finding",
    "InputError",
    "LabctlError",
    "Notice",
    "Parameter",
    "Point",
    "PowerSweep",
    "Progress",
    "Result",
    "Run",
    "RunEntry",
    "SParameters",
    "Session",
    "Site",
    "SiteOutcome",
    "Sweep",
    "UnsafeError",
    "advise",
    "available",
    "calibrate",
    "check",
    "compare",
    "convert",
    "correct",
    "deembed",
    "doctor",
    "export",
    "extract_curves",
    "extract_devices",
    "extract_files",
    "init",
    "list_runs",
    "off",
    "open_run",
    "reextract",
    "replay",
    "resume",
    "run",
    "serve",
    "serve_console",
    "watch",
    "write_report",
]

_HOMES = {
    "api.advise": "Advice advise",
    "api.bench": "Finding doctor off",
    "api.calibrate": "calibrate",
    "api.calibration_files": "correct",
    "api.check": "CheckedPlan check",
    "api.compare": "Comparison compare",
    "api.files": "convert deembed extract_curves extract_devices extract_files",
    "api.find_runs": "list_runs",
    "api.runs": "replay resume run",
    "api.sim_server": "serve",
    "api.session": "Session",
    "api.scaffold": "available init",
    "api.stored_runs": "export open_run reextract write_report",
    "conditions": "Conditions",
    "console.server": "serve_console",
    "console.watch": "watch",
    "engine.progress": "Progress",
    "errors": "InputError LabctlError UnsafeError",
    "measurements": "PowerSweep SParameters Sweep",
    "results": "Notice Parameter Point Result Site",
    "store.calibration_folder": "Calibration",
    "store.catalogue": "RunEntry",
    "store.outcomes": "SiteOutcome",
    "store.run": "Run",
}

if not TYPE_CHECKING:
    # Each name is imported on first use, so that `labctl --help` loads no numerics.
    def __getattr__(name: str) -> Any:
        if name == "extract":
            return importlib.import_module(".extract", __name__)
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f".{module}", __name__), name)
        raise AttributeError(f"module 'labctl' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
