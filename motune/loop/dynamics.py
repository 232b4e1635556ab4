"""The true plant over single steps: where it goes, what that costs, and how its limits fare.

It shares the case's expressions with the optimiser, but no mesh.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.model.equations import Equations
from motune.model.expression import ZERO, Expression, Name, Number, minus, times, total
from motune.model.integrate import SAMPLES, Integrator
from motune.model.model import SAMPLE, names
from motune.model.symbolic import numeric_value
from motune.model.timing import at_start, split_by_moment
from motune.ocp.problem import Constraint, Problem, Terms

_FRACTIONS = np.linspace(0, 1, SAMPLES + 1)[:, None]
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12


class Steps(NamedTuple):
    """The first axis runs over the steps, and the second of `lengths`, `first` and `last` over the pieces of each."""

    lengths: np.ndarray
    first: np.ndarray  # the free parameters, which are linear within a piece
    last: np.ndarray
    following: np.ndarray  # those at the next sample
    opening: np.ndarray  # whether it is the first step of a run


class Passed(NamedTuple):
    """A row for each step."""

    x: np.ndarray
    z: np.ndarray
    costs: np.ndarray  # each objective in its minimised form, without final terms
    absolute_errors: np.ndarray  # integrals, for each tracked signal
    squared_errors: np.ndarray
    violations: np.ndarray  # the largest of each path constraint
    margins: np.ndarray  # the value of its expression; negative while there is room
    leeway: np.ndarray  # by how much the price of the violations depends on where in the step they are measured


class Dynamics:
    """Its free parameters are the `varied` ones, the delayed signals, the time, and the tracked signals' set points."""

    def __init__(self, problem: Problem, varied: Sequence[str], tolerance: float = 1e-9) -> None:
        self.problem = problem = problem.scaled()
        stated, wanted = problem.model, {name: Name(f"{name} set point") for name in problem.tracked}
        model = stated.holding(stated.dead_times).with_parameters(
            {each.name: problem.setpoints[n] for n, each in wanted.items()}
        )
        free = [*varied, *stated.dead_times, *{SAMPLE} & {*stated.timed}, *(each.name for each in wanted.values())]
        self.equations = equations = Equations(model, free)
        integrands = problem.integrands(wanted)
        self.integrator = Integrator(equations, () if problem.sums_over_nodes else integrands, tolerance)
        self.signals = Buffered(equations.function(equations.signals(stated.signals)))
        self.signal_scales = dict(
            zip(stated.signals, equations.row_sizes(equations.signals(stated.signals)), strict=True)
        )

        self.constraints = [each for each in problem.bounds_as_constraints().constraints if not each.final]
        self.finals = [each for each in problem.constraints if each.final]
        limits, finals = (equations.vector(c.expression for c in each) for each in (self.constraints, self.finals))
        self.constraint_sizes, self.final_sizes = equations.row_sizes(limits), equations.row_sizes(finals)
        self._equalities = np.array([each.equality for each in self.constraints], dtype=bool)
        self._acted_on = np.array([stated.reads_input(each.expression) for each in self.constraints], dtype=bool)
        self._early = np.array([at_start(stated, Name(name)) for name in wanted], dtype=bool)

        def weighted(pick: Callable[[Terms], Expression]) -> Iterator[Expression]:
            shared = pick(problem.regularization)
            return (total([times(each.sign, pick(each.terms)), shared]) for each in problem.objectives)

        ends = equations.vector(weighted(lambda terms: total([terms.final or ZERO, terms.value or ZERO])))
        self._ending = Buffered(equations.function(ends, finals))
        moves = [weighted(lambda terms, u=u: Number(terms.moves.get(u, 0.0))) for u in names(model.inputs)]  # type: ignore[misc]
        shape = len(moves), len(integrands)
        self._move_prices = np.reshape([[numeric_value(each, {}) for each in row] for row in moves], shape)
        halves = [split_by_moment(stated, each) for each in integrands] if problem.sums_over_nodes else []
        outputs = [equations.vector(minus(Name(name), each) for name, each in wanted.items()), limits]
        outputs += [equations.vector(each[moment] for each in halves) for moment in (0, 1)]
        self._watch = ca.Function("watch", [ca.vertcat(*equations.symbols)], list(map(ca.densify, outputs)))
        self._mapped: dict[int, Buffered] = {}

    def ending(self, *point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the final terms add to each objective, and the final constraints' violations and values."""
        costs, values = self._ending(*point)
        amounts = np.where([each.equality for each in self.finals], np.abs(values), np.maximum(values, 0))
        return costs + _price(self.finals, amounts), amounts, values.copy()

    def _watched(self, points: np.ndarray) -> list[np.ndarray]:
        """The errors, the limits, and the early and late terms at points whose last axis is (x, z, u, v, p)."""
        shape, count = points.shape[:-1], math.prod(points.shape[:-1])
        if count not in self._mapped:
            self._mapped[count] = Buffered(self._watch.map(count))
        return [each.reshape(*shape, len(each) // count).copy() for each in self._mapped[count](points)]

    def passed(
        self, x: np.ndarray, z: np.ndarray, u: np.ndarray, moves: np.ndarray, v: np.ndarray, steps: Steps
    ) -> Passed:
        """Each step from its own row of x, with z as a guess. Raises SolveError when the plant blows up."""
        count, pieces = steps.lengths.shape
        nx, nz, costs = x.shape[1], z.shape[1], moves**2 @ self._move_prices
        along = np.empty((count, pieces, SAMPLES + 1, nx + nz + u.shape[1] + len(v) + steps.first.shape[2]))
        along[..., nx + nz : nx + nz + u.shape[1]], held = u[:, None, None], nx + nz + u.shape[1] + len(v)
        along[..., held - len(v) : held] = v
        along[..., held:] = steps.first[:, :, None] + _FRACTIONS * (steps.last - steps.first)[:, :, None]
        for i in range(pieces):
            first, last = steps.first[:, i], steps.last[:, i]
            z = self._algebraics(x, z, u, v, first)
            along[:, i, 0, :nx], along[:, i, 0, nx : nx + nz] = x, z
            passage = self.integrator.advance_each(x, z, u, v, first, steps.lengths[:, i], last)
            along[:, i, 1:, :nx], along[:, i, 1:, nx : nx + nz] = passage.states, passage.algebraics
            x, z = passage.states[:, -1], passage.algebraics[:, -1]
            costs += passage.integrals if passage.integrals.size else 0
        errors, limits, early, _ = self._watched(along)
        limits, leeway = limits.reshape(count, pieces * (SAMPLES + 1), len(self.constraints)), np.zeros(count)
        opening, closing = limits[:, 0], limits[:, -1]
        if self.problem.sums_over_nodes:
            arrived = along[:, -1, -1].copy()
            arrived[:, nx : nx + nz], arrived[:, held:] = self._algebraics(x, z, u, v, steps.following), steps.following
            late_errors, following, _, late = self._watched(arrived)
            step, error = steps.lengths.sum(axis=1)[:, None], np.where(self._early, errors[:, 0, 0], late_errors)
            costs += step * (early[:, 0, 0] + late)
            absolute, squared = step * np.abs(error), step * error**2
            both_sides = opening if self.problem.model.discrete else np.fmax(opening, closing)
            worst, closing = np.where(self._acted_on, both_sides, following), following
        else:
            absolute, squared = (
                np.einsum("sp,j,spjy->sy", steps.lengths, _SIMPSON, each) for each in (np.abs(errors), errors**2)
            )
            # No input can change where the states start.
            excused = steps.opening[:, None] & ~self._acted_on
            worst = np.fmax(np.where(excused, -np.inf, opening), np.fmax.reduce(limits[:, 1:], axis=1))
            if any(each.priced for each in self.constraints):
                blur = np.abs(np.diff(np.maximum(limits, 0), axis=1)).max(axis=1)
                leeway = _price(self.constraints, np.maximum(worst, 0) + blur) - _price(
                    self.constraints, np.maximum(worst, 0)
                )
        margins = np.where(self._acted_on, opening, closing)
        worst = np.where(self._equalities, np.abs(margins), np.fmax(worst, 0))
        return Passed(x, z, costs + _price(self.constraints, worst)[:, None], absolute, squared, worst, margins, leeway)

    def _algebraics(self, x: np.ndarray, z: np.ndarray, u: np.ndarray, v: np.ndarray, p: np.ndarray) -> np.ndarray:
        return np.array([self.equations.algebraics(x[k], z[k], u[k], v, p[k]) for k in range(len(x))]) if z.size else z


def _price(constraints: Sequence[Constraint], amounts: np.ndarray) -> np.ndarray:
    """The last axis of `amounts` runs over the constraints."""
    priced = [(each, amounts[..., i]) for i, each in enumerate(constraints) if each.priced]
    return sum((c.penalty * v + c.quadratic_penalty * v**2 for c, v in priced), np.zeros(amounts.shape[:-1]))
