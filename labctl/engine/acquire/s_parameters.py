"""Measures S-parameters at one bias point."""

from ...instruments.base import Settings
from ...measurements import SParameters
from ...numerics.networks import renormalise
from ...recipe.driver_set import DriverSet
from ...recipe.plan import Recipe, SweepPlan
from ..watch import Stopped
from .base import Acquired, Acquisition


class SParameterAcquisition(Acquisition):
    @staticmethod
    def configure(driver_set: DriverSet, recipe: Recipe) -> dict[str, Settings]:
        assert recipe.stimulus
        vna = driver_set.vna
        return {vna.link.name: vna.configure(recipe.stimulus, driver_set.bench.ports(recipe.ports))}

    def acquire(self, sweep_plan: SweepPlan) -> Acquired:
        readings, decision = self._point(sweep_plan.point(0), first=True)
        if readings is None or decision:
            return Acquired(None, None, decision)
        dc = self._sweep(sweep_plan, [readings])
        self._safety.rf_on.update(self._driver_set.vnas)
        try:
            with self._driver_set.vna.link.sleeping_by(self._watch.sleep):
                trace = self._driver_set.vna.measure()
        except Stopped as stopped:
            return Acquired(None, None, stopped.decision)
        bias = {}
        for terminal in self._step.sources:
            bias[f"v_{terminal}"] = round(float(dc.device_voltage(terminal)[0]), 9) + 0.0
            bias[f"i_{terminal}"] = readings[terminal].current
        network = SParameters(
            frequency=trace.frequency,
            s=trace.s if trace.impedance == 50 else renormalise(trace.s, trace.impedance),
            label=sweep_plan.name,
            bias=bias,
            ports=self._recipe.ports,
            flagged=any(reading.status != "N" for reading in readings.values()),
            repeat=sweep_plan.repeat,
        )
        return Acquired(network, dc, None)
