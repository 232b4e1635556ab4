"""A whole program's sparse derivatives, summed from those of its elements. With d = J(x) − origin:

    f = cost·d + t_cost·t,   g = (the program's rows,  mix·d + slopes·t)

The variables are (x, t), and the parameters (data, cost, t_cost, mix by columns, slopes, origin).
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from motune.solvers.pattern import Pattern, places_of
from motune.solvers.program import Program


def nlp(program: Program, extra: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """With `extra` rows on the costs: the problem and its derivatives, as `nlpsol` takes them."""
    size, count = program.size, program.cost_count
    x = ca.MX.sym("x", size + 1)
    offsets = np.cumsum([0, program.data_size, count, 1, extra * count, extra, count]).tolist()
    p = ca.MX.sym("p", offsets[-1])
    data, cost, t_cost, mix, slopes, origin = ca.vertsplit(p, offsets)
    mix, t = ca.reshape(mix, extra, count), x[size]
    scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", program.row_count + extra)
    weights = scale * cost + (mix.T @ multipliers[program.row_count :] if extra else 0)
    everything = ca.vertcat(x[:size], data)

    rows, costs, row_slopes, cost_slopes, curvature = [], -origin, [], [], []
    for block, own in zip(program.blocks, program.rows, strict=True):
        element, uses = block.element, block.count
        local = ca.reshape(everything[block.index.ravel().tolist()], -1, uses)
        where = np.where(block.index < size, block.index, -1)
        cost_rows = np.broadcast_to(np.arange(count), (uses, count))
        own_rows, own_costs = element.values.map(uses)(local)
        costs += ca.sum2(own_costs)
        cost_slopes.append(_scattered(element.cost_slopes, [local], cost_rows, where))
        own_multipliers = ca.MX(0, uses)
        if own.size:
            rows.append(ca.vec(own_rows))
            row_slopes.append(_scattered(element.slopes, [local], own, where))
            own_multipliers = ca.reshape(multipliers[own.ravel().tolist()], -1, uses)
        curvature.append(
            _scattered(element.curvature, [local, ca.repmat(weights, 1, uses), own_multipliers], where, where)
        )

    cost_jacobian = _assembled(cost_slopes, count, size)
    f = ca.dot(cost, costs) + t_cost * t
    g = ca.vertcat(*rows, mix @ costs + slopes * t)
    gradient = ca.densify(ca.vertcat((cost.T @ cost_jacobian).T, t_cost))
    jacobian = _assembled(row_slopes, program.row_count, size + 1)
    if extra:
        jacobian = ca.vertcat(jacobian, ca.horzcat(mix @ cost_jacobian, slopes))
    upper_half = _assembled(curvature, size + 1, size + 1, upper=True)
    return {"x": x, "p": p, "f": f, "g": g}, {
        "grad_f": ca.Function("grad_f", [x, p], [f, gradient]),
        "jac_g": ca.Function("jac_g", [x, p], [g, jacobian]),
        "hess_lag": ca.Function("hess_lag", [x, p, scale, multipliers], [upper_half]),
    }


_Entries = tuple[Any, np.ndarray, np.ndarray]


def _scattered(function: Any, arguments: list[Any], rows: np.ndarray, columns: np.ndarray) -> _Entries:
    """The nonzeros of a local matrix over all its uses, with their places in the whole (-1: not a variable)."""
    mapped = function.map(len(rows))(*arguments)
    values = ca.sparsity_cast(mapped, ca.Sparsity.dense(mapped.nnz(), 1)) if mapped.nnz() else ca.MX(0, 1)
    return values, *places_of(function.sparsity_out(0), rows, columns)


def _assembled(parts: list[_Entries], height: int, width: int, upper: bool = False) -> Any:
    """The sparse matrix that sums the entries."""
    places = ((np.where(upper & (rows > columns), -1, rows), columns) for _, rows, columns in parts)
    if not (pattern := Pattern(places, height, width)).count:
        return ca.MX(height, width)
    kept = pattern.slots < pattern.count
    adder = ca.Sparsity(pattern.count, len(kept), [0, *np.cumsum(kept).tolist()], pattern.slots[kept].tolist())
    return ca.sparsity_cast(ca.DM(adder, 1.0) @ ca.vertcat(*[part[0] for part in parts]), pattern.sparsity)
