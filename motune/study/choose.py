"""The verbs `pick` and `locate`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from motune.case.case import Case
from motune.errors import InputError, Mistake, SolveError, suggest
from motune.model.tokens import ExpressionError, plain_signs
from motune.pareto import choose
from motune.results.front import Front, Location, Place, Point, Tuning
from motune.results.search import PREFIX, Search
from motune.study import context, saving
from motune.study.context import CaseLike, Folder, Progress, silently
from motune.study.front import front as compute_front
from motune.study.revisit import Revisit
from motune.study.tunings import of_point

_LIMIT = re.compile(r"(.+?)\s*(<=?|>=?)\s*([^<>=]+)")


def pick(
    case: CaseLike,
    *,
    point: str | int | None = None,
    knee: bool = False,
    utopia: bool = False,
    limits: str | Sequence[str] = (),
    front: Front | None = None,
    search: Search | None = None,
    out: Folder = None,
) -> Tuning:
    """Choose weights in one way: by a point's id, the knee, the least distance to the utopia, or limits.

    A limit reads "NAME<=VALUE" (">=" for a maximised objective), and is solved for exactly. The front is `front`, or
    the one stored in `out`. A point that no weights reach raises InputError, which offers the nearest that they do.
    An id such as "search-03" is a point of `search`, or of the search stored in `out`, and brings its settings.
    """
    case, folder = context.load(case), context.output_folder(out)
    limits = [limits] if isinstance(limits, str) else list(limits)
    if sum(map(bool, (point is not None, knee, utopia, limits))) != 1:
        raise InputError('Choose in exactly one way: --point ID, --knee, --utopia or --limit "NAME<=VALUE".')
    if point is not None and str(point).strip().lower().startswith(PREFIX):
        tuning = _searched(case, str(point), search, folder)
        return saving.saved(tuning, folder, "tuning.json") if folder else tuning
    front = current_front(case, front, folder)
    if front is None:
        where = str(folder / "front.json") if folder else None
        raise InputError(
            Mistake("", f"there is no front to pick from. Run 'motune front {case.source}' first", file=where)
        )
    notices: list[str] = []
    if limits:
        revisit = Revisit(case, front)
        chosen, how, notices = _within(revisit, limits), " and ".join(limits), revisit.notices
    elif point is not None:
        chosen, how = front.point(point), "id"
    elif knee:
        if front.knee is None:
            raise InputError(
                Mistake("--knee", "the front has no knee: no verified point lies between its anchors. Use --point")
            )
        chosen, how = front.point(front.knee), "knee"
    else:
        optimal = [each for each in front.points if each.status in ("verified", "unreachable")] or front.points
        chosen, how = _nearest(front, optimal, front.utopia) or optimal[0], "distance to utopia"
    if chosen.status != "verified" or chosen.weights is None:
        raise _refusal(front, chosen, limits)
    tuning = of_point(case, front, chosen).model_copy(
        update={"point": None if limits else chosen.id, "chosen_by": how, "notices": tuple(notices)}
    )
    return saving.saved(tuning, folder, "tuning.json") if folder else tuning


def _searched(case: Case, point: str, given: Search | None, folder: Path | None) -> Tuning:
    file = str(folder / "search.json") if folder and not given else None
    if (search := given or context.stored(Search, folder, "search.json")) is None:
        raise InputError(
            Mistake("", f"there is no search to pick from. Run 'motune search {case.source}' first", file=file)
        )
    context.require_fresh(search, case.fingerprint, case, file or "the search", "Run 'motune search' again")
    return search.tuning(search.point(point))


def locate(
    case: CaseLike,
    *,
    weights: Any,
    front: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Location:
    """Where weights (one set, or a list of sets) land on the front. If there is no front yet, it is computed."""
    case, folder = context.load(case), context.output_folder(out)
    asked = context.several_weights(weights, case.problem.objective_names)
    made = (
        None
        if (front := current_front(case, front, folder))
        else compute_front(case, out=folder, plots=plots, progress=progress)
    )
    front = front or made
    assert front is not None
    revisit = Revisit(case, front)
    places = [_place(front, revisit.at(each)) for each in asked]
    location = Location(
        **context.heading(case, case.problem, {"weights": asked}, front.operating_point),
        utopia=front.utopia,
        places=tuple(places),
        knee=front.point(front.knee) if front.knee else None,
        notices=tuple(dict.fromkeys(revisit.notices)),
    )
    if not folder:
        return location
    pictures = {}
    if plots:
        from motune.report.files import location_picture

        pictures["locate.png"] = location_picture(front, location)
    location = saving.saved(location, folder, "locate.json", pictures, ["locate.png"])
    return location.model_copy(update={"files": (*location.files, *(made.files if made else ()))})


def current_front(case: Case, given: Front | None, folder: Path | None) -> Front | None:
    """The front given or stored. Raises InputError if the case has changed since."""
    front, file = (
        given or context.stored(Front, folder, "front.json"),
        folder / "front.json" if folder and not given else "the front",
    )
    return front and context.require_fresh(front, case.fingerprint, case, file, "Run 'motune front' again")


def _within(revisit: Revisit, texts: Sequence[str]) -> Point:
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
        if "no point meets" in solution.message:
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


def _limits(front: Front, texts: Sequence[str]) -> dict[int, float]:
    """Upper limits on the minimised objectives."""
    found: dict[int, float] = {}
    for text in texts:
        try:
            name, sense, number = _LIMIT.fullmatch(text.strip().replace("≤", "<=").replace("≥", ">=")).groups()  # type: ignore[union-attr]
            value = float(plain_signs(number))
        except (AttributeError, ValueError, ExpressionError):
            value = math.nan
        if not math.isfinite(value):
            example = f'"{front.objectives[-1]}{">=" if front.maximize[-1] else "<="}{front.nadir[-1]:.3g}"'
            raise InputError(
                Mistake(
                    "--limit", f"'{text}' is not a limit. Write it in quotes and with a decimal point, as in {example}"
                )
            )
        if name not in front.objectives:
            raise InputError(Mistake("--limit", f"'{name}' is not an objective. {suggest(name, front.objectives)}"))
        i = front.objectives.index(name)
        if (sense[0] == ">") != front.maximize[i]:
            way, sign = ("maximised", ">=") if front.maximize[i] else ("minimised", "<=")
            raise InputError(Mistake("--limit", f"{name} is {way}, so a limit on it reads {name}{sign}{value:g}"))
        found[i] = min(found.get(i, math.inf), front.signs[i] * value)
    return found


def _nearest(front: Front, points: Sequence[Point], values: Sequence[float]) -> Point | None:
    solved = [each for each in points if each.objectives]
    distances = front.normalized([each.objectives for each in solved]) if solved else None
    return None if distances is None else solved[choose.nearest(np.round(distances, 7), front.normalized(values))]


def _refusal(front: Front, chosen: Point, texts: Sequence[str]) -> InputError:
    verified, limits = front.distinct_verified(), _limits(front, texts)
    allowed = [
        p for p in verified if all(front.signs[i] * np.array(p.objectives)[i] <= limit for i, limit in limits.items())
    ]
    near = chosen.objectives or np.array(chosen.grid) @ np.array(front.anchors)
    offers: dict[str, str] = {}
    for points, condition in ((allowed if limits else [], " within the limits"), (verified, "")):
        if offer := _nearest(front, points, near):
            text = f"The nearest point that weights do reach{condition} is {offer.id} ({_values(front, offer)})"
            offers.setdefault(offer.id, f"{text}: use --point {offer.id}.")
    where = f" ({_values(front, chosen)})" if chosen.objectives else ""
    return InputError(
        " ".join([f"No weights reach {chosen.id}{where}. It is {chosen.status}: {chosen.reason}.", *offers.values()])
    )


def _values(front: Front, point: Point) -> str:
    return ", ".join(
        f"{name} {value:.6g}" for name, value in zip(front.objectives, point.objectives or (), strict=True)
    )


def _place(front: Front, point: Point) -> Place:
    if point.objectives is None:
        return Place(point=point, normalized=None, position=None, nearest=None)
    here, position = front.normalized(point.objectives), None
    optimal = [each for each in front.points if each.status in ("verified", "unreachable")]
    if len(here) == 2 and len(optimal) > 1:
        path = np.vstack([here, front.normalized([each.objectives for each in optimal])])
        order = np.argsort(path[:, 0] - path[:, 1], kind="stable")
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[order], axis=0), axis=1)))
        position = float(along[order == 0][0] / along[-1]) if along[-1] > 1e-6 else None
    nearest = _nearest(
        front, [each for each in front.fronts[front.method] if each.status == "verified"], point.objectives
    )
    return Place(point=point, normalized=here.tolist(), position=position, nearest=nearest.id if nearest else None)
