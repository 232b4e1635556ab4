"""How well a set of normalised points covers a front."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

REFERENCE = 1.1  # the corner of the hypervolume, in each normalised objective


def hypervolume(points: np.ndarray) -> float:
    from pymoo.indicators.hv import HV

    return float(HV(ref_point=np.full(points.shape[1], REFERENCE))(points)) if len(points) else 0.0


def spacing(points: np.ndarray) -> float | None:
    """The standard deviation of the city-block distances to the nearest neighbour. 0 is perfectly even.

    It is pymoo's SpacingIndicator, whose import alone takes longer than ten points of a front.
    """
    if len(points) < 3:
        return None
    return float(np.std([np.partition(np.abs(points - each).sum(axis=1), 1)[1] for each in points]))


def widest_gap(points: np.ndarray) -> float | None:
    """The longest hop needed to get from any point to any other; with two objectives, between neighbours."""
    if len(points) < 2:
        return None
    reach, widest, left = np.linalg.norm(points - points[0], axis=1), 0.0, np.ones(len(points), dtype=bool)
    while left.any():
        closest = int(np.where(left, reach, np.inf).argmin())
        widest, left[closest] = max(widest, float(reach[closest])), False
        reach = np.minimum(reach, np.linalg.norm(points - points[closest], axis=1))
    return widest


def dominated(points: np.ndarray, margin: np.ndarray | float = 0.0) -> np.ndarray:
    """Which points another one matches in every objective and beats by more than `margin` in one."""
    return np.array([((points <= each).all(axis=1) & (points < each - margin).any(axis=1)).any() for each in points])


def farthest_first(places: np.ndarray | Sequence[Sequence[float]], count: int) -> list[int]:
    """Up to `count` rows: the best in each column, then always the one farthest from those taken."""
    places = np.asarray(places)
    taken = list(dict.fromkeys(places.argmin(axis=0).tolist()))[:count]
    distance = np.min([np.linalg.norm(places - places[i], axis=1) for i in taken], axis=0)
    while len(taken) < count and distance.max() > 0:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(places - places[taken[-1]], axis=1))
    return taken
