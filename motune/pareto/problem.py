"""All that the engine asks of a problem. Every objective is in its minimised form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Protocol

import numpy as np

from motune.reasons import Reason

# Subproblems are posed in normalised objectives times this, so that the solver's absolute tolerance resolves the
# tie-break share of an anchor.
COST_SIZE = 100.0


@dataclass(frozen=True, eq=False)
class Subproblem:
    """With d = J − origin: minimise cost·d + t_cost·t subject to lower ≤ rows·d + slopes·t ≤ upper."""

    cost: np.ndarray
    origin: np.ndarray
    ranges: np.ndarray  # how much each objective varies
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slopes: np.ndarray
    t_cost: float = 0.0

    @classmethod
    def minimizing(cls, cost: np.ndarray) -> Subproblem:
        none, count = np.zeros(0), len(cost)
        return cls(cost, np.zeros(count), np.ones(count), np.zeros((0, count)), none, none, none)

    @classmethod
    def weighted_sum(cls, weights: np.ndarray, origin: np.ndarray, ranges: np.ndarray) -> Subproblem:
        return replace(cls.minimizing(COST_SIZE * weights / (weights @ ranges)), origin=origin, ranges=ranges)

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """Each objective's factor in the Lagrangian: the weighted sum with them is stationary at the same point."""
        return self.cost + multipliers @ self.rows

    def multipliers_near(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The inverse of `weights`, for warm starts: the k and multipliers that come nearest to giving k·weights."""
        if not len(self.rows):
            total = np.abs(weights) @ self.ranges
            return (float(np.abs(self.cost) @ self.ranges / total) if total else 1.0), np.zeros(0)
        matrix = np.vstack([np.column_stack([self.rows.T, -weights]) * self.ranges[:, None], np.append(self.slopes, 0)])
        found = np.linalg.lstsq(matrix, -np.append(self.cost * self.ranges, self.t_cost), rcond=None)[0]
        return abs(float(found[-1])) or 1.0, found[:-1]

    def best_t(self, objectives: np.ndarray) -> float:
        if not self.slopes.any():
            return 0.0
        miss = self.upper - self.rows @ (objectives - self.origin)
        return float(np.nan_to_num(self.slopes @ miss / (self.slopes @ self.slopes)))

    def miss(self, objectives: np.ndarray) -> float:
        """How far a point is from making every row active."""
        rows = self.rows @ (objectives - self.origin) + self.slopes * self.best_t(objectives)
        return float(np.abs(rows - self.upper).sum()) if len(rows) else self.merit(objectives)

    def merit(self, objectives: np.ndarray) -> float:
        """The cost at a feasible point, in normalised units."""
        return float(self.cost @ (objectives - self.origin) + self.t_cost * self.best_t(objectives)) / COST_SIZE


@dataclass(frozen=True, eq=False)
class Solution:
    objectives: np.ndarray
    weights: np.ndarray  # from the multipliers; not yet scaled to sum 1
    failure: Reason | None
    point: Any  # the problem's own record, from which a later solve can start
    tries: int = 1
    iterations: int = 0

    @property
    def converged(self) -> bool:
        return self.failure is None

    @property
    def message(self) -> str:
        return f"{self.failure} (tried {self.tries} starts)" if self.tries > 1 else str(self.failure)


class Problem(Protocol):
    @property
    def names(self) -> Sequence[str]: ...

    @property
    def sizes(self) -> np.ndarray:
        """Roughly how much each objective varies."""

    @property
    def starts(self) -> int:
        """How many of the guesses to try when looking for a better optimum."""

    def guess(self, number: int, weights: np.ndarray) -> Any:
        """A start that owes nothing to an earlier solution. Number 0 is the natural one."""

    def extrapolate(self, before: Any, last: Any) -> Any:
        """A start as far beyond `last` as that is from `before`."""

    def solve(self, subproblem: Subproblem, start: Any) -> Solution: ...

    def is_real(self, solution: Solution) -> bool:
        """False for an optimum that only the problem's discretisation allows. It may be costly to ask."""


RETRIES = 3


def solve_from_any(problem: Problem, subproblem: Subproblem, starts: Sequence[Any], weights: np.ndarray) -> Solution:
    """The first solve that converges, from `starts` and then from fresh guesses; else the first failure."""
    failures = []
    for start in chain(starts, (problem.guess(number, weights) for number in range(RETRIES))):
        solution = problem.solve(subproblem, start)
        if solution.converged:
            return solution
        failures.append(solution)
        if sum(each.failure is Reason.TIME for each in failures) > 1:
            break
    return replace(failures[0], tries=len(failures))
