"""The commands that choose on a front."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, on_a_case
from motune.cli.terminal import number, say, show_heading, weight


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
    say(f"Picked {result.point or 'a point'} by {result.chosen_by}.")
    _show_values(result, result.weights, result.values)
    for name, value in (result.variables | result.settings).items():
        say(f"{name} = {number(value, 6) if isinstance(value, float) else value}")
    terminal.finish(
        result, study.command("validate") if study.case.problem.horizon else study.command("export", "--to", "json")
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
