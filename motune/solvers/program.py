"""A nonlinear program made of small elements, each repeated along a horizon.

    minimise  w·J(x),  J = Σ_k J_k(o_k, i_k)
    subject to  r_k(o_k, i_k) = 0,  row_lower ≤ c_k(o_k, i_k) ≤ row_upper,  lower ≤ x ≤ upper

Use k of an element reads its outer variables o_k and its inner variables i_k from x, and ∂r_k/∂i_k is regular.
Derivatives are taken once for an element and mapped, so building a solver takes time in proportion to the model and
hardly any in proportion to the horizon. Such functions are called partially separable: Nocedal and Wright, Numerical
Optimization, 2nd edition (2006), section 7.4.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.reasons import Reason

_DENSE_ROW = 16  # entries, beyond which rows are quicker to differentiate one by one


class Square(NamedTuple):
    """Adds `shares[i]` · residual² to cost i. Kept apart from other terms for the Gauss-Newton Hessian."""

    shares: Any
    residual: Any


def stack(parts: Sequence[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *parts)


class Element:
    """One piece of a program, in local symbols (outer, inner, data).

    `residual` = 0 determines the inner variables from the others; `constraints` lie between bounds given at each
    solve; and the element adds `other` and its `squares` to the program's vector of costs.
    """

    def __init__(
        self, outer: Any, inner: Any, data: Any, residual: Any, constraints: Any, other: Any, squares: Sequence[Square]
    ) -> None:
        self.outer_size, self.inner_size = outer.numel(), inner.numel()
        self.variables = ca.vertcat(outer, inner)
        self.local = ca.vertcat(outer, inner, data)
        self.rows = ca.densify(ca.vertcat(residual, constraints))
        self.other, self.squares = ca.SX(other), squares
        self.costs = ca.densify(sum((ca.SX(each.shares) * each.residual**2 for each in squares), self.other))
        self.weights = ca.SX.sym("weights", self.costs.numel())
        self.multipliers = ca.SX.sym("multipliers", self.rows.numel())
        self._expansions: dict[bool, Any] = {}

    def function(self, *outputs: Any, curvature: bool = False) -> Any:
        inputs = [self.local, self.weights, self.multipliers] if curvature else [self.local]
        return ca.Function("element", inputs, list(outputs), {"cse": True})

    @cached_property
    def values(self) -> Any:
        return self.function(self.rows, self.costs)

    @cached_property
    def jacobian(self) -> Any:
        if ca.jacobian_sparsity(self.rows, self.variables).nnz() > _DENSE_ROW * self.rows.numel():
            return ca.vcat([ca.jacobian(row, self.variables) for row in ca.vertsplit(self.rows)])
        return ca.jacobian(self.rows, self.variables)

    @cached_property
    def slopes(self) -> Any:
        return self.function(self.jacobian)

    @cached_property
    def _cost_jacobian(self) -> Any:
        return ca.jacobian(self.costs, self.variables)

    @cached_property
    def cost_slopes(self) -> Any:
        return self.function(self._cost_jacobian)

    def expansion(self, exact: bool) -> Any:
        """The rows, the costs, the slopes of both, and the exact or the Gauss-Newton Hessian."""
        if exact not in self._expansions:
            slopes, hessian = (self.jacobian, self._cost_jacobian), self.hessian if exact else self.gauss_newton
            self._expansions[exact] = self.function(self.rows, self.costs, *slopes, hessian, curvature=True)
        return self._expansions[exact]

    @cached_property
    def curvature(self) -> Any:
        return self.function(self.hessian, curvature=True)

    @cached_property
    def _lagrangian(self) -> Any:
        return ca.dot(self.weights, self.costs) + ca.dot(self.multipliers, self.rows)

    @cached_property
    def lagrangian_slope(self) -> Any:
        return self.function(ca.densify(ca.gradient(self._lagrangian, self.variables)), curvature=True)

    @cached_property
    def hessian(self) -> Any:
        return ca.hessian(self._lagrangian, self.variables)[0]

    @cached_property
    def is_quadratic(self) -> bool:
        return not ca.depends_on(self.jacobian, self.variables) and not ca.depends_on(self.hessian, self.variables)

    @cached_property
    def gauss_newton(self) -> Any:
        total = ca.hessian(ca.dot(self.weights, self.other), self.variables)[0]
        for each in self.squares:
            slope = ca.jacobian(each.residual, self.variables)
            total += 2 * ca.dot(self.weights, ca.SX(each.shares)) * (slope.T @ slope)
        return total


@dataclass(frozen=True, eq=False)
class Block:
    """An element and its uses: row k of `index` says where use k finds its local values in [variables; data]."""

    element: Element
    index: np.ndarray

    @property
    def count(self) -> int:
        return len(self.index)

    @property
    def outer(self) -> np.ndarray:
        return self.index[:, : self.element.outer_size]

    @property
    def inner(self) -> np.ndarray:
        return self.index[:, self.element.outer_size : self.element.variables.numel()]

    @property
    def row_count(self) -> int:
        return self.count * self.element.rows.numel()


@dataclass(frozen=True, eq=False)
class Instance:
    """The numbers that make a program one definite problem."""

    data: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def copy(self) -> Instance:
        return Instance(*(each.copy() for each in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Iterate:
    """A start or a solution. The multipliers, if any, belong to the costs combined with `weights`."""

    variables: np.ndarray
    bound_multipliers: np.ndarray | None = None
    row_multipliers: np.ndarray | None = None
    weights: np.ndarray | None = None

    def times(self, factor: float) -> Iterate:
        if self.bound_multipliers is None or self.row_multipliers is None or self.weights is None:
            return self
        return replace(
            self,
            bound_multipliers=factor * self.bound_multipliers,
            row_multipliers=factor * self.row_multipliers,
            weights=factor * self.weights,
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    iterate: Iterate
    costs: np.ndarray
    failure: Reason | None
    iterations: int
    shortcut: int = 0  # 1 if Newton's method gave the answer, −1 if it was tried in vain

    @property
    def converged(self) -> bool:
        return self.failure is None

    @property
    def infeasible(self) -> bool:
        return self.failure in (Reason.INFEASIBLE, Reason.NO_STEP)


class Program:
    def __init__(self, size: int, data_size: int, blocks: Sequence[Block]) -> None:
        self.size, self.data_size = size, data_size
        self.blocks = [each for each in blocks if each.count]
        self.cost_count = self.blocks[0].element.costs.numel()
        starts = np.cumsum([0, *(each.row_count for each in self.blocks)])
        self.row_count = int(starts[-1])
        self.rows = [
            start + np.arange(each.row_count).reshape(each.count, -1)
            for start, each in zip(starts, self.blocks, strict=False)
        ]

    @cached_property
    def stages(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The residual rows and the inner variables of each use that has some."""
        return [
            pair
            for each, rows in zip(self.blocks, self.rows, strict=True)
            if each.element.inner_size
            for pair in zip(rows[:, : each.element.inner_size], each.inner, strict=True)
        ]

    @cached_property
    def state_count(self) -> int:
        """The most that a stage reads of other stages' inner variables; 0 if it reads those of a later one."""
        owner, staged = np.full(self.size + self.data_size, -1), [b for b in self.blocks if b.element.inner_size]
        for number, (_, inner) in enumerate(self.stages):
            owner[inner] = number
        if any((owner[each.outer] >= owner[each.inner[:, :1]]).any() for each in staged):
            return 0
        return max((int((owner[each.outer] >= 0).sum(axis=1).max()) for each in staged), default=0)

    @cached_property
    def busy(self) -> Program:
        """The same without the blocks that have neither rows nor costs, as the end of a horizon often is."""
        blocks = [each for each in self.blocks if each.row_count or not each.element.costs.is_zero()]
        return Program(self.size, self.data_size, blocks) if 0 < len(blocks) < len(self.blocks) else self

    @cached_property
    def _values(self) -> list[Buffered]:
        return [Buffered(each.element.values.map(each.count)) for each in self.blocks]

    def expansions(self, exact: bool) -> list[Buffered]:
        """For all uses of each block, with one vector of weights."""
        mapped = (each.element.expansion(exact).map("uses", "serial", each.count, [1], []) for each in self.blocks)
        return list(map(Buffered, mapped))

    def evaluate(self, variables: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All rows, and the costs."""
        if self.busy is not self:
            return self.busy.evaluate(variables, data)
        everything = np.concatenate([variables, data])
        results = [values(everything[each.index]) for values, each in zip(self._values, self.blocks, strict=True)]
        with np.errstate(all="ignore"):
            costs = np.concatenate([each[1] for each in results]).reshape(-1, self.cost_count).sum(axis=0)
        return np.concatenate([each[0] for each in results]), costs


class Layout:
    """Hands out consecutive positions."""

    def __init__(self, start: int = 0) -> None:
        self.end = start

    def take(self, *shape: int) -> np.ndarray:
        start, self.end = self.end, self.end + int(np.prod(shape))
        return np.arange(start, self.end).reshape(shape)


def side_by_side(count: int, *parts: np.ndarray) -> np.ndarray:
    """An index of `count` rows; a part with one dimension is the same in every row."""
    return np.hstack([np.broadcast_to(each, (count, each.shape[-1])) for each in parts]).astype(int)
