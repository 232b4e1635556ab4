"""Sequential quadratic programming on a program: the quick solver for a problem close to one already solved.

    minimise  ½ Δ'HΔ + ∇(w·J)'Δ   subject to   row_lower ≤ g + ∇g'Δ ≤ row_upper,  lower ≤ x + Δ ≤ upper

for the rows g gives a step, which is halved until w·J + Σ price·violation does not rise. Nocedal and Wright, Numerical
Optimization, 2nd edition (2006), chapter 18. One full step is the real-time iteration of Diehl, Bock and Schlöder, SIAM
Journal on Control and Optimization 43 (2005).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from motune.reasons import Reason
from motune.solvers.copies import core_of
from motune.solvers.directions import Direction, Stagewise, Wide
from motune.solvers.null_space import suits
from motune.solvers.program import Instance, Iterate, Outcome, Program
from motune.solvers.qp import PROXIMITY

ITERATIONS = 12
FEASIBLE = 1e-7  # largest scaled residual of a converged plan
STATIONARY = 1e-6  # largest decrease that a further step may promise, as a share of the cost
_FLOOR = 1e-9
_LENGTHS = 0.5 ** np.arange(7)


class Sqp:
    """Gauss-Newton; or with `exact`, the Lagrangian's Hessian with its negative curvature mirrored."""

    def __init__(self, program: Program, exact: bool) -> None:
        self._core, self.exact = core_of(program), exact
        self.program = core = self._core.program
        self.quadratic = not exact and all(each.element.is_quadratic for each in core.blocks)
        self._wide, self._stagewise = Wide(core, exact), Stagewise(core.busy, exact, self.quadratic)
        self._as_given = self._stagewise if core is program else Stagewise(program.busy, exact, self.quadratic)
        self.condensers = self._as_given.condensers
        self.forget()

    def forget(self) -> None:
        """What earlier solves have taught, so that a run does not depend on the runs before it."""
        self.unconstrained_steps = 0
        self._stagewise.forget()
        self._as_given.forget()

    def step(
        self, instance: Instance, weights: np.ndarray, start: Iterate, dynamics: np.ndarray | None = None
    ) -> Outcome:
        """One full step. `dynamics` replaces the first block's Jacobian; `converged` says that the QP was solved."""
        program = self.program if dynamics is None else self._core.whole

        def stepped(instance: Instance, start: Iterate) -> Outcome:
            with np.errstate(all="ignore"):
                found = self._direction(instance, weights, start, dynamics, multipliers=self.exact)
            iterate = found.iterate if found else start
            costs = program.evaluate(iterate.variables, instance.data)[1]
            return Outcome(iterate, costs, _undefined(costs) if found else Reason.NO_STEP, 1)

        return self._core.solved(stepped, instance, start) if dynamics is None else stepped(instance, start)

    def solve(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Outcome:
        """A quadratic program is done in one step, for which the unconstrained solution is tried first."""
        return self._core.solved(lambda core, first: self._solve(core, weights, first), instance, start)

    def _solve(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Outcome:
        current = replace(start, variables=np.clip(start.variables, instance.lower, instance.upper))
        with_slopes = None if self.exact or suits(self.program, instance) else weights
        violation, costs = self._measure(instance, current.variables, with_slopes)
        prices = np.zeros(self.program.row_count)
        for iteration in range(1, ITERATIONS + 1):
            with np.errstate(all="ignore"):
                found = self._direction(instance, weights, current, multipliers=True)
                if found is None:
                    return Outcome(current, costs, Reason.NO_STEP, iteration)
                full, slope, curvature, _ = found
                change, tolerance = full.variables - current.variables, STATIONARY * abs(weights @ costs) + _FLOOR
                if curvature < -tolerance:  # the step leads to a saddle or a maximum
                    return Outcome(current, costs, Reason.STALLED, iteration)
                size = 1.5 * np.abs(full.row_multipliers)  # type: ignore[arg-type]
                prices = np.maximum(size, (prices + size) / 2)
                merit, expected = weights @ costs + prices @ violation, weights @ costs + slope
                for length in _LENGTHS:
                    more = length == 1 and curvature > tolerance and not self.quadratic
                    variables = current.variables + length * change
                    violation, costs = self._measure(instance, variables, with_slopes if more else None)
                    if weights @ costs + prices @ violation <= merit + tolerance or curvature <= tolerance:
                        break
                else:
                    break
            current = replace(full, variables=variables)
            # A long step may show no curvature at its start, or end only because of the pull to stay near.
            small = curvature <= tolerance and abs(weights @ costs - expected) <= 10 * tolerance
            final = (small or self.quadratic) and PROXIMITY * (change @ change) <= tolerance
            if violation.max(initial=0) <= FEASIBLE and length == 1 and final:
                return Outcome(current, costs, _undefined(costs), iteration)
        return Outcome(current, costs, Reason.ITERATIONS, iteration)

    def _measure(
        self, instance: Instance, variables: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows' violations and the costs. With `weights`, a step from here is expected."""
        with np.errstate(all="ignore"):
            if weights is None:
                rows, costs = self.program.evaluate(variables, instance.data)
            else:
                rows, costs = self._stagewise.evaluate(instance, weights, variables)
            return np.maximum(np.maximum(instance.row_lower - rows, rows - instance.row_upper), 0), costs

    def _direction(
        self,
        instance: Instance,
        weights: np.ndarray,
        start: Iterate,
        dynamics: np.ndarray | None = None,
        *,
        multipliers: bool,
    ) -> Direction | None:
        if dynamics is not None:
            found = self._as_given(instance, weights, start, multipliers, dynamics)
        else:
            found = self._wide(instance, weights, start) if suits(self.program, instance) else None
            found = found or self._stagewise(instance, weights, start, multipliers)
        self.unconstrained_steps += bool(found and found.unconstrained and self.quadratic)
        return found


def _undefined(costs: np.ndarray) -> Reason | None:
    return None if np.isfinite(costs).all() else Reason.UNDEFINED
