"""What `tune` or `search` asks for, and how a tuning's runs score against it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from motune.case import schema
from motune.errors import InputError, Mistake
from motune.fronts.choice import read_limit, require_direction
from motune.loop.metrics import metric_mistake, metric_value, unmet
from motune.loop.verdict import VERDICTS
from motune.ocp.problem import Problem
from motune.results.front import Values
from motune.results.search import Goal, Score
from motune.results.validation import Run

FIRST_FRESH_SEED = 10_000  # past every seed that a choice can use
NOT_RUN = 3.0  # the shortfall of settings that make no controller: worse than any that ran


@dataclass(frozen=True)
class Goals:
    problem: Problem
    objectives: tuple[Goal, ...]
    requirements: tuple[Goal, ...]

    @property
    def all(self) -> tuple[Goal, ...]:
        return *self.objectives, *self.requirements

    def values(self, score: Score) -> Values | None:
        found = [score.figures.get(each.name) for each in self.objectives]
        return None if score.failure or None in found else tuple(found)  # type: ignore[arg-type]

    def minimized(self, scores: Sequence[Score]) -> np.ndarray:
        """A row for each score; infinite where it has no values."""
        signs = np.array([each.sign for each in self.objectives])
        rows = [signs * values if (values := self.values(each)) else np.full(len(signs), np.inf) for each in scores]
        return np.reshape(rows, (len(scores), len(signs)))

    def score(self, runs: Sequence[Run]) -> Score:
        """A run that failed spoils the whole tuning: the others' figures must not improve by its absence."""
        verdict = min((run.verdict for run in runs), key=VERDICTS.index)
        counted = any(each.metric == "failed_steps" for each in self.all)  # then the user has put a price on them
        broken = [
            run
            for run in runs
            if run.objectives is None or run.verdict == "diverged" or (run.failed_steps and not counted)
        ]
        if broken:
            first = broken[0]
            failure = f"{first.findings[0]} (scenario {first.scenario}, seed {first.seed})"
            return Score(verdict=verdict, failure=failure, shortfall=1 + len(broken) / len(runs))
        figures = {each.name: _figure(each, runs) for each in self.all}
        missed, excess = [], 0.0
        for goal in self.all:
            value = figures[goal.name]
            if value is None:
                missed.append(f"{goal.name} applies to none of its runs")
                excess += 1
            elif goal.limit is None and math.isinf(value):
                missed.append(f"{goal.name} is never reached")
                excess += 1
            elif goal.limit is not None and (
                texts := unmet({goal.metric: value}, {goal.metric: goal.limit}, self.problem)
            ):
                missed.append(f"{goal.statistic} {texts[goal.metric]}")
                excess += _squeezed(abs(value - goal.limit) / (abs(goal.limit) or 1.0))
        # The case's own [requirements] hold for every run, here as in `validate`.
        own = {(r.scenario, on): text for r in runs[::-1] for on, text in zip(r.unmet_on, r.unmet, strict=True)}
        missed += [f"in scenario {scenario}, {text}" for (scenario, _), text in own.items()]
        excess += sum(len(run.unmet) for run in runs) / len(runs)
        return Score(
            figures={name: None if value == math.inf else value for name, value in figures.items()},
            verdict=verdict,
            unmet=tuple(dict.fromkeys(missed)),
            shortfall=_squeezed(excess),
        )

    def require_measured(self, runs: Sequence[Run], option: str | None = None) -> None:
        """Some metrics, such as a settling time under noise, turn out not to exist only once there are runs."""
        whole = [run for run in runs if run.objectives is not None]
        for goal in self.all:
            if whole and _figure(goal, whole) is None:
                key = option or ("search.objectives" if goal.limit is None else "search.requirements")
                why = " (under noise or lasting changes nothing settles)" * goal.metric.startswith("settling")
                message = f"{goal.metric} applies to no run of these scenarios{why}"
                raise InputError(Mistake(key, f"{message}. Choose another metric or scenario"))


def _squeezed(amount: float) -> float:
    """Into [0, 1], keeping the order."""
    return 1.0 if math.isinf(amount) else amount / (1 + amount)


def _figure(goal: Goal, runs: Sequence[Run]) -> float | None:
    values = [value for run in runs if (value := metric_value(run.metrics, goal.metric)) is not None]
    if not values:
        return None
    return math.fsum(values) / len(values) if goal.statistic == "mean" else (min if goal.maximize else max)(values)


def _goal(problem: Problem, text: str, statistic: str, limit: float | None = None) -> tuple[Goal, str | None]:
    """And what is wrong with it. An objective's name stands for its metric."""
    first, _, rest = text.strip().partition(" ")
    statistic, metric = (first.lower(), rest) if first.lower() in ("mean", "worst") else (statistic, text)
    if (message := metric_mistake(metric := metric.strip(), problem)) and metric in problem.objective_names:
        metric, message = f"objective.{metric}", None
    elif message and " " in metric.partition(".")[0].strip():
        message = f"'{first}' is not a statistic. Write 'mean {rest}' or 'worst {rest}'"
    maximize = any(each.maximize and metric == f"objective.{each.name}" for each in problem.objectives)
    return Goal.model_validate(
        {"statistic": statistic, "metric": metric, "maximize": maximize, "limit": limit}
    ), message


def goals_of(table: schema.Search, problem: Problem) -> Goals:
    """Without a statistic, an objective is a mean and a requirement a worst case."""
    mistakes = []

    def goal(key: str, text: str, statistic: str, limit: float | None = None) -> Goal:
        found, message = _goal(problem, text, statistic, limit)
        mistakes.extend([Mistake(key, message)] if message else [])
        return found

    texts = table.objectives or [f"objective.{name}" for name in problem.objective_names]
    objectives = tuple(dict.fromkeys(goal("search.objectives", text, "mean") for text in texts))
    requirements = tuple(
        goal(f"search.requirements.{text}", text, "worst", limit) for text, limit in table.requirements.items()
    )
    if not objectives:
        mistakes.append(Mistake("search.objectives", 'there is nothing to optimise. Add ["mean estimation_error"]'))
    if mistakes:
        raise InputError(*mistakes)
    return Goals(problem, objectives, requirements)


def limited_goals(problem: Problem, texts: Sequence[str]) -> Goals:
    """The means of the case's objectives, under limits such as "overshoot<=5". Of two alike the tighter holds."""
    limits: dict[str, Goal] = {}
    for name, lower, value in (read_limit(text, "overshoot<=5") for text in texts):
        goal, message = _goal(problem, name, "worst", value)
        if message:
            raise InputError(Mistake("--limit", message))
        require_direction(name, lower, value, goal.maximize)
        limits[goal.name] = min(goal, limits.get(goal.name, goal), key=lambda each: each.sign * (each.limit or 0.0))
    return Goals(problem, goals_of(schema.Search(), problem).objectives, tuple(limits.values()))
