"""How well a set of normalised points covers a front."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

REFERENCE = 1.1  # the corner of the hypervolume, in each normalised objective


def hypervolume(points: np.ndarray) -> float:
    if points.shape[1] == 2:  # a staircase; importing pymoo takes longer than ten points of a front
        across, up = np.minimum(points[points[:, 0].argsort()], REFERENCE).T
        return float(np.diff(across, append=REFERENCE) @ (REFERENCE - np.minimum.accumulate(up)))
    from pymoo.indicators.hv import HV

    return float(HV(ref_point=np.full(points.shape[1], REFERENCE))(points)) if len(points) else 0.0


def spacing(points: np.ndarray) -> float | None:
    """The standard deviation of the city-block distances to the nearest neighbour. 0 is perfectly even.

    It is pymoo's SpacingIndicator, whose import alone takes longer than ten points of a front.
    """
    if len(points) < 3:
        return None
    return float(np.std([np.partition(np.abs(points - each).sum(axis=1), 1)[1] for each in points]))


def hops(points: np.ndarray) -> list[tuple[int, int, float]]:
    """The shortest links that join all points, each with its length; with two objectives, those between neighbours."""
    found: list[tuple[int, int, float]] = []
    reach, source, left = (
        np.full(len(points), np.inf),
        np.zeros(len(points), dtype=int),
        np.ones(len(points), dtype=bool),
    )
    for _ in points:
        closest = int(np.flatnonzero(left)[reach[left].argmin()])
        found.append((int(source[closest]), closest, float(reach[closest])))
        distance, left[closest] = np.linalg.norm(points - points[closest], axis=1), False
        source, reach = np.where(distance < reach, closest, source), np.minimum(reach, distance)
    return found[1:]


def widest_gap(points: np.ndarray) -> float | None:
    return max((length for *_, length in hops(points)), default=None)


def dominated(points: np.ndarray, margin: np.ndarray | float = 0.0) -> np.ndarray:
    """Which points another one matches in every objective and beats by more than `margin` in one."""
    return np.array([((points <= each).all(axis=1) & (points < each - margin).any(axis=1)).any() for each in points])


def farthest_first(
    places: np.ndarray | Sequence[Sequence[float]], count: int, pinned: Sequence[int] = (), least: float = 0.0
) -> list[int]:
    """Up to `count` rows: the pinned ones, the best in each column, then always the one farthest from those taken,
    while that is more than `least` away."""
    places = np.asarray(places)
    taken, distance = list[int](), np.full(len(places), np.inf)
    first = [*pinned, *places.argmin(axis=0).tolist()]
    while len(taken) < count and (first or distance.max() > least):
        row = first.pop(0) if first else int(distance.argmax())
        if distance[row] > least or (row in pinned and row not in taken):
            taken.append(row)
            distance = np.minimum(distance, np.linalg.norm(places - places[row], axis=1))
    return taken
