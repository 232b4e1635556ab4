"""A small dense QP, made convex and given to DAQP.

    minimise  ½ d'Hd + g'd   subject to   lower ≤ (d, Ad) ≤ upper

If H is not definite, the sides that are taken to be active first get a penalty ρ(a'd − side)², which changes nothing
while they stay active. What negative curvature is left is mirrored. Arnström, Bemporad and Axehill, "A dual active-set
solver for embedded quadratic programming using recursive LDL' updates", IEEE Transactions on Automatic Control 67
(2022).
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from motune.model.buffered import Buffered
from motune.solvers.qp import PROXIMITY

_OPTIONS = {"error_on_fail": False, "daqp": {"primal_tol": 1e-10, "iter_limit": 5000}}
_FLAT = 1e-12  # of the largest curvature
_FAR = 1e30  # DAQP's infinity


def is_definite(h: np.ndarray) -> bool:
    try:
        return bool(np.diag(np.linalg.cholesky(h)).min() ** 2 > _FLAT * np.abs(h).max())
    except np.linalg.LinAlgError:
        return False


def made_convex(h: np.ndarray, g: np.ndarray, active: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`active`·d = `sides` are the constraints that are expected to hold at the solution."""
    if is_definite(h):
        return h, g
    size = np.abs(h).max() or 1.0
    penalised = active.T * (size / np.maximum((active**2).sum(axis=1), 1e-12))
    h, g = h + penalised @ active, g - penalised @ sides
    values, vectors = np.linalg.eigh(h)
    return (vectors * np.maximum(np.abs(values), max(_FLAT * size, PROXIMITY))) @ vectors.T, g


def curves_upwards(h: np.ndarray, active: np.ndarray) -> bool:
    """Along all directions that keep the active constraints."""
    _, sizes, directions = np.linalg.svd(active / np.maximum(np.linalg.norm(active, axis=1), 1e-12)[:, None])
    free = directions[(sizes > 1e-9).sum() :]
    return bool(np.linalg.eigvalsh(free @ h @ free.T).min(initial=0) >= -1e-9 * np.abs(h).max())


class DenseQp:
    def __init__(self) -> None:
        self._solvers: dict[tuple[int, int], Buffered] = {}

    def __call__(
        self, h: np.ndarray, g: np.ndarray, a: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """For a definite H: the solution, and the multipliers of its bounds and rows."""
        size, height = len(g), 2 ** len(a).bit_length()  # spare rows, so that few solvers need be built
        if (size, height) not in self._solvers:
            patterns = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(height, size)}
            self._solvers[size, height] = Buffered(ca.conic("dense", "daqp", patterns, _OPTIONS))
        solver, scale, spare = self._solvers[size, height], np.abs(h).max(), height - len(a)
        low, high = (
            np.append(np.maximum(lower, -_FAR), [-_FAR] * spare),
            np.append(np.minimum(upper, _FAR), [_FAR] * spare),
        )
        bounds = {"lbx": low[:size], "ubx": high[:size], "lba": low[size:], "uba": high[size:]}
        solver(h=h / scale, g=g / scale, a=np.vstack([a, np.ones((spare, size))]).T, **bounds)
        d, multipliers = (
            solver.named["x"].copy(),
            scale * np.append(solver.named["lam_x"], solver.named["lam_a"][: len(a)]),
        )
        values = np.append(d, a @ d)
        inside = np.maximum(lower - values, values - upper).max() <= 1e-7
        return (d, multipliers) if solver.stats()["success"] and inside else None
