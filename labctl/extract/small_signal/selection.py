"""Chooses the circuit: the simplest that the data allow, and the others that fit them about as well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...measurements import SParameters
from .circuit import INTRINSIC, ExtrinsicNetwork, stacks
from .cold import ColdData, direct_model
from .evidence import is_significant, misses_the_device
from .hot import direct_elements
from .joint_fit import JointFit, Problem, representatives
from .outliers import CLEARLY_WORSE, Contradiction, contradiction, without_outliers
from .resistance_constraint import Relation
from .topology import EXTRAS, CpdRule, Topology

# More hot biases than this would outvote the cold data, and the extrinsic elements would lose their meaning.
_HOT_BIASES = 4
_STARTING_PASSES = 2
_ALIKE = 2.0
"""Two circuits fit alike if the misfit of one is at most this many times that of the other."""
_WORTHWHILE = 1.02
"""An addition stays only if fit_error would be this many times higher without it."""
_NEGLIGIBLE_CAPACITANCE = 0.03
"""As a fraction of the pinched drain capacitance, Cpd + Cdsp."""
_DEEMBEDDED_CPD = Relation("Cpd", 0.0, 0.0, "dummies")


@dataclass(frozen=True)
class Selection:
    fit: JointFit
    alternatives: Sequence[JointFit] = ()
    """Fits that each change one assumption of the circuit, and that the data do not rule out."""
    contradiction: Contradiction | None = None


def select_circuit(
    data: ColdData, hot: Sequence[SParameters], relation: Relation | None, cpd: Relation | None, circuit: str
) -> Selection:
    """Fit the data. `circuit` is 'basic', 'extended', or 'fixed' for the 15 elements and no more."""
    chosen = [hot[k] for k in representatives(hot, _HOT_BIASES)]
    whole = Problem(data, chosen, relation, Topology()).fit(direct_model(data, relation, _STARTING_PASSES))
    if cpd and (cpd.origin == "option" or _leaves_a_cdsp(whole, cpd)):
        whole = whole.with_topology(Topology("given", cpd=cpd))
    fit = without_outliers(whole)
    # If every hot bias was left out, they may all be missed for want of an element.
    judged = fit if fit.problem.hot else whole
    doubt = contradiction(judged)
    if not judged.misfit or (doubt and circuit != "extended"):
        return Selection(fit, contradiction=doubt)

    missed = misses_the_device(judged) or _shows_split_pads(judged)
    best = judged
    if circuit == "extended" and missed:
        best = _with_extras_called_for(best, free_cpd=not cpd)
    if circuit != "fixed" and not cpd:
        best = _with_cdsp_if_called_for(best, hot, missed)
    if best.topology != fit.topology:
        fit = without_outliers(replace(whole.problem, topology=best.topology).fit(best.model))
        doubt = contradiction(fit if fit.problem.hot else best)
    assumed = best.topology.cpd_rule in ("equal to Cpg", "half")
    open_question = assumed or (missed and best.misfit > 0)
    return Selection(fit, _alternatives(fit, cpd is None, best.misfit) if open_question else (), doubt)


def _shows_split_pads(fit: JointFit) -> bool:
    """Split pads act on all networks alike, as the bench's errors do, so only their size gives them away."""
    split = fit.with_topology(replace(fit.topology, extras=frozenset(["split pads"])))
    return _is_better(split, fit) and is_significant(split, EXTRAS["split pads"])


def _leaves_a_cdsp(fit: JointFit, cpd: Relation) -> bool:
    """Whether the pinched drain capacitance is clearly more than the pad's."""
    total = fit.model.reported["Cpd"]
    return total - cpd.value > max(3 * cpd.stderr, _NEGLIGIBLE_CAPACITANCE * total)


def _with_rule(fit: JointFit, rule: CpdRule, cpd: Relation | None = None) -> JointFit:
    return fit.with_topology(Topology(rule, fit.topology.extras, cpd))


def _with_cdsp_if_called_for(fit: JointFit, hot: Sequence[SParameters], missed: bool) -> JointFit:
    """Give the pinched FET its own Cds if the hot Cds, the dummies or the misfit show that it has one."""
    found, deembedded = fit.model.reported, fit.problem.data.deembedded
    pads_removed = deembedded and (missed or found["Cpg"] < found["Cpd"] / 3)
    called_for = _cds_runs_out(fit, hot) or (pads_removed and found["Cpd"] > 0.1 * found["Cb"])
    if missed and not called_for:
        # With all extras in, the loss of a pinched gate cannot pass for that of a Cdsp behind Rd.
        called_for = is_significant(fit.with_topology(Topology("fitted", frozenset(EXTRAS))), ["Cdsp"])
    if not called_for or not fit.refit(replace(fit.problem, hot=[])).misfit:
        return fit
    free = _with_rule(fit, "fitted")
    assumed = _with_rule(free, "given", _DEEMBEDDED_CPD) if deembedded else _with_assumed_cpd(free, hot)
    # Only Rd lies between Cpd and Cdsp, so the fit alone parts them only if the data are very clean.
    clean = not free.misfit and not deembedded and is_significant(free, ["Cdsp"])
    return free if clean or assumed.misfit > _ALIKE * free.misfit else assumed


def _with_assumed_cpd(fit: JointFit, hot: Sequence[SParameters]) -> JointFit:
    """Take the two pads to be equal or, if that leaves the FET no Cds, share the capacitance evenly."""
    tied = _with_rule(fit, "equal to Cpg")
    found = tied.model.reported
    if found["Cdsp"] > _NEGLIGIBLE_CAPACITANCE * found["Cpd"] and not _cds_runs_out(tied, hot):
        return tied
    return _with_rule(fit, "half")


def _cds_runs_out(fit: JointFit, hot: Sequence[SParameters]) -> bool:
    """Whether the shell leaves next to no Cds, or less, at over a tenth of the biases in saturation."""
    if not hot:
        return False
    model, pads = fit.model, fit.problem.data.pads
    elements = [direct_elements(ExtrinsicNetwork(s.omega, model.extrinsic, pads), s) for s in stacks(hot)]
    found = dict(zip(INTRINSIC, np.concatenate(elements).T, strict=True))
    # In the knee, the distributed channel looks like a negative Cds whatever the pads are.
    cds = found["Cds"][found["gm"] > 3 * found["gd"]]
    least = _NEGLIGIBLE_CAPACITANCE * (model.reported["Cpd"] + model.reported.get("Cdsp", 0.0))
    return bool(np.count_nonzero(cds < least) > len(cds) / 10)


def _with_extras_called_for(start: JointFit, free_cpd: bool) -> JointFit:
    """Start from all the additions, and drop the least useful one until each that is left earns its place.

    With `free_cpd`, Cdsp is fitted meanwhile, so that no addition enters to make up for a wrong Cpd.
    """
    rule = "fitted" if free_cpd else start.topology.cpd_rule
    fit = start.with_topology(Topology(rule, frozenset(EXTRAS), start.topology.cpd))
    while fit.topology.extras:
        present = [addition for addition in EXTRAS if addition in fit.topology.extras]
        reduced = {addition: fit.with_topology(fit.topology.without(addition)) for addition in present}
        idle = [
            other
            for addition, other in reduced.items()
            if not (_is_better(fit, other) and is_significant(fit, EXTRAS[addition]))
        ]
        if not idle:
            break
        fit = min(idle, key=lambda other: other.fit_error)
    return (
        start.with_topology(replace(start.topology, extras=fit.topology.extras))
        if fit.topology.extras
        else start
    )


def _is_better(fit: JointFit, other: JointFit) -> bool:
    return other.fit_error > _WORTHWHILE * fit.fit_error or other.misfit > CLEARLY_WORSE * fit.misfit


def _alternatives(fit: JointFit, cpd_unknown: bool, misfit: float) -> list[JointFit]:
    """One fit for each open question: the extra elements, the split of Cpd and Cdsp, and Rc."""
    topology, relation, found = fit.topology, fit.problem.relation, fit.model.reported
    few = len(topology.extras) <= len(EXTRAS) / 2
    others = [fit.with_topology(replace(topology, extras=frozenset(EXTRAS if few else ())))]
    if cpd_unknown and topology.has("Cdsp"):
        without = _with_rule(fit, "no Cdsp")
        others.append(without if without.misfit <= _ALIKE * misfit else _with_rule(fit, "fitted"))
    elif cpd_unknown:
        others.append(_with_rule(fit, "equal to Cpg" if found["Cpd"] > 1.1 * found["Cpg"] else "half"))
    if relation is None:
        # Rc lies between zero and all of Re Z12 = Rs + Rc/2. Try the end that is further away.
        end = Relation("Rc" if found["Rc"] / 2 > found["Rs"] else "Rs", 0.0, 0.0)
        others.append(fit.refit(replace(fit.problem, relation=end)))
    elif relation.origin == "channel":
        # The line takes the mobility to be constant. If it falls as the root of the charge, Rc is doubled.
        lower = replace(relation, value=max(relation.value - found["Rc"], 0.0))
        others.append(fit.refit(replace(fit.problem, relation=lower)))
    return [other for other in others if other.misfit <= _ALIKE * misfit]
