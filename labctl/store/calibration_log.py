"""The log of `labctl calibrate`, in the calibration's folder."""

import json
from pathlib import Path
from typing import Any

from ..recipe.plan import Plan
from .disk import write_whole
from .folder import RunFolder, new_run_info
from .journal_state import JournalState

LOG_FILE = "bench.json"


class CalibrationLog(RunFolder):
    """Takes a run folder's place for the engine, which starts and shuts down a bench alike for both.

    It writes the same journal and transcript, but no run.json: there is no device to resume or extract.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan = path, plan
        self.info = new_run_info(plan)
        self.journal_state = JournalState()

    @property
    def measures_uncorrected(self) -> bool:
        return True

    def update(self, **fields: Any) -> None:
        self.info |= fields
        write_whole(self.path / LOG_FILE, json.dumps(self.info))
