"""Objectives and constraints as CasADi expressions: the pieces that the dynamic and the steady program share.

A program has one cost for each objective (minimised, regularization included), then the two below.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import casadi as ca
import numpy as np

from motune.model.corners import Corner, Relaxation
from motune.model.equations import Equations
from motune.model.expression import ZERO, Expression, names_in, times
from motune.model.timing import split_by_moment
from motune.ocp.collocation import Point
from motune.ocp.problem import Constraint, Problem
from motune.solvers.program import Square, stack

TERMINAL, VIOLATION = -2, -1  # the controller's terminal cost; the scaled violation of soft constraints


class Costs:
    def __init__(self, problem: Problem, equations: Equations) -> None:
        self.problem, self.equations = problem, equations
        count = len(problem.objectives)
        self.size = count + 2
        self.shared = np.append(np.ones(count), [0, 0])
        # Row i: what a term of objective i, or last of the regularization, adds to each cost.
        self._signs = [*(each.sign for each in problem.objectives), 1.0]
        self._shares = np.vstack([np.eye(count, self.size), self.shared])
        self._tracked = equations.function(equations.signals(problem.tracked))

    def unit(self, position: int) -> np.ndarray:
        return np.eye(self.size)[position]

    def shares(self, kind: str, name: str) -> np.ndarray:
        """Each cost's factor on the squared error (`track`) or move (`moves`) of one signal."""
        factors = [getattr(terms, kind).get(name, 0.0) for terms in self.problem.all_terms]
        return np.multiply(factors, self._signs) @ self._shares

    def tracking(self, point: Point, setpoints: Any, length: Any, only: Collection[str] | None = None) -> list[Square]:
        errors = self._tracked(*point) - setpoints
        return [
            Square(length * ca.SX(self.shares("track", name)), errors[i])
            for i, name in enumerate(self.problem.tracked)
            if only is None or name in only
        ]

    def written(self, kind: str, reader: Reader, point: Point, moment: int | None = None) -> Any:
        """What the `integral`, `final` or `value` terms add to each cost; or only the early (0) or late (1)."""
        found = [getattr(terms, kind) or ZERO for terms in self.problem.all_terms]
        if moment is not None:
            found = [split_by_moment(self.problem.model, each)[moment] for each in found]
        return ca.SX(self._shares.T) @ reader(point, tuple(map(times, self._signs, found)))


class Reader:
    """Evaluates expressions at the points of one element, with a slack for each convex corner among them."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._relax = equations, Relaxation(equations.model, equations.free)
        self._functions: dict[tuple, tuple[Any, list[Corner]]] = {}
        self._made: dict[tuple, Any] = {}
        self.slacks: list[Any] = []
        self.tight: list[Any] = []  # what each slack stands for
        self.rows: list[Any] = []  # each is at most 0

    def __call__(self, point: Point, expressions: tuple[Expression, ...], *, relaxed: bool = True) -> Any:
        """Smaller values must be the better ones, unless they are not to be `relaxed`."""
        if (key := (expressions, relaxed)) not in self._functions:
            self._functions[key] = self._compiled([self._relax(each, relaxed) for each in expressions])
        function, corners = self._functions[key]
        return function(*point, stack([self._slack(each, point) for each in corners]))

    def _compiled(self, expressions: Sequence[Expression]) -> tuple[Any, list[Corner]]:
        used = names_in(*expressions)
        corners = [each for each in self._relax.corners.values() if each.name in used]
        slacks = ca.SX.sym("corner", len(corners))
        values = self._equations.vector(expressions, {each.name: slacks[i] for i, each in enumerate(corners)})
        return ca.Function("read", [*self._equations.symbols, slacks], [ca.densify(values)]), corners

    def _slack(self, corner: Corner, point: Point) -> Any:
        model, exact = self._equations.model, self._relax.exact(corner)
        # A corner of the inputs alone is the same all along an interval.
        key = corner.name, id(point) if model.reads_state(exact) or model.reads(exact) & {*model.timed} else 0
        if key not in self._made:
            sides = self._relax.exact_sides(corner)
            size = self._equations.row_sizes(self._equations.vector(sides)).max()
            values, slack = self(point, corner.sides, relaxed=False), ca.SX.sym("corner")
            self._made[key] = size * slack
            self.slacks.append(slack)
            self.tight.append(self(point, (exact,), relaxed=False) / size)
            self.rows.append(values / size - slack)
        return self._made[key]


class Rows:
    """Constraints as scaled rows. An elastic one has a slack, which both sides of an equality share."""

    def __init__(self, constraints: Sequence[Constraint], costs: Costs, reader: Reader) -> None:
        self.constraints, self._costs, self._reader = list(constraints), costs, reader
        self.sizes = costs.equations.row_sizes(costs.equations.vector(each.expression for each in constraints))
        self.elastic = [i for i, each in enumerate(constraints) if each.elastic]
        self.slacks = ca.SX.sym("slack", len(self.elastic))
        self._rows: list[Any] = []
        self.owners: list[int] = []  # for each row, its constraint

    def hold(self, point: Point, which: Sequence[int] | None = None) -> list[int]:
        """Impose the constraints (all, or `which`) at one point. Returns the new rows' positions."""
        first = len(self._rows)
        for i in range(len(self.constraints)) if which is None else which:
            each = self.constraints[i]
            slack = self.slacks[self.elastic.index(i)] if each.elastic else 0
            value = self._reader(point, (each.expression,), relaxed=not each.equality) / self.sizes[i]
            for sign in (1, -1) if each.equality and each.elastic else (1,):
                self._rows.append(sign * value - slack)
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
