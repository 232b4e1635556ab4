"""A search from its first population to its result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from motune.case import schema
from motune.case.heading import heading
from motune.pareto.indicators import dominated
from motune.results.search import PREFIX, Score, Search, SearchPoint, Trial
from motune.results.validation import Candidate, Run, Validation
from motune.runner.archive import Archive
from motune.runner.validation import compared
from motune.tuners.goals import FIRST_FRESH_SEED
from motune.tuners.search.evolve import Trials, evolve
from motune.tuners.search.settings import experiments_of, own_value
from motune.tuners.search.space import Genes


def _validation(
    trials: Trials, search: Search, runs: Sequence[Sequence[Run]], unseen: range, archive: Archive
) -> Validation:
    """`runs` has a group for each point."""
    first = search.tuning(search.points[0])
    groups = {
        Candidate(label=p.id, weights=p.weights, point=p.id): group
        for p, group in zip(search.points, runs, strict=True)
    }
    found = compared(trials.case, first, experiments_of(trials.case, first, trials.scenarios), groups, unseen, archive)
    meeting = tuple(each.id for each in search.points if not each.fresh.shortfall)
    return found.model_copy(
        update={"meeting_requirements": meeting if found.requirements or search.requirements else None}
    )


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


def searched(
    trials: Trials, table: schema.Search, seed: int, random_start: bool, unseen: range, final: Archive
) -> Search:
    """Evolve the tunings, and run the best of them on the `unseen` seeds."""
    case, space, goals, base, scenarios = trials.case, trials.space, trials.goals, trials.base, trials.scenarios
    own, rng = {key: own_value(case, key) for key in table.settings}, np.random.default_rng([seed, 1])
    start = space.random(table.population, rng) if random_start else space.informed(table.population, own, rng)

    def evaluate(members: Sequence[Genes], generation: int) -> list[Score]:
        task = f"generation {generation + 1} of {table.generations}"
        return trials.scores(members, generation, range(table.seeds), task)

    evolve(space, goals, start, table.generations, seed, evaluate)
    best = trials.best(table.population)
    groups = [experiments_of(case, each.tuning, scenarios) for each in best]
    runs = replace(trials.runner, archive=final).runs(groups, unseen, "fresh seeds")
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
        "fresh_seeds": len(unseen),
        "first_fresh_seed": FIRST_FRESH_SEED,
        "seed": seed,
        "random_start": random_start,
    }
    result = Search(
        **heading(case, case.problem, options, base.operating_point),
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
        resumed=trials.runner.archive.resumed + final.resumed,
    )
    if points:
        result = result.model_copy(update={"validation": _validation(trials, result, runs, unseen, final)})
    return result
