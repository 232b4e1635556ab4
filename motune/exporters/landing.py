"""Where a controller's first plan lands: with the true cost, and with a tool's plain sum over nodes in its place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.exporters.conventions import Convention, last_node_share
from motune.exporters.cost import weighted_terms
from motune.model.expression import ZERO, Expression, Name, Number, times
from motune.model.timing import split_by_moment
from motune.ocp.pieces import TERMINAL, Reader
from motune.ocp.problem import Problem, Terms
from motune.ocp.tradeoff import Tradeoff
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE, Subproblem, solve_from_any
from motune.results.export import NodeSum
from motune.solvers.ipopt import Ipopt
from motune.solvers.program import Block, Element, Instance, Iterate, Layout, Program, side_by_side, stack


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
        program, instance, start = self._with_node_sum(rest, convention)
        outcome = Ipopt(program).minimize(instance, np.append(self.weights, [1.0, 0.0]) / self.cost_scale, start)
        if not outcome.converged:
            raise SolveError(outcome.failure)
        variables = _same_plan(outcome.iterate.variables, self.whole)
        costs = self.whole.program.evaluate(variables, self.whole.nominal.data)[1]
        values, zero = self._signs * costs[: len(self.weights)], 1e-8 * self._tradeoff.sizes
        miss = [
            (a - b) / abs(b) if abs(b) > tiny else None for a, b, tiny in zip(values, self.values, zero, strict=True)
        ]
        return NodeSum(rule=convention.rule(problem), values=tuple(values), exact=tuple(self.values), miss=tuple(miss))

    def _with_node_sum(self, rest: Transcription, convention: Convention) -> tuple[Program, Instance, Iterate]:
        """The slacks of the sum's corners come after the variables of `rest`, and their rows after its rows."""
        layout, uses = Layout(rest.size), []
        for running, at in self._nodes(rest, convention):
            element, count = _node(rest, running), len(at[0])
            uses.append((element, at, layout.take(count, element.outer_size - sum(each.shape[1] for each in at))))
        added = layout.end - rest.size

        def moved(index: np.ndarray) -> np.ndarray:
            return np.where(index < rest.size, index, index + added)

        blocks = [Block(each.element, moved(each.index)) for each in rest.program.blocks]
        blocks += [Block(element, side_by_side(len(own), *map(moved, at), own)) for element, at, own in uses]
        program, own = Program(layout.end, rest.program.data_size, blocks), rest.nominal.copy()
        shared = _plan_size(rest)
        own.upper[:shared] = self._tradeoff.instance.upper[:shared]  # soft constraints are eased alike
        free, rows = np.full(added, np.inf), np.full(program.row_count - rest.program.row_count, np.inf)
        more = {"lower": -free, "upper": free, "row_lower": -rows, "row_upper": np.zeros(len(rows))}
        instance = replace(own, **{side: np.append(getattr(own, side), each) for side, each in more.items()})
        return program, instance, Iterate(np.append(_same_plan(self.solution.point.variables, rest), np.ones(added)))

    def _nodes(self, rest: Transcription, convention: Convention) -> Iterator[tuple[Expression, list[np.ndarray]]]:
        """What the tool sums, and where it finds (x, z, u, p) at each of the nodes."""
        problem, p = self.whole.problem, rest._p
        terms = weighted_terms(problem, self.weights.tolist())
        setpoints: dict[str, Expression] = {name: Number(value) for name, value in problem.setpoints.items()}
        if convention.states_at == "end":
            yield terms.integrand(setpoints), [rest.x[1:], rest.z, rest.u, p[1:]]
            return
        at_end = convention.algebraics_at == "end" and not problem.model.discrete
        z = rest.z if at_end else rest.inner[:, : rest.z.shape[1]]
        yield terms.integrand(setpoints), [rest.x[:-1], z, rest.u, p[:-1]]
        late = split_by_moment(problem.model, terms.integral or ZERO)[1]
        last = Terms(
            {name: weight * last_node_share(problem, Name(name)) for name, weight in terms.track.items()},
            integral=times(share, late) if (share := last_node_share(problem, late)) else None,
        )
        yield last.integrand(setpoints), [rest.x[-1:], rest.z[-1:], rest.u[-1:], p[-1:]]


def _without_integrals(terms: Terms) -> Terms:
    return replace(terms, track={}, integral=None)


def _plan_size(whole: Transcription) -> int:
    """The variables before the corners' slacks, which do not depend on the cost."""
    return whole.size - sum(slacks.size for _, _, slacks in whole.corners)


def _same_plan(variables: np.ndarray, whole: Transcription) -> np.ndarray:
    plan = variables[: _plan_size(whole)]
    return whole.tightened(np.pad(plan, (0, whole.size - len(plan))), whole.nominal)


def _node(whole: Transcription, running: Expression) -> Element:
    """Adds step × `running` at one node to the cost that is otherwise the terminal one."""
    scales = [whole.x_scale, whole.z_scale, whole.u_scale, whole.stage.parameters[0].scale]
    scaled, reader, none = [ca.SX.sym("local", len(each)) for each in scales], Reader(whole.equations), stack([])
    x, z, u, p = (each * scale for each, scale in zip(scaled, scales, strict=True))
    cost = ca.SX(whole.costs.unit(TERMINAL)) * whole.problem.step * reader((x, z, u, none, p), (running,))
    return Element(stack([*scaled, *reader.slacks]), none, none, none, stack(reader.rows), cost, [])
