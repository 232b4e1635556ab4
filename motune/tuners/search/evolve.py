"""NSGA-II over tunings. All chance comes from one seed, so a restarted search asks for the same runs again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2, binary_tournament
from pymoo.config import Config
from pymoo.core.mixed import MixedVariableDuplicateElimination, MixedVariableMating
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.selection.tournament import TournamentSelection

from motune.case.case import Case
from motune.errors import InputError, SolveError
from motune.fronts.promise import promise
from motune.loop.assemble import Experiment
from motune.pareto.indicators import dominated, farthest_first
from motune.results.front import Tuning
from motune.results.search import Score
from motune.runner.runs import Runner
from motune.tuners.goals import NOT_RUN, Goals
from motune.tuners.search.settings import experiments_of
from motune.tuners.search.space import Genes, Space

_NEAREST_MISSES = 3  # reported when nothing meets the requirements


@dataclass(frozen=True)
class Tried:
    tuning: Tuning
    score: Score
    generation: int


@dataclass
class Trials:
    """Every different tuning that the search has asked for, with its score."""

    case: Case
    base: Tuning
    space: Space
    goals: Goals
    scenarios: Sequence[str]
    runner: Runner
    tried: dict[str, Tried] = field(default_factory=dict)

    def scores(self, members: Sequence[Genes], generation: int, seeds: range, task: str) -> list[Score]:
        names, new = [], dict[str, tuple[Tuning, list[Experiment]]]()
        for genes in members:
            weights = self.space.weights_of(genes) if self.space.front else self.base.weights
            tuning = self.base.model_copy(update={"weights": weights, "settings": self.space.settings_of(genes)})
            names.append(name := repr((weights, tuning.settings)))
            if name in self.tried or name in new:
                continue
            try:
                if self.space.front and self.case.problem.model.variables:  # each weight has its own best design
                    variables = promise(self.case, weights, self.space.front, "search").variables
                    tuning = tuning.model_copy(update={"variables": variables})
                new[name] = tuning, experiments_of(self.case, tuning, self.scenarios)
            except (InputError, SolveError) as error:
                self.tried[name] = Tried(tuning, Score(failure=str(error), shortfall=NOT_RUN), generation)
        runs = self.runner.runs([group for _, group in new.values()], seeds, task)
        if generation == 0:
            with self.case.located():
                self.goals.require_measured([run for group in runs for run in group])
        for (name, (tuning, _)), own in zip(new.items(), runs, strict=True):
            self.tried[name] = Tried(tuning, self.goals.score(own), generation)
        return [self.tried[name].score for name in names]

    def best(self, most: int) -> list[Tried]:
        """The feasible tunings that none of all generations dominates, spread out; else the nearest misses."""
        feasible = [each for each in self.tried.values() if not each.score.shortfall]
        if not feasible:
            ran = [each for each in self.tried.values() if not each.score.failure]
            return sorted(ran, key=lambda each: each.score.shortfall)[:_NEAREST_MISSES]
        values = self.goals.minimized([each.score for each in feasible])
        kept = np.flatnonzero(~dominated(values))
        ranges = np.ptp(values[kept], axis=0)
        chosen = kept[farthest_first(values[kept] / np.where(ranges > 0, ranges, 1.0), most)]
        return [feasible[i] for i in sorted(chosen, key=lambda i: tuple(values[i]))]


def evolve(
    space: Space,
    goals: Goals,
    start: Sequence[Genes],
    generations: int,
    seed: int,
    evaluate: Callable[[Sequence[Genes], int], list[Score]],
) -> None:
    """`start` is the first of the `generations`. It ends early if no new tuning is left to try."""
    Config.warnings["not_compiled"] = False  # pymoo would print it
    problem = Problem(vars=space.variables, n_obj=len(goals.objectives), n_ieq_constr=1)
    distinct = MixedVariableDuplicateElimination()
    algorithm = NSGA2(
        pop_size=len(start),
        sampling=Population.new(X=list(start)),
        mating=MixedVariableMating(TournamentSelection(binary_tournament), eliminate_duplicates=distinct),
        eliminate_duplicates=distinct,
    ).setup(problem, termination=NoTermination(), seed=seed)
    for generation in range(generations):
        members = algorithm.ask()
        if members is None or not len(members):
            return
        scores = evaluate([each.X for each in members], generation)
        # pymoo ranks infeasible members by their shortfall alone, so their values only need to be finite.
        values = np.nan_to_num(goals.minimized(scores), posinf=0.0)
        members.set(F=values, G=np.array([[each.shortfall] for each in scores]))
        algorithm.tell(infills=members)
