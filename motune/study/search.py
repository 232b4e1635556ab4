"""The verb `search`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from motune import limits
from motune.case import schema
from motune.case.case import Case
from motune.errors import InputError, Mistake
from motune.pareto.indicators import dominated
from motune.results.front import Front, Tuning
from motune.results.search import PREFIX, Score, Search, SearchPoint, Trial
from motune.study import context, tunings
from motune.study.choose import current_front
from motune.study.context import CaseLike, Folder, Progress, silently
from motune.study.experiments import chosen_scenarios, require_closed_loop
from motune.study.front import front as compute_front
from motune.study.jobs import Workers
from motune.study.runs import Archive
from motune.study.search_evolve import Trials, evolve
from motune.study.search_files import saved_search, validation_of
from motune.study.search_goals import goals_of
from motune.study.search_settings import check_settings, experiments_of, own_value
from motune.study.search_space import Genes, Space

FIRST_FRESH_SEED = 10_000  # past every seed that a search can use


def search(
    case: CaseLike,
    *,
    weights: Any = None,
    population: int | None = None,
    generations: int | None = None,
    seeds: int | None = None,
    fresh_seeds: int | None = None,
    seed: int = 0,
    random_start: bool = False,
    front: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Progress = silently,
) -> Search:
    """Search the weights and the settings named in `[search]` by closed-loop runs, and report on fresh seeds.

    `population`, `generations` and `seeds` replace the table's. `seed` is the optimiser's own. The first population
    comes from the verified front (`front`, the one in `out`, or a new one) unless `random_start`. `weights` holds the
    weights fixed. Runs already saved in `out` are reused unless `fresh`.
    """
    case, folder = context.load(case), context.output_folder(out)
    require_closed_loop(case)
    table = _table(case, weights is not None, population=population, generations=generations, seeds=seeds)
    seed = context.whole_number("--seed", seed, 0, 2**31)
    count = context.whole_number(
        "--fresh-seeds", max(table.seeds, 3) if fresh_seeds is None else fresh_seeds, 1, 10_000
    )
    unseen = range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + count)
    with case.located():
        scenarios = chosen_scenarios(case, table.scenarios, "search.scenarios")
        goals = goals_of(table, case.problem)
        if table.population * len(scenarios) * (table.generations * table.seeds + count) > limits.RUNS:
            raise InputError(Mistake("search", f"passes the limit of {limits.RUNS:,} runs. Use a smaller budget"))
        check_settings(case, table.settings, _unsolved(case, None), scenarios)

    with Workers(jobs, scheduler) as workers:
        made = None
        if table.weights:
            front = current_front(case, front, folder)
            made = None if front else compute_front(case, out=folder, plots=plots, progress=progress)
            front = front or made
            base = _unsolved(case, front)
        else:
            front = tunings.usable_front(case, front, folder)
            base = _held(case, weights, front, folder, scenarios[0])
        space, rng = Space(table.settings, front if table.weights else None), np.random.default_rng([seed, 1])
        own = {key: own_value(case, key) for key in table.settings}
        start = space.random(table.population, rng) if random_start else space.informed(table.population, own, rng)
        trials = Trials(case, base, space, goals, scenarios, workers, progress)
        archive, final = (
            Archive(folder, "search-runs", fresh=fresh, light=True),
            Archive(folder, "search-fresh", fresh=fresh),
        )

        def evaluate(members: Sequence[Genes], generation: int) -> list[Score]:
            task = f"generation {generation + 1} of {table.generations}"
            return trials.scores(members, generation, range(table.seeds), archive, task)

        evolve(space, goals, start, table.generations, seed, evaluate)
        best = trials.best(table.population)
        runs = trials.runs(
            [experiments_of(case, each.tuning, scenarios) for each in best], unseen, final, "fresh seeds"
        )

    scores = [goals.score(each) for each in runs]
    values = goals.minimized(scores)
    values[[bool(each.shortfall) for each in scores]] = np.inf
    points = [
        SearchPoint(
            id=f"{PREFIX}{number:02d}",
            weights=each.tuning.weights,
            settings=each.tuning.settings,
            variables=each.tuning.variables,
            searched=each.score,
            fresh=score,
            dominated=bool(beaten) and not score.shortfall,
        )
        for number, (each, score, beaten) in enumerate(zip(best, scores, dominated(values), strict=True))
    ]
    options = table.model_dump(exclude={"objectives", "requirements"}, exclude_none=True) | {
        "scenarios": scenarios,
        "fresh_seeds": count,
        "first_fresh_seed": FIRST_FRESH_SEED,
        "seed": seed,
        "random_start": random_start,
    }
    result = Search(
        **context.heading(case, case.problem, options, base.operating_point),
        goals=goals.objectives,
        requirements=goals.requirements,
        elements=base.elements,
        scales=base.scales,
        points=tuple(points),
        trials=tuple(
            Trial(generation=each.generation, values=goals.values(each.score), feasible=not each.score.shortfall)
            for each in trials.tried.values()
        ),
        notices=(*case.notices, *_notices(trials, random_start)),
        resumed=archive.resumed + final.resumed,
    )
    if points:
        result = result.model_copy(update={"validation": validation_of(case, result, runs, folder)})
    if not folder:
        return result
    result = saved_search(result, front, folder, plots, progress)
    return result.model_copy(update={"files": (*result.files, *(made.files if made else ()))})


def _table(case: Case, held: bool, **budget: int | None) -> schema.Search:
    if case.file.search is None:
        example = 'settings = { "controller.intervals" = { min = 5, max = 40, integer = true } }'
        raise InputError(
            Mistake("search", f"the case has no [search] table. Add one, with {example}", file=case.source)
        )
    changes: dict[str, Any] = {
        name: context.whole_number(f"--{name}", value, 4 if name == "population" else 1, 10_000)
        for name, value in budget.items()
        if value is not None
    }
    table = case.file.search.overridden(changes | ({"weights": False} if held or not case.problem.objectives else {}))
    if not table.weights and not table.settings:
        with case.located():
            raise InputError(
                Mistake("search.settings", "there is nothing to search. Add a setting, or free the weights")
            )
    return table


def _unsolved(case: Case, front: Front | None) -> Tuning:
    """A tuning on the front's mesh and operating point, whose weights and settings are still to be filled in."""
    count = len(case.problem.objectives)
    return Tuning.model_construct(
        **context.heading(case, case.problem, {}, front.operating_point if front else None),
        weights=tuple(1 / count for _ in range(count)),
        values=None,
        chosen_by="search",
        variables={each.name: each.initial for each in case.problem.model.variables},
        elements=front.mesh.elements if front and front.mesh else None,
        scales=front.scales if front else {},
    )


def _held(case: Case, weights: Any, front: Front | None, folder: Path | None, scenario: str) -> Tuning:
    default = case.scenarios[scenario].controller.weights if case.problem.objectives else []
    first, *others = tunings.chosen_tunings(case, weights, front, folder, default)
    if others:
        raise InputError(Mistake("--weights", "a search holds one set of weights. Give it once, or leave it out"))
    return first


def _notices(trials: Trials, random_start: bool) -> Iterator[str]:
    scores, front = [each.score for each in trials.tried.values()], trials.space.front
    if failures := [each.failure for each in scores if each.failure]:
        yield f"{len(failures)} of {len(scores)} tunings failed and count as infeasible. The first: {failures[0]}."
    if len(failures) < len(scores) and all(each.shortfall for each in scores):
        yield "No tuning met the requirements; the nearest are shown. Relax them, widen the ranges or search longer."
    if front and not random_start and not front.distinct_verified():
        yield "The front has no verified point, so the search started from random weights."
    if not any(trials.case.scenarios[name].random for name in trials.scenarios):
        yield "The scenarios have no noise or random draws, so fresh seeds repeat the search's own runs."
    if any(each.metric.startswith("solve_time") for each in trials.goals.all):
        yield "Solve times depend on the machine and its load, so a new search may end elsewhere."
