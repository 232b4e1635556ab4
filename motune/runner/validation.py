"""Candidates in scenarios, run and compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from motune import limits
from motune.case.case import Case
from motune.case.experiments import checked, experiment_of
from motune.case.heading import described_signals, heading
from motune.case.tuned import problem_of, with_tuning
from motune.errors import InputError, Mistake
from motune.fronts.points import signs
from motune.loop.assemble import Experiment
from motune.loop.metrics import difference
from motune.model.model import names
from motune.ocp.problem import Problem
from motune.results.front import Tuning
from motune.results.validation import Candidate, Run, Validation, read_trajectory
from motune.runner.archive import Archive
from motune.runner.runs import Runner
from motune.runner.summaries import summarize

_ABSENT = (
    "settling needs a quiet end to the run, overshoot a step, and a final constraint the whole horizon. "
    "It counts as met only if another scenario judges it."
)


@dataclass(frozen=True)
class _Entry:
    """A candidate in a scenario."""

    candidate: Candidate
    experiment: Experiment


@dataclass(frozen=True)
class Study:
    """Every candidate in every scenario, for every seed."""

    case: Case
    tunings: Mapping[str, Sequence[Tuning]]  # by scenario
    kinds: Sequence[str] = ()  # of controller; none: each scenario's own
    seeds: range = range(1)
    reference: str | None = None
    all_points: bool = False
    margins: bool = False

    def carried_out(self, runner: Runner) -> Validation:
        case, tunings = self.case, self.tunings
        entries = [each for name, chosen in tunings.items() for each in _entries(case, name, chosen, self.kinds)]
        if len(entries) * len(self.seeds) > limits.RUNS:
            message = f"the study passes the limit of {limits.RUNS:,} runs. Use fewer seeds or points"
            raise InputError(Mistake("--seeds", message))
        baselines = [
            _entries(case, self.reference or case.scenarios[name].reference or name, chosen[:1], self.kinds[:1])[0]
            for name, chosen in tunings.items()
        ]
        experiments = [replace(each.experiment, margins=self.margins) for each in (*entries, *baselines)]
        notices = [*case.notices, *(n for each in tunings.values() for tuning in each for n in tuning.notices)]
        notices += checked(case, experiments)
        groups = runner.runs([[each] for each in experiments], self.seeds, "closed-loop runs")
        bases, folder = dict(zip(tunings, groups[len(entries) :], strict=True)), runner.archive.folder
        runs: dict[Candidate, list[Run]] = {}
        named = {each.candidate.label: each.candidate for each in entries}
        for entry, group in zip(entries, groups, strict=False):
            for run, base in zip(group, bases[entry.experiment.scenario.name], strict=True):
                figures = _differences(run, base, entry.experiment.plant, lambda each: read_trajectory(each, folder))
                own = {"promised": entry.candidate.promised, "metrics": run.metrics | figures}
                runs.setdefault(named[entry.candidate.label], []).append(run.model_copy(update=own))
        opening = [next(e.experiment for e in entries if e.experiment.scenario.name == name) for name in tunings]
        found = compared(case, next(iter(tunings.values()))[0], opening, runs, self.seeds, runner.archive)
        options = found.options | {"controllers": list(self.kinds), "all": self.all_points, "reference": self.reference}
        options |= {"margins": True} if self.margins else {}
        return found.model_copy(
            update={"options": options, "notices": tuple(dict.fromkeys([*notices, *found.notices]))}
        )


def compared(
    case: Case,
    first: Tuning,
    experiments: Sequence[Experiment],
    groups: Mapping[Candidate, Sequence[Run]],
    seeds: range,
    archive: Archive,
) -> Validation:
    """Each candidate's runs as one result. `experiments` are those of the `first` tuning, one for each scenario."""
    problem, scenarios, candidates = problem_of(case, first), [each.scenario.name for each in experiments], list(groups)
    runs = [run.model_copy(update={"candidate": each.label}) for each, group in groups.items() for run in group]
    runs.sort(key=lambda run: scenarios.index(run.scenario))
    summaries = summarize(runs, candidates, problem.objective_names, signs(problem))
    required = {each.scenario.name: dict(found) for each in experiments if (found := each.scenario.requirements)}
    failing = {each.candidate for each in summaries if each.unmet} | _never_judged(runs, required)
    meeting = tuple(each.label for each in candidates if each.label not in failing)
    skipped = dict.fromkeys((run.scenario, metric) for run in runs if run.objectives for metric in run.unjudged)
    options = {"scenarios": scenarios, "controllers": [], "seeds": len(seeds), "first_seed": seeds[0]}
    return Validation(
        **heading(case, problem, options | {"all": True, "reference": None}, first.operating_point),
        signals=tuple(described_signals(problem)),
        horizon=problem.step * problem.timing.intervals,
        scenarios=tuple(scenarios),
        bounds={each.scenario.name: _bounds(each) for each in experiments},
        candidates=tuple(candidates),
        requirements=required,
        meeting_requirements=meeting if required else None,
        summaries=tuple(summaries),
        runs=tuple(runs),
        notices=tuple(
            f"In scenario {name} the requirement on {on} cannot be judged: {_ABSENT}" for name, on in skipped
        ),
        resumed=archive.resumed,
        folder=archive.folder,
    )


def _never_judged(runs: Sequence[Run], required: Mapping[str, Mapping[str, float]]) -> set[str]:
    """The candidates with a requirement that no scenario could judge. They must not pass for that."""
    judged: dict[str, set[str]] = {}
    for run in runs:
        judged.setdefault(run.candidate, set()).update(set(required.get(run.scenario, ())) - set(run.unjudged))
    return {
        candidate for candidate, found in judged.items() if found != {m for each in required.values() for m in each}
    }


def _bounds(experiment: Experiment) -> dict[str, tuple[float, ...]]:
    found: dict[str, set[float]] = {}
    for phase in experiment.phases():
        for name, sides in phase.applied(experiment.plant).limits().items():
            found.setdefault(name, set()).update(filter(np.isfinite, sides))
    return {name: tuple(sorted(levels)) for name, levels in found.items() if levels}


def label_of(tuning: Tuning) -> str:
    return tuning.point or ", ".join(f"{each:.4g}" for each in tuning.weights) or "estimator"


def _entries(case: Case, scenario: str, chosen: Sequence[Tuning], kinds: Sequence[str]) -> list[_Entry]:
    entries, labels = [], list[str]()
    for tuning in chosen:
        label = label_of(tuning)
        labels.append(label)
        label += f" ({labels.count(label)})" if labels.count(label) > 1 else ""
        tuned = with_tuning(case, tuning)
        for kind in kinds or [None]:  # type: ignore[list-item]
            name = f"{label} {kind}" if len(kinds) > 1 else label
            candidate = Candidate(
                label=name, weights=tuning.weights, controller=kind, point=tuning.point, promised=tuning.values
            )
            entries.append(_Entry(candidate, experiment_of(case, tuned, scenario, kind)))
    return entries


def _differences(run: Run, base: Run, problem: Problem, columns: Callable[[Run], dict]) -> dict[str, float | None]:
    if run.trajectory == base.trajectory or None in (run.objectives, base.objectives):
        return {}
    own, other = columns(run), columns(base)
    if not np.array_equal(own["time"][:2], other["time"][:2]):
        return {}
    keys = {
        name: "signal.time" if name == "time" else name for name in (*problem.tracked, *names(problem.model.inputs))
    }
    return {f"difference.{name}": difference(other[key], own[key], problem.step) for name, key in keys.items()}
