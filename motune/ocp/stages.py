"""The two elements of a horizon: one interval, and the end."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from motune.model.model import column, names
from motune.ocp.collocation import collocate
from motune.ocp.pieces import TERMINAL, Costs, Rows
from motune.ocp.problem import Constraint, Problem
from motune.solvers.program import Element, Square, stack


def _uses(problem: Problem, constraint: Constraint) -> set[str]:
    """Which of x, z and u a constraint depends on."""
    behind = problem.model.depends_on(constraint.expression)
    return {letter for letter, group in zip("xzu", problem.model.groups, strict=False) if behind & set(names(group))}


def _held_once(problem: Problem, constraint: Constraint) -> bool:
    return constraint.final or not _uses(problem, constraint)


class Stage:
    """Outer: x, u, the previous u where moves matter, v, slacks. Data: free parameters, set points."""

    def __init__(self, costs: Costs) -> None:
        problem, equations = costs.problem, costs.equations
        model = problem.model
        x, _, u, v, p = (ca.SX.sym("local", each.numel()) for each in equations.symbols)
        x_scale, _, u_scale, v_scale = (column(group, "scale") for group in model.groups)
        setpoints = ca.SX.sym("setpoints", len(problem.tracked))
        held = (u * u_scale, v * v_scale, p)
        step = equations.function(equations.vector([problem.timing.step]))(0, 0, *held)
        self.interval = collocate(equations, problem.timing.elements or 1, x * x_scale, *held, step)
        end = (*self.interval.points[-1], *held)
        points = [(*each, *held) for each in self.interval.points]
        weighted = [(end, 1.0)] if problem.sums_over_nodes else list(zip(points, self.interval.quadrature, strict=True))

        priced = {name for terms in problem.all_terms for name in terms.moves}
        self.moving = [j for j, each in enumerate(model.inputs) if each.name in priced or math.isfinite(each.max_move)]
        self.limited = [j for j in self.moving if math.isfinite(model.inputs[j].max_move)]
        previous = ca.SX.sym("previous", len(self.moving))
        moves = {j: u[j] - previous[slot] for slot, j in enumerate(self.moving)}

        self.rows = Rows([each for each in problem.constraints if not _held_once(problem, each)], costs)
        self.input_rows: list[int] = []  # needed only where the inputs change
        self.start_rows: list[int] = []  # a new input with the old state; not at time 0
        for i, constraint in enumerate(self.rows.constraints):
            uses = _uses(problem, constraint)
            if uses == {"u"}:
                self.input_rows += self.rows.hold(end, [i])
            elif constraint.equality or problem.sums_over_nodes:
                self.rows.hold(end, [i])
            else:
                for point in points:
                    self.rows.hold(point, [i])
                if uses == {"x", "u"}:
                    self.start_rows += self.rows.hold((x * x_scale, 0, *held), [i])

        integral = costs.written("integral")
        other = self.rows.penalty + sum(step * share * integral(*point) for point, share in weighted)
        squares = [each for point, share in weighted for each in costs.tracking(point, setpoints, step * share)]
        squares += [Square(costs.shares("moves", model.inputs[j].name), move * u_scale[j]) for j, move in moves.items()]
        self.element = Element(
            outer=stack([x, u, previous, v, self.rows.slacks]),
            inner=self.interval.inner,
            data=stack([p, setpoints]),
            residual=self.interval.residual,
            constraints=stack([self.rows.rows, *[moves[j] for j in self.limited]]),
            other=other,
            squares=squares,
        )
        largest = (column(model.inputs, "max_move") / u_scale)[self.limited]
        self.lower = np.concatenate([self.rows.lower, -largest])
        self.upper = np.concatenate([np.zeros(len(self.rows.owners)), largest])


class End:
    """Outer: x, z and the last u, v, slacks. Data: free parameters and, with `terminal`, a centre and a matrix P.

    The terminal cost is d'Pd with d = (x, u) − centre, all scaled.
    """

    def __init__(self, costs: Costs, terminal: bool) -> None:
        problem = costs.problem
        *scaled, p = (ca.SX.sym("local", each.numel()) for each in costs.equations.symbols)
        point = (*(each * column(group, "scale") for each, group in zip(scaled, problem.model.groups, strict=True)), p)
        self.rows = Rows([each for each in problem.constraints if _held_once(problem, each)], costs)
        self.rows.hold(point)
        other = self.rows.penalty + costs.written("final")(*point) + costs.written("value")(*point)
        self.terminal_size = size = scaled[0].numel() + scaled[2].numel() if terminal else 0
        centre, matrix = ca.SX.sym("centre", size), ca.SX.sym("matrix", size, size)
        if terminal:
            distance = stack([scaled[0], scaled[2]]) - centre
            other[TERMINAL] += ca.bilin(matrix, distance, distance)
        data, none = stack([p, centre, ca.vec(matrix)]), stack([])
        self.element = Element(stack([*scaled, self.rows.slacks]), none, data, none, self.rows.rows, other, [])
