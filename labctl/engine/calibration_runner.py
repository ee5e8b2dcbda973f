"""`labctl calibrate` on a bench. It starts and shuts down exactly as a run does."""

from collections.abc import Sequence

from ..calibration.layout import Layout
from ..calibration.suitability import other_instrument
from ..errors import LabctlError, SetupError
from ..instruments.simulation import SimulatedBench
from ..recipe.plan import Visit
from ..recipe.sim_setup import scene
from ..store.calibration_folder import CalibrationFolder
from ..store.calibration_log import CalibrationLog
from .active_bench import Ask
from .bench_lease import BenchLease, simulator_errors
from .calibration_routine import CalibrationRoutine
from .conclusions import Conclusions
from .prober_controller import ProberController
from .progress import ProgressEmitter
from .runner import Runner

_OWN_NOISE = 1_000_003
"""Added to a simulated bench's seed, so that no run repeats the noise of its calibration."""


class CalibrationRunner(Runner):
    def __init__(
        self,
        lease: BenchLease,
        log: CalibrationLog,
        emitter: ProgressEmitter,
        ask: Ask,
        layout: Layout,
        calibration: CalibrationFolder,
    ) -> None:
        super().__init__(lease, log, emitter, ask, Conclusions())
        self._chuck = ProberController(self._active_bench) if layout.site else None
        self._calibration = calibration
        self._routine = CalibrationRoutine(self._active_bench, self._chuck, layout, calibration)

    def _stage(self, simulated_bench: SimulatedBench) -> None:
        earlier = len(self._calibration.record.sweeps)
        staged = scene(self._plan, _OWN_NOISE + earlier)
        if earlier:  # a fault that lasts for some touchdowns has struck already
            staged["bad_standards"] = [fault for fault in staged["bad_standards"] if not fault["times"]]
        simulated_bench.stage(staged)
        # A scene is staged with the probes on its device. Under a killed run's bias they stay down for now.
        if not simulated_bench.outputs_on():
            simulated_bench.place("air")

    def calibrate(self, again: Sequence[str]) -> None:
        active_bench, calibration = self._active_bench, self._calibration
        with self.open(), self.guarded():
            identity = active_bench.safety.identities[active_bench.driver_set.vna.link.name]
            if problem := other_instrument(calibration.record, identity):
                raise SetupError(problem)
            calibration.update(instrument=identity)
            if simulated_bench := self._lease.simulated_bench:
                with simulator_errors():
                    simulated_bench.place("air")
            self._arm(Visit())
            self._routine.run(again)
        if damage := self._folder.info.get("watchman"):
            raise LabctlError(f"The simulator's damage monitor saw: {'; '.join(damage)}")
