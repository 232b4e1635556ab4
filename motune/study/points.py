"""Between the engine's solutions and the points that users see."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.model.equations import Equations
from motune.model.expression import Call, to_text
from motune.model.model import names
from motune.model.roots import Roots
from motune.model.symbolic import evaluate
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff, unmet_constraints
from motune.ocp.transcription import TIME
from motune.pareto.problem import Solution
from motune.pareto.verify import Verdict
from motune.results.front import Point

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


def _vanishing_root(problem: Problem, signals: dict[str, np.ndarray]) -> Call | None:
    model = problem.model
    roots, equations = Roots(model, problem.expressions), Equations(problem.scaled().model)
    sizes = equations.row_sizes(equations.vector(roots.bases))
    for root, size in zip(roots.calls, sizes, strict=True):
        values = evaluate(root.arguments[0], model.parameter_values() | signals, ca.DM).full().ravel()
        if (values[min(1, len(values) - 1) :] < 3e-3 * size).any():
            return root
    return None


def explained(problem: Problem, error: SolveError, last: dict[str, np.ndarray] | None = None) -> SolveError:
    """The same failure, or one that names its cause. `last` holds the signals where the solver stopped."""
    if unmet := unmet_constraints(problem):
        listed = ", ".join(f"'{name}' (by {amount:.4g})" for name, amount in unmet.items())
        return SolveError(
            "The case is infeasible: no point was found that meets all constraints. "
            f"The least violating one misses {listed}. "
            "Relax that, widen the bounds or move limits that stand against it, or mark it soft."
        )
    if last and (root := _vanishing_root(problem, last)):
        base = to_text(root.arguments[0])
        return SolveError(
            f"{error} There {base} nears zero, where {to_text(root)} has no slope for the solver to follow. "
            f"Keep {base} above zero by a bound or a constraint, at a hundredth of its usual size, say."
        )
    restless = not problem.horizon and problem.model.states and "no point meets" in str(error)
    return SolveError(f"{error} {NO_REST}") if restless else error
