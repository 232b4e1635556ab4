"""Typical sizes of variables, so that solvers work on numbers near 1."""

from __future__ import annotations

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from motune.model.equations import Equations, flat
from motune.model.model import Model, Variable, column


def with_scales(model: Model, setpoints: Mapping[str, float], step: float, duration: float) -> Model:
    """Fill in every missing `scale`: from the start and the set point, else the bounds, else the dynamics."""
    if all(each.scale for each in model.by_name.values()):
        return model
    equations = Equations(model)
    start = equations.start()
    variables = list(model.by_name.values())
    decided = {each.name for each in (*model.inputs, *model.variables)}
    sizes = np.array(
        [
            each.scale or _stated_size(each, max(abs(value), abs(setpoints.get(each.name, 0))), each.name in decided)
            for each, value in zip(variables, np.concatenate(start[:4]), strict=True)
        ]
    )
    if model.states or model.algebraics:
        sizes = _reached_sizes(equations, start, sizes, step, duration)
    found = {
        each.name: {"scale": each.scale or float(size) or 1.0} for each, size in zip(variables, sizes, strict=True)
    }
    return model.with_variables(found)


def _stated_size(variable: Variable, magnitude: float, decided: bool) -> float:
    span = variable.max - variable.min
    # Bounds such as ±1e9 stand for "none" and say nothing of the size.
    if 0 < span < (1e3 * magnitude if magnitude else 1e8) and (decided or not magnitude):
        return span
    inside = max(variable.min, -variable.max, 0.0)  # how far the bounds keep it from zero
    one_sided = [abs(bound) for bound in (variable.min, variable.max) if 0 < abs(bound) < 1e8]
    return max(magnitude, inside) or min(one_sided, default=0.0)


def _reached_sizes(
    equations: Equations, start: list[np.ndarray], sizes: np.ndarray, step: float, duration: float
) -> np.ndarray:
    """Give variables that start at or near zero the size that the others can drive them to."""
    model = equations.model
    rates = (equations.f - equations.symbols[0]) / step if model.discrete else equations.f
    rows = ca.vertcat(rates, equations.g)
    value, jacobian = equations.function(rows, ca.jacobian(rows, ca.vertcat(*equations.symbols[:4])))(*start)
    value, jacobian = np.abs(np.nan_to_num(flat(value), posinf=0)), np.abs(np.nan_to_num(jacobian.full(), posinf=0))
    count = len(value)
    own = np.diag(jacobian).copy()
    jacobian[np.diag_indices(count)] = 0
    # A state integrates its drive until its own decay stops it; a tenth of the horizon keeps chains modest.
    memory = 1 / np.maximum(own, 10 / duration)
    memory[len(model.states) :] = 1 / np.where(own > 0, own, math.inf)[len(model.states) :]
    sizes = sizes.copy()
    sizes[count:][sizes[count:] == 0] = 1.0
    stated = np.isfinite(column((*model.states, *model.algebraics), "scale"))
    for _ in range(count):
        reach = np.minimum(memory * (value + jacobian @ sizes), 1e12)
        unsized = ~stated & (sizes[:count] < 1e-6 * reach)
        if not unsized.any():
            break
        sizes[:count][unsized] = reach[unsized]
        stated |= unsized
    return sizes
