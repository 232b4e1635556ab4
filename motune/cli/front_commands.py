"""The commands that compute a front and choose on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import AllowPython, CaseName, NoPlots, Out, opened
from motune.cli.terminal import labelled, number, say, weight

Methods = Annotated[list[str] | None, Option("--method", metavar="ws|nbi|ennc|nnc", help="May be repeated.")]
Points = Annotated[
    int | None,
    Option(
        "--points",
        metavar="P",
        help="Points along an edge of the grid. Default: 21 for two objectives, fewer for more.",
    ),
]
Starts = Annotated[
    int | None, Option("--starts", metavar="N", help="Different starts for each anchor, against local optima.")
]
_SHOWN_VALUES = 8


def front(
    case: CaseName,
    method: Methods = None,
    points: Points = None,
    starts: Starts = None,
    operating_point: Annotated[
        str | None, Option("--operating-point", metavar="ID", help="Take the set points from this point of `steady`.")
    ] = None,
    out: Out = None,
    no_plots: NoPlots = False,
    allow_python: AllowPython = False,
) -> None:
    """The trade-offs of the transition, with the weights of each."""
    study = opened(case, out, allow_python)
    with terminal.progress() as progress:
        result = motune.front(
            study.case,
            methods=method,
            points=points,
            starts=starts,
            operating_point=operating_point,
            out=study.folder,
            plots=not no_plots,
            progress=progress,
        )
    _show_front(result)
    verified = [each.id for each in result.distinct_verified()]
    choice = ["--knee"] if result.knee else ["--point", *verified[:1]]
    terminal.finish(
        result, study.command("pick", *choice) if verified else study.command("check"), failed=result.failed
    )


def steady(
    case: CaseName,
    method: Methods = None,
    points: Points = None,
    starts: Starts = None,
    out: Out = None,
    no_plots: NoPlots = False,
    allow_python: AllowPython = False,
) -> None:
    """The trade-offs between operating points."""
    study = opened(case, out, allow_python)
    with terminal.progress() as progress:
        result = motune.steady(
            study.case,
            methods=method,
            points=points,
            starts=starts,
            out=study.folder,
            plots=not no_plots,
            progress=progress,
        )
    _show_front(result)
    usable = result.knee or min(result.points, key=lambda each: each.status != "verified").id
    terminal.finish(result, study.command("front", "--operating-point", usable), failed=result.failed)


def locate(
    case: CaseName,
    weights: Annotated[
        list[str],
        Option("--weights", metavar="W", help="One weight for each objective, as in 0.5,0.5. May be repeated."),
    ],
    out: Out = None,
    no_plots: NoPlots = False,
    allow_python: AllowPython = False,
) -> None:
    """Where do these weights put me on the front?"""
    study = opened(case, out, allow_python)
    with terminal.progress() as progress:
        result = motune.locate(study.case, weights=weights, out=study.folder, plots=not no_plots, progress=progress)
    show_heading(result)
    for place in result.places:
        point = place.point
        say()
        say(f"Weights {point.id}: {point.status}{f' ({point.reason})' if point.reason else ''}")
        if place.normalized:
            _show_values(
                result, point.weights, point.objectives, [f"{100 * max(each, 0):.1f} %" for each in place.normalized]
            )
        if place.position is not None:
            first, last = result.objectives
            say(
                f"This is {100 * place.position:.0f} % of the way along the front, "
                f"from the best {first} to the best {last}."
            )
        if place.nearest:
            say(f"The nearest point is {place.nearest}.")
    if result.knee:
        say(f"For comparison, the knee {result.knee.id} has the weights {', '.join(map(weight, result.knee.weights))}.")
    following = (
        study.command("validate", *(word for each in weights for word in ("--weights", each)))
        if study.case.problem.horizon
        else study.command("pick", "--utopia")
    )
    terminal.finish(result, following, failed=any(each.point.status == "failed" for each in result.places))


def pick(
    case: CaseName,
    point: Annotated[str | None, Option("--point", metavar="ID", help="A point of the front or of a search.")] = None,
    knee: Annotated[bool, Option("--knee", help="The point that gains most over the anchors.")] = False,
    utopia: Annotated[bool, Option("--utopia", help="The point nearest to the utopia.")] = False,
    limit: Annotated[
        list[str] | None,
        Option("--limit", metavar='"NAME<=V"', help="Solve for the best point within this limit. May be repeated."),
    ] = None,
    out: Out = None,
    no_plots: NoPlots = False,
    allow_python: AllowPython = False,
) -> None:
    """Choose the weights that `validate` and `export` will use."""
    study = opened(case, out, allow_python)
    result = motune.pick(study.case, point=point, knee=knee, utopia=utopia, limits=limit or (), out=study.folder)
    show_heading(result)
    say(f"Picked {result.point or 'a point'} by {result.chosen_by}.")
    _show_values(result, result.weights, result.values)
    for name, value in (result.variables | result.settings).items():
        say(f"{name} = {number(value, 6) if isinstance(value, float) else value}")
    terminal.finish(
        result, study.command("validate") if study.case.problem.horizon else study.command("export", "--to", "json")
    )


def show_heading(result: Any) -> None:
    say(result.title)
    if point := result.operating_point:
        say(
            f"Set points from the steady state {point.id}: "
            f"{', '.join(f'{n} = {v:.6g}' for n, v in point.setpoints.items())}"
        )


def _show_values(
    result: Any, weights: Sequence[float], values: Sequence[float] | None, shares: Sequence[str] = ()
) -> None:
    from motune.results.front import trade_offs

    columns = [
        result.objectives,
        map(weight, weights),
        [number(each, 6) for each in values] if values else ["-"] * len(weights),
        result.units,
    ]
    header = ["objective", "weight", "value", "unit", *(["from best\nto worst"] if shares else [])]
    terminal.table(header, zip(*columns, *([shares] if shares else []), strict=True), left=(0, 3))
    for text in trade_offs(result.objectives, values, weights, result.utopia) if values else ():
        say(f"Here {text}.")


def _value(point: Any, signal: Any) -> float | None:
    """An interior-point solver stops a hair short of a bound, which would show as a puzzling 5e-08."""
    value = (point.variables | point.values).get(signal.name)
    if None in (value, signal.min, signal.max):
        return value
    return next(
        (each for each in (signal.min, signal.max) if abs(value - each) < 1e-8 * (signal.max - signal.min)), value
    )


def _show_front(result: Any) -> None:
    show_heading(result)
    count = len(result.objectives)
    kinds = ("variable", "input") if result.kind != "transition" else ("variable",)
    extra = [
        each for each in result.signals if each.kind in kinds or (result.kind == "steady" and each.setpoint is not None)
    ]
    extra = [each for each in extra if each.name not in result.objectives][:_SHOWN_VALUES]
    header = [
        "id",
        *(
            labelled(n + " (max)" * m, u)
            for n, u, m in zip(result.objectives, result.units, result.maximize, strict=True)
        ),
    ]
    header += [
        *(f"weight on\n{name}" for name in result.objectives),
        *(labelled(each.name, each.unit) for each in extra),
        "status",
        "",
    ]
    for method, points in result.fronts.items():
        figures = result.indicators[method]
        say()
        say(
            f"{method.upper()}: hypervolume {figures.hypervolume:.4f}, spacing {number(figures.spacing, 2)}, "
            f"widest gap {number(figures.widest_gap, 2)}"
        )
        rows = [
            [
                each.id,
                *map(number, each.objectives or [None] * count),
                *(map(weight, each.weights) if each.weights else ["-"] * count),
                *(number(_value(each, signal)) for signal in extra),
                each.status,
                "knee"
                if each.id == result.knee
                else f"= {each.duplicate_of}"
                if each.duplicate_of
                else "anchor" * each.anchor or "rim" * each.rim,
            ]
            for each in points
        ]
        terminal.table(header, rows, left=(0, len(header) - 2, len(header) - 1))
        reasons: dict[tuple[str, str], list[str]] = {}
        for each in (each for each in points if each.reason):
            reasons.setdefault((each.status, each.reason), []).append(each.id)
        for (status, reason), ids in reasons.items():
            say(f"{', '.join(ids)}: {status}, {reason}.")
