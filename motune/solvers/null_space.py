"""A large sparse QP with few degrees of freedom, as a plant with many states and few inputs gives.

    minimise  ½ x'Hx + g'x   subject to   lower ≤ (x, Ax) ≤ upper

Stage by stage, the residual rows of A determine the inner variables, so x = y + Z·d with d the free variables. What is
left is a dense QP in d with the Hessian Z'HZ, which takes in only those sides that a solution has violated. The time
grows with the states, where a factorisation of the whole system grows with their cube and suffers from pivoting.
Nocedal and Wright, Numerical Optimization, 2nd edition (2006), sections 15.3 and 16.2.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from motune.solvers.dense_qp import DenseQp, curves_upwards, made_convex
from motune.solvers.program import Instance, Program

WIDE = 12  # states, below which the whole system is factorised as quickly
_FREEDOM = 15  # free variables for each state
_ENTRIES = 20_000_000  # of Z
_AMPLIFIED = 1e4  # an entry of Z beyond which the plant is too unstable, and Z'HZ has no digits left
_EXACT = 1e-9


def suits(program: Program, instance: Instance) -> bool:
    """Whether the program has many states, and few free variables beside them."""
    if program.state_count < WIDE:
        return False
    free = instance.lower < instance.upper
    for _, inner in program.stages:
        free[inner] = False
    return 0 < free.sum() <= min(_FREEDOM * program.state_count, _ENTRIES / program.size)


class _Stage:
    """The residual rows of one use, split into their own variables and the others."""

    def __init__(self, places: Any, rows: np.ndarray, inner: np.ndarray) -> None:
        self.rows, self.inner, block = rows, inner, places[rows]
        self.outer = np.setdiff1d(block.indices, inner)
        self._own, self.other = block[:, inner].tocsc(), block[:, self.outer]
        self._own.sort_indices()
        self.transposed = self.other.T
        self._own_at, self._other_at = (each.data.astype(int) - 1 for each in (self._own, self.other))
        self.factors: Any = None

    def update(self, a: np.ndarray, before: _Stage) -> bool:
        """Whether anything has changed. A linear plant is factorised only once, for all its stages."""
        from scipy.sparse.linalg import splu

        own, other = a[self._own_at], a[self._other_at]
        if self.factors and np.array_equal(own, self._own.data) and np.array_equal(other, self.other.data):
            return False
        alike = before.factors and np.array_equal(own, before._own.data) and self._has_pattern_of(before)
        self._own.data[:], self.other.data[:], self.transposed.data[:] = own, other, other
        factors, self.factors = before.factors if alike else None, None
        self.factors = factors or splu(self._own, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        return True

    def _has_pattern_of(self, other: _Stage) -> bool:
        return all(
            np.array_equal(getattr(self._own, each), getattr(other._own, each)) for each in ("indices", "indptr")
        )


class NullSpace:
    """Called as `ActiveSet` is. Where H is not convex, the answer is that of a convex QP near it."""

    def __init__(self, hessian: Any, matrix: Any, program: Program) -> None:
        from scipy.sparse import csc_array

        self.hessian, self._a = (
            csc_array((np.arange(1.0, each.nnz() + 1), each.row(), each.colind()), each.shape)
            for each in (hessian, matrix)
        )
        places, self._size = self._a.tocsr(), matrix.size2()
        self._stages = [_Stage(places, *each) for each in program.stages]
        self._inner, self._residual = np.zeros((2, sum(matrix.shape)), dtype=bool)
        for each in self._stages:
            self._inner[each.inner] = self._residual[self._size + each.rows] = True
        self._states, self._early = program.state_count, (program.blocks[0].count + 1) // 2
        self._dense, self._free, self._basis = DenseQp(), np.zeros(0, int), np.zeros((0, 0))

    def was_minimum(self) -> bool:
        """Whether H curves upwards along the last answer's active constraints."""
        return curves_upwards(self._reduced, self._sides(self._active))

    def __call__(
        self,
        h: np.ndarray,
        g: np.ndarray,
        a: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        known: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution, and the multipliers of its bounds and rows. `known` ones tell which sides to expect."""
        self.hessian.data[:], self._a.data[:] = h, a
        try:
            y, z = self._solutions(a, lower, upper)
        except RuntimeError:  # a stage is singular
            return None
        if not (np.isfinite(y).all() and self._mild):
            return None
        at_y = np.append(y, self._a @ y)
        lower, upper, free, equal = lower - at_y, upper - at_y, self._free, lower == upper
        candidate = ~self._residual
        candidate[: self._size] = self._inner[: self._size]
        equal &= candidate
        known = np.zeros(len(lower)) if known is None else known
        high = 1e3 * known > np.abs(upper)
        expected = (equal | high | (-1e3 * known > np.abs(lower))) & (candidate | np.isin(np.arange(len(lower)), free))
        self._reduced = z.T @ (self.hessian @ z)
        sides = np.flatnonzero(expected)
        convex = made_convex(
            self._reduced, (g + self.hessian @ y) @ z, self._sides(sides), np.where(high, upper, lower)[sides]
        )
        chosen = np.flatnonzero(expected & candidate)
        while True:
            sides = np.append(free, chosen)
            if not (found := self._dense(*convex, self._sides(chosen), lower[sides], upper[sides])):
                return None
            x = z @ found[0]
            values = np.append(x, self._a @ x)
            candidate[chosen] = False
            violation = np.where(candidate, np.maximum(lower - values, values - upper), 0.0)
            violated = np.flatnonzero(violation > _EXACT)
            if not len(violated):
                break
            chosen = np.append(chosen, violated[np.argsort(-violation[violated])[: len(free) + len(chosen)]])
        multipliers = np.zeros(len(lower))
        multipliers[sides] = found[1]
        self._active = np.flatnonzero(equal | (np.abs(multipliers) > _EXACT))
        return y + x, self._completed(multipliers, g + self.hessian @ (y + x))

    def _solutions(self, a: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and Z. They are the columns of one array, of which a stage solves only those that have reached it."""
        size, stages, basis = self._size, self._stages, self._basis
        fixed = lower[:size] == upper[:size]
        free, self._basis = np.flatnonzero(~fixed & ~self._inner[:size]), np.zeros((0, 0))
        changed = [each.update(a, before) for each, before in zip(stages, [stages[0], *stages], strict=False)]
        width = 1
        if any(changed) or not basis.size or not np.array_equal(free, self._free):
            basis, width = np.zeros((size, 1 + len(free))), 1 + len(free)
            basis[free, 1 + np.arange(len(free))] = 1
        basis[:, 0] = np.where(fixed, lower[:size], 0.0)
        for each in stages:
            outer = basis[each.outer, :width]
            reached = 1 + np.flatnonzero(outer.any(axis=0)).max(initial=0)
            known = -(each.other @ outer[:, :reached])
            known[:, 0] += lower[size + each.rows]
            basis[each.inner, :reached] = each.factors.solve(known)
        if width > 1:  # a poor scale makes Z large at once, and an unstable plant only late
            peaks = np.array([np.abs(basis[each.inner[-self._states :], 1:]).max() for each in stages])
            self._mild = peaks.max() < max(_AMPLIFIED, _AMPLIFIED**0.5 * peaks[: self._early].max())
        self._free, self._basis = free, basis
        return basis[:, 0], basis[:, 1:]

    def _sides(self, which: np.ndarray) -> np.ndarray:
        """These rows of (Z, AZ)."""
        is_row = which >= self._size
        slopes = self._basis[np.where(is_row, 0, which)]
        if is_row.any():
            slopes[is_row] = self._a[which[is_row] - self._size] @ self._basis
        return slopes[:, 1:]

    def _completed(self, multipliers: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """With those of the residual rows and the fixed variables, which make the Lagrangian flat."""
        size = self._size
        slope += multipliers[:size] + multipliers[size:] @ self._a
        for each in reversed(self._stages):
            multipliers[size + each.rows] = own = -each.factors.solve(slope[each.inner], "T")
            slope[each.outer] += each.transposed @ own
        fixed = ~self._inner[:size]
        fixed[self._free] = False
        multipliers[:size][fixed] = -slope[fixed]
        return multipliers
