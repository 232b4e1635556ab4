"""Give a point its status: do its weights really lead to it?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from motune.pareto.anchors import BETTER, Frame
from motune.pareto.problem import COST_SIZE, Problem, Solution, Subproblem, solve_from_any

Status = Literal["verified", "unreachable", "dominated", "failed"]
SAME_POINT = 1e-3  # of each objective's range
ELSEWHERE = 1e-2  # a check starts at least this far from its point
_NEGATIVE = -1e-6
_EASY = 50  # iterations from a cold start; a solver that needs more has wandered


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    reason: str | None = None
    weights: np.ndarray | None = None  # summing to 1
    check_error: float | None = None  # how far from the point the check landed, in ranges
    rival: Solution | None = None  # the known point that does better


class Verifier:
    """Judges points against every solution seen so far, and adds its own checks to them."""

    def __init__(self, problem: Problem, frame: Frame, known: Sequence[Solution] = ()) -> None:
        self.problem, self.frame = problem, frame
        self.known: list[Solution] = []
        self._normal = np.zeros((0, len(frame.ranges)))
        self._checks: dict[bytes, Solution] = {}
        self._challenged: set[bytes] = set()
        self.wary = False  # once there are signs of several optima, every point must stand up to a cold start
        for each in known:
            self.remember(each)

    def remember(self, solution: Solution) -> Solution:
        if solution.converged:
            self.known.append(solution)
            self._normal = np.vstack([self._normal, self.frame.normalized(solution.objectives)])
        return solution

    def challenge(self, subproblem: Subproblem, start: Any, held: float) -> Solution | None:
        """A solve from a fresh start, if it gives a real solution whose merit is below `held`."""
        return self._admitted(subproblem, self.problem.solve(subproblem, start), held)

    def _admitted(self, subproblem: Subproblem, solution: Solution, held: float) -> Solution | None:
        better = solution.converged and subproblem.merit(solution.objectives) < held - BETTER
        return self.remember(solution) if better and self.problem.is_real(solution) else None

    def distance(self, one: Solution, other: Solution) -> float:
        return float(np.abs((one.objectives - other.objectives) / self.frame.ranges).max())

    def judge(self, solution: Solution) -> Verdict:
        """Cheap to repeat: a check is solved once, but the comparison with known points is made anew."""
        if not solution.converged:
            return Verdict("failed", solution.message)
        if self.frame.shares(solution.weights).min() < _NEGATIVE and not self._dominator(solution):
            solution = self._with_proper_weights(solution)
        shares = self.frame.shares(solution.weights)
        if shares.min() < _NEGATIVE or not shares.any():
            reason = f"the weight on '{self.problem.names[int(shares.argmin())]}' would be negative"
            return Verdict("dominated", reason, rival=self._dominator(solution))
        weights = np.maximum(solution.weights, 0)
        weights /= weights.sum()
        if verdict := self._compare(solution, weights):
            return verdict
        check = self._check(solution, weights)
        if not check.converged:
            return Verdict("failed", f"the weighted-sum check did not converge: {check.message}", weights)
        error = self.distance(check, solution)
        if verdict := self._compare(solution, weights):
            return verdict
        if error > SAME_POINT:
            cause = self._faint(weights) or "the front is flat or concave here, or the problem has several optima"
            reason = f"started elsewhere, its weights lead {error:.2g} of a range away: {cause}"
            return Verdict("unreachable", reason, weights, error)
        if self.wary:
            self.cold_start(solution, weights, 0)
        return self._compare(solution, weights) or Verdict("verified", None, weights, error)

    def cold_start(self, holder: Solution, weights: np.ndarray, number: int) -> None:
        """The weighted sum from a fresh guess; number 0 is how a deployed controller starts."""
        key = np.round(np.append(np.log(self.frame.shares(weights) + 1e-12), number), 4).tobytes()
        if key not in self._challenged:
            self._challenged.add(key)
            subproblem = self.frame.weighted_sum(weights)
            found = self.problem.solve(subproblem, self.problem.guess(number, weights))
            easy = found.converged and found.iterations <= _EASY and self.distance(found, holder) <= ELSEWHERE
            self.wary |= not easy
            self._admitted(subproblem, found, subproblem.merit(holder.objectives))

    def _faint(self, weights: np.ndarray) -> str | None:
        """Plain weights on objectives of very different sizes can fall below what the solver resolves."""
        shares = self.frame.shares(weights)
        name = self.problem.names[int(shares.argmin())]
        return f"'{name}' has under a millionth of the weighted sum" if shares.min() < BETTER else None

    def _with_proper_weights(self, solution: Solution) -> Solution:
        """Multipliers need not be unique. Asking all objectives to improve gives ones that are not negative, or else
        a point that dominates this one."""
        frame, key = self.frame, b"proper" + solution.objectives.tobytes()
        if key not in self._checks:
            ones, upper = np.ones(len(frame.ranges)), frame.normalized(solution.objectives)
            rows, slight = np.diag(1 / frame.ranges), 1e-5 * COST_SIZE / frame.ranges
            improve = Subproblem(slight, frame.utopia, frame.ranges, rows, upper - np.inf, upper, ones, -COST_SIZE)
            self._checks[key] = self.remember(self.problem.solve(improve, solution.point))
        found = self._checks[key]
        same = found.converged and self.distance(found, solution) < SAME_POINT / 10
        return replace(solution, weights=found.weights) if same else solution

    def _dominator(self, solution: Solution) -> Solution | None:
        offsets = self._normal - self.frame.normalized(solution.objectives)
        better = (offsets.max(axis=1) <= 1e-9) & (offsets.min(axis=1) < -SAME_POINT / 10)
        return self.known[int(np.where(better, offsets.sum(axis=1), np.inf).argmin())] if better.any() else None

    def _compare(self, solution: Solution, weights: np.ndarray) -> Verdict | None:
        if rival := self._dominator(solution):
            reason = "another point is at least as good in every objective"
            if (faint := self._faint(weights)) and (rival.objectives > solution.objectives).any():
                reason = f"{faint}, so another point does better there and gives up next to nothing"
            return Verdict("dominated", reason, weights, rival=rival)
        shares, offsets = self.frame.shares(weights), self._normal - self.frame.normalized(solution.objectives)
        excess, distance = offsets @ shares, np.abs(offsets).max(axis=1)
        lower = np.where(distance > SAME_POINT, excess, 0.0)
        if lower.min(initial=0) < -BETTER:
            reason = "another point has a lower weighted sum at these weights: the front is concave here"
            return Verdict("unreachable", reason, weights, rival=self.known[int(lower.argmin())])
        if ((distance > ELSEWHERE) & (np.abs(excess) <= 1e-5 * np.abs(offsets) @ shares)).any():
            return Verdict(
                "unreachable", "other points have the same weighted sum: the front is flat here, or they tie", weights
            )
        return None

    def _check(self, solution: Solution, weights: np.ndarray) -> Solution:
        """A weighted-sum solve from a neighbour. One that misses the point is repeated from the next neighbour."""
        here = self.frame.normalized(solution.objectives)
        key = (np.round(np.append(here, np.log(self.frame.shares(weights) + 1e-12)), 6) + 0.0).tobytes()
        if key in self._checks and self.distance(self._checks[key], solution) <= SAME_POINT:
            return self._checks[key]
        key += solution.objectives.tobytes() if key in self._checks else b""
        if key not in self._checks:
            subproblem, distance = self.frame.weighted_sum(weights), np.abs(self._normal - here).max(axis=1)
            order = np.argsort(distance.round(4), kind="stable")  # a point comes before its own check
            nearest = [self.known[i] for i in order if distance[i] > ELSEWHERE]
            # With no point elsewhere, the natural guess is no good: it is where this one was started.
            starts = [each.point for each in nearest[:1]] or [self.problem.guess(3, weights)]
            check = self.remember(solve_from_any(self.problem, subproblem, starts, weights))
            other = next((each for each in nearest if self.distance(each, nearest[0]) > ELSEWHERE), None)
            stuck = (
                check.converged and subproblem.merit(check.objectives) > subproblem.merit(solution.objectives) + BETTER
            )
            if other and stuck and self.distance(check, solution) > SAME_POINT:
                check = self.remember(solve_from_any(self.problem, subproblem, [other.point], weights))
            self._checks[key] = check
        return self._checks[key]
