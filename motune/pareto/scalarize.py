"""Scalarisations: each maps a point of the unit simplex to a subproblem.

The way back, from multipliers to weights, is the same for all of them: `Subproblem.weights`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from motune.pareto.anchors import TIE_BREAK, Anchors
from motune.pareto.problem import COST_SIZE, Subproblem


class Face:
    """The objectives that a grid runs over. Each takes the others along at their tie-break share."""

    def __init__(self, anchors: Anchors, members: Sequence[int]) -> None:
        self.frame, self.members = anchors.frame, list(members)
        mix = np.full((len(members), len(self.frame.ranges)), TIE_BREAK)
        mix[:, self.members] = np.eye(len(members))
        self.mix = mix / self.frame.ranges  # from J − utopia to the face's normalised objectives
        corners = self.mix @ (anchors.values[self.members] - self.frame.utopia).T
        self.best = np.diag(corners)
        self.payoff = corners - self.best[:, None]  # Φ


def weighted_sum(face: Face, grid: np.ndarray) -> Subproblem:
    """Minimise g·J, on the objectives as the user wrote them."""
    weights = np.zeros(len(face.frame.ranges))
    weights[face.members] = grid
    return face.frame.weighted_sum(face.frame.tie_broken(weights))


def normal_boundary_intersection(face: Face, grid: np.ndarray) -> Subproblem:
    """Maximise t subject to J − J* = Φg − tΦ1."""
    frame, level = face.frame, face.payoff @ grid + face.best
    nothing = np.zeros(len(frame.ranges))
    return Subproblem(nothing, frame.utopia, frame.ranges, face.mix, level, level, face.payoff.sum(axis=1), -COST_SIZE)


def enhanced_normal_constraint(face: Face, grid: np.ndarray) -> Subproblem:
    """The normal constraint method in Z = EΦ⁻¹(J − J*), E = ones − identity, where the anchors lie symmetrically."""
    return _normal_constraint(face, grid, (1 - np.eye(len(grid))) @ np.linalg.inv(face.payoff))


def normal_constraint(face: Face, grid: np.ndarray) -> Subproblem:
    """The same in Z = (J − J*) / (nadir − J*)."""
    return _normal_constraint(face, grid, np.diag(1 / face.payoff.max(axis=1)))


def _normal_constraint(face: Face, grid: np.ndarray, transform: np.ndarray) -> Subproblem:
    """With A the anchors in Z: minimise Z_m subject to (A_m − A_i)·(Z − Ag) ≤ 0 for i < m."""
    corners = transform @ face.payoff
    normals = (corners[:, -1:] - corners[:, :-1]).T
    upper = normals @ (corners @ grid + transform @ face.best)
    frame, to_z = face.frame, transform @ face.mix
    free = np.full(len(upper), -np.inf)
    return Subproblem(COST_SIZE * to_z[-1], frame.utopia, frame.ranges, normals @ to_z, free, upper, 0 * upper)


def simplex_grid(objectives: int, points: int) -> np.ndarray:
    """Whole numbers that sum to `points` − 1, from the first objective's corner to the last one's."""
    slots = points + objectives - 2
    bars = np.array([(-1, *each, slots) for each in combinations(range(slots), objectives - 1)])
    return np.diff(bars, axis=1)[::-1] - 1


def point_count(objectives: int, points: int) -> int:
    """The grid and its rim."""
    rim = comb(objectives, 2) * (points - 2) if objectives > 2 else 0
    return comb(objectives + points - 2, objectives - 1) + rim


def default_points(objectives: int) -> int:
    return {2: 21, 3: 7, 4: 5}.get(objectives, 3)
