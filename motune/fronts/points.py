"""Between the engine's solutions and the points that users see."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from motune.model.model import is_helper, names
from motune.ocp.problem import Problem
from motune.ocp.tradeoff import Tradeoff
from motune.ocp.transcription import TIME
from motune.pareto.problem import Solution
from motune.pareto.verify import Verdict
from motune.results.front import Point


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
            fields |= {"time": plain[TIME], "trajectory": {key: plain[key] for key in model.shown if key in shown}}
        else:
            fields["values"] = {key: values[0] for key, values in plain.items() if not is_helper(key)}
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
    return Solution(values, np.array(point.weights or 0 * values), None, tradeoff.guess_from(known))
