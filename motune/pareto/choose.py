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

    nearest = [min(known, key=rank), min(known, key=lambda each: subproblem.miss(each.objectives))] if known else []
    starts = [each.point for each in dict.fromkeys(nearest)]
    best = verifier.remember(solve_from_any(problem, subproblem, starts[:1], subproblem.cost))
    for start in starts[1:] + [problem.guess(number, subproblem.cost) for number in range(not known, problem.starts)]:
        held = subproblem.merit(best.objectives) if best.converged else np.inf
        best = verifier.challenge(subproblem, start, held) or best
    return best


def knee(normalized: np.ndarray) -> int | None:
    """The point that gains most over the anchors, in the sum of normalised objectives. A concave front has none."""
    if not len(normalized):
        return None
    sums = normalized.sum(axis=1)
    best = int(sums.argmin())
    return None if best in normalized.argmin(axis=0) else best


def nearest(normalized: np.ndarray, target: np.ndarray) -> int:
    return int(np.linalg.norm(normalized - target, axis=1).argmin())
