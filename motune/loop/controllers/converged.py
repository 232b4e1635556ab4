"""Predictive controllers that iterate on the last plan."""

from __future__ import annotations

from motune.loop.controllers.predictive import Predictive
from motune.solvers.program import Instance, Iterate, Outcome


class Converged(Predictive):
    """SQP from the last plan, with IPOPT for the first plan and whenever the SQP gives up."""

    converges = True
    _misses = _rest = 0
    _patience = 2  # how much more often IPOPT's shortcut may fail than help

    def plan(self, instance: Instance, warm: Iterate | None, counts: list[str]) -> Outcome:
        sqp = self.solvers.sqp
        self._rest -= 1
        if (warm or sqp.quadratic) and self._rest < 0:
            before = sqp.unconstrained_steps
            outcome = self._quickly(instance, warm or Iterate(self.whole.guess(instance)))
            counts += ["unconstrained solution used"] * (sqp.unconstrained_steps > before)
            if outcome.converged:
                self._misses = 0
                return outcome
            if outcome.infeasible:  # the old multipliers are then of no use
                warm = Iterate(outcome.iterate.variables)
            else:
                self._missed()
        counts += ["solved by IPOPT"]
        return self._thoroughly(instance, warm)

    def _quickly(self, instance: Instance, start: Iterate) -> Outcome:
        return self.solvers.sqp.solve(instance, self._weights, start)

    def _missed(self) -> None:
        """Where the SQP keeps giving up, try it ever more rarely."""
        self._rest = 0 if self.solvers.sqp.quadratic else min(2**self._misses - 1, 30)
        self._misses += 1

    def _thoroughly(self, instance: Instance, warm: Iterate | None) -> Outcome:
        ipopt, guesses, weights = self.whole.ipopt, self.solvers.guesses, self._weights
        start = warm or self.first or Iterate(guesses(0, instance, weights))
        outcome = ipopt.minimize(instance, weights, start, self._patience > 0)
        self._patience += outcome.shortcut
        for number in (0,) if warm else range(self.first is None, 4):
            if outcome.converged or (outcome.infeasible and (warm or self.solvers.sqp.quadratic)):
                break
            retried = ipopt.minimize(instance, weights, Iterate(guesses(number, instance, weights)))
            outcome = retried if retried.converged else outcome
        return outcome


class Linear(Converged):
    """The same on the linearised model, where one step is enough."""

    linear, converges, reads = True, False, ("linearize_at",)


class RealTimeIteration(Converged):
    """One QP for each sample. Only the first plan, and one whose QP has no solution, is solved to convergence."""

    def _quickly(self, instance: Instance, start: Iterate) -> Outcome:
        return self.solvers.sqp.step(instance, self._weights, start)

    def _missed(self) -> None:
        pass
