"""A controller's program in the form that acados and do-mpc take, so that they can plan for it in an export.

    minimise  Σ_k cost(x_k, u_k, p_k)   subject to  x_(k+1) = following(x_k, u_k, p_k),  and bounds on u_k and on rows

A stage is one interval. x is the plant's state and the earlier inputs that still count; u is all that the interval
solves for: inputs, slacks and collocation points. The horizon's end is part of every stage, and counts in the last.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from motune.loop.controllers.converged import Converged, RealTimeIteration
from motune.ocp.problem import Problem
from motune.ocp.transcription import Transcription
from motune.reasons import Reason
from motune.solvers.program import Instance, Iterate, Outcome, stack


class Stage(NamedTuple):
    x: Any
    u: Any
    p: Any
    following: Any
    cost: Any
    rows: Any
    hessian: Any  # of the cost in (u, x), by Gauss-Newton; None where the equations' curvature counts too
    intervals: int
    inner: int  # so many of the first rows are equations, and determine as many of the last of u


class Numbers(NamedTuple):
    """A row for each stage, and in `x` one for the end. x[0] is the start; the rest of x, and u, are a guess."""

    x: np.ndarray
    u: np.ndarray
    p: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


Solve = Callable[..., tuple[np.ndarray, str | None]]  # from Numbers to u, and to the name of a Reason if it failed


def is_least_squares(problem: Problem) -> bool:
    others = any(terms.integral or terms.final for terms in problem.all_terms)
    return not others and all(each.sign > 0 for each in problem.objectives)


class Planner:
    """Takes the place of a transcription's IPOPT. Indices are positions in [variables; data], a row for each stage."""

    def __init__(self, whole: Transcription, tool: Callable[[Stage, Numbers], Solve]) -> None:
        self._program, count = whole.program, whole.intervals
        interval, end = self._program.blocks
        self._moves, self._last = np.isin(np.arange(count), whole.moves_at), np.arange(count) == count - 1
        recent = np.stack([whole.all_u[whole.depth - back :][: count + 1] for back in range(1, whole.depth + 1)], 2)
        inputs = np.unique(whole.all_u)
        own = np.setdiff1d(interval.outer[0], [*whole.x[0], *inputs])
        closing = np.setdiff1d(end.outer[0], [*interval.inner[-1], *inputs])
        slacks = interval.outer[:, np.isin(interval.outer[0], own)]
        self._closing = whole.u.shape[1] + slacks.shape[1] + np.arange(len(closing))
        self._u = np.hstack([whole.u, slacks, np.tile(closing, (count, 1)), interval.inner])
        earlier = _earlier(whole, recent)
        self._x = np.column_stack([whole.x, *(recent[:, j, back] for j, back in earlier)])
        self._data = np.hstack(
            [each.index[:, each.element.variables.numel() :][np.arange(count) % each.count] for each in (interval, end)]
        )
        self._rows = np.hstack([self._program.rows[0], np.tile(self._program.rows[1], (count, 1))])
        self._idle = ~self._last[:, None] & np.isin(self._rows, self._program.rows[1])
        nominal = self._numbers(whole.nominal, np.ones(self._program.cost_count), whole.guess(whole.nominal))
        self._solve = tool(self._stage(whole, earlier), nominal)

    def _stage(self, whole: Transcription, earlier: list[tuple[int, int]]) -> Stage:
        (interval, end), (nx, nu) = self._program.blocks, (whole.x.shape[1], whole.u.shape[1])
        x, u, data = (ca.SX.sym("local", each.shape[1]) for each in (self._x, self._u, self._data))
        weights, moves, last = ca.SX.sym("weights", self._program.cost_count), ca.SX.sym("moves"), ca.SX.sym("last")
        past, used = dict(zip(earlier, ca.vertsplit(x)[nx:], strict=True)), ca.vertsplit(u)
        if not self._moves.all():
            used[:nu] = [ca.if_else(moves, used[j], past[j, 0]) for j in range(nu)]
        ends = dict(zip(self._u[-1], used, strict=True))
        following = [*(ends[i] for i in whole.x[-1]), *(past[j, back - 1] if back else used[j] for j, back in earlier)]
        known = [*used, *ca.vertsplit(x), *ca.vertsplit(data)]
        places, both = np.hstack([self._u, self._x[:-1], self._data]), ca.vertcat(u, x)

        # A control that a stage does not use gets a cost of its own, so that it has one best value.
        cost = ca.sumsqr(u - stack(used)) + (1 - last) * ca.sumsqr(stack([used[i] - 1 for i in self._closing]))
        rows, hessian = [], ca.hessian(cost, both)[0]
        for block, counts in ((interval, 1), (end, last)):
            element, seen = block.element, places[-block.count :]
            local = stack([known[(seen == each[:, None]).all(axis=0).argmax()] for each in block.index.T])
            values, costs = element.values(local)
            slope = ca.jacobian(local[: element.variables.numel(), 0], both)
            curvature = element.function(element.gauss_newton, curvature=True)(local, weights, 0)
            rows.append(ca.if_else(counts, values, 0))
            cost += ca.if_else(counts, ca.dot(weights, costs), 0)
            hessian += ca.if_else(counts, slope.T @ curvature @ slope, 0)
        p, hessian = ca.vertcat(moves, last, weights, data), hessian if is_least_squares(whole.problem) else None
        return Stage(
            x, u, p, stack(following), cost, stack(rows), hessian, whole.intervals, interval.element.inner_size
        )

    def _numbers(self, instance: Instance, weights: np.ndarray, guess: np.ndarray) -> Numbers:
        values = np.concatenate([guess, instance.data])
        p = np.column_stack([self._moves, self._last, np.tile(weights, (len(self._u), 1)), values[self._data]])
        lower = np.where(self._idle, -np.inf, instance.row_lower[self._rows])
        upper = np.where(self._idle, np.inf, instance.row_upper[self._rows])
        return Numbers(
            values[self._x], values[self._u], p, instance.lower[self._u], instance.upper[self._u], lower, upper
        )

    def minimize(
        self, instance: Instance, weights: np.ndarray, start: Iterate, _: bool = True, **options: bool
    ) -> Outcome:
        """In the place of `Ipopt.minimize`, whose shortcuts the tool does not have."""
        u, failure = self._solve(self._numbers(instance, weights, start.variables), **options)
        variables, every = start.variables.copy(), slice(None)
        for stages, columns in (
            (every, every),
            (self._moves, every),
            (-1, self._closing),
        ):  # those that use a control win
            variables[self._u[stages][..., columns]] = u[stages][..., columns]
        if not failure and not np.isfinite(variables).all():
            failure = Reason.UNDEFINED.name
        costs = self._program.evaluate(variables, instance.data)[1]
        return Outcome(start if failure else Iterate(variables), costs, Reason[failure] if failure else None, 0)


def _earlier(whole: Transcription, recent: np.ndarray) -> list[tuple[int, int]]:
    """Which inputs are part of the state, and how many samples before the last one."""
    interval, end = whole.program.blocks
    found = []
    for j, columns in enumerate(recent.transpose(1, 2, 0)):
        read = [(interval.outer == each[:-1, None]).all(axis=0).any() or each[-2] in end.outer for each in columns]
        read[0] |= len(whole.moves_at) < whole.intervals
        found += [(j, back) for back in range(np.flatnonzero([True, *read])[-1])]
    return found


def hand_over(controller: Converged, tool: Callable[[Stage, Numbers], Solve]) -> None:
    """The tool makes every plan from now on. The controller still poses each problem, and supervises."""
    whole = controller.whole
    if not isinstance(vars(whole).get("ipopt"), Planner):
        vars(whole)["ipopt"] = Planner(whole, tool)

    def plan(instance: Instance, warm: Iterate | None, counts: list[str]) -> Outcome:
        if warm and isinstance(controller, RealTimeIteration):
            outcome = vars(whole)["ipopt"].minimize(instance, controller._weights, warm, once=True)
            if outcome.converged:
                return outcome
        return controller._thoroughly(instance, warm)

    vars(controller)["plan"] = plan
