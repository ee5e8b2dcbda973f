"""What to do when the joint fit misses: keep ill-fitting biases out of it, and test what was assumed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import ExtractionError
from ...measurements import SParameters
from ...results import Notice
from .circuit import EXTRINSIC, Pads
from .cold import ColdData, direct_model
from .joint_fit import JointFit, fit_jointly, representatives
from .resistance_constraint import RELATIONS, Relation

# More hot biases than this would outvote the cold data, and the extrinsic elements would lose their meaning.
_HOT_BIASES = 4
_STARTING_PASSES = 2
_CLEARLY_WORSE = 3.0
# Of Rs + Rd. A relation that is off by less is within what DC and RF values differ by anyway.
_LEAST_DISAGREEMENT = 0.03


def screened_fit(
    data: ColdData, hot: Sequence[SParameters], relation: Relation | None
) -> tuple[JointFit, list[Notice]]:
    """The joint fit of the cold networks and of those hot ones that the circuit describes about as well."""
    chosen = [hot[k] for k in representatives(hot, _HOT_BIASES)]
    start = direct_model(data, relation, _STARTING_PASSES)
    fit = whole = fit_jointly(data, chosen, start, relation)
    if not (whole.cold_misfit or any(whole.hot_misfits)):
        return whole, []
    # A bad bias spoils the cold networks' fit too, so only a fit without it says how good they are.
    cold = fit_jointly(data, [], start, relation) if chosen else whole
    kept = list(chosen)
    while kept and max(fit.cold_misfit, *fit.hot_misfits) > _CLEARLY_WORSE * cold.cold_misfit:
        del kept[int(np.argmax(fit.hot_misfits))]
        fit = fit_jointly(data, kept, start, relation) if kept else cold
    if kept:
        return _beside_alternatives(fit, fit.misfit, data, kept, relation)
    return _beside_alternatives(fit, whole.misfit, data, chosen, relation)


def _beside_alternatives(
    fit: JointFit, misfit: float, data: ColdData, hot: Sequence[SParameters], relation: Relation | None
) -> tuple[JointFit, list[Notice]]:
    """A wrong pad order or relation can fit within a percent and be far off. Then the errors cover both."""
    if not misfit:
        return fit, []
    pads: Pads = "outer" if data.pads == "inner" else "inner"
    if other := _better_fit(misfit, replace(data, pads=pads), hot, relation):
        message = f"The data fit the other pad order far better. Extract again with pads set to {pads}."
        return _covering(fit, other), [Notice("poor-fit", message)]
    if relation and (other := _better_fit(misfit, data, hot, None)):
        rg, rs, rd = (other.model.extrinsic[EXTRINSIC.index(name)] for name in ("Rg", "Rs", "Rd"))
        liked = float(np.dot(RELATIONS[relation.name], [rg, rs, rd, other.model.channels[0, 0]]))
        if abs(liked - relation.value) > max(3 * relation.stderr, _LEAST_DISAGREEMENT * (rs + rd)):
            message = (
                f"The data fit {relation.name} = {liked:.3g} ohm far better than the {relation.value:.4g} "
                "ohm of the fourth relation. Check that value, and the calibration."
            )
            return _covering(fit, other), [Notice("poor-fit", message)]
    return fit, []


def _better_fit(
    misfit: float, data: ColdData, hot: Sequence[SParameters], relation: Relation | None
) -> JointFit | None:
    try:
        other = fit_jointly(data, hot, direct_model(data, relation, _STARTING_PASSES), relation)
    except ExtractionError:
        return None
    return other if misfit > _CLEARLY_WORSE * other.misfit else None


def _covering(fit: JointFit, other: JointFit) -> JointFit:
    gap = other.model.reported - fit.model.reported
    shell = gap[: len(EXTRINSIC)]
    stderr = np.hypot(list(fit.stderr.values()), gap).tolist()
    return replace(
        fit,
        covariance=fit.covariance + np.outer(shell, shell),
        stderr=dict(zip(fit.stderr, stderr, strict=True)),
    )
