"""The verbs `front` and `steady`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from motune import limits
from motune.case import schema
from motune.case.case import Case
from motune.errors import InputError, Mistake
from motune.ocp.problem import Problem
from motune.pareto.scalarize import METHODS, default_points, point_count
from motune.results.front import Front
from motune.results.stored import OperatingPoint
from motune.study import context
from motune.study.context import CaseLike, Folder, Progress, silently
from motune.study.tracing import traced_front


def front(
    case: CaseLike,
    *,
    methods: str | Sequence[str] | None = None,
    points: int | None = None,
    starts: int | None = None,
    operating_point: str | None = None,
    steady: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Front:
    """The Pareto front of the case, with the weighted-sum weights and the status of every point.

    `methods` are among ws, nbi, ennc and nnc; `points` counts along one edge of the grid; `starts` is the number of
    different starts for each anchor. `operating_point` is the id of a point of the steady-state front (`steady`, or
    the one in `out`) whose values replace the set points. Files are written only if `out` names a folder.
    """
    case, folder = context.load(case), context.output_folder(out)
    case.require_transition()
    chosen = None if operating_point is None else _operating_point(case, operating_point, steady, folder)
    problem = context.at_operating_point(case.problem, chosen)
    options = _options(case, problem, case.file.front, methods, points, starts, ("ws", "nbi", "ennc"))
    heading = context.heading(case, problem, options, chosen) | {"kind": "transition" if problem.horizon else "static"}
    return traced_front(case, problem, heading, folder, plots, progress)


def steady(
    case: CaseLike,
    *,
    methods: str | Sequence[str] | None = None,
    points: int | None = None,
    starts: int | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Front:
    """The Pareto front of the plant's steady states, for the objectives in `[steady]` or else the case's own."""
    case, folder = context.load(case), context.output_folder(out)
    if not case.problem.model.states:
        raise InputError(Mistake("states", "a static case has no steady states. Run 'motune front'", file=case.source))
    options = _options(case, case.steady, case.file.steady, methods, points, starts, ("ennc",))
    heading = context.heading(case, case.steady, options) | {"kind": "steady", "fingerprint": case.steady_fingerprint}
    return traced_front(case, case.steady, heading, folder, plots, progress)


def _operating_point(case: Case, name: str, front: Front | None, folder: Path | None) -> OperatingPoint:
    front = front or (Front.read(folder / "steady.json") if folder and (folder / "steady.json").exists() else None)
    if front is None:
        raise InputError(Mistake("--operating-point", "there is no steady-state front yet. Run 'motune steady' first"))
    point = context.require_fresh(
        front, case.steady_fingerprint, case, "steady.json", "Run 'motune steady' again"
    ).point(name)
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


def _options(
    case: Case,
    problem: Problem,
    table: schema.Front,
    methods: Any,
    points: int | None,
    starts: int | None,
    usual: Sequence[str],
) -> dict[str, Any]:
    count = len(problem.objectives)
    if count < 2:
        raise InputError(Mistake("objectives", "a front needs two or more objectives. Add them", file=case.source))
    if not (problem.model.inputs or problem.model.variables):
        raise InputError(Mistake("inputs", "there is nothing to decide. Add [inputs] or [variables]", file=case.source))
    asked = [methods] if isinstance(methods, str) else methods or table.methods or usual
    chosen = [context.one_of("--method", name, list(METHODS)) for each in asked for name in each.split(",")]
    points = context.whole_number(
        "--points", table.points or default_points(count) if points is None else points, 2, limits.FRONT_POINTS
    )
    if point_count(count, points) > limits.FRONT_POINTS:
        message = (
            f"{points} along an edge make {point_count(count, points):,} points, "
            f"past the limit of {limits.FRONT_POINTS:,}"
        )
        raise InputError(Mistake("--points", f"{message}. Use fewer"))
    starts = table.starts if starts is None else context.whole_number("--starts", starts, 1, 1000)
    return {"methods": list(dict.fromkeys(chosen)), "points": points, "starts": starts}
