"""A program without the variables that only copy another, as lagged states do.

    a residual row  α·(new − c·old) = 0,  with `new` inner, `old` outer and c > 0,  gives  new = c·old

Followed back, each copy is a multiple of one source, which is read in its place and takes over its bounds. Andersen
and Andersen, "Presolving in linear programming", Mathematical Programming 71 (1995).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.reasons import Reason
from motune.solvers.program import Block, Element, Instance, Iterate, Outcome, Program, Square, stack

_WORTHWHILE = 12  # copies in one use
_ARITHMETIC = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE)


class _Copies(NamedTuple):
    """Local positions, and the α and c of each row."""

    row: np.ndarray
    new: np.ndarray
    old: np.ndarray
    slope: np.ndarray
    factor: np.ndarray


class Core:
    """`program` is what is left. Where there are few copies, that is the whole."""

    def __init__(self, whole: Program) -> None:
        self.whole = self.program = whole
        if whole.state_count < _WORTHWHILE:
            return
        self._copies = [_copies_in(each.element) for each in whole.blocks]
        if max(len(each.row) for each in self._copies) < _WORTHWHILE:
            return
        everything, self._rows = np.arange(whole.size + whole.data_size), np.ones(whole.row_count, dtype=bool)
        source, self._factor = everything.copy(), np.ones(len(everything))
        for block, rows, copies in zip(whole.blocks, whole.rows, self._copies, strict=True):
            self._rows[rows[:, copies.row]] = False
            for index in block.index:
                new, old = index[copies.new], index[copies.old]
                source[new], self._factor[new] = source[old], copies.factor * self._factor[old]
        kept = source == everything
        self._kept, self._source = kept[: whole.size], (np.cumsum(kept) - 1)[source]
        blocks, self._more_data = [], np.zeros(0)
        for block, copies in zip(whole.blocks, self._copies, strict=True):
            element, outer, others = _without(block.element, copies)
            factors = self._factor[block.index[:, outer]]
            places = kept.sum() + len(self._more_data) + np.arange(factors.size).reshape(factors.shape)
            blocks.append(Block(element, np.hstack([self._source[block.index[:, np.append(outer, others)]], places])))
            self._more_data = np.append(self._more_data, factors)
        self.program = Program(int(self._kept.sum()), whole.data_size + len(self._more_data), blocks)

    def solved(self, solve: Callable[[Instance, Iterate], Outcome], instance: Instance, start: Iterate) -> Outcome:
        """`solve` works on the core; all else is in terms of the whole."""
        if self.program is self.whole:
            return solve(instance, start)
        size, source, factor = self.program.size, self._source[: self.whole.size], self._factor[: self.whole.size]
        lower, upper = (np.append(np.full(size, side), instance.data) for side in (-np.inf, np.inf))
        np.maximum.at(lower, source, instance.lower / factor)
        np.minimum.at(upper, source, instance.upper / factor)
        if (lower > upper + 1e-8).any():
            return Outcome(start, self.whole.evaluate(start.variables, instance.data)[1], Reason.INFEASIBLE, 0)
        rows = instance.row_lower[self._rows], instance.row_upper[self._rows]
        core = Instance(np.append(instance.data, self._more_data), np.minimum(lower, upper)[:size], upper[:size], *rows)
        start = replace(start, variables=start.variables[self._kept])
        if start.bound_multipliers is not None and start.row_multipliers is not None:
            start = Iterate(
                start.variables, start.bound_multipliers[self._kept], start.row_multipliers[self._rows], start.weights
            )
        outcome = solve(core, start)
        found = outcome.iterate
        restored = Iterate(factor * np.append(found.variables, instance.data)[source])
        if found.weights is not None:
            bounds, multipliers = np.zeros(self.whole.size), np.zeros(self.whole.row_count)
            bounds[self._kept], multipliers[self._rows] = found.bound_multipliers, found.row_multipliers
            self._complete(multipliers, np.append(restored.variables, instance.data), found.weights)
            restored = Iterate(restored.variables, bounds, multipliers, found.weights)
        return replace(outcome, iterate=restored)

    @cached_property
    def _slopes(self) -> list[Buffered]:
        return [Buffered(each.element.lagrangian_slope.map(each.count)) for each in self.whole.blocks]

    def _complete(self, multipliers: np.ndarray, everything: np.ndarray, weights: np.ndarray) -> None:
        """The multiplier of a copy's row takes up the Lagrangian's slope in the copy, and hands it on."""
        slope, blocks = np.zeros(len(everything)), list(zip(self.whole.blocks, self.whole.rows, strict=True))
        for (block, rows), slopes in zip(blocks, self._slopes, strict=True):
            (own,) = slopes(everything[block.index], np.tile(weights, block.count), multipliers[rows])
            slope += np.bincount(np.hstack([block.outer, block.inner]).ravel(), own, len(slope))
        for (block, rows), copies in zip(blocks[::-1], self._copies[::-1], strict=True):
            for index in block.index[::-1]:
                np.add.at(slope, index[copies.old], copies.factor * slope[index[copies.new]])
            multipliers[rows[:, copies.row]] = -slope[block.index[:, copies.new]] / copies.slope


core_of = lru_cache(maxsize=1)(Core)  # the solvers of a program share its core, and so its derivatives


def _copies_in(element: Element) -> _Copies:
    residual, found = element.rows[: element.inner_size, :], []
    rows, columns = (np.array(each, dtype=int) for each in ca.jacobian_sparsity(residual, element.local).get_triplet())
    for row in np.flatnonzero(np.bincount(rows) == 2).tolist():
        old, new = columns[rows == row].tolist()
        if old < element.outer_size <= new < element.variables.numel() and _is_arithmetic(residual[row]):
            pair = element.local[[old, new]]
            slopes = ca.jacobian(residual[row], pair)
            if slopes.is_constant() and ca.substitute(residual[row], pair, ca.SX.zeros(2)).is_zero():
                of_old, of_new = ca.DM(slopes).full().ravel()
                found += [(row, new, old, of_new, -of_old / of_new)] if of_old * of_new < 0 else []
    table = np.reshape(found, (-1, 5)).T
    return _Copies(*table[:3].astype(int), *table[3:])


def _is_arithmetic(term: Any) -> bool:
    """A jump has a constant slope too."""
    return term.is_leaf() or (
        term.op() in _ARITHMETIC and all(_is_arithmetic(term.dep(i)) for i in range(term.n_dep()))
    )


def _without(element: Element, copies: _Copies) -> tuple[Element, np.ndarray, np.ndarray]:
    """The smaller element, and where its outer and its other symbols were. Its data end in the outer ones' factors."""
    local, first, end = element.local, element.outer_size, element.variables.numel()
    factors = ca.SX.sym("factors", first)
    values = ca.vertsplit(stack([factors * local[:first, :], local[first:, :]]))
    for new, old, factor in zip(copies.new, copies.old, copies.factor, strict=True):
        values[new] = factor * values[old]
    parts = [element.rows[np.setdiff1d(np.arange(element.rows.numel()), copies.row).tolist(), :], element.other]
    parts += [ca.SX(each) for square in element.squares for each in square]
    rows, other, *squares = parts = ca.substitute(parts, [local], [stack(values)])
    outer = np.flatnonzero(ca.which_depends(ca.veccat(*parts), local[:first, :], 1, False))
    inner = np.setdiff1d(np.arange(first, end), copies.new)
    smaller = Element(
        local[outer.tolist(), :],
        local[inner.tolist(), :],
        stack([local[end:, :], factors[outer.tolist(), :]]),
        rows[: len(inner), :],
        rows[len(inner) :, :],
        other,
        list(map(Square, squares[::2], squares[1::2])),
    )
    return smaller, outer, np.append(inner, np.arange(end, local.numel()))
