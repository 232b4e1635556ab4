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
from motune.solvers.substitution import quietly

_SOLVES, _PATIENT_SOLVES = 8, 40
_NEAR = 1e-5  # a side this close to the zero step is first taken to be active
_EXACT = 1e-9
_INSIDE = 1e-11  # bounds often guard a root or a logarithm
_DEFINITE = 1e-9  # on the diagonal, in place of pivoting; a further solve takes its error out again


class ActiveSet:
    """For these patterns of H and A. An answer meets the first-order conditions."""

    def __init__(self, hessian: Any, matrix: Any) -> None:
        height, self._size = matrix.shape
        self._variable = np.arange(self._size + height) < self._size
        h, a, g = ca.MX.sym("h", hessian), ca.MX.sym("a", matrix), ca.MX.sym("g", self._size)
        # The unknowns are x, then the rows' multipliers. Those that are `free` are corrected, from the `start`.
        free, target, start = (ca.MX.sym(name, self._size + height) for name in ("free", "target", "start"))
        whole = ca.blockcat(h, a.T, a, ca.MX(height, height))
        whole = ca.project(whole, whole.sparsity() + ca.Sparsity.diag(whole.size1()))
        rows, columns = whole.sparsity().get_triplet()
        system = ca.sparsity_cast(whole.nz[:] * free[rows] * free[columns], whole.sparsity())
        system += ca.diag(np.where(self._variable, 1.0, -1.0) * (1 + _DEFINITE - free))
        known = ca.vertcat(-g, target[self._size :, :])
        found = start + ca.solve(system, free * (known - whole @ start), "ldl")
        outputs = [found, known - whole @ found, system]
        self._solve = Buffered(ca.Function("active_set", [h, g, a, free, target, start], outputs))
        self._pattern = system.sparsity()

    @cached_property
    def _factoriser(self) -> Any:
        return ca.Linsol("inertia", "ldl", self._pattern)

    def was_minimum(self) -> bool:
        """Whether H curves upwards along the last answer's active constraints, as the system's inertia tells."""
        system = ca.DM(self._pattern, self._solve.results[2].tolist())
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
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution, and the multipliers of its bounds and rows.

        With the multipliers `known` from the step before, the caller iterates, so the answer is not refined.
        """
        variable, equal = self._variable, lower == upper
        if known is None:
            low, high, found = lower > -_NEAR, upper < _NEAR, np.zeros(len(lower))
        else:
            low, high, found = -1e3 * known > -lower, 1e3 * known > upper, np.where(variable, 0.0, known)
        low, high = equal | low, high & ~low & ~equal
        margin, tolerance = np.where(equal, 0.0, _INSIDE), _EXACT * min(np.abs(g).max(initial=0), 1.0) + 1e-13
        accuracy = _EXACT if known is None else np.inf
        for number in range(_SOLVES if known is None else _PATIENT_SOLVES):
            active = low | high
            free = active != variable
            target = np.where(low, lower + margin, np.where(high, upper - margin, 0.0))
            with quietly():
                found, residual, _ = self._solve(h, g, a, free, target, np.where(free, found, target))
            if self._solve.failed or not np.isfinite(residual).all():
                return None
            # A row that is not active has the target 0, and a variable that is has its multiplier left over.
            values, multipliers = np.where(variable, found, -residual), np.where(variable, residual, found)
            now_low = equal | np.where(active, low & (multipliers <= tolerance), values < lower - _EXACT)
            now_high = np.where(active, high & (multipliers >= -tolerance), values > upper + _EXACT)
            if (now_low == low).all() and (now_high == high).all() and np.abs(residual * free).max() <= accuracy:
                return found[: self._size].copy(), np.where(active, multipliers, 0.0)
            if number >= _SOLVES - 1:  # changing all at once is going round in circles
                wrong = np.where(active, np.abs(multipliers), np.maximum(lower - values, values - upper))
                kept = np.arange(len(low)) != np.where((now_low != low) | (now_high != high), wrong, -1).argmax()
                now_low, now_high = np.where(kept, low, now_low), np.where(kept, high, now_high)
            low, high = now_low, now_high
        return None
