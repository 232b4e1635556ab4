"""The verb `pick`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from motune.api.front import needed_front
from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.saving import saved
from motune.api.shared.stored import (
    Folder,
    fresh_tuning,
    noting_outdated,
    output_folder,
    stored,
)
from motune.case.case import Case
from motune.errors import InputError, Mistake
from motune.fronts.choice import nearest_point, point_within, refusal, values_text
from motune.fronts.concave import advice, middle
from motune.fronts.promise import of_point
from motune.fronts.revisit import Revisit
from motune.progress import Progress, silently
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front, Tuning
from motune.results.search import Search

_TUNERS: dict[str, tuple[Any, str]] = {"search": (Search, "search.json"), "tune": (ClosedLoopFront, "closed-loop.json")}


def pick(
    case: CaseLike,
    *,
    point: str | int | None = None,
    knee: bool = False,
    utopia: bool = False,
    limits: str | Sequence[str] = (),
    front: Front | None = None,
    search: Search | ClosedLoopFront | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Tuning:
    """Choose weights in one way: by a point's id, the knee, the least distance to the utopia, or limits.

    A limit reads "NAME<=VALUE" (">=" for a maximised objective), and is solved for exactly. The front is `front`,
    the one stored in `out`, or a new one. A point that no weights reach raises InputError, which
    offers the nearest that they do, and the constraint that reaches it.
    An id such as "tune-03" or "search-03" is a point of that verb's result, given as `search` or stored in `out`.
    """
    case, folder = load(case), output_folder(out)
    limits = [limits] if isinstance(limits, str) else list(limits)
    if sum(map(bool, (point is not None, knee, utopia, limits))) != 1:
        raise InputError('Choose in exactly one way: --point ID, --knee, --utopia or --limit "NAME<=VALUE".')
    if (source := str(point).strip().lower().partition("-")[0]) in _TUNERS:
        tuning = _tried(case, source, str(point), search, folder)
        return saved(tuning, folder, "tuning.json") if folder else tuning
    case = noting_outdated(case, front, folder)
    front, made = needed_front(case, front, folder, plots, progress)
    notices = [*case.notices, *(front.notices if made else ())]
    if limits:
        revisit = Revisit(case, front)
        chosen, how = point_within(revisit, limits), " and ".join(limits)
        notices += revisit.notices
    elif point is not None:
        chosen, how = front.point(point), "id"
    elif knee:
        if front.knee is None:
            raise _no_knee(case, front)
        chosen, how = front.point(front.knee), "knee"
    else:
        optimal = [each for each in front.points if each.status in ("verified", "unreachable")] or front.points
        chosen, how = nearest_point(front, optimal, front.utopia) or optimal[0], "distance to utopia"
    if chosen.status != "verified" or chosen.weights is None:
        remedy = advice(case, front, chosen) if chosen.status == "unreachable" else None
        raise InputError(*refusal(front, chosen, limits).mistakes, *filter(None, [remedy]))
    tuning = of_point(case, front, chosen).model_copy(
        update={"point": None if limits else chosen.id, "chosen_by": how, "notices": tuple(dict.fromkeys(notices))}
    )
    return saved(tuning, folder, "tuning.json").with_files(made) if folder else tuning


def _no_knee(case: Case, front: Front) -> InputError:
    if (point := middle(case, front)) is None:
        return InputError(
            Mistake(
                "--knee", "the front has no knee: no verified point gains over its anchors. Use --utopia or --point"
            )
        )
    where = f"the front is concave or flat, so no weights reach its middle ({values_text(front, point)})."
    remedy = advice(case, front, point) or "Limit a signal under [constraints] until an end of the front lies there."
    return InputError(Mistake("--knee", f"{where} {remedy}"))


def _tried(case: Case, verb: str, point: str, given: Any, folder: Path | None) -> Tuning:
    kind, name = _TUNERS[verb]
    file = str(folder / name) if folder and not given else None
    if (found := given or stored(kind, folder, name)) is None:
        message = f"there is no {verb} to pick from. Run 'motune {verb} {case.source}' first"
        raise InputError(Mistake("", message, file=file))
    return fresh_tuning(found.tuning(found.point(point)), case, file or f"the {verb}", f"Run 'motune {verb}' again")
