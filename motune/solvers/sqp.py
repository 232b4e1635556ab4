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
from motune.solvers.condense import Condensed, Condenser
from motune.solvers.program import Instance, Iterate, Outcome, Program
from motune.solvers.qp import PROXIMITY, Qp, Step, candidate_bounds, candidate_rows

ITERATIONS = 12
FEASIBLE = 1e-7  # largest scaled residual of a converged plan
STATIONARY = 1e-6  # largest decrease that a further step may promise, as a share of the cost
_FLOOR = 1e-9


class Sqp:
    """Gauss-Newton; or with `exact`, the Lagrangian's Hessian with each interval's negative curvature mirrored.

    Most bounds never bind, so a row enters the QP only once a step has violated it. `forget` clears that memory.
    """

    def __init__(self, program: Program, exact: bool) -> None:
        self.program, self.exact = program, exact
        self.condensers = [Condenser(each.element, each.count, exact) for each in program.blocks]
        self.quadratic = not exact and all(each.element.is_quadratic for each in program.blocks)
        self._qps: dict[bytes, Qp] = {}
        self._outer = [
            np.pad(b.index[:, : b.element.outer_size, None], ((0, 0), (0, 1), (0, 0)), constant_values=-1)
            for b in program.blocks
        ]
        self.forget()

    def forget(self) -> None:
        self.unconstrained_steps = 0
        self._chosen = [np.zeros(each.element.rows.numel(), dtype=bool) for each in self.program.blocks]

    def step(
        self, instance: Instance, weights: np.ndarray, start: Iterate, dynamics: np.ndarray | None = None
    ) -> Outcome:
        """One full step. `dynamics` replaces the first block's Jacobian; `converged` says that the QP was solved."""
        with np.errstate(all="ignore"):
            found = self._direction(instance, weights, start, dynamics, multipliers=self.exact)
        iterate = found[0] if found else start
        costs = self.program.evaluate(iterate.variables, instance.data)[1]
        return Outcome(iterate, costs, _undefined(costs) if found else Reason.NO_STEP, 1)

    def solve(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Outcome:
        """A quadratic program is done in one step, for which the unconstrained solution is tried first."""
        current = replace(start, variables=np.clip(start.variables, instance.lower, instance.upper))
        violation, costs = self._measure(instance, current.variables)
        prices = np.zeros(self.program.row_count)
        for iteration in range(1, ITERATIONS + 1):
            with np.errstate(all="ignore"):
                found = self._direction(instance, weights, current, None, multipliers=True)
                if found is None:
                    return Outcome(current, costs, Reason.NO_STEP, iteration)
                full, slope, curvature = found
                change, tolerance = full.variables - current.variables, STATIONARY * abs(weights @ costs) + _FLOOR
                if curvature < -tolerance:  # the step leads to a saddle or a maximum
                    return Outcome(current, costs, Reason.STALLED, iteration)
                size = 1.5 * np.abs(full.row_multipliers)  # type: ignore[arg-type]
                prices = np.maximum(size, (prices + size) / 2)
                merit, expected = weights @ costs + prices @ violation, weights @ costs + slope
                for length in 0.5 ** np.arange(7):
                    variables = current.variables + length * change
                    violation, costs = self._measure(instance, variables)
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

    def _measure(self, instance: Instance, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, costs = self.program.evaluate(variables, instance.data)
        with np.errstate(all="ignore"):
            return np.maximum(np.maximum(instance.row_lower - rows, rows - instance.row_upper), 0), costs

    def _direction(
        self, instance: Instance, weights: np.ndarray, start: Iterate, dynamics: np.ndarray | None, *, multipliers: bool
    ) -> tuple[Iterate, float, float] | None:
        """The iterate after a full step Δ and, with `multipliers`, ∇(w·J)'Δ and ½ Δ'HΔ."""
        program, variables = self.program, start.variables
        everything = np.concatenate([variables, instance.data])
        old = start.row_multipliers if self.exact else None
        try:
            parts = [
                condense(
                    everything[block.index],
                    weights,
                    0.0 if old is None else old[rows],
                    dynamics if block is program.blocks[0] else None,
                )
                for condense, block, rows in zip(self.condensers, program.blocks, program.rows, strict=True)
            ]
            if self.exact:
                for part in parts:
                    _mirror_negative_curvature(part)
            step = self._constrained_step(instance, variables, parts)
            if step is None:
                return None
            moved = np.clip(variables + step.change, instance.lower, instance.upper)
            if not multipliers:
                return Iterate(moved), np.nan, np.nan
            row_multipliers, slope, curvature = self._recover(step, parts)
        except np.linalg.LinAlgError:
            return None
        return Iterate(moved, step.bound_multipliers, row_multipliers, weights), slope, curvature

    def _constrained_step(self, instance: Instance, variables: np.ndarray, parts: list[Condensed]) -> Step | None:
        bounds = candidate_bounds(self.program, instance, variables)
        box = instance.lower - variables, instance.upper - variables
        equalities = [(low == high).any(axis=0) for low, high in bounds]
        if self.quadratic:
            fixed = instance.lower == instance.upper
            free = np.where(fixed, box[0], -np.inf), np.where(fixed, box[1], np.inf)
            step = self._qp(equalities).solve(parts, bounds, free)
            inside = step is not None and ((box[0] - 1e-9 <= step.change) & (step.change <= box[1] + 1e-9)).all()
            if step is not None and inside and not any(rows.any() for rows in self._violated(step, parts, bounds)):
                self.unconstrained_steps += 1
                return step
        self._chosen = [old | new for old, new in zip(self._chosen, equalities, strict=True)]
        while True:
            step = self._qp(self._chosen).solve(parts, bounds, box)
            if step is None:  # perhaps unbounded for want of a row that was left out
                missing = [(np.isfinite(low) | np.isfinite(high)).any(axis=0) for low, high in bounds]
            else:
                missing = self._violated(step, parts, bounds)
            if not any((new & ~old).any() for old, new in zip(self._chosen, missing, strict=True)):
                return step
            self._chosen = [old | new for old, new in zip(self._chosen, missing, strict=True)]

    def _qp(self, chosen: list[np.ndarray]) -> Qp:
        key = np.concatenate(chosen).tobytes()
        if key not in self._qps:
            if len(self._qps) >= 16:
                del self._qps[next(iter(self._qps))]
            self._qps[key] = Qp(self.program, chosen)
        return self._qps[key]

    def _outer_steps(self, step: Step) -> list[np.ndarray]:
        """For each block, the e of `Condensed` as columns."""
        change = np.concatenate([step.change, np.zeros(self.program.data_size), [1.0]])
        return [change[each] for each in self._outer]

    def _violated(self, step: Step, parts: list[Condensed], bounds: list[tuple[np.ndarray, np.ndarray]]) -> list:
        values = [(candidate_rows(part) @ e)[:, :, 0] for part, e in zip(parts, self._outer_steps(step), strict=True)]
        return [
            ((each < low - 1e-8) | (each > high + 1e-8)).any(axis=0)
            for each, (low, high) in zip(values, bounds, strict=True)
        ]

    def _recover(self, step: Step, parts: list[Condensed]) -> tuple[np.ndarray, float, float]:
        """The multipliers of all rows, from stationarity in the inner variables; the step's slope and curvature."""
        multipliers, descent, curvature = np.zeros(self.program.row_count), 0.0, 0.0
        blocks = zip(self.program.blocks, self.program.rows, parts, self._outer_steps(step), strict=True)
        for (block, rows, part, e), own in zip(blocks, step.constraint_multipliers, strict=True):
            outer, inner = block.element.outer_size, block.element.inner_size
            of_constraints, of_inner = np.split(own, [own.shape[1] - inner], axis=1)
            multipliers[rows[:, inner:]] = of_constraints
            curvature += 0.5 * float((e[:, :-1] * (part.model[:, :-1, :-1] @ e[:, :-1])).sum())
            moved = part.lift @ e
            descent += float(np.vdot(part.gradient, moved))
            if inner:
                slope = (part.hessian @ moved)[:, :, 0] + part.gradient
                slope += (of_constraints[:, None] @ part.jacobian[:, inner:])[:, 0]
                transposed = part.jacobian[:, :inner, outer:].transpose(0, 2, 1)
                multipliers[rows[:, :inner]] = -np.linalg.solve(transposed, (slope[:, outer:] + of_inner)[:, :, None])[
                    :, :, 0
                ]
        return multipliers, descent, curvature


def _mirror_negative_curvature(part: Condensed) -> None:
    values, vectors = np.linalg.eigh(part.model[:, :-1, :-1])
    part.model[:, :-1, :-1] = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)


def _undefined(costs: np.ndarray) -> Reason | None:
    return None if np.isfinite(costs).all() else Reason.UNDEFINED
