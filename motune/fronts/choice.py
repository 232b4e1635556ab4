"""Limits and places on a stored front."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from motune.errors import InputError, Mistake, SolveError, suggest
from motune.fronts.revisit import Revisit
from motune.model.tokens import ExpressionError, plain_signs
from motune.pareto import choose
from motune.reasons import Reason
from motune.results.front import Front, Place, Point

_LIMIT = re.compile(r"(.+?)\s*(<=?|>=?)\s*([^<>=]+)")


def point_within(revisit: Revisit, texts: Sequence[str]) -> Point:
    front, limits = revisit.front, _limits(revisit.front, texts)
    for i, limit in limits.items():
        if limit < front.signs[i] * front.utopia[i] - 1e-3 * front.ranges[i]:
            raise InputError(
                Mistake(
                    "--limit",
                    f"no point meets it: the best {front.objectives[i]} is {front.utopia[i]:.6g}. Relax the limit",
                )
            )
    solution = revisit.within(limits)
    if not solution.converged:
        best = ", ".join(f"{front.objectives[i]} {front.utopia[i]:.6g}" for i in limits)
        if solution.failure is Reason.INFEASIBLE:
            raise InputError(
                Mistake(
                    "--limit",
                    f"no point meets {' and '.join(texts)}. Each alone can reach at best: {best}. Relax a limit",
                )
            )
        raise SolveError(f"The point at {' and '.join(texts)} could not be solved: {solution.message}.")
    slack = [
        front.objectives[i] for i, limit in limits.items() if solution.objectives[i] < limit - 1e-3 * front.ranges[i]
    ]
    revisit.notices += [f"The limit on {name} does not bind: the best point is better than that." for name in slack]
    return revisit.point("the point at these limits", solution)


def read_limit(text: str, example: str) -> tuple[str, bool, float]:
    """The name, whether it is a lower limit, and the value."""
    with suppress(AttributeError, ValueError, ExpressionError):
        name, sense, number = _LIMIT.fullmatch(text.strip().replace("≤", "<=").replace("≥", ">=")).groups()  # type: ignore[union-attr]
        if math.isfinite(value := float(plain_signs(number))):
            return name, sense[0] == ">", value
    message = f"'{text}' is not a limit. Write it in quotes and with a decimal point, as in \"{example}\""
    raise InputError(Mistake("--limit", message))


def require_direction(name: str, lower: bool, value: float, maximize: bool) -> None:
    if lower != maximize:
        way, sign = ("maximised", ">=") if maximize else ("minimised", "<=")
        raise InputError(Mistake("--limit", f"{name} is {way}, so a limit on it reads {name}{sign}{value:g}"))


def _limits(front: Front, texts: Sequence[str]) -> dict[int, float]:
    """Upper limits on the minimised objectives."""
    found: dict[int, float] = {}
    example = f"{front.objectives[-1]}{'>=' if front.maximize[-1] else '<='}{front.nadir[-1]:.3g}"
    for name, lower, value in (read_limit(text, example) for text in texts):
        if name not in front.objectives:
            raise InputError(Mistake("--limit", f"'{name}' is not an objective. {suggest(name, front.objectives)}"))
        i = front.objectives.index(name)
        require_direction(name, lower, value, front.maximize[i])
        found[i] = min(found.get(i, math.inf), front.signs[i] * value)
    return found


def nearest_point(front: Front, points: Sequence[Point], values: Sequence[float]) -> Point | None:
    solved = [each for each in points if each.objectives]
    distances = front.normalized([each.objectives for each in solved]) if solved else None
    return None if distances is None else solved[choose.nearest(np.round(distances, 7), front.normalized(values))]


def refusal(front: Front, chosen: Point, texts: Sequence[str]) -> InputError:
    verified, limits = front.distinct_verified(), _limits(front, texts)
    allowed = [
        p for p in verified if all(front.signs[i] * np.array(p.objectives)[i] <= limit for i, limit in limits.items())
    ]
    near = chosen.objectives or np.array(chosen.grid) @ np.array(front.anchors)
    offers: dict[str, str] = {}
    for points, condition in ((allowed if limits else [], " within the limits"), (verified, "")):
        if offer := nearest_point(front, points, near):
            text = f"The nearest point that weights do reach{condition} is {offer.id} ({values_text(front, offer)})"
            offers.setdefault(offer.id, f"{text}: use --point {offer.id}.")
    where = f" ({values_text(front, chosen)})" if chosen.objectives else ""
    return InputError(
        " ".join([f"No weights reach {chosen.id}{where}. It is {chosen.status}: {chosen.reason}.", *offers.values()])
    )


def values_text(front: Front, point: Point) -> str:
    return ", ".join(
        f"{name} {value:.6g}" for name, value in zip(front.objectives, point.objectives or (), strict=True)
    )


def place_of(front: Front, point: Point) -> Place:
    if point.objectives is None:
        return Place(point=point, normalized=None, position=None, nearest=None)
    here, position = front.normalized(point.objectives), None
    optimal = [each for each in front.points if each.status in ("verified", "unreachable")]
    if len(here) == 2 and len(optimal) > 1:
        path = np.vstack([here, front.normalized([each.objectives for each in optimal])])
        order = np.argsort(path[:, 0] - path[:, 1], kind="stable")
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[order], axis=0), axis=1)))
        position = float(along[order == 0][0] / along[-1]) if along[-1] > 1e-6 else None
    nearest = nearest_point(
        front, [each for each in front.fronts[front.method] if each.status == "verified"], point.objectives
    )
    return Place(point=point, normalized=here.tolist(), position=position, nearest=nearest.id if nearest else None)
