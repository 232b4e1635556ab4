"""A QP whose active constraints are nearly known: a few linear solves, each a tenth of a QP solver's time.

    minimise  ½ x'Hx + g'x   subject to   lower ≤ (x, Ax) ≤ upper

The sides taken to be active are solved as equalities. Then every violated side is added, and every side whose
multiplier has the wrong sign is dropped. This need not converge, so it may give no answer. Hintermüller, Ito and
Kunisch, "The primal-dual active set strategy as a semismooth Newton method", SIAM Journal on Optimization 13 (2002).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.pattern import Pattern
from motune.solvers.substitution import quietly

_SOLVES, _PATIENT_SOLVES = 8, 40
_NEAR = 1e-5  # a side this close to the zero step is first taken to be active
_EXACT = 1e-9
_INSIDE = 1e-11  # bounds often guard a root or a logarithm
_DEFINITE = 1e-9  # on the diagonal, in place of pivoting; a further solve takes its error out again
_HELD = 1e60  # on the diagonal, it takes an unknown out of the system


class ActiveSet:
    """For these patterns of H and A. An answer meets the first-order conditions."""

    def __init__(self, hessian: Pattern, matrix: Pattern) -> None:
        height, self._size = matrix.shape
        count = self._size + height
        self._variable, rows, diagonal = np.arange(count) < self._size, self._size + matrix.rows, np.arange(count)
        places = (hessian.rows, hessian.columns), (rows, matrix.columns), (matrix.columns, rows), (diagonal, diagonal)
        self._pattern, self._signs = Pattern(places, count, count), np.where(self._variable, 1.0, -1.0)
        self._diagonal = self._pattern.slots[-count:]
        # The unknowns are x, then the rows' multipliers. Those that are `free` are corrected, from the `start`.
        whole = ca.MX.sym("whole", self._pattern.sparsity)
        known, free, start = (ca.MX.sym(name, count) for name in ("known", "free", "start"))
        system = ca.MX(whole)
        system.nz[self._diagonal.tolist()] += self._signs * (_DEFINITE + _HELD * (1 - free))
        found = start + free * ca.solve(system, free * (known - (start.T @ whole).T), "ldl")
        outputs = [found, known - (found.T @ whole).T]
        self._solve = Buffered(ca.Function("active_set", [free, start, known, whole], outputs))

    @cached_property
    def _factoriser(self) -> Any:
        return ca.Linsol("inertia", "ldl", self._pattern.sparsity)

    def was_minimum(self) -> bool:
        """Whether H curves upwards along the last answer's active constraints, as the system's inertia tells."""
        free, _, _, whole = (each.copy() for each in self._solve.arguments)
        whole[self._diagonal] += self._signs * (_DEFINITE + _HELD * (1 - free))
        system = ca.DM(self._pattern.sparsity, whole.tolist())
        with quietly():
            self._factoriser.nfact(system)
        return bool(self._factoriser.neig(system) == len(self._variable) - self._size)

    def __call__(
        self,
        h: np.ndarray,
        g: np.ndarray,
        a: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        known: np.ndarray | None = None,
        earlier: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution, and the multipliers of its bounds and rows.

        With the multipliers `known` from the step before, the caller iterates, so the answer is not refined. Those
        of an `earlier` QP say nothing of the sides, but from them one solve is often accurate enough.
        """
        variable, equal = self._variable, lower == upper
        if known is None:
            low, high, found = lower > -_NEAR, upper < _NEAR, np.zeros(len(lower))
            if earlier is not None:
                found[self._size :] = earlier[self._size :]
        else:
            low, high, found = -1e3 * known > -lower, 1e3 * known > upper, np.where(variable, 0.0, known)
        low, high = equal | low, high & ~low & ~equal
        margin, tolerance = np.where(equal, 0.0, _INSIDE), _EXACT * min(np.abs(g).max(initial=0), 1.0) + 1e-13
        accuracy = 10 * _EXACT if known is None else np.inf
        self._solve.arguments[3][:] = self._pattern.summed([h, a, a, np.zeros(len(lower))])
        on_lower, on_upper, below, above = lower + margin, upper - margin, lower - _EXACT, upper + _EXACT
        for number in range(_SOLVES if known is None else _PATIENT_SOLVES):
            active = low | high
            free = active != variable
            target = np.where(low, on_lower, np.where(high, on_upper, 0.0))
            with quietly():
                sides = np.concatenate([-g, target[self._size :]])
                found, residual = self._solve(free, np.where(free, found, target), sides)
            if self._solve.failed or not np.isfinite(residual).all():
                return None
            # A row that is not active has the target 0, and a variable that is has its multiplier left over.
            values, multipliers = np.where(variable, found, -residual), np.where(variable, residual, found)
            now_low = equal | np.where(active, low & (multipliers <= tolerance), values < below)
            now_high = np.where(active, high & (multipliers >= -tolerance), values > above)
            if (now_low == low).all() and (now_high == high).all() and np.abs(residual * free).max() <= accuracy:
                return found[: self._size].copy(), np.where(active, multipliers, 0.0)
            if number >= _SOLVES - 1:  # changing all at once is going round in circles
                wrong = np.where(active, np.abs(multipliers), np.maximum(lower - values, values - upper))
                kept = np.arange(len(low)) != np.where((now_low != low) | (now_high != high), wrong, -1).argmax()
                now_low, now_high = np.where(kept, low, now_low), np.where(kept, high, now_high)
            low, high = now_low, now_high
        return None
