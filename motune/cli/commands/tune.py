"""The command from a case to a recommendation."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, Scenarios, on_a_case
from motune.cli.screen import Screen
from motune.cli.terminal import named_weights, number, say, show_heading, weight

_ROWS = 7


@on_a_case(runs=True)
def tune(
    study: Opened,
    scenario: Scenarios = None,
    limit: Annotated[
        list[str] | None,
        Option(
            "--limit", metavar='"METRIC<=V"', help="For the worst run, unless it starts with mean. May be repeated."
        ),
    ] = None,
    points: Annotated[
        int | None,
        Option("--points", metavar="P", help="At least so many along an edge. Default: 9 for two objectives."),
    ] = None,
    seeds: Annotated[
        int | None, Option("--seeds", metavar="N", help="Draws of each random scenario. Default: 3.")
    ] = None,
    margins: Annotated[bool, Option("--margins", help="Find the margins of every tuning, for the page.")] = False,
) -> None:
    """Which weights work in closed loop, and with what margin?"""
    result = study.run(
        motune.tune, scenarios=scenario or (), limits=limit or (), points=points, seeds=seeds, margins=margins
    )
    show_heading(result)
    asked, resumed = result.options, f", {result.resumed} of them saved before" * bool(result.resumed)
    over = ", ".join(asked["scenarios"]) + f" and {asked['seeds']} seeds" * (asked["seeds"] > 1)
    say(f"Means over {over}: {len(result.points)} tunings from {result.runs} closed-loop runs{resumed}.")
    if result.points:
        _show_points(result, study.screen)
    chosen = result.point(result.recommended) if result.recommended else None
    following = study.command("export", "--to", "casadi") if chosen and chosen.verdict == "settled" else None
    following = following or (study.command("validate") if result.points and chosen else None)
    terminal.finish(result, following, failed=result.failed, answer=_answer(result, chosen, study.screen))


def _show_points(result: Any, screen: Screen) -> None:
    points, marked = result.points, {result.recommended, result.knee}
    shown = screen.spread(points, lambda each: each.id in marked, _ROWS)
    limits, count = [each.name for each in result.limits], len(result.objectives)
    header = ["id", *result.objectives, *(f"weight on\n{name}" for name in result.objectives)]
    header += [*(name.replace(" ", "\n", 1) for name in limits), "verdict", ""]
    rows = [
        [each.id, *(number(value, 4) for value in each.objectives or [None] * count), *map(weight, each.weights)]
        + [*(number(each.figures.get(name), 4) for name in limits), each.verdict]
        + [
            "recommended"
            if each.id == result.recommended
            else ", ".join(["knee"] * (each.id == result.knee) + ["misses"] * (not each.meets))
        ]
        for each in (*shown, *filter(None, [result.present]))
    ]
    terminal.table(header, rows, left=(0, len(header) - 2, len(header) - 1))
    terminal.say_all(screen.left_out(len(shown), len(points), "tunings"))


def _answer(result: Any, chosen: Any, screen: Screen) -> list[str]:
    from motune.results.margins import margin_lines

    if chosen is None:
        return ["No tuning is recommended."]
    weights = named_weights(result.objectives, chosen.weights)
    why = "the knee" if chosen.id == result.knee else "the nearest to the knee that meets the limits"
    confirmed = ", confirmed on fresh seeds" * bool(result.confirmation)
    lines = [f"Recommended: {chosen.id}, {why}{confirmed}. Weights: {weights}."]
    lines += [f"{name} = {number(value, 6)}" for name, value in chosen.variables.items()]
    lines += screen.first(margin_lines(chosen.margins.items()), 5)
    return lines + [f"Its worst run is not settled. {chosen.finding.rstrip('.')}."] * (chosen.verdict != "settled")
