"""From the first weights to an even closed-loop front, and to the one tuning on it to use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from motune.pareto import choose
from motune.tuners.goals import FIRST_FRESH_SEED
from motune.tuners.tune import spread
from motune.tuners.tune.pool import Pool, Tried

_ROUNDS = 10
_KNEES = 3
_CONFIRMATIONS = 4
_ON_THE_LIMIT = 5e-3  # as a share of it
_NEAR = 3e-3  # of the front's extent


@dataclass(eq=False)
class Choice:
    """Positions in the pool."""

    points: list[int] = field(default_factory=list)
    knee: int | None = None
    recommended: int | None = None
    fresh: Tried | None = None  # the recommended one, or the last that was not confirmed, on seeds it never saw


def chosen(pool: Pool, wanted: int) -> Choice:
    """For a pool that holds the first weights."""
    for _ in range(2):
        if pool.sample.optimal:
            pool.try_roots(spread.for_ends(pool.sample), "the ends of the front")
    if not pool.sample.optimal:
        return Choice()
    choice, count = Choice(), max(len(pool.seeds), 3)
    for attempt in range(_CONFIRMATIONS):
        fresh, choice = choice.fresh, _within_limits(pool, wanted)
        if choice.recommended is None or not any(pool.case.scenarios[name].random for name in pool.scenarios):
            choice.fresh = fresh
            return choice
        tried, first = pool.tried[choice.recommended], FIRST_FRESH_SEED + attempt * count
        choice.fresh = fresh = pool.judged([tried.tuning], range(first, first + count), "fresh seeds")[0]
        if not fresh.score.shortfall:
            return choice
        # The seeds that chose a tuning flatter it. Keep the difference as room, and try again on yet other seeds.
        pool.rejected[tried] = fresh.score.failure or "; ".join(fresh.score.unmet)
        for name, each in fresh.standings.items():
            if 0 < each.excess < math.inf and name in tried.standings:
                pool.room[name] = 1.5 * (each.excess - tried.standings[name].excess)
    choice.recommended = None
    return choice


def _within_limits(pool: Pool, wanted: int) -> Choice:
    points, kept, sought = _evened(pool, wanted, []), list[int](), set[int]()
    # New points can move the knee, and with it the nearest tuning within the limits.
    while (knee := _knee(pool, points)) not in sought and len(sought) < _KNEES:
        sought.add(knee)
        if pool.unmet(pool.tried[knee]):
            _until_one_meets(pool)
            _onto_the_boundary(pool, knee)
        kept = _nearest_meeting(pool, knee, pool.sample.optimal)[:1]
        points = _evened(pool, wanted, kept)
    if not (meeting := _nearest_meeting(pool, knee, points)):
        # Better a tuning that others beat in the objectives than none, if those others miss the limits.
        meeting = _nearest_meeting(pool, knee, range(len(pool.tried)))[:1]
        points = sorted([*points, *meeting], key=lambda each: tuple(pool.sample.values[each]))
    return Choice(points, knee, meeting[0] if meeting else None)


def _evened(pool: Pool, wanted: int, kept: Sequence[int]) -> list[int]:
    for _ in range(_ROUNDS * len(pool.ranges) // 2):
        sample = pool.sample
        if not pool.try_roots(spread.for_gaps(sample, spread.chosen(sample, wanted, kept), wanted), "filling gaps"):
            break
    return spread.thinned(pool.sample, spread.chosen(pool.sample, wanted, kept), kept)


def _knee(pool: Pool, points: Sequence[int]) -> int:
    """A front without a bend has none, and its point nearest to the utopia stands in."""
    places = pool.sample.places[list(points)]
    bend = choose.knee(places)
    return points[choose.nearest(places, np.zeros(1)) if bend is None else bend]


def _nearest_meeting(pool: Pool, knee: int, among: Sequence[int]) -> list[int]:
    places = pool.sample.places
    meeting = [each for each in among if not pool.unmet(pool.tried[each])]
    return sorted(meeting, key=lambda each: (np.linalg.norm(places[each] - places[knee]), each != knee))


def _until_one_meets(pool: Pool) -> None:
    """Limits that pull opposite ways may leave a window between two tunings. Look beside the one that came nearest."""
    stalled, last = 0, math.inf
    for _ in range(_ROUNDS):
        excess, sample = [pool.excess(each) for each in pool.tried], pool.sample
        best = int(np.argmin(excess))
        stalled, last = (stalled + 1) * (excess[best] > 0.9 * last), excess[best]
        if not all(map(pool.unmet, pool.tried)) or not 0 < last < math.inf or stalled > 2:
            return
        beside = [each for each in range(len(excess)) if each != best and len(sample.between(best, each)) == 2]
        beside.sort(key=lambda each: float(np.linalg.norm(sample.roots[each] - sample.roots[best])))
        found = (sample.along(best, each, _window(pool, best, each)) for each in beside[: 2 * len(pool.ranges) - 2])
        if not pool.try_roots([each for each in found if each is not None], "looking for a tuning within the limits"):
            return


def _window(pool: Pool, first: int, last: int) -> float:
    """The share of the way at which the worst limit fares best, if all figures change evenly."""
    one, other, shares = pool.tried[first].standings, pool.tried[last].standings, np.linspace(0.1, 0.9, 81)
    ends = [np.add([one[n].excess, other[n].excess], pool.room.get(n, 0.0)) for n in one.keys() & other.keys()]
    if not ends or not np.isfinite(ends).all():
        return 0.5
    worst = np.max([np.interp(shares, [0, 1], each) for each in ends], axis=0)
    return float(shares[worst.argmin()]) if worst.min() < 0 else 0.5


def _onto_the_boundary(pool: Pool, knee: int) -> None:
    """From the nearest tunings that meet the limits towards the knee, by secant steps kept inside their bracket."""
    nearest = _nearest_meeting(pool, knee, pool.sample.optimal) or _nearest_meeting(pool, knee, range(len(pool.tried)))
    for turn in range(_ROUNDS):
        sample, found = pool.sample, []
        for start in nearest[: 2 * len(pool.ranges) - 3]:
            way = [(each, not pool.unmet(pool.tried[each])) for each in sample.between(start, knee)]
            inside, outside = [(a, b) for (a, good), (b, too) in pairwise(way) if good and not too][-1]
            low, high = (pool.excess(pool.tried[each]) for each in (inside, outside))
            if -_ON_THE_LIMIT < low < 0 or np.linalg.norm(sample.places[inside] - sample.places[outside]) < _NEAR:
                continue
            secant = low < 0 < high < math.inf and turn % 3 < 2
            share = float(np.clip((low + _ON_THE_LIMIT / 2) / (low - high), 0.02, 0.98)) if secant else 0.5
            found.append(sample.along(inside, outside, share))
        if not pool.try_roots([each for each in found if each is not None], "moving onto the limit"):
            return
