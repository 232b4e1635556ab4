"""The verb `locate`."""

from __future__ import annotations

from typing import Any

from motune.api.front import needed_front
from motune.api.load import load
from motune.api.shared.arguments import CaseLike, several_weights
from motune.api.shared.saving import saved
from motune.api.shared.stored import Folder, noting_outdated, output_folder
from motune.case.heading import heading
from motune.fronts.choice import place_of
from motune.fronts.revisit import Revisit
from motune.progress import Progress, silently
from motune.results.front import Front, Location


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
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    asked = several_weights(weights, case.problem.objective_names)
    front, made = needed_front(case, front, folder, plots, progress)
    revisit = Revisit(case, front)
    places = [place_of(front, revisit.at(each)) for each in asked]
    location = Location(
        **heading(case, case.problem, {"weights": asked}, front.operating_point),
        utopia=front.utopia,
        places=tuple(places),
        knee=front.point(front.knee) if front.knee else None,
        notices=tuple(dict.fromkeys([*case.notices, *revisit.notices])),
    )
    if not folder:
        return location
    pictures = {}
    if plots:
        from motune.report.files import location_picture

        pictures["locate.png"] = location_picture(front, location)
    return saved(location, folder, "locate.json", pictures, ["locate.png"]).with_files(made)
