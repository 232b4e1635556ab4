"""The model from one sample to the next, on the controller's own mesh, with its slopes."""

from __future__ import annotations

import casadi as ca
import numpy as np

from motune.errors import SolveError
from motune.model.buffered import Buffered
from motune.model.equations import Equations
from motune.model.model import column
from motune.ocp.collocation import collocate
from motune.reasons import Reason
from motune.solvers.program import stack

_NEWTON_STEPS = 40


class Sampled:
    """x⁺ = F(x, u, p), in the model's units. Time-invariant variables stay at their initial values."""

    def __init__(self, equations: Equations, step: float, elements: int) -> None:
        self.equations, model = equations, equations.model
        x, _, u, _, p = equations.symbols
        self.interval = interval = collocate(equations, elements, x, u, column(model.variables, "initial"), p, step)
        known = stack([x, u, p])
        slopes = [ca.densify(ca.jacobian(interval.residual, each).T) for each in (interval.inner, known)]
        self._system = Buffered(ca.Function("interval", [interval.inner, known], [interval.residual, *slopes]))
        self._scales = column((*model.states, *model.algebraics), "scale")
        self._count, self._z = len(model.states), equations.start()[1]

    def inner(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The interval's scaled inner variables, by damped Newton steps. Raises SolveError."""
        inner, known = (np.append(x, self._z) / self._scales)[self.interval.variable], np.concatenate([x, u, p])
        with np.errstate(all="ignore"):
            residual, jacobian, _ = self._system(inner, known)
            for _ in range(_NEWTON_STEPS):
                size = float(np.linalg.norm(residual))
                try:
                    step = np.linalg.solve(jacobian.reshape(len(inner), -1), -residual)
                except np.linalg.LinAlgError:
                    break
                if (np.abs(step) <= 1e-10 * (1 + np.abs(inner))).all():
                    return inner + step
                for length in 0.5 ** np.arange(12):
                    if np.linalg.norm(self._system(inner + length * step, known)[0]) < max(size, 1e-9):
                        break
                inner = inner + length * step
        raise SolveError(Reason.NO_PREDICTION)

    def end_state(self, inner: np.ndarray) -> np.ndarray:
        return (inner[len(inner) - len(self._scales) :] * self._scales)[: self._count]

    def advance(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.end_state(self.inner(x, u, p))

    def linearize(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x⁺, and dx⁺/d(x, u, p)."""
        inner = self.inner(x, u, p)
        _, own, known = (each.reshape(len(inner), -1) for each in self._system.results)
        slopes = -np.linalg.solve(own, known)[len(inner) - len(self._scales) :][: self._count]
        return self.end_state(inner), slopes * self._scales[: self._count, None]
