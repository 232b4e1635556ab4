"""Newton's method from a neighbouring solution: a third of IPOPT's time, when it works.

    minimise  f(x)   subject to   lower ≤ (x, g(x)) ≤ upper

Each step solves the QP with the exact Hessian of f + λ·g. Nocedal and Wright, Numerical Optimization, 2nd edition
(2006), section 18.1; the test of the inertia is their theorem 16.3.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.active_set import ActiveSet

_ITERATIONS = 8
_TOLERANCE = 1e-8
_FAR = 2.0  # a step in the scaled variables, beyond which the start was no neighbour


class Found(NamedTuple):
    x: np.ndarray
    lam_x: np.ndarray
    lam_g: np.ndarray


class Newton:
    """It has no line search, so it answers only with a proven local minimum: optimal to first and second order."""

    def __init__(self, problem: dict[str, Any], derivatives: dict[str, Any]) -> None:
        x, p, multipliers = problem["x"], problem["p"], ca.MX.sym("multipliers", problem["g"].numel())
        (f, gradient), (g, jacobian) = derivatives["grad_f"](x, p), derivatives["jac_g"](x, p)
        hessian = ca.triu2symm(derivatives["hess_lag"](x, p, 1, multipliers))
        slope = gradient + (multipliers.T @ jacobian).T
        outputs = [*map(ca.densify, (f, g, slope, gradient)), jacobian, hessian]
        self._evaluate = Buffered(ca.Function("newton", [x, p, multipliers], outputs))
        self._step = ActiveSet(hessian.sparsity(), jacobian.sparsity())

    def __call__(self, start: Found, p: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Found | None:
        """`lower` and `upper` bound the variables, then the rows."""
        size, ceiling = len(start.x), np.inf
        x, multipliers = np.clip(start.x, lower[:size], upper[:size]), np.append(start.lam_x, start.lam_g)
        for iteration in range(_ITERATIONS + 1):
            results = self._evaluate(x, p, multipliers[size:])
            if not all(np.isfinite(each).all() for each in results):
                return None
            (f,), g, slope, gradient, jacobian, hessian = results
            below, above = lower - np.append(x, g), upper - np.append(x, g)
            feasible = max(below.max(), -above.min()) <= _TOLERANCE
            if not iteration:
                ceiling = f + 1e-6 if feasible else np.inf
            elif feasible and _is_optimal(slope + multipliers[:size], multipliers, below, above):
                proven = f <= ceiling and self._step.was_minimum()
                return Found(x, multipliers[:size], multipliers[size:]) if proven else None
            step = self._step(hessian, gradient, jacobian, below, above, multipliers)
            if step is None or np.abs(step[0]).max() > _FAR:
                return None
            x, multipliers = np.clip(x + step[0], lower[:size], upper[:size]), step[1]
        return None


def _is_optimal(slope: np.ndarray, multipliers: np.ndarray, below: np.ndarray, above: np.ndarray) -> bool:
    """The Lagrangian is flat, and each multiplier's constraint is active on the side that its sign says."""
    slack = np.where(multipliers < -_TOLERANCE, below, np.where(multipliers > _TOLERANCE, above, 0.0))
    flat = np.abs(slope).max() <= _TOLERANCE * max(np.abs(multipliers).mean() / 100, 1.0)
    return bool(flat and np.abs(slack).max() <= _TOLERANCE)
