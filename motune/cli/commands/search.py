"""The command that searches what weights alone cannot tune."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

import motune
from motune.cli import terminal
from motune.cli.options import Opened, Seeds, on_a_case
from motune.cli.screen import Screen
from motune.cli.terminal import number, say, say_all, show_heading, weight


@on_a_case(runs=True)
def search(
    study: Opened,
    population: Annotated[int | None, Option("--population", metavar="N", help="Tunings in a generation.")] = None,
    generations: Annotated[int | None, Option("--generations", metavar="N", help="Counting the first.")] = None,
    seeds: Seeds = None,
    fresh_seeds: Annotated[
        int | None, Option("--fresh-seeds", metavar="N", help="New draws for the report. Default: --seeds, at least 3.")
    ] = None,
    seed: Annotated[int, Option("--seed", metavar="N", help="The optimiser's own seed.")] = 0,
    random_start: Annotated[bool, Option("--random-start", help="Do not start from the front's points.")] = False,
    weights: Annotated[
        str | None, Option("--weights", metavar="W", help="Hold these weights, and search only the settings.")
    ] = None,
) -> None:
    """Search horizons, move penalties, back-offs and estimator settings in closed loop."""
    result = study.run(
        motune.search,
        weights=weights,
        population=population,
        generations=generations,
        seeds=seeds,
        fresh_seeds=fresh_seeds,
        seed=seed,
        random_start=random_start,
    )
    show_heading(result)
    asked = result.options
    say(f"Tried {len(result.trials)} tunings in {', '.join(asked['scenarios'])}, on {asked['seeds']} seed(s) each.")
    if result.points:
        say(f"Figures are on {asked['fresh_seeds']} fresh seed(s); in brackets, on the search's own.")
        say()
        _show_points(result, study.screen)
    if result.resumed:
        say(f"{result.resumed} run(s) were already saved, and were not redone.")
    sound = [each.id for each in result.points if not (each.fresh.shortfall or each.dominated)]
    following = study.command("pick", "--point", sound[len(sound) // 2]) if sound else study.command("check")
    answer = f"Sound and not dominated on fresh seeds: {study.screen.listed(sound) or 'none'}."
    terminal.finish(result, following, failed=result.failed, answer=[answer])


def _show_points(result: Any, screen: Screen) -> None:
    sound = [each for each in result.points if not (each.fresh.shortfall or each.dominated)]
    shown = screen.spread(result.points, lambda each: each in sound[len(sound) // 2 :][:1], 9)
    figures = list(dict.fromkeys(each.name for each in (*result.goals, *result.requirements)))
    header = [
        "id",
        *(f"weight\n{name}" for name in result.objectives),
        *(key.replace(".", ".\n", 1) for key in result.points[0].settings),
        *(name.replace(" ", "\n", 1) for name in figures),
        "verdict",
    ]
    rows = [
        [
            point.id,
            *map(weight, point.weights),
            *(number(each, 4) if isinstance(each, float) else str(each) for each in point.settings.values()),
            *(f"{number(point.fresh.figures.get(n), 4)} ({number(point.searched.figures.get(n), 4)})" for n in figures),
            point.fresh.verdict,
        ]
        for point in shown
    ]
    terminal.table(header, rows, left=(0, len(header) - 1))
    say_all(screen.left_out(len(shown), len(result.points), "points"))
    say_all(screen.first(filter(None, map(_flaw, result.points)), 3))
    if beaten := [each.id for each in result.points if each.dominated]:
        say(f"Dominated on fresh seeds: {screen.listed(beaten)}.")


def _flaw(point: Any) -> str | None:
    if point.fresh.failure:
        return f"{point.id} fails on fresh seeds: {point.fresh.failure}."
    seeds, unmet = ("fresh", point.fresh.unmet) if point.fresh.unmet else ("the search's", point.searched.unmet)
    return f"{point.id} misses the requirements on {seeds} seeds: {'; '.join(unmet)}." if unmet else None
