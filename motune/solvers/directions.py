"""Two ways to the solution Δ of one SQP step's QP, which `sqp` states: stage by stage, and in the null space."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from motune.solvers.condense import Condensed, Condenser
from motune.solvers.linearization import Goal, Linearization
from motune.solvers.null_space import NullSpace
from motune.solvers.program import Instance, Iterate, Program
from motune.solvers.qp import Qp, Step, candidate_bounds, candidate_rows


class Direction(NamedTuple):
    iterate: Iterate  # after the full step
    slope: float  # ∇(w·J)'Δ
    curvature: float  # ½ Δ'HΔ
    unconstrained: bool  # a quadratic program's solution meets no inequality


class Wide:
    """For many states and few free variables. With `exact`, negative curvature is mirrored in the null space."""

    def __init__(self, program: Program, exact: bool) -> None:
        self.program, self.exact = program, exact

    @cached_property
    def _parts(self) -> tuple[Linearization, NullSpace]:
        expand = Linearization(self.program, 0, self.exact)
        return expand, NullSpace(expand.hessian, expand.jacobian, self.program)

    def __call__(self, instance: Instance, weights: np.ndarray, start: Iterate) -> Direction | None:
        (expand, qp), x = self._parts, np.append(start.variables, 0)
        old = start.row_multipliers if start.row_multipliers is not None else np.zeros(self.program.row_count)
        if not (here := expand(x, Goal.minimizing(instance.data, weights), old)):
            return None
        _, g, gradient, jacobian, hessian = here
        lower = np.concatenate([instance.lower, [0], instance.row_lower]) - np.append(x, g)
        upper = np.concatenate([instance.upper, [0], instance.row_upper]) - np.append(x, g)
        if not (found := qp(hessian, gradient, jacobian, lower, upper)):
            return None
        change, multipliers = found
        moved = np.clip((x + change)[:-1], instance.lower, instance.upper)
        curvature = change @ expand.hessian.times(hessian, change) / 2
        iterate = Iterate(moved, multipliers[: len(moved)], multipliers[len(x) :], weights)
        free = not multipliers[lower < upper].any()
        return Direction(iterate, gradient @ change, abs(curvature) if self.exact else curvature, free)


class Stagewise:
    """Each use is condensed, and with `exact` its negative curvature mirrored.

    Most bounds never bind, so a row enters the QP only once a step has violated it. `forget` clears that memory.
    """

    def __init__(self, program: Program, exact: bool, quadratic: bool) -> None:
        self.program, self.exact, self.quadratic = program, exact, quadratic
        self.condensers = [Condenser(each.element, each.count, exact) for each in program.blocks]
        self._qps: dict[bytes, Qp] = {}
        self._outer = [
            np.pad(b.outer[:, :, None], ((0, 0), (0, 1), (0, 0)), constant_values=-1) for b in program.blocks
        ]
        self.forget()

    def forget(self) -> None:
        self._chosen = [np.zeros(each.element.rows.numel(), dtype=bool) for each in self.program.blocks]
        for each in self._qps.values():
            each.earlier = None

    def __call__(
        self,
        instance: Instance,
        weights: np.ndarray,
        start: Iterate,
        multipliers: bool,
        dynamics: np.ndarray | None = None,
    ) -> Direction | None:
        """`dynamics` replaces the first block's Jacobian."""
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
            step, unconstrained = self._constrained_step(instance, variables, parts)
            if step is None:
                return None
            moved = np.clip(variables + step.change, instance.lower, instance.upper)
            if not multipliers:
                return Direction(Iterate(moved), np.nan, np.nan, unconstrained)
            row_multipliers, slope, curvature = self._recover(step, parts)
        except np.linalg.LinAlgError:
            return None
        return Direction(
            Iterate(moved, step.bound_multipliers, row_multipliers, weights), slope, curvature, unconstrained
        )

    def evaluate(self, instance: Instance, weights: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Program.evaluate`. Unless `exact`, a step from the same point then has its slopes at hand."""
        everything, blocks = np.concatenate([variables, instance.data]), self.program.blocks
        results = [
            each.evaluate(everything[b.index], weights, 0.0) for each, b in zip(self.condensers, blocks, strict=True)
        ]
        rows, costs = (np.concatenate([each[i] for each in results]) for i in (0, -1))
        return rows, costs.reshape(-1, self.program.cost_count).sum(axis=0)

    def _constrained_step(
        self, instance: Instance, variables: np.ndarray, parts: list[Condensed]
    ) -> tuple[Step | None, bool]:
        """With whether the unconstrained solution served."""
        bounds = candidate_bounds(self.program, instance, variables)
        box = instance.lower - variables, instance.upper - variables
        equalities = [(low == high).any(axis=0) for low, high in bounds]
        if self.quadratic:
            fixed = instance.lower == instance.upper
            free = np.where(fixed, box[0], -np.inf), np.where(fixed, box[1], np.inf)
            step = self._qp(equalities).solve(parts, bounds, free)
            inside = step is not None and ((box[0] - 1e-9 <= step.change) & (step.change <= box[1] + 1e-9)).all()
            if step is not None and inside and not any(rows.any() for rows in self._violated(step, parts, bounds)):
                return step, True
        self._chosen = [old | new for old, new in zip(self._chosen, equalities, strict=True)]
        while True:
            step = self._qp(self._chosen).solve(parts, bounds, box)
            if step is None:  # perhaps unbounded for want of a row that was left out
                missing = [(np.isfinite(low) | np.isfinite(high)).any(axis=0) for low, high in bounds]
            else:
                missing = self._violated(step, parts, bounds)
            if not any((new & ~old).any() for old, new in zip(self._chosen, missing, strict=True)):
                return step, False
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
                known = (slope[:, outer:] + of_inner)[:, :, None]
                multipliers[rows[:, :inner]] = -np.linalg.solve(transposed, known)[:, :, 0]
        return multipliers, descent, curvature


def _mirror_negative_curvature(part: Condensed) -> None:
    values, vectors = np.linalg.eigh(part.model[:, :-1, :-1])
    part.model[:, :-1, :-1] = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
