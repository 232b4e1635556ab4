"""A static, steady or dynamic problem as the `pareto` engine sees it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from motune.ahead import recalled
from motune.ocp.ensemble import Ensemble, Member
from motune.ocp.formulation import Formulation
from motune.ocp.guesses import Guesses
from motune.ocp.pieces import VIOLATION
from motune.ocp.problem import Problem
from motune.ocp.steady import Steady
from motune.ocp.transcription import Transcription
from motune.pareto.problem import COST_SIZE, Solution, Subproblem
from motune.solvers.program import Iterate, Outcome

STATIC_STARTS = 12
_PATIENCE = 8  # how much more often a solver's shortcut may fail than help


def formulate(problem: Problem) -> Formulation:
    return Transcription(problem) if problem.horizon else Steady(problem)


class Tradeoff:
    """Soft constraints are held. If they cannot be, each is eased by the least needed, for every point alike."""

    def __init__(self, problem: Problem, starts: int | None = None, members: Sequence[Member] = ()) -> None:
        self.formulation = formulation = Ensemble(problem, members) if members else formulate(problem)
        self.names = problem.objective_names
        self.sizes = formulation.cost_sizes
        self.starts = starts or (1 if problem.horizon else STATIC_STARTS)
        self.instance = formulation.nominal.copy()
        # Rows over the costs are dense and slow, so each number of them has its own solver.
        self._solvers = [formulation.solver(rows, newton=bool(problem.horizon)) for rows in range(len(self.names) + 1)]
        wholes: list[Formulation] = [each.whole for each in members] or [formulation]
        self._patience = [math.ceil(_PATIENCE / len(wholes))] * len(self._solvers)
        for solver in self._solvers if len(members) > 2 else ():
            solver.warm_settings = ["warm"]  # in one of so many plans, the active set always changes
        horizons = [each for each in wholes if isinstance(each, Transcription)]
        self._guesses = {each: Guesses(each) for each in horizons}
        # All intervals take a step together, as short as the most hindered needs, so many of them need more steps.
        self._allowance = float(np.clip(math.sqrt(sum(each.intervals for each in horizons) / 100), 1, 3))
        self.eased = self._ease_soft_constraints()

    def _ease_soft_constraints(self) -> dict[str, float]:
        formulation = self.formulation
        soft = [each for each in formulation.problem.constraints if each.elastic and not each.priced]
        outcome = self.least_violation() if soft else None
        eased = formulation.violations(outcome.iterate.variables) if outcome and outcome.converged else {}
        for constraint, _, slacks in formulation.slacks:
            if outcome and constraint in soft and constraint.name in eased:
                needed = outcome.iterate.variables[slacks]
                self.instance.upper[slacks] = np.where(needed > 1e-7, 1.001 * needed + 1e-6, 0.0)
        return {each.name: eased[each.name] for each in soft if each.name in eased}

    def least_violation(self) -> Outcome:
        formulation, instance = self.formulation, self.instance.copy()
        formulation.allow_violation(instance, formulation.problem.constraints)
        weights = COST_SIZE * formulation.costs.unit(VIOLATION)
        best = None
        for number in range(max(self.starts, 3)):
            outcome = self._solvers[0].minimize(instance, weights, self.guess(number, 1 / self.sizes))
            if best is None or (outcome.converged and (not best.converged or outcome.costs[-1] < best.costs[-1])):
                best = outcome
            if best.converged and best.costs[VIOLATION] < 1e-6:
                break
        return best or outcome

    def guess(self, number: int, weights: np.ndarray) -> Iterate:
        formulation, cost = self.formulation, np.append(COST_SIZE * weights / (weights @ self.sizes), [0, 0])
        if isinstance(formulation, Ensemble):
            return Iterate(formulation.joined(lambda each: self._guesses[each.whole](number, each.instance, cost)))
        if isinstance(formulation, Transcription):
            return Iterate(self._guesses[formulation](number, self.instance, cost))
        return Iterate(formulation.scattered(self.instance, number) if number else formulation.guess(self.instance))

    def guess_from(self, signals: Mapping[str, Sequence[float | None]]) -> Iterate:
        """A start near a stored trajectory or steady state."""
        formulation, model = self.formulation, self.formulation.model
        if isinstance(formulation, Transcription):
            return Iterate(formulation.following(self.instance, signals))
        if isinstance(formulation, Ensemble):  # one scenario's plan is stored, and it is no start for the others
            return self.guess(0, 1 / self.sizes)
        variables = formulation.guess(self.instance)
        variables[: len(model.by_name)] = [
            float(signals.get(name, [each.initial])[0] or 0) / (each.scale or 1) for name, each in model.by_name.items()
        ]
        return Iterate(variables)

    def extrapolate(self, before: Iterate, last: Iterate) -> Iterate:
        variables, bounds, rows, weights = (
            2 * getattr(last, part) - getattr(before, part)
            for part in ("variables", "bound_multipliers", "row_multipliers", "weights")
        )
        # Stop short of a bound, where an interior-point method would be stuck, and of a multiplier's change of sign.
        inside = (self.instance.lower < variables) & (variables < self.instance.upper)
        old_bounds, old_rows = np.asarray(last.bound_multipliers), np.asarray(last.row_multipliers)
        bounds = np.where(bounds * old_bounds > 0, bounds, old_bounds)
        equality = self.instance.row_lower == self.instance.row_upper
        rows = np.where(equality | (rows * old_rows > 0), rows, old_rows)
        return Iterate(
            np.where(inside, variables, last.variables), bounds, rows, weights if (weights >= 0).all() else last.weights
        )

    def solve(self, subproblem: Subproblem, start: Iterate) -> Solution:
        rows, count = len(subproblem.rows), len(self.names)
        ipopt, shortcuts = self._solvers[rows], self._patience[rows] > 0
        outcome = recalled(
            (id(self), shortcuts, *vars(subproblem).values(), *vars(start).values()),
            lambda: ipopt.solve(self.instance, subproblem, start, shortcuts),
        )
        self._patience[rows] += outcome.shortcut
        weights = np.zeros(count) if outcome.iterate.weights is None else outcome.iterate.weights[:count]
        iterate, costs = outcome.iterate, outcome.costs
        if (tight := self.formulation.tightened(iterate.variables, self.instance)) is not iterate.variables:
            iterate, costs = (
                replace(iterate, variables=tight),
                self.formulation.program.evaluate(tight, self.instance.data)[1],
            )
        iterations = round(outcome.iterations / self._allowance)
        return Solution(costs[:count], weights, outcome.failure, iterate, iterations=iterations)

    def is_real(self, solution: Solution) -> bool:
        return True

    def read(self, solution: Solution) -> dict[str, np.ndarray]:
        return self.formulation.read(solution.point.variables, self.instance)


def unmet_constraints(problem: Problem, posed: Callable[[Problem], Tradeoff] = Tradeoff) -> dict[str, float]:
    """The constraints and bounds that the least violating point misses, and by how much. Empty if it is feasible."""
    # Bounds stay hard in a first attempt, since they may keep the equations defined.
    for candidate in (problem, problem.bounds_as_constraints()):
        hard = [each for each in candidate.constraints if not each.elastic]
        tradeoff = posed(replace(candidate, constraints=tuple(replace(each, soft=True) for each in hard)))
        if tradeoff.eased or tradeoff.least_violation().converged:
            return tradeoff.eased
    return {}
