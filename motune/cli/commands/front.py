"""The commands that compute a front."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, Seeds, on_a_case
from motune.cli.screen import Screen
from motune.cli.terminal import labelled, named_weights, number, say, say_all, show_heading, weight
from motune.kinds import METHODS

Methods = Annotated[list[str] | None, Option("--method", metavar="|".join(METHODS), help="May be repeated.")]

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


@on_a_case()
def front(
    study: Opened,
    method: Methods = None,
    points: Points = None,
    starts: Starts = None,
    scenario: Annotated[
        list[str] | None,
        Option("--scenario", metavar="NAME", help="Take the mean over this scenario. May be repeated."),
    ] = None,
    seeds: Seeds = None,
    operating_point: Annotated[
        str | None, Option("--operating-point", metavar="ID", help="Take the set points from this point of `steady`.")
    ] = None,
) -> None:
    """The trade-offs of the transition or of scenarios, with the weights of each."""
    result = study.run(
        motune.front,
        methods=method,
        points=points,
        starts=starts,
        scenarios=scenario or (),
        seeds=seeds,
        operating_point=operating_point,
    )
    _show_front(result, study.screen)
    choice = ["--knee"] if result.knee or _is_concave(result) else ["--utopia"]
    following = study.command("pick", *choice) if result.distinct_verified() else study.command("check")
    terminal.finish(result, following, failed=result.failed, answer=[_answer(result)])


@on_a_case()
def steady(study: Opened, method: Methods = None, points: Points = None, starts: Starts = None) -> None:
    """The trade-offs between operating points."""
    result = study.run(motune.steady, methods=method, points=points, starts=starts)
    _show_front(result, study.screen)
    usable = result.knee or min(result.points, key=lambda each: each.status != "verified").id
    following = study.command("front", "--operating-point", usable)
    terminal.finish(result, following, failed=result.failed, answer=[_answer(result)])


def _is_concave(result: Any) -> bool:
    return bool((central := result.most_central(result.points)) and central.status == "unreachable")


def _answer(result: Any) -> str:
    verified = result.distinct_verified()
    if result.knee or len(verified) == 1:
        what, point = ("knee", result.point(result.knee)) if result.knee else ("one verified point", verified[0])
        return f"The {what} is {point.id}, with the weights {named_weights(result.objectives, point.weights)}."
    if not verified:
        return "No point is verified."
    return "The front has no knee" + (": no weights reach its middle." if _is_concave(result) else ".")


def _value(point: Any, signal: Any) -> float | None:
    """An interior-point solver stops a hair short of a bound, which would show as a puzzling 5e-08."""
    value = (point.variables | point.values).get(signal.name)
    if None in (value, signal.min, signal.max):
        return value
    return next(
        (each for each in (signal.min, signal.max) if abs(value - each) < 1e-8 * (signal.max - signal.min)), value
    )


def _show_front(result: Any, screen: Screen) -> None:
    show_heading(result)
    count = len(result.objectives)
    kinds = ("variable", "input") if result.kind != "transition" else ("variable",)
    extra = [
        each for each in result.signals if each.kind in kinds or (result.kind == "steady" and each.setpoint is not None)
    ]
    extra = [each for each in extra if each.name not in result.objectives][: _SHOWN_VALUES if screen.full else 3]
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
    for method in result.fronts if screen.full else [result.method]:
        figures, points = result.indicators[method], result.fronts[method]
        shown = screen.spread(points, lambda each: each.anchor or each.id == result.knee)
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
            for each in shown
        ]
        terminal.table(header, rows, left=(0, len(header) - 2, len(header) - 1))
    if not screen.full:
        counts = Counter(each.status for each in result.points)
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        say_all(screen.left_out(len(shown), len(result.points), f"points ({statuses})"))
    reasons: dict[tuple[str, str], list[str]] = {}
    for each in sorted((each for each in result.points if each.reason), key=lambda each: each.status != "failed"):
        reasons.setdefault((each.status, each.reason), []).append(each.id)
    say_all(screen.first((f"{screen.listed(ids, 3)}: {status}, {why}." for (status, why), ids in reasons.items()), 3))
