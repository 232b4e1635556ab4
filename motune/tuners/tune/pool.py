"""The tunings tried so far, each run in every scenario and held against the limits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from motune.case.case import Case
from motune.case.experiments import experiment_of, unsolved
from motune.case.tuned import with_tuning
from motune.fronts.promise import promise
from motune.loop.assemble import Experiment
from motune.loop.metrics import metric_value
from motune.results.front import Front, Tuning, Values
from motune.results.search import Score
from motune.results.validation import Run
from motune.runner.runs import Runner
from motune.tuners.goals import Goals
from motune.tuners.tune.spread import Sample


class Standing(NamedTuple):
    """A figure against its limit. `excess` is a share of the limit, and negative while there is room."""

    value: float
    limit: float
    excess: float
    floor: bool  # the limit is a lower one


@dataclass(frozen=True, eq=False)
class Tried:
    tuning: Tuning
    runs: Sequence[Run]
    score: Score
    standings: dict[str, Standing]  # by the name of the limit or the requirement


@dataclass(eq=False)
class Pool:
    case: Case
    front: Front | None  # gives the mesh, the operating point and the time-invariant variables
    ranges: np.ndarray  # of the objectives
    goals: Goals
    scenarios: Sequence[str]
    seeds: range
    runner: Runner
    tried: list[Tried] = field(default_factory=list)
    room: dict[str, float] = field(default_factory=dict)  # that fresh seeds showed a limit to need, as an excess
    rejected: dict[Tried, str] = field(default_factory=dict)  # on fresh seeds, and why

    @property
    def sample(self) -> Sample:
        shares = np.array([each.tuning.weights for each in self.tried]) * self.ranges
        roots = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
        return Sample(roots, self.goals.minimized([each.score for each in self.tried]))

    def try_roots(self, roots: Iterable[np.ndarray], task: str) -> bool:
        """Whether any of them was new."""
        weights = [each**2 / self.ranges for each in roots]
        return self.try_weights([tuple(float(f"{w:.6g}") for w in each / each.sum()) for each in weights], task)

    def try_weights(self, weights: Iterable[Values], task: str) -> bool:
        known = {each.tuning.weights for each in self.tried}
        whole = dict.fromkeys(each if each in known else _summing_to_one(each) for each in weights)
        tunings = [self.tuning(each) for each in whole if each not in known]
        self.tried += self.judged(tunings, self.seeds, task) if tunings else []
        return bool(tunings)

    def tuning(self, weights: Values) -> Tuning:
        if self.case.problem.model.variables:
            return promise(self.case, weights, self.front, "tune").model_copy(update={"values": None, "trajectory": {}})
        return unsolved(self.case, self.front).model_copy(update={"weights": weights, "chosen_by": "tune"})

    def experiments(self, tuning: Tuning) -> list[Experiment]:
        tuned = with_tuning(self.case, tuning)
        return [experiment_of(self.case, tuned, name) for name in self.scenarios]

    def judged(self, tunings: Sequence[Tuning], seeds: range, task: str) -> list[Tried]:
        groups = self.runner.runs([self.experiments(each) for each in tunings], seeds, task)
        scores = map(self.goals.score, groups)
        return [Tried(t, runs, s, self._standings(runs, s)) for t, runs, s in zip(tunings, groups, scores, strict=True)]

    def _standings(self, runs: Sequence[Run], score: Score) -> dict[str, Standing]:
        def standing(metric: str, values: Sequence[float], limit: float) -> Standing:
            sign = -1 if any(each.metric == metric and each.maximize for each in self.goals.objectives) else 1
            worst = max(values, key=lambda each: sign * each)
            return Standing(worst, limit, sign * (worst - limit) / (abs(limit) or 1.0), sign < 0)

        if score.failure:
            return {}
        found = {}
        for goal in self.goals.requirements:
            value = score.figures[goal.name]
            found[goal.name] = standing(goal.metric, [math.inf if value is None else value], goal.limit or 0.0)
        for name in self.scenarios:
            for metric, limit in self.case.scenarios[name].requirements.items():
                measured = (metric_value(run.metrics, metric) for run in runs if run.scenario == name)
                if values := [each for each in measured if each is not None]:
                    found[f"{metric} in scenario {name}"] = standing(metric, values, limit)
        return found

    def unmet(self, tried: Tried) -> list[str]:
        """Why it cannot be recommended; empty if it can."""
        if tried.score.failure or tried.score.unmet:
            return [tried.score.failure] if tried.score.failure else list(tried.score.unmet)
        if tried in self.rejected:
            return [f"on fresh seeds, {self.rejected[tried]}"]
        required = {metric for name in self.scenarios for metric in self.case.scenarios[name].requirements}
        judged = {
            m for run in tried.runs for m in self.case.scenarios[run.scenario].requirements if m not in run.unjudged
        }
        return [f"the requirement on {metric} applies to none of its runs" for metric in sorted(required - judged)] + [
            f"{name} is {each.value:.4g}, and fresh seeds showed that it needs more room than that"
            for name, each in tried.standings.items()
            if name in self.room and each.excess + self.room[name] > 0
        ]

    def excess(self, tried: Tried) -> float:
        """Of the limit that it passes most. It steers the next try; `unmet` decides."""
        if tried.score.failure:
            return math.inf
        return max((each.excess + self.room.get(name, 0.0) for name, each in tried.standings.items()), default=-1.0)


def _summing_to_one(weights: Values) -> Values:
    return weights if abs(sum(weights) - 1) < 1e-12 else tuple(each / sum(weights) for each in weights)
