"""Where a controller's first plan lands: with the true cost, and with a tool's plain sum over nodes in its place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.exporters.conventions import Convention, last_node_share
from motune.exporters.cost import weighted_terms
from motune.model.expression import Expression, Name, Number, times
from motune.model.model import column
from motune.ocp.pieces import TERMINAL
from motune.ocp.problem import Problem, Terms
from motune.ocp.tradeoff import Tradeoff
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE, Subproblem, solve_from_any
from motune.results.export import NodeSum
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Block, Element, Iterate, Program, side_by_side, stack

_NEWTON_STEPS = 5  # from the algebraics at an interval's end to those at its start


class Landing:
    """The problem solved from the case's start. `near` is a stored trajectory to start from."""

    def __init__(
        self, problem: Problem, weights: Sequence[float], near: Mapping[str, Sequence[float | None]] | None = None
    ) -> None:
        self._tradeoff = tradeoff = Tradeoff(problem)
        assert isinstance(tradeoff.formulation, Transcription)
        self.whole, self.weights = tradeoff.formulation, np.array(weights)
        self.cost_scale = float(self.weights @ tradeoff.sizes) / COST_SIZE
        self._signs = np.array([each.sign for each in problem.objectives])
        subproblem = Subproblem.weighted_sum(self.weights, 0 * self.weights, tradeoff.sizes)
        starts = [tradeoff.guess_from(near)] if near else []
        self.solution = solve_from_any(tradeoff, subproblem, starts, self.weights)

    @property
    def values(self) -> np.ndarray:
        return self._signs * self.solution.objectives

    @property
    def plan(self) -> np.ndarray:
        """A row for each interval: the states and algebraics at its end, and its inputs."""
        whole, solved = self.whole, self.solution.converged
        variables = self.solution.point.variables if solved else whole.guess(whole.nominal)
        states = whole.states(variables, whole.nominal)[1:]
        return np.hstack([states, variables[whole.z] * whole.z_scale, whole.inputs(variables)])

    def node_sum(self, convention: Convention) -> NodeSum:
        """Only the integrals change: dynamics, constraints, moves and final terms stay. Raises SolveError."""
        problem = self.whole.problem
        rest = Transcription(
            replace(
                problem,
                objectives=tuple(replace(each, terms=_without_integrals(each.terms)) for each in problem.objectives),
                regularization=_without_integrals(problem.regularization),
            )
        )
        blocks = [*rest.program.blocks, *self._node_blocks(rest, convention)]
        solver = Ipopt(Program(rest.size, rest.program.data_size, blocks))
        instance = replace(self._tradeoff.instance, data=rest.nominal.data)
        weights = np.append(self.weights, [1.0, 0.0]) / self.cost_scale
        outcome = solver.minimize(instance, weights, Iterate(self.solution.point.variables))
        if not outcome.converged:
            raise SolveError(outcome.failure)
        costs = self.whole.program.evaluate(outcome.iterate.variables, self.whole.nominal.data)[1]
        values, zero = self._signs * costs[: len(self.weights)], 1e-8 * self._tradeoff.sizes
        miss = [
            (a - b) / abs(b) if abs(b) > tiny else None for a, b, tiny in zip(values, self.values, zero, strict=True)
        ]
        return NodeSum(rule=convention.rule(problem), values=tuple(values), exact=tuple(self.values), miss=tuple(miss))

    def _node_blocks(self, rest: Transcription, convention: Convention) -> list[Block]:
        problem, count = self.whole.problem, rest.intervals
        terms = weighted_terms(problem, self.weights.tolist())
        setpoints: dict[str, Expression] = {name: Number(value) for name, value in problem.setpoints.items()}
        each_node = _node(rest, terms.integrand(setpoints), convention.algebraics_at == "start")
        if convention.states_at == "end":
            return [Block(each_node, side_by_side(count, rest.x[1:], rest.z, rest.u))]
        last = Terms(
            {name: weight * last_node_share(problem, Name(name)) for name, weight in terms.track.items()},
            integral=terms.integral and times(last_node_share(problem, terms.integral), terms.integral),
        )
        return [
            Block(each_node, side_by_side(count, rest.x[:-1], rest.z, rest.u)),
            Block(_node(rest, last.integrand(setpoints), False), side_by_side(1, rest.x[-1], rest.z[-1], rest.u[-1])),
        ]


def _without_integrals(terms: Terms) -> Terms:
    return replace(terms, track={}, integral=None)


def _node(whole: Transcription, running: Expression, solve_algebraics: bool) -> Element:
    """Adds step × `running` at one node to the cost that is otherwise the terminal one."""
    equations, groups = whole.equations, whole.model.groups[:3]
    scaled = [ca.SX.sym("local", len(group)) for group in groups]
    x, z, u = (each * column(group, "scale") for each, group in zip(scaled, groups, strict=True))
    system = equations.function(equations.g, ca.jacobian(equations.g, equations.symbols[1]))
    for _ in range(_NEWTON_STEPS if solve_algebraics and z.numel() else 0):
        residual, slope = system(x, z, u, [], [])
        z = z - ca.solve(slope, residual)
    value = equations.function(equations.vector([running]))(x, z, u, [], [])
    none = stack([])
    return Element(
        stack(scaled), none, none, none, none, ca.SX(whole.costs.unit(TERMINAL)) * whole.problem.step * value, []
    )
