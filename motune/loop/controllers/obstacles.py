"""What stood in the way of a step that failed, read from the plan that violates its limits least."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from motune.loop.controllers.base import Situation
from motune.loop.reuse import reused
from motune.model.model import Variable
from motune.ocp.pieces import VIOLATION
from motune.ocp.problem import Problem
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE
from motune.solvers.program import Instance, Iterate

_NAMED = 4


def obstacles(whole: Transcription, instance: Instance, situation: Situation) -> str:
    """The limits that cannot be met, and those of the inputs that stand against them. Empty if none is found."""
    inputs, placement = whole.model.inputs, whole.placement(instance)
    previous = placement[1][-1]
    for j, each in enumerate(inputs):
        bound = min(max(previous[j], each.min), each.max)
        if j not in situation.stuck and abs(bound - previous[j]) > each.max_move:
            way = f"from {previous[j]:.4g} to its bound {bound:g}"
            return f"{each.name} cannot get {way} with max_move = {each.max_move:g}"
    # Bounds stay hard in a second attempt, since they may keep the equations defined.
    for problem in (whole.problem.bounds_as_constraints(), whole.problem):
        if all(each.elastic for each in problem.constraints):
            break
        eased = reused(_eased, problem, whole.equations.free)
        posed = eased.nominal.copy()
        eased.place(posed, *placement)
        posed.lower[eased.u], posed.upper[eased.u] = instance.lower[whole.u], instance.upper[whole.u]
        eased.allow_violation(posed, eased.problem.constraints)
        outcome = eased.ipopt.minimize(posed, COST_SIZE * eased.costs.unit(VIOLATION), Iterate(eased.guess(posed)))
        if not outcome.converged:
            continue
        missed = [f"'{name}' by {by:.3g}" for name, by in eased.violations(outcome.iterate.variables).items()]
        plan = np.vstack([previous, eased.inputs(outcome.iterate.variables)])
        spent = [
            limit
            for j, each in enumerate(inputs)
            for limit in ([f"{each.name} out of action"] if j in situation.stuck else limits_reached(each, plan[:, j]))
        ]
        against = f", with {_listed(spent)}" if spent else ""
        return f"the best plan misses {_listed(missed)}{against}" if missed else ""
    return ""


def limits_reached(variable: Variable, values: np.ndarray) -> Iterator[str]:
    """The bounds and the move limit that an input touches after its first value."""
    near = 1e-4 * min(variable.scale or 1, variable.max - variable.min)
    for key, bound in (("min", variable.min), ("max", variable.max)):
        if (np.abs(values[1:] - bound) <= near).any():
            yield f"{variable.name} at its {key} of {bound:g}"
    if (np.abs(np.diff(values)) >= 0.999 * variable.max_move).any():
        yield f"{variable.name} at its max_move of {variable.max_move:g}"


def _eased(problem: Problem, free: Sequence[str]) -> Transcription:
    """Only hard constraints can make a step fail. Here they are soft, and the others are gone."""
    hard = tuple(replace(each, soft=True) for each in problem.constraints if not each.elastic)
    return Transcription(replace(problem, constraints=hard), free)


def _listed(parts: Sequence[str]) -> str:
    return " and ".join([*parts[:_NAMED], *[f"{len(parts) - _NAMED} more"] * (len(parts) > _NAMED)])
