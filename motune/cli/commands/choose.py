"""The commands that choose on a front."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, on_a_case
from motune.cli.screen import Screen
from motune.cli.terminal import labelled, named_weights, number, say, say_all, show_heading, weight


@on_a_case()
def locate(
    study: Opened,
    weights: Annotated[
        list[str],
        Option("--weights", metavar="W", help="One weight for each objective, as in 0.5,0.5. May be repeated."),
    ],
) -> None:
    """Where do these weights put me on the front?"""
    result = study.run(motune.locate, weights=weights)
    show_heading(result)
    say()
    if len(result.places) > 1 and not study.screen.full:
        _show_places(result, study.screen)
    else:
        for place in result.places:
            _show_place(result, place, study.screen)
    answer = [_where(result, each) for each in study.screen.spread(result.places, lambda each: False, 6)]
    if result.knee:
        say(f"For comparison, the knee {result.knee.id} has the weights {', '.join(map(weight, result.knee.weights))}.")
    following = (
        study.command("validate", *(word for each in weights for word in ("--weights", each)))
        if study.case.problem.horizon
        else study.command("pick", "--utopia")
    )
    failed = any(each.point.status == "failed" for each in result.places)
    terminal.finish(result, following, failed=failed, answer=answer)


def _show_place(result: Any, place: Any, screen: Screen) -> None:
    point = place.point
    say(f"Weights {point.id}: {point.status}")
    if place.normalized:
        shares = [f"{100 * max(each, 0):.1f} %" for each in place.normalized]
        _show_values(result, screen, point.weights, point.objectives, shares)


def _show_places(result: Any, screen: Screen) -> None:
    points = [each.point for each in screen.spread(result.places, lambda each: each.point.reason)]
    blank = [None] * len(result.objectives)
    rows = [[each.id, *map(number, each.objectives or blank), each.status] for each in points]
    terminal.table(["weights", *map(labelled, result.objectives, result.units), "status"], rows, (0, len(blank) + 1))
    say_all(screen.left_out(len(rows), len(result.places), "sets of weights"))


def _where(result: Any, place: Any) -> str:
    point, (first, *_, last) = place.point, result.objectives
    parts = [f"{point.status} ({point.reason})"] * bool(point.reason)
    if place.position is not None:
        parts += [f"{100 * place.position:.0f} % of the way along the front, from the best {first} to the best {last}"]
    parts += [f"the nearest point is {place.nearest}"] * bool(place.nearest)
    return f"Weights {point.id}: {'; '.join(parts) or point.status}."


@on_a_case()
def pick(
    study: Opened,
    point: Annotated[str | None, Option("--point", metavar="ID", help="A point of front, tune or search.")] = None,
    knee: Annotated[bool, Option("--knee", help="The point that gains most over the anchors.")] = False,
    utopia: Annotated[bool, Option("--utopia", help="The point nearest to the utopia.")] = False,
    limit: Annotated[
        list[str] | None,
        Option("--limit", metavar='"NAME<=V"', help="Solve for the best point within this limit. May be repeated."),
    ] = None,
) -> None:
    """Choose the weights that `validate` and `export` will use."""
    result = study.run(motune.pick, point=point, knee=knee, utopia=utopia, limits=limit or ())
    show_heading(result)
    _show_values(result, study.screen, result.weights, result.values)
    others = (result.variables | result.settings).items()
    say_all(study.screen.first((f"{n} = {number(v, 6) if isinstance(v, float) else v}" for n, v in others), 8))
    following = study.command("validate") if study.case.problem.horizon else study.command("export", "--to", "json")
    weights = named_weights(result.objectives, result.weights)
    answer = f"Picked {result.point or 'a point'} by {result.chosen_by}" + f": {weights}" * bool(weights)
    terminal.finish(result, following, answer=[f"{answer}."])


def _show_values(
    result: Any, screen: Screen, weights: Sequence[float], values: Sequence[float] | None, shares: Sequence[str] = ()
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
    slopes = trade_offs(result.objectives, values, weights, result.utopia) if values else ()
    say_all(screen.first((f"Here {text}." for text in slopes), 6))
