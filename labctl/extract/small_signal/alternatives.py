"""The circuits that fit about as well as the chosen one. Their spread is the budget's term "circuit"."""

from dataclasses import replace

import numpy as np

from .joint_fit import JointFit
from .resistance_constraint import Relation
from .topology import EXTRAS

ALIKE = 2.0
"""Two circuits fit alike if the misfit of one is at most this many times that of the other."""
_UNEQUAL_PADS = 0.3
"""The fraction by which Cpd may differ from Cpg when the data show no difference."""
_ASYMMETRIC_GATE = 0.6
"""The fraction by which the pinched gate's two capacitances may differ. Cpg takes up the difference.

A gate is often twice as near to the source as to the drain, and a field plate tips the balance either way.
"""
_EVEN_GATE_BIAS = 1 / 20
"""Of the channel's resistance: by this much an evenly distributed gate raises the Rs that is found at DC."""
_SHOWS_A_DIFFERENCE = 1.1
"""The ratio of two fit_errors at which the data lean towards the better fit."""
_LEAST_CURRENT_SPAN = 1.5
"""The ratio of two forward currents below which they are too close to show a trend."""


def alternatives_to(fit: JointFit, misfit: float, *, cpd_known: bool, cpg_known: bool) -> list[JointFit]:
    """One fit for each open question: the extra elements, Cpd against Cdsp, Rc, and an asymmetric gate.

    A fit whose misfit is clearly above `misfit` is left out, since the data answer its question.
    """
    has_few = len(fit.topology.extras) <= len(EXTRAS) / 2
    others = (
        fit.with_extras(EXTRAS if has_few else ()),
        None if cpd_known else _with_another_cpd(fit),
        _with_another_rc(fit),
    )
    alike = [other for other in others if other and other.misfit <= ALIKE * misfit]
    if fit.topology.cpd_rule == "half":
        # That rule is a last resort. The pad may be anything from none of the sum to all of it.
        alike.append(fit.with_cpd_rule("given", Relation("Cpd", 0.0, 0.0)))
    if not cpg_known:
        alike.append(_with_asymmetric_gate(fit))
    return alike


def _with_asymmetric_gate(fit: JointFit) -> JointFit:
    """No misfit rules this out: only Rg lies between Cpg and Cgs, and other misfits hide that."""
    if fit.topology.cpd and fit.topology.cpd.origin == "dummies":
        # The dummies have removed the pads, so any Cpg that is left belongs to the gate.
        return fit.refit(replace(fit.problem, cpg=Relation("Cpg", 0.0, 0.0, "dummies")))
    return fit.refit(replace(fit.problem, pinched_ratio=1 - _ASYMMETRIC_GATE))


def forward_gate_biases(fit: JointFit) -> dict[str, float]:
    """How much too high Rc and Gdy are, if the conducting networks have each been given their own Rc.

    The channel is much the same at all forward currents. An Rc that changes with the current shows that the
    junction bypasses the channel otherwise than in the model's even line. So Rc is right only where Gdy
    goes to zero. Z11 holds a third of that change in the line, but a quarter between two lumped diodes,
    and the fit has put the twelfth between them into the junction's resistance.
    """
    rc, gdy = fit.model.channels[fit.problem.data.conducting, :2].T
    if fit.problem.shares_rc or len(gdy) < 2 or not gdy.max() > _LEAST_CURRENT_SPAN * gdy.min() > 0:
        return {}
    reported = fit.model.reported["Gdy"]
    by_gdy, by_rdy = (float(np.polyfit(x, rc, 1)[0]) for x in (gdy, 1 / gdy))
    return {"Rc": by_gdy * reported, "Gdy": by_rdy / 12 * reported}


def _with_another_cpd(fit: JointFit) -> JointFit | None:
    rule, found = fit.topology.cpd_rule, fit.model.reported
    if rule == "no Cdsp":
        return fit.with_cpd_rule("equal to Cpg" if found["Cpd"] > 1.1 * found["Cpg"] else "half")
    if rule != "equal to Cpg":
        return None
    free, limit = fit.with_cpd_rule("fitted"), _UNEQUAL_PADS * found["Cpd"]
    leans = fit.fit_error > _SHOWS_A_DIFFERENCE * free.fit_error
    if not fit.misfit or (leans and abs(free.model.reported["Cpd"] - found["Cpd"]) > limit):
        return free
    direction = 1 if free.model.reported["Cpd"] > found["Cpd"] and found["Cdsp"] > limit else -1
    return fit.with_cpd_rule("given", Relation("Cpd", found["Cpd"] + direction * limit, 0.0))


def _with_another_rc(fit: JointFit) -> JointFit | None:
    relation, found = fit.problem.relation, fit.model.reported
    if relation is None:
        # Rc lies between zero and all of Re Z12 = Rs + Rc/2. Try the end that is further away.
        end = Relation("Rc" if found["Rc"] / 2 > found["Rs"] else "Rs", 0.0, 0.0)
        return fit.refit(replace(fit.problem, relation=end, shares_rc=False))
    if relation.origin == "channel":
        # The line takes the mobility to be constant. If it falls as the root of the charge, Rc is doubled.
        shift = found["Rc"]
    elif (
        relation.name != "Rc"
        and relation.uncertainty > relation.stderr
        and relation.circuit_term < _EVEN_GATE_BIAS * found["Rc"] / 2
    ):
        # The value is inherited from a DC method, which lumps the gate into two diodes. A real gate is
        # distributed, and that moves up to a sixth of the channel into the resistances around it.
        shift = float(fit.model.channels[fit.problem.data.conducting, 0].max(initial=found["Rc"])) / 6
    else:
        return None
    return fit.refit(replace(fit.problem, relation=replace(relation, value=max(relation.value - shift, 0.0))))
