"""Anchors that coincide. That the objectives do not conflict is said only after other causes are ruled out."""

from __future__ import annotations

import heapq
import math

import numpy as np

from motune.errors import SolveError
from motune.model.corners import JUMPS, calls_of
from motune.model.expression import Expression, Name, names_in, to_text
from motune.model.model import Model, names
from motune.ocp.problem import Objective, Problem
from motune.ocp.tradeoff import Tradeoff
from motune.pareto.anchors import Anchors, find_anchors
from motune.pareto.problem import Solution, Subproblem

_STARTS = range(3, 9)  # the plant left alone, and random inputs


def checked_anchors(tradeoff: Tradeoff) -> Anchors:
    """Where they coincide, each objective is tried from other starts too: the first may have had no slope to follow."""
    anchors, count = find_anchors(tradeoff), len(tradeoff.names)
    if len(anchors.independent()) == count:
        return anchors
    better: list[Solution] = []
    for i, weights in enumerate(np.eye(count)):
        subproblem = Subproblem.weighted_sum(weights, anchors.frame.utopia, tradeoff.sizes)
        found = (tradeoff.solve(subproblem, tradeoff.guess(number, weights)) for number in _STARTS)
        best = min((each for each in found if each.converged), key=lambda each: each.objectives[i], default=None)
        margin = max(1e-4 * tradeoff.sizes[i], 1e-2 * anchors.frame.ranges[i])
        if best and best.objectives[i] < anchors.frame.utopia[i] - margin and tradeoff.is_real(best):
            better.append(best)
    if better and (switch := switches(tradeoff.formulation.problem)):
        raise SolveError(f"The objectives conflict, but their front cannot be traced. {switch}")
    return find_anchors(tradeoff, better) if better else anchors


def switches(problem: Problem, *, of_inputs: bool = False) -> str | None:
    """A sentence on the jumps that a solver cannot see, if there are any."""
    model, deciding = problem.model, {*names(problem.model.inputs), *names(problem.model.variables)}
    found = calls_of(model, problem.everything, JUMPS)
    found = [each for each in found if not of_inputs or model.reads(each.arguments[0]) & deciding]
    if not found:
        return None
    return (
        f"The switch {' and '.join(to_text(each)[:120] for each in found[:3])} has no slope for the solver to follow "
        "across it. Use the share of the time that it is on as the input, "
        "or a smooth step such as (1 + tanh(x / width)) / 2."
    )


def why_one_point(problem: Problem) -> str:
    return hidden_conflict(problem) or (
        f"The objectives {' and '.join(problem.objective_names)} do not conflict: they share one best point, "
        "so all weights give it and there is no trade-off to tune."
    )


def hidden_conflict(problem: Problem) -> str | None:
    """What would give one point even if the objectives did conflict."""
    for each in problem.objectives if problem.horizon and not problem.model.variables else ():
        lag, length = _dead_time(problem.model, each, problem.step), problem.step * problem.timing.intervals
        if math.isinf(lag):
            return f"No input acts on {each.name}, so all weights give one point. Check the equations behind it."
        if lag >= length * (1 - 1e-9):
            return (
                f"The horizon, {length:g}, lies inside the dead time: an input needs {lag:g} to act on {each.name}, "
                f"so all weights give one point. Use well over {math.floor(lag / problem.step + 1e-9) + 1} intervals."
            )
    if switch := switches(problem):
        return f"All weights gave one point, which need not be the best one. {switch}"
    return None


def _dead_time(model: Model, objective: Objective, step: float) -> float:
    """The shortest way from an input to the objective, in time for which nothing is felt."""
    terms, inputs = objective.terms, names(model.inputs)
    written: dict[str, Expression] = {**model.definitions, **model.equations, **model.dynamics}
    read = [*terms.track, *terms.moves, *names_in(*terms.expressions.values())]
    queue, seen = [(0.0, name) for name in sorted(read)], set()
    while queue:
        lag, name = heapq.heappop(queue)
        if name in inputs:
            return max(lag - step * model.discrete, 0.0)  # the first update is no dead time
        if name in written and name not in seen:
            seen.add(name)
            own = model.dead_times.get(name, step * (model.discrete and name in model.dynamics))
            behind = model.reads(Name(name)) - {name} if name in model.equations else names_in(written[name])
            for each in behind:
                heapq.heappush(queue, (lag + own, each))
    return math.inf
