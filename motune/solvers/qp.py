"""The quadratic program of one SQP step, in the outer variables only. With e_k = (Δo_k, 1) as in `condense`:

    minimise  Σ_k ½ e_k'·model_k·e_k
    subject to  Δi_k = lift_k·e_k where another use reads i_k,  bounds on the chosen rows and on Δo

`ActiveSet` tries first. Then comes PIQP: Schwan, Jiang, Kuhn and Jones, "PIQP: a proximal interior-point quadratic
programming solver", IEEE Conference on Decision and Control (2023).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.active_set import ActiveSet
from motune.solvers.condense import Condensed
from motune.solvers.pattern import Pattern
from motune.solvers.program import Instance, Program

_OPTIONS: dict[str, object] = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-9,
    "eps_duality_gap_abs": 1e-9,
    "eps_duality_gap_rel": 1e-7,
    "max_iter": 80,
}
_OPTIONS |= {
    "preconditioner_iter": 3,
    "tau": 0.999,
    "kkt_solver": "sparse_ldlt_eq_cond",
}  # a third quicker than the defaults
PROXIMITY = 1e-9  # keeps a variable that no cost sees where it is


@dataclass(frozen=True, eq=False)
class Step:
    change: np.ndarray  # of all variables
    bound_multipliers: np.ndarray
    constraint_multipliers: list[np.ndarray]  # for each block: its constraints, then its inner variables


class Qp:
    """An element's candidate rows are its constraints, then its inner variables (for their bounds).

    `chosen` says for each block which of them to include. An inner variable that another element uses as an outer
    one is a variable of the QP too, and its row is the equality that links the two; choosing it adds its bounds.
    """

    def __init__(self, program: Program, chosen: list[np.ndarray]) -> None:
        self.program = program
        self.variables = outer_variables(program)
        position = np.full(program.size + program.data_size, -1)
        position[self.variables] = np.arange(len(self.variables))
        self._outer, self._links, self._included = [], [], []
        self._boxed = np.ones(len(self.variables), dtype=bool)
        hessian, matrix, ones, height = [], [], [], 0
        for block, rows in zip(program.blocks, chosen, strict=True):
            element = block.element
            outer = position[block.outer]
            links = np.full((block.count, element.rows.numel()), -1)
            links[:, links.shape[1] - element.inner_size :] = position[block.inner]
            included = rows | (links >= 0)
            self._boxed[links[(links >= 0) & ~rows]] = False
            use = np.nonzero(included)[0]
            number = height + np.arange(len(use))
            hessian.append((outer[:, :, None], outer[:, None, :]))
            matrix.append((number[:, None], outer[use]))
            ones.append((number, links[included]))
            height += len(use)
            self._outer.append(outer)
            self._links.append(links[included] >= 0)
            self._included.append(included)
        size = len(self.variables)
        self._hessian = Pattern([*hessian, (np.arange(size), np.arange(size))], size, size)
        self._matrix = Pattern([*matrix, *ones], height, size)
        self._tail = np.full(height, -1.0), np.full(size, PROXIMITY)
        self._active_set = ActiveSet(self._hessian, self._matrix)
        self.earlier: np.ndarray | None = None  # the last multipliers

    @cached_property
    def _piqp(self) -> Buffered:
        patterns = {"h": self._hessian.sparsity, "a": self._matrix.sparsity}
        return Buffered(ca.conic("step", "piqp", patterns, {"piqp": _OPTIONS, "error_on_fail": False}))

    def solve(
        self, parts: list[Condensed], bounds: list[tuple[np.ndarray, np.ndarray]], box: tuple[np.ndarray, np.ndarray]
    ) -> Step | None:
        """`bounds` are those of each block's candidate rows, `box` those of the change. None: no solution."""
        size = len(self.variables)
        gradient, slopes, lower, upper = np.zeros(size + 1), [], [], []
        for part, outer, included, links, (low, high) in zip(
            parts, self._outer, self._included, self._links, bounds, strict=True
        ):
            gradient += np.bincount(outer.ravel() + 1, part.model[:, :-1, -1].ravel(), size + 1)
            rows = candidate_rows(part)[included]
            low, high = (np.where(links, 0.0, side[included]) - rows[:, -1] for side in (low, high))
            unbounded = np.isinf(low) & np.isinf(high)  # PIQP prints a warning for such a row
            rows[unbounded], high[unbounded] = 0.0, 1.0
            slopes.append(rows[:, :-1])
            lower.append(low)
            upper.append(high)
        found = self._minimum(
            self._hessian.summed([*(part.model[:, :-1, :-1] for part in parts), self._tail[1]]),
            gradient[1:],
            self._matrix.summed([*slopes, self._tail[0]]),
            np.concatenate([np.where(self._boxed, box[0][self.variables], -np.inf), *lower]),
            np.concatenate([np.where(self._boxed, box[1][self.variables], np.inf), *upper]),
        )
        if found is None:
            return None
        solution, duals = found
        change, bound_multipliers = np.zeros(self.program.size), np.zeros(self.program.size)
        padded, multipliers, first = np.append(solution, 0.0), [], size
        for block, part, outer, included in zip(self.program.blocks, parts, self._outer, self._included, strict=True):
            width = outer.shape[1]
            moved = (part.lift[:, width:, :-1] @ padded[outer][:, :, None])[:, :, 0] + part.lift[:, width:, -1]
            change[block.inner] = moved
            own = np.zeros(included.shape)
            own[included] = duals[first : (first := first + int(included.sum()))]
            multipliers.append(own)
            bound_multipliers[block.inner] = own[:, own.shape[1] - moved.shape[1] :]
        change[self.variables], bound_multipliers[self.variables] = solution, duals[:size]
        return Step(change, bound_multipliers, multipliers)

    def _minimum(
        self, h: np.ndarray, g: np.ndarray, a: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if guessed := self._active_set(h, g, a, lower, upper, earlier=self.earlier):
            self.earlier = guessed[1]
            return guessed
        size, found = len(g), self._piqp.named
        self._piqp(h=h, g=g, a=a, lbx=lower[:size], ubx=upper[:size], lba=lower[size:], uba=upper[size:])
        if not self._piqp.stats()["success"] or not np.isfinite(found["x"]).all():
            return None
        return found["x"], np.append(found["lam_x"], found["lam_a"])


def outer_variables(program: Program) -> np.ndarray:
    used = np.unique(np.concatenate([each.outer.ravel() for each in program.blocks]))
    return used[used < program.size]


def candidate_rows(part: Condensed) -> np.ndarray:
    return np.concatenate([part.constraints, part.lift[:, part.lift.shape[2] - 1 :]], axis=1)


def candidate_bounds(
    program: Program, instance: Instance, variables: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    found = []
    for block, rows in zip(program.blocks, program.rows, strict=True):
        inner, own = block.inner, rows[:, block.element.inner_size :]
        low, high = (
            np.hstack([of_rows[own], of_variables[inner] - variables[inner]])
            for of_rows, of_variables in ((instance.row_lower, instance.lower), (instance.row_upper, instance.upper))
        )
        found.append((low, high))
    return found
