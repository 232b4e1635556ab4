"""One interval of a model as equations: three-point Radau collocation, or the update in discrete time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from motune.model.equations import Equations
from motune.model.model import column
from motune.solvers.program import stack

DEGREE = 3


@dataclass(frozen=True, eq=False)
class Interval:
    """`inner` holds scaled variables and ends with (x, z) at the interval's end; `residual` = 0 determines them."""

    inner: Any
    residual: Any
    points: list[tuple[Any, Any]]  # (x, z) in the model's units, the interval's end last
    quadrature: list[float]  # each point's share of the interval
    variable: np.ndarray  # for each inner variable, its position in (x, z)


def collocate(equations: Equations, elements: int, x: Any, u: Any, v: Any, p: Any, step: Any) -> Interval:
    """The interval that starts at `x`. All arguments are in the model's units."""
    model = equations.model
    x_scale, z_scale = column(model.states, "scale"), column(model.algebraics, "scale")
    nx, nz = len(x_scale), len(z_scale)
    system = equations.function(equations.f, equations.g / equations.row_sizes(equations.g))
    scaled = [(ca.SX.sym("x", nx), ca.SX.sym("z", nz)) for _ in range(1 if model.discrete else elements * DEGREE)]
    points = [(states * x_scale, algebraics * z_scale) for states, algebraics in scaled]
    inner = stack([each for pair in scaled for each in pair])
    variable = np.tile(np.arange(nx + nz), len(points))
    if model.discrete:
        before = ca.SX.sym("z", nz)
        following, consistent = system(x, before * z_scale, u, v, p)
        residual = stack([consistent, scaled[0][0] - following / x_scale, system(*points[0], u, v, p)[1]])
        return Interval(stack([before, inner]), residual, points, [1.0], np.concatenate([variable[nx:], variable]))

    slopes, _, shares = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))
    rows, left = [], x / x_scale
    for first in range(0, len(points), DEGREE):
        polynomial = ca.horzcat(left, *[states for states, _ in scaled[first : first + DEGREE]]) @ slopes
        for j in range(DEGREE):
            rate, consistent = system(*points[first + j], u, v, p)
            rows += [polynomial[:, j] - (step / elements) * rate / x_scale, consistent]
        left = scaled[first + DEGREE - 1][0]
    return Interval(inner, stack(rows), points, (shares.full().ravel() / elements).tolist() * elements, variable)
