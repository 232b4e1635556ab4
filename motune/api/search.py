"""The verb `search`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from motune import limits
from motune.api.front import needed_front
from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.saving import saved_search
from motune.api.shared.stored import Folder, chosen_tunings, noting_outdated, output_folder, usable_front
from motune.case import schema
from motune.case.case import Case
from motune.case.experiments import chosen_scenarios, require_closed_loop, unsolved
from motune.errors import InputError, Mistake, whole_number
from motune.progress import Progress, silently
from motune.results.front import Front, Tuning
from motune.results.search import Search
from motune.runner.archive import Archive
from motune.runner.runs import Runner
from motune.runner.workers import Workers
from motune.tuners.goals import FIRST_FRESH_SEED, goals_of
from motune.tuners.search.evolve import Trials
from motune.tuners.search.outcome import searched
from motune.tuners.search.settings import check_settings
from motune.tuners.search.space import Space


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
    compile: bool = False,
    progress: Progress = silently,
) -> Search:
    """Search the weights and the settings named in `[search]` by closed-loop runs, and report on fresh seeds.

    `population`, `generations` and `seeds` replace the table's. `seed` is the optimiser's own. The first population
    comes from the verified front (`front`, the one in `out`, or a new one) unless `random_start`. `weights` holds the
    weights fixed. Runs already saved in `out` are reused unless `fresh`.
    `compile` runs generated C for speed, and needs a C compiler.
    """
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    require_closed_loop(case)
    table = _table(case, weights is not None, population=population, generations=generations, seeds=seeds)
    seed = whole_number("--seed", seed, 0, 2**31)
    count = whole_number("--fresh-seeds", max(table.seeds, 3) if fresh_seeds is None else fresh_seeds, 1, 10_000)
    unseen = range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + count)
    with case.located():
        scenarios = chosen_scenarios(case, table.scenarios, "search.scenarios")
        goals = goals_of(table, case.problem)
        if table.population * len(scenarios) * (table.generations * table.seeds + count) > limits.RUNS:
            raise InputError(Mistake("search", f"passes the limit of {limits.RUNS:,} runs. Use a smaller budget"))
        check_settings(case, table.settings, unsolved(case, None), scenarios)

    with Workers(jobs, scheduler, compile) as workers:
        made: tuple[Path, ...] = ()
        if table.weights:
            front, made = needed_front(case, front, folder, plots, progress)
            base = unsolved(case, front)
        else:
            front = usable_front(case, front, folder)
            base = _held(case, weights, front, folder, scenarios[0])
        runner = Runner(workers, Archive(folder, "search-runs", fresh=fresh, light=True), progress, compile)
        trials = Trials(case, base, Space(table.settings, front if table.weights else None), goals, scenarios, runner)
        result = searched(trials, table, seed, random_start, unseen, Archive(folder, "search-fresh", fresh=fresh))
    result = runner.stated(result)
    return saved_search(result, front, folder, plots, progress).with_files(made) if folder else result


def _table(case: Case, held: bool, **budget: int | None) -> schema.Search:
    if case.file.search is None:
        example = 'settings = { "controller.intervals" = { min = 5, max = 40, integer = true } }'
        raise InputError(
            Mistake("search", f"the case has no [search] table. Add one, with {example}", file=case.source)
        )
    changes: dict[str, Any] = {
        name: whole_number(f"--{name}", value, 4 if name == "population" else 1, 10_000)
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


def _held(case: Case, weights: Any, front: Front | None, folder: Path | None, scenario: str) -> Tuning:
    default = case.scenarios[scenario].controller.weights if case.problem.objectives else []
    first, *others = chosen_tunings(case, weights, front, folder, default)
    if others:
        raise InputError(Mistake("--weights", "a search holds one set of weights. Give it once, or leave it out"))
    return first
