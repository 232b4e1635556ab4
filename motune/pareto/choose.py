"""Single points on a known front: by limits on the objectives, or by given weights."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from motune.pareto.anchors import TIE_BREAK
from motune.pareto.problem import COST_SIZE, Solution, Subproblem, solve_from_any
from motune.pareto.verify import Verifier


def within_limits(verifier: Verifier, limits: Mapping[int, float]) -> Solution:
    """The best point whose limited objectives stay at or below their limits. The others count equally, normalised."""
    frame, limited = verifier.frame, list(limits)
    shares = np.ones(len(frame.ranges))
    shares[limited] = TIE_BREAK
    rows = np.diag(1 / frame.ranges)[limited]
    upper = (np.array(list(limits.values())) - frame.utopia[limited]) / frame.ranges[limited]
    cost = COST_SIZE * shares / shares.sum() / frame.ranges
    return _best(verifier, Subproblem(cost, frame.utopia, frame.ranges, rows, upper - np.inf, upper, 0 * upper))


def at_weights(verifier: Verifier, weights: np.ndarray) -> Solution:
    return _best(verifier, verifier.frame.weighted_sum(weights))


def _best(verifier: Verifier, subproblem: Subproblem) -> Solution:
    """Solve from the most promising known points and from fresh guesses."""
    problem, known = verifier.problem, verifier.known

    def rank(solution: Solution) -> tuple[float, float]:
        excess = subproblem.rows @ (solution.objectives - subproblem.origin) - subproblem.upper
        return float(np.maximum(excess, 0).sum()), subproblem.merit(solution.objectives)

    promising = dict.fromkeys([min(known, key=rank), min(known, key=lambda each: subproblem.miss(each.objectives))])
    starts = [each.point for each in promising]
    found = [solve_from_any(problem, subproblem, starts[:1], subproblem.cost)]
    starts = starts[1:] + [problem.guess(number, subproblem.cost) for number in range(problem.starts)]
    found += [problem.solve(subproblem, start) for start in starts]
    converged = [verifier.remember(each) for each in found if each.converged]
    return min(converged, key=lambda each: round(subproblem.merit(each.objectives), 8)) if converged else found[0]


def knee(normalized: np.ndarray) -> int | None:
    """The point that gains most over the anchors, in the sum of normalised objectives. A concave front has none."""
    if not len(normalized):
        return None
    sums = normalized.sum(axis=1)
    best = int(sums.argmin())
    return None if best in normalized.argmin(axis=0) else best


def nearest(normalized: np.ndarray, target: np.ndarray) -> int:
    return int(np.linalg.norm(normalized - target, axis=1).argmin())
