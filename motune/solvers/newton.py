"""Newton's method from a neighbouring solution: a third of IPOPT's time, when it works.

    minimise  f(x)   subject to   lower ≤ (x, g(x)) ≤ upper

Each step solves the QP with the exact Hessian of f + λ·g. Nocedal and Wright, Numerical Optimization, 2nd edition
(2006), section 18.1; the test of the inertia is their theorem 16.3.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.active_set import ActiveSet
from motune.solvers.assembly import linearization
from motune.solvers.null_space import NullSpace
from motune.solvers.program import Program

_ITERATIONS, _PATIENT_ITERATIONS = 8, 50
_SHORTEST = 1e-3
_TOLERANCE = 1e-8
_FAR = 2.0  # a step in the scaled variables, beyond which the start was no neighbour


class Found(NamedTuple):
    x: np.ndarray
    lam_x: np.ndarray
    lam_g: np.ndarray


class Newton:
    """It answers only with a proven local minimum: optimal to first and second order.

    Given a wide `program`, it takes its steps in the null space. Those descend, so it can shorten them and start
    from afar.
    """

    def __init__(self, problem: dict[str, Any], derivatives: dict[str, Any], program: Program | None = None) -> None:
        self._evaluate, self._from_afar = linearization(problem, derivatives), program is not None
        self._pattern, hessian = map(self._evaluate.function.sparsity_out, (4, 5))
        self._step = NullSpace(hessian, self._pattern, program) if program else ActiveSet(hessian, self._pattern)
        self._values = Buffered(
            ca.Function("values", [problem["x"], problem["p"]], [ca.densify(problem[each]) for each in "fg"])
        )

    def __call__(self, start: Found, p: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Found | None:
        """`lower` and `upper` bound the variables, then the rows."""
        size, ceiling, merit = len(start.x), np.inf, _Merit(lower[len(start.x) :], upper[len(start.x) :])
        x, multipliers = np.clip(start.x, lower[:size], upper[:size]), np.append(start.lam_x, start.lam_g)
        for iteration in range(_PATIENT_ITERATIONS if self._from_afar else _ITERATIONS + 1):
            results = self._evaluate(x, p, multipliers[size:])
            if not all(np.isfinite(each).all() for each in results):
                return None
            (f,), g, slope, gradient, jacobian, hessian = results
            below, above = lower - np.append(x, g), upper - np.append(x, g)
            allowed = _TOLERANCE + self._rounding(x, jacobian)
            feasible = (np.maximum(below, -above) <= allowed).all()
            if not iteration:
                ceiling = f + 1e-6 if feasible else np.inf
            elif feasible and _is_flat(slope, x, multipliers) and (_slack(multipliers, below, above) <= allowed).all():
                proven = f <= ceiling and self._step.was_minimum()
                return Found(x, multipliers[:size], multipliers[size:]) if proven else None
            step = self._step(hessian, gradient, jacobian, below, above, multipliers)
            if step is None or (np.abs(step[0]).max() > _FAR and not self._from_afar):
                return None
            length = 1.0
            if self._from_afar:
                merit.begin(f, g, step[1][size:])
                while not merit.accepts(*self._values(np.clip(x + length * step[0], lower[:size], upper[:size]), p)):
                    if (length := length / 2) < _SHORTEST:
                        return None
            x = np.clip(x + length * step[0], lower[:size], upper[:size])
            multipliers += length * (step[1] - multipliers)
        return None

    def _rounding(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray | float:
        """What the arithmetic leaves of each row. It matters only where a variable's scale is far too small."""
        if np.abs(x).max() < 1e4:
            return 0.0
        pattern = self._pattern
        terms = np.bincount(pattern.row(), np.abs(jacobian * x[pattern.get_col()]), pattern.size1())
        return 1e-14 * np.append(np.abs(x), terms)


class _Merit:
    """f + Σ price·violation must stay below the worst of its last few values, which lets full steps round a bend."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._lower, self._upper, self._prices = lower, upper, np.zeros(len(lower))
        self._past: deque[tuple[float, np.ndarray]] = deque(maxlen=3)

    def _violation(self, g: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(self._lower - g, g - self._upper), 0)

    def begin(self, f: float, g: np.ndarray, multipliers: np.ndarray) -> None:
        self._past.append((f, self._violation(g)))
        self._prices = np.maximum(1.5 * np.abs(multipliers), (self._prices + 1.5 * np.abs(multipliers)) / 2)

    def accepts(self, f: np.ndarray, g: np.ndarray) -> bool:
        worst = max(cost + self._prices @ violation for cost, violation in self._past)
        return bool(f[0] + self._prices @ self._violation(g) <= worst + _TOLERANCE * (1 + abs(worst)))


def _is_flat(slope: np.ndarray, x: np.ndarray, multipliers: np.ndarray) -> bool:
    """Of the Lagrangian, whose `slope` lacks the bounds' multipliers."""
    error = np.abs(slope + multipliers[: len(x)]) * np.maximum(np.abs(x), 1)
    return bool(error.max() <= _TOLERANCE * max(np.abs(multipliers).mean() / 100, 1.0))


def _slack(multipliers: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """How far each multiplier's constraint is from the side that its sign says."""
    return np.abs(np.where(multipliers < -_TOLERANCE, below, np.where(multipliers > _TOLERANCE, above, 0.0)))
