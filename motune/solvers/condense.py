"""Linearise every use of an element and eliminate its inner variables, all uses at once.

    r + R_o·Δo + R_i·Δi = 0   gives   (Δo, Δi) = L·e,  with e = (Δo, 1)

so the cost's model becomes ½ e'(L'HL)e + g'L·e, and the constraints c + C·L·e. Quirynen, Gros, Houska and Diehl,
"Lifted collocation integrators for direct optimal control in ACADO toolkit", Mathematical Programming Computation 9
(2017).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.program import Element


@dataclass(frozen=True, eq=False)
class Condensed:
    """The first axis runs over the uses. With e = (step in the outer variables, 1):

    all local variables move by `lift` @ e, the constraints become `constraints` @ e, and the cost changes by
    ½ e'·`model`·e plus a constant.
    """

    lift: np.ndarray
    constraints: np.ndarray
    model: np.ndarray
    jacobian: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class Condenser:
    def __init__(self, element: Element, count: int, exact: bool) -> None:
        self.element, self.count, self.exact = element, count, exact
        self._fresh = False  # whether the results belong to the arguments

    @cached_property
    def _evaluate(self) -> Buffered:
        element = self.element
        hessian = element.hessian if self.exact else element.gauss_newton
        gradient = ca.densify(ca.gradient(ca.dot(element.weights, element.costs), element.variables))
        function = element.function(element.rows, element.jacobian, gradient, hessian, element.costs, curvature=True)
        return Buffered(function.map("uses", "serial", self.count, [1], []))

    @cached_property
    def _places(self) -> dict[int, np.ndarray]:
        """Of the Jacobian's and the Hessian's nonzeros, in the uses' dense matrices."""
        places, width = {}, self.element.variables.numel()
        for output in (1, 3):
            pattern = self._evaluate.function.sparsity_out(output)
            rows, columns = (np.array(each, dtype=int) for each in pattern.get_triplet())
            places[output] = (columns // width * pattern.size1() + rows) * width + columns % width
        return places

    def jacobian(self, local: np.ndarray) -> np.ndarray:
        self._evaluate(local)
        self._fresh = False
        return self._dense(1, self.element.rows.numel())

    def evaluate(self, local: np.ndarray, weights: np.ndarray, multipliers: np.ndarray | float) -> list[np.ndarray]:
        """The rows come first and the costs last. A line search's last point is the next one to be condensed."""
        given = local.ravel(), weights, np.ravel(multipliers)
        if not (self._fresh and all((a == b).all() for a, b in zip(given, self._evaluate.arguments, strict=True))):
            self._fresh = False
            self._evaluate(*given)
            self._fresh = True
        return self._evaluate.results

    def _dense(self, output: int, height: int) -> np.ndarray:
        matrix = np.zeros((self.count, height, self.element.variables.numel()))
        matrix.ravel()[self._places[output]] = self._evaluate.results[output]
        return matrix

    def __call__(
        self,
        local: np.ndarray,
        weights: np.ndarray,
        multipliers: np.ndarray | float,
        dynamics: np.ndarray | None = None,
    ) -> Condensed:
        """`dynamics` replaces the Jacobian of the residual. Raises LinAlgError when the linearisation is unusable."""
        count, outer, inner = self.count, self.element.outer_size, self.element.inner_size
        results = self.evaluate(local, weights, multipliers)
        if not np.isfinite(np.concatenate(results)).all():
            raise np.linalg.LinAlgError("the equations or their slopes gave NaN or infinity")
        rows, gradient = results[0].reshape(count, -1), results[2].reshape(count, -1).copy()
        jacobian = self._dense(1, rows.shape[1])
        hessian = self._dense(3, outer + inner)
        if dynamics is not None:
            jacobian[:, :inner] = dynamics[..., :inner, :]

        lift = np.zeros((count, outer + inner, outer + 1))
        lift[:, :outer, :outer] = np.eye(outer)
        if inner:
            known = np.concatenate([jacobian[:, :inner, :outer], rows[:, :inner, None]], axis=2)
            lift[:, outer:] = -np.linalg.solve(jacobian[:, :inner, outer:], known)
        constraints = jacobian[:, inner:] @ lift
        constraints[:, :, outer] += rows[:, inner:]
        pulled = hessian @ lift
        pulled[:, :, outer] += gradient
        return Condensed(lift, constraints, lift.transpose(0, 2, 1) @ pulled, jacobian, gradient, hessian)
