"""Objectives and constraints as CasADi expressions: the pieces that the dynamic and the steady program share.

A program has one cost for each objective (minimised, regularization included), then the two below.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from motune.model.equations import Equations
from motune.model.expression import Expression
from motune.ocp.problem import Constraint, Problem
from motune.solvers.program import Square, stack

TERMINAL, VIOLATION = -2, -1  # the controller's terminal cost; the scaled violation of soft constraints
Point = Sequence[Any]  # (x, z, u, v, p)


class Costs:
    def __init__(self, problem: Problem, equations: Equations) -> None:
        self.problem, self.equations = problem, equations
        count = len(problem.objectives)
        self.size = count + 2
        self.shared = np.append(np.ones(count), [0, 0])
        # Row i: what a term of objective i, or last of the regularization, adds to each cost.
        signs = [each.sign for each in problem.objectives]
        self._shares = np.vstack([np.eye(count, self.size) * np.array(signs).reshape(-1, 1), self.shared])
        self._tracked = equations.function(equations.signals(problem.tracked))

    def unit(self, position: int) -> np.ndarray:
        return np.eye(self.size)[position]

    def shares(self, kind: str, name: str) -> np.ndarray:
        """Each cost's factor on the squared error (`track`) or move (`moves`) of one signal."""
        return np.array([getattr(terms, kind).get(name, 0.0) for terms in self.problem.all_terms]) @ self._shares

    def tracking(self, point: Point, setpoints: Any, length: Any) -> list[Square]:
        errors = self._tracked(*point) - setpoints
        return [
            Square(length * ca.SX(self.shares("track", name)), errors[i]) for i, name in enumerate(self.problem.tracked)
        ]

    def written(self, kind: str) -> Any:
        """A function of a point, giving what the `integral`, `final` or `value` terms add to each cost."""
        total = ca.SX.zeros(self.size)
        for terms, shares in zip(self.problem.all_terms, self._shares, strict=True):
            expression: Expression | None = getattr(terms, kind)
            if expression is not None:
                total += ca.SX(shares) * self.equations.vector([expression])
        return self.equations.function(total)


class Rows:
    """Constraints as scaled rows. An elastic one has a slack, which both sides of an equality share."""

    def __init__(self, constraints: Sequence[Constraint], costs: Costs) -> None:
        self.constraints, self._costs = list(constraints), costs
        values = costs.equations.vector(each.expression for each in constraints)
        self.sizes = costs.equations.row_sizes(values)
        self._values = costs.equations.function(values / self.sizes)
        self.elastic = [i for i, each in enumerate(constraints) if each.elastic]
        self.slacks = ca.SX.sym("slack", len(self.elastic))
        self._rows: list[Any] = []
        self.owners: list[int] = []  # for each row, its constraint

    def hold(self, point: Point, which: Sequence[int] | None = None) -> list[int]:
        """Impose the constraints (all, or `which`) at one point. Returns the new rows' positions."""
        values, first = self._values(*point), len(self._rows)
        for i in range(len(self.constraints)) if which is None else which:
            each = self.constraints[i]
            slack = self.slacks[self.elastic.index(i)] if each.elastic else 0
            for sign in (1, -1) if each.equality and each.elastic else (1,):
                self._rows.append(sign * values[i] - slack)
                self.owners.append(i)
        return list(range(first, len(self._rows)))

    @property
    def rows(self) -> Any:
        return stack(self._rows)

    @property
    def lower(self) -> np.ndarray:
        owners = [self.constraints[i] for i in self.owners]
        return np.array([0.0 if each.equality and not each.elastic else -np.inf for each in owners])

    @property
    def penalty(self) -> Any:
        total = ca.SX.zeros(self._costs.size)
        for slot, i in enumerate(self.elastic):
            each, violation = self.constraints[i], self.slacks[slot] * self.sizes[i]
            if each.priced:
                total += ca.SX(self._costs.shared) * (each.penalty * violation + each.quadratic_penalty * violation**2)
            else:
                total[VIOLATION] += self.slacks[slot] + self.slacks[slot] ** 2
        return total

    def slack_owners(self) -> list[tuple[Constraint, float]]:
        return [(self.constraints[i], float(self.sizes[i])) for i in self.elastic]
