"""The two elements of a horizon: one interval, and the end."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import casadi as ca
import numpy as np

from motune.model.equations import Equations
from motune.model.expression import Name
from motune.model.model import Model, column
from motune.model.timing import at_start
from motune.ocp.collocation import collocate
from motune.ocp.pieces import TERMINAL, Costs, Reader, Rows
from motune.ocp.problem import Constraint, Problem
from motune.solvers.program import Element, Square, stack


def places(problem: Problem, constraint: Constraint, scheduled: Collection[str] = ()) -> str:
    """Where in each interval a constraint is held: at its "start", at its "end", at its collocation "points", or at the
    start and one of those. One on the "input" alone is the same all along, and a "final" one is held once."""
    model, expression = problem.model, constraint.expression
    behind, acted_on, moving = model.reads(expression), model.reads_input(expression), model.reads_state(expression)
    timed = not behind.isdisjoint([*model.timed, *scheduled])
    if constraint.final or not (acted_on or moving):
        return "final"
    if not (moving or timed):
        return "input"
    if constraint.equality or model.discrete:
        return "start" if acted_on else "end"
    if problem.sums_over_nodes:
        return "start and end" if acted_on else "end"
    return "start and points" if acted_on or timed or not behind.isdisjoint(model.dead_times) else "points"


def kick_name(state: str) -> str:
    """A free parameter of this name is added to the state at each sample, as process noise is."""
    return f"{state}(kick)"


def kicks(equations: Equations) -> np.ndarray:
    """The matrix from the free parameters to what they add to the states."""
    found = [[kick_name(each.name) == name for name in equations.free] for each in equations.model.states]
    return np.reshape(found, (len(found), len(equations.free))).astype(float)


class Parameters:
    """One row of the free parameters as local symbols. Those that are earlier inputs are scaled variables."""

    def __init__(self, equations: Equations) -> None:
        model, symbols = equations.model, ca.SX.sym("p", len(equations.free))
        self.tapped = np.array([name in model.taps for name in equations.free], dtype=bool)
        self.scale = np.array([model.by_name[model.taps[n][0]].scale if n in model.taps else 1 for n in equations.free])
        self.taps, self.data = (stack([symbols[i] for i in np.flatnonzero(m)]) for m in (self.tapped, ~self.tapped))
        self.values = symbols * self.scale
        self.kick = ca.sparsify(ca.DM(kicks(equations))) @ symbols if kicks(equations).any() else 0


class Stage:
    """Outer: x, u, the previous u where moves matter, v, slacks, earlier inputs, corners. Data: parameters, set points.

    A sum over the nodes reads the next interval's parameters too.
    """

    def __init__(self, costs: Costs, scheduled: Collection[str], share: float) -> None:
        problem, equations = costs.problem, costs.equations
        model, nodes, self.reader = problem.model, problem.sums_over_nodes, Reader(equations)
        x, _, u, v, _ = (ca.SX.sym("local", each.numel()) for each in equations.symbols)
        x_scale, _, u_scale, v_scale = (column(group, "scale") for group in model.groups)
        self.parameters = parameters = [Parameters(equations) for _ in range(1 + nodes)]
        setpoints = ca.SX.sym("setpoints", len(problem.tracked))
        held, following = (u * u_scale, v * v_scale, parameters[0].values), parameters[-1].values
        step = equations.function(equations.vector([problem.timing.step]))(0, 0, *held)
        kicked = x * x_scale + parameters[0].kick
        self.interval = interval = collocate(equations, problem.timing.elements or 1, kicked, *held, step, following)
        start, end = interval.starts[0], (*interval.points[-1][:4], following) if nodes else interval.points[-1]

        priced = {name for terms in problem.all_terms for name in terms.moves}
        self.moving = [j for j, each in enumerate(model.inputs) if each.name in priced or math.isfinite(each.max_move)]
        self.limited = [j for j in self.moving if math.isfinite(model.inputs[j].max_move)]
        previous = ca.SX.sym("previous", len(self.moving))
        moves = {j: u[j] - previous[slot] for slot, j in enumerate(self.moving)}

        where = {each: places(problem, each, scheduled) for each in problem.constraints}
        self.rows = Rows([each for each in problem.constraints if where[each] != "final"], costs, self.reader)
        self.repeated_rows: list[int] = []  # needed only where the inputs change
        self.later_rows: list[int] = []  # no input can change them at the horizon's start
        at = {"end": [end], "points": interval.points, "start and end": interval.points[-1:]}
        at["start and points"] = [*interval.starts[1:], *interval.points]
        for i, constraint in enumerate(self.rows.constraints):
            for point in at.get(where[constraint], ()):
                self.rows.hold(point, [i])
            if where[constraint] not in ("end", "points"):
                first = self.rows.hold(start, [i])
                steady = model.reads(constraint.expression).isdisjoint([*model.timed, *scheduled])
                self.repeated_rows += first * (steady and where[constraint] != "start" and not constraint.elastic)
                self.later_rows += first * (not model.reads_input(constraint.expression))

        if nodes:
            early = [name for name in problem.tracked if at_start(model, Name(name))]
            other = step * sum(costs.written("integral", self.reader, each, i) for i, each in enumerate((start, end)))
            squares = costs.tracking(start, setpoints, step, early)
            squares += costs.tracking(end, setpoints, step, set(problem.tracked) - set(early))
        else:
            weighted = list(zip(interval.points, interval.quadrature, strict=True))
            other = sum(step * part * costs.written("integral", self.reader, point) for point, part in weighted)
            squares = [each for point, part in weighted for each in costs.tracking(point, setpoints, step * part)]
        squares += [Square(costs.shares("moves", model.inputs[j].name), move * u_scale[j]) for j, move in moves.items()]
        corner_rows = stack(self.reader.rows)
        self.element = Element(
            outer=stack(
                [x, u, previous, v, self.rows.slacks, *[each.taps for each in parameters], *self.reader.slacks]
            ),
            inner=interval.inner,
            data=stack([*[each.data for each in parameters], setpoints]),
            residual=interval.residual,
            constraints=stack([self.rows.rows, *[moves[j] for j in self.limited], corner_rows]),
            other=share * (other + self.rows.penalty),
            squares=[Square(share * each.shares, each.residual) for each in squares],
        )
        largest, count = (column(model.inputs, "max_move") / u_scale)[self.limited], corner_rows.numel()
        self.lower = np.concatenate([self.rows.lower, -largest, np.full(count, -np.inf)])
        self.upper = np.concatenate([np.zeros(len(self.rows.owners)), largest, np.zeros(count)])


class End:
    """Outer: x, z and the last u, v, slacks, earlier inputs, corners, and with `terminal` the inputs still under way.

    Data: parameters and, with `terminal`, a centre and a matrix P. The terminal cost is d'Pd with
    d = (x, u, inputs under way) − centre, all scaled.
    """

    def __init__(self, costs: Costs, terminal: bool, share: float) -> None:
        problem, self.reader, p = costs.problem, Reader(costs.equations), Parameters(costs.equations)
        scaled = [ca.SX.sym("local", len(group)) for group in problem.model.groups]
        x, z, u, v = (each * column(group, "scale") for each, group in zip(scaled, problem.model.groups, strict=True))
        point = x + p.kick, z, u, v, p.values
        self.rows = Rows([each for each in problem.constraints if places(problem, each) == "final"], costs, self.reader)
        self.rows.hold(point)
        other = self.rows.penalty + sum(costs.written(kind, self.reader, point) for kind in ("final", "value"))
        self.under_way = under_way(problem.model) if terminal else []
        older = ca.SX.sym("older", len(self.under_way))
        distance = stack([scaled[0], scaled[2], older] * terminal)
        self.terminal_size = size = distance.numel()
        centre, matrix = ca.SX.sym("centre", size), ca.SX.sym("matrix", size, size)
        outer, none = stack([*scaled, self.rows.slacks, p.taps, *self.reader.slacks, older]), stack([])
        rows = stack([self.rows.rows, *self.reader.rows])
        parts = outer, none, stack([p.data, centre, ca.vec(matrix)]), none, rows
        self.element = Element(*parts, share * other, [])
        if terminal:
            self.element = _WithForm(parts, self.element, share * costs.unit(TERMINAL), distance - centre, matrix)
        self.lower = np.append(self.rows.lower, np.full(rows.numel() - len(self.rows.owners), -np.inf))


class _WithForm(Element):
    """Adds `shares`·d'Pd to an element. CasADi would take n³ operations to find that its Hessian is P + P'."""

    def __init__(self, parts: tuple, plain: Element, shares: np.ndarray, distance: Any, matrix: Any) -> None:
        super().__init__(*parts, plain.other + shares * ca.bilin(matrix, distance, distance), [])  # type: ignore[call-arg]
        self.weights, self.multipliers = plain.weights, plain.multipliers
        slope = ca.jacobian(distance, self.variables)
        own = ca.dot(self.weights, shares) * (slope.T @ (matrix + matrix.T) @ slope)
        self.hessian, self.gauss_newton = plain.hessian + own, plain.gauss_newton + own


def under_way(model: Model) -> list[tuple[int, int]]:
    """(input, samples back) of all inputs before the last one that a dead time has yet to deliver."""
    oldest = {signal: max(b for s, b in model.taps.values() if s == signal) for signal, _ in model.taps.values()}
    return [(j, back) for j, each in enumerate(model.inputs) for back in range(2, oldest.get(each.name, 0) + 1)]
