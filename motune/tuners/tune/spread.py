"""An even spread of points on a front that is known only where it has been tried.

Weights are handled as roots: the square roots of their shares, once each is multiplied by its objective's range. On a
front of quadratic costs equal steps of the roots are nearly equal steps along it, the very unequal ends included.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from motune.pareto.indicators import dominated, farthest_first, hops

EVEN = 1.5  # the widest gap over the mean one
_SAME_PLACE = 1e-3  # of the front's extent
_SAME_ROOTS = 2e-4
_TRIES = 3  # for each objective inside one gap, before it counts as a jump of the front


@dataclass(frozen=True, eq=False)
class Sample:
    """A row for each tuning tried. `values` are minimised, and infinite where it failed."""

    roots: np.ndarray
    values: np.ndarray

    @property
    def optimal(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.values).all(axis=1) & ~dominated(self.values)).tolist()

    @property
    def places(self) -> np.ndarray:
        """From 0 to 1 over the optimal ones. An objective that differs only by rounding is 0 throughout."""
        best = self.values[self.optimal]
        extent = np.ptp(best, axis=0)
        extent[extent <= 1e-6 * np.abs(best).max(axis=0)] = np.inf
        with np.errstate(invalid="ignore"):
            return (self.values - best.min(axis=0)) / extent

    def between(self, first: int, last: int) -> list[int]:
        """Those tried on the way from one's weights to the other's, in order, with both ends."""
        chords = (np.linalg.norm(self.roots - self.roots[each], axis=1) for each in (first, last))
        near, far = (np.arcsin(each / 2) for each in chords)  # along the sphere on which roots lie
        inside = np.flatnonzero(
            (near + far < 1.001 * near[last]) & (near > 0) & (far > 0) & (np.maximum(near, far) < near[last])
        )
        return [first, *sorted(inside.tolist(), key=lambda each: near[each]), last]

    def along(self, first: int, last: int, share: float) -> np.ndarray | None:
        """The roots a share of the way from one to the other; None if there is no room between them."""
        if np.linalg.norm(step := self.roots[last] - self.roots[first]) < _SAME_ROOTS:
            return None
        return (found := self.roots[first] + share * step) / np.linalg.norm(found)


def unevenness(places: np.ndarray) -> float:
    gaps = [length for _, _, length in hops(places)]
    return max(gaps) / float(np.mean(gaps)) if any(gaps) else 1.0


def chosen(sample: Sample, wanted: int, kept: Sequence[int] = ()) -> list[int]:
    """The optimal ones, less those that crowd others: as many as are still even, and `wanted` if there are so many."""
    optimal = sample.optimal
    places, pinned = sample.places[optimal], [optimal.index(each) for each in kept if each in optimal]
    order = farthest_first(places, len(optimal), pinned, _SAME_PLACE)
    counts = range(len(order), min(max(wanted, len(pinned) + places.shape[1]), len(order)) - 1, -1)
    ratios = {count: max(unevenness(places[order[:count]]), 0.99 * EVEN) for count in counts}
    found = [optimal[i] for i in order[: min(ratios, key=ratios.__getitem__)]]
    return sorted(found, key=lambda each: tuple(sample.values[each]))


def thinned(sample: Sample, points: Sequence[int], kept: Sequence[int]) -> list[int]:
    """Where a gap cannot be closed, up to a quarter fewer points may still be even. If not, they all stay."""
    places, left = sample.places, list(points)
    fixed = {*kept, *(left[i] for i in places[left].argmin(axis=0))}
    while unevenness(places[left]) >= EVEN:
        fewer = [[each for each in left if each != dropped] for dropped in left if dropped not in fixed]
        if not fewer or len(left) - 1 < 0.75 * len(points):
            return list(points)
        left = min(fewer, key=lambda each: unevenness(places[each]))
    return left


def for_gaps(sample: Sample, points: Sequence[int], wanted: int) -> list[np.ndarray]:
    """Roots to try next; none once the points are even and enough, or their gaps cannot be closed."""
    places = sample.places[list(points)]
    gaps = hops(places)
    if not gaps:
        return []
    mean, lacking = float(np.mean([length for *_, length in gaps])), wanted - len(points)
    uneven = max(length for *_, length in gaps) >= EVEN * mean
    # With two objectives the gaps add up to the front's length, so the spacing to aim at is known.
    aim = mean * len(gaps) / (max(wanted, len(points)) - 1) if places.shape[1] == 2 else mean
    found = [
        roots
        for a, b, length in gaps
        if uneven and length > 0.9 * EVEN * aim
        for roots in _inside(sample, points[a], points[b], max(round(length / aim), 2))
    ]
    for a, b in _neighbours(places) if lacking > 0 and not found else ():
        found += _inside(sample, points[a], points[b], 2) if len(found) < lacking else []
    return found


def _neighbours(places: np.ndarray) -> list[tuple[int, int]]:
    """The pairs with no other point in the ball between them, the widest first. These see holes in a surface too."""
    squared = ((places[:, None] - places[None]) ** 2).sum(axis=2)
    pairs = [(a, b) for a, b in combinations(range(len(places)), 2) if (squared[a] + squared[b] >= squared[a, b]).all()]
    return sorted(pairs, key=lambda pair: -squared[pair])


def _inside(sample: Sample, first: int, last: int, parts: int) -> list[np.ndarray]:
    """Roots that should cut a gap into equal parts, by what has been tried in it."""
    way, places = sample.between(first, last), sample.places
    if len(way) - 2 >= _TRIES * places.shape[1]:
        return []
    chord = places[last] - places[first]
    progress = np.where(np.isfinite(places[way]), places[way] - places[first], np.nan) @ chord / (chord @ chord)
    found = []
    for aim in np.arange(1, parts) / parts:
        brackets = [
            (a, b, (aim - p) / (q - p)) for (a, p), (b, q) in pairwise(zip(way, progress, strict=True)) if p < aim <= q
        ]
        if not brackets:  # a failed tuning stands in the way: close in on it from the side with more room
            pairs = [(a, b) for a, b in pairwise(way) if np.isfinite(places[[a, b]]).all(axis=1).any()]
            brackets = [
                (*max(pairs, key=lambda pair: float(np.linalg.norm(np.subtract(*sample.roots[list(pair)])))), 0.5)
            ]
        a, b, share = brackets[0]
        found.append(sample.along(a, b, float(np.clip(share, 0.15, 0.85))))
    return [each for each in found if each is not None]


def for_ends(sample: Sample) -> list[np.ndarray]:
    """Where more weight on an objective made it worse or failed, its best lies between that and the best so far."""
    found = []
    for i in range(sample.values.shape[1]):
        best = int(sample.values[:, i].argmin())
        gain = sample.places[:, i] if len(sample.optimal) > 1 else np.ones(len(sample.roots))
        beyond = [each for each in np.flatnonzero(sample.roots[:, i] > sample.roots[best, i]) if not gain[each] < 0.01]
        if beyond:
            nearest = min(beyond, key=lambda each: np.linalg.norm(sample.roots[each] - sample.roots[best]))
            found.append(sample.along(best, int(nearest), 0.5))
    return [each for each in found if each is not None]
