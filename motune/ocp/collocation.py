"""One interval of a model as equations: three-point Radau collocation, or the update in discrete time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from motune.model.equations import Equations
from motune.model.expression import Name
from motune.model.model import Model, column
from motune.model.timing import SAME_TIME
from motune.solvers.program import stack

DEGREE = 3
_LARGEST_BLOCK = 8  # of coupled states, past which solving for them would fill in too much


Point = tuple[Any, Any, Any, Any, Any]  # (x, z, u, v, p) in the model's units


@dataclass(frozen=True, eq=False)
class Interval:
    """`inner` holds scaled variables and ends with (x, z) at the interval's end; `residual` = 0 determines them."""

    inner: Any
    residual: Any
    starts: list[Point]  # just after the interval's start, and after each of the model's breaks
    points: list[Point]  # the interval's end last
    quadrature: list[float]  # each point's share of the interval
    variable: np.ndarray  # for each inner variable, its position in (x, z)
    bounded: np.ndarray  # whether its bounds hold there


def element_counts(model: Model, elements: int) -> list[tuple[float, float, int]]:
    """Each piece of a step between the model's breaks, with its share of the elements."""
    return [(a, b, math.ceil(elements * (b - a) - 1e-6)) for a, b in pairwise((0.0, *model.breaks, 1.0))]


def collocate(
    equations: Equations, elements: int, x: Any, u: Any, v: Any, p: Any, step: Any, following: Any = None
) -> Interval:
    """The interval that starts at `x`, in the model's units. In discrete time it ends with the `following` p."""
    model = equations.model
    x_scale, z_scale = column(model.states, "scale"), column(model.algebraics, "scale")
    nx, nz = len(x_scale), len(z_scale)
    system = equations.function(equations.f, equations.g / equations.row_sizes(equations.g))
    acted_on = np.array([model.reads_input(Name(each.name)) for each in model.algebraics], dtype=bool)
    inner, rows, variable, bounded, starts, points, quadrature = (list[Any]() for _ in range(7))

    def point(states: Any, parameters: Any, held: np.ndarray | bool = True) -> Point:
        """With new algebraics, and new states unless they are given."""
        first, symbols = (nx if states is not None else 0), ca.SX.sym("inner", nx + nz)
        inner.append(symbols[first:, 0])
        variable.append(np.arange(first, nx + nz))
        bounded.append(np.append(np.ones(nx, dtype=bool), np.broadcast_to(held, nz))[first:])
        return symbols[:nx, 0] * x_scale if states is None else states, symbols[nx:, 0] * z_scale, u, v, parameters

    if model.discrete:
        starts.append(point(x, p, acted_on))
        points.append(point(None, p if following is None else following, ~acted_on))
        updated, consistent = system(*starts[0])
        rows, quadrature = [consistent, inner[-1][:nx, 0] - updated / x_scale, system(*points[0])[1]], [1.0]
    times = ca.collocation_points(DEGREE, "radau")
    (slopes, _, shares), left = ca.collocation_coeff(times), x / x_scale
    linear = _constant_slopes(equations, step) if model.breaks else None
    for begin, end, count in () if model.discrete else element_counts(model, elements):
        opening, length = equations.at_phase(p, begin + 2 * SAME_TIME), (end - begin) / count
        starts.append(point(x, opening, acted_on | bool(begin)))
        rows.append(system(*starts[-1])[1])
        for element in range(count):
            phased = [equations.at_phase(p, begin + (element + each) * length - 2 * SAME_TIME) for each in times]
            quadrature += (shares.full().ravel() * length).tolist()
            if linear is not None:
                pushes = [(step * length) * system(0, 0, u, v, each)[0] for each in phased]
                states = _solved(linear * length, slopes.full(), x, pushes)
                points += [point(*each) for each in zip(states, phased, strict=True)]
                x = states[-1]
                continue
            knots = [point(None, each) for each in phased]
            polynomial = ca.horzcat(left, *[each[:nx, 0] for each in inner[-DEGREE:]]) @ slopes
            for j, knot in enumerate(knots):
                rate, consistent = system(*knot)
                rows += [polynomial[:, j] - (step * length) * rate / x_scale, consistent]
            x, left = knots[-1][0], inner[-1][:nx, 0]
            points += knots
    if linear is not None:
        points[-1] = point(None, points[-1][-1])
        rows.append(inner[-1] - x / x_scale)
    return Interval(stack(inner), stack(rows), starts, points, quadrature, *map(np.concatenate, (variable, bounded)))


def _constant_slopes(equations: Equations, step: Any) -> np.ndarray | None:
    """step·A, if dx/dt = Ax + g(u, v, p) with small blocks of unbounded states.

    Each fraction of a step in a dead time adds an element. For such a model the collocation equations are solved here,
    so that only the interval's end is a variable, however many elements there are.
    """
    model = equations.model
    bounds = np.append(column(model.states, "min"), column(model.states, "max"))
    if model.discrete or model.algebraics or np.isfinite(bounds).any():
        return None
    slopes = step * ca.jacobian(equations.f, equations.symbols[0])
    if ca.symvar(slopes) or np.diff((slopes.sparsity() + slopes.sparsity().T).scc()[2]).max() > _LARGEST_BLOCK:
        return None
    return ca.evalf(slopes).full()


def _solved(a: np.ndarray, slopes: np.ndarray, x: Any, pushes: list[Any]) -> list[Any]:
    """The states X at an element's knots, from [x, X]·slopes = a·X + pushes."""
    inverse = np.linalg.inv(np.kron(slopes[1:].T, np.eye(len(a))) - np.kron(np.eye(DEGREE), a))
    known = stack([push - slope * x for push, slope in zip(pushes, slopes[0], strict=True)])
    return ca.vertsplit(ca.sparsify(ca.DM(inverse)) @ known, len(a))
