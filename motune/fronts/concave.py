"""The constraints that take a controller to a point that no weights reach.

With every other objective held to its value there, the point is the best in the one that is left: an end of the new
front. Advice is given only after the case has been solved with it.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from motune.case.case import Case
from motune.case.tuned import at_operating_point
from motune.errors import MotuneError
from motune.fronts.promise import promise
from motune.fronts.revisit import Revisit
from motune.model.expression import Name, Number, to_text
from motune.ocp.problem import Terms
from motune.results.front import Front, Point

_NEAR = 0.005  # of each objective's range
Changes = dict[str, Any]  # by the dotted key in the case


def middle(case: Case, front: Front) -> Point | None:
    """The most central point, if no weights reach it. Weighted sums alone will have missed it."""
    points = front.points
    if np.ptp(front.normalized(front.anchors), axis=0).max() > 0.5:
        revisit = Revisit(case, front)
        halfway = {i: front.signs[i] * front.utopia[i] + front.ranges[i] / 2 for i in range(len(front.ranges) - 1)}
        points.append(revisit.point("", revisit.within(halfway)))
    central = front.most_central(points)
    return central if central and central.status == "unreachable" else None


def advice(case: Case, front: Front, point: Point) -> str | None:
    """What to add to the case. None where constraints cannot hold the objectives, as with means over scenarios."""
    count = len(front.objectives)
    for free in () if front.over else reversed(range(count)):
        weights = tuple(float(i == free) for i in range(count))
        with suppress(MotuneError):
            if changes := _tried(case, front, point, weights):
                return _in_words(changes, weights)
    return None


def _tried(case: Case, front: Front, point: Point, weights: tuple[float, ...]) -> Changes | None:
    """A regularization is part of an objective but not of its constraint, for which the limits are corrected."""
    wanted, limits = np.array(point.objectives), np.array(point.objectives)
    held = [i for i, weight in enumerate(weights) if not weight]
    if any(case.problem.objectives[i].terms.moves for i in held):
        return None
    operating = {
        f"setpoints.{n}": v for n, v in (front.operating_point.setpoints.items() if front.operating_point else ())
    }
    for _ in range(4):
        changes = {key: each for i in held for key, each in _holding(case, front, i, limits[i])}
        if (reached := promise(case.varied(operating | changes), weights, None, "").values) is None:
            break
        if np.abs((reached - wanted) / front.ranges).max() <= _NEAR:
            return changes
        limits += wanted - reached
    return None


def _holding(case: Case, front: Front, i: int, limit: float) -> Iterator[tuple[str, Any]]:
    """An integral needs a state to add it up."""
    problem, written = (
        at_operating_point(case.problem, front.operating_point),
        case.file.objectives[front.objectives[i]],
    )
    taken = {*problem.model.signals, *problem.model.parameters, *(each.name for each in problem.constraints)}
    stem = front.objectives[i] if front.objectives[i].isascii() and front.objectives[i].isidentifier() else f"J{i + 1}"
    total, name = (
        next(n for k in range(len(taken) + 1) if (n := f"{stem}_{w}{k or ''}") not in taken) for w in ("sum", "limit")
    )
    parts = [str(each) for each in (written.final, written.value) if each is not None]
    track = problem.objectives[i].terms.track
    if track or written.integral is not None:
        terms = Terms(track, integral=None if written.integral is None else Name(f"({written.integral})"))
        rate = to_text(terms.integrand({y: Number(each) for y, each in problem.setpoints.items()})).removesuffix(" + 0")
        yield f"states.{total}", {"initial": 0}
        if problem.model.discrete:
            yield f"updates.{total}", f"{total} + {problem.step:.12g} * ({rate})"
        else:
            yield f"derivatives.{total}", rate
        parts.append(total)
    digits = 4 + max(int(np.log10(max(abs(limit), 1e-300) / front.ranges[i])) + 1, 0)
    relation = f"{' + '.join(parts)} {'>=' if front.maximize[i] else '<='} {limit:.{digits}g}"
    yield f"constraints.{name}", {"expression": relation, "final": True} if problem.horizon else relation


def _in_words(changes: Changes, weights: tuple[float, ...]) -> str:
    def toml(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False)

    lines = [f"  under [{key.partition('.')[0]}]: {key.partition('.')[2]} = {toml(v)}" for key, v in changes.items()]
    opening = (
        f"A constraint does reach it. Use the weights {','.join(f'{each:g}' for each in weights)}, and add to the case"
    )
    summed = any(key.startswith("states.") for key in changes)
    return "\n".join(
        [opening, *lines, *["  In closed loop the sum runs on: it is a budget for the whole run."] * summed]
    )
