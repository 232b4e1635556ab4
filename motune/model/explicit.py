"""Equal steps of Dormand and Prince's pair (1980) over the time span 0..1, with its estimate of the error.

On a mild plant this takes a tenth of the time of an integrator that chooses its steps.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered

DORMAND_PRINCE = (
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
)
ERROR = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]
_MOST_STEPS = 12  # between two reported points
_INLINED = 3000  # operations, beyond which the rates are called and not copied into each stage


class Explicit:
    """For a `system` as CasADi's integrators take it, whose states are near 1. It reports that many `points`."""

    def __init__(self, system: dict[str, Any], points: int, tolerance: float) -> None:
        self._points, self._allowed = points, 10 * tolerance
        rate = ca.Function("rate", [system["x"], system["p"]], [ca.densify(system["ode"])], {"cse": True})
        kind = ca.SX if rate.n_instructions() < _INLINED else ca.MX
        y, data, length = kind.sym("y", rate.nnz_in(0)), kind.sym("data", rate.nnz_in(1)), kind.sym("length")
        slopes = [rate(y, data)]
        for row in DORMAND_PRINCE:
            reached = y + length * (ca.horzcat(*slopes) @ ca.DM(row))
            slopes.append(rate(reached, data))
        error = ca.fabs(length * (ca.horzcat(*slopes) @ ca.DM(ERROR))) / (0.1 + ca.fabs(reached))
        self._step = ca.Function("step", [y, data, length], [reached, ca.sum1(error)], {"cse": kind is ca.SX})
        self._built: dict[tuple[int, int], Buffered] = {}

    def __call__(self, starts: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the states at the reported points, and whether they are accurate."""
        ends, errors = self._taken(starts, data, 1)
        for k in np.flatnonzero(~(errors <= self._allowed)):
            steps = 1.0
            while (steps := steps * 1.2 * (errors[k] / self._allowed) ** 0.2) <= _MOST_STEPS:
                (ends[k],), (errors[k],) = self._taken(starts[k : k + 1], data[k], steps := math.ceil(steps))
                if errors[k] <= self._allowed:
                    break
        return ends, errors <= self._allowed

    def _taken(self, starts: np.ndarray, data: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        count, total = len(starts), steps * self._points
        if (count, steps) not in self._built:
            y, given = (ca.MX.sym("given", self._step.nnz_in(i)) for i in (0, 1))
            reached, errors = self._step.mapaccum(total)(y, given, 1 / total)
            outputs = [reached[:, steps - 1 :: steps], errors]
            self._built[count, steps] = Buffered(ca.Function("steps", [y, given], outputs).map(count))
        ends, errors = self._built[count, steps](starts, data)
        return ends.reshape(count, self._points, -1).copy(), errors.reshape(count, -1).max(axis=1)
