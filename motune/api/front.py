"""The verb `front`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from motune.api.load import load
from motune.api.shared.arguments import CaseLike, front_options
from motune.api.shared.saving import save_front
from motune.api.shared.stored import Folder, current_front, output_folder, require_fresh, stored
from motune.case.case import Case
from motune.case.experiments import chosen_scenarios
from motune.case.heading import heading
from motune.case.tuned import at_operating_point
from motune.errors import InputError, Mistake, MotuneError, whole_number
from motune.fronts.conflict import hidden_conflict
from motune.fronts.tracing import front_over, traced_front
from motune.progress import Progress, silently
from motune.results.front import Front
from motune.results.stored import OperatingPoint


def front(
    case: CaseLike,
    *,
    methods: str | Sequence[str] | None = None,
    points: int | None = None,
    starts: int | None = None,
    scenarios: str | Sequence[str] = (),
    seeds: int | None = None,
    operating_point: str | None = None,
    steady: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Front:
    """The Pareto front of the case, with the weighted-sum weights and the status of every point.

    `methods` are among ws, nbi, ennc and nnc; `points` counts along one edge of the grid; `starts` is the number of
    different starts for each anchor. `operating_point` is the id of a point of the steady-state front (`steady`, or
    the one in `out`) whose values replace the set points. With `scenarios`, each objective is the mean over them and
    over `seeds` draws, with the future known: the limit of performance. Files are written only if `out` names a folder.
    """
    case, folder = load(case), output_folder(out)
    case.require_transition()
    chosen = None if operating_point is None else _operating_point(case, operating_point, steady, folder)
    problem = at_operating_point(case.problem, chosen)
    options = front_options(case, problem, case.file.front, methods, points, starts, ("ws", "nbi", "ennc"))
    table = case.file.front
    seeds = whole_number("--seeds", table.seeds if seeds is None else seeds, 1, 1000)
    if scenarios or table.scenarios:
        with case.located():
            named = chosen_scenarios(
                case, scenarios or table.scenarios, "--scenario" if scenarios else "front.scenarios"
            )
        return save_front(*front_over(case, named, seeds, chosen, options, progress), folder, plots, progress)
    fields = heading(case, problem, options, chosen) | {"kind": "transition" if problem.horizon else "static"}
    found, signals = traced_front(case, problem, fields, progress)
    if case.file.scenarios and len(found.fronts[found.method]) == 1 and not hidden_conflict(problem):
        notice = "From the case's own start all weights give one point"
        try:
            found, signals = front_over(case, list(case.scenarios), seeds, chosen, options, progress)
            notice += f", so this is the front over its scenarios: {', '.join(case.scenarios)}."
        except MotuneError as error:
            notice += f", and no front was found over its scenarios. {error}"
        found = found.model_copy(update={"notices": (notice, *found.notices)})
    return save_front(found, signals, folder, plots, progress)


def _operating_point(case: Case, name: str, front: Front | None, folder: Path | None) -> OperatingPoint:
    front = front or (Front.read(folder / "steady.json") if folder and (folder / "steady.json").exists() else None)
    if front is None:
        raise InputError(Mistake("--operating-point", "there is no steady-state front yet. Run 'motune steady' first"))
    point = require_fresh(front, case.steady_fingerprint, case, "steady.json", "Run 'motune steady' again").point(name)
    if point.objectives is None or point.status == "dominated":
        raise InputError(
            Mistake("--operating-point", f"{point.id} is {point.status}: {point.reason}. Choose another point")
        )
    if not case.problem.setpoints:
        raise InputError(
            Mistake(
                "setpoints",
                "is empty, so an operating point changes nothing. List the signals to track",
                file=case.source,
            )
        )
    return OperatingPoint.model_validate(
        {"id": point.id, "setpoints": {n: point.values[n] for n in case.problem.setpoints}}
    )


def needed_front(
    case: Case, given: Front | None, folder: Path | None, plots: bool, progress: Progress
) -> tuple[Front, tuple[Path, ...]]:
    """The front given or stored, else a new one; and the files that were written for it."""
    if found := current_front(case, given, folder):
        return found, ()
    asked: dict[str, Any] = {}
    if outdated := given or stored(Front, folder, "front.json"):  # made again as it was asked for
        asked = outdated.options | {"operating_point": outdated.operating_point and outdated.operating_point.id}
    made = front(case, **asked, out=folder, plots=plots, progress=progress)
    return made, made.files
