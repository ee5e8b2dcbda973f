"""What a run would do, without opening anything."""

from collections.abc import Mapping

from ..calibration.of_run import describe_calibration, other_instrument
from ..errors import InputError
from ..plan.describe import CheckedPlan
from ..runs.inputs import Name, Values, prepare
from ..simulation.rehearsal import rehearse
from ..simulation.scene import Choices


def check(
    recipe: Name,
    bench: Name,
    *,
    parameters: Values | None = None,
    width: float | str | None = None,
    wafer: Name | None = None,
    dummies: Name | Mapping[str, Name] | None = None,
    calibration: Name | None = None,
    allow_failed_calibration: bool = False,
    sim_device: Name | None = None,
    sim_seed: int | None = None,
    sim_errors: str | Values | None = None,
) -> CheckedPlan:
    """Compile and check a run without opening any instrument. Raises InputError with the cure."""
    prepared = prepare(
        recipe,
        bench,
        parameters=parameters,
        width=width,
        wafer=wafer,
        dummies=dummies,
        calibration=calibration,
        allow_failed_calibration=allow_failed_calibration,
        simulation=Choices(seed=sim_seed, errors=sim_errors, device=sim_device),
    )
    plan, used = prepared.plan, prepared.calibration
    identity = rehearse(plan, uncorrected=used is not None) if plan.bench.simulation else None
    if used and identity and (problem := other_instrument(used.record, identity)):
        raise InputError(problem, argument="calibration")
    return CheckedPlan(plan, describe_calibration(used, plan))
