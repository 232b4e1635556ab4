"""Sparse matrices whose pattern is fixed, in plain NumPy: importing SciPy's takes as long as a small front."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np


class Pattern:
    """Of a matrix that sums lists of entries, leaving out those whose row or column is −1.

    The matrix itself is the vector of its nonzeros, column by column, which `rows` and `columns` place.
    """

    def __init__(self, places: Iterable[Sequence[np.ndarray]], height: int, width: int) -> None:
        pairs = [np.broadcast_arrays(*each) for each in places]
        rows, columns = (np.concatenate([np.zeros(0, int), *(each[i].ravel() for each in pairs)]) for i in (0, 1))
        keys = np.where((rows >= 0) & (columns >= 0), columns * height + rows, height * width)
        keys, self.slots = np.unique(keys, return_inverse=True)
        self.columns, self.rows = np.divmod(keys[keys < height * width], max(height, 1))
        self.shape, self.count = (height, width), len(self.rows)

    def summed(self, entries: Iterable[np.ndarray]) -> np.ndarray:
        values = np.concatenate([each.ravel() for each in entries])
        return np.bincount(self.slots, values, self.count)[: self.count]

    def times(self, matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, matrix * x[self.columns], self.shape[0]).astype(float, copy=False)

    def transposed_times(self, matrix: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.bincount(self.columns, matrix * y[self.rows], self.shape[1]).astype(float, copy=False)

    def in_rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nonzeros of these rows, and for each the position of its row among them."""
        order, starts = self._by_row
        counts = starts[rows + 1] - starts[rows]
        owner = np.repeat(np.arange(len(rows)), counts)
        return order[np.arange(len(owner)) + (starts[rows] + counts - np.cumsum(counts))[owner]], owner

    @cached_property
    def _by_row(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.rows, kind="stable")
        return order, np.searchsorted(self.rows[order], np.arange(self.shape[0] + 1))

    @cached_property
    def sparsity(self) -> Any:
        starts = np.searchsorted(self.columns, np.arange(self.shape[1] + 1))
        return ca.Sparsity(*self.shape, starts.tolist(), self.rows.tolist())


def places_of(sparsity: Any, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a local matrix's nonzeros lie in the whole, for each use. `rows` and `columns` have a row for each."""
    local_rows, local_columns = (np.array(each, dtype=int) for each in sparsity.get_triplet())
    return rows[:, local_rows], columns[:, local_columns]
