"""Solve the linearised residual rows of one stage for its inner variables, and their transpose for the multipliers.

    own·inner + other·outer = known,      own'·multipliers = −slope

A stage whose factors stay sparse gets CasADi's QR, and one that would fill in a dense inverse. Davis, Direct Methods
for Sparse Linear Systems (2006), chapter 5.
"""

from __future__ import annotations

import io
from contextlib import redirect_stderr
from typing import Any

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.pattern import Pattern

_FULL = 0.25  # the share of entries in the factors, past which dense algebra is quicker


class Sparse:
    """For all stages with this pattern of (own, other)."""

    def __init__(self, pattern: Pattern) -> None:
        self._size, self._matrix = pattern.shape[0], ca.MX.sym("matrix", pattern.sparsity)
        self._own, self._other = ca.horzsplit(self._matrix, [0, *pattern.shape])
        self._qr, self._forward = ca.Linsol("stage", "qr", self._own.sparsity()), dict[int, Buffered]()
        slope = ca.MX.sym("slope", self._size)
        multipliers = -self._qr.solve(self._own, slope, True)
        self._backward = self._function([slope], [multipliers, (multipliers.T @ self._other).T])

    def _function(self, arguments: list[Any], results: list[Any]) -> Buffered:
        return Buffered(ca.Function("stage", [self._matrix, *arguments], list(map(ca.densify, results))))

    def prepared(self, nonzeros: np.ndarray) -> Any:
        return nonzeros

    def forward(self, prepared: Any, outer: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A column of inner variables for each column of `outer`. `known` belongs to the first; the others have 0."""
        if (width := outer.shape[1]) not in self._forward:
            given, first = ca.MX.sym("outer", width, len(outer)), ca.MX.sym("known", self._size)
            sides = ca.horzcat(first, ca.MX(self._size, width - 1)) - (given @ self._other.T).T
            self._forward[width] = self._function([given, first], [self._qr.solve(self._own, ca.densify(sides)).T])
        (inner,) = self._forward[width](prepared, outer, known)
        if self._forward[width].failed:
            raise np.linalg.LinAlgError("a stage is singular")
        return inner.reshape(-1, width)

    def backward(self, prepared: Any, slope: np.ndarray) -> list[np.ndarray]:
        """The multipliers, and what they add to the slope in the outer variables."""
        return self._backward(prepared, slope)


class Dense:
    """As `Sparse`. A linear plant is inverted only once, for all its stages."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._last: tuple[np.ndarray, Any] = np.zeros(0), None

    def prepared(self, nonzeros: np.ndarray) -> Any:
        if not np.array_equal(nonzeros, self._last[0]):
            matrix = np.zeros(self._pattern.shape)
            matrix[self._pattern.rows, self._pattern.columns] = nonzeros
            self._last = nonzeros, (np.linalg.inv(matrix[:, : len(matrix)]), matrix[:, len(matrix) :].copy())
        return self._last[1]

    def forward(self, prepared: Any, outer: np.ndarray, known: np.ndarray) -> np.ndarray:
        inverse, other = prepared
        sides = -(other @ outer)
        sides[:, 0] += known
        return inverse @ sides

    def backward(self, prepared: Any, slope: np.ndarray) -> list[np.ndarray]:
        inverse, other = prepared
        multipliers = -(slope @ inverse)
        return [multipliers, multipliers @ other]


def substitution(pattern: Pattern) -> Sparse | Dense:
    size = pattern.shape[0]
    if (pattern.columns < size).sum() < _FULL * size**2:
        own = pattern.sparsity.sub(list(range(size)), list(range(size)))[0]
        if sum(each.nnz() for each in own.qr_sparse(True)[:2]) < _FULL * size**2:
            return Sparse(pattern)
    return Dense(pattern)


def quietly() -> redirect_stderr:
    """CasADi warns of a singular matrix."""
    return redirect_stderr(io.StringIO())
