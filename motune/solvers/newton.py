"""Newton's method from a neighbouring solution: a third of IPOPT's time, when it works.

    minimise  f(x)   subject to   lower ≤ (x, g(x)) ≤ upper

Each step solves the QP with the exact Hessian of f + λ·g. Nocedal and Wright, Numerical Optimization, 2nd edition
(2006), section 18.1; the test of the inertia is their theorem 16.3.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from motune.solvers.active_set import ActiveSet
from motune.solvers.linearization import Expansion, Goal, Linearization
from motune.solvers.null_space import NullSpace
from motune.solvers.program import Program

_ITERATIONS, _PATIENT_ITERATIONS = 8, 50
_LENGTHS = 0.5 ** np.arange(10)
_TOLERANCE = 1e-8
_FAR = 2.0  # a step in the scaled variables, beyond which the start was no neighbour


class Found(NamedTuple):
    x: np.ndarray
    lam_x: np.ndarray
    lam_g: np.ndarray


class Newton:
    """It answers only with a proven local minimum: optimal to first and second order.

    If `wide`, it takes its steps in the null space. Those descend, so it can shorten them and start from afar.
    """

    def __init__(self, program: Program, cost_rows: int, *, wide: bool) -> None:
        self._expand, self._from_afar = Linearization(program, cost_rows), wide
        hessian, self._pattern = self._expand.hessian, self._expand.jacobian
        self._step = NullSpace(hessian, self._pattern, program) if wide else ActiveSet(hessian, self._pattern)

    def __call__(self, start: Found, goal: Goal, lower: np.ndarray, upper: np.ndarray) -> Found | None:
        """`lower` and `upper` bound the variables, then the rows."""
        size, ceiling, merit = len(start.x), np.inf, _Merit(lower[len(start.x) :], upper[len(start.x) :])
        x, multipliers = np.clip(start.x, lower[:size], upper[:size]), np.append(start.lam_x, start.lam_g)
        here = self._expand(x, goal, start.lam_g)
        for iteration in range(_PATIENT_ITERATIONS if self._from_afar else _ITERATIONS + 1):
            if not here:
                return None
            values = np.concatenate([x, here.g])
            below, above, allowed = lower - values, upper - values, _TOLERANCE + self._rounding(x, here.jacobian)
            feasible = (np.maximum(below, -above) <= allowed).all()
            if not iteration:
                ceiling = here.f + 1e-6 if feasible else np.inf
            elif (
                feasible
                and self._is_flat(here, x, multipliers)
                and (_slack(multipliers, below, above) <= allowed).all()
            ):
                proven = here.f <= ceiling and self._step.was_minimum()
                return Found(x, multipliers[:size], multipliers[size:]) if proven else None
            step = self._step(here.hessian, here.gradient, here.jacobian, below, above, multipliers)
            if step is None or (np.abs(step[0]).max() > _FAR and not self._from_afar):
                return None
            if self._from_afar:
                merit.begin(here, step[1][size:])
            for length in _LENGTHS:
                moved = np.clip(x + length * step[0], lower[:size], upper[:size])
                pulled = multipliers + length * (step[1] - multipliers)
                here = self._expand(moved, goal, pulled[size:])
                if not self._from_afar or (here and merit.accepts(here)):
                    break
            else:
                return None
            x, multipliers = moved, pulled
        return None

    def _is_flat(self, here: Expansion, x: np.ndarray, multipliers: np.ndarray) -> bool:
        """Of the Lagrangian."""
        slope = here.gradient + self._pattern.transposed_times(here.jacobian, multipliers[len(x) :])
        error = np.abs(slope + multipliers[: len(x)]) * np.maximum(np.abs(x), 1)
        return bool(error.max() <= _TOLERANCE * max(np.abs(multipliers).mean() / 100, 1.0))

    def _rounding(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray | float:
        """What the arithmetic leaves of each row. It matters only where a variable's scale is far too small."""
        if np.abs(x).max() < 1e4:
            return 0.0
        return 1e-14 * np.append(np.abs(x), self._pattern.times(np.abs(jacobian), np.abs(x)))


class _Merit:
    """f + Σ price·violation must stay below the worst of its last few values, which lets full steps round a bend."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._lower, self._upper, self._prices = lower, upper, np.zeros(len(lower))
        self._past: deque[tuple[float, np.ndarray]] = deque(maxlen=3)

    def _violation(self, g: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(self._lower - g, g - self._upper), 0)

    def begin(self, here: Expansion, multipliers: np.ndarray) -> None:
        self._past.append((here.f, self._violation(here.g)))
        self._prices = np.maximum(1.5 * np.abs(multipliers), (self._prices + 1.5 * np.abs(multipliers)) / 2)

    def accepts(self, here: Expansion) -> bool:
        worst = max(cost + self._prices @ violation for cost, violation in self._past)
        return bool(here.f + self._prices @ self._violation(here.g) <= worst + _TOLERANCE * (1 + abs(worst)))


def _slack(multipliers: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """How far each multiplier's constraint is from the side that its sign says."""
    return np.abs(np.where(multipliers < -_TOLERANCE, below, np.where(multipliers > _TOLERANCE, above, 0.0)))
