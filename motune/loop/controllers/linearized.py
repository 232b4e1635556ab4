"""Predictive controllers that linearise about the response to a held input."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from motune.errors import SolveError
from motune.loop.controllers.converged import Converged
from motune.reasons import Reason
from motune.solvers.program import Instance, Iterate, Outcome


class Linearized(Converged):
    """Nonlinear prediction with linearisation: one QP about the response to a held input.

    Its slopes are those of the first interval or, with `multi`, of each interval of the last plan.
    """

    needs_stable_plant, converges = True, False
    reads: tuple[str, ...] = ("linearization",)

    def plan(self, instance: Instance, warm: Iterate | None, counts: list[str]) -> Outcome:
        whole, sqp, multi = self.whole, self.solvers.sqp, self.settings.linearization == "multi"
        try:
            free = self.solvers.guesses.rollout(instance, lambda k, x, past: past[-1], strict=True)
        except SolveError:
            return Outcome(Iterate(whole.guess(instance)), np.nan * self._weights, Reason.NO_PREDICTION, 0)
        along = warm.variables if warm and multi else free
        slopes = sqp.condensers[0].jacobian(np.concatenate([along, instance.data])[whole.program.blocks[0].index])
        return sqp.step(instance, self._weights, Iterate(free), slopes if multi else slopes[0])


class Hybrid(Linearized):
    """`Linearized`, refined to convergence when its prediction is off by more than the threshold."""

    reads = ("linearization", "threshold")

    def plan(self, instance: Instance, warm: Iterate | None, counts: list[str]) -> Outcome:
        outcome, whole = super().plan(instance, warm, counts), self.whole
        if outcome.converged:
            planned, inputs = outcome.iterate.variables, whole.inputs(outcome.iterate.variables)
            try:
                true = self.solvers.guesses.rollout(instance, lambda k, x, past: inputs[k], strict=True)
                if ((true - planned)[whole.x[1:]] ** 2).sum() <= self.settings.threshold:
                    return outcome
                warm = replace(outcome.iterate, variables=true)
            except SolveError:
                warm = outcome.iterate
        counts += ["refined"]
        return Converged.plan(self, instance, warm, counts)
