"""Between the engine's solutions and the points that users see."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from motune import limits
from motune.errors import SolveError
from motune.model.model import names
from motune.ocp.mesh import TOLERANCE, MeshCheck, MeshError
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff, unmet_constraints
from motune.ocp.transcription import TIME, Transcription, oversize, variable_count
from motune.pareto.problem import Solution
from motune.pareto.verify import Verdict
from motune.results.front import Point

MOST_ELEMENTS = 16
NO_REST = "A steady state needs every state at rest, which a distance or a store that only fills never is."


def signs(problem: Problem) -> np.ndarray:
    return np.array([each.sign for each in problem.objectives])


def as_point(
    name: str,
    tradeoff: Tradeoff,
    solution: Solution,
    verdict: Verdict,
    signals: dict[str, np.ndarray] | None,
    **more: Any,
) -> Point:
    problem, fields = tradeoff.formulation.problem, dict[str, Any]()
    model = problem.model
    if signals:
        plain = {
            key: [each if math.isfinite(each) else None for each in values.tolist()] for key, values in signals.items()
        }
        fields["variables"] = {key: plain[key][0] for key in names(model.variables)}
        if problem.horizon:
            shown = {*problem.limits(), *problem.setpoints}
            fields |= {"time": plain[TIME], "trajectory": {key: plain[key] for key in model.signals if key in shown}}
        else:
            fields["values"] = {key: values[0] for key, values in plain.items()}
    return Point(
        id=name,
        objectives=(signs(problem) * solution.objectives + 0.0).tolist() if solution.converged else None,
        weights=None if verdict.weights is None else verdict.weights.tolist(),
        status=verdict.status,
        reason=verdict.reason,
        check_error=verdict.check_error,
        **fields,
        **more,
    )


def as_solution(tradeoff: Tradeoff, point: Point) -> Solution:
    """A stored point as something to compare with and to start from."""
    known = {name: [value] for name, value in (point.values | point.variables).items()} | point.trajectory
    values = signs(tradeoff.formulation.problem) * np.array(point.objectives)
    return Solution(values, np.array(point.weights or 0 * values), True, "", tradeoff.guess_from(known))


def mesh_error(tradeoff: Tradeoff, solutions: Sequence[Solution], ranges: np.ndarray) -> MeshError:
    formulation = tradeoff.formulation
    if not isinstance(formulation, Transcription) or formulation.model.discrete:
        return MeshError(0.0, 0.0)
    check = MeshCheck(formulation)
    errors = [check(each.point, tradeoff.instance, ranges) for each in solutions]
    return MeshError(max(each.objectives for each in errors), max(each.states for each in errors))


def finer(problem: Problem, error: MeshError, tolerance: float = TOLERANCE) -> Problem | None:
    """The next mesh to try; None if this one will do, or there is no finer one within the limits."""
    elements = problem.timing.elements or 1 if problem.horizon else MOST_ELEMENTS
    if error.largest <= tolerance or elements >= MOST_ELEMENTS:
        return None
    refined = problem.with_elements(2 * elements)
    return None if oversize(refined) or variable_count(refined) > limits.DECISION_VARIABLES // 10 else refined


def mesh_warning(error: MeshError, elements: int) -> list[str]:
    if error.largest <= TOLERANCE:
        return []
    remedy = f"The mesh has {elements} element(s) in each interval: raise [horizon] elements, or shorten the step."
    if math.isinf(error.largest):
        return [f"The mesh check could not integrate an interval accurately, so the values may be wrong. {remedy}"]
    return [
        f"The mesh is coarse: accurate integration moves an objective by up to {100 * error.objectives:.2g} % of its "
        f"range, and a state by up to {100 * error.states:.2g} % of its scale. {remedy}"
    ]


def explained(problem: Problem, error: SolveError) -> SolveError:
    """The same failure; or, if the case is infeasible, one that names what cannot be met."""
    unmet = unmet_constraints(problem)
    if not unmet:
        restless = not problem.horizon and problem.model.states and "no point meets" in str(error)
        return SolveError(f"{error} {NO_REST}") if restless else error
    listed = ", ".join(f"'{name}' (by {amount:.4g})" for name, amount in unmet.items())
    return SolveError(
        "The case is infeasible: no point was found that meets all constraints. "
        f"The least violating one misses {listed}. "
        "Relax that, widen the bounds or move limits that stand against it, or mark it soft."
    )
