"""The problem that `assembly` states, to second order at one point: one pass over each element, summed by NumPy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from motune.solvers.pattern import Pattern, places_of
from motune.solvers.program import Program


class Goal(NamedTuple):
    """The parameters of `assembly`, in its order."""

    data: np.ndarray
    cost: np.ndarray
    t_cost: float
    mix: np.ndarray
    slopes: np.ndarray
    origin: np.ndarray

    @classmethod
    def minimizing(cls, data: np.ndarray, cost: np.ndarray) -> Goal:
        return cls(data, cost, 0.0, np.zeros((0, len(cost))), np.zeros(0), 0 * cost)

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([np.ravel(each, order="F") for each in self])


class Expansion(NamedTuple):
    f: float
    g: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    hessian: np.ndarray  # of f + multipliers·g


class Linearization:
    """With `extra` rows on the costs. Unless `exact`, the Hessian is Gauss-Newton's."""

    def __init__(self, program: Program, extra: int, exact: bool = True) -> None:
        self.program = program = program.busy
        size = program.size
        self._evaluate = program.expansions(exact)
        of_rows, of_costs, curvature = [], [], []
        for block, rows in zip(program.blocks, program.rows, strict=True):
            where, local = np.where(block.index < size, block.index, -1), block.element.expansion(exact).sparsity_out
            of_rows.append(places_of(local(2), rows, where))
            of_costs.append(places_of(local(3), np.tile(np.arange(program.cost_count), (block.count, 1)), where))
            curvature.append(places_of(local(4), where, where))
        self._costs = Pattern(of_costs, program.cost_count, size + 1)
        on_costs = program.row_count + np.arange(extra)[:, None]
        of_rows += [(on_costs, self._costs.columns), (on_costs, np.array(size))]
        self.jacobian = Pattern(of_rows, program.row_count + extra, size + 1)
        self.hessian = Pattern(curvature, size + 1, size + 1)

    def __call__(self, x: np.ndarray, goal: Goal, multipliers: np.ndarray) -> Expansion | None:
        """None where anything is not finite."""
        program, everything = self.program, np.concatenate([x[:-1], goal.data])
        weights = goal.cost + multipliers[program.row_count :] @ goal.mix
        results = (
            evaluate(everything[block.index], weights, multipliers[rows])
            for evaluate, block, rows in zip(self._evaluate, program.blocks, program.rows, strict=True)
        )
        rows, costs, row_slopes, cost_slopes, curvature = zip(*results, strict=True)
        d = np.concatenate(costs).reshape(-1, program.cost_count).sum(axis=0) - goal.origin
        slopes = self._costs.summed(cost_slopes)
        gradient = self._costs.transposed_times(slopes, goal.cost)
        gradient[-1] = goal.t_cost
        found = Expansion(
            goal.cost @ d + goal.t_cost * x[-1],
            np.concatenate([*rows, goal.mix @ d + goal.slopes * x[-1]]),
            gradient,
            self.jacobian.summed([*row_slopes, goal.mix[:, self._costs.rows] * slopes, goal.slopes]),
            self.hessian.summed(curvature),
        )
        return found if np.isfinite(sum(np.sum(each) for each in found)) else None
