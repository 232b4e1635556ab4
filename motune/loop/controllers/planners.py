"""The ways to find a plan at one sample. They differ in speed and accuracy, never in the problem."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Protocol

import numpy as np

from motune.errors import SolveError
from motune.loop.controllers.base import Solvers
from motune.ocp.program import Instance, Iterate, Outcome


class Planner(Protocol):
    def plan(
        self, instance: Instance, weights: np.ndarray, warm: Iterate | None, first: Iterate | None, counts: list[str]
    ) -> Outcome:
        """`warm` is the last plan, shifted; before there is one, `first` may be a start. `counts` takes notes."""


class Converged:
    """SQP from the last plan, with IPOPT for the first plan and whenever the SQP gives up."""

    def __init__(self, solvers: Solvers) -> None:
        self.solvers = solvers
        self._sqp = Counter[str]()

    def plan(
        self, instance: Instance, weights: np.ndarray, warm: Iterate | None, first: Iterate | None, counts: list[str]
    ) -> Outcome:
        sqp = self.solvers.sqp
        self._sqp["rest"] -= 1
        if (warm or sqp.quadratic) and self._sqp["rest"] < 0:
            before = sqp.unconstrained_steps
            outcome = self._quickly(instance, weights, warm or Iterate(self.solvers.whole.guess(instance)))
            counts += ["unconstrained solution used"] * (sqp.unconstrained_steps > before)
            if outcome.converged:
                self._sqp["misses"] = 0
                return outcome
            if outcome.infeasible:  # the old multipliers are then of no use
                warm = Iterate(outcome.iterate.variables)
            else:
                self._missed()
        counts += ["solved by IPOPT"]
        return self._thoroughly(instance, weights, warm, first)

    def _quickly(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Outcome:
        return self.solvers.sqp.solve(instance, weights, start)

    def _missed(self) -> None:
        """Where the SQP keeps giving up, try it ever more rarely."""
        self._sqp["rest"] = 0 if self.solvers.sqp.quadratic else min(2 ** self._sqp["misses"] - 1, 30)
        self._sqp["misses"] += 1

    def _thoroughly(
        self, instance: Instance, weights: np.ndarray, warm: Iterate | None, first: Iterate | None
    ) -> Outcome:
        whole = self.solvers.whole
        outcome = whole.ipopt.minimize(
            instance, weights, warm or first or Iterate(self.solvers.guesses(0, instance, weights))
        )
        for number in (0,) if warm else range(first is None, 4):
            if outcome.converged or (outcome.infeasible and (warm or self.solvers.sqp.quadratic)):
                break
            retried = whole.ipopt.minimize(instance, weights, Iterate(self.solvers.guesses(number, instance, weights)))
            outcome = retried if retried.converged else outcome
        return outcome


class RealTimeIteration(Converged):
    """One QP for each sample. Only the first plan, and one whose QP has no solution, is solved to convergence."""

    def _quickly(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Outcome:
        return self.solvers.sqp.step(instance, weights, start)

    def _missed(self) -> None:
        pass


class Linearized:
    """Nonlinear prediction with linearisation: one QP about the response to a held input.

    Its slopes are those of the first interval or, with `multi`, of each interval of the last plan.
    """

    def __init__(self, solvers: Solvers, multi: bool) -> None:
        self.solvers, self.multi = solvers, multi

    def plan(
        self, instance: Instance, weights: np.ndarray, warm: Iterate | None, first: Iterate | None, counts: list[str]
    ) -> Outcome:
        whole, sqp = self.solvers.whole, self.solvers.sqp
        try:
            free = self.solvers.guesses.rollout(instance, lambda k, x, previous: previous, strict=True)
        except SolveError as error:
            return Outcome(Iterate(whole.guess(instance)), np.full(len(weights), np.nan), False, str(error), 0)
        along = warm.variables if warm and self.multi else free
        slopes = sqp.condensers[0].jacobian(np.concatenate([along, instance.data])[whole.program.blocks[0].index])
        return sqp.step(instance, weights, Iterate(free), slopes if self.multi else slopes[0])


class Hybrid:
    """`Linearized`, refined to convergence when its prediction is off by more than the threshold."""

    def __init__(self, solvers: Solvers, multi: bool, threshold: float) -> None:
        self.solvers, self.threshold = solvers, threshold
        self._first, self._refine = Linearized(solvers, multi), Converged(solvers)

    def plan(
        self, instance: Instance, weights: np.ndarray, warm: Iterate | None, first: Iterate | None, counts: list[str]
    ) -> Outcome:
        outcome, whole = self._first.plan(instance, weights, warm, first, counts), self.solvers.whole
        if outcome.converged:
            planned, inputs = outcome.iterate.variables, whole.inputs(outcome.iterate.variables)
            try:
                true = self.solvers.guesses.rollout(instance, lambda k, x, previous: inputs[k], strict=True)
                if ((true - planned)[whole.x[1:]] ** 2).sum() <= self.threshold:
                    return outcome
                warm = replace(outcome.iterate, variables=true)
            except SolveError:
                warm = outcome.iterate
        counts += ["refined"]
        return self._refine.plan(instance, weights, warm, first, counts)
