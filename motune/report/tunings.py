"""What `tune` found, as planes of points: each pair of objectives, then each limit on another figure."""

from __future__ import annotations

from dataclasses import dataclass

from motune.report.look import listed, objective_labels
from motune.report.places import leading_points
from motune.report.selection import Span, objective_pairs, span
from motune.results.closed_loop import PRESENT, ClosedLoopFront, ClosedLoopPoint

Place = tuple[float, float]
_MOST_LIMITS = 5


@dataclass(frozen=True)
class Fence:
    """A limit across one axis of a plane."""

    axis: int
    value: float
    floor: bool  # what is below it is ruled out; otherwise what is above


@dataclass(frozen=True)
class Plane:
    labels: tuple[str, str]
    places: dict[str, Place]  # by the id of the tuning
    best: list[Place]  # the limit of performance
    joined: bool  # whether its points lie along a line
    fences: list[Fence]
    spans: tuple[Span, Span]


def standing(result: ClosedLoopFront, point: ClosedLoopPoint) -> str:
    if point.id in (result.recommended, PRESENT):
        return "present weights" if point.id == PRESENT else "recommended"
    return "closed loop" if point.meets else "misses a limit"


def planes(result: ClosedLoopFront) -> list[Plane]:
    labels, points = objective_labels(result), [each for each in result.everything if each.objectives]
    limit = leading_points(result.limit)[1] if result.limit else []
    best = sorted(each.objectives for each in limit if each.objectives and each.status != "dominated")
    values, means = {each.id: each.objectives or () for each in points}, _on_means(result)

    def axis(i: int) -> Span:
        """The far ends of the limit can lie decades beyond any controller, and would flatten the rest."""
        own, others = [row[i] for row in values.values()], [row[i] for row in best]
        nearest = [(max if result.maximize[i] else min)(others)] if others and len(result.points) > 1 else others
        return span([own, nearest], [result.bounds[name] for name, k in means.items() if k == i])

    found = [
        Plane(
            (labels[i], labels[j]),
            {name: (row[i], row[j]) for name, row in values.items()},
            [(row[i], row[j]) for row in best],
            len(labels) == 2,
            [
                Fence((i, j).index(k), result.bounds[name], result.maximize[k])
                for name, k in means.items()
                if k in (i, j)
            ],
            (axis(i), axis(j)),
        )
        for i, j in objective_pairs(len(labels))
    ]
    for name in _other_limits(result)[:_MOST_LIMITS]:
        places = {p.id: (values[p.id][0], y) for p in points if (y := p.figures.get(name)) is not None}
        spans = axis(0), span([[y for _, y in places.values()], [result.bounds[name]]])
        fence = Fence(1, result.bounds[name], name in result.floors)
        found.append(Plane((labels[0], name), places, [], len(labels) == 2, [fence], spans))
    return found


def _on_means(result: ClosedLoopFront) -> dict[str, int]:
    """The limits on the very figures that the front is drawn in, each with its objective."""
    metrics = [f"objective.{name}" for name in result.objectives]
    own = (each for each in result.limits if each.statistic == "mean" and each.metric in metrics)
    return {each.name: metrics.index(each.metric) for each in own if each.name in result.bounds}


def _other_limits(result: ClosedLoopFront) -> list[str]:
    """Those that rule out most tunings first."""
    names = [name for name in result.bounds if name not in _on_means(result)]
    return sorted(names, key=lambda name: sum(result.keeps(each, name) for each in result.points))


def notes(result: ClosedLoopFront) -> list[str]:
    seeds, limits = result.options["seeds"], _other_limits(result)
    found = [f"Objectives are means over {listed(result.options['scenarios'])}{f' and {seeds} seeds' * (seeds > 1)}."]
    found += ["The limit of performance is the best that knowing the plant and the future allows."] * bool(result.limit)
    for name in limits[:_MOST_LIMITS]:
        if never := [each.id for each in result.everything if each.objectives and each.figures.get(name) is None]:
            found.append(f"Not drawn, since {name} is never reached: {listed(never, 4)}.")
    found += [f"Limits that are not drawn: {listed(limits[_MOST_LIMITS:], 3)}."] * (len(limits) > _MOST_LIMITS)
    if result.present and not result.present.objectives:
        found.append("The present weights fail in closed loop, and are not drawn.")
    return found
