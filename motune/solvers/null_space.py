"""A large sparse QP with few degrees of freedom, as a plant with many states and few inputs gives.

    minimise  ½ x'Hx + g'x   subject to   lower ≤ (x, Ax) ≤ upper

Stage by stage, the residual rows of A determine the inner variables, so x = y + Z·d with d the free variables. What is
left is a dense QP in d with the Hessian Z'HZ, which takes in only those sides that a solution has violated. The time
grows with the states, where a factorisation of the whole system grows with their cube and suffers from pivoting.
Nocedal and Wright, Numerical Optimization, 2nd edition (2006), sections 15.3 and 16.2.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.dense_qp import DenseQp, curves_upwards, made_convex
from motune.solvers.pattern import Pattern
from motune.solvers.program import Instance, Program
from motune.solvers.substitution import Dense, Sparse, quietly, substitution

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
    """The residual rows of one use. Stages of the same pattern share what solves them, which `known` keeps."""

    def __init__(
        self, matrix: Pattern, rows: np.ndarray, inner: np.ndarray, known: dict[bytes, Sparse | Dense]
    ) -> None:
        at, local_rows = matrix.in_rows(rows)
        read = np.zeros(matrix.shape[1], dtype=bool)
        read[matrix.columns[at]], read[inner] = True, False
        self.rows, self.inner, self.outer = rows + matrix.shape[1], inner, np.flatnonzero(read)
        position = np.zeros(len(read), dtype=int)
        position[np.append(inner, self.outer)] = np.arange(width := len(inner) + len(self.outer))
        places = local_rows, position[matrix.columns[at]]
        if (key := np.array(places).tobytes()) not in known:
            known[key] = substitution(Pattern([places], len(rows), width))
        self.at, self.solver = at[np.lexsort(places)], known[key]
        self.prepared: Any = None
        self.width = 1  # of the columns of (y, Z) that reach it


class NullSpace:
    """Called as `ActiveSet` is. Where H is not convex, the answer is that of a convex QP near it."""

    def __init__(self, hessian: Pattern, matrix: Pattern, program: Program) -> None:
        self._hessian, self._matrix, self._size, known = hessian, matrix, matrix.shape[1], dict[bytes, Sparse | Dense]()
        self._stages = [_Stage(matrix, *each, known) for each in program.stages]
        self._dynamics_at, self._dynamics = np.concatenate([each.at for each in self._stages]), np.zeros(0)
        self._curved, compact = np.unique(hessian.rows, return_inverse=True)
        places = compact, np.searchsorted(self._curved, hessian.columns)
        self._curvature = ca.MX.sym("h", Pattern([places], len(self._curved), len(self._curved)).sparsity)
        self._inner, self._residual = np.zeros((2, sum(matrix.shape)), dtype=bool)
        for each in self._stages:
            self._inner[each.inner] = self._residual[each.rows] = True
        last = np.arange(-program.state_count, 0)
        self._ends = np.array([each.inner.take(last, mode="wrap") for each in self._stages])
        self._early = (program.blocks[0].count + 1) // 2
        self._dense, self._free, self._basis = DenseQp(), np.full(1, -1), np.zeros((0, 0))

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
        self._a = a
        try:
            with quietly():
                y, z = self._solutions(a, lower, upper)
        except (RuntimeError, np.linalg.LinAlgError):  # a stage is singular
            return None
        if not (np.isfinite(y).all() and self._mild):
            return None
        at_y = np.append(y, self._matrix.times(a, y))
        lower, upper, free, equal = lower - at_y, upper - at_y, self._free, lower == upper
        candidate = ~self._residual
        candidate[: self._size] = self._inner[: self._size]
        equal &= candidate
        known = np.zeros(len(lower)) if known is None else known
        high = 1e3 * known > np.abs(upper)
        expected, usable = equal | high | (-1e3 * known > np.abs(lower)), candidate.copy()
        usable[free] = True
        curved = z[self._curved]
        self._reduced = curved.T @ self._pulled(h, curved)[0].reshape(curved.shape)
        sides, slope = np.flatnonzero(expected & usable), (g + self._hessian.times(h, y)) @ z
        convex = made_convex(self._reduced, slope, self._sides(sides), np.where(high, upper, lower)[sides])
        chosen = np.flatnonzero(expected & candidate)
        while True:
            sides = np.append(free, chosen)
            if not (found := self._dense(*convex, self._sides(chosen), lower[sides], upper[sides])):
                return None
            x = z @ found[0]
            values = np.append(x, self._matrix.times(a, x))
            candidate[chosen] = False
            violation = np.where(candidate, np.maximum(lower - values, values - upper), 0.0)
            violated = np.flatnonzero(violation > _EXACT)
            if not len(violated):
                break
            chosen = np.append(chosen, violated[np.argsort(-violation[violated])[: len(free) + len(chosen)]])
        multipliers = np.zeros(len(lower))
        multipliers[sides] = found[1]
        self._active = np.flatnonzero(equal | (np.abs(multipliers) > _EXACT))
        return y + x, self._completed(multipliers, g + self._hessian.times(h, y + x))

    def _solutions(self, a: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and Z. They are the columns of one array, of which a stage solves only those that have reached it."""
        fixed, stages = lower[: self._size] == upper[: self._size], self._stages
        if not np.array_equal(free := np.flatnonzero(~fixed & ~self._inner[: self._size]), self._free):
            self._lay_out(free)
        basis, dynamics = self._basis, a[self._dynamics_at]
        changed, self._dynamics = not np.array_equal(dynamics, self._dynamics), np.zeros(0)
        basis[:, 0] = np.where(fixed, lower[: self._size], 0.0)
        for each in stages:
            if changed:
                each.prepared = each.solver.prepared(a[each.at])
            own = basis[:, : each.width if changed else 1]
            own[each.inner] = each.solver.forward(each.prepared, own[each.outer], lower[each.rows])
        if changed:  # a poor scale makes Z large at once, and an unstable plant only late
            peaks = np.abs(basis[self._ends, 1:]).max(axis=(1, 2))
            self._mild = peaks.max() < max(_AMPLIFIED, _AMPLIFIED**0.5 * peaks[: self._early].max())
        self._dynamics = dynamics
        return basis[:, 0].copy(), basis[:, 1:]

    def _lay_out(self, free: np.ndarray) -> None:
        width = 1 + len(free)
        self._free, self._basis, self._dynamics = free, np.zeros((self._size, width)), np.zeros(0)
        reach, grain = np.ones(self._size, dtype=int), 1 + width // 8  # each width needs a function of its own
        self._basis[free, 1 + np.arange(len(free))], reach[free] = 1, 2 + np.arange(len(free))
        for each in self._stages:
            reach[each.inner] = each.width = min(-(-int(reach[each.outer].max(initial=1)) // grain) * grain, width)
        z = ca.MX.sym("z", len(free), len(self._curved))
        self._pulled = Buffered(ca.Function("pulled", [self._curvature, z], [ca.densify(z @ self._curvature)]))

    def _sides(self, which: np.ndarray) -> np.ndarray:
        """These rows of (Z, AZ)."""
        is_row = which >= self._size
        slopes = self._basis[np.where(is_row, 0, which)]
        if is_row.any():
            at, owner = self._matrix.in_rows(which[is_row] - self._size)
            read, position = np.unique(self._matrix.columns[at], return_inverse=True)
            rows = np.zeros((is_row.sum(), len(read)))
            rows[owner, position] = self._a[at]
            slopes[is_row] = rows @ self._basis[read]
        return slopes[:, 1:]

    def _completed(self, multipliers: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """With those of the residual rows and the fixed variables, which make the Lagrangian flat."""
        size = self._size
        slope += multipliers[:size] + self._matrix.transposed_times(self._a, multipliers[size:])
        for each in reversed(self._stages):
            multipliers[each.rows], pull = each.solver.backward(each.prepared, slope[each.inner])
            slope[each.outer] += pull
        fixed = ~self._inner[:size]
        fixed[self._free] = False
        multipliers[:size][fixed] = -slope[fixed]
        return multipliers
