"""Where points lie along a front."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from motune.report.look import listed
from motune.results.front import Front, Point


def solved(points: Sequence[Point]) -> list[Point]:
    return [each for each in points if each.objectives is not None and each.status != "failed"]


def leading_points(front: Front) -> tuple[str, list[Point]]:
    """The most even method that solved anything, and its points."""
    found = solved(front.points)
    method = next((name for name, points in front.fronts.items() if found and found[0] in points), front.method)
    return method, solved(front.fronts[method])


def positions(front: Front, points: Sequence[Point]) -> np.ndarray:
    """From 0 where the first objective is best, to 1.

    With two objectives this is the share of the front's length; with more, of the first objective's range.
    """
    if not points:
        return np.zeros(0)
    places = front.normalized([each.objectives for each in points])
    if len(front.objectives) != 2:
        return places[:, 0].clip(0, 1)
    optimal = [each.objectives for each in leading_points(front)[1] if each.status != "dominated"]
    line = front.normalized([*front.anchors, *optimal])
    line = line[np.argsort(line[:, 0] - line[:, 1])]
    length = np.concatenate([[0], np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()])
    return np.interp(places[:, 0] - places[:, 1], line[:, 0] - line[:, 1], length / max(length[-1], 1e-9))


def position_label(front: Front) -> str:
    first, last = front.objectives[0], front.objectives[-1]
    if len(front.objectives) == 2:
        return f"position on the front [%], from best {first} to best {last}"
    return f"{first}, from its best to its worst [%]"


def failure_notes(front: Front) -> list[str]:
    failed = [each.id for each in front.points if each.status == "failed"]
    return [f"Failed, and not drawn: {listed(failed)}."] if failed else []


def over_notes(front: Front, *, plans: bool = False) -> list[str]:
    if not (over := front.over):
        return []
    if plans:
        return [f"The plans are those of scenario {over.shown}{', for one seed' * (over.seeds > 1)}."]
    return [f"Objectives are means over {listed(over.scenarios)}{f' and {over.seeds} seeds' * (over.seeds > 1)}."]
