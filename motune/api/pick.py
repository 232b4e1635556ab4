"""The verb `pick`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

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
from motune.fronts.choice import nearest_point, point_within, refusal
from motune.fronts.promise import of_point
from motune.fronts.revisit import Revisit
from motune.progress import Progress, silently
from motune.results.front import Front, Tuning
from motune.results.search import PREFIX, Search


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
    plots: bool = True,
    progress: Progress = silently,
) -> Tuning:
    """Choose weights in one way: by a point's id, the knee, the least distance to the utopia, or limits.

    A limit reads "NAME<=VALUE" (">=" for a maximised objective), and is solved for exactly. The front is `front`,
    the one stored in `out`, or a new one. A point that no weights reach raises InputError, which
    offers the nearest that they do.
    An id such as "search-03" is a point of `search`, or of the search stored in `out`, and brings its settings.
    """
    case, folder = load(case), output_folder(out)
    limits = [limits] if isinstance(limits, str) else list(limits)
    if sum(map(bool, (point is not None, knee, utopia, limits))) != 1:
        raise InputError('Choose in exactly one way: --point ID, --knee, --utopia or --limit "NAME<=VALUE".')
    if point is not None and str(point).strip().lower().startswith(PREFIX):
        tuning = _searched(case, str(point), search, folder)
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
            raise InputError(
                Mistake("--knee", "the front has no knee: no verified point lies between its anchors. Use --point")
            )
        chosen, how = front.point(front.knee), "knee"
    else:
        optimal = [each for each in front.points if each.status in ("verified", "unreachable")] or front.points
        chosen, how = nearest_point(front, optimal, front.utopia) or optimal[0], "distance to utopia"
    if chosen.status != "verified" or chosen.weights is None:
        raise refusal(front, chosen, limits)
    tuning = of_point(case, front, chosen).model_copy(
        update={"point": None if limits else chosen.id, "chosen_by": how, "notices": tuple(dict.fromkeys(notices))}
    )
    return saved(tuning, folder, "tuning.json").with_files(made) if folder else tuning


def _searched(case: Case, point: str, given: Search | None, folder: Path | None) -> Tuning:
    file = str(folder / "search.json") if folder and not given else None
    if (search := given or stored(Search, folder, "search.json")) is None:
        raise InputError(
            Mistake("", f"there is no search to pick from. Run 'motune search {case.source}' first", file=file)
        )
    return fresh_tuning(search.tuning(search.point(point)), case, file or "the search", "Run 'motune search' again")
